"""Terms of the response that are no part of the impedance, but change along with it.

One is a constant. It lets the response's own level move with a course, as the potential does when a pit opens, or when
a resistance changes under direct current.

The others are distortion. A nonlinear resistance beside a capacitance adds the square and the cube of its own voltage,
filtered once more. A course that is quicker than the drive would take those for a change of the cell.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimators.excitation.description import Stretch
from estimators.fourier.waves import phasors_of
from estimators.time_varying.adaptive.band import has_tones

_LEVEL = 3  # times the response to the excitation: how far the level may move if the impedance changes by all of itself
_DISTORTION = 0.1  # likewise, the size that a term of distortion may have
_POLES_PER_DECADE = 2.5  # they match the distortion of any arc to about a tenth
_MOST_POLES = 7  # each adds two filters, and the work grows as the square of their number
_KURTOSIS_OF_SINE = 1.5
_KURTOSIS_OF_GAUSSIAN = 3


@dataclass(frozen=True)
class Companions:
    """`swing` is the rms of the response to the excitation. `moments` is [rms, skewness or kurtosis, pole]."""

    swing: float
    poles: np.ndarray
    moments: np.ndarray

    @classmethod
    def of_a_linear_cell(cls, swing: float) -> "Companions":
        return cls(swing, np.empty(0), np.empty((3, 0)))

    @classmethod
    def with_distortion(cls, swing: float, stretch: Stretch, frequency: np.ndarray) -> "Companions":
        """The terms leave to the impedance what the best linear approximation holds.

        Under tones that is a mean over all their phases, so the moments are those that random phases would give.
        """
        count = min(int(_POLES_PER_DECADE * np.log10(frequency[-1] / frequency[0])) + 1, _MOST_POLES)
        poles = np.exp(-2 * np.pi * np.geomspace(frequency[-1], frequency[0], count + 1)[:-1] / stretch.sample_rate)
        moments = _of_random_phases(stretch, poles) if has_tones(stretch) else _as_measured(stretch.drive, poles)
        return cls(swing, poles, moments)

    @property
    def sizes(self) -> np.ndarray:
        return np.append(_LEVEL, np.full(2 * self.poles.size, _DISTORTION))

    def outputs(self, past: np.ndarray, drive: np.ndarray, edges: Sequence[int]) -> Iterator[np.ndarray]:
        """[term, sample] from each edge to the next."""
        from estimators.time_varying.adaptive.relaxing import distort

        states = np.zeros(self.moments.shape)
        distort(np.concatenate([past, drive[: edges[0]]]), self.poles, self.moments, states, np.empty((0, 0)))
        for first, last in pairwise(edges):
            terms = np.ones((self.sizes.size, last - first))
            distort(drive[first:last], self.poles, self.moments, states, terms[1:])
            yield self.swing * terms


def _of_random_phases(stretch: Stretch, poles: np.ndarray) -> np.ndarray:
    """The moments of the tones behind each low-pass filter, averaged over all their phases."""
    turns = stretch.frequency / stretch.sample_rate
    gains = (1 - poles) / (1 - poles * np.exp(-2j * np.pi * turns)[:, None])
    powers = np.abs(phasors_of(stretch.drive[None], turns).T * gains) ** 2 / 2
    # The kurtosis nears that of a Gaussian as more sines share the power.
    concentration = np.sum((powers / powers.sum(axis=0)) ** 2, axis=0)
    kurtosis = _KURTOSIS_OF_GAUSSIAN - (_KURTOSIS_OF_GAUSSIAN - _KURTOSIS_OF_SINE) * concentration
    return np.array([np.sqrt(powers.sum(axis=0)), np.zeros(poles.size), kurtosis])


def _as_measured(drive: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """The moments of the drive behind each low-pass filter."""
    from estimators.time_varying.adaptive.relaxing import relax

    outputs = np.empty((drive.size, poles.size))
    relax(drive, poles, np.zeros(poles.size), outputs)
    squares = outputs**2
    rms = np.sqrt(squares.mean(axis=0))
    return np.array([rms, np.mean(squares * outputs, axis=0) / rms**3, np.mean(squares**2, axis=0) / rms**4])
