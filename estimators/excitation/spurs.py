"""Finds and removes spurs: steady sines, such as the hum of the mains, that a meter picked up.

A cell makes lines of its own, which must stay. Distortion falls on sums and differences of the tones. A cell that
swings puts sidebands on both sides of a tone, and on its neighbours too. A trajectory that repeats has a series of
lines.
"""

from dataclasses import replace

import numpy as np

from estimators.excitation.description import Stretch
from estimators.fourier.lines import MAIN_LOBE, Lines, aliased, around, distance_to

_MOST_SPURS = 8  # more lines than this are the cell's own
_FAINTEST = 1e-4  # of the strongest tone; a fainter spur does no harm
_LOWEST = 0.75  # of the lowest tone's frequency; what is slower belongs to the trajectory
_HIGHEST_HARMONIC = 30  # of a lone sine, that distortion reaches
_MOST_MIXED = 200  # tones, whose sums and differences are listed; the work grows as their square
_PARENTS = 6  # the nearest tones, of which a line may be a sideband
_ALIKE = 4  # lines whose amplitudes lie within this factor may have one cause
_ABOVE_NOISE = 4  # times the median amplitude of noise, which noise passes in one bin of 65,000
_LONE = 64  # bins to either side, in which a spur has no line like itself, as a member of a series has


def without_spurs(stretch: Stretch, drive: Lines, response: Lines) -> Stretch:
    """With the spurs of each channel subtracted, and a note. `drive` and `response` are the channels' lines."""
    spurs = [_spurs(stretch, lines) for lines in (drive, response)]
    if not any(found.size for found in spurs):
        return stretch
    channels = stretch.channels
    stamped = None if stretch.stamped is None else stretch.stamped.copy()
    for channel, found in enumerate(spurs):
        channels[channel] -= found.samples()
        if stamped is not None:
            turns = np.outer(stamped[0] - stretch.start, found.cycles / stretch.duration)
            stamped[1 + channel] -= (np.exp(2j * np.pi * turns) @ found.first_phasors).real
    cycles = np.sort(np.concatenate([found.cycles for found in spurs]))
    is_new = np.diff(cycles, prepend=-1) > 1  # a spur on both channels is named once
    frequency = tuple((cycles[is_new] / stretch.duration).tolist())
    note = f"Removed hum or another spur at {', '.join(f'{one:.5g}' for one in frequency)} Hz."
    return replace(stretch, drive=channels[0], response=channels[1], stamped=stamped, spurs=frequency).remarked(note)


def _spurs(stretch: Stretch, lines: Lines) -> Lines:
    """The lines of a channel that neither the drive nor the cell explains. If there are many, none counts."""
    if stretch.frequency.size and lines.size:
        lines = _unexplained(stretch, lines)
    return lines if lines.size <= _MOST_SPURS else lines.only(np.zeros(lines.size, dtype=bool))


def _unexplained(stretch: Stretch, lines: Lines) -> Lines:
    """The lines that are no tones, no distortion, no sidebands and no members of a series."""
    tones = stretch.frequency * stretch.duration
    is_clear = (distance_to(tones, lines.cycles) > MAIN_LOBE) & (lines.cycles > _LOWEST * tones[0])
    lines = lines.only(is_clear & (lines.amplitudes > _FAINTEST * lines.level_at(tones).max()))
    lines = lines.only(~_may_be_distortion(stretch, lines))
    if not lines.size:
        return lines
    is_sideband = _are_sidebands(tones, lines)
    if np.count_nonzero(is_sideband) > _MOST_SPURS:
        # Where a cell has many sidebands, some will have lost their twins in the noise or among other lines.
        is_sideband |= lines.amplitudes <= _ALIKE * np.median(lines.amplitudes[is_sideband])
    return lines.only(~is_sideband & _are_lone(lines))


def _may_be_distortion(stretch: Stretch, lines: Lines) -> np.ndarray:
    """Which lines lie on a harmonic of the period, or else on a product of the tones, or on its alias."""
    if stretch.kind == "periodic":
        assert stretch.period
        periods = stretch.duration / stretch.period
        return np.abs(lines.cycles - periods * np.round(lines.cycles / periods)) < 1
    tones = stretch.frequency[:_MOST_MIXED] * stretch.duration
    if stretch.kind == "sine":
        products = tones * np.arange(2, _HIGHEST_HARMONIC + 1)
    else:
        first, second = tones[:, None], tones[None, :]
        products = np.ravel([first + second, first - second, 2 * first + second, 2 * first - second])
    return distance_to(np.sort(aliased(products, lines.count)), lines.cycles) < MAIN_LOBE


def _are_sidebands(tones: np.ndarray, lines: Lines) -> np.ndarray:
    """Which lines have a twin: across some tone near them, or as far from the tone before or after that one."""
    count = min(_PARENTS, tones.size)
    first = np.clip(np.searchsorted(tones, lines.cycles) - count // 2, 0, tones.size - count)
    parents = first[:, None] + np.arange(count)  # [line, parent]
    offsets = lines.cycles[:, None] - tones[parents]
    heights = lines.level_at(tones)

    def has_twin(tone: np.ndarray, offset: np.ndarray) -> np.ndarray:
        place = np.abs(tones[tone] + offset)
        expected = lines.amplitudes[:, None] * heights[tone] / heights[parents]
        noise = around(lines.floor, place.round().astype(int), 0)[..., 0]
        is_elsewhere = (distance_to(tones, place) > MAIN_LOBE) & (np.abs(place - lines.cycles[:, None]) > MAIN_LOBE)
        is_there = lines.level_at(place) > np.maximum(expected / _ALIKE, _ABOVE_NOISE * noise)
        return np.any(is_elsewhere & is_there, axis=1)

    before, after = np.maximum(parents - 1, 0), np.minimum(parents + 1, tones.size - 1)
    return has_twin(parents, -offsets) | has_twin(before, offsets) | has_twin(after, offsets)


def _are_lone(lines: Lines) -> np.ndarray:
    """Which lines are far stronger than the next two on either side, as far as those are near."""
    rivals = np.zeros(lines.size)
    for step in (1, 2):
        are_near = lines.cycles[step:] - lines.cycles[:-step] < _LONE
        rivals[step:] = np.maximum(rivals[step:], are_near * lines.amplitudes[:-step])
        rivals[:-step] = np.maximum(rivals[:-step], are_near * lines.amplitudes[step:])
    return lines.amplitudes > _ALIKE * rivals
