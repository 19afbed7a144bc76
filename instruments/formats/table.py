"""A table as a file holds it, and how its columns become quantities in SI units."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.columns import Column, Match, Meaning
from instruments.formats.reading import IN_OHMS, Reading
from instruments.formats.units import Unit, is_unit, known_unit, parse_unit

IMPEDANCE = ("real", "imag", "modulus", "phase")
# What the years 1990 to 2100 come to in Excel's days, in MATLAB's, and counted from 1970.
_CALENDARS = [("d", 32874, 73051), ("d", 726834, 767011), ("ms", 6e11, 4e12), ("us", 6e14, 4e15), ("ns", 6e17, 4e18)]
_FACTOR = re.compile(r"(?i)(?:[\u00d7*]|(?<![a-z])x) ?1(?:0|e[+-]?\d)")  # as in Z' x 1000


@dataclass
class Table:
    """`load` reads the columns at some indices, with NaN where there is no number. It may add to the notes.

    `sign_stated` says that the file's format fixes which way the current or Im Z counts. A table that `is_a_part`, such
    as a sheet, is read with the `others` that hold spectra. `text` reads a column that holds no numbers.
    """

    name: str
    columns: Sequence[Column]
    load: Callable[[Sequence[int]], list[np.ndarray]]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sample_rate: float | None = None
    current_sign: int = 1
    extras: dict[str, Any] = field(default_factory=dict)
    sign_stated: bool = False
    is_one_sweep: bool = False
    points_to_a_sweep: int | None = None
    is_a_part: bool = False
    others: Sequence["Table"] = ()
    text: Callable[[int], np.ndarray] | None = None

    @property
    def labels(self) -> list[str]:
        return [column.label for column in self.columns]

    def has(self, quantity: str, reading: Reading) -> bool:
        return quantity in reading.columns or bool(self._candidates(quantity))

    def surely_has_time(self, reading: Reading) -> bool:
        """A bare T may be a temperature, as T (K) is."""
        return "time" in reading.columns or any(
            is_unit("time", one.unit) if one.unit else one.match != Match.BARE_T for _, one in self._candidates("time")
        )

    def holds_spectra(self, reading: Reading) -> bool:
        """Whether its columns are those of a spectrum. They may still be empty."""
        pairs = (("real", "imag"), ("modulus", "phase"))
        return self.has("frequency", reading) and any(self.has(a, reading) and self.has(b, reading) for a, b in pairs)

    def read(self, quantities: Sequence[str], reading: Reading, also: Sequence[str] = ()) -> dict[str, np.ndarray]:
        """Quantities in SI units, and the columns labelled `also` as they are."""
        chosen = {quantity: self._choose(quantity, reading) for quantity in quantities}
        indices = [index for index, _ in chosen.values()]
        if len(set(indices)) < len(indices):
            raise FileFormatError(f"One column cannot be two of {', '.join(quantities)}: name each with --columns.")
        loaded = self.load([*indices, *map(self.labels.index, also)])
        values = dict(zip([*quantities, *also], loaded))
        for quantity, (index, meaning) in chosen.items():
            label = self.labels[index] and f" '{self.labels[index][:60]}'"
            stated = self._unit_text(quantity, meaning, reading)
            if values[quantity].dtype.kind == "m":
                values[quantity], unit, how = values[quantity] / np.timedelta64(1, "s"), Unit(1.0), "as date stamps"
            elif stated:
                unit, how = known_unit(quantity, stated), f"in '{stated}'"
            else:
                unit, how = _unstated_unit(quantity, values[quantity], label)
            sign = meaning.sign * (self.current_sign if quantity == "current" else 1)
            values[quantity] = unit.to_si(values[quantity], sign)
            self.notes.append(f"{quantity}: column {index + 1}{label}, {how}{', sign reversed' * (sign < 0)}.")
            doubts = [unit.doubt, *([] if reading.unit_of(quantity) else _doubts_of(self.columns[index], quantity))]
            self.warnings += [doubt for doubt in doubts if doubt and doubt not in self.warnings]
            if quantity not in reading.columns:
                self._name_rivals(quantity, indices)
        return values

    def peek(self, quantity: str, reading: Reading) -> np.ndarray:
        """One quantity in any unit, without a word in the notes."""
        index, meaning = self._choose(quantity, reading)
        (values,) = self.load([index])
        return meaning.sign * (values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values)

    def peek_in_si(self, quantity: str, reading: Reading) -> tuple[np.ndarray, bool]:
        """One quantity without a word in the notes, and whether its unit is stated. If not, it is as it stands."""
        index, meaning = self._choose(quantity, reading)
        stated, (values,) = self._unit_text(quantity, meaning, reading), self.load([index])
        if values.dtype != float:
            raise FileFormatError(f"The {quantity} column holds no numbers.")
        return (known_unit(quantity, stated) if stated else Unit(1.0)).to_si(values, meaning.sign), bool(stated)

    def numbers_or_text(self, index: int, loaded: np.ndarray) -> np.ndarray:
        """A column as it was `loaded`, or its texts if it has no number at all."""
        return self.text(index) if self.text and loaded.dtype == float and np.isnan(loaded).all() else loaded

    def index_of(self, quantity: str, reading: Reading) -> int:
        return self._choose(quantity, reading)[0]

    def column_of(self, quantity: str, reading: Reading) -> Column:
        return self.columns[self.index_of(quantity, reading)]

    def by_tag(self, quantity: str) -> dict[str, list[int]]:
        """The indices of the best columns for a quantity under each tag, from left to right.

        Of columns that say the same thing under different names, there is only the first.
        """
        found: dict[str, list[tuple[int, Meaning]]] = {}
        for index, meaning in self._candidates(quantity):
            own = found.setdefault(meaning.rest, [])
            if not own or _rank(quantity, meaning) == _rank(quantity, own[0][1]):
                own.append((index, meaning))
        groups = {}
        for tag, own in sorted(found.items(), key=lambda item: item[1][0][0]):
            indices, meanings = map(list, zip(*own))
            is_said_twice = len({self.labels[n] for n in indices}) > 1 and self._agree(indices, meanings, quantity)
            groups[tag] = indices[:1] if is_said_twice else indices
        return groups

    def sign_of(self, quantity: str, reading: Reading) -> int:
        return self._choose(quantity, reading)[1].sign

    def factor_of(self, quantity: str, reading: Reading) -> float:
        stated = self._unit_text(quantity, self._choose(quantity, reading)[1], reading)
        return known_unit(quantity, stated).factor if stated else 1.0

    def is_signed_by_user(self, quantity: str, reading: Reading) -> bool:
        """Whether its column was named with a plus or a minus before it."""
        return bool(self._split_sign(str(reading.columns.get(quantity, "")).strip())[0])

    def describe_columns(self) -> str:
        return ", ".join(f"'{label[:30]}'" for label in self.labels[:12]) + ", ..." * (len(self.columns) > 12)

    def _unit_text(self, quantity: str, meaning: Meaning, reading: Reading) -> str:
        """The two parts of an impedance share a unit that is stated for one of them only."""
        if given := reading.unit_of(quantity):
            if self.column_of(quantity, reading).is_converted:
                raise FileFormatError(f"Each cell of the {quantity} states its own unit: leave it out of --units.")
            return given
        partner = {"real": "imag", "imag": "real"}.get(quantity, "")
        if meaning.unit or not partner or not self.has(partner, reading):
            return meaning.unit
        return reading.units.get(partner) or self._choose(partner, reading)[1].unit

    def _candidates(self, quantity: str) -> list[tuple[int, Meaning]]:
        found = [(index, meaning) for index, column in enumerate(self.columns) if (meaning := column.meaning(quantity))]
        # "T (degC)" is no time, and "Im (ohm)" no current.
        fitting = [(index, meaning) for index, meaning in found if not meaning.unit or is_unit(quantity, meaning.unit)]
        return sorted(fitting or found, key=lambda candidate: _rank(quantity, candidate[1]))

    def _choose(self, quantity: str, reading: Reading) -> tuple[int, Meaning]:
        if quantity in reading.columns:
            return self._named(quantity, str(reading.columns[quantity]).strip())
        (index, best), *others = self._candidates(quantity)
        rivals = [n for n, meaning in others if _rank(quantity, meaning) == _rank(quantity, best)]
        if rivals and not self._agree([index, *rivals], [best, *(meaning for _, meaning in others)], quantity):
            names, advice = [f"'{self.labels[n][:40]}'" for n in (index, rivals[0])], f"--columns {quantity}=NAME"
            if not self.columns[index].means or self.columns[rivals[0]].means:
                raise FileFormatError(f"The {quantity} may be {' or '.join(names)}: choose with {advice} or NUMBER.")
            warning = (
                f"The instrument's own column {names[0]} was read, and {names[1]} differs from it. {advice} chooses."
            )
            self.warnings += [warning] if warning not in self.warnings else []
        return index, best

    def _name_rivals(self, quantity: str, taken: list[int]) -> None:
        (_, best), *others = self._candidates(quantity)
        rivals = {n: one for n, one in others if n not in taken and _rank(quantity, one) != _rank(quantity, best)}
        if rivals:
            is_close = any(one.match == Match.BARE_LETTER for one in rivals.values())
            names = " or ".join(f"'{self.labels[index][:40]}'" for index in list(rivals)[:3])
            remarks = self.warnings if is_close else self.notes
            remarks.append(f"The {quantity} may also be {names}: --columns {quantity}=NAME chooses.")
        if best.match == Match.BARE_T:
            self.warnings.append("The column 'T' was taken as time. If it is a temperature, give --sample-rate.")

    def _agree(self, indices: list[int], meanings: list[Meaning], quantity: str) -> bool:
        """Whether columns say the same thing twice, as Im(Z) and -Im(Z) do."""
        loaded = self.load(indices)
        if any(values.dtype != float for values in loaded):
            return False
        first, *others = (
            (parse_unit(quantity, meaning.unit) or Unit(1.0)).to_si(values, meaning.sign)
            for values, meaning in zip(loaded, meanings)
        )
        return all(np.allclose(first, other, 1e-4, 0, equal_nan=True) for other in others)

    def _split_sign(self, name: str) -> tuple[str, str]:
        """The sign, if any, and the rest. A sign that is part of a column's own label, as in -Im(Z), is not one."""
        if name.startswith(("+", "-")) and name.lower() not in map(str.lower, self.labels):
            return name[0], name[1:]
        return "", name

    def _named(self, quantity: str, name: str) -> tuple[int, Meaning]:
        labels = [label.lower() for label in self.labels]
        sign, bare = self._split_sign(name)
        if bare.lower() in labels:
            index = labels.index(bare.lower())
        elif bare.isdecimal() and 1 <= int(bare) <= len(labels):
            index = int(bare) - 1
        else:
            raise FileFormatError(
                f"No column '{name[:40]}': give a number up to {len(labels)} or one of {self.describe_columns()}."
            )
        column = self.columns[index]
        meaning = column.meaning(quantity) or Meaning(Match.NAME, 0, 1, column.stated_unit(quantity))
        return index, replace(meaning, sign=-meaning.sign if sign == "-" else meaning.sign)


