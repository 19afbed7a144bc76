"""Frees the measured drive of its meter's noise, and a drive of tones of its slow trajectory.

Noise on the drive would bias the gains towards zero. A regression on the drive's expected value has no such bias, so
each frequency is shrunk by the share of its power that is noise. The response to a trajectory is large and far from
linear, so it is left to the drift.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from estimators.excitation.corners import parted, without_corners
from estimators.excitation.description import Stretch
from estimators.fourier.lines import MAIN_LOBE, distance_to
from estimators.stationary.broadband import band_of
from estimators.time_varying.adaptive.band import has_tones
from estimators.time_varying.adaptive.filters import memory_of

_MARGIN = 16  # bins, over which the edge of the excited band is judged
_POOLED_BINS = 32  # in a group; the median over groups is safe from sidebands and spurs
_CLEAR = 5  # times its own scatter, for a share to count
_POOLED_COSINES = 258  # give a power to 9 %


@dataclass(frozen=True)
class Drive:
    """A `stretch` with the cleaned drive, a guess of that drive's `past`, and the variance of the meter's `noise`."""

    stretch: Stretch
    past: np.ndarray
    noise: float


def cleaned(stretch: Stretch, lowest: float) -> Drive:
    """For a band that starts at `lowest` hertz. Tones are carried back into the past, and all else is mirrored."""
    memory = memory_of(lowest / stretch.sample_rate)
    tones, rest, noise = _of_tones(stretch, memory) if has_tones(stretch) else (0.0, *_of_broadband(stretch))
    whole = tones + np.pad(rest, (memory, 0), mode="symmetric")
    response = stretch.response - stretch.response.mean()
    return Drive(replace(stretch, drive=whole[memory:], response=response), whole[:memory], noise)


def _of_tones(stretch: Stretch, memory: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The steady tones from `memory` samples before the stretch, what is real of the rest, and the noise."""
    parts = parted(without_corners(stretch), memory)
    real = _followed_share(stretch, fft.idct((1 - parts.above) * parts.rest, norm="ortho"))
    return parts.tones, fft.idct(np.maximum(parts.above, real) * parts.rest, norm="ortho"), (1 - real) * parts.floor


def _followed_share(stretch: Stretch, floor: np.ndarray) -> float:
    """The share of a drive's noise floor that was really applied, as the uneven edges of a pulse train are."""
    window, cycles = np.hanning(floor.size), stretch.frequency * stretch.duration
    drive, response, stray = fft.rfft(
        np.vstack([stretch.channels - stretch.channels.mean(axis=1, keepdims=True), floor]) * window
    )
    tones = cycles.round().astype(int).clip(max=drive.size - 1)
    bins = np.arange(tones[0], tones[-1] + 1)
    bins = bins[distance_to(cycles, bins) > MAIN_LOBE]
    if (groups := bins.size // _POOLED_BINS) == 0:
        return 0.0
    grouped = bins[: groups * _POOLED_BINS].reshape(groups, -1)
    expected = np.interp(grouped, tones, response[tones] / drive[tones]) * stray[grouped]
    shares = np.sum(response[grouped] * expected.conj(), axis=1).real / (np.sum(np.abs(expected) ** 2, axis=1) + 1e-300)
    share, doubt = np.median(shares), np.median(np.abs(shares - np.median(shares))) / np.sqrt(groups)
    return float(np.clip(share, 0, 1)) if share > _CLEAR * doubt else 0.0


def _of_broadband(stretch: Stretch) -> tuple[np.ndarray, float]:
    """Its noise is known only if some frequencies are idle, or if it has two levels."""
    drive = stretch.drive - stretch.drive.mean()
    noise = max((band_of(stretch, _MARGIN)[1] or 0) / drive.size, 0)
    if noise:
        cosines = fft.dct(drive, norm="ortho")
        power = uniform_filter1d(cosines**2, _POOLED_COSINES)
        drive = fft.idct(cosines * (1 - noise / np.maximum(power, noise)), norm="ortho")
    return drive, noise
