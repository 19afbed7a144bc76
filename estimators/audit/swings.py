"""Finds a steady swing of the cell, which may be too faint for a run of tiles, in the spectrum of the match."""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from estimators.audit.prediction import Leftover
from estimators.audit.runs import DISTORTION_LEAK, TESTS, Errors
from estimators.audit.tiles import Tiles, WideTiles
from estimators.significance import FALSE_ALARMS, NEGLIGIBLE

_SWING_BINS = 32  # over which the noise beside a swing is taken; a swing of fewer cycles is found by the tiles
_UNEXPLAINED = 0.05  # of its power, that a swing in step may leave at other rates
_PLAIN = 4  # times the noise
_WIDE_ENOUGH = 16  # times its rate, for a band to show that a swing is alone
_RESOLVES = 4  # times its rate, for a band to measure it


def steady_swings(tiles: Tiles, repeating: np.ndarray, periods: int) -> Errors:
    """Lines in the spectrum of the match, at both signs of one rate. A spur would show at one sign alone."""
    bands, half = len(tiles.match), tiles.count // 2 // _SWING_BINS * _SWING_BINS
    sizes, fastest = np.zeros(bands), 1
    if half:
        power = np.abs(fft.fft(tiles.match) / (tiles.probe_power.sum(axis=1, keepdims=True) + 1e-300)) ** 2
        rates = np.arange(half)
        both = np.array([power[:, rates], power[:, -rates]])
        noise = np.median(both.reshape(2, bands, -1, _SWING_BINS), axis=(0, 3)) / np.log(2) + NEGLIGIBLE**2
        noise = np.repeat(maximum_filter1d(noise, 3, axis=1), _SWING_BINS, axis=1)
        is_line = both.min(axis=0) > noise * np.log(TESTS * noise.size / FALSE_ALARMS) / 2
        seen = (rates >= _SWING_BINS // 2) & (rates < tiles.cells[:, None] * tiles.count / 2)
        if repeating.any():
            seen &= np.abs(rates - periods * np.round(rates / periods)) > periods / 4
        is_line &= seen
        sizes = np.sum(maximum_filter1d(is_line, 5, axis=1) * both.sum(axis=0), axis=1)
        distortion = (
            np.sum(np.abs(repeating) ** 2, axis=1) * tiles.count / (tiles.probe_power.sum(axis=1) + 1e-100) ** 2
        )
        sizes = np.maximum(sizes - DISTORTION_LEAK * distortion, 0)
        for band in range(bands - 2, -1, -1):
            beyond = is_line[band + 1] & ~seen[band]
            is_line[band] |= beyond
            sizes[band] = max(sizes[band], sizes[band + 1]) if beyond.any() else sizes[band]
        fastest = max(int(np.argmax(np.sum(is_line * both.sum(axis=0), axis=0))), 1)
    edges = np.linspace(0, tiles.count, min(4 * fastest, tiles.count) + 1).astype(int)
    return Errors(edges, np.repeat(sizes[:, None], edges.size - 1, axis=1), sizes)


def swing_in_step(wide: WideTiles, leftover: Leftover) -> Errors:
    """A swing that keeps step with the period repeats as distortion does.

    But distortion moves the impedance at the rates of all the low tones, and a swing at one rate.
    """
    tiles, periods = wide.fine, leftover.periods
    probe, widths = tiles.probe_power.sum(axis=1) + 1e-300, tiles.cells * tiles.count / periods  # in harmonics
    harmonic = np.round(np.abs(fft.fftfreq(tiles.count, periods / tiles.count))).astype(int)

    def by_harmonics(match: np.ndarray) -> np.ndarray:
        return np.array(
            [
                np.bincount(harmonic, one) * (np.arange(harmonic.max() + 1) > 0)
                for one in np.abs(fft.fft(match) / probe[:, None]) ** 2
            ]
        )

    by_harmonic = by_harmonics(wide.repeating)
    rates, sizes = by_harmonic.argmax(axis=1), by_harmonic.max(axis=1)
    # The tones beat, so even one rate shows at others in the match. What it would show is taken out.
    swing = fft.ifft(fft.fft(wide.repeating) * (harmonic == rates[:, None])) * tiles.count / probe[:, None]
    others = by_harmonics(wide.repeating - swing * tiles.probe_power)
    noise = np.array([np.median(row[1 : 2 + int(width / _RESOLVES)]) for row, width in zip(others, widths)])
    unexplained = np.sum(others * (others > _PLAIN * noise[:, None]), axis=1)
    # The least that distortion puts on the other rates is if it follows the integral of the drive, as the charge does.
    tones = np.round(leftover.cycles / periods)
    integrated = np.abs(leftover.probe[leftover.cycles.round().astype(int)] / tones) ** 2
    allowed = np.minimum((1 - (rates[:, None] == tones) @ integrated / integrated.sum()) / 2, _UNEXPLAINED) * sizes
    is_lone = (np.maximum(unexplained, noise) < allowed) & (widths > _WIDE_ENOUGH * rates)
    rate = rates[is_lone][-1] if is_lone.any() else 0
    sizes, is_too_narrow = by_harmonic[:, rate], widths < _RESOLVES * rate
    sizes[is_too_narrow] = sizes[np.argmin(is_too_narrow)]
    edges = np.linspace(0, tiles.count, min(4 * periods * max(rate, 1), tiles.count) + 1).astype(int)
    return Errors(edges, np.repeat(sizes[:, None], edges.size - 1, axis=1), sizes)
