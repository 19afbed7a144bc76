"""Cuts what a result leaves into tiles of frequency and time, and matches it with the probe in each."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from estimators.audit.prediction import Leftover
from estimators.fourier.spacing import spacing_of

_LOWEST = 0.4  # of the lowest tone; what is slower is drift

# The level of the noise is a median over groups of bins. Larger groups would be steadier, but miss its slope.
_NOISE_BINS = 16  # in a group, at least
_NOISE_RATIO = 1.4  # between the edges of a group, at least
_MOST_NOISE_BINS = 4096  # of a group are looked at; more would only cost time
_ROUNDING = 1e-12  # of the probe's largest bin: the level in a record without noise

# The band of one tone
_TONE_HARMONICS = 4  # that it spans, up to the next odd ones; a lone sine has no neighbours, and takes twice as many
_TONE_TAPER = 0.2  # of the band is rounded at either edge; more would cost independent values

# Wide bands
_BAND_RATIO = 4  # of a band's edges. The bands start an octave apart, so that each tone lies in two
_JUST_ABOVE = 1.001  # puts the top tone inside the top band
_LEAST_OCTAVES = 0.5  # above the lowest tone, for a further band to end there
_SIDEBANDS = 1.5  # the residual is taken up to this many times a band's top, and down to a half of its bottom
_WIDE_TAPER = 0.1  # as `_TONE_TAPER`; a wide band rings for less time
_MOST_TILES = 16384  # which bounds the work, and still resolves thousands of swings
_DISTORTION_ORDER = 12  # at most, of the polynomial by which distortion may change over time
_PERIODS_PER_ORDER = 4  # of that polynomial, so that it takes up little of a true change
_TINY_SINGLE = 1e-30  # `TINY` would be zero in the single precision that wide bands use to save time


@dataclass(frozen=True)
class Tiles:
    """Sums over [band, tile] of the analytic signals: residual times conjugate probe, and the power of each.

    `cells` is the number of independent values that a tile of each band holds. `holds` is [band, frequency].
    """

    match: np.ndarray
    probe_power: np.ndarray
    residual_power: np.ndarray
    cells: np.ndarray
    holds: np.ndarray

    @property
    def count(self) -> int:
        return self.match.shape[1]


@dataclass(frozen=True)
class WideTiles:
    """Distortion repeats with the period, and a tile that is shorter would take it for a change of the cell.

    So `whole` serves tiles of whole periods. `fine` lacks the part that repeats, whose match is `repeating`.
    """

    whole: Tiles
    fine: Tiles
    repeating: np.ndarray


def whitened(leftover: Leftover) -> tuple[np.ndarray, np.ndarray]:
    """The residual and the probe, both over the residual's smoothed level, so that each bin counts by its precision.

    The drift below the lowest tone is faded out, and the bins about a declined tone are left out.
    """
    size, cycles = leftover.residual.size, leftover.cycles
    weights = 1 / _noise_level(leftover)
    below = np.arange(min(np.ceil(cycles[0]), size))
    rising = np.maximum((below / cycles[0] - _LOWEST) / (1 - _LOWEST), 0)
    weights[: below.size] *= np.sin(np.pi / 2 * rising) ** 2
    halfway = np.concatenate([[0], (cycles[1:] + cycles[:-1]) / 2, [size]]).astype(int)
    for tone in leftover.declined:
        weights[halfway[tone] : halfway[tone + 1]] = 0
    return leftover.residual * weights, leftover.probe * weights


def _noise_level(leftover: Leftover) -> np.ndarray:
    """The usual modulus of the residual about each bin."""
    size, amplitude = leftover.residual.size, np.abs(leftover.residual)
    edges = [_lowest_bin(leftover)]
    while edges[-1] < size:
        edges.append(min(max(edges[-1] + _NOISE_BINS, int(_NOISE_RATIO * edges[-1])), size))
    levels = [np.median(amplitude[low : high : 1 + (high - low) // _MOST_NOISE_BINS]) for low, high in pairwise(edges)]
    middles = np.sqrt(np.multiply(edges[:-1], edges[1:], dtype=float))
    return np.interp(np.arange(size), middles, np.add(levels, _ROUNDING * np.abs(leftover.probe).max()))


def _lowest_bin(leftover: Leftover) -> int:
    return max(int(_LOWEST * leftover.cycles[0]), 1)


def tone_tiles(leftover: Leftover, residual: np.ndarray, probe: np.ndarray) -> Tiles:
    """A narrow band for each tone by itself."""
    cycles, periods = leftover.cycles, leftover.periods
    spacing = spacing_of(cycles)
    if periods > 1:
        width = periods * _TONE_HARMONICS * (2 if cycles.size == 1 else 1)
        first = periods * (np.round(cycles / periods).astype(int) - _TONE_HARMONICS // 2)
    else:
        width = 2 ** max(int(np.log2(2 * spacing.min())), 1)
        first = np.round(cycles).astype(int) - width // 2
    bins = first[:, None] + np.arange(width)
    exists = (bins >= _LOWEST * cycles[0]) & (bins < residual.size)
    is_own = np.abs(bins - cycles[:, None]) < spacing[:, None] / 2
    bins = bins.clip(0, residual.size - 1)
    weights = exists * _taper(width, _TONE_TAPER)
    left, probed = fft.ifft(residual[bins] * weights), fft.ifft(probe[bins] * weights * is_own)
    count = periods if periods > 1 else width
    sums = _sums(_without_mean(left, probed, periods), probed, count)
    return Tiles(*sums, np.sum(weights**2, axis=1) / count, np.eye(cycles.size, dtype=bool))


def wide_tiles(leftover: Leftover, residual: np.ndarray, probe: np.ndarray, distorts: bool) -> WideTiles:
    """Bands of two octaves, in which the tones pool their evidence and resolve a fast change."""
    periods, bands = leftover.periods, _wide_bands(leftover, residual.size)
    widest = max(band.width for band in bands)
    count = periods * 2 ** int(np.log2(max(min(widest, _MOST_TILES) / periods, 1)))
    order = min(periods // _PERIODS_PER_ORDER, _DISTORTION_ORDER) if distorts else 0
    slow = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, periods), order))[0].astype(np.complex64)
    whole, fine, repeating = [], [], []
    for band in bands:
        left, probed = band.signals(residual, probe, periods)
        changing = _without_mean(left, probed, periods)
        whole.append(_sums(changing, probed, count))
        if order:  # distortion that grows or fades slowly from period to period is taken out too
            rows = changing.reshape(periods, -1)
            changing = (rows - slow @ (slow.T @ rows)).reshape(1, -1)
            fine.append(_sums(changing, probed, count))
        else:
            fine.append(whole[-1])
        repeating.append(_by_tile((left - changing) * probed.conj(), count) if distorts else np.zeros((1, count)))
    cells = np.array([band.width * (1 - _WIDE_TAPER) / count for band in bands])
    holds = np.array([(band.probe_low <= leftover.cycles) & (leftover.cycles < band.probe_high) for band in bands])

    def stacked(sums: list["_Sums"]) -> Tiles:
        match, probe_power, residual_power = map(np.concatenate, zip(*sums))
        return Tiles(match, probe_power, residual_power, cells, holds)

    return WideTiles(stacked(whole), stacked(fine), np.concatenate(repeating))


@dataclass(frozen=True)
class _Band:
    """The residual is taken from bin `low` up to `high`. The probe is taken from fewer, to leave room for sidebands."""

    low: int
    high: int
    probe_low: int
    probe_high: int

    @property
    def width(self) -> int:
        return self.high - self.low

    def signals(self, residual: np.ndarray, probe: np.ndarray, periods: int) -> np.ndarray:
        """The analytic signals of both within the band, each as one row, with a power of two of samples a period."""
        first = self.low // periods * periods  # so that what repeats in the record repeats in the band
        per_period = 2 ** int(np.ceil(np.log2(max((self.high - first) / periods, 1))))
        spectra = np.zeros((2, periods * per_period), np.complex64)
        spectra[0, self.low - first : self.high - first] = residual[self.low : self.high]
        spectra[1, self.probe_low - first : self.probe_high - first] = probe[self.probe_low : self.probe_high]
        spectra[:, self.low - first : self.high - first] *= _taper(self.width, _WIDE_TAPER)
        return fft.ifft(spectra, overwrite_x=True)[:, None]


def _wide_bands(leftover: Leftover, bins: int) -> list[_Band]:
    """Rising bands that cover the result's frequencies, without any that is empty or holds the same as another."""
    cycles = leftover.cycles
    # Each frequency owns the bins between two of these edges.
    if leftover.is_broadband:
        edges = np.concatenate([cycles[:1], np.sqrt(cycles[1:] * cycles[:-1]), cycles[-1:] + 1])
    else:
        edges = np.concatenate([cycles[:1] / 2, (cycles[1:] + cycles[:-1]) / 2, _SIDEBANDS * cycles[-1:]])
    octaves = np.arange(max(np.log2(cycles[-1] / cycles[0]) - _LEAST_OCTAVES, 1))
    tops = cycles[-1] * _JUST_ABOVE / 2.0**octaves
    members = {tuple(np.searchsorted(cycles, [top / _BAND_RATIO, top]).tolist()) for top in tops}
    bands = []
    for first, stop in sorted(members):
        if first == stop:
            continue
        low = max(int(cycles[first] / 2), _lowest_bin(leftover))
        high = min(int(_SIDEBANDS * cycles[stop - 1]) + 2, bins)
        if leftover.is_broadband:  # beyond its frequencies, the result predicts nothing
            low, high = max(low, int(edges[0])), min(high, int(edges[-1]) + 1)
        bands.append(_Band(low, high, max(int(edges[first]), low), min(int(np.ceil(edges[stop])), high)))
    return bands


