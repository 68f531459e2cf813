"""Resampled fits of the paper's estimator. They are exact, at the fitted shrinkage."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gpkl.core.design import Design
from gpkl.core.randomness import Generators
from gpkl.estimators.base import Influence, Law, Part, Replicates
from gpkl.estimators.empirical.moments import PartedLaw, SampleLaw, positions
from gpkl.estimators.empirical.sample import FittedEmpirical

CONTRAST_SHRINKAGE = 0.1  # at least; a few pairs give a covariance of low rank
MOSTLY_PAIRED = 0.5  # of the units are in several groups


class EmpiricalReplicates(Replicates):
    def __init__(
        self, groups: Sequence[FittedEmpirical], design: Design, grid: np.ndarray, influence: Influence | None
    ) -> None:
        self.groups, self.grid, self.influence = groups, grid, influence
        self.design = design.reordered([group.order for group in groups])
        self.elements = 2 * sum(group.law.values.numel() for group in groups)

    def parametric(self, draws: Generators) -> list[SampleLaw]:
        laws = [replace(g.law, values=torch.stack([g.draw(draw) for draw in draws])) for g in self.groups]
        if self.influence is None:
            return laws
        return self._drifted(laws, np.stack([draw.standard_normal(self.design.n_units) for draw in draws]))

    def weighted(self, counts: np.ndarray) -> list[SampleLaw]:
        pairs = zip(self.groups, self.design.units, strict=True)
        laws = [replace(group.law, weights=group.law.weights.new_tensor(counts[:, unit])) for group, unit in pairs]
        return self._drifted(laws, counts - 1)

    def null(self, draws: Generators | None, part: Part) -> Sequence[Law]:
        """Fits under permuted labels, which is exact for alike groups on shared times.

        One part alone, pairs and covariates need the parts apart: the means get random signs, and for the
        covariances the labels are permuted after each group's own mean is taken out.
        """
        if part == "total" and not self.design.paired and self.influence is None:
            return self._permuted(self._pooled, draws)
        means = self._flipped(draws) if part != "covariance" else [None] * len(self.groups)
        covariances = self._permuted(self._centred, draws) if part != "mean" else [None] * len(self.groups)
        return [PartedLaw(*parts) for parts in zip(means, covariances, strict=True)]

    def _permuted(self, pooled: SampleLaw, draws: Generators | None) -> list[SampleLaw]:
        if not self.design.permutable:
            raise ValueError(
                "the test with Empirical permutes subjects who have equally many curves, and these groups have too "
                'few such subjects in common; use GP, part="mean" or regions()'
            )
        orders = torch.as_tensor(self.design.permutations(draws), device=pooled.values.device)
        chosen = orders.split([len(unit) for unit in self.design.units], dim=1)
        return [replace(pooled, values=pooled.values[own], weights=pooled.weights[own]) for own in chosen]

    def _flipped(self, draws: Generators | None) -> list[SampleLaw]:
        """Means sum_u e_u (the residuals of unit u from the common mean) / n_g, under one covariance for all groups.

        That covariance is of what the draw leaves about its own means. One that held the difference would cap the
        means' KL, which the covariances' would then drown.
        """
        drawn = self.design.signs(draws)
        signs = self._shares.new_tensor(drawn)
        mostly_paired = np.mean(np.count_nonzero(self.design.membership, axis=1) > 1) >= MOSTLY_PAIRED
        errors = self._within_units(signs) if mostly_paired else self._within_groups(signs)
        shrinkage = max(self._pooled.shrinkage, CONTRAST_SHRINKAGE)
        spread = SampleLaw(self.grid, errors, errors.new_ones(errors.shape[:2]), shrinkage)
        means = torch.einsum("ru,ugtc->grtc", signs, self._shares)
        return self._drifted([replace(spread, offset=mean) for mean in means], drawn)

    def _within_groups(self, signs: Tensor) -> Tensor:
        """The errors (replicates, n, times, channels) of the flipped units about their groups' means.

        Each counts once. Weighted as in the means, a small group would set the covariance alone.
        """
        owners, residuals = self._residuals
        groups = (signs[:, owners, None, None] * residuals).split(self.design.sizes.tolist(), dim=1)
        return torch.cat([own - own.mean(1, keepdim=True) for own in groups], dim=1)

    def _within_units(self, signs: Tensor) -> Tensor:
        """As `_within_groups`, the errors that independent curves would need for their means to vary as these do.

        For pairs their covariance is about half that of the pairs' differences.
        """
        counted = np.flatnonzero(~self.design.stragglers).tolist()
        shares = signs[:, counted, None, None, None] * self._shares[counted]
        errors = (shares - shares.mean(1, keepdim=True)).flatten(1, 2)
        curves = np.mean([1 / len(unit) for unit in self.design.units]) * (len(self.groups) - 1)
        return errors * (errors.shape[1] / float(curves)) ** 0.5

    def _drifted(self, laws: list[SampleLaw], weights: np.ndarray) -> list[SampleLaw]:
        if self.influence is None:
            return laws
        moved = []
        for g, law in enumerate(laws):
            drift = law.values.new_tensor(self.influence.drift(weights, law.times)[g])
            moved.append(replace(law, offset=drift if law.offset is None else law.offset + drift))
        return moved

    @cached_property
    def _pooled(self) -> SampleLaw:
        laws = [group.law for group in self.groups]
        values = torch.cat([law.values[:, positions(law.times, self.grid).tolist()] for law in laws])
        return SampleLaw(self.grid, values, values.new_ones(len(values)), laws[0].shrinkage)

    @cached_property
    def _centred(self) -> SampleLaw:
        parts = self._pooled.values.split([len(unit) for unit in self.design.units])
        return replace(self._pooled, values=torch.cat([part - part.mean(0) for part in parts]))

    @cached_property
    def _residuals(self) -> tuple[Tensor, Tensor]:
        """Each unit's number, and its average curve (times, channels) less the common mean, for each of its groups.

        The common mean weighs the groups by their precision, since what it misses of the true one is flipped too.
        """
        values, parted = self._pooled.values, self.design.parted()[0]
        averages = parted.summed(values.cpu().numpy()) / parted.membership.sum(axis=1)[:, None, None]
        groups = np.split(averages, np.cumsum(self.design.sizes)[:-1])
        errors = np.array([own.var(axis=0).mean(axis=0) / max(len(own) - 1, 1) for own in groups])
        errors = np.where(errors > 0, errors, np.maximum(errors.max(axis=0), np.finfo(float).tiny))  # none shown
        weights = errors.min(axis=0) / errors
        center = np.einsum("gc,gtc->tc", weights / weights.sum(axis=0), [own.mean(axis=0) for own in groups])
        owners = np.nonzero(self.design.membership.T)[1]
        return torch.as_tensor(owners, device=values.device), values.new_tensor(averages - center)

    @cached_property
    def _shares(self) -> Tensor:
        """(units, groups, times, channels): what each unit adds to each group's mean, less its average over groups."""
        (owners, residuals), present = self._residuals, self.design.membership.T > 0
        counted, group = present & ~self.design.stragglers, np.nonzero(present)[0]
        contrasts = np.eye(len(present))[group] - 1 / len(present)
        weights = contrasts * (counted / counted.sum(axis=1, keepdims=True))[present][:, None]
        terms = residuals.new_tensor(weights)[..., None, None] * residuals[:, None]
        return terms.new_zeros(self.design.n_units, *terms.shape[1:]).index_add_(0, owners, terms)
