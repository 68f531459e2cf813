"""Estimates of what each method costs, in nanoseconds of one CPU core, and the cheapest way to share cores.

The prices were fitted to timings of torch's operations. Only their ratios matter, and those only near a tie. A GPU
differs in one price: in the time that it takes to start an operation, it could do a hundred times more arithmetic.
"""

from functools import lru_cache
from typing import NamedTuple

# Of one number in an elementwise operation, and of one that is copied or transposed.
_ELEMENT, _COPY = 0.7, 1.5
# Of a matrix product or triangular solve: to call it, for each number that it packs, and for each multiplication.
_CALL, _PACK, _MULTIPLY = 200.0, 1.3, 0.105
# Operations to factorise a batch of windows, to eliminate a batch of cores, and for one order of the lattice.
_DIRECT_OPERATIONS, _LEVEL_OPERATIONS, _ORDER_OPERATIONS = 35, 75, 30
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
# Longer windows are always halved, which bounds the time that choosing takes.
_HALVED_SIZE = 150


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


UNSHARED = Sharing(float("inf"), (), False)


def direct_cost(job: Job, batch: int, windows: int, size: int) -> float:
    """Of factorising `windows` windows of `size` values for each of `batch` pairs."""
    each = (2 + job.directions) * _product(size, size, size) + 2 * _product(size, size, 2)
    return batch * windows * (each + 5 * _COPY * size**2) + _DIRECT_OPERATIONS * job.operation


def lattice_cost(job: Job, batch: int, values: int, size: int) -> float:
    """Of growing windows to `size` values along a run of `values`."""
    bands = (4 + 4 * job.directions) * size**2 * (values / 2 - size / 6)
    points = (2 * _LAW_PASSES + job.directions * _DIRECTION_PASSES) * size * (values - size / 2)
    copies = 2 * (2 + job.directions) * size * values
    cost = batch * (_ELEMENT * (bands + points) + _COPY * copies) + _ORDER_OPERATIONS * size * job.operation
    return cost * _TRACED_LATTICE if job.traced else cost


def block_size(stride: int) -> int:
    """The values in a block of the block lattice, which holds whole times."""
    return stride * max(1, round(_BLOCK / stride))


def block_lattice_cost(job: Job, batch: int, values: int, size: int) -> float:
    """As `lattice_cost`, by blocks."""
    m, k = block_size(job.stride), job.directions
    orders = size / m
    pairs = batch * orders * (values - size / 2) / m
    updates = (8 + 6 * k) * _product(m, size // 2, m) + 2 * (_factorising(job, m) + (6 + 6 * k) * _product(m, m, m))
    return pairs * updates + lattice_cost(job, int(pairs), 2 * m, 2 * m) + _BLOCK_OPERATIONS * orders * job.operation


@lru_cache(maxsize=256)
def share(job: Job, batch: int, windows: int, size: int) -> Sharing:
    """The cheapest way found to eliminate shared cores from `windows` windows of `size` values. It may cost inf."""
    steps = {_even_step(windows, fraction * size / job.stride) for fraction in _TILE_SHARES}
    return min(_level(job, batch, windows, size, step) for step in steps)


def tiling(windows: int, step: int) -> tuple[int, int]:
    """How many tiles start `step` windows apart, and how many windows each needs for the last to reach the end."""
    return windows // step, step + windows % step


def _even_step(windows: int, target: float) -> int:
    """The step within a fifth of `target` whose tiles repeat the fewest windows."""
    low, high = (min(windows, max(1, round(bound * target))) for bound in (0.8, 1.2))
    return min(range(high, low - 1, -1), key=lambda step: (windows // step - 1) * (windows % step))


def _level(job: Job, batch: int, windows: int, size: int, step: int) -> Sharing:
    tiles, each = tiling(windows, step)
    wing, k = (each - 1) * job.stride, job.directions
    core = size - wing
    if not 0 < wing < size:
        return Sharing(float("inf"), (), False)
    products = (2 + 2 * k) * _product(core, core, 2 * wing) + (2 + k) * _product(2 * wing, 2 * wing, core)
    copies = 2 * (2 + k) * _COPY * (size + wing) ** 2
    own = batch * tiles * (_factorising(job, core) + products + copies) + _LEVEL_OPERATIONS * job.operation
    rest = _wings(job, batch * tiles, each, wing)
    return Sharing(own + rest.cost, (step, *rest.steps), rest.by_lattice)


def _wings(job: Job, batch: int, windows: int, size: int) -> Sharing:
    direct = batch * windows * _factorising(job, size) + _DIRECT_OPERATIONS * job.operation
    ways = [Sharing(direct, (), False), Sharing(lattice_cost(job, batch, 2 * size, size), (), True)]
    splits = _SPLITS if size < _HALVED_SIZE else _SPLITS[:1]
    ways += [_level(job, batch, windows, size, windows // split) for split in splits if windows > 3 * split]
    return min(ways)


def _factorising(job: Job, size: int) -> float:
    k = job.directions
    return (2 + 2 * k) * _product(size, size, size) + (2 + k) * (_product(size, size, 1) + 2 * _COPY * size**2)


def _product(rows: int, columns: int, inner: int) -> float:
    return _CALL + _PACK * (rows * columns + (rows + columns) * inner) + _MULTIPLY * rows * columns * inner
