"""Holds the points of a result against the one stretch that gave them."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.audit.lopsided import circling
from estimators.audit.prediction import Course, leftover_of_broadband, leftover_of_tones
from estimators.audit.scan import Scan, scan
from estimators.excitation.description import Stretch
from estimators.fourier.spacing import spacing_of
from estimators.periodic.nonlinearity import is_distorted
from estimators.periodic.selection import whole_periods
from estimators.result import ONE_SIDED, Impedance

_FEWEST_CYCLES = 2  # of the top frequency; with fewer, nothing is left to check a result with
_CROSSTALK = 2.5  # the factor on the variance where a tone both misses its own sidebands and follows its neighbour's
_SAME_TONE = 0.5  # bins; two frequencies that are nearer cannot be told apart in the stretch


@dataclass(frozen=True)
class Checked:
    """What a stretch shows at the points [rows, columns] of a result.

    `missed` is the squared relative error, and `rate` its cycles a second. `loudness` is the power of the noise over
    its mean. `circling` is the relative size of a spur that a tone has followed, and `burst` the time of a lone
    disturbance.
    """

    rows: np.ndarray
    columns: np.ndarray
    missed: np.ndarray
    rate: float
    loudness: np.ndarray | float = 1.0
    circling: np.ndarray | float = 0.0
    burst: float | None = None


def check_stretch(result: Impedance, stretch: Stretch) -> Checked | None:
    """None if the result has no points from this stretch, or too few."""
    first, last = result.span or (stretch.start, stretch.stop)
    first, last = max(first, stretch.start), min(last, stretch.stop)
    rows = np.arange(1) if result.time is None else np.flatnonzero((result.time >= first) & (result.time <= last))
    columns = _columns(result, stretch)
    rows = rows[np.isfinite(np.atleast_2d(result.value)[np.ix_(rows, columns)]).any(axis=1)]
    if last <= first + 1 / stretch.sample_rate or not rows.size:
        return None
    course = _course(result, rows, columns)
    if (scanned := scan_of(stretch, course, (first, last))) is None:
        return None
    found, part = scanned
    # It takes two tiles to resolve a cycle.
    rate = max((finding.tiles for finding in found.findings), default=0) / part.duration / 2
    if course.time is None:
        place = found.burst()
        burst = None if place is None else part.start + place * part.duration
        return Checked(rows, columns, ONE_SIDED * found.mean_error(), rate, burst=burst)

    value, std = result.value[np.ix_(rows, columns)], result.std[np.ix_(rows, columns)]
    places = (course.time - part.start) / part.duration
    is_guess = np.isnan(value) & np.isfinite(value).any(axis=0)
    # The scan's errors are shares of the mean, and the cell may be far from that.
    missed = found.error_at(places, is_guess) * np.abs(course.mean / course.ratio) ** 2
    loudness = found.loudness_at(places)
    if found.leftover.is_broadband:
        return Checked(rows, columns, missed, rate, loudness)
    sidebands_overlap = spacing_of(course.frequency, below=-np.inf) < 2 * rate
    missed *= np.where(sidebands_overlap, _CROSSTALK, 1)
    relative_std = np.hypot(np.nan_to_num(std / np.abs(value), nan=1), np.sqrt(missed))
    return Checked(rows, columns, missed, rate, loudness, circling(course.time, course.ratio, relative_std))


def scan_of(stretch: Stretch, course: Course, span: tuple[float, float] | None = None) -> tuple[Scan, Stretch] | None:
    """What a course leaves unexplained within a span, and the samples that were looked at; None if they are too few."""
    has_tones = stretch.has_tones_at(course.frequency) and not stretch.is_dense
    course = replace(course, frequency=stretch.frequency) if has_tones else course
    is_periodic = has_tones and stretch.kind == "periodic" and stretch.periods > 1
    part = stretch.on_whole_samples if is_periodic else stretch
    if span:
        first, last = np.round((np.array(span) - part.start) * part.sample_rate).astype(int)
        part = part.part(max(first, 0), last)
    if course.frequency[-1] * part.duration < _FEWEST_CYCLES:
        return None
    if not has_tones:
        return (scan(leftover_of_broadband(part, course)), part) if course.frequency.size > 1 else None
    periods = part.periods if is_periodic or part.kind == "sine" else 1
    if periods > 1:
        assert part.period
        part = part.part(0, round(periods * part.period * part.sample_rate))
    distorts = is_periodic and is_distorted(whole_periods(stretch))
    return scan(leftover_of_tones(part, course, max(periods, 1)), distorts), part


def _course(result: Impedance, rows: np.ndarray, columns: np.ndarray) -> Course:
    """Declined points are guessed from the other times, or else from the other frequencies."""
    value, frequency = np.atleast_2d(result.value)[np.ix_(rows, columns)], result.frequency[columns]
    time = result.time[rows] if result.time is not None and rows.size > 1 else None
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = 1 / value if result.potentiostatic else value
    if time is not None:
        ratio = _filled(ratio, time)
    declined = tuple(np.flatnonzero(np.isnan(ratio).all(axis=0)).tolist())
    return Course(frequency, _filled(ratio.T, frequency).T, time, declined)


def _columns(result: Impedance, stretch: Stretch) -> np.ndarray:
    """The result's frequencies that a stretch can check: its tones, or all if the result is of a band."""
    if stretch.kind == "sine":
        near = np.flatnonzero(np.abs(result.frequency - stretch.frequency[0]) * stretch.duration < _SAME_TONE)
        if near.size > 1 and "drive_amplitude" in result.levels:  # a sweep of amplitudes
            amplitudes = np.atleast_2d(result.levels["drive_amplitude"])[0, near]
            own_amplitude = np.sqrt(2) * np.std(stretch.drive - stretch.trajectory())
            return near[[np.argmin(np.abs(amplitudes - own_amplitude))]]
        return near[:1]
    is_rising = np.all(np.diff(result.frequency) > 0)  # unlike a sweep of sines
    return np.arange(result.frequency.size if is_rising else 0)


def _filled(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """With the declined points of each column interpolated from the others, if it has any."""
    filled = values.copy()
    for column in np.flatnonzero(np.isnan(values).any(axis=0) & np.isfinite(values).any(axis=0)):
        known = np.isfinite(values[:, column])
        filled[:, column] = np.interp(places, places[known], values[known, column])
    return filled
