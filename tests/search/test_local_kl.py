import subprocess
import sys
from decimal import Decimal, localcontext
from functools import partial

import numpy as np
import pytest
import torch
from device_checks import DEVICES
from hypothesis import given, settings
from hypothesis import strategies as st
from search_cases import (
    METHODS,
    assert_close,
    dense,
    densified,
    draw,
    even_grid,
    factored,
    forced,
    uneven_grid,
    window_kl,
)

from gpkl.core.laws.gaussian import FactoredGaussian, GridGaussian
from gpkl.search import kl_map, local_kl, select_points
from gpkl.search.windows import windows

seeds, lengths = st.integers(0, 10_000), st.floats(0.01, 1)
BATCHES = [((), ()), ((3,), (3,)), ((3,), ()), ((1,), (2,)), ((2, 1), (3,))]


@st.composite
def pairs(choose, device="cpu"):
    seed, p, channels = choose(seeds), choose(st.integers(1, 30)), choose(st.integers(1, 3))
    grid = uneven_grid(seed, p) if choose(st.integers(0, 2)) == 2 else even_grid(p)
    batches = enumerate(choose(st.sampled_from(BATCHES)))
    return [factored(seed + i, grid, channels=channels, batch=batch, device=device) for i, batch in batches]


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("method", [*METHODS, "blocks"])
@settings(max_examples=15)
@given(data=st.data(), length=lengths, symmetric=st.booleans(), keep_factors=st.booleans())
def test_every_window_and_both_parts_match_torch(device, method, data, length, symmetric, keep_factors):
    laws = data.draw(pairs(device))
    x, y = map(densified, laws)
    with forced(method):
        profile = local_kl(*(laws if keep_factors else (x, y)), length=length, symmetric=symmetric)
    first, last = windows(x.grid, length=length)
    assert_close(profile.kl, window_kl(x, y, first, last, symmetric))
    centred = (GridGaussian(law.grid, 0 * law.mean, law.covariance) for law in (x, y))
    assert_close(profile.covariance_part, window_kl(*centred, first, last, symmetric))
    assert_close(profile.mean_part + profile.covariance_part, profile.kl)
    assert torch.equal(profile.start, x.grid[first])
    assert torch.equal(profile.stop, x.grid[last])


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(("p", "size", "channels"), [(300, 7, 1), (190, 101, 1), (60, 30, 2), (100, 100, 1)])
def test_long_grids_with_the_default_settings(device, p, size, channels):
    x, y = (dense(seed, even_grid(p), channels=channels, device=device) for seed in (0, 1))
    expected = window_kl(x, y, range(p - size + 1), range(size - 1, p))
    assert_close(local_kl(x, y, length=size / p).kl, expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("batched", ["mean", "inner", "diagonal"])
def test_the_parts_of_a_factored_law_broadcast(method, batched):
    x, y, many = (factored(seed, even_grid(12), channels=2, batch=(3,) * (seed == 2)) for seed in range(3))
    setattr(x, batched, getattr(many, batched))
    with forced(method):
        assert_close(local_kl(x, y, length=0.25).kl, window_kl(densified(x), densified(y), range(10), range(2, 12)))


@settings(max_examples=20)
@given(pairs(), lengths, st.sampled_from([*METHODS, "blocks", "blocks"]), st.sampled_from([1, 30_000]), st.booleans())
def test_chunking_changes_nothing(laws, length, method, chunk_bytes, symmetric):
    length = length**2  # short windows make many tiles
    whole = local_kl(*laws, length=length, symmetric=symmetric)
    table = kl_map(*laws, max_length=length)
    with forced(method, chunk_bytes):
        cut = local_kl(*laws, length=length, symmetric=symmetric)
        torch.testing.assert_close(kl_map(*laws, max_length=length), table, rtol=1e-10, atol=1e-12, equal_nan=True)
    assert_close(cut.kl, whole.kl)
    assert torch.equal(cut.argmax(), whole.argmax())


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(("symmetric", "channels"), [(False, 1), (True, 2)])
@pytest.mark.parametrize("method", ["direct", "lattice", "blocks"])
def test_map_matches_torch(device, symmetric, channels, method):
    x, y = (dense(seed, uneven_grid(0, 9), channels=channels, batch=(2,), device=device) for seed in (0, 1))
    with forced(method):
        table = kl_map(x, y, symmetric=symmetric)
    assert table.shape == (2, 9, 9)
    for k in range(9):
        assert_close(table[:, : 9 - k, k], window_kl(x, y, range(9 - k), range(k, 9), symmetric))
        assert table[:, 9 - k :, k].isnan().all()
    mean, covariance = (kl_map(x, y, symmetric=symmetric, part=part) for part in ("mean", "covariance"))
    assert_close((mean + covariance).nan_to_num(), table.nan_to_num())
    equal_means = GridGaussian(y.grid, x.mean, y.covariance)
    assert_close(covariance.nan_to_num(), kl_map(x, equal_means, symmetric=symmetric).nan_to_num())
    assert kl_map(x, y, max_length=0.5).shape == (2, 9, 5)


@settings(max_examples=30)
@given(pairs(), st.booleans())
def test_kl_never_falls_as_a_window_grows(laws, symmetric):
    table = kl_map(*laws, symmetric=symmetric)
    assert not (table < 0).any()
    assert not (table[..., 1:] < table[..., :-1] - 1e-10).any()
    assert not (table[..., :-1, 1:] < table[..., 1:, :-1] - 1e-10).any()


@settings(max_examples=40)
@given(pairs(), lengths, st.integers(-30, 30), st.sampled_from([(1e-3, 0), (7, -3), (3600, 1.7e9)]))
def test_units_change_nothing(laws, length, power, clock):
    x, y = map(densified, laws)
    scale = (3.0 ** (power * torch.arange(1.0, x.n_channels + 1).double())).repeat(len(x.grid))
    converted = (
        GridGaussian(law.grid * clock[0] + clock[1], (law.mean + 5) * scale, law.covariance * scale * scale[:, None])
        for law in (x, y)
    )
    before, after = local_kl(x, y, length=length), local_kl(*converted, length=length)
    assert_close(after.kl, before.kl)
    assert torch.equal(after.argmax(), before.argmax())


def smooth(p, lengthscale, nugget, mean=0.0, scale=1.0):
    grid = even_grid(p)
    kernel = (-0.5 * ((grid[:, None] - grid) / lengthscale) ** 2).exp() + nugget * torch.eye(p, dtype=grid.dtype)
    return GridGaussian(grid, torch.full_like(grid, mean * scale), kernel * scale**2)


@pytest.mark.parametrize("nugget", [1e-2, 1e-6, 1e-10])
@pytest.mark.parametrize("length", [0.01, 0.1, 0.6])
@pytest.mark.parametrize("lengthscale", [0.1, 0.1001, 0.03])
def test_stationary_laws_tie_and_the_earliest_window_wins(nugget, length, lengthscale):
    for scale, symmetric in ((1, False), (0.37, True), (1e5, False)):
        x, y = smooth(130, lengthscale, nugget, 0.3, scale), smooth(130, 0.1, nugget, 0, scale)
        assert local_kl(x, y, length=length, symmetric=symmetric).argmax() == 0


def test_a_small_real_difference_is_not_a_tie():
    y = smooth(60, 0.1, 1e-2)
    for size, excess in ((1, 1e-7), (1e-9, 1e-3)):
        mean = torch.full_like(y.mean, size)
        mean[40] *= 1 + excess
        assert local_kl(GridGaussian(y.grid, mean, y.covariance), y, length=0.01).argmax() == 40


def test_float32_does_not_widen_ties():
    law = smooth(100, 0.1, 1e-4)
    bump = 0.05 * (-(((law.grid - 0.6) / 0.2) ** 2)).exp()
    x, y = (GridGaussian(law.grid, m, (c * law.covariance).float()) for m, c in ((bump, 1.01), (0 * bump, 1)))
    profile = local_kl(x, y, length=0.2)
    assert profile.argmax() == profile.kl.argmax()


@pytest.mark.parametrize("method", METHODS)
def test_equal_laws_give_exactly_zero(method):
    with forced(method):
        for length in (0.14, 0.38, 0.4, 0.9):
            assert not local_kl(smooth(51, 0.1, 1e-8), smooth(51, 0.1, 1e-8), length=length).kl.any()


def decimal_kl(x, y, run):
    """Gauss-Jordan elimination with 60 digits, since float64 is no judge near singularity."""
    exact = np.vectorize(Decimal, otypes=[object])
    with localcontext(prec=60):
        delta = exact(x.mean[run].numpy()) - exact(y.mean[run].numpy())
        sx, sy, n = exact(x.covariance[run, run].numpy()), exact(y.covariance[run, run].numpy()), len(delta)
        system, total = np.hstack([sy, sx + np.outer(delta, delta)]), Decimal(-n)
        for i in range(n):
            total += (system[i, i] / sx[i, i]).ln()
            for matrix in (system, sx):
                row = matrix[i] / matrix[i, i]
                matrix -= np.outer(matrix[:, i], row)
                matrix[i] = row
        return float(total + system[:, n:].trace()) / 2


@pytest.mark.parametrize("method", METHODS)
def test_accuracy_near_singularity(method):
    x, y = smooth(60, 0.15, 1e-9, mean=0.5), smooth(60, 0.2, 1e-9)
    with forced(method):
        kl = local_kl(x, y, length=0.4).kl
    for start in (0, 17, 36):
        assert kl[start].item() == pytest.approx(decimal_kl(x, y, slice(start, start + 24)), rel=1e-5)


@pytest.mark.parametrize("method", ["direct", "lattice", "blocks"])
def test_accuracy_of_the_map_near_singularity(method):
    x, y = smooth(60, 0.15, 1e-9, mean=0.5), smooth(60, 0.2, 1e-9)
    with forced(method):
        table = kl_map(x, y, max_length=0.5)
        assert not kl_map(y, y, max_length=0.5).nan_to_num().any()
    for start, size in ((0, 30), (17, 9), (35, 24)):
        assert table[start, size - 1].item() == pytest.approx(decimal_kl(x, y, slice(start, start + size)), rel=1e-5)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("path", [*METHODS, "uneven direct", "uneven lattice", "map direct", "map lattice"])
@pytest.mark.parametrize(("symmetric", "form"), [(False, densified), (True, lambda law: law)])
def test_gradients(device, path, symmetric, form):
    grid = uneven_grid(1, 11) if "uneven" in path else even_grid(11)
    laws = [factored(seed, grid, channels=2, knots=2, batch=(2,) * seed, device=device) for seed in (0, 1)]
    leaves = [t.requires_grad_() for law in laws for t in (law.mean, law.features, law.inner, law.diagonal)]

    def loss(*leaves):
        parts = (leaves[:4], leaves[4:])
        x, y = (form(FactoredGaussian(laws[0].grid, m, f, (i + i.mT) / 2, d)) for m, f, i, d in parts)
        if "map" in path:
            return kl_map(x, y, max_length=0.3, symmetric=symmetric).nan_to_num()
        return local_kl(x, y, length=0.55, symmetric=symmetric).kl

    with forced(path.split()[-1]):
        assert torch.autograd.gradcheck(loss, leaves, fast_mode=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("leaf", range(4))
def test_gradient_of_one_input_matches_torch(method, leaf):
    x, y = dense(0, even_grid(20)), dense(1, even_grid(20))
    inputs = [t.clone() for t in (x.mean, x.covariance, y.mean, y.covariance)]
    inputs[leaf].requires_grad_()
    x, y = GridGaussian(x.grid, *inputs[:2]), GridGaussian(x.grid, *inputs[2:])
    with forced(method):
        (found,) = torch.autograd.grad(local_kl(x, y, length=0.5).kl.sum(), inputs[leaf], retain_graph=True)
    assert_close(found, torch.autograd.grad(window_kl(x, y, range(11), range(9, 20)).sum(), inputs[leaf])[0])


def test_inputs_are_untouched_and_results_are_ordinary_tensors():
    x, y = dense(0, even_grid(20)), dense(1, even_grid(20))
    for method in METHODS:
        with forced(method):
            profile = local_kl(x, y, length=0.5)
        assert not profile.mean_part.is_inference()
    for law, again in ((x, dense(0, x.grid)), (y, dense(1, x.grid))):
        assert torch.equal(law.mean, again.mean)
        assert torch.equal(law.covariance, again.covariance)


@pytest.mark.parametrize("method", METHODS)
def test_changing_a_result_does_not_change_the_next(method):
    x, y = dense(0, even_grid(20)), dense(1, even_grid(20))
    with forced(method):
        for tensor in (local_kl(x, y, length=0.5).start, *windows(x.grid, length=0.5)):
            tensor.zero_()
        assert torch.equal(local_kl(x, y, length=0.5).start, x.grid[:11])
    assert windows(x.grid, length=0.5)[1].tolist() == list(range(9, 20))


@pytest.mark.parametrize("method", METHODS)
def test_a_law_that_needs_gradients_is_searched_without_them(method):
    x, y = dense(0, even_grid(20)), dense(1, even_grid(20))
    tracked = GridGaussian(x.grid, x.mean.clone().requires_grad_(), x.covariance.clone().requires_grad_())
    with forced(method), torch.no_grad():
        assert_close(local_kl(tracked, y, length=0.5).kl, window_kl(x, y, range(11), range(9, 20)))


def test_float32_is_computed_in_float64():
    laws = [dense(seed, even_grid(40)) for seed in (0, 1)]
    x, y = (GridGaussian(law.grid.float(), law.mean.float(), law.covariance.float()) for law in laws)
    assert_close(local_kl(x, y, length=0.25).kl, window_kl(x, y, range(31), range(9, 40)))


@pytest.mark.parametrize("method", [*METHODS, "blocks"])
@pytest.mark.parametrize("correlation", [1.0, 1 - 1e-15, 1.5])
def test_a_singular_window_is_refused_with_its_place(method, correlation):
    grid, covariance = torch.arange(30.0), torch.eye(30, dtype=torch.float64).repeat(3, 1, 1)
    good = GridGaussian(grid, 0 * grid, covariance)
    covariance[2, 14, 20] = covariance[2, 20, 14] = correlation
    bad = GridGaussian(grid, 0 * grid, covariance)
    with forced(method):
        with pytest.raises(ValueError, match=r"of x is singular.* times 11 and 20 in batch item \[2\].*with_noise"):
            local_kl(bad, good, width=10)
        with pytest.raises(ValueError, match="of y is singular"):
            local_kl(good, bad, width=10, symmetric=True)
        assert not local_kl(bad, good, width=6).kl.any()
        with pytest.raises(ValueError, match=r"of y is singular.* times 0 and 20 in batch item \[2\].*max_length"):
            kl_map(good, bad)
        assert not kl_map(good, bad, max_length=0.2).nan_to_num().any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_a_sample_covariance_of_too_few_curves_is_refused(method, dtype):
    grid = even_grid(12)
    for seed in range(25):
        law = GridGaussian(grid, grid, draw(seed, 12, 12).to(dtype).cov())  # rank 11, so one pivot is rounding error
        with forced(method), pytest.raises(ValueError, match="singular"):
            local_kl(dense(0, grid), law, length=1)


@pytest.mark.parametrize("method", METHODS)
def test_zero_variance_and_overflow_are_refused(method):
    grid = torch.arange(4.0).double()
    unit = GridGaussian(grid, grid, torch.eye(4))
    with forced(method), pytest.raises(ValueError, match=r"of x is singular.* at time 0;"):
        local_kl(GridGaussian(grid, grid, grid.diag()), unit, width=1)
    with forced(method), pytest.raises(ValueError, match="at time 1 overflows"):
        local_kl(GridGaussian(grid, grid * 1e200, torch.eye(4)), unit, width=1)


def test_laws_that_do_not_match_are_refused():
    grid = even_grid(6)
    x = dense(0, grid, batch=(2,))
    for other, message in [
        (dense(1, even_grid(7)), "6 times and y has 7"),
        (dense(1, grid**2), r"grid\[1\]"),
        (dense(1, grid, channels=2), "channels"),
        (dense(1, grid, batch=(3,)), "broadcast"),
    ]:
        with pytest.raises(ValueError, match=message):
            local_kl(x, other, length=0.5)
    with pytest.raises(TypeError, match="y is a Tensor"):
        local_kl(x, grid, length=0.5)
    for search in (partial(local_kl, length=0.5), kl_map, partial(select_points, count=1)):
        with pytest.raises(TypeError, match="symmetric must be True or False"):
            search(x, x, symmetric="False")
    with pytest.raises(ValueError, match="part must be"):
        kl_map(x, x, part="variance")
    with pytest.raises(ValueError, match="max_length is a share"):
        kl_map(x, x, max_length=3)


def test_what_cannot_fit_is_refused_at_once():
    x = factored(0, even_grid(400_000), knots=1)
    with pytest.raises(ValueError, match=r"GB.*lower max_length"):
        kl_map(x, x)
    with pytest.raises(ValueError, match=r"GB.*lower the length"):
        local_kl(x, x, length=0.5)
    with pytest.raises(ValueError, match=r"GB.*fewer grid points"):
        _ = x.covariance


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_long_factored_law_is_searched_in_little_memory():
    script = """
import re, torch
from gpkl.core.laws.gaussian import FactoredGaussian
from gpkl.search import local_kl
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
ones = torch.ones(8000, dtype=torch.float64)
x, y = (FactoredGaussian(ones.cumsum(0), m * ones, ones[:, None], ones[:1, None], ones) for m in (0, 1))
before = peak()
kl = local_kl(x, y, width=50).kl
print(peak() - before, kl.min().item(), kl.max().item())
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    growth, *extremes = map(float, output.split())
    assert growth < 2e8  # one whole covariance is 5e8
    assert extremes == pytest.approx([25 / 51] * 2, rel=1e-9)  # Sherman-Morrison


@pytest.mark.parametrize(("p", "size"), [(273, 217), (151, 149), (301, 133)])
def test_rounding_between_equal_covariances_does_not_hide_a_small_difference_of_means(p, size):
    y = smooth(p, 0.1, 1e-8)
    x = GridGaussian(y.grid, 1e-3 * y.grid**3, y.covariance)
    profile = local_kl(x, y, length=size / p)
    assert profile.argmax() == profile.mean_part.argmax() > 0
    assert local_kl(y, y, length=size / p).argmax() == 0


@pytest.mark.parametrize("method", ["direct", "lattice"])
@pytest.mark.parametrize("channels", [1, 2])
def test_a_singular_set_that_is_in_no_window_leaves_the_gradients_alone(method, channels):
    grid, values = torch.cat([torch.arange(12.0), 12 + 4 * torch.arange(8.0)]).double(), torch.arange(20 * channels)
    values[-1] = values[-1 - 5 * channels]  # five times apart: closer than the early windows are long
    covariance = torch.eye(20 * channels, dtype=torch.float64)[values][:, values]
    inputs = draw(0, 20 * channels).requires_grad_(), covariance.clone().requires_grad_()
    x, y = GridGaussian(grid, inputs[0], 2 * inputs[1]), GridGaussian(grid, 0 * values, covariance)
    with forced(method):
        found = local_kl(x, y, width=8, symmetric=True).kl
    expected = window_kl(x, y, *windows(grid, width=8), symmetric=True)
    assert_close(found, expected)
    gradients = (torch.autograd.grad(kl.sum(), inputs, retain_graph=True) for kl in (found, expected))
    assert_close(*gradients)
