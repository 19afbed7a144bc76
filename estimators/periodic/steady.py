"""The steady part of a periodic record: without its transient periods and its drift.

The DFT takes a record to repeat. A transient at its start and a slow drift do not, and would leak onto the tones.
So the first periods are dropped for as long as they differ from the later ones, and a polynomial is fitted to what
changes from period to period, and subtracted.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from estimators.errors import EstimationError
from estimators.fourier.baseline import without_baseline
from estimators.periodic.whole_periods import Periodic

# The drift
_BLOCKS = 32  # means in each period; enough for a slow drift, and far cheaper to fit than the samples
_MAX_DEGREE = 8  # that is chosen from the data; a higher one adds more noise to the lowest tones than it removes drift
_MAX_GIVEN_DEGREE = 30  # that a user may ask for; beyond it the fit is ill-conditioned
_VALUES_PER_COEFFICIENT = 3  # at least, so that enough are left to measure the residual
_COST_OF_DEGREE = 4  # in chi-square: a coefficient is kept if it stands two standard deviations from zero
_BLOCKS_PER_CYCLE = 4  # at least, for the block means to give a harmonic of the polynomial

# The transient
_LEAST_PERIODS = 3  # one to drop, and two that can still be compared
_USUAL_MARGIN = 1.05  # by which the variance of a steady period may pass the usual one, however many its samples
_CHANCE_MARGIN = 10  # over the root of the samples in a period: about five standard deviations of that variance
_TRIED_SKIPS = 12  # spaced logarithmically, since each costs a fit of the drift
_SIGNIFICANCE = 4  # standard deviations by which the first periods must fit worse than the later ones

# Floors for a record without noise, in which rounding must not pass for a drift or a transient
_ROUNDING_OF_MEANS = 1e-10  # of the signal's standard deviation
_ROUNDING_OF_VARIANCE = 1e-18  # of the variance of its steps
_MOVING = 0.1  # of the excitation's rms, by which the drive's mean moves if it follows a trajectory
_COLOURED = 1.5  # the factor by which the variance of coloured noise differs between two like parts
_LATER = 2  # times the change between the first periods, which a transient does not reach again
_MUCH = 0.25  # of the periods that are kept; dropping more than this is worth a warning
_TINY = 1e-300  # keeps a logarithm finite


def steady(periodic: Periodic, skip: int | None = None, degree: int | None = None) -> tuple[Periodic, np.ndarray]:
    """Drop `skip` periods and a polynomial of this `degree`, both found from the data by default.

    The second result is the factor by which fitting the drift raises the noise variance at each tone.
    """
    is_found = skip is None
    if skip is None:
        skip = _transient_periods(periodic)
    if not 0 <= skip < periodic.periods or not 0 <= (degree or 0) <= _MAX_GIVEN_DEGREE:
        raise EstimationError(
            f"Skip 0 to {periodic.periods - 1} periods, and give a drift degree of 0 to {_MAX_GIVEN_DEGREE}."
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

    if degree is None and periodic.periods > _MAX_DEGREE and _follows_a_trajectory(periodic):
        # Sweeps and cycles are beyond any polynomial, so a spline through the means of the periods goes first.
        drive, response = (without_baseline(x, periodic.size) for x in (periodic.drive, periodic.response))
        periodic = _noted(replace(periodic, drive=drive, response=response), "Removed the slow trajectory as a drift.")
    drift = _Drift(periodic)
    if degree is None:
        degree = max(drift.choose(periodic.drive).degree, drift.choose(periodic.response).degree)
    if degree:
        drive, response = drift.removed(periodic.drive, degree), drift.removed(periodic.response, degree)
        periodic = _noted(replace(periodic, drive=drive, response=response), f"Removed a drift of degree {degree}.")
    return periodic, drift.noise_factor(degree, periodic.tones)


def _noted(periodic: Periodic, note: str) -> Periodic:
    return replace(periodic, notes=(*periodic.notes, note))


class _DriftFit(NamedTuple):
    """A polynomial's degree, the variance of the block means about it, and the degrees of freedom of that."""

    degree: int
    variance: float
    freedom: int


