"""Spectra from any file, and spectra out to CSV."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from estimators.errors import EstimationError
from estimators.result import BUILT_TO_PASS_COLUMN, SLOW_COLUMNS, SWEEPS, Impedance
from estimators.spectra.labels import label_columns, labels_of
from estimators.spectra.mirrored import Sweeps, sign_warnings
from estimators.spectra.own_tables import holds_harmonics, read_harmonics, series_of, with_stored_noise
from estimators.spectra.partners import POLAR, readings_of
from estimators.spectra.sweeps import FEWEST_IN_A_SWEEP, sweeps_of
from estimators.spectra.values import checked, form_of
from instruments.errors import FileFormatError
from instruments.formats.detect import open_file
from instruments.formats.reading import Reading
from instruments.formats.table import Table
from instruments.record import Record

_EMPTIEST_SERIES = 20  # places in a series for each point that fills one
_OVERFLOW = 1e30  # meters write 9.9e37 for one


class _NoRowsError(FileFormatError):
    """The columns of a spectrum are empty."""


def read_spectra(
    path: str | Path,
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    table: str | None = None,
    split: str | int | None = None,
) -> list[Impedance]:
    """Read the impedance spectra in a file.

    The format, the columns and the units are recognised from the file, so the options are needed only where that fails.

    Parameters
    ----------
    path
        The file to read.
    columns
        Maps "frequency", "real", "imag", "modulus", "phase" or "std" to a column's name, or to its number counted from
        1. A leading minus reverses the column's sign.
    units
        Maps those quantities to their units, as in `{"phase": "deg"}`. The key "impedance" stands for all columns in
        ohms.
    table
        Which table or sheet to read, if the file has several.
    split
        How to divide the rows into sweeps: by the name of a column, after a number of points, or "none" for a single
        sweep. By default this is found from the file.

    Returns
    -------
    list of Impedance
        The sweeps in the order of the file. The impedance.csv of a time-varying method gives one result with a `time`.

    Raises
    ------
    FileFormatError
        If the file holds no spectrum, or cannot be read without guessing.

    Examples
    --------
    >>> import eisbench as eb
    >>> (spectrum,) = eb.read_spectra(eb.sample_file("spectrum"))
    >>> spectrum.frequency.size, float(spectrum.frequency.max())
    (61, 10000.0)
    """
    reading = Reading(columns=columns or {}, units=units or {}, table=table, split=split)
    opened = open_file(path, reading)
    if not (spectra := as_spectra(opened, reading)):
        if isinstance(opened, Table) and opened.has("frequency", reading) and not opened.holds_spectra(reading):
            raise FileFormatError(
                f"No measured impedance was found among {opened.describe_columns()}: name its real and imaginary "
                "part, or its modulus and phase, with --columns. An admittance, or a parallel Rp, must be converted "
                "first; for samples use `eisbench analyze`."
            )
        raise FileFormatError(
            "The file holds no spectrum. For samples use `eisbench analyze`; otherwise name the columns with --columns."
        )
    return [with_stored_noise(spectrum, Path(path)) for spectrum in spectra]


def as_spectra(table: Record | Table, reading: Reading) -> list[Impedance]:
    """Empty if the table holds something else."""
    if isinstance(table, Record) or not table.holds_spectra(reading) or _is_wanted_as_a_record(reading):
        return []
    if holds_harmonics(table) and not reading.columns:
        reading.require_use((), "a harmonics.csv, which is read as it was written")
        return [read_harmonics(table)]
    parts = [table, *table.others]
    found = _sweeps_of_each(parts, reading)
    spectra = [spectrum for sweeps in found for spectrum in sweeps.spectra]
    table.warnings += sign_warnings(found)
    if len(spectra) > 1 and min(spectrum.frequency.size for spectrum in spectra) < FEWEST_IN_A_SWEEP:
        table.warnings.append("A sweep has fewer than three points: check the frequencies, or give --split.")
    notes, warnings = ([text for part in parts for text in getattr(part, name)] for name in ("notes", "warnings"))
    return [spectrum.remarked(notes, warnings) for spectrum in spectra]


def _is_wanted_as_a_record(reading: Reading) -> bool:
    """A BioLogic file may hold both."""
    return bool(reading.columns) and set(reading.columns) <= {"time", "current", "voltage"}


def _sweeps_of_each(parts: Sequence[Table], reading: Reading) -> list[Sweeps]:
    """Of each table and each spectrum in it. One that is empty does not lose the rest."""
    found, errors = [], []
    for part in parts:
        readings = readings_of(part, reading)
        for own in readings:
            labels = {"table": part.name} if len(parts) > 1 else {}
            if len(readings) > 1:
                labels["column"] = part.column_of(form_of(part, own)[0], own).label
            try:
                spectra, is_settled = _sweeps_in(part, own)
            except _NoRowsError as error:
                errors.append(error)
                part.warnings.append(f"'{', '.join(labels.values())[:80]}' holds no spectrum, and was left out.")
                continue
            spectra = [replace(one, labels={**labels, **one.labels}) for one in spectra]
            found.append(Sweeps(part, own, spectra, is_settled))
    if not found:
        raise FileFormatError(str(errors[0]))
    return found


def _sweeps_in(table: Table, reading: Reading) -> tuple[list[Impedance], bool]:
    """Also whether the sign of Im Z is settled."""
    form = form_of(table, reading)
    is_ours = {"time_s", "z_real_ohm"} <= {label.lower() for label in table.labels}
    if table.has("voltage", reading) and not np.any(table.peek("frequency", reading) > 0):
        return [], True  # a BioLogic record has the columns of a spectrum too
    quantities = ["frequency", *form]
    if table.has("std", reading):
        quantities.append("std")
    if is_ours:
        quantities.append("time")
    checks = [one for one in POLAR if form != POLAR and table.has(one, reading)]
    reading.require_use([*quantities, *checks], "these spectra")
    slow = [name for name in SLOW_COLUMNS if is_ours and name in table.labels]
    values = table.read(quantities, reading, slow)
    if any(values[quantity].dtype != float for quantity in quantities):
        raise FileFormatError("A column of the spectrum holds dates: check --columns.")
    frequency = values["frequency"]
    is_swept = (frequency > 0) & (frequency < _OVERFLOW)
    value = _complex_values(table, values, form, is_swept, may_have_holes=is_ours)
    is_valid = np.isfinite(value)
    value, is_settled = (value, True) if is_ours else checked(table, reading, frequency, value)
    std, time = (values.get(name, np.full(value.shape, np.nan)) for name in ("std", "time"))

    # One sweep may have a time for each point; a series has all its frequencies at each time.
    times, frequencies = (np.unique(column[is_swept]).size for column in (time, frequency))
    if reading.split is None and np.isfinite(time[is_swept]).all() and times * frequencies < 2 * is_swept.sum():
        states = {name: values[name][is_swept] for name in slow}
        spectra = [series_of(time[is_swept], frequency[is_swept], value[is_swept], std[is_swept], states)]
    else:
        beside = label_columns(table, value.size)
        spectra = [
            Impedance(frequency[rows], value[rows], std[rows], labels=labels_of(table, beside, rows))
            for rows in sweeps_of(table, reading, frequency, is_valid, beside)
        ]
    built_to_pass = is_ours and BUILT_TO_PASS_COLUMN in table.labels
    return [replace(one, built_to_pass=built_to_pass) for one in spectra], is_settled


def _complex_values(
    table: Table, values: Mapping[str, np.ndarray], form: tuple[str, str], is_swept: np.ndarray, *, may_have_holes: bool
) -> np.ndarray:
    """NaN in each row that is no point of a spectrum. The table's notes and warnings count those."""
    frequency, first, second = (values[quantity] for quantity in ("frequency", *form))
    with np.errstate(all="ignore"):
        value = first * np.exp(1j * second) if form == POLAR else first + 1j * second
        is_valid = is_swept & (np.abs(value) < _OVERFLOW)
    if not is_valid.any():
        raise _NoRowsError("No row has a positive frequency and an impedance: check the columns with `eisbench info`.")
    if idle := np.count_nonzero(frequency == 0):
        table.notes.append(f"Left out {idle} rows of frequency 0.")
    has_a_number = np.isfinite([frequency, first, second]).any(axis=0)
    if not may_have_holes and (bad := np.count_nonzero(~is_valid & (frequency != 0) & has_a_number)):
        table.warnings.append(f"Left out {bad} rows with a negative frequency or a missing number.")
    return np.where(is_valid, value, np.nan)


