"""The local polynomial method, for records that are not periodic.

On the bins k + r around each frequency, V(k + r) = (Z + z_1 r + z_2 r^2) I(k + r) + T(k + r).
T, a quadratic and a term in 1 / (k + r), takes up leakage, transients and drift.
The drive's noise is taken from the normal equations.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch
from estimators.result import Impedance, widening
from estimators.stationary.broadband import band_of, unknown_noise_variance
from estimators.time_varying.polynomial_course import track_broadband

_FEWEST_WINDOWS = 16  # of the narrowest kind, side by side in the samples


def local_polynomial(
    excitation: Excitation, *, degree: int = 2, points_per_decade: int = 12, width: float = 0.05, track: bool = False
) -> Impedance:
    """Each fit spans `width` times its frequency to either side, and at least twice as many bins as unknowns.

    With `track`, Z is also a polynomial over time, and every long stretch is followed.
    """
    if not (0 <= degree <= 6 and points_per_decade > 0 and 0 <= width < 1):
        raise EstimationError("Give a degree of 0 to 6, a positive points_per_decade and a width under 1.")
    if track:
        return track_broadband(excitation, points_per_decade)
    stretch = excitation.longest
    return fit_locally(stretch, degree, points_per_decade, width).remarked(warnings=excitation.only(stretch))


def fit_locally(stretch: Stretch, degree: int = 2, points_per_decade: int = 12, width: float = 0.05) -> Impedance:
    least = 2 * degree + 3
    if stretch.drive.size < _FEWEST_WINDOWS * least:
        raise EstimationError(f"The record has {stretch.drive.size} samples, too few to hold a broadband excitation.")
    spectra = fft.rfft(stretch.channels - stretch.channels.mean(axis=1, keepdims=True))
    noise: float | None = 0.0
    if stretch.frequency.size and not stretch.is_dense:
        # A tone that is alone in its window says nothing of how Z bends.
        centres, width = stretch.frequency * stretch.duration, 0.0
        crowd = np.searchsorted(centres, centres + least, "right") - np.searchsorted(centres, centres - least)
        bends = np.minimum(crowd - 1, degree)
    else:
        excited, noise = band_of(stretch, margin=2 * least)
        centres = excited[np.unique(np.floor(points_per_decade * np.log10(excited)), return_index=True)[1]]
        bends = np.full(centres.size, degree)
    fits = [
        _fit(spectra, centre, max(least, int(width * centre)), degree, bend, noise or 0.0)
        for centre, bend in zip(centres, bends)
    ]
    ratio, variance, unexplained, power = map(np.array, zip(*fits))
    bias = unknown_noise_variance(ratio, unexplained, power) if noise is None else 0.0
    result = stretch.result(
        centres / stretch.duration, ratio, variance + bias, settings={"degree": degree, "width": width}
    )
    return (
        result
        if noise is not None
        else replace(result, noise_std=result.std * np.sqrt(variance / (variance + bias + 1e-300)))
    )


def _fit(
    spectra: np.ndarray, centre: float, half: int, degree: int, bend: int, drive_noise: float
) -> tuple[complex, float, float, float]:
    """The ratio and its variance, and the power on a bin of the residual and of the drive."""
    bins = np.arange(2 * half + 1) + np.clip(round(centre) - half, 1, spectra.shape[1] - 2 * half - 1)
    smooth = np.vander((bins - centre) / half, degree + 2, increasing=True)
    powers = smooth[:, : bend + 1]
    drive, response = spectra[:, bins]
    scale = np.sqrt(np.mean(np.abs(drive) ** 2))
    design = np.hstack([powers * drive[:, None] / scale, smooth * (centre / bins)[:, None]])
    normal = design.conj().T @ design
    normal[: bend + 1, : bend + 1] -= drive_noise / scale**2 * powers.T @ powers
    solver = np.linalg.pinv(normal, 1e-14, hermitian=True) @ design.conj().T
    coefficients, free = solver @ response, bins.size - design.shape[1]
    noise = np.sum(np.abs(response - design @ coefficients) ** 2) / free
    return coefficients[0] / scale, noise * widening(free) * np.sum(np.abs(solver[0]) ** 2) / scale**2, noise, scale**2
