"""The buffer and the cable between instrument and host, and the times of all faults."""

import math
from collections import Counter, deque
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import simpy

from instruments.errors import InstrumentError, ProgramError
from instruments.record import Block

FaultKind = Literal["lost-block", "slow-host", "disconnect", "wrong-output", "loose-lead"]


@dataclass(frozen=True)
class Fault:
    """A failure for a `VirtualPotentiostat` to simulate.

    Parameters
    ----------
    kind
        With "lost-block" samples vanish, with "slow-host" the computer stops fetching them, and with "disconnect" the
        cable comes out. With "wrong-output" the output is `factor` times what was asked, and with "loose-lead" a lead
        that carries the current comes off the cell.
    time
        When it begins, in seconds from the start of the run.
    duration
        How long it lasts, in seconds.
    factor
        The factor of a "wrong-output". The other kinds ignore it.

    Examples
    --------
    >>> import eisbench as eb
    >>> fault = eb.Fault("lost-block", time=1.0, duration=0.5)
    >>> with eb.VirtualPotentiostat(eb.builtin_cell("dummy"), faults=[fault]) as instrument:
    ...     instrument.measure(eb.Program(200, [eb.Step("current", 2, level=1.0)])).warnings
    ['At 0.995 s, 100 samples were lost.']
    """

    kind: FaultKind
    time: float
    duration: float = 1.0
    factor: float = 10.0

    def __post_init__(self) -> None:
        if self.kind not in get_args(FaultKind) or not (self.time >= 0 and self.duration > 0):
            raise ProgramError(f"A fault is one of {', '.join(get_args(FaultKind))}, with a time and a duration.")
        if not math.isfinite(self.factor):
            raise ProgramError("A fault's factor must be a finite number.")


class Link:
    """The environment's clock counts samples."""

    def __init__(self, clock: simpy.Environment, faults: Sequence[Fault], rate: float, capacity: int) -> None:
        self._clock, self._rate, self._capacity = clock, rate, capacity
        self._buffer: deque[Block] = deque()
        self._active: Counter[FaultKind] = Counter()
        self._spans: list[tuple[int, int, Fault]] = []
        for fault in faults:
            start, count = round(fault.time * rate), round(fault.duration * rate)
            self._spans.append((start, start + count, fault))
            clock.process(self._strike(fault.kind, start, count))

    def until_next_fault(self) -> float:
        """Samples until a fault starts or ends. No block may straddle that."""
        edges = [edge for start, end, _ in self._spans for edge in (start, end)]
        return min((edge - self._clock.now for edge in edges if edge > self._clock.now), default=math.inf)

    def coming(self, kind: FaultKind) -> list[Fault]:
        """The faults of that kind which the next block will meet."""
        return [fault for start, end, fault in self._spans if fault.kind == kind and start <= self._clock.now < end]

    def send(self, block: Block) -> None:
        room = block.time.size
        if self._active["slow-host"]:
            room = self._capacity - sum(waiting.time.size for waiting in self._buffer)
        self._buffer.append(block.head(0 if self._active["lost-block"] else max(room, 0)))

    def receive(self, *, finished: bool) -> list[Block]:
        if self._active["disconnect"]:
            raise InstrumentError(
                f"The instrument was disconnected at {math.floor(self._clock.now) / self._rate:g} s. Check the cable."
            )
        if self._active["slow-host"] and not finished:
            return []
        return [self._buffer.popleft() for _ in range(len(self._buffer))]

    def _strike(self, kind: FaultKind, start: int, count: int) -> Generator[simpy.Event, None, None]:
        yield self._clock.timeout(start + 0.5)  # after the block that ends at `start`
        self._active[kind] += 1
        yield self._clock.timeout(count)
        self._active[kind] -= 1
