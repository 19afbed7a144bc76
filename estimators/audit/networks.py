"""Which kinds of passive network can give a spectrum: the evidence behind the remarks on sign, lag and timing.

A kind of network is a set of terms, such as R, 1 / (sC), R / (1 + s tau) and sL, whose sizes are fitted by
non-negative least squares. That no size may be negative is what makes the test sharp. With free signs, as in the
Kramers-Kronig test, the same terms would follow a delay or a reversed lead as well.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from estimators.result import Impedance

LEAST_FREQUENCIES = 5
"""With fewer, the terms follow nearly any spectrum."""

_MOST_FREQUENCIES = 60  # more add time, and little about a smooth shape
_LEAST_ERROR = 1e-3  # relative; channels differ by this much in gain and phase, whatever the error bars say
_TERMS_PER_DECADE = 8  # an arc that falls between two of them is still followed to about the least error
_BEYOND_BAND = 30.0  # an arc this far outside the band is a plain R or C, to about the least error
_SLOW_LOOP = 5.0  # w tau at the top tone above which an inductive loop has closed, and cannot pass for a cable
_RESONANT_AT = np.geomspace(0.4, 3, 40)  # of the top tone; no lag imitates a lower resonance, and a higher is an L
_QUALITIES = (0.5, 0.7, 1.0, 2.0, 4.0, 10.0)  # from critical damping to a peak about as narrow as those steps
_ITERATIONS_PER_TERM = 100  # neighbouring terms are nearly alike, so the solver needs more than its default
_CLEAR_GAIN = 16.0  # in chi-square: four standard deviations, which one more term gains by chance once in 16,000
_SLIGHT_GAIN = 9.0  # three standard deviations, below which the simpler network is preferred
_CLOSE_MISFIT = 2.0  # chi-square for each number fitted; error bars are often a little narrow
_FAIR_ERROR = 0.03  # relative rms; a real cell drifts and distorts by about this much


@dataclass(frozen=True, eq=False)
class Fit:
    """`misfit` is chi-square over `count` real numbers, and `error` the weighted rms of the relative residuals.

    `value` is the network's impedance at each frequency.
    """

    misfit: float
    count: int
    error: float
    value: np.ndarray

    @property
    def is_close(self) -> bool:
        """Whether the network follows the spectrum to its error bars."""
        return self.misfit < _CLOSE_MISFIT * self.count

    @property
    def is_fair(self) -> bool:
        """Whether the network follows the spectrum, to its error bars or to a few per cent."""
        return self.is_close or self.error < _FAIR_ERROR

    def beats(self, other: "Fit") -> bool:
        """Whether it is clearly better. It must also explain more than it leaves beyond the noise."""
        return other.misfit - self.misfit > max(_CLEAR_GAIN, self.misfit - self.count)

    def matches(self, other: "Fit") -> bool:
        """Whether it is about as good, or better. Error bars that prove too narrow are taken as wider."""
        return self.misfit - other.misfit < _SLIGHT_GAIN * max(other.misfit / other.count, 1)


@dataclass(frozen=True)
class Spectrum:
    """Some finite points of a result, by rising frequency."""

    frequency: np.ndarray
    value: np.ndarray
    std: np.ndarray

    @classmethod
    def of(cls, result: Impedance, least_error: float = _LEAST_ERROR) -> "Spectrum":
        """Of a series, the mean of its most complete rows, since a mean of passive spectra is passive.

        The errors of neighbouring rows go together, so the mean is given the error of one row from each stretch.
        A relative `least_error` is added to it.
        """
        value, std = np.atleast_2d(result.value), np.atleast_2d(result.std)
        if result.noise_std is not None:  # the rest is a change of the cell, which leaves each spectrum passive
            distortion = 0 if result.distortion_std is None else np.nan_to_num(result.distortion_std)
            std = np.atleast_2d(np.hypot(result.noise_std, distortion))
        counts = np.isfinite(value).sum(axis=1)
        rows = counts == counts.max()
        value, std = value[rows].mean(axis=0), np.median(np.nan_to_num(std[rows]), axis=0)
        std = std / np.sqrt(max(result.settings.get("stretches", 1) * rows.mean(), 1))
        usable = np.flatnonzero(np.isfinite(value) & np.isfinite(std) & (value != 0) & (result.frequency > 0))
        kept = _thinned(usable[np.argsort(result.frequency[usable])])
        return cls(result.frequency[kept], value[kept], np.hypot(std[kept], least_error * np.abs(value[kept])))

    @property
    def omega(self) -> np.ndarray:
        return 2 * np.pi * self.frequency

    @property
    def has_shape(self) -> bool:
        """Whether there are enough frequencies to tell one kind of network from another."""
        return np.unique(self.frequency).size >= LEAST_FREQUENCIES

    def times(self, factor: complex | np.ndarray) -> "Spectrum":
        """Multiplied by a factor of modulus 1."""
        return Spectrum(self.frequency, self.value * factor, self.std)

    def fit(self, terms: np.ndarray) -> Fit:
        """The best sum of terms[frequency, term] with sizes of zero or more."""
        part_std = self.std / np.sqrt(2)  # of the real or the imaginary part alone
        weighted = np.column_stack([self.value, terms]) / part_std[:, None]
        stacked = np.vstack([weighted.real, weighted.imag])
        target, design = stacked[:, 0], stacked[:, 1:]
        norms = np.linalg.norm(design, axis=0)
        sizes, distance = nnls(design / norms, target, maxiter=_ITERATIONS_PER_TERM * design.shape[1])
        return Fit(distance**2, target.size, float(distance / np.linalg.norm(target)), terms @ (sizes / norms))


def time_constants(omega: np.ndarray, fastest: float | None = None) -> np.ndarray:
    """In seconds, evenly in the logarithm, from `fastest` or from well above the band to well below it."""
    fastest = fastest or 1 / (_BEYOND_BAND * omega.max())
    slowest = max(_BEYOND_BAND / omega.min(), fastest)
    return np.geomspace(fastest, slowest, 1 + round(_TERMS_PER_DECADE * np.log10(slowest / fastest)))


def arcs(s: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """A resistor, a capacitor, and a resistor beside a capacitor, 1 / (1 + s tau), for each time constant."""
    return np.column_stack([np.ones(s.size), 1 / s, 1 / (1 + np.outer(s, tau))])


def loops(s: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """A resistor beside an inductor, s tau / (1 + s tau), for each time constant."""
    return 1 - 1 / (1 + np.outer(s, tau))


def cell(omega: np.ndarray, fastest: float | None = None) -> np.ndarray:
    """A cell without its cables: arcs down to the time constant `fastest`, and slow inductive loops."""
    s = 1j * omega
    return np.hstack([arcs(s, time_constants(omega, fastest)), loops(s, _slow(omega))])


def with_inductance(omega: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return np.column_stack([terms, 1j * omega])


def any_passive(omega: np.ndarray) -> np.ndarray:
    """Arcs and loops of all time constants, and an inductance. Only a sharp resonance is beyond it."""
    s, tau = 1j * omega, time_constants(omega)
    return with_inductance(omega, np.hstack([arcs(s, tau), loops(s, tau)]))


def resonances(omega: np.ndarray) -> np.ndarray:
    """Second-order low-pass and band-pass terms that resonate near the top of the band, or above it."""
    x = np.outer(1j * omega, 1 / (omega.max() * _RESONANT_AT))
    low_passes = [1 / (1 + x / quality + x**2) for quality in _QUALITIES]
    return np.hstack([*low_passes, *(x * low_pass for low_pass in low_passes)])


def stepped_cell(omega: np.ndarray, rate: float, *, fast_loops: bool = False) -> np.ndarray:
    """`cell`, as it is read behind a staircase of `rate` steps a second.

    Whatever the reading instant and the control mode, that is another such network with s replaced by
    rate (exp(jw / rate) - 1). Its fastest term, with tau of one step, is a delay by one sample.
    """
    s, tau = rate * np.expm1(1j * omega / rate), time_constants(omega, 1 / rate)
    return np.hstack([arcs(s, tau), loops(s, tau if fast_loops else np.maximum(_slow(omega), 1 / rate))])


def _slow(omega: np.ndarray) -> np.ndarray:
    return time_constants(omega, _SLOW_LOOP / omega.max())


def _thinned(indices: np.ndarray) -> np.ndarray:
    """Half evenly and half in the logarithm, so that both ends of the band are kept."""
    if indices.size <= _MOST_FREQUENCIES:
        return indices
    places = [spacing(1, indices.size, _MOST_FREQUENCIES // 2) for spacing in (np.linspace, np.geomspace)]
    return indices[np.unique(np.round(places).astype(int)) - 1]
