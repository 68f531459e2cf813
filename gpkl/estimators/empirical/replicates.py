"""Resampled fits of the paper's estimator. They are exact, at the fitted shrinkage."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from gpkl.core.design import Design
from gpkl.core.randomness import Generators
from gpkl.estimators.base import Influence, Law, Part, Replicates
from gpkl.estimators.empirical.flips import MeanFlips
from gpkl.estimators.empirical.moments import PartedLaw, SampleLaw, positions
from gpkl.estimators.empirical.sample import FittedEmpirical

CONTRAST_SHRINKAGE = 0.1  # at least; a few pairs give a covariance of low rank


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
        """The groups' means under random signs, all with the covariance of what the draw leaves."""
        drawn = self.design.signs(draws)
        signs = self._pooled.values.new_tensor(drawn)
        errors, shrinkage = self._flips.errors(signs), max(self._pooled.shrinkage, CONTRAST_SHRINKAGE)
        spread = SampleLaw(self.grid, errors, errors.new_ones(errors.shape[:2]), shrinkage)
        return self._drifted([replace(spread, offset=mean) for mean in self._flips.means(signs)], drawn)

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
    def _flips(self) -> MeanFlips:
        drift = None if self.influence is None else self.influence.drift(None, self.grid)
        return MeanFlips(self._pooled.values, self.design, drift)