def share_frequencies(sweeps: Sequence[Impedance]) -> bool:
    """Whether they can be one series without loss: each has most of the frequencies, and none of them twice."""
    distinct = [np.unique(sweep.frequency) for sweep in sweeps]
    repeats = any(own.size < sweep.frequency.size for own, sweep in zip(distinct, sweeps))
    return not repeats and 2 * min(own.size for own in distinct) >= np.unique(np.concatenate(distinct)).size


def as_series(sweeps: Sequence[Impedance]) -> Impedance:
    """Several sweeps as one series, whose time is their number from 1."""
    if len(sweeps) == 1:
        return sweeps[0]
    number = np.concatenate([np.full(sweep.frequency.size, n + 1.0) for n, sweep in enumerate(sweeps)])
    frequency, value, std = (
        np.concatenate([getattr(one, name) for one in sweeps]) for name in ("frequency", "value", "std")
    )
    if len(sweeps) * np.unique(frequency).size > _EMPTIEST_SERIES * frequency.size:
        raise EstimationError("The sweeps have too few frequencies in common for a series: choose one with --sweep.")
    series = replace(series_of(number, frequency, value, std, {}), method=SWEEPS)
    return series.remarked(sweeps[0].notes, [text for sweep in sweeps for text in sweep.warnings])


def write_spectrum(spectrum: Impedance, path: str | Path) -> None:
    """Write one spectrum as a CSV file that both impedance.py and pyimpspec can read.

    The columns are the frequency in hertz, the real and the imaginary part in ohms, and the frequency again. That is
    because impedance.py takes the first three columns and needs the heading to be a comment, whereas pyimpspec looks
    for columns by name. Points without a value are left out.

    Parameters
    ----------
    spectrum
        A single spectrum. From a time course, take one with `Impedance.at`.
    path
        The file to write. An existing file is replaced.

    Examples
    --------
    >>> import eisbench as eb
    >>> eb.write_spectrum(eb.Impedance([1, 10, 100], [9 - 1j, 6 - 3j, 2 - 1j]), "spectrum.csv")
    >>> eb.read_spectra("spectrum.csv")[0].frequency.size
    3
    """
    if not isinstance(spectrum, Impedance):
        raise TypeError(f"This writes an Impedance, not {type(spectrum).__name__}: make one with Impedance(f, z).")
    if spectrum.time is not None:
        raise EstimationError("This result varies in time: write one spectrum of it, from `at(time)`.")
    rows = np.column_stack([spectrum.frequency, spectrum.value.real, spectrum.value.imag, spectrum.frequency])
    heading = "frequency_hz,z_real_ohm,z_imag_ohm,frequency_hz"
    np.savetxt(path, rows[np.isfinite(spectrum.value)], fmt="%.12g", delimiter=",", header=heading)
