"""The adaptive tracker: response(t) = drift(t) + sum over m of gain_m(t) x_m(t), with x_m the drive through filter m.

Then Z(f, t) = sum over m of gain_m(t) H_m(f), which is Zadeh's impedance. Every frequency informs the same few gains,
so they are known far sooner than a period has passed, and the drive need not repeat. The gains in turn are a few
shapes, each times a course over time, which a Kalman smoother follows as quickly as the record demands.

It assumes that at each instant the spectrum is a sum of relaxations, with an inductance and a short lag, and that it
changes in few ways. Such a spectrum obeys the Kramers-Kronig relations whatever the cell does.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch
from estimators.periodic.distortion import detection_variance
from estimators.periodic.nonlinearity import is_distorted
from estimators.periodic.selection import whole_periods
from estimators.result import Impedance
from estimators.time_varying.adaptive.abrupt import abrupt_changes
from estimators.time_varying.adaptive.band import frequencies_of, is_supported, rough_modulus
from estimators.time_varying.adaptive.blocks import Blocks, samples_for
from estimators.time_varying.adaptive.companions import Companions
from estimators.time_varying.adaptive.drive import Drive, cleaned
from estimators.time_varying.adaptive.filters import design_filters
from estimators.time_varying.adaptive.fitting import Fit
from estimators.time_varying.adaptive.readout import Readout, read_out
from estimators.time_varying.adaptive.search import MOST_TRACKED
from estimators.time_varying.series import cycles_of, grid, halvings_to, joined, require_one_excitation, swamped_warning

ASSUMPTION = (
    "The adaptive method assumes that at each instant the spectrum is a sum of relaxations, and that it changes in few "
    "ways. Its result obeys the Kramers-Kronig relations by construction, and its errors are alike at neighbouring "
    "frequencies. For a result that is free of this, use operando or dmfa."
)

_OVERTAXED = (
    "The impedance changes in more ways than the adaptive method follows, so its error bars may be too narrow. Compare "
    "with a method that takes each frequency by itself: dmfa for tones, or else local-polynomial."
)

_USUAL_BLOCKS = 768  # more would place a change more closely, but the work and the memory grow with their number
_MOST_BLOCKS = 4096  # after a second fit on shorter blocks; the first takes half as many at most
_BLOCKS_PER_CYCLE = 2  # at least, of the lowest frequency, so that a change is placed within half a period
_SMALLEST_BLOCK = 24  # samples, to show the noise beside a dozen unknowns
_FEWEST_BLOCKS = 16  # in all; fewer would leave the fixed polynomials no freedom
_FEWEST_IN_A_STRETCH = 4  # blocks, one more than its drift takes up for itself
_FEW_COURSES = 4  # a cell that needs more is limited by those, and not by the blocks
_FINER = 3  # times as many blocks, if they prove too long
_FEWEST_CYCLES = 2  # of the lowest tone, in all the stretches together
_SAME_RATE = 1e-3  # relative; stretches whose sample rates differ by more cannot share their filters
_MOST_TONES = 2000  # each has a value in every block, so more would take too much memory


def adaptive(excitation: Excitation) -> Impedance:
    """It has no options. The result's `changes` list the times at which the impedance changes abruptly."""
    require_one_excitation(excitation)
    longest = excitation.longest
    usable = [
        one
        for one in excitation.stretches
        if one.has_drive_of(longest) and abs(one.sample_rate / longest.sample_rate - 1) < _SAME_RATE
    ]
    with threadpool_limits(1):  # the matrices are too small for threads to pay
        parts, used = track(usable, frequencies_of(longest))
    result = joined(parts, excitation.stretches, used)
    return result.remarked([ASSUMPTION], [_OVERTAXED] if is_overtaxed(result) else [])


def is_overtaxed(result: Impedance) -> bool:
    """Whether the cell needed all the courses that there are, and so may need more."""
    return result.settings["courses"] >= MOST_TRACKED


def track(
    stretches: Sequence[Stretch], frequency: np.ndarray, usual_blocks: int = _USUAL_BLOCKS
) -> tuple[list[Impedance], list[Stretch]]:
    """One fit to all the stretches. Returns a result for each that is long enough, and those stretches."""
    longest = max(stretches, key=lambda stretch: stretch.duration)
    samples = sum(one.drive.size for one in stretches)
    cycles = frequency[0] * sum(one.duration for one in stretches)
    size = _block_size(samples, min(max(usual_blocks, _BLOCKS_PER_CYCLE * cycles), _MOST_BLOCKS / 2))
    used = [one for one in stretches if one.drive.size >= samples_for(_FEWEST_IN_A_STRETCH, size)]
    _require_enough(used, frequency, cycles, size)

    distorts = _has_idle_lines(longest) and is_distorted(whole_periods(longest))
    drives, repeats = _drives_of(used, frequency[0], distorts)
    try:
        fit, readouts = _fitted(drives, frequency, size, distorts, repeats)
    except np.linalg.LinAlgError:
        raise EstimationError("The adaptive method's equations have no solution here. Use another method.") from None
    return [_result(fit, number, one, frequency, used[number], distorts) for number, one in enumerate(readouts)], used


