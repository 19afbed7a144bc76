"""Holds a result that ties the tones together against one that takes each by itself."""

from dataclasses import replace

import numpy as np

from estimators.result import Impedance, list_frequencies

_APART = 2  # times their joint 95 % bound, which two right results do not differ by
_LEAST = 1e-3  # relative; a smaller difference is let pass
_SOME = 0.01  # of the points, from which a warning is given


def held_against(tied: Impedance, untied: Impedance) -> Impedance:
    """Where the two differ by more than their bounds allow, one is wrong. The tied one's bounds then span the gap."""
    if tied.time is None or untied.time is None or not np.array_equal(tied.frequency, untied.frequency):
        return tied
    value, bound = (_interpolated(tied.time, untied.time, array) for array in (untied.value, untied.bound))
    gap = np.abs(tied.value - value)
    differ = gap > np.maximum(_APART * np.hypot(tied.bound, bound), _LEAST * np.abs(tied.value))
    result = replace(tied, std=np.where(differ, np.hypot(tied.std, gap), tied.std))
    if differ.mean() < _SOME:
        return result
    warning = (
        f"At {list_frequencies(tied.frequency[differ.any(axis=0)])}, this result and that of {untied.method} differ by "
        f"more than their error bars allow, so its own were widened. Compare with the method {untied.method}."
    )
    return result.remarked(warnings=[warning])


def _interpolated(time: np.ndarray, known_time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """values[known time, tone] at other times, and NaN beyond the known ones."""
    return np.column_stack([np.interp(time, known_time, column, left=np.nan, right=np.nan) for column in values.T])
