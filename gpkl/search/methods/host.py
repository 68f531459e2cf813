"""The direct method for a small search on the CPU, where starting torch's operations takes longer than their work.

torch factorises and solves. The rest is in NumPy, whose operations start several times sooner. See `direct`.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from gpkl.core.laws.bands import diagonal_blocks
from gpkl.search.pair import Pair
from gpkl.search.terms import Terms, probe_signs


@np.errstate(all="ignore")  # a singular window or an overflow is refused later
def equal_windows(pair: Pair, times: int) -> Terms:
    """Terms (batch, windows) of every window of so many `times`."""
    k, batch, stride = pair.directions, pair.shape.numel(), pair.channels
    size = times * stride
    index, signs = _layout(pair.n_times * stride, size, stride)
    # The last two dimensions are transposed throughout, since LAPACK stores by columns.
    factor = np.empty((2, batch, len(index), size, size))
    for own, law in zip(factor, (pair.y, pair.x), strict=True):
        section = law.section(pair.shape, slice(0, batch), slice(0, pair.n_times))
        own[:] = diagonal_blocks(section, size, stride, traced=False).numpy(force=True)
    deviation, info = np.sqrt(factor.diagonal(0, -2, -1)), np.empty(factor.shape[:-2], np.int32)
    lower = _columns(factor)
    torch.linalg.cholesky_ex(lower, out=(lower, torch.from_numpy(info)))

    probe = deviation * signs
    offsets = np.empty((k, batch, len(index), 1 + size, size))
    delta = pair.x.mean.numpy(force=True) - pair.y.mean.numpy(force=True)
    offsets.reshape(k, *pair.shape, *offsets.shape[2:])[..., 0, :] = delta.take(index, -1)
    np.subtract(factor[1], factor[0], out=offsets[..., 1:, :])
    for left, right in ((lower, _columns(probe[..., None, :])), (_columns(factor[:k]), _columns(offsets))):
        torch.linalg.solve_triangular(left, right, upper=False, out=right)

    squares = np.einsum("k...ij,k...ij->...i", offsets, offsets) * (0.5 / k)
    root = factor.diagonal(0, -2, -1).copy()
    ratio = root[1] / root[0]
    gap = ratio - 1
    covariance = squares[..., 1:] + (gap - np.log(ratio) if k == 1 else gap * gap / (2 * ratio))
    strain = (probe**2 + (deviation / root) ** 2).swapaxes(-1, -2).copy()  # NumPy reduces short rows slowly
    margin = (info == 0) / strain.max(-2)
    return Terms(*map(torch.from_numpy, (squares[..., 0], covariance.sum(-1), margin)))


@lru_cache(maxsize=8)
def _layout(n: int, size: int, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """The points (windows, size) of each window, and the probe's signs there."""
    index = np.arange(0, n - size + 1, stride)[:, None] + np.arange(size)
    return index, probe_signs(n)[index]


def _columns(rows: np.ndarray) -> Tensor:
    return torch.from_numpy(rows.swapaxes(-1, -2))
