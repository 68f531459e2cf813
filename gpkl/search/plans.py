"""Which method should be fastest for a search, and in how many pieces it fits the device."""

from functools import lru_cache
from typing import Literal, NamedTuple

from gpkl.core.laws.bands import Reading
from gpkl.core.system.devices import fits_memory, require_memory
from gpkl.search.methods import choice
from gpkl.search.pair import Pair

Method = Literal["host", "direct", "lattice", "core", "blocks"]
METHODS: tuple[Method, ...] = ("host", "direct", "lattice", "core", "blocks")

# The fewest windows in a chunk, as a multiple of their size. With fewer, neighbouring chunks repeat too much work.
_LEAST_WINDOWS = {"host": 0.0, "direct": 0.0, "lattice": 4.0, "core": 0.5, "blocks": 4.0}
# Matrix products do their own blocking for the cache, so the shared core gains from chunks this much larger.
_CORE_ROOM = 3
# A method that needs more than this share of all memory gives way to one that needs less, unless that is this many
# times slower: a refusal is better than a search that does not end.
_MEMORY_SHARE, _MOST_SLOWDOWN = 0.25, 20
# Bytes for each window: the terms, their copy when chunks are joined, and the results made from them.
_RESULT_BYTES = 80


class Plan(NamedTuple):
    """How a search is run."""

    cost: float
    method: Method
    stretches: int  # along the grid
    groups: int  # along the batch
    n_bytes: float  # held at once
    job: choice.Job


class _Search(NamedTuple):
    """All that a plan depends on."""

    job: choice.Job
    room: int  # bytes for a chunk
    on_host: bool
    times: int
    batch: int
    windows: int
    size: int  # the most times in one
    tables: bool  # every shorter size is wanted too
    gradients: bool
    readings: tuple[Reading, Reading]


def choose(pair: Pair, count: int, size: int, *, tables: bool, outputs: int, option: str) -> Plan:
    """The cheapest plan for `count` windows of up to `size` times. One that cannot fit in memory is refused."""
    job = choice.Job(pair.channels, pair.directions, pair.traced, pair.budget.operation_price)
    batch, readings = pair.shape.numel(), (pair.x.reading(pair.shape), pair.y.reading(pair.shape))
    room, gradients = pair.budget.chunk_bytes, pair.tracks_gradients
    search = _Search(job, room, pair.on_host, pair.n_times, batch, count, size, tables, gradients, readings)
    plans = _ranked(search, METHODS)
    for plan in plans:
        if fits_memory(plan.n_bytes / _MEMORY_SHARE, pair.device):
            break
    else:
        plan = min(plans, key=lambda plan: plan.n_bytes)
    advice = f"lower {option} or the number of grid points" + ", or split the batch" * (batch > 1)
    advice += ", or turn off gradients with torch.no_grad()" * pair.tracks_gradients
    require_memory(_RESULT_BYTES * batch * outputs + plan.n_bytes, pair.device, advice)
    return plan


@lru_cache(maxsize=256)
def _ranked(search: _Search, methods: tuple[Method, ...]) -> tuple[Plan, ...]:
    """The plans worth running, cheapest first. Kept, since weighing them takes longer than a small search does."""
    whole = search.batch * _item_bytes(search, "host", search.windows, search.times * search.job.stride)
    unfit = {
        "host": search.tables or not search.on_host or whole > search.room,  # it is never cut into chunks
        "core": search.tables,
        "blocks": search.job.traced or not search.tables,
    }
    plans = sorted(_plan(search, method) for method in methods if not unfit.get(method)) or [_plan(search, "direct")]
    return tuple(plan for plan in plans if plan.cost <= _MOST_SLOWDOWN * plans[0].cost)


def _plan(search: _Search, method: Method) -> Plan:
    """Take as long a stretch as fits the device's budget, and then as many items of the batch."""
    job, room = search.job, search.room * (_CORE_ROOM if method == "core" else 1)
    size = search.size * job.stride
    most = max(1, int(search.windows // max(1, _LEAST_WINDOWS[method] * search.size)))
    stretches = 1
    while True:
        windows = -(-search.windows // stretches)
        values = min(search.times, windows + search.size - 1) * job.stride
        each = _item_bytes(search, method, windows, values)
        if each <= room or stretches == most:
            break
        stretches = min(most, stretches + 1 + stretches // 4)
    groups = -(-search.batch // max(1, int(room // each)))
    items = -(-search.batch // groups)

    if method == "lattice":
        cost = choice.lattice_cost(job, items, values, size)
    elif method == "blocks":
        cost = choice.block_lattice_cost(job, items, values, size)
    elif method == "core":
        cost = choice.share(job, items, windows, size).cost
    else:
        cost = choice.direct_cost(job, items, windows, size, on_host=method == "host")
    # Autograd keeps every chunk, and within the lattice every order.
    kept = stretches * groups * (size / 2 if method == "lattice" else 2) if search.gradients else 2
    return Plan(stretches * groups * cost, method, stretches, groups, kept * items * each, job)


def _item_bytes(search: _Search, method: Method, windows: int, values: int) -> float:
    """The working memory for one item of the batch. `values` counts times by channels."""
    d, matrices = search.job.stride, 2 + search.job.directions
    size = search.size * d
    if method == "lattice":
        numbers = values * size * (2 * matrices + 8 * search.tables / d**2)
    elif method == "blocks":  # each window stands in four entries of its pair's matrices, which are then joined
        numbers = (values - size / 2) * (size + 2 * choice.block_size(d)) * (10 * matrices + 24)
    elif method == "core":  # a tile is about 1.4 sizes wide and holds 0.4 sizes of windows
        numbers = 2 * matrices * 2 * size**2 * max(1, windows * d / (0.4 * size))
    else:
        numbers = 2 * matrices * size**2 * windows
    band = method == "lattice" and not search.job.traced
    return 8 * numbers + sum(reading.n_bytes(values, band=band) for reading in search.readings)
