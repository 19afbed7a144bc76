"""Parts the lines of a drive into those of its slow trajectory, and the tones of the excitation that rides on it.

A trajectory that does not repeat has no lines, and needs no parting. One that does, such as the cycles of a voltammetry
or of a cycler, has a strong fundamental and a dense, falling series of harmonics. The tones stand out of that series,
and have a far shorter period of their own. Without such tones the series is itself the excitation, as a square wave's
is.
"""

import numpy as np

from estimators.excitation.harmonics import are_dwarfed
from estimators.excitation.lone_sine import FEW_CYCLES
from estimators.excitation.mains import may_be_hum
from estimators.excitation.period import comb_of
from estimators.floats import TINY
from estimators.fourier.lines import MAIN_LOBE, Lines

# Tones that stand out of a series
_NEIGHBOURS = 2.5  # harmonics of the trajectory to either side, which reaches the next of an odd series
_RIPPLE = 6  # bins to either side at least, within which the spectrum of a few steps or bends has its next hump
_STANDS_OUT = 3  # times the amplitude of those neighbours, which a harmonic of a falling series seldom has
_STANDS_FAR_OUT = 10  # which one tone at least must do, since the harmonics of a series are uneven too
_FAINTEST = 3e-4  # of the trajectory, for that one tone; a source's own spurs reach that

# A sweep or steps under the tones
_FALL = 3  # harmonic k of a sweep or of steps is under this many times 1 / k of the first
_PERIODS_IN_A_CYCLE = 3  # of the tones, at least; with fewer, the series and the tones may be one multisine
_LEAP = 2  # a factor that neighbouring tones of a multisine do not differ by, in amplitude or in their spacing

# A smooth load under the tones
_GAP = 8  # the least factor in frequency between the load and the tones' fundamental
_WIDE_GAP = 20  # the factor up to the lowest tone that is needed, if the load is no larger than the tones
_LARGER = 2  # times the amplitude of the tones, from which a load is plainly none of them
_FAINTEST_SINE = 0.01  # of the load, for one or two tones; fainter ones are spurs beside a slow sine

# Steps of the trajectory
_MOST_PLAIN = 200  # lines; more are the harmonics of an excitation that itself steps
_STEP = 12  # times the median change from sample to sample, which is eight standard deviations of noise
_SMALLEST_STEP = 1 / 12  # of the strongest tone; smaller changes may be what the fit of the tones has left
_MOST_STEPS = 0.005  # of the samples; more steps belong to the excitation


def without_steps(drive: np.ndarray, lines: Lines) -> np.ndarray | None:
    """The drive without its trajectory's steps, or None if it has none. They show once the plainest tones are out."""
    if not lines.size:
        return None
    plain = lines.only(_prominence(lines, _fundamental(lines)) > _STANDS_OUT)
    if not 0 < plain.size <= _MOST_PLAIN:
        return None
    rest = drive - plain.samples()
    changes = np.diff(rest, prepend=rest[0])
    changes -= np.median(changes)
    sizes = np.abs(changes)
    is_step = sizes > max(_STEP * np.median(sizes), _SMALLEST_STEP * plain.amplitudes.max())
    if not 0 < np.count_nonzero(is_step) <= _MOST_STEPS * drive.size:
        return None
    return drive - np.cumsum(changes * is_step)


def without_trajectory(lines: Lines, sample_rate: float) -> Lines:
    """The lines that stand out, if the others are those of a sweep, of steps or of a smooth load; and else all."""
    fundamental = _fundamental(lines)
    height = float(lines.level_at(np.array(fundamental)))
    prominence = _prominence(lines, fundamental)
    stands_out = prominence > _STANDS_OUT
    is_hum = may_be_hum(lines.cycles * sample_rate / lines.count, sample_rate)
    is_convincing = (prominence > _STANDS_FAR_OUT) & (lines.amplitudes > _FAINTEST * height) & ~is_hum
    if stands_out.all() or not is_convincing.any():
        return lines

    tones = lines.only(stands_out)
    tones = tones.only(~are_dwarfed(tones.cycles, tones.amplitudes))
    slow = lines.only(~stands_out & (lines.cycles < tones.cycles[0]))
    if not _falls_as_a_series(slow, fundamental):
        return lines
    comb = comb_of(tones)
    spacing = comb.periods if comb else np.diff(tones.cycles, prepend=0).min()
    is_series = spacing > _PERIODS_IN_A_CYCLE * fundamental and _leap_from_a_series(slow, tones)
    return tones if is_series or _is_smooth_load(slow, tones, spacing, fundamental, height) else lines


def _fundamental(lines: Lines) -> float:
    """The cycles of the slowest strong content, which need not be a line: the peak of amplitude over frequency."""
    peak = 1 + np.argmax(lines.spectrum[1:] / np.arange(1, lines.spectrum.size))
    nearest = lines.cycles[np.argmin(np.abs(lines.cycles - peak))]
    return float(nearest if abs(nearest - peak) < MAIN_LOBE else peak)


def _prominence(lines: Lines, fundamental: float) -> np.ndarray:
    """How many times higher each line is than all else near it. For those that are near zero frequency it is zero."""
    reach = max(int(np.ceil(_NEIGHBOURS * fundamental)), _RIPPLE)

    def highest_beside(centre: int) -> float:
        below = lines.spectrum[max(centre - reach, 0) : max(centre - MAIN_LOBE, 0)]
        above = lines.spectrum[centre + MAIN_LOBE + 1 : centre + reach + 1]
        return max(below.max(initial=0), above.max(initial=0))

    beside = np.array([highest_beside(centre) for centre in lines.bins])
    return np.where(lines.cycles > reach, lines.amplitudes / (beside + TINY), 0)


def _falls_as_a_series(slow: Lines, fundamental: float) -> bool:
    """Whether amplitude times frequency stays near or under what it is at the first harmonics of the trajectory."""
    lowest = slow.spectrum[: int(_NEIGHBOURS * fundamental) + 2]
    at_first = np.max(lowest * np.arange(lowest.size))
    return not np.any(slow.amplitudes * slow.cycles > _FALL * at_first)


def _leap_from_a_series(slow: Lines, tones: Lines) -> bool:
    """Whether the lowest tone is far above the slow line before it. Within a multisine, amplitudes change smoothly."""
    return bool(slow.size) and bool(tones.amplitudes[0] > _LEAP * slow.amplitudes[-1])


def _is_smooth_load(slow: Lines, tones: Lines, spacing: float, fundamental: float, height: float) -> bool:
    """Whether a gap, wider than any among the tones, parts them from the slow lines.

    `spacing` is the cycles of the tones' own fundamental. `fundamental` and `height` are those of the load.
    """
    highest_slow = slow.cycles.max(initial=fundamental)
    if spacing / highest_slow < _GAP:
        return False
    size = float(np.linalg.norm(tones.amplitudes))
    is_multisine = tones.size > 2
    are_spurs = not is_multisine and size <= _FAINTEST_SINE * height
    if fundamental < FEW_CYCLES:  # too few to have been meant as a tone
        return not are_spurs
    gap = tones.cycles[0] / highest_slow
    widest_among_tones = np.max(tones.cycles[1:] / tones.cycles[:-1], initial=0)
    if gap < _LEAP * widest_among_tones:
        return False
    if is_multisine:
        return height > _LARGER * tones.amplitudes.max() or gap > _WIDE_GAP
    return height > _LARGER * size and not are_spurs
