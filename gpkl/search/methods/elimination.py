"""Eliminating a set of points from the two laws and from their slopes: see `terms`."""

from typing import NamedTuple

import torch
from torch import Tensor

from gpkl.search.terms import Terms


class Core(NamedTuple):
    """A set of c points, factorised."""

    terms: Terms  # (batch, 1)
    factor: Tensor  # L, (2, batch, c, c)
    slope: Tensor  # L⁻¹ D L⁻ᵀ, (directions, batch, c, c)
    residual: Tensor  # L⁻¹ Δ, (directions, batch, c, 1)
    probe: Tensor  # L⁻¹ probe, (2, batch, c, 1)


def factorise(inside: Tensor, delta: Tensor, gauge: Tensor) -> Core:
    """Factorise a set of c points.

    Args:
        inside: (2 + directions, batch, c, c), the set's Σ_Y, Σ_X and slopes.
        delta: (directions, batch, c).
        gauge: (4, batch, c), the variances and the probes.
    """
    k, inside = len(delta), inside.mT  # stored by columns, as LAPACK wants it
    factor, info = torch.linalg.cholesky_ex(inside[:2])
    pivots = factor.diagonal(dim1=-2, dim2=-1).square()
    probe = _solve(factor.detach(), gauge[2:, ..., None].detach())
    strain = torch.addcdiv(probe[..., 0].square(), gauge[:2].detach(), pivots.detach())
    margin = (info == 0) / strain.amax(-1)
    slope = _solve(factor[:k], _solve(factor[:k], inside[2:]).mT)
    residual = _solve(factor[:k], delta[..., None])
    traces = slope.diagonal(dim1=-2, dim2=-1)
    if k == 1:
        traces = traces - (pivots[1] / pivots[0]).log()
    terms = Terms.from_sums(residual.square().sum(-2), traces.sum(-1, keepdim=True), margin[..., None])
    return Core(terms, factor, slope, residual, probe)


def regress(core: Core, across: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """What knowing the core takes from m other points, whose Σ_Y, Σ_X and slopes with it are `across` (..., m, c).

    Returns Wᵀ = (L⁻¹ Σ)ᵀ, Kᵀ = (L⁻¹ D - core.slope W / 2)ᵀ and the losses of Δ and of the gauge. The points'
    covariance loses WᵀW, and its slope WᵀK + KᵀW.
    """
    k = len(core.slope)
    # Solving with L, never multiplying by an inverse, is what keeps this accurate near singularity.
    weights = _solve(core.factor, across[:2].mT).mT
    change = _solve(core.factor[:k], across[2:].mT).mT
    change = torch.baddbmm(change.flatten(0, 1), weights[:k].flatten(0, 1), core.slope.flatten(0, 1), alpha=-0.5)
    shift, drift = (weights[:k] @ core.residual)[..., 0], (weights.detach() @ core.probe)[..., 0]
    return weights, change.unflatten(0, (k, -1)), shift, torch.cat([torch.zeros_like(drift), drift])


def condition(outside: Tensor, weights: Tensor, change: Tensor) -> Tensor:
    """The other points' Σ_Y, Σ_X and slopes, `outside` (..., m, m), given the core: see `regress`."""
    half = change @ weights[: len(change)].mT
    return outside - torch.cat([weights @ weights.mT, half + half.mT])


def _solve(factor: Tensor, right: Tensor) -> Tensor:
    return torch.linalg.solve_triangular(factor, right, upper=False)
