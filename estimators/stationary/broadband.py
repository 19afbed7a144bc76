"""The band in which a broadband drive has power, and the noise of the meter that read it.

That noise adds to the drive's measured power, and the response does not follow it, so it biases the ratio low.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d

from estimators.errors import EstimationError
from estimators.excitation.description import Stretch
from estimators.floats import TINY
from estimators.fourier.windows import HANN_POWER

# The scale of a power spectrum
_SLOWEST = 4  # margins from zero frequency; a trajectory may tower over the bins below, so they do not set the scale
_PLACES = 100  # at which the spectrum is read, evenly in the logarithm so that each decade counts alike
_HIGH_PERCENTILE = 90  # of those, which is taken as the highest power, since a line or two must not set it
_FLOOR_PERCENTILE = 5  # of all bins, which is taken as the floor

# What counts as excited
_WEAKEST = 1e-3  # of the highest power; less may be the leakage of a window
_ABOVE_FLOOR = 30  # times the floor, with which the drive's own noise biases the ratio by 3 % before it is removed
_FLAT = 0.1  # of the highest power, which is enough in any case, since a white drive has no floor to stand above
_FOLLOWED = 0.8  # the coherence with which a weaker tail still counts
_GENTLE = 0.02  # of the power an octave lower, which such a tail keeps, and the edge of a band or a null does not

# The drive's noise
_REPEATS = 32  # neighbouring bins that serve as repeats of one
_QUIET = 0.1  # of the weakest excited bin's power, under which a bin is clear of the band's edge
_QUIET_SHARE = 0.05  # of all bins, that must be quiet to show a floor
_FEWEST_QUIET = 3  # bins, for a median
_LOW_PERCENTILE = 10  # of the quiet bins, which limits the floor where weak parts of the excitation lie among them
_LOW_BY = 1.5  # standard errors, by which that percentile of a flat floor lies below it
_QUIETER_PERCENTILE = 25  # of the frequencies; white noise is no larger than what these leave unexplained
_LEVEL_PERCENTILES = (1, 99)  # which give the two levels of a binary drive, spikes aside
_TWO_LEVELS = 0.2  # the scatter about each, as a share of half their distance, up to which they are told apart
_FEWEST_SAMPLES = 4 * _REPEATS  # which give two groups of bins, of which the lowest is left to the drift


def excited_bins(power: np.ndarray, margin: int, coherence: np.ndarray | None = None) -> np.ndarray:
    """The bins of a smoothed power spectrum that have the drive's power, as have `margin` bins on either side.

    Given the `coherence`, the tail of a spectrum that falls gently counts too, as far as the response follows it.
    """
    places = np.geomspace(min(_SLOWEST * margin, power.size // 2), power.size - 1, _PLACES).astype(int)
    highest = np.percentile(power[places], _HIGH_PERCENTILE)
    floor = np.percentile(power, _FLOOR_PERCENTILE)
    strong = power > max(_WEAKEST * highest, min(_ABOVE_FLOOR * floor, _FLAT * highest))
    if coherence is not None:
        octave_below = power[np.arange(power.size) // 2]
        is_tail = power > np.maximum(_GENTLE * octave_below, _WEAKEST**2 * highest)
        strong |= is_tail & (coherence > _FOLLOWED)
    strong[0] = False
    bins = np.flatnonzero(sliding_window_view(np.pad(strong, margin), 2 * margin + 1).all(axis=1))
    if not bins.size:
        raise EstimationError("The record holds no broadband excitation. For a periodic one, use --method fft.")
    return bins


def band_of(stretch: Stretch, margin: int) -> tuple[np.ndarray, float | None]:
    """The bins of the stretch's DFT that are excited for `margin` to either side; and the drive's noise on one."""
    channels, window = stretch.channels, np.hanning(stretch.drive.size) / np.sqrt(HANN_POWER)
    tapered = fft.rfft((channels - channels.mean(axis=1, keepdims=True)) * window)
    drive, response = tapered
    drive_power, response_power, cross = (
        np.abs(uniform_filter1d(product, 2 * margin + 1))
        for product in (np.abs(drive) ** 2, np.abs(response) ** 2, response * drive.conj())
    )
    excited = excited_bins(drive_power, margin, cross**2 / (drive_power * response_power + TINY))
    groups = _in_groups(tapered)
    excited_groups = np.unique(np.minimum(excited // _REPEATS, groups.shape[1] - 1))
    return excited, drive_noise(stretch, groups.swapaxes(1, 2), excited_groups, window @ window)


def drive_noise(stretch: Stretch, spectra: np.ndarray, excited: np.ndarray, window_power: float) -> float | None:
    """Its power in spectra[channel, repeat, bin], whose window has that sum of squares; None if nothing shows it."""
    variance = _about_two_levels(stretch)
    return _beyond_the_band(spectra, excited) if variance is None else variance * window_power


def unknown_noise_variance(ratio: np.ndarray, unexplained: np.ndarray, drive_power: np.ndarray) -> np.ndarray:
    """The square of the largest possible bias. At worst, all that is `unexplained` is the drive's noise."""
    most = np.percentile(unexplained / np.abs(ratio) ** 2, _QUIETER_PERCENTILE)
    return (np.abs(ratio) * most / drive_power) ** 2


