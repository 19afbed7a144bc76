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
from estimators.fourier.lines import MAIN_LOBE, Lines

_NEIGHBOURS = 2.5  # harmonics of the trajectory to either side, which reaches the next of an odd series
_RIPPLE = 6  # bins to either side at least, within which the spectrum of a few steps or bends has its next hump
_MOST_PLAIN = 200  # lines; more are the harmonics of an excitation that itself steps
_STEP = 12  # times the median change from sample to sample, or eight standard deviations of noise
_MOST_STEPS = 0.005  # of the samples
_STANDS_OUT = 3  # times the amplitude of those neighbours
_STANDS_FAR_OUT = 10  # which one tone at least must do, since the harmonics of a series are uneven too
_LEAP = 2  # a factor that neighbouring tones of a multisine do not differ by
_FAINTEST = 3e-4  # of the trajectory, for that one tone
_FAINTEST_SINE = 0.01  # the same for a lone sine on a smooth load, which would else be a sine with a spur
_FALL = 3  # harmonic k of a sweep or of steps is under this many times 1 / k of the first
_PERIODS_IN_A_CYCLE = 3  # at least, for a sweep or steps
_GAP = 8  # in frequency, between a smooth load and the lowest tone
_WIDE_GAP = 20  # the same, if the load is no larger than the excitation
_LARGER = 2  # times the excitation, in rms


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
    is_step = np.abs(changes) > max(_STEP * np.median(np.abs(changes)), plain.amplitudes.max() / _STEP)
    if not 0 < np.count_nonzero(is_step) <= _MOST_STEPS * drive.size:
        return None
    return drive - np.cumsum(changes * is_step)


def without_trajectory(lines: Lines, sample_rate: float) -> Lines:
    fundamental = _fundamental(lines)
    height = float(lines.level_at(np.array(fundamental)))
    prominence = _prominence(lines, fundamental)
    stands_out = prominence > _STANDS_OUT
    is_convincing = (prominence > _STANDS_FAR_OUT) & (lines.amplitudes > _FAINTEST * height)
    if stands_out.all() or not np.any(
        is_convincing & ~may_be_hum(lines.cycles * sample_rate / lines.count, sample_rate)
    ):
        return lines
    tones = lines.only(stands_out)
    tones = tones.only(~are_dwarfed(tones.cycles, tones.amplitudes))
    slow = lines.only(~stands_out & (lines.cycles < tones.cycles[0]))
    lowest = lines.spectrum[: int(_NEIGHBOURS * fundamental) + 2]
    moment = np.max(lowest * np.arange(lowest.size))
    if np.any(slow.amplitudes * slow.cycles > _FALL * moment):
        return lines
    comb = comb_of(tones)
    spacing = comb.periods if comb else np.diff(tones.cycles, prepend=0).min()
    is_series = spacing > _PERIODS_IN_A_CYCLE * fundamental and _leap_from_a_series(slow, tones)
    return tones if is_series or _is_smooth_load(slow, tones, spacing, fundamental, height) else lines


def _fundamental(lines: Lines) -> float:
    """The cycles of the slowest strong content, which need not be a line."""
    peak = 1 + np.argmax(lines.spectrum[1:] / np.arange(1, lines.spectrum.size))
    nearest = lines.cycles[np.argmin(np.abs(lines.cycles - peak))]
    return float(nearest if abs(nearest - peak) < MAIN_LOBE else peak)


def _prominence(lines: Lines, fundamental: float) -> np.ndarray:
    """How many times higher each line is than all else near it. Those that are near zero frequency have none."""
    own = MAIN_LOBE + 1
    reach = max(int(np.ceil(_NEIGHBOURS * fundamental)), _RIPPLE)
    beside = [
        max(
            lines.spectrum[max(centre - reach, 0) : max(centre - own + 1, 0)].max(initial=0),
            lines.spectrum[centre + own : centre + reach + 1].max(initial=0),
        )
        for centre in lines.bins
    ]
    return lines.amplitudes / (np.array(beside) + 1e-300) * (lines.cycles > reach)


def _leap_from_a_series(slow: Lines, tones: Lines) -> bool:
    """The amplitudes of a multisine change smoothly from tone to tone, even if they fall as those of a series do."""
    return bool(slow.size) and bool(tones.amplitudes[0] > _LEAP * slow.amplitudes[-1])


def _is_smooth_load(slow: Lines, tones: Lines, spacing: float, fundamental: float, height: float) -> bool:
    """Whether a gap, wider than any among the tones, parts them from the slow lines."""
    gap = spacing / slow.cycles.max(initial=fundamental)
    among_tones = np.max(tones.cycles[1:] / tones.cycles[:-1], initial=0)
    if gap < _GAP:
        return False
    size = float(np.linalg.norm(tones.amplitudes))
    if fundamental < FEW_CYCLES:  # too few to have been meant as a tone
        return height < size / _FAINTEST_SINE or tones.size > 2
    if gap * tones.cycles[0] / spacing < _LEAP * among_tones:
        return False
    if tones.size > 2:
        return height > _LARGER * tones.amplitudes.max() or gap * tones.cycles[0] / spacing > _WIDE_GAP
    return _LARGER * size < height < size / _FAINTEST_SINE
