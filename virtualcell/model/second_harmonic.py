"""Z and Z_22 of any circuit, with their derivatives.

A nonlinear part k has a second harmonic z2_k of its own. If it carries the share a_k of the current, reciprocity gives

    Z_22 = sum over k of z2_k * a_k(w)^2 * a_k(2w).

The rule holds for a branch as it does for the whole, so it is applied from the leaves of the circuit's tree upwards.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from virtualcell.model.dual import Dual, chained
from virtualcell.model.line_shares import line_weight
from virtualcell.model.lines import LINES
from virtualcell.model.nodes import Group, Node, Part, in_series
from virtualcell.model.symbols import FARADAY, GAS_CONSTANT, ROOM_TEMPERATURE

_NEWTON_STEPS = 12  # for an overpotential; they rise to it from below, and the last few only confirm it
_CAPACITORS = ("C", "CPE", "HNC")


@dataclass(frozen=True)
class Conditions:
    """`current` is the direct current in amperes, one for all or one for each set of values."""

    temperature: float = ROOM_TEMPERATURE
    current: Any = 0.0

    @property
    def per_volt(self) -> float:
        """F/RT."""
        return FARADAY / (GAS_CONSTANT * self.temperature)


def both_orders(
    root: Node, values: Mapping[str, np.ndarray], s: np.ndarray, second_s: np.ndarray, conditions: Conditions
) -> tuple[Dual, Dual]:
    """Z at `s`, and Z_22 at `second_s`. Values are [..., 1], and slopes are by their logarithms, but for a bend's."""
    walk = _Walk(values, np.concatenate([s, second_s, 2 * second_s]), s.size, conditions, under_direct_current(root))
    impedance, second = walk.of(root)
    return impedance.at(slice(s.size)), second or Dual(0.0)


def under_direct_current(node: Node) -> set[str]:
    """The parts that carry the whole of any direct current, since only capacitors lie beside them."""
    if isinstance(node, Part):
        return {node.name}
    branches = list(node.branches) if node.kind == "series" else []
    if node.kind == "parallel" and len(conducting := [one for one in node.branches if not _blocks(one)]) == 1:
        branches = conducting
    return set().union(*map(under_direct_current, branches))


def _blocks(node: Node) -> bool:
    return any(isinstance(one, Part) and one.kind in _CAPACITORS for one in in_series(node))


class _Walk:
    """Impedances are on all of `s`: first where Z is wanted, then where Z_22 is, then at twice those."""

    def __init__(
        self, values: Mapping[str, np.ndarray], s: np.ndarray, first: int, conditions: Conditions, biased: set[str]
    ) -> None:
        self._values, self._s, self._conditions, self._biased = values, s, conditions, biased
        middle = (first + s.size) // 2
        self._once, self._twice = slice(first, middle), slice(middle, None)
        self._wants_second = first < s.size

    def of(self, node: Node) -> tuple[Dual, Dual | None]:
        """A linear branch has no second harmonic."""
        if isinstance(node, Part):
            impedance, second = self._butler_volmer(node) if node.kind == "BV" else self._element(node)
            if second is None or not self._wants_second:
                return impedance, None
            return impedance, -second if node.is_mirrored else second
        impedances, seconds = zip(*map(self.of, node.branches))
        total = self._joined(node, impedances)
        terms = [self._seen(node, total, impedances, n, own) for n, own in enumerate(seconds) if own]
        return total, sum(terms[1:], terms[0]) if terms else None

    def _joined(self, group: Group, impedances: tuple[Dual, ...]) -> Dual:
        if group.kind == "series":
            return sum(impedances[1:], impedances[0])
        if group.kind == "parallel":
            total = 1 / sum(1 / one.value for one in impedances)
            return chained(total, [((total / one.value) ** 2, one) for one in impedances])
        total, *partials = LINES[group.kind].with_derivatives(*(one.value + 0j for one in impedances))
        return chained(total, zip(partials, impedances))

    def _seen(self, group: Group, total: Dual, impedances: tuple[Dual, ...], branch: int, own: Dual) -> Dual:
        """A branch's `own` second harmonic, as it shows at the group's terminals."""
        if group.kind == "series":
            return own
        if group.kind == "parallel":
            once, twice = (total.at(part) / impedances[branch].at(part) for part in (self._once, self._twice))
            return own * (once.squared() * twice)
        at_once, at_twice = ([one.at(part) for one in impedances] for part in (self._once, self._twice))
        return own * line_weight(group.kind, branch, at_once, at_twice)

    def _element(self, part: Part) -> tuple[Dual, Dual | None]:
        """If its linear voltage is u, a bend makes that u + c u^2, with c = kappa or c = -epsilon F/RT."""
        value, *slopes = part.element.with_derivatives(self._s, *(self._values[name] for name in part.parameters))
        impedance = Dual(value, dict(zip(part.parameters, slopes)))
        if not (part.bend and self._wants_second):
            return impedance, None
        factor = 1.0 if part.bend == "curvature" else -self._conditions.per_volt
        bend = Dual(factor / 2 * self._values[part.names[-1]], {part.names[-1]: factor / 2})
        return impedance, bend * impedance.at(self._once).squared()

    def _butler_volmer(self, part: Part) -> tuple[Dual, Dual]:
        """With the current's slope i' and curvature i'' by the overpotential, z = 1/i' and z2 = -z^3 i''/4."""
        exchange, anodic, cathodic, electrons = (
            Dual(self._values[name], {name: self._values[name]}) for name in part.parameters
        )
        current = self._conditions.current * (part.name in self._biased) * (-1 if part.is_mirrored else 1)
        x = _overpotential(np.asarray(current)[..., None] / exchange, anodic, cathodic)
        forward, backward = exchange * anodic * (anodic * x).exp(), exchange * cathodic * (-cathodic * x).exp()
        scale = electrons * self._conditions.per_volt
        resistance = 1 / (scale * (forward + backward))
        curvature = scale.squared() * (anodic * forward - cathodic * backward)
        return resistance, resistance.squared() * resistance * curvature / -4


def _overpotential(ratio: Dual, anodic: Dual, cathodic: Dual) -> Dual:
    """The x, in units of RT/nF, at which exp(anodic x) - exp(-cathodic x) is this ratio of the currents."""
    is_anodic, size = ratio.value >= 0, np.abs(ratio.value)
    rising, falling = (
        np.where(is_anodic, anodic.value, cathodic.value),
        np.where(is_anodic, cathodic.value, anodic.value),
    )
    x = np.zeros(rising.shape)
    for _ in range(_NEWTON_STEPS):  # on the logarithm of the equation, which is concave
        back = np.exp(-falling * x)
        x -= (rising * x - np.log(size + back)) / (rising + falling * back / (size + back))
    x = np.where(is_anodic, x, -x)
    # One more step moves nothing, and gives the derivatives.
    forward, backward = (anodic * x).exp(), (-cathodic * x).exp()
    return x - (forward - backward - ratio) / (anodic.value * forward.value + cathodic.value * backward.value)
