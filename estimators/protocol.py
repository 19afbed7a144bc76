"""One time course through a protocol whose steps differ in the controlled channel or in their tones.

Each kind of step is estimated, audited and corrected by itself, since all three depend on which channel is the drive.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch
from estimators.result import Impedance

_MOST_KINDS = 8  # of steps; any further ones stay with the longest, whose method names them as left out
_SAME_FREQUENCY = 1e-6  # relative


def kinds_of_step(excitation: Excitation) -> list[Excitation]:
    """The stretches, grouped by their drive. The group of the longest comes first."""
    if excitation.is_sweep:
        return [excitation]
    groups: list[list[Stretch]] = []
    for stretch in sorted(excitation.stretches, key=lambda one: (-one.drive.size, -one.start)):
        alike = (group for group in groups if stretch.block == group[0].block or stretch.has_drive_of(group[0]))
        if (group := next(alike, None)) is not None:
            group.append(stretch)
        elif len(groups) < _MOST_KINDS:
            groups.append([stretch])
        else:
            groups[0].append(stretch)
    return [
        replace(excitation, stretches=tuple(one for one in excitation.stretches if one in group)) for group in groups
    ]


def with_other_steps(
    first: Impedance, others: Sequence[Excitation], track: Callable[[Excitation], Impedance]
) -> Impedance:
    """The result for the first kind of step, joined with what `track` gives for the others."""
    parts, warnings = [first], []
    for other in others:
        try:
            parts.append(track(other))
        except EstimationError as error:
            when = ", ".join(stretch.when for stretch in other.stretches[:3])
            warnings.append(f"Left out the samples from {when}. {error}")
    return _merged(parts).remarked(warnings=warnings)


def _merged(parts: Sequence[Impedance]) -> Impedance:
    """In order of time, on all their frequencies. A point that a step did not excite is declined."""
    first = parts[0]
    if len(parts) == 1:
        return first
    frequency = np.sort(np.concatenate([part.frequency for part in parts]))
    frequency = frequency[np.diff(frequency, prepend=0) > _SAME_FREQUENCY * frequency]
    time = np.concatenate([np.asarray(part.time) for part in parts])
    order = np.argsort(time, kind="stable")

    def gathered(array_of: Callable[[Impedance], Any]) -> Any:
        if all(array_of(part) is None for part in parts):
            return None
        rows = []
        for part in parts:
            values = np.nan if array_of(part) is None else array_of(part)
            rows.append(np.full((len(part.value), frequency.size), np.nan, dtype=np.result_type(values)))
            rows[-1][:, np.searchsorted(frequency, part.frequency * (1 - _SAME_FREQUENCY))] = values
        return np.vstack(rows)[order]

    def declined(part: Impedance) -> Impedance:
        return Impedance(part.frequency, np.nan * part.value, np.nan * part.std, part.time)

    changes = sorted((change for part in parts for change in part.changes or ()), key=lambda change: change.time)
    spans = [part.span for part in parts if part.span]
    whole = replace(
        first,
        frequency=frequency,
        time=time[order],
        value=gathered(lambda part: part.value),
        std=gathered(lambda part: part.std),
        noise_std=gathered(lambda part: part.std if part.noise_std is None else part.noise_std),
        distortion_std=gathered(lambda part: part.distortion_std),
        levels={name: gathered(lambda part, name=name: part.levels.get(name)) for name in first.levels},  # type: ignore[misc]
        harmonics={h: _merged([part.harmonics.get(h) or declined(part) for part in parts]) for h in first.harmonics},
        raw=_merged([replace(part.raw or part, raw=None) for part in parts]) if first.raw else None,
        span=(min(start for start, _ in spans), max(stop for _, stop in spans)) if spans else None,
        changes=None if all(part.changes is None for part in parts) else changes,
        built_to_pass=any(part.built_to_pass for part in parts),
    )
    return whole.remarked(*([text for part in parts for text in getattr(part, kind)] for kind in ("notes", "warnings")))
