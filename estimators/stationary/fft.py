"""Classical FFT-EIS: Z(k) = V(k) / I(k) at the excited lines, over whole periods.

Its variance is that of V - Z I on the neighbouring bins that are no harmonics, over |I(k)|^2.
"""

import numpy as np

from estimators.excitation.description import Excitation
from estimators.fourier.lines import around
from estimators.periodic.noise import noise_variance
from estimators.periodic.selection import longest_periodic
from estimators.periodic.steady import steady
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance

_LEAKY = 1e-3  # of the tones' amplitude
_BEYOND, _FALLS = 3, 4  # at that many bins from a line, leakage has a ninth of the power, and so under a quarter
_ABOVE_NOISE = 30  # times the median power of a bin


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
    bins = bins[
        bins.size // 2 :
    ]  # a wrong period shifts the high tones most, and a trajectory leaks on to the low ones
    beside, beyond = (around(power, bins, reach)[:, [0, -1]].mean(axis=1).sum() for reach in (1, _BEYOND))
    # Leakage falls away from the lines, where noise and the spectrum of a trajectory do not.
    is_falling = periodic.periods < 2 * _BEYOND or beside > _FALLS * beyond
    is_above_noise = beside > _ABOVE_NOISE * np.median(power[1:]) * bins.size
    if (leakage := np.sqrt(beside / power[bins].sum())) > _LEAKY and is_above_noise and is_falling:
        return [f"The drive shows leakage: {leakage:.2%} of its tones lies beside their lines. Check the period."]
    return []