def _drives_of(stretches: Sequence[Stretch], lowest: float, distorts: bool) -> tuple[list[Drive], bool]:
    """The cleaned drives, and whether the response holds lines between the tones that they do not explain.

    A quick course would take any such line for a change of the cell, be it distortion or a converter's rounding. The
    test of the measured channels cannot see below the errors of the drive's meter. The fit can, so the test is made
    again on what the fit is given.
    """
    if not distorts:
        drives = [cleaned(one, lowest) for one in stretches]
        freed = max((drive.stretch for drive in drives), key=lambda stretch: stretch.duration)
        if not (_has_idle_lines(freed) and is_distorted(replace(whole_periods(freed), rounding=(0.0, 0.0)))):
            return drives, False
    return [cleaned(one.on_whole_samples, lowest) for one in stretches], True


def _has_idle_lines(stretch: Stretch) -> bool:
    return stretch.kind == "periodic" and stretch.periods > 1


def _require_enough(stretches: Sequence[Stretch], frequency: np.ndarray, cycles: float, size: int) -> None:
    if frequency.size > _MOST_TONES:
        raise EstimationError(f"The excitation has {frequency.size} tones, and adaptive takes {_MOST_TONES}. Use stft.")
    if cycles < _FEWEST_CYCLES or sum(one.drive.size for one in stretches) < samples_for(_FEWEST_BLOCKS, size):
        raise EstimationError(
            f"The record is too short to follow its cell over time: that takes {_FEWEST_CYCLES} cycles of the lowest "
            f"frequency, and {samples_for(_FEWEST_BLOCKS, _SMALLEST_BLOCK)} samples. Measure longer."
        )


def _block_size(samples: int, blocks: float) -> int:
    return fft.next_fast_len(max(int(samples / blocks), _SMALLEST_BLOCK), real=True)


def _fitted(
    drives: Sequence[Drive], frequency: np.ndarray, size: int, distorts: bool, repeats: bool
) -> tuple[Fit, list[Readout]]:
    """If the length of the blocks is what limits the result, the fit is made again on shorter ones."""
    longest = max((drive.stretch for drive in drives), key=lambda stretch: stretch.duration)
    modulus, swing = rough_modulus(longest, frequency)
    # Only the idle lines of a periodic drive can show beforehand that the cell is linear.
    if distorts or longest.kind != "periodic":
        companions = Companions.with_distortion(swing, longest, frequency)
    else:
        companions = Companions.of_a_linear_cell(swing)
    bank = design_filters(frequency / longest.sample_rate, modulus, companions)
    fit = Fit(Blocks(drives, size), bank, frequency, repeats)
    readouts = read_out(fit, frequency)
    finer = _block_size(fit.blocks.count * size, min(_FINER * fit.blocks.count, _MOST_BLOCKS))
    may_gain = 2 * finer <= size and fit.model.tracked <= _FEW_COURSES
    if may_gain and any(readout.is_limited_by_blocks for readout in readouts):
        fit = Fit(Blocks(drives, finer), bank, frequency, repeats)
        readouts = read_out(fit, frequency)
    return fit, readouts


def _result(
    fit: Fit, number: int, readout: Readout, frequency: np.ndarray, given: Stretch, distorts: bool
) -> Impedance:
    """`given` is the stretch as it was found, and `number` its place among those that were fitted."""
    blocks, stretch = fit.blocks, fit.blocks.stretches[number]
    cycles = cycles_of(stretch)
    cycle = stretch.duration / cycles  # in seconds
    halvings = halvings_to(cycles, readout.longest_step * blocks.seconds / cycle)
    time = stretch.start + cycle * grid(cycles, halvings)
    ratio, variance = readout.at(blocks.place_of(number, time))
    ratio[~is_supported(stretch, frequency, time) | readout.is_swamped] = np.nan

    result = stretch.result(
        frequency,
        ratio,
        variance + blocks.drives[number].rounding,
        distortion=_distortion_variance(given, time) if distorts else None,
        time=time,
        settings={"block_s": blocks.seconds, "filters": fit.bank.own_sizes.size, "courses": fit.model.tracked},
        warnings=[swamped_warning(frequency[readout.is_swamped])] if readout.is_swamped.any() else [],
    )
    clear = ~readout.is_swamped
    value, noise = readout.level[:, clear], readout.noise[:, clear]
    if stretch.potentiostatic:
        value, noise = 1 / value, noise / np.abs(value) ** 4  # d(1 / Y) = -dY / Y^2
    changes = abrupt_changes(blocks.middles(number), frequency[clear], value, noise)
    return replace(result, changes=changes, built_to_pass=True)


def _distortion_variance(stretch: Stretch, time: np.ndarray) -> np.ndarray:
    if not stretch.periods:
        return np.full(stretch.frequency.size, np.nan)
    periodic = whole_periods(stretch)
    return detection_variance(periodic, np.clip((time - periodic.start) / periodic.period, 0, periodic.periods))
