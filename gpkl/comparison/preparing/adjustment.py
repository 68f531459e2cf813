"""Take the covariates' effects out of the curves, so that the groups are compared at equal covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpkl.core.covariates import Terms
from gpkl.core.curves import Curves
from gpkl.core.design import Design
from gpkl.estimators.base import Fit, Warp
from gpkl.inference.influence import table_times

TABLE_POINTS = 1000  # at which effects are kept, unless the curves have fewer distinct times


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The effects that were taken out. What is left is each curve at the average covariates of all curves."""

    covariates: tuple[str, ...]
    times: np.ndarray  # (T,)
    effects: np.ndarray  # (columns of the terms, T, channels), read linearly between the times

    def at(self, times: np.ndarray) -> np.ndarray:
        """(columns, times, channels)."""
        return np.apply_along_axis(lambda effect: np.interp(times, self.times, effect), 1, self.effects)

    def removed(self, groups: Sequence[Curves], terms: Terms) -> list[Curves]:
        adjusted, first = [], 0
        for group in groups:
            for effect, column in zip(self.effects, terms.matrix[first : first + len(group)].T, strict=True):
                group = group.shifted(self.times, -effect, column)
            adjusted.append(group)
            first += len(group)
        return adjusted


def estimate_effects(fit: Fit, design: Design, covariates: Sequence[str]) -> Adjustment:
    """From a fit to the unadjusted curves. Its covariance holds the effects' shapes, so they are not smoothed away."""
    times = table_times(fit, TABLE_POINTS)
    channels = np.eye(fit.groups[0].curves.n_channels)
    regressions = (fit.regression(design, channel) for channel in channels)
    effects = [regression.coefficients_at(times)[len(fit.groups) :] for regression in regressions]
    return Adjustment(tuple(covariates), times, np.stack(effects, axis=-1))


def timing_confounded(design: Design, warps: Sequence[Warp], times: np.ndarray) -> list[str]:
    """Alignment takes a covariate's effect on timing out of the curves, but leaves it in each group's average timing.

    It warns if what the covariates explain of the groups' average delays differs by more than a standard error.
    """
    if not warps:
        return []
    delays = np.concatenate([(times - warp(times)).mean(axis=1) for warp in warps])
    groups = len(design.units)
    slopes = design.weights(np.eye(design.matrix.shape[1])).T @ delays
    explained = design.matrix[:, groups:] @ slopes[groups:]
    by_group = np.bincount(design.group, design.balance * explained) / np.bincount(design.group, design.balance)
    spread = np.sqrt(np.average((delays - design.matrix @ slopes) ** 2, weights=design.balance))
    if np.ptp(by_group) <= spread * np.sqrt(np.sum(1 / design.sizes[[by_group.argmin(), by_group.argmax()]])):
        return []
    return [
        f"the covariates explain a difference of {np.ptp(by_group):.2g} in the groups' timing, which alignment hides "
        "from the adjustment, so it counts as the groups' own; compare without align"
    ]


def check_levels_kept(given: Sequence[Curves], screened: Sequence[Curves], covariates: Sequence[str]) -> None:
    """The screen knows no covariates, so it can take a rare level with a large effect for wild curves."""
    for name in covariates:
        for level in sorted(_levels(given, name) - _levels(screened, name)):
            raise ValueError(
                f"every curve whose {name!r} is {level!r} lies far from the rest and would be set aside as wild; "
                "leave those curves out, or keep them with GP(robust=False)"
            )


def _levels(groups: Sequence[Curves], name: str) -> set[str]:
    pairs = (pair for group in groups for pair in zip(group.covariates[name], group.sizes, strict=True))
    return {str(value) for value, size in pairs if size and isinstance(value, str)}
