"""Parts the rows of a table into sweeps."""

import re
from collections import deque
from collections.abc import Mapping

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.reading import Reading
from instruments.formats.table import Table

# The names of columns that count sweeps, the surest first. The first two are BioLogic's.
_COUNTERS = ("z cycle", "cycle number", r"(sweep|scan|spectrum)[ _]?(no\.?|number|index|id|#)?")
FEWEST_IN_A_SWEEP = 3  # points; a shorter run of rows is more likely a slip
_MOST_TURNS = 0.3  # of the rows; with more, they are in no order
_FAR_BACK = 0.5  # of the band, by which the frequency jumps at the start of a sweep, or goes over the same ground
_LEAD_IN = 0.8  # of the sweep that follows it, which is the most that a lead-in covers
_MANY_REPEATS = 0.3  # of a sweep's rows, from which it is likely to be several


def sweeps_of(
    table: Table, reading: Reading, frequency: np.ndarray, is_valid: np.ndarray, beside: Mapping[str, np.ndarray]
) -> list[np.ndarray]:
    """The valid rows of each sweep. `beside` holds the columns that may tell them apart."""
    rows = np.flatnonzero(is_valid)
    if reading.split is not None:
        return _as_asked(table, str(reading.split).strip(), frequency, rows)
    if table.points_to_a_sweep:
        return _grouped(rows, rows // table.points_to_a_sweep)
    if table.is_one_sweep:
        return [rows]

    counters = (label for pattern in _COUNTERS for label in beside if re.fullmatch(pattern, label, re.IGNORECASE))
    counter = next((beside[label][rows] for label in counters), None)
    # Sorting by frequency may shuffle the rows of one frequency, so there a label goes before their order.
    steps = np.diff(frequency[rows])
    is_sorted = (np.all(steps >= 0) or np.all(steps <= 0)) and _is_repeated(frequency[rows])
    if is_sorted and (groups := _by_label(table, rows, frequency, beside)):
        return groups
    sweeps = [rows[own] for own in _by_frequency(frequency[rows], counter, table.notes)]
    if any(_is_repeated(frequency[own]) for own in sweeps):
        if groups := _by_label(table, rows, frequency, beside):
            return groups
        table.warnings.append(
            "Frequencies repeat within a sweep. If it is several, give --split with the column that tells them apart "
            "or with their number of points."
        )
    return sweeps


def _as_asked(table: Table, split: str, frequency: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """By the user's option: a number of points, "none", or the name of a column."""
    if split.isdecimal() and int(split):
        points_before = np.cumsum(frequency > 0)[rows] - 1
        return _grouped(rows, points_before // int(split))
    if split.lower() == "none":
        return [rows]
    return _grouped(rows, _named_column(table, split, frequency.size)[rows])


def _by_label(
    table: Table, rows: np.ndarray, frequency: np.ndarray, beside: Mapping[str, np.ndarray]
) -> list[np.ndarray]:
    """By the first column that leaves no frequency twice in a sweep. Empty if there is none."""
    for label, column in beside.items():
        groups = _grouped(rows, column[rows])
        if all(FEWEST_IN_A_SWEEP <= own.size == np.unique(frequency[own]).size for own in groups):
            table.notes.append(f"The frequencies repeat, and the sweeps were told apart by '{label[:40]}'.")
            return groups
    return []


def _named_column(table: Table, name: str, count: int) -> np.ndarray:
    labels = [label.strip().lower() for label in table.labels]
    if name.lower() not in labels:
        raise FileFormatError(
            f"--split takes none, the points of a sweep, or a column. '{name[:40]}' is not among "
            f"{table.describe_columns()}."
        )
    index = labels.index(name.lower())
    column = table.numbers_or_text(index, table.load([index])[0])
    if column.size != count:
        raise FileFormatError(f"The column '{name[:40]}' has not the rows of the spectra: give --split another.")
    return column


def _grouped(rows: np.ndarray, keys: np.ndarray) -> list[np.ndarray]:
    """In the order in which the keys first appear."""
    _, firsts, numbers, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    groups = np.split(rows[np.argsort(numbers, kind="stable")], np.cumsum(counts)[:-1])
    return [groups[n] for n in np.argsort(firsts)]


def _is_repeated(frequency: np.ndarray) -> bool:
    """A lead-in goes over some frequencies twice, and is no sign of a second sweep."""
    turn = int(min(frequency.argmax(), frequency.argmin()))
    has_lead_in = np.unique(frequency[:turn]).size == turn
    after = frequency[turn:] if has_lead_in else frequency
    return bool(np.unique(after).size < (1 - _MANY_REPEATS) * after.size)


def _by_frequency(frequency: np.ndarray, counter: np.ndarray | None, notes: list[str]) -> list[np.ndarray]:
    rows, repeats = np.arange(frequency.size), int(np.argmax(frequency != frequency[0]))
    parts = [rows]
    if repeats > 1 and np.array_equal(frequency, np.repeat(frequency[::repeats], repeats)):
        notes.append(f"Each frequency has {repeats} rows, which were read as so many sweeps.")
        parts = [rows[n::repeats] for n in range(repeats)]
    elif counter is not None and counter.dtype == float:
        # Only a rise counts: EC-Lab may reset its counter in mid-sweep.
        parts = np.split(rows, np.flatnonzero(np.diff(counter) > 0) + 1)
        if len(parts) > rows.size / FEWEST_IN_A_SWEEP:  # it counts something else
            parts = [rows]
    return [sweep for part in parts for sweep in np.split(part, _restarts(np.log(frequency[part]), notes))]


def _run_starts(level: np.ndarray) -> list[int]:
    """The rows at which a new run begins, within which the frequency moves one way."""
    moves = np.flatnonzero(np.diff(level))
    directions = np.sign(np.diff(level)[moves])
    turns = deque(np.flatnonzero(np.diff(directions)) + 1)
    starts = []
    while turns:
        turn = turns.popleft()
        if turns and turns[0] == turn + 1:  # It takes one step back, and goes on as before.
            turns.popleft()
            starts.append(moves[turn] + 1)
        else:  # It turns round, and the row at the turn ends the run before.
            starts.append(moves[turn - 1] + 2)
    return starts


def _restarts(level: np.ndarray, notes: list[str]) -> list[int]:
    """Where the log frequency jumps far back, or goes over the same ground again. Rows in no order are one sweep."""
    starts = _run_starts(level)
    if len(starts) >= _MOST_TURNS * level.size:
        return []
    runs, span = np.split(level, starts), np.ptp(level)
    new = []
    for start, before, after in zip(starts, runs, runs[1:]):
        # A sweep that begins within its band turns at one end of it.
        is_lead_in = (before[-1] - before[0]) * (after[-1] - after[0]) < 0 and np.ptp(before) < _LEAD_IN * np.ptp(after)
        shared = min(before.max(), after.max()) - max(before.min(), after.min())
        # Bands that have no ground in common are parts of one sweep.
        jumps = abs(after[0] - before[-1]) > _FAR_BACK * span and shared >= 0
        are_long = min(before.size, after.size) >= FEWEST_IN_A_SWEEP
        repeats = are_long and shared > _FAR_BACK * min(np.ptp(before), np.ptp(after))
        if jumps or (repeats and not is_lead_in):
            new.append(start)
        elif repeats:
            notes.append(
                "The frequency turns round, which was taken for the lead-in of one sweep. --split can part it."
            )
    return new
