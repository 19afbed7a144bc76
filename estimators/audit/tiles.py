"""Cuts what a result leaves into tiles of frequency and time, and matches it with the probe in each."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from estimators.audit.prediction import Leftover

_LOWEST = 0.4  # of the lowest tone; what is slower is drift
_BAND_RATIO = 4  # of a wide band's edges. The bands start an octave apart, so that each tone lies in two
_SIDEBANDS = 1.5  # the residual is taken up to this many times a band's top, and down to a half of its bottom
_TONE_HARMONICS = 4  # that one tone's band spans; a lone sine has no neighbours, and takes twice as many
_TONE_TAPER, _WIDE_TAPER = 0.2, 0.1  # of a band; more would cost independent values
_MOST_TILES = 16384  # which bounds the work, and still resolves thousands of swings
_NOISE_BINS, _NOISE_RATIO = 16, 1.4  # the noise is a median over this many bins at least, and this ratio of frequencies
_DISTORTION_ORDER = 12  # the most, and a quarter of the periods, with which distortion may change over time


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
    """The residual and the probe, both over the residual's smoothed level, so that each bin counts by its precision."""
    size, edges = leftover.residual.size, [max(int(_LOWEST * leftover.cycles[0]), 1)]
    while edges[-1] < size:
        edges.append(min(max(edges[-1] + _NOISE_BINS, int(_NOISE_RATIO * edges[-1])), size))
    amplitude = np.abs(leftover.residual)
    levels = [np.median(amplitude[low : high : 1 + (high - low) // 4096]) for low, high in zip(edges, edges[1:])]
    middles = np.sqrt(np.multiply(edges[:-1], edges[1:], dtype=float))
    level = np.interp(np.arange(size), middles, np.add(levels, 1e-12 * np.abs(leftover.probe).max()))
    rising = np.clip((np.arange(size) / leftover.cycles[0] - _LOWEST) / (1 - _LOWEST), 0, 1)
    weights = np.sin(np.pi / 2 * rising) ** 2 / level
    halfway = np.concatenate([[0], (leftover.cycles[1:] + leftover.cycles[:-1]) / 2, [size]]).astype(int)
    for tone in leftover.declined:
        weights[halfway[tone] : halfway[tone + 1]] = 0
    return leftover.residual * weights, leftover.probe * weights


def tone_tiles(leftover: Leftover, residual: np.ndarray, probe: np.ndarray) -> Tiles:
    """A narrow band for each tone by itself."""
    cycles, periods = leftover.cycles, leftover.periods
    gaps = np.diff(cycles, prepend=0, append=np.inf)
    spacing = np.minimum(gaps[:-1], gaps[1:])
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
    widest = max(high - low for _, _, low, high in bands)
    count = periods * 2 ** int(np.log2(max(min(widest, _MOST_TILES) / periods, 1)))
    order = min(periods // 4, _DISTORTION_ORDER) if distorts else 0
    slow = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, periods), order))[0].astype(np.complex64)
    whole, fine, repeating = [], [], []
    for own_low, own_high, low, high in bands:
        first = low // periods * periods  # so that what repeats in the record repeats in the band
        spectra = np.zeros((2, periods * 2 ** int(np.ceil(np.log2(max((high - first) / periods, 1))))), np.complex64)
        spectra[0, low - first : high - first] = residual[low:high]
        spectra[1, own_low - first : own_high - first] = probe[own_low:own_high]
        spectra[:, low - first : high - first] *= _taper(high - low, _WIDE_TAPER)
        left, probed = fft.ifft(spectra, overwrite_x=True)[:, None]
        changing = _without_mean(left, probed, periods)
        whole.append(_sums(changing, probed, count))
        if order:
            rows = changing.reshape(periods, -1)
            changing = (rows - slow @ (slow.T @ rows)).reshape(1, -1)
        fine.append(_sums(changing, probed, count) if order else whole[-1])
        repeating.append(_sums(left - changing, probed, count)[0] if distorts else np.zeros((1, count)))
    cells = np.array([(high - low) * (1 - _WIDE_TAPER) / count for _, _, low, high in bands])
    holds = np.array([(low <= leftover.cycles) & (leftover.cycles < high) for low, high, _, _ in bands])

    def stacked(sums: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Tiles:
        match, probe_power, residual_power = map(np.concatenate, zip(*sums))
        return Tiles(match, probe_power, residual_power, cells, holds)

    return WideTiles(stacked(whole), stacked(fine), np.concatenate(repeating))


def _wide_bands(leftover: Leftover, bins: int) -> list[tuple[int, int, int, int]]:
    """For each, the bins from and up to which the probe is taken, and those for the residual."""
    cycles = leftover.cycles
    if leftover.is_broadband:
        edges = np.concatenate([cycles[:1], np.sqrt(cycles[1:] * cycles[:-1]), cycles[-1:] + 1])
    else:
        edges = np.concatenate([cycles[:1] / 2, (cycles[1:] + cycles[:-1]) / 2, _SIDEBANDS * cycles[-1:]])
    tops = cycles[-1] * 1.001 / 2.0 ** np.arange(max(np.log2(cycles[-1] / cycles[0]) - 0.5, 1))
    members = {tuple(np.searchsorted(cycles, [top / _BAND_RATIO, top]).tolist()) for top in tops}
    lowest, bands = max(int(_LOWEST * cycles[0]), 1), []
    for first, last in sorted(pair for pair in members if pair[1] > pair[0]):
        low, high = max(int(cycles[first] / 2), lowest), min(int(_SIDEBANDS * cycles[last - 1]) + 2, bins)
        if leftover.is_broadband:  # beyond its frequencies, the result predicts nothing
            low, high = max(low, int(edges[0])), min(high, int(edges[-1]) + 1)
        bands.append((max(int(edges[first]), low), min(int(np.ceil(edges[last])), high), low, high))
    return bands


def _taper(size: int, share: float) -> np.ndarray:
    """Rounds this share of a band at either edge. With sharp edges, a step would ring through all the calm tiles."""
    position = (np.arange(size) + 0.5) / size
    return np.sin(np.pi / 2 * np.minimum(np.minimum(position, 1 - position) / share, 1)) ** 2


def _without_mean(left: np.ndarray, probed: np.ndarray, periods: int) -> np.ndarray:
    """Less what is the same throughout: the part that repeats in every period, or else a multiple of the probe."""
    if periods > 1:
        rows = left.reshape(len(left), periods, -1)
        # A loud period counts for less, or a share of its disturbance would be put into all the others.
        power = np.sum(np.abs(rows - rows.mean(axis=1, keepdims=True)) ** 2, axis=2)[:, None]
        weights = np.maximum(power / (np.median(power, axis=2, keepdims=True) + 1e-30), 1) ** -2
        return (rows - (weights / weights.sum(axis=2, keepdims=True)) @ rows).reshape(left.shape)
    power = np.sum(np.abs(probed) ** 2, axis=1, keepdims=True)
    return left - probed * (np.sum(left * probed.conj(), axis=1, keepdims=True) / np.where(power > 0, power, 1))


def _sums(left: np.ndarray, probed: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    def by_tile(values: np.ndarray) -> np.ndarray:
        if (share := count // values.shape[1]) > 1:
            return np.repeat(values / share, share, axis=1).astype(np.result_type(values, float))
        return values.reshape(len(values), count, -1).sum(axis=2, dtype=np.result_type(values, float))

    return by_tile(left * probed.conj()), by_tile(np.abs(probed) ** 2), by_tile(np.abs(left) ** 2)
