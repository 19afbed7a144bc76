"""What the time-varying methods share: their times, their baseline, and the joining of stretches."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.finding import periodic_stretches
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance, list_frequencies
from instruments.record import Record

_MOST_TIMES = 400


def grid(periods: int) -> np.ndarray:
    """The times of the results, in periods. All methods share them, and they hold the middles of the periods."""
    stride = 0.25 if 4 * periods <= _MOST_TIMES else np.ceil(periods / _MOST_TIMES)
    # The outer times stand a little inside, clear of the instant at which the drive is switched on.
    return np.concatenate([[1 / 16], np.arange(min(stride, 0.5), periods, stride), [periods - 1 / 16]])


def without_baseline(signal: np.ndarray, size: int) -> np.ndarray:
    """Less a smooth curve that has the signal's mean over each period."""
    from scipy.interpolate import make_interp_spline

    means = signal[: signal.size // size * size].reshape(-1, size).mean(axis=1)
    integral = np.append(0, np.cumsum(means - means.mean()))
    spline = make_interp_spline(np.arange(integral.size), integral, min(5, means.size)).derivative()
    coarse = np.linspace(0, signal.size / size, 256 * means.size + 1)
    return signal - means.mean() - np.interp((np.arange(signal.size) + 0.5) / size, coarse, spline(coarse))


def over_stretches(
    record: Record, period: float | None, least: int, track: Callable[[Periodic], Impedance]
) -> Impedance:
    """Track each stretch of `least` periods or more that has the tones of the longest, and join the results."""
    stretches = periodic_stretches(record, period)
    longest = max(stretches, key=lambda stretch: stretch.periods)
    if longest.periods < least:
        raise EstimationError(
            f"The record has {longest.periods} whole period{'s' * (longest.periods > 1)} in a row, and this method "
            f"needs {least}. Measure more periods, shorten the period, or use --method fft."
        )
    alike = [one for one in stretches if one.size == longest.size and np.array_equal(one.tones, longest.tones)]
    usable = [one for one in alike if one.periods >= least and one.potentiostatic == longest.potentiostatic]
    warnings = (
        [f"Left out {left} stretches that are too short or differently excited."]
        if (left := len(stretches) - len(usable))
        else []
    )
    if (fewest := min(one.periods for one in usable)) < 8:
        warnings.append(
            f"{fewest} periods are too few to resolve much variation. Measure 10 or more, or shorten the period."
        )
    return _joined([track(one) for one in usable]).remarked(warnings=warnings)


def _joined(parts: Sequence[Impedance]) -> Impedance:
    first, last = parts[0], parts[-1]
    if len(parts) == 1:
        return first
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("time", "value", "std", "noise_std", "distortion_std")
        if getattr(first, name) is not None
    }
    joined = replace(
        first,
        **arrays,
        levels={name: np.concatenate([part.levels[name] for part in parts]) for name in first.levels},
        harmonics={h: _joined([part.harmonics[h] for part in parts]) for h in first.harmonics},
        span=(first.span[0], last.span[1]) if first.span and last.span else None,
        settings={**first.settings, "stretches": len(parts)},
    )
    return joined.remarked(
        *([text for part in parts for text in getattr(part, kind)] for kind in ("notes", "warnings"))
    )


def smoothed_excess(squares: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """What squared differences [time, tone] hold beyond the noise that is `expected` in them.

    Single points are mostly noise, so the comparison is made on means over neighbouring times and tones.
    """
    from scipy.ndimage import uniform_filter

    known = np.isfinite(squares + expected)
    mean_square, mean_expected = (
        uniform_filter(np.where(known, x, 0), (5, 5), mode="nearest") for x in (squares, expected)
    )
    share = np.clip(1 - 1.5 * mean_expected / (mean_square + 1e-300), 0, 1)
    return share * np.fmax(squares, uniform_filter(np.where(known, squares, 0), (5, 1), mode="nearest"))


def resolution_warnings(frequency: np.ndarray, ratio: np.ndarray, noise: np.ndarray, bias: np.ndarray) -> list[str]:
    """Where the variances [time, tone] show a blur of over 1 %, or leap at one time for many tones."""
    blurred = np.any(bias > np.fmax(25 * noise, 1e-4 * np.abs(ratio) ** 2), axis=0)
    inner = np.nan_to_num((noise + bias) / np.abs(ratio) ** 2)[1 + len(ratio) // 8 : -1 - len(ratio) // 8]
    if inner.size:
        leaps = inner.max(axis=0) > np.maximum(25 * np.median(inner, axis=0), 1e-5)
        blurred |= leaps & (leaps.mean() > 0.25)
    if not blurred.any():
        return []
    return [
        f"At {list_frequencies(frequency[blurred])}, the cell changes too fast or steps, and the result is blurred. "
        "Shorten the period, space the tones wider, or split the record at the step."
    ]
