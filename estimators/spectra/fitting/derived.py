"""What is usually worked out from a circuit's parameters: time constants, effective capacitances, resistances.

| Name | For | Is |
| tau_R1 | R1 beside a capacitor or a CPE | (R Q)^(1/alpha) |
| C_eff_CPE1 | the same | tau / R, after Hsu and Mansfeld |
| C_brug_CPE1 | the only CPE, behind a resistance Rs | (Q (1/Rs + 1/R)^(alpha - 1))^(1/alpha), after Brug |
| R_BV1 | a Butler-Volmer element | its slope resistance |
| R_pol | the circuit | Z(0) - Z(infinity), without inductors, capacitors and diffusion that never settle |
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from virtualcell.model.circuit import Circuit
from virtualcell.model.nodes import Group, Node, Part, in_series
from virtualcell.model.second_harmonic import Conditions, both_orders, under_direct_current

_LAYERS = ("C", "CPE")
_UNBOUNDED_DIFFUSION = ("W", "Wo", "WoG", "Sph", "Cyl")
_FAR_OFF = np.array([1e-60, 1e-40, 1e40, 1e60]) + 0j  # in rad/s; a limit is the same at both of each pair
_STEP = 1e-6  # of a value, for its derivative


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


def _quantities(
    circuit: Circuit, values: Mapping[str, np.ndarray], conditions: Conditions
) -> Iterator[tuple[str, str, np.ndarray]]:
    biased = under_direct_current(circuit.root)

    def limits(node: Node) -> np.ndarray:
        """[..., at zero or at infinity]. NaN where the impedance grows without end."""
        own = conditions if under_direct_current(node) <= biased else Conditions(conditions.temperature)
        columns = {name: value[..., None] for name, value in values.items()}
        far_off = (both_orders(node, columns, _FAR_OFF, _FAR_OFF[:0], own)[0].value + 0 * _FAR_OFF).real
        outer, inner = far_off[..., [0, 3]], far_off[..., [1, 2]]
        return np.where(np.abs(outer) > 2 * np.abs(inner), np.nan, outer)

    branches = in_series(circuit.root)
    ohmic = sum(values[one.parameters[0]] for one in branches if isinstance(one, Part) and one.kind == "R")
    has_one_layer = sum(part.kind in _LAYERS for part in circuit.parts) == 1
    for resistor, layer in _arcs(circuit.root):
        resistance = limits(resistor)[..., 0] if resistor else np.array(np.inf)
        if resistor and resistor.kind == "BV":
            yield f"R_{resistor.name}", "ohm", resistance
        size, *exponent = (values[name] for name in layer.parameters)
        if resistor:
            tau = np.sign(resistance * size) * np.abs(resistance * size) ** (1 / exponent[0] if exponent else 1)
            yield f"tau_{resistor.name}", "s", tau
            if exponent:
                yield f"C_eff_{layer.name}", "F", tau / resistance
        if exponent and has_one_layer and np.any(ohmic):
            (alpha,) = exponent
            yield f"C_brug_{layer.name}", "F", (size * (1 / ohmic + 1 / resistance) ** (alpha - 1)) ** (1 / alpha)

    ends = []
    for branch in filter(None, (_shorted(one, _UNBOUNDED_DIFFUSION) for one in branches)):
        # If no direct current can pass, a capacitor or a CPE behind a resistor stands for diffusion too.
        bare = _shorted(branch, _LAYERS) if np.isnan(limits(branch)[..., 0]).all() else branch
        ends += [limits(bare)] if bare else []
    if any(np.nanmax(np.abs(one[..., 0] - one[..., 1]), initial=0) > 0 for one in ends):
        yield "R_pol", "ohm", np.nansum([one[..., 0] - one[..., 1] for one in ends], axis=0)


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
