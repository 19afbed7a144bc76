"""Tables whose cells are more than numbers: complex ones, or numbers with their units. They are rewritten as plain."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from instruments.formats.columns import NAMES, Column
from instruments.formats.delimited import read_delimited
from instruments.formats.rows import NUMBER, SPACES, split
from instruments.formats.source import Content, decode
from instruments.formats.table import Table
from instruments.formats.units import known_unit, parse_unit

_UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?"
_COMPLEX = re.compile(rf"\(?([+-]?{_UNSIGNED}) ?([+-]) ?(?:[ij]\*?({_UNSIGNED})|({_UNSIGNED}) ?\*?[ij])\)?")
_WITH_UNIT = re.compile(rf"([+-]?{_UNSIGNED}) ?([^\d\s.,:/+-][^\d\s]{{0,9}})")
_NUMBERED_Z = re.compile(r"(?i)z[ _.]?(\d+)\b")
_SI = {"time": "s", "current": "A", "voltage": "V", "frequency": "Hz", "real": "ohm", "phase": "rad"}
_SEPARATORS = "\t;|,"  # a comma beside any of the others is a decimal mark
_LARGEST = 20_000_000  # bytes; such cells are rewritten one by one
_SAMPLE = 20  # lines, from the end of the table
_MOST = 0.75  # of them must have such a cell in the same column


@dataclass(frozen=True)
class _Plan:
    """The labels that a column becomes, and what each of its cells does."""

    labels: list[str]
    rewrite: Callable[[str], list[str]]
    converts: bool = False


def read_text_table(data: Content, name: str = "", path: Path | None = None) -> Table:
    """Any table of text. `path` is a file that is just `data`."""
    if len(data) > _LARGEST or not (found := _rewritten(data)):
        return read_delimited(data, name, path)
    text, converted, lost = found
    table = read_delimited(text.encode(), name)
    table.columns = [replace(column, is_converted=n in converted) for n, column in enumerate(table.columns)]
    table.notes[0] = "Text whose cells hold complex numbers or their own units."
    table.warnings += [f"Lines without the table's columns were left out: {lost}."] if lost else []
    return table


def _rewritten(data: Content) -> tuple[str, set[int], int] | None:
    """The plain table, its columns that are now in SI, and the number of rows lost. None if it is plain already."""
    sample = [line for line in decode(bytes(data[-20_000:])).splitlines() if line.strip()][-_SAMPLE:]
    separator = next((one for one in _SEPARATORS if sum(one in line for line in sample) > len(sample) / 2), SPACES)
    rows = [row for line in sample if any(map(_is_value, row := split(line, separator)))]
    width = len(rows[len(rows) // 2]) if rows else 0
    if width < 2 or not any(_COMPLEX.fullmatch(cell) or _WITH_UNIT.fullmatch(cell) for cell in rows[len(rows) // 2]):
        return None
    lines = [split(line, separator) for line in decode(bytes(data)).splitlines() if line.strip()]
    first = next((n for n, row in enumerate(lines) if len(row) == width and any(map(_is_value, row))), 0)
    labels = _labels([row for row in lines[max(first - 2, 0) : first] if len(row) == width], width)
    plans = [_plan(label, [row[n] for row in rows if len(row) == width]) for n, label in enumerate(labels)]
    if not any(plans):
        return None
    # Cells that stay as they are set the decimal mark of the rest.
    numbers = "".join(cell for row in rows for cell in row if NUMBER.fullmatch(cell))
    mark = "," if numbers.count(",") > numbers.count(".") else "."

    def plain(cell: str, plan: _Plan | None) -> list[str]:
        return [re.sub("[.,]", mark, part) for part in plan.rewrite(cell)] if plan else [cell]

    heading = [part for label, plan in zip(labels, plans) for part in (plan.labels if plan else [label])]
    body = [[part for parts in map(plain, row, plans) for part in parts] for row in lines[first:] if len(row) == width]
    text = "".join("\t".join(row) + "\n" for row in [heading if any(labels) else _named_by_units(heading), *body])
    own_plans = (plan for plan in plans for _ in (plan.labels if plan else [""]))
    converted = {n for n, plan in enumerate(own_plans) if plan and plan.converts}
    return text, converted, sum(len(row) != width and any(map(_is_value, row)) for row in lines[first:])


def _labels(above: Sequence[Sequence[str]], width: int) -> list[str]:
    """From the last two lines above the rows. The lower may hold the units of the upper."""
    if len(above) == 2 and not any(
        Column(cell).meaning("frequency") or Column(cell).meaning("time") for cell in above[1]
    ):
        return [f"{label} ({unit.strip('()[]')})" if unit else label for label, unit in zip(*above)]
    return list(above[-1]) if above else [""] * width


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or _COMPLEX.fullmatch(cell) or _WITH_UNIT.fullmatch(cell))


def _plan(label: str, cells: Sequence[str]) -> _Plan | None:
    """None if the column stays as it is."""
    column = Column(label)
    if sum(bool(_COMPLEX.fullmatch(cell)) for cell in cells) > _MOST * len(cells):
        if not any(float(_parts(cell)[1].replace(",", ".") or 0) for cell in cells):  # as NumPy writes a frequency
            return _Plan([label], lambda cell: _parts(cell)[:1])
        numbered = _NUMBERED_Z.match(label)
        if label and not numbered and not column.meaning("modulus"):
            return _Plan([f"{label} 1", f"{label} 2"], _parts)
        tag = f" {numbered[1]}" if numbered else ""
        unit = f" ({stated})" if (stated := column.stated_unit("modulus")) else ""
        return _Plan([f"real{tag}{unit}", f"imag{tag}{unit}"], _parts)
    units = [found[2] for cell in cells if (found := _WITH_UNIT.fullmatch(cell))]
    for quantity, unit in _SI.items():
        if sum(bool(parse_unit(quantity, one)) for one in units) <= _MOST * len(cells):
            continue
        meanings = {name: meaning for name in NAMES if parse_unit(name, unit) and (meaning := column.meaning(name))}
        if label and not meanings:
            return None
        name = next((f"{'-' if meaning.sign < 0 else ''}{name}" for name, meaning in meanings.items()), "")
        return _Plan([f"{name} ({unit})"], partial(_in_si, quantity), converts=True)
    return None


def _parts(cell: str) -> list[str]:
    if found := _COMPLEX.fullmatch(cell):
        return [found[1], found[2] + (found[3] or found[4])]
    return [cell, "0"] if NUMBER.fullmatch(cell) else ["", ""]


def _in_si(quantity: str, cell: str) -> list[str]:
    """A cell without a unit, or with one of another quantity, is left out."""
    if not (found := _WITH_UNIT.fullmatch(cell)) or not parse_unit(quantity, found[2]):
        return [""]
    return [repr(float(found[1].replace(",", ".")) * known_unit(quantity, found[2]).factor)]


def _named_by_units(heading: list[str]) -> list[str]:
    """For a table without a heading. Two columns of ohms are the parts, and one beside an angle is the modulus."""
    ohms = iter(["modulus"] if " (rad)" in heading else ["real", "imag"])
    names = {f" ({unit})": quantity for quantity, unit in _SI.items()} | {"": "frequency" if "real" in heading else ""}
    return [(next(ohms, "") if label == " (ohm)" else names.get(label, "")) + label for label in heading]
