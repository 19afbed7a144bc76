"""Tests each spectrum, fits each circuit to it, and ranks the circuits. One bad spectrum does not lose the rest."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from estimators import CircuitFit, Comparison, EstimationError, KramersKronig, ZHit, kramers_kronig
from estimators.spectra.fitting.comparison import fitters_for, ranked
from estimators.spectra.fitting.fitter import Fitter
from estimators.spectra.fitting.second_outliers import without_outliers_of_z22
from estimators.spectra.fitting.settings import Settings
from estimators.spectra.points import leave_out, list_numbers, require_points_at
from estimators.spectra.validity.kramers_kronig import without_outliers
from estimators.spectra.validity.z_hit import z_hit_after
from scenarios.spectra.sources import Gathered, Source, describe

FAILS = "fails the Kramers-Kronig test"
_MOST_NAMED = 100  # failed sweeps with a warning each; the table has them all
_MOST_FILES_NAMED = 5  # for a warning that several files share


@dataclass
class Examined:
    """`fits` has one for each circuit, the best first. A few points may serve a small circuit, but not the `test`."""

    source: Source
    test: KramersKronig | None = None
    rebuilt: ZHit | None = None
    fits: list[CircuitFit] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def fit(self) -> CircuitFit | None:
        return self.fits[0] if self.fits else None


@dataclass
class Examination:
    examined: list[Examined]
    comparison: Comparison | None = None
    failures: dict[str, str] = field(default_factory=dict)
    is_robust: bool = False

    @property
    def keys(self) -> list[str]:
        """Those of `file`, `sweep` and `time_s` that are needed to tell the spectra apart."""
        rows = pd.concat([one.source.rows for one in self.examined])
        if rows["file"].nunique() + len(self.failures) > 1:
            return [key for key in ("file", "sweep", "time_s") if key in rows]
        return ["time_s"] if "time_s" in rows else ["sweep"] * (len(rows) > 1)

    @property
    def names(self) -> list[str]:
        """Of those, what a sentence needs."""
        has_sweeps = any(one.source.rows["sweep"].max() > 1 for one in self.examined)
        return [key for key in self.keys if key != "sweep" or has_sweeps]

    @property
    def warnings(self) -> list[str]:
        files_by_text: dict[str, list[str]] = {}
        for one in self.examined:
            for text in (*one.source.spectrum.warnings, *one.warnings, *(one.fit.warnings if one.fit else ())):
                files_by_text.setdefault(text, []).append(one.source.file)
        count = len({one.source.file for one in self.examined})
        failed = list(self._failed_tests())
        return [
            *(f"{file} was left out. {cause}" for file, cause in self.failures.items()),
            *failed[:_MOST_NAMED],
            *([f"{len(failed) - _MOST_NAMED} more fail the test: see parameters.csv."] if failed[_MOST_NAMED:] else []),
            *self._advice_on_outliers(),
            *(text if count == 1 else f"{_some(files, count)}: {text}" for text, files in files_by_text.items()),
        ]

    def _failed_tests(self) -> Iterator[str]:
        names = self.names
        for one in self.examined:
            if not one.test or one.test.passed:
                continue
            rows = one.source.rows.iloc[one.source.places(one.test.time)].to_dict("records")
            if "time_s" in one.source.rows:  # neighbouring times fail together
                file = f" of {one.source.file}" if "file" in names else ""
                yield f"The time course{file} {FAILS}. {one.test.reason}"
                continue
            for row, verdict in zip(rows, one.test.verdicts):
                if verdict.band and (name := describe(row, names)):
                    yield f"{name if 'file' in names else name.capitalize()} {FAILS}. {verdict.reason}"
                elif verdict.band:
                    yield f"The spectrum {FAILS}. {verdict.reason}"

    def _advice_on_outliers(self) -> list[str]:
        found = [f for one in self.examined if one.test and one.fit for v in one.test.verdicts for f in v.outliers]
        if not found or self.is_robust:
            return []
        listed = ",".join(f"{frequency:.4g}" for frequency in np.unique(found)[:_MOST_FILES_NAMED])
        return [f"Outliers pull the fit. Leave them out with --robust, or by hand with --exclude {listed}."]


def failed_tests_last(warnings: Sequence[str]) -> list[str]:
    """There may be one for each sweep, and they must not hide the others."""
    return sorted(warnings, key=lambda text: FAILS in text)


def examine(
    gathered: Gathered,
    circuits: Sequence[str],
    settings: Settings,
    exclude: Collection[float] = (),
    robust: bool = False,
    progress: Callable[[float, str], None] = lambda share, name: None,
) -> Examination:
    """Circuits are proposed from the middle one of the spectra."""
    fitters_for(circuits, settings, None)  # a wrong option is refused before any work
    require_points_at(exclude, [source.spectrum for source in gathered.sources])
    examination, sources = Examination([], failures=dict(gathered.failures), is_robust=robust), gathered.sources
    fitters: list[Fitter] = []
    first, errors = len(sources) // 2, []
    for done, place in enumerate([*range(first, len(sources)), *reversed(range(first))]):
        source = sources[place]
        progress(done / len(sources), source.file)
        try:
            one = _tested(source, settings, exclude, needs_test=robust or not circuits)
            spectrum = without_outliers(one.source.spectrum, one.test) if robust and one.test else one.source.spectrum
            fitters = fitters or fitters_for(circuits, settings, spectrum)
            if robust:
                spectrum, left_out = without_outliers_of_z22(spectrum, fitters)
                one.warnings += left_out
            one.fits = [fitter.fit(spectrum) for fitter in fitters]
        except EstimationError as error:
            errors.append(error)
            name = describe(source.rows.iloc[0].to_dict(), ["file", *["sweep"] * int(source.rows["sweep"].iloc[0] > 1)])
            examination.failures[name] = str(error)
            continue
        one.warnings += _left_out(one, robust)
        examination.examined.insert(len(examination.examined) if place >= first else 0, one)
    if not examination.examined:
        raise errors[0]
    if len(fitters) > 1:
        examination.comparison, order = ranked(list(zip(*(one.fits for one in examination.examined))))
        for one in examination.examined:
            one.fits = [one.fits[n] for n in order]
    return examination


def _tested(source: Source, settings: Settings, exclude: Collection[float], *, needs_test: bool) -> Examined:
    one = Examined(replace(source, spectrum=leave_out(source.spectrum, exclude)))
    try:
        one.test = kramers_kronig(one.source.spectrum, band=settings.band)
        rebuilt = z_hit_after(one.test, one.source.spectrum, settings.band)
        one.rebuilt = rebuilt if np.isfinite(rebuilt.limit) else None
    except EstimationError:
        if needs_test:
            raise
    return one


def _left_out(one: Examined, robust: bool) -> Iterator[str]:
    time, result = one.source.spectrum.time, one.fit or one.test
    if time is not None and result and (short := np.flatnonzero(~np.isin(time, np.asarray(result.time)))).size:
        what = "times" if "time_s" in one.source.rows else "sweeps"
        yield f"The {what} {list_numbers(time, short.tolist())} have too few points, and were left out."
    if robust and one.test and one.fit and any(verdict.outliers for verdict in one.test.verdicts):
        yield "The fit leaves out the outliers."


def _some(files: Sequence[str], count: int) -> str:
    names = list(dict.fromkeys(files))
    if len(names) == count:
        return "All files"
    more = len(names) - _MOST_FILES_NAMED
    return ", ".join(names[:_MOST_FILES_NAMED]) + (f" and {more} more" if more > 0 else "")
