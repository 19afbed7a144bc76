"""Fits a circuit to a spectrum or a series, without starting values."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from estimators.errors import EstimationError
from estimators.result import Impedance
from estimators.spectra.points import Points, Weighting, usable_points
from estimators.spectra.search import Problem, descend, search, typical_logs
from estimators.spectra.uncertainty import relative_errors
from virtualcell.errors import unknown_name
from virtualcell.model.circuit import Circuit, Group, Part, parts_of


@dataclass(frozen=True, eq=False)
class CircuitFit:
    """`values` and their standard errors `std` are numbers by name, or arrays over `time` for a series.

    The standard errors presume that the circuit is right. `residuals` are relative to the modulus.
    `slow` is that of the series, at the fit's times.
    """

    circuit: str
    values: dict[str, np.ndarray]
    std: dict[str, np.ndarray]
    units: dict[str, str]
    frequency: np.ndarray
    residuals: np.ndarray
    weighting: str
    time: np.ndarray | None
    warnings: tuple[str, ...]
    slow: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def mean_residual(self) -> float:
        return float(np.nanmean(np.abs(self.residuals)))

    def impedance(self, frequency: np.ndarray) -> np.ndarray:
        """The fitted circuit's, by frequency or by [time, frequency]."""
        values = np.stack(list(self.values.values()), axis=-1)
        return Circuit(self.circuit).with_derivatives(2j * np.pi * np.asarray(frequency), values)[0]


