"""What can be asked of any number of fitted groups."""

from collections.abc import Iterable
from functools import cached_property
from os import PathLike

from gpkl.comparison.intervals import checked_spans, one_span, select
from gpkl.comparison.saving.writing import save
from gpkl.comparison.study import Study
from gpkl.core.cautions import caution
from gpkl.core.checks import check_count, check_flag, check_level
from gpkl.inference import diagnostics
from gpkl.inference.differences.band import Band
from gpkl.inference.differences.estimates import effects
from gpkl.inference.regions.answer import Regions
from gpkl.inference.regions.finding import Findings, find_regions
from gpkl.inference.selection import Selection
from gpkl.inference.significance import Significance, run_tests


class Questions(Study):
    """The methods that `Comparison` and `GroupComparison` share. The same call always gives the same answer."""

    def regions(self, alpha: float = 0.05, n_resamples: int = 999, *, progress: bool = False) -> Regions:
        """Every stretch in which the groups differ, with its edges, p-value, kind and sign. No length is needed.

        Args:
            alpha: The chance of any region where the groups are alike, over all places, sizes, parts and channels.
            n_resamples: Null draws. No p-value can be below 1 / (n_resamples + 1).
            progress: Show a bar on standard error if the work is long.
        """
        return self._findings(alpha, n_resamples, progress).overall

    def effects(self, confidence_level: float = 0.95) -> dict[str, Band]:
        """The effect over time of each covariate in `adjust`, with a band that holds at all times at once.

        A number's effect is per unit. A label's is that of a level against the first in sorted order; with three or
        more levels there is one for each, under "name=level".
        """
        level = check_level(confidence_level, "confidence_level")
        if self.adjustment is None:
            raise ValueError("no covariates were adjusted for; name them as adjust=[...] when comparing")
        bands = effects(self.resampler, self.adjustment.at(self.grid), self.terms.meanings, level)
        return dict(zip(self.terms.names, bands, strict=True))

    def _findings(self, alpha: float, n_resamples: int, progress: bool) -> Findings:
        key = check_level(alpha, "alpha", 0.05), check_count(n_resamples, "n_resamples", 1)
        label = "regions" if check_flag(progress, "progress") else None
        if key not in self._found:
            self._found[key] = find_regions(self.tester, *key, self.warnings, label)
        for message in self._found[key].overall.warnings[len(self.warnings) :]:
            caution(message)
        return self._found[key]

    @cached_property
    def _found(self) -> dict[tuple[float, int], Findings]:
        return {}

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
        lengths, widths = one_span(length, width)
        (selection,) = self.select_many(
            lengths,
            widths=widths,
            bootstrap=bootstrap,
            n_resamples=n_resamples,
            confidence_level=confidence_level,
            refit=refit,
            n_jobs=n_jobs,
            progress=progress,
        )
        return selection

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
        spans = checked_spans(self, lengths, widths)
        count, level = check_count(n_resamples, "n_resamples", 0), check_level(confidence_level, "confidence_level")
        refit, progress = check_flag(refit, "refit"), check_flag(progress, "progress")
        return select(self, spans, bootstrap, count, level, refit=refit, n_jobs=n_jobs, progress=progress)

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
        lengths, widths = one_span(length, width)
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
        spans, count = checked_spans(self, lengths, widths), check_count(n_resamples, "n_resamples", 1)
        warnings = diagnostics.few_subjects(self.resampler)
        label = "test" if check_flag(progress, "progress") else None
        alpha = check_level(alpha, "alpha", 0.05)
        results = run_tests(self.tester, spans, count, alpha, (*self.warnings, *warnings), label)
        for message in warnings:
            caution(message)
        return results

    def save(self, path: str | PathLike[str]) -> None:
        """Write the curves, the fit, the settings and the seed to one file, for `gpkl.load`."""
        save(self, path)

    def __repr__(self) -> str:
        groups = " and ".join(f"{curves.name!r} ({len(curves)} curves)" for curves in self.curves)
        times = f"{len(self.grid)} times from {self.grid[0]:g} to {self.grid[-1]:g}"
        part = "" if self.part == "total" else f", part={self.part!r}"
        return (
            f"{type(self).__name__}({groups}, {self.estimator!r}, {times}, symmetric={self.symmetric}, "
            f"nugget={self.nugget:g}{part}, seed={self.seed})"
        )
