"""Fits a circuit to a spectrum or a series, without starting values."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from estimators.errors import EstimationError
from estimators.result import Impedance
from estimators.spectra.points import Points, Weighting, usable_points
from estimators.spectra.search import Problem, descend, search, typical_logs
from estimators.spectra.uncertainty import relative_errors
from virtualcell.errors import unknown_name
from virtualcell.model.circuit import Circuit, signed_parameters
from virtualcell.model.nodes import Group, Node, Part, parts_of

_MOST_SIGNED = 4  # parameters of unknown sign; each doubles the search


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
    negative: Collection[str] = (),
) -> CircuitFit:
    """Weighted by the points' variances if they have them, and else by modulus. `initial` only adds to the search.

    Parameters are positive, but those named in `negative` may take either sign, as may one with a negative bound or
    value. A series keeps one sign throughout.
    """
    parsed, fixed, bounds, initial = Circuit(circuit), fixed or {}, bounds or {}, initial or {}
    for name in (*fixed, *bounds, *initial):
        if name not in parsed.parameters:
            raise EstimationError(unknown_name("parameter", name, parsed.parameters))
    if nonlinear := [part.name for part in parsed.parts if not part.element.sized]:
        raise EstimationError(f"{nonlinear[0]} is not linear, and a spectrum sees it as a resistor: use an R.")
    if not all(0 < abs(value) < np.inf for value in (*fixed.values(), *initial.values())):
        raise EstimationError("Fixed and initial values must be finite, and not zero.")
    points = usable_points(spectrum, band, weighting, (len(parsed.parameters) - len(fixed)) // 2 + 1)
    bounds = {**bounds, **{name: (value, value) for name, value in fixed.items()}}
    below_zero = [name for name, value in initial.items() if value < 0]
    problems = _problems(parsed, points, bounds, [*negative, *below_zero])
    guess = np.log([abs(initial.get(name, np.nan)) for name in parsed.parameters]) if initial else None
    with threadpool_limits(1):
        middle = slice(len(points.value) // 2, len(points.value) // 2 + 1)
        constrained = {*bounds, *initial, *signed_parameters(parsed, negative)}
        found = [(problem, search(problem.rows(middle), guess)) for problem in problems]
        problem, minima = min(found, key=lambda one: one[0].rows(middle).linearise(one[1][:1])[0][0])
        best, *rivals = (_fast_arcs_first(problem, one, constrained) for one in minima)
        logs = best[None]
        if len(points.value) > 1:
            logs = _track(problem, logs[0])
        relative = relative_errors(problem, points, logs)

    residuals = points.relative(problem.model(logs)[0])
    held = np.array([fixed.get(name, np.nan) for name in parsed.parameters])
    values = np.where(np.isnan(held), problem.signs * np.exp(logs), held)
    row = 0 if points.time is None else slice(None)
    by_name = [dict(zip(parsed.parameters, array[row].T)) for array in (values, np.abs(values) * relative)]
    warnings = (*parsed.remarks, *_doubts(parsed, problem, logs, relative, residuals))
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


def _problems(
    circuit: Circuit, points: Points, bounds: Mapping[str, tuple[float, float]], negative: Collection[str]
) -> list[Problem]:
    """One for each choice of signs that is allowed."""
    for name, (low, high) in bounds.items():
        if not low <= high or low == high == 0:
            raise EstimationError(f"The bounds of {name} must rise.")
    either = signed_parameters(circuit, [*negative, *(name for name, (low, _) in bounds.items() if low < 0)])
    choices = []
    for name in circuit.parameters:
        low, high = bounds.get(name, (-np.inf if name in either else 0.0, np.inf))
        choices.append([sign for sign, is_open in ((1, high > 0), (-1, low < 0)) if is_open])
    if sum(len(signs) > 1 for signs in choices) > _MOST_SIGNED:
        raise EstimationError(f"At most {_MOST_SIGNED} parameters may take either sign: give the others bounds.")
    problems = []
    for signs in itertools.product(*choices):
        magnitudes = {
            name: sorted(max(sign * bound, 0.0) for bound in bounds[name])
            for name, sign in zip(circuit.parameters, signs)
            if name in bounds
        }
        limits = _limits(circuit, points, magnitudes)
        problems.append(
            Problem(circuit, 2j * np.pi * points.frequency, points.value, points.weight, *limits, np.array(signs))
        )
    return problems


def _limits(circuit: Circuit, points: Points, bounds: Mapping[str, list[float]]) -> tuple[np.ndarray, np.ndarray]:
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


def _fast_arcs_first(problem: Problem, logs: np.ndarray, constrained: set[str]) -> np.ndarray:
    """Series branches of one shape can swap without changing the fit; put them in order of rising time constant."""
    circuit, s = problem.circuit, problem.s
    if not isinstance(circuit.root, Group) or circuit.root.kind != "series":
        return logs
    slopes, logs = np.abs(problem.model(logs)[1]), logs.copy()
    alike: dict[object, list[list[int]]] = {}
    for branch in circuit.root.branches:
        names = [name for part in parts_of(branch) for name in part.parameters]
        if not constrained & set(names):
            alike.setdefault(_shape(branch), []).append([circuit.parameters.index(name) for name in names])
    for group in alike.values():
        centres = [np.average(np.log(np.abs(s)), weights=slopes[own].sum(axis=0) + 1e-300) for own in group]
        logs[np.ravel(group)] = logs[np.ravel([group[n] for n in np.argsort(centres)[::-1]])]
    return logs


def _shape(node: Node) -> object:
    return node.kind if isinstance(node, Part) else (node.kind, *map(_shape, node.branches))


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
