"""Designs and data in which a careless contrast gives a confident wrong answer."""

import numpy as np
import pytest
from scipy import stats

import gpkl

pytestmark = pytest.mark.filterwarnings("ignore::gpkl.FragileResultWarning")
TIMES = np.arange(20.0)
EMPIRICAL, GP = gpkl.Empirical(shrinkage=0.2), gpkl.GP(knots=8)


def smooth(rng, n, times=TIMES, noise=0.2):
    waves = np.array([np.cos(np.pi * k * times / times.max()) / (1 + k) for k in range(5)])
    return rng.normal(size=(n, 5)) @ waves + rng.normal(0, noise, (n, len(times)))


@pytest.mark.parametrize("estimator", [EMPIRICAL, GP], ids=str)
def test_subjects_levels_cancel_though_they_give_unequal_numbers_of_curves(estimator):
    rng = np.random.default_rng(0)
    levels = rng.normal(size=(24, 1))
    counts = np.where(levels[:, 0] < 0, 6, 2)
    groups = []
    for own, shift in ((counts, 0.3), (8 - counts, 0)):
        subjects = np.arange(24).repeat(own)
        values = levels[subjects] + shift + rng.normal(0, 0.2, (len(subjects), 20))
        values[0, 0] = np.nan if estimator is GP else values[0, 0]
        groups.append(gpkl.Curves(TIMES, values, subjects=subjects))
    comparison = gpkl.compare(*groups, estimator=estimator, part="mean", rng=0)
    assert comparison.difference().mean.estimate.mean() == pytest.approx(0.3, abs=0.05)
    assert [region.sign for region in comparison.regions(n_resamples=99)] == [1]
    assert any("unequal shares" in text for text in comparison.select(n_resamples=0).warnings)


def test_one_subject_in_both_of_two_small_groups_leaves_the_pvalues_even():
    pvalues = []
    for rng in map(np.random.default_rng, range(40)):
        x = gpkl.Curves(TIMES, smooth(rng, 4), subjects=range(4))
        y = gpkl.Curves(TIMES, smooth(rng, 30), subjects=range(3, 33))
        pvalues.append(gpkl.compare(x, y, estimator=EMPIRICAL, rng=rng).regions(n_resamples=39).pvalue)
    assert stats.kstest(pvalues, "uniform", alternative="greater").pvalue > 0.01


@pytest.mark.parametrize("flat", [1, 6])
def test_no_region_where_all_curves_are_zero(flat):
    pvalues = []
    for rng in map(np.random.default_rng, range(4)):
        values = smooth(rng, 50) * (flat <= TIMES)
        values[0, 12] = np.nan
        groups = gpkl.Curves(TIMES, values[:25]), gpkl.Curves(TIMES, values[25:])
        pvalues.append(gpkl.compare(*groups, estimator=GP, rng=0).regions(n_resamples=99).pvalue)
    assert np.median(pvalues) > 0.1


def test_each_channel_has_the_sign_of_its_own_difference():
    times, signs = np.arange(60.0), []
    for rng in map(np.random.default_rng, range(6)):
        x, y = (np.stack([smooth(rng, 25, times), smooth(rng, 25, times)], axis=-1) for _ in "xy")
        x[..., 0] += 3
        x[:, 29:32, 1] += 2
        groups = gpkl.Curves(times, x), gpkl.Curves(times, y)
        regions = gpkl.compare(*groups, estimator=EMPIRICAL, part="mean", rng=0).regions(n_resamples=39)
        signs += [region.signs[1] for region in regions if len(region.signs) > 1]
    assert set(signs) - {0} == {1}


def test_a_contrast_of_channels_gives_no_sign_by_chance():
    signs = []
    for rng in map(np.random.default_rng, range(8)):
        x, y = (smooth(rng, 20, noise=0)[..., None] + rng.normal(0, 0.15, (20, 20, 2)) for _ in "xy")
        groups = gpkl.Curves(TIMES, x + np.array([0, 0.3])), gpkl.Curves(TIMES, y)
        regions = gpkl.compare(*groups, estimator=EMPIRICAL, part="mean", rng=0).regions(n_resamples=39)
        signs.append(regions[0].signs)
    assert signs.count((0, 0)) >= 6


