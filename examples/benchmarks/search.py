"""Time the KL search beside a SciPy loop and torch.distributions, and print Markdown tables.

python examples/benchmarks/search.py [--device cuda]
"""

import argparse
import platform
import tracemalloc
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.linalg import cholesky, solve_triangular
from tables import heading, row
from torch import Tensor
from torch.distributions import MultivariateNormal, kl_divergence
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from workloads import Laws, dense_laws, ms, seconds, time_ratio

from gpkl.core.laws.gaussian import FactoredGaussian, GridGaussian
from gpkl.core.system.devices import resolve_device
from gpkl.search import kl_map, local_kl

# The most bytes in one copy of the windows that torch.distributions is given. It makes about five.
PEER_BYTES = 2.5e8


def factored_laws(p: int, channels: int, knots: int, batch: int, device: torch.device) -> Laws:
    """Laws in the form that a fitted GP and its replicates have."""
    draw = partial(torch.randn, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    grid = torch.linspace(0, 1, p, dtype=torch.float64)
    features = 1 / (1 + (knots * (grid[:, None] - torch.linspace(0, 1, knots))) ** 2)

    def law() -> GridGaussian:
        mean, root = draw(batch, p * channels), draw(batch, knots * channels, knots * channels) / knots**0.5
        parts = grid, mean, features, root @ root.mT, torch.full_like(mean, 0.05)
        return FactoredGaussian(*(part.to(device) for part in parts))

    return law(), law()


def scipy_loop(laws: Laws, size: int, most: int) -> tuple[float, np.ndarray]:
    """Seconds for the first pair's windows, scaled up from the first `most` of them, and the KL of those."""
    delta = (laws[0].mean - laws[1].mean).cpu().numpy()
    of_x, of_y = (law.covariance[0].cpu().numpy() for law in laws)
    count = len(delta) - size + 1
    kl = np.empty(min(count, most))

    def loop() -> None:
        for start in range(len(kl)):
            run = slice(start, start + size)
            lx, ly = (cholesky(matrix[run, run], lower=True, check_finite=False) for matrix in (of_x, of_y))
            solved = solve_triangular(ly, np.column_stack([lx, delta[run]]), lower=True, check_finite=False)
            kl[start] = ((solved**2).sum() - size) / 2 + np.log(ly.diagonal() / lx.diagonal()).sum()

    return seconds(loop, runs=3) * count / len(kl), kl


def torch_windows(laws: Laws, size: int, count: int, checked: bool = False) -> Tensor:
    """The first `count` windows as one batch of torch distributions."""

    def marginals(law: GridGaussian) -> MultivariateNormal:
        blocks = law.covariance.unfold(1, size, 1).unfold(2, size, 1).diagonal(0, 1, 2).movedim(-1, 1)
        means = law.mean.unfold(-1, size, 1)
        return MultivariateNormal(means[..., :count, :], blocks[:, :count], validate_args=checked)

    return kl_divergence(*map(marginals, laws))


def torch_peer(laws: Laws, size: int, most: float = PEER_BYTES) -> tuple[float, str]:
    """Seconds and memory for all windows. If a copy of them passes `most` bytes, seconds are scaled up from fewer."""
    count = len(laws[0].grid) - size + 1
    taken = min(count, max(1, int(most / (8 * laws[0].batch_shape.numel() * size**2))))
    work = partial(torch_windows, laws, size, taken)
    return seconds(work) * count / taken, megabytes(work) if taken == count else "in parts"


class PeakMemory(TorchDispatchMode):
    """The most bytes held at once by tensors made inside. Scratch space within one operation is not seen."""

    def __init__(self) -> None:
        super().__init__()
        self.held = self.peak = 0

    def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = operation(*args, **(kwargs or {}))
        given, made = (
            {leaf.untyped_storage() for leaf in tree_leaves(tree) if isinstance(leaf, Tensor)}
            for tree in ((args, kwargs), result)
        )
        for storage in made - given:
            self.add(storage.nbytes())
            weakref.finalize(storage, self.add, -storage.nbytes())
        return result

    def add(self, n_bytes: int) -> None:
        self.held += n_bytes
        self.peak = max(self.peak, self.held)


def megabytes(work: Callable[[], Any]) -> str:
    with PeakMemory() as memory:
        work()
    tracemalloc.start()  # which sees NumPy's arrays, and not tensors
    work()
    arrays = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{(memory.peak + arrays) / 1e6:,.1f}"


def against_others(device: torch.device) -> None:
    timings = "gpkl, ms", "SciPy loop, ms", "speed-up", "torch.distributions, ms", "speed-up"
    memory = "gpkl, MB", "torch.distributions, MB"
    heading("KL(x ‖ y) from dense covariances", "Search", *timings, *memory, "relative difference from SciPy")

    def against(ours: float, theirs: float) -> tuple[str, str]:
        return ms(theirs), f"{theirs / ours:,.{1 if theirs < 10 * ours else 0}f}"

    for p, size, batch in ((100, 10, 1), (500, 50, 1), (500, 125, 1), (2000, 400, 1), (96, 19, 1000)):
        laws = dense_laws(p, batch, device)
        search = partial(local_kl, *laws, length=size / p)
        found = search().kl[0].cpu().numpy()
        ours, (loop, kl), (peer, peer_memory) = seconds(search), scipy_loop(laws, size, 150), torch_peer(laws, size)
        error = np.abs(found[: len(kl)] / kl - 1).max()
        name = f"p = {p}, w = {size}" + f", {batch:,} pairs" * (batch > 1)
        cells = ms(ours), *against(ours, batch * loop), *against(ours, peer)
        row(name, *cells, megabytes(search), peer_memory, f"{error:.0e}")

    laws, sizes = dense_laws(500, 1, device), range(25, 500, 50)
    table = partial(kl_map, *laws)
    found = table()[0].cpu().numpy()
    ours, loops = seconds(table), {size: scipy_loop(laws, size, 20) for size in sizes}
    loop = sizes.step * sum(duration for duration, _ in loops.values())
    peer = sizes.step * sum(torch_peer(laws, size, PEER_BYTES / 10)[0] for size in sizes)
    error = max(np.abs(found[:20, size - 1] / kl - 1).max() for size, (_, kl) in loops.items())
    cells = ms(ours), *against(ours, loop), *against(ours, peer)
    row("p = 500, every window", *cells, megabytes(table), "in parts", f"{error:.0e}")
    print(
        "\nThe SciPy loop runs on the CPU. Its time is scaled up from at most 150 windows of one pair (for every"
        "\nwindow, from 20 windows of 10 sizes). torch.distributions does not validate its input. Where it runs in"
        "\nparts, all windows at once would take gigabytes, and its time is scaled up from the first part. MB is the"
        "\npeak of tensors and arrays beyond the inputs."
    )


def default_size(device: torch.device) -> None:
    p, sizes = 100, (2, 5, 10, 15, 20, 25, 30, 50, 100)
    labels = (f"w = {size}" for size in sizes)
    heading("At p = 100: gpkl's time over that of torch.distributions", "torch.distributions", *labels)
    x, y = dense_laws(p, 1, device)
    tracked = GridGaussian.unchecked(x.grid, x.mean, x.covariance.clone().requires_grad_())

    def ratio(size: int, law: GridGaussian, checked: bool) -> float:
        def finish(kl: Tensor) -> None:
            if kl.requires_grad:
                kl.sum().backward()

        return time_ratio(
            lambda: finish(local_kl(law, y, length=size / p).kl),
            lambda: finish(torch_windows((law, y), size, p - size + 1, checked)),
        )

    peers = {
        "as it comes": (x, True),
        "`validate_args=False`": (x, False),
        "as it comes, with gradients": (tracked, True),
    }
    for name, peer in peers.items():
        row(name, *(f"{ratio(size, *peer):.2f}" for size in sizes))


def growth(device: torch.device) -> None:
    sizes = (10, 20, 50, 100, 200, 400)
    heading("Growth in p and w, ms", "p", *(f"w = {size}" for size in sizes))
    for p in (500, 1000, 2000, 4000):
        laws = dense_laws(p, 1, device)
        row(p, *(ms(seconds(partial(local_kl, *laws, length=size / p), runs=3)) for size in sizes))


def fitted_form(device: torch.device) -> None:
    heading("Symmetric KL from factored covariances", "p", "w", "channels", "knots", "pairs", "ms", "MB")
    cases = [(100, 10, 1, 30, 1000), (100, 20, 1, 30, 1000), (100, 20, 3, 20, 200), (252, 25, 2, 60, 50)]
    for case in (*cases, (300, 30, 1, 40, 1200), (20_000, 200, 1, 100, 1)):
        p, size, *rest = case
        search = partial(local_kl, *factored_laws(p, *rest, device), length=size / p, symmetric=True)
        row(*case, ms(seconds(search)), megabytes(search))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--device", default="cpu", help="cpu, cuda or cuda:N")
    try:
        device = resolve_device(parser.parse_args().device)
    except ValueError as error:
        parser.error(str(error))
    if device.type == "cuda":
        torch.cuda.set_device(device)  # the one that the clock waits for
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else f"{platform.machine()} CPU"
    print(f"{name}, {torch.get_num_threads()} threads, torch {torch.__version__}, float64. p times, w in a window.")
    against_others(device)
    default_size(device)
    growth(device)
    fitted_form(device)


if __name__ == "__main__":
    main()
