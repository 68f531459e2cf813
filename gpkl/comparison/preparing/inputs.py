"""Checks of the groups that are to be compared, and of the observations that the fit can use."""

from collections.abc import Sequence

import numpy as np

from gpkl.core.checks import channel_label, check_curves, group_label
from gpkl.core.curves import Curves, Observations
from gpkl.core.design import Design
from gpkl.core.grids import observed_ranges

BEYOND = 0.15  # of the observed range: how far a grid may reach past it, or fall short, without a warning
NEAR = 1.5  # times the compared range, from its middle


def check_groups(groups: Sequence[Curves]) -> None:
    for group in groups:
        check_curves(group)
    x = groups[0]
    for y in groups[1:]:
        named = x.n_channels > 1 and x.channels and y.channels
        if x.n_channels != y.n_channels or (named and x.channels != y.channels):
            raise ValueError(
                f"the groups need the same channels in the same order, but have {x.channels or x.n_channels} "
                f"and {y.channels or y.n_channels}"
            )
    for what, units in (("times", [g.time_unit for g in groups]), ("values", [g.value_unit for g in groups])):
        if len(given := list(dict.fromkeys(unit for unit in units if unit))) > 1:
            raise ValueError(f"the groups' {what} are in {given[0]} and in {given[1]}; read them in one call")


def check_variation(group: Curves, nugget: float, noise: np.ndarray) -> None:
    """The nugget's `noise` (channels,) is a share of the variance, so it cannot mend a channel that has none."""
    for channel in np.flatnonzero((noise == 0) & (nugget > 0))[:1].tolist():
        which = f" in channel {channel_label(group, channel)}" if group.n_channels > 1 else ""
        raise ValueError(
            f"within each group all curves have the same values{which}, so the KL has no spread to measure by; "
            + ("leave that channel out" if which else "compare curves that vary")
        )


def empty_curves(groups: Sequence[Curves]) -> list[str]:
    return [
        f"{empty} of the {len(group)} curves of {group_label(group)} have no observation and add nothing"
        for group in groups
        if (empty := int((group.sizes == 0).sum()))
    ]


def stragglers(design: Design) -> list[str]:
    if not design.stragglers.any():
        return []
    return [
        f"{design.stragglers.sum()} of the {design.n_units} subjects are not in every group; they count in the fitted "
        "laws, but regions, bands and tests compare the others, within subjects"
    ]


def cut_short(groups: Sequence[Curves], low: float, high: float) -> list[str]:
    """Whether one short group or channel keeps the default grid from times at which two others could be compared."""
    ends = observed_ranges(groups)
    earliest, latest = np.sort(ends[..., 0], axis=0)[1].min(), np.sort(ends[..., 1], axis=0)[-2].max()
    if max(low - earliest, latest - high) <= BEYOND * (high - low):
        return []
    side = int(latest - high > low - earliest)
    group, channel = np.argwhere(ends[..., side] == (low, high)[side])[0]
    which = f"channel {channel_label(groups[group], channel)} of " if groups[0].n_channels > 1 else ""
    return [
        f"only {low:g} to {high:g} is compared, since {which}{group_label(groups[group])} is observed no further; "
        f"leave it out to compare the rest from {earliest:g} to {latest:g}"
    ]


def nearby(curves: Curves, low: float, high: float) -> tuple[Curves, list[str]]:
    """The observations in or near the compared range. Far ones say little about it, and would take its knots."""
    rows = curves.observations
    near = np.abs(rows.time - (low + high) / 2) <= NEAR * (high - low)
    if near.all():
        return curves, []
    kept, far = curves.replace(Observations(*(column[near] for column in rows))), np.flatnonzero(~near)
    return check_curves(kept), [
        f"the fit leaves out {len(far)} of the {len(near)} observations of {group_label(curves)}, which lie far "
        f"outside the compared range, {low:g} to {high:g}; check that times such as {rows.time[far[0]]:g} in curve "
        f"{curves.ids[rows.curve[far[0]]]} are right"
    ]
