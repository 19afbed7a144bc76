"""The slow drift under a periodic signal, as a polynomial over the record."""

from functools import lru_cache
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from estimators.floats import TINY
from estimators.fourier.baseline import less_polynomials
from estimators.periodic.whole_periods import Periodic

HIGHEST_DEGREE = 8
"""The highest that is chosen from the data. One beyond it adds more noise to the lowest tones than it removes drift."""

HIGHEST_GIVEN_DEGREE = 30
"""The highest that a user may ask for. Beyond it the fit is ill-conditioned."""

_BLOCKS = 32  # means in each period; enough for a slow drift, and far cheaper to fit than the samples
_VALUES_PER_COEFFICIENT = 3  # at least, so that enough are left to measure the residual
_COST_OF_DEGREE = 4  # in chi-square: a coefficient is kept if it stands two standard deviations from zero
_BLOCKS_PER_CYCLE = 4  # at least, for the block means to give a harmonic of the polynomial
_ROUNDING_OF_MEANS = 1e-10  # of the signal's standard deviation; without noise, rounding must not pass for a drift
_MOSTLY_LEFT = 10  # times the variance that higher degrees leave; coloured noise seldom falls so far
_MOVING = 0.1  # of the excitation's rms, by which the drive's mean moves if it follows a trajectory


class DriftFit(NamedTuple):
    """A polynomial's degree, the variance of the block means about it, and the degrees of freedom of that."""

    degree: int
    variance: float
    freedom: int


class Drift:
    """Fits a Legendre polynomial beside an arbitrary periodic signal.

    Each period is cut into blocks. Taking from each block's mean the average of that block over all periods removes
    whatever repeats. The same is done to the polynomials, and these changes are fitted by least squares.
    """

    def __init__(self, periodic: Periodic) -> None:
        self._size, self._periods = periodic.size, periodic.periods
        self._edges, self._middles = _blocks(self._size)

    def choose(self, signal: np.ndarray) -> DriftFit:
        """Among the degrees that so few periods can bear."""
        return self._best_up_to(min(HIGHEST_DEGREE, self._periods + 1), signal)

    def is_outrun_by(self, signal: np.ndarray) -> bool:
        """Whether the drift bends so much that the degrees which can be chosen leave most of the misfit."""
        return self.choose(signal).variance > _MOSTLY_LEFT * self._best_up_to(HIGHEST_DEGREE, signal).variance

    def _best_up_to(self, highest: int, signal: np.ndarray) -> DriftFit:
        """The degree d that minimises n log(sum of squared residuals) + 4 d, for n independent changes."""
        changes = self._changes(signal)
        freedom = changes.size - self._middles.size  # each block lost its average
        largest = min(highest, freedom // _VALUES_PER_COEFFICIENT)
        # On orthonormal columns, the fit of each degree is that of the one before, plus one projection.
        columns = _orthonormal_changes(self._size, self._periods, largest)
        projections = np.column_stack([np.zeros(changes.size), columns * (changes @ columns)])
        residuals = changes[:, None] - np.cumsum(projections, axis=1)
        squares = np.sum(residuals**2, axis=0) + freedom * (_ROUNDING_OF_MEANS * signal.std()) ** 2 + TINY
        degree = int(np.argmin(freedom * np.log(squares) + _COST_OF_DEGREE * np.arange(largest + 1)))
        return DriftFit(degree, squares[degree] / (freedom - degree), freedom - degree)

    def removed(self, signal: np.ndarray, degree: int) -> np.ndarray:
        """The signal less its drift. The constant term is left in it."""
        if not degree:
            return signal
        coefficients = np.linalg.lstsq(_basis(self._size, self._periods, degree)[0], self._changes(signal))[0]
        drift = legendre.Legendre([0, *coefficients], domain=[0, signal.size / self._size])  # over time in periods
        middles = np.arange(self._periods) + 1 / 2
        taylor = np.column_stack([drift.deriv(power)(middles) / factorial(power) for power in range(degree + 1)])
        return less_polynomials(signal, taylor, self._size)

    def noise_factor(self, degree: int, tones: np.ndarray) -> np.ndarray:
        """The noise variance at each tone once the drift is removed, over that before.

        The coefficients are noisy, and each polynomial has a part that repeats, through which their noise reaches
        the tones. Above the harmonics that the blocks resolve, that part falls as a sawtooth's, as 1 / harmonic.
        """
        if not degree:
            return np.ones(tones.size)
        changes, repeating = _basis(self._size, self._periods, degree)
        resolved = np.minimum(tones, self._middles.size // _BLOCKS_PER_CYCLE)
        lines = np.exp(-2j * np.pi * np.outer(resolved, self._middles)) @ repeating / self._middles.size
        leaked = np.sum(np.abs(lines @ np.linalg.pinv(changes)) ** 2, axis=1) * len(changes)
        return 1 + leaked * (resolved / tones) ** 2

    def _changes(self, signal: np.ndarray) -> np.ndarray:
        """The mean of each block of each period, less its average over the periods."""
        means = np.add.reduceat(signal.reshape(-1, self._size), self._edges[:-1], axis=1) / np.diff(self._edges)
        return (means - means.mean(axis=0)).ravel()


def _blocks(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the blocks in a period of `size` samples, and their middles as fractions of it."""
    edges = np.linspace(0, size, min(_BLOCKS, size) + 1).astype(int)
    return edges, (edges[:-1] + edges[1:]) / 2 / size


def _basis(size: int, periods: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The polynomials from degree 1 up: their changes [period and block, degree], and what repeats of them."""
    position = 2 * (np.arange(periods)[:, None] + _blocks(size)[1]) / periods - 1
    basis = legendre.legvander(position, degree)[..., 1:]
    repeating = basis.mean(axis=0)
    return (basis - repeating).reshape(position.size, degree), repeating


@lru_cache(maxsize=16)  # both channels, the search for a transient and every later stage ask for the same few
def _orthonormal_changes(size: int, periods: int, degree: int) -> np.ndarray:
    return np.linalg.qr(_basis(size, periods, degree)[0])[0]


def follows_a_trajectory(periodic: Periodic) -> bool:
    """Whether the drive's mean moves from period to period, as it does in a sweep or a cycle."""
    periods = periodic.drive.reshape(-1, periodic.size)
    return bool(np.ptp(periods.mean(axis=1)) > _MOVING * periods.std(axis=1).min())
