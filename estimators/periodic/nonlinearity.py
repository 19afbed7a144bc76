"""The test for distortion: do the idle harmonics hold more than the bins beside them?"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import fdtrc

from estimators.periodic.idle_lines import IdleLines
from estimators.periodic.steady import steady
from estimators.periodic.whole_periods import Periodic
from estimators.significance import FALSE_ALARMS, NEGLIGIBLE

_FIRST_OCTAVE = 16  # harmonics; the octaves below twice this have too few lines to be tested alone
_LEAST_EXCESS = 1.3  # in power; the bins beside a line show its noise no better than that
_ROUNDING_MARGIN = 3  # a converter's steps do not spread evenly over the lines
_SPUR_CEILING = 30  # times the noise: the most that one line counts for among many
_SPUR_TOTAL = 3000  # shared among the lines, this raises that ceiling where they are few and one must be able to decide
_FEW_LINES = 4  # too few for their median to show the noise
_CAN_SPARE_ONE = 4  # periods; the three that remain can still show a drift
_NEAREST_RIVAL = 3  # bins from a harmonic; nearer ones hold the skirts of its own distortion
_FARTHEST_RIVAL = 32  # bins, which bounds the work on a record of many periods
_known: WeakKeyDictionary[Periodic, bool] = WeakKeyDictionary()


def settled(whole: Periodic) -> Periodic:
    """Without its drift, and without the first period and its transient if one can be spared."""
    skip = 1 if whole.periods >= _CAN_SPARE_ONE else 0
    return steady(whole, skip)[0]


def is_distorted(whole: Periodic, part: Periodic | None = None) -> bool:
    """Whether the cell distorts, from two periods or more. `part` is the `settled` one, if it is at hand."""
    if whole not in _known:  # the diagnosis asks, and then the audit of each method
        _known[whole] = _test(part or settled(whole))
    return _known[whole]


def _test(periodic: Periodic) -> bool:
    """An F test of the mean power on the even, and on the odd, idle lines of each octave."""
    lines = IdleLines.of(periodic, periodic.idle)
    negligible = (NEGLIGIBLE * np.interp(lines.harmonics, periodic.tones, np.abs(periodic.lines[1]))) ** 2
    noise = lines.control + negligible + _ROUNDING_MARGIN * periodic.rounding_at(lines.harmonics)
    power, is_odd = np.abs(lines.values) ** 2, lines.harmonics % 2 == 1
    octaves = np.log2(np.maximum(lines.harmonics / _FIRST_OCTAVE, 1)).astype(int)
    for octave in np.unique(octaves):
        inside = octaves == octave
        for tested in (inside & is_odd, inside & ~is_odd):
            is_above_noise = _stands_above(power[tested], noise[inside])
            if is_above_noise and _stands_above_sidebands(periodic, lines.harmonics[tested]):
                return True
    return False


def _stands_above(power: np.ndarray, noise: np.ndarray) -> bool:
    """Whether the mean of n powers exceeds that of m powers of noise. Their ratio is F(2 n, 2 m) if all are noise."""
    if not power.size:
        return False
    # One spur, such as the mains, must not decide among many lines.
    ceiling = np.inf
    if noise.size > _FEW_LINES:
        ceiling = np.median(noise) * max(_SPUR_CEILING, _SPUR_TOTAL / noise.size)
    excess = np.minimum(power, ceiling).mean() / np.minimum(noise, ceiling).mean()
    return bool(excess > _LEAST_EXCESS and fdtrc(2 * power.size, 2 * noise.size, excess) < FALSE_ALARMS)


def _stands_above_sidebands(periodic: Periodic, harmonics: np.ndarray) -> bool:
    """Whether these harmonics together hold more than the bins at any one offset from them.

    A trajectory that repeats has a series of lines, some of which may fall on the harmonics as on any other bin.
    """
    reach = min(periodic.periods // 2, _FARTHEST_RIVAL)
    if reach < _NEAREST_RIVAL:
        return True
    offsets = np.arange(-reach, reach + 1)
    drive, response = periodic.spectra[:, harmonics[:, None] * periodic.periods + offsets]
    residual = response - periodic.ratio_at(harmonics)[:, None] * drive
    # Second differences remove the smooth skirts, and lose the outermost offsets.
    power, distance = np.sum(np.abs(np.diff(residual, 2)) ** 2, axis=0), np.abs(offsets[1:-1])
    own, rivals = power[distance == 0].item(), power[distance >= _NEAREST_RIVAL]
    return bool(own > _LEAST_EXCESS * rivals.max(initial=0))
