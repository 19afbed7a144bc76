"""What the user is told about the correction, with advice that the instrument at hand can follow."""

import math

import numpy as np

from estimators.result import Impedance, list_frequencies
from instruments.record import Record, Timing

_UNSURE = 0.01  # a correction whose relative standard deviation passes this gets a warning
_SURE = 0.005  # the advised band keeps below this, with room to spare, since a lower band shows less of the cell
_BAD_MISFIT = 9.0  # per point: the residuals are three times their error bars
_TIME_CONSTANTS = 4.0  # after so many, 2 % of a relaxation is left, which seldom stands out from the noise
_WORTHWHILE = 1.5  # a sample rate that can rise by less than this factor is as good as the highest
_SAFE_FOR_IMPEDANCE = 1e-3  # of the sample rate; below it, half a step turns the phase by about 0.3 % at most
_SAFE_FOR_HARMONICS = 1e-2  # the same for 3 %, since harmonics are seldom known better
_MS_PER_S = 1e3


def highest_rate(record: Record) -> float | None:
    """The highest sample rate at which the record's instrument could play its excitation, if the record says."""
    profile = record.settings.get("profile")
    if not isinstance(profile, dict) or "max_sample_rate" not in profile:
        return None
    rate = float(profile["max_sample_rate"] or math.inf)
    if record.program and (points := profile.get("max_array_points")):
        for step in record.program.steps:
            if step.slope:  # a ramp cannot loop, so all of it must fit in the array
                rate = min(rate, points / step.duration)
            elif step.waveform:
                rate = min(rate, points / step.waveform.period)
    return rate


def remedy(rate: float, highest: float | None, potentiostatic: bool, sure_up_to: float | None = None) -> str:
    """What to do about a staircase that hides too much. The result is good up to the frequency `sure_up_to`."""
    if sure_up_to is not None:
        other = f"end the band at {sure_up_to:.3g} Hz"
    elif potentiostatic:  # a capacitance that is missed is missing at every frequency, so a lower band is no help
        other = "use current control"
    else:
        other = "end the band lower"
    if highest is None:
        return f"Raise the sample rate if the instrument allows, or {other}."
    if highest < _WORTHWHILE * rate:
        return f"The instrument cannot play this excitation much faster, so {other}."
    limit = f", which can go up to {math.floor(highest):,} Hz" if math.isfinite(highest) else ""
    return f"Raise the sample rate{limit}, or {other}."


def uncorrected_warnings(result: Impedance, rate: float) -> list[str]:
    """For a result with too few frequencies to fit a model to."""
    if not result.potentiostatic and result.frequency.max() <= _SAFE_FOR_IMPEDANCE * rate:
        return []
    return [
        "With fewer than five frequencies, the staircase error cannot be corrected. It grows with frequency. "
        "Measure five or more."
    ]


def correction_note(timing: Timing, rate: float) -> str:
    return (
        f"Corrected for a staircase read at {timing.read_fraction:.3g} of each step; the raw values are kept. An "
        f"inductance, or a lone relaxation faster than about {_unseen(timing, rate)}, would be missing from the "
        "result and its error bars."
    )


def correction_warnings(
    result: Impedance, doubt: np.ndarray, misfit: float, timing: Timing, rate: float, highest: float | None
) -> list[str]:
    """`doubt` is the largest relative standard deviation of the correction at each frequency."""
    warnings = []
    if misfit > _BAD_MISFIT:
        warnings.append("The cell does not fit the staircase correction's model; trust the low tones only.")
    if result.harmonics and result.frequency.max() > _SAFE_FOR_HARMONICS * rate:
        warnings.append("The higher harmonics are not corrected for the staircase.")
    if (unsure := result.frequency[doubt > _UNSURE]).size:
        sure = result.frequency[result.frequency < result.frequency[doubt > _SURE].min()]
        warnings.append(
            f"The staircase correction is uncertain by over {100 * _UNSURE:g} % at {list_frequencies(unsure)}, since "
            "the record cannot tell what the cell does within a step. "
            + remedy(rate, highest, result.potentiostatic, sure.max() if sure.size else None)
        )
    if result.potentiostatic:
        warnings.append(
            f"Under voltage control, a capacitance that charges within {_unseen(timing, rate)} of each step draws no "
            "current at the reading, and would be missing at every frequency. The cell may have one. "
            + remedy(rate, highest, potentiostatic=True)
        )
    return warnings


def _unseen(timing: Timing, rate: float) -> str:
    """The time constant below which a relaxation is over before the reading."""
    return f"{_MS_PER_S * timing.read_fraction / rate / _TIME_CONSTANTS:.2g} ms"
