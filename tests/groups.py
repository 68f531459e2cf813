"""Small simulated groups for the tests of models, inference and the workflow."""

import numpy as np

import gpkl


def peak(t, center, width=0.05):
    return np.exp(-(((t - center) / width) ** 2) / 2)


def smooth(t, lengthscale=0.2):
    distance = 3**0.5 * np.abs(np.subtract.outer(t, t)) / lengthscale
    return (1 + distance) * np.exp(-distance)


def law(t, *, mean=0.0, spread=0.0, rough=0.0, at=0.6, kernel=smooth, noise=0.25):
    """A mean and covariance, with the named changes made around the time `at`."""
    near = peak(t, at)
    fine, amplitude = rough * near, 1 + spread * near
    coarse = np.sqrt(1 - fine**2)
    covariance = np.outer(coarse, coarse) * kernel(t) + np.outer(fine, fine) * smooth(t, 0.03)
    return np.cos(4 * t) + mean * near, np.outer(amplitude, amplitude) * covariance + noise**2 * np.eye(len(t))


def draw(t, rng, **changes):
    return rng.multivariate_normal(*law(t, **changes), method="eigh")


def irregular(seed, n=30, points=10, *, labels=None, **changes):
    rng = np.random.default_rng(seed)
    times = [np.sort(rng.random(size)) for size in rng.integers(max(1, points - 3), points + 4, n)]
    return gpkl.Curves(times, [draw(t, rng, **changes) for t in times], **(labels or {}))


def regular(seed, n=30, points=20, *, labels=None, **changes):
    times = np.linspace(0, 1, points)
    values = np.random.default_rng(seed).multivariate_normal(*law(times, **changes), n, method="eigh")
    return gpkl.Curves(times, values, **(labels or {}))


def table(curves):
    return np.array([values for _, values in curves])


def holds(selection, time):
    return selection.interval.start <= time <= selection.interval.stop
