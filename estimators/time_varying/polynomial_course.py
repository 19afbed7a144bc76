"""The local polynomial method for a cell that changes, under a drive that need not repeat.

Z(w, t) = sum over p of Z_p(w) b_p(t), with b_p the Legendre polynomials. On the bins around each frequency, the
response is regressed on the DFTs of b_p(t) times the drive, each with a slope over frequency. The order is chosen for
each frequency by Akaike's criterion. A frequency needs enough cycles in the record to give a window with bins to spare,
so the lowest are left out.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from scipy import fft
from scipy.ndimage import maximum_filter1d

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch
from estimators.floats import TINY
from estimators.result import Impedance, widening
from estimators.stationary.broadband import band_of, unknown_noise_variance
from estimators.time_varying.series import joined

_LOWEST_ORDER = 2  # over time, for which a frequency must have room; less would not follow a bend
_HIGHEST_ORDER = 16  # a higher one needs wider windows; the audit bounds what this misses
_NARROWEST = 0.1  # a window's half-width as a share of its frequency; a narrower one would leave bins unused
_WIDEST = 0.4  # the same; over a wider one, a parabola would not follow the spectrum
_BINS_PER_UNKNOWN = 3  # so that two thirds are left for the noise
_MEAN_TERMS = 3  # a parabola over frequency, for the mean impedance
_LEAKAGE_TERMS = 4  # a cubic over frequency, for the transient and the drift
_STEADY_TERMS = _MEAN_TERMS + _LEAKAGE_TERMS
_COST_OF_UNKNOWN = 2  # what Akaike's criterion charges for a complex one, in units of the noise's power
_RCOND = 1e-14  # directions of the normal equations that are weaker than this are rounding
_NEIGHBOURS = 5  # frequencies that share the highest of their orders, since a change is seldom narrower
_TIMES = 4 * _HIGHEST_ORDER + 1  # enough to draw the highest order
_SHORTEST = 0.25  # of the longest stretch, for another to be followed; a shorter one lacks too many frequencies


def track_broadband(excitation: Excitation, points_per_decade: int) -> Impedance:
    """On an even grid in the logarithm of the frequency, as far as the longest stretch supports it."""
    longest = excitation.longest
    lowest = np.ceil(points_per_decade * np.log10(_half_for(_LOWEST_ORDER) / _WIDEST / longest.duration))
    frequency = 10 ** (np.arange(lowest, points_per_decade * np.log10(longest.sample_rate / 2)) / points_per_decade)
    frequency = frequency[_supported(longest, frequency)[0]]
    if not frequency.size:
        raise EstimationError("The record is too short to follow its cell over time. Measure longer.")
    usable = [
        one
        for one in excitation.stretches
        if one.duration > _SHORTEST * longest.duration and _supported(one, frequency)[0].any()
    ]
    return joined([_track(one, frequency) for one in usable], excitation.stretches, usable)


def _half_for(order: int) -> int:
    """The bins to either side that a window needs for this order."""
    return _BINS_PER_UNKNOWN * (2 * order + _STEADY_TERMS) // 2 + 1


def _supported(stretch: Stretch, frequency: np.ndarray) -> tuple[np.ndarray, float | None]:
    """Which frequencies the drive excites, with enough bins about them; and the drive's noise."""
    excited, noise = band_of(stretch, margin=_half_for(_LOWEST_ORDER))
    centres = frequency * stretch.duration
    return np.isin(centres.round(), excited) & (_WIDEST * centres >= _half_for(_LOWEST_ORDER)), noise


