"""The tones of a stretch and their period: found in the drive's lines, or from what the user says."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.description import Stretch
from estimators.excitation.harmonics import are_dwarfed, are_unanswered, excited_harmonics
from estimators.excitation.lone_sine import (
    FEW_CYCLES,
    carries_broadband,
    is_one_sine,
    refined_frequency,
    sine_of_few_cycles,
)
from estimators.excitation.mains import may_be_hum
from estimators.excitation.period import SHORTEST_PERIOD, Comb, comb_of
from estimators.excitation.repetition import comb_by_shifting
from estimators.excitation.trajectory import without_steps, without_trajectory
from estimators.fourier.lines import Lines, find_lines
from estimators.fourier.resampling import HIGHEST, is_whole

# Shares of the drive's power, from the lowest tone up, that its lines may explain
_PROMINENT = 0.2  # with this much they are the excitation, even beside noise or a busy load
_EXPLAINED = 0.9  # with this much nothing broadband lies beside them
_ALL = 0.999  # with this much no tone can be missing

_CONVINCING = 5  # lines, that would not share a period by chance
_CROWD = 30  # lines; so many with no common period are rather a comb that was not resolved
_FEWEST_SAMPLES = 32  # in fewer, noise passes for a sine too easily
_MANY_CYCLES = 200  # with more, a sine's line gives its frequency as well as a fit to the samples would

# What the user gives
_NOMINAL = 0.005  # relative; a frequency of three digits may lie so far from its tone
_PRESENT = 4  # times the floor of the noise, which a tone that was applied exceeds
_RATE_ERROR = 0.02  # samples over a record; its rate is no better known than that


def with_found_tones(stretch: Stretch, drive: Lines, response: Lines) -> Stretch:
    """With the tones and the period that its channels' lines show. If they show none, the stretch stays broadband."""
    if stretch.drive.size < _FEWEST_SAMPLES:
        return stretch
    smooth = without_steps(stretch.drive, drive)
    if smooth is not None:
        guide = replace(stretch, drive=smooth, stamped=None)
        found = _from_lines(guide, _tone_lines(guide, find_lines(smooth), response))
        if found.frequency.size:
            return replace(stretch, frequency=found.frequency, period=found.period)
    return _from_lines(stretch, _tone_lines(stretch, drive, response))


def with_given_tones(stretch: Stretch, lines: Lines, tones: Sequence[float], period: float | None) -> Stretch:
    """With these tones, and with the period that is given or that they share."""
    given = _given_lines(stretch, lines, tones)
    if given.size == 1:
        return stretch.as_sine(given.cycles[0] / stretch.duration)
    comb = Comb(stretch.duration / period, 0.0) if period else comb_of(given)
    if not comb or not _holds_a_period(stretch, comb.length(lines.count)):
        return replace(stretch, frequency=given.cycles / stretch.duration)
    period = comb.length(lines.count) / stretch.sample_rate
    harmonics = np.unique(np.round(given.cycles / comb.periods).clip(min=1))
    return replace(stretch, frequency=harmonics / period, period=period)


def with_given_period(stretch: Stretch, period: float) -> Stretch | None:
    """With every tone of a period in seconds, if the stretch holds a whole one and it has any."""
    length = period * stretch.sample_rate
    if abs(length - round(length)) * stretch.drive.size < _RATE_ERROR * length:
        length = round(length)
    return _with_period(stretch, length)


def _tone_lines(stretch: Stretch, drive: Lines, response: Lines) -> Lines:
    """The lines of the drive that may be tones."""
    answers, noise = response.level_at(drive.cycles), response.noise_at(drive.bins)
    drive = drive.only(~are_unanswered(drive.cycles, drive.amplitudes, answers, noise))
    if drive.size:
        drive = without_trajectory(drive, stretch.sample_rate)
    return drive.only(~are_dwarfed(drive.cycles, drive.amplitudes))


def _from_lines(stretch: Stretch, lines: Lines) -> Stretch:
    """The first description that fits: one sine, a comb of lines, a comb too dense to resolve, tones, or broadband."""
    share, frequency = lines.explained_share(), lines.cycles / stretch.duration
    has_tone = np.any((lines.cycles > FEW_CYCLES) & ~may_be_hum(frequency, stretch.sample_rate))
    is_explained = has_tone and share > _EXPLAINED
    if not is_explained and (slow_sine := sine_of_few_cycles(stretch)):
        if carries_broadband(stretch, slow_sine):
            return _with_comb_by_shifting(stretch) or stretch
        return stretch.as_sine(slow_sine)
    if share > _PROMINENT and is_one_sine(stretch, frequency, lines.amplitudes):
        return _from_one_line(stretch, frequency[np.argmax(lines.amplitudes)], share)
    if (share > _PROMINENT or lines.size >= _CONVINCING) and (periodic := _with_comb_of_lines(stretch, lines)):
        return periodic
    if (share < _EXPLAINED or lines.size > _CROWD) and (periodic := _with_comb_by_shifting(stretch)):
        return periodic
    return replace(stretch, frequency=frequency) if share > _PROMINENT else stretch


