"""The workflow: fit two groups once, then select intervals and test them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import torch

from gpkl.cautions import caution
from gpkl.checks import check_count, check_curves, check_grid, check_level, check_seed, group_label
from gpkl.curves import Curves
from gpkl.devices import require_memory, resolve_device
from gpkl.gaussian import GridGaussian
from gpkl.grids import GridPrior, common_range, resolve_grid
from gpkl.inference import diagnostics
from gpkl.inference.bootstrap import Resampler
from gpkl.inference.randomness import Stream, generators
from gpkl.inference.scan import Scan, Span, averaged
from gpkl.inference.selection import Selection, frozen, summarise
from gpkl.inference.significance import Significance, run_tests
from gpkl.models import GP, Empirical
from gpkl.models.empirical import FittedEmpirical
from gpkl.models.fitted import FittedGP


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Comparison:
    """Two fitted groups, from `compare` or `load`. The same call on it always gives the same answer.

    Attributes:
        x, y: The fitted groups. With alignment, their `curves` are the aligned ones.
        grid: (p,), the times at which they are compared. Under a prior, the even grid on which windows are placed.
        drawn_grids: (draws, size), the grids from a prior, or None.
        alignments: Each group's `Alignment`, or None.
        seed: Passing it as `rng` repeats every draw.
        warnings: What `compare` warned of.
    """

    x: FittedGP | FittedEmpirical
    y: FittedGP | FittedEmpirical
    estimator: GP | Empirical
    grid: np.ndarray
    drawn_grids: np.ndarray | None
    symmetric: bool
    nugget: float
    alignments: tuple[Any, Any] | None
    seed: int
    warnings: tuple[str, ...]

    @property
    def laws(self) -> tuple[GridGaussian, GridGaussian]:
        """Both groups' laws on `grid`, with the nugget: what is searched. They go into `kl_map` or `select_points`."""
        return self._scan.on_grid([self.x._law, self.y._law])

    @property
    def nugget_variance(self) -> np.ndarray:
        """(channels,), the white noise added to both laws, in the values' units squared."""
        return frozen(self._scan.noise.cpu().numpy())

    def select(
        self,
        length: float | None = None,
        *,
        width: float | None = None,
        bootstrap: str = "auto",
        n_resamples: int = 1000,
        confidence_level: float = 0.95,
        refit: bool = False,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> Selection:
        """The interval of largest KL, and how sure its place is. Whether there is a difference at all is for `test`.

        Args:
            length: The interval's share of the grid's range; 0.1 unless `width` is given.
            width: Its extent in time units, instead.
            bootstrap: "parametric" draws curves from the fit; "nonparametric" resamples curves, or whole subjects.
                "auto" is the first, unless a subject has several curves.
            n_resamples: 0 skips the bootstrap.
            refit: Fit every replicate in full rather than by one step from the fit. Slow; a reference.
            n_jobs: joblib workers for `refit`. The answer does not depend on it.
            progress: Show a bar on standard error if the work is long.
        """
        lengths, widths = _one_span(length, width)
        options = {"bootstrap": bootstrap, "n_resamples": n_resamples, "confidence_level": confidence_level}
        return self.select_many(lengths, widths=widths, refit=refit, n_jobs=n_jobs, progress=progress, **options)[0]

    def select_many(
        self,
        lengths: Iterable[float] = (),
        *,
        widths: Iterable[float] = (),
        bootstrap: str = "auto",
        n_resamples: int = 1000,
        confidence_level: float = 0.95,
        refit: bool = False,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> list[Selection]:
        """As `select` for each length and then each width, from one set of replicates."""
        spans, resampler = self._spans(lengths, widths), self._resampler
        count, level = check_count(n_resamples, "n_resamples", 0), check_level(confidence_level, "confidence_level")
        kind, notes = self._bootstrap(bootstrap, count)
        needed = 32 * count * sum(len(self._scan.windows(span)[0]) for span in spans)
        require_memory(needed, "cpu", "lower n_resamples or the number of grid points")
        selections = self._estimates(spans, level)
        warnings = [diagnostics.little_data(resampler, selection) for selection in selections]
        if count:
            label = f"{kind.name.lower()} bootstrap" if progress else None
            if refit:
                tables, failures = resampler.refitted(kind, spans, count, label, n_jobs)
                notes += [f"{failures} of {count} refits did not converge; try another kernel"] if failures else []
            else:
                tables = resampler.bootstrap(kind, spans, count, label)
            notes += diagnostics.few_subjects(resampler)
            for i, (span, kl) in enumerate(zip(spans, tables, strict=True)):
                summary = summarise(kl, self.grid, *self._scan.windows(span), level)
                selections[i] = replace(selections[i], bootstrap=kind.name.lower(), n_resamples=count, **summary)
                warnings[i] += notes + diagnostics.outside_own_interval(selections[i])
                warnings[i] += diagnostics.deciding_subject(resampler, selections[i], span)
            if kind == Stream.PARAMETRIC and count >= diagnostics.CROSS_CHECKS:
                warnings = [
                    a + b for a, b in zip(warnings, diagnostics.too_narrow(resampler, spans, tables), strict=True)
                ]
        for message in dict.fromkeys(message for messages in warnings for message in messages):
            caution(message)
        return [replace(s, warnings=(*self.warnings, *own)) for s, own in zip(selections, warnings, strict=True)]

    def test(
        self,
        length: float | None = None,
        *,
        width: float | None = None,
        n_resamples: int = 999,
        alpha: float = 0.05,
        progress: bool = False,
    ) -> Significance:
        """Test whether the groups differ in any window of this length, allowing for the search over windows.

        `alpha` is the level of the threshold; the other arguments are as in `select`.
        """
        lengths, widths = _one_span(length, width)
        return self.test_many(lengths, widths=widths, n_resamples=n_resamples, alpha=alpha, progress=progress)[0]

    def test_many(
        self,
        lengths: Iterable[float] = (),
        *,
        widths: Iterable[float] = (),
        n_resamples: int = 999,
        alpha: float = 0.05,
        progress: bool = False,
    ) -> list[Significance]:
        """As `test` for each length and then each width. Each p-value is for its own length alone."""
        spans, count = self._spans(lengths, widths), check_count(n_resamples, "n_resamples", 1)
        warnings = diagnostics.few_subjects(self._resampler)
        label, alpha = "test" if progress else None, check_level(alpha, "alpha")
        results = run_tests(self._resampler, spans, count, alpha, (*self.warnings, *warnings), label)
        for message in warnings:
            caution(message)
        return results

    def save(self, path: str | PathLike[str]) -> None:
        """Write the curves, the fit, the settings and the seed to one file, for `gpkl.load`."""
        from gpkl.io.archive import save

        save(self, path)

    def __repr__(self) -> str:
        groups = (f"{group.curves.name!r} ({len(group.curves)} curves)" for group in (self.x, self.y))
        return (
            f"Comparison({' and '.join(groups)}, {self.estimator!r}, {len(self.grid)} times from {self.grid[0]:g} to "
            f"{self.grid[-1]:g}, symmetric={self.symmetric}, nugget={self.nugget:g}, seed={self.seed})"
        )

    @cached_property
    def _scan(self) -> Scan:
        variances = [group._law(self.grid).variance.view(len(self.grid), -1).mean(0) for group in (self.x, self.y)]
        return Scan(self.grid, self.drawn_grids, self.nugget * (variances[0] + variances[1]) / 2, self.symmetric)

    @cached_property
    def _resampler(self) -> Resampler:
        warps = None if self.alignments is None else (self.alignments[0].warp, self.alignments[1].warp)
        return Resampler(self.estimator, (self.x, self.y), warps, self._scan, self.seed)

    def _spans(self, lengths: Iterable[float], widths: Iterable[float]) -> list[Span]:
        if isinstance(lengths, Real) or isinstance(widths, Real):
            raise TypeError("give a list of lengths or widths; for one, use select or test")
        spans = [Span(length=c, width=None) for c in lengths] + [Span(length=None, width=w) for w in widths]
        if not spans:
            raise ValueError("give at least one length or width")
        for span in spans:
            self._scan.windows(span)  # refuses a bad one before any long work
        return spans

    def _bootstrap(self, name: str, count: int) -> tuple[Stream, list[str]]:
        if name not in ("auto", "parametric", "nonparametric"):
            raise ValueError(f'bootstrap must be "auto", "parametric" or "nonparametric", not {name!r}')
        units = np.concatenate(self._resampler.units) if count else np.zeros(1, dtype=int)
        repeats = np.bincount(units[units >= 0]).max() > 1
        if name == "nonparametric" or (name == "auto" and repeats):
            return Stream.NONPARAMETRIC, []
        note = 'the parametric bootstrap takes curves of one subject for independent; use bootstrap="nonparametric"'
        return Stream.PARAMETRIC, [note] if repeats else []

    @torch.no_grad()
    def _estimates(self, spans: Sequence[Span], level: float) -> list[Selection]:
        laws, curves = [self.x._law, self.y._law], self.x.curves
        names = (curves.channels or [str(c) for c in range(curves.n_channels)]) if curves.n_channels > 1 else []
        alone = [self._scan.profiles(laws, spans, channel) for channel in range(len(names))]
        selections = []
        for i, (span, by_grid) in enumerate(zip(spans, self._scan.profiles(laws, spans), strict=True)):
            profile, extra = averaged(by_grid), {}
            if self.drawn_grids is not None:
                summary = summarise(by_grid.kl.cpu().numpy(), self.grid, *self._scan.windows(span), level)
                extra = {key: summary[key] for key in ("centers", "probability")}
            shown = {name: float(averaged(own[i]).kl[profile.argmax()]) for name, own in zip(names, alone, strict=True)}
            fields = {"grid": self.grid, "confidence_level": level, "channel_kl": shown or None, **span, **extra}
            selections.append(Selection(interval=profile.best(), profile=profile, **fields))
        return selections


def _one_span(length: float | None, width: float | None) -> tuple[list[float], list[float]]:
    if length is not None and width is not None:
        raise ValueError("give either length (a share of the range) or width (in time units), and not both")
    if np.ndim(length) or np.ndim(width):
        raise TypeError("give one length or width; for several, use select_many or test_many")
    return ([0.1 if length is None else length], []) if width is None else ([], [width])


def compare(
    x: Curves,
    y: Curves,
    *,
    grid: Any = None,
    estimator: GP | Empirical | None = None,
    symmetric: bool = True,
    nugget: float = 0.01,
    align: str | None = None,
    device: torch.device | str | None = None,
    rng: Any = None,
) -> Comparison:
    """Fit a Gaussian law to each of two groups of curves, ready to find where they differ most.

    Args:
        x, y: The groups, with the same channels and on the same clock.
        grid: A number of even points over the range that both cover, an array of times, or a `GridPrior`. By
            default the curves' shared times if those are evenly spaced (for `Empirical`, always), else 100 points.
        estimator: `GP()` by default, or `Empirical()` for complete curves on shared times.
        symmetric: Average KL(x ‖ y) and KL(y ‖ x), so that the order of the groups does not matter.
            False gives the paper's KL(x ‖ y).
        nugget: White noise added to both laws, as a share of the mean within-group variance of each channel.
            Differences much smaller than it are ignored.
        align: "shift" or "warp" aligns the curves within each group first.
        device: Where to fit, search and resample; the CPU by default.
        rng: A seed or a generator. The fit itself draws nothing.
    """
    estimator, device, seed = GP() if estimator is None else estimator, resolve_device(device), check_seed(rng)
    if not isinstance(estimator, GP | Empirical):
        raise TypeError(f"estimator must be gpkl.GP() or gpkl.Empirical(), not {estimator!r}")
    if not isinstance(nugget, Real) or not 0 <= nugget < math.inf:
        raise ValueError(f"nugget must be a finite number of at least 0, not {nugget!r}")
    groups = _check_groups(x, y)
    times = _shared_grid(grid, align, *groups) if isinstance(estimator, Empirical) else resolve_grid(grid, *groups)
    require_memory(8 * 1024 * len(times) * x.n_channels, device, "use fewer grid points")
    low, high = common_range(*groups)
    drawn = grid._draw(low, high, generators(seed, Stream.GRIDS, range(1))[0]) if isinstance(grid, GridPrior) else None

    alignments = None
    if align is not None:
        from gpkl.models.alignment import align as align_curves

        first, second = (align_curves(group, method=align, estimator=estimator, device=device) for group in groups)
        alignments, groups = (first, second), (first.curves, second.curves)
    fitted_x, fitted_y = estimator._fit_groups(groups, device)

    warnings = fitted_x._warnings()
    for group in groups:
        if empty := int((group.sizes == 0).sum()):
            warnings.append(
                f"{empty} of the {len(group)} curves of {group_label(group)} have no observation and add nothing"
            )
    if max(low - times[0], times[-1] - high) > 0.15 * (high - low):
        warnings.append(
            f"the grid ({times[0]:g} to {times[-1]:g}) reaches well beyond {low:g} to {high:g}, where both groups are "
            "observed; out there the comparison rests on the model alone"
        )
    for message in warnings:
        caution(message)
    return Comparison(
        x=fitted_x,
        y=fitted_y,
        estimator=estimator,
        grid=frozen(times),
        drawn_grids=None if drawn is None else frozen(drawn),
        symmetric=bool(symmetric),
        nugget=float(nugget),
        alignments=alignments,
        seed=seed,
        warnings=tuple(warnings),
    )


def _check_groups(x: Curves, y: Curves) -> tuple[Curves, Curves]:
    """The groups, each with a name for messages."""
    x, y = (
        group._replace(group.observations, name=name) if isinstance(group, Curves) and group.name is None else group
        for group, name in ((x, "x"), (y, "y"))
    )
    check_curves(x)
    check_curves(y)
    if x.n_channels != y.n_channels or (x.n_channels > 1 and x.channels and y.channels and x.channels != y.channels):
        raise ValueError(
            f"the groups need the same channels in the same order, but have {x.channels or x.n_channels} "
            f"and {y.channels or y.n_channels}"
        )
    if x.time_unit and y.time_unit and x.time_unit != y.time_unit:
        raise ValueError(f"the groups' times are in {x.time_unit} and in {y.time_unit}; read them in one call")
    return x, y


def _shared_grid(grid: Any, align: str | None, x: Curves, y: Curves) -> np.ndarray:
    """The grid for `Empirical`, which knows the curves' own times only."""
    if align is not None or isinstance(grid, GridPrior):
        raise ValueError("alignment and grid priors need the law between the observed times; use GP, not Empirical")
    low, high = common_range(x, y)
    times = np.union1d(x.observations.time, y.observations.time)
    times = times[(times >= low) & (times <= high)]
    if grid is None or (np.ndim(grid) == 0 and grid == len(times)):
        return times
    if np.ndim(grid) == 0:
        raise ValueError(f"Empirical knows only the curves' {len(times)} times; leave grid out, list some, or use GP")
    return check_grid(grid)
