"""A quick model of an experiment, from the cell's kernels, on which the design's choices are made."""

import math
from dataclasses import dataclass, replace

import numpy as np

from instruments import Profile, Stop, Waveform
from instruments.excitation.phases import synthesise
from instruments.profile import smallest_range
from scenarios.files.programs import slow_step
from scenarios.files.schema import Scenario
from scenarios.truth import leg_of
from virtualcell import Cell, Leg, SimulationError, Trajectory
from virtualcell.model.symbols import Mode

_MARGIN = 0.97  # of a limit, left for noise and for what the model misses
_VOLTAGE_MARGIN = 0.9  # of the room under a voltage limit; the response's peak is known less well than the drive's
_NOISE_PEAK = 6  # standard deviations, which no reading of a long record passes
_MOST_TONES = 150  # for the sums over pairs of tones
_TIMES = np.linspace(0.01, 1, 200)  # shares of the step, at which its slow response is read
_PLACES = (0.02, 0.25, 0.5, 0.75, 1)  # and those at which the cell's kernels are taken
_PROBED_HERTZ = np.geomspace(1e-3, 1e2, 6)  # at which the cell is looked at for a change
_STEADY = 1e-4  # relative; a cell whose impedance moves less is designed for as one that does not
_SMALL_VOLTS = 2.5e-3  # a tenth of the thermal voltage, so that a shift stays of third order under voltage control
_SHORTER, _MOST_CUTS = 0.9, 40  # a charge that overfills the cell is cut to this share, at most so often


@dataclass(frozen=True)
class Response:
    """To a waveform of unit rms. `second` and `third` are the distortions, relative to the linear response."""

    peak: float
    second: float
    third: float

    def rms_for(self, distortion: float) -> float:
        """The rms x at which (second x)^2 + (third x^2)^2 is the square of this distortion."""
        divisor = self.second**2 + math.hypot(self.second**2, 2 * self.third * distortion)
        return distortion * math.sqrt(2 / divisor) if divisor else math.inf


