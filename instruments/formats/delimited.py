"""Finds the table in a text file: its heading, its separator and its decimal mark."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.columns import Column
from instruments.formats.heading import find_heading, heading_fields, is_row_of_units, name_columns, next_table
from instruments.formats.rows import NUMBER, SEPARATORS, SPACES, Dialect, load_clean, load_rows, split
from instruments.formats.source import Content, decode
from instruments.formats.stamps import DATE
from instruments.formats.table import Table

MAX_COLUMNS = 2000
_QUICK_DIGITS = 16  # a quick parser adds up digits in a float, which holds about so many
_SLOW_DIGITS = 9  # where neighbouring rows share so many, the last bit is over a ten-millionth of their step
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")
_STARTED = re.compile(r"(?:Acquisition|Technique) started on : (\d[\d/.-]+ [\d:.]+)")  # EC-Lab's
_HEAD_LINES, _HEAD_BYTES, _SAMPLE_LINES = 2000, 1 << 20, 60


def read_delimited(data: Content, name: str = "", path: Path | None = None) -> Table:
    """Any titles may stand above the heading, and a row of units beside it. `path` is a file that is just `data`."""
    head = data[:_HEAD_BYTES].split(b"\n", _HEAD_LINES)
    lines = [
        decode(line[:50_000]).rstrip("\r") for line in (head[:-1] if len(data) > _HEAD_BYTES else head[:_HEAD_LINES])
    ]
    heading = find_heading(lines)
    below = range(0 if heading is None else heading + 1, len(lines))
    sample = [n for n in below if lines[n].strip(" \t,;|")][: _SAMPLE_LINES if heading is not None else 300]
    separator = max(SEPARATORS, key=lambda candidate: sum(_numeric_share(lines[n], candidate) for n in sample))
    rows = {n: split(lines[n], separator) for n in sample if _numeric_share(lines[n], separator)}
    if not rows:
        raise FileFormatError(
            "No table of numbers in two or more columns was found. A record needs time, current and voltage; "
            "a spectrum needs its frequencies beside the impedance."
        )
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise FileFormatError(f"The table has more than {MAX_COLUMNS} columns: store one sample a row.")
    first = next(n for n in sample if _is_row(split(lines[n], separator), width, n in rows, heading is not None))
    above = [n for n in range(first) if lines[n].strip(" \t,;|")]
    if heading is None and above and len(heading_fields(lines[above[-1]], separator, width)) == width:
        has_units = len(above) > 1 and is_row_of_units(split(lines[above[-1]], separator))
        heading = above[-2] if has_units and len(split(lines[above[-2]], separator)) == width else above[-1]
    columns, warnings = [Column("")] * width, list[str]()
    if heading is not None:
        title, below_title = lines[heading - 1] if heading else "", [lines[n] for n in above if n >= heading]
        whole = [row for row in rows.values() if len(row) == width]
        columns = name_columns(title, below_title, whole, separator, warnings)
    body = memoryview(data)[sum(len(line) + 1 for line in head[:first]) :]
    dialect = dialect_of([row for n, row in rows.items() if n >= first], separator, width, body, warnings)
    notes = [
        f"Text separated by {SEPARATORS[separator]}, with a decimal {'comma' if dialect.decimal == ',' else 'point'}."
    ]
    coded = {
        index: _direction
        for index, column in enumerate(columns)
        if column.is_direction and not all(NUMBER.fullmatch(row[index]) for row in rows.values() if len(row) == width)
    }
    is_plain = not coded and data[-1:] == b"\n" and not any(b'"' in line for line in head[:first])

    def load(indices: Sequence[int]) -> list[np.ndarray]:
        if path and is_plain and 2 * len(indices) >= width and (clean := load_clean(path, first, dialect, indices)):
            return clean
        remarks: list[str] = []
        loaded = load_rows(body, dialect, remarks, indices, coded)
        # Only a table with a hole in it can hide another heading, so no other is searched.
        if np.isnan(loaded[0]).any() and (other := next_table(body, [lines[n] for n in above], separator, width)):
            end, line = other
            remarks = [f"The rows below a second heading, '{line[:40]}', were left out: save them as a file to read."]
            loaded = load_rows(body[:end], dialect, remarks, indices, coded)
        warnings.extend(remark for remark in remarks if remark not in warnings)
        return loaded

    def text(index: int) -> np.ndarray:
        codes = {"": 0}
        (numbers,) = load_rows(body, dialect, [], [index], {index: lambda cell: codes.setdefault(cell, len(codes))})
        return np.array(list(codes), dtype=object)[numbers.astype(int)]

    started = [found[1] for line in lines[:first] if (found := _STARTED.match(line))]
    return Table(name, columns, load, notes, warnings, extras={"started": started[-1]} if started else {}, text=text)


def _is_row(fields: list[str], width: int, is_numeric: bool, has_heading: bool) -> bool:
    """Below a heading, a line that lacks some numbers or has too many is still a row, to be reported."""
    if not has_heading:
        return is_numeric and len(fields) == width
    return (len(fields) >= width and any(map(NUMBER.fullmatch, fields))) or (is_numeric and len(fields) == width)


def _direction(state: str) -> float:
    return -1.0 if re.fullmatch(r"(?i)d|.*(dchg|disch).*", state.strip()) else 1.0


def dialect_of(
    rows: Sequence[Sequence[str]], separator: str, width: int, body: memoryview, remarks: list[str]
) -> Dialect:
    return replace(_with_marks(rows, separator, width, body, remarks), needs_last_bit=_has_a_fine_clock(rows))


def _has_a_fine_clock(rows: Sequence[Sequence[str]]) -> bool:
    """Whether some column has numbers too long for a quick parser, which change only in their later digits.

    A date that is counted in days is such a column: its last bit is worth nearly a microsecond.
    """
    for column in zip_longest(*rows, fillvalue=""):
        digits = [_significant_digits(field) for field in column if NUMBER.fullmatch(field)]
        if max(map(len, digits), default=0) > _QUICK_DIGITS and len(set(digits)) > 1:
            beginnings = [number[:_SLOW_DIGITS] for number in digits]
            if len(set(beginnings)) <= len(beginnings) / 2:
                return True
    return False


def _significant_digits(number: str) -> str:
    return re.sub(r"\D", "", number.lower().partition("e")[0]).lstrip("0")


def _with_marks(
    rows: Sequence[Sequence[str]], separator: str, width: int, body: memoryview, remarks: list[str]
) -> Dialect:
    numbers = [field for row in rows for field in row if NUMBER.fullmatch(field)]
    with_comma, with_point = ([number for number in numbers if mark in number] for mark in ",.")
    if both := [number for number in with_comma if "." in number]:
        comma_is_last = both[0].rfind(",") > both[0].rfind(".")
        return Dialect(separator, width, *((",", ".") if comma_is_last else (".", ",")))
    if with_comma and with_point:
        for marked, marks in ((with_comma, (".", ",")), (with_point, (",", "."))):
            if all(_THOUSANDS.fullmatch(number) for number in marked):
                return Dialect(separator, width, *marks)
        return Dialect(separator, width, "," if len(with_comma) > len(with_point) else ".")
    if _groups_thousands(
        [*rows, *(split(decode(line), separator) for line in bytes(body[-3000:]).splitlines()[1:-1])], remarks
    ):
        return Dialect(separator, width, *((".", ",") if separator != "," and re.search(b",", body) else (",", ".")))
    comma = with_comma or (not with_point and separator != "," and re.search(b",", body))
    return Dialect(separator, width, "," if comma else ".")


def _groups_thousands(rows: Sequence[Sequence[str]], remarks: list[str]) -> bool:
    """Whether every mark has three digits after it, and some column passes from 950 to 1,000."""
    columns = [{field for field in column if NUMBER.fullmatch(field)} for column in zip_longest(*rows, fillvalue="")]
    marked = [{number for number in column if re.search("[.,]", number)} for column in columns]
    if not any(marked) or not all(_THOUSANDS.fullmatch(number) for column in marked for number in column):
        return False
    if any(
        some and any(len(number.lstrip("+-")) == 3 for number in column - some) for column, some in zip(columns, marked)
    ):
        return True
    remarks.append("Every mark has three digits after it. It was taken as decimal; if it parts thousands, remove it.")
    return False


def _numeric_share(line: str, separator: str) -> float:
    """The share of a line's fields that are numbers or dates, if it looks like a row of data."""
    fields = [field for field in split(line, separator) if field]
    count = sum(bool(NUMBER.fullmatch(field) or DATE.fullmatch(field)) for field in fields)
    if count < 2 or count < len(fields) / 4:
        return 0.0
    # Spaces are the last resort: they also part the fields of "1, 2" and the halves of a date.
    return count / len(fields) * (0.45 if separator == SPACES and re.search(r"[;\t]|, ", line.strip()) else 1)
