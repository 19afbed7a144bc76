"""Finds a tone that disagrees with its neighbours, as one does on which a spur sits.

A spur at a tone's own frequency leaves nothing in the residual. But the logarithm of an impedance is smooth over that of
the frequency, so polynomials through the neighbours predict each tone, and their differences say how well.
"""

import numpy as np
from scipy.ndimage import median_filter

_DEGREES = (2, 3, 4)
_NEIGHBOURS = 6
_DISAGREES = 6  # standard deviations
_POOLED = 11  # tones, whose usual disagreement is allowed for; distortion scatters them all
_MOST_MARKED = 0.1  # of the tones, or two
_FARTHEST = 3  # in the logarithm; a prediction that is farther off says only that the tone is lost
_MOST_TONES = 4000


def disagreement(frequency: np.ndarray, value: np.ndarray, std: np.ndarray) -> np.ndarray:
    """For value[time, tone], the rms relative distance of each odd tone from its neighbours; zero for the others."""
    distances = np.zeros(frequency.size)
    trusted = np.flatnonzero(np.isfinite(value).any(axis=0) & (np.nan_to_num(np.abs(value), nan=1) > 0).all(axis=0))
    for _ in range(max(int(_MOST_MARKED * frequency.size), 2)):
        if not _NEIGHBOURS + 1 < trusted.size <= _MOST_TONES:
            break
        distance, scores = _scores(frequency[trusted], value[:, trusted], std[:, trusted])
        if scores.max() < _DISAGREES:
            break
        worst = int(np.argmax(scores))
        distances[trusted[worst]], trusted = distance[worst], np.delete(trusted, worst)
    return distances


def _scores(frequency: np.ndarray, value: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each tone's distance from its prediction, and the same in standard deviations."""
    count, tones = frequency.size, np.arange(frequency.size)[:, None]
    window = np.clip(tones - _NEIGHBOURS // 2, 0, count - _NEIGHBOURS - 1) + np.arange(_NEIGHBOURS + 1)
    others = window[window != tones].reshape(count, _NEIGHBOURS)
    places = np.log(frequency[others] / frequency[:, None])
    places /= np.abs(places).max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        logarithms, variance = np.log(value[:, others] / value[..., None]), (np.nan_to_num(std) / np.abs(value)) ** 2
    weights = np.array([np.linalg.pinv(places[..., None] ** np.arange(degree + 1))[:, 0] for degree in _DEGREES])
    rough, middle, fine = np.einsum("dkn,tkn->dtk", weights, logarithms)
    noise = variance + np.sum(weights[-1] ** 2 * variance[:, others], axis=2)
    # At the ends the prediction is an extrapolation, and only its rougher forms show how far off that may be.
    is_end = (tones[:, 0] == 0) | (tones[:, 0] == count - 1)
    doubt = np.abs(fine - middle) ** 2 + np.where(is_end, 1, 1 / _DISAGREES) * np.abs(middle - rough) ** 2
    known = np.isfinite(fine + noise)
    squares, allowed = (np.where(known, x, 0).sum(axis=0) for x in (np.abs(fine) ** 2, noise + doubt))
    scores = np.sqrt(squares / (allowed + 1e-300))
    distance = np.sqrt(
        np.where(known, np.abs(np.expm1(fine.real.clip(max=_FARTHEST) + 1j * fine.imag)) ** 2, 0).sum(axis=0)
        / np.maximum(known.sum(axis=0), 1)
    )
    return distance, scores / np.maximum(median_filter(scores, _POOLED, mode="mirror"), 1)
