"""Arrays that carry their derivatives along, for formulas that are too long to differentiate symbolically."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Dual:
    """A value, and its derivative by each variable on which it depends."""

    value: Any
    slopes: dict[Hashable, Any] = field(default_factory=dict)

    __array_ufunc__ = None  # so that NumPy leaves `array * dual` to us

    def __add__(self, other: Any) -> "Dual":
        if not isinstance(other, Dual):
            return Dual(self.value + other, self.slopes)
        both = {key: self.slopes[key] + other.slopes[key] for key in self.slopes.keys() & other.slopes.keys()}
        return Dual(self.value + other.value, self.slopes | other.slopes | both)

    def __mul__(self, other: Any) -> "Dual":
        if not isinstance(other, Dual):
            return chained(self.value * other, [(other, self)])
        return chained(self.value * other.value, [(other.value, self), (self.value, other)])

    def __truediv__(self, other: Any) -> "Dual":
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> "Dual":
        inverse = 1 / self.value
        return chained(other * inverse, [(-other * inverse**2, self)])

    def __neg__(self) -> "Dual":
        return self * -1

    def __sub__(self, other: Any) -> "Dual":
        return self + -other

    def __rsub__(self, other: Any) -> "Dual":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def at(self, columns: slice) -> "Dual":
        """Part of the last axis. What is constant along it stays so."""

        def part(array: Any) -> Any:
            return array if np.shape(array)[-1:] in ((), (1,)) else array[..., columns]

        return Dual(part(self.value), {key: part(slope) for key, slope in self.slopes.items()})

    def squared(self) -> "Dual":
        return chained(self.value**2, [(2 * self.value, self)])

    def sqrt(self) -> "Dual":
        return chained(root := np.sqrt(self.value + 0j), [(0.5 / root, self)])

    def exp(self) -> "Dual":
        return chained(power := np.exp(self.value), [(power, self)])

    def sinh(self) -> "Dual":
        return chained(np.sinh(self.value), [(np.cosh(self.value), self)])

    def coth(self) -> "Dual":
        return chained(ratio := 1 / np.tanh(self.value), [(1 - ratio**2, self)])

    def asinh(self) -> "Dual":
        return chained(np.arcsinh(self.value), [(1 / np.sqrt(1 + self.value**2), self)])


def chained(value: Any, partials: Iterable[tuple[Any, Dual]]) -> Dual:
    """The chain rule, for the value of a function and its derivative by each of its arguments."""
    slopes: dict[Hashable, Any] = {}
    for partial, argument in partials:
        for key, slope in argument.slopes.items():
            slopes[key] = slopes[key] + partial * slope if key in slopes else partial * slope
    return Dual(value, slopes)


def in_one_step(function: Callable[..., Dual], *arguments: Dual) -> Dual:
    """The same as calling it, and quicker where it is long and has fewer arguments than they have variables."""
    local = function(*(Dual(one.value, {n: 1.0} if one.slopes else {}) for n, one in enumerate(arguments)))
    return chained(local.value, [(local.slopes[n], one) for n, one in enumerate(arguments) if n in local.slopes])
