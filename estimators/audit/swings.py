"""Finds a steady swing of the cell, which may be too faint for a run of tiles, in the spectrum of the match."""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from estimators.audit.prediction import Leftover
from estimators.audit.runs import DISTORTION_LEAK, TESTS, Errors
from estimators.audit.tiles import Tiles, WideTiles
from estimators.floats import TINY, TINY_AMPLITUDE
from estimators.significance import FALSE_ALARMS, NEGLIGIBLE

_TILES_PER_CYCLE = 4  # which resolve a swing

# A swing at any rate
_NOISE_BINS = 32  # over which the noise beside a swing is taken; a swing of under half as many cycles shows in the runs
_NOISE_GROUPS = 3  # of so many bins: the loudest counts, since the noise may slope
_LINE_BINS = 5  # that hold nearly all the power of a swing that lies between two bins
_NEAR_HARMONIC = 1 / 4  # of the spacing of the harmonics; a line that is nearer to one may be distortion

# A swing in step with the period
_UNEXPLAINED = 0.05  # the share of its power that it may leave at other rates; distortion leaves more
_PLAIN = 4  # times the noise, from which the power at another rate counts
_WIDE_ENOUGH = 16  # a band must be this many times as wide as the rate to show that the swing is alone
_RESOLVES = 4  # and this many times to measure it


def steady_swings(tiles: Tiles, repeating: np.ndarray, periods: int) -> Errors:
    """Lines in the spectrum of the match, at both signs of one rate. A spur would show at one sign alone.

    For noise alone, the lesser of the two powers is exponential with half the mean of either.
    """
    bands = len(tiles.match)
    rates = _rates_between_harmonics(tiles.count, periods, distorts=bool(repeating.any()))
    if not rates.size:
        return _swing(np.zeros(bands), 1, tiles)
    probe = tiles.probe_power.sum(axis=1)
    spectrum = np.abs(fft.fft(tiles.match) / (probe[:, None] + TINY)) ** 2
    by_sign = np.array([spectrum[:, rates], spectrum[:, -rates]])
    power, noise = by_sign.sum(axis=0), _noise_beside(by_sign)

    is_seen = (rates >= _NOISE_BINS // 2) & (rates < tiles.cells[:, None] * tiles.count / 2)
    is_line = is_seen & (by_sign.min(axis=0) > noise * np.log(TESTS * noise.size / FALSE_ALARMS) / 2)
    sizes = np.sum(maximum_filter1d(is_line, _LINE_BINS, axis=1) * power, axis=1)
    distortion = np.sum(np.abs(repeating) ** 2, axis=1) * tiles.count / (probe + TINY_AMPLITUDE) ** 2
    sizes = np.maximum(sizes - DISTORTION_LEAK * distortion, 0)

    # A band that is too narrow to see a swing is taken to have as much of it as the band above.
    for band in reversed(range(bands - 1)):
        unseen = is_line[band + 1] & ~is_seen[band]
        if unseen.any():
            is_line[band] |= unseen
            sizes[band] = max(sizes[band], sizes[band + 1])
    strongest = int(rates[np.argmax(np.sum(is_line * power, axis=0))])
    return _swing(sizes, max(strongest, 1), tiles)


def swing_in_step(wide: WideTiles, leftover: Leftover) -> Errors:
    """A swing that keeps step with the period repeats as distortion does.

    But distortion moves the impedance at the rates of all the low tones, and a swing at one rate. Rates and the widths
    of bands are counted in harmonics here.
    """
    tiles, periods = wide.fine, leftover.periods
    probe = tiles.probe_power.sum(axis=1, keepdims=True) + TINY
    widths = tiles.cells * tiles.count / periods
    rate_of_bin = np.round(np.abs(fft.fftfreq(tiles.count, periods / tiles.count))).astype(int)

    def by_rate(match: np.ndarray) -> np.ndarray:
        """[band, rate]: the squared relative error, without its mean over time."""
        power = np.array([np.bincount(rate_of_bin, row) for row in np.abs(fft.fft(match) / probe) ** 2])
        power[:, 0] = 0
        return power

    power = by_rate(wide.repeating)
    rates = power.argmax(axis=1)
    # The tones beat, so even one rate shows at others in the match. What it would show is taken out.
    swing = fft.ifft(fft.fft(wide.repeating) * (rate_of_bin == rates[:, None])) * tiles.count / probe
    others = by_rate(wide.repeating - swing * tiles.probe_power)
    noise = np.array([np.median(row[1 : 2 + int(width / _RESOLVES)]) for row, width in zip(others, widths)])
    unexplained = np.sum(others * (others > _PLAIN * noise[:, None]), axis=1)
    allowed = np.minimum(_least_share_elsewhere(rates, leftover) / 2, _UNEXPLAINED) * power.max(axis=1)
    is_lone = (np.maximum(unexplained, noise) < allowed) & (widths > _WIDE_ENOUGH * rates)

    rate = rates[is_lone][-1] if is_lone.any() else 0  # of the widest band that shows one
    sizes, is_too_narrow = power[:, rate], widths < _RESOLVES * rate
    sizes[is_too_narrow] = sizes[np.argmin(is_too_narrow)]  # that of the first band that is wide enough
    return _swing(sizes, periods * max(rate, 1), tiles)


def _rates_between_harmonics(tiles: int, periods: int, distorts: bool) -> np.ndarray:
    """The rates at which a swing is looked for, in cycles over the whole time, and in whole groups for the noise.

    What repeats with the period was taken out of the match, noise and all. So the harmonics are empty, and in a record
    of few periods they would pull the median of the noise far down.
    """
    rates = np.arange(tiles // 2)
    if periods > 1:
        from_a_harmonic = np.abs(rates - periods * np.round(rates / periods))
        rates = rates[from_a_harmonic > (_NEAR_HARMONIC * periods if distorts else 0)]
    return rates[: rates.size // _NOISE_BINS * _NOISE_BINS]


def _noise_beside(by_sign: np.ndarray) -> np.ndarray:
    """[band, rate]: the mean power of the noise, from medians of power[sign, band, rate], which ignore lines."""
    grouped = by_sign.reshape(*by_sign.shape[:2], -1, _NOISE_BINS)
    noise = np.median(grouped, axis=(0, -1)) / np.log(2) + NEGLIGIBLE**2
    return np.repeat(maximum_filter1d(noise, _NOISE_GROUPS, axis=1), _NOISE_BINS, axis=1)


def _least_share_elsewhere(rates: np.ndarray, leftover: Leftover) -> np.ndarray:
    """The share of its power that distortion puts beside each of these rates, at the least.

    That is least if the distortion follows the integral of the drive, as the charge does, since the lowest tone then
    rules it.
    """
    harmonics = np.round(leftover.cycles / leftover.periods)
    integrated = np.abs(leftover.probe[leftover.cycles.round().astype(int)] / harmonics) ** 2
    return 1 - (rates[:, None] == harmonics) @ integrated / integrated.sum()


def _swing(sizes: np.ndarray, cycles: int, tiles: Tiles) -> Errors:
    """A steady error of these sizes, on as many tiles as it takes to resolve its `cycles`."""
    edges = np.linspace(0, tiles.count, min(_TILES_PER_CYCLE * cycles, tiles.count) + 1).astype(int)
    return Errors.uniform(edges, sizes)