def _in_groups(spectra: np.ndarray) -> np.ndarray:
    """From [signal, bin] to [signal, group, repeat]."""
    return spectra[:, : spectra.shape[1] // _REPEATS * _REPEATS].reshape(len(spectra), -1, _REPEATS)


def _about_two_levels(stretch: Stretch) -> float | None:
    """The variance of the noise on a binary drive, or None for any other.

    Such a drive has no idle band, but its scatter about its levels is noise, as far as the response ignores it.
    """
    drive = stretch.drive
    is_high = drive > np.mean(np.percentile(drive, _LEVEL_PERCENTILES))
    if drive.size < _FEWEST_SAMPLES or is_high.all() or not is_high.any():
        return None
    high, low = drive[is_high].mean(), drive[~is_high].mean()
    scatter = drive - np.where(is_high, high, low)
    if scatter.std() > _TWO_LEVELS * (high - low) / 2:
        return None
    return float(scatter.var() * _ignored_share(stretch, scatter))


def _ignored_share(stretch: Stretch, scatter: np.ndarray) -> float:
    """The share of a binary drive's scatter that did not reach the cell.

    In each group of bins, the two levels alone give the cell's gain. The response over that gain is the drive that the
    cell saw, and what the measured drive has beyond it is projected on to the scatter.
    """
    spectra = fft.rfft(np.array([stretch.drive, stretch.response, scatter]) * np.hanning(scatter.size))
    measured, response, stray = _in_groups(spectra)[:, 1:]
    levels = (measured - stray).conj()
    gain = np.sum(response * levels, axis=1, keepdims=True) / np.sum(measured * levels, axis=1, keepdims=True)
    unseen = measured - response / gain
    shares = np.sum(unseen * stray.conj(), axis=1).real / (np.sum(np.abs(stray) ** 2, axis=1) + TINY)
    return float(np.clip(np.median(shares) * _REPEATS / (_REPEATS - 1), 0, 1))  # the gain has used up one repeat


def _beyond_the_band(spectra: np.ndarray, excited: np.ndarray) -> float | None:
    """The power of the drive's noise on the bins that are not excited, or None if too few are quiet.

    Noise is flat, and the response does not follow it. A weak part of the excitation is neither.
    """
    _, repeats, bins = spectra.shape
    drive, response = np.delete(spectra, excited, axis=2)
    power = np.mean(np.abs(drive) ** 2, axis=0)
    weakest_excited = np.mean(np.abs(spectra[0][:, excited]) ** 2, axis=0).min()
    quiet = power < _QUIET * weakest_excited
    if quiet.sum() < max(_QUIET_SHARE * bins, _FEWEST_QUIET):
        return None
    cross = np.mean(response * drive.conj(), axis=0)
    followed = np.abs(cross) ** 2 / (np.mean(np.abs(response) ** 2, axis=0) + TINY)
    unfollowed = np.median((power - followed)[quiet]) * repeats / (repeats - 1)
    flat = np.percentile(power[quiet], _LOW_PERCENTILE) * (1 + _LOW_BY / np.sqrt(repeats))
    return float(min(unfollowed, flat))
