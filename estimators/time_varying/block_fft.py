"""FFT-EIS on successive subrecords: V(k) / I(k) in each, taken as the impedance at its middle.

Beyond the paper, a smooth baseline is removed first, since a drift would swamp the low tones.
"""

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation
from estimators.fourier.baseline import without_baseline
from estimators.periodic.distortion import detection_variance
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance
from estimators.time_varying.frames import Frames, blur
from estimators.time_varying.series import over_stretches

_FEWEST_PERIODS = 2  # which make a course
_LENGTHS = (1, 3, 9, 27, 81)  # periods in a block; odd, so that its middle is that of a period, as for other methods
_FEWEST_BLOCKS = 20  # that a length above one period must leave, or the course would be too coarse
_CLEAR_OF_BASELINE = 8  # cycles in a block, from which a tone is safe from the errors of the baseline


def block_fft(excitation: Excitation, *, block_periods: int | None = None) -> Impedance:
    """By default a block has the odd number of periods that gives the least error from noise and blur together."""
    if block_periods is not None and block_periods < 1:
        raise EstimationError("A block needs at least one period.")
    return over_stretches(excitation, max(_FEWEST_PERIODS, block_periods or 1), lambda one: _track(one, block_periods))


def _track(periodic: Periodic, block_periods: int | None) -> Impedance:
    channels = np.array([without_baseline(x, periodic.size) for x in (periodic.drive, periodic.response)])
    if block_periods:
        return _blocks(periodic, channels, block_periods)
    lengths = [length for length in _LENGTHS if length == 1 or _FEWEST_BLOCKS * length <= periodic.periods]
    results = [_blocks(periodic, channels, length) for length in lengths]
    return min(results, key=lambda result: np.mean(np.nan_to_num(result.std / np.abs(result.value)) ** 2))


def _blocks(periodic: Periodic, channels: np.ndarray, periods: int) -> Impedance:
    size = periods * periodic.size
    frames = Frames(np.ones(size), periodic.size, periodic.tones)
    starts = np.arange(0, channels.shape[1] - size + 1, size)
    ratio, noise = frames.at(channels, starts)
    bias = blur(frames.window, starts, ratio, noise)
    # The baseline is extrapolated in the outer blocks, where the first also holds the start's transient.
    ratio[np.ix_([0, -1], periodic.tones * periods < _CLEAR_OF_BASELINE)] = np.nan
    return periodic.result(
        ratio,
        noise + bias,
        detection_variance(periodic, (starts + size / 2) / periodic.size),
        time=periodic.start + (starts + size / 2) / periodic.sample_rate,
        settings={"block_periods": periods},
    )
