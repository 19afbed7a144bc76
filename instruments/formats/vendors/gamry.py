"""Gamry's .DTA files: header lines and any number of tables."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.columns import Column
from instruments.formats.delimited import dialect_of
from instruments.formats.rows import NUMBER, Dialect, load_rows, split
from instruments.formats.source import Content, decode
from instruments.formats.table import Table
from instruments.formats.vendors import Vendor

_TABLE = re.compile(rb"^[ \"]*([A-Z][A-Z0-9_ ]{0,40}?)[ \"]*([\t;,])[ \"]*TABLE\b[^\n]*\n", re.M | re.I)
_UNINDENTED = re.compile(rb"\n[A-Za-z\"]")
_NEAR = 1_000_000


def _recognises(data: Content) -> bool:
    """Without its first line, a file shows itself by the title of a table above an indented heading."""
    head = data[:100_000]
    is_marked = head[:1000].lstrip().upper().startswith((b"EXPLAIN", b"VFP600"))
    return is_marked or any(re.match(rb"\W+Pt\b|\t", head[found.end() :], re.I) for found in _TABLE.finditer(head))


def _read(data: Content) -> list[Table]:
    """Row counts in the file may be wrong, so a table runs for as long as its lines are indented."""
    tables, header, position = [], b"", 0
    while found := _TABLE.search(data, position):
        header += data[position : found.start()]
        position = _end_of_table(data, found.end())
        if table := _table(decode(found[1]).upper(), memoryview(data)[found.end() : position], found[2].decode()):
            tables.append(table)
    header += data[position:]
    if not tables:
        raise FileFormatError("The Gamry file has a header and no data: the run was aborted before it began.")
    interval, rate, convention = (_setting(header, key) for key in (b"SAMPLETIME", b"FREQ", b"CONVENTION"))
    date, clock = (re.search(rb"(?m)^" + key + rb"\WLABEL\W([\d/.:-]+)", header) for key in (b"DATE", b"TIME"))
    tables = _join_numbered(tables)
    for table in tables:
        table.notes.insert(0, f"A Gamry file; table {table.name}.")
        table.sample_rate = 1 / interval if interval else rate
        table.sign_stated, table.extras["maker"] = True, "Gamry"
        if date and clock:
            table.extras["started"] = f"{decode(date[1])} {decode(clock[1])}"
        if convention == 0:
            table.current_sign = -1
            table.notes.append("The file counts cathodic current as positive.")
        if re.search(rb"(?m)^EXPERIMENTABORTED\W+TOGGLE\W+T", header):
            table.warnings.append("The run was aborted.")
    return tables


def _end_of_table(data: Content, start: int) -> int:
    """No row holds a capital T, and the title of any later table does. So most of a long table can be skipped."""
    ahead = data.find(b"T", start + _NEAR)
    late = max((ahead if ahead > 0 else len(data)) - _NEAR, start - 1)
    found = _UNINDENTED.search(data, start - 1, start + _NEAR) or _UNINDENTED.search(data, late)
    return found.start() + 1 if found else len(data)


def _setting(header: bytes, key: bytes) -> float | None:
    found = re.search(rb"(?mi)^" + key + rb"\W+I?QUANT[\s;,]+(\d+(?:[.,]\d+)?(?:E[+-]?\d+)?)", header)
    return float(found[1].replace(b",", b".")) if found else None


def _table(name: str, text: memoryview, separator: str) -> Table | None:
    head = bytes(text[:20_000])
    lines = [line for line in head.split(b"\n")[:40] if line.strip()]
    rows = [split(decode(line).rstrip("\r"), separator) for line in lines]
    if len(rows) < 3:
        return None
    has_units = not any(NUMBER.fullmatch(field) for field in rows[1])
    columns = [Column(label, unit) for label, unit in zip(rows[0], [*rows[1] * has_units, *[""] * len(rows[0])])]
    body = text[head.index(lines[1 + has_units], head.index(lines[0]) + len(lines[0])) :]
    dialect = dialect_of(rows[1 + has_units :], separator, max(len(rows[1 + has_units]), 2), body, [])
    table = Table(name, columns[: dialect.width], lambda _: [])
    table.load = partial(_load, body, dialect, table)
    return table


def _load(body: memoryview, dialect: Dialect, table: Table, indices: Sequence[int]) -> list[np.ndarray]:
    flags = [index for index in indices if table.labels[index] == "Over"]
    return load_rows(body, dialect, table.warnings, indices, dict.fromkeys(flags, _overloaded))


def _overloaded(text: str) -> bool:
    """Positions 2 to 6 are overloads, and 9 comes with a clipped current. Others mark ordinary rows too."""
    return bool((text[1:6] + text[8:9]).strip(". "))


def _join_numbered(tables: list[Table]) -> list[Table]:
    """CURVE1, CURVE2 and so on are the cycles of one run."""
    cycles = [table for table in tables if re.fullmatch(r"CURVE\d+", table.name)]
    if len(cycles) < 2 or any(table.columns != cycles[0].columns for table in cycles):
        return tables

    def load(indices: Sequence[int]) -> list[np.ndarray]:
        columns = [np.concatenate(parts) for parts in zip(*(table.load(indices) for table in cycles))]
        joined.warnings += [text for table in cycles for text in table.warnings if text not in joined.warnings]
        return columns

    joined = replace(cycles[0], name=f"{cycles[0].name} to {cycles[-1].name}", load=load, notes=[], warnings=[])
    return [joined, *tables]


VENDOR = Vendor("Gamry", _recognises, _read, is_text=True)
