"""What a file says beside a sweep, such as its state of charge or its temperature."""

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.table import IMPEDANCE, Table

STARTED = "started"
"""The label of the date and time at which a file was begun, as the file writes them."""
_TIME = re.compile(r"(?i)(?<![a-z])time(?![a-z])")
_STATE = re.compile(
    r"(?i)(?<![a-z])(so[ch]|state.of.\w+|temp\w*|cycle\w*|potential|voltage|ocv|ewe|[vi]dc|pressure|humidity)(?![a-z])"
)
_OF_THE_SINE = re.compile(r"(?i)\||thd|nsd|nsr|amplitude|\(ac\)|range|zsig")
_ONLY_A_COUNTER = "z cycle"
_OWN_TABLE = 12  # other columns; an instrument writes more, and its constant ones are settings and not labels
_MOST_COLUMNS = 24  # that are loaded as labels, since each takes time and a column of every output
_LARGEST = 1e300  # of a label, so that a mean of two cannot overflow


def label_columns(table: Table, count: int) -> dict[str, np.ndarray]:
    """Those that may hold labels, with their `count` rows. Whatever is amiss in them is no fault of the spectrum."""
    others = [
        index
        for index, column in enumerate(table.columns)
        if column.label.strip() and not any(map(column.could_be, ("frequency", "std", *IMPEDANCE)))
    ]
    found = [
        index
        for index in others
        if not _OF_THE_SINE.search(label := table.labels[index])
        and (len(others) <= _OWN_TABLE or _TIME.search(label) or _STATE.search(label))
    ][:_MOST_COLUMNS]
    warnings, loaded = list(table.warnings), []  # Loading may add warnings, which are taken back.
    with suppress(FileFormatError):
        loaded = [table.numbers_or_text(*pair) for pair in zip(found, table.load(found) if found else ())]
    table.warnings[:] = warnings
    return {table.labels[index].strip(): column for index, column in zip(found, loaded) if column.shape == (count,)}


def labels_of(table: Table, columns: Mapping[str, np.ndarray], rows: np.ndarray) -> dict[str, float | str]:
    """For the sweep in these rows: the first time, the median of a state, and anything else that stays the same."""
    labels: dict[str, float | str] = {STARTED: table.extras[STARTED]} if STARTED in table.extras else {}
    for name, column in columns.items():
        if column.dtype == object:
            if len(texts := set(column[rows])) == 1 and (text := texts.pop()):
                labels[name] = text
            continue
        values = column[rows] / np.timedelta64(1, "s") if column.dtype.kind == "m" else column[rows].astype(float)
        if not (values := values[np.abs(values) < _LARGEST]).size or name == _ONLY_A_COUNTER:
            continue
        if _TIME.search(name):
            labels[name] = float(values[0])
        elif _STATE.search(name) or np.ptp(values) == 0:
            labels[name] = float(np.median(values))
    return labels
