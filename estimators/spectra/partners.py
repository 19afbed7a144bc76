"""Which columns belong together, where a table has several impedances: other electrodes, or spectra side by side."""

import re
from dataclasses import replace

from instruments.errors import FileFormatError
from instruments.formats.reading import Reading
from instruments.formats.table import IMPEDANCE, Table

_PAIRS = (("real", "imag"), ("modulus", "phase"))


def readings_of(table: Table, reading: Reading) -> list[Reading]:
    """One for each spectrum that stands in the table's rows, with all its parts from one electrode."""
    if named := [quantity for quantity in IMPEDANCE if quantity in reading.columns]:
        return [_with_partners(table, reading, named)]
    return _side_by_side(table, reading) or [reading]


def _with_partners(table: Table, reading: Reading, named: list[str]) -> Reading:
    tag, columns = table.tag_of(named[0], reading), dict(reading.columns)
    for pair in _PAIRS:
        if len(missing := [quantity for quantity in pair if quantity not in named]) != 1:
            continue
        partners = [n for n, column in enumerate(table.columns) if column.tag == tag and column.could_be(missing[0])]
        if table.has(missing[0], reading) and table.labels[table.index_of(named[0], reading)]:
            if tag and partners:
                columns[missing[0]] = partners[0] + 1
            elif (
                tag and any(column.tag == tag for column in table.columns) and table.tag_of(missing[0], reading) != tag
            ):
                raise FileFormatError(
                    f"The {missing[0]} column that goes with the one you named was not found: name both with --columns."
                )
    own_frequency = [n for n, column in enumerate(table.columns) if column.tag == tag and column.could_be("frequency")]
    if tag and own_frequency and "frequency" not in columns:
        columns["frequency"] = own_frequency[0] + 1
    return replace(reading, columns=columns)


def _side_by_side(table: Table, reading: Reading) -> list[Reading]:
    """Blocks of columns whose names are the same but for numbers. They have one frequency column, or one each."""
    for pair in _PAIRS:
        first, second, frequency = (_alike(table, quantity) for quantity in (*pair, "frequency"))
        if len(first) == len(second) > 1 and (len(frequency) in (1, len(first)) or "frequency" in reading.columns):
            blocks = [dict(zip(pair, numbers)) for numbers in zip(first, second)]
            if "frequency" not in reading.columns:
                blocks = [block | {"frequency": number} for block, number in zip(blocks, frequency * len(blocks))]
            table.notes.append(f"{len(blocks)} spectra stand side by side.")
            return [replace(reading, columns={**reading.columns, **block}) for block in blocks]
        if first and second:
            break
    return []


def _alike(table: Table, quantity: str) -> list[int]:
    """The numbers, from 1, of the columns that are named as the first for a quantity is."""
    found = [n for n, column in enumerate(table.columns) if column.could_be(quantity) and not column.is_of_an_electrode]
    stems = [re.sub(r"[\d\s._#()]", "", table.labels[n].lower()) for n in found]
    return [n + 1 for n, stem in zip(found, stems) if stem == stems[0]]
