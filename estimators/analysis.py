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
    """What `analyze` found in a record: the impedance, the verdict on the cell, and why the method was chosen.

    Attributes
    ----------
    impedance
        The result, as one spectrum or as a time course. Its `method` names the method that was used.
    diagnosis
        Whether the cell was linear and whether it changed. It can be None only if you named the method yourself.
    reason
        A sentence that says why the method was chosen.
    excitation
        What was found to drive the cell. It can be None only if you named the method yourself.

    Examples
    --------
    >>> import eisbench as eb
    >>> analysis = eb.analyze(eb.sample_file("record"), "stft")
    >>> analysis.diagnosis.verdict, analysis.excitation.kind, analysis.reason
    ('LTV', 'periodic', 'The method was given.')
    """

    impedance: Impedance
    diagnosis: Diagnosis | None
    reason: str
    excitation: Excitation | None = None

    def to_pandas(self) -> "pd.DataFrame":
        """Return the impedance as a table, as `Impedance.to_pandas` does."""
        return self.impedance.to_pandas()

    def _headline(self) -> str:
        verdict = self.diagnosis and self.diagnosis.verdict
        return f"{verdict or 'no verdict'}; {self.impedance._headline()}"

    @property
    def warnings(self) -> Sequence[str]:
        """What is in doubt about the impedance."""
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
    """Compute the impedance from samples of current and voltage, by the method that suits them.

    This finds the excitation, tests whether the cell was linear and whether it changed, and then chooses a method. A
    steady cell gives one spectrum, and a cell that changes gives a time course if the record allows one.

    Parameters
    ----------
    record
        A `Record`, the path of a file that `read_record` can read, a DataFrame whose columns are named as in such a
        file, or the arrays `(time, current, voltage)` in seconds, amperes and volts.
    method
        A method to use instead of the automatic choice, in any form that `estimate` takes.
    period
        The period of the excitation in seconds. By default it is found from the record.
    tones
        The excited frequencies in hertz. By default they are found from the record.
    start, stop
        The part of the record to use, in seconds from its first sample. By default all of it is used.
    lag
        The time in seconds by which the voltage lags the current, which is then corrected for. By default there is
        none.
    **options
        Options of the method itself, such as `window` for "stft".

    Returns
    -------
    Analysis
        The impedance, with the diagnosis, the excitation and the reason for the choice of method.

    Raises
    ------
    EstimationError
        If the record gives no impedance, or an option does not suit the method.

    Examples
    --------
    >>> import eisbench as eb
    >>> analysis = eb.analyze(eb.sample_file("record"))
    >>> analysis.diagnosis.verdict
    'LTV'
    >>> analysis.impedance.at(30.0).frequency.size
    14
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