def _taper(size: int, share: float) -> np.ndarray:
    """Rounds this share of a band at either edge. With sharp edges, a step would ring through all the calm tiles."""
    edge = np.sin(np.pi / 2 * np.arange(1 / 2, share * size) / (share * size)) ** 2
    return np.concatenate([edge, np.ones(size - 2 * edge.size), edge[::-1]])


def _without_mean(left: np.ndarray, probed: np.ndarray, periods: int) -> np.ndarray:
    """Less what is the same throughout: the part that repeats in every period, or else a multiple of the probe."""
    if periods > 1:
        rows = left.reshape(len(left), periods, -1)
        # A loud period counts for less, or a share of its disturbance would be put into all the others.
        power = np.sum(np.abs(rows - rows.mean(axis=1, keepdims=True)) ** 2, axis=2)[:, None]
        weights = np.maximum(power / (np.median(power, axis=2, keepdims=True) + _TINY_SINGLE), 1) ** -2
        return (rows - (weights / weights.sum(axis=2, keepdims=True)) @ rows).reshape(left.shape)
    power = np.sum(np.abs(probed) ** 2, axis=1, keepdims=True)
    return left - probed * (np.sum(left * probed.conj(), axis=1, keepdims=True) / np.where(power > 0, power, 1))


class _Sums(NamedTuple):
    match: np.ndarray
    probe_power: np.ndarray
    residual_power: np.ndarray


def _sums(left: np.ndarray, probed: np.ndarray, count: int) -> _Sums:
    return _Sums(
        _by_tile(left * probed.conj(), count), _by_tile(np.abs(probed) ** 2, count), _by_tile(np.abs(left) ** 2, count)
    )


def _by_tile(values: np.ndarray, count: int) -> np.ndarray:
    """Sums of values[band, sample] over `count` tiles, in double precision. A sample may be shared among several."""
    double = np.result_type(values, float)
    tiles_per_sample = count // values.shape[1]
    if tiles_per_sample > 1:
        return np.repeat(values / tiles_per_sample, tiles_per_sample, axis=1).astype(double)
    return values.reshape(len(values), count, -1).sum(axis=2, dtype=double)
