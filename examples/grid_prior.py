"""Let a prior over the grid choose between two equal differences in simulated curves."""

import numpy as np
from scipy import stats

import gpkl


def group(height: float, rng: np.random.Generator) -> gpkl.Curves:
    """Curves over a day, each measured 20 times, with bumps of the given height at 6 h and 18 h."""
    hours = rng.uniform(0, 24, (60, 20))
    bumps = sum(np.exp(-(((hours - hour) / 1.2) ** 2)) for hour in (6, 18))
    values = rng.normal(size=(60, 1)) + height * bumps + rng.normal(0, 0.5, hours.shape)
    return gpkl.Curves(list(hours), list(values), time_unit="h")


def main() -> None:
    rng = np.random.default_rng(0)
    x, y = group(1.0, rng), group(0.0, rng)
    priors = {
        "in the morning": stats.norm(7, 4),
        "in the evening": stats.norm(17, 4),
        "at any time": stats.uniform(0, 24),
    }
    for name, prior in priors.items():
        comparison = gpkl.compare(x, y, grid=gpkl.GridPrior(prior, size=40, draws=100), rng=0)
        selection = comparison.select(width=3, n_resamples=200)
        early, late = np.interp([6, 18], selection.grid, selection.probability)
        print(
            f"Measured {name}: {selection.interval.start:4.1f} to {selection.interval.stop:4.1f} h; "
            f"6 h is selected in {early:.0%} of the resamples, and 18 h in {late:.0%}"
        )


if __name__ == "__main__":
    main()
