"""The family of circuits that `auto` searches, and the steps that lead from one to another.

It has an inductor and a resistor, up to five arcs in series, and a tail for diffusion or blocking. The tail follows
the arcs, or the resistor within one of them as in Randles' circuit.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from virtualcell.model.elements import ELEMENTS

MOST_ARCS = 5  # a spectrum that needs more is better shown by its relaxation times
_TAILS = ("W", "Wo", "Ws", "C", "CPE")
_NEW_EXPONENT = 0.85  # of a new arc's CPE, as is usual for a real electrode
_NEW_SIZE = 0.1  # of the modulus at its frequency, for a new arc
_ARC_SPACING = 1.0  # decades between the places at which a new arc is tried
_SPLIT = 2.0  # the factor on the time constants of an arc's halves, either way
_TAIL_EXPONENT = 0.6  # of a CPE as a tail, near that of diffusion
_MOST_REPLACED = 3  # slow arcs that may have stood in for a finite diffusion
_MOST_REPLACED_BY_A_LINE = 1  # the same for a tail without a time constant
_OPEN_END = 3.0  # at low frequency an open diffusion shows its resistance over this, beside a capacitance
_EITHER_SIDE = 3.0  # the factor by which a diffusion's time constant is tried off the slowest that is seen
_LARGEST_LOG_TAU = 200  # so that the time constant of a vanished arc still fits into a float
_LEAST_REACTANCE = 1e-3  # of the modulus, so that a tail never starts at nothing


@dataclass(frozen=True)
class Arc:
    resistance: float
    tau: float
    exponent: float | None  # of its CPE, or None for a capacitor
    holds_tail: bool = False

    @property
    def layer(self) -> tuple[str, tuple[float, ...]]:
        if self.exponent is None:
            return "C", (self.tau / self.resistance,)
        return "CPE", (self.tau**self.exponent / self.resistance, self.exponent)


@dataclass(frozen=True)
class Structure:
    """A circuit with its values. What it lacks is None."""

    inductance: float | None
    resistance: float | None
    arcs: tuple[Arc, ...]
    tail: str | None = None
    tail_values: tuple[float, ...] = ()

    def written(self) -> tuple[str, dict[str, float]]:
        """The circuit's string, and the values by name."""
        values: dict[str, float] = {}

        def element(kind: str, number: int, own: tuple[float, ...]) -> str:
            name = f"{kind}{number}"
            values.update({name: own[0]} if len(own) == 1 else {f"{name}_{n}": one for n, one in enumerate(own)})
            return name

        branches = [element(kind, 0, (x,)) for kind, x in (("L", self.inductance), ("R", self.resistance)) if x]
        for number, arc in enumerate(self.arcs, 1):
            path = [element("R", number, (arc.resistance,))]
            path += [element(self.tail, self._tail_number, self.tail_values)] if self.tail and arc.holds_tail else []
            branches.append(f"p({'-'.join(path)},{element(arc.layer[0], number, arc.layer[1])})")
        if self.tail and not any(arc.holds_tail for arc in self.arcs):
            branches.append(element(self.tail, self._tail_number, self.tail_values))
        return "-".join(branches), values

    def with_values(self, values: Mapping[str, float]) -> "Structure":
        """The same circuit, with values under the names that `written` gives."""

        def element(kind: str, number: int) -> tuple[float, ...]:
            name, count = f"{kind}{number}", len(ELEMENTS[kind].units)
            return (values[name],) if count == 1 else tuple(values[f"{name}_{n}"] for n in range(count))

        arcs = []
        for number, arc in enumerate(self.arcs, 1):
            (resistance,), (size, *exponent) = element("R", number), element(arc.layer[0], number)
            log_tau = np.clip(
                np.log(resistance * size) / (exponent[0] if exponent else 1), -_LARGEST_LOG_TAU, _LARGEST_LOG_TAU
            )
            arcs.append(Arc(resistance, float(np.exp(log_tau)), exponent[0] if exponent else None, arc.holds_tail))
        tail_values = element(self.tail, self._tail_number) if self.tail else ()
        return Structure(values.get("L0"), values.get("R0"), tuple(arcs), self.tail, tail_values)

    @property
    def is_unusual(self) -> bool:
        """Whether its tail lies within an arc that is not the slowest."""
        return any(arc.holds_tail for arc in self.fastest_first().arcs[:-1])

    @property
    def _tail_number(self) -> int:
        """That of its arc, unless the arc's own CPE may have that name."""
        holders = [number for number, arc in enumerate(self.arcs, 1) if arc.holds_tail and self.tail != "CPE"]
        return holders[0] if holders else len(self.arcs) + 1

    def by_kind(self) -> "Structure":
        """With its arcs in an order that gives all circuits of this form one string."""
        return replace(self, arcs=tuple(sorted(self.arcs, key=lambda arc: (arc.holds_tail, arc.exponent is None))))

    def fastest_first(self) -> "Structure":
        return replace(self, arcs=tuple(sorted(self.arcs, key=lambda arc: arc.tau)))


@dataclass(frozen=True)
class Scales:
    """The spectrum at rising angular frequencies, from which new elements take their sizes."""

    angular: np.ndarray
    value: np.ndarray

    def modulus(self, angular: float) -> float:
        return float(np.interp(np.log(angular), np.log(self.angular), np.abs(self.value)))


