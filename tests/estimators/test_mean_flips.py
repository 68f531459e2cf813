"""The draws behind Empirical's test of means, against least squares done by hand."""

import numpy as np
import torch

from gpkl.core.design import Design
from gpkl.estimators.empirical.flips import MeanFlips


def residuals(columns, values):
    return values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]


def test_independent_curves_leave_the_residuals_of_groups_and_covariates():
    rng = np.random.default_rng(0)
    values, ages = rng.normal(size=(12, 5)), 1e9 * rng.normal(size=(12, 1))
    design = Design((np.arange(4), np.arange(4, 12)), ages - ages.mean())
    flips = MeanFlips(torch.tensor(values[..., None]), design)
    signs = torch.tensor(np.array([np.ones(12), rng.choice([-1.0, 1.0], 12)]))
    means, errors = flips.means(signs)[..., 0].numpy(), flips.errors(signs)[..., 0].numpy()
    columns = design.matrix / [1, 1, 1e9]
    np.testing.assert_allclose(means[0, 0] - means[1, 0], values[:4].mean(0) - values[4:].mean(0))
    np.testing.assert_allclose(errors[0], residuals(columns, values))
    np.testing.assert_allclose(columns.T @ errors[1], 0, atol=1e-12)


def test_pairs_leave_half_the_covariance_of_their_differences():
    rng = np.random.default_rng(0)
    values, drift = rng.normal(size=(2, 2, 9, 5))
    flips = MeanFlips(torch.tensor(values).view(18, 5, 1), Design((np.arange(9), np.arange(9))), drift[..., None] / 9)
    signs = rng.choice([-1.0, 1.0], (1, 9))
    differences = signs.T * (values[0] - values[1])
    means, errors = (found(torch.tensor(signs)).squeeze().numpy() for found in (flips.means, flips.errors))
    np.testing.assert_allclose(means[0] - means[1], differences.mean(0))
    differences += signs.T * (drift[0] - drift[1])
    np.testing.assert_allclose(np.cov(errors.T, ddof=0), np.cov(differences.T, ddof=0) / 2)
