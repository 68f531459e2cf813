"""The KL of all windows up to a size, in O(n size²): a Schur lattice that assumes no stationarity.

At order k, f(e) is the residual of point e given the k points before it, and b(s) that of point s given the k after
it, divided by its variance. With s = e - k - 1 and c = cov(f(e), point s), the next order is

    f(e) ← f(e) - c b(s),    b(s) ← b(s) - β f(e),    β = c / (new variance of f(e) · old variance of b's residual).

Only each residual's covariances with earlier points are kept, since they hold every later c. The variance of f(e) is
the pivot that point e adds to the window from s. Each order is a few operations over all windows and the whole batch.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from gpkl.search.terms import Terms


def last_order(band: Tensor, slope: Tensor, delta: Tensor, gauge: Tensor, stride: int) -> Terms:
    """Terms (batch, windows) of the windows as long as the band is wide, one from every `stride`-th point."""
    *_, sums = _orders(band, slope, delta, gauge)
    return Terms.from_sums(*(total[:, ::stride].mT for total in sums))


def every_order(band: Tensor, slope: Tensor, delta: Tensor, gauge: Tensor, stride: int) -> Terms:
    """Terms (batch, start, size - 1), counting in `stride` points. Windows that pass the end get 0, with margin 1."""
    _, size, n, batch = band.shape
    shape = (size // stride, n // stride, batch)
    tables = band.new_zeros(len(slope), *shape), band.new_zeros(len(slope), *shape), band.new_ones(2, *shape)
    for points, sums in enumerate(_orders(band, slope, delta, gauge), 1):
        if points % stride == 0:
            for table, total in zip(tables, sums, strict=True):
                table[:, points // stride - 1, : (n - points) // stride + 1] = total[:, ::stride]
    return Terms.from_sums(*(table.permute(0, 3, 2, 1) for table in tables))


def _orders(band: Tensor, slope: Tensor, delta: Tensor, gauge: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Yield the arguments (..., starts, batch) of `Terms.from_sums` for windows of 1, 2, ... points.

    Args:
        band: (2, size, n, batch), of Σ_Y and Σ_X: [:, i, e] is the covariance of points e and e - i.
            The batch comes last so that every operation is on long rows.
        slope: (directions, size, n, batch), the band of D.
        delta: (directions, n, batch).
        gauge: (4, n, batch), from `make_gauge`.

    In inference mode all four are overwritten, and so is each result by the next.
    """
    tracked = not torch.is_inference_mode_enabled()
    add = torch.addcmul if tracked else Tensor.addcmul_
    add_ratio = torch.addcdiv if tracked else Tensor.addcdiv_
    k, size = slope.shape[:2]

    # v is the variance of f, u that of b, and a leading d marks a slope. Δ and the probe have residuals like any curve.
    v, dv, f, df = band[:, 0], slope[:, 0], band[:, 1:], slope[:, 1:]
    u = 1 / v
    du = -dv * u[:k] * u[:k]
    b = f * u[:, None]
    db = add(df * u[:k, None], f[:k], du[:, None])
    delta_f, delta_b = delta, delta * u[:k]
    variance, probe_f, probe_b = gauge[:2], gauge[2:], gauge[2:] * u
    squares, traces, margin = torch.zeros_like(delta), torch.zeros_like(delta), torch.ones_like(variance)

    for order in range(size):
        if order:
            c, dc, f, df = f[:, 0, 1:], df[:, 0, 1:], f[:, 1:, 1:], df[:, 1:, 1:]
            v, dv, delta_f, variance = v[:, 1:], dv[:, 1:], delta_f[:, 1:], variance[:, 1:]
            b, db, u, du, delta_b = b[:, :-1, :-1], db[:, :-1, :-1], u[:, :-1], du[:, :-1], delta_b[:, :-1]
            probe_f, probe_b = probe_f[:, 1:], probe_b[:, :-1]
            squares, traces, margin = squares[:, :-1], traces[:, :-1], margin[:, :-1]

            gain = c * u
            ck, gaink = c[:k], gain[:k]
            dgain = add(dc * u[:k], ck, du)
            v = add(v, gain, c, value=-1)
            dv = add(add(dv, dgain, ck, value=-1), gaink, dc, value=-1)
            beta = gain / v
            betak = beta[:k]
            dbeta = torch.addcmul(dgain, betak, dv, value=-1).div_(v[:k])
            u = add(u, gain, beta)
            du = add(add(du, dgain, betak), gaink, dbeta)
            delta_f = add(delta_f, ck, delta_b, value=-1)
            delta_b = add(delta_b, betak, delta_f, value=-1)
            probe_f = add(probe_f, c, probe_b, value=-1)
            probe_b = add(probe_b, beta, probe_f, value=-1)

            df = add(add(df, ck[:, None], db, value=-1), dc[:, None], b[:k], value=-1)
            f = add(f, c[:, None], b, value=-1)
            b = add(b, beta[:, None], f, value=-1)
            db = add(add(db, dbeta[:, None], f[:k], value=-1), betak[:, None], df, value=-1)

        vk = v[:k]
        squares = add(squares, delta_f / vk, delta_f)
        traces = add_ratio(traces, dv, vk)
        if k == 1:
            traces = traces - (v[1:] / vk).log_()
        margin = torch.minimum(margin, (v / torch.addcmul(variance, probe_f, probe_f)).detach())
        yield squares, traces, margin
