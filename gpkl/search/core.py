"""The KL of all windows of one long size, by matrix products.

A tile of neighbouring windows shares a core of points. Eliminate the core once, and what is left of each window is
a shorter window on the two wings, under their law given the core. That is the same problem again: split it into two
tiles, and go on until the windows are short enough for the lattice.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from gpkl.bands import copy_band
from gpkl.search import lattice
from gpkl.search.terms import Terms

# Matrices this small spend their time in LAPACK's overhead, and the lattice is faster.
_LATTICE_SIZE = 16


def tile_terms(tiles: Sequence[Sequence[Tensor]], delta: Tensor, size: int, stride: int) -> Terms:
    """Terms (batch, windows) of the windows of `size` points that start at every `stride`-th point of a tile.

    Args:
        tiles: Σ_Y and Σ_X, each as equal parts (items, n, n) of the batch. With n < 2 size, a tile has a core.
        delta: (directions, batch, n).
    """
    k, batch, n = delta.shape
    parts = [[_split(part, size) for part in law] for law in tiles]
    blocks = []
    for i, like in enumerate(parts[0][0]):
        block = delta.new_empty(2 + k, len(parts[0]), *like.shape)
        for g, law in enumerate(parts):
            for t, part in enumerate(law):
                block[g, t] = part[i]
        block[2:] = block[1]
        block[2:].sub_(block[0])
        blocks.append(block.flatten(1, 2))
    variance = torch.cat([part.detach().diagonal(0, 1, 2) for law in tiles for part in law]).abs_()
    return _eliminate(blocks, delta, variance.view(2, batch, n), size, stride)


def _split(matrices: Tensor, size: int) -> list[Tensor]:
    """Views of tiles (..., n, n): core by core, wings by core (..., 2, h, c), and wings by wings (..., 2, h, 2, h)."""
    h = matrices.shape[-1] - size
    inside = matrices[..., h:size, h:size]
    if not h:
        return [inside]
    rows = matrices.unfold(-2, h, size).mT
    return [inside, rows[..., h:size], rows.unfold(-1, h, size)]


def _eliminate(blocks: list[Tensor], delta: Tensor, variance: Tensor, size: int, stride: int) -> Terms:
    """Terms (batch, windows) from copies (2 + directions, batch, ...) of the `_split` of Σ_Y, Σ_X and the slopes.

    `variance` (2, batch, n) is what margins are relative to.
    """
    k, _, n = delta.shape
    core = slice(n - size, size)
    inside = blocks[0].mT  # stored by columns, as LAPACK wants it
    factor, info = torch.linalg.cholesky_ex(inside[:2])
    root = factor.diagonal(dim1=-2, dim2=-1)
    margin = (root.detach().square() / variance[..., core]).amin(-1).masked_fill(info != 0, 0)
    whitened = _solve(factor[:k], _solve(factor[:k], inside[2:]).mT)
    residual = _solve(factor[:k], delta[..., core, None])
    traces = whitened.diagonal(dim1=-2, dim2=-1).sum(-1)
    if k == 1:
        traces = traces - 2 * (root[1] / root[0]).log().sum(-1)
    shared = Terms.from_sums(residual.square().sum(-2), traces[..., None], margin[..., None])
    if n == size:
        return shared

    # With W = L⁻¹ Σ_cw and K = L⁻¹ D_cw - L⁻¹ D_cc L⁻ᵀ W / 2, the wings' covariance loses WᵀW and its slope WᵀK + KᵀW.
    # Solving with L, never multiplying by an inverse, is what keeps this accurate near singularity.
    across, outside = blocks[1].flatten(2, 3).mT, blocks[2].flatten(4, 5).flatten(2, 3)
    weights, change = _solve(factor, across[:2], overwrite=True), _solve(factor[:k], across[2:], overwrite=True)
    add = Tensor.baddbmm_ if torch.is_inference_mode_enabled() else torch.baddbmm
    change = add(change.mT.flatten(0, 1), weights[:k].mT.flatten(0, 1), whitened.flatten(0, 1), alpha=-0.5)
    outside[:2].flatten(0, 1).baddbmm_(weights.mT.flatten(0, 1), weights.flatten(0, 1), alpha=-1)
    half = change.unflatten(0, (k, -1)) @ weights[:k]
    outside[2:].sub_(half).sub_(half.mT)
    delta, variance = (torch.cat([vector[..., : n - size], vector[..., size:]], -1) for vector in (delta, variance))
    delta = delta - (residual.mT @ weights[:k])[..., 0, :]
    return shared.join(_wing_terms(outside, delta, variance, stride))


def _wing_terms(matrices: Tensor, delta: Tensor, variance: Tensor, stride: int) -> Terms:
    """Terms (batch, windows) of the windows that hold half the points of `matrices` (2 + directions, batch, n, n)."""
    _, batch, n = delta.shape
    size = n // 2
    if size <= _LATTICE_SIZE:
        band = matrices.new_empty(len(matrices), size, n, batch)
        copy_band(matrices, band)
        return lattice.last_order(band[:2], band[2:], delta.mT.contiguous(), variance.mT.contiguous(), stride)

    count = size // stride + 1
    each = (count + 1) // 2  # an odd count puts the middle window in both halves
    points = size + (each - 1) * stride
    halves = matrices.unfold(2, points, n - points).unfold(3, points, n - points).diagonal(0, 2, 3).movedim(-1, 2)
    blocks = [block.clone(memory_format=torch.contiguous_format).flatten(1, 2) for block in _split(halves, size)]
    delta, variance = (vector.unfold(2, points, n - points).flatten(1, 2) for vector in (delta, variance))
    terms = _eliminate(blocks, delta, variance, size, stride)
    return Terms(*(torch.cat([term[..., ::2, :], term[..., 1::2, 2 * each - count :]], -1) for term in terms))


def _solve(factor: Tensor, right: Tensor, *, overwrite: bool = False) -> Tensor:
    out = right if overwrite and torch.is_inference_mode_enabled() else None
    return torch.linalg.solve_triangular(factor, right, upper=False, out=out)