def _from_one_line(stretch: Stretch, frequency: float, share: float) -> Stretch:
    """As a sine, unless the line is only the strongest of a dense comb, or a load under a broadband excitation."""
    if share < _EXPLAINED and (periodic := _with_comb_by_shifting(stretch)):
        return periodic
    if carries_broadband(stretch, frequency):
        return stretch
    if frequency * stretch.duration < _MANY_CYCLES:
        frequency = refined_frequency(stretch, frequency)
    return stretch.as_sine(frequency)


def _with_comb_of_lines(stretch: Stretch, lines: Lines) -> Stretch | None:
    """With the period that the lines share, if they share one."""
    frequency = lines.cycles / stretch.duration
    # Hum may flow through the cell as a tone does, and must not set the period.
    is_weak = (lines.amplitudes < np.median(lines.amplitudes) / 2) & (lines.cycles > lines.cycles[0])
    comb = comb_of(lines.only(~(is_weak & may_be_hum(frequency, stretch.sample_rate))))
    if not comb:
        return None
    length = comb.length(lines.count)
    is_one_period_and_a_part = comb.periods < 2 and length != lines.count
    if is_one_period_and_a_part and lines.explained_share(FEW_CYCLES + 1) > _ALL:
        # One period cannot tell a trajectory from its lowest harmonics, and the lines already hold every tone.
        period = length / stretch.sample_rate
        return replace(stretch, frequency=np.round(frequency * period) / period, period=period)
    return _with_period(stretch, length)


def _with_comb_by_shifting(stretch: Stretch) -> Stretch | None:
    """With the period after which the drive repeats, if it does so and has several tones."""
    comb = comb_by_shifting(stretch.drive)
    found = _with_period(stretch, comb.length(stretch.drive.size)) if comb else None
    return found if found and found.kind == "periodic" else None


def _with_period(stretch: Stretch, length: float) -> Stretch | None:
    """With every tone of a period of `length` samples, if the stretch holds a whole one and it has any."""
    if not _holds_a_period(stretch, length):
        return None
    stretch = replace(stretch, period=length / stretch.sample_rate)
    even = stretch.on_whole_samples
    size = round(length * even.sample_rate / stretch.sample_rate)
    harmonics, amplitudes = excited_harmonics(even.drive, even.response, size)
    if not is_whole(length, stretch.drive.size):
        survives_resampling = harmonics < HIGHEST * length
        harmonics, amplitudes = harmonics[survives_resampling], amplitudes[survives_resampling]
    if not harmonics.size:
        return None
    frequency = harmonics * stretch.sample_rate / length
    if is_one_sine(stretch, frequency, amplitudes):
        frequency = frequency[[np.argmax(amplitudes)]]
    return replace(stretch, frequency=frequency)


def _holds_a_period(stretch: Stretch, length: float) -> bool:
    return SHORTEST_PERIOD <= length <= stretch.drive.size + 0.5


def _given_lines(stretch: Stretch, lines: Lines, tones: Sequence[float]) -> Lines:
    """The tones in hertz as lines of equal height. Each is moved to the drive's own line, if one lies near it."""
    cycles = np.unique(tones) * stretch.duration
    if cycles[-1] >= lines.count / 2:
        raise EstimationError(f"The tones must lie under half the sample rate, {stretch.sample_rate / 2:g} Hz.")
    error = np.zeros(cycles.size)
    for tone, nominal in enumerate(cycles):
        distance = np.abs(lines.cycles - nominal)
        if distance.min(initial=np.inf) < max(1, _NOMINAL * nominal):
            nearest = distance.argmin()
            cycles[tone], error[tone] = lines.cycles[nearest], lines.error[nearest]
    cycles, first = np.unique(cycles, return_index=True)
    absent = cycles[lines.level_at(cycles) < _PRESENT * lines.quietest_floor]
    if absent.size:
        raise EstimationError(f"The drive has no tone at {absent[0] / stretch.duration:.5g} Hz: correct --tones.")
    return replace(lines, cycles=cycles, error=error[first], phasors=np.ones(cycles.size))
