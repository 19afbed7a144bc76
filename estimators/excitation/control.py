"""Tells which channel was controlled.

An instrument holds its drive to steady, pure tones. What the cell adds, by changing or by distorting, shows beside the
tones of the other channel alone.
"""

from typing import NamedTuple

import numpy as np

from estimators.floats import TINY
from estimators.fourier.lines import MAIN_LOBE, Lines, distance_to
from estimators.fourier.waves import phasors_of
from estimators.significance import METERS_OWN, NEGLIGIBLE

_PLAINLY = 4  # times the amplitude of the noise, and of what the other channel has there, which chance does not give
_BLOCKS = 12  # in which an amplitude is followed: enough for a median, and long enough to part most tones
_MOST_VOTERS = 40  # more add time, and do not change the vote
_VOTER_ABOVE_NOISE = 8  # times its amplitude, on both channels; beside a weaker tone nothing could show plainly
_WEAKEST_VOTER = 0.03  # of the strongest; weaker lines may be distortion, and no tones
_FEWEST_VOTES = 3  # a spur or two, such as the mains, must not decide among many tones
_HARMONICS_SEEN = 3.5  # times the highest tone, up to which its distortion is looked for: just past the third harmonic
_OWN_BINS = 2 * MAIN_LOBE  # to either side of a tone, in which its own line is taken out of what lies beside it


class _Beside(NamedTuple):
    """What lies about a tone in one channel, and the noise there, by bin and as shares of the tone."""

    level: np.ndarray
    noise: np.ndarray


def is_potentiostatic(channels: np.ndarray, current: Lines, voltage: Lines) -> bool:
    """Whether the voltage was the drive. `channels` holds the samples of the current, and those of the voltage.

    Each strong tone votes for the channel in which it is plainly steadier, or failing that, plainly purer. In doubt the
    drive is the current.
    """
    bins = _shared_tones(current, voltage)
    if not bins.size:
        return False
    edges = np.concatenate([[bins[0] / 2], (bins[1:] + bins[:-1]) / 2, [_HARMONICS_SEEN * bins[-1]]]).astype(int)
    unsteadiness = _unsteadiness(channels, (current, voltage), bins)
    for_voltage = for_current = 0
    for tone, low, high, (current_flaw, voltage_flaw) in zip(bins, edges, edges[1:], unsteadiness.T):
        if not current_flaw and not voltage_flaw:
            in_current, in_voltage = (_beside(lines, tone, slice(low, high)) for lines in (current, voltage))
            current_flaw, voltage_flaw = _impurity(in_current, in_voltage), _impurity(in_voltage, in_current)
        if current_flaw > _PLAINLY**2 * voltage_flaw:
            for_voltage += 1
        elif voltage_flaw > _PLAINLY**2 * current_flaw:
            for_current += 1
    return for_voltage > for_current and for_voltage >= min(_FEWEST_VOTES, bins.size / 2)


def _shared_tones(current: Lines, voltage: Lines) -> np.ndarray:
    """The bins of the strongest lines that both channels show.

    A line of either will do, since a cell that changes much may leave no steady line in its response, only a hump.
    """
    of_current_alone = current.bins[distance_to(voltage.cycles, current.cycles) > MAIN_LOBE]
    bins = np.concatenate([voltage.bins, of_current_alone])
    for lines in (current, voltage):
        bins = bins[lines.level_at(bins) > _VOTER_ABOVE_NOISE * lines.noise_at(bins)]
    # A geometric mean is fair to both channels, and the frequency in it keeps a slow trajectory from winning.
    strength = np.sqrt(current.level_at(bins) * voltage.level_at(bins) * bins)
    strongest = np.argsort(-strength)[:_MOST_VOTERS]
    is_strong = strength[strongest] > _WEAKEST_VOTER * strength.max(initial=0)
    return np.sort(bins[strongest[is_strong]])


def _unsteadiness(channels: np.ndarray, lines: tuple[Lines, Lines], bins: np.ndarray) -> np.ndarray:
    """[channel, tone]: the squared relative change of an amplitude over time, if one channel alone has any.

    It is a median, so the few blocks that hold a step of the trajectory do not count.
    """
    size = channels.shape[1] // _BLOCKS
    changes, noise = np.zeros((2, 2, bins.size))
    for channel, (signal, own) in enumerate(zip(channels, lines)):
        # Differences from sample to sample are clear of a ramp.
        blocks = np.diff(signal, prepend=signal[0])[: _BLOCKS * size].reshape(_BLOCKS, size) * np.hanning(size)
        amplitudes = np.abs(phasors_of(blocks, bins / signal.size))
        usual = np.median(amplitudes, axis=0) + TINY
        changes[channel] = np.median((amplitudes / usual - 1) ** 2, axis=0)
        noise[channel] = _BLOCKS * (own.noise_at(bins) / own.level_at(bins)) ** 2
    of_other_channel = changes[::-1]
    is_plain = changes > _PLAINLY**2 * np.maximum(of_other_channel, noise + NEGLIGIBLE**2)
    is_resolved = bins / _BLOCKS > 2 * MAIN_LOBE  # in a block, its main lobe is clear of that of zero frequency
    return np.where(is_plain & is_resolved, changes, 0)


def _beside(lines: Lines, tone: int, bins: slice) -> _Beside:
    level = lines.spectrum[bins].copy()
    if not level.size:
        return _Beside(level, level)
    is_own = np.abs(np.arange(level.size) + bins.start - tone) <= _OWN_BINS
    level[is_own] = lines.remainder[bins][is_own]
    noise = np.minimum(lines.floor[bins], np.median(lines.floor[bins]))
    height = lines.level_at(np.array(tone))
    return _Beside(level / height, noise / height)


def _impurity(own: _Beside, other: _Beside) -> float:
    """The power that one channel has beside a tone, where the other would plainly show it too and does not."""
    is_alone = own.level > _PLAINLY * np.maximum(np.maximum(other.level, other.noise), own.noise)
    return float(np.sum(own.level[is_alone] ** 2)) + METERS_OWN**2
