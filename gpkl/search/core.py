"""The KL of all windows of one long size, by matrix products.

A tile of neighbouring windows shares a core of points. Eliminate the core once, and what is left of each window is
a shorter window on the two wings, under their law given the core. That is the same problem again: split it into two
tiles, and go on until the windows are short enough for the lattice.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from gpkl.search import lattice
from gpkl.search.terms import Terms

# Matrices this small spend their time in LAPACK's overhead, and the lattice is faster.
_LATTICE_SIZE = 16


def tile_terms(
    tiles: Sequence[Sequence[Tensor]], delta: Tensor, variance: Tensor, size: int, stride: int, directions: int
) -> Terms:
    """Terms (batch, windows) of the windows of `size` points that start at every `stride`-th point of a tile.

    Args:
        tiles: Σ_Y, Σ_X and, if the slopes differ from Σ_X - Σ_Y, one slope per direction. Each is a list
            of (items, n, n) that together make the batch. With n < 2 size, all windows share a core.
        delta: (directions, batch, n).
        variance: (2, batch, n), what margins are relative to.
    """
    n, k = delta.shape[-1], directions
    core, wings = [slice(n - size, size)], [slice(0, n - size), slice(size, n)]
    # Stored by columns, as LAPACK wants its right-hand sides.
    inside, across = _gather(tiles, core, core, k).mT, _gather(tiles, wings, core, k).mT

    factor, info = torch.linalg.cholesky_ex(inside[:2])
    root = factor.diagonal(dim1=-2, dim2=-1)
    margin = (root.detach().square() / variance[..., core[0]]).amin(-1).masked_fill(info != 0, 0)
    whitened = _solve(factor[:k], _solve(factor[:k], inside[2:]).mT)
    residual = _solve(factor[:k], delta[..., core[0], None])
    traces = whitened.diagonal(dim1=-2, dim2=-1).sum(-1)
    if k == 1:
        traces = traces - 2 * (root[1] / root[0]).log().sum(-1)
    shared = Terms.from_sums(residual.square().sum(-2), traces[..., None], margin[..., None])
    if n == size:
        return shared

    # With W = L⁻¹ Σ_cw, the wings' covariance loses WᵀW, and its slope WᵀK + KᵀW with K = L⁻¹ D_cw - L⁻¹ D_cc L⁻ᵀ W / 2.
    # Solving with L, never multiplying by an inverse, is what keeps this accurate near singularity.
    weights = _solve(factor, across[:2])
    change = _solve(factor[:k], across[2:]) - whitened @ weights[:k] / 2
    outside = _gather(tiles, wings, wings, k)
    outside[:2].flatten(0, 1).baddbmm_(weights.flatten(0, 1).mT, weights.flatten(0, 1), alpha=-1)
    half = weights[:k].mT @ change
    outside[2:].sub_(half).sub_(half.mT)
    delta, variance = (torch.cat([vector[..., wing] for wing in wings], -1) for vector in (delta, variance))
    delta = delta - (residual.mT @ weights[:k])[..., 0, :]
    return shared.join(_wing_terms(outside, delta, variance, stride))


def _wing_terms(matrices: Tensor, delta: Tensor, variance: Tensor, stride: int) -> Terms:
    """Terms (batch, windows) of the windows that hold half the points of `matrices` (2 + directions, batch, n, n)."""
    size = delta.shape[-1] // 2
    if size <= _LATTICE_SIZE:
        band = lattice.read_band([[matrix] for matrix in matrices], size)
        return lattice.last_order(
            band[:2].clone(), band[2:].clone(), delta.mT.contiguous(), variance.mT.contiguous(), stride
        )
    count = size // stride + 1
    each = (count + 1) // 2
    points = size + (each - 1) * stride
    halves = slice(0, points), slice(2 * size - points, 2 * size)
    tiles = [[matrix[:, half, half] for half in halves] for matrix in matrices]
    delta, variance = (torch.cat([vector[..., half] for half in halves], 1) for vector in (delta, variance))
    terms = tile_terms(tiles, delta, variance, size, stride, len(delta))
    pairs = (term.chunk(2, -2) for term in terms)
    return Terms(*(torch.cat([early, late[..., 2 * each - count :]], -1) for early, late in pairs))


def _gather(tiles: Sequence[Sequence[Tensor]], rows: list[slice], columns: list[slice], directions: int) -> Tensor:
    """Some blocks of the two covariances and of their slopes, as one array (2 + directions, batch, rows, columns)."""
    height, width = rows[0].stop - rows[0].start, columns[0].stop - columns[0].start
    batch = sum(len(part) for part in tiles[0])
    blocks = tiles[0][0].new_empty(2 + directions, batch, len(rows), height, len(columns), width)
    for g, group in enumerate(tiles):
        at = 0
        for part in group:
            for i, row in enumerate(rows):
                for j, column in enumerate(columns):
                    blocks[g, at : at + len(part), i, :, j] = part[:, row, column]
            at += len(part)
    if len(tiles) == 2:
        blocks[2:] = blocks[1] - blocks[0]
    return blocks.view(2 + directions, batch, len(rows) * height, len(columns) * width)


def _solve(factor: Tensor, right: Tensor) -> Tensor:
    return torch.linalg.solve_triangular(factor, right, upper=False)