class _Drift:
    """Fits a Legendre polynomial beside an arbitrary periodic signal.

    Each period is cut into blocks. Taking from each block's mean the average of that block over all periods removes
    whatever repeats. The same is done to the polynomials, and these changes are fitted by least squares.
    """

    def __init__(self, periodic: Periodic) -> None:
        self._size, self._periods = periodic.size, periodic.periods
        self._edges = np.linspace(0, self._size, min(_BLOCKS, self._size) + 1).astype(int)
        self._middles = (self._edges[:-1] + self._edges[1:]) / 2 / self._size  # as fractions of a period

    def choose(self, signal: np.ndarray) -> _DriftFit:
        """The degree d that minimises n log(sum of squared residuals) + 4 d, for n independent changes."""
        changes = self._changes(signal)
        freedom = changes.size - self._middles.size  # each block lost its average
        largest = min(_MAX_DEGREE, self._periods + 1, freedom // _VALUES_PER_COEFFICIENT)
        # On orthonormal columns, the fit of each degree is that of the one before, plus one projection.
        columns = np.linalg.qr(self._basis(largest)[0])[0]
        projections = np.column_stack([np.zeros(changes.size), columns * (changes @ columns)])
        residuals = changes[:, None] - np.cumsum(projections, axis=1)
        squares = np.sum(residuals**2, axis=0) + freedom * (_ROUNDING_OF_MEANS * signal.std()) ** 2 + _TINY
        degree = int(np.argmin(freedom * np.log(squares) + _COST_OF_DEGREE * np.arange(largest + 1)))
        return _DriftFit(degree, squares[degree] / (freedom - degree), freedom - degree)

    def removed(self, signal: np.ndarray, degree: int) -> np.ndarray:
        """The signal less its drift. The constant term is left in it."""
        if not degree:
            return signal
        coefficients = np.linalg.lstsq(self._basis(degree)[0], self._changes(signal))[0]
        position = (2 * np.arange(signal.size) + 1) / signal.size - 1
        return signal - legendre.legval(position, [0, *coefficients])

    def noise_factor(self, degree: int, tones: np.ndarray) -> np.ndarray:
        """The noise variance at each tone once the drift is removed, over that before.

        The coefficients are noisy, and each polynomial has a part that repeats, through which their noise reaches
        the tones. Above the harmonics that the blocks resolve, that part falls as a sawtooth's, as 1 / harmonic.
        """
        if not degree:
            return np.ones(tones.size)
        changes, repeating = self._basis(degree)
        resolved = np.minimum(tones, self._middles.size // _BLOCKS_PER_CYCLE)
        lines = np.exp(-2j * np.pi * np.outer(resolved, self._middles)) @ repeating / self._middles.size
        leaked = np.sum(np.abs(lines @ np.linalg.pinv(changes)) ** 2, axis=1) * len(changes)
        return 1 + leaked * (resolved / tones) ** 2

    def _changes(self, signal: np.ndarray) -> np.ndarray:
        """The mean of each block of each period, less its average over the periods."""
        means = np.add.reduceat(signal.reshape(-1, self._size), self._edges[:-1], axis=1) / np.diff(self._edges)
        return (means - means.mean(axis=0)).ravel()

    def _basis(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """The polynomials from degree 1 up: their changes [period and block, degree], and what repeats of them."""
        position = 2 * (np.arange(self._periods)[:, None] + self._middles) / self._periods - 1
        basis = legendre.legvander(position, degree)[..., 1:]
        repeating = basis.mean(axis=0)
        return (basis - repeating).reshape(position.size, degree), repeating


def _follows_a_trajectory(periodic: Periodic) -> bool:
    periods = periodic.drive.reshape(-1, periodic.size)
    return bool(np.ptp(periods.mean(axis=1)) > _MOVING * periods.std(axis=1).min())


def _transient_periods(periodic: Periodic) -> int:
    """How many periods at the start, up to half of all, hold a transient."""
    if periodic.periods < _LEAST_PERIODS:
        return 0
    most = min(periodic.periods // 2, periodic.periods - 2)
    fast = _fast_transient_periods(periodic, most)
    # The steps and bends of a trajectory fit no polynomial either, but dropping the first periods is no cure for them.
    if _follows_a_trajectory(periodic.after(fast)):
        return fast
    # Nor is it for a spike or a step that comes later.
    change = np.var(np.diff(periodic.response.reshape(-1, periodic.size)[fast:], axis=0), axis=1)
    if change[1:].max(initial=0) > _LATER * change[0]:
        return fast
    return _slow_transient_periods(periodic, fast, most)


def _fast_transient_periods(periodic: Periodic, most: int) -> int:
    """How many periods differ from the next by more than the later ones do, in their steps from sample to sample.

    Those steps show a fast transient, and hardly any drift.
    """
    periods = periodic.response.reshape(-1, periodic.size)
    change = np.var(np.diff(np.diff(periods, axis=0)), axis=1)
    margin = _USUAL_MARGIN + _CHANCE_MARGIN / np.sqrt(periodic.size)
    limit = np.median(change[most:]) * margin + _ROUNDING_OF_VARIANCE * np.var(np.diff(periods[-1]))
    return next((period for period in range(most) if not change[period] > limit), most)


def _slow_transient_periods(periodic: Periodic, least: int, most: int) -> int:
    """The fewest periods to drop, from `least`, for a drift to fit as well as it does once `most` are dropped."""
    skips = np.unique(np.geomspace(least + 1, most + 1, _TRIED_SKIPS).round().astype(int) - 1)
    fits = [_Drift(part).choose(part.response) for part in map(periodic.after, skips)]
    found = next((int(skip) for skip, fit in zip(skips, fits) if _fits_as_well(fit, fits[-1])), most)
    if found <= least + 1:
        return found
    # Coloured noise also fits better over a shorter time, but then so it does at the start.
    rows = slice(least * periodic.size, (least + periodic.periods - most) * periodic.size)
    early = replace(periodic, drive=periodic.drive[rows], response=periodic.response[rows])
    at_the_start = max(_Drift(early).choose(early.response).variance, fits[0].variance / _COLOURED)
    return found if at_the_start > _COLOURED * fits[-1].variance else least


def _fits_as_well(longer: _DriftFit, shorter: _DriftFit) -> bool:
    """An F test: the residual variance of the added periods, over that of the others, must be 1 within chance."""
    added = max(longer.freedom - shorter.freedom, 1)
    added_variance = (longer.variance * longer.freedom - shorter.variance * shorter.freedom) / added
    chance = np.sqrt(2 / added + 2 / shorter.freedom)
    return bool(added_variance <= shorter.variance * (1 + _SIGNIFICANCE * chance))
