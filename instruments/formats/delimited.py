"""Finds the table in a text file: its heading, its separator and its decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.columns import DIRECTIONS, NAMES, Column, is_unit
from instruments.formats.rows import DATE, NUMBER, SPACES, Dialect, load_clean, load_rows
from instruments.formats.source import Content, decode
from instruments.formats.table import Table

MAX_COLUMNS = 2000
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")
_HEAD_LINES, _HEAD_BYTES, _SAMPLE_LINES = 2000, 1 << 20, 60


def read_delimited(data: Content, name: str = "", path: Path | None = None) -> Table:
    """Any titles may stand above the heading, and a row of units below it. `path` is a file that is just `data`."""
    head = data[:_HEAD_BYTES].split(b"\n", _HEAD_LINES)
    lines = [
        decode(line[:50_000]).rstrip("\r") for line in (head[:-1] if len(data) > _HEAD_BYTES else head[:_HEAD_LINES])
    ]
    heading = _find_heading(lines)
    below = range(0 if heading is None else heading + 1, len(lines))
    sample = [n for n in below if lines[n].strip(" \t,;|")][: _SAMPLE_LINES if heading is not None else 300]
    separator = max(_SEPARATORS, key=lambda candidate: sum(_numeric_share(lines[n], candidate) for n in sample))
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
    if heading is None and above and len(_heading_fields(lines[above[-1]], separator, width)) == width:
        heading = above[-1]
    columns = [Column("")] * width
    if heading is not None:
        between = [lines[n] for n in above if n > heading]
        columns = _columns(_heading_fields(lines[heading], separator, width), between[:1], separator, width)
    body = memoryview(data)[sum(len(line) + 1 for line in head[:first]) :]
    warnings: list[str] = []
    dialect = dialect_of([row for n, row in rows.items() if n >= first], separator, width, body, warnings)
    notes = [
        f"Text separated by {_SEPARATORS[separator]}, with a decimal {'comma' if dialect.decimal == ',' else 'point'}."
    ]
    coded = {n: _direction for n, column in enumerate(columns) if column.label in DIRECTIONS}
    is_plain = not coded and data[-1:] == b"\n" and not any(b'"' in line for line in head[:first])

    def load(indices: Sequence[int]) -> list[np.ndarray]:
        clean = load_clean(path, first, dialect, indices) if path and is_plain and 2 * len(indices) >= width else None
        return clean or load_rows(body, dialect, warnings, indices, coded)

    return Table(name, columns, load, notes, warnings)


def _is_row(fields: list[str], width: int, is_numeric: bool, has_heading: bool) -> bool:
    """Below a heading, a line that lacks some numbers or has too many is still a row, to be reported."""
    if not has_heading:
        return is_numeric and len(fields) == width
    return (len(fields) >= width and any(map(NUMBER.fullmatch, fields))) or (is_numeric and len(fields) == width)


def _direction(state: str) -> float:
    return -1.0 if re.fullmatch(r"(?i)d|.*(dchg|discharge).*", state.strip()) else 1.0


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return line.split()
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        fields = None
    return [field.strip() for field in fields or line.split(separator)]


def dialect_of(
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


def _find_heading(lines: Sequence[str]) -> int | None:
    """The line that names the most quantities, if it names two."""
    best, most, numeric = None, 1.0, 0
    for number, line in enumerate(lines):
        numeric = 0 if re.search(r"[^\W\deE_]", line) and not re.match(r"\W*\d", line) else numeric + 1
        if numeric > _SAMPLE_LINES and best is not None:
            break
        for separator in _SEPARATORS if not numeric else ():
            if separator == SPACES or separator in line:
                columns = [Column(field) for field in _heading_fields(line, separator, 0)[:200]]
                if separator == SPACES and any(NUMBER.fullmatch(column.label) for column in columns):
                    continue
                named = _named(columns) - 0.5 * (separator == SPACES)
                if named > most or (named == most > 1 and best is not None and number - best < 10):
                    best, most = number, named
    return best


def _named(columns: Sequence[Column]) -> int:
    """How many quantities have a column of their own. A row of units such as s, V, A does not count."""
    meanings = [{quantity for quantity in NAMES if column.meaning(quantity)} for column in columns]
    return min(sum(map(bool, meanings)), len(set().union(*meanings)))


def _heading_fields(line: str, separator: str, width: int) -> list[str]:
    if separator != SPACES:
        return split(line, separator)
    line = line.strip().lstrip("#% ")
    if len(wide := re.split(r"\s{2,}|\t", line)) == width:
        return wide
    return re.findall(r'"[^"]*"(?=\s|$)|\S+(?:\s+[(\[][^)\]]*[)\]]|\s+/\s*\S+)?', line)


def _columns(labels: list[str], below: list[str], separator: str, width: int) -> list[Column]:
    while len(labels) > width and not labels[-1]:
        labels.pop()
    if separator == SPACES and len(labels) != width:
        raise FileFormatError(
            f"The heading has {len(labels)} names for {width} columns. Separate them by tabs, "
            "or remove the heading and give --columns."
        )
    if len(labels) < width and separator == "," and width > len(labels) + 1:
        raise FileFormatError("Commas seem to be both separator and decimal mark: save the file with semicolons.")
    labels = [re.sub(r'^"(.*)"$', r"\1", label) for label in labels[:width]] + [""] * (width - len(labels))
    units = [unit.strip("()[]") for unit in split(below[0], separator)] if below else []
    if sum(any(is_unit(quantity, unit) for quantity in NAMES) for unit in units) < 2:
        units = []
    return [Column(label, unit) for label, unit in zip(labels, [*units, *[""] * width])]
