"""What the live view keeps of a run: the outline of its signals and its spectra so far, in bounded memory."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from estimators import Impedance, LiveStft
from estimators.staircase.correction import correct_timing
from instruments import Block, Program, Step, Timing
from instruments.record import AMISS, Event

_MOST_BINS = 2000  # of the outline, which is more than a plot has pixels
_MOST_SPECTRA = 200  # of each excitation
_LEAST_PERIODS = 2  # of a window: Hann's then parts neighbouring harmonics
_LEAST_SECONDS = 0.25  # of a window; a fast sine would else give a rough value at each of its cycles


class Outline:
    """The lowest and highest current and voltage in bins of time, which double in length as the run goes on."""

    def __init__(self, sample_rate: float) -> None:
        self.seconds = 1 / sample_rate  # of a bin
        self.low, self.high = np.full((2, 2, _MOST_BINS), np.nan)

    def add(self, block: Block) -> None:
        while block.time[-1] >= self.seconds * (_MOST_BINS - 1):
            self.seconds *= 2
            self.low, self.high = _halved(self.low, np.fmin), _halved(self.high, np.fmax)
        bins = np.round(block.time / self.seconds).astype(int)
        for channel, values in enumerate((block.current, block.voltage)):
            np.fmin.at(self.low[channel], bins, values)
            np.fmax.at(self.high[channel], bins, values)


def _halved(bins: np.ndarray, extreme: np.ufunc) -> np.ndarray:
    return np.hstack([extreme(bins[:, ::2], bins[:, 1::2]), np.full_like(bins[:, ::2], np.nan)])


@dataclass
class _Course:
    """The spectra of steps in a row that have the same waveform and mode."""

    step: Step
    tracker: LiveStft
    spectra: list[Impedance] = field(default_factory=list)
    stride: int = 1
    count: int = 0
    corrected: Impedance | None = None

    def push(self, block: Block) -> None:
        for spectrum in self.tracker.push(block):
            if (self.count - 1) % self.stride:  # the last one was kept only for being the latest
                self.spectra.pop()
            self.spectra.append(spectrum)
            self.count, self.corrected = self.count + 1, None
            if len(self.spectra) > _MOST_SPECTRA and (self.count - 1) % (2 * self.stride) == 0:
                self.spectra, self.stride = self.spectra[::2], 2 * self.stride


class Preview:
    """`add` each block. Its spectra are those of `LiveStft`: quick, and not audited."""

    def __init__(self, program: Program, timing: Timing | None) -> None:
        self._program = program
        self.timing = timing if timing and timing._holds_at(program.sample_rate) else None
        self.outline = Outline(program.sample_rate)
        self.latest = Block()
        self.step_event: Event | None = None
        self.mishaps: list[Event] = []
        self.has_ended = False
        self._courses: list[_Course] = []
        self._is_excited = False

    def add(self, block: Block) -> None:
        for event in block.events:
            self.has_ended |= event.kind == "end"
            if event.kind == "step":
                self.step_event = event
                self._begin(self._program.steps[event.details["number"]])
            elif event.kind in AMISS:
                self.mishaps.append(event)
        if block.time.size:
            self.latest = block
            self.outline.add(block)
            if self._is_excited:
                self._courses[-1].push(block)

    def spectrum(self) -> Impedance | None:
        """The latest. Of a sweep of sines, that is the latest value at each frequency."""
        if not (courses := [course for course in self._courses if course.spectra]):
            return None
        if courses[-1].spectra[-1].frequency.size > 1:
            series = self._series(courses[-1])
            return series.at(np.asarray(series.time)[-1])
        sines = [course.spectra[-1] for course in courses if course.spectra[-1].frequency.size == 1]
        points = sorted({one.frequency[0]: (one.value.item(), one.std.item()) for one in sines}.items())
        value, std = zip(*(point for _, point in points))
        frequency = np.array([frequency for frequency, _ in points])
        swept = Impedance(frequency, np.array(value), np.array(std), potentiostatic=sines[-1].potentiostatic)
        return replace(self._corrected(swept), raw=None)

    def course(self) -> Impedance | None:
        """All the spectra so far that have the tones of the latest."""
        if not (courses := [course for course in self._courses if course.spectra]):
            return None
        tones = courses[-1].spectra[0].frequency
        return _stacked([self._series(one) for one in courses if np.array_equal(one.spectra[0].frequency, tones)])

    def _begin(self, step: Step) -> None:
        self._is_excited = step.waveform is not None
        last = self._courses[-1].step if self._courses else None
        if not step.waveform or (last and last.waveform is step.waveform and last.mode == step.mode):
            return
        periods = max(_LEAST_PERIODS, math.ceil(_LEAST_SECONDS / step.waveform.period))
        tracker = LiveStft(
            step.waveform,
            potentiostatic=step.mode == "voltage",
            window_periods=periods,
            hop_periods=periods // _LEAST_PERIODS,
        )
        self._courses.append(_Course(step, tracker))

    def _series(self, course: _Course) -> Impedance:
        course.corrected = course.corrected or self._corrected(_stacked(course.spectra))
        return course.corrected

    def _corrected(self, result: Impedance) -> Impedance:
        return correct_timing(result, self.timing, self._program.sample_rate) if self.timing else result


def _stacked(parts: list[Impedance]) -> Impedance:
    time, value, std = (np.concatenate([getattr(part, name) for part in parts]) for name in ("time", "value", "std"))
    return Impedance(parts[0].frequency, value, std, time, potentiostatic=parts[-1].potentiostatic)
