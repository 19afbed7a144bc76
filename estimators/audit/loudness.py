"""Finds the times at which the noise is louder than elsewhere, as it is while a pump runs."""

import numpy as np
from scipy.special import gammainccinv

from estimators.audit.runs import partitions
from estimators.audit.tiles import Tiles
from estimators.floats import TINY
from estimators.significance import FALSE_ALARMS, NEGLIGIBLE

_FEWEST_CELLS = 32  # independent values, which give the power of the noise in a tile to a fifth
_LOUDER = 2  # times the usual power; a smaller rise would widen the error bars too little to matter


def loudness_of(tiles: Tiles, periods: int) -> np.ndarray:
    """[band, tile]: the power of the noise over its mean, where it is well above the usual; elsewhere 1.

    The noise is what a multiple of the probe leaves of the residual. If it is steady, its power over n independent
    values has a gamma distribution of shape n. Tiles hold whole periods, so that distortion is the same in each.
    """
    loudness = np.ones(tiles.match.shape)
    coarse = [edges for edges in partitions(tiles.count, periods) if periods == 1 or edges.size - 1 <= periods]
    for band, cells in enumerate(tiles.cells * tiles.count):
        edges = next((edges for edges in coarse if cells / (edges.size - 1) >= _FEWEST_CELLS), None)
        if edges is None:
            continue
        match, probe, residual = (
            np.add.reduceat(sums[band], edges[:-1]) for sums in (tiles.match, tiles.probe_power, tiles.residual_power)
        )
        unexplained = residual - np.abs(match) ** 2 / (probe + TINY)
        noise = (unexplained + NEGLIGIBLE**2 * probe + TINY) / np.diff(edges)
        cells_in_each = cells / noise.size
        by_chance = gammainccinv(cells_in_each, FALSE_ALARMS / noise.size) / cells_in_each
        is_loud = noise > np.median(noise) * max(_LOUDER, by_chance)
        loudness[band] = np.repeat(np.where(is_loud, np.maximum(noise / noise.mean(), 1), 1), np.diff(edges))
    return loudness
