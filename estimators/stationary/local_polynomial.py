"""The local polynomial method, for records that are not periodic.

On the bins k + r around each frequency, V(k + r) = (Z + z_1 r + z_2 r^2) I(k + r) + T(k + r).
T, a quadratic and a term in 1 / (k + r), takes up leakage, transients and drift.
The drive's noise is taken from the normal equations.
"""

from contextlib import suppress

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from estimators.errors import EstimationError, NotPeriodicError
from estimators.excitation.finding import longest_periodic
from estimators.result import Impedance, from_ratio, widening
from estimators.stationary.broadband import broadband, excited_bins, noise_floor
from instruments.record import Record


def local_polynomial(
    record: Record, *, period: float | None = None, degree: int = 2, points_per_decade: int = 12, width: float = 0.05
) -> Impedance:
    """Each fit spans `width` times its frequency to either side, and at least twice as many bins as unknowns."""
    if not (0 <= degree <= 6 and points_per_decade > 0 and 0 <= width < 1):
        raise EstimationError("Give a degree of 0 to 6, a positive points_per_decade and a width under 1.")
    signal, least = broadband(record), 2 * degree + 3
    count, duration = signal.channels.shape[1], signal.span[1] - signal.span[0]
    if count < 16 * least:
        raise EstimationError(f"The record has {count} samples, too few to hold a broadband excitation.")
    centred = signal.channels - signal.channels.mean(axis=1, keepdims=True)
    spectra = fft.rfft(centred)
    centres, floor, bends = None, 0.0, np.array(degree)
    with suppress(NotPeriodicError):
        if (periodic := longest_periodic(record, period)).periods > 1:
            # A tone that is alone in its window says nothing of how Z bends.
            centres, width = np.round(periodic.frequency * duration).astype(int), 0.0
            crowd = np.searchsorted(centres, centres + least, "right") - np.searchsorted(centres, centres - least)
            bends = np.minimum(crowd - 1, degree)
    if centres is None:
        tapered = fft.rfft(centred * np.hanning(count)) / np.sqrt(3 / 8)
        power = uniform_filter1d(np.abs(tapered[0]) ** 2, 4 * least + 1)
        excited = excited_bins(power, margin=2 * least)
        steps = np.floor(points_per_decade * np.log10(excited))
        centres = excited[np.unique(steps, return_index=True)[1]]
        groups = tapered[:, : power.size // 32 * 32].reshape(2, -1, 32).swapaxes(1, 2)  # neighbours serve as repeats
        floor = noise_floor(groups, np.unique(np.minimum(excited // 32, groups.shape[2] - 1)))
    fits = [
        _fit(spectra, centre, max(least, int(width * centre)), degree, bend, floor)
        for centre, bend in np.broadcast(centres, bends)
    ]
    ratio, variance = map(np.array, zip(*fits))
    settings = {"degree": degree, "width": width}
    result = from_ratio(centres / duration, ratio, variance, signal.potentiostatic, settings=settings, span=signal.span)
    return result.remarked(signal.notes)


def _fit(
    spectra: np.ndarray, centre: int, half: int, degree: int, bend: int, drive_noise: float
) -> tuple[complex, float]:
    bins = np.arange(2 * half + 1) + np.clip(centre - half, 1, spectra.shape[1] - 2 * half - 1)
    smooth = np.vander((bins - centre) / half, degree + 2, increasing=True)
    powers = smooth[:, : bend + 1]
    drive, response = spectra[:, bins]
    scale = np.sqrt(np.mean(np.abs(drive) ** 2))
    design = np.hstack([powers * drive[:, None] / scale, smooth * (centre / bins)[:, None]])
    normal = design.conj().T @ design
    normal[: bend + 1, : bend + 1] -= drive_noise / scale**2 * powers.T @ powers
    solver = np.linalg.pinv(normal, 1e-14, hermitian=True) @ design.conj().T
    coefficients, free = solver @ response, bins.size - design.shape[1]
    noise = np.sum(np.abs(response - design @ coefficients) ** 2) / free * widening(free)
    return coefficients[0] / scale, noise * np.sum(np.abs(solver[0]) ** 2) / scale**2
