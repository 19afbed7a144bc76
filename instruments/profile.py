"""The figures of an instrument: what it can do, and how it errs."""

import difflib
import math
import tomllib
from pathlib import Path
from typing import Any, Literal

import tomli_w
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat, PositiveInt, ValidationError

from instruments.errors import ProgramError
from instruments.formats.source import read_text
from instruments.record import Timing

PROFILES = {path.stem: path for path in sorted(Path(__file__).with_name("profiles").glob("*.toml"))}

EFFECTS = {
    "noise": ("voltage_noise", "current_noise", "range_noise", "flicker_corner_hz", "mains_voltage", "mains_current"),
    "bursts": ("burst_rate",),
    "white-noise": ("voltage_noise", "current_noise", "range_noise"),
    "flicker": ("flicker_corner_hz",),
    "mains": ("mains_voltage", "mains_current"),
    "quantisation": ("adc_counts", "dac_steps"),
    "adc": ("adc_counts",),
    "dac": ("dac_steps",),
    "staircase": ("staircase",),
    "window": ("read_window",),
    "skew": ("skew",),
    "filter": ("filter_hz",),
    "clock": ("clock_error",),
    "gain": ("voltage_gain_error", "current_gain_error"),
    "offset": ("voltage_offset", "range_offset"),
    "clipping": ("clip",),
    "compliance": ("compliance_voltage",),
    "pauses": ("step_pause", "switch_pause"),
}


