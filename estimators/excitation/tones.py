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
from estimators.excitation.period import Comb, comb_of
from estimators.excitation.repetition import comb_by_shifting
from estimators.excitation.trajectory import without_steps, without_trajectory
from estimators.fourier.lines import MAIN_LOBE, Lines, find_lines
from estimators.fourier.resampling import HIGHEST, is_whole

_EXPLAINED = 0.9  # the share of the drive's power, from the lowest tone up, with which its lines are all there is
_CROWD = 30  # lines; so many with no common period are rather a comb that was not resolved
_ALL = 0.999  # the share with which no tone can be missing
_PROMINENT = 0.2  # the share with which they are still the excitation, beside noise or a busy load
_CONVINCING = 5  # lines, that would not share a period by chance
_FEWEST_SAMPLES = 32  # in fewer, noise passes for a sine too easily
_SHORTEST_PERIOD = 4  # samples
_MANY_CYCLES = 200  # below this, a sine's frequency is refined on the samples
_NOMINAL = 0.005  # how far a tone may lie from the frequency that the user gives for it
_RATE_ERROR = 0.02  # samples over a record; its rate is no better known than that


def _tone_lines(stretch: Stretch, drive: Lines, response: Lines) -> Lines:
    """The lines of the drive that may be tones."""
    levels = (
        drive.amplitudes,
        response.level_at(drive.cycles),
        np.minimum(response.floor[drive.bins], np.median(response.floor)),
    )
    drive = drive.only(~are_unanswered(drive.cycles, *levels))
    if drive.size:
        drive = without_trajectory(drive, stretch.sample_rate)
    return drive.only(~are_dwarfed(drive.cycles, drive.amplitudes))


