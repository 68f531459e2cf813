"""What the search methods take and give.

With Δ the difference of the means and D = Σ_X - Σ_Y, on any set of points

    2 KL(X ‖ Y) = Δᵀ Σ_Y⁻¹ Δ + tr(Σ_Y⁻¹ D) - log(det Σ_X / det Σ_Y).

Eliminating the points one by one from Σ_Y leaves pivots v, whose logs sum to log det Σ_Y. The trace is the derivative
of that sum as Σ_Y moves along D, so it is the sum of v'/v: the lattices carry derivatives ("slopes") through
the elimination. Equal covariances then give exactly zero, and in the symmetric KL the determinants cancel. The other
methods take the trace from Cholesky factors: see `direct`.

A leading dimension of 2 holds Y and then X. A leading dimension of `directions` holds what is measured
against Y and, for the symmetric KL, what is measured against X.

A pivot's rounding error is about eps times the squared size of the coefficients that predict its point, and that can
be far more than eps times the variance. So a fixed, irregular "probe" curve goes through the elimination too: its
squared residual estimates that size. The "margin" built from it is near the correlation matrix's least eigenvalue.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class Terms(NamedTuple):
    """The KL of some windows, and how near their covariances are to singular."""

    mean: Tensor  # (...)
    covariance: Tensor  # (...)
    margin: Tensor  # (2, ...), the least over its points of pivot / (variance + probe's residual²)

    @staticmethod
    def from_sums(squares: Tensor, traces: Tensor, margin: Tensor) -> "Terms":
        """From Δᵀ Σ⁻¹ Δ and tr(Σ⁻¹ D), both (directions, ...). With one direction the trace is net of the log."""
        if len(squares) == 1:
            return Terms(squares[0] / 2, traces[0] / 2, margin)
        return Terms((squares[0] + squares[1]) / 4, (traces[0] - traces[1]) / 4, margin)

    def join(self, other: "Terms") -> "Terms":
        """The chain rule: these points' terms, with those of other points given these."""
        margin = torch.minimum(self.margin, other.margin)
        return Terms(self.mean + other.mean, self.covariance + other.covariance, margin)


def make_gauge(variance: Tensor) -> Tensor:
    """What margins are measured by, (4, ..., n): the variances (2, ..., n) of Y and X, and then a probe for each."""
    variance = variance.detach()
    return torch.cat([variance, make_probe(variance)])


def make_probe(variance: Tensor) -> Tensor:
    """A curve (..., n) that is one standard deviation from zero, on either side."""
    return variance.abs().sqrt() * torch.as_tensor(probe_signs(variance.shape[-1]), device=variance.device)


@lru_cache(maxsize=32)
def probe_signs(n: int) -> np.ndarray:
    """Signs (n,) that have no period for a covariance to share."""
    return np.copysign(1.0, np.cos(np.arange(n, dtype=np.float64) ** 2))


def check_part(part: object) -> str:
    if not isinstance(part, str) or part not in ("total", "mean", "covariance"):
        raise ValueError(f'part must be "total", "mean" or "covariance", not {part!r}')
    return part


def take_part(mean: Tensor, covariance: Tensor, part: str) -> Tensor:
    """The share of the KL that `part` names."""
    if part == "total":
        return mean + covariance
    return mean if part == "mean" else covariance
