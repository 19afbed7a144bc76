"""Which columns belong together, where a table has several impedances: other electrodes, or spectra side by side.

Columns belong together if they have the same tag, which is what their headings say besides the quantity and its unit.
"""

from dataclasses import replace

from instruments.errors import FileFormatError
from instruments.formats.reading import Reading
from instruments.formats.table import IMPEDANCE, Table

CARTESIAN, POLAR = ("real", "imag"), ("modulus", "phase")
_SIGNS = ("+", "-")

_Block = dict[str, int]
"""The index of the column of each quantity, for one spectrum."""


def readings_of(table: Table, reading: Reading) -> list[Reading]:
    """One for each spectrum that stands in the table's rows, with all its parts from one electrode."""
    signs = {name: str(sign) for name, sign in reading.columns.items() if name in IMPEDANCE and sign in _SIGNS}
    reading = replace(reading, columns={name: one for name, one in reading.columns.items() if name not in signs})
    blocks = _side_by_side(table)
    if named := [quantity for quantity in IMPEDANCE if quantity in reading.columns]:
        if blocks:
            table.notes.append(f"Of the {len(blocks)} spectra that stand side by side, the one named was read.")
        own = table.index_of(named[0], reading)
        block = next((block for block in blocks if block.get(named[0]) == own), {})
        readings = [_with_partners(table, reading, named, block)]
    elif blocks:
        table.notes.append(f"{len(blocks)} spectra stand side by side.")
        readings = [_with_columns(reading, block) for block in blocks]
    else:
        readings = [reading]
    return [_with_signs(table, own, signs) for own in readings]


def go_together(table: Table, reading: Reading, quantity: str, other: str) -> bool:
    """Whether the column that is read for `other` is not plainly of another electrode or spectrum."""
    first, second = table.column_of(quantity, reading), table.column_of(other, reading)
    if first.tag == second.tag:
        return True
    is_taken = any(column.tag == second.tag and column.could_be(quantity) for column in table.columns)
    return not (is_taken or first.is_of_an_electrode or second.is_of_an_electrode)


def _with_columns(reading: Reading, block: _Block) -> Reading:
    return replace(reading, columns={**{name: index + 1 for name, index in block.items()}, **reading.columns})


def _with_signs(table: Table, reading: Reading, signs: dict[str, str]) -> Reading:
    if missing := [quantity for quantity in signs if not table.has(quantity, reading)]:
        raise FileFormatError(f"--columns gives a sign for a {missing[0]} column, but none was found: name it too.")
    signed = {quantity: f"{sign}{table.index_of(quantity, reading) + 1}" for quantity, sign in signs.items()}
    return replace(reading, columns={**reading.columns, **signed})


def _with_partners(table: Table, reading: Reading, named: list[str], block: _Block) -> Reading:
    """The user has named some columns, and the rest are those that go with the first of them."""
    pair, tag = CARTESIAN if named[0] in CARTESIAN else POLAR, table.column_of(named[0], reading).tag
    tagged = {
        quantity: index
        for index, column in reversed(list(enumerate(table.columns)))
        for quantity in (*pair, "frequency")
        if tag and column.tag == tag and column.could_be(quantity)
    }
    reading = _with_columns(reading, block or tagged)
    other = pair[0] if named[0] == pair[1] else pair[1]
    if table.has(other, reading) and not go_together(table, reading, named[0], other):
        if other not in named:
            raise FileFormatError(
                f"The {other} column that goes with the one you named was not found: name both with --columns."
            )
        table.warnings.append("By their headings, the two columns that were named are parts of different spectra.")
    return reading


def _side_by_side(table: Table) -> list[_Block]:
    """Empty if there is one spectrum. Beside a plain Zreal, a Zreal_corrected is no second one, but a Zreal.1 is."""
    columns = {quantity: _by_tag(table, quantity) for quantity in IMPEDANCE}
    pair = CARTESIAN if all(columns[quantity] for quantity in CARTESIAN) else POLAR
    first, second = (columns[quantity] for quantity in pair)
    tags = [tag for tag in first if len(first[tag]) == len(second.get(tag, ()))]
    if "" in first:
        tags = [tag for tag in tags if not tag or tag.isdecimal()] if "" in tags else []
    blocks: list[tuple[str, _Block]] = []
    for tag in tags:
        quantities = [one for one in (*pair, *POLAR) if len(columns[one].get(tag, ())) == len(first[tag])]
        blocks += [(tag, {one: columns[one][tag][n] for one in quantities}) for n in range(len(first[tag]))]
    if len(blocks) < 2:
        return []
    if alone := [table.labels[own[0]] for tag, own in (*first.items(), *second.items()) if tag not in tags]:
        table.warnings.append(f"The column '{alone[0][:40]}' was not read with those beside it: --columns reads it.")
    blocks.sort(key=lambda tagged: tagged[1][pair[0]])
    frequencies = _frequencies(table, [(tag, block[pair[0]]) for tag, block in blocks])
    return [block | frequency for (_, block), frequency in zip(blocks, frequencies)]


def _by_tag(table: Table, quantity: str) -> dict[str, list[int]]:
    groups = table.by_tag(quantity).items()
    return {tag: own for tag, own in groups if not table.columns[own[0]].is_of_an_electrode}


def _frequencies(table: Table, places: list[tuple[str, int]]) -> list[_Block]:
    """For the blocks with these tags and first columns: by tag, or one each in order, or the nearest to the left."""
    by_tag = table.by_tag("frequency")
    found = [n for n, column in enumerate(table.columns) if column.meaning("frequency")]
    if all(tag and len(by_tag.get(tag, ())) == 1 for tag, _ in places):
        return [{"frequency": by_tag[tag][0]} for tag, _ in places]
    if len(found) == len(places):
        return [{"frequency": index} for index in found]
    if not found or found[-1] < places[0][1]:  # they share one, which is chosen as for a single spectrum
        return [{} for _ in places]
    return [{"frequency": max((n for n in found if n < place), default=found[0])} for _, place in places]
