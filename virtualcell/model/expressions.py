"""Users' formulas, parsed against a list of names and operators. Nothing here evaluates text."""

import ast
import math
import operator
from collections.abc import Callable
from typing import Any

import sympy

from virtualcell.errors import CellError, unknown_name
from virtualcell.model.symbols import GAS_CONSTANT, ROOM_TEMPERATURE, TEMPERATURE

MAX_LENGTH = 2000
MAX_DEPTH = 60


def arrhenius(energy: Any) -> sympy.Expr:
    """The factor on a resistance with this activation energy (J/mol): 1 at 25 C, larger in the cold."""
    return sympy.exp(energy / GAS_CONSTANT * (1 / TEMPERATURE - 1 / ROOM_TEMPERATURE))


_SMOOTH = ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asinh", "atan")
_FUNCTIONS: dict[str, Callable[..., sympy.Expr]] = {
    **{name: getattr(sympy, name) for name in _SMOOTH},
    "abs": lambda x: sympy.Piecewise((x, x >= 0), (-x, True)),
    "step": lambda x: sympy.Piecewise((1, x >= 0), (0, True)),
    "min": lambda a, b: sympy.Piecewise((a, a <= b), (b, True)),
    "max": lambda a, b: sympy.Piecewise((a, a >= b), (b, True)),
    "arrhenius": arrhenius,
}
_OPERATORS: dict[type, Callable[..., sympy.Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: lambda base, power: base ** _whole_if_small(power),
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def to_expression(source: str | float | sympy.Expr) -> sympy.Expr:
    """Turn text, a number or a SymPy expression into one whose symbols are known by name alone."""
    if isinstance(source, str):
        return _parse(source)
    if not isinstance(source, sympy.Expr):
        return sympy.Float(source)
    plain = source.xreplace({symbol: sympy.Symbol(symbol.name) for symbol in source.free_symbols})
    # SymPy's own kinked functions differentiate into delta functions, which no solver can use.
    plain = plain.replace(sympy.Abs, _FUNCTIONS["abs"])
    plain = plain.replace(sympy.Heaviside, lambda x, *_: _FUNCTIONS["step"](x))
    return plain.rewrite([sympy.Min, sympy.Max], sympy.Piecewise)


def _parse(text: str) -> sympy.Expr:
    if len(text) > MAX_LENGTH:
        raise CellError(f"A formula may have {MAX_LENGTH} characters: split it into named parameters.")
    try:
        return _convert(ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body, 0)
    except CellError as error:
        raise CellError(f"In the formula '{text[:80]}': {error}") from None
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
        raise CellError(f"'{text[:80]}' is no valid formula: check its brackets, operators and arguments.") from None


def _convert(node: ast.expr, depth: int) -> sympy.Expr:
    if depth > MAX_DEPTH:
        raise CellError(f"it nests deeper than {MAX_DEPTH} levels: split it into named parameters.")
    match node:
        case ast.Constant(value=int() | float() as number):
            result = sympy.Float(float(number))
        case ast.Name(id=name):
            result = sympy.Float(math.pi) if name == "pi" else sympy.Symbol(name)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            result = _OPERATORS[type(op)](_convert(operand, depth + 1))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            result = _OPERATORS[type(op)](_convert(left, depth + 1), _convert(right, depth + 1))
        case ast.Call(ast.Name(id=name), arguments, []):
            if name not in _FUNCTIONS:
                raise CellError(unknown_name("function", name, _FUNCTIONS))
            result = _FUNCTIONS[name](*(_convert(argument, depth + 1) for argument in arguments))
        case _:
            raise CellError("only numbers, names, + - * / ** and the listed functions are allowed.")
    if result.has(sympy.zoo, sympy.nan, sympy.I) or (result.is_number and not math.isfinite(result)):
        raise CellError("a part of it is no finite real number.")
    return sympy.Float(float(result)) if result.is_number else result


def _whole_if_small(power: sympy.Expr) -> sympy.Expr:
    whole = power.is_number and abs(power) <= 16 and float(power).is_integer()
    return sympy.Integer(int(power)) if whole else power
