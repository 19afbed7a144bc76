"""The steady sines in a signal, each to a fraction of a DFT bin.

Seen through a Hann window, a sine of phasor A at b cycles a record puts A h(k - b) on bin k, with
h(x) = sinc(x) / (1 - x^2). Three bins about a peak give A and b exactly. Peaks that overlap are solved in turn, each
with the others taken out. A peak is a line if it stands far above what this leaves around it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from estimators.floats import SLACK
from estimators.fourier.noise import QUIET_PERCENTILE
from estimators.fourier.waves import sum_of_sines
from estimators.fourier.windows import HANN_WIDTH

MAIN_LOBE = 2
"""The bins to either side that a line covers."""

# The floor of the noise is a median of medians, wide enough that it scatters by only a sixth.
_FLOOR_BINS = 32  # in each block
_FLOOR_BLOCKS = 5  # so that a crowd of lines may fill two of them

# What counts as a line
_ABOVE_FLOOR = 60  # in power, which noise passes in fewer than one bin in 10^12
_ABOVE_CROWD = 2000  # fitting every peak of a crowd absorbs most of the noise too, so a crowded line must do better
_FAINTEST = 1e-5  # of the strongest bin; the window's own leakage is left at this level
_MOST_PEAKS = 4000  # enough to give the period of any comb
_SURROUNDINGS = 8  # bins to either side, on which a line's remainder is judged
_STEADY = 0.05  # bins of error in its frequency, which the hump of a slow change exceeds

# Solving for the lines
_REACH = 32  # bins to either side, beyond which a line leaks under 1e-5
_NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])  # the peaks whose leakage is taken from each; farther ones add little
_SETTLED = 1e-6  # bins; once no line moves further in a round, more rounds gain nothing
_ROUNDS = 10  # lines 2.5 bins apart settle to 1e-4 of a bin in this many


@dataclass(frozen=True, eq=False)
class Lines:
    """The lines of a signal of `count` samples, rising in frequency.

    `cycles` are counted over the whole signal, and known to `error`. `phasors` are peak values at its middle.
    `spectrum` holds the windowed amplitude in each bin, `remainder` the same less the lines, and `floor` its noise.
    """

    cycles: np.ndarray
    error: np.ndarray
    phasors: np.ndarray
    spectrum: np.ndarray
    remainder: np.ndarray
    floor: np.ndarray
    count: int

    @property
    def size(self) -> int:
        return self.cycles.size

    @property
    def amplitudes(self) -> np.ndarray:
        return np.abs(self.phasors)

    @property
    def bins(self) -> np.ndarray:
        return self.cycles.round().astype(int)

    def only(self, kept: np.ndarray) -> "Lines":
        """Some of the lines. The spectrum, its remainder and its floor stay as they are."""
        return replace(self, cycles=self.cycles[kept], error=self.error[kept], phasors=self.phasors[kept])

    @property
    def first_phasors(self) -> np.ndarray:
        """At the first sample."""
        return self.phasors * np.exp(-1j * np.pi * self.cycles)

    def samples(self) -> np.ndarray:
        """The signal that the lines alone make."""
        return sum_of_sines(self.cycles / self.count, self.first_phasors, self.count)

    def level_at(self, cycles: np.ndarray) -> np.ndarray:
        """The largest amplitude within a bin of each place."""
        return around(self.spectrum, np.round(cycles).astype(int), 1).max(axis=-1)

    def noise_at(self, bins: np.ndarray) -> np.ndarray:
        """The floor in these bins, but no more than its median, since a crowd of lines raises its own floor."""
        return np.minimum(self.floor[bins], np.median(self.floor))

    @property
    def quietest_floor(self) -> float:
        return float(np.percentile(self.floor, QUIET_PERCENTILE))

    def explained_share(self, lowest: int | None = None) -> float:
        """The lines' share of the power from the `lowest` bin up, by default from an octave below the lowest line."""
        if not self.size:
            return 0.0
        lowest = lowest or max(self.bins[0] // 2, MAIN_LOBE)
        power = HANN_WIDTH * np.sum(self.amplitudes**2)
        return float(power / (power + np.sum(self.remainder[lowest:] ** 2)))


def find_lines(signal: np.ndarray, known: np.ndarray | None = None) -> Lines:
    """The lines of a signal. Given the cycles of `known` ones, it looks only for lone others, which is far quicker."""
    windowed = _windowed_spectrum(signal)
    spectrum = np.abs(windowed)
    floor = _floor_of(spectrum)
    peaks = _peaks(spectrum, floor)
    if known is not None:
        is_plain = spectrum[peaks] ** 2 > _ABOVE_FLOOR * floor[peaks] ** 2
        peaks = peaks[is_plain & (distance_to(known, peaks) > MAIN_LOBE)]
    if not peaks.size:
        return Lines(np.empty(0), np.empty(0), np.empty(0, dtype=complex), spectrum, spectrum, floor, signal.size)
    cycles, phasors = _solve(windowed, peaks, signal.size)

    remainder = np.abs(windowed - _shapes(cycles, phasors, signal.size))
    surroundings = around(remainder, peaks, _SURROUNDINGS) ** 2
    power, left = np.abs(phasors) ** 2, np.median(surroundings, axis=1)
    stands_alone = power > _ABOVE_FLOOR * np.maximum(floor[peaks] ** 2, left)
    kept = stands_alone | (power > _ABOVE_CROWD * left)
    # What a line leaves in its own main lobe is noise or unsteadiness, and either blurs its frequency.
    own = surroundings[:, _SURROUNDINGS - MAIN_LOBE : _SURROUNDINGS + MAIN_LOBE + 1].mean(axis=1)
    error = np.sqrt(2 * np.maximum(own, left) / power)
    # Any slow change makes a hump beside zero frequency, so a line there has to be steady as well.
    kept &= (peaks > _SURROUNDINGS) | (error < _STEADY)
    if not kept.all():
        remainder = np.abs(windowed - _shapes(cycles[kept], phasors[kept], signal.size))
    return Lines(cycles[kept], error[kept], phasors[kept], spectrum, remainder, floor, signal.size)


def around(values: np.ndarray, bins: np.ndarray, reach: int) -> np.ndarray:
    """[..., offset]: the values within `reach` of each bin. Beyond either end, the spectrum is mirrored."""
    last = values.size - 1
    places = np.abs(bins[..., None] + np.arange(-reach, reach + 1))
    places = np.abs(last - np.abs(last - places))
    return values[np.minimum(places, last)]


def distance_to(targets: np.ndarray, places: np.ndarray) -> np.ndarray:
    """From each place to the nearest of the rising `targets`."""
    padded = np.concatenate([[-np.inf], targets, [np.inf]])
    after = np.searchsorted(padded, places)
    return np.minimum(places - padded[after - 1], padded[after] - places)


def aliased(frequency: np.ndarray, sample_rate: float) -> np.ndarray:
    """Where these frequencies appear when they are sampled, between zero and half the rate."""
    return np.abs(frequency - sample_rate * np.round(frequency / sample_rate))


def _windowed_spectrum(signal: np.ndarray) -> np.ndarray:
    """Without the signal's ramp, scaled to peak values, and with phases counted from the middle."""
    position = np.linspace(-1 / 2, 1 / 2, signal.size, endpoint=False)
    window = np.cos(np.pi * position) ** 2
    ramp = window * position
    signal = (signal - window @ signal / window.sum()) * window
    signal -= ramp * (position @ signal / (position @ ramp))
    del position, window, ramp  # the DFT of a long record needs their memory
    spectrum = 4 * fft.rfft(signal, norm="forward")  # the window halves a phasor, and so does the DFT
    spectrum[1::2] *= -1  # a shift by half the record
    return spectrum


def _floor_of(spectrum: np.ndarray) -> np.ndarray:
    """The median amplitude about each bin."""
    width = min(_FLOOR_BINS, spectrum.size)
    medians = np.median(spectrum[: spectrum.size // width * width].reshape(-1, width), axis=1)
    medians = median_filter(medians, _FLOOR_BLOCKS, mode="nearest")
    return np.interp(np.arange(spectrum.size), (np.arange(medians.size) + 0.5) * width, medians)


def _peaks(spectrum: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The local maxima that may be lines. A crowd of lines raises its own floor, so the quietest floor counts."""
    middle = spectrum[1:-1]
    above_noise = np.sqrt(_ABOVE_FLOOR) * np.percentile(floor, QUIET_PERCENTILE)
    least = max(above_noise, _FAINTEST * spectrum[MAIN_LOBE:].max())
    peaks = np.flatnonzero((middle > spectrum[:-2]) & (middle >= spectrum[2:]) & (middle > least)) + 1
    peaks = peaks[peaks >= MAIN_LOBE]
    if peaks.size > _MOST_PEAKS:
        peaks = peaks[spectrum[peaks] > np.sqrt(_ABOVE_FLOOR) * floor[peaks]]
    return np.sort(peaks[np.argsort(-spectrum[peaks])[:_MOST_PEAKS]])


def _solve(windowed: np.ndarray, peaks: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The cycles and the phasor of each peak.

    A lone line lies 2 (X[k + 1] - X[k - 1]) / (X[k - 1] + 2 X[k] + X[k + 1]) bins above its peak k. Each round applies
    that to the three bins, less what the last round's neighbours and mirror images put on them.
    """
    bins = peaks[:, None] + np.arange(-1, 2)
    neighbours = np.arange(peaks.size)[:, None] + _NEIGHBOURS
    exists = (neighbours >= 0) & (neighbours < peaks.size)
    neighbours = np.where(exists, neighbours, 0)
    own, cycles = windowed[bins], np.full(peaks.size, np.inf)
    for _ in range(_ROUNDS):
        below, at, above = own.T
        offsets = (2 * (above - below) / (below + 2 * at + above)).real
        before, cycles = cycles, peaks + np.clip(offsets, -1, 1)
        shape = _hann(bins - cycles[:, None])
        phasors = np.sum(shape * own, axis=1) / np.sum(shape**2, axis=1)
        if np.abs(cycles - before).max() < _SETTLED:
            break
        leakage = (exists * phasors[neighbours])[..., None] * _hann(bins[:, None] - cycles[neighbours, None])
        own = windowed[bins] - leakage.sum(axis=1) - _images(bins, cycles, phasors, count)
    return cycles, phasors


def _shapes(cycles: np.ndarray, phasors: np.ndarray, count: int) -> np.ndarray:
    """The windowed spectrum of some lines."""
    bins = cycles.round().astype(int)[:, None] + np.arange(-_REACH, _REACH + 1)
    values = phasors[:, None] * _hann(bins - cycles[:, None]) + _images(bins, cycles, phasors, count)
    inside = (bins >= 0) & (bins <= count // 2)
    total = np.zeros(count // 2 + 1, dtype=complex)
    np.add.at(total, bins[inside], values[inside])
    return total


def _images(bins: np.ndarray, cycles: np.ndarray, phasors: np.ndarray, count: int) -> np.ndarray:
    """What each line's mirror images, about zero and half the sample rate, put on its bins[line, :]."""
    mirrored = bins + cycles[:, None]
    return phasors.conj()[:, None] * (_hann(mirrored) + (-1) ** count * _hann(mirrored - count))


def _hann(offset: np.ndarray) -> np.ndarray:
    """h(x), the window's spectrum so many bins from a line."""
    x = offset + SLACK  # off the whole numbers, at three of which the formula is 0 / 0
    return np.sin(np.pi * x) / (np.pi * x * (1 - x * x))
