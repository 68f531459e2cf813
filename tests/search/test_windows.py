from fractions import Fraction

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from gpkl.search.windows import windows


def runs(grid, **extent):
    return list(zip(*(index.tolist() for index in windows(grid, **extent)), strict=True))


@pytest.mark.parametrize(
    ("p", "length", "size"),
    [(10, 0.15, 2), (10, 0.25, 3), (50, 0.29, 15), (10, np.float32(0.35), 4), (96, 0.2, 19), (96, 1e-9, 1), (7, 1, 7)],
)
@pytest.mark.parametrize(
    ("origin", "step", "dtype"),
    [(0, 1, int), (-1, 0.1, float), (0, 1 / 3, np.float32), (1.7e9, 1 / 360, float), (2000, 1 / 12, np.float32)],
)
def test_even_grids_round_halves_up_in_any_units(p, length, size, origin, step, dtype):
    grid = (origin + step * np.arange(p)).astype(dtype)
    expected = [(start, start + size - 1) for start in range(p - size + 1)]
    assert runs(grid, length=length) == expected
    assert runs(grid, width=float(length) * p * step) == expected
    assert runs(grid, width=size * step) == expected


def slow_runs(times, width):
    padded = [2 * times[0] - times[1], *times, 2 * times[-1] - times[-2]]
    cells = [Fraction(after - before, 2) for before, after in zip(padded, padded[2:], strict=False)]
    p, kept = len(times), []
    cells.append(cells[-1])
    for start in range(p):
        last = min(range(start, p + 1), key=lambda stop: (abs(sum(cells[start : stop + 1]) - width), -stop))
        if last < p or all(stop < p - 1 for _, stop in kept):
            kept.append((start, min(last, p - 1)))
    return kept, sum(cells[:p])


@given(st.lists(st.sampled_from([1, 2, 3, 50]), min_size=1, max_size=15), st.integers(1, 100))
def test_uneven_grids_match_exact_arithmetic_in_any_units(gaps, percent):
    times = np.cumsum([0, *gaps])
    total = slow_runs(times.tolist(), 1)[1]
    width = Fraction(max(1, int(total * percent / 25)), 4)  # quarters, so that exact ties are common
    expected = slow_runs(times.tolist(), width)[0]
    assert {i for first, last in expected for i in range(first, last + 1)} == set(range(len(times)))
    for origin, unit in ((0, 1), (0.3, 0.1), (1.7e9, 0.01)):
        assert runs(origin + unit * times, width=float(width) * unit) == expected
        assert runs(origin + unit * times, length=float(width / total)) == expected


def test_one_point_is_one_window():
    assert runs([3.0], length=0.5) == runs(torch.tensor([3.0]), width=2) == [(0, 0)]


@pytest.mark.parametrize(
    ("extent", "error", "message"),
    [
        ({}, ValueError, "either length"),
        ({"length": 0.1, "width": 1}, ValueError, "not both"),
        ({"length": 0}, ValueError, "above 0"),
        ({"length": float("nan")}, ValueError, "finite"),
        ({"length": 20}, ValueError, "share of the domain"),
        ({"width": 11}, ValueError, "more than the 10 "),
        ({"length": [0.1, 0.2]}, TypeError, "one number"),
        ({"width": "3"}, TypeError, "one number"),
    ],
)
def test_bad_extents_are_refused(extent, error, message):
    with pytest.raises(error, match=message):
        windows(np.arange(10), **extent)
