"""Classical FFT-EIS: Z(k) = V(k) / I(k) at the excited lines, over whole periods.

Its variance is that of V - Z I on the neighbouring bins that are no harmonics, over |I(k)|^2.
"""

import numpy as np

from estimators.excitation.description import Excitation
from estimators.fourier.lines import around
from estimators.periodic.noise import ratio_variance
from estimators.periodic.selection import longest_periodic
from estimators.periodic.steady import steady
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance

_LEAKY = 1e-3  # of the tones' amplitude; less beside their lines moves the impedance too little for a warning
_BEYOND = 3  # bins from a line, where leakage has a ninth of the power that it has next to the line
_FALLS = 4  # the least factor between those two powers that counts, which leaves room for noise
_ABOVE_NOISE = 30  # times the median power of a bin, which even coloured noise does not reach beside the tones


def fft(excitation: Excitation, *, skip_periods: int | None = None, drift_degree: int | None = None) -> Impedance:
    """The mean impedance over the steady periods of a periodic excitation."""
    periodic, noise_factor = steady(longest_periodic(excitation), skip_periods, drift_degree)
    return periodic.result(periodic.ratio, noise_factor * ratio_variance(periodic), warnings=doubts(periodic))


def doubts(periodic: Periodic) -> list[str]:
    """Warnings about too few periods and about leakage."""
    if periodic.periods == 1:
        return [
            "With one period, noise cannot be told from distortion, drift or a transient, "
            "and the error bars are rough or missing. Measure three periods or more."
        ]
    leakage = _leakage(periodic)
    if leakage > _LEAKY:
        return [f"The drive shows leakage: {leakage:.2%} of its tones lies beside their lines. Check the period."]
    return []


def _leakage(periodic: Periodic) -> float:
    """The drive's amplitude next to its lines, over that on them; or zero if what lies there is no leakage."""
    power = np.abs(periodic.spectra[0]) ** 2
    # A wrong period shifts the high tones most, and a trajectory leaks on to the low ones.
    bins = periodic.tones[periodic.tones.size // 2 :] * periodic.periods

    def power_at(distance: int) -> float:
        return around(power, bins, distance)[:, [0, -1]].mean(axis=1).sum()

    beside = power_at(1)
    # Leakage falls away from the lines, where noise and the spectrum of a trajectory do not. Few periods hide that.
    is_falling = periodic.periods < 2 * _BEYOND or beside > _FALLS * power_at(_BEYOND)
    is_above_noise = beside > _ABOVE_NOISE * np.median(power[1:]) * bins.size
    return float(np.sqrt(beside / power[bins].sum())) if is_falling and is_above_noise else 0.0
