"""Tells a reversed lead from a true negative resistance.

Many cyclers count discharge as positive, and leads get swapped. Either turns the whole of Z, so a capacitive cell
comes out with Im Z > 0. A passivating metal has Re Z < 0 too, but its double layer keeps Im Z < 0, and its real part
rises towards the electrolyte's resistance as the frequency does. So the imaginary part decides first. Where it is
negative, the cell may also be an inductive one with a reversed lead, and the shape of the spectrum decides.
"""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from estimators.audit.networks import (
    LEAST_FREQUENCIES,
    Spectrum,
    any_passive,
    arcs,
    loops,
    time_constants,
    with_inductance,
)
from estimators.result import Impedance
from instruments.record import Record

_CLEAR = 3.0  # error bars by which a part must differ from zero: 4.2 of its own deviations, once in 45,000 by chance
_ROUNDING = 1e-6  # relative; the least error of a record without noise
_NEARLY_ALL = 0.9  # of the points; hum or a resonance may spoil the others
_LOW_SHARE = 0.25  # of the frequencies: those at which a lag or a resonance has not yet turned the phase
_SERIES_SHARE = 0.5  # the most of a negative resistance that the electrolyte's is taken to cancel

_KEEP = "--columns current=+NAME (in Python, sign_stated=True on the Record)"
_REVERSE = "--columns current=-NAME (in Python, negate the current)"


class _Finding(Enum):
    UPRIGHT = auto()
    NEGATIVE_RESISTANCE = auto()
    REVERSED = auto()
    REVERSED_RESISTOR = auto()
    UNDECIDED = auto()


_NEGATIVE_NOTE = "The resistance is negative, with the phase and the shape that a true negative resistance has."
_WARNINGS = {
    _Finding.REVERSED: (
        "The spectrum is that of a passive cell with the current's sign reversed, so the sign was turned. "
        f"If it was right as it stood, give {_KEEP}."
    ),
    _Finding.REVERSED_RESISTOR: (
        "The resistance came out negative, without the capacitance that a true negative resistance shows, so the "
        "current's sign was taken as reversed, and turned. The record cannot prove that: if the sign was right as "
        f"it stood, give {_KEEP}."
    ),
    _Finding.UNDECIDED: (
        "The resistance is negative, and the record cannot tell whether that is true or the current's sign is "
        f"reversed. The sign was left. To reverse it give {_REVERSE}, and to confirm it {_KEEP}."
    ),
}


def upright(result: Impedance, record: Record) -> Impedance:
    """The result with its sign turned if a lead was reversed, and a remark on any negative resistance.

    A sign that the user, the file's format or our own driver states is left alone.
    """
    if record.sign_stated or record.program:
        return result
    finding = _judge(result)
    if finding is _Finding.UPRIGHT:
        return result
    if finding is _Finding.NEGATIVE_RESISTANCE:
        return result.remarked(notes=[_NEGATIVE_NOTE])
    if finding is not _Finding.UNDECIDED:
        result = _turned(result)
    return result.remarked(warnings=[_WARNINGS[finding]])


def _judge(result: Impedance) -> _Finding:
    spectrum = Spectrum.of(result)
    if not spectrum.frequency.size:
        return _Finding.UPRIGHT
    if not _is_negative_throughout(result):
        if _is_reversed_capacitor(spectrum):
            return _Finding.REVERSED
        return _Finding.UNDECIDED if _starts_reversed(spectrum) else _Finding.UPRIGHT
    # Any trace of a capacitance speaks against turning, even one that an instrument's phase error might explain.
    capacitive = np.sum(spectrum.value.imag < -_CLEAR * Spectrum.of(result, _ROUNDING).std)
    inductive = np.sum(spectrum.value.imag > _CLEAR * spectrum.std)
    is_outlier = capacitive == 1 and inductive >= LEAST_FREQUENCIES  # as hum on one tone makes
    if not capacitive or is_outlier:
        return _Finding.REVERSED if inductive else _Finding.REVERSED_RESISTOR
    return _judge_by_shape(spectrum) if spectrum.has_shape else _Finding.UNDECIDED


def _is_negative_throughout(result: Impedance) -> bool:
    """Among the points whose real part stands clear of its error bar, which that of a coating seldom does."""
    clear = np.abs(result.value.real) > _CLEAR * np.nan_to_num(result.std)
    return bool(clear.any() and np.mean(result.value.real[clear] < 0) >= _NEARLY_ALL)


def _is_reversed_capacitor(spectrum: Spectrum) -> bool:
    """A capacitor has no real part to tell by. Reversed, it has a coil's Im Z > 0, but that falls with frequency."""
    margin = _CLEAR * spectrum.std
    could_be = (spectrum.value.imag > margin) & (spectrum.value.real < margin)
    if not spectrum.has_shape or np.mean(could_be) < _NEARLY_ALL:
        return False
    passive = any_passive(spectrum.omega)
    turned = spectrum.times(-1).fit(passive)
    return turned.is_fair and turned.beats(spectrum.fit(passive))


def _starts_reversed(spectrum: Spectrum) -> bool:
    """Whether Re Z < 0 at the lowest frequencies, and Im Z leaves zero upwards, as behind a reversed lead."""
    value, margin = spectrum.value, _CLEAR * spectrum.std
    low = slice(int(np.ceil(_LOW_SHARE * value.size)))
    clear_parts = value.imag[np.abs(value.imag) > margin]
    return bool(np.all(value.real[low] < -margin[low]) and clear_parts.size and clear_parts[0] > 0)


def _judge_by_shape(spectrum: Spectrum) -> _Finding:
    """Between a negative resistance beside a capacitance, and a reversed cell that is inductive somewhere."""
    omega, turned = spectrum.omega, spectrum.times(-1)
    s, tau = 1j * omega, time_constants(omega)
    negative_arcs = -1 / (1 - np.outer(s, np.append(0, tau)))  # -R alone, and beside C with tau = RC
    as_negative = spectrum.fit(np.hstack([arcs(s, tau), negative_arcs]))
    as_passive = turned.fit(any_passive(omega))
    as_coil = turned.fit(with_inductance(omega, np.ones(s.size)))
    as_lossy_coil = turned.fit(with_inductance(omega, np.column_stack([np.ones(s.size), loops(s, tau)])))
    if as_passive.is_fair and as_passive.beats(as_negative):
        return _Finding.REVERSED
    if as_negative.is_fair and as_negative.beats(as_lossy_coil):
        return _Finding.NEGATIVE_RESISTANCE
    # A coil's real part does not shrink with frequency. That of a negative arc does, by the square of its phase,
    # unless a series resistance cancels nearly all of it.
    as_bare_negative = spectrum.fit(np.hstack([negative_arcs, negative_arcs + _SERIES_SHARE]))
    if as_coil.is_close and as_coil.matches(as_negative) and as_coil.beats(as_bare_negative):
        return _Finding.REVERSED
    return _Finding.UNDECIDED


def _turned(result: Impedance) -> Impedance:
    """As if the current had the other sign, which turns Z_hh = V_h / I^h for odd h."""
    harmonics = {
        order: replace(part, value=part.value * (-1 if part.potentiostatic else (-1) ** order))
        for order, part in result.harmonics.items()
    }
    raw = _turned(result.raw) if result.raw else None
    return replace(result, value=-result.value, harmonics=harmonics, raw=raw)
