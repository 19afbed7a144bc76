"""The whole periods that the stretches of an excitation hold."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from estimators.errors import NotPeriodicError
from estimators.excitation.description import Excitation, Stretch, only_one_used
from estimators.periodic.rounding import rounding_variance
from estimators.periodic.whole_periods import Periodic

_WORTH_A_WARNING = 0.2  # of a stretch, if that much lies beyond its last whole period
_known: WeakKeyDictionary[Stretch, Periodic] = WeakKeyDictionary()


def periodic_stretches(excitation: Excitation) -> list[Periodic]:
    """Of every stretch that holds a whole period."""
    if found := [whole_periods(stretch) for stretch in excitation.stretches if stretch.periods]:
        return found
    if excitation.kind == "broadband":
        raise NotPeriodicError("The excitation does not repeat: use --method local-polynomial, or give its --period.")
    raise NotPeriodicError(
        "The record holds no whole period of its excitation, unbroken by gaps. Use --method tone-fit, or dmfa for a "
        "cell that changes; they need none."
    )


def longest_periodic(excitation: Excitation) -> Periodic:
    """The last of the longest, with a warning if that leaves other stretches out."""
    best = max(reversed(periodic_stretches(excitation)), key=lambda periodic: periodic.drive.size)
    stretch = next(one for one in excitation.stretches if one.periods and whole_periods(one) is best)
    warnings = only_one_used(excitation, stretch)
    return replace(best, warnings=(*best.warnings, *warnings)) if warnings else best


def whole_periods(stretch: Stretch) -> Periodic:
    """Those of a stretch that has one or more. They are kept with it, so that their spectrum is taken only once."""
    if stretch not in _known:
        _known[stretch] = _cut_to_periods(stretch.on_whole_samples)
    return _known[stretch]


def _cut_to_periods(stretch: Stretch) -> Periodic:
    assert stretch.period
    size = round(stretch.period * stretch.sample_rate)
    tones = np.round(stretch.frequency * stretch.period).astype(int)
    periods, rest = divmod(stretch.drive.size, size)
    notes, warnings = stretch.notes, stretch.warnings
    if rest > _WORTH_A_WARNING * stretch.drive.size:
        end = stretch.start + periods * stretch.period
        warnings += (f"The samples from {end:.6g} s on were left out, since this method takes whole periods.",)
    elif rest > 1:
        notes += (f"The last {rest / size:.2g} of a period was left out.",)
    drive, response = stretch.drive[: periods * size], stretch.response[: periods * size]
    rounding = (_rounding(drive, size), _rounding(response, size)) if periods > 1 else (0.0, 0.0)
    rate, start = stretch.sample_rate, stretch.start
    return Periodic(drive, response, stretch.potentiostatic, size, tones, rate, start, notes, warnings, rounding)


def _rounding(signal: np.ndarray, size: int) -> float:
    """The variance that rounding leaves on a line of this channel."""
    # The last periods are clear of the transient, and differences from sample to sample are clear of the drift.
    change = signal[-size:] - signal[-2 * size : -size]
    noise = np.var(np.diff(change)) / 4  # each of the two differences doubles the variance
    return rounding_variance(signal, size, float(noise))
