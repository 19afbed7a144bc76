"""From a record to an impedance: by a named method, or by the one that the record calls for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.audit.meters import meter_warnings
from estimators.audit.ranges import range_warnings
from estimators.diagnosis.verdict import Diagnosis, diagnose
from estimators.errors import EstimationError, NotPeriodicError
from estimators.excitation.gaps import cut, require_excitation
from estimators.excitation.rows import without_false_rows
from estimators.registry import BUILT_IN, Estimator, check_options, find_estimator, name_of
from estimators.result import Impedance
from estimators.staircase.advice import highest_rate
from estimators.staircase.correction import correct_timing, timing_warning
from estimators.stationary.sines import is_single_sine
from instruments.record import Record, Timing

_MOSTLY_NOISE = (
    "Most points are lost in noise, where the error bars do not hold. Raise the amplitude or narrow the response's "
    "range, which follows from a scenario's limits."
)


@dataclass(frozen=True)
class Analysis:
    """`reason` says why the method was picked. There is a `diagnosis` if the excitation is a periodic one."""

    impedance: Impedance
    diagnosis: Diagnosis | None
    reason: str


def estimate(record: Record, method: str | Estimator, **options: Any) -> Impedance:
    """Run an estimator, and correct its result for the instrument's timing if the record states that."""
    check_options(method, options)
    record, left_out = without_false_rows(record)
    result = find_estimator(method)(record if method in BUILT_IN else _lent(record), **options)
    if not isinstance(result, Impedance):
        raise EstimationError(f"The estimator {name_of(method)} must return an Impedance, not {type(result).__name__}.")
    if not np.isfinite(result.value).any():
        raise EstimationError(
            f"{name_of(method)} could resolve no point of this record. {' '.join(result.warnings)}".strip()
        )
    result = replace(result, method=name_of(method)).remarked(warnings=[*left_out, *range_warnings(record, result)])
    if np.mean(result.std > 0.25 * np.abs(result.value)) >= 0.5:
        if not record.program and not np.any(result.std < 0.05 * np.abs(result.value)):
            raise EstimationError(
                "No excitation was found that the voltage follows: the result would be mostly noise. "
                "Check the columns, the current's sign and the period."
            )
        result = result.remarked(warnings=[_MOSTLY_NOISE])
    if not record.program:
        result = _upright(result).remarked(warnings=meter_warnings(record))
    if record.timing and abs((rate := record.timing.sample_rate or record.sample_rate) / record.sample_rate - 1) > 0.01:
        result = result.remarked(warnings=[f"The calibration is for {rate:g} Hz, not this rate, and was not used."])
    elif record.timing:
        return correct_timing(result, record.timing, record.sample_rate, highest_rate(record))
    one_rate = record.program or not record.segments
    return result.remarked(warnings=timing_warning(result, record.sample_rate) if one_rate else [])


def analyze(
    record: Record, method: str | Estimator | None = None, *, period: float | None = None, **options: Any
) -> Analysis:
    """Find the excitation, diagnose the record, and estimate by the method that suits it, unless one is given."""
    require_excitation(record)
    record, left_out = without_false_rows(record)
    options = {"period": period, **options} if period is not None else options
    diagnosis = None
    if is_single_sine(record):
        choice, reason = "single-sine", "The excitation is one sine at a time."
    else:
        try:
            diagnosis = diagnose(record, period=period)
            choice, reason = _choose(diagnosis)
        except NotPeriodicError:
            if not method:
                _require_broadband(record, period)
            choice, reason = "local-polynomial", "The excitation does not repeat."
    result = estimate(record, method or choice, **options).remarked(warnings=left_out)
    if diagnosis:
        result = result.remarked(warnings=[*diagnosis.caveats, *mean_warning(result, diagnosis)])
    return Analysis(result, diagnosis, "The method was given." if method else reason)


def mean_warning(result: Impedance, diagnosis: Diagnosis | None) -> list[str]:
    """What a stationary result leaves out of its error bars, by the diagnosis."""
    if not diagnosis or result.time is not None:
        return []
    if not diagnosis.time_varying:
        ignored = diagnosis.nonlinear and result.distortion_std is None and not result.harmonics
        return ["The cell distorts, and these error bars hold noise alone. Those of bla hold both."] * bool(ignored)
    size = np.nanmedian(diagnosis.variation)
    return [
        f"The cell changes by about {size:.2%} rms. This result is a mean over time, and its error bars leave that out."
    ]


def _lent(record: Record) -> Record:
    """A copy that a user's estimator may change. If that calls `estimate`, the timing is still corrected only once."""
    channels: dict[str, Any] = {name: getattr(record, name).copy() for name in ("time", "current", "voltage")}
    return replace(record, **channels, timing=Timing(staircase=False))


def _choose(diagnosis: Diagnosis) -> tuple[str, str]:
    stationary = "bla" if diagnosis.nonlinear else "fft"
    if diagnosis.time_varying:
        if diagnosis.periods < (3 if np.nanmedian(diagnosis.variation) > 0.02 else 8):
            return (stationary, f"The cell changes, but too little to be followed over {diagnosis.periods} periods.")
        return (
            "operando" if diagnosis.frequency.size <= 500 else "stft",
            "Skirts around the tones show that the cell changes.",
        )
    if diagnosis.periods == 1 and diagnosis.frequency.size > 200:
        return "local-polynomial", "The excitation is broadband and does not repeat."
    if diagnosis.nonlinear:
        return stationary, "The cell does not change, but the idle lines show distortion."
    return stationary, "The excitation is periodic, and neither distortion nor time variation was found."


def _require_broadband(record: Record, period: float | None) -> None:
    """Noise on a constant current is broadband too, but the voltage does not follow it."""
    if period is not None:
        raise NotPeriodicError(f"The record does not repeat every {period:g} s: correct --period, or leave it out.")
    if record.program:
        raise NotPeriodicError("The record holds no whole period of its excitation: measure longer.")
    complaint = (
        "No excitation was found: the current is constant, a few steps, or noise that the voltage does not follow."
    )
    if (count := len(cut(record)[0])) > 1:
        complaint += f" Or its period is too long for the {count} stretches that gaps in time leave: give --period."
    changes = np.abs(np.diff(record.current))
    if record.time.size < 256 or np.sort(changes)[-20:] @ np.sort(changes)[-20:] > 0.9 * changes @ changes:
        raise EstimationError(complaint)
    try:
        coherence = find_estimator("cross-spectrum")(record).levels["coherence"]
    except EstimationError:
        raise EstimationError(complaint) from None
    if np.median(coherence) < 0.5:
        raise EstimationError(complaint)


def _upright(result: Impedance) -> Impedance:
    """A real part that is negative throughout means that the file counts discharge as positive."""
    known = result.value[np.isfinite(result.value)]
    if np.mean(known.real < 0) < 0.9:
        return result
    harmonics = {h: replace(part, value=part.value * (-1) ** h) for h, part in result.harmonics.items()}
    warning = "The resistance came out negative throughout, so the current's sign was taken as reversed, and turned."
    return replace(result, value=-result.value, harmonics=harmonics).remarked(warnings=[warning])
