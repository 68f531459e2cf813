"""What the workflow may ask of an estimator, of its fit, and of the fit's replicates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
import torch
from scipy.interpolate import make_interp_spline
from torch import Tensor

from gpkl.core.arrays import Numbers
from gpkl.core.curves import Curves
from gpkl.core.design import Design
from gpkl.core.grids import Grid
from gpkl.core.laws.gaussian import GridGaussian
from gpkl.core.randomness import Generators
from gpkl.core.saved.record import Record, State
from gpkl.estimators.regression import Pointwise, Regression

Part = Literal["total", "mean", "covariance"]
Warp = Callable[[np.ndarray], np.ndarray]  # common times (p,) to each curve's own (curves, p)


class Influence(NamedTuple):
    """How the groups' means depend on each unit by way of covariates' effects, which were taken out before the fit."""

    times: np.ndarray  # (T,)
    on_effects: np.ndarray  # (units, k, T, channels)
    group_means: np.ndarray  # (groups, k), of the covariates

    def drift(self, weights: np.ndarray | None, times: np.ndarray) -> np.ndarray:
        """How the means (groups, replicates, times, channels) move for changes of weight (replicates, units).

        For None, there is a replicate for each unit, in which its weight alone rises by one.
        """
        changes = self.on_effects if weights is None else np.tensordot(weights, self.on_effects, 1)
        effects = make_interp_spline(self.times, changes, k=1, axis=2)
        return -np.einsum("gk,rktc->grtc", self.group_means, effects(np.clip(times, self.times[0], self.times[-1])))


class Law(ABC):
    """The fitted law of a group's curves, or a batch of such laws, in the user's units."""

    @abstractmethod
    def __call__(self, times: np.ndarray) -> GridGaussian:
        """The law of all channels at increasing times."""

    def __getitem__(self, items: slice) -> Self:
        """Some laws of a batch. Only grid priors need it."""
        raise NotImplementedError

    def mean_at(self, times: np.ndarray) -> Tensor:
        """(..., times, channels)."""
        return self(times).mean.unflatten(-1, (len(times), -1))

    def channel(self, times: np.ndarray, index: int) -> GridGaussian:
        """The marginal law of one channel."""
        return self(times).channel(index)

    def white_noise(self, times: np.ndarray) -> Tensor:
        """(..., times, channels), the variance that a second reading at the same time would not share."""
        return torch.zeros_like(self.mean_at(times))

    def combined(self, times: np.ndarray, view: Tensor) -> tuple[Tensor, Tensor]:
        """The covariance (times, times) of the channels' sum with weights `view`, and its white noise (times,)."""
        covariance = self(times).covariance.view(len(times), len(view), len(times), len(view))
        return torch.einsum("sctd,c,d->st", covariance, view, view), self.white_noise(times) @ view.square()

    def independent(self, times: np.ndarray, nugget: np.ndarray) -> list[GridGaussian]:
        """Laws whose KLs add up to that of the whole, with white noise of variance `nugget` (channels,) added."""
        return [self(times).with_noise(nugget)]


class Fitted(ABC):
    """One group of a fit."""

    curves: Curves

    @property
    @abstractmethod
    def law(self) -> Law:
        """Internal. The law of a new curve."""

    @abstractmethod
    def on_grid(self, grid: Numbers) -> GridGaussian:
        """The law of a new curve at increasing times."""

    @abstractmethod
    def redraw(self, generator: np.random.Generator) -> Curves:
        """Internal. The group's curves drawn anew from the fit, at the same times."""


class Replicates(ABC):
    """Fits to other data, a batch at a time. Each method gives a batch of laws for each group."""

    elements: int  # about how many numbers one replicate holds

    @abstractmethod
    def parametric(self, draws: Generators) -> Sequence[Law]:
        """Fits to curves drawn from the fit, at the observed times."""

    @abstractmethod
    def weighted(self, counts: np.ndarray) -> Sequence[Law]:
        """Fits to the observed curves, with each unit taken `counts` (replicates, units) times."""

    @abstractmethod
    def null(self, draws: Generators | None, part: Part) -> Sequence[Law]:
        """Fits to data in which the groups are alike in `part`; for None, the same estimate from the data itself."""


class Fit(ABC):
    """Any number of groups, fitted together."""

    estimator: "Estimator"
    groups: Sequence[Fitted]

    @property
    def laws(self) -> Sequence[Law]:
        """The groups' laws as they are compared."""
        return [group.law for group in self.groups]

    @property
    def converged(self) -> bool:
        return True

    @property
    def warnings(self) -> list[str]:
        return []

    @property
    @abstractmethod
    def device(self) -> torch.device: ...

    @property
    @abstractmethod
    def settings(self) -> dict[str, float]:
        """What the fit chose for itself, by name, for summaries."""

    def variance(self, grid: np.ndarray) -> Tensor:
        """(channels,), the variance within groups, averaged over groups and times. The nugget is a share of it."""
        variances = [group.law(grid).variance.view(len(grid), -1).mean(0) for group in self.groups]
        return torch.stack(variances).mean(0)

    def regression(self, design: Design, view: np.ndarray) -> Regression:
        """The linear model, in groups and covariates, of the channels' sum with weights `view` (channels,)."""
        return Pointwise([group.curves.combined(view) for group in self.groups], design)

    def aligned(self, warps: Sequence[Warp]) -> Self:
        """The same fit, told that its curves were aligned by these warps. Only if the estimator `interpolates`."""
        raise NotImplementedError

    @abstractmethod
    def replicates(self, design: Design, grid: np.ndarray, influence: Influence | None = None) -> Replicates: ...

    @abstractmethod
    def refit(self, groups: Sequence[Curves]) -> "Fit":
        """A full fit to resampled curves, whose laws can be compared with this one's."""

    @abstractmethod
    def state(self) -> State:
        """What `Estimator.restore` needs besides the curves."""


class Estimator(ABC):
    """A way to get from curves to Gaussian laws."""

    kind: ClassVar[str]  # its name in saved files and summaries
    interpolates: ClassVar[bool]  # whether its laws hold between the observed times, as alignment and grid priors need

    @property
    def wild_values(self) -> Literal["set aside", "name", "keep"]:
        """Internal. What becomes of wild values. An estimator that needs complete curves can only name them."""
        return "name"

    @abstractmethod
    def grid(self, grid: Grid, groups: Sequence[Curves]) -> np.ndarray:
        """Internal. The times at which to compare the groups, given the user's `grid`."""

    @abstractmethod
    def fit_groups(self, groups: Sequence[Curves], design: Design, device: torch.device) -> Fit:
        """Internal. Fit checked groups together."""

    @abstractmethod
    def state(self) -> State:
        """Internal. The options, for `from_state`."""

    @classmethod
    @abstractmethod
    def from_state(cls, record: Record) -> Self:
        """Internal. The estimator whose `state` was saved."""

    @abstractmethod
    def restore(self, record: Record, groups: Sequence[Curves], device: torch.device) -> Fit:
        """Internal. The fit whose `state` was saved, with nothing fitted again."""
