"""Tests the tiles against the noise.

In a tile of frequency and time, the share R^2 of the residual that is a multiple of the probe shows an error of the
result. For noise alone, in a tile of n independent values, the score -(n - 1) ln(1 - R^2) is exponential with mean 1,
however loud the noise is there. So a sum of scores over a run of tiles has a known distribution. Tiles and runs of all
lengths are tested, which finds a brief error as well as a faint and lasting one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from estimators.audit.tiles import Tiles
from estimators.significance import FALSE_ALARMS, NEGLIGIBLE

TESTS = 50
"""About this many lengths of tiles and runs share the false alarms."""

IDLE = 0.5
"""A tile with less than this share of the probe's mean power says little of the error there."""

DISTORTION_LEAK = 0.1
"""The share of the distortion's power that may pass for a change of the cell."""

_FEWEST_CELLS = 2.5  # in a tile; the match takes one, and the rest shows the noise
_RUN_FACTOR = 4  # between the lengths of the runs that are tried
_LEAST_SCORE = 1.5  # the mean of a run; noise that is not quite white in its band can reach this
_LEAST_AGREEMENT = 0.2  # of the directions; a band that is little wider than its lowest tone shows this much by itself
_SMOOTHED = 3  # tiles


@dataclass(frozen=True)
class Errors:
    """The squared relative error that one partition of the time shows: `local` by [band, tile], and its `mean`."""

    edges: np.ndarray
    local: np.ndarray
    mean: np.ndarray


def partitions(count: int, periods: int) -> list[np.ndarray]:
    """The edges of ever longer tiles, down to two. Those longer than a period hold whole periods."""
    found, tiles = [], count
    while tiles >= 2:
        unit = count // periods if tiles < periods else 1
        found.append(unit * np.round(np.linspace(0, count // unit, tiles + 1)).astype(int))
        tiles = tiles // 2 if tiles != 3 else 2
    return found


def errors_in(
    tiles: Tiles, edges: np.ndarray, lend: bool, repeating: np.ndarray | None = None, periods: int = 1
) -> Errors:
    bands, count = len(tiles.match), edges.size - 1
    resolved = tiles.cells * tiles.count / count >= _FEWEST_CELLS
    found, most = (Errors(edges, np.full((bands, count), x), np.full(bands, x)) for x in (0.0, np.inf))
    if not resolved.any():
        return found

    def merged(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[resolved], edges[:-1], axis=1)

    match, probe = merged(tiles.match), merged(tiles.probe_power) + 1e-300
    explained = np.abs(match) ** 2 / probe
    unexplained = np.maximum(merged(tiles.residual_power) - explained, 0) + NEGLIGIBLE**2 * probe
    if repeating is not None:
        distortion = np.abs(merged(repeating)) ** 2 / probe
        distortion = np.maximum(distortion, uniform_filter1d(distortion, count // periods, axis=1))
        explained = np.maximum(explained - DISTORTION_LEAK * distortion, 0)
    free = np.maximum(tiles.cells[resolved, None] * np.diff(edges) - 1, 1)
    noise = uniform_filter1d(unexplained / free, _SMOOTHED, axis=1).clip(min=1e-300)
    shares = _real_share(free * np.log1p(explained / unexplained), free.mean(axis=1, keepdims=True), noise)
    along_a_line = _share_along_a_line(match, explained * (shares == 0))
    if not (wrong := explained * np.where(shares > 0, shares, along_a_line)).any():
        return found
    usual = np.maximum(probe, IDLE * probe.mean(axis=1, keepdims=True))
    # One tile's match is noisy, and may pass through zero, so its neighbours count too.
    for both, power in ((found, wrong), (most, explained)):
        both.local[resolved] = np.maximum(power, uniform_filter1d(power, _SMOOTHED, axis=1)) / usual
        both.mean[resolved] = power.sum(axis=1) / probe.sum(axis=1)
    return _lent_downwards(found, most) if lend else found


def _real_share(scores: np.ndarray, free: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """For each tile, the share of its match that is no noise. It is zero outside the runs that are significant."""
    count, shares, length = scores.shape[1], np.zeros(scores.shape), 1
    while length < _RUN_FACTOR * count:
        edges = np.round(np.linspace(0, count, max(count // length, 1) + 1)).astype(int)
        lengths = np.diff(edges)
        # A tile that a shorter run has claimed must not make its calm neighbours significant.
        means = np.add.reduceat(np.where(shares > 0, 1, scores), edges[:-1], axis=1) / lengths
        least = gammainccinv(lengths.min(), FALSE_ALARMS / TESTS / means.size) / lengths.min()
        if (is_real := means > max(least, _LEAST_SCORE)).any():
            over_noise = np.expm1(np.minimum(means / free, 100)) / np.expm1(1 / free) - 1
            typical_noise = np.exp(np.add.reduceat(np.log(noise), edges[:-1], axis=1) / lengths)
            error = np.repeat(is_real * over_noise.clip(min=0) * typical_noise, lengths, axis=1)
            shares = np.where(shares > 0, shares, error / (error + noise))
        length *= _RUN_FACTOR
    return shares


def _share_along_a_line(match: np.ndarray, power: np.ndarray) -> np.ndarray:
    """For each band, the share of the power with which the match keeps to one line, if Rayleigh's test finds that.

    A change that is as quick as the band is wide passes for noise in the scores. But it moves the impedance to and fro,
    where noise has no direction. Doubling the angles makes to and fro alike.
    """
    directions = (match / (np.abs(match) + 1e-100)) ** 2 * (power > 0)
    count = np.maximum(np.count_nonzero(power, axis=1), 1)
    agreement = np.abs(directions.sum(axis=1)) / count
    is_real = (count * agreement**2 > np.log(TESTS * len(match) / FALSE_ALARMS)) & (agreement > _LEAST_AGREEMENT)
    return (is_real * np.abs(np.sum(directions * power, axis=1)) / (power.sum(axis=1) + 1e-300))[:, None]


def _lent_downwards(found: Errors, most: Errors) -> Errors:
    """What is in series in a cell shows at all lower frequencies too, where noise or too slow a tone may hide it.

    So each band is taken to have the error of the one above, up to the `most` that its own match allows.
    """
    for own, limit in ((found.local, most.local), (found.mean, most.mean)):
        for band in range(len(own) - 2, -1, -1):
            own[band] = np.maximum(own[band], np.minimum(own[band + 1], limit[band]))
    return found
