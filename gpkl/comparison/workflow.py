"""From groups of curves to a fitted comparison: screen, align, adjust and fit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, get_args

import numpy as np
import torch

from gpkl.alignment.aligning import Alignment, align_group
from gpkl.comparison.preparing.adjustment import check_levels_kept, estimate_effects, timing_confounded
from gpkl.comparison.preparing.inputs import BEYOND, check_groups, cut_short, empty_curves, nearby, stragglers
from gpkl.comparison.result import Comparison, GroupComparison
from gpkl.core.arrays import frozen
from gpkl.core.cautions import caution
from gpkl.core.checks import check_flag, check_seed
from gpkl.core.covariates import check_terms, terms
from gpkl.core.curves import Curves
from gpkl.core.design import Design
from gpkl.core.grids import POINT_BYTES, Grid, GridPrior, common_range
from gpkl.core.randomness import Seed, Stream, generators
from gpkl.core.system.devices import require_memory, resolve_device
from gpkl.estimators.base import Estimator, Fit, Part
from gpkl.estimators.gp.estimator import GP
from gpkl.estimators.screen.outliers import Outliers, screen, without

NUGGET = 0.01  # an instrument with noise of a tenth of the curves' spread


def compare(
    x: Curves,
    y: Curves,
    *,
    grid: Grid = None,
    estimator: Estimator | None = None,
    symmetric: bool = True,
    nugget: float | None = None,
    part: Part = "total",
    adjust: Iterable[str] = (),
    align: str | None = None,
    device: torch.device | str | None = None,
    rng: Seed = None,
) -> Comparison:
    """Fit a Gaussian law to each of two groups of curves, ready to find where they differ.

    Args:
        x, y: The groups, with the same channels and on the same clock.
        grid: A number of even points over the range that both cover, an array of times, or a `GridPrior`. By
            default the curves' shared times or visits, else 100 even points, where both groups really have data.
        estimator: `GP()` by default, or `Empirical()` for complete curves on shared times.
        symmetric: Average KL(x ‖ y) and KL(y ‖ x), so that the order of the groups does not matter.
            False gives the paper's KL(x ‖ y).
        nugget: White noise added to both laws, as a share of the mean within-group variance of each channel.
            Differences much smaller than it are ignored. The default is 0.01; on the default grid it grows where
            the grid has more points than a curve, so that noise counts once for each observation.
        part: "mean" or "covariance" searches and tests that part of the difference alone.
        adjust: Names of the curves' covariates. The groups are then compared at equal covariates.
        align: "shift" or "warp" aligns the curves within each group first.
        device: Where to fit, search and resample; the CPU by default.
        rng: A seed or a generator. The fit itself draws nothing.

    >>> import numpy as np, gpkl
    >>> times, noise = np.arange(20), np.random.default_rng(0).normal(size=(2, 30, 20))
    >>> x, y = gpkl.Curves(times, noise[0] + 3 * (times >= 15)), gpkl.Curves(times, noise[1])
    >>> (region,) = gpkl.compare(x, y, estimator=gpkl.Empirical(), rng=0).regions()
    >>> region.start, region.stop, region.kind, region.sign
    (15.0, 19.0, 'mean', 1)
    """
    groups = [
        _named(group, name) if getattr(group, "name", "") is None else group for group, name in ((x, "x"), (y, "y"))
    ]
    return Comparison(**_fitted(groups, grid, estimator, symmetric, nugget, part, adjust, align, device, rng))


def compare_groups(
    groups: Mapping[str, Curves],
    *,
    grid: Grid = None,
    estimator: Estimator | None = None,
    symmetric: bool = True,
    nugget: float | None = None,
    part: Part = "total",
    adjust: Iterable[str] = (),
    align: str | None = None,
    device: torch.device | str | None = None,
    rng: Seed = None,
) -> GroupComparison:
    """Fit two or more groups together, by name, as `read_curves` gives them. The options are those of `compare`.

    Their divergence is the average symmetric KL of their pairs. A subject may appear in several groups.

    >>> import numpy as np, gpkl
    >>> times, noise = np.arange(20), np.random.default_rng(0).normal(size=(3, 30, 20))
    >>> noise[2, :, 15:] += 3
    >>> groups = {name: gpkl.Curves(times, values) for name, values in zip("abc", noise)}
    >>> pairs = gpkl.compare_groups(groups, estimator=gpkl.Empirical(), rng=0).pairs()
    >>> [pair for pair, regions in pairs.items() if len(regions)]
    [('a', 'c'), ('b', 'c')]
    """
    if not isinstance(groups, Mapping):
        raise TypeError(
            f'groups must map names to Curves, such as {{"low": x, "high": y}}, not {type(groups).__name__}'
        )
    if len(set(map(str, groups))) < max(2, len(groups)):
        raise ValueError(f"compare_groups needs two or more groups with different names, not {list(groups)}")
    if len(groups) > 2 and not check_flag(symmetric, "symmetric"):
        raise ValueError("three or more groups have no direction, so symmetric must be True; use compare for one pair")
    named = [_named(group, str(name)) for name, group in groups.items()]
    return GroupComparison(**_fitted(named, grid, estimator, symmetric, nugget, part, adjust, align, device, rng))


def default_nugget(fit: Fit, grid: np.ndarray) -> float:
    """0.01 + (grid points / points a curve - 1) noise variance / variance, and at least 0.01.

    The KL counts white noise once for each grid point. With six visits on a hundred points, a slight difference in
    noise would then outweigh a plain shift of the mean.
    """
    sizes = []
    for group in fit.groups:
        rows = group.curves.observations
        slack = np.diff(grid).min(initial=np.ptp(grid)) / 4
        inside = np.bincount(rows.curve[(rows.time >= grid[0] - slack) & (rows.time <= grid[-1] + slack)])
        sizes.append(inside[inside > 0])
    points = np.concatenate(sizes)
    extra = max(0.0, len(grid) / float(np.median(points)) - 1) if len(points) else 0.0
    noise = torch.stack([group.law.white_noise(grid).mean(0) for group in fit.groups]).mean(0)
    return NUGGET + extra * float((noise / fit.variance(grid)).nan_to_num().mean())


def _named(group: Curves, name: str) -> Curves:
    return group.replace(group.observations, name=name) if isinstance(group, Curves) else group


def _fitted(
    groups: list[Curves],
    grid: Grid,
    estimator: Estimator | None,
    symmetric: bool,
    nugget: float | None,
    part: Part,
    adjust: Iterable[str],
    align: str | None,
    device: torch.device | str | None,
    rng: Seed,
) -> dict[str, Any]:
    """The fields of a `Study`."""
    estimator, device, seed = GP() if estimator is None else estimator, resolve_device(device), check_seed(rng)
    symmetric = check_flag(symmetric, "symmetric")
    covariates = tuple(
        dict.fromkeys(map(str, [adjust] if isinstance(adjust, str) else () if adjust is None else adjust))
    )
    _check_options(estimator, grid, nugget, part, align)
    check_groups(groups)
    given = list(groups)
    if covariates:
        check_terms(groups, terms(groups, covariates))  # before any long work
    times = estimator.grid(grid, groups)
    require_memory(POINT_BYTES * len(times) * groups[0].n_channels, device, "use fewer grid points")
    low, high = common_range(groups)
    drawn = grid.draw(low, high, generators(seed, Stream.GRIDS, range(1))[0]) if isinstance(grid, GridPrior) else None

    warnings = empty_curves(groups) + (cut_short(groups, low, high) if grid is None else [])
    if estimator.interpolates:
        for g, group in enumerate(groups):
            groups[g], far = nearby(group, min(low, times[0]), max(high, times[-1]))
            warnings += far
    groups, alignments, outliers = _cleaned(groups, estimator, align, device)
    warnings += outliers.warnings(groups, set_aside=estimator.wild_values == "set aside")
    warnings += [message for alignment in alignments for message in alignment.warnings]

    design, adjustment = Design.of(groups), None
    check_levels_kept(given, groups, covariates)
    warnings += [] if covariates else stragglers(design)
    fit = estimator.fit_groups(groups, design, device)
    if covariates:
        columns = terms(groups, covariates)
        warnings += check_terms(groups, columns)
        adjusting = Design.of(groups, columns.matrix)
        warnings += timing_confounded(adjusting, [alignment.warp for alignment in alignments], times)
        adjustment = estimate_effects(fit, adjusting, covariates)
        groups = adjustment.removed(groups, columns)
        fit = estimator.fit_groups(groups, Design.of(groups), device)
    if alignments:
        fit = fit.aligned([alignment.warp for alignment in alignments])

    warnings += fit.warnings
    if max(low - times[0], times[-1] - high) > BEYOND * (high - low):
        warnings.append(
            f"the grid ({times[0]:g} to {times[-1]:g}) reaches well beyond {low:g} to {high:g}, where the groups are "
            "observed; out there the comparison rests on the model alone"
        )
    for message in warnings:
        caution(message)
    if nugget is None:
        nugget = default_nugget(fit, times) if grid is None else NUGGET
    return {
        "fit": fit,
        "grid": frozen(times),
        "drawn_grids": None if drawn is None else frozen(drawn),
        "symmetric": symmetric,
        "nugget": float(nugget),
        "part": part,
        "alignments": tuple(alignments) or None,
        "adjustment": adjustment,
        "wild": outliers,
        "seed": seed,
        "warnings": tuple(warnings),
    }


def _check_options(estimator: Estimator, grid: Grid, nugget: float | None, part: Part, align: str | None) -> None:
    if not isinstance(estimator, Estimator):
        raise TypeError(f"estimator must be gpkl.GP() or gpkl.Empirical(), not {estimator!r}")
    if nugget is not None and (not isinstance(nugget, Real) or not 0 <= nugget < math.inf):
        raise ValueError(f"nugget must be a finite number of at least 0, not {nugget!r}")
    if not isinstance(part, str) or part not in get_args(Part):
        raise ValueError(f'part must be "total", "mean" or "covariance", not {part!r}')
    if not estimator.interpolates and (align is not None or isinstance(grid, GridPrior)):
        raise ValueError("alignment and grid priors need the law between the observed times; use GP, not Empirical")


def _cleaned(
    groups: list[Curves], estimator: Estimator, align: str | None, device: torch.device
) -> tuple[list[Curves], Sequence[Alignment], Outliers]:
    """The groups without their wild values, and aligned. Alignment needs the gross ones gone, and shows up the rest."""
    robust, outliers = estimator.wild_values == "set aside", Outliers.joined()
    if estimator.wild_values != "keep":
        outliers, masks = screen(groups, gross=align is not None)
        groups = without(groups, masks) if robust else groups
    if align is None:
        return groups, [], outliers
    alignments = [align_group(group, align, estimator, device) for group in groups]
    moved = [alignment.curves for alignment in alignments]
    if robust:
        more, masks = screen(moved, own_clock=groups)
        groups, moved, outliers = without(groups, masks), without(moved, masks), Outliers.joined([outliers, more])
        alignments = [replace(a, original=b, curves=c) for a, b, c in zip(alignments, groups, moved, strict=True)]
    return moved, alignments, outliers
