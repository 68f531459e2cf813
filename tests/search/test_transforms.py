"""The search under torch's transforms and modes, against torch.distributions under none."""

import pytest
import torch
from search_cases import METHODS, assert_close, dense, draw, even_grid, factored, forced, uneven_grid, window_kl
from torch.autograd import forward_ad
from torch.func import grad, hessian, jacfwd, vmap

from gpkl.core.laws.gaussian import GridGaussian
from gpkl.search import kl_map, local_kl, select_points
from gpkl.search.windows import windows

# Forward-mode differentiation and the compiler load parts of torch that it has itself deprecated.
pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit.script.*")

P = 7
# The symmetric searches are also batched, and have two channels.
PATHS = [("even", "direct", True), ("even", "lattice", False), ("even", "core", False), ("even", "core+lattice", True)]
PATHS += [("uneven", "direct", False), ("uneven", "lattice", True), ("map", "direct", True), ("map", "lattice", False)]


class Search:
    """A search, and its slow reference, as functions of four numbers that move both means and covariances."""

    def __init__(self, kind, symmetric):
        self.kind, self.symmetric = kind, symmetric
        self.grid = uneven_grid(1, P) if kind == "uneven" else even_grid(P)
        options = {"channels": 2, "batch": (2,)} if symmetric else {}
        self.x, self.y = dense(0, self.grid, **options), dense(1, self.grid, channels=1 + symmetric)
        self.point = draw(2, 4).abs()

    def laws(self, *numbers):
        x = GridGaussian(self.grid, numbers[0] * self.x.mean, self.x.covariance).with_noise(numbers[1])
        return x, GridGaussian(self.grid, self.y.mean + numbers[2], numbers[3] * self.y.covariance)

    def found(self, *numbers):
        if self.kind == "map":
            return kl_map(*self.laws(*numbers), max_length=3 / P, symmetric=self.symmetric)[..., : P - 2, 2]
        return local_kl(*self.laws(*numbers), length=4 / P, symmetric=self.symmetric).kl

    def expected(self, *numbers):
        ends = (range(P - 2), range(2, P)) if self.kind == "map" else windows(self.grid, length=4 / P)
        return window_kl(*self.laws(*numbers), *ends, self.symmetric)


@pytest.fixture(params=PATHS, ids=str)
def search(request):
    kind, method, symmetric = request.param
    with forced(method):
        yield Search(kind, symmetric)


def test_vmap_over_any_one_input(search):
    for mapped in range(4):
        numbers = [torch.stack([n, 2 * n]) if i == mapped else n for i, n in enumerate(search.point)]
        found = vmap(search.found, tuple(0 if i == mapped else None for i in range(4)))(*numbers)
        assert_close(found[1], search.expected(*(n[1] if n.ndim else n for n in numbers)))


def test_second_derivatives(search):
    def loss(point):
        return search.found(*point).square().sum()

    expected = torch.autograd.functional.hessian(lambda t: search.expected(*t).square().sum(), search.point)
    assert_close(hessian(loss)(search.point), expected)
    assert_close(grad(lambda t: grad(loss)(t)[3])(search.point), expected[3])
    point = search.point.clone().requires_grad_()
    (slope,) = torch.autograd.grad(loss(point), point, create_graph=True)
    assert_close(torch.autograd.grad(slope[1], point)[0], expected[1])


def test_second_derivatives_in_forward_mode_alone():
    search = Search("even", symmetric=False)

    def along(kl):
        return lambda scale: kl(*search.point[:3], scale).sum()

    expected = torch.autograd.functional.hessian(along(search.expected), search.point[3])
    assert_close(jacfwd(jacfwd(along(search.found)))(search.point[3]), expected)


def test_functionalize_is_refused():
    with pytest.raises(RuntimeError, match="Functionalize"):
        torch.func.functionalize(Search("even", symmetric=False).found)(*draw(0, 4).abs())


def test_autocast_and_inference_mode_change_nothing(search):
    expected = search.expected(*search.point)
    with torch.autocast("cpu"):
        assert_close(search.found(*search.point), expected)
        assert_close(search.found(*search.point.clone().requires_grad_()), expected)
    with torch.inference_mode():
        assert_close(search.found(*search.point), expected)
        assert_close(vmap(search.found)(*search.point[:, None])[0], expected)


@pytest.mark.parametrize("method", METHODS)
def test_forward_mode_and_gradients_that_only_an_outer_transform_wants(method):
    search = Search("even", False)
    expected = torch.autograd.functional.jacobian(lambda t: search.expected(*t).sum(), search.point)

    def outer(point):
        return grad(lambda weight: weight * search.found(*point).sum())(point.new_ones(()))

    with forced(method):
        assert_close(grad(outer)(search.point), expected)
        assert_close(vmap(grad(lambda t: search.found(*t).sum()))(search.point.expand(2, 4))[1], expected)
        with forward_ad.dual_level():
            dual = forward_ad.make_dual(search.point, torch.ones_like(search.point))
            assert_close(forward_ad.unpack_dual(search.found(*dual).sum()).tangent, expected.sum())


