"""The ammeter and the voltmeter of a virtual instrument, with the noise of one seed."""

import math

import numpy as np

from instruments.profile import Profile
from instruments.virtual.channel import Bursts, Channel, Noise

OF_THE_METERS = ("noise", "bursts", "adc", "gain", "offset")
"""The effects that only change the readings, and not what the cell does."""


class Meters:
    """`interval` is the seconds between samples."""

    def __init__(self, profile: Profile, seed: int, interval: float) -> None:
        self._profile, seeds = profile, np.random.SeedSequence(seed).spawn(4)
        bursts = Bursts(
            seeds[3], profile.burst_rate * interval, profile.burst_duration / interval, profile.burst_factor
        )
        self._noises = [Noise(one, profile.flicker_corner_hz * interval, bursts) for one in seeds[:2]]
        self._hum = np.exp(2j * np.pi * np.random.default_rng(seeds[2]).random())
        self._hum_angle = 2 * np.pi * profile.mains_hz * interval

    def on_ranges(self, current_range: float, voltage_range: float) -> tuple[Channel, Channel]:
        profile, hum, hum_angle = self._profile, self._hum, self._hum_angle
        # An ideal instrument has no ranges, and so none of the errors that scale with them.
        amperes, volts = (full if full < math.inf else 0.0 for full in (current_range, voltage_range))
        ammeter = Channel(
            noise=self._noises[0],
            noise_level=math.hypot(profile.current_noise, profile.range_noise * amperes),
            hum=profile.mains_current * hum,
            hum_angle=hum_angle,
            gain=1 + profile.current_gain_error,
            offset=profile.range_offset * amperes,
            ceiling=profile.clip * current_range,
            resolution=amperes / (profile.adc_counts or math.inf),
        )
        voltmeter = Channel(
            noise=self._noises[1],
            noise_level=profile.voltage_noise,
            hum=profile.mains_voltage * hum,
            hum_angle=hum_angle,
            gain=1 + profile.voltage_gain_error,
            offset=profile.voltage_offset,
            ceiling=profile.clip * voltage_range,
            resolution=volts / (profile.adc_counts or math.inf),
        )
        return ammeter, voltmeter
