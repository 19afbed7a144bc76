"""Compares each tone with its neighbours.

Some errors leave nothing in the residual: a spur at a tone's own frequency, or errors of neighbouring tones that
cancel. But the logarithm of an impedance is smooth over that of the frequency, so polynomials through the neighbours
predict each tone. Nothing here changes a value; only error bars grow.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from estimators.floats import TINY
from estimators.significance import NEGLIGIBLE

# Predicting a tone
_DEGREES = (1, 2, 3, 4)  # of the polynomials; a low one has little noise, and a high one follows an arc
_RIVALS = ([1, 2], [2, 3], [1, 3], [1, 2])  # for each degree, the indices of two others that show its error
_CONVERGES = 0.3  # the highest degree errs by under this share of its step from the others, unless it extrapolates
_NEIGHBOURS = 6  # one more than the highest degree needs
_SMOOTH_TO = 2e-4  # relative; no spectrum is known to be smoother than this
_BEND = 0.02  # a quartic misses the sharpest arc by under this times the fifth power of its reach in ln f
_FARTHEST = 3  # in the logarithm; a prediction that is farther off says only that the tone is lost
_FEWEST_TONES = _NEIGHBOURS + 2  # so that each still has its neighbours when one is left out
_MOST_TONES = 4000  # beyond which it is slow, and one odd tone matters little

# One tone that disagrees
_DISAGREES = 6  # standard deviations, which noise does not reach even among the most tones
_SUSPECTS = 3  # an odd tone spoils its neighbours' predictions, so the worst few are each tried as the culprit
_NEAR = 11  # tones to either side that are predicted again without a suspect; further ones do not depend on it
_ALONE = 3  # a culprit is this many times as far off as the tones beside it; at a resonance those disagree too
_MOST_ODD = 0.1  # of the tones; if more disagree, the spectrum is not smooth
_ODD_AMONG_FEW = 2  # tones may be odd in any case, as under hum and its third harmonic

# All tones scatter
_SCATTERS = 7  # times the expected variance; a smaller excess comes by chance, since the predictions overlap
_SCATTER_TONES = 21  # the median is taken over this many tones, so that a few odd ones do not count
_SCATTER_TIMES = 3  # and over this many times, which still shows a brief spell
_MEDIAN_SQUARE = np.log(2)  # the median of |error|^2 over its mean, for circular Gaussian errors


@dataclass(frozen=True)
class Disagreement:
    """`odd` is the rms relative distance of each tone that disagrees alone, and zero for the others.

    `scatter`, by [time, tone], is the factor by which the variances fall short where all the tones disagree, and else
    1.
    """

    odd: np.ndarray
    scatter: np.ndarray


def disagreement(frequency: np.ndarray, value: np.ndarray, std: np.ndarray) -> Disagreement:
    """Leaves out the odd tones one by one, and then judges how the others scatter. The arrays are [time, tone]."""
    found = Disagreement(np.zeros(frequency.size), np.ones(value.shape))
    trusted = np.flatnonzero(np.isfinite(value + std).any(axis=0) & (value != 0).all(axis=0))
    if not _FEWEST_TONES <= trusted.size <= _MOST_TONES:
        return found
    value = _without_usual_turn(frequency, value, trusted)

    def predicted(tones: np.ndarray) -> _Predictions:
        return _Predictions(frequency[tones], value[:, tones], std[:, tones])

    predictions = predicted(trusted)
    for _ in range(max(int(_MOST_ODD * trusted.size), _ODD_AMONG_FEW)):
        culprit = _culprit(trusted, predictions, predicted)
        if culprit is None:
            break
        found.odd[trusted[culprit]] = predictions.distances[culprit]
        trusted = np.delete(trusted, culprit)
        predictions = predicted(trusted)
    found.scatter[:, trusted] = predictions.scatter()
    return found


def _without_usual_turn(frequency: np.ndarray, value: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """A lag between the channels turns the phase too fast for any polynomial, so its median slope is taken out."""
    upper = trusted[trusted.size // 2 :]
    steps = np.angle(np.nansum(value[:, upper[1:]] * value[:, upper[:-1]].conj(), axis=0))
    return value * np.exp(-1j * np.median(steps / np.diff(frequency[upper])) * frequency)


def _culprit(
    trusted: np.ndarray, predictions: "_Predictions", predicted: Callable[[np.ndarray], "_Predictions"]
) -> int | None:
    """The index among the `trusted` tones of one that disagrees alone, if there is one.

    It is the suspect without which the tones about it agree best, and it must stand out of what they then leave.
    """
    suspects = np.argsort(-predictions.scores)[:_SUSPECTS]
    worst = suspects[0]
    if predictions.scores[worst] < _DISAGREES or trusted.size == _FEWEST_TONES:
        return None
    near = np.arange(max(worst - _NEAR, 0), min(worst + _NEAR + 1, trusted.size))
    without = {one: predicted(trusted[near[near != one]]) for one in suspects if one in near}
    culprit = min(without, key=lambda one: np.sum(without[one].scores ** 2))
    others, gap = without[culprit], culprit - near[0]
    is_alone = predictions.distances[culprit] > _ALONE * others.distances[max(gap - 1, 0) : gap + 1].max()
    if not is_alone or predictions.scores[culprit] < _DISAGREES * max(np.median(others.scores), 1):
        return None
    return int(culprit)


class _Predictions:
    """Predicts each tone from its neighbours, with the degree that is expected to miss it least.

    `distances` are the rms relative misses of each tone over time, and `scores` the same in standard deviations.
    """

    def __init__(self, frequency: np.ndarray, value: np.ndarray, std: np.ndarray) -> None:
        neighbours = _neighbours(frequency.size)
        places = np.log(frequency[neighbours] / frequency[:, None])
        self._reach = np.abs(places).max(axis=1)
        with np.errstate(invalid="ignore"):
            logarithms = np.log(value[:, neighbours] / value[..., None])
            variance = (std / np.abs(value)) ** 2
        weights = _weights(places / self._reach[:, None], np.nan_to_num(variance).mean(axis=0)[neighbours])
        # Both are [degree, time, tone], and zero at a point that is declined or has a declined neighbour.
        misses = np.einsum("dkn,tkn->dtk", weights, logarithms)
        noise = variance + np.einsum("dkn,tkn->dtk", weights**2, variance[:, neighbours])
        known = np.isfinite(misses[0] + noise[0])
        self._misses, self._noise = np.where(known, misses, 0), np.where(known, noise, 0)
        # Each time counts by its precision, or the rough ends of a series would hide what its middle shows.
        self._precision = known / (self._noise[0] + _SMOOTH_TO**2)

        expected = np.array([self._expected_square(index) for index in range(len(_DEGREES))])
        best = np.take_along_axis(self._misses, expected.argmin(axis=0)[None, None], axis=0)[0]
        self.scores = np.sqrt(self._over_time(np.abs(best) ** 2) / (expected.min(axis=0) + TINY))
        relative = np.expm1(best.real.clip(max=_FARTHEST) + 1j * best.imag)
        self.distances = np.sqrt(self._over_time(np.abs(relative) ** 2) / (self._precision.sum(axis=0) + TINY))

    def scatter(self) -> np.ndarray:
        """[time, tone]: the highest degree's squared misses over their expectation, where that is large; else 1."""
        bend = _BEND * self._reach ** (_DEGREES[-1] + 1)
        squares = np.abs(self._misses[-1]) ** 2 / (self._noise[-1] + _SMOOTH_TO**2 + bend**2)
        if squares.shape[1] < _SCATTER_TONES or not np.any(squares > _SCATTERS * _MEDIAN_SQUARE):
            return np.ones(squares.shape)
        patch = (min(_SCATTER_TIMES, len(squares)), _SCATTER_TONES)
        factors = median_filter(squares, patch, mode="reflect") / _MEDIAN_SQUARE
        return np.where(factors > _SCATTERS, factors, 1)

    def _expected_square(self, index: int) -> np.ndarray:
        """The squared miss that one of the `_DEGREES` may have at a sound tone, summed over time.

        That is the noise of its prediction, and its bias, which shows in how far it lies from its rivals.
        """
        rivals = _RIVALS[index]
        apart = np.abs(self._misses[rivals] - self._misses[index]) ** 2
        by_noise = np.abs(self._noise[rivals] - self._noise[index])
        bias = self._over_time(apart - by_noise).max(axis=0).clip(min=0)
        if index == len(_DEGREES) - 1:
            bias[1:-1] *= _CONVERGES**2
        return self._over_time(self._noise[index] + _SMOOTH_TO**2) + bias

    def _over_time(self, values: np.ndarray) -> np.ndarray:
        """The weighted sum of values[..., time, tone]."""
        return np.sum(self._precision * values, axis=-2)


def _neighbours(count: int) -> np.ndarray:
    """[tone, neighbour]: the indices of the nearest tones, half on either side where there is room."""
    tones = np.arange(count)[:, None]
    window = np.clip(tones - _NEIGHBOURS // 2, 0, count - _NEIGHBOURS - 1) + np.arange(_NEIGHBOURS + 1)
    return window[window != tones].reshape(count, _NEIGHBOURS)


def _weights(places: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """[degree, tone, neighbour]: the weight of each neighbour in the least-squares polynomial's value at the tone.

    A neighbour that is far noisier than the others counts for less.
    """
    precision = 1 / np.sqrt(variance + np.median(variance, axis=1, keepdims=True) + NEGLIGIBLE**2)
    designs = (precision[..., None] * places[..., None] ** np.arange(degree + 1) for degree in _DEGREES)
    return np.array([np.linalg.pinv(design)[:, 0] * precision for design in designs])
