"""What passes between the driver and the guardian, apart from blocks of samples."""

from dataclasses import dataclass
from typing import Any, Literal

from instruments.applied import Allowance, OutputCheck
from instruments.program import Limits, Step

Task = Literal["load_library", "list_units", "open", "prepare", "play", "switch_off", "close"]

STILL_READING = "still reading"
"""The driver's sign of life while a step plays."""

DISMISSED = "dismissed"
"""The driver's last message, unless its process dies. It takes over the care of a cell that may still be on."""


@dataclass(frozen=True)
class Introduction:
    """The first message: the process that the guardian serves, and the seconds of silence that it bears."""

    parent: int
    patience: float


@dataclass(frozen=True)
class Request:
    """A call of the guardian's method of that name. It cancels a step that is playing."""

    number: int
    task: Task
    arguments: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Reply:
    """To the request of that number. After an `error`, the guardian has tried to switch off and close the unit."""

    number: int
    value: Any = None
    error: str | None = None
    may_be_on: bool = False
    is_open: bool = False


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What is set while the cell is off. The ranges must hold the largest current and voltage."""

    potentiostatic: bool
    sample_rate: float
    largest_current: float
    largest_voltage: float
    is_excited: bool


@dataclass(frozen=True, kw_only=True)
class Order:
    """One step, as an array of `points` that is looped `cycles` times. `ranges` are the profile's full scales."""

    step: Step
    setup: Setup
    limits: Limits
    points: int
    cycles: int
    stays_on: bool
    stays_on_after_stop: bool
    ranges: dict[str, float]
    check: OutputCheck
    allowance: Allowance