@pytest.mark.parametrize("method", METHODS)
def test_the_hessian_at_equal_laws_is_the_fisher_information(method):
    y = dense(0, even_grid(P))

    def loss(scale):
        return local_kl(GridGaussian(y.grid, y.mean, scale * y.covariance), y, length=4 / P).kl

    with forced(method):
        for scale in (1.0, 1 + 1e-15, 1 - 1e-15):
            assert_close(hessian(loss)(y.mean.new_tensor(scale)), y.mean.new_full((4,), 4 / 2))


def test_nested_vmap_of_a_fitted_law_and_its_best_window():
    x, y, noise = factored(0, even_grid(P)), factored(1, even_grid(P)), draw(3, 2, 3).square()

    def best(variance):
        window = local_kl(x.with_noise(variance), y, length=0.3).best()
        return torch.stack([torch.as_tensor(value, dtype=torch.float64) for value in (window.start, window.kl)])

    assert_close(vmap(vmap(best))(noise).flatten(0, 1), torch.stack([best(v) for v in noise.flatten()]))


def test_bad_input_is_still_refused_under_vmap():
    y = dense(0, even_grid(P))

    def search(covariance):
        return local_kl(GridGaussian(y.grid, y.mean, covariance), y, length=0.3).kl

    with pytest.raises(ValueError, match=r"of x is singular.*batch item \[1\]"):
        vmap(search)(torch.stack([y.covariance, torch.ones_like(y.covariance)]))
    with pytest.raises(ValueError, match=r"covariance\[1, 0, 0\] is not finite"):
        vmap(search)(torch.stack([y.covariance, y.covariance / 0]))
    with pytest.raises(ValueError, match="cannot map over the grid"):
        vmap(lambda grid: GridGaussian(grid, y.mean, y.covariance).mean)(torch.stack([y.grid, 2 * y.grid]))


def test_a_mean_from_autocast_is_taken_and_a_covariance_is_refused():
    y, weights = dense(0, even_grid(P)), draw(1, P, P).float().requires_grad_()
    with torch.autocast("cpu"):
        product = weights @ weights.T
        x = GridGaussian(y.grid, product[0], y.covariance)
        kl = local_kl(x, y, length=1).kl
        with pytest.raises(TypeError, match=r"bfloat16.*outside torch\.autocast"):
            GridGaussian(y.grid, y.mean, product)
    assert_close(kl, window_kl(x, y, [0], [P - 1]))
    assert torch.autograd.grad(kl, weights)[0].any()


@pytest.mark.parametrize(("symmetric", "count"), [(False, 1), (True, 3)])
def test_select_points_in_every_mode(symmetric, count):
    x, y = (dense(seed, uneven_grid(0, P), channels=2) for seed in (0, 1))

    def select(mean):
        return select_points(GridGaussian(x.grid, mean, x.covariance), y, count, symmetric=symmetric)

    expected = select(x.mean)
    for mode in (torch.inference_mode(), torch.autocast("cpu"), torch.enable_grad()):
        with mode:
            assert select(x.mean.clone().requires_grad_()) == expected
    curvature = hessian(lambda mean: mean[list(select(mean).indices)].square().sum())(x.mean)
    assert curvature.diagonal().nonzero()[:, 0].tolist() == list(expected.indices)
    with pytest.raises(ValueError, match="vmap cannot map it"):
        vmap(lambda mean: mean * select(mean).kl)(x.mean.expand(2, -1))


# The compiler raises this at every break in its graph, and hides it unless warnings are errors.
@pytest.mark.filterwarnings("ignore:The .grad attribute of a Tensor that is not a leaf")
def test_compiled_code_gets_the_same_values_and_gradients():
    x, y = (dense(seed, even_grid(100)) for seed in (0, 1))
    uneven = [dense(seed, uneven_grid(0, P), batch=(2,)) for seed in (0, 1)]

    def searches(mean):
        law = GridGaussian(x.grid, mean, x.covariance)
        return (
            local_kl(law, y, length=0.7).kl,
            local_kl(*uneven, length=0.4, symmetric=True).kl,
            kl_map(*uneven, symmetric=True),
            select_points(law, y, 1),
        )

    # This backend rewrites in-place operations as the default one does, and needs no C++ compiler.
    compiled, mean = torch.compile(searches, backend="aot_eager"), x.mean.clone()
    (*found, points), (*expected, same) = compiled(mean), searches(mean)
    torch.testing.assert_close(found, expected, rtol=1e-12, atol=0, equal_nan=True)
    assert points == same
    assert_close(found[0], window_kl(x, y, range(31), range(69, 100)))
    mean.requires_grad_()
    assert_close(*(torch.autograd.grad(function(mean)[0].sum(), mean)[0] for function in (compiled, searches)))
