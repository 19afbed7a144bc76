"""What is usually worked out from a circuit's parameters: time constants, effective capacitances, resistances.

| Name | For | Is |
| tau_R1 | R1 beside a capacitor or a CPE | (R Q)^(1/alpha) |
| C_eff_CPE1 | the same | tau / R, after Hsu and Mansfeld |
| C_brug_CPE1 | the only CPE, behind a resistance Rs | (Q (1/Rs + 1/R)^(alpha - 1))^(1/alpha), after Brug |
| R_BV1 | a Butler-Volmer element | its slope resistance |
| R_pol | the circuit | Z(0) - Z(infinity), without inductors, capacitors and diffusion that never settle |
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from virtualcell.model.circuit import Circuit
from virtualcell.model.nodes import Group, Node, Part, in_series
from virtualcell.model.second_harmonic import Conditions, both_orders, under_direct_current

_LAYERS = ("C", "CPE")
_UNBOUNDED_DIFFUSION = ("W", "Wo", "WoG", "Sph", "Cyl")
_FAR_OFF = np.array([1e-40, 1e40], dtype=complex)  # values of s that stand for zero and for infinity
_FURTHEST = np.array([1e-60, 1e60], dtype=complex)  # an impedance that has a limit is the same there
_STILL_GROWING = 2.0  # the factor between the two from which it has none
_STEP = 1e-6  # of a value, for its derivative

_Quantity = tuple[str, str, np.ndarray]
"""A name, a unit and values."""


@dataclass(frozen=True, eq=False)
class Derived:
    """`value` and its standard error `std` are numbers, or arrays over time."""

    value: np.ndarray
    std: np.ndarray
    unit: str


def derive(circuit: Circuit, values: np.ndarray, spread: np.ndarray, conditions: Conditions) -> dict[str, Derived]:
    """From `values` [row, parameter], which independent errors move by `spread` [row, parameter, source]."""
    # The first of these is the fit itself, and each other has one parameter a little larger.
    nearby = values * (1 + _STEP * np.eye(values.shape[1] + 1, values.shape[1], -1))[:, None]
    named = dict(zip(circuit.parameters, np.moveaxis(nearby, 2, 0)))
    found = {}
    with np.errstate(all="ignore"):
        for name, unit, result in _quantities(circuit, named, conditions):
            slopes = np.nan_to_num((result[1:] - result[0]).T / (_STEP * values))
            if np.isfinite(result[0]).any():
                found[name] = Derived(result[0], np.linalg.norm(np.einsum("rp,rps->rs", slopes, spread), axis=1), unit)
    return found


def _quantities(circuit: Circuit, values: Mapping[str, np.ndarray], conditions: Conditions) -> Iterator[_Quantity]:
    """Those of the table above that this circuit has."""
    limits = partial(_limits, values=values, conditions=conditions, biased=under_direct_current(circuit.root))
    branches = in_series(circuit.root)
    ohmic = sum(values[one.parameters[0]] for one in branches if isinstance(one, Part) and one.kind == "R")
    has_one_layer = sum(part.kind in _LAYERS for part in circuit.parts) == 1
    for resistor, layer in _arcs(circuit.root):
        is_cpe, size = layer.kind == "CPE", values[layer.parameters[0]]
        alpha = values[layer.parameters[1]] if is_cpe else 1.0
        resistance = limits(resistor)[..., 0] if resistor else np.array(np.inf)
        if resistor:
            if resistor.kind == "BV":
                yield f"R_{resistor.name}", "ohm", resistance
            tau = np.sign(resistance * size) * np.abs(resistance * size) ** (1 / alpha)
            yield f"tau_{resistor.name}", "s", tau
            if is_cpe:
                yield f"C_eff_{layer.name}", "F", tau / resistance
        if is_cpe and has_one_layer and np.any(ohmic):
            yield f"C_brug_{layer.name}", "F", (size * (1 / ohmic + 1 / resistance) ** (alpha - 1)) ** (1 / alpha)
    yield from _polarisation(branches, limits)


def _polarisation(branches: list[Node], limits: Callable[[Node], np.ndarray]) -> Iterator[_Quantity]:
    """The sum of what each series branch loses between zero and infinite frequency, if any loses something."""
    drops = []
    for whole in branches:
        branch = _shorted(whole, _UNBOUNDED_DIFFUSION)
        # If no direct current can pass, a capacitor or a CPE behind a resistor stands for diffusion too.
        if branch and np.isnan(limits(branch)[..., 0]).all():
            branch = _shorted(branch, _LAYERS)
        if branch:
            at_zero, at_infinity = np.moveaxis(limits(branch), -1, 0)
            drops.append(at_zero - at_infinity)
    if any(np.nanmax(np.abs(drop), initial=0) > 0 for drop in drops):
        yield "R_pol", "ohm", np.nansum(drops, axis=0)


def _limits(node: Node, values: Mapping[str, np.ndarray], conditions: Conditions, biased: set[str]) -> np.ndarray:
    """A branch's resistance [..., at zero or at infinite frequency]. NaN where it grows without end."""
    if not under_direct_current(node) <= biased:  # Within the whole circuit, the current does not all pass through it.
        conditions = Conditions(conditions.temperature)
    columns = {name: value[..., None] for name, value in values.items()}
    s = np.append(_FURTHEST, _FAR_OFF)
    impedance, _ = both_orders(node, columns, s, s[:0], conditions)
    furthest, far_off = np.split((impedance.value + np.zeros(s.size)).real, 2, axis=-1)
    return np.where(np.abs(furthest) > _STILL_GROWING * np.abs(far_off), np.nan, furthest)


def _arcs(node: Node, is_root: bool = True) -> Iterator[tuple[Part | None, Part]]:
    """Each capacitor or CPE with the resistor beside it, whatever else follows that. A blocking one has none."""
    if isinstance(node, Part):
        if is_root and node.kind == "CPE":
            yield None, node
        return
    layers = [one for one in node.branches if isinstance(one, Part) and one.kind in _LAYERS]
    if node.kind == "parallel" and len(layers) == 1 and len(node.branches) == 2:
        (other,) = (one for one in node.branches if one is not layers[0])
        resistors = [one for one in in_series(other) if isinstance(one, Part) and one.kind in ("R", "BV")]
        if len(resistors) == 1:
            yield resistors[0], layers[0]
    for branch in node.branches:
        yield from _arcs(branch, is_root and node.kind == "series")


def _shorted(node: Node, kinds: tuple[str, ...]) -> Node | None:
    """Without the elements of these kinds that follow another one. None if the node is nothing else."""
    if isinstance(node, Part):
        return None if node.kind in kinds else node
    branches = [_shorted(branch, kinds) for branch in node.branches]
    if node.kind == "series":
        return Group("series", kept) if (kept := tuple(filter(None, branches))) else None
    return Group(node.kind, tuple(new or old for new, old in zip(branches, node.branches)))
