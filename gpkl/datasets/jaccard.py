"""How far an estimated interval is from the true one."""

import math
from numbers import Real
from typing import Any

import numpy as np

from gpkl.curves import as_numbers


def jaccard_distance(a: Any, b: Any, *, step: float = 0.0) -> float:
    """1 - |a ∩ b| / |a ∪ b| for two (start, stop) pairs: 0 if they are the same, 1 if they share nothing.

    Sizes are lengths of time. With the `step` of an even grid they are counts of its points, as in the paper.
    """  # noqa: RUF002
    if not isinstance(step, Real) or not 0 <= step < math.inf:
        raise ValueError(f"step must be a finite number of at least 0, not {step!r}")
    starts, stops = np.transpose([_ends(a, "a"), _ends(b, "b")])
    hull = stops.max() - starts.min() + step
    # Where the two overlap, their union is their hull.
    return float(1 - max(stops.min() - starts.max() + step, 0) / hull) if hull else 0.0


def _ends(interval: Any, name: str) -> np.ndarray:
    ends = as_numbers(interval, name)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] > ends[1]:
        raise ValueError(f"{name} must be a pair (start, stop) of finite times in that order, not {interval!r}")
    return ends
