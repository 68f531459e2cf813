import numpy as np
import pytest
import torch
from device_checks import counted, fake_device, no_default_device, planned_for_gpu
from search_cases import METHODS, assert_close, dense, densified, even_grid, factored, forced, uneven_grid, window_kl

from gpkl.core.laws.gaussian import FactoredGaussian, GridGaussian
from gpkl.core.system import devices
from gpkl.search import chunks, kl_map, local_kl, plans, select_points
from gpkl.search.pair import Pair


def test_the_harnesses_catch_what_they_should():
    matrix = torch.eye(2)
    with fake_device() as move:
        with pytest.raises(RuntimeError, match="device"):
            move(matrix) @ torch.eye(2)
        with pytest.raises(RuntimeError):
            bool(move(matrix).sum() > 0)
    with no_default_device(), pytest.raises(AssertionError, match="default device"):
        torch.zeros(2)


ON_DEVICE = [method for method in [*METHODS, "blocks"] if method != "host"]


@pytest.mark.parametrize(("method", "symmetric"), [(method, "lattice" in method) for method in ON_DEVICE])
def test_the_loops_stay_on_the_device_and_never_read_a_value(method, symmetric):
    law = factored(0, even_grid(8), batch=(2, 1))
    whole = densified(factored(1, law.grid, batch=(2,)))
    with fake_device() as move, forced(method):
        x = FactoredGaussian(*map(move, (law.grid, law.mean, law.features, law.inner, law.diagonal)))
        pair = Pair(x, GridGaussian.unchecked(x.grid, move(whole.mean), move(whole.covariance)), symmetric)
        results = [chunks.all_sizes(pair, 7) if method == "blocks" else chunks.one_size(pair, 3)]
        if method in ("direct", "lattice"):
            results += [chunks.all_sizes(pair, 2), chunks.own_sizes(pair, np.array([1, 2] * 3))]
    assert {term.device.type for terms in results for term in terms} == {"meta"}


@pytest.mark.parametrize("grid", [even_grid(12), uneven_grid(0, 12)])
@pytest.mark.parametrize("method", [*METHODS, "blocks"])
def test_no_tensor_is_made_on_the_default_device(grid, method):
    x, y = factored(0, grid, channels=2), densified(factored(1, grid, channels=2))
    batch = factored(2, grid, channels=2, batch=(2, 2))
    with no_default_device(), forced(method):
        y = GridGaussian(grid.tolist(), y.mean, y.covariance).with_noise([0.1, 0.2])
        local_kl(x.with_noise(0.1), y, length=0.85).top(2)
        local_kl(batch, y, length=0.1, symmetric=True).best()
        kl_map(x.channel(0), y.channel(1), max_length=0.1)
        for count in (2, 6):
            select_points(x, y, count)
        GridGaussian.from_distribution(grid, x.to_torch())


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_gpu_path_takes_few_operations_and_reads(symmetric):
    x, y = (dense(seed, even_grid(500)) for seed in (0, 1))
    expected = local_kl(x, y, width=50 / 499, symmetric=symmetric).kl
    with planned_for_gpu(), counted() as counts:
        found = local_kl(x, y, width=50 / 499, symmetric=symmetric).kl
    assert counts.operations <= 100
    assert counts.reads == 2  # the grids, and the verdict on the result
    assert_close(found, expected)


def test_a_large_batch_is_cut_up_without_more_reads():
    x, y = (factored(seed, even_grid(40), batch=(3, 4)) for seed in (0, 1))
    with planned_for_gpu(), forced("lattice", chunk_bytes=50_000), counted() as counts:
        found = local_kl(x, y, length=0.1).kl
    assert counts.reads == 2
    assert_close(found, window_kl(densified(x), densified(y), range(37), range(3, 40)))


def test_a_method_that_would_fill_the_memory_gives_way(monkeypatch):
    x = factored(0, even_grid(1500))
    chosen = []
    for capacity in (1e12, 2.5e9):
        monkeypatch.setattr(devices, "_capacity", lambda device, capacity=capacity: capacity)
        chosen.append(plans.choose(Pair(x, x, False), 1500, 1500, tables=True, outputs=0, option="").method)
    assert chosen == ["blocks", "lattice"]


def test_only_a_small_untraced_search_on_the_cpu_goes_through_numpy():
    def method(x):
        return plans.choose(Pair(x, x, False), 91, 10, tables=False, outputs=91, option="").method

    x = dense(0, even_grid(100))
    assert method(x) == "host"
    assert method(factored(0, x.grid, batch=(500,))) == "lattice"
    assert method(GridGaussian(x.grid, x.mean.clone().requires_grad_(), x.covariance)) == "direct"
    with planned_for_gpu():
        assert method(x) == "direct"
