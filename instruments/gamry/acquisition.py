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
from instruments.program import Program, Step
from instruments.record import UNSPECIFIED_OVERLOAD, Block, Event

_POLL = 0.1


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
            if not np.isfinite(rows).all():
                raise InstrumentError("The unit sent readings that are not numbers, so the cell was switched off.")
            for block in self._number(rows):
                block = block.head(max(total - block.start, 0))
                if found := find_stop(block, self.step, self.program.limits):
                    # The unit may have run on; the samples that the cell really went through are kept.
                    tripped = find_stop(block, Step("rest", 1.0), self.program.limits)
                    self.blocks.put(replace(block, events=((tripped or found)[1],)))
                    return
                self.blocks.put(block)
            now = time.monotonic()
            last_data = now if rows.size else last_data
            if self._index >= total:
                return
            if done:
                cause = (
                    "the unit ended the step early, at a stop of its own or after losing samples, and the cell is off"
                )
                self.blocks.put(Block(events=(Event("limit", self.earliest + self._index / rate, cause),)))
                return
            if now - last_data > self.patience + 2 / rate:
                raise InstrumentError(
                    f"The unit sent nothing for {now - last_data:.0f} s, so the cell was switched off."
                )
            if now - self.last_read > self.patience:
                raise InstrumentError(f"Nobody read the samples for {self.patience:g} s, so the cell was switched off.")

    def _number(self, rows: np.ndarray) -> Iterator[Block]:
        """Time comes from the sample index. The unit's 32-bit stamps serve only to notice lost samples."""
        stamps, current, voltage, bits = rows
        if not stamps.size:
            return
        rate = self.program.sample_rate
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
