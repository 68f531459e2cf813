"""Two laws that can be compared, and the checks on what comes of comparing them."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from gpkl.core.checks import check_flag
from gpkl.core.laws.bands import broadcast
from gpkl.core.laws.gaussian import GridGaussian
from gpkl.core.laws.validation import first_place
from gpkl.core.system.devices import budget
from gpkl.core.system.transforms import to_host
from gpkl.search.terms import Terms, take_part
from gpkl.search.windows import resolution

_EPS = torch.finfo(torch.float64).eps
# With a smaller margin, a pivot has fewer than four correct digits in float64.
_LEAST_MARGIN = 1e-12
# A margin must also be this many times the precision in which the covariance was given.
_LEAST_UNITS = 16
# The probe can miss on one set by chance, but not on this many neighbours on each side too.
_NEIGHBOURS = 3
# Two grids are the same if they differ by less than this share of the least step, beyond rounding error.
_SAME_TIME = 1e-6
# On the CPU, NumPy may do the small steps for this many pairs. For more, starting an operation is a small cost.
_FEW_PAIRS = 8
_NUMPY_TYPES = {torch.float32: np.float32, torch.float64: np.float64}


class Pair:
    """Laws x and y, checked to share a grid, channels and device, and to have batches that broadcast."""

    def __init__(self, x: GridGaussian, y: GridGaussian, symmetric: bool) -> None:
        for name, law in (("x", x), ("y", y)):
            if not isinstance(law, GridGaussian):
                raise TypeError(f"{name} is a {type(law).__name__}; build a GridGaussian(grid, mean, covariance)")
        symmetric = check_flag(symmetric, "symmetric")
        self.x, self.y, self.grid, self.device = x, y, x.grid, x.mean.device
        if self.device != y.mean.device:
            raise ValueError(f"x is on {x.mean.device} and y on {y.mean.device}; build both on one device")
        self.budget = budget(self.device)
        self.n_times, self.channels, self.directions = x.grid.shape[0], x.n_channels, 2 if symmetric else 1
        if self.channels != y.n_channels:
            raise ValueError(f"x has {x.n_channels} channels and y has {y.n_channels}; pick one with .channel()")
        try:
            self.shape = broadcast(x.batch_shape, y.batch_shape)
        except ValueError:
            shapes = f"x has batch shape {tuple(x.batch_shape)} and y {tuple(y.batch_shape)}"
            raise ValueError(f"{shapes}; give batches that broadcast") from None
        self.tracks_gradients = x.tracks_gradients() or y.tracks_gradients()
        self.traced = x.is_traced() or y.is_traced()  # if so, no tensor may be overwritten
        self.on_host = self.budget.on_host and not self.traced and self.shape.numel() <= _FEW_PAIRS
        if x.grid is not y.grid:
            self.times = _shared_times(x.grid, y.grid, self.on_host)

    @cached_property
    def times(self) -> np.ndarray:
        """The grid, on the host."""
        return to_host(self.grid)

    def settle(self, terms: Terms, locate: Callable[[int], str], remedy: str) -> Terms:
        """Refuse terms (batch, sets) that are rounding error or overflow, and lift rounding error below zero.

        `locate` words where a set of points is. `remedy` is what to do, other than adding noise. Sound terms take one
        read from a GPU.
        """
        floors = [max(_LEAST_MARGIN, _LEAST_UNITS * law.precision) for law in (self.y, self.x)]
        if self.on_host and (settled := _settle_on_host(terms, floors)):
            return settled
        mean, covariance, margin = self._values(terms)
        # A NaN passes through both reductions.
        extremes = to_host(torch.cat([margin.amin((1, 2)), (mean + covariance).sum().view(1)]))
        rows = extremes.reshape(-1, 3).tolist()  # one, unless under `vmap`
        if not all(of_y > floors[0] and of_x > floors[1] and math.isfinite(total) for of_y, of_x, total in rows):
            self._refuse(margin[1] > floors[1], self.x, "x", locate, remedy)
            self._refuse(margin[0] > floors[0], self.y, "y", locate, remedy)
            if place := self._first_failure((mean + covariance).isfinite(), locate):
                raise ValueError(f"the KL {place} overflows; check that x and y are finite and in the same units")
        if not self.traced:  # the copy is an ordinary tensor, though the terms came from inference mode
            return Terms(mean.clone(), covariance.clamp(min=0), margin)
        # Subtracting a constant keeps the derivatives: at equal covariances the Hessian is not zero.
        return Terms(terms.mean, terms.covariance - covariance.clamp(max=0), terms.margin)

    def rounding(self, terms: Terms, points: Tensor | int, part: str = "total") -> Callable[[], Tensor]:
        """What estimates the rounding error (..., sets) in the KL of sets of `points` times, if ties are asked for."""
        return partial(_rounding, self._values(terms), points * self.channels, part, self.shape)

    def _values(self, terms: Terms) -> Terms:
        return Terms(*(term.detach() for term in terms)) if self.traced else terms

    def _refuse(self, sound: Tensor, law: GridGaussian, name: str, locate: Callable[[int], str], remedy: str) -> None:
        if place := self._first_failure(sound, locate):
            if law.precision > _EPS:
                remedy = f"compute it in float64 and outside torch.autocast, or {remedy}"
            raise ValueError(
                f"the covariance of {name} is singular or not positive definite {place}; "
                f"add the same noise to both laws with .with_noise(variance), or {remedy}"
            )

    def _first_failure(self, sound: Tensor, locate: Callable[[int], str]) -> str | None:
        """Where `sound` (batch, sets) is first False. Under `vmap`, the mapped dimensions count as batch."""
        failed = ~to_host(sound.reshape(*self.shape, -1))
        if not failed.any():
            return None
        *item, index = first_place(failed)
        return f"{locate(index)} in batch item {item}" if item else locate(index)


@np.errstate(all="ignore")
def _settle_on_host(terms: Terms, floors: list[float]) -> Terms | None:
    """What `settle` makes of sound terms, by NumPy's quicker operations."""
    mean, covariance, margin = (term.numpy() for term in terms)
    if not (margin[0].min() > floors[0] and margin[1].min() > floors[1] and math.isfinite((mean + covariance).sum())):
        return None
    return Terms(torch.from_numpy(mean.copy()), torch.from_numpy(np.maximum(covariance, 0)), terms.margin)


