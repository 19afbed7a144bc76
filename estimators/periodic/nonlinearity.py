"""The test for distortion: do the idle harmonics hold more than the bins beside them?"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import fdtrc

from estimators.periodic.distortion import IdleLines
from estimators.periodic.steady import steady
from estimators.periodic.whole_periods import Periodic
from estimators.significance import FALSE_ALARMS, NEGLIGIBLE

_FIRST_OCTAVE = 16  # harmonics; the octaves below twice this have too few lines to be tested alone
_LEAST_EXCESS = 1.3  # in power; the bins beside a line show its noise no better than that
_ROUNDING_MARGIN = 3  # a converter's steps do not spread evenly over the lines
_SPUR_CEILING, _SPUR_TOTAL = 30, 3000  # times the noise, for one line among many and among few
_FEW_LINES = 4  # too few for their median to show the noise
_CAN_SPARE_ONE = 4  # periods
_NEAREST_RIVAL, _FARTHEST_RIVAL = 3, 32  # bins from a harmonic; nearer ones hold the skirts of its own distortion
_known: WeakKeyDictionary[Periodic, bool] = WeakKeyDictionary()


def settled(whole: Periodic) -> Periodic:
    """Without its drift, and without the first period and its transient if one can be spared."""
    return steady(whole, skip=int(whole.periods >= _CAN_SPARE_ONE))[0]


def is_distorted(whole: Periodic, part: Periodic | None = None) -> bool:
    """It needs two periods. `part` is the `settled` one, for those who have it at hand."""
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
    groups = [
        (octaves == octave, (octaves == octave) & parity)
        for octave in np.unique(octaves)
        for parity in (is_odd, ~is_odd)
    ]
    return any(
        _stands_above(power[tested], noise[octave]) and _stands_above_sidebands(periodic, lines.harmonics[tested])
        for octave, tested in groups
    )


def _stands_above_sidebands(periodic: Periodic, harmonics: np.ndarray) -> bool:
    """A trajectory that repeats has a series of lines, some of which may fall on the harmonics as on any other bin."""
    reach = min(periodic.periods // 2, _FARTHEST_RIVAL)
    if reach < _NEAREST_RIVAL:
        return True
    drive, response = periodic.spectra[:, harmonics[:, None] * periodic.periods + np.arange(-reach, reach + 1)]
    power = np.sum(np.abs(np.diff(response - periodic.ratio_at(harmonics)[:, None] * drive, 2)) ** 2, axis=0)
    rivals = power[np.abs(np.arange(1 - reach, reach)) >= _NEAREST_RIVAL]
    return bool(power[reach - 1] > _LEAST_EXCESS * rivals.max(initial=0))


def _stands_above(power: np.ndarray, noise: np.ndarray) -> bool:
    if not power.size:
        return False
    # One spur, such as the mains, must not decide among many lines.
    ceiling = np.median(noise) * max(_SPUR_CEILING, _SPUR_TOTAL / noise.size) if noise.size > _FEW_LINES else np.inf
    excess = np.minimum(power, ceiling).mean() / np.minimum(noise, ceiling).mean()
    return bool(excess > _LEAST_EXCESS and fdtrc(2 * power.size, 2 * noise.size, excess) < FALSE_ALARMS)
