"""Gaussian laws on a grid of times."""

import copy
from typing import TYPE_CHECKING, Self

import numpy as np
import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from gpkl.core.arrays import Numbers
from gpkl.core.laws.bands import Reading, assemble, broadcast, copy_band, factored_band, is_flat, spread, take_items
from gpkl.core.laws.validation import as_grid, as_tensor, check_shapes, check_values
from gpkl.core.system.devices import require_memory, resolve_device
from gpkl.core.system.transforms import is_transformed, to_host, uncompiled

if TYPE_CHECKING:
    import gpytorch

# The most numbers in the product from which variances are taken.
_VARIANCE_NUMBERS = 2**22


class GridGaussian:
    """A Gaussian law on a grid of p times with d channels, or a batch of such laws.

    Args:
        grid: Increasing times (p,).
        mean: (..., p * d), ordered by time and then channel.
        covariance: (..., p * d, p * d), symmetric. Its batch dimensions broadcast with the mean's.

    Tensors, NumPy arrays and lists all work. The mean and covariance are kept in float64 on their
    device, and gradients flow through them. A singular covariance is allowed here: the search
    needs it to be positive definite only within each window, and checks that.

    >>> GridGaussian([0.0, 1.0], mean=[0.0, 2.0], covariance=[[1.0, 0.5], [0.5, 1.0]]).with_noise(0.25).variance
    tensor([1.2500, 1.2500], dtype=torch.float64)
    """

    _eps = torch.finfo(torch.float64).eps  # relative rounding error of the covariance as it was given

    @uncompiled
    def __init__(self, grid: Numbers, mean: Numbers, covariance: Numbers) -> None:
        devices = [value.device for value in (mean, covariance) if isinstance(value, Tensor)]
        if len(set(devices)) > 1:
            raise ValueError(f"mean is on {devices[0]} and covariance on {devices[1]}; move one with .to()")
        grid = as_grid(grid)
        device = resolve_device(devices.pop() if devices else grid.device)
        mean = as_tensor(mean, "mean", device, allow_half=True)
        covariance = as_tensor(covariance, "covariance", device)
        check_shapes(len(grid), mean, covariance)
        require_memory(32 * covariance.numel(), device, "use fewer grid points or a smaller batch")
        self._eps = torch.finfo(covariance.dtype).eps
        self.grid, self.mean, covariance = grid.to(device), mean.to(torch.float64, copy=True), covariance.double()
        check_values(self.mean.detach(), covariance.detach(), self._eps)
        # Both triangles then give the same answer, and receive the same gradient.
        self._covariance = (covariance + covariance.mT) / 2

    @staticmethod
    def unchecked(grid: Tensor, mean: Tensor, covariance: Tensor) -> "GridGaussian":
        """Internal. Wrap float64 tensors on one device that are known to be valid, with no check and no copy."""
        law = GridGaussian.__new__(GridGaussian)
        vars(law).update(grid=grid, mean=mean, _covariance=covariance)
        return law

    @staticmethod
    def from_distribution(grid: Numbers, distribution: torch.distributions.MultivariateNormal) -> "GridGaussian":
        """From a torch or GPyTorch `MultivariateNormal`. A multitask one's tasks become channels."""
        if not isinstance(distribution, torch.distributions.MultivariateNormal):
            raise TypeError(f"expected a torch or GPyTorch MultivariateNormal, not {type(distribution).__name__}")
        mean, covariance = distribution.mean, distribution.covariance_matrix
        if len(distribution.event_shape) == 2:
            p, d = distribution.event_shape
            mean = mean.flatten(-2)
            if not getattr(distribution, "_interleaved", True):
                order = torch.arange(p * d, device=mean.device).view(d, p).T.flatten()
                covariance = covariance[..., order[:, None], order]
        return GridGaussian(grid, mean, covariance)

    def to_torch(self) -> torch.distributions.MultivariateNormal:
        """As a torch `MultivariateNormal` over p * d values."""
        factor, info = torch.linalg.cholesky_ex(self.covariance)
        failures = to_host(info)
        if failures.any():
            time = to_host(self.grid)[(failures[failures > 0][0] - 1) // self.n_channels]
            raise ValueError(
                f"covariance is not positive definite up to time {time:.10g}; add noise with .with_noise()"
            )
        return torch.distributions.MultivariateNormal(self.mean, scale_tril=factor)

    def to_gpytorch(self) -> "gpytorch.distributions.MultivariateNormal":
        """As a GPyTorch `MultivariateNormal` over p * d values."""
        from gpytorch.distributions import MultivariateNormal

        law = self.to_torch()  # refuses a singular covariance, to which GPyTorch would add jitter
        return MultivariateNormal(law.mean, self.covariance.expand(*law.mean.shape, -1))

    @property
    def covariance(self) -> Tensor:
        """(..., p * d, p * d)."""
        return self._covariance

    @property
    def variance(self) -> Tensor:
        """The covariance's diagonal, (..., p * d)."""
        return self._covariance.diagonal(dim1=-2, dim2=-1)

    @property
    def precision(self) -> float:
        """Internal. The relative rounding error of the covariance as it was given."""
        return self._eps

    @property
    def n_channels(self) -> int:
        return self.mean.shape[-1] // self.grid.shape[0]

    @property
    def batch_shape(self) -> torch.Size:
        return broadcast(*[tensor.shape[:-rank] for tensor, rank in self._batched()])

    def with_noise(self, variance: Numbers) -> Self:
        """A new law with white noise added: one variance for all channels, or one for each (d,)."""
        return self._with_moments(self.mean, self._covariance + self._noise(variance).diag_embed())

    def channel(self, index: int) -> Self:
        """The marginal law of one channel, counting from 0."""
        own = self._channel(index)
        return self._with_moments(self.mean[..., own], self._covariance[..., own, own])

    def __repr__(self) -> str:
        channels = f", {self.n_channels} channels" if self.n_channels > 1 else ""
        batch = f", batch {tuple(self.batch_shape)}" if self.batch_shape else ""
        return f"GridGaussian({len(self.grid)} times from {self.grid[0]:.10g} to {self.grid[-1]:.10g}{channels}{batch})"

    @uncompiled
    def _with_moments(self, mean: Tensor, covariance: Tensor) -> Self:
        law = copy.copy(self)
        vars(law).update(mean=mean, _covariance=covariance)
        return law

    @uncompiled
    def _noise(self, variance: object) -> Tensor:
        noise = as_tensor(variance, "variance", self.mean.device, allow_half=True).double()
        d = self.n_channels
        if noise.shape not in ((), (1,), (d,)):
            raise ValueError(f"variance has shape {tuple(noise.shape)}; give one number, or {d}: one per channel")
        given = to_host(noise) if isinstance(variance, Tensor) else np.asarray(variance)  # spares a GPU the wait
        if not (np.isfinite(given) & (given >= 0)).all():
            raise ValueError(f"variance must be finite and not negative, not {given.tolist()}")
        return noise.expand(d).repeat(len(self.grid))

    def _channel(self, index: int) -> slice:
        if not isinstance(index, int | np.integer) or not 0 <= index < self.n_channels:
            raise ValueError(f"there is no channel {index!r}; give an integer from 0 to {self.n_channels - 1}")
        return slice(index, None, self.n_channels)

    def _batched(self) -> list[tuple[Tensor, int]]:
        """The tensors that may have batch dimensions, each with the number of dimensions that follow those."""
        return [(self.mean, 1), (self._covariance, 2)]

    def tracks_gradients(self) -> bool:
        """Internal. Whether autograd would record work on this law, and so keep its memory."""
        return torch.is_grad_enabled() and any(tensor.requires_grad for tensor, _ in self._batched())

    def is_traced(self) -> bool:
        """Internal. Whether autograd, in either mode, or a transform of `torch.func` follows work on this law."""
        # Inside `grad`, a constant is wrapped as soon as anything is done with it.
        if self.tracks_gradients() or is_transformed(self.mean.detach()):
            return True
        return any(is_transformed(tensor) or unpack_dual(tensor).tangent is not None for tensor, _ in self._batched())

    def section(self, shape: torch.Size, items: slice, times: slice) -> Tensor:
        """Internal. The covariance (items, n, n) of a run of times, for some `items` of the flattened batch `shape`."""
        d = self.n_channels
        run = slice(times.start * d, times.stop * d)
        whole = run.stop - run.start == self.mean.shape[-1]
        return take_items(self._covariance if whole else self._covariance[..., run, run], 2, shape, items)

    def read_band(self, shape: torch.Size, items: slice, times: slice, band: Tensor) -> None:
        """Internal. Write the band of `section` into `band` (lags, n, items), as `copy_band` does."""
        copy_band(self.section(shape, items, times), band)

    def reading(self, shape: torch.Size) -> Reading:
        """Internal. How the covariance is read for the batch `shape`."""
        stored = self._covariance
        return Reading(copied=stored.shape[:-2].numel() > 1 and not is_flat(stored, 2, shape))

    def rows(self, times: Tensor) -> Tensor:
        """Internal. An unbatched law's covariance (k, d, p * d) between k time indices and the whole grid."""
        return self._covariance.unflatten(0, (len(self.grid), -1))[times]

    def blocks(self) -> Tensor:
        """Internal. The covariance (..., p, d, d) of the channels at each time."""
        split = (len(self.grid), self.n_channels)
        return self._covariance.unflatten(-1, split).unflatten(-3, split).diagonal(dim1=-4, dim2=-2).movedim(-1, -3)


class FactoredGaussian(GridGaussian):
    """A law with covariance (features ⊗ I_d) inner (features ⊗ I_d)ᵀ + diag(diagonal). Internal: nothing is checked.

    Shapes: features (p, M); inner (..., M * d, M * d), ordered by knot and then channel; diagonal (..., p * d).
    All are float64 on one device. The search never forms the whole covariance.
    """

    def __init__(self, grid: Tensor, mean: Tensor, features: Tensor, inner: Tensor, diagonal: Tensor) -> None:
        self.grid, self.mean, self.features, self.inner, self.diagonal = grid, mean, features, inner, diagonal

    @property
    def covariance(self) -> Tensor:
        count = broadcast(self.inner.shape[:-2], self.diagonal.shape[:-1]).numel()
        require_memory(24 * count * self.mean.shape[-1] ** 2, self.mean.device, "use fewer grid points")
        return assemble(self.features, self.inner, self.diagonal)

    @property
    def variance(self) -> Tensor:
        d = self.n_channels
        # A few times at once, since the product below has a value for each item, time and knot.
        rows = self.features.split(max(1, _VARIANCE_NUMBERS * self.inner.shape[-1] // self.inner.numel()))
        channels = [torch.cat([(f @ self.inner[..., c::d, c::d] * f).sum(-1) for f in rows], -1) for c in range(d)]
        return torch.stack(channels, -1).flatten(-2) + self.diagonal

    def with_noise(self, variance: Numbers) -> Self:
        return type(self)(self.grid, self.mean, self.features, self.inner, self.diagonal + self._noise(variance))

    def channel(self, index: int) -> Self:
        own = self._channel(index)
        inner = self.inner[..., own, own]
        return type(self)(self.grid, self.mean[..., own], self.features, inner, self.diagonal[..., own])

    def _batched(self) -> list[tuple[Tensor, int]]:
        return [(self.mean, 1), (self.features, 2), (self.inner, 2), (self.diagonal, 1)]

    def section(self, shape: torch.Size, items: slice, times: slice) -> Tensor:
        diagonal = self.diagonal[..., times.start * self.n_channels : times.stop * self.n_channels]
        inner = take_items(self.inner, 2, shape, items)
        return assemble(self.features[times], inner, take_items(diagonal, 1, shape, items))

    def read_band(self, shape: torch.Size, items: slice, times: slice, band: Tensor) -> None:
        factored_band(self.features[times], take_items(self.inner, 2, shape, items), band)
        run = slice(times.start * self.n_channels, times.stop * self.n_channels)
        band[0] += take_items(self.diagonal[..., run], 1, shape, items).T

    def reading(self, shape: torch.Size) -> Reading:
        return Reading(rank=self.inner.shape[-1])

    def rows(self, times: Tensor) -> Tensor:
        d = self.n_channels
        rows = spread(self.features, spread(self.features[times], self.inner).mT).mT
        own = (times[:, None] * d + torch.arange(d, device=times.device)).view(-1, 1)
        return rows.scatter_add(1, own, self.diagonal[own]).unflatten(0, (len(times), d))

    def blocks(self) -> Tensor:
        d = self.n_channels
        half = spread(self.features, self.inner).unflatten(-1, (-1, d)).unflatten(-3, (-1, d))
        blocks = torch.einsum("...pamb,pm->...pab", half, self.features)
        return blocks + torch.diag_embed(self.diagonal.unflatten(-1, (-1, d)))
