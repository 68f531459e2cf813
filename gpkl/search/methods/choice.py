"""Estimates of what each method costs, in nanoseconds of one CPU core, and the cheapest way to share cores.

The prices were fitted to timings of torch's operations. Only their ratios matter, and those only near a tie. A GPU
differs in one price: in the time that it takes to start an operation, it could do a hundred times more arithmetic.
"""

from functools import lru_cache
from typing import NamedTuple

# Of one number in an elementwise operation, of one that is copied, and of each row of a copy.
_ELEMENT, _COPY, _ROW = 0.6, 2.4, 12.0
# Of a product, solve or factorisation: to call it, and for each number that it packs.
_CALL, _PACK = 180.0, 0.7
# For each multiplication in a product, in a triangular solve and in a factorisation.
_MULTIPLY, _SOLVE, _FACTORISE = 0.06, 0.1, 0.3
# Operations to factorise a batch of windows, in torch or on the host, to eliminate a batch of cores, and for one order
# of the lattice.
_DIRECT_OPERATIONS, _HOST_OPERATIONS, _LEVEL_OPERATIONS, _ORDER_OPERATIONS = 60, 40, 85, 38
# Elementwise passes over the points in each order of the lattice, for one law and for one direction.
_LAW_PASSES, _DIRECTION_PASSES = 10, 15
# Under autograd the lattice allocates every result, and the backward pass of each slice fills a tensor.
_TRACED_LATTICE = 4.0
# The tiles tried: of these shares of the window's size, and then these numbers of tiles within each.
_TILE_SHARES, _SPLITS = (0.15, 0.3, 0.5), (2, 3, 4)
# Values in a block of the block lattice: fewer make its products thin, and more its short windows long.
_BLOCK = 20
# Operations for one order of the block lattice.
_BLOCK_OPERATIONS = 150
# Longer windows are split in two or three only, which bounds the time that choosing takes.
_LONG_SIZE = 150


class Job(NamedTuple):
    """What, besides the sizes, the cost of a search depends on."""

    stride: int  # values at each time
    directions: int
    traced: bool  # autograd or a transform follows the work, so nothing is overwritten
    operation: float  # the price of starting an operation


class Sharing(NamedTuple):
    """How the shared core takes windows apart."""

    cost: float
    steps: tuple[int, ...]  # at each level, the windows from one tile's start to the next
    by_lattice: bool  # for the windows that are left at the end; otherwise each is factorised


def direct_cost(job: Job, batch: int, windows: int, size: int, offsets: int = 1, *, on_host: bool = False) -> float:
    """Of factorising `windows` windows of `size` values for each of `batch` pairs."""
    each = _whitening(job, size, offsets) + 2 * _solve(size, 1)
    return batch * windows * each + (_HOST_OPERATIONS if on_host else _DIRECT_OPERATIONS) * job.operation


def lattice_cost(job: Job, batch: int, values: int, size: int) -> float:
    """Of growing windows to `size` values along a run of `values`."""
    bands = (4 + 4 * job.directions) * size**2 * (values / 2 - size / 6)
    points = (2 * _LAW_PASSES + job.directions * _DIRECTION_PASSES) * size * (values - size / 2)
    copies = 2 * (2 + job.directions) * size * values
    cost = batch * (_ELEMENT * (bands + points) + _COPY * copies) + _ORDER_OPERATIONS * (size + 1) * job.operation
    return cost * _TRACED_LATTICE if job.traced else cost


def block_size(stride: int) -> int:
    """The values in a block of the block lattice, which holds whole times."""
    return stride * max(1, round(_BLOCK / stride))


def block_lattice_cost(job: Job, batch: int, values: int, size: int) -> float:
    """As `lattice_cost`, by blocks."""
    m, k = block_size(job.stride), job.directions
    orders = size / m
    pairs = batch * orders * (values - size / 2) / m
    updates = (8 + 6 * k) * _product(m, size // 2, m) + 2 * (8 + 8 * k) * _product(m, m, m)
    return pairs * updates + lattice_cost(job, int(pairs), 2 * m, 2 * m) + _BLOCK_OPERATIONS * orders * job.operation


@lru_cache(maxsize=256)
def share(job: Job, batch: int, windows: int, size: int) -> Sharing:
    """The cheapest way found to eliminate shared cores from `windows` windows of `size` values. It may cost inf."""
    steps = {_even_step(windows, fraction * size / job.stride) for fraction in _TILE_SHARES}
    return min(_level(job, batch, windows, size, 1, step) for step in steps)


def tiling(windows: int, step: int) -> tuple[int, int]:
    """How many tiles start `step` windows apart, and how many windows each needs for the last to reach the end."""
    return windows // step, step + windows % step


def _even_step(windows: int, target: float) -> int:
    """The step within a fifth of `target` whose tiles overlap least."""
    low, high = (min(windows, max(1, round(bound * target))) for bound in (0.8, 1.2))
    return min(range(high, low - 1, -1), key=lambda step: windows % step)


def _level(job: Job, batch: int, windows: int, size: int, offsets: int, step: int) -> Sharing:
    tiles, each = tiling(windows, step)
    wing = (each - 1) * job.stride
    if not 0 < wing < size:
        return Sharing(float("inf"), (), False)
    own = batch * tiles * _eliminating(job, size - wing, wing, offsets) + _LEVEL_OPERATIONS * job.operation
    rest = _wings(job, batch * tiles, each, wing, offsets + size - wing)
    return Sharing(own + rest.cost, (step, *rest.steps), rest.by_lattice)


def _wings(job: Job, batch: int, windows: int, size: int, offsets: int) -> Sharing:
    ways = [
        Sharing(direct_cost(job, batch, windows, size, offsets), (), False),
        Sharing(_handing_over(job, batch, size, offsets), (), True),
    ]
    splits = _SPLITS if size < _LONG_SIZE else _SPLITS[:2]
    ways += [_level(job, batch, windows, size, offsets, windows // split) for split in splits if windows >= 3 * split]
    return min(ways)


def _handing_over(job: Job, batch: int, size: int, offsets: int) -> float:
    """Of ending with the lattice, for windows of `size` values on twice as many."""
    k, m = job.directions, 2 * size
    return batch * (k * _product(m, m, offsets) + (2 + 3 * k) * _copy(m, m)) + lattice_cost(job, batch, m, size)


def _eliminating(job: Job, core: int, wing: int, offsets: int) -> float:
    """Of taking the core out of one tile."""
    k, m = job.directions, 2 * wing
    copies = 2 * _copy(m, core) + _copy(4 * m + 2 * k * (offsets + core), wing)
    if offsets == 1:  # the first level stacks the tiles of Y and X
        copies += 2 * _copy(core + m, core + m)
    products = 2 * _solve(core, m) + 2 * _product(m, m, core) + k * _product(offsets + core, m, core)
    return _whitening(job, core, offsets) + products + copies


def _whitening(job: Job, size: int, offsets: int) -> float:
    factor = _CALL + _PACK * size**2 + _FACTORISE * size**3 / 6
    solving = _solve(size, offsets + size) + 2 * _copy(offsets + size, size)
    return 2 * factor + 3 * _copy(size, size) + job.directions * solving


def _copy(rows: int, columns: int) -> float:
    return rows * (_ROW + _COPY * columns)


def _solve(size: int, columns: int) -> float:
    return _CALL + _PACK * size * (size / 2 + columns) + _SOLVE * size**2 * columns / 2


def _product(rows: int, columns: int, inner: int) -> float:
    return _CALL + _PACK * (rows * columns + (rows + columns) * inner) + _MULTIPLY * rows * columns * inner
