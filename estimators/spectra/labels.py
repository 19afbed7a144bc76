"""What a file says beside a sweep, such as its state of charge or its temperature."""

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.table import Table

STARTED = "started"
"""The label of the date and time at which a file was begun, as the file writes them."""
_TIME = re.compile(r"(?i)(?<![a-z])time(?![a-z])")
_STATE = re.compile(
    r"(?i)(?<![a-z])(so[ch]|state.of.\w+|temp\w*|cycle\w*|potential|voltage|ocv|ewe|[vi]dc|pressure|humidity)(?![a-z])"
)
_OF_THE_SINE = re.compile(r"(?i)\||thd|nsd|nsr|amplitude|phase|\(ac\)|z cycle")
_OWN_TABLE = 12  # columns; an instrument writes more, and its constant ones are settings and not labels
_MOST_COLUMNS = 24
_MEASURED = ("frequency", "real", "imag", "modulus", "phase", "std")


def label_columns(table: Table, count: int) -> dict[str, np.ndarray]:
    """Those that may hold labels, with their `count` rows. Whatever is amiss in them is no fault of the spectrum."""
    found = [
        index
        for index, column in enumerate(table.columns)
        if column.label.strip()
        and not any(column.meaning(quantity) for quantity in _MEASURED)
        and not _OF_THE_SINE.search(column.label)
        and (len(table.columns) <= _OWN_TABLE or _TIME.search(column.label) or _STATE.search(column.label))
    ]
    warnings, loaded = list(table.warnings), []
    with suppress(FileFormatError):
        loaded = table.load(found[:_MOST_COLUMNS]) if found else []
    table.warnings[:] = warnings
    return {table.labels[index].strip(): column for index, column in zip(found, loaded) if column.shape == (count,)}


def labels_of(table: Table, columns: Mapping[str, np.ndarray], rows: np.ndarray) -> dict[str, float | str]:
    """For the sweep in these rows: the first time, the median of a state, and anything else that stays the same."""
    labels: dict[str, float | str] = {STARTED: table.extras[STARTED]} if STARTED in table.extras else {}
    for name, column in columns.items():
        values = column[rows] / np.timedelta64(1, "s") if column.dtype.kind == "m" else column[rows].astype(float)
        if not (values := values[np.isfinite(values)]).size:
            continue
        if _TIME.search(name):
            labels[name] = float(values[0])
        elif _STATE.search(name) or np.ptp(values) == 0:
            labels[name] = float(np.median(values))
    return labels
