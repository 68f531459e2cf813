"""The times on which two groups' laws are compared: given, default, or drawn from a prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import torch

from gpkl.core.arrays import Numbers
from gpkl.core.checks import channel_label, check_count, check_grid, group_label
from gpkl.core.curves import Curves
from gpkl.core.system.devices import require_memory

DEFAULT_POINTS = 100
FEWEST_AT_A_TIME = 3  # observations, for a time to count as shared
# Even times are the grid if they are few, or if a curve holds a quarter of them. Otherwise they are merely rounded.
FEW_TIMES, GAPPED = 150, 4
VISIT_SHARE, AT_VISITS = 0.1, 0.9  # a visit has a tenth of the curves; the visits must hold nine values in ten
REACHING, REACHING_LIMITS = 0.1, (2, 20)  # the share of a group's curves, and the counts, that must reach a time
SLIGHT = 0.05  # of the range: random times leave ends this short thinly observed, and those are kept
SAME_TIME = 1e-3  # of a step: times this near differ by rounding alone
NEARLY_EVEN = 0.2  # of a step: times written with few decimals, as 360 Hz in milliseconds, are still an even grid
POINT_BYTES = 8192  # about what a grid point costs, in each channel, while laws are put on it


@dataclass(frozen=True)
class GridPrior:
    """A prior over where the grid's points lie.

    KL grows with the number of points in a window, so the prior weights the search towards where it puts its
    mass. It says where a difference would matter; it is not a prior on where the difference is.

    Args:
        distribution: A frozen SciPy or a torch distribution of one time, in the user's units. It is truncated
            to the range that both groups cover.
        size: The number of points in each grid.
        draws: The number of grids.

    >>> import gpkl
    >>> from scipy import stats
    >>> prior = gpkl.GridPrior(stats.norm(0.15, 0.1), size=40, draws=50)  # for compare(x, y, grid=prior)
    >>> prior.size, prior.draws
    (40, 50)
    """

    distribution: object
    size: int = 100
    draws: int = 200

    def __post_init__(self) -> None:
        check_count(self.size, "size", 2)
        check_count(self.draws, "draws", 1)
        frozen = hasattr(self.distribution, "rvs") and hasattr(self.distribution, "dist")
        if not (frozen or hasattr(self.distribution, "icdf")):
            raise TypeError(
                "distribution must be a frozen SciPy distribution, such as scipy.stats.beta(3, 7), "
                f"or a torch one, not {type(self.distribution).__name__}"
            )

    def draw(self, low: float, high: float, generator: np.random.Generator) -> np.ndarray:
        """Internal. Sorted grids (draws, size) between `low` and `high`."""
        needed, kept = self.draws * self.size, np.empty(0)
        for _ in range(50):
            times = self._sample(max(needed, 1000), generator)
            kept = np.r_[kept, times[(times >= low) & (times <= high)]]
            if len(kept) >= needed:
                return np.sort(kept[:needed].reshape(self.draws, self.size))
        raise ValueError(
            f"the grid prior has almost no mass between {low:g} and {high:g}, where both groups are observed; "
            "give it in the curves' time units"
        )

    def _sample(self, count: int, generator: np.random.Generator) -> np.ndarray:
        source: Any = self.distribution
        if isinstance(source, torch.distributions.Distribution):
            with torch.random.fork_rng():  # torch distributions draw from the global state only
                torch.manual_seed(int(generator.integers(2**63)))
                times = source.sample(torch.Size([count])).cpu().numpy()
        else:
            times = (
                source.rvs(count, random_state=generator)
                if hasattr(source, "rvs")
                else source.sample(count, rng=generator)
            )
        if np.size(times) != count:
            raise ValueError("the grid prior must be a distribution of one time; combine several in a mixture")
        return np.ravel(times).astype(float)


Grid: TypeAlias = "int | Numbers | GridPrior | None"


def observed_ranges(groups: Sequence[Curves]) -> np.ndarray:
    """(groups, channels, 2), the first and the last time at which each is observed."""
    seen = ([rows.time[~np.isnan(value)] for value in rows.value.T] for rows in (g.observations for g in groups))
    return np.array([[(times.min(), times.max()) for times in channels] for channels in seen])


def common_range(groups: Sequence[Curves]) -> tuple[float, float]:
    """The stretch of time in which all groups are observed, in every channel."""
    ranges = observed_ranges(groups).reshape(-1, 2)
    first, last = int(ranges[:, 1].argmin()), int(ranges[:, 0].argmax())
    if ranges[last, 0] < ranges[first, 1]:
        return float(ranges[last, 0]), float(ranges[first, 1])
    covers = []
    for row in dict.fromkeys((first, last)):
        group, channel = groups[row // groups[0].n_channels], row % groups[0].n_channels
        which = f" in channel {channel_label(group, channel)}" if group.n_channels > 1 else ""
        covers.append(f"{group_label(group)} covers {ranges[row, 0]:g} to {ranges[row, 1]:g}{which}")
    raise ValueError(
        f"the groups do not overlap in time: {' and '.join(covers)}; "
        "put them on one clock, such as time since each curve's start"
    )


def resolve_grid(grid: Grid, groups: Sequence[Curves]) -> np.ndarray:
    """The grid that a GP comparison reports on. For a prior, it is the even grid on which windows are placed."""
    low, high = common_range(groups)
    if isinstance(grid, GridPrior):
        return np.linspace(low, high, max(grid.size, DEFAULT_POINTS))
    if isinstance(grid, Integral):
        require_memory(POINT_BYTES * check_count(grid, "grid", 2), "cpu", "use fewer grid points")
        return np.linspace(low, high, int(grid))
    if grid is not None:
        times = check_grid(grid)
        if times[0] > high or times[-1] < low:
            raise ValueError(
                f"the grid ({times[0]:g} to {times[-1]:g}) lies outside {low:g} to {high:g}, where both groups are "
                "observed; give it in the curves' time units"
            )
        return times
    return default_grid(groups)


def default_grid(groups: Sequence[Curves]) -> np.ndarray:
    """The times that the curves share, if they do; else even ones. Both only where every group really has data."""
    low, high = well_observed(groups)
    distinct, counts = distinct_times(groups)
    points = np.median(np.concatenate([group.sizes[group.sizes > 0] for group in groups]))
    shared = _even_times(distinct, counts.sum()) if len(distinct) <= max(FEW_TIMES, GAPPED * points) else None
    if shared is None:
        usual = counts >= VISIT_SHARE * sum(np.count_nonzero(group.sizes) for group in groups)
        usual &= counts >= FEWEST_AT_A_TIME
        if 1 < usual.sum() <= DEFAULT_POINTS and counts[usual].sum() >= AT_VISITS * counts.sum():
            shared = distinct[usual]
    if shared is not None:
        slack = np.diff(shared).min() / 4
        shared = shared[(shared >= low - slack) & (shared <= high + slack)]
    return np.linspace(low, high, DEFAULT_POINTS) if shared is None or len(shared) < 2 else shared


def well_observed(groups: Sequence[Curves]) -> tuple[float, float]:
    """The common range, less a long end that only a few curves of some group reach."""
    low, high = common_range(groups)
    first, last = low, high
    for group in groups:
        sizes, time = group.sizes[group.sizes > 0], group.observations.time
        enough = int(np.clip(REACHING * len(sizes), *REACHING_LIMITS))
        first = max(first, np.sort(time[np.cumsum(sizes) - sizes])[enough - 1])
        last = min(last, np.sort(time[np.cumsum(sizes) - 1])[-enough])
    if first >= last:
        return low, high
    slight = SLIGHT * (high - low)
    return float(first if first - low > slight else low), float(last if high - last > slight else high)


def distinct_times(groups: Sequence[Curves]) -> tuple[np.ndarray, np.ndarray]:
    """The observed times in the common range, with those that differ by rounding as one; and how often each is."""
    low, high = common_range(groups)
    rows = [group.observations for group in groups]
    times = np.concatenate([own.time[(own.time >= low) & (own.time <= high)] for own in rows])
    steps = np.concatenate([np.diff(own.time)[(np.diff(own.curve) == 0) & (np.diff(own.time) > 0)] for own in rows])
    rounding = max(SAME_TIME * steps.min() if len(steps) else 0, 1e-9 * (high - low))
    distinct, counts = np.unique(times, return_counts=True)
    new = np.flatnonzero(np.r_[True, np.diff(distinct) > rounding])
    return distinct[new], np.add.reduceat(counts, new)


def _even_times(distinct: np.ndarray, observations: int) -> np.ndarray | None:
    """The distinct times if they are evenly spaced and shared by the curves, gaps or not."""
    if len(distinct) < 2 or observations < FEWEST_AT_A_TIME * len(distinct):
        return None
    even = np.linspace(distinct[0], distinct[-1], len(distinct))
    error = np.abs(distinct - even).max() / (even[1] - even[0])
    return distinct if error < SAME_TIME else even if error < NEARLY_EVEN else None