def bare(scales: Scales) -> Structure:
    """Where a search begins: an inductor too small to matter, and the resistor."""
    modulus = float(np.abs(scales.value).min())
    return Structure(_NEW_SIZE * modulus / scales.angular[-1], modulus, ())


def revived(structure: Structure, scales: Scales) -> Structure:
    """An inductor or a resistor that a poor fit has shrunk to nothing has no slope left by which to come back."""
    start = bare(scales)
    assert start.inductance and start.resistance
    inductance = structure.inductance and max(structure.inductance, _NEW_SIZE * start.inductance)
    resistance = structure.resistance and max(structure.resistance, _NEW_SIZE * start.resistance)
    return replace(structure, inductance=inductance, resistance=resistance)


def with_another_arc(structure: Structure, scales: Scales) -> Iterator[Structure]:
    """At each decade of the band, and by splitting each arc that there is."""
    if len(structure.arcs) == MOST_ARCS:
        return
    low, high = np.log10(scales.angular[[0, -1]])
    for angular in np.logspace(low, high, int((high - low) / _ARC_SPACING) + 2):
        new = Arc(_NEW_SIZE * scales.modulus(angular), 1 / angular, _NEW_EXPONENT)
        yield replace(structure, arcs=(*structure.arcs, new))
    for n, arc in enumerate(structure.arcs):
        fast = Arc(arc.resistance / 2, arc.tau / _SPLIT, max(arc.exponent or 1, _NEW_EXPONENT))
        slow = replace(fast, tau=arc.tau * _SPLIT, holds_tail=arc.holds_tail)
        yield replace(structure, arcs=(*structure.arcs[:n], fast, slow, *structure.arcs[n + 1 :]))


def with_another_tail(structure: Structure, scales: Scales) -> Iterator[Structure]:
    """Of each kind and in each place. It may also replace the slowest arcs, which have stood in for it."""
    arcs = tuple(replace(arc, holds_tail=False) for arc in structure.fastest_first().arcs)
    yield replace(structure, arcs=arcs, tail=None, tail_values=())
    for kind, replaced in itertools.product(_TAILS, range(min(len(arcs), _MOST_REPLACED) + 1)):
        kept = arcs[: len(arcs) - replaced]
        is_a_move = kind == structure.tail and not replaced
        starts = [structure.tail_values] if is_a_move else _tail_starts(kind, arcs[len(kept) :], scales)
        # A new tail is tried within the slowest arc, and a fitted one within each. A capacitor only follows them.
        holders = range(len(kept)) if is_a_move else range(len(kept))[-1:]
        for values in starts:
            yield replace(structure, arcs=kept, tail=kind, tail_values=values)
            for holder in () if kind == "C" else holders:
                inside = tuple(replace(arc, holds_tail=n == holder) for n, arc in enumerate(kept))
                yield replace(structure, arcs=inside, tail=kind, tail_values=values)


def _tail_starts(kind: str, replaced: tuple[Arc, ...], scales: Scales) -> list[tuple[float, ...]]:
    """Values with which a tail explains about half of the reactance at the lowest frequency, or the `replaced` arcs."""
    lowest, sized = scales.angular[0], ELEMENTS[kind].sized
    assert sized
    reactance = abs(scales.value[0].imag) + _LEAST_REACTANCE * abs(scales.value[0])
    if kind not in ("Wo", "Ws"):
        return [sized(reactance / 2, lowest, _TAIL_EXPONENT)] if len(replaced) <= _MOST_REPLACED_BY_A_LINE else []
    # This is the resistance that the arcs add within the band.
    resistance = sum(arc.resistance / (1 + (lowest * arc.tau) ** 2) for arc in replaced) or reactance / 2
    if kind == "Wo":
        blocking = (_OPEN_END * resistance, _OPEN_END * resistance / (reactance * lowest))
        return [blocking, (resistance, 1 / (_EITHER_SIDE * lowest))]
    slowest = min(replaced[-1].tau, 1 / lowest) if replaced else 1 / lowest
    return [(resistance, _EITHER_SIDE * slowest), (resistance, slowest / _EITHER_SIDE)]


def with_a_small_change(structure: Structure, scales: Scales) -> Iterator[Structure]:
    """With the inductor or without, a capacitor for a CPE or the reverse, or an arc's resistance given to another."""
    yield replace(structure, inductance=None if structure.inductance else bare(scales).inductance)
    arcs = structure.fastest_first().arcs
    for n, arc in enumerate(arcs):
        before, after = arcs[:n], arcs[n + 1 :]
        yield replace(structure, arcs=(*before, replace(arc, exponent=None if arc.exponent else 1.0), *after))
        yield replace(structure, arcs=(*before, *after))
        if not before:
            yield replace(structure, arcs=after, resistance=(structure.resistance or 0) + arc.resistance)
        if after:
            size, holds_tail = arc.resistance + after[0].resistance, arc.holds_tail or after[0].holds_tail
            tau = arc.tau ** (arc.resistance / size) * after[0].tau ** (after[0].resistance / size)
            yield replace(structure, arcs=(*before, Arc(size, tau, _NEW_EXPONENT, holds_tail), *after[1:]))
