"""The paper's test for time variation: a cell that changes smoothly puts skirts around the tones.

About each tone, the first Legendre skirts are fitted beside a smooth background, which takes up the drift. Their F
tests are combined by Fisher's method. This finds a fainter slow change than the audit's scan, and needs only two
periods.
"""

import numpy as np
from scipy.special import chdtrc, fdtrc

from estimators.fourier.skirts import skirts
from estimators.periodic.whole_periods import Periodic
from estimators.significance import FALSE_ALARMS, NEGLIGIBLE

_MOST_TONES = 300  # that are tested; more add time and no power
_NARROWEST, _WIDEST = 8, 39  # bins to either side of a tone; between these, up to the next harmonic
_HIGHEST_ORDER, _PERIODS_PER_ORDER = 6, 3  # enough for a charge, and leaving bins for the noise
_BACKGROUND_TERMS = 3  # a parabola
_ONE_VOTE = 1e-4  # no tone's chance counts as smaller than this
_TWO_VOTES = 1e-9  # or than this, where so few tones vote that two must do


def variation_by_skirts(periodic: Periodic) -> tuple[bool, np.ndarray]:
    """Whether the cell changes, and by how much at each tone: the rms, relative, or NaN where it was not tested."""
    half = int(np.clip(periodic.periods - 1, _NARROWEST, _WIDEST))
    sizes, chances, reached = np.full(periodic.tones.size, np.nan), [], 0
    for tone in range(0, periodic.tones.size, -(-periodic.tones.size // _MOST_TONES)):
        centre = periodic.tones[tone] * periodic.periods
        bins = np.arange(max(centre - half, 1), min(centre + half + 1, periodic.spectra.shape[1]))
        bins = bins[bins % periodic.periods > 0]
        if (tested := _test(periodic, tone, bins, half)) is None:
            continue
        chance, sizes[tone] = tested
        if bins[0] > reached:  # bands that overlap are not independent, so only some of the tones vote
            chances.append(chance)
            reached = bins[-1]
    votes = chances[1:] if len(chances) > 3 else chances  # the drift is least smooth about the lowest tone
    if not votes:
        return False, sizes
    evidence = -2 * np.sum(np.log(np.maximum(votes, min(_ONE_VOTE, _TWO_VOTES ** (2 / len(votes))))))
    return bool(chdtrc(2 * len(votes), evidence) < FALSE_ALARMS), sizes


def _test(periodic: Periodic, tone: int, bins: np.ndarray, half: int) -> tuple[float, float] | None:
    """The chance that noise alone gives such skirts, and their size less the noise's part."""
    order = int(np.clip(periodic.periods // _PERIODS_PER_ORDER, 1, _HIGHEST_ORDER))
    if (free := bins.size - _BACKGROUND_TERMS - order) < 1:
        return None
    offsets, (drive, response) = bins - periodic.tones[tone] * periodic.periods, periodic.spectra[:, bins]
    turn = np.exp(-1j * np.pi * offsets / periodic.drive.size)  # which makes the skirts real
    residual = (response - periodic.ratio[tone] * drive) * turn / periodic.lines[1, tone]
    basis, triangle = np.linalg.qr(
        np.hstack([np.vander(offsets / half, _BACKGROUND_TERMS), skirts(offsets, order)[:, 1:]])
    )
    explained = basis.T @ residual
    noise = np.sum(np.abs(residual - basis @ explained) ** 2) / free + NEGLIGIBLE**2
    of_skirts, inverse = explained[_BACKGROUND_TERMS:], np.linalg.pinv(triangle[_BACKGROUND_TERMS:, _BACKGROUND_TERMS:])
    chance = fdtrc(2 * order, 2 * free, np.mean(np.abs(of_skirts) ** 2) / noise)
    return chance, np.sqrt(max(np.sum(np.abs(inverse @ of_skirts) ** 2) - noise * np.sum(inverse**2), 0))
