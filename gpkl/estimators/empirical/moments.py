"""Sample moments of curves on shared times, as a law."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from gpkl.core.grids import SAME_TIME
from gpkl.core.laws.bands import Reading, take_items
from gpkl.core.laws.gaussian import GridGaussian
from gpkl.core.system.devices import require_memory
from gpkl.estimators.base import Law


@dataclass(frozen=True)
class SampleLaw(Law):
    """The moments of weighted curves on shared times, with the covariance shrunk to its diagonal."""

    times: np.ndarray  # (p,)
    values: Tensor  # (..., n, p, d)
    weights: Tensor  # (..., n)
    shrinkage: float
    offset: Tensor | None = None  # (..., p, d), added to the mean

    def __call__(self, times: np.ndarray) -> GridGaussian:
        chosen = torch.as_tensor(positions(self.times, times), device=self.values.device)
        values = self.values[..., chosen, :].flatten(-2)
        shares = (self.weights / self.weights.sum(-1, keepdim=True))[..., None, :]
        # About one of the curves, so that a constant stretch gets a variance of exactly zero.
        offsets = values - values[..., :1, :]
        shift = shares @ offsets
        columns = (offsets - shift).mT * shares.sqrt()
        mean, diagonal = (values[..., :1, :] + shift)[..., 0, :], self.shrinkage * columns.square().sum(-1)
        if self.offset is not None:
            mean = mean + self.offset[..., chosen, :].flatten(-2)
        return RootGaussian(values.new_tensor(times), mean, (1 - self.shrinkage) ** 0.5 * columns, diagonal)


@dataclass(frozen=True)
class PartedLaw(Law):
    """For a test: one law whose mean counts, and one whose covariance does. Their KLs add."""

    for_mean: SampleLaw | None
    for_covariance: SampleLaw | None

    def __call__(self, times: np.ndarray) -> GridGaussian:
        raise NotImplementedError("the parts are not one law")

    def independent(self, times: np.ndarray, nugget: np.ndarray) -> list[GridGaussian]:
        laws = [] if self.for_mean is None else [self.for_mean(times)]
        if self.for_covariance is not None:
            laws.append(self.for_covariance(times))
            laws[-1].mean = torch.zeros_like(laws[-1].mean)
        return [law.with_noise(nugget) for law in laws]


def positions(known: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Where each of `times` stands among the `known` ones."""
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, times)
    allowance = SAME_TIME * np.diff(known).min() if len(known) > 1 else 0.0
    for time in times[np.abs(known[nearest] - times) > allowance][:1]:
        raise ValueError(f"Empirical knows only the times the curves share, and {time:g} is not one; use GP")
    return nearest


class RootGaussian(GridGaussian):
    """A law with covariance C C' + diag(diagonal), for C (..., p * d, n). The whole matrix is formed only on demand."""

    def __init__(self, grid: Tensor, mean: Tensor, columns: Tensor, diagonal: Tensor) -> None:
        self.grid, self.mean, self.columns, self.diagonal = grid, mean, columns, diagonal

    @property
    def covariance(self) -> Tensor:
        require_memory(24 * self.mean.numel() * self.mean.shape[-1], self.mean.device, "use fewer grid points")
        return self.columns @ self.columns.mT + torch.diag_embed(self.diagonal)

    @property
    def variance(self) -> Tensor:
        return self.columns.square().sum(-1) + self.diagonal

    def with_noise(self, variance: object) -> Self:
        return type(self)(self.grid, self.mean, self.columns, self.diagonal + self._noise(variance))

    def channel(self, index: int) -> Self:
        own = self._channel(index)
        return type(self)(self.grid, self.mean[..., own], self.columns[..., own, :], self.diagonal[..., own])

    def _batched(self) -> list[tuple[Tensor, int]]:
        return [(self.mean, 1), (self.columns, 2), (self.diagonal, 1)]

    def section(self, shape: torch.Size, items: slice, times: slice) -> Tensor:
        run = slice(times.start * self.n_channels, times.stop * self.n_channels)
        columns = take_items(self.columns[..., run, :], 2, shape, items)
        return columns @ columns.mT + torch.diag_embed(take_items(self.diagonal[..., run], 1, shape, items))

    def reading(self, shape: torch.Size) -> Reading:
        return Reading(copied=True)

    def rows(self, times: Tensor) -> Tensor:
        own = (times[:, None] * self.n_channels + torch.arange(self.n_channels, device=times.device)).view(-1, 1)
        rows = (self.columns[own[:, 0]] @ self.columns.T).scatter_add(1, own, self.diagonal[own])
        return rows.unflatten(0, (len(times), -1))

    def blocks(self) -> Tensor:
        columns = self.columns.unflatten(-2, (len(self.grid), -1))
        return columns @ columns.mT + torch.diag_embed(self.diagonal.unflatten(-1, (len(self.grid), -1)))
