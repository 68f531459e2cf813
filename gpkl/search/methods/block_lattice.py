"""The KL of all windows up to a long size: the lattice on blocks of points, so that its updates are matrix products.

At order k it holds, for each pair of blocks with k blocks between them, their joint law given those. A window that
starts in one and ends in the other is the blocks between, plus a short window of that law. The plain lattice gives all
the short windows at once. Nothing here may be traced: windows too long to be asked for can hold NaN.
"""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from gpkl.core.laws.bands import copy_band
from gpkl.search.methods import lattice
from gpkl.search.methods.elimination import condition, factorise, regress
from gpkl.search.terms import Terms, make_gauge


class _Side(NamedTuple):
    """The first or the last block of each pair, given the blocks between. The batch varies fastest within `pairs`."""

    matrices: Tensor  # (2 + directions, pairs, m, m), of Σ_Y, Σ_X and the slopes
    vectors: Tensor  # (4 + directions, pairs, m), the gauge and Δ
    earlier: list[Tensor]  # for each of the matrices (pairs, m, points), the covariance with the points before


def every_order(y: Tensor, x: Tensor, delta: Tensor, size: int, stride: int, block: int, room: int) -> Terms:
    """Terms (batch, start, size - 1), counting in `stride` points. Those that pass the end mean nothing.

    Args:
        y, x: (batch, n, n), the covariances.
        delta: (directions, batch, n).
        block: The points in a block, a multiple of `stride`.
        room: The bytes in which the plain lattice should work.
    """
    _, batch, n = delta.shape
    blocks = -(-n // block) + 1  # windows within a block are found from the pair that it begins
    orders = min(max(size - 2, 0) // block + 1, blocks - 1)
    matrices, vectors = zip(*_pairs(*_first_pairs(y, x, delta, block, blocks, orders), batch, orders), strict=True)
    short = _short_windows(torch.cat(matrices, 1), torch.cat(vectors, 1), stride, room)
    table = _assemble(short, batch, blocks, orders)
    return Terms(*(term[..., : n // stride, : size // stride] for term in table))


def _first_pairs(y: Tensor, x: Tensor, delta: Tensor, m: int, blocks: int, orders: int) -> tuple[_Side, _Side]:
    """Neighbouring blocks. Independent points with the same law under X and Y fill up the last two."""
    k, batch, n = delta.shape
    rows = y.new_zeros(2 + k, blocks, batch, m, (orders + 1) * m)  # each block's rows, up to its own last column
    rows[:2, -2:, :, :, -m:].diagonal(0, -2, -1).fill_(1)
    for i, start in enumerate(range(0, n, m)):
        first, stop = max(0, start - orders * m), min(start + m, n)
        columns = slice(orders * m - (start - first), orders * m + stop - start)
        for own, law in zip(rows[:2], (y, x), strict=True):
            own[i, :, : stop - start, columns] = law[:, start:stop, first:stop]
    torch.sub(rows[1].expand_as(rows[2:]), rows[0], out=rows[2:])

    gauge = make_gauge(torch.stack([y.diagonal(0, -2, -1), x.diagonal(0, -2, -1)]))
    vectors = pad(torch.cat([gauge, delta]), (0, blocks * m - n))
    vectors[:2, :, n:] = 1
    vectors = vectors.unflatten(-1, (blocks, m)).transpose(1, 2).flatten(1, 2)
    rows = rows.flatten(1, 2)
    left = _Side(rows[:, :-batch, :, -m:], vectors[:, :-batch], list(rows[:, :-batch, :, m:-m]))
    return left, _Side(rows[:, batch:, :, -m:], vectors[:, batch:], list(rows[:, batch:, :, :-m]))


def _pairs(left: _Side, right: _Side, batch: int, orders: int) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield each order's matrices (2 + directions, pairs, 2 m, 2 m) and vectors (4 + directions, pairs, 2 m)."""
    m = left.vectors.shape[-1]
    for order in range(orders):
        across = torch.stack([band[..., -m:] for band in right.earlier])
        upper, lower = torch.cat([left.matrices, across.mT], -1), torch.cat([across, right.matrices], -1)
        yield torch.cat([upper, lower], -2), torch.cat([left.vectors, right.vectors], -1)
        if order + 1 < orders:
            # Each block takes in its partner, and is paired with the next block beyond that.
            right = right._replace(earlier=[band[..., :-m] for band in right.earlier])
            left, right = (
                _given(_cut(left, slice(-batch), m), _cut(right, slice(-batch), m), across[:, :-batch].mT),
                _given(_cut(right, slice(batch, None), 0), _cut(left, slice(batch, None), 0), across[:, batch:]),
            )


def _cut(side: _Side, pairs: slice, first: int) -> _Side:
    return _Side(side.matrices[:, pairs], side.vectors[:, pairs], [band[pairs, :, first:] for band in side.earlier])


def _given(side: _Side, other: _Side, across: Tensor) -> _Side:
    """Each block of `side` given that of `other`, with which its covariances are `across`."""
    k = len(across) - 2
    core = factorise(other.matrices, other.vectors[4:], other.vectors[:4])
    weights, change, shift, drift = regress(core, across)
    tilt = change - weights[:k] @ core.slope / 2
    # Multiplying by the regression's coefficients would save these solves, and lose two digits near singularity.
    whitened = [
        torch.linalg.solve_triangular(core.factor[i % 2], band, upper=False) for i, band in enumerate(other.earlier)
    ]
    earlier = [torch.baddbmm(band, weights[i % 2], whitened[i], alpha=-1) for i, band in enumerate(side.earlier)]
    for direction in range(k):
        earlier[2 + direction].baddbmm_(tilt[direction], whitened[direction], alpha=-1)
    matrices = condition(side.matrices, weights, change)
    return _Side(matrices, side.vectors - torch.cat([drift, shift]), earlier)


def _short_windows(matrices: Tensor, vectors: Tensor, stride: int, room: int) -> Terms:
    """Terms (pairs, start, size - 1) of the windows that start in each pair's first block."""
    count, _, n, _ = matrices.shape
    step, pieces = max(1, room // (16 * count * n * n)), []
    for own, its in zip(matrices.split(step, 1), vectors.split(step, 1), strict=True):
        band, spare = own.new_empty(2, count, n, n, own.shape[1])
        copy_band(own, band)
        table = lattice.every_order(lattice.Start(band, its[4:], its[:4], spare), stride)
        pieces.append([term[..., : n // stride // 2, :] for term in table])
    return Terms(*(torch.cat(parts, -3) for parts in zip(*pieces, strict=True)))


def _assemble(short: Terms, batch: int, blocks: int, orders: int) -> Terms:
    """Terms (batch, start, size - 1), from the short windows of every order and the blocks between their pairs."""
    m = short.mean.shape[-2]
    shape = (blocks - 1, batch, m, (orders + 1) * m)
    table = Terms(short.mean.new_zeros(shape), short.mean.new_zeros(shape), short.mean.new_ones(2, *shape))
    index = torch.arange(2 * m, device=short.mean.device)
    crosses = index[:m, None] + index >= m  # from the first block into the second
    done = 0
    for order in range(orders):
        pairs = blocks - 1 - order
        own = Terms(*(term[..., done : done + pairs * batch, :, :].unflatten(-3, (pairs, batch)) for term in short))
        done += pairs * batch
        if order:
            own = own.join(Terms(*(term[..., 1 : pairs + 1, :, :1, order * m - 1, None] for term in table)))
        for whole, part in zip(table, own, strict=True):
            cells = whole[..., :pairs, :, :, order * m : (order + 2) * m]
            cells.copy_(part.where(crosses, cells) if order else part)
    return Terms(*(term.transpose(-4, -3).flatten(-3, -2) for term in table))
