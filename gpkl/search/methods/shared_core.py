"""The KL of all windows of one long size, by matrix products.

A tile of neighbouring windows shares a core of points. Eliminate the core once, and what is left of each window is
a shorter window on the two wings, under their law given the core. That is the same problem again: split it into
tiles, and go on until the windows are short enough for the lattice, or to be factorised one by one.

X and Y predict the wings from the core differently. Averaged over the core, that adds to the wings' KL as one more
offset (see `direct`) for each point of the core: the wings' rows of L_X - L_Y, less what Y predicts of them.
"""

import torch
from torch import Tensor

from gpkl.core.laws.bands import copy_band, diagonal_blocks, gather_band, runs
from gpkl.search.methods import direct, lattice
from gpkl.search.methods.choice import Sharing, tiling
from gpkl.search.methods.direct import Run
from gpkl.search.terms import Terms

# The fewest rows at which a matrix product still runs at full speed.
_STRIP = 64


def equal_windows(run: Run, size: int, stride: int, sharing: Sharing, traced: bool) -> Terms:
    """Terms (batch, windows) of the windows of `size` points that start at every `stride`-th point."""
    if not sharing.steps:
        return (_by_lattice if sharing.by_lattice else direct.equal_windows)(run, size, stride, traced)
    _, batch, n = run.probe.shape
    step = sharing.steps[0]
    tiles, each = tiling((n - size) // stride + 1, step)
    wing = (each - 1) * stride
    core, run = _eliminate(run, size, wing, step * stride, traced)
    rest = equal_windows(run, wing, stride, sharing._replace(steps=sharing.steps[1:]), traced)
    by_tile = Terms(*(term.unsqueeze(-1) for term in core)).join(
        Terms(*(term.unflatten(-2, (batch, tiles)) for term in rest))
    )
    if each == step:
        return Terms(*(term.flatten(-2) for term in by_tile))
    return Terms(*(torch.cat([term[..., :step].flatten(-2), term[..., -1, step:]], -1) for term in by_tile))


def _eliminate(run: Run, size: int, wing: int, step: int, traced: bool) -> tuple[Terms, Run]:
    """The terms (batch, tiles) of each tile's core, and the laws (batch * tiles) of its wings given that core."""

    def parts(tiles: Tensor) -> tuple[Tensor, Tensor]:
        """Of the last dimension, the core (..., c) and the wings (..., 2, wing)."""
        return tiles[..., wing:size], runs(tiles, wing, size, traced=traced)

    if isinstance(run.matrices, Tensor):
        tiles = diagonal_blocks(run.matrices, size + wing, step, traced=traced)
    else:
        tiles = run.blocks(size + wing, step, traced)
    variance, probe, offsets = (runs(vector, size + wing, step, traced=traced) for vector in run[1:])
    before, middle, after = tiles.split_with_sizes([wing, size - wing, wing], -2)
    # The probe is eliminated as further rows of the wings. It takes two, since with an odd number MKL rounds the
    # products of Y and of X differently, and equal laws would not give exactly zero.
    probe = probe.unsqueeze(-2)
    across, between = zip(*map(parts, (before, after, torch.cat([probe, probe], -2))), strict=True)
    inner_variance, outer_variance = parts(variance)
    inner_offsets, outer_offsets = parts(offsets.transpose(-3, -2))

    inside = middle[..., wing:size].clone(memory_format=torch.contiguous_format)
    core = direct.whiten(inside, inner_offsets, traced)
    solved = direct.solve(core.factor, torch.cat(across, -2), overwrite=not traced)
    weights, _, inner_probe = solved.split_with_sizes([2 * wing, 1, 1], -2)  # the first are the wings' rows of L
    k = offsets.shape[0]
    excess = (weights[1] - weights[0]).mT.unflatten(-1, (2, wing))
    offsets = torch.cat([outer_offsets, excess.expand(k, *excess.shape)], -3)
    offsets = _subtract(offsets.flatten(-2), core.offsets, weights[:k], traced)
    outside = _subtract(torch.cat(between, -3).flatten(-2), solved, weights, traced, symmetric=True).flatten(1, 2)

    outer_variance = outer_variance.reshape(2, -1, 2 * wing)
    wings = Run(outside[..., :-2, :], outer_variance, outside[..., -1, :], offsets.flatten(1, 2))
    return direct.totals(core, inner_variance, inner_probe, traced), wings


def _subtract(matrices: Tensor, left: Tensor, right: Tensor, traced: bool, *, symmetric: bool = False) -> Tensor:
    """`matrices - left @ right.mT`, in place unless `traced`.

    If it is `symmetric`, but for further rows, and large, only the lower half is computed, strip by strip.
    """
    if traced:
        return matrices - left @ right.mT
    flat, left, right = matrices.flatten(0, -3), left.flatten(0, -3), right.flatten(0, -3).mT
    _, c, m = right.shape
    strips = m // _STRIP if symmetric and 2 * c >= _STRIP else 1
    if strips <= 1:
        flat.baddbmm_(left, right, alpha=-1)
        return matrices
    for strip in range(strips):
        start, stop = m * strip // strips, m * (strip + 1) // strips
        rows = slice(start, stop if stop < m else None)
        flat[:, rows, :stop].baddbmm_(left[:, rows], right[..., :stop], alpha=-1)
        flat[:, :start, start:stop] = flat[:, start:stop, :start].mT
    return matrices


def _by_lattice(run: Run, size: int, stride: int, traced: bool) -> Terms:
    """As `equal_windows`. The offsets after Δ join the lattice's slopes."""
    (k, batch, _, n), (y, x) = run.offsets.shape, run.matrices
    delta, others = run.offsets[..., 0, :], run.offsets[..., 1:, :]
    spread = others.mT @ others
    matrices = torch.stack([y, x, *(torch.add(x - y, spread[i], alpha=(-1) ** i) for i in range(k))])
    if traced:
        band, spare = gather_band(matrices, size), None
    else:
        band, spare = matrices.new_empty(2, 2 + k, size, n, batch)
        copy_band(matrices, band)
    return lattice.last_order(lattice.Start(band, delta, torch.cat([run.variance, run.probe.detach()]), spare), stride)
