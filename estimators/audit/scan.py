"""Finds where a result is off by more than noise can explain, and where the noise is louder than elsewhere.

Each tone is looked at by itself, and again in wide bands, in which the tones pool their evidence.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from estimators.audit.loudness import loudness_of
from estimators.audit.prediction import Leftover
from estimators.audit.runs import IDLE, Errors, errors_in, partitions
from estimators.audit.swings import steady_swings, swing_in_step
from estimators.audit.tiles import Tiles, WideTiles, tone_tiles, whitened, wide_tiles
from estimators.floats import TINY

_MORE = 0.25  # of the error so far; finer tiles that add less than this are not needed to resolve it
_LOCAL_CELLS = 4  # independent values, over which the residual limits an error; more would blur the limit
_MARGIN = 3  # the factor that this limit has to spare, since so few values give a rough power
_FEW_TILES = 8  # over the whole time; they are long enough for distortion to average out
_SPANS = 32  # into which the time is parted, to see to a few per cent how much of it is excited
_WITNESSES = 2  # tones or bands must show a thing, since a spur or the drift may lie beside any one of them
_BRIEF = 0.2  # of the time; a disturbance that lasts longer is no burst
_ABOVE_TOP = 2  # bins beyond the top tone that still hold its own line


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
        """Whether a wide band has an error, or several tones have one."""
        if self.of_bands and self.of_bands.mean.any():
            return True
        if self.of_tones is None:
            return False
        return bool(np.count_nonzero(self.of_tones.mean) >= min(_WITNESSES, self.of_tones.mean.size))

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
        share_of_noise = np.sum(self.loudness * peaks, axis=1) / count
        holds_most = (share_of_noise > 1 / 2) & (peaks.mean(axis=1) <= _BRIEF)
        if holds_most.sum() < min(_WITNESSES, holds_most.size):
            return None
        votes = peaks[holds_most].sum(axis=0)
        return float((np.flatnonzero(votes == votes.max()).mean() + 1 / 2) / count)

    def loudness_at(self, places: np.ndarray) -> np.ndarray:
        """The loudness by [time, frequency], at rising places from 0 to 1."""
        loudness = self.loudness
        if not self.leftover.is_broadband:
            # A step or a spike is no weaker at the lower tones, whose narrow bands are too slow to show it.
            loudness = np.maximum.accumulate(loudness[::-1])[::-1]
        return _by_frequency(_sampled(loudness, places), self.loud_holds)


def scan(leftover: Leftover, distorts: bool = False) -> Scan:
    """`distorts` says that part of the residual repeats with the period, and is no error of the result."""
    residual, probe = whitened(leftover)
    of_tones = of_bands = None
    if not leftover.is_broadband:
        tiles = tone_tiles(leftover, residual, probe)
        errors = [errors_in(tiles, edges, lend=False) for edges in partitions(tiles.count, leftover.periods)]
        of_tones = _finding(tiles, errors)
    if leftover.cycles.size > 1:
        wide = wide_tiles(leftover, residual, probe, distorts)
        of_bands = _within_the_residual(_finding(wide.whole, _errors_in_bands(wide, leftover, distorts)), leftover)
        tiles = wide.fine
    return Scan(leftover, of_tones, of_bands, loudness_of(tiles, leftover.periods), tiles.holds, _excited_share(tiles))


def _errors_in_bands(wide: WideTiles, leftover: Leftover, distorts: bool) -> list[Errors]:
    """What tiles of each length show, and what swings do."""
    periods, errors = leftover.periods, []
    for edges in partitions(wide.whole.count, periods):
        are_shorter_than_a_period = edges.size - 1 > periods
        if are_shorter_than_a_period:
            errors.append(errors_in(wide.fine, edges, lend=True, repeating=wide.repeating, periods=periods))
        else:
            errors.append(errors_in(wide.whole, edges, lend=True))
    errors.append(steady_swings(wide.fine, wide.repeating, periods))
    if distorts:
        errors.append(swing_in_step(wide, leftover))
    return errors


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
    slow = np.max([np.zeros_like(mean), *(one.mean for one in errors if one.edges.size <= _FEW_TILES + 1)], axis=0)
    return Finding(local, mean, tiles.holds, needed, slow)


def _within_the_residual(finding: Finding, leftover: Leftover) -> Finding:
    """The sidebands of any error lie somewhere. That limits what a strong band can be lent by a weak one."""
    if not finding.mean.any():
        return finding
    cycles, total = leftover.cycles, np.cumsum(np.abs(leftover.probe) ** 2)
    edges = np.concatenate([cycles[:1] / 2, (cycles[1:] + cycles[:-1]) / 2, cycles[-1:] + _ABOVE_TOP]).astype(int)
    probe = finding.holds @ np.diff(total[edges.clip(max=total.size - 1)])
    # Half of the sidebands may lie below the lowest tone, among the drift.
    most = 2 * np.sum(np.abs(leftover.residual[edges[0] :]) ** 2) / (probe + TINY)
    share = np.minimum(most / (finding.mean + TINY), 1)
    return replace(finding, local=finding.local * share[:, None], mean=finding.mean * share)


def _most_possible(tiles: Tiles) -> np.ndarray:
    """An error cannot be larger than all that is left. This keeps a long tile from spreading one over calm times."""
    most = np.empty(tiles.match.shape)
    for band, cells in enumerate(tiles.cells):
        reach = int(np.ceil(_LOCAL_CELLS / max(cells, 1 / tiles.count)))
        left, probe = (uniform_filter1d(x[band], reach) for x in (tiles.residual_power, tiles.probe_power))
        most[band] = _MARGIN * left.clip(min=0) / np.maximum(probe, TINY + IDLE * probe.mean())
    return most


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