def _rounding(terms: Terms, values: Tensor | int, part: str, shape: torch.Size) -> Tensor:
    mean, covariance, margin = terms
    # Also for float32 input: its error bound is so wide that real differences would count as ties.
    relative = _EPS * margin.reciprocal().sum(0)
    relative = torch.nn.functional.max_pool1d(relative, 2 * _NEIGHBOURS + 1, stride=1, padding=_NEIGHBOURS)
    # The covariance part is what is left when terms of order one per point cancel. It cannot be too large by more
    # than itself, so equal covariances do not hide a small difference of the means.
    cancelled = torch.minimum(relative * values**0.5, covariance)
    return take_part(relative * mean, relative * covariance + cancelled, part).reshape(*shape, -1)


def _shared_times(x: Tensor, y: Tensor, on_host: bool) -> np.ndarray:
    """The times of x, checked to be those of y."""
    remedy = "put both laws on one grid"
    if x.shape != y.shape:
        raise ValueError(f"x has {len(x)} times and y has {len(y)}; {remedy}")
    both = [to_host(x), to_host(y)] if on_host else list(to_host(torch.stack([x, y])))  # one wait for a GPU
    if x.dtype == y.dtype and both[0].tobytes() == both[1].tobytes():
        return both[0]
    of_x, of_y = (times.astype(_NUMPY_TYPES[grid.dtype]) for times, grid in zip(both, (x, y), strict=True))
    allowed = max(resolution(of_x), resolution(of_y))
    if len(x) > 1:
        gap = float(np.diff(of_x).min())
        allowed = min(allowed + _SAME_TIME * gap, gap / 4)
    for i in np.flatnonzero(np.abs(both[0] - both[1]) > allowed)[:1]:
        raise ValueError(f"grid[{i}] is {of_x[i].item()!r} for x and {of_y[i].item()!r} for y; {remedy}")
    return of_x
