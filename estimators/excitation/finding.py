"""Takes a record through the steps that describe its excitation."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from estimators.errors import START_AND_STOP, EstimationError, NotPeriodicError
from estimators.excitation.control import is_potentiostatic
from estimators.excitation.description import Excitation, Stretch
from estimators.excitation.gaps import cut
from estimators.excitation.rests import Span, excited_parts
from estimators.excitation.rows import require_samples, without_false_rows
from estimators.excitation.spurs import without_spurs
from estimators.excitation.sweeps import as_sweep, with_a_block_for_each_sine
from estimators.excitation.tones import with_found_tones, with_given_period, with_given_tones
from estimators.fourier.lines import Lines, find_lines
from estimators.inputs import RecordLike, also_as_arrays, as_record
from instruments.excitation.waveform import Waveform
from instruments.record import Record, Segment

_MOST_STRETCHES = 1000  # which bounds the work on a record full of gaps
_STEADY = 0.998  # the share of a drive's power that its lines explain, above which it is no sweep
_FEWEST_FOR_SPURS = 1000  # samples; in fewer, only a hum that is plain to see could be told from the noise
_NEARLY_ALL = 0.9  # of a stretch; a spur that so much of it does not show is too faint to matter
_MOSTLY = 0.9  # of a broadband piece; shorter pauses at its ends stay in
_found: WeakKeyDictionary[Record, dict[tuple[object, ...], Excitation]] = WeakKeyDictionary()


@dataclass(frozen=True)
class _Given:
    """What the user, or the file, says of the excitation."""

    period: float | None
    tones: tuple[float, ...] | None
    knows_control: bool

    @property
    def overrides(self) -> bool:
        """Whether it takes the place of what the program or the samples would say."""
        return bool(self.period or self.tones)


@also_as_arrays(3)
def find_excitation(
    record: RecordLike,
    *,
    period: float | None = None,
    tones: Sequence[float] | None = None,
    start: float | None = None,
    stop: float | None = None,
) -> Excitation:
    """Find out what drove the cell: which channel was controlled, with which tones and which period.

    If the record includes the program that made it, the answer comes from there. Otherwise it is found from the
    samples.

    Parameters
    ----------
    record
        A record in any form that `analyze` takes.
    period
        The period of the excitation in seconds, which overrides what would be found.
    tones
        The excited frequencies in hertz, which override what would be found.
    start, stop
        The part of the record to use, in seconds from its first sample. By default all of it is used.

    Returns
    -------
    Excitation
        The description, with warnings about any part of the record that was left out.

    Examples
    --------
    >>> import eisbench as eb
    >>> excitation = eb.find_excitation(eb.sample_file("record"))
    >>> excitation.kind, excitation.control, round(float(excitation.period), 2)
    ('periodic', 'current', 4.0)
    """
    record = as_record(record)
    listed = None if tones is None else tuple(float(tone) for tone in np.atleast_1d(tones))
    _check(record, period, listed, start, stop)
    # The diagnosis and each method ask for it in turn. The caller may have changed the samples in place since.
    checksums = (zlib.crc32(np.ascontiguousarray(x).data) for x in (record.time, record.current, record.voltage))
    key = (period, listed, start, stop, *checksums)
    known = _found.setdefault(record, {})
    if key not in known:
        given = _Given(period, listed, knows_control=bool(record.control or record.program))
        known[key] = _find(record, given, start, stop)
    return known[key]


def _check(
    record: Record, period: float | None, tones: tuple[float, ...] | None, start: float | None, stop: float | None
) -> None:
    if period is not None and not (isinstance(period, int | float | np.number) and 0 < period < np.inf):
        raise EstimationError("The period must be a positive number of seconds.")
    if tones is not None and not (tones and all(0 < tone < np.inf for tone in tones)):
        raise EstimationError("The tones must be positive numbers of hertz.")
    if start is None and stop is None:
        return
    if record.segments and not record.program:
        raise EstimationError(f"Time starts again in each block of this record, so {START_AND_STOP} cannot be used.")
    if not 0 <= (start or 0) < min(np.inf if stop is None else stop, np.ptp(record.time)):
        raise EstimationError(
            "The start (--from) must lie before the stop (--to), and both count in seconds from the first sample: "
            f"this record lasts {np.ptp(record.time):.6g} s."
        )


def _find(record: Record, given: _Given, start: float | None, stop: float | None) -> Excitation:
    require_samples(record)
    record, warnings = without_false_rows(record)
    pieces, left_out = cut(record, start, stop)
    warnings += left_out
    if given.period is None:
        given = replace(given, period=_stated_period(record))
    if len(pieces) > _MOST_STRETCHES:
        warnings.append(f"Only the {_MOST_STRETCHES} longest of {len(pieces)} stretches were looked at.")

    stretches: list[Stretch] = []
    longest_first = sorted(pieces, key=lambda one: -one[0].drive.size)
    for piece, segment in longest_first[:_MOST_STRETCHES]:
        if segment.step and segment.step.waveform and not given.overrides:
            stretches.append(with_waveform(piece, segment.step.waveform))
            continue
        found, remarks = _from_samples(piece, segment, given, stretches[0] if stretches else None)
        stretches += found
        warnings += remarks
    if not stretches:
        raise NotPeriodicError(
            f"The record holds no whole period of an excitation that repeats every {given.period:g} s: correct "
            "--period, or leave it out."
        )
    stretches.sort(key=lambda stretch: (stretch.block, stretch.start))
    if not record.program:
        stretches = with_a_block_for_each_sine(stretches)
    excitation = Excitation(tuple(stretches), warnings=tuple(dict.fromkeys(warnings)))
    return excitation if record.program else replace(excitation, notes=(str(excitation),))


def _stated_period(record: Record) -> float | None:
    """The period in seconds, if the file counts its periods in a variable `P`, as those of the paper's authors do."""
    if np.size(record.extras.get("P", ())) != 1:
        return None
    periods = float(record.extras["P"])
    return record.time.size / periods / record.sample_rate if periods >= 1 else None


