"""Tells which channel was controlled.

An instrument holds its drive to steady, pure tones. What the cell adds, by changing or by distorting, shows beside the
tones of the other channel alone.
"""

import numpy as np

from estimators.fourier.lines import MAIN_LOBE, Lines, distance_to
from estimators.fourier.waves import phasors_of
from estimators.significance import NEGLIGIBLE

_PLAINLY = 4  # times the amplitude of the noise, and of what the other channel has there
_BLOCKS = 12  # enough for a median, and long enough to part most tones
_MOST_VOTERS = 40  # more add time, and do not change the vote
_WEAKEST_VOTER = 0.03  # of the strongest
_FEWEST_VOTES = 3  # a spur or two, such as the mains, must not decide among many tones
_HARMONICS_SEEN = 3.5  # how far above the highest tone its distortion is looked for


def is_potentiostatic(channels: np.ndarray, current: Lines, voltage: Lines) -> bool:
    """Each strong tone votes for the channel that is cleaner about it. In doubt it is the current."""
    bins = _shared_tones(current, voltage)
    if not bins.size:
        return False
    edges = np.concatenate([[bins[0] / 2], (bins[1:] + bins[:-1]) / 2, [_HARMONICS_SEEN * bins[-1]]]).astype(int)
    votes = np.zeros(2, dtype=int)
    unsteady = _unsteadiness(channels, (current, voltage), bins)
    for tone, low, high, changes in zip(bins, edges, edges[1:], unsteady.T):
        in_current, in_voltage = (_relative(lines, tone, slice(low, high)) for lines in (current, voltage))
        of_current, of_voltage = (
            changes if changes.any() else (_impurity(in_current, in_voltage), _impurity(in_voltage, in_current))
        )
        votes += [of_current > _PLAINLY**2 * of_voltage, of_voltage > _PLAINLY**2 * of_current]
    for_voltage, for_current = votes
    return bool(for_voltage > for_current and for_voltage >= min(_FEWEST_VOTES, bins.size / 2))


def _shared_tones(current: Lines, voltage: Lines) -> np.ndarray:
    """The bins of the strongest. A cell that changes much may leave no steady line in its response, only a hump."""
    others = current.bins[distance_to(voltage.cycles, current.cycles) > MAIN_LOBE]
    bins = np.concatenate([voltage.bins, others])
    for lines in (current, voltage):
        bins = bins[lines.level_at(bins) > 2 * _PLAINLY * np.minimum(lines.floor[bins], np.median(lines.floor))]
    # A geometric mean is fair to both channels, and the frequency in it keeps a slow trajectory from winning.
    strength = np.sqrt(current.level_at(bins) * voltage.level_at(bins) * bins)
    strongest = np.argsort(-strength)[:_MOST_VOTERS]
    return np.sort(bins[strongest[strength[strongest] > _WEAKEST_VOTER * strength.max(initial=0)]])


def _unsteadiness(channels: np.ndarray, lines: tuple[Lines, Lines], bins: np.ndarray) -> np.ndarray:
    """[channel, tone]: the squared relative change of an amplitude over time, if one channel alone has any.

    It is a median, so the few blocks that hold a step of the trajectory do not count.
    """
    size = channels.shape[1] // _BLOCKS
    changes = np.zeros((2, bins.size))
    for channel, signal in enumerate(channels):
        # Differences from sample to sample are clear of a ramp.
        blocks = np.diff(signal, prepend=signal[0])[: _BLOCKS * size].reshape(_BLOCKS, size) * np.hanning(size)
        amplitudes = np.abs(phasors_of(blocks, bins / signal.size))
        usual = np.median(amplitudes, axis=0) + 1e-300
        changes[channel] = np.median((amplitudes / usual - 1) ** 2, axis=0)
    noise = np.array(
        [_BLOCKS * (np.minimum(own.floor[bins], np.median(own.floor)) / own.level_at(bins)) ** 2 for own in lines]
    )
    is_plain = changes > _PLAINLY**2 * np.maximum(changes[::-1], noise + NEGLIGIBLE**2)
    return changes * is_plain * (bins > 2 * MAIN_LOBE * _BLOCKS)


def _relative(lines: Lines, tone: int, bins: slice) -> tuple[np.ndarray, np.ndarray]:
    """What lies about a tone, and the noise there, as shares of the tone."""
    beside = lines.spectrum[bins].copy()
    own = np.abs(np.arange(beside.size) + bins.start - tone) <= 2 * MAIN_LOBE
    beside[own] = lines.remainder[bins][own]
    noise = np.minimum(lines.floor[bins], np.median(lines.floor[bins])) if beside.size else beside
    height = lines.level_at(np.array(tone))
    return beside / height, noise / height


def _impurity(own: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray]) -> float:
    """The power that one channel has beside a tone, where the other would plainly show it too and does not."""
    level, noise = own
    alone = level > _PLAINLY * np.maximum(np.maximum(*other), noise)
    return float(np.sum(level[alone] ** 2)) + (10 * NEGLIGIBLE) ** 2
