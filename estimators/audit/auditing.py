"""Holds a result against its record, and widens its error bars to what the record shows."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.audit.lopsided import circling
from estimators.audit.neighbours import disagreement
from estimators.audit.prediction import Course, leftover_of_broadband, leftover_of_tones
from estimators.audit.remarks import Findings, audit_remarks, burst_warning
from estimators.audit.scan import Scan, scan
from estimators.excitation.description import Excitation, Stretch
from estimators.periodic.nonlinearity import is_distorted
from estimators.periodic.selection import whole_periods
from estimators.result import DISC_95, Impedance

_POOL_THEIR_NOISE = ("operando", "dmfa", "local-polynomial")  # these take it to be the same throughout a stretch
_FEWEST_CYCLES = 2  # of a lone sine, or of anything in a band
_HOPELESS = 0.5  # a relative standard deviation, at which a widened point is declined
_NOTABLE_FACTOR, _NOTABLE_SIZE = 2, 1e-3  # a bar is worth a warning if it grows that much, to that share of the value
_LARGE = 0.01  # an error that is worth one even if the method's own bars held it
_CROSSTALK = 2.5  # on the variance
_ONE_SIDED = (1.96 / DISC_95) ** 2  # a change goes to and fro along one line, so a disc of its rms holds it less often
_NEAR_ZERO = 0.7  # of an admittance; if its bound reaches that far towards zero, the point is declined


@dataclass(frozen=True)
class Audit:
    """`rate` is the cycles a second of what the result missed, or 0 if it missed nothing worth a warning."""

    result: Impedance
    rate: float


def audit(result: Impedance, excitation: Excitation) -> Audit:
    """A stationary result is held to the whole course of the cell, since that is what it will be taken for."""
    value, std = np.atleast_2d(result.value), np.atleast_2d(result.std)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = 1 / value if result.potentiostatic else value
    missed, loudness, odd, rate = np.zeros(value.shape), np.ones(value.shape), np.zeros(value.shape[1]), 0.0
    for stretch in excitation.stretches:
        if (checked := _check(result, ratio, stretch)) is None:
            continue
        missed[checked.points] = np.fmax(missed[checked.points], checked.missed)
        loudness[checked.points] = checked.loudness if result.method in _POOL_THEIR_NOISE else 1
        if checked.burst is not None and not excitation.is_sweep:
            result = result.remarked(warnings=[burst_warning(checked.burst)])
        columns = checked.points[1].ravel()
        odd[columns], rate = np.maximum(odd[columns], checked.circling), max(rate, checked.rate)
    noise = std if result.noise_std is None else np.atleast_2d(result.noise_std)
    own = np.sqrt(std**2 + (loudness - 1) * np.nan_to_num(noise) ** 2)
    added = np.sqrt(missed) * np.abs(value)
    widened = np.where(added > 0, np.hypot(np.nan_to_num(own), added), own)
    has_grown = (missed > _NOTABLE_SIZE**2) & ~(widened < _NOTABLE_FACTOR * own)
    is_notable = (has_grown | ((missed > _LARGE**2) & (added > own))) & np.isfinite(value)
    widened, scatter = np.hypot(widened, odd * np.abs(value)), np.ones(value.shape)
    if excitation.kind in ("periodic", "tones") and np.all(np.diff(result.frequency) > 0):
        compared = disagreement(result.frequency, value, widened)
        odd, scatter = np.hypot(odd, compared.odd), compared.scatter
        widened = np.hypot(widened * np.sqrt(scatter), compared.odd * np.abs(value))
    is_hopeless = is_notable & (missed > _HOPELESS**2)
    if result.potentiostatic:
        # The admittance was estimated. If that may be far smaller than it seems, the impedance may be far larger.
        reach = DISC_95 * np.nan_to_num(widened / np.abs(value))
        widened, is_hopeless = widened / (1 - np.minimum(reach, _NEAR_ZERO)), is_hopeless | (reach > _NEAR_ZERO)
    is_hopeless &= result.time is not None and not np.all(is_hopeless | np.isnan(value))
    if np.array_equal(widened, std, equal_nan=True):
        return Audit(result, 0.0)
    audited = replace(
        result,
        value=np.where(is_hopeless, np.nan, value).reshape(result.value.shape),
        std=np.where(is_hopeless, np.nan, widened).reshape(result.value.shape),
        noise_std=np.hypot(noise * np.sqrt(loudness * scatter), odd * np.abs(value)).reshape(result.value.shape),
    )
    notes, warnings = audit_remarks(
        result,
        excitation,
        Findings(missed, odd, scatter * (widened > _NOTABLE_SIZE * np.abs(value)), loudness, is_notable, is_hopeless),
    )
    return Audit(audited.remarked(notes, warnings), rate if is_notable.any() else 0.0)


def scan_of(stretch: Stretch, course: Course, span: tuple[float, float] | None = None) -> tuple[Scan, Stretch] | None:
    """What a course leaves unexplained within a span, and the samples that were looked at; None if they are too few."""
    has_tones = course.frequency.size == stretch.frequency.size and not stretch.is_dense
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


@dataclass(frozen=True)
class _Checked:
    """The squared relative error, and the loudness of the noise, at the `points` of a result that one stretch gave."""

    points: tuple[np.ndarray, ...]
    missed: np.ndarray
    loudness: np.ndarray | float
    rate: float
    circling: np.ndarray | float = 0.0
    burst: float | None = None


def _check(result: Impedance, ratio: np.ndarray, stretch: Stretch) -> _Checked | None:
    first, last = result.span or (stretch.start, stretch.stop)
    first, last = max(first, stretch.start), min(last, stretch.stop)
    rows = np.arange(1) if result.time is None else np.flatnonzero((result.time >= first) & (result.time <= last))
    columns = _columns(result, stretch)
    if (
        last <= first + 1 / stretch.sample_rate
        or not columns.size
        or not np.isfinite(ratio[np.ix_(rows, columns)]).any()
    ):
        return None
    own = ratio[np.ix_(rows, columns)]
    if result.time is None or rows.size < 2:
        course = Course(result.frequency[columns], _filled(own.T, result.frequency[columns]).T)
    else:
        rows = rows[np.isfinite(own).any(axis=1)]
        own, time = ratio[np.ix_(rows, columns)], result.time[rows]
        filled = _filled(_filled(own, time).T, result.frequency[columns]).T
        course = Course(result.frequency[columns], filled, time if rows.size > 1 else None)
    if stretch.frequency.size == columns.size:
        course = replace(course, frequency=stretch.frequency)
    if (scanned := scan_of(stretch, course, (first, last))) is None:
        return None
    found, part = scanned
    rate = max((finding.tiles for finding in found.findings), default=0) / part.duration / 2
    if course.time is None:
        burst = None if (place := found.burst()) is None else part.start + place * part.duration
        return _Checked(np.ix_(rows, columns), _ONE_SIDED * found.mean_error(), 1.0, rate, burst=burst)
    places = (course.time - part.start) / part.duration
    with np.errstate(invalid="ignore"):
        missed = (
            found.error_at(places, np.isnan(own) & np.isfinite(own).any(axis=0))
            * np.abs(course.mean / course.ratio) ** 2
        )
    if not found.leftover.is_broadband:
        # A change that is too fast for the tones' spacing is missed at one tone, and its sidebands land on the next.
        gaps = np.diff(course.frequency, prepend=-np.inf, append=np.inf)
        missed = missed * np.where(np.minimum(gaps[:-1], gaps[1:]) < 2 * rate, _CROSSTALK, 1)
    points = np.ix_(rows, columns)
    relative_std = np.nan_to_num(result.std[points] / np.abs(result.value[points]), nan=1)
    circles = (
        0.0
        if found.leftover.is_broadband
        else circling(course.time, course.ratio, np.hypot(relative_std, np.sqrt(missed)))
    )
    return _Checked(points, missed, found.loudness_at(places), rate, circles)


def _columns(result: Impedance, stretch: Stretch) -> np.ndarray:
    """The result's frequencies that a stretch can check: its tones, or all if the result is of a band."""
    if stretch.kind == "sine":
        near = np.flatnonzero(np.abs(result.frequency - stretch.frequency[0]) * stretch.duration < 0.5)
        if near.size > 1 and "drive_amplitude" in result.levels:  # a sweep of amplitudes
            amplitudes = np.atleast_2d(result.levels["drive_amplitude"])[0, near]
            return near[[np.argmin(np.abs(amplitudes - np.sqrt(2) * np.std(stretch.drive - stretch.trajectory)))]]
        return near[:1]
    return np.arange(result.frequency.size * bool(np.all(np.diff(result.frequency) > 0)))


def _filled(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """With the declined points of each column interpolated from the others, if it has any."""
    filled = values.copy()
    for column in np.flatnonzero(np.isnan(values).any(axis=0) & np.isfinite(values).any(axis=0)):
        known = np.isfinite(values[:, column])
        filled[:, column] = np.interp(places, places[known], values[known, column])
    return filled
