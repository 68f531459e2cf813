"""Simulated processes on [0, 1] with known laws, for the benchmarks."""

from dataclasses import dataclass

import numpy as np

import gpkl

NOISE = 0.25
TAIL_FREEDOM = 5


@dataclass(frozen=True)
class Process:
    """A Matern 3/2 process about a fixed mean, with changes of the given sizes around the time `at`."""

    mean: float = 0.0
    spread: float = 0.0
    rough: float = 0.0
    factor: float = 0.0
    at: float = 0.5

    def moments(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the covariance without noise."""
        near = 1 / np.cosh((times - self.at) / 0.04)
        lags = 3**0.5 * np.abs(np.subtract.outer(times, times))
        slow, fast = ((1 + lags / scale) * np.exp(-lags / scale) for scale in (0.25, 0.04))
        fine, amplitude = self.rough * near, 1 + self.spread * near
        coarse = np.sqrt(1 - fine**2)
        covariance = np.outer(amplitude, amplitude) * (np.outer(coarse, coarse) * slow + np.outer(fine, fine) * fast)
        return np.cos(5 * times) + self.mean * near, covariance + self.factor**2 * np.outer(near, near)

    def law(self, grid: np.ndarray) -> gpkl.GridGaussian:
        return gpkl.GridGaussian(grid, *self.moments(grid)).with_noise(NOISE**2)

    def draw(
        self,
        rng: np.random.Generator,
        subjects: int,
        points: tuple[int, int],
        *,
        repeats: int = 1,
        heavy: bool = False,
        skew: float = 1.0,
        label: str = "",
    ) -> gpkl.Curves:
        """Curves at random times, which a `skew` above 1 crowds towards 0.

        The `repeats` curves of a subject share half their variance. `heavy` gives subjects Student's t tails.
        Neither changes the mean or covariance of a curve.
        """
        times, values = [], []
        for _ in range(subjects):
            sizes = rng.integers(points[0], points[1] + 1, repeats)
            own, curve = rng.random(sizes.sum()) ** skew, np.arange(repeats).repeat(sizes)
            mean, covariance = self.moments(own)
            covariance = covariance * np.where(curve[:, None] == curve, 1, 0.5) + NOISE**2 * np.eye(len(own))
            size = ((TAIL_FREEDOM - 2) / rng.chisquare(TAIL_FREEDOM)) ** 0.5 if heavy else 1
            drawn = mean + size * np.linalg.cholesky(covariance) @ rng.standard_normal(len(own))
            times += np.split(own, sizes.cumsum()[:-1])
            values += np.split(drawn, sizes.cumsum()[:-1])
        return gpkl.Curves(times, values, subjects=[f"{label}{i // repeats}" for i in range(len(times))])


BASE = Process()
CHANGES = {
    "mean": Process(mean=1.1, at=0.35),
    "variance": Process(spread=1.2, at=0.65),
    "roughness": Process(rough=0.8, at=0.45),
    "extra factor": Process(factor=1.3, at=0.55),
}


def best_interval(x: gpkl.GridGaussian, y: gpkl.GridGaussian, length: float) -> tuple[float, float]:
    """As `compare` would choose it from these laws, with its default nugget."""
    nugget = 0.01 * (x.variance.mean() + y.variance.mean()) / 2
    best = gpkl.local_kl(x.with_noise(nugget), y.with_noise(nugget), length=length, symmetric=True).best()
    return best.start, best.stop
