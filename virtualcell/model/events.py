"""Random events, such as pits and bubbles, as a function of time that a cell's parameters can use."""

import numpy as np

from virtualcell.errors import CellError
from virtualcell.model.table import Table

MOST_EVENTS = 1000
_EDGE = np.linspace(0, 1, 5)  # the points of a rise or a fall, through which the table runs smoothly
_SPREAD = 0.3  # of the sizes' logarithms, which puts most within a factor of two of each other


def random_events(
    rate: float, size: float, rise: float, fall: float | None = None, *, start: float = 0.0, seed: int = 0
) -> Table:
    """Draw a series of random events, such as pits or bubbles, for use as a parameter of a cell.

    The series is zero between events, and events that overlap add up. It has 1,000 events in all. Since the table is
    the draw itself, the truth of a cell that uses it is exact.

    Parameters
    ----------
    rate
        The mean number of events that begin in a second.
    size
        The typical height of an event, in the unit of the parameter. The heights scatter about it.
    rise
        The seconds in which an event grows smoothly to its height.
    fall
        The seconds in which it then fades. By default it stays.
    start
        The time in seconds before which no event begins.
    seed
        Fixes the random draw.

    Returns
    -------
    Table
        The sum of the events over time.

    Examples
    --------
    >>> import eisbench as eb
    >>> bubbles = eb.random_events(rate=0.04, size=0.1, rise=6.0, fall=2.0)
    >>> cell = eb.circuit_cell("R0", {"bubbles": bubbles, "R0": "0.2 * (1 + bubbles)"})
    >>> round(float(cell.impedance(1.0).real), 3)  # before the first bubble
    0.2
    """
    if not (rate > 0 and rise > 0 and (fall is None or fall > 0) and start >= 0 and seed >= 0):
        raise CellError("Random events need a positive rate, rise and fall, and a start and a seed of 0 or more.")
    rng = np.random.default_rng(seed)
    onsets = start + np.cumsum(rng.exponential(1 / rate, MOST_EVENTS))
    sizes = size * rng.lognormal(0, _SPREAD, MOST_EVENTS)
    offsets = np.append(rise * _EDGE, rise + fall * _EDGE[1:] if fall else [])
    times = np.unique(np.append(0, onsets[:, None] + offsets))
    values = np.zeros(times.size)
    for onset, height in zip(onsets, sizes):
        values += height * (
            _smooth_step((times - onset) / rise) - (_smooth_step((times - onset - rise) / fall) if fall else 0)
        )
    return Table("t", tuple(times.tolist()), tuple(values.tolist()))


def _smooth_step(x: np.ndarray) -> np.ndarray:
    x = np.clip(x, 0, 1)
    return x * x * (3 - 2 * x)
