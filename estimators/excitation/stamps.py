"""From the time stamps of a logger to even samples.

Most loggers sample evenly and only round their stamps, and then the samples are taken as they are. Where the stamps
show that the sampling itself was uneven, or that a few samples are missing, the channels are interpolated.
"""

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.description import Stretch

LATE = 1.5
"""The usual steps of time beyond which a sample is missing: halfway from one to two."""

LONGEST_BRIDGED = 8
"""Usual steps. A longer gap cuts a bare record, and a shorter one is interpolated over."""

# The usual step is a median over strides of several samples, since coarse stamps may repeat.
_LONGEST_STRIDE = 20  # samples; a longer one would often hold a gap
_FEWEST_STRIDES = 50  # so that a few gaps do not sway the median
_MOSTLY_REPEATED = 0.6  # of the stamps; a stride must then be long enough to span several ticks of the clock
_STRIDES_IF_REPEATED = 5  # the fewest whose median still ignores a gap or two

# Stamps that are only rounded. All times here are in samples.
_UNSEEN_JITTER = 0.01  # less is not worth a note
_HARMLESS_JITTER = 0.02  # it shifts both channels alike, and hardly changes their ratio
_MOST_ROUNDING = 0.45  # a missing sample leaves an offset of a half or more
_ALIKE_STEPS = 0.05  # steps that differ by less are as good as even
_SOME_REPEATED = 0.02  # of the stamps; more repeats are no accident, and show a clock that is slower than the samples
_NEARLY_ALL_REPEATED = 0.9  # of the stamps
_FEWEST_STAMPS = 8  # different ones, that such a clock must give for the rate to be known
_STAMPS_JUDGED = 2000  # enough to show every step of a coarse clock
_STEP_DECIMALS = 3  # to which steps are compared, so that floating point does not make them differ
_MOST_CLOCK_STEPS = 6  # different steps that rounding to a coarse clock can give
_OFF_A_TICK = 0.1  # ticks, by which a step may miss a whole number of them

_SPLINE_DEGREE = 3  # higher ones swing across a missing sample
_SPLINE_BAND = 0.1  # of the sample rate, up to which that spline errs by under 0.1 %


def usual_step(time: np.ndarray) -> float:
    """The seconds from one sample to the next, gaps aside."""
    if np.mean(np.diff(time) == 0) > _MOSTLY_REPEATED:
        stride = time.size // _STRIDES_IF_REPEATED
    else:
        stride = min(time.size // _FEWEST_STRIDES, _LONGEST_STRIDE)
    stride = max(stride, 1)
    step = float(np.median(np.diff(time[::stride]))) / stride
    if not step > 0:
        raise EstimationError("The record's time does not advance: give the rate with --sample-rate.")
    return step


def on_a_grid(time: np.ndarray, current: np.ndarray, voltage: np.ndarray) -> Stretch:
    """Even samples, with the current as the drive. Their interval is the slope of a line through the stamps."""
    index = np.arange(time.size) - (time.size - 1) / 2
    interval = float(index @ (time - time[0]) / (index @ index))
    offset = (time - time.mean()) / interval - index
    if not _is_rounding(time, offset):
        return _interpolated(time, current, voltage, interval)
    stretch = Stretch(current, voltage, False, 1 / interval, float(time[0]))
    jitter = np.abs(offset).max()
    if jitter < _UNSEEN_JITTER:
        return stretch
    return stretch.remarked(f"The time stamps stray by up to {jitter:.2g} samples, and were taken as even.")


def _is_rounding(time: np.ndarray, offset: np.ndarray) -> bool:
    """Whether offsets from an even grid, in samples, are harmless or come from a coarse clock."""
    jitter = np.abs(offset).max()
    repeated = np.mean(np.diff(time) == 0)
    if repeated > _NEARLY_ALL_REPEATED and np.unique(time).size < _FEWEST_STAMPS:
        raise EstimationError("The time stamps are too coarse to give the rate: give it with --sample-rate.")
    if jitter < _HARMLESS_JITTER:
        return True
    samples_per_tick = 1 / (1 - repeated)
    if repeated > _SOME_REPEATED and jitter < LONGEST_BRIDGED + samples_per_tick:
        return True
    return bool(jitter <= _MOST_ROUNDING) and _are_ticks(1 + np.diff(offset[:_STAMPS_JUDGED]))


def _are_ticks(steps: np.ndarray) -> bool:
    """Whether steps of time, in samples, take only a few values, which are alike or whole multiples of one tick."""
    steps = np.unique(np.round(steps, _STEP_DECIMALS))
    if steps.size > _MOST_CLOCK_STEPS:
        return False
    if np.ptp(steps) < _ALIKE_STEPS:
        return True
    differences = np.diff(steps)
    tick = differences.min(where=differences > _UNSEEN_JITTER, initial=1)
    return bool(np.all(np.abs(steps / tick - np.round(steps / tick)) < _OFF_A_TICK))


def _interpolated(time: np.ndarray, current: np.ndarray, voltage: np.ndarray, interval: float) -> Stretch:
    """On a grid with the mean of the regular steps, or with this `interval` if there are none."""
    from scipy.interpolate import make_interp_spline

    stamped = np.array([time, current, voltage])
    time, unique = np.unique(time, return_index=True)
    steps = np.diff(time)
    regular = steps[np.abs(steps / np.median(steps) - 1) < LATE - 1]
    if regular.size:
        interval = float(regular.mean())
    grid = time[0] + interval * np.arange(int(np.ptp(time) / interval + 0.5) + 1)
    spline = make_interp_spline(time, stamped[1:, unique].T, min(_SPLINE_DEGREE, time.size - 1))
    current, voltage = spline(grid).T
    band = _SPLINE_BAND / interval
    note = f"The samples are uneven and were interpolated, which is less accurate above {band:.2g} Hz."
    return Stretch(current, voltage, False, 1 / interval, float(time[0]), stamped=stamped, notes=(note,))
