"""Simulated inputs for the benchmarks of the search and of devices, and a clock that waits for a GPU."""

import time
from collections.abc import Callable

import numpy as np
import torch
from processes import BASE, CHANGES

import gpkl

Laws = tuple[gpkl.GridGaussian, gpkl.GridGaussian]


def dense_laws(p: int, batch: int, device: torch.device) -> Laws:
    """Two noisy Matern processes that differ in mean and in variance."""
    grid = torch.linspace(0, 1, p, dtype=torch.float64, device=device)
    distance = (grid[:, None] - grid).abs() / 0.1
    covariance = (1 + distance) * (-distance).exp() + 0.05 * torch.eye(p, dtype=torch.float64, device=device)
    scale = torch.linspace(1, 1.1, batch, dtype=torch.float64, device=device)[:, None] * (1.2 + grid)
    x = gpkl.GridGaussian(grid, (6 * grid).sin(), scale[:, :, None] * covariance * scale[:, None, :])
    return x, gpkl.GridGaussian(grid, 0 * grid, covariance.expand(batch, p, p))


def simulated_groups() -> list[gpkl.Curves]:
    """Two groups of 100 curves, with 20 to 30 points each, that differ in variance."""
    rng = np.random.default_rng(0)
    return [process.draw(rng, 100, (20, 30)) for process in (CHANGES["variance"], BASE)]


def seconds(work: Callable[[], object], runs: int = 50, patience: float = 0.7) -> float:
    """The best of `runs` runs, or of as many as start within `patience` seconds. The first may load code, so of two."""
    time.sleep(0.1)  # SciPy's and torch's idle threads spin for a while, and would slow each other
    times: list[float] = []
    while len(times) < runs and (len(times) < 2 or sum(times) < patience):
        times.append(_once(work))
    return min(times)


def time_ratio(work: Callable[[], object], peer: Callable[[], object], rounds: int = 60) -> float:
    """The median ratio of two short tasks' times. They take turns, so that a busy moment slows both."""
    times = np.array([[min(_once(task) for _ in range(3)) for task in (work, peer)] for _ in range(rounds)])
    return float(np.median(times[:, 0] / times[:, 1]))


def ms(duration: float) -> str:
    return f"{1000 * duration:,.{2 if duration < 0.01 else 1 if duration < 0.1 else 0}f}"


def _once(work: Callable[[], object]) -> float:
    _wait()
    start = time.perf_counter()
    work()
    _wait()
    return time.perf_counter() - start


def _wait() -> None:
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
