"""PalmSens' sessions, .pssession, which are JSON, and the tables that PSTrace exports. Both hold -Im Z."""

import json
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.source import Content, decode
from instruments.formats.table import Table, table_of
from instruments.formats.vendors import Vendor

# By the type of an array.
_OF_A_SPECTRUM = {5: "frequency (Hz)", 7: "real (ohm)", 8: "-imag (ohm)", 0: "time (s)", 1: "potential (V)"}
_OF_A_RECORD = {0: "time (s)", 1: "potential (V)", 2: "current (uA)"}
_FREQUENCY = 5
_TICKS_IN_A_MICROSECOND = 10  # of .NET's clock, which starts with the year 1


def _recognises(data: Content) -> bool:
    head = data[:300].lower()
    return head.lstrip().startswith(b"{") and b"palmsens.datafiles" in head


def _read(data: Content) -> list[Table]:
    # Older versions write their keys in small letters, and all may write more after the closing brace.
    decoder = json.JSONDecoder(object_pairs_hook=lambda pairs: {key.lower(): value for key, value in pairs})
    session = decoder.raw_decode(decode(bytes(data)).lstrip())[0]
    tables: list[Table] = []
    for number, measurement in enumerate(session["measurements"], 1):
        sets = [one["dataset"] for one in measurement.get("eisdatalist") or ()] or [measurement["dataset"]]
        for table in (table for one in sets for table in _tables(one["values"])):
            table.name = str(len(tables) + 1)
            table.notes.append(f"A PalmSens session; measurement {number}, '{str(measurement.get('title'))[:60]}'.")
            if ticks := measurement.get("timestamp"):
                started = datetime.min + timedelta(microseconds=ticks // _TICKS_IN_A_MICROSECOND)
                table.extras["started"] = f"{started:%Y-%m-%d %H:%M:%S}"
            tables.append(table)
    if not tables:
        raise FileFormatError("The PalmSens session holds neither a spectrum nor a record over time.")
    return tables


def _tables(arrays: list[dict[str, Any]]) -> Iterator[Table]:
    """Of several arrays of one type, the first is taken."""
    by_type = {array["arraytype"]: array["datavalues"] for array in reversed(arrays) if array.get("datavalues")}
    labels = _OF_A_SPECTRUM if _FREQUENCY in by_type else _OF_A_RECORD
    columns = {
        label: np.array([point["v"] for point in by_type[kind]], float)
        for kind, label in labels.items()
        if kind in by_type
    }
    if len(columns) >= len(_OF_A_RECORD):
        size = next(iter(columns.values())).size
        table = table_of("", ((label, one) for label, one in columns.items() if one.size == size), [])
        table.is_a_part = table.sign_stated = labels is _OF_A_SPECTRUM
        yield table


VENDOR = Vendor(
    "PalmSens",
    _recognises,
    _read,
    is_text=True,
    mark=r"neg\. phase / .*",
    names={r"Z'' / (.*)": r"-imag (\1)", r"Z / (.*)": r"modulus (\1)"},
)
