"""A cell's equations, closed by the instrument that drives it."""

from dataclasses import dataclass

import sympy

from virtualcell.model.equations import Equations, Memory, Range, Unknown
from virtualcell.model.symbols import CURRENT

SLOW, FAST = sympy.symbols("drive.slow drive.fast")
"""The two parts of the drive: the trajectory, and the excitation on top of it."""


@dataclass(frozen=True)
class System:
    """Everything that the generated code depends on. The last unknown is a current."""

    unknowns: tuple[Unknown, ...]  # with their rates under current control
    potentiostatic: tuple[sympy.Expr, ...]  # their rates under voltage control
    memories: tuple[Memory, ...]
    ranges: tuple[Range, ...]
    outputs: tuple[sympy.Expr, sympy.Expr]  # current and voltage


def close(equations: Equations, *, linear: bool = False, filter_time: float = 0.0) -> System:
    """Close the equations, or those of their linear twin, and filter both outputs if asked."""
    unknowns = [*equations.unknowns, Unknown(CURRENT, SLOW - CURRENT, is_state=False)]
    memories = list(equations.memories)
    current, voltage = CURRENT, equations.voltage
    held_voltage = {CURRENT: SLOW - voltage}
    if linear:
        change = {unknown.symbol: sympy.Symbol(f"change.{unknown.symbol}") for unknown in unknowns}

        def variation(formula: sympy.Expr) -> sympy.Expr:
            return sum(formula.diff(symbol) * delta for symbol, delta in change.items())

        unknowns += [Unknown(change[u.symbol], variation(u.rate), u.is_state) for u in unknowns]
        memories += [Memory(change[m.source], change[m.output], m.response) for m in memories]
        held_voltage[change[CURRENT]] = -variation(voltage)
        current, voltage = current + change[CURRENT], voltage + variation(voltage)
    port = unknowns.pop()
    held_voltage[port.symbol] += FAST
    if filter_time:
        filtered = sympy.symbols("filtered.i filtered.v")
        unknowns += [Unknown(y, (x - y) / filter_time, True) for x, y in zip((current, voltage), filtered)]
        current, voltage = filtered
    unknowns.append(Unknown(port.symbol, port.rate + FAST, is_state=False))
    rates = tuple(held_voltage.get(unknown.symbol, unknown.rate) for unknown in unknowns)
    return System(tuple(unknowns), rates, tuple(memories), tuple(equations.ranges), (current, voltage))
