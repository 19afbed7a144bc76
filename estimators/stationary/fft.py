"""Classical FFT-EIS: Z(k) = V(k) / I(k) at the excited lines, over whole periods.

Its variance is that of V - Z I on the neighbouring bins that are no harmonics, over |I(k)|^2.
"""

import numpy as np

from estimators.excitation.description import Excitation
from estimators.periodic.noise import noise_variance
from estimators.periodic.selection import longest_periodic
from estimators.periodic.steady import steady
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance


def fft(excitation: Excitation, *, skip_periods: int | None = None, drift_degree: int | None = None) -> Impedance:
    """The mean impedance over the steady periods of a periodic excitation."""
    periodic, noise_factor = steady(longest_periodic(excitation), skip_periods, drift_degree)
    variance = noise_factor * noise_variance(periodic, periodic.tones) / np.abs(periodic.lines[0]) ** 2
    return periodic.result(periodic.ratio, variance, warnings=doubts(periodic))


def doubts(periodic: Periodic) -> list[str]:
    """Warnings about too few periods and about leakage."""
    if periodic.periods == 1:
        return [
            "With one period, noise cannot be told from distortion, drift or a transient, "
            "and the error bars are rough or missing. Measure three periods or more."
        ]
    power, bins = np.abs(periodic.spectra[0]) ** 2, periodic.tones * periodic.periods
    beside = np.sum(power[bins - 1] + power[np.minimum(bins + 1, power.size - 1)]) / 2
    noise = np.percentile(power[1:], 10) * 10 * bins.size
    if (leakage := np.sqrt(beside / power[bins].sum())) > 1e-3 and beside > 30 * noise:
        return [f"The drive shows leakage: {leakage:.2%} of its tones lies beside their lines. Check the period."]
    return []
