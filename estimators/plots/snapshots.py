"""What stands for a time course in a plot: its mean, or the few times between which it changes most."""

import numpy as np

SNAPSHOTS = 4  # more would hide each other
_ENDS = 0.02  # of the record at either end, where a tracked impedance is least sure
_ROUGH = 2.0  # times the usual error bar, from which a time is not worth showing
_WORTH_SHOWING = 0.08  # of the whole change, by which a snapshot must differ from all the others


def mean_over_time(values: np.ndarray) -> np.ndarray:
    """Of those known among `values` [time, point], or of one spectrum. NaN where a point is never known."""
    rows = np.atleast_2d(values)
    count = np.isfinite(rows).sum(axis=0)
    return np.where(count > 0, np.nansum(rows, axis=0) / np.maximum(count, 1), np.nan)


def telling_rows(values: np.ndarray, bounds: np.ndarray, count: int = SNAPSHOTS) -> np.ndarray:
    """Of `values` by [time, point], with the radii of their bounds.

    The first and the last are taken, and then again and again the row that differs most from all that are taken. A
    difference counts as far as it passes the bounds, so that noise is not mistaken for a change.
    """
    known, bounds = np.isfinite(values), np.nan_to_num(bounds)
    if len(values) <= count or not known.any():
        return np.flatnonzero(known.any(axis=1))
    rows = _sound_rows(known, np.where(known, bounds, 0))
    size = np.abs(np.where(known, values, 0)).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    values, bounds = (part[rows] / np.where(size > 0, size, 1) for part in (values, bounds))

    def distance(row: int) -> np.ndarray:
        beyond = np.abs(values - values[row]) - np.hypot(bounds, bounds[row])
        return np.linalg.norm(np.fmax(beyond, 0), axis=1)

    taken = [0, rows.size - 1]
    least = _WORTH_SHOWING * distance(0).max()
    nearest = np.minimum(distance(0), distance(-1))
    while len(taken) < count and nearest.max() > least:
        taken.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, distance(taken[-1]))
    return rows[np.unique(taken)]


def _sound_rows(known: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Those that have most of their points, with bars of the usual size, and do not lie at the very ends."""
    counts = known.sum(axis=1)
    rows = np.flatnonzero(2 * counts > counts.max())
    widths = bounds[rows].sum(axis=1) / counts[rows]
    ends = int(_ENDS * rows.size)
    inner = rows[ends : rows.size - ends]
    is_usual = widths[ends : rows.size - ends] <= _ROUGH * np.median(widths)
    # A brief change widens the bars too, so only the rough rows at the ends are left out.
    first, last = np.flatnonzero(is_usual)[[0, -1]] if is_usual.any() else (0, inner.size - 1)
    return inner[first : last + 1]
