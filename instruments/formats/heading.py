"""The heading of a text table: which line it is, and which name and unit go with which column."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.columns import NAMES, Column
from instruments.formats.rows import NUMBER, SEPARATORS, SPACES, split
from instruments.formats.shape import is_logarithmic
from instruments.formats.source import decode
from instruments.formats.units import is_unit

_ROWS_THAT_END_THE_SEARCH = 60
_CONTROL_CODE = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MOST_CONTROL_CODES = 2  # different ones in a line of text. A logger may pad with one, but binary data hold many
_SPACED_NAME = re.compile(r'"[^"]*"(?=\s|$)|\S+(?:\s+[(\[][^)\]]*[)\]]|\s+/\s*\S+)?')
_PLAIN = re.compile(r"\+?\d+\.?\d*([eE][+-]?\d+)?")
_WORD = re.compile(r"[^\W\d_]{2,}")
_COUNTER = re.compile(r"(?i)\W*(pt|n|no|nr|id|idx|index|number|(data.?)?point|sample|record|row)?\W*")
_MISSING = re.compile(r"(?i)\W*(nan|inf|n/?a|null|none)?")


def find_heading(lines: Sequence[str]) -> int | None:
    """The line that names the most quantities, if it names two."""
    best, most, numeric = None, 1.0, 0
    for number, line in enumerate(lines):
        numeric = 0 if re.search(r"[^\W\deE_]", line) and not re.match(r"\W*\d", line) else numeric + 1
        if numeric > _ROWS_THAT_END_THE_SEARCH and best is not None:
            break
        if numeric or len(set(_CONTROL_CODE.findall(line))) > _MOST_CONTROL_CODES:
            continue
        for separator in SEPARATORS:
            if separator == SPACES or separator in line:
                labels = heading_fields(line, separator, 0)[:200]
                numbers = sum(bool(NUMBER.fullmatch(label)) for label in labels)
                if numbers > (0 if separator == SPACES else len(labels) / 2):
                    break
                named = _named(labels) - 0.5 * (separator == SPACES)
                if named > most or (named == most > 1 and best is not None and number - best < 10):
                    best, most = number, named
    return best


def heading_fields(line: str, separator: str, width: int) -> list[str]:
    if separator != SPACES:
        return split(line, separator)
    line = _unquoted(line.strip()).strip().lstrip("#% ")
    if len(wide := re.split(r"\s{2,}|\t", line)) == width:
        return list(map(_unquoted, wide))
    return list(map(_unquoted, _SPACED_NAME.findall(line)))


def name_columns(
    above: str, lines: Sequence[str], rows: Sequence[Sequence[str]], separator: str, warnings: list[str]
) -> list[Column]:
    """`lines` run from the heading down to the first of `rows`, and `above` is the line before them."""
    width = len(rows[0])
    if len(split(lines[0], separator)) == 1:  # as ZPlot writes it, whatever parts the numbers
        separator = SPACES
    labels = heading_fields(lines[0], separator, width)
    # A heading may end in its separator, as EC-Lab's does. A name that is lacking before must not hide behind that.
    while len(labels) >= width + (not all(row[-1] for row in rows)) and len(labels) > 1 and not labels[-1]:
        labels.pop()
    if len(labels) == width - 1 and _lacks_the_frequency(labels, [row[0] for row in rows]):
        warnings.append(
            "The heading is one name short, and the first column was taken as the frequency. "
            "If it is not, give --columns by number."
        )
        labels.insert(0, "frequency")
    is_one_short = len(labels) == width - 1 and all(row[-1] for row in rows)
    skipped = int(is_one_short and not _COUNTER.fullmatch(labels[0]) and _counts([row[0] for row in rows]))
    if separator == SPACES and skipped + len(labels) != width:
        raise FileFormatError(
            f"The heading has {len(labels)} names for {width} columns. Separate them as the numbers are, "
            "or remove the heading and give --columns."
        )
    if separator == "," and width > len(labels) + 1:
        raise FileFormatError("Commas seem to be both separator and decimal mark: save the file with semicolons.")
    if is_one_short:
        warnings.append(
            f"The heading is one name short; the {'first' if skipped else 'last'} column was taken as the one without. "
            "If it is not, give --columns by number."
        )
    blanks = [""] * width
    units = _units(above, lines[1:], labels, separator, warnings)
    comments = _comments(lines[1:], len(labels), separator)
    return ([Column("")] * skipped + list(map(Column, labels + blanks, units + blanks, comments + blanks)))[:width]


def is_row_of_units(fields: Sequence[str]) -> bool:
    cells = [cell.strip("()[]") for cell in fields if cell]
    return len(cells) > 1 and all(any(is_unit(quantity, cell) for quantity in NAMES) for cell in cells)


def next_table(body: memoryview, lines: Sequence[str], separator: str, width: int) -> tuple[int, str] | None:
    """Where rows follow a heading other than that in `lines`, and that heading."""
    between = rb"[ \t]" if separator == SPACES else re.escape(separator.encode())
    number = rb"(?:[^\n]*?" + between + rb')??[ \t"]{0,100}+[+-]?[.,]?\d'
    own, seen = [split(line, separator) for line in lines], set()
    for found in re.finditer(rb"\n(?!" + number + rb")([^\n]{3,2000})(?=\n\s*+(" + number + rb")?)", body):
        if found[1] in seen:
            continue
        seen.add(found[1])
        line = decode(found[1]).rstrip("\r")
        if (fields := split(line, separator)) in own:
            continue
        names = [field for field in fields if not _MISSING.fullmatch(field)]
        heads_numbers = found[2] and len(names) >= width and len(set(names)) > 1 and not line.startswith(("#", "%"))
        if heads_numbers or _named(heading_fields(line, separator, width)) > 1:
            return found.start() + 1, line
    return None


def _units(above: str, below: Sequence[str], labels: list[str], separator: str, warnings: list[str]) -> list[str]:
    """The row of units beside a heading. Any other line there that mentions a missing unit is reported."""
    rows = {line: [cell.strip("()[]") for cell in split(line, separator)] for line in [*below[:5], above]}
    counts = {line: sum(any(is_unit(name, cell) for name in NAMES) for cell in row) for line, row in rows.items()}
    # A line above the heading is more often a title, so it must be all units.
    enough = {line: min(len(row) if line == above else 2, sum(map(bool, row))) for line, row in rows.items()}
    best = max((line for line in rows if counts[line] >= max(enough[line], 1)), key=counts.__getitem__, default=None)
    units = [] if best is None else rows[best]
    if separator == SPACES and units:  # spaces do not show which columns have none
        shifted = ([""] * shift + units for shift in range(max(len(labels) - len(units), 0) + 1))
        units = max(shifted, key=lambda row: sum(is_unit(*pair) for pair in _stated_units(labels, row)))
    bare = {quantity for quantity, unit in _stated_units(labels, units) if not unit}
    for line in rows:
        if line != best and any(is_unit(name, word) for name in bare for word in _WORD.findall(line)[:50]):
            warnings.append(
                f"The line '{' '.join(line.split())[:40]}' beside the heading was not understood. "
                "If it states units, give them with --units."
            )
    return units


def _comments(below: Sequence[str], count: int, separator: str) -> list[str]:
    """What the rows under a heading say of each column, such as "mean" and "SD"."""
    rows = [row for line in below[:5] if len(row := split(line, separator)) == count]
    return [" ".join(cells) for cells in zip(*rows)]


def _stated_units(labels: Sequence[str], units: list[str]) -> list[tuple[str, str]]:
    """Each quantity that is named, with the unit that it would get."""
    columns = map(Column, labels, units + [""] * len(labels))
    return [(name, meaning.unit) for column in columns for name in NAMES if (meaning := column.meaning(name))]


def _named(labels: Sequence[str]) -> int:
    """How many quantities have a column of their own. A row of units such as s, V, A does not count."""
    meanings = [{quantity for quantity in NAMES if Column(label).meaning(quantity)} for label in labels]
    return min(sum(map(bool, meanings)), len(set().union(*meanings)))


def _lacks_the_frequency(labels: Sequence[str], fields: Sequence[str]) -> bool:
    """Whether a heading names an impedance and no frequency, above a first column that is spaced as frequencies are."""
    named = {quantity for quantity in NAMES for label in labels if Column(label).meaning(quantity)}
    numbers = np.array([float(text) for field in fields if _PLAIN.fullmatch(text := field.replace(",", "."))])
    is_impedance = {"real", "imag"} <= named or {"modulus", "phase"} <= named
    return is_impedance and "frequency" not in named and is_logarithmic(numbers, strictly=False)


def _counts(fields: Sequence[str]) -> bool:
    """Whether they go up one by one, as the row names do that R writes without a heading."""
    numbers = [int(text) for field in fields if (text := _unquoted(field)[:18]).isdecimal()]
    return len(numbers) == len(fields) and all(after == before + 1 for before, after in pairwise(numbers))


def _unquoted(text: str) -> str:
    return re.sub(r'^"([^"]*)"$', r"\1", text)
