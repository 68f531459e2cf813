"""The KL of each window from its own Cholesky factors, all in one batch: O(size³) a window, in few operations.

With Σ = L Lᵀ and r the ratios of the diagonals of L_X and L_Y,

    KL(X ‖ Y) = ½ ‖L_Y⁻¹ Δ‖² + ½ ‖L_Y⁻¹ (L_X - L_Y)‖² + Σ (r - 1 - log r).

No term is negative, so nothing cancels. Row i of each is what point i adds to the points before it. Δ and the columns
of L_X - L_Y are "offsets": curves that add half their squared size under Σ_Y to the KL.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from gpkl.core.laws.bands import diagonal_blocks, runs
from gpkl.search.terms import Terms, make_probe


class Run(NamedTuple):
    """The two laws on n neighbouring points."""

    matrices: Tensor | Sequence[Tensor]  # Σ_Y and Σ_X, each (batch, n, n)
    variance: Tensor  # (2, batch, n), before any points were eliminated
    probe: Tensor  # (2, batch, n)
    offsets: Tensor  # (directions, batch, offsets, n). Δ comes first.

    @staticmethod
    def of(y: Tensor, x: Tensor, delta: Tensor) -> "Run":
        """From the covariances (batch, n, n) and Δ (directions, batch, n)."""
        variance = torch.stack([y.diagonal(0, -2, -1), x.diagonal(0, -2, -1)]).detach()
        return Run((y, x), variance, make_probe(variance), delta.unsqueeze(-2))

    def blocks(self, size: int, step: int, traced: bool) -> Tensor:
        """A copy (2, batch, sets, size, size) of the covariances of the sets that start `step` points apart."""
        if isinstance(self.matrices, Tensor):
            blocks = diagonal_blocks(self.matrices, size, step, traced=traced)
            return blocks.clone(memory_format=torch.contiguous_format)
        return torch.stack([diagonal_blocks(law, size, step, traced=traced) for law in self.matrices])


class Whitened(NamedTuple):
    """Sets of c points, factorised."""

    factor: Tensor  # L, (2, ..., c, c)
    info: Tensor  # (2, ...), the point at which the factorisation failed, counting from 1, or 0
    offsets: Tensor  # (directions, ..., offsets + c, c): those given and then those of L_X - L_Y, each times L⁻¹


def equal_windows(run: Run, size: int, stride: int, traced: bool) -> Terms:
    """Terms (batch, windows) of the windows of `size` points that start at every `stride`-th point."""
    variance, probe, offsets = (runs(vector, size, stride, traced=traced) for vector in run[1:])
    sets = whiten(run.blocks(size, stride, traced), offsets.transpose(-3, -2), traced)
    return totals(sets, variance, solve(sets.factor, probe.unsqueeze(-2)), traced)


def growing_windows(run: Run, sizes: Tensor, longest: int, stride: int, traced: bool) -> Terms:
    """Terms (batch, start, size - 1), counting in `stride` points, of windows that grow to `sizes` (starts,).

    Past its size, a window's terms stay as they are.
    """
    steps = torch.arange(longest * stride, device=sizes.device)
    inside = steps < stride * sizes[:, None]
    index = (stride * torch.arange(len(sizes), device=sizes.device)[:, None] + steps) * inside
    matrices = torch.stack([law[:, index[:, :, None], index[:, None, :]] for law in run.matrices])
    # Independent points with the same law under X and Y fill each window up, and add nothing to it.
    matrices = matrices.where(inside[:, :, None] & inside[:, None, :], (steps[:, None] == steps).double())
    variance, probe, offsets = (vector[..., index].where(inside, 0.0) for vector in run[1:])
    sets = whiten(matrices, offsets.transpose(-3, -2), traced)
    ratios, strain = _by_point(sets, variance, solve(sets.factor, probe.unsqueeze(-2)))
    mean, spread = _squares(sets.offsets, (0, -2), traced)
    strain = strain.masked_fill(sets.info[..., None] == steps + 1, torch.inf)
    grown = mean.cumsum(-1), (spread + ratios).cumsum(-1), strain.cummax(-1).values.reciprocal()
    return Terms(*(term[..., stride - 1 :: stride] for term in grown))


def whiten(matrices: Tensor, offsets: Tensor, traced: bool) -> Whitened:
    """Factorise `matrices` (2, ..., c, c), and solve for `offsets` (directions, ..., offsets, c).

    Unless `traced`, the factors overwrite the matrices, which must then be contiguous.
    """
    factor = matrices.mT  # stored by columns, as LAPACK wants it
    if traced:
        factor, info = torch.linalg.cholesky_ex(factor)
    else:
        info = factor.new_empty(factor.shape[:-2], dtype=torch.int32)
        torch.linalg.cholesky_ex(factor, out=(factor, info))
    of_y, of_x = factor.chunk(2)
    one_way = offsets.shape[0] == 1
    excess = (of_x - of_y).mT
    offsets = torch.cat([offsets, excess if one_way else excess.expand(2, *excess.shape[1:])], -2)
    return Whitened(factor, info, solve(of_y if one_way else factor, offsets, overwrite=not traced))


def totals(sets: Whitened, variance: Tensor, probe: Tensor, traced: bool) -> Terms:
    """Terms (...) from the variance (2, ..., c) and L⁻¹ probe (2, ..., 1, c). Unless `traced`, it spoils `sets`."""
    ratios, strain = _by_point(sets, variance, probe)
    mean, spread = _squares(sets.offsets, (0, -2, -1), traced)
    return Terms(mean, spread + ratios.sum(-1), sets.info.logical_not() / strain.amax(-1))


def solve(factor: Tensor, rows: Tensor, *, overwrite: bool = False) -> Tensor:
    """L⁻¹ times each of the `rows` (..., rows, c). Solving, never inverting, keeps this accurate near singularity."""
    columns = rows.mT
    if not overwrite:
        return torch.linalg.solve_triangular(factor, columns, upper=False).mT
    torch.linalg.solve_triangular(factor, columns, upper=False, out=columns)
    return rows


def _squares(offsets: Tensor, dims: tuple[int, ...], traced: bool) -> tuple[Tensor, Tensor]:
    """What Δ and what the other offsets add to the KL, summed over `dims`."""
    squares = offsets * offsets if traced else offsets.mul_(offsets)
    delta, others = squares.tensor_split([1], -2)
    weight = 0.5 / offsets.shape[0]
    return delta.sum(dims) * weight, others.sum(dims) * weight


def _by_point(sets: Whitened, variance: Tensor, probe: Tensor) -> tuple[Tensor, Tensor]:
    """What each point's r adds to the KL (..., c), and the reciprocal of its margin (2, ..., c)."""
    root = sets.factor.diagonal(0, -2, -1).contiguous()
    ratio = torch.div(*reversed(root.unbind()))
    gap = ratio - 1
    probe = probe.squeeze(-2)
    strain = torch.addcdiv(probe * probe, variance, root * root).detach()
    return gap - ratio.log() if sets.offsets.shape[0] == 1 else gap * gap / (2 * ratio), strain
