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
from estimators.floats import TINY, TINY_AMPLITUDE
from estimators.significance import FALSE_ALARMS, NEGLIGIBLE

TESTS = 50
"""About this many lengths of tiles and runs share the false alarms."""

IDLE = 0.5
"""A tile with less than this share of the probe's mean power says little of the error there."""

DISTORTION_LEAK = 0.1
"""The share of the distortion's power that may pass for a change of the cell."""

_FEWEST_CELLS = 2.5  # independent values in a tile; the match takes one, and the rest shows the noise
_RUN_FACTOR = 4  # between the lengths of the runs that are tried; a smaller one would cost time and find little more
_LEAST_SCORE = 1.5  # the mean of a run must pass this, which noise that is not quite white in its band can reach
_LEAST_AGREEMENT = 0.2  # of the directions; a band that is little wider than its lowest tone shows this much by itself
_SMOOTHED = 3  # tiles: each with its two neighbours, which steadies an estimate and hardly blurs it
_LARGEST_EXPONENT = 100  # keeps exp() finite; the share of the error is 1 long before


@dataclass(frozen=True)
class Errors:
    """The squared relative error that one partition of the time shows: `local` by [band, tile], and its `mean`."""

    edges: np.ndarray
    local: np.ndarray
    mean: np.ndarray

    @classmethod
    def uniform(cls, edges: np.ndarray, by_band: np.ndarray) -> "Errors":
        """An error that is the same at all times."""
        return cls(edges, np.repeat(by_band[:, None], edges.size - 1, axis=1), by_band)


def partitions(count: int, periods: int) -> list[np.ndarray]:
    """The edges of ever longer tiles, down to two. Those longer than a period hold whole periods."""
    found, tiles = [], count
    while tiles >= 2:
        unit = count // periods if tiles < periods else 1
        found.append(unit * np.round(np.linspace(0, count // unit, tiles + 1)).astype(int))
        if tiles == 2:
            break
        tiles = max(tiles // 2, 2)
    return found


def errors_in(
    tiles: Tiles, edges: np.ndarray, *, lend: bool, repeating: np.ndarray | None = None, periods: int = 1
) -> Errors:
    """The errors that are significant when the tiles are merged between these `edges`.

    With `lend`, an error found in one band is passed to the lower ones. `repeating` is the match of the distortion,
    which repeats in each of the `periods`.
    """
    bands, count = len(tiles.match), edges.size - 1
    found = Errors.uniform(edges, np.zeros(bands))
    resolved = tiles.cells * tiles.count / count >= _FEWEST_CELLS
    if not resolved.any():
        return found

    def merged(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[resolved], edges[:-1], axis=1)

    # The power of the residual is parted into what a multiple of the probe explains, and the rest.
    match, probe = merged(tiles.match), merged(tiles.probe_power) + TINY
    explained = np.abs(match) ** 2 / probe
    unexplained = np.maximum(merged(tiles.residual_power) - explained, 0) + NEGLIGIBLE**2 * probe
    if repeating is not None:
        distortion = np.abs(merged(repeating)) ** 2 / probe
        distortion = np.maximum(distortion, uniform_filter1d(distortion, count // periods, axis=1))
        explained = np.maximum(explained - DISTORTION_LEAK * distortion, 0)

    free = np.maximum(tiles.cells[resolved, None] * np.diff(edges) - 1, 1)
    scores = free * np.log1p(explained / unexplained)
    noise = uniform_filter1d(unexplained / free, _SMOOTHED, axis=1).clip(min=TINY)
    shares = _real_share(scores, free.mean(axis=1, keepdims=True), noise)
    along_a_line = _share_along_a_line(match, explained * (shares == 0))
    wrong = explained * np.where(shares > 0, shares, along_a_line)
    if not wrong.any():
        return found

    def enter(errors: Errors, power: np.ndarray) -> Errors:
        # One tile's match is noisy, and may pass through zero, so its neighbours count too.
        steadied = np.maximum(power, uniform_filter1d(power, _SMOOTHED, axis=1))
        errors.local[resolved] = steadied / np.maximum(probe, IDLE * probe.mean(axis=1, keepdims=True))
        errors.mean[resolved] = power.sum(axis=1) / probe.sum(axis=1)
        return errors

    found = enter(found, wrong)
    if not lend:
        return found
    unlimited = Errors.uniform(edges, np.full(bands, np.inf))
    return _lent_downwards(found, most=enter(unlimited, explained))


def _real_share(scores: np.ndarray, free: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """For each tile, the share of its match that is no noise. It is zero outside the runs that are significant.

    For noise alone, the sum of the scores of a run of m tiles has a gamma distribution of shape m. Short runs are tried
    first. `free` is n - 1 for the tiles of each band, and `noise` the power of one independent value.
    """
    count, shares, length = scores.shape[1], np.zeros(scores.shape), 1
    while length < _RUN_FACTOR * count:
        edges = np.round(np.linspace(0, count, max(count // length, 1) + 1)).astype(int)
        lengths = np.diff(edges)
        # A tile that a shorter run has claimed must not make its calm neighbours significant.
        means = np.add.reduceat(np.where(shares > 0, 1, scores), edges[:-1], axis=1) / lengths
        by_chance = gammainccinv(lengths.min(), FALSE_ALARMS / TESTS / means.size) / lengths.min()
        is_real = means > max(by_chance, _LEAST_SCORE)
        if is_real.any():
            # The formula of the score, inverted, gives the error's power over that of the noise.
            over_noise = np.expm1(np.minimum(means / free, _LARGEST_EXPONENT)) / np.expm1(1 / free) - 1
            typical_noise = np.exp(np.add.reduceat(np.log(noise), edges[:-1], axis=1) / lengths)
            error = np.repeat(is_real * over_noise.clip(min=0) * typical_noise, lengths, axis=1)
            shares = np.where(shares > 0, shares, error / (error + noise))
        length *= _RUN_FACTOR
    return shares


def _share_along_a_line(match: np.ndarray, power: np.ndarray) -> np.ndarray:
    """For each band, the share of the power with which the match keeps to one line, if Rayleigh's test finds that.

    A change that is as quick as the band is wide passes for noise in the scores. But it moves the impedance to and fro,
    where noise has no direction. Doubling the angles makes to and fro alike. If the mean of m such directions has the
    length r, noise alone passes m r^2 = x with the chance exp(-x).
    """
    directions = (match / (np.abs(match) + TINY_AMPLITUDE)) ** 2 * (power > 0)
    count = np.maximum(np.count_nonzero(power, axis=1), 1)
    agreement = np.abs(directions.sum(axis=1)) / count
    is_real = (count * agreement**2 > np.log(TESTS * len(match) / FALSE_ALARMS)) & (agreement > _LEAST_AGREEMENT)
    share = np.abs(np.sum(directions * power, axis=1)) / (power.sum(axis=1) + TINY)
    return np.where(is_real, share, 0)[:, None]


def _lent_downwards(found: Errors, most: Errors) -> Errors:
    """What is in series in a cell shows at all lower frequencies too, where noise or too slow a tone may hide it.

    So each band is taken to have the error of the one above, up to the `most` that its own match allows.
    """
    for own, limit in ((found.local, most.local), (found.mean, most.mean)):
        for band in range(len(own) - 2, -1, -1):
            own[band] = np.maximum(own[band], np.minimum(own[band + 1], limit[band]))
    return found
