"""Random laws, and their KL from torch.distributions one set of points at a time."""

from contextlib import contextmanager
from unittest.mock import patch

import torch
from torch.distributions import MultivariateNormal, kl_divergence

from gpkl.core.laws.gaussian import FactoredGaussian, GridGaussian
from gpkl.core.system import devices
from gpkl.search import plans
from gpkl.search.methods import choice, lattice, shared_core

# The shared core ends with the lattice, or with a factorisation for each window.
METHODS = ["host", "direct", "lattice", "core", "core+lattice"]


@contextmanager
def forced(method, chunk_bytes=2**24):
    """Send small problems down the paths that large ones take."""

    def share(job, batch, windows, size):
        steps, times = [], size // job.stride
        while len(steps) < 2 and windows > 1:
            fitting = [step for step in range(2, min(windows, 7) + 1) if choice.tiling(windows, step)[1] <= times]
            if not fitting:
                break
            steps.append(fitting[-1] if not steps else fitting[0])
            windows = choice.tiling(windows, steps[-1])[1]
            times = windows - 1
        return choice.Sharing(0.0, tuple(steps), bool(steps) and "lattice" in method)

    budgets = {name: budget._replace(chunk_bytes=chunk_bytes) for name, budget in devices.BUDGETS.items()}
    with (
        patch.object(plans, "METHODS", (method.split("+")[0],)),
        patch.object(plans, "_ranked", plans._ranked.__wrapped__),
        patch.object(choice, "share", share),
        patch.object(choice, "_BLOCK", 4),
        patch.object(shared_core, "_STRIP", 3),
        patch.object(lattice, "_SLAB", 20),
        patch.dict(devices.BUDGETS, budgets),
    ):
        yield


def draw(seed, *shape):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def even_grid(p):
    return torch.linspace(0, 1, p, dtype=torch.float64)


def uneven_grid(seed, p):
    return (1.5 * draw(seed, p)).exp().cumsum(0)


def factored(seed, grid, *, channels=1, batch=(), knots=5, device="cpu"):
    p, n = len(grid), knots * channels
    root = draw(4 * seed, *batch, n, n) / n**0.5
    diagonal = 0.2 + draw(4 * seed + 1, *batch, p * channels).square()
    parts = grid, draw(4 * seed + 2, *batch, p * channels), draw(4 * seed + 3, p, knots), root @ root.mT, diagonal
    return FactoredGaussian(*(part.to(device) for part in parts))


def densified(law):
    features = torch.kron(law.features, torch.eye(law.n_channels, device=law.mean.device))
    return GridGaussian(law.grid, law.mean, features @ law.inner @ features.T + torch.diag_embed(law.diagonal))


def dense(seed, grid, **options):
    return densified(factored(seed, grid, **options))


def set_kl(x, y, times, symmetric=False):
    index = [time * x.n_channels + c for time in times for c in range(x.n_channels)]
    a, b = (MultivariateNormal(law.mean[..., index], law.covariance[..., index, :][..., index]) for law in (x, y))
    return (kl_divergence(a, b) + kl_divergence(b, a)) / 2 if symmetric else kl_divergence(a, b)


def window_kl(x, y, first, last, symmetric=False):
    return torch.stack([set_kl(x, y, range(i, j + 1), symmetric) for i, j in zip(first, last, strict=True)], -1)


def assert_close(found, expected, tolerance=1e-9):
    torch.testing.assert_close(found, expected, rtol=tolerance, atol=tolerance / 1000)
