"""The KL of all windows up to a size, in O(n size²): a Schur lattice that assumes no stationarity.

At order k, f(e) is the residual of point e given the k points before it, and b(s) that of point s given the k after
it, divided by its variance. With s = e - k - 1 and c = cov(f(e), point s), the next order is

    f(e) ← f(e) - c b(s),    b(s) ← b(s) - β f(e),    β = c / (new variance of f(e) · old variance of b's residual).

Only each residual's covariances with earlier points are kept, since they hold every later c. The variance of f(e) is
the pivot that point e adds to the window from s. Each order is a few operations over all windows and the whole batch.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from gpkl.search.terms import Terms

# A band is updated in slabs of about this many numbers for each law, which stay in the cache through all six updates.
_SLAB = 24_000
# More slabs than this cost more in operations than they save.
_MOST_SLABS = 4


class Start(NamedTuple):
    """What the lattice starts from."""

    # (2 + directions, size, n, batch), of Σ_Y, Σ_X and the slopes: [:, i, e] is the covariance of points e and e - i.
    # The batch comes last so that every operation is on long rows.
    band: Tensor
    delta: Tensor  # (directions, batch, n)
    gauge: Tensor  # (4, batch, n), the variances and the probes
    spare: Tensor | None  # room as large as the band. With it, the lattice works in place and overwrites both.
    # (n,), the point after the longest window wanted from each; it never falls. Longer ones may be singular, which
    # would put NaN in the gradients, so they get terms that are finite and mean nothing.
    ends: Tensor | None = None


def last_order(start: Start, stride: int) -> Terms:
    """Terms (batch, windows) of the windows as long as the band is wide, one from every `stride`-th point."""
    *_, sums = _orders(start)
    return Terms.from_sums(*(total[:, ::stride].mT for total in sums))


def every_order(start: Start, stride: int) -> Terms:
    """Terms (batch, start, size - 1), counting in `stride` points. Windows that pass the end get 0, with margin 1."""
    (_, size, n, batch), k = start.band.shape, len(start.delta)
    starts, rows = n // stride, []
    table = start.band.new_zeros(0 if start.spare is None else size // stride, 2 * k + 2, starts, batch)
    table[:, 2 * k :] = 1
    for points, sums in enumerate(_orders(start), 1):
        if points % stride:
            continue
        row = torch.cat(sums)[:, ::stride]
        if start.spare is None:
            rest = (0, 0, 0, starts - row.shape[1])
            rows.append(torch.cat([pad(row[: 2 * k], rest), pad(row[2 * k :], rest, value=1.0)]))
        else:
            table[points // stride - 1, :, : row.shape[1]] = row
    if start.spare is None:
        table = torch.stack(rows)
    return Terms.from_sums(*table.permute(1, 3, 2, 0).split([k, k, 2]))


def _orders(start: Start) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Yield the arguments (..., starts, batch) of `Terms.from_sums` for windows of 1, 2, ... points.

    In place, each result is overwritten by the next.
    """
    band, spare = start.band, start.spare
    add = torch.addcmul if spare is None else Tensor.addcmul_
    add_ratio = torch.addcdiv if spare is None else Tensor.addcdiv_
    k, size = len(start.delta), band.shape[1]
    delta, gauge = (vector.mT.clone(memory_format=torch.contiguous_format) for vector in (start.delta, start.gauge))

    # v is the variance of f, u that of b, and a leading d marks a slope. Δ and the probe have residuals like any curve.
    v, dv, f, df = band[:2, 0], band[2:, 0], band[:2, 1:], band[2:, 1:]
    u = 1 / v
    du = -dv * u[:k] * u[:k]
    if spare is None:
        b, db = f * u[:, None], df * u[:k, None]
    else:
        b, db = torch.mul(f, u[:, None], out=spare[:2, 1:]), torch.mul(df, u[:k, None], out=spare[2:, 1:])
    db = add(db, f[:k], du[:, None])
    delta_f, delta_b = delta, delta * u[:k]
    variance, probe_f, probe_b = gauge[:2], gauge[2:], gauge[2:] * u
    squares, traces, margin = torch.zeros_like(delta), torch.zeros_like(delta), torch.ones_like(variance)
    room = None if start.ends is None else (start.ends - torch.arange(len(start.ends), device=v.device))[:, None]

    for order in range(size):
        if order:
            c, dc, f, df = f[:, 0, 1:], df[:, 0, 1:], f[:, 1:, 1:], df[:, 1:, 1:]
            v, dv, delta_f, variance = v[:, 1:], dv[:, 1:], delta_f[:, 1:], variance[:, 1:]
            b, db, u, du, delta_b = b[:, :-1, :-1], db[:, :-1, :-1], u[:, :-1], du[:, :-1], delta_b[:, :-1]
            probe_f, probe_b = probe_f[:, 1:], probe_b[:, :-1]
            squares, traces, margin = squares[:, :-1], traces[:, :-1], margin[:, :-1]

            if room is not None:
                wanted = room[:-order] > order
                c, dc = c * wanted, dc * wanted
            gain = c * u
            ck, gaink = c[:k], gain[:k]
            dgain = add(dc * u[:k], ck, du)
            v = add(v, gain, c, value=-1)
            dv = add(add(dv, dgain, ck, value=-1), gaink, dc, value=-1)
            beta = gain / v
            betak = beta[:k]
            dbeta = torch.addcmul(dgain, betak, dv, value=-1) / v[:k]
            u = add(u, gain, beta)
            du = add(add(du, dgain, betak), gaink, dbeta)
            delta_f = add(delta_f, ck, delta_b, value=-1)
            delta_b = add(delta_b, betak, delta_f, value=-1)
            probe_f = add(probe_f, c, probe_b, value=-1)
            probe_b = add(probe_b, beta, probe_f, value=-1)

            coefficients = c[:, None], dc[:, None], beta[:, None], dbeta[:, None]
            if spare is None:
                f, df, b, db = _update(torch.addcmul, f, df, b, db, *coefficients)
            else:
                _update_in_slabs((f, df, b, db), coefficients)

        vk = v[:k]
        squares = add(squares, delta_f / vk, delta_f)
        traces = add_ratio(traces, dv, vk)
        if k == 1:
            traces = traces - (v[1:] / vk).log()
        margin = torch.minimum(margin, (v / torch.addcmul(variance, probe_f, probe_f)).detach())
        yield squares, traces, margin


def _update(add: Callable[..., Tensor], *tensors: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """One order's step of the bands f and b (2, lags, starts, batch) and of their slopes."""
    f, df, b, db, c, dc, beta, dbeta = tensors
    k = len(df)
    df = add(add(df, c[:k], db, value=-1), dc, b[:k], value=-1)
    f = add(f, c, b, value=-1)
    b = add(b, beta, f, value=-1)
    db = add(add(db, dbeta, f[:k], value=-1), beta[:k], df, value=-1)
    return f, df, b, db


def _update_in_slabs(bands: tuple[Tensor, ...], coefficients: tuple[Tensor, ...]) -> None:
    """`_update` in place. Lag i reaches before the first point from the first i + 1 starts, so a slab skips those."""
    _, lags, starts, batch = bands[0].shape
    slabs = min(_MOST_SLABS, lags * starts * batch // _SLAB) if 3 * lags > starts else 1
    if slabs <= 1:
        if lags:
            _update(Tensor.addcmul_, *bands, *coefficients)
        return
    rows = -(-lags // slabs)
    for first in range(0, lags, rows):
        own = (band[:, first : first + rows, first:] for band in bands)
        _update(Tensor.addcmul_, *own, *(coefficient[:, :, first:] for coefficient in coefficients))
