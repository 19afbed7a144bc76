"""The steady part of a periodic record: without its transient periods and its drift."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from estimators.errors import EstimationError
from estimators.periodic.whole_periods import Periodic

_BLOCKS = 32
_MAX_DEGREE = 8


def steady(periodic: Periodic, skip: int | None = None, degree: int | None = None) -> tuple[Periodic, np.ndarray]:
    """Drop `skip` periods and a polynomial of this `degree`, both found from the data by default.

    The second result is the factor by which fitting the drift raises the noise variance at each tone.
    """
    if skip is None:
        skip = _transient_periods(periodic)
    if not 0 <= skip < periodic.periods or not 0 <= (degree or 0) <= 30:
        raise EstimationError(f"Skip 0 to {periodic.periods - 1} periods, and give a drift degree of 0 to 30.")
    notes = [f"Dropped the first {f'{skip} periods' if skip > 1 else 'period'}, which held a transient."] * (skip > 0)
    periodic = periodic.after(skip)
    if periodic.periods == 1:
        return replace(periodic, notes=(*periodic.notes, *notes)), np.ones(periodic.tones.size)
    drift = _Drift(periodic)
    if degree is None:
        degree = max(drift.choose(periodic.drive)[0], drift.choose(periodic.response)[0])
    notes += [f"Removed a drift of degree {degree}."] * (degree > 0)
    drive, response = (drift.removed(x, degree) for x in (periodic.drive, periodic.response))
    cleaned = replace(periodic, drive=drive, response=response, notes=(*periodic.notes, *notes))
    return cleaned, drift.noise_factor(degree, periodic.tones)


class _Drift:
    """Fits a polynomial beside an arbitrary periodic signal, on means over blocks of each period."""

    def __init__(self, periodic: Periodic) -> None:
        self._size, self._periods = periodic.size, periodic.periods
        self._edges = np.linspace(0, self._size, min(_BLOCKS, self._size) + 1).astype(int)
        self._middles = (self._edges[:-1] + self._edges[1:]) / 2 / self._size

    def choose(self, signal: np.ndarray) -> tuple[int, float, int]:
        """The degree with the lowest BIC, its residual variance, and the degrees of freedom of that."""
        values = self._changes(signal)
        count = values.size - values.size // self._periods
        largest = min(_MAX_DEGREE, self._periods + 1, count // 3)
        basis = np.linalg.qr(self._basis(largest)[0])[0]
        residuals = values[:, None] - np.cumsum(np.column_stack([0 * values, basis * (values @ basis)]), axis=1)
        squares = np.sum(residuals**2, axis=0) + count * (1e-10 * signal.std()) ** 2 + 1e-300
        degree = int(np.argmin(count * np.log(squares) + 4 * np.arange(largest + 1)))
        return degree, squares[degree] / (count - degree), count - degree

    def removed(self, signal: np.ndarray, degree: int) -> np.ndarray:
        if not degree:
            return signal
        coefficients = np.linalg.lstsq(self._basis(degree)[0], self._changes(signal))[0]
        return signal - legendre.legval((2 * np.arange(signal.size) + 1) / signal.size - 1, [0, *coefficients])

    def noise_factor(self, degree: int, tones: np.ndarray) -> np.ndarray:
        if not degree:
            return np.ones(tones.size)
        changes, mean = self._basis(degree)
        near = np.minimum(tones, self._middles.size // 4)  # beyond, the lines fall as 1 / harmonic
        lines = np.exp(-2j * np.pi * np.outer(near, self._middles)) @ mean / self._middles.size
        leaked = np.sum(np.abs(lines @ np.linalg.pinv(changes)) ** 2, axis=1) * len(changes)
        return 1 + leaked * (near / tones) ** 2

    def _changes(self, signal: np.ndarray) -> np.ndarray:
        means = np.add.reduceat(signal.reshape(-1, self._size), self._edges[:-1], axis=1) / np.diff(self._edges)
        return (means - means.mean(axis=0)).ravel()

    def _basis(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        position = 2 * (np.arange(self._periods)[:, None] + self._middles) / self._periods - 1
        basis = legendre.legvander(position, degree)[..., 1:]
        return (basis - basis.mean(axis=0)).reshape(position.size, degree), basis.mean(axis=0)


def _transient_periods(periodic: Periodic) -> int:
    """How many periods, up to half, differ from the next by more than later ones do, in fine or slow features."""
    if periodic.periods < 3:
        return 0
    most = min(periodic.periods // 2, periodic.periods - 2)
    rows = periodic.response.reshape(-1, periodic.size)
    change = np.var(np.diff(np.diff(rows, axis=0)), axis=1)
    usual = np.median(change[most:]) * (1.05 + 10 / np.sqrt(periodic.size)) + 1e-18 * np.var(np.diff(rows[-1]))
    fast = int(np.argmin(np.append(change[:most] > usual, False)))
    skips = np.unique(np.geomspace(fast + 1, most + 1, 12).round().astype(int) - 1)
    fits = [_Drift(part).choose(part.response) for part in map(periodic.after, skips)]
    _, last_variance, last_count = fits[-1]
    for skip, (_, variance, count) in zip(skips, fits):
        dropped = max(count - last_count, 1)
        excess = (variance * count - last_variance * last_count) / dropped
        if excess <= last_variance * (1 + 4 * np.sqrt(2 / dropped + 2 / last_count)):
            return int(skip)
    return most
