"""The local polynomial method, for records that are not periodic.

On the bins k + r around each frequency, V(k + r) = (Z + z_1 r + z_2 r^2) I(k + r) + T(k + r).
T, a quadratic and a term in 1 / (k + r), takes up leakage, transients and drift.
The drive's noise is taken from the normal equations.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch, only_one_used
from estimators.floats import TINY
from estimators.result import Impedance, widening
from estimators.stationary.broadband import band_of, unknown_noise_variance
from estimators.time_varying.polynomial_course import track_broadband

_FEWEST_WINDOWS = 16  # of the narrowest kind, side by side in the samples; fewer cannot show where the band lies
_HIGHEST_DEGREE = 6  # beyond it, the powers of r are too alike for the normal equations
_SINGULAR = 1e-14  # of the largest eigenvalue of those equations, under which a direction is only rounding


class _LocalFit(NamedTuple):
    """The ratio and its variance, and the power on one bin of the residual and of the drive."""

    ratio: complex
    variance: float
    unexplained: float
    drive_power: float


def local_polynomial(
    excitation: Excitation, *, degree: int = 2, points_per_decade: int = 12, width: float = 0.05, track: bool = False
) -> Impedance:
    """Each fit spans `width` times its frequency to either side, and at least twice as many bins as unknowns.

    With `track`, Z is also a polynomial over time, and every long stretch is followed.
    """
    if not (0 <= degree <= _HIGHEST_DEGREE and points_per_decade > 0 and 0 <= width < 1):
        raise EstimationError(
            f"Give a degree of 0 to {_HIGHEST_DEGREE}, a positive points_per_decade and a width under 1."
        )
    if track:
        return track_broadband(excitation, points_per_decade)
    stretch = excitation.longest
    return fit_locally(stretch, degree, points_per_decade, width).remarked(warnings=only_one_used(excitation, stretch))


def fit_locally(stretch: Stretch, degree: int = 2, points_per_decade: int = 12, width: float = 0.05) -> Impedance:
    """The impedance of one stretch: at its tones, or else at so many points a decade of its band."""
    unknowns = (degree + 1) + (degree + 2)  # of Z, and of T
    if stretch.drive.size < _FEWEST_WINDOWS * unknowns:
        raise EstimationError(f"The record has {stretch.drive.size} samples, too few to hold a broadband excitation.")
    channels = stretch.channels
    spectra = fft.rfft(channels - channels.mean(axis=1, keepdims=True))
    noise: float | None = 0.0  # of the drive, which tones stand far above
    if stretch.frequency.size and not stretch.is_dense:
        centres, width = stretch.frequency * stretch.duration, 0.0
        # A tone that is alone in its window says nothing of how Z bends.
        crowd = np.searchsorted(centres, centres + unknowns, "right") - np.searchsorted(centres, centres - unknowns)
        bends = np.minimum(crowd - 1, degree)
    else:
        excited, noise = band_of(stretch, margin=2 * unknowns)
        _, first_of_each_step = np.unique(np.floor(points_per_decade * np.log10(excited)), return_index=True)
        centres = excited[first_of_each_step]
        bends = np.full(centres.size, degree)
    fits = [
        _fit(spectra, centre, max(unknowns, int(width * centre)), degree, bend, noise or 0.0)
        for centre, bend in zip(centres, bends)
    ]
    ratio, variance, unexplained, drive_power = map(np.array, zip(*fits))
    frequency, settings = centres / stretch.duration, {"degree": degree, "width": width}
    if noise is not None:
        return stretch.result(frequency, ratio, variance, settings=settings)
    total = variance + unknown_noise_variance(ratio, unexplained, drive_power)
    result = stretch.result(frequency, ratio, total, settings=settings)
    return replace(result, noise_std=result.std * np.sqrt(variance / (total + TINY)))


def _fit(spectra: np.ndarray, centre: float, half: int, degree: int, bend: int, drive_noise: float) -> _LocalFit:
    """On `half` bins to either side of the centre. `bend` is the degree of Z, and `degree` that of T's polynomial."""
    half = min(half, (spectra.shape[1] - 2) // 2)  # there are only so many bins, without that of the mean
    first = min(max(round(centre) - half, 1), spectra.shape[1] - 2 * half - 1)  # moved inwards at the ends
    bins = first + np.arange(2 * half + 1)
    drive, response = spectra[:, bins]
    scale = np.sqrt(np.mean(np.abs(drive) ** 2))
    powers = np.vander((bins - centre) / half, degree + 2, increasing=True)
    of_ratio = powers[:, : bend + 1]
    # A polynomial of one degree more, over k + r, is the polynomial of T and its term in 1 / (k + r).
    of_transient = powers * (centre / bins)[:, None]
    design = np.hstack([of_ratio * drive[:, None] / scale, of_transient])
    normal = design.conj().T @ design
    normal[: bend + 1, : bend + 1] -= drive_noise / scale**2 * of_ratio.T @ of_ratio
    solver = np.linalg.pinv(normal, _SINGULAR, hermitian=True) @ design.conj().T
    coefficients = solver @ response
    free = bins.size - design.shape[1]
    unexplained = np.sum(np.abs(response - design @ coefficients) ** 2) / free
    variance = unexplained * widening(free) * np.sum(np.abs(solver[0]) ** 2) / scale**2
    return _LocalFit(coefficients[0] / scale, variance, unexplained, scale**2)
