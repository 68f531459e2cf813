"""The difference of two groups, and the effects of covariates. Standard errors count units, not curves."""

from collections.abc import Sequence

import numpy as np

from gpkl.core.arrays import frozen
from gpkl.core.checks import group_label
from gpkl.core.system.devices import require_memory
from gpkl.estimators.regression import Regression
from gpkl.inference.bootstrap import Resampler
from gpkl.inference.differences.band import Band, Difference
from gpkl.inference.differences.multiplier import margins, skewness
from gpkl.inference.differences.spreads import variance
from gpkl.inference.linear import ChannelModel

BYTES_AN_INFLUENCE = 48  # about six tables of curves by times are held at once
LEAST_RATIO = 1e-4  # a spread below this share of the largest counts as none

Limits = tuple[np.ndarray, np.ndarray]  # an estimate (times,) and its band's margins (2, times)


def difference(resampler: Resampler, pair: tuple[int, int], level: float) -> Difference:
    """The means' difference is a contrast of the linear model; the spreads' ratio is exp((log v_x - log v_y) / 2)."""
    design, times = resampler.design, resampler.scan.grid
    require_memory(BYTES_AN_INFLUENCE * len(design.group) * len(times), "cpu", "use fewer grid points")
    for group in np.array(pair)[design.sizes[list(pair)] < 2]:
        raise ValueError(
            f"{group_label(resampler.fit.groups[group].curves)} has one subject, and a band needs two or more; "
            "to compare this subject's own curves, name no subjects"
        )
    contrast = np.zeros(design.matrix.shape[1])
    contrast[list(pair)] = 1, -1
    means, spreads = [], []
    for view in np.eye(resampler.fit.groups[0].curves.n_channels):
        model = ChannelModel(resampler, view)
        means.append(_contrast(model, model.smooth, contrast, times, level))
        spreads.append(_spread_ratio(model, pair, contrast, times, level))
    x, y = (str(resampler.fit.groups[g].curves.name) for g in pair)
    mean, spread = (
        _band(resampler, means, f"{x} - {y}", level),
        _band(resampler, spreads, f"{x} / {y}", level, log=True),
    )
    return Difference(groups=(x, y), mean=mean, spread=spread)


def effects(resampler: Resampler, removed: np.ndarray, meanings: Sequence[str], level: float) -> list[Band]:
    """`removed` (k, times, channels) was taken out before the fit. What the final fit still finds is added to it."""
    design, times = resampler.design, resampler.scan.grid
    require_memory(BYTES_AN_INFLUENCE * len(design.group) * len(times), "cpu", "use fewer grid points")
    found: list[list[Limits]] = [[] for _ in meanings]
    for channel, view in enumerate(np.eye(removed.shape[-1])):
        model = ChannelModel(resampler, view)
        regression = resampler.fit.regression(design, view)
        for j, contrast in enumerate(np.eye(design.matrix.shape[1])[len(design.units) :]):
            left, half = _contrast(model, regression, contrast, times, level)
            found[j].append((removed[j, :, channel] + left, half))
    return [_band(resampler, limits, meaning, level) for limits, meaning in zip(found, meanings, strict=True)]


def _contrast(
    model: ChannelModel, regression: Regression, contrast: np.ndarray, times: np.ndarray, level: float
) -> Limits:
    estimate, design = regression.estimate(contrast[None], times), model.design
    influence = estimate.influence[:, 0]
    if contrast[: len(design.units)].any():  # a group's average timing is estimated too
        influence = influence + model.design.weights(contrast)[:, None] * model.timing(times)
    by_unit = design.summed(influence * model.restoring(design.matrix, regression.freedom)[:, None])
    # A covariate's effect is per unit of it, and so is the effect's rounding error.
    rounding = model.resolution / np.abs(design.matrix @ contrast).max()
    doubt = estimate.doubt[0] + rounding**2
    return estimate.value[0], margins(by_unit, doubt, level, _freedom(model, contrast), skewness(by_unit))


def _spread_ratio(
    model: ChannelModel, pair: tuple[int, int], contrast: np.ndarray, times: np.ndarray, level: float
) -> Limits:
    """Its log. Few curves often understate how much squares vary, so both groups get the longer tails of the two."""
    design, found = model.design, [variance(model, group, times) for group in pair]
    tails = max(1.0, *(np.median(np.square(own).sum(axis=0) / normal) for _, own, normal in found))
    x, y = (own for own, _, _ in found)
    floor = max(model.resolution**2, LEAST_RATIO**2 * max(x.max(), y.max()), 1e-300)
    influence = np.zeros((len(design.group), len(times)))
    for group, (own_variance, own, normal) in zip(pair, found, strict=True):
        widening = np.sqrt(np.maximum(tails * normal / np.maximum(np.square(own).sum(axis=0), 1e-100), 1))
        influence[design.group == group] = contrast[group] / 2 * own * widening * (own_variance > floor)
    ratio = np.log(np.maximum(x, floor) / np.maximum(y, floor)) / 2
    below, above = margins(design.summed(influence), np.zeros(len(times)), level, _freedom(model, contrast))
    # Values that are all alike, as rare events can be by chance, give no standard error. The band then reaches 1.
    return ratio, np.stack([below + ratio * (y <= floor), above - ratio * (x <= floor)])


def _freedom(model: ChannelModel, contrast: np.ndarray) -> float:
    """Satterthwaite's degrees of freedom for units that vary alike, less one for each group that they estimate."""
    shares = model.design.summed(model.design.weights(contrast) ** 2)
    return float(shares.sum() ** 2 / np.square(shares).sum()) - (1 if model.design.paired else 2)


def _band(resampler: Resampler, limits: Sequence[Limits], meaning: str, level: float, *, log: bool = False) -> Band:
    curves = resampler.fit.groups[0].curves
    estimate, (below, above) = (
        np.stack(part, axis=-1) if len(limits) > 1 else part[0] for part in zip(*limits, strict=True)
    )
    values = {"estimate": estimate, "lower": estimate - below, "upper": estimate + above}
    if log:
        values = {name: np.exp(value.clip(-700, 700)) for name, value in values.items()}
    arrays = {name: frozen(value) for name, value in values.items()}
    return Band(
        grid=resampler.scan.grid, channels=curves.channel_names, meaning=meaning, confidence_level=level, **arrays
    )
