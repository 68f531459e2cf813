"""Which runs of grid points are the windows of a given length."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpkl.core.arrays import Numbers
from gpkl.core.laws.validation import as_grid
from gpkl.core.system.transforms import to_host

# Relative allowance on a length, so that 0.15 * 10 is a half however it was rounded, float32 included.
_SLACK = 2e-7
# A grid is even if each time is within this share of a step of its even place, as times rounded for a file are.
_EVEN = 1e-3


class Runs(NamedTuple):
    """The windows of one grid and length. The arrays (windows,) are shared between callers, and must not be changed."""

    first: np.ndarray  # indices, both inclusive
    last: np.ndarray
    start: np.ndarray  # their times, in float64
    stop: np.ndarray
    size: int | None  # if the windows are all the runs of this many points


def windows(grid: Numbers, *, length: float | None = None, width: float | None = None) -> tuple[Tensor, Tensor]:
    """Indices (windows,) of each window's first and last point, both inclusive, on the grid's device.

    Each point owns the cell between the midpoints to its neighbours; an end point's cell reaches as far
    outwards as inwards. From each point, the window is the run of cells whose extent is nearest to `width`, or to
    `length` times the extent of all cells. Halves round up, and a window has at least one point. So on an even
    grid it has round(length * p) or round(width / step) points.

    Runs cut short by the end of the grid are left out, but for the longest if no other window holds the last point.
    """
    grid = as_grid(grid)
    first, last = window_ends(to_host(grid), length, width)
    return torch.as_tensor(first, device=grid.device), torch.as_tensor(last, device=grid.device)


def window_ends(grid: np.ndarray, length: float | None, width: float | None) -> tuple[np.ndarray, np.ndarray]:
    """`windows` for checked times in float32 or float64, on the host."""
    runs = find_runs(grid, length, width)
    return runs.first.copy(), runs.last.copy()


def find_runs(grid: np.ndarray, length: float | None, width: float | None) -> Runs:
    """`window_ends`, with what a search needs to know of them."""
    if (length is None) == (width is None):
        raise ValueError("give either length (a share of the domain) or width (in time units), and not both")
    if length is not None:
        length = check_length(length, "length")
    if width is not None:
        width = _positive(width, "width")
    return _runs(grid.tobytes(), grid.dtype, length, width)


@lru_cache(maxsize=8)
def _runs(raw: bytes, dtype: np.dtype, length: float | None, width: float | None) -> Runs:
    """Kept, since a training loop or a bootstrap asks about one grid again and again."""
    grid = np.frombuffer(raw, dtype)
    first, last = _ends(grid, length, width)
    size, times = len(grid) - len(first) + 1, grid.astype(np.float64)
    return Runs(first, last, times[first], times[last], size if (last - first + 1 == size).all() else None)


def _ends(grid: np.ndarray, length: float | None, width: float | None) -> tuple[np.ndarray, np.ndarray]:
    p, times = len(grid), grid.astype(np.float64)
    if p == 1:
        return np.zeros(1, np.int64), np.zeros(1, np.int64)

    blur = resolution(grid)
    times = times - times[0]
    step = float(times[-1]) / (p - 1)
    index = np.arange(p, dtype=np.int64)
    even = np.abs(times - step * index).max() <= _EVEN * step + min(blur, step / 4)
    # Each end point's cell reaches half a gap outwards.
    total = p * step if even else float(times[-1] + (times[1] + times[-1] - times[-2]) / 2)
    if length is not None:
        width = length * total
    assert width is not None
    if width > total * (1 + _SLACK) + 2 * blur:
        raise ValueError(f"width {width:.10g} is more than the {total:.10g} that the grid covers; lower it")

    if even:
        size = window_size(width / total * (1 if length else 1 + blur / total), p)
        first = index[: p - size + 1]
        last = first + size - 1
    else:
        gaps = np.diff(times)
        edges = np.concatenate([-gaps[:1] / 2, times[:-1] + gaps / 2, times[-1:] + gaps[-1:] / 2])
        # A run takes in a cell once it reaches that cell's middle. The cell past the end is like the last.
        middles = np.concatenate([(edges[:-1] + edges[1:]) / 2, edges[-1:] + gaps[-1:] / 2])
        reach = edges[:-1] + width * (1 + _SLACK) + min(2 * blur, float(gaps.min()) / 4)
        last = np.maximum(np.searchsorted(middles, reach, side="right") - 1, index)
        count = max(int((last < p).sum()), int((last < p - 1).sum()) + 1)
        first, last = index[:count], last[:count].clip(max=p - 1)
    return first, last


def window_size(length: float, p: int) -> int:
    """round(length * p), halves rounding up, from 1 to p."""
    return min(p, max(1, math.floor(length * p * (1 + _SLACK) + 0.5)))


def resolution(grid: np.ndarray) -> float:
    """How far rounding may have moved one time against another."""
    return 2 * float(np.finfo(grid.dtype).eps) * float(np.abs(grid).max())


def check_length(length: float, name: str) -> float:
    length = _positive(length, name)
    if length > 1 + _SLACK:
        raise ValueError(f"{name} is a share of the domain, above 0 and at most 1, not {length:g}; use 0.1 for 10%")
    return min(length, 1.0)


def _positive(value: float, name: str) -> float:
    try:
        if isinstance(value, bool | str) or getattr(value, "shape", ()) != ():
            raise TypeError
        number = float(value)
    except TypeError:
        raise TypeError(f"{name} must be one number, not {type(value).__name__}") from None
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be finite and above 0, not {number:g}")
    return number
