"""The band in which a broadband drive has power, and the noise of the meter that read it.

That noise adds to the drive's measured power, and the response does not follow it, so it biases the ratio low.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d

from estimators.errors import EstimationError
from estimators.excitation.description import Stretch

_REPEATS = 32  # neighbouring bins that serve as repeats of one
_SLOWEST = 4  # margins
_WEAKEST = 1e-3  # of the highest power, that counts as excited
_ABOVE_FLOOR, _FLAT = 30, 0.1  # it must be this far above the floor too, or within this share of the highest
_FOLLOWED, _GENTLE = 0.8, 0.02  # a coherence; and the share of the power an octave lower, which an edge or a null lacks
_QUIET = 0.1  # of the weakest excited bin's power
_FEWEST_QUIET = 0.05  # of all bins, to show a floor
_TWO_LEVELS = 0.2  # the scatter about each, as a share of half their distance, up to which they are told apart


def excited_bins(power: np.ndarray, margin: int, coherence: np.ndarray | None = None) -> np.ndarray:
    """The bins of a smoothed power spectrum that have the drive's power, as have `margin` bins on either side.

    Given the `coherence`, the tail of a spectrum that falls gently counts too, as far as the response follows it.
    """
    # A trajectory may tower over the lowest bins, so they do not set the scale.
    places = np.geomspace(min(_SLOWEST * margin, power.size // 2), power.size - 1, 100).astype(int)
    floor, highest = np.percentile(power, 5), np.percentile(power[places], 90)
    strong = power > max(_WEAKEST * highest, min(_ABOVE_FLOOR * floor, _FLAT * highest))
    if coherence is not None:
        octave_below = power[np.arange(power.size) // 2]
        strong |= (coherence > _FOLLOWED) & (power > np.maximum(_GENTLE * octave_below, _WEAKEST**2 * highest))
    strong[0] = False
    bins = np.flatnonzero(sliding_window_view(np.pad(strong, margin), 2 * margin + 1).all(axis=1))
    if not bins.size:
        raise EstimationError("The record holds no broadband excitation. For a periodic one, use --method fft.")
    return bins


def band_of(stretch: Stretch, margin: int) -> tuple[np.ndarray, float | None]:
    """The bins of the stretch's DFT that are excited for `margin` to either side; and the drive's noise on one."""
    window = np.hanning(stretch.drive.size) / np.sqrt(3 / 8)
    tapered = fft.rfft((stretch.channels - stretch.channels.mean(axis=1, keepdims=True)) * window)
    products = np.array(
        [tapered[0] * tapered[0].conj(), tapered[1] * tapered[1].conj(), tapered[1] * tapered[0].conj()]
    )
    drive, response, cross = np.abs(uniform_filter1d(products, 2 * margin + 1))
    excited = excited_bins(drive, margin, cross**2 / (drive * response + 1e-300))
    groups = tapered[:, : tapered.shape[1] // _REPEATS * _REPEATS].reshape(2, -1, _REPEATS).swapaxes(1, 2)
    excited_groups = np.unique(np.minimum(excited // _REPEATS, groups.shape[2] - 1))
    return excited, drive_noise(stretch, groups, excited_groups, window @ window)


def drive_noise(stretch: Stretch, spectra: np.ndarray, excited: np.ndarray, window_power: float) -> float | None:
    """Its power in spectra[channel, repeat, bin], whose window has that sum of squares; None if nothing shows it."""
    variance = _about_two_levels(stretch)
    return _beyond_the_band(spectra, excited) if variance is None else variance * window_power


def unknown_noise_variance(ratio: np.ndarray, unexplained: np.ndarray, drive_power: np.ndarray) -> np.ndarray:
    """The square of the largest possible bias. At worst, all that is `unexplained` is the drive's noise."""
    most = np.percentile(unexplained / np.abs(ratio) ** 2, 25)  # it is white, so the quieter frequencies limit it
    return (np.abs(ratio) * most / drive_power) ** 2


def _about_two_levels(stretch: Stretch) -> float | None:
    """A binary drive has no idle band, but its scatter about its levels is noise, as far as the response ignores it."""
    drive = stretch.drive
    is_high = drive > np.mean(np.percentile(drive, [1, 99]))
    if is_high.all() or not is_high.any():
        return None
    high, low = drive[is_high].mean(), drive[~is_high].mean()
    scatter = drive - np.where(is_high, high, low)
    if scatter.std() > _TWO_LEVELS * (high - low) / 2 or drive.size < 4 * _REPEATS:
        return None
    spectra = fft.rfft(np.array([drive, stretch.response, scatter]) * np.hanning(drive.size))
    measured, response, stray = spectra[:, : spectra.shape[1] // _REPEATS * _REPEATS].reshape(3, -1, _REPEATS)[:, 1:]
    levels = (measured - stray).conj()
    gain = np.sum(response * levels, axis=1, keepdims=True) / np.sum(measured * levels, axis=1, keepdims=True)
    ignored = -np.sum((response / gain - measured) * stray.conj(), axis=1).real / (
        np.sum(np.abs(stray) ** 2, axis=1) + 1e-300
    )
    return float(scatter.var() * np.clip(np.median(ignored) * _REPEATS / (_REPEATS - 1), 0, 1))


def _beyond_the_band(spectra: np.ndarray, excited: np.ndarray) -> float | None:
    """Noise is flat, and the response does not follow it. A weak part of the excitation is neither."""
    drive, response = np.delete(spectra, excited, axis=2)
    power = np.mean(np.abs(drive) ** 2, axis=0)
    quiet = power < _QUIET * np.mean(np.abs(spectra[0][:, excited]) ** 2, axis=0).min()
    if quiet.sum() < max(_FEWEST_QUIET * spectra.shape[2], 3):
        return None
    followed = np.abs(np.mean(response * drive.conj(), axis=0)) ** 2 / (np.mean(np.abs(response) ** 2, axis=0) + 1e-300)
    count = spectra.shape[1]
    unfollowed = np.median((power - followed)[quiet]) * count / (count - 1)
    # The lowest tenth of a flat floor lies about 1.5 standard errors below it.
    return float(min(unfollowed, np.percentile(power[quiet], 10) * (1 + 1.5 / np.sqrt(count))))
