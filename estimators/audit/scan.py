"""Finds where a result is off, by more than noise can explain.

In a tile of frequency and time, the share R^2 of the residual that is a multiple of the probe shows an error of the
result. For noise alone, in a tile of n independent values, the score -(n - 1) ln(1 - R^2) is exponential with mean 1,
however loud the noise is there. So a sum of scores over a run of tiles has a known distribution. Tiles and runs of all
lengths are tested, which finds a brief error as well as a faint and lasting one. A steady swing is fainter still, and
is found as a pair of lines in the spectrum of the match.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import gammainccinv

from estimators.audit.prediction import Leftover
from estimators.audit.tiles import Tiles, tone_tiles, whitened, wide_tiles
from estimators.significance import FALSE_ALARMS, NEGLIGIBLE

_FEWEST_CELLS = 2.5  # in a tile; the match takes one, and the rest shows the noise
_RUN_FACTOR = 4  # between the lengths of the runs that are tried
_TESTS = 50  # about as many lengths of tiles and runs share the false alarms
_LEAST_SCORE = 1.5  # the mean of a run; noise that is not quite white in its band can reach this
_SMOOTHED = 3  # tiles
_LOCAL_CELLS = 4  # independent values, over which the residual is averaged to limit an error
_LEAST_AGREEMENT = 0.2  # of the directions; a band that is little wider than its lowest tone shows this much by itself
_IDLE = 0.5  # of the probe's mean power; a tile with less says little of the error there
_DISTORTION_LEAK = 0.1  # the share of the distortion's power that may pass for a change
_SWING_BINS = 32  # over which the noise beside a swing is taken; a swing of fewer cycles is found by the tiles
_LOUDNESS_CELLS = 32  # that a tile needs to show how loud the noise is in it
_LOUDER = 2  # times the usual power of the noise


@dataclass(frozen=True)
class Finding:
    """The squared relative error in some bands: `local` by [band, tile], and `mean` over the whole time.

    `holds` is [band, frequency]. `tiles` is the number of equal parts of the time that resolve most of the error.
    """

    local: np.ndarray
    mean: np.ndarray
    holds: np.ndarray
    tiles: int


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

    def mean_error(self) -> np.ndarray:
        """The squared relative error at each frequency."""
        errors = [_by_frequency(finding.mean[:, None], finding.holds)[0] for finding in self.findings]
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

    def loudness_at(self, places: np.ndarray) -> np.ndarray:
        return _by_frequency(_sampled(self.loudness, places), self.loud_holds)


def scan(leftover: Leftover, distorts: bool = False) -> Scan:
    residual, probe = whitened(leftover)
    of_tones = of_bands = None
    if not leftover.is_broadband:
        tiles = tone_tiles(leftover, residual, probe)
        of_tones = _finding(
            tiles, [_errors(tiles, edges, False) for edges in _partitions(tiles.count, leftover.periods)]
        )
    if leftover.cycles.size > 1:
        wide = wide_tiles(leftover, residual, probe, distorts)
        errors = []
        for edges in _partitions(wide.whole.count, leftover.periods):
            if edges.size - 1 > leftover.periods:
                errors.append(_errors(wide.fine, edges, True, wide.repeating, leftover.periods))
            else:
                errors.append(_errors(wide.whole, edges, True))
        errors.append(_swings(wide.fine, wide.repeating, leftover.periods))
        of_bands, tiles = _finding(wide.whole, errors), wide.fine
    return Scan(leftover, of_tones, of_bands, _loudness(tiles, leftover.periods), tiles.holds, _excited_share(tiles))


def _excited_share(tiles: Tiles) -> float:
    edges = np.unique(np.linspace(0, tiles.count, _LOUDNESS_CELLS, endpoint=False).astype(int))
    power = np.add.reduceat(tiles.probe_power, edges, axis=1)
    return float(np.median(np.mean(power > _IDLE * power.mean(axis=1, keepdims=True), axis=1)))


@dataclass(frozen=True)
class _Errors:
    """What one partition of the time shows."""

    edges: np.ndarray
    local: np.ndarray
    mean: np.ndarray


def _partitions(count: int, periods: int) -> list[np.ndarray]:
    """The edges of ever longer tiles, down to two. Those longer than a period hold whole periods."""
    partitions, tiles = [], count
    while tiles >= 2:
        unit = count // periods if tiles < periods else 1
        partitions.append(unit * np.round(np.linspace(0, count // unit, tiles + 1)).astype(int))
        tiles = tiles // 2 if tiles != 3 else 2
    return partitions


def _errors(
    tiles: Tiles, edges: np.ndarray, lend: bool, repeating: np.ndarray | None = None, periods: int = 1
) -> _Errors:
    bands, count = len(tiles.match), edges.size - 1
    resolved = tiles.cells * tiles.count / count >= _FEWEST_CELLS
    found, most = (_Errors(edges, np.full((bands, count), x), np.full(bands, x)) for x in (0.0, np.inf))
    if not resolved.any():
        return found

    def merged(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[resolved], edges[:-1], axis=1)

    probe = merged(tiles.probe_power) + 1e-300
    explained = np.abs(merged(tiles.match)) ** 2 / probe
    unexplained = np.maximum(merged(tiles.residual_power) - explained, 0) + NEGLIGIBLE**2 * probe
    if repeating is not None:
        distortion = np.abs(merged(repeating)) ** 2 / probe
        distortion = np.maximum(distortion, uniform_filter1d(distortion, count // periods, axis=1))
        explained = np.maximum(explained - _DISTORTION_LEAK * distortion, 0)
    free = np.maximum(tiles.cells[resolved, None] * np.diff(edges) - 1, 1)
    noise = uniform_filter1d(unexplained / free, _SMOOTHED, axis=1).clip(min=1e-300)
    shares = _real_share(free * np.log1p(explained / unexplained), free.mean(axis=1, keepdims=True), noise)
    wrong = explained * np.where(
        shares > 0, shares, _share_along_a_line(merged(tiles.match), explained * (shares == 0))
    )
    usual = np.maximum(probe, _IDLE * probe.mean(axis=1, keepdims=True))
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
        least = gammainccinv(lengths.min(), FALSE_ALARMS / _TESTS / means.size) / lengths.min()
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
    directions = np.exp(2j * np.angle(match)) * (power > 0)
    count = np.maximum(np.count_nonzero(power, axis=1), 1)
    agreement = np.abs(directions.sum(axis=1)) / count
    is_real = (count * agreement**2 > np.log(_TESTS * len(match) / FALSE_ALARMS)) & (agreement > _LEAST_AGREEMENT)
    return (is_real * np.abs(np.sum(directions * power, axis=1)) / (power.sum(axis=1) + 1e-300))[:, None]


def _lent_downwards(found: _Errors, most: _Errors) -> _Errors:
    """What is in series in a cell shows at all lower frequencies too, where noise or too slow a tone may hide it.

    So each band is taken to have the error of the one above, up to the `most` that its own match allows.
    """
    for own, limit in ((found.local, most.local), (found.mean, most.mean)):
        for band in range(len(own) - 2, -1, -1):
            own[band] = np.maximum(own[band], np.minimum(own[band + 1], limit[band]))
    return found


def _swings(tiles: Tiles, repeating: np.ndarray, periods: int) -> _Errors:
    """Lines in the spectrum of the match, at both signs of one rate. A spur would show at one sign alone."""
    bands, half = len(tiles.match), tiles.count // 2 // _SWING_BINS * _SWING_BINS
    sizes, fastest = np.zeros(bands), 1
    if half:
        power = np.abs(fft.fft(tiles.match) / (tiles.probe_power.sum(axis=1, keepdims=True) + 1e-300)) ** 2
        rates = np.arange(half)
        both = np.array([power[:, rates], power[:, -rates]])
        noise = np.median(both.reshape(2, bands, -1, _SWING_BINS), axis=(0, 3)) / np.log(2) + NEGLIGIBLE**2
        noise = np.repeat(maximum_filter1d(noise, 3, axis=1), _SWING_BINS, axis=1)
        is_line = both.min(axis=0) > noise * np.log(_TESTS * noise.size / FALSE_ALARMS) / 2
        seen = (rates >= _SWING_BINS // 2) & (rates < tiles.cells[:, None] * tiles.count / 2)
        if repeating.any():
            seen &= np.abs(rates - periods * np.round(rates / periods)) > periods / 4
        is_line &= seen
        sizes = np.sum(maximum_filter1d(is_line, 5, axis=1) * both.sum(axis=0), axis=1)
        distortion = (
            np.sum(np.abs(repeating) ** 2, axis=1) * tiles.count / (tiles.probe_power.sum(axis=1) + 1e-100) ** 2
        )
        sizes = np.maximum(sizes - _DISTORTION_LEAK * distortion, 0)
        for band in range(bands - 2, -1, -1):
            beyond = is_line[band + 1] & ~seen[band]
            is_line[band] |= beyond
            sizes[band] = max(sizes[band], sizes[band + 1]) if beyond.any() else sizes[band]
        fastest = max(int(np.argmax(np.sum(is_line * both.sum(axis=0), axis=0))), 1)
    edges = np.linspace(0, tiles.count, min(4 * fastest, tiles.count) + 1).astype(int)
    return _Errors(edges, np.repeat(sizes[:, None], edges.size - 1, axis=1), sizes)


def _finding(tiles: Tiles, errors: list[_Errors]) -> Finding:
    """Each partition sees the error that is slower than its tiles, so the largest is the nearest to all of it."""
    local, mean, needed = np.zeros(tiles.match.shape), np.zeros(len(tiles.match)), 1
    for one in sorted((one for one in errors if one.mean.any()), key=lambda one: one.edges.size):
        np.maximum(local, np.repeat(one.local, np.diff(one.edges), axis=1), out=local)
        if np.sum(np.maximum(one.mean - mean, 0)) > mean.sum() / _RUN_FACTOR:
            needed = one.edges.size - 1
        mean = np.maximum(mean, one.mean)
    if mean.any():
        np.minimum(local, _most_possible(tiles), out=local)
    return Finding(local, mean, tiles.holds, needed)


def _most_possible(tiles: Tiles) -> np.ndarray:
    """An error cannot be larger than all that is left. This keeps a long tile from spreading one over calm times."""
    most = np.empty(tiles.match.shape)
    for band, cells in enumerate(tiles.cells):
        reach = int(np.ceil(_LOCAL_CELLS / max(cells, 1 / tiles.count)))
        left, probe = (uniform_filter1d(x[band], reach) for x in (tiles.residual_power, tiles.probe_power))
        most[band] = _SMOOTHED * left.clip(min=0) / np.maximum(probe, 1e-300 + _IDLE * probe.mean())
    return most


def _loudness(tiles: Tiles, periods: int) -> np.ndarray:
    """The power of the noise in each tile over its mean, where it is well above the usual; elsewhere 1."""
    loudness = np.ones(tiles.match.shape)
    partitions = [edges for edges in _partitions(tiles.count, periods) if periods == 1 or edges.size - 1 <= periods]
    for band, cells in enumerate(tiles.cells * tiles.count):
        edges = next((edges for edges in partitions if cells / (edges.size - 1) >= _LOUDNESS_CELLS), None)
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
