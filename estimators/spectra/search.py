"""Least squares on the logarithms of a circuit's parameters, for many starts or many spectra at once."""

from dataclasses import dataclass, replace

import numpy as np

from virtualcell.model.circuit import Circuit

_MOST_VALUES = 4_000_000  # in the derivatives of one batch


@dataclass(frozen=True)
class Problem:
    """`value` and `weight` are [row, frequency], with one row for all or one for each. Bounds are logarithms.

    The logarithms are those of the parameters' magnitudes, whose `signs` are fixed.
    """

    circuit: Circuit
    s: np.ndarray
    value: np.ndarray
    weight: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    signs: np.ndarray

    def model(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The impedance, and its derivatives by the logarithms."""
        return self.circuit.with_derivatives(self.s, self.signs * np.exp(logs))

    def rows(self, rows: np.ndarray | slice) -> "Problem":
        return self if len(self.value) == 1 else replace(self, value=self.value[rows], weight=self.weight[rows])

    def thinned(self, count: int) -> "Problem":
        used = np.flatnonzero(self.weight[0])
        columns = used[np.unique(np.linspace(0, used.size - 1, count).round().astype(int))]
        return replace(self, s=self.s[columns], value=self.value[:, columns], weight=self.weight[:, columns])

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
    problem: Problem, logs: np.ndarray, iterations: int, tolerance: float = 1e-10
) -> tuple[np.ndarray, np.ndarray]:
    """Levenberg-Marquardt from each row of `logs`. Returns where each ends, and its sum of squares."""
    if len(logs) > 1 and logs.size * problem.s.size > _MOST_VALUES:
        halves = (slice(None, len(logs) // 2), slice(len(logs) // 2, None))
        ends, costs = zip(*(descend(problem.rows(half), logs[half], iterations, tolerance) for half in halves))
        return np.concatenate(ends), np.concatenate(costs)
    logs = np.clip(logs, problem.lower, problem.upper)
    cost, gradient, normal = problem.linearise(logs)
    damping, active, unit = np.full(len(logs), 1e-3), np.arange(len(logs)), np.eye(logs.shape[1])
    for _ in range(iterations):
        here, downhill = logs[active], gradient[active]
        free = ~((here <= problem.lower) & (downhill <= 0) | (here >= problem.upper) & (downhill >= 0))
        matrix = normal[active] * free[:, None] * free[..., None]
        # The parameters are logarithms, so one damping suits them all.
        ridge = damping[active] * np.einsum("rii->r", matrix) / unit.shape[0] + 1e-300
        step = np.linalg.solve(matrix + ridge[:, None, None] * unit, (downhill * free)[..., None])[..., 0]
        trial = np.clip(
            here + step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 2, 1), problem.lower, problem.upper
        )
        new_cost, new_gradient, new_normal = problem.rows(active).linearise(trial)
        better = new_cost < cost[active]
        settled = (np.einsum("ri,ri->r", step, downhill) <= tolerance * cost[active]) & (damping[active] < 1e-7)
        improved = active[better]
        logs[improved], cost[improved] = trial[better], new_cost[better]
        gradient[improved], normal[improved] = new_gradient[better], new_normal[better]
        damping[active] = np.maximum(damping[active] * np.where(better, 0.15, 6), 1e-14)
        if not (active := active[~settled & (damping[active] < 1e3)]).size:
            break
    return logs, cost


def typical_logs(circuit: Circuit, size: np.ndarray, angular: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    """Parameters [row, parameter] that give each part [row, part] an impedance of this size at this frequency."""
    columns: list[np.ndarray] = []
    for n, part in enumerate(circuit.parts):
        assert part.element.sized
        columns += part.element.sized(size[:, n], angular[:, n], exponent[:, n])
    return np.log(np.column_stack(columns))


def search(problem: Problem, guess: np.ndarray | None = None) -> np.ndarray:
    """The best fit to one spectrum, and below it any that are nearly as good.

    It makes many random starts on few frequencies, of which ever fewer go on.
    """
    parts, count = len(problem.circuit.parts), problem.lower.size
    rng, starts = np.random.default_rng(0), int(np.clip(3 * count**2, 24, 600))
    coarse = problem.thinned(max(20, 2 * count))
    # Each part gets a frequency in the band, and a size that would show there.
    place = rng.uniform(-0.05, 1.05, (starts, parts))
    log_angular = np.log(np.abs(coarse.s))
    angular = log_angular[0] + place * np.ptp(log_angular)
    size = np.interp(angular, log_angular, np.log(np.abs(coarse.value[0]))) + rng.uniform(-3, 0.5, angular.shape)
    logs = typical_logs(problem.circuit, np.exp(size), np.exp(angular), rng.uniform(0.45, 0.95, angular.shape))
    if guess is not None:
        logs[: starts // 4] = np.where(np.isnan(guess), logs[: starts // 4], guess)
    # Relative weights first, whatever the fit's own: they leave no part of the spectrum unseen.
    logs, _ = descend(replace(coarse, weight=1 / np.abs(coarse.value)), logs, 14, 1e-4)
    logs, cost = descend(coarse, logs, 8, 1e-4)
    logs, cost = descend(problem, _best_distinct(logs, cost, starts // 6), 20, 1e-6)
    logs, cost = descend(problem, _best_distinct(logs, cost, 5), 150)
    more, more_cost = descend(problem, _along_valleys(problem, logs[cost.argmin()]), 40, 1e-6)
    if more_cost.min() < 0.999 * cost.min():
        more, more_cost = descend(problem, _best_distinct(more, more_cost, 2), 150)
        logs, cost = np.vstack([logs, more]), np.append(cost, more_cost)
    return logs[np.argsort(cost)][np.sort(cost) <= cost.min() * (1 + max(5 / problem.s.size, 0.05))]


def _along_valleys(problem: Problem, best: np.ndarray) -> np.ndarray:
    """Starts far out in the directions that the data hold least, where a second minimum may lie beyond a low pass."""
    free = problem.lower < problem.upper
    normal = problem.linearise(best[None])[2][0]
    directions = np.eye(best.size)[:, free] @ np.linalg.eigh(normal[np.ix_(free, free)])[1][:, :2]
    return np.vstack([best, *(best + reach * directions.T for reach in (-4, -2, 2, 4))])


def _best_distinct(logs: np.ndarray, cost: np.ndarray, count: int) -> np.ndarray:
    """The best rows, without those that have gone to the same place."""
    logs = logs[np.argsort(cost)]
    close = np.abs(logs[:, None] - logs).max(axis=2) < 0.3
    return logs[~np.tril(close, -1).any(axis=1)][:count]
