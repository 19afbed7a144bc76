"""Cuts the samples into short blocks, and reduces each to its normal equations.

Within a block, each filter's gain is a straight line, and the drift a parabola. So a block's columns are the filters'
outputs, the same times the time, the three shapes of the drift, and last the response.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from estimators.excitation.description import Stretch
from estimators.time_varying.adaptive.drive import Drive
from estimators.time_varying.adaptive.filters import REACH, FilterBank

DRIFT_SHAPES = 3
"""A constant, a line and a parabola."""

_CHUNK = 4096  # samples at a time, whose columns fit in the processor's cache
_LONGEST_GAP = 64  # blocks; after a longer gap, nothing is carried over but the shapes of the spectrum


def samples_for(blocks: int, size: int) -> int:
    """The samples that a stretch needs, to hold so many blocks."""
    return blocks * size + size // 2 + 2 * REACH


@dataclass(frozen=True, eq=False)
class Blocks:
    """Blocks of `size` samples. Those of all the stretches stand in one row, with empty ones for the short gaps."""

    drives: Sequence[Drive]
    size: int

    @cached_property
    def stretches(self) -> list[Stretch]:
        return [drive.stretch for drive in self.drives]

    @cached_property
    def rows(self) -> list[slice]:
        """The blocks of each stretch."""
        rows, stop = [], 0
        for stretch, gap in zip(self.stretches, self._gaps):
            first = stop + (gap or 0)
            stop = first + (stretch.drive.size - self.lead - REACH) // self.size
            rows.append(slice(first, stop))
        return rows

    @property
    def lead(self) -> int:
        """The samples before a stretch's first block, in which the quicker transients of cell and filters die out."""
        return REACH + self.size // 2

    @property
    def count(self) -> int:
        return self.rows[-1].stop

    @property
    def seconds(self) -> float:
        """The length of one block."""
        return self.size / self.stretches[0].sample_rate

    @cached_property
    def is_filled(self) -> np.ndarray:
        """Whether each block holds samples, and is no gap."""
        is_filled = np.zeros(self.count, dtype=bool)
        for rows in self.rows:
            is_filled[rows] = True
        return is_filled

    @property
    def starts(self) -> list[int]:
        """The first block of each stretch."""
        return [rows.start for rows in self.rows]

    @property
    def fresh_starts(self) -> list[int]:
        """Those that do not carry on from the stretch before."""
        return [start for start, gap in zip(self.starts, self._gaps) if gap is None]

    def place_of(self, number: int, time: np.ndarray) -> np.ndarray:
        """Times of a stretch, in blocks from the start of its first."""
        stretch = self.stretches[number]
        return ((time - stretch.start) * stretch.sample_rate - self.lead + 1 / 2) / self.size

    def middles(self, number: int) -> np.ndarray:
        """The times of the middles of a stretch's blocks."""
        stretch, rows = self.stretches[number], self.rows[number]
        samples = (np.arange(rows.stop - rows.start) + 1 / 2) * self.size + self.lead - 1 / 2
        return stretch.start + samples / stretch.sample_rate

    def samples(self, number: int) -> slice:
        """The samples of a stretch that its blocks hold."""
        rows = self.rows[number]
        return slice(self.lead, self.lead + (rows.stop - rows.start) * self.size)

    @cached_property
    def shapes(self) -> np.ndarray:
        """[shape, sample]: a constant, a line and a parabola over one block, the last two with a mean of zero."""
        time = (np.arange(self.size) + 1 / 2) / self.size - 1 / 2
        return np.array([np.ones(self.size), time, time**2 - 1 / 12])

    def equations(self, bank: FilterBank, responses: Sequence[np.ndarray], colour: np.ndarray | None) -> np.ndarray:
        """[block, column, column]: the inner products. `colour` is the noise's power in each cosine of a block."""
        filters = bank.sizes.size
        width = 2 * filters + DRIFT_SHAPES + 1
        products = np.zeros((self.count, width, width))
        for rows, outputs, response in self._chunks(bank, responses):
            columns = np.empty((len(outputs), width, self.size))
            columns[:, :filters] = outputs
            np.multiply(outputs, self.shapes[1], out=columns[:, filters : 2 * filters])
            columns[:, 2 * filters : -1] = self.shapes
            columns[:, -1] = response
            if colour is not None:
                columns = fft.dct(columns, norm="ortho", overwrite_x=True)
                columns /= np.sqrt(colour)
            products[rows] = columns @ columns.swapaxes(1, 2)
        return products

    def unexplained(self, bank: FilterBank, responses: Sequence[np.ndarray], gains: np.ndarray) -> np.ndarray:
        """[block, sample]: the response less the filters' outputs times `gains` [block, level or slope, filter]."""
        left = np.zeros((self.count, self.size))
        for rows, outputs, response in self._chunks(bank, responses):
            left[rows] = response - np.sum(gains[rows] @ outputs * self.shapes[:2], axis=1)
        return left

    def _chunks(
        self, bank: FilterBank, responses: Sequence[np.ndarray]
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """A few blocks at a time: the filters' outputs by [block, filter, sample], and the response."""
        step = max(_CHUNK // self.size, 1)
        for number, (drive, rows) in enumerate(zip(self.drives, self.rows)):
            samples = self.samples(number)
            response = responses[number][samples].reshape(-1, self.size)
            edges = [*range(samples.start, samples.stop, step * self.size), samples.stop]
            for index, outputs in enumerate(bank.outputs(drive.past, drive.stretch.drive, edges)):
                own = response[index * step : (index + 1) * step]
                first = rows.start + index * step
                yield slice(first, first + len(own)), outputs.reshape(-1, *own.shape).swapaxes(0, 1), own

    @cached_property
    def _gaps(self) -> list[int | None]:
        """The empty blocks before each stretch, or None where it starts afresh."""
        gaps: list[int | None] = [None]
        for before, after in zip(self.stretches, self.stretches[1:]):
            unused = (before.drive.size - self.lead - REACH) % self.size + self.lead + REACH
            gap = round((after.start - before.stop) / self.seconds + unused / self.size)
            gaps.append(gap if before.block == after.block and 0 <= gap <= _LONGEST_GAP else None)
        return gaps
