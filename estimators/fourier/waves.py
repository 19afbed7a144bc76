"""Sums of sines at any frequencies: making them, and fitting them by least squares.

Frequencies are in cycles a sample, and are called turns. A phasor is the peak value at the first sample. The samples
are taken in chunks, which all share one table of sines, so that the work is a product of matrices.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import isqrt

import numpy as np
from numpy.polynomial import legendre

_LONGEST_CHUNK = 1024  # longer ones are no faster, and their table needs more memory


def sum_of_sines(turns: np.ndarray, phasors: np.ndarray, count: int) -> np.ndarray:
    """The first `count` samples of Re sum(phasor exp(2 pi j turns n))."""
    table, at_starts = _chunks(turns, count, _chunk_length(count))
    return _real_product(at_starts * phasors, table).ravel()[:count]


def modulated_sines(
    turns: np.ndarray, phasors_at: Callable[[np.ndarray], np.ndarray], count: int, smooth_over: int
) -> np.ndarray:
    """A sum of sines whose phasors change slowly.

    `phasors_at(samples)` gives [sample, sine], and must be near a parabola over any `smooth_over` samples. It is asked
    only for the start, the middle and the end of each chunk.
    """
    length = int(np.clip(smooth_over, 1, _LONGEST_CHUNK))
    table, at_starts = _chunks(turns, count, length)
    nodes = phasors_at(np.arange(2 * len(at_starts) + 1) * length / 2)
    first, middle, last = nodes[:-1:2], nodes[1::2], nodes[2::2]
    parabola = (first, 4 * middle - 3 * first - last, 2 * (first + last) - 4 * middle)
    position = np.arange(length) / length
    total = np.zeros((len(at_starts), length))
    for power, coefficients in enumerate(parabola):
        total += _real_product(at_starts * coefficients, table * position**power)
    return total.ravel()[:count]


def phasors_of(signals: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """[signal, sine]: each sine's phasor as a DFT would give it, with no regard for the others."""
    return 2 * _onto_exponentials(signals, turns)[:, : turns.size] / signals.shape[1]


@dataclass(frozen=True)
class SineFit:
    """`phasors` is [signal, sine]. A phasor's variance is its `gain` times that of white noise on the samples."""

    phasors: np.ndarray
    gain: np.ndarray
    residuals: np.ndarray


def fit_sum_of_sines(signals: np.ndarray, turns: np.ndarray, degree: int) -> SineFit:
    """Least squares of signals[signal, sample] on the sines and a polynomial of this degree."""
    count, sines = signals.shape[1], turns.size
    baseline = legendre.legvander(np.linspace(-1, 1, count), degree).T
    # A real sine is a pair of exponentials, at plus and minus its frequency.
    both = np.concatenate([turns, -turns])
    mixed = _onto_exponentials(baseline, turns).T
    among_sines = _sum_of_exponential(both - both[:, None], count)
    gram = np.block([[among_sines, mixed], [mixed.conj().T, baseline @ baseline.T]])
    inverse = np.linalg.pinv(gram, hermitian=True)
    coefficients = np.hstack([_onto_exponentials(signals, turns), signals @ baseline.T]) @ inverse.T
    phasors = 2 * coefficients[:, :sines]
    fitted = np.array([sum_of_sines(turns, one, count) for one in phasors])
    residuals = signals - fitted - coefficients[:, 2 * sines :].real @ baseline
    # A phasor is twice its exponential's coefficient, and so has four times the variance.
    return SineFit(phasors, 4 * inverse.diagonal()[:sines].real, residuals)


def _chunk_length(count: int) -> int:
    """With as many chunks as samples in each, the fewest exponentials are computed."""
    return min(isqrt(count) + 1, _LONGEST_CHUNK)


def _chunks(turns: np.ndarray, count: int, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The exponentials within a chunk, [sine, sample], and at the start of each, [chunk, sine]."""
    within = np.outer(turns, np.arange(length))
    at_starts = np.outer(np.arange(0, count, length), turns) % 1
    return np.exp(2j * np.pi * within), np.exp(2j * np.pi * at_starts)


def _real_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re(left @ right), in half the work of the complex product."""
    return np.hstack([left.real, -left.imag]) @ np.vstack([right.real, right.imag])


def _onto_exponentials(signals: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """The inner products [signal, exponential], with the positive frequencies first."""
    length = _chunk_length(signals.shape[1])
    table, at_starts = _chunks(turns, signals.shape[1], length)
    products = []
    for signal in signals:
        chunks = np.append(signal, np.zeros(-signal.size % length)).reshape(-1, length)
        by_chunk = chunks @ table.real.T - 1j * (chunks @ table.imag.T)
        products.append(np.sum(by_chunk * at_starts.conj(), axis=0))
    return np.hstack([products, np.conj(products)])


def _sum_of_exponential(turns: np.ndarray, count: int) -> np.ndarray:
    """The geometric series of exp(2 pi j turns n), over `count` samples."""
    turns = turns - turns.round()
    return count * np.exp(1j * np.pi * turns * (count - 1)) * np.sinc(turns * count) / np.sinc(turns)
