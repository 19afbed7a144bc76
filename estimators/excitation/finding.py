"""Finds the periodic stretches of a record, from its program or from its samples alone."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft

from estimators.errors import EstimationError, NotPeriodicError
from estimators.excitation.gaps import Stretch, cut
from estimators.excitation.harmonics import Lines, is_potentiostatic, tones_of
from estimators.excitation.repetition import active_span, find_period, resample, slip
from estimators.periodic.rounding import rounding_variance
from estimators.periodic.whole_periods import Periodic
from instruments.record import Record

_MOST_STRETCHES = 1000
_found: WeakKeyDictionary[Record, dict[float | None, list[Periodic]]] = WeakKeyDictionary()


def periodic_stretches(record: Record, period: float | None = None) -> list[Periodic]:
    """Every stretch that holds a whole period. The period and the tones are found if the record has no program."""
    if period is not None and not 0 < period < np.inf:
        raise EstimationError("The period must be a positive number of seconds.")
    if period not in _found.setdefault(record, {}):
        _found[record][period] = _search(record, period)
    return _found[record][period]


def longest_periodic(record: Record, period: float | None = None) -> Periodic:
    stretches = periodic_stretches(record, period)
    best = max(reversed(stretches), key=lambda stretch: stretch.drive.size)
    if len(stretches) == 1:
        return best
    warning = (
        f"Only the longest of {len(stretches)} stretches was used: {best.periods} periods from {best.start:.6g} s."
    )
    return replace(best, warnings=(*best.warnings, warning))


def _search(record: Record, period: float | None) -> list[Periodic]:
    stretches, remarks = cut(record)
    hint = period
    if period is None and np.size(record.extras.get("P", ())) == 1 and (stated := float(record.extras["P"])) >= 1:
        hint = record.time.size / stated / record.sample_rate
    if len(stretches) > _MOST_STRETCHES:
        remarks.append(f"Only the {_MOST_STRETCHES} longest stretches were looked at.")
    found: list[Periodic] = []
    for stretch in sorted(stretches, key=lambda stretch: -stretch.current.size)[:_MOST_STRETCHES]:
        # The longest stretch sets the period for those that are too short to show it.
        one = _programmed(stretch) if stretch.step and period is None else _discovered(stretch, hint)
        if one is None and found and not stretch.step and not record.segments:
            one = _discovered(stretch, found[0].period)
        if one:
            found.append(replace(one, warnings=(*remarks, *one.warnings)))
    if not found:
        raise NotPeriodicError(
            "The record holds no whole period of an excitation, unbroken by gaps. "
            "Check --period, or try --method local-polynomial if the excitation does not repeat."
        )
    return sorted(found, key=lambda one: one.start)


def _programmed(stretch: Stretch) -> Periodic | None:
    assert stretch.step and stretch.step.waveform
    waveform = stretch.step.waveform
    return _whole(stretch, stretch.step.mode == "voltage", waveform.values.size, waveform.harmonics)


def _whole(stretch: Stretch, potentiostatic: bool, size: int, tones: np.ndarray) -> Periodic | None:
    periods, rest = divmod(stretch.current.size, size)
    if not periods or not tones.size:
        return None
    notes = stretch.notes + [f"The last {rest / size:.2g} of a period was left out."] * (rest > 1)
    channels = [x[: periods * size] for x in (stretch.current, stretch.voltage)]
    drive, response = channels[::-1] if potentiostatic else channels
    whole = Periodic(drive, response, potentiostatic, size, tones, stretch.sample_rate, stretch.start, tuple(notes))
    return replace(whole, rounding=(_rounding(drive, size), _rounding(response, size))) if periods > 1 else whole


def _rounding(signal: np.ndarray, size: int) -> float:
    # The last periods are clear of the transient, and differences from sample to sample are clear of the drift.
    noise = np.var(np.diff(signal[-size:] - signal[-2 * size : -size])) / 4
    return rounding_variance(signal, size, float(noise))


def _discovered(stretch: Stretch, period: float | None) -> Periodic | None:
    if period is not None:
        length, guide = period * stretch.sample_rate, stretch.current
        if abs(length - round(length)) * guide.size < 0.02 * length:  # the rate is no better known than that
            length = round(length)
    elif repeat := _best_repeat(stretch):
        length, guide = repeat
    elif _is_one_period(stretch.current):
        length, guide = stretch.current.size, stretch.current
    else:
        return None
    if not 4 <= length <= guide.size + 0.5:
        return None
    first, last = _excited_span(guide, round(length))
    if period is None:
        length = _refined(guide[first:last], length)
    stretch, size = _on_whole_samples(_trimmed(stretch, first, last), length), round(length)
    if not (count := stretch.current.size // size):
        return None

    rows = [x[: count * size].reshape(count, size) for x in (stretch.current, stretch.voltage)]
    lines = [Lines(channel) for channel in rows]
    potentiostatic = stretch.control == "voltage" if stretch.control else is_potentiostatic(*lines)
    tones = tones_of(lines[potentiostatic], lines[not potentiostatic])
    note = (
        f"Found {tones.size} excited lines in the {'voltage' if potentiostatic else 'current'}, "
        f"and {count} period{'s' * (count > 1)} of {size / stretch.sample_rate:.8g} s."
    )
    warnings = _departures(rows[0], "current", stretch) or _departures(rows[1], "voltage", stretch)
    whole = _whole(replace(stretch, notes=[*stretch.notes, note]), potentiostatic, size, tones)
    return whole and replace(whole, warnings=tuple(warnings))


def _trimmed(stretch: Stretch, first: int, last: int) -> Stretch:
    before, after = first / stretch.sample_rate, (stretch.current.size - last) / stretch.sample_rate
    if not before + after:
        return stretch
    note = f"A rest was left out: {before:.4g} s before the excitation and {after:.4g} s after it."
    current, voltage = stretch.current[first:last], stretch.voltage[first:last]
    return replace(
        stretch, current=current, voltage=voltage, start=stretch.start + before, notes=[*stretch.notes, note]
    )


def _on_whole_samples(stretch: Stretch, length: float) -> Stretch:
    """Resampled, if a period of `length` samples would slip noticeably over the stretch."""
    size = round(length)
    if abs(length - size) * stretch.current.size / size <= 0.002:
        return stretch
    note = f"A period is {length:.3f} samples, no whole number, so the record was resampled."
    current, voltage = (resample(x, length, size) for x in (stretch.current, stretch.voltage))
    rate = stretch.sample_rate * size / length
    return replace(stretch, current=current, voltage=voltage, sample_rate=rate, notes=[*stretch.notes, note])


def _best_repeat(stretch: Stretch) -> tuple[float, np.ndarray] | None:
    """The period in samples, and the channel that repeats best, which is likely the drive."""
    channels = (stretch.current, stretch.voltage)
    found = [(*repeat, x) for x in channels if (repeat := find_period(x[slice(*active_span(x))]))]
    if all(2 * length > stretch.current.size for length, *_ in found):
        # A large step hides the period, but is only a spike among the differences.
        slope = np.diff(stretch.current, prepend=stretch.current[0])
        if (repeat := find_period(slope)) and repeat[1] < 1e-3 and 3 * repeat[0] < slope.size:
            return repeat[0], stretch.current
    if not found:
        return None
    (length, left, guide), *other = sorted(found, key=lambda one: one[1])
    # A cell that swings in step with the drive makes its response repeat too, but over several periods.
    if other and other[0][0] < 0.6 * length and other[0][1] < max(10 * left, 1e-4):
        length, _, guide = other[0]
    return length, guide


def _excited_span(signal: np.ndarray, size: int) -> tuple[int, int]:
    """A flat start or end is a rest, unless the neighbouring period is flat there too."""
    first, last = active_span(signal)
    flat = [first, signal.size - last]
    for end, x in enumerate((signal, signal[::-1])):
        again = x[size : size + flat[end]]
        if flat[end] < 8 or not again.size or (flat[end] < size and np.ptp(again) < 0.1 * np.ptp(signal)):
            flat[end] = 0
    return flat[0], signal.size - flat[1]


def _refined(signal: np.ndarray, length: float) -> float:
    """A whole number of samples, unless the phases say otherwise."""
    size = round(length)
    if abs(length - size) < 0.1:
        excess, error = slip(signal, size)
        if abs(excess) < 5 * error:
            return size
    for _ in range(3):
        length += slip(resample(signal, length, size), size)[0] * length / size
    return length


def _is_one_period(signal: np.ndarray) -> bool:
    """Whether the spectrum is a few sharp lines, as it is only for a whole period."""
    power = np.abs(fft.rfft(signal)[1:]) ** 2
    tones = Lines(signal[None]).tones - 1
    beside = np.setdiff1d(np.clip([tones - 1, tones + 1], 0, power.size - 1), tones)
    return bool(signal.size >= 128 and beside.size > tones.size / 2 and power[beside].sum() < 1e-5 * power[tones].sum())


def _departures(rows: np.ndarray, name: str, stretch: Stretch) -> list[str]:
    """A warning about a spike or a step, which shows as a leap in the difference between periods."""
    leaps = np.abs(np.diff(np.diff(rows[1:], axis=0).ravel()))
    if len(rows) < 4 or leaps.max() < max(30 * np.median(leaps), 10 * np.percentile(leaps, 99), 0.2 * rows[-1].std()):
        return []
    when = stretch.start + (np.argmax(leaps > 0.5 * leaps.max()) + 2 * rows.shape[1]) / stretch.sample_rate
    return [f"The {name} has a spike or a step near {when:.5g} s, which spoils the result. Cut the record there."]
