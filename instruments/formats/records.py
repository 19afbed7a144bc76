"""Records from any file, and records out to CSV and MATLAB."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.detect import open_file
from instruments.formats.reading import Reading
from instruments.formats.table import Table
from instruments.record import UNSPECIFIED_OVERLOAD, Record, Segment


def read_record(
    path: str | Path,
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    sample_rate: float | None = None,
    table: str | None = None,
) -> Record:
    """Read samples of time, current and voltage from a file in any known format.

    The format, the columns and the units are recognised from the file, so the options are needed only where that fails.

    Parameters
    ----------
    path
        The file to read.
    columns
        Maps "time", "current" or "voltage" to a column's name, or to its number counted from 1. A leading minus
        reverses the sign, and a leading plus states that it is right as it stands. With either, `analyze` never
        reverses the sign itself.
    units
        Maps those quantities to their units, as in `{"current": "mA"}`.
    sample_rate
        The number of samples a second, for a file without times. If the file has a time column, this replaces it.
    table
        Which table or sheet to read, if the file has several.

    Returns
    -------
    Record
        The samples in seconds, amperes and volts. Its `notes` say how each column was read.

    Raises
    ------
    FileFormatError
        If the file holds no record, or cannot be read without guessing.

    Examples
    --------
    >>> import eisbench as eb
    >>> record = eb.read_record(eb.sample_file("record"))
    >>> record.time.size, round(record.sample_rate)
    (6000, 100)
    """
    reading = Reading(columns=columns or {}, units=units or {}, sample_rate=sample_rate, table=table)
    opened = open_file(path, reading)
    if isinstance(opened, Table) and not columns and _is_swept(opened, reading):
        raise FileFormatError("The file holds spectra and no record: use `eisbench fit`, or read_spectra.")
    return as_record(opened, reading)


def as_record(table: Record | Table, reading: Reading) -> Record:
    if isinstance(table, Record):
        return table
    if not table.has("voltage", reading):
        lacking = "real and imaginary part" if table.has("frequency", reading) else "voltage"
        raise FileFormatError(
            f"No {lacking} was found among {table.describe_columns()}: name the columns with --columns."
        )
    reading.require_use(("time", "current", "voltage"), "a record")
    rate = reading.sample_rate or table.sample_rate
    timed = not reading.sample_rate and (table.surely_has_time(reading) if rate else table.has("time", reading))
    if not timed and not rate:
        raise FileFormatError("The file has no time column: give --sample-rate, or --columns time=NAME.")
    quantities = ["time"] * timed + ["current"] * table.has("current", reading) + ["voltage"]
    if idle := next((name for name in (*reading.columns, *reading.units) if name not in quantities), None):
        cause = "--sample-rate replaces it" if idle == "time" and reading.sample_rate else "the file has no such column"
        raise FileFormatError(f"The option for the {idle} has no effect, since {cause}: leave it out.")
    sweep = "Time domain (s)" in table.labels and "Frequency (Hz)" in table.labels  # Autolab's
    directions = [column.label for column in table.columns if column.is_direction]
    also = [label for label in ("Pt", "Over", *directions, *["Frequency (Hz)"] * sweep) if label in table.labels]
    values = table.read(quantities, reading, also)
    if _runs_backwards(values["time"] if timed else _unused_time(table, reading)):
        values = {name: column[::-1] for name, column in values.items()}
        table.notes.append("The newest row stands first, so the rows were reversed.")
        table.extras["newest_first"] = True
    if not timed and rate:
        values["time"] = np.arange(values["voltage"].size) / rate
        table.notes.append(f"time: from the row number, at {rate:g} Hz.")
    frequencies = values.pop("Frequency (Hz)", np.empty(0))
    values = _complete_rows(values, quantities, table)
    if "current" not in values:
        table.warnings.append("The file has no current column, so there is no impedance to estimate.")
    elif values["current"].min() >= 0 and (state := next((name for name in directions if -1 in values[name]), None)):
        values["current"] = values["current"] * np.where(values[state] == -1, -1, 1)
        table.notes.append(f"The current has no sign, and takes it from the column '{state}'.")
        table.sign_stated = True
    elif any(_agrees_with_state(values["current"], values[name]) for name in directions):
        table.sign_stated = True
    if timed and "Pt" in values:
        values["time"] = _unrounded(values["time"], values["Pt"], rate, table)
    if table.name == "FRACURVE":  # a circular buffer
        values = {name: column[np.argsort(values["time"], kind="stable")] for name, column in values.items()}
    overload = (values["Over"] > 0) * np.uint32(UNSPECIFIED_OVERLOAD) if "Over" in values else None
    if overload is not None and overload.any():
        table.warnings.append(f"The instrument flagged {np.count_nonzero(overload):,} samples as overloaded.")
    current = values.get("current", np.full(values["time"].size, np.nan))
    record = Record(values["time"], current, values["voltage"], overload, extras=table.extras)
    segments = _segments(record.time, frequencies[np.isfinite(frequencies)], table)
    by_user = any(table.is_signed_by_user(quantity, reading) for quantity in ("current", "voltage"))
    sign_stated = by_user or table.sign_stated or _is_biologic(table)
    return replace(record, segments=segments, notes=table.notes, warnings=table.warnings, sign_stated=sign_stated)


def write_record(record: Record, path: str | Path) -> None:
    """Write the samples of a record to a new CSV or MATLAB file.

    The file holds `time_s`, `current_a` and `voltage_v`, and a MATLAB file also holds the sample rate as `fs`. The
    program, the timing and the events are not written.

    Parameters
    ----------
    record
        The `Record` to write.
    path
        A name that ends in .csv or .mat. The file must not exist yet.

    Examples
    --------
    >>> import eisbench as eb
    >>> eb.write_record(eb.Record([0, 1, 2], [0.0, 0.5, 0.5], [3.70, 3.71, 3.72]), "record.csv")
    >>> eb.read_record("record.csv").voltage.tolist()
    [3.7, 3.71, 3.72]
    """
    if not isinstance(record, Record):
        raise TypeError(f"This writes a Record, not {type(record).__name__}: make one of time, current and voltage.")
    path, columns = (Path(path), {"time_s": record.time, "current_a": record.current, "voltage_v": record.voltage})
    if path.suffix.lower() not in (".csv", ".mat"):
        raise FileFormatError("A record is written as .csv or .mat: end the name with one of them.")
    with path.open("xb") as file:
        if path.suffix.lower() == ".mat":
            from scipy.io import savemat

            savemat(file, {**columns, "fs": record.sample_rate}, oned_as="column")
        else:
            import pandas as pd

            pd.DataFrame(columns).to_csv(file, index=False)


def _is_biologic(table: Table) -> bool:
    """EC-Lab counts oxidation and charge as positive. Its exports may lack their header, but not these headings."""
    labels = {label.replace("<", "").replace(">", "") for label in table.labels}
    return "I/mA" in labels and not labels.isdisjoint({"Ewe/V", "Ecell/V", "Ewe-Ece/V"})


def _agrees_with_state(current: np.ndarray, state: np.ndarray) -> bool:
    """Whether a current that has its own sign is negative where the cycler says that it discharges."""
    discharging = state == -1
    return bool(discharging.any() and np.median(current[discharging]) < 0)


def _is_swept(table: Table, reading: Reading) -> bool:
    """BioLogic files have the columns of a spectrum even where they hold none."""
    return table.holds_spectra(reading) and bool(np.any(table.peek("frequency", reading) > 0))


def _unused_time(table: Table, reading: Reading) -> np.ndarray:
    """Stamps that a sample rate replaces still tell the order of the rows."""
    with suppress(FileFormatError):
        if table.surely_has_time(reading):
            return table.peek("time", reading)
    return np.empty(0)


def _runs_backwards(time: np.ndarray) -> bool:
    return bool(np.count_nonzero(time[1:] < time[:-1]) > 1 + 10 * np.count_nonzero(time[1:] > time[:-1]))


def _complete_rows(values: dict[str, np.ndarray], quantities: list[str], table: Table) -> dict[str, np.ndarray]:
    # Meters write 9.9e37 for an overflow.
    present = [(values[quantity] < 1e30) & (values[quantity] > -1e30) for quantity in quantities]
    complete = np.logical_and.reduce(present)
    if np.count_nonzero(complete) < 2:
        raise FileFormatError(f"Fewer than two rows have numbers for {', '.join(quantities)}: check --columns.")
    if complete.all():
        return values
    if partial := np.count_nonzero(np.logical_or.reduce(present) & ~complete):
        table.warnings.append(f"Rows that lack a number were left out: {partial:,}.")
    return {name: column[complete] for name, column in values.items()}


def _unrounded(time: np.ndarray, point: np.ndarray, rate: float | None, table: Table) -> np.ndarray:
    """Gamry's stamps have six digits, too few for a long, fast run. They then only check the point numbers."""
    if point.dtype != float or not point[-1] > point[0]:
        return time
    mean_step = (time[-1] - time[0]) / (point[-1] - point[0])
    rounding = 10 ** (np.floor(np.log10(np.abs(time).max() + 1e-300)) - 5)
    for step in ([1 / rate] if rate else []) + [mean_step]:
        rebuilt = time[0] + (point - point[0]) * step
        if rounding > step / 10 and np.abs(rebuilt - time).max() <= 1.01 * rounding:
            table.notes.append(f"The time stamps are too coarse, so time is the point number times {step:.6g} s.")
            return rebuilt
    return time


def _segments(time: np.ndarray, frequencies: np.ndarray, table: Table) -> list[Segment]:
    """Time that starts again marks the next block of a sweep."""
    starts = np.flatnonzero(time[1:] < time[:-1]) + 1
    edges = [0, *starts.tolist(), time.size]
    if not starts.size or np.median(np.diff(edges)) < 16:
        return []
    table.notes.append(f"Time starts again, so the file is read as {starts.size + 1} blocks.")
    known = frequencies.tolist() if frequencies.size > starts.size else [None] * len(edges)
    return [Segment(start, stop, frequency=f) for start, stop, f in zip(edges, edges[1:], known)]
