"""The fixed filters through which the drive is passed. Any spectrum of the cell is taken to be a sum of theirs.

They start from elements: a constant, the low-pass and the high-pass of relaxations a quarter of a decade apart, and a
few powers of jw for an inductance, a lag or a staircase. Each element may be as large as the cell's own modulus leaves
room for. Such elements are much alike, so their principal components serve as the filters.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.significance import NEGLIGIBLE
from estimators.time_varying.adaptive.band import HIGHEST_TURN
from estimators.time_varying.adaptive.companions import Companions

REACH = 10
"""The filters look this many samples ahead and back. It gives jw to 0.01 % up to 0.4 of the sample rate."""

_POLES_PER_DECADE = 4  # any relaxation between them is then matched to about 0.01 %
_BEYOND_THE_BAND = 4  # the factor by which the relaxations reach past either end of the band
_MARGIN = 1.1  # by which the band is widened, so that a lone sine has one too
_HIGHEST_POWER = 6  # of jw; it matches a lag of a sample to 0.1 %
_GRID_PER_DECADE = 12  # frequencies on which the filters are designed, three for each relaxation
_EVEN_GRID = 24  # further ones, evenly spaced, which hold the taps in check at the top of the band
_SMALLEST_COMPONENT = 5e-5  # rms, relative to the modulus; a smaller one would cost time, and no meter shows it
_MEMORY = 12  # time constants, after which a relaxation has forgotten
_RIPPLE = 1.2e-4  # the relative error of the taps if the band reaches the highest turn
_RIPPLE_POWER = 8  # in a lower band, it falls as this power of the top frequency
_TAP_RIDGE = 1e-6  # keeps the gain beyond the band moderate


@dataclass(frozen=True)
class FilterBank:
    """`mix` is [tap or pole, filter]. The `companions` count as further filters, which pass no frequency.

    `accuracy` is the relative error with which a sum of the filters matches a cell.
    """

    poles: np.ndarray
    mix: np.ndarray
    own_sizes: np.ndarray
    companions: Companions
    accuracy: float

    @property
    def sizes(self) -> np.ndarray:
        """The gains that the filters may be expected to have."""
        return np.append(self.own_sizes, self.companions.sizes)

    def response(self, turns: np.ndarray) -> np.ndarray:
        """[frequency, filter], at frequencies in cycles a sample."""
        return np.pad(_raw_responses(self.poles, turns) @ self.mix, [(0, 0), (0, self.companions.sizes.size)])

    def outputs(self, past: np.ndarray, drive: np.ndarray, edges: Sequence[int]) -> Iterator[np.ndarray]:
        """[filter, sample] from each edge to the next. The edges must keep REACH samples from the drive's ends.

        The filters start from a guess of the drive's `past`. What the guess misses decays, and passes for drift.
        """
        from estimators.time_varying.adaptive.relaxing import relax

        states = np.zeros(self.poles.size)
        relax(np.concatenate([past, drive[: edges[0]]]), self.poles, states, np.empty((0, 0)))
        for (first, last), companions in zip(pairwise(edges), self.companions.outputs(past, drive, edges)):
            raw = np.empty((last - first, len(self.mix)))
            raw[:, : 2 * REACH + 1] = sliding_window_view(drive[first - REACH : last + REACH], 2 * REACH + 1)
            relax(drive[first:last], self.poles, states, raw)
            yield np.vstack([self.mix.T @ raw.T, companions])


def memory_of(lowest: float) -> int:
    """The samples of the past that matter to the filters for a band that starts at these cycles a sample."""
    return int(_MEMORY * _BEYOND_THE_BAND * _MARGIN / (2 * np.pi * lowest))


def design_filters(turns: np.ndarray, modulus: np.ndarray, companions: Companions) -> FilterBank:
    """For a cell whose response over drive has about this `modulus` at these rising frequencies, in cycles a sample."""
    low, high = turns[0] / _MARGIN, max(min(turns[-1] * _MARGIN, HIGHEST_TURN), turns[-1])
    corners = _spaced(low / _BEYOND_THE_BAND, min(high * _BEYOND_THE_BAND, HIGHEST_TURN), _POLES_PER_DECADE)
    poles = np.exp(-2 * np.pi * corners)
    grid = np.union1d(_spaced(low, high, _GRID_PER_DECADE), np.linspace(low, high, _EVEN_GRID))
    on_grid = np.exp(np.interp(np.log(grid), np.log(turns), np.log(modulus)))
    relative = _raw_responses(poles, grid) / on_grid[:, None]

    # An element is a column of weights on the taps and the poles, scaled so that it just reaches the cell's modulus.
    identity = np.eye(relative.shape[1])
    constant, low_passes = identity[:, [REACH]], identity[:, 2 * REACH + 1 :]
    powers, likelihood = _powers(grid, relative)
    elements = np.hstack([constant, low_passes, constant - low_passes, powers])
    elements /= np.abs(relative @ elements).max(axis=0)
    elements[:, -likelihood.size :] *= likelihood

    _, sizes, components = np.linalg.svd(_stacked(relative @ elements) / np.sqrt(grid.size), full_matrices=False)
    kept = sizes > _SMALLEST_COMPONENT
    accuracy = max(_RIPPLE * (turns[-1] / HIGHEST_TURN) ** _RIPPLE_POWER, NEGLIGIBLE)
    return FilterBank(poles, elements @ components[kept].T / sizes[kept], sizes[kept] / sizes[0], companions, accuracy)


def _powers(grid: np.ndarray, relative: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Taps that give the powers of jw, and how large each may be beside the first: as in a lag of a sample."""
    orders, usable = np.arange(1, _HIGHEST_POWER + 1), grid <= max(HIGHEST_TURN, grid[0])
    taps = relative[usable, : 2 * REACH + 1]
    wanted = (1j * grid[usable, None] / grid[-1]) ** orders * np.abs(taps[:, :1])
    ridge = _TAP_RIDGE * np.abs(taps[-1, 0]) * np.eye(taps.shape[1])
    design = np.vstack([_stacked(taps), ridge])
    target = np.pad(_stacked(wanted), [(0, len(ridge)), (0, 0)])
    powers = np.zeros((relative.shape[1], orders.size))  # the poles take no part
    powers[: taps.shape[1]] = np.linalg.lstsq(design, target)[0]
    likelihood = np.array([(2 * np.pi * grid[-1]) ** (order - 1) / math.factorial(order) for order in orders])
    return powers, np.minimum(likelihood, 1)


def _raw_responses(poles: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """[frequency, tap or pole]: of each shift from -REACH to REACH samples, and of each first-order low-pass."""
    ahead = np.exp(2j * np.pi * turns)[:, None]
    return np.hstack([ahead ** np.arange(-REACH, REACH + 1), (1 - poles) / (1 - poles / ahead)])


def _spaced(low: float, high: float, per_decade: int) -> np.ndarray:
    return np.geomspace(low, high, int(per_decade * np.log10(high / low)) + 2)


def _stacked(values: np.ndarray) -> np.ndarray:
    return np.vstack([values.real, values.imag])
