"""Whether a range of the instrument limits the result, and which range to use instead.

A range adds the rounding of its converter and, for the current, a noise that is a share of its full scale. The
instrument's profile gives both for every range, so the record shows what a narrower one would have gained.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.result import Impedance
from instruments.profile import smallest_range
from instruments.program import CHANNELS, Program
from instruments.record import Record, Segment

_GOOD_ENOUGH = 1e-3  # a result whose usual relative error bar is smaller needs no advice
# The readings' error, taken as white, must explain this share of the error bar. It is low because the rounding of a
# signal that spans few steps gathers on the tones, and is then several times as large as white noise would be.
_LEAST_SHARE = 0.1
_RMS_OF_ROUNDING = 1 / math.sqrt(12)  # in steps, of an error that is spread evenly over one
_LEAST_GAIN = 2.0  # the factor by which another range must lower the error of the readings to be worth a new run
_HEADROOM = 1.25  # times the record's peak must fit in the new range, since the next run will differ a little
_NEARLY_BEST = 1.2  # of the ranges that come within this factor of the least error, the widest is safest from clipping


def range_warnings(record: Record, result: Impedance) -> list[str]:
    """A warning for each channel whose range is too coarse. It needs the record's program and instrument profile."""
    program, profile = record.program, record.settings.get("profile")
    usual_error = _usual_error(result)
    if program is None or not isinstance(profile, Mapping) or usual_error < _GOOD_ENOUGH:
        return []
    meters = {name: Meter.of(profile, name) for name in CHANNELS}
    stretches = [stretch for segment in record.segments if (stretch := _Stretch.of(record, segment, meters))]
    if not stretches:
        return []
    if np.median([stretch.error_of_a_tone() for stretch in stretches]) < _LEAST_SHARE * usual_error:
        return []  # the cell's own noise or distortion limits the result, and no range helps

    warnings = []
    for name, meter in meters.items():
        signal = getattr(record, name)
        peak = float(np.abs(signal).max())
        better = meter.best_range(peak)
        if better is None or np.median([stretch.gain(name, better) for stretch in stretches]) < _LEAST_GAIN:
            continue
        used, unit = max(stretch.ranges[name] for stretch in stretches), CHANNELS[name]
        warnings.append(
            f"The {name} stays within {peak:.2g} {unit} but was read on the {used:g} {unit} range, which limits the "
            f"result. Set {name}_range = {better:g} under [instrument]{_limits_to_narrow(program, name, better)}."
        )
    return warnings


@dataclass(frozen=True)
class Meter:
    """One channel. A reading has the rms error `noise`, and beside it `share` times the range's full scale."""

    ranges: tuple[float, ...]
    noise: float
    share: float

    @classmethod
    def of(cls, profile: Mapping[str, Any], name: str) -> "Meter":
        rounding = 1 / (profile.get("adc_counts") or math.inf) * _RMS_OF_ROUNDING
        range_noise = profile.get("range_noise", 0.0) if name == "current" else 0.0
        ranges = tuple(profile.get(f"{name}_ranges", ()))
        return cls(ranges, profile.get(f"{name}_noise", 0.0), math.hypot(rounding, range_noise))

    def error(self, full_scale: float) -> float:
        """An ideal instrument's range is infinite, and adds nothing."""
        return math.hypot(self.noise, self.share * full_scale) if math.isfinite(full_scale) else self.noise

    def best_range(self, peak: float) -> float | None:
        """The range to advise for a signal with this peak, or None if none has room for it."""
        roomy = [full_scale for full_scale in self.ranges if full_scale >= _HEADROOM * peak]
        if not roomy:
            return None
        return max(one for one in roomy if self.error(one) <= _NEARLY_BEST * self.error(min(roomy)))


@dataclass(frozen=True)
class _Stretch:
    """An excited step of the program. `ranges` are those in use and `swings` the rms of the excitation, by channel."""

    meters: Mapping[str, Meter]
    ranges: Mapping[str, float]
    swings: Mapping[str, float]
    tones: int
    samples_in_period: int

    @classmethod
    def of(cls, record: Record, segment: Segment, meters: Mapping[str, Meter]) -> "_Stretch | None":
        """None if the segment holds no whole period of an excitation."""
        step, program = segment.step, record.program
        if not (program and step and step.waveform) or segment.stop - segment.start < step.waveform.values.size:
            return None
        size = step.waveform.values.size
        swings = {name: float(getattr(record, name)[segment.stop - size : segment.stop].std()) for name in meters}
        if not all(swings.values()):
            return None
        # A driver that does not report its ranges takes the smallest that hold what the program asks for.
        asked = {"current": program.largest_current(step), "voltage": program.largest_voltage()}
        reported: Mapping[str, Any] = {}
        for event in record.events:
            if event.kind == "settings" and event.time <= record.time[segment.start]:
                reported = event.details
        ranges = {
            name: reported.get(f"{name}_range") or smallest_range(meter.ranges, asked[name])
            for name, meter in meters.items()
        }
        return cls(meters, ranges, swings, step.waveform.harmonics.size, size)

    def gain(self, name: str, full_scale: float) -> float:
        """The factor by which the error of the readings would fall with one channel on another range."""
        after = self._relative_error({**self.ranges, name: full_scale})
        return self._relative_error(self.ranges) / after if after else 1.0

    def error_of_a_tone(self) -> float:
        """The relative error that the readings of one period leave on a tone of average strength."""
        return self._relative_error(self.ranges) * math.sqrt(2 * self.tones / self.samples_in_period)

    def _relative_error(self, ranges: Mapping[str, float]) -> float:
        return math.hypot(*(meter.error(ranges[name]) / self.swings[name] for name, meter in self.meters.items()))


def _usual_error(result: Impedance) -> float:
    """The median of the standard deviation over the modulus, or 0 if the result has none."""
    known = np.isfinite(result.std) & (np.abs(result.value) > 0)
    return float(np.median(result.std[known] / np.abs(result.value[known]))) if known.any() else 0.0


def _limits_to_narrow(program: Program, name: str, full_scale: float) -> str:
    """An instrument refuses a range in which a reading would clip before it reaches a safety limit."""
    limits = program.limits
    if name == "voltage":
        watched = {"min_voltage": limits.min_voltage, "max_voltage": limits.max_voltage}
    elif any(step.mode == "voltage" for step in program.steps):
        watched = {"max_current": limits.max_current}
    else:
        watched = {}
    beyond = [key for key, limit in watched.items() if full_scale < abs(limit) < math.inf]
    return f", and bring {' and '.join(beyond)} under [limits] within that range" if beyond else ""
