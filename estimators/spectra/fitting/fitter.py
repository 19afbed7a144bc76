"""One circuit with its settings, from the points of a spectrum to the finished fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from estimators.errors import EstimationError
from estimators.result import Impedance
from estimators.spectra.fitting import doubts
from estimators.spectra.fitting.constraints import parse_constraints
from estimators.spectra.fitting.data import as_admittance, points_for, second_of
from estimators.spectra.fitting.derived import Derived, derive
from estimators.spectra.fitting.descent import descend
from estimators.spectra.fitting.ordering import fast_arcs_first
from estimators.spectra.fitting.problem import Problem
from estimators.spectra.fitting.ranking import quality_of
from estimators.spectra.fitting.result import CircuitFit
from estimators.spectra.fitting.search import TO_THE_END, search
from estimators.spectra.fitting.settings import Settings, completed
from estimators.spectra.fitting.uncertainty import errors_of
from estimators.spectra.fitting.unknowns import choices_of
from estimators.spectra.fitting.warm_start import Memory, track
from estimators.spectra.points import Points, one_thread
from virtualcell.model.circuit import Circuit
from virtualcell.model.second_harmonic import Conditions
from virtualcell.model.symbols import ZERO_CELSIUS

_SLOW_CURRENT = "slow_current_a"
_EQUAL_COSTS = 1e-6  # the share by which minima may differ and be one fit under other names


class Fitter:
    """Fits one circuit to one spectrum after another, each of which first tries what suited those before it.

    A `start` is the best fit of the first spectrum, if that is known already.
    """

    def __init__(self, circuit: Circuit, settings: Settings, start: Mapping[str, float] | None = None) -> None:
        self.circuit, self._start = circuit, start
        names = self.circuit.parameters
        tied = [names[tie.place] for tie in parse_constraints(settings.constraints, names) if tie.side == 0]
        self.settings, self._remarks = completed(settings, self.circuit, tied)
        self._ties = parse_constraints(self.settings.constraints, names)
        self._memory = Memory()

    def fit(self, spectrum: Impedance) -> CircuitFit:
        points = points_for(self.circuit, spectrum, self.settings)
        with one_thread():
            problem, minima = self._solve(points)
            logs = track(problem, minima[0]) if len(points.value) > 1 else minima[:1]
            return replace(self._result(problem, points, logs, minima), spectrum=spectrum)

    def forget(self) -> None:
        """Makes the next fit search anew."""
        self._memory = Memory()

    def problems(self, points: Points) -> list[Problem]:
        """One for each choice of signs."""
        settings = self.settings
        bounds = {**settings.bounds, **{name: (value, value) for name, value in settings.fixed.items()}}
        negative = [*settings.negative, *(name for name, value in settings.initial.items() if value < 0)]
        current = points.slow.get(_SLOW_CURRENT, 0.0) if settings.current is None else settings.current
        current = np.nan_to_num(current) * np.ones(len(points.value)) / (settings.area or 1.0)
        conditions = Conditions(settings.temperature_c + ZERO_CELSIUS, current)
        data = as_admittance(points) if settings.admittance else points
        s = 2j * np.pi * points.frequency
        return [
            Problem(self.circuit, unknowns, s, points.order, data.value, data.weight, conditions, settings.admittance)
            for unknowns in choices_of(self.circuit, points, bounds, negative, self._ties)
        ]

    def _solve(self, points: Points) -> tuple[Problem, np.ndarray]:
        """The problem with the best signs, and the minima of its middle spectrum, the best first."""
        problems = self.problems(points)
        singles = [problem.rows(points.middle) for problem in problems]
        start, self._start = self._start, None
        guess = None
        if given := start or self.settings.initial:
            guess = problems[0].unknowns.of(np.array([given.get(name, np.nan) for name in self.circuit.parameters]))

        if start and guess is not None:
            choice, minima = 0, descend(singles[0], guess[None], TO_THE_END).logs
            self._memory.learn(choice, singles[choice], minima)
        else:
            choice, minima = self._memory.recall(singles) or self._search(singles, guess)
        cost = singles[choice].linearise(minima).cost
        if not np.isfinite(cost[0]):
            raise EstimationError("No values were found that meet the constraints and the bounds: check them.")
        if guess is not None:
            minima = _nearest_first(minima, cost, guess)
        return problems[choice], fast_arcs_first(singles[choice], minima, self._named())

    def _search(self, singles: list[Problem], guess: np.ndarray | None) -> tuple[int, np.ndarray]:
        """Under each choice of signs. Returns the best choice and its minima."""
        found = [search(single, guess) for single in singles]
        choice = int(np.argmin([single.linearise(minima[:1]).cost[0] for single, minima in zip(singles, found)]))
        self._memory.learn(choice, singles[choice], found[choice])
        return choice, found[choice]

    def _named(self) -> set[str]:
        """The parameters of which the user has said something."""
        settings, names = self.settings, self.circuit.parameters
        tied = [names[n] for tie in self._ties for n in (tie.place, *tie.sources)]
        signed = [name for name in names if name.rpartition("_")[0] in settings.negative]
        return {*settings.fixed, *settings.bounds, *settings.initial, *settings.negative, *signed, *tied}

    def _result(self, problem: Problem, points: Points, logs: np.ndarray, minima: np.ndarray) -> CircuitFit:
        settings, names = self.settings, self.circuit.parameters
        held = np.array([settings.fixed.get(name, np.nan) for name in names])
        values = np.where(np.isnan(held), problem.unknowns.values(logs)[0], held)
        errors, model = errors_of(problem, points, logs), problem.model(logs)[0]
        relative = doubts.relative_errors(problem, values, errors.std)
        warnings = (
            *self.circuit.remarks,
            *doubts.of_parameters(problem, logs, relative),
            *doubts.of_misfit(problem, model),
            *doubts.of_rivals(minima, relative[len(relative) // 2]),
            *doubts.of_direct_current(problem),
            *doubts.of_unknown_current(
                self.circuit, is_known=settings.current is not None or _SLOW_CURRENT in points.slow
            ),
            *self._remarks,
        )
        row, first = points.rows_of_result, points.order == 1
        residuals = points.relative(1 / model if settings.admittance else model)[:, first]
        derived = derive(self.circuit, values, errors.spread, problem.conditions)
        quality = quality_of(problem, logs, has_bars=points.weighting == "variance")
        return CircuitFit(
            self.circuit.text,
            dict(zip(names, values[row].T)),
            dict(zip(names, errors.std[row].T)),
            {name: settings.unit(unit) for name, unit in self.circuit.units.items()},
            points.frequency[first],
            residuals[row],
            points.weighting,
            points.time,
            warnings,
            points.slow,
            derived={name: Derived(x.value[row], x.std[row], settings.unit(x.unit)) for name, x in derived.items()},
            correlation=errors.correlation[row],
            quality={name: figure[row] for name, figure in quality.items()},
            second=second_of(points, settings.area or 1.0),
            area=settings.area,
            _conditions=problem.conditions,
        )


def _nearest_first(minima: np.ndarray, cost: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Among the minima that are as good as the first, the user's guess decides."""
    is_as_good = cost <= cost[0] * (1 + _EQUAL_COSTS)
    distance = np.nansum((minima - guess) ** 2, axis=1)
    return minima[np.argsort(np.where(is_as_good, distance, np.inf), kind="stable")]