class Profile(BaseModel):
    """The figures of a potentiostat: what it can do, and how it errs.

    Get one from `load_profile`, or give any of the attributes as keywords. The defaults describe an ideal instrument,
    with no limits and no errors.

    Attributes
    ----------
    format_version, name
        The version of the file format, and the instrument's name.
    max_current, max_voltage, max_sample_rate
        Its limits, in amperes, volts and hertz.
    compliance_voltage
        The most volts that it can apply under current control.
    max_array_points, max_cycles, buffer_samples
        How many points a waveform may have, how often it can be repeated, and how many unread samples are kept.
    current_ranges, voltage_ranges, clip
        The full scales in amperes and volts, and the multiple of a full scale at which readings saturate.
    adc_counts
        The number of steps of a reading between zero and full scale.
    dac_steps, dac_full_scale
        Pairs of half a signal's span and the rounding step of the output for that span, in volts, and the volts that
        stand for the full current range.
    staircase, read_fraction, read_window, skew, filter_hz, read_fraction_std, gain_std, calibrated_rate
        As in `Timing`, where `read_window` is called `window` and `calibrated_rate` is called `sample_rate`.
    clock_error
        The fraction by which a sample lasts longer than stated.
    voltage_gain_error, current_gain_error
        The fractions by which the readings are too large.
    voltage_offset, range_offset
        The offset of the voltage in volts, and that of the current as a fraction of its range.
    voltage_noise, current_noise, range_noise
        The rms white noise of each sample: in volts, in amperes, and as a fraction of the current range.
    flicker_corner_hz
        The frequency below which 1/f noise exceeds the white noise.
    burst_rate, burst_duration, burst_factor
        How many bursts of noise begin in a second, how many seconds each lasts, and by what it multiplies the noise.
    mains_hz, mains_voltage, mains_current
        The frequency of the mains hum, and its peak size in volts and amperes.
    step_pause, switch_pause
        The seconds for which nothing is read between two steps, if the cell stays on and if it is switched off.
    sources
        Where each figure comes from, by its name. A figure without an entry is assumed.

    Examples
    --------
    >>> import eisbench as eb
    >>> profile = eb.load_profile("interface-5000e").changed(voltage_noise=8e-5)
    >>> profile.voltage_noise, profile.without("noise").voltage_noise
    (8e-05, 0.0)
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    format_version: Literal[1] = 1
    name: str = "Ideal instrument"
    max_current: PositiveFloat = math.inf
    max_voltage: PositiveFloat = math.inf
    compliance_voltage: PositiveFloat = math.inf
    max_sample_rate: PositiveFloat = math.inf
    max_array_points: PositiveInt | None = None
    max_cycles: PositiveInt | None = None
    buffer_samples: PositiveInt = 65536
    current_ranges: tuple[PositiveFloat, ...] = ()
    voltage_ranges: tuple[PositiveFloat, ...] = ()
    clip: float = Field(default=math.inf, ge=1)
    adc_counts: PositiveInt | None = None
    dac_steps: tuple[tuple[PositiveFloat, PositiveFloat], ...] = ()
    dac_full_scale: PositiveFloat = 3.0
    staircase: bool = False
    read_fraction: float = Field(default=1.0, ge=0, le=1)
    read_window: float = Field(default=0.0, ge=0, le=1)
    skew: float = 0.0
    filter_hz: PositiveFloat | None = None
    clock_error: float = Field(default=0.0, gt=-0.5, lt=0.5)
    voltage_gain_error: float = Field(default=0.0, gt=-1)
    current_gain_error: float = Field(default=0.0, gt=-1)
    voltage_offset: float = 0.0
    range_offset: float = 0.0
    voltage_noise: NonNegativeFloat = 0.0
    current_noise: NonNegativeFloat = 0.0
    range_noise: NonNegativeFloat = 0.0
    flicker_corner_hz: NonNegativeFloat = 0.0
    burst_rate: float = Field(default=0.0, ge=0, le=100)
    burst_duration: PositiveFloat = 1.0
    burst_factor: float = Field(default=10.0, ge=1)
    mains_hz: PositiveFloat = 50.0
    mains_voltage: NonNegativeFloat = 0.0
    mains_current: NonNegativeFloat = 0.0
    step_pause: float = Field(default=0.0, ge=0, le=60)
    switch_pause: float = Field(default=0.0, ge=0, le=60)
    read_fraction_std: NonNegativeFloat = 0.0
    gain_std: NonNegativeFloat = 0.0
    calibrated_rate: PositiveFloat | None = None
    sources: dict[str, str] = {}

    def changed(self, **figures: Any) -> "Profile":
        """Return a copy with other figures, which then count as assumed.

        Parameters
        ----------
        **figures
            The new values by name, such as `voltage_noise=8e-5`.

        Returns
        -------
        Profile
            The changed copy.
        """
        sources = {name: source for name, source in self.sources.items() if name not in figures}
        return _validated({**self.model_dump(), "sources": sources, **figures})

    def without(self, *effects: str) -> "Profile":
        """Return a copy in which some of the instrument's imperfections are switched off.

        Parameters
        ----------
        *effects
            Any of "noise" (which covers "white-noise", "flicker" and "mains"), "bursts", "quantisation" (which covers
            "adc" and "dac"), "staircase", "window", "skew", "filter", "clock", "gain", "offset", "clipping",
            "compliance" and "pauses".

        Returns
        -------
        Profile
            The changed copy.
        """
        for effect in effects:
            if effect not in EFFECTS:
                raise ProgramError(f"Unknown effect '{effect}': choose from {', '.join(EFFECTS)}.")
        return self.changed(**{name: getattr(Profile(), name) for effect in effects for name in EFFECTS[effect]})

    def source(self, figure: str) -> str:
        """Say where the figure of this name comes from, such as "calibrated". Without an entry it is "assumed"."""
        return self.sources.get(figure, "assumed")

    @property
    def timing(self) -> Timing:
        """The figures that say when the channels are read and with what gain, as a `Timing`."""
        return Timing(
            read_fraction=self.read_fraction,
            window=self.read_window,
            skew=self.skew,
            filter_hz=self.filter_hz,
            staircase=self.staircase,
            gain=(1 + self.voltage_gain_error) / (1 + self.current_gain_error),
            read_fraction_std=self.read_fraction_std,
            gain_std=self.gain_std,
            sample_rate=self.calibrated_rate,
        )

    def save(self, path: str | Path) -> None:
        """Write the profile as a TOML file that `load_profile` reads. An existing file is replaced."""
        figures = {"format_version": self.format_version, **self.model_dump(exclude_defaults=True)}
        Path(path).write_text(tomli_w.dumps(figures), encoding="utf-8")


def load_profile(name: str | Path) -> Profile:
    """Load the figures of a potentiostat, from a built-in profile or from a file.

    Parameters
    ----------
    name
        "interface-5000e", "interface-1010e", "reference-620", "reference-3000", "ideal", or the path of a TOML file. In
        a file, the key `base` may name the built-in profile to start from.

    Returns
    -------
    Profile
        The instrument's limits, ranges, noise and timing.

    Examples
    --------
    >>> import eisbench as eb
    >>> profile = eb.load_profile("interface-5000e")
    >>> profile.name, profile.max_current
    ('Gamry Interface 5000E', 5.0)
    """
    path = PROFILES.get(str(name), Path(name))
    if not path.is_file():
        raise ProgramError(f"No profile '{name}': give a TOML file or one of {', '.join(PROFILES)}.")
    try:
        figures = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise ProgramError(f"The profile {path.name} is not valid TOML: {error}.") from None
    if (base := str(figures.pop("base", "ideal"))) not in PROFILES:
        raise ProgramError(f"A profile's base is one of {', '.join(PROFILES)}, not '{base}'.")
    return (Profile() if base == "ideal" else load_profile(base)).changed(**figures)


def smallest_range(ranges: tuple[float, ...], largest: float) -> float:
    """The smallest range that holds a value, or else the top one. An ideal instrument's is infinite."""
    return min((full for full in ranges if full >= largest), default=max(ranges, default=math.inf))


def _validated(figures: dict[str, Any]) -> Profile:
    try:
        return Profile(**figures)
    except ValidationError as errors:
        error = errors.errors()[0]
        name = str(error["loc"][0])
        if error["type"] != "extra_forbidden":
            raise ProgramError(f"The instrument's {name} is wrong: {error['msg']}.") from None
        nearest = difflib.get_close_matches(name, Profile.model_fields, n=1, cutoff=0)[0]
        raise ProgramError(f"Unknown instrument figure '{name}': did you mean '{nearest}'?") from None
