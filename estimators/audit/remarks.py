"""Puts what the audit found into words: where, why, and what to do about it."""

import numpy as np

from estimators.errors import START_AND_STOP
from estimators.excitation.description import Excitation
from estimators.result import Impedance, list_frequencies

_MOSTLY = 0.6  # of the time; a finding that lasts longer is said to hold throughout
_ODD = 1e-3  # a smaller disagreement between tones widens the bar without a warning
_MOST_NAMED = 5  # odd tones; a longer list would not be read
_SOME = 0.02  # of the points must scatter for a warning; fewer are a local matter that their bars show
_LOUD = 3  # times the mean power of the noise, on most tones, is worth a note
_ROUNDS_TO_ALL = 0.995  # two digits would print a larger share as 1e+02 %


class Findings:
    """What the audit gathers about the points [time, frequency] of a result."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.missed = np.zeros(shape)  # the squared relative error that the residual shows
        self.rate = 0.0  # its cycles a second
        self.loudness = np.ones(shape)  # the power of the noise over its mean
        self.odd = np.zeros(shape[1])  # the relative size of a spur that a tone has taken up
        self.bursts: list[float] = []  # the times of lone disturbances
        self.is_notable = np.zeros(shape, dtype=bool)  # whether what was missed is worth a warning
        self.scatters = np.zeros(shape, dtype=bool)  # whether the tones scatter about a smooth spectrum
        self.is_declined = np.zeros(shape, dtype=bool)


def audit_remarks(result: Impedance, excitation: Excitation, found: Findings) -> tuple[list[str], list[str]]:
    """Notes, and warnings."""
    notes, warnings = [], [_burst(time) for time in found.bursts]
    if found.is_notable.any():
        warnings.append(_under_a_mean(result, found) if result.time is None else _too_fast(result, excitation, found))
    elif found.missed.any():
        notes.append("Some error bars were widened a little, to what the record shows.")
    if np.any(found.odd > _ODD):
        tones = ", ".join(f"{frequency:.5g}" for frequency in result.frequency[found.odd > _ODD][:_MOST_NAMED])
        warnings.append(
            f"At {tones} Hz, the result disagrees with the neighbouring tones or with its own course, by up to "
            f"{_percent(found.odd.max())}, as it does where hum lies on a tone or beside it. Its error bar was widened "
            "to hold that. Move the tone, or list the others in the option tones (--tones)."
        )
    if found.scatters.mean() > _SOME:
        warnings.append(
            f"At {_where(result, found.scatters)}, the tones scatter about a smooth spectrum by more than noise "
            "explains, as they do if the cell distorts or changes too fast for their spacing. The error bars were "
            "widened to hold that. Lower the amplitude, or use fewer tones."
        )
    if result.time is not None and np.any(is_loud := np.median(found.loudness, axis=1) > _LOUD):
        notes.append(f"The noise is louder {_when(result.time, is_loud)}, so the error bars are wider there.")
    if found.is_declined.any():
        warnings.append(
            f"At {_where(result, found.is_declined)}, {found.is_declined.sum():,} points are too uncertain for an "
            "error bar, and are declined."
        )
    return notes, warnings


def _burst(time: float) -> str:
    return (
        f"The record has a spike or a step near {time:.4g} s that the impedance does not explain, and that is most of "
        f"its noise. For narrower error bars, leave it out with {START_AND_STOP}."
    )


def _under_a_mean(result: Impedance, found: Findings) -> str:
    return (
        f"At {_where(result, found.is_notable)}, the impedance changes during the record, by up to {_size(found)} rms. "
        "This result is a mean over time, and its error bars were widened to hold the change. Choose a calmer part "
        f"with {START_AND_STOP}."
    )


def _too_fast(result: Impedance, excitation: Excitation, found: Findings) -> str:
    assert result.time is not None
    when = _when(result.time, np.count_nonzero(found.is_notable, axis=1) > 0)
    worst = result.time[np.argmax(np.sum(found.missed * found.is_notable, axis=1))]
    has_tones = excitation.kind in ("periodic", "tones")
    remedy = "Shorten the period or space the tones wider" if has_tones else "Excite higher frequencies"
    return (
        f"At {_where(result, found.is_notable)}, {when}, the cell steps or changes faster than this method follows. "
        f"The result is off by up to {_size(found)}, most near {worst:.4g} s, and the error bars were widened to hold "
        f"that. {remedy}, or analyse either side of a step with {START_AND_STOP}."
    )


def _where(result: Impedance, chosen: np.ndarray) -> str:
    return list_frequencies(result.frequency[chosen.any(axis=0)])


def _size(found: Findings) -> str:
    return _percent(np.sqrt(found.missed[found.is_notable].max()))


def _when(time: np.ndarray, chosen: np.ndarray) -> str:
    first, last = time[chosen][[0, -1]]
    if chosen.mean() > _MOSTLY:
        return "throughout"
    return f"near {first:.4g} s" if first == last else f"at times between {first:.4g} and {last:.4g} s"


def _percent(size: float) -> str:
    return f"{100 * size:.2g} %" if size < _ROUNDS_TO_ALL else "100 % or more"
