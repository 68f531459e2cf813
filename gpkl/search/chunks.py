"""Cuts a search into the pieces of its plan, gives them to the method, and joins what comes back.

A chunk is a stretch of neighbouring windows for some items of the batch. Only the covariance of its times is read.
No value is read back from the device here or in the methods.
"""

from collections.abc import Callable
from contextlib import nullcontext
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpkl.core.laws.bands import gather_band, take_items
from gpkl.search.methods import block_lattice, choice, direct, host, lattice, shared_core
from gpkl.search.pair import Pair
from gpkl.search.plans import Plan, choose
from gpkl.search.terms import Terms, make_gauge


class _Chunk(NamedTuple):
    items: slice  # of the flattened batch
    starts: slice  # the first time of each window
    times: slice
    delta: Tensor  # (directions, items, values)


def one_size(pair: Pair, size: int) -> Terms:
    """Terms (batch, p - size + 1) of every window of `size` times."""
    d, count = pair.channels, pair.n_times - size + 1
    plan = choose(pair, count, size, tables=False, outputs=count, option="the length")
    if plan.method == "host":
        return host.equal_windows(pair, size)

    def search(chunk: _Chunk) -> Terms:
        if plan.method == "lattice":
            return lattice.last_order(_read_band(pair, chunk, size), d)
        run = direct.Run.of(*_read_sections(pair, chunk), chunk.delta)
        if plan.method == "direct":
            return direct.equal_windows(run, size * d, d, pair.traced)
        sharing = choice.share(plan.job, _length(chunk.items), _length(chunk.starts), size * d)
        return shared_core.equal_windows(run, size * d, d, sharing, pair.traced)

    return _run(pair, plan, count, lambda starts: starts.stop + size - 1, search)


def own_sizes(pair: Pair, sizes: np.ndarray) -> Terms:
    """Terms (batch, windows) of the windows that have `sizes[s]` times from time s."""
    plan = choose(pair, len(sizes), int(sizes.max()), tables=True, outputs=len(sizes), option="the length")
    on_device = torch.as_tensor(sizes, device=pair.device)

    def search(chunk: _Chunk) -> Terms:
        own = on_device[chunk.starts]
        tables = _grow(pair, plan, chunk, own, int(sizes[chunk.starts].max()))
        rows, columns = torch.arange(len(own), device=pair.device), own - 1
        return Terms(*(table[..., rows, columns] for table in tables))

    return _run(pair, plan, len(sizes), lambda starts: starts.stop - 1 + int(sizes[starts.stop - 1]), search)


def all_sizes(pair: Pair, size: int) -> Terms:
    """Terms (batch, p * size) of the windows of 1 to `size` times from each time. Those past the end mean nothing."""
    p = pair.n_times
    plan = choose(pair, p, size, tables=True, outputs=p * size, option="max_length")
    sizes = torch.arange(p, 0, -1, device=pair.device).clamp(max=size)

    def search(chunk: _Chunk) -> Terms:
        return Terms(*(table.flatten(-2) for table in _grow(pair, plan, chunk, sizes[chunk.starts], size)))

    return _run(pair, plan, p, lambda starts: min(p, starts.stop + size - 1), search)


def _grow(pair: Pair, plan: Plan, chunk: _Chunk, sizes: Tensor, longest: int) -> Terms:
    """Terms (items, start, size - 1) of the chunk's windows, up to their `sizes` at least."""
    if plan.method == "direct":
        run = direct.Run.of(*_read_sections(pair, chunk), chunk.delta)
        return direct.growing_windows(run, sizes, longest, pair.channels, pair.traced)
    d = pair.channels
    if plan.method == "blocks":
        y, x = _read_sections(pair, chunk)
        room = pair.budget.chunk_bytes
        tables = block_lattice.every_order(y, x, chunk.delta, longest * d, d, choice.block_size(d), room)
    else:
        start = _read_band(pair, chunk, longest)
        if pair.traced:
            time = (torch.arange(_length(chunk.times) * d, device=pair.device) // d).clamp(max=len(sizes) - 1)
            start = start._replace(ends=(time + sizes[time]) * d)
        tables = lattice.every_order(start, d)
    return Terms(*(table[..., : len(sizes), :] for table in tables))


def _run(pair: Pair, plan: Plan, count: int, end: Callable[[slice], int], search: Callable[[_Chunk], Terms]) -> Terms:
    """Search every chunk and join the terms. `end` gives the time after the last of a stretch of windows."""
    d, rows = pair.channels, []
    # Views are cheaper in inference mode.
    with nullcontext() if pair.traced else torch.inference_mode():
        for items in _cut(pair.shape.numel(), plan.groups):
            mean_x, mean_y = (take_items(law.mean, 1, pair.shape, items) for law in (pair.x, pair.y))
            delta = (mean_x - mean_y).expand(pair.directions, _length(items), -1)
            row = []
            for starts in _cut(count, plan.stretches):
                times = slice(starts.start, end(starts))
                row.append(search(_Chunk(items, starts, times, delta[..., times.start * d : times.stop * d])))
            rows.append(_join(row, -1))
        return _join(rows, -2)


def _cut(count: int, pieces: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(count * i // pieces for i in range(pieces + 1))]


def _length(run: slice) -> int:
    return run.stop - run.start


def _join(pieces: list[Terms], dim: int) -> Terms:
    return pieces[0] if len(pieces) == 1 else Terms(*(torch.cat(parts, dim) for parts in zip(*pieces, strict=True)))


def _read_sections(pair: Pair, chunk: _Chunk) -> tuple[Tensor, Tensor]:
    """Σ_Y and Σ_X (items, values, values) at the chunk's times."""
    y, x = (law.section(pair.shape, chunk.items, chunk.times) for law in (pair.y, pair.x))
    if y.shape[0] == x.shape[0] == _length(chunk.items):
        return y, x
    return y.expand(_length(chunk.items), -1, -1), x.expand(_length(chunk.items), -1, -1)


def _read_band(pair: Pair, chunk: _Chunk, size: int) -> lattice.Start:
    k, items, values = chunk.delta.shape
    lags = size * pair.channels
    if pair.traced:
        y, x = (gather_band(section, lags) for section in _read_sections(pair, chunk))
        band, spare = torch.stack([y, x, *[x - y] * k]), None
    else:
        band, spare = chunk.delta.new_empty(2, 2 + k, lags, values, items)
        for law, own in zip((pair.y, pair.x), band[:2], strict=True):
            law.read_band(pair.shape, chunk.items, chunk.times, own)
        torch.sub(band[1].expand(k, -1, -1, -1), band[0], out=band[2:])
    return lattice.Start(band, chunk.delta, make_gauge(band[:2, 0].mT), spare)
