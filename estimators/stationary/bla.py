"""The best linear approximation: V(k) / I(k), with the variances of noise and of distortion apart.

With one multisine, the distortion at a tone is read from the detection lines around it. With several that
differ in their phases alone, it is the scatter among them that noise does not explain.
"""

import numpy as np

from estimators.excitation.description import Excitation
from estimators.periodic.distortion import detection_variance
from estimators.periodic.noise import ratio_variance
from estimators.periodic.selection import longest_periodic, periodic_stretches
from estimators.periodic.steady import steady
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance, widening
from estimators.stationary.fft import doubts

_SAME_AMPLITUDE = 0.1  # relative, at every tone; draws that differ by more have another best linear approximation
_SAME_DRAW = 0.98  # the correlation of two drives at their best shift, which other phases do not reach
_SHIFTS_PER_SAMPLE = 8  # that are tried; with so many, the highest tone loses under 2 % between two of them


def bla(excitation: Excitation, *, skip_periods: int | None = None) -> Impedance:
    """Each stretch of the record with the same tones and other phases is a realisation."""
    longest = longest_periodic(excitation)
    stretches = periodic_stretches(excitation)
    # This is the longest again, without the warning that it alone was used.
    draws = [next(one for one in stretches if one.drive is longest.drive)]
    # A draw that a gap has parted, or that is played again, has the same distortion. Its longest stretch stands for it.
    for one in sorted(stretches, key=lambda one: -one.drive.size):
        if all(_is_other_draw(one, draw) for draw in draws):
            draws.append(one)
    if len(draws) == 1:
        return _from_one(longest, skip_periods)
    result = _from_several(draws, skip_periods)
    if len(draws) == len(stretches):
        return result
    return result.remarked(
        [f"Used {len(draws)} of {len(stretches)} stretches: the longest of each draw of the phases."]
    )


def _from_one(whole: Periodic, skip: int | None) -> Impedance:
    periodic, noise = _measure(whole, skip)
    distortion = detection_variance(periodic)
    warnings = doubts(periodic)
    if periodic.periods > 1 and np.isnan(distortion).all():
        warnings.append("The error bars leave out distortion, which takes detection lines or several phase draws.")
    return periodic.result(periodic.ratio, noise, distortion, settings={"realisations": 1}, warnings=warnings)


def _from_several(realisations: list[Periodic], skip: int | None) -> Impedance:
    """The mean of their ratios. Its total variance is their sample variance over their number."""
    parts, noises = zip(*(_measure(one, skip) for one in realisations))
    ratios, count = np.array([part.ratio for part in parts]), len(parts)
    total = ratios.var(axis=0, ddof=1) / count * widening(count - 1)
    noise = np.fmin(np.mean(noises, axis=0) / count, total)
    return parts[0].result(ratios.mean(axis=0), noise, total - noise, settings={"realisations": count})


def _measure(whole: Periodic, skip: int | None) -> tuple[Periodic, np.ndarray]:
    """The steady periods, and the variance that noise gives their ratio."""
    periodic, noise_factor = steady(whole, skip)
    return periodic, noise_factor * ratio_variance(periodic)


def _is_other_draw(one: Periodic, other: Periodic) -> bool:
    """Whether two drives have the same tones and amplitudes, and are not one waveform shifted in time."""
    if one.potentiostatic != other.potentiostatic or one.size != other.size:
        return False
    if not np.array_equal(one.tones, other.tones):
        return False
    mine, theirs = one.lines[0], other.lines[0]
    if not np.allclose(np.abs(mine), np.abs(theirs), rtol=_SAME_AMPLITUDE, atol=0):
        return False
    cross = np.zeros(one.size // 2 + 1, dtype=complex)
    cross[one.tones] = mine * theirs.conj()
    correlation = np.fft.irfft(cross, _SHIFTS_PER_SAMPLE * one.size, norm="forward") / (2 * np.abs(cross).sum())
    return bool(correlation.max() < _SAME_DRAW)
