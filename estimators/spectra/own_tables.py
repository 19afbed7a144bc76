"""Our own impedance.csv and harmonics.csv, read back with all that they hold."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from estimators.result import SLOW_COLUMNS, Impedance
from instruments.errors import FileFormatError
from instruments.formats.table import Table

HARMONICS_NOTE = "Order 1 is the spectrum, and the other orders are its harmonics"
_OF_HARMONICS = ("frequency_hz", "order", "real", "imag")
_ORDERS = np.arange(1, 10)  # any other number in that column is damage
_OF_A_TRACKED_SINE = "relative"  # its harmonics may be of the current, and one frequency serves no fit


def holds_harmonics(table: Table) -> bool:
    return set(_OF_HARMONICS) <= set(table.labels)


def read_harmonics(table: Table) -> Impedance:
    """Order 1, with the other orders as its `harmonics`. A file of Z_22 alone gives no values for order 1."""
    names = [name for name in (*_OF_HARMONICS, "time_s", "std", *SLOW_COLUMNS) if name in table.labels]
    values = dict(zip(names, table.load([table.labels.index(name) for name in names])))
    frequency, order, value = values["frequency_hz"], values["order"], values["real"] + 1j * values["imag"]
    time, std = (values.get(name, np.full(order.size, np.nan)).astype(float) for name in ("time_s", "std"))
    is_row = (frequency > 0) & np.isfinite(frequency) & np.isin(order, _ORDERS)
    if not is_row.any():
        raise FileFormatError("No row has a positive frequency and an order: check the file.")
    by_order = {}
    for number in np.unique(order[is_row]).astype(int).tolist():
        rows = is_row & (order == number)
        slow = {name: values[name][rows] for name in SLOW_COLUMNS if name in values and number == 1}
        if np.isfinite(time[rows]).all():
            by_order[number] = series_of(time[rows], frequency[rows], value[rows], std[rows], slow)
        else:
            by_order[number] = Impedance(frequency[rows], value[rows], std[rows])
    any_order = next(iter(by_order.values()))
    linear = by_order.pop(1, replace(any_order, value=np.nan * any_order.value))
    note = f"{HARMONICS_NOTE}: {', '.join(map(str, by_order)) or 'none'}."
    harmonics = {} if _OF_A_TRACKED_SINE in table.labels else by_order
    return replace(linear, harmonics=harmonics).remarked([*table.notes, note], table.warnings)


def series_of(
    time: np.ndarray, frequency: np.ndarray, value: np.ndarray, std: np.ndarray, slow: dict[str, np.ndarray]
) -> Impedance:
    """From a row for each time and frequency."""
    times, first_rows, rows = np.unique(time, return_index=True, return_inverse=True)
    frequencies, columns = np.unique(frequency, return_inverse=True)
    values = np.full((times.size, frequencies.size), np.nan, dtype=complex)
    stds = np.full(values.shape, np.nan)
    values[rows, columns], stds[rows, columns] = value, std
    slow = {name: column[first_rows].astype(float) for name, column in slow.items()}
    return Impedance(frequencies, values, stds, times, slow=slow)


def with_stored_noise(spectrum: Impedance, path: Path) -> Impedance:
    """Beside our own results, levels.csv says how much of each error bar is noise. Fits need that."""
    levels = path.with_name("levels.csv")
    if path.name not in ("impedance.csv", "harmonics.csv") or not levels.is_file():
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
