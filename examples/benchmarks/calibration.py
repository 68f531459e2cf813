"""Coverage and width of both bootstraps, and level and power of the test, on simulated curves.

python examples/benchmarks/calibration.py [--runs 200] [--jobs -1]
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from processes import BASE, CHANGES, best_interval
from tables import heading, mean_and_error, row

import gpkl

GRID, LENGTH, POINTS = np.linspace(0, 1, 80), 0.15, (8, 14)
SETTINGS: dict[str, dict[str, Any]] = {
    "Gaussian, 60 curves": {"subjects": 60},
    "Heavy tails, 60 curves": {"subjects": 60, "heavy": True},
    "Gaussian, 30 subjects of 3 curves": {"subjects": 30, "repeats": 3},
    "Heavy tails, 30 subjects of 3 curves": {"subjects": 30, "repeats": 3, "heavy": True},
}
Draw = Callable[[np.random.Generator], tuple[gpkl.Curves, gpkl.Curves]]


def with_change(seed: list[int], setting: dict[str, Any]) -> list[float]:
    """Whether each bootstrap covers and how wide it is, whether the test rejects, and whether heavy tails are named."""
    warnings.simplefilter("ignore", gpkl.FragileResultWarning)
    rng, process = np.random.default_rng(seed), list(CHANGES.values())[seed[-1] % len(CHANGES)]
    x, y = (p.draw(rng, points=POINTS, label=label, **setting) for p, label in ((process, "x"), (BASE, "y")))
    comparison = gpkl.compare(x, y, grid=GRID, rng=rng)
    center = np.mean(best_interval(process.law(GRID), BASE.law(GRID), LENGTH))
    selections = [comparison.select(LENGTH, bootstrap=b, n_resamples=200) for b in ("parametric", "nonparametric")]
    figures = []
    for low, high in (selection.center_ci for selection in selections):
        figures += [low - 1e-9 <= center <= high + 1e-9, high - low]
    warned = any("far from Gaussian" in message for message in selections[0].warnings)
    return [*figures, comparison.test(LENGTH, n_resamples=99).pvalue <= 0.05, warned]


def false_alarm(seed: list[int], draw: Draw, options: dict[str, Any]) -> bool:
    warnings.simplefilter("ignore", gpkl.FragileResultWarning)
    rng = np.random.default_rng(seed)
    return gpkl.compare(*draw(rng), grid=40, rng=rng, **options).test(LENGTH, n_resamples=99).pvalue <= 0.05


def unequal_times(rng: np.random.Generator, **setting: Any) -> tuple[gpkl.Curves, gpkl.Curves]:
    return BASE.draw(rng, points=POINTS, label="x", **setting), BASE.draw(rng, points=POINTS, skew=1.6, **setting)


def unequal_density(rng: np.random.Generator) -> tuple[gpkl.Curves, gpkl.Curves]:
    return BASE.draw(rng, 30, (2, 6), skew=1.6, label="x"), BASE.draw(rng, 90, (14, 22))


def paired(rng: np.random.Generator) -> tuple[gpkl.Curves, gpkl.Curves]:
    both = BASE.draw(rng, 40, POINTS, repeats=2)
    return both[::2], both[1::2]


def jittered(rng: np.random.Generator) -> tuple[gpkl.Curves, gpkl.Curves]:
    x, y = (gpkl.datasets.simulate_beats(30, jitter=jitter, rng=rng).x for jitter in (0.01, 0.02))
    return x, y


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200, help="studies in each row; a quarter as many with alignment")
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    def repeat(study: Callable[..., Any], number: int, runs: int, *arguments: Any) -> np.ndarray:
        tasks = (delayed(study)([options.seed, number, run], *arguments) for run in range(runs))
        return np.array(Parallel(options.jobs)(tasks), dtype=float)

    def percent(hits: np.ndarray) -> str:
        return mean_and_error(100 * hits, digits=1)

    columns = "Parametric: coverage, %", "median width", "Nonparametric: coverage, %", "median width"
    heading("Groups that differ", "Each group", *columns, "Power, %", "Tails warned of, %")
    for number, (name, setting) in enumerate(SETTINGS.items()):
        figures = repeat(with_change, number, options.runs, setting).T
        intervals = [text for i in (0, 2) for text in (percent(figures[i]), f"{np.median(figures[i + 1]):.3f}")]
        row(name, *intervals, percent(figures[4]), f"{100 * figures[5].mean():.0f}")

    heading("Groups that do not differ", "Design", "Runs", "False alarms at 5%, %")
    designs = [(name, partial(unequal_times, **setting), {}) for name, setting in SETTINGS.items()]
    designs += [
        ("30 curves of 2 to 6 points against 90 of 14 to 22", unequal_density, {}),
        ("40 subjects, each in both groups", paired, {}),
        ('30 beats, unequal jitter, `align="shift"`', jittered, {"align": "shift"}),
    ]
    for number, (name, draw, own) in enumerate(designs, len(SETTINGS)):
        runs = max(2, options.runs // 4) if own else options.runs
        row(name, runs, percent(repeat(false_alarm, number, runs, draw, own)))


if __name__ == "__main__":
    main()
