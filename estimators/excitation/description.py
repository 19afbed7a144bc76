"""What was applied to the cell, and which samples show it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from estimators.errors import START_AND_STOP
from estimators.fourier.baseline import running_mean
from estimators.fourier.resampling import is_whole, resample, size_for, unsure_ends
from estimators.result import Impedance, from_ratio, list_frequencies
from instruments.display.result import Result

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart

Kind = Literal["sine", "periodic", "tones", "broadband"]
_CAN_SPARE_ONE = 4  # periods; with more, it is worth losing one to be rid of the ends that resampling spoils
_DENSE = 200  # lines; one period of more has hardly an idle bin, and is treated better as noise than tone by tone
_SLOW_POINTS = 50_000  # at which the trajectory's range is read; it is smooth, so more would only cost time
_STILL = 0.05  # a trajectory that moves by less than this share of the drive's range is not worth a word


@dataclass(frozen=True, eq=False)
class Stretch:
    """Even, unbroken samples under one excitation. The `drive` is the controlled channel.

    `start` is in seconds from the record's first sample. `frequency` holds the tones, and is empty if the drive is
    broadband. `period` is None if they have none within the stretch. `stamped` holds time, drive and response as they
    were logged, if they had to be interpolated. Those that only a gap or a rest parts share a `block`.
    `holds` are the times and lengths of pauses that were cut out of it, which its own times do not count.
    """

    drive: np.ndarray
    response: np.ndarray
    potentiostatic: bool
    sample_rate: float
    start: float
    frequency: np.ndarray = field(default_factory=lambda: np.empty(0))
    period: float | None = None
    spurs: tuple[float, ...] = ()
    stamped: np.ndarray | None = None
    block: int = 0
    holds: tuple[tuple[float, float], ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def kind(self) -> Kind:
        if self.frequency.size <= 1:
            return "sine" if self.frequency.size else "broadband"
        return "periodic" if self.period else "tones"

    @property
    def is_dense(self) -> bool:
        """Whether it is one period of so many lines that it is better taken as noise."""
        return self.periods <= 1 and self.frequency.size > _DENSE

    @property
    def channels(self) -> np.ndarray:
        return np.array([self.drive, self.response])

    @property
    def duration(self) -> float:
        return self.drive.size / self.sample_rate

    @property
    def stop(self) -> float:
        return self.start + self.duration

    @property
    def periods(self) -> int:
        """The number of whole periods."""
        return int((self.drive.size + 0.5) / (self.period * self.sample_rate)) if self.period else 0

    def trajectory(self, samples: np.ndarray | None = None) -> np.ndarray:
        """The slow part of the drive: its mean over a period, or over the slowest tone, about each of the samples."""
        if self.period:
            seconds = self.period
        elif self.frequency.size:
            seconds = 1 / self.frequency[0]
        else:
            seconds = self.duration
        return running_mean(self.drive, min(round(seconds * self.sample_rate), self.drive.size), samples)

    @cached_property
    def slow_range(self) -> tuple[float, float]:
        """The lowest and the highest value of the trajectory."""
        slow = self.trajectory(np.linspace(0, self.drive.size - 1, min(self.drive.size, _SLOW_POINTS), dtype=int))
        return slow.min(), slow.max()

    @cached_property
    def on_whole_samples(self) -> "Stretch":
        """Resampled, if its period is no whole number of samples."""
        assert self.period
        length = self.period * self.sample_rate
        if is_whole(length, self.drive.size):
            return replace(self)  # a copy, since a stretch that kept itself would not be freed at once
        top = self.frequency.max(initial=0) / self.sample_rate
        size = size_for(length)
        drive, response = (resample(x, length, size, top) for x in (self.drive, self.response))
        note = f"A period is {length:.3f} samples, no whole number, so the record was resampled."
        even = replace(self, drive=drive, response=response, sample_rate=size / self.period).remarked(note)
        spoilt = unsure_ends(top) if self.periods > _CAN_SPARE_ONE else 0
        return even.part(spoilt, drive.size - spoilt)

    def record_time(self, time: np.ndarray) -> np.ndarray:
        """From its own times to seconds after the record's first sample. They differ only if it has `holds`."""
        when, seconds = np.reshape(self.holds, (-1, 2)).T
        held_so_far = np.append(0, np.cumsum(seconds))
        return time + held_so_far[np.searchsorted(when, time, "right")]

    def part(self, first: int, last: int) -> "Stretch":
        """The samples from `first` up to `last`."""
        start, stamped = self.start + first / self.sample_rate, self.stamped
        if stamped is not None:
            sample = (stamped[0] - self.start) * self.sample_rate
            stamped = stamped[:, (sample >= first - 0.5) & (sample < last - 0.5)]
        drive, response = self.drive[first:last], self.response[first:last]
        return replace(self, drive=drive, response=response, start=start, stamped=stamped)

    def swapped(self) -> "Stretch":
        """With the other channel as the drive."""
        stamped = None if self.stamped is None else self.stamped[[0, 2, 1]]
        return replace(
            self, drive=self.response, response=self.drive, potentiostatic=not self.potentiostatic, stamped=stamped
        )

    def as_sine(self, frequency: float) -> "Stretch":
        """Described as one sine of this frequency."""
        return replace(self, frequency=np.array([frequency]), period=1 / frequency)

    def as_logged(self) -> tuple[np.ndarray, np.ndarray]:
        """The seconds from its start, and [drive or response, sample] at those times, before any interpolation."""
        if self.stamped is None:
            return np.arange(self.drive.size) / self.sample_rate, self.channels
        return self.stamped[0] - self.start, self.stamped[1:]

    def remarked(self, *notes: str) -> "Stretch":
        return replace(self, notes=(*self.notes, *notes))

    def has_tones_of(self, other: "Stretch") -> bool:
        """Whether the same channel drives both, and their tones agree within the resolution of the shorter."""
        shorter, longer = sorted([self, other], key=lambda one: one.duration)
        return self.potentiostatic == other.potentiostatic and shorter.has_tones_at(longer.frequency)

    def has_drive_of(self, other: "Stretch") -> bool:
        """Whether one model serves both. Noise may differ from stretch to stretch, but tones may not."""
        are_noise = all(one.kind == "broadband" or one.is_dense for one in (self, other))
        return self.potentiostatic == other.potentiostatic and (are_noise or self.has_tones_of(other))

    def has_tones_at(self, frequency: np.ndarray) -> bool:
        """Whether these are all its tones, to half a cycle over the stretch."""
        is_alike = self.frequency.size == frequency.size
        return is_alike and bool(np.all(np.abs(self.frequency - frequency) * self.duration < 0.5))

    def result(self, frequency: np.ndarray, ratio: np.ndarray, variance: np.ndarray, **fields: Any) -> Impedance:
        """From response over drive, and its variance."""
        result = from_ratio(frequency, ratio, variance, self.potentiostatic, span=(self.start, self.stop), **fields)
        return result.remarked(self.notes, self.warnings)

    @property
    def when(self) -> str:
        return f"{self.start:.6g} to {self.stop:.6g} s"


