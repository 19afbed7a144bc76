"""The paper's test for time variation: a cell that changes smoothly puts skirts around the tones.

About each tone, the first Legendre skirts are fitted beside a smooth background, which takes up the drift. Their F
tests are combined by Fisher's method. This finds a fainter slow change than the audit's scan, and needs only two
periods.
"""

from functools import lru_cache

import numpy as np
from scipy.special import chdtrc, fdtrc

from estimators.fourier.skirts import skirts
from estimators.periodic.whole_periods import Periodic
from estimators.significance import FALSE_ALARMS, NEGLIGIBLE

_MOST_TONES = 300  # that are tested; more add time and no power

# The fit about a tone. It reaches up to the next harmonics, within these limits.
_NARROWEST = 8  # bins to either side, which leave enough of them to measure the noise
_WIDEST = 39  # bins to either side; over more, the background is no parabola
_HIGHEST_ORDER = 6  # of the skirts, which is enough for the course of a charge
_PERIODS_PER_ORDER = 3  # so that most bins are left for the noise
_BACKGROUND_TERMS = 3  # a parabola

# Combining the tones. No chance counts as smaller than a floor, so that one disturbed tone cannot decide.
_LEAST_CHANCE = 1e-4  # that floor, where many tones vote
_HALF_THE_VOTES = 1e-9  # where few do, it is lowered until the chances of half of them can multiply to this
_CAN_SPARE_LOWEST = 4  # voters, from which the lowest is left out, since the drift is least smooth about it


def variation_by_skirts(periodic: Periodic) -> tuple[bool, np.ndarray]:
    """Whether the cell changes, and by how much at each tone: the rms, relative, or NaN where it was not tested."""
    half = int(np.clip(periodic.periods - 1, _NARROWEST, _WIDEST))
    order = int(np.clip(periodic.periods // _PERIODS_PER_ORDER, 1, _HIGHEST_ORDER))
    stride = int(np.ceil(periodic.tones.size / _MOST_TONES))
    sizes = np.full(periodic.tones.size, np.nan)
    votes, highest_used = [], 0
    for tone in range(0, periodic.tones.size, stride):
        centre = periodic.tones[tone] * periodic.periods
        bins = np.arange(max(centre - half, 1), min(centre + half + 1, periodic.spectra.shape[1]))
        bins = bins[bins % periodic.periods > 0]  # the harmonics hold tones and distortion
        if bins.size <= _BACKGROUND_TERMS + order:
            continue
        chance, sizes[tone] = _test(periodic, tone, bins, order)
        if bins[0] > highest_used:  # bands that overlap are not independent, so only some of the tones vote
            votes.append(chance)
            highest_used = bins[-1]
    if len(votes) >= _CAN_SPARE_LOWEST:
        votes = votes[1:]
    return _are_beyond_chance(votes), sizes


def _are_beyond_chance(chances: list[float]) -> bool:
    """Fisher's method: for n tests of noise alone, -2 sum(ln chance) is chi-square with 2 n degrees of freedom."""
    if not chances:
        return False
    floor = min(_LEAST_CHANCE, _HALF_THE_VOTES ** (2 / len(chances)))
    statistic = -2 * np.sum(np.log(np.maximum(chances, floor)))
    return bool(chdtrc(2 * len(chances), statistic) < FALSE_ALARMS)


def _test(periodic: Periodic, tone: int, bins: np.ndarray, order: int) -> tuple[float, float]:
    """The chance that noise alone gives such skirts, and their size less the noise's part.

    The statistic is the power that each skirt explains, over that which is left on each free bin. For noise it is
    F(2 order, 2 free).
    """
    offsets = bins - periodic.tones[tone] * periodic.periods
    drive, response = periodic.spectra[:, bins]
    turn = np.exp(-1j * np.pi * offsets / periodic.drive.size)  # which makes the skirts real
    residual = (response - periodic.ratio[tone] * drive) * turn / periodic.lines[1, tone]
    basis, to_coefficients = _basis(tuple(offsets.tolist()), order)
    explained = basis.T @ residual
    free = bins.size - basis.shape[1]
    noise = np.sum(np.abs(residual - basis @ explained) ** 2) / free + NEGLIGIBLE**2
    of_skirts = explained[_BACKGROUND_TERMS:]
    chance = fdtrc(2 * order, 2 * free, np.mean(np.abs(of_skirts) ** 2) / noise)
    power = np.sum(np.abs(to_coefficients @ of_skirts) ** 2) - noise * np.sum(to_coefficients**2)
    return chance, np.sqrt(max(power, 0))


@lru_cache(maxsize=16)  # all tones but the outermost have the same offsets
def _basis(offsets: tuple[int, ...], order: int) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns, first for the background and then for the skirts.

    Also the matrix that takes the projections on the latter to the coefficients of the Legendre polynomials.
    """
    places = np.array(offsets)
    background = np.vander(places / np.abs(places).max(), _BACKGROUND_TERMS)
    basis, triangle = np.linalg.qr(np.hstack([background, skirts(places, order)[:, 1:]]))
    return basis, np.linalg.pinv(triangle[_BACKGROUND_TERMS:, _BACKGROUND_TERMS:])
