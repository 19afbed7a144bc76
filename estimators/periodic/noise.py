"""Noise, measured on the bins that are not excited.

Over P periods, a periodic signal falls on every P-th bin of the DFT. The bins between those lines hold noise alone,
and its power there is taken for its power on the nearest lines.
"""

import numpy as np

from estimators.fourier.noise import MEDIAN_OVER_MEAN
from estimators.periodic.whole_periods import Periodic
from estimators.result import widening

_FEWEST_BINS = 16  # they give a variance to 25 %; with fewer, the error bars would have to be widened too much
_MOST_BINS = 64  # they give it to 12 %; more would reach to where coloured noise has another level
_SECOND_DIFFERENCE_GAIN = 6  # 1 + 4 + 1, by which x[k - 1] - 2 x[k] + x[k + 1] raises the variance of white noise


def nearest(candidates: np.ndarray, targets: np.ndarray, count: int) -> np.ndarray:
    """Indices [target, count] of the rising `candidates` on either side of each target.

    At either end of the candidates the run is moved inwards, so that it keeps its length.
    """
    count = min(count, candidates.size)
    first = np.clip(np.searchsorted(candidates, targets) - count // 2, 0, candidates.size - count)
    return first[:, None] + np.arange(count)


def residual_variance(spectra: np.ndarray, ratio: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """The variance of response - ratio * drive over bins[target, :]. It holds the noise of both channels.

    `spectra` is [drive or response, bin]. A variance from few bins is widened, so that its 95 % bound still holds.
    """
    if not bins.size:
        return np.full(ratio.shape, np.nan)
    drive, response = spectra[0][bins], spectra[1][bins]
    residual = response - ratio[:, None] * drive
    return np.mean(np.abs(residual) ** 2, axis=1) * widening(bins.shape[1])


def rough_variance(residual: np.ndarray) -> np.ndarray:
    """The variance of the noise in consecutive bins, which may also hold lines and their skirts.

    Second differences remove the skirts, which are smooth from bin to bin, and the median ignores the few lines.
    """
    power = np.abs(np.diff(residual, 2)) ** 2
    return np.median(power, axis=-1) / (_SECOND_DIFFERENCE_GAIN * MEDIAN_OVER_MEAN)


def noise_variance(periodic: Periodic, harmonics: np.ndarray) -> np.ndarray:
    """The variance of response - ratio * drive on the lines of these harmonics, from the quiet bins near each."""
    quiet = _quiet_bins(periodic)
    up_to_next_lines = 2 * (periodic.periods - 1)
    count = int(np.clip(up_to_next_lines, _FEWEST_BINS, _MOST_BINS))
    bins = quiet[nearest(quiet, harmonics * periodic.periods, count)]
    return residual_variance(periodic.spectra, periodic.ratio_at(harmonics), bins)


def ratio_variance(periodic: Periodic) -> np.ndarray:
    """The variance that noise gives the ratio at each tone."""
    return noise_variance(periodic, periodic.tones) / np.abs(periodic.lines[0]) ** 2


def _quiet_bins(periodic: Periodic) -> np.ndarray:
    """Those between the lines. One period has none, so its idle lines stand in, though they hold distortion too."""
    if periodic.periods == 1:
        return periodic.idle
    bins = np.arange(periodic.spectra.shape[1])
    return bins[bins % periodic.periods != 0]
