"""The spectra that a command is given: files, folders and patterns, each sweep with its name and its labels."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators import Impedance, read_spectra
from estimators.spectra.files import as_series, share_frequencies
from estimators.spectra.labels import STARTED
from estimators.spectra.own_tables import HARMONICS_NOTE
from scenarios.errors import ScenarioError

MAX_FILES = 10_000
ELAPSED = "elapsed_s"


@dataclass(frozen=True)
class Source:
    """One spectrum, or a series whose `time` is either seconds or the number of the sweep.

    `rows` says of each spectrum what is known: its `file`, its `sweep` or `time_s`, and its labels.
    """

    spectrum: Impedance
    rows: pd.DataFrame

    @property
    def file(self) -> str:
        return str(self.rows["file"].iloc[0])

    def places(self, time: np.ndarray | None) -> np.ndarray:
        """The rows of those of its spectra that a result has."""
        if time is None or self.spectrum.time is None:
            return np.zeros(1, dtype=int)
        return np.searchsorted(self.spectrum.time, time)


@dataclass
class Gathered:
    """`failures` says by file why it could not be used."""

    sources: list[Source] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    file_count: int = 1


def files_in(arguments: Sequence[str | Path]) -> list[Path]:
    """Folders and patterns are opened here, since Windows' shells leave that to the program."""
    if not arguments:
        raise ScenarioError("Name a file, a folder or a pattern of files.")
    files: list[Path] = []
    for argument in map(Path, arguments):
        if argument.is_dir():
            found = [one for one in argument.iterdir() if not one.name.startswith(".")]
        elif not argument.exists() and re.search(r"[*?[]", str(argument)):
            found = list(Path(argument.anchor).glob(str(argument.relative_to(argument.anchor))))
        else:
            files.append(argument)
            continue
        if not (found := [one for one in found if one.is_file()]):
            raise ScenarioError(f"No file was found {'in' if argument.is_dir() else 'that matches'} {argument}.")
        files += sorted(found, key=_naturally)
    if len(files) > MAX_FILES:
        raise ScenarioError(
            f"There are {len(files):,} files, and {MAX_FILES:,} may be taken at once: narrow the pattern."
        )
    return list({file.resolve(): file for file in files}.values())


def gather(files: Sequence[Path], reading: Mapping[str, Any], sweep: int | None = None) -> Gathered:
    """A file that cannot be read is an error only if it is the only one."""
    gathered = Gathered(file_count=len(files))
    for file, name in zip(files, _short_names(files)):
        try:
            gathered.sources += _sources(name, read_spectra(file, **reading), sweep)
        except (ValueError, OSError) as error:
            if len(files) == 1:
                raise
            gathered.failures[name] = str(error)
    if not gathered.sources:
        name, cause = next(iter(gathered.failures.items()))
        raise ScenarioError(f"None of the {len(files)} files holds a spectrum that can be read. {name}: {cause}")
    gathered.sources = _with_elapsed_time(gathered.sources)
    return gathered


def source_of(spectrum: Impedance, file: str = "") -> Source:
    """Of one spectrum, or of a series in time."""
    if spectrum.time is None:
        return Source(spectrum, pd.DataFrame([{**spectrum.labels, "file": file, "sweep": 1}]))
    return Source(spectrum, pd.DataFrame({"file": file, "sweep": 1, "time_s": spectrum.time, **spectrum.slow}))


def with_harmonics(source: Source, file: Path) -> Source:
    """From our harmonics.csv, or from any file of a spectrum whose values are those of Z_22."""
    spectra = read_spectra(file)
    if (second := spectra[0].harmonics.get(2)) is None:
        if any(note.startswith(HARMONICS_NOTE) for note in spectra[0].notes):
            raise ScenarioError(f"{file} has no Z_22 that can be fitted: it needs order 2 at several frequencies.")
        second = as_series(spectra)
    return replace(source, spectrum=replace(source.spectrum, harmonics={2: second}))


def describe(row: Mapping[str, Any], columns: Sequence[str]) -> str:
    """One spectrum in words, by those of `file`, `sweep` and `time_s` that are among the columns."""
    words = {"file": "{}", "sweep": "sweep {}", "time_s": "{:.6g} s"}
    return ", ".join(form.format(row[key]) for key, form in words.items() if key in columns and pd.notna(row.get(key)))


def _sources(name: str, sweeps: Sequence[Impedance], only: int | None) -> Iterator[Source]:
    if only and only > len(sweeps):
        held = "one sweep or time course" if len(sweeps) == 1 else f"{len(sweeps)} sweeps"
        raise ScenarioError(f"The file has {held}: give --sweep a number up to {len(sweeps)}.")
    alone = [source_of(one, name) for one in sweeps]
    alone = [replace(one, rows=one.rows.assign(sweep=number)) for number, one in enumerate(alone, 1)]
    if only:
        yield alone[only - 1]
    elif len(sweeps) > 1 and share_frequencies(sweeps):
        yield Source(as_series(sweeps), pd.concat([one.rows for one in alone], ignore_index=True))
    else:
        yield from alone


def _with_elapsed_time(sources: list[Source]) -> list[Source]:
    """Seconds from the start of the first file. Of day and month, that order is taken which keeps the files closest."""
    texts = pd.Series([one.rows[STARTED].iloc[0] if STARTED in one.rows else None for one in sources])
    if texts.nunique() < 2:
        return sources
    readings = []
    for form in ("%m/%d/%Y", "%d/%m/%Y", "%Y/%m/%d"):
        with suppress(ValueError):
            dates, clocks = (texts.str.split(n=1).str[part] for part in (0, 1))
            times = pd.to_datetime(dates.str.replace(r"[.-]", "/", regex=True), format=form) + pd.to_timedelta(clocks)
            readings.append((times - times.min()).dt.total_seconds())
    if not readings:
        return sources
    elapsed = min(readings, key=lambda seconds: seconds.max())
    return [replace(one, rows=one.rows.assign(**{ELAPSED: seconds})) for one, seconds in zip(sources, elapsed)]


def _short_names(files: Sequence[Path]) -> list[str]:
    """Without the folders that all share."""
    with suppress(ValueError):  # on Windows, they may be on two drives
        common = os.path.commonpath([file.absolute().parent for file in files])
        return [file.absolute().relative_to(common).as_posix() for file in files]
    return [file.as_posix() for file in files]


def _naturally(file: Path) -> list[tuple[str, int]]:
    """So that cycle2 comes before cycle10."""
    return [(text, int(digits or 0)) for text, digits in re.findall(r"(\D*)(\d{0,30})", str(file).lower())]
