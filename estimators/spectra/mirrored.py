"""Warns of spectra whose shape says that Im Z has the wrong sign, and gives the options that turn just those."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.result import Impedance
from estimators.spectra.points import list_numbers
from estimators.spectra.values import form_of
from instruments.formats.reading import Reading
from instruments.formats.shape import CLEAR_AGREEMENT, agreement, has_a_shape
from instruments.formats.table import Table

_MOSTLY_INDUCTIVE = 0.75  # of the points


@dataclass(frozen=True)
class Sweeps:
    """The spectra in one pair of a table's columns, and whether the file or the user has settled their sign."""

    table: Table
    reading: Reading
    spectra: Sequence[Impedance]
    is_settled: bool


def sign_warnings(parts: Sequence[Sweeps]) -> list[str]:
    """Of all the parts of one file."""
    mirrored, sound = ([_places(part, sign) for part in parts] for sign in (-1, 1))
    if not any(mirrored):
        return []
    signed = form_of(parts[0].table, parts[0].reading)[1]
    if len(parts) > 1 and all(mirrored) and not any(sound):
        return [_warning("The spectra look", signed, f"--columns {signed}=-")]
    warnings = []
    for part, own, others in zip(parts, mirrored, sound):
        if own and others:
            numbers = list_numbers(np.arange(len(part.spectra)) + 1, own)
            warnings.append(
                f"Unlike the other sweeps{_where(part, parts)}, these look mirrored: {numbers}. If they hold -Im Z, "
                "turn its sign in the file."
            )
        elif own:
            signed = form_of(part.table, part.reading)[1]
            table = f"--table '{part.table.name}' " if any(one.table is not part.table for one in parts) else ""
            options = f"{table}--columns {signed}=-{part.table.index_of(signed, part.reading) + 1}"
            alone = ", which reads it alone" if len(parts) > 1 else ""
            warnings.append(_warning(f"The spectrum{_where(part, parts)} looks", signed, options + alone))
    return warnings


def _places(part: Sweeps, sign: int) -> list[int]:
    """Of the sweeps that look mirrored, for -1, or that look right, for 1."""
    if part.is_settled:
        return []
    return [place for place, spectrum in enumerate(part.spectra) if sign_by_shape(spectrum) == sign]


def sign_by_shape(spectrum: Impedance) -> int:
    """1 if it looks right, -1 if mirrored, or else 0. Few cells are inductive throughout, so there less will do."""
    if not has_a_shape(spectrum.frequency, spectrum.value):
        return 0
    score = agreement(spectrum.frequency, spectrum.value)
    is_inductive = np.mean(spectrum.value.imag > 0) > _MOSTLY_INDUCTIVE
    if score < (0 if is_inductive else -CLEAR_AGREEMENT):
        return -1
    return 1 if score > CLEAR_AGREEMENT else 0


def _where(part: Sweeps, parts: Sequence[Sweeps]) -> str:
    names = [str(part.spectra[0].labels[key])[:40] for key in ("table", "column") if key in part.spectra[0].labels]
    return f" of '{', '.join(names)}'" if len(parts) > 1 else ""


def _warning(subject: str, signed: str, options: str) -> str:
    holds = "-Im Z" if signed == "imag" else "the phase with its sign turned"
    return f"{subject} mirrored: the modulus does not bear out the phase. If the file holds {holds}, give {options}."
