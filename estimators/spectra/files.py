"""Spectra from any file, and spectra out to CSV."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from estimators.errors import EstimationError
from estimators.result import Impedance
from instruments.errors import FileFormatError
from instruments.formats.detect import open_file
from instruments.formats.table import Reading, Table
from instruments.record import Record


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
    if not (spectra := as_spectra(open_file(path, reading), reading)):
        raise FileFormatError(
            "The file holds no spectrum. For samples use `eisbench analyze`; otherwise name the columns with --columns."
        )
    return [_with_stored_noise(spectrum, Path(path)) for spectrum in spectra]


def as_spectra(table: Record | Table, reading: Reading) -> list[Impedance]:
    """Empty if the table holds something else."""
    if isinstance(table, Record) or not table.holds_spectra(reading):
        return []
    cartesian = table.has("real", reading) and table.has("imag", reading) and "modulus" not in reading.columns
    quantities = ["frequency", *(("real", "imag") if cartesian else ("modulus", "phase"))]
    is_ours = {"time_s", "z_real_ohm"} <= {label.lower() for label in table.labels}
    told = len(table.notes)
    values = table.read([*quantities, *["std"] * table.has("std", reading), *["time"] * is_ours], reading)
    frequency, first, second = (values[quantity] for quantity in quantities)
    with np.errstate(all="ignore"):
        value = first + 1j * second if cartesian else first * np.exp(1j * second)
    std, time = (values.get(name, np.full(value.shape, np.nan)) for name in ("std", "time"))
    swept = (frequency > 0) & (frequency < 1e30)
    if not swept.any() and table.has("voltage", reading):
        del table.notes[told:]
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
        spectra = [_series(time[swept], frequency[swept], np.where(valid, value, np.nan)[swept], std[swept])]
    else:
        frequency, value, std = frequency[valid], value[valid], std[valid]
        spectra = [Impedance(frequency[rows], value[rows], std[rows]) for rows in _sweeps(frequency)]
    if len(spectra) > 1 and min(spectrum.frequency.size for spectrum in spectra) < 3:
        table.warnings.append("A sweep has fewer than three points: check the frequencies.")
    return [spectrum.remarked(table.notes, table.warnings) for spectrum in spectra]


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
    return _series(number, frequency, value, std).remarked(sweeps[0].notes, sweeps[0].warnings)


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
    any_unit = replace(reading, units={"phase": "deg"})
    return bool(np.mean(replace(table, notes=[]).read(["phase"], any_unit)["phase"] < 0) > 0.5)


def _with_stored_noise(spectrum: Impedance, path: Path) -> Impedance:
    """Beside our own impedance.csv, levels.csv says how much of each error bar is noise. Fits need that."""
    levels = path.with_name("levels.csv")
    if path.name != "impedance.csv" or not levels.is_file():
        return spectrum
    import pandas as pd

    with suppress(ValueError, KeyError):  # it is of another result
        table = pd.read_csv(levels)
        frequency, noise = (
            table[name].to_numpy(float).reshape(spectrum.value.shape) for name in ("frequency_hz", "noise_std_ohm")
        )
        if np.allclose(frequency, spectrum.frequency):
            return replace(spectrum, noise_std=noise)
    return spectrum


def _sweeps(frequency: np.ndarray) -> list[np.ndarray]:
    """A sweep ends where the frequency turns back. Rows in no order at all are one sweep."""
    steps = np.diff(np.log(frequency))
    direction = np.sign(np.median(steps)) if steps.size else 0
    starts = np.flatnonzero(steps * direction < -0.5 * np.ptp(np.log(frequency))) + 1
    is_ordered = np.count_nonzero(steps * direction < 0) < 0.3 * frequency.size
    return np.split(np.arange(frequency.size), starts if is_ordered else [])


def _series(time: np.ndarray, frequency: np.ndarray, value: np.ndarray, std: np.ndarray) -> Impedance:
    (times, rows), (frequencies, columns) = (np.unique(x, return_inverse=True) for x in (time, frequency))
    values, stds = (
        np.full((times.size, frequencies.size), np.nan, dtype=complex),
        np.full((times.size, frequencies.size), np.nan),
    )
    values[rows, columns], stds[rows, columns] = value, std
    return Impedance(frequencies, values, stds, times)
