"""The steady part of a periodic record: without its transient periods and its drift.

The DFT takes a record to repeat. A transient at its start and a slow drift do not, and would leak onto the tones.
So the first periods are dropped for as long as they differ from the later ones, and a polynomial is fitted to what
changes from period to period, and subtracted.
"""

from dataclasses import replace

import numpy as np

from estimators.errors import EstimationError
from estimators.fourier.baseline import without_baseline
from estimators.periodic.drift import HIGHEST_DEGREE, HIGHEST_GIVEN_DEGREE, Drift, follows_a_trajectory
from estimators.periodic.transient import transient_periods
from estimators.periodic.whole_periods import Periodic

_MUCH = 0.25  # of the periods that are kept; dropping more than this is worth a warning


def steady(periodic: Periodic, skip: int | None = None, degree: int | None = None) -> tuple[Periodic, np.ndarray]:
    """Drop `skip` periods and a polynomial of this `degree`, both found from the data by default.

    The second result is the factor by which fitting the drift raises the noise variance at each tone.
    """
    is_found = skip is None
    if skip is None:
        skip = transient_periods(periodic)
    if not 0 <= skip < periodic.periods or not 0 <= (degree or 0) <= HIGHEST_GIVEN_DEGREE:
        raise EstimationError(
            f"Skip 0 to {periodic.periods - 1} periods, and give a drift degree of 0 to {HIGHEST_GIVEN_DEGREE}."
        )
    periodic = periodic.after(skip)
    if skip:
        dropped = f"{skip} periods" if skip > 1 else "period"
        periodic = _noted(periodic, f"Dropped the first {dropped}, which held a transient.")
    if is_found and skip > max(1, _MUCH * periodic.periods):
        warning = (
            f"The result is of the samples from {periodic.start:.6g} s on, since the cell had not settled before. "
            "A time-varying method would use them all."
        )
        periodic = replace(periodic, warnings=(*periodic.warnings, warning))
    if periodic.periods == 1:  # a drift cannot be told from the periodic signal
        return periodic, np.ones(periodic.tones.size)

    if degree is None and periodic.periods > HIGHEST_DEGREE and follows_a_trajectory(periodic):
        # Sweeps and cycles are beyond any polynomial, so a spline through the means of the periods goes first.
        drive, response = (without_baseline(x, periodic.size) for x in (periodic.drive, periodic.response))
        periodic = _noted(replace(periodic, drive=drive, response=response), "Removed the slow trajectory as a drift.")
    drift = Drift(periodic)
    if degree is None:
        degree = max(drift.choose(periodic.drive).degree, drift.choose(periodic.response).degree)
    if degree:
        drive, response = drift.removed(periodic.drive, degree), drift.removed(periodic.response, degree)
        periodic = _noted(replace(periodic, drive=drive, response=response), f"Removed a drift of degree {degree}.")
    return periodic, drift.noise_factor(degree, periodic.tones)


def _noted(periodic: Periodic, note: str) -> Periodic:
    return replace(periodic, notes=(*periodic.notes, note))
