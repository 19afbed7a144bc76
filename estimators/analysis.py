"""From a record to an impedance: by a named method, or by the one that the record calls for."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from estimators.audit.auditing import Audit, audit
from estimators.audit.meters import meter_warnings
from estimators.audit.response import mostly_noise_warning, require_response
from estimators.choice import best_result
from estimators.diagnosis.diagnosing import diagnosis_of
from estimators.diagnosis.verdict import Diagnosis
from estimators.errors import EstimationError
from estimators.excitation.description import Excitation
from estimators.excitation.finding import find_excitation
from estimators.excitation.rows import without_false_rows
from estimators.registry import BUILT_IN, Estimator, check_options, find_estimator, name_of
from estimators.result import Impedance
from estimators.staircase.correction import correct_timing
from instruments.record import Record, Timing

_SAME_RATE = 0.01  # within which a calibration holds


@dataclass(frozen=True)
class Analysis:
    """`reason` says why the method was picked, and `excitation` what was found to drive the cell.

    Only with a method that was given may there be no `diagnosis` or `excitation`.
    """

    impedance: Impedance
    diagnosis: Diagnosis | None
    reason: str
    excitation: Excitation | None = None


def estimate(
    record: Record,
    method: str | Estimator,
    *,
    period: float | None = None,
    tones: Sequence[float] | None = None,
    start: float | None = None,
    stop: float | None = None,
    **options: Any,
) -> Impedance:
    """Run an estimator, audit a built-in one's result, and correct it for the instrument's timing if that is stated.

    `period`, `tones`, `start` and `stop` are those of `find_excitation`. The other options are the method's own.
    """
    given = _stated(period=period, tones=tones, start=start, stop=stop)
    if method not in BUILT_IN:
        return _finished(_own_result(record, method, given | options), record)
    check_options(method, options)
    return _finished(_attempt(find_excitation(record, **given), name_of(method), options).result, record)


def analyze(
    record: Record,
    method: str | Estimator | None = None,
    *,
    period: float | None = None,
    tones: Sequence[float] | None = None,
    start: float | None = None,
    stop: float | None = None,
    **options: Any,
) -> Analysis:
    """Find the excitation, diagnose the record, and estimate by the method that suits it, unless one is given.

    `period` in seconds and `tones` in hertz override what would be found. `start` and `stop` choose a part of the
    record, in seconds from its first sample. The other options are the method's own.
    """
    given = _stated(period=period, tones=tones, start=start, stop=stop)
    excitation = diagnosis = None
    try:
        excitation = find_excitation(record, **given)
        if not method and excitation.kind == "broadband":
            require_response(excitation)
        diagnosis = diagnosis_of(excitation)
    except EstimationError:
        if not method:
            raise
    if method:
        result, reason = None, "The method was given."
    else:
        assert excitation and diagnosis
        result, reason = best_result(excitation, diagnosis, partial(_attempt, excitation))
    if result is None or options:
        method = method or result.method  # type: ignore[union-attr]
        result = estimate(record, method, **given, **(_tracking(method, excitation, diagnosis) | options))
    else:
        result = _finished(result, record)
    return Analysis(with_diagnosis(result, diagnosis), diagnosis, reason, excitation)


def with_diagnosis(result: Impedance, diagnosis: Diagnosis | None) -> Impedance:
    """With what the diagnosis adds to a result. A caveat is a warning only if something speaks for it."""
    if not diagnosis:
        return result
    warnings = []
    if diagnosis.nonlinear and diagnosis.periods > 1 and diagnosis.frequency.size > 1 and result.method == "fft":
        warnings.append("The cell distorts, and these error bars hold noise alone. Those of --method bla hold both.")
    cannot_tell = diagnosis.time_varying is None and diagnosis.nonlinear is None and not result.warnings
    return result.remarked(*((), [*diagnosis.caveats, *warnings]) if cannot_tell else (diagnosis.caveats, warnings))


def unaudited(record: Record, method: str, options: dict[str, Any]) -> Impedance:
    """A built-in method's values, for those who compare them with a truth and need no error bars."""
    return _finished(_run(find_excitation(record), method, options), record)


def _stated(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _tracking(method: str | Estimator, excitation: Excitation | None, diagnosis: Diagnosis | None) -> dict[str, Any]:
    return {}


def _run(excitation: Excitation, method: str, options: dict[str, Any]) -> Impedance:
    result = _checked(BUILT_IN[method](excitation, **options), method)
    notes, warnings = (*excitation.notes, *result.notes), (*excitation.warnings, *result.warnings)
    return replace(result, notes=(), warnings=()).remarked(notes, warnings)


def _attempt(excitation: Excitation, method: str, options: dict[str, Any]) -> Audit:
    return audit(_run(excitation, method, options), excitation)


def _own_result(record: Record, method: str | Estimator, options: dict[str, Any]) -> Impedance:
    """A user's estimator gets a copy, which it may change. If it calls `estimate`, the timing is still corrected once."""
    estimator, (record, left_out) = find_estimator(method), without_false_rows(record)
    parameters = inspect.signature(estimator).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    start, stop = (None if takes_any or name in parameters else options.pop(name, None) for name in ("start", "stop"))
    check_options(method, options)
    elapsed = np.maximum.accumulate(record.time - record.time[0])
    first, last = np.searchsorted(elapsed, [start or 0, np.inf if stop is None else stop])
    part = record if start is None and stop is None else record.part(first, last)
    channels: dict[str, Any] = {name: getattr(part, name).copy() for name in ("time", "current", "voltage")}
    result = _checked(estimator(replace(part, **channels, timing=Timing(staircase=False)), **options), method)
    if result.time is not None and first:
        result = replace(result, time=result.time + elapsed[first])
    return result.remarked(warnings=left_out)


def _checked(result: object, method: str | Estimator) -> Impedance:
    name = name_of(method)
    if not isinstance(result, Impedance):
        raise EstimationError(f"The estimator {name} must return an Impedance, not {type(result).__name__}.")
    if not np.isfinite(result.value).any():
        raise EstimationError(f"{name} could resolve no point of this record. {' '.join(result.warnings)}".strip())
    return replace(result, method=name)


def _finished(result: Impedance, record: Record) -> Impedance:
    """With what the instrument and the wiring did to it undone, or named."""
    result = result.remarked(warnings=mostly_noise_warning(result, record))
    if not record.program:
        result = _upright(result).remarked(warnings=meter_warnings(without_false_rows(record)[0]))
    if record.timing and abs((rate := record.timing.sample_rate or record.sample_rate) / record.sample_rate - 1) > 0.01:
        result = result.remarked(warnings=[f"The calibration is for {rate:g} Hz, not this rate, and was not used."])
    elif record.timing:
        return correct_timing(result, record.timing, record.sample_rate)
    return result


def _upright(result: Impedance) -> Impedance:
    return result
