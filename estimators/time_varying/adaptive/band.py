"""The frequencies that a drive supports, the times at which it does, and the rough size of the cell there."""

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

from estimators.errors import EstimationError
from estimators.excitation.description import Stretch
from estimators.stationary.broadband import band_of

TONE_BINS = 2
"""To either side of a tone; they hold nearly all of it, even if it lies between bins."""

_PER_DECADE = 12  # as in the other broadband methods
_FEWEST_CYCLES = 10  # in the longest stretch; what is slower cannot be told from drift
_HIGHEST_TURN = 0.45  # cycles a sample
_EXCITED_MARGIN = 6  # bins to either side that the drive must reach too
_SUPPORT_SPANS, _SUPPORT_CYCLES = 12, 4  # the drive's power is averaged over this part of a stretch, or these cycles
_FAINT = 0.01  # of its mean power in an octave, below which the drive is taken to be off there
_PLACES = 256  # at which that is judged


def has_tones(stretch: Stretch) -> bool:
    """Whether the results belong at the stretch's own tones."""
    return bool(stretch.frequency.size) and not stretch.is_dense


def frequencies_of(stretch: Stretch) -> np.ndarray:
    """Its tones, or else an even grid in the logarithm, as far as the drive has power."""
    if has_tones(stretch):
        return stretch.frequency
    low, high = _PER_DECADE * np.log10([_FEWEST_CYCLES / stretch.duration, _HIGHEST_TURN * stretch.sample_rate])
    frequency = 10 ** (np.arange(np.ceil(low), high) / _PER_DECADE)
    is_excited = np.isin(np.round(frequency * stretch.duration), band_of(stretch, _EXCITED_MARGIN)[0])
    if not is_excited.any():
        raise EstimationError("The record is too short to follow its cell over time. Measure longer.")
    return frequency[is_excited]


def is_supported(stretch: Stretch, frequency: np.ndarray, time: np.ndarray) -> np.ndarray:
    """[time, frequency]: whether the drive has power within half an octave, about then. A lone chirp seldom has."""
    cosines, places = fft.dct(stretch.drive), (time - stretch.start) / stretch.duration
    centres, own = np.unique(np.round(2 * np.log2(frequency)), return_inverse=True)
    supported = np.empty((time.size, centres.size), dtype=bool)
    for column, cycles in enumerate(2 ** (centres / 2) * stretch.duration):
        # Cosine k has k / 2 cycles. Those of an octave, moved down to zero, give its envelope.
        octave = cosines[int(np.sqrt(2) * cycles) : int(2 * np.sqrt(2) * cycles) + 2]
        size = _PLACES * fft.next_fast_len(-(-octave.size // _PLACES))
        envelope = np.abs(fft.rfft(octave * np.hanning(octave.size + 2)[1:-1], 2 * size)[:size]) ** 2
        reach = int(np.clip(_PLACES * max(1 / _SUPPORT_SPANS, _SUPPORT_CYCLES / cycles), 1, _PLACES))
        power = uniform_filter1d(envelope.reshape(_PLACES, -1).mean(axis=1), reach)
        supported[:, column] = np.interp(places, (np.arange(_PLACES) + 0.5) / _PLACES, power) > _FAINT * power.mean()
    return supported[:, own]


def rough_modulus(stretch: Stretch, frequency: np.ndarray) -> tuple[np.ndarray, float]:
    """Of response over drive, and the rms of the response. They only set the scale of the filters."""
    window = np.hanning(stretch.drive.size)
    drive, response = fft.rfft(stretch.channels * window)
    edges = bins_about(stretch, frequency)
    power = sums_over(edges, np.abs(drive) ** 2) + 1e-300
    modulus = np.abs(sums_over(edges, response * drive.conj())) / power
    if not modulus.any():
        raise EstimationError("The response does not follow the drive at all. Check the columns.")
    modulus = np.maximum(median_filter(modulus, 3, mode="nearest"), 1e-9 * modulus.max())
    return modulus, float(np.sqrt(2 * power @ modulus**2 / (window @ window) / window.size))


def bins_about(stretch: Stretch, frequency: np.ndarray) -> np.ndarray:
    """[frequency, from or up to]: the bins of the stretch's DFT that belong to each."""
    centres, bins = frequency * stretch.duration, stretch.drive.size // 2 + 1
    if has_tones(stretch):
        gaps = np.diff(centres, prepend=0, append=np.inf)
        first, last = (
            centres - np.minimum(gaps[:-1] / 2, TONE_BINS),
            centres + np.minimum(gaps[1:] / 2, TONE_BINS + 0.5),
        )
    else:
        first, last = centres * 10 ** (-0.5 / _PER_DECADE), centres * 10 ** (0.5 / _PER_DECADE)
    first = np.minimum(np.ceil(first), np.round(centres)).clip(1, bins - 1)
    return np.column_stack([first, np.clip(np.ceil(last), first + 1, bins)]).astype(int)


def sums_over(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each band is summed alone, since a running total would lose weak ones to rounding."""
    return np.add.reduceat(np.append(values, 0), edges.ravel())[::2]