@dataclass(frozen=True)
class _Window:
    """The regression about one frequency. After the steady terms, each order has two columns: a value and a slope."""

    design: np.ndarray
    response: np.ndarray
    half: int
    scale: float

    @property
    def highest_order(self) -> int:
        return (self.design.shape[1] - _STEADY_TERMS) // 2

    def best_order(self) -> int:
        """By Akaike's criterion: the order up to which the power explained most exceeds the cost of the unknowns."""
        basis = np.linalg.qr(self.design)[0]
        explained = basis.conj().T @ self.response
        bins, unknowns = self.design.shape
        noise = np.sum(np.abs(self.response - basis @ explained) ** 2) / (bins - unknowns)
        gains = np.sum(np.abs(explained[_STEADY_TERMS:].reshape(-1, 2)) ** 2, axis=1) / (noise + TINY)
        return int(np.argmax(np.cumsum([0, *(gains - 2 * _COST_OF_UNKNOWN)])))

    def course(self, order: int, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The ratio and its variance at positions from -1 to 1, and the residual's power on a bin."""
        design = self.design[:, : _STEADY_TERMS + 2 * order]
        inverse = np.linalg.pinv(design.conj().T @ design, _RCOND, hermitian=True)
        coefficients = inverse @ (design.conj().T @ self.response)
        free = design.shape[0] - design.shape[1]
        noise = np.sum(np.abs(self.response - design @ coefficients) ** 2) / free
        weights = np.zeros((positions.size, design.shape[1]), dtype=complex)
        weights[:, 0] = 1
        weights[:, _STEADY_TERMS::2] = legendre.legvander(positions, order)[:, 1:]
        # The regression varies the drive before the filter, and Zadeh's impedance after it; the slopes give the
        # difference.
        rates = legendre.legval(positions, legendre.legder(np.eye(order + 1)[:, 1:])).T
        weights[:, _STEADY_TERMS + 1 :: 2] = rates / (1j * np.pi * self.half)
        gain = np.sum(weights @ inverse * weights.conj(), axis=1).real
        return weights @ coefficients / self.scale, gain * noise * widening(free) / self.scale**2, noise


def _track(stretch: Stretch, frequency: np.ndarray) -> Impedance:
    supported, drive_noise = _supported(stretch, frequency)
    drive, response = stretch.channels - stretch.channels.mean(axis=1, keepdims=True)
    shapes = legendre.legvander((2 * np.arange(drive.size) + 1) / drive.size - 1, _HIGHEST_ORDER).T
    drives, spectrum = fft.rfft(shapes * drive), fft.rfft(response)
    windows = [_window(drives, spectrum, centre) for centre in frequency[supported] * stretch.duration]
    # One order more than the best covers what the criterion cannot tell from noise.
    wanted = maximum_filter1d([window.best_order() for window in windows], _NEIGHBOURS) + 1
    orders = np.minimum(wanted, [window.highest_order for window in windows])
    positions = (2 * np.arange(_TIMES) + 1) / _TIMES - 1
    courses = [window.course(order, positions) for window, order in zip(windows, orders)]
    ratios, noises, unexplained = map(np.array, zip(*courses))
    variances = noises + _truncation(windows, wanted, positions) * np.abs(ratios) ** 2

    # Noise on the drive biases the ratio towards zero. That is undone if its level is known, and else bounded.
    power = np.array([window.scale**2 for window in windows])
    if drive_noise is None:
        variances += unknown_noise_variance(ratios.mean(axis=1), unexplained, power)[:, None]
    else:
        ratios *= (power / (power - drive_noise))[:, None]

    ratio = np.full((_TIMES, frequency.size), np.nan, dtype=complex)
    variance = np.full(ratio.shape, np.nan)
    ratio[:, supported], variance[:, supported] = ratios.T, variances.T
    time = stretch.start + (positions + 1) / 2 * stretch.duration
    result = stretch.result(frequency, ratio, variance, time=time, settings={"orders": orders.tolist()})
    noise_std = result.std.copy()
    noise_std[:, supported] *= np.sqrt(noises / (variances + TINY)).T
    return replace(result, noise_std=noise_std)


def _truncation(windows: list[_Window], wanted: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """[frequency, position]: the squared relative error of windows too narrow for the orders that the cell needs.

    It is taken from the lowest frequency that has room for any order, by what that loses if it is cut as short.
    """
    highest, lost = np.array([window.highest_order for window in windows]), np.zeros((len(windows), positions.size))
    wide = int(np.argmax(highest))
    full = windows[wide].course(min(wanted[wide], highest[wide]), positions)[0]
    for narrow in np.flatnonzero(highest[:wide] < wanted[wide]):
        lost[narrow] = np.abs(windows[wide].course(highest[narrow], positions)[0] / full - 1) ** 2
    return np.maximum(lost, lost.mean(axis=1, keepdims=True))


def _window(drives: np.ndarray, response: np.ndarray, centre: float) -> _Window:
    """About the bin `centre`. `drives` is the DFT of the drive times each polynomial, by [order, bin]."""
    half = int(np.clip(_half_for(_HIGHEST_ORDER), _NARROWEST * centre, _WIDEST * centre))
    order = max(order for order in range(_HIGHEST_ORDER + 1) if _half_for(order) <= half)
    bins = np.arange(round(centre) - half, min(round(centre) + half + 1, response.size))
    powers = np.vander((bins - centre) / half, _LEAKAGE_TERMS, increasing=True)
    scale = float(np.sqrt(np.mean(np.abs(drives[0, bins]) ** 2)))
    own = drives[: order + 1, bins].T / scale
    changing = (own[:, 1:, None] * powers[:, None, :2]).reshape(bins.size, -1)
    leakage = powers * (centre / bins)[:, None]  # that of a drift falls as 1 / frequency
    design = np.hstack([own[:, :1] * powers[:, :_MEAN_TERMS], leakage, changing])
    return _Window(design, response[bins], half, scale)
