"""A step's course of current or voltage, from the user's file."""

from pathlib import Path

import numpy as np

from instruments.formats.detect import open_file
from instruments.formats.reading import Reading
from instruments.record import Record
from scenarios.errors import ScenarioError
from scenarios.files.schema import StepSection

MOST_POINTS = 200_000
_JUMP = 1e-6  # seconds; two rows of one time mean a jump, which takes this long


def read_course(step: StepSection) -> tuple[list[float], list[float]]:
    """Seconds from the first row, and amperes or volts times the step's `scale`, without rows that add nothing."""
    assert step.file
    name, quantity = Path(step.file).name, "voltage" if step.mode == "voltage" else "current"
    time, values = _columns(step, quantity)
    known = np.isfinite(time) | np.isfinite(values)  # a row with neither is a blank one
    if np.count_nonzero(known) < 2 or not np.isfinite(time + values)[known].all():
        raise ScenarioError(f"{name} must have a time and a {quantity} in every row, and two rows or more.")
    time, values = time[known] - time[known][0], step.scale * values[known]
    if np.any(np.diff(time) < 0):
        raise ScenarioError(f"The time in {name} runs backwards: sort its rows, or keep one cycle of them.")
    time = time + _JUMP * np.append(0, np.cumsum(np.diff(time) == 0))
    slopes = np.diff(values) / np.diff(time)
    is_corner = np.concatenate([[True], ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-9, atol=0), [True]])
    if np.count_nonzero(is_corner) > MOST_POINTS:
        raise ScenarioError(f"{name} has more than {MOST_POINTS:,} rows that differ: thin it.")
    return time[is_corner].tolist(), values[is_corner].tolist()


def _columns(step: StepSection, quantity: str) -> tuple[np.ndarray, np.ndarray]:
    assert step.file
    reading = Reading(columns=step.columns, units=step.units)
    opened = open_file(step.file, reading, may_be_bare=True)
    if isinstance(opened, Record):
        return opened.time, getattr(opened, quantity)
    if len(opened.columns) == 2 and not any(opened.labels):
        reading = Reading(columns={"time": 1, quantity: 2, **step.columns}, units=step.units)
    if not (opened.has("time", reading) and opened.has(quantity, reading)):
        raise ScenarioError(
            f"No time and {quantity} were found among {opened.describe_columns()}: name them in the step, "
            f'as in columns = {{ time = 1, {quantity} = "NAME" }}.'
        )
    values = opened.read(["time", quantity], reading)
    return values["time"], values[quantity]
