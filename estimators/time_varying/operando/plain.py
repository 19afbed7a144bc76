"""Operando EIS as in the paper: Z(w, t) = sum over p of Z_p(w) b_p(t), with b_p the Legendre polynomials.

A line whose size follows b_p(t) has the skirt B_p, the DFT of that polynomial. So about each tone

    V(k) = sum over nearby lines k' and orders p of theta_p(k') B_p(k - k')  +  drift  +  leakage from far lines.

The lines are the tones, and the distortion on the other harmonics. The steps are:

1. `make_band` sets up that regression on the bins about one tone;
2. `least_squares` solves it, for the response and for the drive;
3. `envelopes` sums the tone's own coefficients over time. Their ratio is the impedance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import lapack

from estimators.errors import EstimationError
from estimators.fourier.mirror import spectra_at
from estimators.fourier.skirts import skirts
from estimators.periodic.whole_periods import Periodic
from estimators.result import widening

Drift = Literal["basis", "difference"]
Kind = Literal["tone", "distortion", "drift", "transient", "leakage"]

_WIDEST = 2.5  # harmonics to either side of a tone, which takes in the next odd one
_BINS_PER_ORDER = 3  # to either side; beyond them a tone's own skirts have died out
_ENOUGH_BINS = 60  # to either side even at a low order, to show the noise
_DRIFT_REACH = 3.2  # half bands from zero frequency, within which the drift has a shape of its own
_LOWEST = 0.4  # harmonics; a band without that shape leaves out the bins below
_JUST_OUTSIDE = 0.6  # harmonics beyond the band, up to which a line has terms of its own
_OUTSIDE_ORDER = 2  # of such a line; only the tail of its skirt reaches in
_LEAKAGE_ORDER = 3  # of the polynomial over the bins that stands for all lines further off
_RIDGE = 1e-12  # added to the diagonal of the normal equations, to keep them definite
_ROUNDING = 1e-13  # the same as a share of that diagonal, for columns that are large
_LEAST_KEPT = 1e-12  # the data's share in a coefficient, which rounding could otherwise make negative
_LEAST_FREE = 0.5  # bins that a band is taken to leave for the noise, even if it has as many columns as bins
_POOLED_BINS = 20  # to either side at least, for the noise: a band with fewer to spare borrows from its neighbours
_NOISE_FLOOR = 1e-14  # of a tone's power; it stands in for the noise of a record that has none


@dataclass(frozen=True)
class Orders:
    """The highest Legendre order for each kind of line. The last two differ only in the regularised form."""

    impedance: int
    distortion: int
    drift: int
    drift_by: Drift
    tone_outside: int = _OUTSIDE_ORDER
    leakage: int = _LEAKAGE_ORDER


@dataclass(frozen=True)
class Term:
    """The columns that belong to one line, or to one kind of background."""

    kind: Kind
    line: int
    columns: slice

    @property
    def count(self) -> int:
        return self.columns.stop - self.columns.start


@dataclass(frozen=True)
class Band:
    """The regression on some `bins` about the harmonic `centre`, whose own line is `terms[0]`.

    `residual` is response - mean ratio * drive. It is fitted in place of the response, since it has the noise of both.
    """

    centre: int
    bins: np.ndarray
    terms: list[Term]
    design: np.ndarray
    residual: np.ndarray
    drive: np.ndarray
    is_near_drift: bool

    def with_term(self, kind: Kind, line: int, columns: np.ndarray) -> "Band":
        first = self.design.shape[1]
        term = Term(kind, line, slice(first, first + columns.shape[1]))
        return replace(self, terms=[*self.terms, term], design=np.hstack([self.design, columns]))


@dataclass(frozen=True)
class Solution:
    """The coefficients of a band's residual and drive. `covariance` is that of the centre line's own.

    `kept` is the data's share in each coefficient, which is 1 in plain least squares. `misfit` is what is left on each
    bin, and `noise` its variance.
    """

    residual: np.ndarray
    drive: np.ndarray
    covariance: np.ndarray
    kept: np.ndarray
    misfit: np.ndarray
    noise: float

    @property
    def free(self) -> float:
        """The bins that are left to show the noise."""
        return float(self.misfit.size - self.kept.sum())


def make_band(periodic: Periodic, centre: int, orders: Orders) -> Band:
    """The regression about the harmonic `centre`: its lines, the drift if that is near, and the leakage of the rest."""
    periods, count = periodic.periods, periodic.drive.size
    needed = max(_BINS_PER_ORDER * orders.impedance, _ENOUGH_BINS)
    half = min(needed, int(_WIDEST * periods), count // 2 - 1)
    is_near_drift = centre * periods <= _DRIFT_REACH * half
    has_drift = is_near_drift and orders.drift_by == "basis"
    offsets = np.arange(-half, half + 1)
    if not has_drift:
        offsets = offsets[centre * periods + offsets >= max(_LOWEST * periods, 1)]
    bins = centre * periods + offsets
    # The polynomials are centred half a sample off the DFT's own centre. With that phase taken out, skirts are real.
    drive, response = spectra_at(periodic.spectra, bins, count) * np.exp(-1j * np.pi * offsets / count)
    residual = response - periodic.ratio_at(np.array(centre)) * drive
    band = Band(centre, bins, [], np.empty((bins.size, 0)), residual, drive, is_near_drift)
    band = _with_lines(band, periodic, orders, half, has_drift)

    leakage = legendre.legvander(offsets / half, orders.leakage)
    if has_drift:
        band = band.with_term("drift", 0, skirts(bins, orders.drift))
    else:
        # Differencing multiplies the spectrum by 1 - exp(-jw Ts), and leaves of the drift a smooth remainder.
        # Dividing that remainder by the factor is the same fit, with the noise kept white.
        leakage = leakage * (np.sin(np.pi * centre / periodic.size) / np.sin(np.pi * bins / count))[:, None]
    return band.with_term("leakage", 0, leakage)


def _with_lines(band: Band, periodic: Periodic, orders: Orders, half: int, with_negative: bool) -> Band:
    """With the skirts of each harmonic in or just outside `half` bins of the centre, from the centre outwards."""
    periods, size = periodic.periods, periodic.size
    reach = int(half / periods + _JUST_OUTSIDE)
    for shift in sorted(range(-reach, reach + 1), key=abs):
        harmonic = band.centre + shift
        line = min(harmonic % size, -harmonic % size)  # beyond 0 or the Nyquist line, a mirror
        if line == 0 or (harmonic < 0 and not with_negative):
            continue
        is_tone = shift == 0 or line in periodic.tones
        order = orders.impedance if is_tone else orders.distortion
        if abs(shift) * periods > half:
            order = min(order, orders.tone_outside if is_tone else _OUTSIDE_ORDER)
        band = band.with_term("tone" if is_tone else "distortion", line, skirts(band.bins - harmonic * periods, order))
    return band


def least_squares(bands: Sequence[Band], power: np.ndarray) -> list[Solution]:
    """`power` is that of the response on each harmonic."""
    solutions = [solve_band(band, band.design.T @ band.design, np.array(_RIDGE), 1.0) for band in bands]
    noises = noise_of(bands, solutions, power)
    return [replace(one, covariance=noise * one.covariance, noise=noise) for one, noise in zip(solutions, noises)]


def solve_band(band: Band, gram: np.ndarray, ridge: np.ndarray, noise: float) -> Solution:
    """By the normal equations `gram`, with a `ridge` on their diagonal. The skirts are real, so all the algebra is.

    With L the Cholesky factor of that matrix, `root` is L^-1, and the inverse is root.T @ root. The data's share in a
    coefficient is 1 - ridge times its diagonal element of the inverse.
    """
    ridge = ridge + _ROUNDING * gram.diagonal()
    matrix = gram.copy().T  # it is symmetric, and in this order LAPACK works on it in place
    matrix[np.diag_indices(len(gram))] += ridge
    factor, has_failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    if has_failed:
        raise EstimationError("The equations of operando have no solution here. Lower the order, or use dmfa.")
    root, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    data = np.column_stack([band.residual, band.drive]).view(float)
    solution = root.T @ (root @ (band.design.T @ data))
    # One step of refinement wins back the digits that the normal equations lose.
    solution += root.T @ (root @ (band.design.T @ (data - band.design @ solution) - ridge[:, None] * solution))
    misfit = (data - band.design @ solution).view(complex)[:, 0]
    kept = np.clip(1 - ridge * np.einsum("ij,ij->j", root, root), _LEAST_KEPT, 1)
    own = root[:, band.terms[0].columns]
    residual, drive = solution.view(complex).T
    return Solution(residual, drive, noise * own.T @ own, kept, misfit, noise)


def noise_floor(bands: Sequence[Band], power: np.ndarray) -> np.ndarray:
    return _NOISE_FLOOR * power[[band.centre for band in bands]]


def noise_of(bands: Sequence[Band], solutions: Sequence[Solution], power: np.ndarray) -> np.ndarray:
    """The variance of the noise in each band."""
    squares = np.array([np.sum(np.abs(one.misfit) ** 2) for one in solutions])
    free = np.array([max(one.free, _LEAST_FREE) for one in solutions])
    neighbours = min(int(_POOLED_BINS / np.median(free)), (free.size - 1) // 2)  # bands to either side
    window = np.ones(2 * neighbours + 1)
    return noise_floor(bands, power) + np.convolve(squares, window, "same") / np.convolve(free, window, "same")


@dataclass(frozen=True)
class Envelopes:
    """The centre lines by [time, line]. The ratio is its mean + residual / drive. `variance` is the residual's."""

    residual: np.ndarray
    drive: np.ndarray
    variance: np.ndarray


def envelopes(solutions: Sequence[Solution], polynomials: np.ndarray) -> Envelopes:
    """`polynomials` is b_p(t) by [time, order], up to the impedance's order or beyond."""
    own = polynomials[:, : len(solutions[0].covariance)]
    residual = own @ np.column_stack([one.residual[: own.shape[1]] for one in solutions])
    drive = own @ np.column_stack([one.drive[: own.shape[1]] for one in solutions])
    variance = np.column_stack([np.sum((own @ one.covariance) * own.conj(), axis=1).real for one in solutions])
    free = np.array([max(one.free, _POOLED_BINS) for one in solutions])
    return Envelopes(residual, drive, variance * widening(free))
