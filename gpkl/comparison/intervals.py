"""The paper's method: the interval of largest KL, and the bootstrap of its place."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import torch

from gpkl.comparison.preparing.inputs import check_variation
from gpkl.comparison.study import Study
from gpkl.core.cautions import caution
from gpkl.core.design import Design
from gpkl.core.randomness import Stream
from gpkl.core.system.devices import require_memory
from gpkl.inference import diagnostics
from gpkl.inference.refits import refitted
from gpkl.inference.scan import Span, averaged, best_windows
from gpkl.inference.selection import Selection, summarise

DEFAULT_LENGTH = 0.1
BYTES_A_KL = 32  # a table of replicates' profiles is held about four times while it is summarised


def one_span(length: float | None, width: float | None) -> tuple[list[float], list[float]]:
    if length is not None and width is not None:
        raise ValueError("give either length (a share of the range) or width (in time units), and not both")
    if np.asarray(length).ndim or np.asarray(width).ndim:
        raise TypeError("give one length or width; for several, use select_many or test_many")
    return ([DEFAULT_LENGTH if length is None else length], []) if width is None else ([], [width])


def checked_spans(study: Study, lengths: Iterable[float], widths: Iterable[float]) -> list[Span]:
    if isinstance(lengths, Real) or isinstance(widths, Real):
        raise TypeError("give a list of lengths or widths; for one, use select or test")
    spans = [Span(length=c, width=None) for c in lengths] + [Span(length=None, width=w) for w in widths]
    if not spans:
        raise ValueError("give at least one length or width")
    for span in spans:
        study.scan.windows(span)  # refuses a bad one before any long work
    check_variation(study.curves[0], study.nugget, study.scan.noise)
    return spans


def select(
    study: Study,
    spans: Sequence[Span],
    bootstrap: str,
    count: int,
    level: float,
    *,
    refit: bool,
    n_jobs: int | None,
    progress: bool,
) -> list[Selection]:
    resampler, scan = study.resampler, study.scan
    kind, notes = _kind(bootstrap, resampler.design)
    needed = BYTES_A_KL * count * sum(len(scan.windows(span)[0]) for span in spans)
    require_memory(needed, "cpu", "lower n_resamples or the number of grid points")
    selections = _estimates(study, spans, level)
    few = diagnostics.few_subjects(resampler) + diagnostics.lopsided_pairs(resampler)
    warnings = [
        few + diagnostics.little_data(resampler, selection) + diagnostics.one_point(selection)
        for selection in selections
    ]
    if count:
        label = f"{kind.name.lower()} bootstrap" if progress else None
        if refit:
            tables, failures = refitted(resampler, kind, spans, count, label=label, n_jobs=n_jobs)
            if failures:
                notes.append(f"{failures} of {count} refits did not converge; try another kernel")
        else:
            tables = resampler.bootstrap(kind, resampler.profiles(spans, count), count, label)
        for i, (span, kl) in enumerate(zip(spans, tables, strict=True)):
            summary = summarise(kl, study.grid, *scan.windows(span), level)
            selections[i] = replace(selections[i], bootstrap=kind.name.lower(), n_resamples=count, **summary)
            warnings[i] += notes + diagnostics.outside_own_interval(selections[i])
            warnings[i] += diagnostics.deciding_subject(resampler, selections[i], span)
        if kind == Stream.PARAMETRIC and count >= diagnostics.CROSS_CHECKS:
            for own, narrow in zip(warnings, diagnostics.too_narrow(resampler, spans, tables), strict=True):
                own += narrow
    for message in dict.fromkeys(message for messages in warnings for message in messages):
        caution(message)
    return [replace(s, warnings=(*study.warnings, *own)) for s, own in zip(selections, warnings, strict=True)]


def _kind(name: str, design: Design) -> tuple[Stream, list[str]]:
    """The bootstrap to run, and what to say if it does not suit the design."""
    if name not in ("auto", "parametric", "nonparametric"):
        raise ValueError(f'bootstrap must be "auto", "parametric" or "nonparametric", not {name!r}')
    if name == "nonparametric" or (name == "auto" and design.repeats):
        return Stream.NONPARAMETRIC, []
    note = 'the parametric bootstrap takes curves of one subject for independent; use bootstrap="nonparametric"'
    return Stream.PARAMETRIC, [note] if design.repeats else []


@torch.no_grad()
def _estimates(study: Study, spans: Sequence[Span], level: float) -> list[Selection]:
    laws, curves = study.fit.laws, study.curves[0]
    names = (curves.channels or [str(c) for c in range(curves.n_channels)]) if curves.n_channels > 1 else []
    alone = [study.scan.profiles(laws, spans, channel) for channel in range(len(names))]
    selections = []
    for i, (span, by_grid) in enumerate(zip(spans, study.scan.profiles(laws, spans), strict=True)):
        profile, extra = averaged(by_grid), {}
        best = profile.best()
        if study.drawn_grids is not None:
            best = profile.at(profile.argmax().new_tensor(best_windows(profile.kl[None].cpu().numpy())[0]))
            summary = summarise(by_grid.kl.cpu().numpy(), study.grid, *study.scan.windows(span), level)
            extra = {key: summary[key] for key in ("centers", "probability")}
        shown = {name: float(averaged(own[i]).kl[profile.argmax()]) for name, own in zip(names, alone, strict=True)}
        fields = {"grid": study.grid, "confidence_level": level, "channel_kl": shown or None, **span, **extra}
        selections.append(Selection(interval=best, profile=profile, **fields))
    return selections
