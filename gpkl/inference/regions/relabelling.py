"""The t statistic of two groups' difference, for the data's labels and for random ones.

Values come as (units, columns). Row 0 of every result is the data's.
"""

import math
from abc import ABC, abstractmethod
from itertools import combinations, product

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from gpkl.core.design import Design
from gpkl.core.randomness import Generators

DRAW_ELEMENTS = 1 << 22  # of the draws, converted at once
BUNDLES = 128  # the fewest in a group: a variance from so many costs about 1% of a t near the threshold
_NONE = np.empty((0, 2), dtype=int)


class Relabelling(ABC):
    units: np.ndarray  # those of the design that take part
    distinct: int  # how many different values of |t| the labels can give
    draws: Tensor  # (1 + draws, units or bundles), small integers

    def bundled(self, values: np.ndarray) -> np.ndarray:
        """The units' values as `statistic` takes them."""
        return values

    @abstractmethod
    def statistic(self, values: Tensor, rows: slice, borrowing: Tensor | None) -> Tensor:
        """t, (those draws, columns). Variances are multiplied by `borrowing` (columns, columns) first."""

    @abstractmethod
    def within(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the data's labels: the difference (columns,), and each unit's term of its error (units, columns)."""

    def weighing(self, errors: np.ndarray) -> np.ndarray:
        """(columns,), from `within`'s errors: a variance of the difference that hardly depends on the labels."""
        return np.square(errors).sum(axis=0)

    def batches(self, columns: int) -> list[slice]:
        step = max(1, DRAW_ELEMENTS // max(self.draws.shape[1], columns))
        return [slice(start, start + step) for start in range(0, len(self.draws), step)]


class Permutations(Relabelling):
    """Welch's t of the units' own values, with whole units trading groups. It is exact if the groups are alike.

    Each t is put on the normal scale by its own degrees of freedom nu, as sqrt((nu - 1/2) log(1 + t^2 / nu)). A small
    group that only varies more would otherwise have a t with longer tails than the permuted ones.

    Large groups are dealt at random into bundles of one size, which then stand for the units. The difference stays
    the same, and the cost stops growing with the groups.

    `twins` (k, 2) are units that trade groups only with each other.
    """

    def __init__(
        self, design: Design, pair: tuple[int, int], draws: Generators, device: torch.device, twins: np.ndarray = _NONE
    ) -> None:
        self.units = np.flatnonzero(design.membership[:, pair].any(axis=1))
        self.first = design.membership[self.units, pair[0]] > 0
        self.bundles, self.in_first = _bundles(self.first, draws[0])
        count, size = len(self.in_first), int(self.in_first.sum())
        self.distinct = math.comb(count, size) // (2 if 2 * size == count else 1)
        if len(twins):
            places, k = np.searchsorted(self.units, twins), len(twins)
            self.distinct = math.comb(count - 2 * k, size - k) * 2**k // (2 if 2 * size == count else 1)
            labels = [self.first, *(_with_twins(self.first, places, draw) for draw in draws)]
        elif len(design.units) == 2 and self.distinct <= len(draws) + 1:
            order = np.argsort(~self.in_first, kind="stable")
            # With equal sizes the first half of the subsets hold unit 0, and the rest are their mirror images.
            subsets = list(combinations(order, size))[: self.distinct]
            labels = [np.isin(np.arange(count), subset) for subset in subsets]
        else:
            labels = [self.in_first, *(draw.permutation(self.in_first) for draw in draws)]
        self.draws = torch.as_tensor(np.array(labels, dtype=np.int8), device=device)

    def bundled(self, values: np.ndarray) -> np.ndarray:
        return values if self.bundles is None else self.bundles @ values

    def statistic(self, values: Tensor, rows: slice, borrowing: Tensor | None) -> Tensor:
        labels, squares = self.draws[rows].to(values.dtype), values.square()
        n, m = int(self.in_first.sum()), int((~self.in_first).sum())
        sums, sum_squares = labels @ values, labels @ squares
        mean, other = sums / n, (values.sum(0) - sums) / m
        difference = mean - other
        first = _settled((sum_squares / n - mean.square()) / (n - 1), difference, borrowing)
        second = _settled(((squares.sum(0) - sum_squares) / m - other.square()) / (m - 1), difference, borrowing)
        variance = first + second
        share = first.div_(variance)
        freedom = 1 / (share.square() / (n - 1) + (1 - share).square() / (m - 1))
        normal = (difference.square() / (variance * freedom)).log1p_().mul_(freedom - 0.5).sqrt_()
        return normal.copysign_(difference)

    def within(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = values[self.first], values[~self.first]
        errors = [(part - part.mean(axis=0)) / math.sqrt(len(part) * (len(part) - 1)) for part in parts]
        return parts[0].mean(axis=0) - parts[1].mean(axis=0), np.concatenate(errors)

    def weighing(self, errors: np.ndarray) -> np.ndarray:
        sizes = np.array([self.first.sum(), (~self.first).sum()])
        return np.repeat(sizes * (sizes - 1), sizes) @ np.square(errors) / sizes.prod()


class Flips(Relabelling):
    """t = d / sqrt(sum_u (e_u a_u - s_u d)^2), with d = sum_u e_u a_u and a random sign e_u for each unit.

    a_u is the unit's term of the difference, from residuals of the fit in which the two groups are alike, and s_u its
    share of a true difference. The data has e_u = 1. It is exact for pairs, whose differences are symmetric.
    """

    def __init__(self, shares: np.ndarray, signs: np.ndarray, device: torch.device, *, alone: bool) -> None:
        self.units = np.flatnonzero(shares > 1e-12 * shares.max())
        self.shares = shares[self.units] / shares.sum()
        self.distinct = 2 ** min(len(self.units) - 1, 62)
        if alone and self.distinct <= len(signs) + 1:
            rows = np.array([(1, *others) for others in product((1, -1), repeat=len(self.units) - 1)], dtype=np.int8)
        else:
            rows = np.vstack([np.ones(len(self.units), dtype=np.int8), signs[:, self.units]])
        self.draws = torch.as_tensor(rows, device=device)

    def statistic(self, values: Tensor, rows: slice, borrowing: Tensor | None) -> Tensor:
        signs, shares = self.draws[rows].to(values.dtype), values.new_tensor(self.shares)
        difference = signs @ values
        variance = (signs * shares) @ values
        variance.mul_(-2).add_(difference, alpha=float(self.shares @ self.shares)).mul_(difference)
        variance += values.square().sum(0)
        return difference / _settled(variance, difference, borrowing).sqrt_()

    def within(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        difference = values.sum(axis=0)
        return difference, values - self.shares[:, None] * difference


def _with_twins(first: np.ndarray, twins: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    labels, single = first.copy(), np.setdiff1d(np.arange(len(first)), twins)
    labels[single] = rng.permutation(first[single])
    labels[twins] ^= rng.random((len(twins), 1)) < 0.5
    return labels


def _bundles(first: np.ndarray, rng: np.random.Generator) -> tuple[csr_array | None, np.ndarray]:
    """The map (bundles, units) under which each group keeps its average, and which bundles are the first group's.

    Small groups get no map, and their units stay as they are.
    """
    size, places = min(first.sum(), (~first).sum()) // BUNDLES, np.arange(len(first))
    if size < 2:
        return None, first
    bundle, weight, counts = np.empty_like(places), np.empty(len(first)), [0]
    for own in (first, ~first):
        count = own.sum() // size
        bundle[own] = sum(counts) + rng.permutation(own.sum()) % count
        weight[own] = count / own.sum()
        counts.append(count)
    return csr_array((weight, (bundle, places))), np.arange(sum(counts)) < counts[1]


def _settled(variance: Tensor, difference: Tensor, borrowing: Tensor | None) -> Tensor:
    """The floor is above the rounding error of a variance that is a difference of squares."""
    variance = variance if borrowing is None else variance.clamp_(min=0) @ borrowing
    return variance.clamp_(min=1e-5 * difference.square() + 1e-6)
