"""The frequencies that a drive supports, the times at which it does, and the rough size of the cell there."""

import math

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

from estimators.errors import EstimationError
from estimators.excitation.description import Stretch
from estimators.floats import TINY
from estimators.stationary.broadband import band_of

TONE_BINS = 2
"""To either side of a tone; they hold nearly all of it, even if it lies between bins."""

HIGHEST_TURN = 0.45
"""Cycles a sample, beyond which no short filter gives jw."""

_PER_DECADE = 12  # frequencies, as in the other broadband methods
_FEWEST_CYCLES = 10  # in the longest stretch; what is slower cannot be told from drift
_EXCITED_MARGIN = 6  # bins to either side that the drive must reach too, to hold the sidebands of a change
_SUPPORT_SPANS = 12  # the drive's power is averaged over this part of a stretch, which bridges the pauses of pulses
_SUPPORT_CYCLES = 4  # or over these cycles if they last longer, so that it does not beat
_FAINT = 0.01  # of its mean power in an octave, below which the drive is taken to be off there
_PLACES = 256  # over the stretch, at which that is judged; far finer than the average
_SMOOTHED = 3  # frequencies, whose median modulus ignores hum on one of them
_LEAST_MODULUS = 1e-9  # of the largest, so that its logarithm stays finite


def has_tones(stretch: Stretch) -> bool:
    """Whether the results belong at the stretch's own tones."""
    return bool(stretch.frequency.size) and not stretch.is_dense


def frequencies_of(stretch: Stretch) -> np.ndarray:
    """Its tones, or else an even grid in the logarithm, as far as the drive has power."""
    if has_tones(stretch):
        return stretch.frequency
    low, high = _PER_DECADE * np.log10([_FEWEST_CYCLES / stretch.duration, HIGHEST_TURN * stretch.sample_rate])
    frequency = 10 ** (np.arange(np.ceil(low), high) / _PER_DECADE)
    is_excited = np.isin(np.round(frequency * stretch.duration), band_of(stretch, _EXCITED_MARGIN)[0])
    if not is_excited.any():
        raise EstimationError("The record is too short to follow its cell over time. Measure longer.")
    return frequency[is_excited]


def is_supported(stretch: Stretch, frequency: np.ndarray, time: np.ndarray) -> np.ndarray:
    """[time, frequency]: whether the drive has power within half an octave, about then. A lone chirp seldom has."""
    cosines, places = fft.dct(stretch.drive), (time - stretch.start) / stretch.duration
    half_octaves, column_of = np.unique(np.round(2 * np.log2(frequency)), return_inverse=True)
    judged_at = (np.arange(_PLACES) + 1 / 2) / _PLACES
    supported = np.empty((time.size, half_octaves.size), dtype=bool)
    for column, cycles in enumerate(2 ** (half_octaves / 2) * stretch.duration):
        power = _power_over_time(cosines, cycles)
        supported[:, column] = np.interp(places, judged_at, power) > _FAINT * power.mean()
    return supported[:, column_of]


def _power_over_time(cosines: np.ndarray, cycles: float) -> np.ndarray:
    """At each of the `_PLACES`, the power in the octave about these `cycles`, from the DCT of the drive."""
    # Cosine k has k / 2 cycles. Those of an octave, moved down to zero, give its envelope.
    octave = cosines[int(np.sqrt(2) * cycles) : int(2 * np.sqrt(2) * cycles) + 2]
    size = _PLACES * fft.next_fast_len(math.ceil(octave.size / _PLACES))
    envelope = np.abs(fft.rfft(octave * np.hanning(octave.size + 2)[1:-1], 2 * size)[:size]) ** 2
    reach = int(np.clip(_PLACES * max(1 / _SUPPORT_SPANS, _SUPPORT_CYCLES / cycles), 1, _PLACES))
    return uniform_filter1d(envelope.reshape(_PLACES, -1).mean(axis=1), reach)


def rough_modulus(stretch: Stretch, frequency: np.ndarray) -> tuple[np.ndarray, float]:
    """The modulus of response over drive, and the rms of the response. They only set the scale of the filters."""
    window = np.hanning(stretch.drive.size)
    drive, response = fft.rfft(stretch.channels * window)
    edges = bins_about(stretch, frequency)
    power = sums_over(edges, np.abs(drive) ** 2) + TINY
    modulus = np.abs(sums_over(edges, response * drive.conj())) / power
    if not modulus.any():
        raise EstimationError("The response does not follow the drive at all. Check the columns.")
    modulus = np.maximum(median_filter(modulus, _SMOOTHED, mode="nearest"), _LEAST_MODULUS * modulus.max())
    return modulus, float(np.sqrt(2 * power @ modulus**2 / (window @ window) / window.size))


def bins_about(stretch: Stretch, frequency: np.ndarray) -> np.ndarray:
    """[frequency, from or up to]: the bins of the stretch's DFT that belong to each."""
    centres, bins = frequency * stretch.duration, stretch.drive.size // 2 + 1
    if has_tones(stretch):
        gaps = np.diff(centres, prepend=0, append=np.inf)
        first = centres - np.minimum(gaps[:-1] / 2, TONE_BINS)
        last = centres + np.minimum(gaps[1:] / 2, TONE_BINS + 1 / 2)
    else:
        half_step = 1 / 2 / _PER_DECADE  # in decades
        first, last = centres * 10**-half_step, centres * 10**half_step
    first = np.minimum(np.ceil(first), np.round(centres)).clip(1, bins - 1)
    return np.column_stack([first, np.clip(np.ceil(last), first + 1, bins)]).astype(int)


def sums_over(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum in each band of `bins_about`. Each is summed alone, since a running total would lose weak ones."""
    return np.add.reduceat(np.append(values, 0), edges.ravel())[::2]
