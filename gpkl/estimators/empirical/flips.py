"""The groups' means under random signs, and the errors that each draw leaves, for a test of equal means.

A cell is one unit's curves in one group. Cells are numbered group by group.
"""

import numpy as np
import torch
from scipy.linalg import orth
from torch import Tensor

from gpkl.core.design import Design

MOSTLY_PAIRED = 0.5  # of the units are in several groups
LEAST_SINGULAR = 1e-8  # of the largest: a covariate that averages alike in all cells leaves only rounding error


class MeanFlips:
    """Each cell's average curve, less the common mean, gets its unit's sign.

    Args:
        values: (curves of all groups, times, channels), with the covariates' effects taken out.
        drift: (groups, units, times, channels), what each unit does to the means by way of those effects.
    """

    def __init__(self, values: Tensor, design: Design, drift: np.ndarray | None = None) -> None:
        cells, present = design.parted()[0], design.membership.T > 0
        sizes, (group, owners) = cells.membership.sum(axis=1), np.nonzero(present)
        averages = cells.summed(values.cpu().numpy()) / sizes[:, None, None]
        residuals = averages - _common_mean(np.split(averages, np.cumsum(design.sizes)[:-1]))

        counted, indicators = present & ~design.stragglers, np.eye(len(present))[group]
        weights = (indicators - 1 / len(present)) * (counted / counted.sum(axis=1, keepdims=True))[present][:, None]
        shares = np.zeros((design.n_units, len(present), *values.shape[1:]))
        np.add.at(shares, owners, weights[..., None, None] * residuals[:, None])

        if np.mean(present.sum(axis=0) > 1) >= MOSTLY_PAIRED:
            # Scaled to the errors that independent curves would need for their means to vary as these do. For pairs
            # their covariance is about half that of the pairs' differences.
            owners = np.flatnonzero(~design.stragglers)
            curves = np.mean([1 / len(unit) for unit in design.units]) * (len(present) - 1)
            whole = shares if drift is None else shares + (drift - drift.mean(axis=0)).swapaxes(0, 1)
            terms = whole[owners] * (len(owners) * len(present) / curves) ** 0.5
            fitted = np.ones((len(owners), 1))
        else:
            # Each cell counts once. Weighted as in the means, a small group would set the covariance alone.
            covariates = design.matrix[:, len(present) :]
            covariates = cells.summed(covariates / covariates.std(axis=0)) / sizes[:, None]
            terms, fitted = residuals[:, None], np.column_stack([indicators, covariates])
        self.shares, self.terms = values.new_tensor(shares), values.new_tensor(terms)
        self.owners = torch.as_tensor(owners, device=values.device)
        self.basis = values.new_tensor(orth(fitted, LEAST_SINGULAR))

    def means(self, signs: Tensor) -> Tensor:
        """(groups, replicates, times, channels), for `signs` (replicates, units)."""
        return torch.einsum("ru,ugtc->grtc", signs, self.shares)

    def errors(self, signs: Tensor) -> Tensor:
        """(replicates, n, times, channels): what groups and covariates leave of each draw, as they do of the data.

        A covariance that held the draw's own difference would cap its KL. The draws would then fall short of the data,
        or the covariances' KL would drown both.
        """
        flipped = signs[:, self.owners, None] * self.terms.flatten(1)
        errors = flipped - self.basis @ (self.basis.T @ flipped)
        return errors.view(len(signs), -1, *self.terms.shape[2:])


def _common_mean(groups: list[np.ndarray]) -> np.ndarray:
    """(times, channels). It weighs the groups by their precision, since what it misses of the truth is flipped too."""
    variances = np.array([own.var(axis=0).mean(axis=0) / max(len(own) - 1, 1) for own in groups])
    # A group that shows no spread, as one of one subject does, counts as the least precise.
    variances = np.where(variances > 0, variances, np.maximum(variances.max(axis=0), np.finfo(float).tiny))
    weights = variances.min(axis=0) / variances
    return np.einsum("gc,gtc->tc", weights / weights.sum(axis=0), [own.mean(axis=0) for own in groups])