def test_a_short_group_that_cuts_the_grid_is_named():
    a, b, c = smooth(np.random.default_rng(0), 30).reshape(3, 10, 20)
    groups = {"a": gpkl.Curves(TIMES, a), "b": gpkl.Curves(TIMES, b), "c": gpkl.Curves(TIMES[:10], c[:, :10])}
    assert "only 0 to 9 is compared, since group 'c'" in gpkl.compare_groups(groups, estimator=GP).warnings[0]
    assert not any("no further" in text for text in gpkl.compare(groups["a"], groups["c"], estimator=GP).warnings)


@pytest.mark.parametrize("delay", [0.004, 0])
def test_a_covariate_that_moves_aligned_curves_in_time_is_warned_of(delay):
    rng, times, groups = np.random.default_rng(0), np.linspace(0, 1, 30), []
    for average in (50, 60):
        ages = rng.normal(average, 10, 20)
        peaks = 0.5 + delay * (ages - 55) + rng.normal(0, 0.01, 20)
        values = np.exp(-0.5 * ((times - peaks[:, None]) / 0.15) ** 2) + rng.normal(0, 0.03, (20, 30))
        groups.append(gpkl.Curves(times, values, covariates={"age": ages}))
    comparison = gpkl.compare(*groups, estimator=GP, adjust=["age"], align="shift", rng=0)
    assert any("alignment hides" in text for text in comparison.warnings) == (delay > 0)


def test_a_subject_with_many_curves_counts_once():
    rng, subjects = np.random.default_rng(0), np.arange(12).repeat([80] + [3] * 11)
    x = gpkl.Curves(TIMES, rng.normal(np.where(subjects[:, None] == 0, -1, 2), 0.3, (113, 20)), subjects=subjects)
    comparison = gpkl.compare(x, gpkl.Curves(TIMES, rng.normal(0, 0.3, (20, 20))), estimator=EMPIRICAL, rng=0)
    assert comparison.difference().mean.estimate.mean() == pytest.approx((11 * 2 - 1) / 12, abs=0.05)


@pytest.mark.parametrize("estimator", [EMPIRICAL, GP], ids=str)
def test_a_few_drop_outs_do_not_cost_the_power_of_pairing(estimator):
    rng = np.random.default_rng(0)
    x, y = 3 * smooth(rng, 20, noise=0) + rng.normal(0, 0.2, (2, 20, 20))
    groups = gpkl.Curves(TIMES, x[4:] + 0.3, subjects=range(4, 20)), gpkl.Curves(TIMES, y, subjects=range(20))
    comparison = gpkl.compare(*groups, estimator=estimator, rng=0)
    assert "4 of the 20 subjects are not in every group" in comparison.warnings[0]
    assert comparison.regions(n_resamples=99).pvalue <= 0.02
    assert comparison.test(0.3, n_resamples=99).pvalue <= 0.05
    assert comparison.difference().mean.estimate.mean() == pytest.approx(0.3, abs=0.05)


def test_a_level_that_the_screen_would_remove_is_named():
    site = np.where(np.isin(np.arange(50), [0, 1, 25]), "b", "a")
    values = smooth(np.random.default_rng(0), 50) + 15 * (site == "b")[:, None]
    groups = (gpkl.Curves(TIMES, values[own], covariates={"site": site[own]}) for own in (slice(25), slice(25, 50)))
    with pytest.raises(ValueError, match="every curve whose 'site' is 'b'"):
        gpkl.compare(*groups, estimator=GP, adjust=["site"])


