"""The distributions of relaxation times of many spectra, and their files: drt.csv, peaks.csv and drt.json."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators import EstimationError, RelaxationTimes, kramers_kronig, relaxation_times
from estimators.spectra.files import as_series, share_frequencies
from estimators.spectra.points import leave_out, require_points_at
from estimators.spectra.relaxation.peaks import tracked
from scenarios.spectra.examination import Examination, Examined
from scenarios.spectra.fit_files import KEYS
from scenarios.spectra.sources import Gathered, Source
from scenarios.writing import write_json, write_table

WRITTEN = ("drt.csv", "peaks.csv", "drt.json")
_SERIES_UNITS = {"resistance": "ohm", "inductance": "h", "elastance": "per_f"}


@dataclass
class Distributions:
    """`rows` has one for each spectrum of each of the `results`, and `peaks` has the `row` of each peak.

    Peaks are followed in the order of the spectra's `places`, if they have any.
    """

    results: Sequence[RelaxationTimes]
    rows: pd.DataFrame
    warnings: list[str] = field(default_factory=list)
    places: np.ndarray | None = None
    peaks: pd.DataFrame = field(init=False)

    def __post_init__(self) -> None:
        by_row = [
            [peak for peak in result.peaks if time is None or peak.time == time]
            for result in self.results
            for time in ([None] if result.time is None else result.time.tolist())
        ]
        order = np.arange(len(by_row)) if self.places is None else np.argsort(self.places, kind="stable")
        columns = ["row", "peak", "tau_s", "tau_s_std", "resistance_ohm", "resistance_ohm_std"]
        self.peaks = pd.DataFrame(
            [
                (order[int(one.time or 0)], one.number, one.tau, one.tau_std, one.resistance, one.resistance_std)
                for one in tracked([by_row[n] for n in order], np.arange(len(by_row)))
            ],
            columns=columns,
        ).astype({"row": int})

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for result in self.results for note in result.notes))


def distributions_of(
    gathered: Gathered, band: tuple[float, float] | None, exclude: Collection[float], pool: bool
) -> Distributions:
    """Files of one spectrum each form one series, if they share their frequencies."""
    require_points_at(exclude, [source.spectrum for source in gathered.sources])
    checked = Examination([], failures=dict(gathered.failures))
    errors = []
    for source in gathered.sources:
        try:
            source = replace(source, spectrum=leave_out(source.spectrum, exclude))
            checked.examined.append(Examined(source, kramers_kronig(source.spectrum, band=band)))
        except EstimationError as error:
            errors.append(error)
            checked.failures[source.file] = str(error)
    if not checked.examined:
        raise errors[0]
    sources = [one.source for one in checked.examined]
    spectra = [one.spectrum for one in sources]
    if len(sources) > 1 and all(one.time is None for one in spectra) and share_frequencies(spectra):
        sources = [Source(as_series(spectra), pd.concat([one.rows for one in sources], ignore_index=True))]
    results = [relaxation_times(source.spectrum, band=band, pool=pool) for source in sources]
    rows = pd.concat([one.rows.iloc[one.places(x.time)] for one, x in zip(sources, results)], ignore_index=True)
    own = [
        f"{one.file}: {text}" if len(sources) > 1 else text for one, x in zip(sources, results) for text in x.warnings
    ]
    return Distributions(results, rows, [*checked.warnings, *own])


def write_distributions(found: Distributions, folder: Path, score: Any = None) -> None:
    keys, tables, first = found.rows.reindex(columns=KEYS), [], 0
    for result in found.results:
        count = len(np.atleast_2d(result.gamma))
        columns = {name: values.to_numpy() for name, values in result.to_pandas().items() if name not in KEYS}
        tables.append(keys.iloc[first + np.repeat(np.arange(count), result.tau.size)].assign(**columns))
        first += count
    write_table(pd.concat(tables), folder / "drt.csv")

    rows = found.rows.iloc[found.peaks["row"]].reset_index(drop=True)
    labels = rows[[name for name in rows if name not in (*KEYS, *found.peaks)]]
    write_table(
        pd.concat([rows.reindex(columns=KEYS), found.peaks.drop(columns="row"), labels], axis=1), folder / "peaks.csv"
    )

    series = {
        f"{name}_{unit}{suffix}": np.hstack([getattr(result, f"series{suffix}")[name] for result in found.results])
        for name, unit in _SERIES_UNITS.items()
        for suffix in ("", "_std")
    }
    content = {**keys.to_dict("list"), **series, "score": score, "notes": found.notes, "warnings": found.warnings}
    write_json(content, folder / "drt.json")