def explained_share(lines: Lines, lowest: int | None = None) -> float:
    """Of the drive's power, from the `lowest` bin up, or from an octave below its lowest line."""
    if not lines.size:
        return 0.0
    # A Hann window spreads a line's power over one and a half bins.
    power = 1.5 * np.sum(lines.amplitudes**2)
    return float(power / (power + np.sum(lines.remainder[lowest or max(lines.bins[0] // 2, MAIN_LOBE) :] ** 2)))


def with_found_tones(stretch: Stretch, drive: Lines, response: Lines) -> Stretch:
    """Without any tones, and without a period, the stretch stays broadband."""
    if stretch.drive.size < _FEWEST_SAMPLES:
        return stretch
    if (smooth := without_steps(stretch.drive, drive)) is not None:
        guide = replace(stretch, drive=smooth, stamped=None)
        found = _from_lines(guide, _tone_lines(guide, find_lines(smooth), response))
        if found.frequency.size:
            return replace(stretch, frequency=found.frequency, period=found.period)
    return _from_lines(stretch, _tone_lines(stretch, drive, response))


def _from_lines(stretch: Stretch, lines: Lines) -> Stretch:
    share, frequency = explained_share(lines), lines.cycles / stretch.duration
    has_tone = np.any((lines.cycles > FEW_CYCLES) & ~may_be_hum(frequency, stretch.sample_rate))
    if not (has_tone and share > _EXPLAINED) and (sine := sine_of_few_cycles(stretch)):
        return (
            _with_comb_by_shifting(stretch) or stretch if carries_broadband(stretch, sine) else as_sine(stretch, sine)
        )
    if share > _PROMINENT and is_one_sine(stretch, frequency, lines.amplitudes):
        if repeating := _with_comb_by_shifting(stretch) if share < _EXPLAINED else None:
            return repeating
        if carries_broadband(stretch, sine := frequency[np.argmax(lines.amplitudes)]):
            return stretch
        return as_sine(stretch, refined_frequency(stretch, sine) if sine * stretch.duration < _MANY_CYCLES else sine)
    if share > _PROMINENT or lines.size >= _CONVINCING:
        comb = _comb_beside_the_mains(stretch, lines)
        if (
            comb
            and comb.periods < 2
            and comb.length(lines.count) != lines.count
            and explained_share(lines, FEW_CYCLES + 1) > _ALL
        ):
            # One period cannot tell a trajectory from its lowest harmonics, and the lines already hold every tone.
            period = comb.length(lines.count) / stretch.sample_rate
            return replace(stretch, frequency=np.round(frequency * period) / period, period=period)
        if comb and (periodic := with_period(stretch, comb.length(lines.count))):
            return periodic
    if (share < _EXPLAINED or lines.size > _CROWD) and (repeating := _with_comb_by_shifting(stretch)):
        return repeating
    return replace(stretch, frequency=frequency) if share > _PROMINENT else stretch


def with_given_tones(stretch: Stretch, lines: Lines, tones: Sequence[float], period: float | None) -> Stretch:
    """Each is moved to the drive's own line, if one lies near it."""
    cycles = np.unique(tones) * stretch.duration
    if cycles[-1] >= lines.count / 2:
        raise EstimationError(f"The tones must lie under half the sample rate, {stretch.sample_rate / 2:g} Hz.")
    error = np.zeros(cycles.size)
    for tone, nominal in enumerate(cycles):
        distance = np.abs(lines.cycles - nominal)
        if distance.min(initial=np.inf) < max(1, _NOMINAL * nominal):
            cycles[tone], error[tone] = lines.cycles[distance.argmin()], lines.error[distance.argmin()]
    cycles, first = np.unique(cycles, return_index=True)
    if (absent := cycles[lines.level_at(cycles) < 4 * np.percentile(lines.floor, 10)]).size:
        raise EstimationError(f"The drive has no tone at {absent[0] / stretch.duration:.5g} Hz: correct --tones.")
    if cycles.size == 1:
        return as_sine(stretch, cycles[0] / stretch.duration)
    comb: Comb | None = Comb(stretch.duration / period, 0.0) if period else None
    comb = comb or comb_of(replace(lines, cycles=cycles, error=error[first], phasors=np.ones(cycles.size)))
    if not comb or not _SHORTEST_PERIOD <= (length := comb.length(lines.count)) <= lines.count + 0.5:
        return replace(stretch, frequency=cycles / stretch.duration)
    period = length / stretch.sample_rate
    return replace(stretch, frequency=np.unique(np.round(cycles / comb.periods).clip(1)) / period, period=period)


def with_given_period(stretch: Stretch, period: float) -> Stretch | None:
    length = period * stretch.sample_rate
    if abs(length - round(length)) * stretch.drive.size < _RATE_ERROR * length:
        length = round(length)
    return with_period(stretch, length)


def with_period(stretch: Stretch, length: float) -> Stretch | None:
    """With every tone of a period of `length` samples, if the stretch holds a whole one and it has any."""
    if not _SHORTEST_PERIOD <= length <= stretch.drive.size + 0.5:
        return None
    stretch = replace(stretch, period=length / stretch.sample_rate)
    even = stretch.on_whole_samples
    harmonics, amplitudes = excited_harmonics(
        even.drive, even.response, round(length * even.sample_rate / stretch.sample_rate)
    )
    if not is_whole(length, stretch.drive.size):
        harmonics, amplitudes = (values[harmonics < HIGHEST * length] for values in (harmonics, amplitudes))
    if not harmonics.size:
        return None
    frequency = harmonics * stretch.sample_rate / length
    if is_one_sine(stretch, frequency, amplitudes):
        frequency = frequency[[np.argmax(amplitudes)]]
    return replace(stretch, frequency=frequency)


def as_sine(stretch: Stretch, frequency: float) -> Stretch:
    return replace(stretch, frequency=np.array([frequency]), period=1 / frequency)


def _with_comb_by_shifting(stretch: Stretch) -> Stretch | None:
    comb = comb_by_shifting(stretch.drive)
    found = with_period(stretch, comb.length(stretch.drive.size)) if comb else None
    return found if found and found.kind == "periodic" else None


def _comb_beside_the_mains(stretch: Stretch, lines: Lines) -> Comb | None:
    """Hum may flow through the cell as a tone does, and must not set the period."""
    is_weak = (lines.amplitudes < np.median(lines.amplitudes) / 2) & (lines.cycles > lines.cycles[0])
    return comb_of(lines.only(~(is_weak & may_be_hum(lines.cycles / stretch.duration, stretch.sample_rate))))