def with_waveform(stretch: Stretch, waveform: Waveform) -> Stretch:
    """Described by the waveform that was played."""
    stretch = replace(stretch, frequency=waveform.frequencies, period=waveform.period)
    if stretch.drive.size < _FEWEST_FOR_SPURS:
        return stretch
    # A step that ended on a condition may have a length whose DFT is slow, so its whole periods are searched first.
    whole = stretch.part(0, stretch.periods * waveform.values.size)
    if _NEARLY_ALL * stretch.drive.size < whole.drive.size < stretch.drive.size and not _despurred(whole).spurs:
        return stretch
    return _despurred(stretch)


def _despurred(stretch: Stretch) -> Stretch:
    tones = stretch.frequency * stretch.duration
    return without_spurs(stretch, find_lines(stretch.drive, tones), find_lines(stretch.response, tones))


def _from_samples(
    piece: Stretch, segment: Segment, given: _Given, longest: Stretch | None
) -> tuple[list[Stretch], list[str]]:
    """The stretches of an unbroken piece, and warnings about what was left out. The `longest` so far may guide it."""
    drive, response = find_lines(piece.drive), find_lines(piece.response)
    if longest and (longest.kind == "sine" or longest.block == piece.block):
        is_swapped = longest.potentiostatic != piece.potentiostatic
    else:
        is_swapped = not given.knows_control and is_potentiostatic(piece.channels, drive, response)
    if is_swapped:
        piece, drive, response = piece.swapped(), response, drive

    if not given.overrides:
        if segment.frequency:
            return [piece.as_sine(segment.frequency)], []
        if drive.explained_share() < _STEADY and (sweep := as_sweep(piece)):
            return sweep
    return _between_rests(piece, drive, response, given, longest)


def _between_rests(
    piece: Stretch, drive: Lines, response: Lines, given: _Given, longest: Stretch | None
) -> tuple[list[Stretch], list[str]]:
    """The excited parts of a piece whose channels have these lines, each described; and a warning of the rests."""
    parts = excited_parts(piece.drive)
    has_rests = parts != [(0, piece.drive.size)]
    stretches: list[Stretch] = []
    for first, last in sorted(parts, key=lambda span: span[1] - span[0], reverse=True):
        part = piece.part(first, last)
        if has_rests:
            drive, response = find_lines(part.drive), find_lines(part.response)
        described = _described(part, drive, response, given, longest)
        if not described:
            continue
        if has_rests and described.kind == "broadband" and not stretches:
            return _with_its_pauses(piece, parts)
        stretches.append(without_spurs(described, drive, response))
        longest = longest or described
    return stretches, _rest_warnings(piece, parts)


def _with_its_pauses(piece: Stretch, parts: list[Span]) -> tuple[list[Stretch], list[str]]:
    """A broadband piece as one stretch. A drive cycle has pauses, and what the cell does in them is its response."""
    first, last = parts[0][0], parts[-1][1]
    if last - first >= _MOSTLY * piece.drive.size:
        first, last = 0, piece.drive.size
    return [piece.part(first, last)], _rest_warnings(piece, [(first, last)])


def _described(
    stretch: Stretch, drive: Lines, response: Lines, given: _Given, longest: Stretch | None
) -> Stretch | None:
    """With its tones and its period. It is None if a period was given that the stretch does not hold."""
    if given.tones:
        return with_given_tones(stretch, drive, given.tones, given.period)
    if given.period:
        return with_given_period(stretch, given.period)
    found = with_found_tones(stretch, drive, response)
    if longest and longest.kind == "periodic" and longest.period and not found.has_tones_of(longest):
        # It may only be too short to show the period by itself.
        alike = with_given_period(stretch, longest.period)
        if alike and (alike.has_tones_of(longest) or found.kind != "periodic"):
            return alike
    return found


def _rest_warnings(piece: Stretch, parts: list[Span]) -> list[str]:
    """A warning that names the times before, between and after these parts, if there are any."""
    edges = piece.start + np.array([0, *np.ravel(parts), piece.drive.size]) / piece.sample_rate
    rests = [f"{start:.6g} to {stop:.6g} s" for start, stop in edges.reshape(-1, 2) if stop > start]
    if not rests:
        return []
    return [f"A rest was left out, since nothing excites the cell from {' and from '.join(rests)}."]
