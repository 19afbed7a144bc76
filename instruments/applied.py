"""Checks that an instrument applies what was asked.

The readings of the controlled quantity are compared with the step, a quarter of a second at a time. The comparison
must not depend on when in a sample the instrument reads, which may not be known. So it asks three loose questions of
each window: is the mean right, is the swing no larger than asked, and does the swing follow the one that was asked?
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from instruments.program import UNITS, Limits, Step
from instruments.record import Block
from instruments.stops import find_limit

if TYPE_CHECKING:
    from instruments.profile import Profile

_WINDOW_SECONDS = 0.25  # a fault fills a window within two of them, which leaves half a second to switch off
_FEWEST_SAMPLES = 2  # in a window; a spike in one sample is a matter for the limits
_FEWEST_TO_CORRELATE = 16  # samples; fewer can look opposite to the step by chance
_DELAYS = (-1, 0, 1, 2)  # in samples. Gamry's steps are known to show one sample late, and curves differ by one more
_SHARE = 0.3  # of what is asked: more than peaks lose at the edge of compliance, and less than any wrong range
_FAINTEST_FOLLOWING = 0.1  # of the swing; a sensitive range is slow, and may weaken the highest tones that much

# What a healthy instrument may add to its profile's figures. Gamry gives 2.5 mV at 1 V for a sibling model.
_GAIN_ERROR = 0.01
_VOLTAGE_OFFSET = 3e-3
_RANGE_OFFSET = 3e-3  # of the current range

_NOISE_DEVIATIONS = 6  # not passed once in a hundred million windows
_FLICKER_POWER = 35  # 1/f noise over seven decades has 2 ln(1e7) times the white power below its corner, rounded up
_FILTER_MEMORY = 10  # time constants, after which a channel filter has forgotten all but 5e-5
_PINNED, _NEAR_THE_TOP = (
    0.99,
    0.96,
)  # of the ceiling: a reading that has flattened, and a value that noise may take there
_MOSTLY = 0.5  # of a window
_SATURATED = 0.9  # of the current range, beyond which a potentiostat may be giving all the current that it can

_CAUSES = (
    "Likely causes are a loose or swapped lead, a cell that needs more than the compliance voltage, "
    "and a wrong current range or sign convention in the instrument."
)


@dataclass(frozen=True)
class Allowance:
    """How far the readings of a healthy instrument may lie from the controlled quantity, in amperes or volts.

    `memory` is the number of samples that a channel filter reaches back. Readings flatten at `ceiling`.
    """

    offset: float
    noise: float
    gain_error: float
    memory: int
    ceiling: float
    saturated_current: float

    @classmethod
    def of(cls, profile: "Profile", step: Step, rate: float, current_range: float, voltage_range: float) -> "Allowance":
        if step.mode == "voltage":
            full_scale, per_volt, gain_error = voltage_range, 1.0, profile.voltage_gain_error
            offset = _VOLTAGE_OFFSET + abs(profile.voltage_offset)
            white, hum = profile.voltage_noise, profile.mains_voltage
            resolution = voltage_range / profile.adc_counts if profile.adc_counts and voltage_range < math.inf else 0.0
        else:
            # An ideal instrument has no ranges. Its readings are held to the step's peak, if there is one.
            size = current_range if current_range < math.inf else step.peak
            full_scale, per_volt, gain_error = current_range, size / profile.dac_full_scale, profile.current_gain_error
            offset = (_RANGE_OFFSET + abs(profile.range_offset)) * (size or math.inf)
            white, hum = math.hypot(profile.current_noise, profile.range_noise * size), profile.mains_current
            resolution = size / (profile.adc_counts or math.inf)
        resolution += per_volt * max((size for _, size in profile.dac_steps), default=0.0)
        deviation = white * math.sqrt(1 + _FLICKER_POWER * profile.flicker_corner_hz / rate)
        deviation *= profile.burst_factor if profile.burst_rate else 1.0
        time_constant = rate / (2 * math.pi * profile.filter_hz) if profile.filter_hz else 0.0
        return cls(
            offset=offset,
            noise=_NOISE_DEVIATIONS * deviation + hum + resolution,
            gain_error=_GAIN_ERROR + abs(gain_error),
            memory=math.ceil(_FILTER_MEMORY * time_constant),
            ceiling=profile.clip * full_scale,
            saturated_current=_SATURATED * min(current_range, profile.max_current),
        )


@dataclass(frozen=True)
class Mismatch:
    """It was established at the sample `index` of a block."""

    index: int
    message: str


class OutputCheck:
    """Give it one step's blocks in order. Its verdict does not depend on their size."""

    def __init__(
        self, step: Step, sample_rate: float, limits: Limits, allowance: Allowance, open_circuit: float
    ) -> None:
        self._step, self._rate, self._limits, self._allowance = step, sample_rate, limits, allowance
        self._at_rest = open_circuit if step.mode == "voltage" else 0.0
        self._reach = max(_DELAYS) + allowance.memory  # so many readings may still show the step before
        wanted = max(round(_WINDOW_SECONDS * sample_rate), 2 * allowance.memory)
        self._size = max(min(wanted, step.count(sample_rate) - self._reach), _FEWEST_SAMPLES)
        self._first, self._pending = self._reach, np.empty(0)

    def __call__(self, block: Block) -> Mismatch | None:
        if not block.time.size:
            return None
        if limit := find_limit(block, self._limits):
            return self._in_windows(block.head(limit[0] + 1)) or self._behind_limit(block, limit[0])
        return self._in_windows(block)

    def _in_windows(self, block: Block) -> Mismatch | None:
        if block.start > self._first + self._pending.size:  # samples were lost
            self._first, self._pending = block.start, np.empty(0)
        readings = np.concatenate([self._pending, self._readings(block)[max(self._first - block.start, 0) :]])
        count = readings.size // self._size
        starts = self._first + self._size * np.arange(count)
        self._first, self._pending = self._first + count * self._size, readings[count * self._size :]
        if not count:
            return None
        windows = readings[: count * self._size].reshape(count, self._size)
        asked = self._asked(starts[:, None] + np.arange(-self._reach, self._size - min(_DELAYS)))
        if not (wrong := np.flatnonzero(self._differ(windows, asked))).size:
            return None
        first = wrong[0]
        message = self._describe(windows[first], asked[first, self._reach :][: self._size])
        return Mismatch(int(starts[first]) + self._size - 1 - block.start, message)

    def _behind_limit(self, block: Block, index: int) -> Mismatch | None:
        """Whether the one sample that passed a limit shows a wrong output, which a window had no time to."""
        reading, sample = self._readings(block)[index : index + 1], block.start + index
        limits = self._limits
        if self._step.mode == "voltage":
            is_beyond = not limits.min_voltage <= reading[0] <= limits.max_voltage
        else:
            is_beyond = abs(reading[0]) > limits.max_current
        if sample < self._reach and not is_beyond:
            return None
        asked = self._asked(np.arange(max(sample - self._reach, 0), sample + 1 - min(_DELAYS)))
        slack = self._slack(asked) + self._allowance.offset + self._allowance.gain_error * np.abs(asked).max()
        if asked.min() - slack <= reading[0] <= asked.max() + slack:
            return None
        return Mismatch(index, self._describe(reading, self._asked(np.array([sample]))))

    def _asked(self, samples: np.ndarray) -> np.ndarray:
        return np.clip(self._step.values(samples, self._rate), -self._allowance.ceiling, self._allowance.ceiling)

    def _readings(self, block: Block) -> np.ndarray:
        if self._step.mode != "voltage":
            return block.current
        # A capacitor takes its time while the potentiostat drives it towards the voltage with all its current.
        asked = self._asked(block.start + np.arange(block.time.size))
        is_saturated = np.abs(block.current) >= self._allowance.saturated_current
        return np.where(is_saturated & ((asked - block.voltage) * block.current > 0), asked, block.voltage)

    def _slack(self, asked: np.ndarray) -> np.ndarray:
        return _SHARE * np.sqrt(np.mean((asked - self._at_rest) ** 2, axis=-1)) + self._allowance.noise

    def _differ(self, readings: np.ndarray, asked: np.ndarray) -> np.ndarray:
        """For each window, a row of each. `asked` reaches beyond the window by all the delays."""
        allowance, slack = self._allowance, self._slack(asked)
        delayed = np.stack([asked[:, self._reach - delay :][:, : self._size] for delay in _DELAYS])
        means, swings, mean = delayed.mean(axis=2), delayed.std(axis=2), readings.mean(axis=1)

        off_level = np.maximum(mean - means.max(axis=0), means.min(axis=0) - mean)
        wrong_mean = off_level > slack + allowance.offset + allowance.gain_error * np.abs(means).max(axis=0)
        largest_swing = np.maximum(swings.max(axis=0), asked.std(axis=1))
        too_wide = readings.std(axis=1) > largest_swing + slack + allowance.offset
        # Near the top of its range, an output that is far too large reads only a little too large.
        pinned, near_the_top = (
            np.abs(readings) >= _PINNED * allowance.ceiling,
            np.abs(asked) >= _NEAR_THE_TOP * allowance.ceiling,
        )
        too_wide |= pinned.mean(axis=1) > near_the_top.mean(axis=1) + _MOSTLY
        if self._size < _FEWEST_TO_CORRELATE:
            return wrong_mean | too_wide

        covariances = np.einsum("ws,dws->dw", readings - mean[:, None], delayed) / self._size
        best, most_opposed = covariances.max(axis=0), -covariances.min(axis=0)
        faintest = 0.0 if allowance.memory else _FAINTEST_FOLLOWING * swings.min(axis=0) ** 2
        # Tones near half the sample rate look opposite at one delay, but then they agree as well at another.
        does_not_follow = (swings.min(axis=0) > slack) & (best < np.maximum(faintest, most_opposed / 2))
        return wrong_mean | too_wide | does_not_follow

    def _describe(self, readings: np.ndarray, asked: np.ndarray) -> str:
        unit, quantity = UNITS[self._step.mode], "voltage" if self._step.mode == "voltage" else "current"

        def told(values: np.ndarray) -> str:
            swing = f" with a swing of {values.std():.3g} {unit} rms" if self._step.waveform and values.size > 1 else ""
            return f"{values.mean():.4g} {unit}{swing}"

        return f"The {quantity} is not what was asked: it reads {told(readings)} in place of {told(asked)}. {_CAUSES}"
