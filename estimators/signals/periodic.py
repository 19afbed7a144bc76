"""Whole periods of a periodic excitation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft

from estimators.errors import EstimationError, NotPeriodicError
from estimators.result import Impedance, from_ratio
from estimators.signals.period import active_span, find_period, find_tones, resample, slip
from estimators.signals.stretches import Stretch, cut
from instruments.record import Record

_found: WeakKeyDictionary[Record, dict[float | None, list["Periodic"]]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Periodic:
    """The `drive` is the controlled channel. A period has `size` samples, and `tones` are its excited harmonics."""

    drive: np.ndarray
    response: np.ndarray
    potentiostatic: bool
    size: int
    tones: np.ndarray
    sample_rate: float
    start: float
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def periods(self) -> int:
        return self.drive.size // self.size

    @property
    def period(self) -> float:
        return self.size / self.sample_rate

    @property
    def frequency(self) -> np.ndarray:
        return self.tones / self.period

    @cached_property
    def spectra(self) -> np.ndarray:
        """The DFTs of drive and response, with the factor 1/N. Harmonic h is bin h times `periods`."""
        return np.array([fft.rfft(x - x.mean(), norm="forward") for x in (self.drive, self.response)])

    @property
    def lines(self) -> np.ndarray:
        """The DFTs at the tones."""
        return self.spectra[:, self.tones * self.periods]

    @cached_property
    def ratio(self) -> np.ndarray:
        """Response over drive at the tones."""
        return self.lines[1] / self.lines[0]

    def ratio_at(self, harmonics: np.ndarray) -> np.ndarray:
        """The ratio, interpolated between the tones."""
        return np.interp(np.log(np.maximum(harmonics, 1e-9)), np.log(self.tones), self.ratio)

    @cached_property
    def idle(self) -> np.ndarray:
        """The harmonics below half the sample rate that are not excited."""
        return np.setdiff1d(np.arange(1, (self.size + 1) // 2), self.tones)

    @property
    def detection(self) -> np.ndarray:
        """The idle lines that suffer the distortion that the tones do: the odd ones, if all tones are odd."""
        return self.idle[self.idle % 2 == 1] if np.all(self.tones % 2) else self.idle

    def after(self, periods: int) -> "Periodic":
        rows = slice(periods * self.size, None)
        return replace(
            self, drive=self.drive[rows], response=self.response[rows], start=self.start + periods * self.period
        )

    def result(
        self, ratio: np.ndarray, variance: np.ndarray, distortion: np.ndarray | None = None, **fields: Any
    ) -> Impedance:
        fields["settings"] = {"period_s": self.period, "periods": self.periods, **fields.get("settings", {})}
        span = (self.start, self.start + self.periods * self.period)
        result = from_ratio(self.frequency, ratio, variance, self.potentiostatic, distortion, span=span, **fields)
        return result.remarked(self.notes, self.warnings)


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
    found: list[Periodic] = []
    for stretch in sorted(stretches, key=lambda stretch: -stretch.current.size)[:200]:
        # The longest stretch sets the period for those that are too short to show it.
        one = _programmed(stretch) if stretch.step and period is None else _discovered(stretch, hint)
        if one is None and found and not stretch.step and not record.segments:
            one = _discovered(stretch, found[0].period)
        if one:
            found.append(replace(one, notes=(*stretch.notes, *one.notes), warnings=(*remarks, *one.warnings)))
    if not found:
        raise NotPeriodicError(
            "The record holds no whole period of an excitation, unbroken by gaps. "
            "Check --period, or try --method local-polynomial if the excitation does not repeat."
        )
    return sorted(found, key=lambda one: one.start)


def _programmed(stretch: Stretch) -> Periodic | None:
    assert stretch.step and stretch.step.waveform
    waveform = stretch.step.waveform
    return _whole(stretch, stretch.step.mode == "voltage", waveform.values.size, waveform.harmonics, [])


def _whole(stretch: Stretch, potentiostatic: bool, size: int, tones: np.ndarray, notes: list[str]) -> Periodic | None:
    periods, rest = divmod(stretch.current.size, size)
    if not periods or not tones.size:
        return None
    if rest > 1:
        notes = [*notes, f"The last {rest / size:.2g} of a period was left out."]
    channels = [x[: periods * size] for x in (stretch.current, stretch.voltage)]
    drive, response = channels[::-1] if potentiostatic else channels
    return Periodic(drive, response, potentiostatic, size, tones, stretch.sample_rate, stretch.start, tuple(notes))


def _discovered(stretch: Stretch, period: float | None) -> Periodic | None:
    guide, notes = stretch.current, list[str]()
    if period is not None:
        length = period * stretch.sample_rate
    elif (found := find_period(guide[slice(*active_span(guide))])) and found[1] < 0.01:
        length = found[0]
    elif (other := find_period(stretch.voltage[slice(*active_span(stretch.voltage))])) and other[1] < 0.01:
        guide, length = stretch.voltage, other[0]
    elif found:
        length = found[0]
    elif _is_one_period(guide):
        length = guide.size
    else:
        return None
    if not 4 <= length <= guide.size + 0.5:
        return None
    first, last = _excited_span(guide, round(length))
    if last - first < guide.size:
        before, after = first / stretch.sample_rate, (guide.size - last) / stretch.sample_rate
        notes.append(f"A rest was left out: {before:.4g} s before the excitation and {after:.4g} s after it.")
    current, voltage, guide = (x[first:last] for x in (stretch.current, stretch.voltage, guide))
    rate, size = stretch.sample_rate, round(length)
    if period is None:
        length = _refined(guide, length)
        size = round(length)
    if abs(length - size) * guide.size / size > (0.002 if period is None else 0.02):
        notes.append(f"A period is {length:.3f} samples, no whole number, so the record was resampled.")
        current, voltage, rate = (
            resample(current, length, size),
            resample(voltage, length, size),
            rate * size / length,
        )
    if current.size < size:
        return None
    rows = [x[: x.size // size * size].reshape(-1, size) for x in (current, voltage)]
    potentiostatic = stretch.step.mode == "voltage" if stretch.step else _is_potentiostatic(*rows)
    tones = find_tones(rows[potentiostatic])[0]
    channel = "voltage" if potentiostatic else "current"
    notes.append(
        f"Found {tones.size} excited lines in the {channel}, and {len(rows[0])} periods of {size / rate:.8g} s."
    )
    even = Stretch(current, voltage, stretch.start + first / stretch.sample_rate, rate, None)
    return _whole(even, potentiostatic, size, tones, notes)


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
    tones = find_tones(signal[None])[0] - 1
    beside = np.setdiff1d(np.clip([tones - 1, tones + 1], 0, power.size - 1), tones)
    return bool(beside.size > tones.size / 2 and power[beside].sum() < 1e-5 * power[tones].sum())


def _is_potentiostatic(current: np.ndarray, voltage: np.ndarray) -> bool:
    """The controlled channel does not distort, and its tones do not change. In doubt it is the current."""
    (in_current, current_noise), (in_voltage, voltage_noise) = find_tones(current), find_tones(voltage)
    if not in_voltage.size:
        return False
    if voltage_noise < 2e-4 and in_voltage.size < in_current.size and np.isin(in_voltage, in_current).all():
        level = np.abs(fft.rfft(current.mean(axis=0))[1:])
        extra = np.setdiff1d(in_current, in_voltage)
        if level[extra - 1].max() < 0.2 * level[in_voltage - 1].min():
            return True
    change = [np.var(np.diff(np.diff(x[[0, -1]], axis=0))) / np.var(np.diff(x[-1])) for x in (current, voltage)]
    return bool(change[1] < change[0] / 10 and voltage_noise < current_noise / 3)
