"""Z = V_k / I_k, from a least-squares fit of all the tones at once. They need no common period, nor a whole one.

A polynomial is fitted beside them, for the drift. The variance is that of V - Z I on the residual's bins near each
tone.
"""

import numpy as np
from scipy import fft

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch, only_one_used
from estimators.fourier.lines import distance_to
from estimators.fourier.waves import fit_sum_of_sines
from estimators.periodic.drift import HIGHEST_DEGREE, HIGHEST_GIVEN_DEGREE
from estimators.periodic.noise import nearest, residual_variance
from estimators.result import Impedance

MOST_TONES = 500
"""The work of a fit grows as the cube of their number."""

_NOISE_BINS = 24  # enough for a steady variance, and few enough for coloured noise
_EMPTIED = 0.7  # bins from a tone, within which the fit has taken most of the noise too


def tone_fit(excitation: Excitation, *, drift_degree: int | None = None) -> Impedance:
    """By default the drift has a degree for each cycle of the lowest tone, up to eight, and so cannot mimic it."""
    stretch = excitation.longest
    if not 0 < stretch.frequency.size <= MOST_TONES:
        raise EstimationError(
            f"This method fits 1 to {MOST_TONES} tones, and the drive has {stretch.frequency.size}. "
            "Name them with --tones, or use --method local-polynomial."
        )
    if drift_degree is not None and not 0 <= drift_degree <= HIGHEST_GIVEN_DEGREE:
        raise EstimationError(f"Give a drift degree of 0 to {HIGHEST_GIVEN_DEGREE}.")
    return fit_tones(stretch, drift_degree).remarked(warnings=only_one_used(excitation, stretch))


def fit_tones(stretch: Stretch, degree: int | None = None) -> Impedance:
    """The impedance at the tones of one stretch, beside a drift of this degree."""
    cycles = stretch.frequency * stretch.duration
    if degree is None:
        degree = int(np.clip(cycles[0], 1, HIGHEST_DEGREE))
    fit = fit_sum_of_sines(stretch.channels, stretch.frequency / stretch.sample_rate, degree)
    drive, response = fit.phasors
    ratio = response / drive

    spectra = fft.rfft(fit.residuals, norm="ortho")
    bins = np.arange(degree // 2 + 1, spectra.shape[1])  # the drift has emptied a bin for every two of its terms
    quiet = bins[distance_to(cycles, bins) > _EMPTIED]
    noise = residual_variance(spectra, ratio, quiet[nearest(quiet, cycles, _NOISE_BINS)])
    variance = fit.gain * noise / np.abs(drive) ** 2
    return stretch.result(stretch.frequency, ratio, variance, settings={"drift_degree": degree})
