"""The numbers that a fit moves, and the parameters that they stand for.

Most are the logarithms of the parameters' magnitudes, so that one step length suits milliohms and gigohms alike. A
bend may pass through zero, and its unknown is asinh(value / scale). The unknown of a constrained parameter is how far
it lies from its formula, which makes a constraint a plain bound.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.errors import EstimationError
from estimators.floats import SLACK, TINY
from estimators.spectra.fitting.constraints import Tie
from estimators.spectra.points import Points
from virtualcell.model.circuit import Circuit, signed_parameters
from virtualcell.model.elements import EXPONENT
from virtualcell.model.second_harmonic import Conditions

Bounds = Mapping[str, tuple[float, float]]

_MOST_SIGNED = 4  # parameters of unknown sign; each doubles the search
_SIZE_ROOM = 1e7  # beyond the data's moduli, so that an element can vanish from the spectrum either way
_FREQUENCY_ROOM = 1e4  # the same beyond the band
_PER_VOLT = Conditions().per_volt
_FAR = 40.0  # the largest unknown of an inequality, which is as good as no limit


@dataclass(frozen=True)
class _Bend:
    """At its `scale`, it makes a second harmonic as large as that of a one-way reaction."""

    scale: float
    largest: float


# Transfer coefficients between 0 and 1 limit the asymmetry. Nothing limits a curvature.
_BENDS = {"asymmetry": _Bend(1.0, 0.5), "curvature": _Bend(_PER_VOLT, 1e9)}


@dataclass(frozen=True)
class Unknowns:
    """All are by parameter. `scales` is 0 but for a bend, and `own_limits` bound a parameter whatever its tie."""

    signs: np.ndarray
    scales: np.ndarray
    own_limits: np.ndarray
    ties: Sequence[Tie]
    lower: np.ndarray
    upper: np.ndarray

    @property
    def free(self) -> np.ndarray:
        return self.lower < self.upper

    @property
    def is_bend(self) -> np.ndarray:
        return self.scales > 0

    @cached_property
    def are_plain_logarithms(self) -> bool:
        return not self.ties and not self.is_bend.any()

    def of(self, values: np.ndarray) -> np.ndarray:
        """The unknowns for some values. Those of an inequality start one step within it."""
        unknowns = self._coordinates(values)
        for tie in self.ties:
            unknowns[..., tie.place] = tie.side * (1 if self.is_bend[tie.place] else self.signs[tie.place])
        return unknowns

    def values(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[row, parameter], and their derivatives [row, parameter, unknown]. NaN marks a tie that breaks a limit."""
        values = np.where(self.is_bend, self.scales * np.sinh(unknowns), self.signs * np.exp(unknowns))
        own_slopes = np.where(self.is_bend, self.scales * np.cosh(unknowns), values)
        slopes = own_slopes[..., None] * np.eye(self.signs.size)
        for tie in self.ties:
            self._apply(tie, unknowns, values, slopes)
        return values, slopes

    def _apply(self, tie: Tie, unknowns: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> None:
        """Changes `values` and `slopes`. A bend becomes its formula plus its own part, and any other their product."""
        n = tie.place
        formula, *partials = (np.broadcast_to(one, len(values)) for one in tie.formula(*values[:, tie.sources].T))
        formula_slopes = np.zeros(values.shape)
        for partial, source in zip(partials, tie.sources):
            formula_slopes += partial[:, None] * slopes[:, source]
        if self.is_bend[n]:
            values[:, n] += formula
            slopes[:, n] += formula_slopes
        else:
            values[:, n] = formula * np.abs(values[:, n])
            slopes[:, n] = formula_slopes * np.exp(unknowns[:, n, None])
            slopes[:, n, n] = values[:, n]
        reached, (low, high) = self._coordinates(values)[:, n], self.own_limits[:, n]
        is_within = (low - SLACK <= reached) & (reached <= high + SLACK)
        has_its_sign = self.is_bend[n] | (values[:, n] * self.signs[n] > 0)
        values[~(is_within & has_its_sign), n] = np.nan

    def _coordinates(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.is_bend, np.arcsinh(values / self.scales), np.log(np.abs(values)))


def choices_of(
    circuit: Circuit, points: Points, bounds: Bounds, negative: Collection[str], ties: Sequence[Tie]
) -> list[Unknowns]:
    """One for each choice of signs that is allowed."""
    bends = {part.names[-1]: _BENDS[part.bend] for part in circuit.parts if part.bend}
    for name, (low, high) in bounds.items():
        if not low <= high or (low == high == 0 and name not in bends):
            raise EstimationError(f"The bounds of {name} must rise.")
    scales = np.array([bends[name].scale if name in bends else 0.0 for name in circuit.parameters])
    found = []
    for signs in map(np.array, itertools.product(*_open_signs(circuit, bounds, negative, bends))):
        limits = _wide_limits(circuit, points)
        for n, name in enumerate(circuit.parameters):
            if bend := bends.get(name):
                limits[:, n] = np.arcsinh(np.divide(bounds.get(name, (-bend.largest, bend.largest)), bend.scale))
            elif name in bounds:
                magnitudes = sorted(max(signs[n] * bound, 0.0) for bound in bounds[name])
                limits[:, n] = _narrowed(limits[:, n], *magnitudes)
        lower, upper = limits.copy()
        for tie in ties:
            lower[tie.place], upper[tie.place] = sorted([0.0, _FAR * tie.side * signs[tie.place]])
        found.append(Unknowns(signs, scales, limits, ties, lower, upper))
    return found


def _open_signs(circuit: Circuit, bounds: Bounds, negative: Collection[str], bends: Collection[str]) -> list[list[int]]:
    """The signs that each parameter may have. A bend needs no choice, since its unknown passes through zero."""
    below_zero = [*negative, *(name for name, (low, _) in bounds.items() if low < 0)]
    either = signed_parameters(circuit, [name for name in below_zero if name not in bends])
    choices = []
    for name in circuit.parameters:
        low, high = bounds.get(name, (-np.inf if name in either else 0.0, np.inf))
        choices.append([1] if name in bends else [sign for sign, is_open in ((1, high > 0), (-1, low < 0)) if is_open])
    if sum(len(signs) > 1 for signs in choices) > _MOST_SIGNED:
        raise EstimationError(f"At most {_MOST_SIGNED} parameters may take either sign: give the others bounds.")
    return choices


def typical_values(circuit: Circuit, size: np.ndarray, angular: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    """Parameters [row, parameter] that give each part [row, part] an impedance of this size at this frequency."""
    columns: dict[str, np.ndarray] = {}
    for n, part in enumerate(circuit.parts):
        sized = part.element.sized or _sized_butler_volmer
        columns |= dict(zip(part.parameters, sized(size[:, n], angular[:, n], exponent[:, n])))
    return np.column_stack([columns.get(name, np.zeros(len(size))) for name in circuit.parameters])


def _sized_butler_volmer(size: np.ndarray, _: np.ndarray, exponent: np.ndarray) -> tuple[np.ndarray, ...]:
    return 1 / (_PER_VOLT * size), exponent, exponent, np.ones(size.shape)


def _wide_limits(circuit: Circuit, points: Points) -> np.ndarray:
    """[lower or upper, parameter], as logarithms."""
    modulus, angular = np.abs(points.value[points.used & (points.order == 1)]), 2 * np.pi * points.frequency
    corners = itertools.product(
        (modulus.min() / _SIZE_ROOM, modulus.max() * _SIZE_ROOM),
        (angular.min() / _FREQUENCY_ROOM, angular.max() * _FREQUENCY_ROOM),
        EXPONENT,
    )
    size, frequency, exponent = np.repeat(np.array(list(corners)).T[..., None], len(circuit.parts), axis=2)
    values = typical_values(circuit, size, frequency, exponent)
    return np.log(np.array([values.min(axis=0), values.max(axis=0)]) + TINY)


def _narrowed(limits: np.ndarray, low: float, high: float) -> tuple[float, float]:
    """The logarithms of a user's bounds on a magnitude. Where those are 0 or infinite, the wide `limits` stay."""
    lower = np.log(low) if low else min(limits[0], np.log(high))
    return lower, np.log(high) if high < np.inf else max(limits[1], lower)
