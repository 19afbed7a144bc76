"""Asks the tests that suit the excitation."""

from collections.abc import Sequence

from estimators.diagnosis.of_periods import diagnose_periods
from estimators.diagnosis.of_sines import diagnose_sines
from estimators.diagnosis.verdict import Diagnosis
from estimators.diagnosis.without_period import diagnose_without_period
from estimators.excitation.description import Excitation
from estimators.excitation.finding import find_excitation
from estimators.inputs import RecordLike, also_as_arrays


@also_as_arrays(3)
def diagnose(
    record: RecordLike,
    *,
    period: float | None = None,
    tones: Sequence[float] | None = None,
    start: float | None = None,
    stop: float | None = None,
) -> Diagnosis:
    """Test whether the cell in a record was linear, and whether it changed with time.

    The verdict is on the longest unbroken stretch of the record.

    Parameters
    ----------
    record
        A record in any form that `analyze` takes.
    period, tones, start, stop
        As for `find_excitation`.

    Returns
    -------
    Diagnosis
        The verdict, and the levels of noise, distortion and variation behind it.

    Examples
    --------
    >>> import eisbench as eb
    >>> eb.diagnose(eb.sample_file("record"))
    <Diagnosis: LTV, linear and time-varying>
    """
    return diagnosis_of(find_excitation(record, period=period, tones=tones, start=start, stop=stop))


def diagnosis_of(excitation: Excitation) -> Diagnosis:
    """As `diagnose`, for an excitation that is already found."""
    if excitation.kind == "sine":
        return diagnose_sines(excitation)
    if excitation.longest.periods >= 2:
        return diagnose_periods(excitation.longest)
    return diagnose_without_period(excitation.longest)
