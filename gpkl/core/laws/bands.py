"""Reads parts of dense and factored covariances, without copying or forming the rest."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpkl.core.system.transforms import is_transformed

# Times whose band one pair of products gives: at least this many, and this many over all items, or they are too thin.
_LEAST_STEP, _LEAST_COLUMNS = 8, 64


class Reading(NamedTuple):
    """How a law's covariance is stored, which decides the working memory that reading it takes."""

    rank: int = 0  # of a factored covariance
    copied: bool = False  # otherwise, whether a section has to be formed, since no view gives it

    def n_bytes(self, values: int, *, band: bool) -> int:
        """For each item of the batch, to read a section or a `band` of `values`."""
        if self.rank:
            return 8 * self.rank**2 if band else 8 * values * (values + self.rank)
        return 16 * values**2 * self.copied


def runs(vectors: Tensor, size: int, step: int, *, traced: bool) -> Tensor:
    """The runs (..., runs, size) of `vectors` (..., n) that start `step` apart: a view, or if `traced` a copy."""
    if traced:  # `vmap` has no rule for the derivative of `unfold`
        return vectors[..., torch.arange(vectors.shape[-1], device=vectors.device).unfold(0, size, step)]
    return vectors.unfold(-1, size, step)


def diagonal_blocks(matrices: Tensor, size: int, step: int, *, traced: bool) -> Tensor:
    """The blocks (..., blocks, size, size) on the diagonal of `matrices` (..., n, n) that start `step` apart.

    They are a view. If `traced` several are a copy, since the derivative of such a view is costly and `vmap` has none.
    """
    *batch, n, _ = matrices.shape
    count = (n - size) // step + 1
    if traced and count == 1:
        return matrices[..., None, :size, :size]
    if traced:
        index = torch.arange(n, device=matrices.device).unfold(0, size, step)
        return matrices[..., index[:, :, None], index[:, None, :]]
    *strides, row, column = matrices.stride()
    return matrices.as_strided((*batch, count, size, size), (*strides, step * (row + column), row, column))


def gather_band(matrices: Tensor, lags: int) -> Tensor:
    """The band (..., lags, n, batch) of `copy_band` as a new tensor. Where e < i it holds the first column."""
    index = torch.arange(matrices.shape[-1], device=matrices.device)
    columns = (index - torch.arange(lags, device=matrices.device)[:, None]).clamp(min=0)
    return matrices[..., index, columns].movedim(-3, -1).contiguous()


def copy_band(matrices: Tensor, band: Tensor) -> None:
    """Set `band[..., i, e, b]` to `matrices[..., b, e, e - i]`, and to zero where e < i."""
    lags = band.shape[-3]
    band[..., :lags, :] = 0
    for lag in range(lags):
        band[..., lag, lag:, :] = matrices.diagonal(-lag, -2, -1).mT


def factored_band(features: Tensor, inner: Tensor, band: Tensor) -> None:
    """`copy_band` for (features ⊗ I_d) inner (features ⊗ I_d)ᵀ, with `inner` (items, M * d, M * d)."""
    (p, knots), items, lags = features.shape, len(inner), len(band)
    d = inner.shape[-1] // knots
    # With the batch last, each product is one wide matrix and comes out in the band's order.
    # Columns run backwards, in time and in channel, so that the lag grows along a row.
    inner = inner.unflatten(2, (knots, d)).flip(3) if d > 1 else inner
    inner = inner.movedim(0, -1).reshape(knots, -1)
    backwards = torch.cat([features.flip(0), features.new_zeros(lags // d, knots)])
    step = max(_LEAST_STEP, lags // d // 2, _LEAST_COLUMNS // items)
    for first in range(0, p, step):
        stop = min(first + step, p)
        rows = (stop - first) * d
        half = (features[first:stop] @ inner).view(rows, knots, d * items)
        columns = backwards[p - stop : p - first + lags // d]
        block = half[..., 0] @ columns.T if d * items == 1 else torch.bmm(columns.expand(rows, -1, -1), half)
        skewed = block.flatten()[(rows - 1) * items :].unfold(0, lags * items, (rows + lags - 1) * items)
        band[:, first * d : stop * d] = skewed[:rows].view(rows, lags, items).transpose(0, 1)


def spread(features: Tensor, matrix: Tensor) -> Tensor:
    """(features ⊗ I_d) @ matrix, without forming the Kronecker product."""
    *batch, rows, columns = matrix.shape
    p, knots = features.shape
    flat = matrix.reshape(-1, knots, rows // knots * columns)
    return torch.bmm(features.expand(len(flat), -1, -1), flat).view(*batch, p * rows // knots, columns)


def assemble(features: Tensor, inner: Tensor, diagonal: Tensor) -> Tensor:
    """(features ⊗ I_d) inner (features ⊗ I_d)ᵀ + diag(diagonal)."""
    covariance = spread(features, spread(features, inner).mT)
    if is_transformed(diagonal):
        return covariance + torch.diag_embed(diagonal)
    shape = np.broadcast_shapes(covariance.shape, (*diagonal.shape, 1))
    covariance = covariance.expand(shape).contiguous()
    covariance.diagonal(dim1=-2, dim2=-1).add_(diagonal)
    return covariance


def take_items(tensor: Tensor, rank: int, shape: torch.Size, items: slice) -> Tensor:
    """Some `items` of a tensor's batch, once that is broadcast to `shape` and flattened; one item if all are alike.

    The last `rank` dimensions are not batch dimensions. No more than the items asked for is ever copied.
    """
    event = tensor.shape[-rank:]
    if tensor.shape[:-rank].numel() == 1:
        return tensor.reshape(1, *event)
    if is_flat(tensor, rank, shape):
        return tensor.flatten(0, len(shape) - 1)[items]
    positions = np.unravel_index(np.arange(items.start, items.stop), shape)
    return tensor.expand(*shape, *event)[tuple(torch.as_tensor(axis, device=tensor.device) for axis in positions)]


def is_flat(tensor: Tensor, rank: int, shape: torch.Size) -> bool:
    """Whether a tensor has the whole batch `shape`, laid out so that flattening it copies nothing."""
    strides = [(size, stride) for size, stride in zip(shape, tensor.stride(), strict=False) if size > 1]
    return tensor.shape[:-rank] == shape and all(
        outer == size * inner for (_, outer), (size, inner) in pairwise(strides)
    )


def broadcast(*shapes: torch.Size) -> torch.Size:
    """The shape that batches of these shapes broadcast to. Raises ValueError if there is none."""
    longest = max(shapes, key=len)
    for shape in shapes:
        if shape and shape != longest:
            return torch.Size(np.broadcast_shapes(*shapes))
    return longest
