"""Bring a group's curves onto one clock, by fitting their GP and their shifts or warps in turn."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpkl.cautions import caution
from gpkl.checks import check_curves, group_label
from gpkl.curves import Curves, as_numbers
from gpkl.devices import resolve_device
from gpkl.models.gp import GP
from gpkl.models.ordering import canonical_order
from gpkl.models.template import Match, Template, fit_templates
from gpkl.models.warps import PIECES, Warps, basis, first_prior, fit_warps, monotone

MAX_FITS = 8  # for the shifts, and as many again for the warps
SAMPLE_POINTS, SAMPLE_CURVES = 12_000, 20  # the GP is fitted to about this many times, and at least this many curves
EVIDENCE = 5.0  # the log Bayes factor that it takes to move the curves at all, or to bend them
TOLERANCE = 0.25


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Alignment:
    """A group of n curves on one clock, from `align` or `Comparison.alignments`. Times are in the user's units.

    Attributes:
        original: The curves as given.
        curves: The same curves and values, at common times.
        method: "shift" or "warp".
        knots: (k,), increasing common times.
        offsets: (n, k), each curve's own time less the common time at the knots. They average to zero over the
            curves, are linear between the knots and constant outside them.
        converged: Whether the warps had settled when fitting stopped.
        warnings: What to know before relying on it.
    """

    original: Curves
    curves: Curves
    method: str
    knots: np.ndarray
    offsets: np.ndarray
    converged: bool
    warnings: tuple[str, ...]

    @property
    def shifts(self) -> np.ndarray:
        """(n,), each curve's offset averaged over time. It is positive for a curve that runs late."""
        return (self.offsets[:, 1:] + self.offsets[:, :-1]) @ np.diff(self.knots) / (2 * np.ptp(self.knots))

    def warp(self, times: Any) -> np.ndarray:
        """(n, p), the time on each curve's own clock at each of p common times."""
        times = as_numbers(times, "times")
        if times.ndim != 1 or not np.isfinite(times).all():
            raise ValueError(f"times must be a one-dimensional array of finite times; it has shape {times.shape}")
        return times + np.stack([np.interp(times, self.knots, offsets) for offsets in self.offsets])

    def __repr__(self) -> str:
        name = "" if self.curves.name is None else f"{self.curves.name!r}: "
        size = f"{np.sqrt(np.mean(self.offsets**2)):.3g} {self.curves.time_unit or ''}".rstrip()
        moved = f"moved by {size} (root mean square)" if self.offsets.any() else "not moved"
        status = "converged" if self.converged else "NOT CONVERGED"
        return f"Alignment({name}{len(self.curves)} curves, method={self.method!r}, {moved}, {status})"


def align(
    curves: Curves, *, method: str = "shift", estimator: GP | None = None, device: torch.device | str | None = None
) -> Alignment:
    """Move each curve in time to fit its group's mean. The group keeps its average timing.

    Args:
        curves: One group. All channels of a curve move together.
        method: "shift" moves a curve as a whole; "warp" also stretches it, smoothly and in order.
        estimator: The GP whose kernel, mean and knots to use. It is kept stationary while aligning.
        device: Where to compute; the CPU by default.
    """
    alignment = _align(check_curves(curves), method, GP() if estimator is None else estimator, resolve_device(device))
    for message in alignment.warnings:
        caution(message)
    return alignment


