"""What the residuals hold that is steady, and so no noise: distortion, and each frequency's own part.

Distortion repeats with the period. What the `companions` leave of it would still pass for a quick change of the cell,
so it is measured on the idle harmonics and taken out of the response. A converter's rounding goes with it.

A frequency's own part is what no sum of the filters gives there: a resonance, or distortion or hum on a tone. It is
added to the result, so that the mean spectrum is not forced into any shape that the record contradicts.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import gammainccinv

from estimators.excitation.description import Stretch
from estimators.floats import TINY
from estimators.time_varying.adaptive.band import bins_about, has_tones, sums_over
from estimators.time_varying.adaptive.drive import Drive

_HIGHEST_ORDER = 6  # of the distortion's change over time, as of the fixed courses
_PERIODS_PER_ORDER = 4  # so that three quarters of the periods are left to show the noise
_POOLED_HARMONICS = 15  # of one parity, which pool their evidence; more would blur the fall of the distortion
_FALSE_PARTS = 0.01  # the chance that noise passes for a steady part somewhere, which does little harm
_NOISE_BINS = 16  # to either side of a tone, whose median gives its noise to about a quarter
_POOLED_FREQUENCIES = 7  # which pool their evidence for an own part; a resonance is about as wide


def distortion(residual: np.ndarray, stretch: Stretch) -> np.ndarray:
    """The part of a periodic stretch's residual that lies on the idle harmonics, and changes slowly if at all."""
    assert stretch.period
    size, periods = round(stretch.period * stretch.sample_rate), stretch.periods
    lines = fft.rfft(residual[: size * periods].reshape(periods, size))
    place = (2 * np.arange(math.ceil(residual.size / size)) + 1) / periods - 1
    powers = legendre.legvander(place, min(periods // _PERIODS_PER_ORDER, _HIGHEST_ORDER))
    # They are made orthonormal over the whole periods, and carry on into a last part of one.
    slow = powers @ np.linalg.inv(np.linalg.qr(powers[:periods], mode="r"))
    found = slow[:periods].T @ lines
    noise = np.sum(np.abs(lines - slow[:periods] @ found) ** 2, axis=0) / (periods - len(found))
    is_idle = ~np.isin(np.arange(noise.size), [0, *np.round(stretch.frequency * stretch.period)])
    kept = np.zeros(found.shape)
    for parity in (0, 1):
        idle = np.flatnonzero(is_idle & (np.arange(noise.size) % 2 == parity))
        if idle.size:
            ratio = np.abs(found[:, idle]) ** 2 / (noise[idle] + TINY)
            kept[:, idle] = _real_share(ratio, _POOLED_HARMONICS, periods - len(found))
    return fft.irfft(slow @ (kept * found), size).ravel()[: residual.size]


@dataclass(frozen=True)
class OwnPart:
    """By frequency: the `ratio` that the filters miss, its `variance`, and the `samples` that it gives.

    `drive_power` is the drive's variance about each frequency, and `drive_variance` what its noise does to the
    ratio.
    """

    ratio: np.ndarray
    variance: np.ndarray
    drive_power: np.ndarray
    drive_variance: np.ndarray
    samples: np.ndarray


def own_part(residual: np.ndarray, driven: Drive, frequency: np.ndarray, modulus: np.ndarray) -> OwnPart:
    """The residual over the drive about each frequency, shrunk by the share of it that is noise.

    `modulus` is that of the mean ratio.
    """
    stretch, count = driven.stretch, driven.stretch.drive.size
    left, drive = fft.rfft(residual), fft.rfft(stretch.drive)
    centres = frequency * stretch.duration
    edges = bins_about(stretch, frequency)
    power = sums_over(edges, np.abs(drive) ** 2) + TINY
    ratio = sums_over(edges, left * drive.conj()) / power
    # The drive's noise on a tone shows here too. It must leave the residuals, but is no part of the impedance.
    of_drive = driven.noise * count * modulus**2 / power + TINY
    if has_tones(stretch):
        near = np.round(centres).astype(int)[:, None] + np.arange(-_NOISE_BINS, _NOISE_BINS + 1)
        noise = np.median(np.abs(left[near.clip(1, left.size - 1)]) ** 2, axis=1) / np.log(2)
        free = _NOISE_BINS  # a median is worth about half of its values
    else:
        widths = edges[:, 1] - edges[:, 0]
        noise, free = sums_over(edges, np.abs(left * drive) ** 2) / power, max(widths.min(), 1)
        # The bias of the drive's noise was taken out, but only roughly where the drive's spectrum falls steeply.
        of_drive = (of_drive * widths / modulus) ** 2 + TINY
    of_response = noise / power + TINY

    def share_beyond(variance: np.ndarray) -> np.ndarray:
        return _real_share((np.abs(ratio) ** 2 / variance)[None], _POOLED_FREQUENCIES, free)[0]

    steady = share_beyond(of_response) * ratio
    real = share_beyond(of_response + of_drive + driven.rounding)
    variance, bins = real * (of_response + of_drive), np.arange(left.size)
    if has_tones(stretch):
        gain = steady[np.searchsorted((centres[1:] + centres[:-1]) / 2, bins)]  # that of the nearest tone
        # On a tone it may as well be hum or distortion as the cell's, so there it counts as an error too.
        variance += np.abs(real * ratio) ** 2
    else:
        gain = np.interp(bins, centres, steady)
    return OwnPart(real * ratio, variance, 2 * power / count**2, of_drive, fft.irfft(gain * drive, count))


def _real_share(ratio: np.ndarray, pooled: int, free: float) -> np.ndarray:
    """Of powers over their noise [row, line], the share that is real: where a line or its neighbourhood stands out.

    The noise is itself an estimate, from `free` complex values, so noise alone passes the ratio x with the chance
    (1 + x / free)^-free. The mean of `pooled` ratios has about a gamma distribution.
    """
    chance = _FALSE_PARTS / ratio.size
    lone = free * np.expm1(-np.log(chance) / free)
    pooled = min(pooled, ratio.shape[1])
    usual = uniform_filter1d(np.minimum(ratio, lone), pooled, axis=1)
    stands_out = usual > gammainccinv(pooled, chance) / pooled * (1 + 1 / free)
    level = np.maximum(np.where(stands_out, usual, 1), median_filter(ratio, (1, pooled)) * stands_out)
    return 1 - 1 / np.where(ratio > lone, np.maximum(ratio, level), level)
