"""Spectra that are not laid out as a row for each frequency under a heading: bare columns, and a spectrum to a row."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.columns import Column
from instruments.formats.shape import is_logarithmic, mismatch
from instruments.formats.table import IMPEDANCE, Table, table_of
from instruments.formats.units import parse_unit

_CLEARLY_BETTER = 0.4  # of the mismatch as real and imaginary part, for two bare columns to be modulus and phase
_IN_HEADING = re.compile(r"(?<![\d.])(\d+(?:\.\d*|p\d+)?(?:e[+-]?\d+)?)[\s_]*([mk]?hz)?(?![a-z\d.])", re.I)
_FEWEST_FREQUENCIES = 4
_NUMBERED_Z = re.compile(r"Z(\d+) ?(?:$|[(\[/])")


def name_bare_spectrum(table: Table) -> None:
    """Three columns, of which one is spaced logarithmically, are the frequency and the impedance."""
    columns = table.load([0, 1, 2]) if len(table.columns) == 3 else []
    spaced = [n for n, column in enumerate(columns) if is_logarithmic(column, strictly=True)]
    if not spaced and columns and is_logarithmic(columns[0], strictly=False):
        spaced = [0]
    if not spaced or (spaced[0] and spaced[1:]) or any(column.dtype != float for column in columns):
        raise FileFormatError(
            f"The file holds {len(table.columns)} columns of bare numbers, with no heading and no column that is "
            "plainly the frequencies. Name them, as in --columns time,current,voltage or frequency,real,imag."
        )
    frequency = columns.pop(spaced[0])
    misses = {names: mismatch(frequency, value) for names, value in _readings(*columns)}
    usual, *polar = misses
    best = min(polar, key=misses.__getitem__, default=usual)
    names = list(best if misses[best] < _CLEARLY_BETTER * misses[usual] else usual)
    names.insert(spaced[0], "frequency")
    table.columns = [Column(name) for name in names]
    table.warnings.append(
        f"The file has no heading; its columns were taken as {', '.join(names)}. If they are not, give --columns, "
        "as in frequency,real,imag or frequency,modulus,phase."
    )


def _readings(first: np.ndarray, second: np.ndarray) -> Iterator[tuple[tuple[str, str], np.ndarray]]:
    known = np.isfinite(first) & np.isfinite(second)
    first, second = np.where(known, first, 0), np.where(known, second, 0)
    yield ("real", "imag"), first + 1j * second
    for unit, half_turn in (("deg", 180), ("rad", np.pi)):
        if np.all(first >= 0) and np.all(np.abs(second) <= half_turn):
            yield ("modulus", f"phase ({unit})"), first * np.exp(1j * np.pi * second / half_turn)


def name_numbered_moduli(table: Table) -> None:
    """Z1 and Z2 are the real and imaginary part, unless each has a phase of its number."""
    numbers = {n: found[1] for n, label in enumerate(table.labels) if (found := _NUMBERED_Z.match(label))}
    phases = {column.tag for column in table.columns if column.meaning("phase")} if numbers else set()
    if phases >= set(numbers.values()):
        table.columns = [
            replace(column, means=f"modulus {numbers[n]} {column.label[1:].lstrip('0123456789')}")
            if n in numbers and not column.means
            else column
            for n, column in enumerate(table.columns)
        ]


def as_long(table: Table) -> Table:
    """A table with a spectrum in each row, and the frequencies in its heading, as one with a row for each point."""
    by_name: dict[str, dict[float, int]] = {}
    for index, label in enumerate(table.labels if len(table.labels) >= 2 * _FEWEST_FREQUENCIES else ()):
        if found := _frequency_in(label[:80]):
            by_name.setdefault(found[0], {}).setdefault(found[1], index)
    by_name = {name: own for name, own in by_name.items() if any(map(Column(name).meaning, IMPEDANCE))}
    frequency = next((list(own) for own in by_name.values()), [])
    has_unit = all("hz" in table.labels[index].lower() for own in by_name.values() for index in own.values())
    are_frequencies = has_unit or is_logarithmic(np.array(frequency), strictly=False)
    if len(by_name) < 2 or len(frequency) < _FEWEST_FREQUENCIES or not are_frequencies:
        return table

    loaded = table.load(range(len(table.columns)))
    count, columns = loaded[0].size, []
    for name, own in by_name.items():
        by_frequency = [loaded[own[one]] if one in own else np.full(count, np.nan) for one in frequency]
        columns.append((name, np.column_stack(by_frequency).ravel()))
    for index in sorted(set(range(len(loaded))) - {index for own in by_name.values() for index in own.values()}):
        columns.append((table.labels[index], np.repeat(table.numbers_or_text(index, loaded[index]), len(frequency))))
    note = (
        "Each row is a spectrum. The frequencies are those of the heading, and are no more exact than they stand there."
    )
    long = table_of(table.name, [("frequency (Hz)", np.tile(frequency, count)), *columns], [*table.notes, note])
    return replace(long, warnings=table.warnings, is_a_part=table.is_a_part, points_to_a_sweep=len(frequency))


def _frequency_in(label: str) -> tuple[str, float] | None:
    """The label without it, and the frequency in hertz."""
    if not (found := next(reversed(list(_IN_HEADING.finditer(label))), None)):
        return None
    unit = parse_unit("frequency", found[2] or "Hz")
    name = re.sub(
        r"[(\[]\s*[)\]]|[\s_@]+(at|f)?[\s_=]*$", "", f"{label[: found.start()]}\n{label[found.end() :]}".strip()
    )
    number = float(found[1].lower().replace("p", "."))  # a name that cannot hold a point has a p for it
    return (" ".join(name.replace("@", " ").strip("_ \n").split()), number * unit.factor) if unit else None
