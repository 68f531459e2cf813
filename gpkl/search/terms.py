"""What the two search methods take and give.

With Δ the difference of the means and D = Σ_X - Σ_Y, on any set of points

    2 KL(X ‖ Y) = Δᵀ Σ_Y⁻¹ Δ + tr(Σ_Y⁻¹ D) - log(det Σ_X / det Σ_Y).

Eliminating the points one by one from Σ_Y leaves pivots v, whose logs sum to log det Σ_Y. The trace is the derivative
of that sum as Σ_Y moves along D, so it is the sum of v'/v: both methods carry derivatives ("slopes") through
the elimination. Equal covariances then give exactly zero, and in the symmetric KL the determinants cancel.

A leading dimension of 2 holds Y and then X. A leading dimension of `directions` holds what is measured
against Y and, for the symmetric KL, what is measured against X.
"""

from typing import NamedTuple

import torch
from torch import Tensor


class Terms(NamedTuple):
    """The KL of some windows, and how near their covariances are to singular."""

    mean: Tensor  # (...)
    covariance: Tensor  # (...)
    margin: Tensor  # (2, ...), the least share of a point's variance that was left when it was eliminated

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