@dataclass(frozen=True, eq=False, repr=False)
class Excitation(Result):
    """What drove the cell during a record, as `find_excitation` describes it.

    Print it for a sentence that sums it up. Where the record has several unbroken stretches, `kind`, `frequency`,
    `period`, `control` and `spurs` describe the longest, except that a sweep lists all its frequencies.

    Attributes
    ----------
    stretches
        The unbroken stretches of samples, for the built-in methods. Their form is not public: use `spans` instead.
    notes
        Sentences that say what was found.
    warnings
        Sentences that name the parts of the record that were left out.

    Examples
    --------
    >>> import eisbench as eb
    >>> excitation = eb.find_excitation(eb.sample_file("record"))
    >>> print(excitation)
    Found 14 excited lines in the current, from 0.25 to 29.75 Hz, and 15 periods of 4 s.
    """

    stretches: tuple[Stretch, ...] = field(repr=False)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def longest(self) -> Stretch:
        """The longest of the `stretches`. Of equally long ones it is the last, which has had most time to settle."""
        return max(reversed(self.stretches), key=lambda stretch: stretch.drive.size)

    @property
    def kind(self) -> Kind:
        """The kind of excitation: "periodic", "tones", "sine" or "broadband".

        It is "tones" if there are several tones with no common period, "sine" for one sine at a time, and "broadband"
        for a drive that has no distinct tones, such as noise.
        """
        return self.longest.kind

    @property
    def is_sweep(self) -> bool:
        """Whether the excitation consists of several sines, one after another."""
        return self.kind == "sine" and len({one.block for one in self.stretches if one.kind == "sine"}) > 1

    @property
    def frequency(self) -> np.ndarray:
        """The tones in hertz. The array is empty for a broadband excitation."""
        if self.is_sweep:
            return np.concatenate([one.frequency for one in self.stretches if one.kind == "sine"])
        return self.longest.frequency

    @property
    def period(self) -> float | None:
        """The period in seconds, or None for a sweep or for an excitation that does not repeat."""
        return None if self.is_sweep else self.longest.period

    @property
    def control(self) -> Literal["current", "voltage"]:
        """The channel that the instrument controlled: "current" or "voltage"."""
        return "voltage" if self.longest.potentiostatic else "current"

    @property
    def spurs(self) -> tuple[float, ...]:
        """The frequencies in hertz of any interference, such as mains hum, that was removed."""
        return self.longest.spurs

    @property
    def spans(self) -> list[tuple[float, float]]:
        """The start and the end of each unbroken stretch, in seconds from the record's first sample."""
        return [(stretch.start, float(stretch.record_time(np.array(stretch.stop)))) for stretch in self.stretches]

    def __str__(self) -> str:
        longest, where = self.longest, f"in the {self.control}"
        if self.kind == "broadband":
            return f"Found a broadband excitation {where}, which does not repeat."
        if self.is_sweep:
            return f"Found a sweep of sines {where}: {list_frequencies(self.frequency)}."
        if self.kind == "sine":
            cycles = longest.frequency[0] * longest.duration
            return f"Found {cycles:.4g} cycles of one sine {where}, at {self.frequency[0]:.6g} Hz{self._riding_on()}."
        band = f"from {self.frequency[0]:.4g} to {self.frequency[-1]:.4g} Hz"
        lines = f"{self.frequency.size} excited lines {where}, {band}"
        if not self.period:
            return f"Found {lines}, with no common period{self._riding_on()}."
        periods = round(longest.duration / self.period, 2)
        count = f"{periods:g} period{'' if periods == 1 else 's'}"
        return f"Found {lines}, and {count} of {self.period:.8g} s{self._riding_on()}."

    def _riding_on(self) -> str:
        low, high = self.longest.slow_range
        if high - low < _STILL * np.ptp(self.longest.drive):
            return ""
        unit = "V" if self.control == "voltage" else "A"
        return f", on a slow trajectory between {low:.3g} and {high:.3g} {unit}"

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with a row for each tone of each stretch. A broadband stretch has one, with no frequency."""
        import pandas as pd

        rows = [
            (*span, frequency)
            for stretch, span in zip(self.stretches, self.spans)
            for frequency in stretch.frequency.tolist() or [np.nan]
        ]
        return pd.DataFrame(rows, columns=["start_s", "stop_s", "frequency_hz"])

    def _headline(self) -> str:
        return str(self).removeprefix("Found ").removesuffix(".")

    def _chart(self) -> "Chart":
        from estimators.plots.diagnosis import excitation_chart

        return excitation_chart(self)


def only_one_used(excitation: Excitation, stretch: Stretch) -> list[str]:
    """The warnings for a method that uses this stretch alone. There are none if it is the only one."""
    if len(excitation.stretches) == 1:
        return []
    return [
        f"Only the longest of {len(excitation.stretches)} stretches was used, from {stretch.when}, since this method "
        f"needs unbroken samples. Choose another with {START_AND_STOP}."
    ]