def table_of(name: str, columns: Iterable[tuple[str, np.ndarray]], notes: list[str]) -> Table:
    """From arrays of one length, by label. An array of objects holds texts."""
    labels, arrays = zip(*columns) if (columns := list(columns)) else ((), ())

    def numbers(array: np.ndarray) -> np.ndarray:
        return (
            np.full(array.size, np.nan)
            if array.dtype == object
            else array.astype("m8[ns]" if array.dtype.kind == "m" else float)
        )

    return Table(
        name,
        [Column(label) for label in labels],
        lambda indices: [numbers(arrays[n]) for n in indices],
        notes,
        text=lambda index: arrays[index],
    )


def _doubts_of(column: Column, quantity: str) -> list[str]:
    """About its unit."""
    doubts = [column.assumption] if quantity in IN_OHMS and not is_unit(quantity, column.unit) else []
    if _FACTOR.search(column.label[:200]):
        doubts.append(
            f"The factor in the heading '{column.label[:40]}' was not applied. Give the unit that the numbers are in "
            f"with --units {quantity}=UNIT."
        )
    return doubts


def _rank(quantity: str, meaning: Meaning) -> tuple[Match, bool, int]:
    """The lowest is read. A plain unit goes before one that needs an assumption, such as an area."""
    unit = parse_unit(quantity, meaning.unit)
    return meaning.match, bool(unit and unit.doubt), meaning.place


def _unstated_unit(quantity: str, values: np.ndarray, label: str) -> tuple[Unit, str]:
    """SI, unless the values speak against it."""
    if quantity == "phase":
        if not np.any(np.abs(values) > 2 * np.pi):
            raise FileFormatError("The phase may be in degrees or radians: give --units phase=deg or phase=rad.")
        return Unit(math.pi / 180), "in degrees, by its size"
    if quantity == "time" and (early := values[:100][np.isfinite(values[:100])]).size > 1:
        start, step = early[0], abs(early[-1] - early[0]) / (early.size - 1)
        for unit, low, high in _CALENDARS:
            if low < start < high and (unit != "d" or step < 1e-3 or "date" in label.lower()):
                raise FileFormatError(
                    f"The time{label} has no unit, and begins at {start:.7g} as a date counted in '{unit}' would: "
                    f"give --units time={unit}, or time=s if it is in seconds."
                )
    return Unit(1.0), "with no unit stated, so taken as SI"
