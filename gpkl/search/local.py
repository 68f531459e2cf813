"""The local Kullback-Leibler divergence: the KL between two laws' marginals on a window.

`torch.compile` must not trace this. The methods overwrite views of one buffer, and once it treats shapes as dynamic,
torch 2.13 rebuilds such a view at the wrong offset, and gives a wrong KL with no error.
"""

import torch
from torch import Tensor

from gpkl.core.laws.gaussian import GridGaussian
from gpkl.core.system.transforms import uncompiled
from gpkl.search import chunks
from gpkl.search.pair import Pair
from gpkl.search.profile import Profile
from gpkl.search.terms import check_part, take_part
from gpkl.search.windows import check_length, find_runs, window_size


@uncompiled
def local_kl(
    x: GridGaussian,
    y: GridGaussian,
    *,
    length: float | None = None,
    width: float | None = None,
    symmetric: bool = False,
    part: str = "total",
) -> Profile:
    """KL(x ‖ y), in nats, on every window of one length.

    Args:
        x, y: Laws on the same grid. Their batch dimensions broadcast.
        length: The window's share of the domain. On an even grid that is round(length * p) points.
        width: The window's extent in time units, instead. Each point counts for the cell around it, so on an even
            grid `width = w * step` gives w points, and `stop - start` is one step less than `width`.
        symmetric: Give the average of KL(x ‖ y) and KL(y ‖ x).
        part: "mean" or "covariance" makes `.kl`, and so the best window, follow that part alone.

    The result is float64, on the laws' device, and differentiable in their means and covariances.
    No jitter is added: a covariance that is singular on a window raises ValueError.

    >>> unit = torch.eye(4)
    >>> x, y = GridGaussian([0, 1, 2, 3], [0, 0, 2, 1], unit), GridGaussian([0, 1, 2, 3], [0, 0, 0, 0], unit)
    >>> local_kl(x, y, length=0.5).kl
    tensor([0.0000, 2.0000, 2.5000], dtype=torch.float64)
    """
    pair, part = Pair(x, y, symmetric), check_part(part)
    runs = find_runs(pair.times, length, width)
    points: Tensor | int
    if runs.size:
        terms, points = chunks.one_size(pair, runs.size), runs.size
    else:
        sizes = runs.last - runs.first + 1
        terms, points = chunks.own_sizes(pair, sizes), torch.as_tensor(sizes, device=pair.device)
    terms = pair.settle(terms, lambda i: _between(runs.start[i], runs.stop[i]), "use a shorter window")
    start, stop = (torch.from_numpy(end.copy()).to(pair.device) for end in (runs.start, runs.stop))
    mean, covariance = terms.mean.reshape(*pair.shape, -1), terms.covariance.reshape(*pair.shape, -1)
    rounding = pair.rounding(terms, points, part)
    return Profile(take_part(mean, covariance, part), mean, covariance, start, stop, _rounding=rounding)


@uncompiled
def kl_map(
    x: GridGaussian, y: GridGaussian, *, max_length: float = 1.0, symmetric: bool = False, part: str = "total"
) -> Tensor:
    """KL(x ‖ y), in nats, on every window of up to round(max_length * p) points, in one pass.

    Entry [..., s, k] of the result (..., p, sizes) is for the k + 1 points from point s, and is NaN where those
    would pass the end of the grid. Sizes count points, on an uneven grid too. `part` is "total", "mean" or
    "covariance". The rest is as in `local_kl`.

    >>> x, y = GridGaussian([0, 1], [1, 2], torch.eye(2)), GridGaussian([0, 1], [0, 0], torch.eye(2))
    >>> kl_map(x, y).tolist()
    [[0.5, 2.5], [2.0, nan]]
    """
    pair, part = Pair(x, y, symmetric), check_part(part)
    p = pair.n_times
    size = window_size(check_length(max_length, "max_length"), p)

    def locate(cell: int) -> str:
        start, further = divmod(cell, size)
        return _between(pair.times[start], pair.times[min(start + further, p - 1)])

    mean, covariance, _ = pair.settle(chunks.all_sizes(pair, size), locate, "lower max_length")
    table = take_part(mean, covariance, part)
    index = torch.arange(p, device=pair.device)
    return table.reshape(*pair.shape, p, size).masked_fill(index[:, None] + index[:size] >= p, torch.nan)


def _between(start: float, stop: float) -> str:
    return f"at time {start:.12g}" if start == stop else f"between times {start:.12g} and {stop:.12g}"
