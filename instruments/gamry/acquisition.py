"""Runs one step on the unit's thread, and guards the cell whatever the rest of the program does."""

import queue
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from instruments.errors import InstrumentError
from instruments.gamry.unit import Unit
from instruments.potentiostat import find_stop
from instruments.program import Program, Step, Stop
from instruments.record import UNSPECIFIED_OVERLOAD, Block, Event

_POLL = 0.1
LONGEST_CURVE = 262_143  # in Framework; whether GamryCOM has the same limit is not known


@dataclass
class Acquisition:
    """`blocks` ends with None. `last_read` is the consumer's sign of life."""

    program: Program
    step: Step
    shape: tuple[int, int]
    earliest: float  # the step's first time stamp, unless the host's clock says later
    run_began: float
    patience: float
    blocks: queue.SimpleQueue[Block | None] = field(default_factory=queue.SimpleQueue)
    cancelled: threading.Event = field(default_factory=threading.Event)
    last_read: float = field(default_factory=time.monotonic)
    _index: int = 0
    _origin: float = 0.0
    _stamp: float | None = None

    def __call__(self, unit: Unit) -> None:
        try:
            taken = unit.load(self.program, self.step, *self.shape)
            if not self.cancelled.is_set():
                unit.start(cell_on=self.step.mode != "rest")
                self.earliest = max(self.earliest, time.monotonic() - self.run_began) if self.earliest else 0.0
                self.blocks.put(Block(events=(Event("settings", self.earliest, "the unit was set up", taken),)))
                self._follow(unit)
        finally:
            try:
                unit.switch_off()
            finally:
                self.blocks.put(None)

    def _follow(self, unit: Unit) -> None:
        rate = self.program.sample_rate
        total, last_data = self.step.count(rate), time.monotonic()
        while not self.cancelled.is_set():
            rows, done = unit.read(_POLL)
            readable = int(np.append(np.isfinite(rows).all(axis=0), False).argmin())
            if self._deliver(list(self._number(rows[:, :readable])), total):
                return
            if readable < rows.shape[1]:
                raise InstrumentError("The unit sent readings that are not numbers, so the cell was switched off.")
            self._require_the_rate()
            now = time.monotonic()
            last_data = now if rows.size else last_data
            if self._index >= total:
                return
            if done:
                cause = f"the unit ended the step after {self._index:,} of {total:,} samples, and the cell is off"
                cause += ". It may hold no longer curve: split the step" * (abs(self._index - LONGEST_CURVE) < 100)
                self.blocks.put(Block(events=(Event("limit", self.earliest + self._index / rate, cause),)))
                return
            if now - last_data > self.patience + 2 / rate:
                raise InstrumentError(
                    f"The unit sent nothing for {now - last_data:.0f} s, so the cell was switched off."
                )
            if now - self.last_read > self.patience:
                raise InstrumentError(f"Nobody read the samples for {self.patience:g} s, so the cell was switched off.")

    def _deliver(self, blocks: list[Block], total: int) -> bool:
        """Pass on the samples within the step, even those after a stop, and say whether the step is over.

        The limits hold for every sample, also where the array's last cycle runs past the end of the step.
        """
        within, unconditional = (
            [block.head(max(total - block.start, 0)) for block in blocks],
            replace(self.step, until=Stop()),
        )
        for block in within:
            self.blocks.put(block)
        for step, checked in ((unconditional, blocks), (self.step, within)):
            for block in checked:
                if found := find_stop(block, step, self.program.limits):
                    self.blocks.put(Block(events=(found[1],)))
                    return True
        return False

    def _require_the_rate(self) -> None:
        """The unit may round the sample period, and every frequency would then be wrong."""
        if (
            self._index > 100
            and self._stamp
            and abs(self._stamp * self.program.sample_rate - self._index) > 3 + 1e-3 * self._index
        ):
            raise InstrumentError(
                f"The unit samples at {self._index / self._stamp:.6g} Hz, not {self.program.sample_rate:g} Hz, "
                "so the cell was switched off. Use that rate."
            )

    def _number(self, rows: np.ndarray) -> Iterator[Block]:
        """Time comes from the sample index. The unit's 32-bit stamps serve only to notice lost samples."""
        stamps, current, voltage, bits = rows
        if not stamps.size:
            return
        rate = self.program.sample_rate
        if self._stamp is None:  # some curves start below zero
            self._origin = min(stamps[0], 0.0)
        stamps = stamps - self._origin
        # A curve's first stamp is 0 or one interval.
        before = min(stamps[0] - 1 / rate, 0.0) if self._stamp is None else self._stamp
        excess = np.diff(stamps, prepend=before) - 1 / rate
        rounding = np.maximum(0.5 / rate, 1.5 * np.spacing(np.abs(stamps).astype(np.float32)))
        lost = np.where(excess > rounding, np.round(excess * rate), 0).astype(int)
        index = self._index + np.arange(stamps.size) + np.cumsum(lost)
        self._index, self._stamp = int(index[-1]) + 1, stamps[-1]
        # The meaning of the unit's overload bits is not published, so they are kept above ours.
        flags = (bits.astype(np.int64) << 8 | (bits != 0) * UNSPECIFIED_OVERLOAD).astype(np.uint32)
        for part in np.split(np.arange(stamps.size), np.flatnonzero(lost[1:]) + 1):
            yield Block(
                int(index[part[0]]), self.earliest + index[part] / rate, current[part], voltage[part], flags[part]
            )
