"""Finds and removes spurs: steady sines, such as the hum of the mains, that a meter picked up.

A cell makes lines of its own, which must stay. Distortion falls on sums and differences of the tones. A cell that
swings puts sidebands on both sides of a tone, and on its neighbours too. A trajectory that repeats has a series of
lines.
"""

from dataclasses import replace

import numpy as np

from estimators.excitation.description import Stretch
from estimators.fourier.lines import MAIN_LOBE, Lines, around, distance_to

_MOST_SPURS = 8  # more lines than this are the cell's own
_FAINTEST = 1e-4  # of the strongest tone
_LOWEST = 0.75  # of the lowest tone; what is slower belongs to the trajectory
_HIGHEST_HARMONIC = 30  # of a lone sine, that distortion reaches
_MOST_MIXED = 200  # tones, whose sums and differences are listed
_PARENTS = 6  # the nearest tones, of which a line may be a sideband
_ALIKE = 4  # a sideband's twin is within this factor of it
_ABOVE_NOISE = 4  # times its median amplitude, for a twin to count
_LONE = 64  # bins to either side, in which a spur has no line like itself


def without_spurs(stretch: Stretch, drive: Lines, response: Lines) -> Stretch:
    """`drive` and `response` are the lines of the stretch's channels."""
    spurs = [_spurs(stretch, lines) for lines in (drive, response)]
    if not any(found.size for found in spurs):
        return stretch
    channels, stamped = stretch.channels, None if stretch.stamped is None else stretch.stamped.copy()
    for channel, found in enumerate(spurs):
        channels[channel] -= found.samples()
        if stamped is not None:
            turns = np.outer(stamped[0] - stretch.start, found.cycles / stretch.duration)
            stamped[1 + channel] -= (np.exp(2j * np.pi * turns) @ found.first_phasors).real
    cycles = np.sort(np.concatenate([found.cycles for found in spurs]))
    frequency = tuple((cycles[np.diff(cycles, prepend=-1) > 1] / stretch.duration).tolist())
    note = f"Removed hum or another spur at {', '.join(f'{one:.5g}' for one in frequency)} Hz."
    return replace(stretch, drive=channels[0], response=channels[1], stamped=stamped, spurs=frequency).remarked(note)


def _spurs(stretch: Stretch, lines: Lines) -> Lines:
    tones = stretch.frequency * stretch.duration
    if tones.size:
        is_clear = (distance_to(tones, lines.cycles) > MAIN_LOBE) & (lines.cycles > _LOWEST * tones[0])
        lines = lines.only(is_clear & (lines.amplitudes > _FAINTEST * lines.level_at(tones).max()))
        lines = lines.only(~_may_be_distortion(stretch, lines))
        is_sideband = _are_sidebands(tones, lines)
        # Where a cell has many sidebands, some will have lost their twins in the noise or among other lines.
        usual = np.median(lines.amplitudes[is_sideband]) if np.count_nonzero(is_sideband) > _MOST_SPURS else 0
        lines = lines.only(~is_sideband & (lines.amplitudes > _ALIKE * usual) & _are_lone(lines))
    return lines.only(np.full(lines.size, lines.size <= _MOST_SPURS))


def _may_be_distortion(stretch: Stretch, lines: Lines) -> np.ndarray:
    tones = stretch.frequency * stretch.duration
    if stretch.kind == "periodic":
        assert stretch.period
        periods = stretch.duration / stretch.period
        return np.abs(lines.cycles - periods * np.round(lines.cycles / periods)) < 1
    if stretch.kind == "sine":
        products = tones * np.arange(2, _HIGHEST_HARMONIC + 1)
    else:
        some = tones[:_MOST_MIXED]
        products = np.concatenate(
            [(order * some[:, None] + sign * some).ravel() for order in (1, 2) for sign in (1, -1)]
        )
    folded = np.abs(products - lines.count * np.round(products / lines.count))
    return distance_to(np.sort(folded), lines.cycles) < MAIN_LOBE


def _are_sidebands(tones: np.ndarray, lines: Lines) -> np.ndarray:
    """Whether a line has a twin across some tone near it, or as far from the next tone."""
    count = min(_PARENTS, tones.size)
    first = np.clip(np.searchsorted(tones, lines.cycles) - count // 2, 0, tones.size - count)
    parents = first[:, None] + np.arange(count)
    offsets = lines.cycles[:, None] - tones[parents]
    heights = lines.level_at(tones)
    has_twin = np.zeros(parents.shape, dtype=bool)
    for step, sign in ((0, -1), (-1, 1), (1, 1)):
        other = np.clip(parents + step, 0, tones.size - 1)
        place = np.abs(tones[other] + sign * offsets)
        level, expected = lines.level_at(place), lines.amplitudes[:, None] * heights[other] / heights[parents]
        noise = around(lines.floor, place.round().astype(int), 0)[..., 0]
        is_elsewhere = (distance_to(tones, place) > MAIN_LOBE) & (np.abs(place - lines.cycles[:, None]) > MAIN_LOBE)
        has_twin |= is_elsewhere & (level > np.maximum(expected / _ALIKE, _ABOVE_NOISE * noise))
    return np.count_nonzero(has_twin, axis=1) > 0


def _are_lone(lines: Lines) -> np.ndarray:
    rivals = np.zeros(lines.size)
    for step in (1, 2):
        are_near = lines.cycles[step:] - lines.cycles[:-step] < _LONE
        rivals[step:] = np.maximum(rivals[step:], are_near * lines.amplitudes[:-step])
        rivals[:-step] = np.maximum(rivals[:-step], are_near * lines.amplitudes[step:])
    return lines.amplitudes > _ALIKE * rivals
