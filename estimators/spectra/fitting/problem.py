"""The least-squares problem of a circuit, and its descent from many starts or for many spectra at once."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.spectra.fitting.unknowns import Unknowns
from virtualcell.model.circuit import Circuit
from virtualcell.model.second_harmonic import Conditions, both_orders

_MOST_VALUES = 4_000_000  # in the derivatives of one batch
_LONGEST_STEP = 2.0  # in any unknown: a factor of seven
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-14, 1e3
_UNDAMPED = 1e-7  # below which a short step means a minimum, and not a cautious step
_ON_SUCCESS, _ON_FAILURE = 0.15, 6.0  # the factors on the damping


def response(
    circuit: Circuit, s: np.ndarray, order: np.ndarray, values: np.ndarray, conditions: Conditions
) -> tuple[np.ndarray, np.ndarray]:
    """Z, and then Z_22 where the `order` is 2, for values[row, parameter]. Slopes are by logarithms, but a bend's."""
    if order[-1] == 1 and all(part.element.sized for part in circuit.parts):
        return circuit.with_derivatives(s, values)
    first = np.count_nonzero(order == 1)
    named = dict(zip(circuit.parameters, values.T[..., None]))
    model, slopes = np.empty((len(values), s.size), dtype=complex), np.zeros((*values.shape, s.size), dtype=complex)
    for columns, part in zip(
        (slice(first), slice(first, None)), both_orders(circuit.root, named, s[:first], s[first:], conditions)
    ):
        model[:, columns] = part.value
        for name, slope in part.slopes.items():
            slopes[:, circuit.parameters.index(str(name)), columns] = slope
    return model, slopes


@dataclass(frozen=True)
class Problem:
    """`value` and `weight` are [row, point], with one row for all or one for each, as is the direct current.

    If it `is_admittance`, the values of order 1 are admittances.
    """

    circuit: Circuit
    unknowns: Unknowns
    s: np.ndarray
    order: np.ndarray
    value: np.ndarray
    weight: np.ndarray
    conditions: Conditions
    is_admittance: bool = False

    def model(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is fitted, and its derivatives by the unknowns."""
        unknowns = self.unknowns
        if unknowns.ties or unknowns.is_bend.any():
            values, moves = unknowns.values(logs)
            model, slopes = response(self.circuit, self.s, self.order, values, self.conditions)
            moves /= np.where(unknowns.is_bend, 1.0, values)[..., None]
            slopes = (moves.swapaxes(1, 2) @ slopes.view(float)).view(complex)
        else:
            model, slopes = response(self.circuit, self.s, self.order, unknowns.signs * np.exp(logs), self.conditions)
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
            if (used := np.flatnonzero(self.weight[0] * (self.order == order))).size:
                columns.append(kept := used[np.unique(np.linspace(0, used.size - 1, count).round().astype(int))])
                weight[:, kept] *= np.sqrt(used.size / kept.size)
        kept = np.concatenate(columns)
        return replace(self, s=self.s[kept], order=self.order[kept], value=self.value[:, kept], weight=weight[:, kept])

    def linearise(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each row: the sum of squares, J^T r and J^T J."""
        with np.errstate(all="ignore"):
            model, slopes = self.model(logs)
            residual = np.ascontiguousarray((self.value - model) * self.weight).view(float)
            slopes *= self.weight[:, None]
            jacobian = slopes.view(float)
            normal = jacobian @ jacobian.swapaxes(1, 2)
            cost = np.einsum("rf,rf->r", residual, residual)
            gradient = (jacobian @ residual[..., None])[..., 0]
            finite = np.isfinite(cost + np.einsum("rii->r", normal))
        gradient[~finite], normal[~finite] = 0, 0
        return np.where(finite, cost, np.inf), gradient, normal


def descend(
    problem: Problem, logs: np.ndarray, iterations: int, tolerance: float = 1e-10, moving: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Levenberg-Marquardt from each row of `logs`, in the unknowns that are `moving`.

    Returns where each ends, and its sum of squares. A row stops once a step would gain less than the share `tolerance`.
    """
    if len(logs) > 1 and logs.size * problem.s.size > _MOST_VALUES:
        halves = (slice(None, len(logs) // 2), slice(len(logs) // 2, None))
        ends, costs = zip(*(descend(problem.rows(half), logs[half], iterations, tolerance, moving) for half in halves))
        return np.concatenate(ends), np.concatenate(costs)
    lower, upper = problem.unknowns.lower, problem.unknowns.upper
    logs = np.clip(logs, lower, upper)
    cost, gradient, normal = problem.linearise(logs)
    damping, active, unit = np.full(len(logs), _FIRST_DAMPING), np.arange(len(logs)), np.eye(logs.shape[1])
    for _ in range(iterations):
        here, downhill = logs[active], gradient[active]
        free = moving & ~((here <= lower) & (downhill <= 0) | (here >= upper) & (downhill >= 0))
        matrix = normal[active] * free[:, None] * free[..., None]
        # The unknowns are logarithms, so one damping suits them all.
        ridge = damping[active] * np.einsum("rii->r", matrix) / unit.shape[0] + 1e-300
        step = np.linalg.solve(matrix + ridge[:, None, None] * unit, (downhill * free)[..., None])[..., 0]
        shortening = np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        trial = np.clip(here + step / shortening, lower, upper)
        new_cost, new_gradient, new_normal = problem.rows(active).linearise(trial)
        better = new_cost < cost[active]
        settled = (np.einsum("ri,ri->r", step, downhill) <= tolerance * cost[active]) & (damping[active] < _UNDAMPED)
        improved = active[better]
        logs[improved], cost[improved] = trial[better], new_cost[better]
        gradient[improved], normal[improved] = new_gradient[better], new_normal[better]
        damping[active] = np.maximum(damping[active] * np.where(better, _ON_SUCCESS, _ON_FAILURE), _LEAST_DAMPING)
        if not (active := active[~settled & (damping[active] < _MOST_DAMPING)]).size:
            break
    return logs, cost
