"""Finds where a result is off by more than noise can explain, and where the noise is louder than elsewhere.

Each tone is looked at by itself, and again in wide bands, in which the tones pool their evidence.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from estimators.audit.prediction import Leftover
from estimators.audit.runs import IDLE, Errors, errors_in, partitions
from estimators.audit.swings import steady_swings, swing_in_step
from estimators.audit.tiles import Tiles, tone_tiles, whitened, wide_tiles
from estimators.significance import FALSE_ALARMS, NEGLIGIBLE

_MORE = 0.25  # of the error so far; finer tiles that add less than this are not needed to resolve it
_LOCAL_CELLS = 4  # independent values, over which the residual limits an error
_MARGIN = 3  # the factor that this limit has to spare
_LOUDNESS_CELLS = 32  # that a tile needs to show how loud the noise is in it
_LOUDER = 2  # times the usual power of the noise
_BRIEF = 0.2  # of the time, at most
_FEW_TILES = 8  # over the whole time, in which distortion averages out
_SPANS = 32  # of the time, to see how much of it is excited


@dataclass(frozen=True)
class Finding:
    """The squared relative error in some bands: `local` by [band, tile], and `mean` over the whole time.

    `holds` is [band, frequency]. `tiles` is the number of equal parts of the time that resolve most of the error.
    `slow` is the part of the `mean` that a few long tiles see.
    """

    local: np.ndarray
    mean: np.ndarray
    holds: np.ndarray
    tiles: int
    slow: np.ndarray


@dataclass(frozen=True)
class Scan:
    """`loudness` is the power of the noise over its mean, by [band, tile], and `loud_holds` is [band, frequency].

    `excited_share` is that of the time for which a typical band is driven.
    """

    leftover: Leftover
    of_tones: Finding | None
    of_bands: Finding | None
    loudness: np.ndarray
    loud_holds: np.ndarray
    excited_share: float

    @property
    def shows_change(self) -> bool:
        """One tone among several does not decide, since a spur or the drift may lie beside it."""
        tones = self.of_tones.mean if self.of_tones else np.zeros(1)
        return bool((self.of_bands and self.of_bands.mean.any()) or np.count_nonzero(tones) >= min(2, tones.size))

    @property
    def findings(self) -> list[Finding]:
        return [finding for finding in (self.of_tones, self.of_bands) if finding and finding.mean.any()]

    def mean_error(self, only_slow: bool = False) -> np.ndarray:
        """The squared relative error at each frequency."""
        errors = [_by_frequency((one.slow if only_slow else one.mean)[:, None], one.holds)[0] for one in self.findings]
        return np.max([np.zeros(self.loud_holds.shape[1]), *errors], axis=0)

    def error_at(self, places: np.ndarray, is_guess: np.ndarray) -> np.ndarray:
        """The same by [time, frequency], at rising places from 0 to 1.

        Where a declined point was guessed for the prediction, the bands that hold it say nothing of the other points.
        """
        errors = []
        for finding in self.findings:
            is_fair = finding.holds.astype(float) @ is_guess.T == 0
            errors.append(_by_frequency(_sampled(finding.local, places) * is_fair, finding.holds))
        return np.max([np.zeros((places.size, self.loud_holds.shape[1])), *errors], axis=0)

    def burst(self) -> float | None:
        """The place from 0 to 1 of a short disturbance that holds more than all the other noise, in several bands."""
        count = self.loudness.shape[1]
        peaks = self.loudness == self.loudness.max(axis=1, keepdims=True)
        holds_most = (np.sum(self.loudness * peaks, axis=1) > count / 2) & (peaks.mean(axis=1) <= _BRIEF)
        if holds_most.sum() < min(2, holds_most.size):
            return None
        votes = peaks[holds_most].sum(axis=0)
        return float((np.flatnonzero(votes == votes.max()).mean() + 0.5) / count)

    def loudness_at(self, places: np.ndarray) -> np.ndarray:
        """A step or a spike is no weaker at the lower tones, whose narrow bands are too slow to show it."""
        loudness = self.loudness if self.leftover.is_broadband else np.maximum.accumulate(self.loudness[::-1])[::-1]
        return _by_frequency(_sampled(loudness, places), self.loud_holds)


def scan(leftover: Leftover, distorts: bool = False) -> Scan:
    residual, probe = whitened(leftover)
    of_tones = of_bands = None
    if not leftover.is_broadband:
        tiles = tone_tiles(leftover, residual, probe)
        of_tones = _finding(
            tiles, [errors_in(tiles, edges, False) for edges in partitions(tiles.count, leftover.periods)]
        )
    if leftover.cycles.size > 1:
        wide = wide_tiles(leftover, residual, probe, distorts)
        errors = []
        for edges in partitions(wide.whole.count, leftover.periods):
            if edges.size - 1 > leftover.periods:
                errors.append(errors_in(wide.fine, edges, True, wide.repeating, leftover.periods))
            else:
                errors.append(errors_in(wide.whole, edges, True))
        errors.append(steady_swings(wide.fine, wide.repeating, leftover.periods))
        if distorts:
            errors.append(swing_in_step(wide, leftover))
        of_bands, tiles = _within_the_residual(_finding(wide.whole, errors), leftover), wide.fine
    return Scan(leftover, of_tones, of_bands, loudness_of(tiles, leftover.periods), tiles.holds, _excited_share(tiles))


def _excited_share(tiles: Tiles) -> float:
    edges = np.unique(np.linspace(0, tiles.count, _SPANS, endpoint=False).astype(int))
    power = np.add.reduceat(tiles.probe_power, edges, axis=1)
    return float(np.median(np.mean(power > IDLE * power.mean(axis=1, keepdims=True), axis=1)))


def _finding(tiles: Tiles, errors: list[Errors]) -> Finding:
    """Each partition sees the error that is slower than its tiles, so the largest is the nearest to all of it."""
    local, mean, needed = np.zeros(tiles.match.shape), np.zeros(len(tiles.match)), 1
    for one in sorted((one for one in errors if one.mean.any()), key=lambda one: one.edges.size):
        np.maximum(local, np.repeat(one.local, np.diff(one.edges), axis=1), out=local)
        if np.sum(np.maximum(one.mean - mean, 0)) > _MORE * mean.sum():
            needed = one.edges.size - 1
        mean = np.maximum(mean, one.mean)
    if mean.any():
        # A band that is too narrow for the error's sidebands does not hold them, and so cannot limit it.
        can_limit = tiles.cells * tiles.count >= _LOCAL_CELLS * needed
        local[can_limit] = np.minimum(local, _most_possible(tiles))[can_limit]
    slow = np.max([0 * mean, *(one.mean for one in errors if one.edges.size <= _FEW_TILES + 1)], axis=0)
    return Finding(local, mean, tiles.holds, needed, slow)


def _within_the_residual(finding: Finding, leftover: Leftover) -> Finding:
    """The sidebands of any error lie somewhere. That limits what a strong band can be lent by a weak one."""
    if not finding.mean.any():
        return finding
    cycles, total = leftover.cycles, np.cumsum(np.abs(leftover.probe) ** 2)
    edges = np.concatenate([cycles[:1] / 2, (cycles[1:] + cycles[:-1]) / 2, cycles[-1:] + 2]).astype(int)
    probe = finding.holds @ np.diff(total[edges.clip(max=total.size - 1)])
    # Half of the sidebands may lie below the lowest tone, among the drift.
    most = 2 * np.sum(np.abs(leftover.residual[edges[0] :]) ** 2) / (probe + 1e-300)
    share = np.minimum(most / (finding.mean + 1e-300), 1)
    return replace(finding, local=finding.local * share[:, None], mean=finding.mean * share)


def _most_possible(tiles: Tiles) -> np.ndarray:
    """An error cannot be larger than all that is left. This keeps a long tile from spreading one over calm times."""
    most = np.empty(tiles.match.shape)
    for band, cells in enumerate(tiles.cells):
        reach = int(np.ceil(_LOCAL_CELLS / max(cells, 1 / tiles.count)))
        left, probe = (uniform_filter1d(x[band], reach) for x in (tiles.residual_power, tiles.probe_power))
        most[band] = _MARGIN * left.clip(min=0) / np.maximum(probe, 1e-300 + IDLE * probe.mean())
    return most


def loudness_of(tiles: Tiles, periods: int) -> np.ndarray:
    """The power of the noise in each tile over its mean, where it is well above the usual; elsewhere 1."""
    loudness = np.ones(tiles.match.shape)
    coarse = [edges for edges in partitions(tiles.count, periods) if periods == 1 or edges.size - 1 <= periods]
    for band, cells in enumerate(tiles.cells * tiles.count):
        edges = next((edges for edges in coarse if cells / (edges.size - 1) >= _LOUDNESS_CELLS), None)
        if edges is None:
            continue
        sums = (np.add.reduceat(x[band], edges[:-1]) for x in (tiles.match, tiles.probe_power, tiles.residual_power))
        match, probe, residual = sums
        noise = (residual - np.abs(match) ** 2 / (probe + 1e-300) + NEGLIGIBLE**2 * probe + 1e-300) / np.diff(edges)
        each = cells / noise.size
        chance = gammainccinv(each, FALSE_ALARMS / noise.size) / each
        is_loud = noise > np.median(noise) * max(_LOUDER, chance)
        loudness[band] = np.repeat(np.where(is_loud, np.maximum(noise / noise.mean(), 1), 1), np.diff(edges))
    return loudness


def _sampled(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """[band, place]: the value in each place's own tile, or the mean up to its neighbours if that is larger."""
    count = values.shape[1]
    tiles = np.clip((places * count).astype(int), 0, count - 1)
    return np.maximum(values, uniform_filter1d(values, max(2 * count // places.size, 1), axis=1))[:, tiles]


def _by_frequency(values: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """[place, frequency] from [band, place]: the largest over the bands that hold a frequency."""
    spread = np.zeros((values.shape[1], holds.shape[1]))
    for band in np.flatnonzero(values.any(axis=1)):
        spread[:, holds[band]] = np.maximum(spread[:, holds[band]], values[band, :, None])
    return spread
