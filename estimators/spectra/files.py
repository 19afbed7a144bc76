"""Spectra from any file, and spectra out to CSV."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from estimators.errors import EstimationError
from estimators.result import BUILT_TO_PASS_COLUMN, SLOW_COLUMNS, Impedance
from estimators.spectra.labels import label_columns, labels_of
from estimators.spectra.own_tables import holds_harmonics, read_harmonics, series_of, with_stored_noise
from instruments.errors import FileFormatError
from instruments.formats.detect import open_file
from instruments.formats.table import Reading, Table
from instruments.record import Record

_SWEEP_COUNTERS = ("z cycle", "cycle number")  # BioLogic's, the surer first


def read_spectra(
    path: str | Path,
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    table: str | None = None,
) -> list[Impedance]:
    """The sweeps of a file, in its order. The impedance.csv of a time-varying method is one result with a `time`.

    `columns` maps "frequency", "real", "imag", "modulus", "phase" or "std" to a name or a number from 1.
    """
    reading = Reading(columns=columns or {}, units=units or {}, table=table)
    opened = open_file(path, reading)
    if not (spectra := as_spectra(opened, reading)):
        if isinstance(opened, Table) and opened.has("frequency", reading) and not opened.holds_spectra(reading):
            raise FileFormatError(
                f"No measured impedance was found among {opened.describe_columns()}: name its real and imaginary "
                "part with --columns. An admittance must be inverted first; for samples use `eisbench analyze`."
            )
        raise FileFormatError(
            "The file holds no spectrum. For samples use `eisbench analyze`; otherwise name the columns with --columns."
        )
    return [with_stored_noise(spectrum, Path(path)) for spectrum in spectra]


def as_spectra(table: Record | Table, reading: Reading) -> list[Impedance]:
    """Empty if the table holds something else."""
    if isinstance(table, Record) or not table.holds_spectra(reading):
        return []
    if holds_harmonics(table) and not reading.columns:
        return [read_harmonics(table)]
    cartesian = table.has("real", reading) and table.has("imag", reading) and "modulus" not in reading.columns
    quantities = ["frequency", *(("real", "imag") if cartesian else ("modulus", "phase"))]
    is_ours = {"time_s", "z_real_ohm"} <= {label.lower() for label in table.labels}
    notes, warnings = len(table.notes), len(table.warnings)
    counter = [label for name in _SWEEP_COUNTERS for label in table.labels if label.lower() == name][:1]
    slow = [name for name in SLOW_COLUMNS if is_ours and name in table.labels]
    values = table.read(
        [*quantities, *["std"] * table.has("std", reading), *["time"] * is_ours], reading, counter + slow
    )
    built_to_pass = is_ours and BUILT_TO_PASS_COLUMN in table.labels
    frequency, first, second = (values[quantity] for quantity in quantities)
    with np.errstate(all="ignore"):
        value = first + 1j * second if cartesian else first * np.exp(1j * second)
    std, time = (values.get(name, np.full(value.shape, np.nan)) for name in ("std", "time"))
    swept = (frequency > 0) & (frequency < 1e30)
    if not swept.any() and table.has("voltage", reading):
        del table.notes[notes:], table.warnings[warnings:]
        return []
    valid = swept & (np.abs(value) < 1e30)
    if not valid.any():
        raise FileFormatError(
            "No row has a positive frequency and an impedance: check the columns with `eisbench info`."
        )
    if idle := np.count_nonzero(frequency == 0):
        table.notes.append(f"Left out {idle} rows of frequency 0.")
    if bad := np.count_nonzero(~valid & (frequency != 0) & np.isfinite([frequency, first, second]).any(axis=0)) * (
        not is_ours
    ):
        table.warnings.append(f"Left out {bad} rows with a negative frequency or a missing number.")
    if cartesian and np.mean(value[valid].imag > 0) > 0.5 and _phase_is_capacitive(table, reading):
        value = value.conj()
        table.warnings.append("By the file's own phase, its imaginary column holds -Im Z, so the sign was turned.")
    if np.mean(value[valid].imag > 0) > 0.75:
        table.warnings.append("Most points are inductive. If the file holds -Im Z, give --columns imag=-NAME.")

    # One sweep may have a time for each point; a series has all its frequencies at each time.
    if (
        np.isfinite(time[swept]).all()
        and np.unique(time[swept]).size * np.unique(frequency[swept]).size < 2 * swept.sum()
    ):
        value, states = np.where(valid, value, np.nan), {name: values[name][swept] for name in slow}
        spectra = [series_of(time[swept], frequency[swept], value[swept], std[swept], states)]
    else:
        frequency, value, std = frequency[valid], value[valid], std[valid]
        sweeps = _sweeps(frequency, values[counter[0]][valid] if counter else np.empty(0), table.notes)
        columns = {name: column[valid] for name, column in label_columns(table, valid.size).items()}
        spectra = [
            Impedance(frequency[rows], value[rows], std[rows], labels=labels_of(table, columns, rows))
            for rows in sweeps
        ]
    if len(spectra) > 1 and min(spectrum.frequency.size for spectrum in spectra) < 3:
        table.warnings.append("A sweep has fewer than three points: check the frequencies.")
    return [
        replace(spectrum, built_to_pass=built_to_pass).remarked(table.notes, table.warnings) for spectrum in spectra
    ]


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
    if len(sweeps) * np.unique(frequency).size > 20 * frequency.size:
        raise EstimationError("The sweeps have too few frequencies in common for a series: choose one with --sweep.")
    return series_of(number, frequency, value, std, {}).remarked(sweeps[0].notes, sweeps[0].warnings)


def write_spectrum(spectrum: Impedance, path: str | Path) -> None:
    """One spectrum as a CSV file that both impedance.py and pyimpspec read.

    impedance.py takes the first three columns and needs the heading to be a comment; pyimpspec looks for
    columns by name. So the frequency comes once more, at the end.
    """
    if spectrum.time is not None:
        raise EstimationError("This result varies in time: write one spectrum of it, from `at(time)`.")
    rows = np.column_stack([spectrum.frequency, spectrum.value.real, spectrum.value.imag, spectrum.frequency])
    heading = "frequency_hz,z_real_ohm,z_imag_ohm,frequency_hz"
    np.savetxt(path, rows[np.isfinite(spectrum.value)], fmt="%.12g", delimiter=",", header=heading)


def _phase_is_capacitive(table: Table, reading: Reading) -> bool:
    if "imag" in reading.columns or not table.has("phase", reading):
        return False
    return bool(np.mean(table.peek("phase", reading) < 0) > 0.5)


def _sweeps(frequency: np.ndarray, counter: np.ndarray, notes: list[str]) -> list[np.ndarray]:
    """The rows of each sweep."""
    rows, repeats = np.arange(frequency.size), int(np.argmax(frequency != frequency[0]))
    if repeats > 1 and np.array_equal(frequency, np.repeat(frequency[::repeats], repeats)):
        notes.append(f"Each frequency has {repeats} rows, which were read as so many sweeps.")
        parts = [rows[n::repeats] for n in range(repeats)]
    else:
        # Only a rise counts: EC-Lab may reset its counter in mid-sweep.
        parts = np.split(rows, np.flatnonzero(np.diff(counter.astype(float)) > 0) + 1)
        if len(parts) > rows.size / 3:  # it counts something else
            parts = [rows]
    return [sweep for part in parts for sweep in np.split(part, _restarts(np.log(frequency[part])))]


def _restarts(level: np.ndarray) -> list[int]:
    """Where the log frequency jumps far back, or goes over the same ground again. Rows in no order are one sweep."""
    moves = np.flatnonzero(np.diff(level))
    turns = (np.flatnonzero(np.diff(np.sign(np.diff(level)[moves]))) + 1).tolist()[::-1]
    starts = []
    while turns:
        turn = turns.pop()
        if turns and turns[-1] == turn + 1:  # one step back, and on as before
            starts.append(moves[turns.pop() - 1] + 1)
        else:
            starts.append(moves[turn - 1] + 2)
    if len(starts) >= 0.3 * level.size:
        return []
    runs, span = np.split(level, starts), np.ptp(level)

    def is_new(before: np.ndarray, after: np.ndarray) -> bool:
        shared = min(before.max(), after.max()) - max(before.min(), after.min())
        repeats = min(before.size, after.size) > 2 and shared > 0.5 * min(np.ptp(before), np.ptp(after))
        return bool(repeats or abs(after[0] - before[-1]) > 0.5 * span)

    return [start for start, before, after in zip(starts, runs, runs[1:]) if is_new(before, after)]
