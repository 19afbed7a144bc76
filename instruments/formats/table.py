"""A table as a file holds it, and how its columns become quantities in SI units."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.columns import NAMES, Column, Meaning, is_unit, unit_factor


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What the user says about a file, where the file does not.

    `columns` maps a quantity to a column's name or number (from 1); a leading minus reverses its sign.
    """

    columns: Mapping[str, str | int] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    sample_rate: float | None = None
    table: str | None = None

    def __post_init__(self) -> None:
        for quantity in (*self.columns, *self.units):
            if quantity not in NAMES:
                raise FileFormatError(f"Unknown quantity '{quantity}': choose from {', '.join(NAMES)}.")
        if self.sample_rate is not None and not 0 < self.sample_rate < math.inf:
            raise FileFormatError("The sample rate must be a positive number of hertz.")


@dataclass
class Table:
    """`load` reads the columns at some indices, with NaN where there is no number. It may add to the notes."""

    name: str
    columns: Sequence[Column]
    load: Callable[[Sequence[int]], list[np.ndarray]]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sample_rate: float | None = None
    current_sign: int = 1
    extras: dict[str, Any] = field(default_factory=dict)

    @property
    def labels(self) -> list[str]:
        return [column.label for column in self.columns]

    def has(self, quantity: str, reading: Reading) -> bool:
        return quantity in reading.columns or bool(self._candidates(quantity))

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
            unit = reading.units.get(quantity, meaning.unit)
            if values[quantity].dtype.kind == "m":
                values[quantity], factor, how = (values[quantity] / np.timedelta64(1, "s"), 1.0, "as date stamps")
            elif unit:
                factor, how = unit_factor(quantity, unit), f"in '{unit}'"
            elif quantity != "phase":
                factor, how = 1.0, "with no unit stated, so taken as SI"
            elif np.any(np.abs(values[quantity]) > 2 * np.pi):
                factor, how = math.pi / 180, "in degrees, by its size"
            else:
                raise FileFormatError("The phase may be in degrees or radians: give --units phase=deg or phase=rad.")
            sign = meaning.sign * (self.current_sign if quantity == "current" else 1)
            if sign * factor != 1:
                with np.errstate(over="ignore"):
                    values[quantity] = values[quantity] * (sign * factor)
            label = self.labels[index] and f" '{self.labels[index][:60]}'"
            self.notes.append(f"{quantity}: column {index + 1}{label}, {how}{', sign reversed' * (sign < 0)}.")
        return values

    def describe_columns(self) -> str:
        return ", ".join(f"'{label[:30]}'" for label in self.labels[:12]) + ", ..." * (len(self.columns) > 12)

    def _candidates(self, quantity: str) -> list[tuple[int, Meaning]]:
        found = [(index, meaning) for index, column in enumerate(self.columns) if (meaning := column.meaning(quantity))]
        # "T (degC)" is no time, and "Im (ohm)" no current.
        fitting = [(index, meaning) for index, meaning in found if not meaning.unit or is_unit(quantity, meaning.unit)]
        return sorted(fitting or found, key=lambda candidate: candidate[1].rank)

    def _choose(self, quantity: str, reading: Reading) -> tuple[int, Meaning]:
        if quantity in reading.columns:
            return self._named(quantity, str(reading.columns[quantity]).strip())
        (index, best), *others = self._candidates(quantity)
        rivals = [n for n, meaning in others if meaning.rank == best.rank]
        if rivals and not self._agree([index, *rivals], [best, *(meaning for _, meaning in others)], quantity):
            raise FileFormatError(
                f"The {quantity} may be '{self.labels[index][:40]}' or '{self.labels[rivals[0]][:40]}': "
                f"choose with --columns {quantity}=NAME or NUMBER."
            )
        return index, best

    def _agree(self, indices: list[int], meanings: list[Meaning], quantity: str) -> bool:
        """Whether columns say the same thing twice, as Im(Z) and -Im(Z) do."""
        first, *others = (
            values * meaning.sign * (unit_factor(quantity, meaning.unit) if meaning.unit else 1)
            for values, meaning in zip(self.load(indices), meanings)
        )
        return first.dtype == float and all(np.allclose(first, other, 1e-4, 0, equal_nan=True) for other in others)

    def _named(self, quantity: str, name: str) -> tuple[int, Meaning]:
        labels = [label.lower() for label in self.labels]
        sign, bare = (-1, name[1:]) if name.startswith("-") and name.lower() not in labels else (1, name)
        if bare.lower() in labels:
            index = labels.index(bare.lower())
        elif bare.isdecimal() and 1 <= int(bare) <= len(labels):
            index = int(bare) - 1
        else:
            raise FileFormatError(
                f"No column '{name[:40]}': give a number up to {len(labels)} or one of {self.describe_columns()}."
            )
        column = self.columns[index]
        meaning = column.meaning(quantity) or Meaning(0, 1, column.stated_unit(quantity))
        return index, Meaning(0, sign * meaning.sign, meaning.unit)
