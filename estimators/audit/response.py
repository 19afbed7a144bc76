"""Whether the response follows the drive at all. Noise on a constant current is broadband too, but is no excitation."""

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation
from estimators.result import Impedance
from estimators.stationary.cross_spectrum import cross_spectrum
from instruments.record import Record

_FEWEST_SAMPLES = 256  # for sixteen segments of a cross-spectrum
_FEW_STEPS = 20  # a drive that does little but take this many steps is not broadband
_IN_STEPS = 0.9  # "little but": the steps hold this share of the power of its changes
_COHERENT = 0.5  # above this coherence, the response is more signal than noise
_LOST = 0.25  # a point with this relative standard deviation is lost: its errors are no longer Gaussian
_MOSTLY = 0.5  # of the points must be lost for a warning
_FOUND = 0.05  # a point with a smaller relative standard deviation cannot be noise alone


def require_response(excitation: Excitation) -> None:
    """Refuses a broadband excitation that is too short, that is only a few steps, or that has no coherent response."""
    complaint = (
        "No excitation was found: the current is constant, a few steps, or noise that the voltage does not follow."
    )
    if (count := len(excitation.stretches)) > 1:
        complaint += (
            f" Or its period is too long for the {count} stretches that gaps in time leave: give period (--period)."
        )
    changes = np.sort(np.diff(excitation.longest.drive) ** 2)
    if changes.size < _FEWEST_SAMPLES or changes[-_FEW_STEPS:].sum() > _IN_STEPS * changes.sum():
        raise EstimationError(complaint)
    try:
        coherence = cross_spectrum(excitation).levels["coherence"]
    except EstimationError:
        raise EstimationError(complaint) from None
    if np.median(coherence) < _COHERENT:
        raise EstimationError(complaint)


def mostly_noise_warning(result: Impedance, record: Record) -> list[str]:
    """Without a program to say that there was an excitation, a result with no good point at all is refused."""
    noise = result.std if result.noise_std is None else result.noise_std
    if np.mean(noise > _LOST * np.abs(result.value)) < _MOSTLY:
        return []
    if not record.program and not np.any(noise < _FOUND * np.abs(result.value)):
        raise EstimationError(
            "No excitation was found that the voltage follows: the result would be mostly noise. "
            "Check the columns, the current's sign and the period."
        )
    return [
        "Most points are lost in noise, where the error bars do not hold. Raise the amplitude or narrow the response's "
        "range, which follows from a scenario's limits."
    ]
