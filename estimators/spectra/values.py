"""The complex impedance of a table's rows, checked against whatever else the table says of it."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from estimators.spectra.partners import CARTESIAN, POLAR, go_together
from instruments.errors import FileFormatError
from instruments.formats.reading import Reading
from instruments.formats.shape import CLEAR_AGREEMENT, agreement
from instruments.formats.table import Table

_SAME_MODULUS = 0.02  # the median difference of two columns; far more than rounding to three digits leaves
_SAME_PHASE = np.radians(2)  # the same for the phase
_NO_PHASE = 1e-3  # radians, below which the sign does not matter


def form_of(table: Table, reading: Reading) -> tuple[str, str]:
    """The pair of quantities that is read: the one that the user names, and else the real and imaginary part."""
    named = [form for form in (CARTESIAN, POLAR) if set(form) & set(reading.columns)]
    for form in named or (CARTESIAN, POLAR):
        if all(table.has(quantity, reading) for quantity in form):
            return form
    if table.has("real", reading) and table.has("imag", reading) and "modulus" not in reading.columns:
        return CARTESIAN
    given = next(quantity for quantity in named[0] if quantity in reading.columns)
    other = POLAR if named[0] == CARTESIAN else CARTESIAN
    raise FileFormatError(
        f"--columns names the {given} column, but this file gives {' and '.join(other)}: name one of those."
    )


def checked(table: Table, reading: Reading, frequency: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, bool]:
    """With its sign turned if the file shows that it must be, and whether that settles the sign."""
    form, is_settled = form_of(table, reading), table.sign_stated
    if form == CARTESIAN:
        others = _polar_columns(table, reading, value)
        if "modulus" in others:
            _check_modulus(table, reading, np.abs(value), others["modulus"])
        if "phase" in others and np.nanmedian(np.abs(others["phase"])) > _NO_PHASE:
            value, is_settled = _by_the_phase(table, reading, frequency, value, others["phase"])
    return value, is_settled or table.is_signed_by_user(form[1], reading)


def _polar_columns(table: Table, reading: Reading, value: np.ndarray) -> Mapping[str, np.ndarray]:
    """Those of the same electrode, on the same rows. A phase without a unit is in the one that fits."""
    found = {}
    for quantity in (one for one in POLAR if table.has(one, reading)):
        with suppress(FileFormatError):
            if go_together(table, reading, "real", quantity):
                found[quantity] = table.peek_in_si(quantity, reading)
    found = {name: (values, stated) for name, (values, stated) in found.items() if values.shape == value.shape}
    columns = {name: np.where(np.isfinite(value), values, np.nan) for name, (values, _) in found.items()}
    columns = {name: values for name, values in columns.items() if np.nanmax(np.abs(values), initial=0) > 0}
    if "phase" in columns and not found["phase"][1]:
        size = np.abs(np.angle(value))
        readings = (columns["phase"], np.radians(columns["phase"]))
        columns["phase"] = min(readings, key=lambda phase: np.nanmedian(np.abs(np.abs(phase) - size)))
    if "modulus" in columns and not found["modulus"][1]:
        columns["modulus"] = columns["modulus"] * table.factor_of("real", reading)
    return columns


def _check_modulus(table: Table, reading: Reading, modulus: np.ndarray, stated: np.ndarray) -> None:
    with np.errstate(all="ignore"):
        ratio = modulus / stated
    if (ratio := ratio[np.isfinite(ratio)]).size and np.median(np.abs(ratio - 1)) > _SAME_MODULUS:
        table.warnings.append(
            f"The real and imaginary part give {np.median(ratio):.3g} times the file's own modulus. Check their units"
            f"{_or_polar(table, reading)}."
        )


def _by_the_phase(
    table: Table, reading: Reading, frequency: np.ndarray, value: np.ndarray, phase: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Also whether the sign is settled. Two columns that agree may both be turned, unless a name says otherwise."""
    same, turned = (np.nanmedian(np.abs(np.angle(one * np.exp(-1j * phase)))) for one in (value, value.conj()))
    says_minus = {quantity: table.sign_of(quantity, reading) < 0 for quantity in ("imag", "phase")}
    if min(same, turned) > _SAME_PHASE:
        table.warnings.append(
            f"The real and imaginary part differ from the file's own phase by {np.degrees(min(same, turned)):.0f} "
            f"degrees. Check the columns{_or_polar(table, reading)}."
        )
        return value, table.sign_stated
    if same <= turned:
        return value, table.sign_stated or any(says_minus.values())
    if "imag" in reading.columns and table.is_signed_by_user("imag", reading):
        return value, True
    # One of the two is turned without saying so. A name with a minus is meant; otherwise the shape may object.
    trusts_phase = says_minus["phase"] or (not says_minus["imag"] and agreement(frequency, value) < CLEAR_AGREEMENT)
    number = table.index_of("imag", reading) + 1
    if trusts_phase:
        table.warnings.append(
            "By the file's own phase, its imaginary column holds -Im Z, so the sign was turned. "
            f"--columns imag=+{number} keeps it."
        )
        return value.conj(), True
    table.notes.append(f"The phase has the other sign than Im Z, which was trusted. --columns imag=-{number} turns it.")
    return value, table.sign_stated


def _or_polar(table: Table, reading: Reading) -> str:
    if not all(table.has(quantity, reading) for quantity in POLAR):
        return ""
    with suppress(FileFormatError):
        named = ",".join(f"{quantity}={table.index_of(quantity, reading) + 1}" for quantity in POLAR)
        return f", or read modulus and phase with --columns {named}"
    return ""
