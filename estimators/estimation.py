"""From a record to an impedance by a named method: run it, audit it, and undo what the instrument did."""

import inspect
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.audit.auditing import Audit, audit
from estimators.audit.lag import without_lag
from estimators.audit.meters import meter_warnings
from estimators.audit.ranges import range_warnings
from estimators.audit.response import mostly_noise_warning
from estimators.audit.sign import upright
from estimators.audit.timing import with_timing_remarks
from estimators.errors import EstimationError, WrongResultError
from estimators.excitation.description import Excitation
from estimators.excitation.finding import find_excitation
from estimators.excitation.holds import on_the_records_clock
from estimators.excitation.rows import without_false_rows
from estimators.inputs import RecordLike, also_as_arrays, as_record
from estimators.protocol import kinds_of_step, with_other_steps
from estimators.registry import BUILT_IN, Estimator, check_options, find_estimator, follows_time, name_of
from estimators.result import Impedance
from estimators.slow_state import with_slow_state
from estimators.staircase.advice import highest_rate
from estimators.staircase.correction import correct_timing
from instruments.record import Record, Timing


@also_as_arrays(3)
def estimate(
    record: RecordLike,
    method: str | Estimator,
    *,
    period: float | None = None,
    tones: Sequence[float] | None = None,
    start: float | None = None,
    stop: float | None = None,
    lag: float | None = None,
    **options: Any,
) -> Impedance:
    """Compute the impedance from samples of current and voltage, by a method that you name.

    The result of a built-in method is checked against the record, and its error bars are widened where it explains the
    response less well than they claim. Any result is corrected for the instrument's timing if the record states that.
    To have the method chosen for you, use `analyze`.

    Parameters
    ----------
    record
        A record in any form that `analyze` takes.
    method
        For a steady cell, "fft", "bla", "tone-fit", "single-sine", "nleis", "cross-spectrum" or "local-polynomial". For
        one that changes, "operando", "adaptive", "dmfa", "stft" or "block-fft". A method of your own is given as a
        function, as "module:function", or by the name that you gave to `register`.
    period, tones, start, stop
        As for `find_excitation`.
    lag
        The time in seconds by which the voltage lags the current, which is then corrected for. By default there is
        none.
    **options
        Options of the method itself, such as `window` for "stft".

    Returns
    -------
    Impedance
        One spectrum or a time course, with error bars.

    Raises
    ------
    EstimationError
        If the method is unknown, or the record or an option does not suit it.

    Examples
    --------
    >>> import eisbench as eb
    >>> course = eb.estimate(eb.sample_file("record"), "stft", window="hann")
    >>> course.method, course.frequency.size, course.time is not None
    ('stft', 14, True)
    """
    record = as_record(record)
    given = stated(period=period, tones=tones, start=start, stop=stop)
    if not isinstance(method, str) or method not in BUILT_IN:
        return _by_own_estimator(record, method, given | stated(lag=lag) | options)
    check_options(method, options)
    excitation = find_excitation(record, **given)
    first, *others = kinds_of_step(excitation) if follows_time(method, options) else [excitation]

    def track(step: Excitation) -> Impedance:
        return finished(attempt(step, method, options).result, record, lag)

    return in_its_record(with_other_steps(track(first), others, track), record, excitation)


def unaudited(record: Record, method: str, options: dict[str, Any]) -> Impedance:
    """As `estimate`, but quicker, for those who compare the values with a truth and need no error bars."""
    if method not in BUILT_IN or {"period", "tones", "start", "stop", "lag"} & set(options):
        return estimate(record, method, **options)
    excitation = find_excitation(record)
    return on_the_records_clock(finished(_run(excitation, method, options), record), excitation)


def attempt(excitation: Excitation, method: str, options: dict[str, Any]) -> Audit:
    return audit(_run(excitation, method, options), excitation)


def finished(result: Impedance, record: Record, lag: float | None = None) -> Impedance:
    """With what the instrument and the wiring did to it undone, or named."""
    result = result.remarked(warnings=[*mostly_noise_warning(result, record), *range_warnings(record, result)])
    result = with_timing_remarks(upright(without_lag(result, lag or 0.0), record), record, lag or 0.0)
    if not record.program:
        result = result.remarked(warnings=meter_warnings(without_false_rows(record)[0]))
    if not record.timing:
        return result
    if not record.timing._holds_at(record.sample_rate):
        rate = record.timing.sample_rate
        return result.remarked(warnings=[f"The calibration is for {rate:g} Hz, not this rate, and was not used."])
    corrected = correct_timing(result, record.timing, record.sample_rate, highest_rate(record))
    return replace(corrected, raw=result.raw) if lag else corrected


def in_its_record(result: Impedance, record: Record, excitation: Excitation) -> Impedance:
    """With its times on the record's clock, and the slow state at each."""
    return with_slow_state(on_the_records_clock(result, excitation), record, excitation)


def stated(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _run(excitation: Excitation, method: str, options: dict[str, Any]) -> Impedance:
    result = _checked(BUILT_IN[method](excitation, **options), method)
    notes, warnings = (*excitation.notes, *result.notes), (*excitation.warnings, *result.warnings)
    return replace(result, notes=(), warnings=()).remarked(notes, warnings)


def _by_own_estimator(record: Record, method: str | Estimator, options: dict[str, Any]) -> Impedance:
    """A user's estimator gets a copy, which it may change. If it calls `estimate`, that still corrects only once.

    `start`, `stop` and `lag` are applied for it, unless it takes options of those names itself.
    """
    estimator, (record, left_out) = find_estimator(method), without_false_rows(record)
    parameters = inspect.signature(estimator).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    start, stop, lag = (
        None if takes_any or name in parameters else options.pop(name, None) for name in ("start", "stop", "lag")
    )
    check_options(method, options)
    part = record
    if start is not None or stop is not None:
        elapsed = np.maximum.accumulate(record.time - record.time[0])
        part = record.part(*np.searchsorted(elapsed, [start or 0, np.inf if stop is None else stop]))
    channels: dict[str, Any] = {name: getattr(part, name).copy() for name in ("time", "current", "voltage")}
    lent = replace(part, **channels, timing=Timing(staircase=False), sign_stated=True)
    result = _checked(estimator(lent, **options), method).remarked(warnings=left_out)
    if result.time is not None and part is not record:
        result = replace(result, time=result.time + part.time[0] - record.time[0])
    excitation = None
    if result.time is not None:
        with suppress(EstimationError):  # a user's method may cope where ours do not
            excitation = find_excitation(record)
    return with_slow_state(finished(result, record, lag), record, excitation)


def _checked(result: object, method: str | Estimator) -> Impedance:
    name = name_of(method)
    if not isinstance(result, Impedance):
        raise WrongResultError(f"The estimator {name} must return an Impedance, not {type(result).__name__}.")
    if not np.isfinite(result.value).any():
        raise EstimationError(f"{name} could resolve no point of this record. {' '.join(result.warnings)}".strip())
    return replace(result, method=name)
