"""Which curves belong together, and so what may be resampled, flipped or permuted."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from gpkl.core.curves import Curves
from gpkl.core.ordering import subject_indices
from gpkl.core.randomness import Generators

MOST_LEVERAGE = 0.75  # a curve that is fitted exactly says nothing of its error, however it is scaled
MOSTLY_WHOLE, FEWEST_WHOLE = 0.7, 6  # units in every group: the rest add little, and six pairs can reach p = 0.05
LOPSIDED = 0.15  # of the curves would have to change units; a few lost trials stay below it


@dataclass(frozen=True, eq=False)
class Design:
    """The independent units of a study: its subjects, or its curves where a group names none.

    A unit's curves are never parted: they are resampled together, get one sign, and trade groups as a block.

    Attributes:
        units: For each group, the unit of each curve; -1 for a curve with no observation.
        covariates: (curves of all groups, k), the centred columns that are adjusted for.
    """

    units: tuple[np.ndarray, ...]
    covariates: np.ndarray | None = None

    @classmethod
    def of(cls, groups: Sequence[Curves], covariates: np.ndarray | None = None) -> "Design":
        return cls(tuple(subject_indices(groups)), covariates if covariates is not None and covariates.size else None)

    @cached_property
    def group(self) -> np.ndarray:
        """(curves of all groups,), the group of each."""
        return np.repeat(np.arange(len(self.units)), [len(own) for own in self.units])

    @cached_property
    def matrix(self) -> np.ndarray:
        """(curves of all groups, groups + k): the groups' indicators, and then the covariates."""
        indicators = np.eye(len(self.units))[self.group]
        return indicators if self.covariates is None else np.column_stack([indicators, self.covariates])

    @cached_property
    def membership(self) -> np.ndarray:
        """(units, groups), how many curves each unit has in each group."""
        count = 1 + max(unit.max() for unit in self.units)
        return np.column_stack([np.bincount(unit[unit >= 0], minlength=count) for unit in self.units])

    @property
    def n_units(self) -> int:
        return len(self.membership)

    @property
    def sizes(self) -> np.ndarray:
        """(groups,), the number of units in each."""
        return np.count_nonzero(self.membership, axis=0)

    @property
    def repeats(self) -> bool:
        """Whether some unit has several curves."""
        return bool(self.membership.sum(axis=1).max() > 1)

    @property
    def paired(self) -> bool:
        """Whether some unit is in several groups."""
        return bool(np.count_nonzero(self.membership, axis=1).max() > 1)

    def summed(self, by_curve: np.ndarray) -> np.ndarray:
        """(units, ...), the sum over each unit's curves of (curves of all groups, ...)."""
        unit = np.concatenate(self.units)
        curves = np.flatnonzero(unit >= 0)
        adder = csr_array((np.ones(len(curves)), (unit[curves], curves)), shape=(self.n_units, len(unit)))
        return (adder @ by_curve.reshape(len(unit), -1)).reshape(self.n_units, *by_curve.shape[1:])

    @cached_property
    def stragglers(self) -> np.ndarray:
        """(units,), those that miss a group which most units have. Their own levels would drown what pairs show."""
        missing = self.membership.min(axis=1) == 0
        whole = np.count_nonzero(~missing)
        return missing & (self.covariates is None and whole >= max(MOSTLY_WHOLE * self.n_units, FEWEST_WHOLE))

    @cached_property
    def balance(self) -> np.ndarray:
        """(curves of all groups,), their weights in a contrast: on average 1, and 0 if empty or a straggler's.

        A unit counts once in each of its groups, however many curves it has there. Otherwise its own level would not
        cancel between them, and one unit could outweigh the rest.
        """
        unit, group = np.concatenate(self.units), self.group
        shares = ((unit >= 0) & ~self.stragglers[unit]) / np.maximum(self.membership[unit, group], 1)
        return shares * (self.membership.sum(axis=0) / np.bincount(group, shares))[group]

    @property
    def lopsided(self) -> bool:
        """Whether the units that two groups share make up clearly different parts of their curves."""
        shares = self.membership / self.membership.sum(axis=0)
        for a, b in combinations(shares.T, 2):
            both = (a > 0) & (b > 0)
            if both.any() and np.abs(a[both] / a[both].sum() - b[both] / b[both].sum()).sum() / 2 > LOPSIDED:
                return True
        return False

    def reordered(self, orders: Sequence[np.ndarray]) -> "Design":
        """The design of the same curves, with each group's in another order."""
        rows = np.concatenate([np.flatnonzero(self.group == g)[order] for g, order in enumerate(orders)])
        units = tuple(unit[order] for unit, order in zip(self.units, orders, strict=True))
        return Design(units, None if self.covariates is None else self.covariates[rows])

    def parted(self) -> tuple["Design", np.ndarray]:
        """The design in which a unit's curves in each group are a unit, and the numbers (units, groups) of those."""
        present = self.membership > 0
        numbers = np.cumsum(present.T).reshape(present.T.shape).T - 1
        units = tuple(np.where(unit >= 0, numbers[unit, g], -1) for g, unit in enumerate(self.units))
        return Design(units, self.covariates), numbers

    def weights(self, contrast: np.ndarray) -> np.ndarray:
        """(curves, ...), each one's weight in the least-squares estimate of contrasts (columns, ...)."""
        weighted = self.matrix * self.balance[:, None]
        return weighted @ np.linalg.solve(weighted.T @ self.matrix, contrast)

    def leverages(self, matrix: np.ndarray) -> np.ndarray:
        """(curves of all groups,), the share of each curve's error that least squares on `matrix` takes up.

        A unit's curves in one group are taken to err alike, so n units in a group give 1 / n.
        """
        unit, group = np.concatenate(self.units), self.group
        matrix = np.where(unit[:, None] >= 0, matrix, 0)
        largest = np.abs(matrix).max(axis=0)
        matrix = matrix / np.where(largest > 0, largest, 1)  # or a covariate's unit would decide the rank
        weighted = matrix * self.balance[:, None]
        _, block = np.unique(unit * len(self.units) + group, return_inverse=True)
        sums = np.column_stack([np.bincount(block, column) for column in weighted.T])
        return ((matrix @ np.linalg.pinv(weighted.T @ matrix)) * sums[block]).sum(axis=1).clip(0, MOST_LEVERAGE)

    def resampled(self, draws: Generators) -> np.ndarray:
        """How often (replicates, units) each unit is drawn, among those that appear in the same groups."""
        _, kinds = np.unique(self.membership[:, ::-1] > 0, axis=0, return_inverse=True)
        counts = np.zeros((len(draws), self.n_units))
        for kind in range(kinds.max() + 1):
            alike = kinds.ravel() == kind
            size = int(alike.sum())
            counts[:, alike] = [np.bincount(draw.integers(size, size=size), minlength=size) for draw in draws]
        return counts

    def signs(self, draws: Generators | None) -> np.ndarray:
        """(replicates, units), each +1 or -1 with equal chance. For None, the one row of the data: all +1."""
        if draws is None:
            return np.ones((1, self.n_units))
        return np.stack([2.0 * draw.integers(2, size=self.n_units) - 1 for draw in draws])

    @property
    def permutable(self) -> bool:
        """Whether at least half of the units can trade groups."""
        return sum(len(blocks) for blocks, _, moves in self._strata if moves) >= self.n_units / 2

    def permutations(self, draws: Generators | None) -> np.ndarray:
        """(replicates, curves): the curve that takes each place, with the groups' curves numbered one after another.

        Only for designs without empty curves. For None, the one row of the data.
        """
        places = np.arange(sum(map(len, self.units)))
        orders = np.tile(places, (1 if draws is None else len(draws), 1))
        for order, draw in zip(orders, draws or (), strict=False):
            for blocks, within, _ in self._strata:
                if within:
                    turns = draw.permuted(np.tile(np.arange(blocks.shape[1]), (len(blocks), 1)), axis=1)
                    order[blocks] = np.take_along_axis(blocks, turns[..., None], axis=1)
                else:
                    order[blocks] = draw.permutation(blocks)
        return orders

    @cached_property
    def _strata(self) -> list[tuple[np.ndarray, bool, bool]]:
        """Curves (units, groups each, curves each) that may trade places; whether within a unit; whether they can.

        A unit with equally many curves in each of several groups trades those blocks among its groups. A unit in one
        group trades with others that have as many curves: unequal ones would change how noisy each group is.
        """
        unit, group = np.concatenate(self.units), self.group
        order = np.argsort(unit, kind="stable")
        alike = defaultdict(list)
        for curves in np.split(order, np.flatnonzero(np.diff(unit[order])) + 1):
            counts = np.unique(group[curves], return_counts=True)[1]
            if counts.min() == counts.max():
                alike[len(counts), counts[0]].append(curves.reshape(len(counts), -1))
        strata = []
        for (spread, _), members in alike.items():
            blocks = np.array(members)
            strata.append((blocks, spread > 1, spread > 1 or bool(np.ptp(group[blocks]))))
        return strata
