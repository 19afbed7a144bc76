"""From a record to an impedance by the method that the record calls for."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from estimators.audit.response import require_response
from estimators.choice import choose, is_worth_following
from estimators.diagnosis.diagnosing import diagnosis_of
from estimators.diagnosis.verdict import Diagnosis
from estimators.errors import EstimationError
from estimators.estimation import estimate, finished, in_its_record, stated
from estimators.excitation.description import Excitation
from estimators.excitation.finding import find_excitation
from estimators.inputs import RecordLike, also_as_arrays, as_record
from estimators.protocol import kinds_of_step, with_other_steps
from estimators.registry import Estimator
from estimators.result import Impedance
from instruments.display.result import Result
from instruments.record import Record

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart

_OF_SINES = ("single-sine", "nleis")
_CAN_TRACK = (*_OF_SINES, "local-polynomial")


@dataclass(frozen=True, repr=False)
class Analysis(Result):
    """`reason` says why the method was picked, and `excitation` what was found to drive the cell.

    Only for a method that was given may there be no `diagnosis` or `excitation`.
    """

    impedance: Impedance
    diagnosis: Diagnosis | None
    reason: str
    excitation: Excitation | None = None

    def to_pandas(self) -> "pd.DataFrame":
        """That of its impedance."""
        return self.impedance.to_pandas()

    def _headline(self) -> str:
        verdict = self.diagnosis and self.diagnosis.verdict
        return f"{verdict or 'no verdict'}; {self.impedance._headline()}"

    def _warnings(self) -> Sequence[str]:
        return self.impedance.warnings

    def _preview(self) -> "pd.DataFrame":
        return self.impedance._preview()

    def _chart(self) -> "Chart":
        return self.impedance._chart()


@also_as_arrays(3)
def analyze(
    record: RecordLike,
    method: str | Estimator | None = None,
    *,
    period: float | None = None,
    tones: Sequence[float] | None = None,
    start: float | None = None,
    stop: float | None = None,
    lag: float | None = None,
    **options: Any,
) -> Analysis:
    """Find the excitation, diagnose the record, and estimate by the method that suits it, unless one is given.

    `period` in seconds and `tones` in hertz override what would be found. `start` and `stop` choose a part of the
    record, in seconds from its first sample. `lag` is the time in seconds by which the voltage lags the current. The
    other options are the method's own.
    """
    record = as_record(record)
    given = stated(period=period, tones=tones, start=start, stop=stop)
    if method:
        return _by_given_method(record, method, given, stated(lag=lag) | options)
    excitation = find_excitation(record, **given)
    if excitation.kind == "broadband":
        require_response(excitation)
    diagnosis = diagnosis_of(excitation)
    choice = choose(excitation, diagnosis, may_tie=not options)  # the adaptive method takes no options
    if options:
        result = estimate(record, choice.result.method, **given, lag=lag, **(choice.options | options))
    else:
        result = finished(choice.result, record, lag)
        if result.time is not None:
            others = kinds_of_step(excitation)[1:]
            result = with_other_steps(result, others, lambda step: finished(choice.applied_to(step), record, lag))
        result = in_its_record(result, record, excitation)
    return Analysis(with_diagnosis(result, diagnosis), diagnosis, choice.reason, excitation)


def with_diagnosis(result: Impedance, diagnosis: Diagnosis | None) -> Impedance:
    """With what the diagnosis adds to a result."""
    if not diagnosis:
        return result
    # One period under `fft`, and under two cycles of a sine, are named by the methods themselves.
    is_named = diagnosis.periods < 2 and result.method in ("fft", *_OF_SINES)
    doubts = () if is_named else diagnosis.doubts
    result = result.remarked([caveat for caveat in diagnosis.caveats if caveat not in diagnosis.doubts], doubts)
    if diagnosis.nonlinear and diagnosis.frequency.size > 1 and result.method in ("fft", "cross-spectrum"):
        return result.remarked(
            warnings=["The cell distorts, and this method's error bars leave the distortion out. Those of bla hold it."]
        )
    return result


def _by_given_method(
    record: Record, method: str | Estimator, given: dict[str, Any], options: dict[str, Any]
) -> Analysis:
    excitation = diagnosis = result = None
    with suppress(EstimationError):  # a user's method may cope where ours do not, and ours will say what is amiss
        excitation = find_excitation(record, **given)
        diagnosis = diagnosis_of(excitation)
    if method in _CAN_TRACK and "track" not in options and diagnosis and is_worth_following(diagnosis):
        with suppress(EstimationError):  # the record may be too short, or of another kind
            result = estimate(record, method, **given, **options, track=True)
    result = result or estimate(record, method, **given, **options)
    return Analysis(with_diagnosis(result, diagnosis), diagnosis, "The method was given.", excitation)
