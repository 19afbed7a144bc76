"""Puts what the audit found into words: where, why, and what to do about it."""

from dataclasses import dataclass

import numpy as np

from estimators.excitation.description import Excitation
from estimators.result import Impedance, list_frequencies

_MOSTLY = 0.6  # of the time, beyond which no span is named
_ODD = 1e-3  # a smaller disagreement between tones widens the bar without a warning
_SOME = 0.02  # of the points
_LOUD = 3  # times the mean power of the noise, on most tones


@dataclass(frozen=True)
class Findings:
    """By [time, frequency]: the squared relative error that was `missed`, and the `loudness` of the noise.

    `odd` is each tone's relative distance from its neighbours, where that is significant, and `scatter` the
    factor on the variance where all of them disagree.
    """

    missed: np.ndarray
    odd: np.ndarray
    scatter: np.ndarray
    loudness: np.ndarray
    is_notable: np.ndarray
    is_declined: np.ndarray


def audit_remarks(result: Impedance, excitation: Excitation, found: Findings) -> tuple[list[str], list[str]]:
    """Notes, and warnings."""
    notes, warnings = [], []
    if found.is_notable.any():
        warnings.append(
            _changes_under_a_mean(result, found) if result.time is None else _too_fast(result, excitation, found)
        )
    elif found.missed.any():
        notes.append("Some error bars were widened a little, to what the record shows.")
    if np.any(found.odd > _ODD):
        tones = ", ".join(f"{frequency:.5g}" for frequency in result.frequency[found.odd > _ODD][:5])
        warnings.append(
            f"At {tones} Hz, the result disagrees with the neighbouring tones or circles about its course, by up to "
            f"{_percent(found.odd.max())}, as it does where hum lies on a tone or beside it. Its error bar was widened to hold that. Leave the tone out with --tones, or move it."
        )
    if np.mean(found.scatter > 1) > _SOME:
        warnings.append(
            f"At {list_frequencies(result.frequency[np.any(found.scatter > 1, axis=0)])}, the tones scatter about a smooth "
            "spectrum by more than noise explains, as they do if the cell distorts or changes too fast for their spacing. "
            "The error bars were widened to hold that. Lower the amplitude, or use fewer tones."
        )
    if result.time is not None and np.any(is_loud := np.median(found.loudness, axis=1) > _LOUD):
        notes.append(f"The noise is louder {_when(result.time, is_loud)}, so the error bars are wider there.")
    if found.is_declined.any():
        where = list_frequencies(result.frequency[found.is_declined.any(axis=0)])
        warnings.append(
            f"At {where}, {found.is_declined.sum():,} points are too uncertain for an error bar, and are declined."
        )
    return notes, warnings


def burst_warning(time: float) -> str:
    return (
        f"The record has a spike or a step near {time:.4g} s that the impedance does not explain, and that is most of its "
        "noise. Leave it out with --from and --to for narrower error bars."
    )


def _changes_under_a_mean(result: Impedance, found: Findings) -> str:
    where, size = list_frequencies(result.frequency[found.is_notable[0]]), np.sqrt(found.missed[found.is_notable].max())
    return (
        f"At {where}, the impedance changes during the record, by up to {_percent(size)} rms. This result is a mean over "
        "time, and its error bars were widened to hold the change. Choose a calmer part with --from and --to."
    )


def _too_fast(result: Impedance, excitation: Excitation, found: Findings) -> str:
    assert result.time is not None
    where, when = (
        list_frequencies(result.frequency[found.is_notable.any(axis=0)]),
        _when(result.time, found.is_notable.any(axis=1)),
    )
    worst, size = (
        result.time[np.argmax(np.sum(found.missed * found.is_notable, axis=1))],
        np.sqrt(found.missed[found.is_notable].max()),
    )
    has_tones = excitation.kind in ("periodic", "tones")
    return (
        f"At {where}, {when}, the cell steps or changes faster than this method follows. The result is off by up to "
        f"{_percent(size)}, most near {worst:.4g} s, and the error bars were widened to hold that. "
        f"{'Shorten the period or space the tones wider' if has_tones else 'Excite higher frequencies'}, or analyse either "
        "side of a step with --from and --to."
    )


def _when(time: np.ndarray, chosen: np.ndarray) -> str:
    first, last = time[chosen][[0, -1]]
    if chosen.mean() > _MOSTLY:
        return "throughout"
    return f"near {first:.4g} s" if first == last else f"at times between {first:.4g} and {last:.4g} s"


def _percent(size: float) -> str:
    return f"{100 * size:.2g} %" if size < 0.995 else "100 % or more"
