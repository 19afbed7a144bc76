"""The options that say how a file is to be read."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from instruments.errors import FileFormatError
from instruments.formats.columns import NAMES

IN_OHMS = ("real", "imag", "modulus", "std")
_ALL_OHMS = "impedance"  # stands for those in --units


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What the user says about a file, where the file does not.

    `columns` maps a quantity to a column's name or number (from 1). A leading minus reverses its sign, and a leading
    plus states that the sign is right as it stands. For Im Z or the phase, a sign alone holds for all the spectra.
    `split` says how rows are parted into sweeps.
    """

    columns: Mapping[str, str | int] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    sample_rate: float | None = None
    table: str | None = None
    split: str | int | None = None

    def __post_init__(self) -> None:
        for quantity in (*self.columns, *(name for name in self.units if name != _ALL_OHMS)):
            if quantity not in NAMES:
                raise FileFormatError(f"Unknown quantity '{quantity}': choose from {', '.join(NAMES)}.")
        if self.sample_rate is not None and not 0 < self.sample_rate < math.inf:
            raise FileFormatError("The sample rate must be a positive number of hertz.")

    def unit_of(self, quantity: str) -> str:
        return self.units.get(quantity, self.units.get(_ALL_OHMS, "") if quantity in IN_OHMS else "")

    def require_use(self, quantities: Collection[str], what: str, *, of_the_file: bool = False) -> None:
        """An option must take effect. `what` names the content, of which only these quantities are read."""
        used = {*quantities, *([_ALL_OHMS] if set(IN_OHMS) & set(quantities) else [])}
        idle = [f"--columns {name}" for name in self.columns if name not in used]
        idle += [f"--units {name}" for name in self.units if name not in used]
        idle += ["--sample-rate"] if self.sample_rate and "voltage" not in used else []
        idle += ["--split"] if self.split is not None and "frequency" not in used else []
        idle += ["--table"] if self.table is not None and of_the_file else []
        if idle:
            read = f" Its quantities are {', '.join(quantities)}." if quantities else ""
            raise FileFormatError(f"{idle[0]} has no effect on {what}: leave it out.{read}")
