"""Variable selection: the few grid points, adjacent or not, on which two laws differ most."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from gpkl.core.laws.gaussian import GridGaussian
from gpkl.core.system.devices import budget, require_memory
from gpkl.core.system.transforms import to_host, uncompiled
from gpkl.search.methods.elimination import condition, factorise, regress
from gpkl.search.pair import Pair
from gpkl.search.profile import TIE, earliest_maximum, how_many
from gpkl.search.terms import Terms, make_gauge

# Every set is tried if that takes less `_work` than this: a few seconds.
_EXACT_WORK = 3e7
# Bytes that a unit of `_work` takes while its set is factorised, and that each chosen value takes for each other one.
_WORK_BYTES, _EXCHANGE_BYTES = 80, 160
# An error message names no more times than this.
_NAMED_TIMES = 6
_REMEDY = "select fewer points"


@dataclass(frozen=True)
class Points:
    """Selected grid points, in time order, and the KL in nats of their joint law.

    `method` is "exact" if no other set of as many points has a larger KL. It is "greedy" if it is known only
    that no exchange of one point raises the KL.
    """

    times: tuple[float, ...]
    indices: tuple[int, ...]
    kl: float
    method: Literal["exact", "greedy"]


@uncompiled
def select_points(x: GridGaussian, y: GridGaussian, count: int, *, symmetric: bool = False) -> Points:
    """The `count` grid times, with all their channels, of largest joint KL(x ‖ y). The laws must not be batched.

    Every set is tried where that is cheap. Otherwise points are added greedily, and then exchanged one
    at a time until no exchange helps. `symmetric` averages the two directions. The result holds plain numbers, so
    it has no gradient and `vmap` cannot map it.

    >>> x, y = GridGaussian([0, 1, 2], [2, 0, 1], torch.eye(3)), GridGaussian([0, 1, 2], [0, 0, 0], torch.eye(3))
    >>> select_points(x, y, 2)
    Points(times=(0.0, 2.0), indices=(0, 2), kl=2.5, method='exact')
    """
    pair, count = Pair(x, y, symmetric), how_many(count)
    p = pair.n_times
    if pair.shape:
        raise ValueError(f"select_points needs one pair of laws, not a batch {tuple(pair.shape)}; pass one pair")
    if count > p:
        raise ValueError(f"count is {count} and the grid has {p} times; lower it")
    require_memory(_EXCHANGE_BYTES * count * p * pair.channels**2, pair.device, "lower count")
    cheap = count > 1 and (count == p or math.comb(p, count) <= _EXACT_WORK / _work(count * pair.channels))
    with torch.no_grad():
        indices, kl = _enumerate(pair, count) if cheap else _exchange(pair, count)
    times = pair.times[indices].tolist()
    return Points(tuple(times), tuple(indices), kl, "exact" if cheap or count == 1 else "greedy")


def _work(n: int) -> float:
    """The relative cost of one set of n values: overhead, copies and factorisations."""
    return 20 + n**2 + n**3 / 50


def _enumerate(pair: Pair, count: int) -> tuple[list[int], float]:
    d, combinations = pair.channels, list(itertools.combinations(range(pair.n_times), count))
    sets = torch.tensor(combinations, device=pair.device)
    matrices, delta = _with_slopes(pair, lambda law: law.covariance), _delta(pair)
    gauge, pieces = make_gauge(matrices[:2].diagonal(0, 1, 2)), []
    for chunk in sets.split(math.ceil(budget(pair.device).chunk_bytes / (_WORK_BYTES * _work(count * d)))):
        index = (chunk[..., None] * d + torch.arange(d, device=pair.device)).flatten(1)
        inside = matrices[:, index[:, :, None], index[:, None, :]]
        pieces.append(factorise(inside, delta[:, index], gauge[:, index]).terms)
    terms = Terms(*(torch.cat(parts, -2).mT for parts in zip(*pieces, strict=True)))
    kl, rounding = _settle(pair, terms, count, lambda i: combinations[i])
    best = int(earliest_maximum(kl, rounding))
    return list(combinations[best]), float(kl[best])


def _exchange(pair: Pair, count: int) -> tuple[list[int], float]:
    blocks, chosen = _with_slopes(pair, lambda law: law.blocks()), list[int]()
    for _ in range(count):
        kl, rounding = _additions(pair, blocks, chosen)
        chosen.append(int(earliest_maximum(kl, rounding)))
    # The oldest point leaves, and comes back unless another is better by more than rounding error.
    unchanged = 1
    while unchanged < count:
        old = chosen.pop(0)
        kl, rounding = _additions(pair, blocks, chosen)
        new = int(earliest_maximum(kl, rounding))
        better = bool((kl[new] - rounding[new]) * (1 - TIE) > kl[old] + rounding[old])
        chosen.append(new if better else old)
        unchanged = 1 if better else unchanged + 1
    return sorted(chosen), float(kl[chosen[-1]])


def _additions(pair: Pair, blocks: Tensor, chosen: list[int]) -> tuple[Tensor, Tensor]:
    """The KL (p,) of the chosen times with each other time, and its rounding error. A chosen time gets -inf."""
    p, d, k = pair.n_times, pair.channels, pair.directions
    delta, gauge = (
        _delta(pair).unflatten(1, (p, d)),
        make_gauge(blocks[:2].diagonal(0, 2, 3).flatten(1)).unflatten(1, (p, d)),
    )
    taken = torch.tensor(chosen, dtype=torch.long, device=pair.device)
    others = torch.tensor(sorted(set(range(p)) - set(chosen)), device=pair.device)
    if chosen:
        rows = _with_slopes(pair, lambda law: law.rows(taken)).reshape(2 + k, 1, -1, p, d)
        base = factorise(*(t.flatten(-2) for t in (rows[..., taken, :], delta[:, None, taken], gauge[:, None, taken])))
        losses = regress(base, rows[..., others, :].flatten(-2).mT.contiguous())
        weights, change, shift, drift = (loss[:, 0].unflatten(1, (-1, d)) for loss in losses)
        given = condition(blocks[:, others], weights, change)
        terms = base.terms.join(factorise(given, delta[:, others] - shift, gauge[:, others] - drift).terms)
    else:
        terms = factorise(blocks, delta, gauge).terms
    terms = Terms(*(term.mT for term in terms))
    kl, rounding = _settle(pair, terms, len(chosen) + 1, lambda i: sorted([*chosen, int(others[i])]))
    return kl.new_full((p,), -math.inf).index_copy(0, others, kl), kl.new_zeros(p).index_copy(0, others, rounding)


def _with_slopes(pair: Pair, read: Callable[[GridGaussian], Tensor]) -> Tensor:
    of_y, of_x = read(pair.y), read(pair.x)
    return torch.stack([of_y, of_x, *[of_x - of_y] * pair.directions])


def _delta(pair: Pair) -> Tensor:
    return (pair.x.mean - pair.y.mean).expand(pair.directions, -1)


def _settle(pair: Pair, terms: Terms, count: int, members: Callable[[int], Sequence[int]]) -> tuple[Tensor, Tensor]:
    """The checked KL (sets,) of terms (1, sets), and its rounding error."""

    def locate(i: int) -> str:
        times = [f"{time:.12g}" for time in pair.times[list(members(i))]]
        if count > _NAMED_TIMES:
            times[_NAMED_TIMES - 1 : -1] = ["..."]
        return f"at times {', '.join(times)}"

    terms = pair.settle(terms, locate, _REMEDY)
    kl = (terms.mean + terms.covariance)[0].detach()
    if pair.traced and to_host(kl).ndim > 1:
        raise ValueError("select_points gives plain numbers, so vmap cannot map it; loop over the pairs")
    return kl, pair.rounding(terms, count)()
