"""Frees the measured drive of its meter's noise, and a drive of tones of its slow trajectory.

Noise on the drive would bias the gains towards zero. A regression on the drive's expected value has no such bias, so
each frequency is shrunk by the share of its power that is noise. The response to a trajectory is large and far from
linear, so it is left to the drift.

A converter's rounding is noise too, but under tones it repeats, and so stands out of the floor as lines between them.
A regression on those would bend the gains to pass nothing there. So they are kept only if the response follows them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from estimators.excitation.corners import parted, without_corners
from estimators.excitation.description import Stretch
from estimators.floats import TINY
from estimators.fourier.lines import MAIN_LOBE, distance_to
from estimators.periodic.selection import whole_periods
from estimators.stationary.broadband import band_of
from estimators.time_varying.adaptive.band import has_tones
from estimators.time_varying.adaptive.filters import memory_of

_MARGIN = 16  # bins, over which the edge of the excited band is judged
_POOLED_BINS = 32  # in a group; the median over groups is safe from sidebands and spurs
_CLEAR = 5  # times its own scatter, for a share to count
_FOLLOWED = 0.5  # the share beyond which a part explains more of the response than it adds to the residuals
_MOST_POWER = 0.75  # of the part's power must pass that share; by chance, up to half does
_POOLED_COSINES = 258  # give a power to 9 %


@dataclass(frozen=True)
class Drive:
    """A `stretch` with the cleaned drive, a guess of that drive's `past`, and the variance of the meter's `noise`.

    `rounding` is the variance that the steps of both converters leave on the ratio at each tone, however long it runs.
    """

    stretch: Stretch
    past: np.ndarray
    noise: float
    rounding: np.ndarray | float


def cleaned(stretch: Stretch, lowest: float) -> Drive:
    """For a band that starts at `lowest` hertz. Tones are carried back into the past, and all else is mirrored."""
    memory = memory_of(lowest / stretch.sample_rate)
    tones: np.ndarray | float = 0.0
    if has_tones(stretch):
        tones, rest, noise = _of_tones(stretch, memory)
    else:
        rest, noise = _of_broadband(stretch)
    whole = tones + np.pad(rest, (memory, 0), mode="symmetric")
    response = stretch.response - stretch.response.mean()
    freed = replace(stretch, drive=whole[memory:], response=response)
    return Drive(freed, whole[:memory], noise, _rounding_on_tones(stretch))


def _of_tones(stretch: Stretch, memory: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The steady tones from `memory` samples before the stretch, what is real of the rest, and the noise."""
    parts = parted(without_corners(stretch), memory)
    floor = fft.idct((1 - parts.above) * parts.rest, norm="ortho")
    # The weak harmonics of a binary sequence can fill most of the spectrum, and so pass for its floor.
    real = 1.0 if _is_followed(stretch, floor) else _followed_share(stretch, floor)
    is_stray = _is_between_tones(stretch)
    is_applied = _is_followed(stretch, fft.idct(is_stray * parts.above * parts.rest, norm="ortho"))
    above = parts.above if is_applied else parts.above * ~is_stray
    return parts.tones, fft.idct(np.maximum(above, real) * parts.rest, norm="ortho"), (1 - real) * parts.floor


def _is_between_tones(stretch: Stretch) -> np.ndarray:
    """Of each cosine: whether it is above the lowest tone, and too far from any tone to be a change of that."""
    cycles, tones = np.arange(stretch.drive.size) / 2, stretch.frequency * stretch.duration
    spacing = stretch.duration / stretch.period if stretch.period else np.diff(tones, prepend=0).min()
    return (cycles > tones[0]) & (distance_to(tones, cycles) > spacing / 2)


def _followed_share(stretch: Stretch, floor: np.ndarray) -> float:
    """The share of a drive's noise floor that was really applied, as the uneven edges of a pulse train are."""
    shares, _ = _shares_in_response(stretch, floor, stretch.frequency[-1])
    if not shares.size:
        return 0.0
    share = np.median(shares)
    doubt = np.median(np.abs(shares - share)) / np.sqrt(shares.size)
    return float(np.clip(share, 0, 1)) if share > _CLEAR * doubt else 0.0


def _is_followed(stretch: Stretch, part: np.ndarray) -> bool:
    """Whether a `part` of the drive shows in the response, for most of its power. A meter's own errors do not."""
    shares, power = _shares_in_response(stretch, part, stretch.sample_rate / 2)
    return bool(power[shares > _FOLLOWED].sum() > _MOST_POWER * power.sum())


def _shares_in_response(stretch: Stretch, part: np.ndarray, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """The share of a `part` of the drive that the response follows, and that part's power.

    Both are by groups of the bins beside the tones, from the lowest tone up to `highest` hertz.
    """
    window, cycles = np.hanning(part.size), stretch.frequency * stretch.duration
    centred = stretch.channels - stretch.channels.mean(axis=1, keepdims=True)
    drive, response, stray = fft.rfft(np.vstack([centred, part]) * window)
    tones = cycles.round().astype(int).clip(max=drive.size - 1)
    bins = np.arange(tones[0], min(round(highest * stretch.duration) + 1, drive.size))
    bins = bins[distance_to(cycles, bins) > MAIN_LOBE]
    grouped = bins[: bins.size // _POOLED_BINS * _POOLED_BINS].reshape(-1, _POOLED_BINS)
    # Above the tones the ratio is not known. It is taken to fall as steeply as that of a cell can.
    ratio = np.interp(grouped, tones, response[tones] / drive[tones]) * np.minimum(tones[-1] / grouped, 1)
    expected = ratio * stray[grouped]
    shares = np.sum(response[grouped] * expected.conj(), axis=1).real / (np.sum(np.abs(expected) ** 2, axis=1) + TINY)
    return shares, np.sum(np.abs(stray[grouped]) ** 2, axis=1)


def _rounding_on_tones(stretch: Stretch) -> np.ndarray | float:
    """The variance that the converters' steps leave on the ratio. It takes two periods to see how much repeats."""
    if stretch.periods < 2 or not has_tones(stretch):
        return 0.0
    periodic = whole_periods(stretch)
    return periodic.rounding_at(periodic.tones) / np.abs(periodic.lines[0]) ** 2


def _of_broadband(stretch: Stretch) -> tuple[np.ndarray, float]:
    """The drive through a Wiener filter, and its noise. That is known only if it has idle frequencies or two levels."""
    drive = stretch.drive - stretch.drive.mean()
    noise = max((band_of(stretch, _MARGIN)[1] or 0) / drive.size, 0)
    if noise:
        cosines = fft.dct(drive, norm="ortho")
        power = uniform_filter1d(cosines**2, _POOLED_COSINES)
        drive = fft.idct(cosines * (1 - noise / np.maximum(power, noise)), norm="ortho")
    return drive, noise
