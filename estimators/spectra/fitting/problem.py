"""The least-squares problem of a circuit: the weighted residuals, and how they move with the unknowns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.spectra.fitting.unknowns import Unknowns
from virtualcell.model.circuit import Circuit
from virtualcell.model.second_harmonic import Conditions, both_orders


def response(
    circuit: Circuit, s: np.ndarray, order: np.ndarray, values: np.ndarray, conditions: Conditions
) -> tuple[np.ndarray, np.ndarray]:
    """Z, and then Z_22 where the `order` is 2, for values [row, parameter], with slopes [row, parameter, point].

    The slopes are by the logarithm of each parameter, except that those of a bend are by the bend itself.
    """
    if order[-1] == 1 and not any(part.kind == "BV" for part in circuit.parts):
        return circuit.with_derivatives(s, values)
    count = np.count_nonzero(order == 1)
    first, second = slice(None, count), slice(count, None)
    named = dict(zip(circuit.parameters, values.T[..., None]))
    orders = both_orders(circuit.root, named, s[first], s[second], conditions)
    model = np.empty((len(values), s.size), dtype=complex)
    slopes = np.zeros((*values.shape, s.size), dtype=complex)
    for columns, part in zip((first, second), orders):
        model[:, columns] = part.value
        for name, slope in part.slopes.items():
            slopes[:, circuit.parameters.index(str(name)), columns] = slope
    return model, slopes


@dataclass(frozen=True)
class Linearised:
    """The weighted residuals r and their Jacobian J, as `products` [row, :, :] = [J r]ᵀ [J r].

    A row for which the circuit cannot be computed has an infinite cost, and no gradient.
    """

    products: np.ndarray

    @property
    def cost(self) -> np.ndarray:
        """The sum of squares, rᵀr."""
        return self.products[:, -1, -1]

    @property
    def downhill(self) -> np.ndarray:
        """Jᵀr, the direction in which the cost falls fastest."""
        return self.products[:, -1, :-1]

    @property
    def normal(self) -> np.ndarray:
        """JᵀJ."""
        return self.products[:, :-1, :-1]


@dataclass(frozen=True)
class Problem:
    """`value` and `weight` are [row, point], with one row for all or one for each, as is the direct current.

    If it `is_admittance`, the values of order 1 are admittances. Throughout the fit, `logs` are values of the
    `unknowns`, as [row, unknown].
    """

    circuit: Circuit
    unknowns: Unknowns
    s: np.ndarray
    order: np.ndarray
    value: np.ndarray
    weight: np.ndarray
    conditions: Conditions
    is_admittance: bool = False

    @property
    def has_second_harmonic(self) -> bool:
        return bool(self.order[-1] == 2)

    @property
    def data_squares(self) -> np.ndarray:
        """The cost of a model that is zero, by row. It is the scale against which a cost is small or large."""
        return np.sum(np.abs(self.value * self.weight) ** 2, axis=1)

    def model(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is fitted, and its derivatives by the unknowns."""
        unknowns = self.unknowns
        if unknowns.are_plain_logarithms:
            model, slopes = response(self.circuit, self.s, self.order, unknowns.signs * np.exp(logs), self.conditions)
        else:
            values, moves = unknowns.values(logs)
            model, slopes = response(self.circuit, self.s, self.order, values, self.conditions)
            moves /= np.where(unknowns.is_bend, 1.0, values)[..., None]
            slopes = (moves.swapaxes(1, 2) @ slopes.view(float)).view(complex)
        if self.is_admittance:
            first = self.order == 1
            model[:, first] = 1 / model[:, first]
            slopes[..., first] *= -(model[:, None, first] ** 2)
        return model, slopes

    def rows(self, rows: np.ndarray | slice) -> "Problem":
        if len(self.value) == 1:
            return self
        conditions = replace(self.conditions, current=self.conditions.current[rows])
        return replace(self, value=self.value[rows], weight=self.weight[rows], conditions=conditions)

    def thinned(self, count: int, orders: tuple[int, ...] = (1, 2)) -> "Problem":
        """With at most so many points of each of these orders, which weigh as much as all did."""
        columns, weight = [], self.weight.copy()
        for order in orders:
            used = np.flatnonzero(self.weight[0] * (self.order == order))
            if used.size:
                spread_evenly = np.unique(np.linspace(0, used.size - 1, count).round().astype(int))
                columns.append(used[spread_evenly])
                weight[:, columns[-1]] *= np.sqrt(used.size / spread_evenly.size)
        kept = np.concatenate(columns)
        return replace(self, s=self.s[kept], order=self.order[kept], value=self.value[:, kept], weight=weight[:, kept])

    def residuals(self, unknowns: np.ndarray) -> np.ndarray:
        """The weighted ones of a single fit to a single spectrum, at the points that are used."""
        with np.errstate(all="ignore"):
            residuals = (self.value - self.model(unknowns[None])[0]) * self.weight
        return residuals[0, self.weight[0] > 0]

    def linearise(self, logs: np.ndarray) -> Linearised:
        with np.errstate(all="ignore"):
            model, slopes = self.model(logs)
            # As real numbers, each point has its real and its imaginary part side by side.
            columns = np.empty((logs.shape[1] + 1, *model.shape), dtype=complex)
            np.multiply(slopes.swapaxes(0, 1), self._complex_weight, out=columns[:-1])
            np.multiply(self.value - model, self._complex_weight, out=columns[-1])
            stacked = columns.view(float).swapaxes(0, 1)
            products = stacked @ stacked.swapaxes(1, 2)
            is_finite = np.isfinite(products.trace(axis1=1, axis2=2))
        if not is_finite.all():
            products[~is_finite] = 0
            products[~is_finite, -1, -1] = np.inf
        return Linearised(products)

    @cached_property
    def _complex_weight(self) -> np.ndarray:
        """NumPy would otherwise convert the weights anew in each product."""
        return self.weight.astype(complex)