class RoughModel:
    """The cell at a few times of the excited step, which is taken to last `duration` unless it stops sooner."""

    def __init__(self, scenario: Scenario, cell: Cell, profile: Profile, number: int, duration: float) -> None:
        self._scenario, self._profile, self._step = scenario, profile, scenario.steps[number]
        self.mode: Mode = "voltage" if self._step.mode == "voltage" else "current"
        legs, open_circuit = [], cell.operating_point().voltage
        for n, section in enumerate(scenario.steps[: number + 1]):
            step = slow_step(section, duration if n == number else section.duration or 1.0)
            shift = open_circuit * step.relative
            legs.append(
                leg_of(
                    replace(step, level=step.level + shift, end=None if step.end is None else step.end + shift),
                    step.duration,
                )
            )
        trajectory, self.duration = _as_far_as_possible(cell, legs)
        start = sum(leg.duration for leg in legs[:-1])
        times = start + self.duration * _TIMES
        slow = trajectory.value("i", times), trajectory.voltage(times)
        if stop := step.until.first(*slow, means=slow):
            times = times[: max(stop[0], 2)]
            self.duration = times[-1] - start
        self._points = [trajectory.at(time) for time in np.quantile(times, _PLACES)]
        self._current, self._voltage = trajectory.value("i", times), trajectory.voltage(times)
        probes = np.array([point.impedance(_PROBED_HERTZ) for point in self._points])
        self.changes = bool(np.abs(probes / probes[-1] - 1).max() > _STEADY)

    def noise(self, frequency: np.ndarray, ranges: dict[str, float]) -> np.ndarray:
        """One sample's noise, in units of the drive: the relative error of a tone is 2 noise / (amplitude sqrt(N))."""
        return self._noise(self._profile, frequency, ranges)

    def rounding_share(self, frequency: np.ndarray, ranges: dict[str, float]) -> np.ndarray:
        """The part of that noise's variance that comes from the converters' steps."""
        return 1 - (self._noise(self._profile.without("adc"), frequency, ranges) / self.noise(frequency, ranges)) ** 2

    def _noise(self, profile: Profile, frequency: np.ndarray, ranges: dict[str, float]) -> np.ndarray:
        amperes, volts = (
            smallest_range(getattr(profile, f"{name}s"), ranges.get(name, math.inf))
            for name in ("current_range", "voltage_range")
        )
        amperes, volts = (full if full < math.inf else 0.0 for full in (amperes, volts))
        rounding = 1 / (profile.adc_counts or math.inf) / math.sqrt(12)
        current = math.hypot(profile.current_noise, profile.range_noise * amperes, rounding * amperes)
        voltage = math.hypot(profile.voltage_noise, rounding * volts)
        size = np.abs([point.impedance(frequency) for point in self._points])
        noise = np.hypot(voltage, size * current) / (size if self.mode == "current" else 1)
        return np.sqrt(np.mean(noise**2, axis=0) * (1 + profile.flicker_corner_hz / frequency)) + 1e-30

    def response(self, unit: Waveform) -> Response:
        """The worst over the step, but for the third order, whose rms over the step adds to the error."""
        phasors = 2 * np.fft.rfft(unit.values)[unit.harmonics] / unit.values.size
        stride = -(-unit.harmonics.size // _MOST_TONES)
        f, a = unit.frequencies[::stride], unit.amplitudes[::stride] * math.sqrt(stride)
        small = _SMALL_VOLTS if self.mode == "voltage" else _SMALL_VOLTS / abs(self._points[0].impedance(1.0).item())
        peaks, seconds, thirds = [], [], []
        for point in self._points:
            linear = point.kernel(unit.frequencies, mode=self.mode)
            peaks.append(np.abs(synthesise(unit.harmonics, phasors * linear, unit.values.size)).max())
            mixed = sum(
                np.abs(point.kernel(f[:, None], sign * f, mode=self.mode)) ** 2 * weight
                for sign, weight in ((1, 1), (-1, 1 - np.eye(f.size)))
            )
            seconds.append(np.sqrt(a**2 @ mixed @ a**2 / 2 / np.sum(np.abs(linear * unit.amplitudes) ** 2)))
            thirds.append(
                np.mean(np.abs(point.best_linear(f, small * a, self.mode) / point.impedance(f) - 1) ** 2) / small**4
            )
        return Response(max(peaks), max(seconds), float(np.sqrt(np.mean(thirds))))

    def peaks(self, unit: Waveform, response: Response, rms: float) -> dict[str, float]:
        """The largest current and voltage."""
        current, voltage = (unit.crest_factor, response.peak)[:: 1 if self.mode == "current" else -1]
        return {
            "current_range": np.abs(self._current).max() + rms * current,
            "voltage_range": np.abs(self._voltage).max() + rms * voltage,
        }

    def ceilings(self, unit: Waveform, response: Response, max_distortion: float) -> dict[str, float]:
        """The largest rms that each limit allows, by what would lift that limit."""
        current, voltage = (unit.crest_factor, response.peak)[:: 1 if self.mode == "current" else -1]
        limits, profile, instrument = self._scenario.limits.stated(), self._profile, self._scenario.instrument
        max_current = limits.get("max_current", math.inf)
        full_scale = smallest_range(profile.current_ranges, max_current) if profile.current_ranges else 0.0
        # Noise must not trip a limit either.
        current_noise = _NOISE_PEAK * math.hypot(profile.current_noise, profile.range_noise * full_scale)
        voltage_noise = _NOISE_PEAK * profile.voltage_noise
        slow_current = np.abs(self._current).max() + current_noise
        low, high = self._voltage.min() - voltage_noise, self._voltage.max() + voltage_noise
        below, above = self._voltage_window()
        most_current = min(profile.max_current, instrument.current_range or math.inf)
        most_voltage = min(profile.max_voltage, profile.compliance_voltage, instrument.voltage_range or math.inf)
        return {
            "the instrument's current limit or range": (_MARGIN * most_current - slow_current) / current,
            "limits.max_current": (_MARGIN * max_current - slow_current) / current,
            "the voltage window under [limits]": _VOLTAGE_MARGIN * min(above - high, low - below) / voltage,
            "the instrument's voltage limit or range": _VOLTAGE_MARGIN * (most_voltage - max(high, -low)) / voltage,
            "design.max_distortion": response.rms_for(max_distortion),
        }

    def _voltage_window(self) -> tuple[float, float]:
        """A stop on the voltage ends the step before the excitation can pass a limit beyond it."""
        limits, until = self._scenario.limits.stated(), Stop(**self._step.until.stated())
        below, above = limits.get("min_voltage", -math.inf), limits.get("max_voltage", math.inf)
        return (
            -math.inf if until.voltage_below > below else below,
            math.inf if until.voltage_above < above else above,
        )


def _as_far_as_possible(cell: Cell, legs: list[Leg]) -> tuple[Trajectory, float]:
    """A charge that would overfill the cell is cut short; its stop condition comes before that."""
    for _ in range(_MOST_CUTS):
        try:
            return cell.trajectory(legs), legs[-1].duration
        except SimulationError:
            if legs[-1].end is not None:
                raise
            legs = [*legs[:-1], replace(legs[-1], duration=_SHORTER * legs[-1].duration)]
    return cell.trajectory(legs), legs[-1].duration
