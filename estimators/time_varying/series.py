"""What the time-varying methods share: their times, and the joining of stretches."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.errors import START_AND_STOP, EstimationError
from estimators.excitation.description import Excitation, Stretch
from estimators.floats import SLACK, TINY
from estimators.periodic.selection import periodic_stretches, whole_periods
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance, list_frequencies

SWAMPED_PERCENTILE = 75
"""A tone is declined whole if the slow response hides it for a quarter of the time."""

_MOST_TIMES = 400  # which keeps the files and the truth small
_MOST_FINE_TIMES = 2000  # for a cell that changes quickly
_USUAL_CYCLES = 16  # stand for the periods of a stretch that has none, and give enough times to draw a smooth course
_TIMES_PER_PERIOD = 4  # twice what the fastest change between harmonics needs
_INSIDE = 1 / 16  # of a period: the outer times stand clear of the instant at which the drive is switched on
_FEW_PERIODS = 5  # with fewer, little more than a straight line can be followed
_CYCLE_DIGITS = 6  # a count of periods is rounded to these decimals, so that a whole one gives the same times always
_MOST_NAMED = 3  # stretches in a warning; a longer list would not be read
_NEIGHBOURHOOD = 5  # times, and tones, over which squares are averaged; more would smear a step
_NOISE_MARGIN = 1.5  # the mean of that many noisy squares seldom passes its expectation by more


def grid(periods: float, halvings: int = 0) -> np.ndarray:
    """The times of the results, in periods. All methods share them, and they hold the middles of the periods.

    A method that follows quicker changes halves the steps between them.
    """
    stride = _stride(periods) / 2**halvings
    inside = _INSIDE / 2**halvings
    between = np.arange(1 / 2 % stride, periods, stride)
    return np.concatenate(
        [[inside], between[(between > 2 * inside) & (between < periods - 2 * inside)], [periods - inside]]
    )


def cycles_of(stretch: Stretch) -> float:
    """What stands for a stretch's periods in the `grid`, whether or not it has any."""
    if stretch.kind == "periodic" and stretch.period:
        return round(stretch.duration / stretch.period, _CYCLE_DIGITS)
    return _USUAL_CYCLES


def halvings_to(periods: float, step: float) -> int:
    """How often the `grid` must be halved for its times to be `step` periods apart or less, within a limit."""
    wanted = np.ceil(np.log2(_stride(periods) / step) - SLACK)
    most = np.log2(_MOST_FINE_TIMES * _stride(periods) / periods)
    return int(max(min(wanted, most), 0))


def require_one_excitation(excitation: Excitation) -> None:
    """Refuses a sweep of sines, whose frequencies are each applied at another time."""
    if excitation.is_sweep:
        raise EstimationError(f"A sweep of sines cannot be tracked over time: choose one sine with {START_AND_STOP}.")


def _stride(periods: float) -> float:
    """The periods between two times: a fraction of one, or in a long record a whole number."""
    return 1 / _TIMES_PER_PERIOD if _TIMES_PER_PERIOD * periods <= _MOST_TIMES else np.ceil(periods / _MOST_TIMES)


def over_stretches(excitation: Excitation, least: int, track: Callable[[Periodic], Impedance]) -> Impedance:
    """Track each stretch of `least` periods or more that has the tones of the longest, and join the results."""
    longest = max(periodic_stretches(excitation), key=lambda periodic: periodic.periods)
    if longest.periods < least:
        raise EstimationError(
            f"The record has {longest.periods} whole period{'s' if longest.periods > 1 else ''} in a row, and this "
            f"method needs {least}. Measure more periods, shorten the period, or use the method fft."
        )

    def is_usable(periodic: Periodic) -> bool:
        is_alike = periodic.size == longest.size and np.array_equal(periodic.tones, longest.tones)
        return is_alike and periodic.potentiostatic == longest.potentiostatic and periodic.periods >= least

    usable = [one for one in excitation.stretches if one.periods and is_usable(whole_periods(one))]
    result = joined([track(whole_periods(one)) for one in usable], excitation.stretches, usable)
    if (fewest := min(whole_periods(one).periods for one in usable)) >= _FEW_PERIODS:
        return result
    warning = f"{fewest} periods are too few to resolve much variation. Measure 10 or more, or shorten the period."
    return result.remarked(warnings=[warning])


def joined(parts: Sequence[Impedance], stretches: Sequence[Stretch], used: Sequence[Stretch]) -> Impedance:
    """The results of the `used` stretches as one, with a warning that names the others."""
    longest = max(zip(parts, used), key=lambda pair: pair[1].duration)[0]
    result = replace(_concatenated(parts), frequency=longest.frequency)
    if not (left := [stretch.when for stretch in stretches if stretch not in used]):
        return result
    named = ", ".join(left[:_MOST_NAMED]) + (" and more" if len(left) > _MOST_NAMED else "")
    warning = (
        f"Left out the samples from {named}, which are too short or differently excited. Analyse such a part by "
        f"itself, with {START_AND_STOP}."
    )
    return result.remarked(warnings=[warning])


def _concatenated(parts: Sequence[Impedance]) -> Impedance:
    first, last = parts[0], parts[-1]
    if len(parts) == 1:
        return first
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("time", "value", "std", "noise_std", "distortion_std")
        if getattr(first, name) is not None
    }
    whole = replace(
        first,
        **arrays,
        levels={name: np.concatenate([part.levels[name] for part in parts]) for name in first.levels},
        harmonics={h: _concatenated([part.harmonics[h] for part in parts]) for h in first.harmonics},
        span=(first.span[0], last.span[1]) if first.span and last.span else None,
        changes=None if first.changes is None else [change for part in parts for change in part.changes or ()],
        settings={**first.settings, "stretches": len(parts)},
    )
    notes, warnings = ([text for part in parts for text in getattr(part, kind)] for kind in ("notes", "warnings"))
    return whole.remarked(notes, warnings)


def swamped_warning(frequency: np.ndarray) -> str:
    return (
        f"At {list_frequencies(frequency)}, the slow response moves as quickly as the excitation and hides it, so "
        "those points are declined. Sweep more slowly, or raise the lowest tone."
    )


def smoothed_excess(squares: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """What squared differences [time, tone] hold beyond the noise that is `expected` in them.

    Single points are mostly noise, so the comparison is made on means over neighbouring times and tones.
    """
    from scipy.ndimage import uniform_filter

    known = np.isfinite(squares + expected)
    mean_square, mean_expected = (
        uniform_filter(np.where(known, x, 0), _NEIGHBOURHOOD, mode="nearest") for x in (squares, expected)
    )
    share = np.clip(1 - _NOISE_MARGIN * mean_expected / (mean_square + TINY), 0, 1)
    return share * np.fmax(squares, uniform_filter(np.where(known, squares, 0), (_NEIGHBOURHOOD, 1), mode="nearest"))
