"""Compares each tone with its neighbours.

Some errors leave nothing in the residual: a spur at a tone's own frequency, or errors of neighbouring tones that
cancel. But the logarithm of an impedance is smooth over that of the frequency, so polynomials through the neighbours
predict each tone. Nothing here changes a value; only error bars grow.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from estimators.significance import NEGLIGIBLE

_DEGREES = (1, 2, 3, 4)  # of the polynomials; a low one is quiet, and a high one follows an arc
_RIVALS = ([1, 2], [2, 3], [1, 3], [1, 2])  # for each degree, the places of the two whose differences show its error
_CONVERGES = 0.3  # the highest degree errs by under this share of its step from the others, unless it extrapolates
_NEIGHBOURS = 6  # one more than the highest degree needs
_SMOOTH_TO = 2e-4  # no spectrum is known to be smoother than this
_BEND = 0.02  # a quartic misses the sharpest arc by under this times the fifth power of its reach in ln f
_DISAGREES = 6  # standard deviations
_SCATTERS, _SCATTER_TONES = 7, 21  # times the variance, in the median of this many tones; their predictions overlap
_POOLED = 11  # tones
_SUSPECTS = 3  # an odd tone spoils its neighbours' predictions, so the worst few are each tried as the culprit
_ALONE = 3  # times the distance of a tone beside it; at a resonance those disagree too
_MOST_ODD = 0.1  # of the tones, or two
_MOST_TONES = 4000  # beyond which it is slow, and one odd tone matters little
_FARTHEST = 3  # in the logarithm; a prediction that is farther off says only that the tone is lost


@dataclass(frozen=True)
class Disagreement:
    """`odd` is the rms relative distance of each tone that disagrees alone, and zero for the others.

    `scatter`, by [time, tone], is the factor by which the variances fall short where all the tones disagree, and else
    1.
    """

    odd: np.ndarray
    scatter: np.ndarray


def disagreement(frequency: np.ndarray, value: np.ndarray, std: np.ndarray) -> Disagreement:
    """`value` and `std` are [time, tone]."""
    found = Disagreement(np.zeros(frequency.size), np.ones(value.shape))
    trusted = np.flatnonzero(np.isfinite(value + std).any(axis=0) & (value != 0).all(axis=0))
    if not _NEIGHBOURS + 1 < trusted.size <= _MOST_TONES:
        return found

    # A lag between the channels turns the phase too fast for any polynomial, so the usual turn is taken out.
    upper = trusted[trusted.size // 2 :]
    turns = np.angle(np.nansum(value[:, upper[1:]] * value[:, upper[:-1]].conj(), axis=0)) / np.diff(frequency[upper])
    value = value * np.exp(-1j * np.median(turns) * frequency)

    def predicted(tones: np.ndarray) -> _Predictions:
        return _Predictions(frequency[tones], value[:, tones], std[:, tones])

    predictions = predicted(trusted)
    for _ in range(max(int(_MOST_ODD * trusted.size), 2)):
        suspects = np.argsort(-predictions.scores)[:_SUSPECTS]
        if predictions.scores[suspects[0]] < _DISAGREES or trusted.size == _NEIGHBOURS + 2:
            break
        # The culprit is the one without which the tones about it agree best, and it must stand out of what they leave.
        near = np.arange(max(suspects[0] - _POOLED, 0), min(suspects[0] + _POOLED + 1, trusted.size))
        left = {one: predicted(trusted[near[near != one]]) for one in suspects if one in near}
        culprit = min(left, key=lambda one: np.sum(left[one].scores ** 2))
        beside = slice(max(culprit - near[0] - 1, 0), culprit - near[0] + 1)
        is_alone = predictions.distances[culprit] > _ALONE * left[culprit].distances[beside].max()
        if not is_alone or predictions.scores[culprit] < _DISAGREES * max(np.median(left[culprit].scores), 1):
            break
        found.odd[trusted[culprit]], trusted = predictions.distances[culprit], np.delete(trusted, culprit)
        predictions = predicted(trusted)
    found.scatter[:, trusted] = predictions.scatter()
    return found


class _Predictions:
    """Of each tone from its neighbours. `distances` are relative, and `scores` in standard deviations."""

    def __init__(self, frequency: np.ndarray, value: np.ndarray, std: np.ndarray) -> None:
        count, tones = frequency.size, np.arange(frequency.size)[:, None]
        window = np.clip(tones - _NEIGHBOURS // 2, 0, count - _NEIGHBOURS - 1) + np.arange(_NEIGHBOURS + 1)
        others = window[window != tones].reshape(count, _NEIGHBOURS)
        places = np.log(frequency[others] / frequency[:, None])
        self._reach = np.abs(places).max(axis=1)
        with np.errstate(invalid="ignore"):
            logarithms, variance = np.log(value[:, others] / value[..., None]), (std / np.abs(value)) ** 2
        weights = _weights(places / self._reach[:, None], np.nan_to_num(variance).mean(axis=0)[others])
        # Both are [degree, time, tone], and zero at a point that is declined or has a declined neighbour.
        misses = np.einsum("dkn,tkn->dtk", weights, logarithms)
        noise = variance + np.einsum("dkn,tkn->dtk", weights**2, variance[:, others])
        known = np.isfinite(misses[0] + noise[0])
        self._misses, self._noise = np.where(known, misses, 0), np.where(known, noise, 0)
        # Each time counts by its precision, or the rough ends of a series would hide what its middle shows.
        self._counts = known / (self._noise[0] + _SMOOTH_TO**2)

        allowed = np.array([self._allowed(degree) for degree in range(len(_DEGREES))])
        best = np.take_along_axis(self._misses, allowed.argmin(axis=0)[None, None], axis=0)[0]
        self.scores = np.sqrt(np.sum(self._counts * np.abs(best) ** 2, axis=0) / (allowed.min(axis=0) + 1e-300))
        relative = np.expm1(best.real.clip(max=_FARTHEST) + 1j * best.imag)
        self.distances = np.sqrt(
            np.sum(self._counts * np.abs(relative) ** 2, axis=0) / (self._counts.sum(axis=0) + 1e-300)
        )

    def scatter(self) -> np.ndarray:
        squares = np.abs(self._misses[-1]) ** 2 / (self._noise[-1] + _SMOOTH_TO**2 + (_BEND * self._reach**5) ** 2)
        if squares.shape[1] < _SCATTER_TONES or not np.any(squares > _SCATTERS * np.log(2)):
            return np.ones(squares.shape)
        factors = median_filter(squares, (min(3, len(squares)), _SCATTER_TONES), mode="reflect") / np.log(2)
        return np.where(factors > _SCATTERS, factors, 1)

    def _allowed(self, degree: int) -> np.ndarray:
        """The noise of a degree's predictions, and their differences from its rivals' beyond that, summed over time."""
        rivals = _RIVALS[degree]
        apart = np.abs(self._misses[rivals] - self._misses[degree]) ** 2 - np.abs(
            self._noise[rivals] - self._noise[degree]
        )
        doubt = np.sum(self._counts * apart, axis=1).max(axis=0).clip(min=0)
        if degree == len(_DEGREES) - 1:
            doubt[1:-1] *= _CONVERGES**2
        return np.sum(self._counts * (self._noise[degree] + _SMOOTH_TO**2), axis=0) + doubt


def _weights(places: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """[degree, tone, neighbour]. A neighbour that is far noisier than the others counts for less."""
    precision = 1 / np.sqrt(variance + np.median(variance, axis=1, keepdims=True) + NEGLIGIBLE**2)
    designs = (precision[..., None] * places[..., None] ** np.arange(degree + 1) for degree in _DEGREES)
    return np.array([np.linalg.pinv(design)[:, 0] * precision for design in designs])
