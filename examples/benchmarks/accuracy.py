"""How near the selected interval is to the true one, beside interpolation and a pooled exact GP, on simulated curves.

python examples/benchmarks/accuracy.py [--runs 10] [--jobs -1]
"""

import argparse
import warnings

import numpy as np
from baselines import interpolated_law, pooled_gp_law
from joblib import Parallel, delayed
from processes import BASE, CHANGES, Process, best_interval
from tables import heading, mean_and_error, row

import gpkl
from gpkl.datasets import jaccard_distance

GRID, LENGTHS, CURVES = np.linspace(0, 1, 100), (0.1, 0.2), 100
EXACT_POINTS = 12  # the pooled GP's cost is cubic, so it runs on the sparser designs only


def study(seed: list[int], process: Process, points: tuple[int, int]) -> list[float]:
    """The Jaccard distance of each method, averaged over the lengths."""
    warnings.simplefilter("ignore", gpkl.FragileResultWarning)
    rng = np.random.default_rng(seed)
    groups = process.draw(rng, CURVES, points), BASE.draw(rng, CURVES, points, skew=1.5)
    comparison = gpkl.compare(*groups, grid=GRID)
    ours = (comparison.select(length, n_resamples=0).interval for length in LENGTHS)
    found = [[(interval.start, interval.stop) for interval in ours]]
    for method in (interpolated_law, pooled_gp_law)[: 1 + (points[1] <= EXACT_POINTS)]:
        laws = [method(group, GRID) for group in groups]
        found.append([best_interval(*laws, length) for length in LENGTHS])
    truth = [best_interval(process.law(GRID), BASE.law(GRID), length) for length in LENGTHS]
    return [np.mean([jaccard_distance(a, b) for a, b in zip(own, truth, strict=True)]) for own in found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=10, help="studies in each row")
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    heading("Jaccard distance to the true interval", "Change", "Points", "gpkl", "Interpolation", "Pooled exact GP")
    for points in ((2, 4), (5, 12), (20, 30)):
        every = []
        for number, (name, process) in enumerate(CHANGES.items()):
            seeds = ([options.seed, points[0], number, run] for run in range(options.runs))
            distances = Parallel(options.jobs)(delayed(study)(seed, process, points) for seed in seeds)
            report(name, points, distances)
            every += distances
        report("**all four**", points, every)


def report(name: str, points: tuple[int, int], distances: list[list[float]]) -> None:
    cells = [*map(mean_and_error, np.transpose(distances)), "not run"]
    row(name, f"{points[0]} to {points[1]}", *cells[:3])


if __name__ == "__main__":
    main()