def fit_circuit(
    spectrum: Impedance,
    circuit: str,
    *,
    band: tuple[float, float] | None = None,
    weighting: Weighting = "auto",
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    initial: Mapping[str, float] | None = None,
) -> CircuitFit:
    """Weighted by the points' variances if they have them, and else by modulus. `initial` only adds to the search."""
    parsed, fixed, bounds, initial = Circuit(circuit), fixed or {}, bounds or {}, initial or {}
    for name in (*fixed, *bounds, *initial):
        if name not in parsed.parameters:
            raise EstimationError(unknown_name("parameter", name, parsed.parameters))
    if nonlinear := [part.name for part in parsed.parts if not part.element.sized]:
        raise EstimationError(f"{nonlinear[0]} is not linear, and a spectrum sees it as a resistor: use an R.")
    if not all(0 < value < np.inf for value in (*fixed.values(), *initial.values())):
        raise EstimationError("Fixed and initial values must be positive.")
    points = usable_points(spectrum, band, weighting, (len(parsed.parameters) - len(fixed)) // 2 + 1)
    lower, upper = _limits(parsed, points, {**bounds, **{name: (value, value) for name, value in fixed.items()}})
    problem = Problem(parsed, 2j * np.pi * points.frequency, points.value, points.weight, lower, upper)
    guess = np.log([initial.get(name, np.nan) for name in parsed.parameters]) if initial else None
    with threadpool_limits(1):
        middle = slice(len(points.value) // 2, len(points.value) // 2 + 1)
        constrained = {*fixed, *bounds, *initial}
        best, *rivals = (
            _fast_arcs_first(parsed, one, problem.s, constrained) for one in search(problem.rows(middle), guess)
        )
        logs = best[None]
        if len(points.value) > 1:
            logs = _track(problem, logs[0])
        relative = relative_errors(problem, points, logs)

    residuals = points.relative(parsed.with_derivatives(problem.s, np.exp(logs))[0])
    values = np.where(lower == upper, [fixed.get(name, np.nan) for name in parsed.parameters], np.nan) + 0 * logs
    values = np.where(np.isnan(values), np.exp(logs), values)
    row = 0 if points.time is None else slice(None)
    by_name = [dict(zip(parsed.parameters, array[row].T)) for array in (values, values * relative)]
    warnings = _doubts(parsed, problem, logs, relative, residuals)
    if any(np.any(np.abs(rival - best) > 0.5 + 5 * relative[middle][0]) for rival in rivals):
        warnings += ("Quite other values, such as swapped arcs, fit nearly as well. Give bounds to choose among them.",)
    return CircuitFit(
        parsed.text,
        by_name[0],
        by_name[1],
        parsed.units,
        points.frequency,
        residuals[row],
        points.weighting,
        points.time,
        warnings,
        points.slow,
    )


def _limits(
    circuit: Circuit, points: Points, bounds: Mapping[str, tuple[float, float]]
) -> tuple[np.ndarray, np.ndarray]:
    """By default, wide enough that an element can vanish from the spectrum either way."""
    modulus, angular = np.abs(points.value[points.used]), 2 * np.pi * points.frequency
    corners = [
        (z, w, a)
        for z in (modulus.min() / 1e7, modulus.max() * 1e7)
        for w in (angular[0] / 1e4, angular[-1] * 1e4)
        for a in (0.01, 1.0)
    ]
    logs = typical_logs(circuit, *np.repeat(np.array(corners).T[..., None], len(circuit.parts), axis=2))
    lower, upper = logs.min(axis=0), logs.max(axis=0)
    for name, (low, high) in bounds.items():
        if not (0 <= low <= high and high > 0):
            raise EstimationError(f"The bounds of {name} must rise from 0 or more.")
        n = circuit.parameters.index(name)
        lower[n] = np.log(low) if low else min(lower[n], np.log(high))
        upper[n] = np.log(high) if high < np.inf else max(upper[n], lower[n])
    return lower, upper


def _track(problem: Problem, start: np.ndarray) -> np.ndarray:
    """Fit all spectra at once from the middle one's fit; one that ends badly starts again from a neighbour's."""
    count = len(problem.value)
    logs, cost = descend(problem, np.tile(start, (count, 1)), 60, 1e-8)
    for shift in (1, -1, 4, -4, 16, -16) * 2:
        neighbour = np.clip(np.arange(count) + shift, 0, count - 1)
        if (worse := np.flatnonzero(cost > 3 * cost[neighbour])).size:
            other, other_cost = descend(problem.rows(worse), logs[neighbour[worse]], 40, 1e-8)
            better = other_cost < 0.99 * cost[worse]
            logs[worse[better]], cost[worse[better]] = other[better], other_cost[better]
    return logs


def _fast_arcs_first(circuit: Circuit, logs: np.ndarray, s: np.ndarray, constrained: set[str]) -> np.ndarray:
    """Series branches of one shape can swap without changing the fit; put them in order of rising time constant."""
    if not isinstance(circuit.root, Group) or circuit.root.parallel:
        return logs
    slopes, logs = np.abs(circuit.with_derivatives(s, np.exp(logs))[1]), logs.copy()
    alike: dict[object, list[list[int]]] = {}
    for branch in circuit.root.branches:
        names = [name for part in parts_of(branch) for name in part.parameters]
        if not constrained & set(names):
            alike.setdefault(_shape(branch), []).append([circuit.parameters.index(name) for name in names])
    for group in alike.values():
        centres = [np.average(np.log(np.abs(s)), weights=slopes[own].sum(axis=0) + 1e-300) for own in group]
        logs[np.ravel(group)] = logs[np.ravel([group[n] for n in np.argsort(centres)[::-1]])]
    return logs


def _shape(node: Part | Group) -> object:
    return node.kind if isinstance(node, Part) else (node.parallel, *map(_shape, node.branches))


def _doubts(
    circuit: Circuit, problem: Problem, logs: np.ndarray, relative: np.ndarray, residuals: np.ndarray
) -> tuple[str, ...]:
    at_bound = ((logs <= problem.lower) | (logs >= problem.upper)) & (problem.lower < problem.upper)
    complaints = {
        "The data do not determine {}. Fix or remove them, or widen the band.": relative > 0.5,
        "At a bound, where the standard error does not hold: {}.": at_bound & (relative <= 0.5),
    }
    warnings = [
        text.format(", ".join(np.array(circuit.parameters)[found]))
        for text, where in complaints.items()
        if (found := where.mean(axis=0) > 0.1).any()
    ]
    if (mean := np.nanmean(np.abs(residuals))) > 0.05:
        warnings.append(
            f"The circuit misses the data by {mean:.0%} on average: try another circuit or a narrower band."
        )
    return tuple(warnings)
