"""Elements that a user defines by a formula."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from virtualcell.errors import CellError, unknown_name
from virtualcell.model.elements import BUILT_IN_KINDS, ELEMENTS, Element, Terms, order_one
from virtualcell.model.expressions import to_expression
from virtualcell.model.fitted_modes import of_any_formula
from virtualcell.model.symbols import LAPLACE

# For each unit, the value that suits an impedance of z ohm at w rad/s. That is how a fit finds its starting values.
_SIZES: dict[str, Callable[[Any, Any, Any], Any]] = {
    "ohm": lambda z, w, a: z,
    "S": lambda z, w, a: 1 / z,
    "F": lambda z, w, a: 1 / (z * w),
    "H": lambda z, w, a: z / w,
    "s": lambda z, w, a: 1 / w,
    "1/s": lambda z, w, a: w,
    "s^a/ohm": lambda z, w, a: 1 / (z * w**a),
    "ohm s^a": lambda z, w, a: z / w**a,
    "ohm s^-a": lambda z, w, a: z * w**a,
    "ohm s^-1/2": lambda z, w, a: z * w**0.5,
    "exponent": lambda z, w, a: a,
    "1": lambda z, w, a: order_one(a),
}
_USUAL_EXPONENT = 0.8
_FAR_ABOVE = np.array([1e3j, 1e6j])  # the element's own frequency, where it shows whether it is inductive


def register_element(name: str, formula: str, units: Mapping[str, str]) -> None:
    """Define a circuit element of your own by its impedance, for use in fits and in simulated cells.

    Parameters
    ----------
    name
        The kind of element, as circuit strings will write it. It consists of letters, the first a capital, and must not
        be a built-in kind.
    formula
        The impedance in ohms, as a formula in `s`, which is jω, and in the element's parameters.
    units
        The parameters in order, each with its unit, from which a fit finds its starting values. A unit is "ohm", "S",
        "F", "H", "s", "1/s", "s^a/ohm", "ohm s^a", "ohm s^-a" or "ohm s^-1/2", or else "exponent" for a number between
        0 and 1, or "1" for any other positive number.

    Raises
    ------
    CellError
        If the name is not allowed, a unit is unknown, or `units` does not name exactly the formula's parameters.

    Examples
    --------
    >>> import eisbench as eb
    >>> eb.register_element("Skewed", "R / (1 + s * tau)**beta", {"R": "ohm", "tau": "s", "beta": "exponent"})
    >>> eb.Circuit("R0-Skewed1").parameters
    ['R0', 'Skewed1_0', 'Skewed1_1', 'Skewed1_2']
    """
    if not re.fullmatch(r"[A-Z][A-Za-z]*", name) or name in BUILT_IN_KINDS:
        raise CellError(f"'{name[:80]}' is taken or is no name for an element: give it letters, the first a capital.")
    for unit in units.values():
        if unit not in _SIZES:
            raise CellError(unknown_name("unit", unit, _SIZES))
    impedance, symbols = to_expression(formula), [sympy.Symbol(parameter) for parameter in units]
    if not units or LAPLACE in symbols or impedance.free_symbols - {LAPLACE} != set(symbols):
        found = ", ".join(sorted(symbol.name for symbol in impedance.free_symbols - {LAPLACE})) or "none"
        raise CellError(f"The units of {name} must name each parameter of its formula, and no other. It has {found}.")

    sizes = [_SIZES[unit] for unit in units.values()]
    element = Element(
        tuple("" if unit == "exponent" else unit for unit in units.values()),
        lambda z, w, a: tuple(size(z, w, a) for size in sizes),
        terms=_terms_of(impedance, symbols),
        has_a_sign=impedance.xreplace({symbols[0]: -symbols[0]}) == -impedance,
    )
    with np.errstate(all="ignore"):
        usual = (np.float64(size(1.0, 1.0, _USUAL_EXPONENT)) for size in sizes)
        high, higher = np.abs(element.with_derivatives(_FAR_ABOVE, *usual)[0] + 0 * _FAR_ABOVE)
    is_inductive = bool(higher > 2 * high)
    ELEMENTS[name] = (
        replace(element, terms=_terms_of(1 / impedance, symbols), is_inductive=True) if is_inductive else element
    )


def _terms_of(formula: sympy.Expr, symbols: list[sympy.Symbol]) -> Callable[..., Terms]:
    """A factor without `s` stands apart, so that the parameters in it may vary in time."""
    gain, rest = formula.as_independent(LAPLACE, as_Add=False)

    def terms(*values: sympy.Expr) -> Terms:
        meanings = dict(zip(symbols, values))
        shape = {symbol: value for symbol, value in meanings.items() if rest.has(symbol)}
        return [(gain.xreplace(meanings), of_any_formula(rest, LAPLACE, shape))]

    return terms