@torch.no_grad()
def _align(curves: Curves, method: str, estimator: GP, device: torch.device) -> Alignment:
    """As `align`, for checked curves, and without raising the warnings."""
    if not isinstance(method, str) or method not in ("shift", "warp"):
        raise ValueError(f'the method of alignment must be "shift" or "warp", not {method!r}')
    if not isinstance(estimator, GP):
        raise TypeError(f"alignment needs the law between the observed times; use gpkl.GP(), not {estimator!r}")
    rows, order = curves.observations, canonical_order(curves)
    origin, span = rows.time.min(), np.ptp(rows.time)
    if span == 0:
        raise ValueError(f"every observation of {group_label(curves)} is at time {origin:g}; there is nothing to align")
    standard = curves._replace(rows._replace(time=(rows.time - origin) / span))[order]
    time_scale = estimator.time_scale and estimator.time_scale / span
    # A kernel that varies in time, or the free-form layer, would take the misalignment for variation of the curves.
    rigid = replace(estimator, stationary=True, free_form=False, time_scale=time_scale)
    coefficients, converged, notes = _fit(standard, method, rigid, device)

    knots, centred = _centred(coefficients)
    knots, offsets = origin + span * knots, np.zeros((len(curves), len(knots)))
    offsets[order] = span * centred
    knots.flags.writeable = offsets.flags.writeable = False
    times = [t - np.interp(t, knots + own, own) for (t, _), own in zip(curves, offsets, strict=True)]
    return Alignment(
        original=curves,
        curves=curves._replace(rows._replace(time=np.concatenate(times))),
        method=method,
        knots=knots,
        offsets=offsets,
        converged=converged,
        warnings=tuple(f"aligning {group_label(curves)}: {note}" for note in notes),
    )


def _fit(curves: Curves, method: str, estimator: GP, device: torch.device) -> tuple[np.ndarray, bool, list[str]]:
    """The coefficients (n, k) of curves in standard time and canonical order, whether they settled, and warnings."""
    count = max(SAMPLE_CURVES, SAMPLE_POINTS * len(curves) // curves.sizes.sum())
    sample = curves[:count]
    still = torch.zeros(len(sample), 1, dtype=torch.float64, device=device)
    templates, notes = fit_templates(sample, estimator, device)
    if not templates:
        return np.zeros((len(curves), 1)), True, ["its curves are flat, so they were not moved"]
    match = _match(sample, templates, still)
    current, prior, evidence = still, first_prior(match, still), float(match.values(still[..., None]).sum())
    best, converged = None, True
    for size in (1,) if method == "shift" else (1, PIECES + 3):
        start = current.expand(-1, size)
        prior = prior if size == 1 else prior.with_bends()
        warps = fit_warps(_match(sample, templates, start), start, prior, learn=True)
        if warps.evidence < evidence + EVIDENCE:
            prior = warps.prior
            continue
        for _ in range(MAX_FITS):
            start = monotone(warps.coefficients - warps.coefficients.mean(0))
            templates, notes = fit_templates(_moved(sample, start), estimator, device)
            warps = fit_warps(_match(sample, templates, start), start, warps.prior, learn=True)
            change = _change(warps, start)
            if converged := change < TOLERANCE:
                break
        best, current, prior, evidence = warps, warps.coefficients, warps.prior, warps.evidence
    if best is None:
        return np.zeros((len(curves), 1)), True, notes
    parts = [best.coefficients]
    for first in range(count, len(curves), count):
        part = curves[first : first + count]
        start = still.new_zeros(len(part), current.shape[1])
        for _ in range(2):
            start = fit_warps(_match(part, templates, start), start, best.prior, learn=False).coefficients
        parts.append(start)
    if not converged:
        notes.append("the curves had not settled")
    return torch.cat(parts).cpu().numpy(), converged, notes


def _change(warps: Warps, start: Tensor) -> float:
    step = warps.coefficients - warps.coefficients.mean(0) - start
    return float((step[:, None] @ warps.information @ step[..., None]).clamp(max=4).mean())


def _match(curves: Curves, templates: list[Template], current: Tensor) -> Match:
    return Match(curves, templates, basis(curves.observations.time, current.shape[1]), current)


def _moved(curves: Curves, coefficients: Tensor) -> Curves:
    rows = curves.observations
    displacements = (basis(rows.time, coefficients.shape[1]) * coefficients.cpu().numpy()[rows.curve]).sum(axis=1)
    return curves._replace(rows._replace(time=rows.time - displacements))


def _centred(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Knots (k,) and offsets (n, k) on the common clock that is the average of the curves' own."""
    if coefficients.shape[1] == 1:
        return np.array([0.0, 1.0]), (coefficients - coefficients.mean()).repeat(2, axis=1)
    times, common = np.linspace(0, 1, 1000), np.linspace(0, 1, 16 * PIECES + 1)
    displacements = coefficients @ basis(times, coefficients.shape[1]).T
    offsets = np.stack([np.interp(common, times - own, own) for own in displacements])
    return common + offsets.mean(axis=0), offsets - offsets.mean(axis=0)