def test_many_pairs_of_tiny_groups_are_said_to_be_too_small():
    values = smooth(np.random.default_rng(0), 12).reshape(3, 4, 20)
    groups = {name: gpkl.Curves(TIMES, own) for name, own in zip("abc", values, strict=True)}
    assert (
        "too few for 3 pairs" in gpkl.compare_groups(groups, estimator=EMPIRICAL).regions(n_resamples=99).warnings[-1]
    )


def mean_test_rejects(seed, spread, shift):
    rng = np.random.default_rng(seed)
    x, y = spread * smooth(rng, 6) + shift * np.exp(-(((TIMES - 10) / 2) ** 2)), smooth(rng, 30)
    comparison = gpkl.compare(gpkl.Curves(TIMES, x), gpkl.Curves(TIMES, y), estimator=EMPIRICAL, part="mean", rng=rng)
    return comparison.test(0.5, n_resamples=99).pvalue <= 0.05


def test_a_small_group_does_not_hide_its_own_difference_of_means():
    assert sum(mean_test_rejects(seed, 1 / 3, 1.0) for seed in range(10)) >= 7


def test_a_small_group_that_varies_far_more_is_no_difference_of_means():
    assert sum(mean_test_rejects(seed, 10, 0) for seed in range(40)) <= 5


@pytest.mark.parametrize("design", ["adjusted", "paired"])
def test_the_covariances_noise_does_not_drown_a_plain_difference_of_means(design):
    rng = np.random.default_rng(0)
    x, y = smooth(rng, 8) + 4 * (np.abs(TIMES - 10) < 2), smooth(rng, 8)
    labels = {"subjects": range(8)} if design == "paired" else {"covariates": {"age": rng.normal(size=8)}}
    groups = (gpkl.Curves(TIMES, values, **labels) for values in (x, y))
    comparison = gpkl.compare(*groups, estimator=EMPIRICAL, adjust=list(labels.get("covariates", ())), rng=0)
    assert comparison.test(0.4, n_resamples=199).pvalue <= 0.02


def test_drop_outs_count_in_the_test_when_covariates_are_adjusted_for():
    rng = np.random.default_rng(0)
    values, ages = 0.2 * smooth(rng, 40).reshape(2, 20, 20), np.tile([1.0, -1.0], 10)
    values[1, :6] += 5
    x = gpkl.Curves(TIMES, values[0, 6:], subjects=range(6, 20), covariates={"age": ages[6:]})
    y = gpkl.Curves(TIMES, values[1], subjects=range(20), covariates={"age": ages})
    comparison = gpkl.compare(x, y, estimator=EMPIRICAL, part="mean", adjust=["age"], rng=0)
    assert not any("not in every group" in text for text in comparison.warnings)
    assert comparison.test(0.3, n_resamples=199).pvalue < 0.15


@pytest.mark.parametrize("estimator", [EMPIRICAL, GP], ids=str)
def test_a_covariates_unit_changes_nothing(estimator):
    rng = np.random.default_rng(0)
    ages = rng.normal([[0], [1]], 1, (2, 15))
    values = [smooth(rng, 15) + age[:, None] for age in ages]
    found = []
    for unit in (1, 1e15, 1e-12):
        groups = (gpkl.Curves(TIMES, v, covariates={"age": age * unit}) for v, age in zip(values, ages, strict=True))
        comparison = gpkl.compare(*groups, estimator=estimator, adjust=["age"], rng=0)
        found.append([comparison.effects()["age"].upper * unit, comparison.difference().mean.upper])
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=1e-4)


def test_a_channel_that_never_varies_is_named():
    rng = np.random.default_rng(0)
    values = [np.stack([smooth(rng, 10), np.tile(TIMES, (10, 1))], -1) for _ in "xy"]
    groups = (gpkl.Curves(TIMES, own, channels=["knee", "clock"]) for own in values)
    comparison = gpkl.compare(*groups, estimator=EMPIRICAL, rng=0)
    for question in (comparison.select, comparison.test):
        with pytest.raises(ValueError, match="same values in channel 'clock'"):
            question(0.2)
