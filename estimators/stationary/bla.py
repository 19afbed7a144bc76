"""The best linear approximation: V(k) / I(k), with the variances of noise and of distortion apart.

With one multisine, the distortion at a tone is read from the detection lines around it. With several that
differ in their phases alone, it is the scatter among them that noise does not explain.
"""

import numpy as np

from estimators.excitation.description import Excitation
from estimators.periodic.distortion import detection_variance
from estimators.periodic.noise import noise_variance
from estimators.periodic.selection import longest_periodic, periodic_stretches
from estimators.periodic.steady import steady
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance, widening
from estimators.stationary.fft import doubts


def bla(excitation: Excitation, *, skip_periods: int | None = None) -> Impedance:
    """Each stretch of the record with the same tones and other phases is a realisation."""
    longest = longest_periodic(excitation)
    realisations = [one for one in periodic_stretches(excitation) if _is_other_draw(one, longest)]
    if not realisations:
        periodic, noise = _measure(longest, skip_periods)
        distortion = detection_variance(periodic)
        warnings = doubts(periodic)
        if periodic.periods > 1 and np.isnan(distortion).all():
            warnings.append("The error bars leave out distortion, which takes detection lines or several phase draws.")
        return periodic.result(periodic.ratio, noise, distortion, settings={"realisations": 1}, warnings=warnings)

    first = next(one for one in periodic_stretches(excitation) if one.start == longest.start)
    parts, noises = zip(*(_measure(one, skip_periods) for one in [first, *realisations]))
    ratios, count = np.array([part.ratio for part in parts]), len(parts)
    total = ratios.var(axis=0, ddof=1) / count * widening(count - 1)
    noise = np.fmin(np.mean(noises, axis=0) / count, total)
    return parts[0].result(ratios.mean(axis=0), noise, total - noise, settings={"realisations": count})


def _measure(periodic: Periodic, skip: int | None) -> tuple[Periodic, np.ndarray]:
    periodic, noise_factor = steady(periodic, skip)
    return periodic, noise_factor * noise_variance(periodic, periodic.tones) / np.abs(periodic.lines[0]) ** 2


def _is_other_draw(one: Periodic, other: Periodic) -> bool:
    if one.size != other.size or not np.array_equal(one.tones, other.tones):
        return False
    mine, theirs = one.lines[0], other.lines[0]
    # The same draw, after a gap, is merely shifted in time.
    product = np.zeros(one.size // 2 + 1, dtype=complex)
    product[one.tones] = mine * theirs.conj()
    likeness = np.fft.irfft(product, 8 * one.size).max() * 4 * one.size / np.abs(product).sum()
    return bool(np.allclose(np.abs(mine), np.abs(theirs), rtol=0.1, atol=0) and likeness < 0.98)
