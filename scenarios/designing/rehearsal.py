"""Errors of a scenario, found by running it on the virtual instrument."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from estimators.estimation import unaudited
from scenarios.errors import ScenarioError
from scenarios.files.building import build_cell, build_virtual
from scenarios.files.programs import build_program
from scenarios.files.schema import Scenario
from scenarios.scoring import bias_and_variance, relative_errors, stack_errors
from scenarios.truth import Truth

_FIRST_SEED = 1_000_000  # apart from the seeds that a user will try the design with


def predict(scenario: Scenario, expected_noise: np.ndarray, runs: int) -> np.ndarray:
    """The rms error at each tone. Its random part is averaged over neighbours, in proportion to `expected_noise`."""
    errors = stack_errors([_errors(scenario.changed({"seed": _FIRST_SEED + n})) for n in range(runs)])
    bias, variance = (_over_time(part) for part in bias_and_variance(errors))
    relative = variance / expected_noise**2 + 1e-300
    usual = median_filter(relative, 7, mode="mirror")
    # A tone that stands out by more than chance, as the lowest of a series does, keeps its own and lends none.
    own = np.abs(np.log(relative / usual)) > 4 / np.sqrt(runs)
    own[0] |= errors.shape[1] > 1
    smooth = uniform_filter1d(np.where(own, usual, relative), 7, mode="nearest")
    return np.sqrt(np.maximum(bias, 0) + np.where(own, relative, smooth) * expected_noise**2)


def error_budget(scenario: Scenario, runs: int) -> dict[str, np.ndarray]:
    """By source and tone: the rms change in the error as each source is switched off, after those before it.

    What remains at the end is the time variation, with the cell's transient.
    """
    # Quantisation goes first, since without noise to dither it, it would not average out as it does.
    rungs, without = [scenario], list(scenario.instrument.without)
    for effect in ("quantisation", "noise", "staircase"):
        without = [*without, effect]
        rungs.append(scenario.changed({"instrument.without": without}))
    twin = rungs[-1].changed({"cell.linear": True})
    quiet = [*map(_errors, rungs[2:]), _errors(twin), _errors(twin, without_drift=True)]
    squares = []
    for n in range(runs):
        noisy = [_errors(rung.changed({"seed": _FIRST_SEED + n})) for rung in rungs[:2]]
        squares.append(
            [_over_time(np.abs(change) ** 2) for change in np.diff(stack_errors(noisy + quiet), axis=0, append=0)]
        )
    sources = ("quantisation", "noise", "staircase", "nonlinearity", "drift", "time_variation")
    return dict(zip(sources, np.sqrt(np.mean(squares, axis=0))))


def _errors(scenario: Scenario, *, without_drift: bool = False) -> np.ndarray:
    cell, program = build_cell(scenario), build_program(scenario)
    with build_virtual(scenario, cell) as instrument:
        record = instrument.measure(program)
    if tripped := [event for event in record.events if event.kind == "limit"]:
        raise ScenarioError(
            f"In the rehearsal, at {tripped[0].time:g} s, {tripped[0].message}. Widen the limits or lower the level."
        )
    truth = Truth(cell, record, best_linear=False)
    if without_drift:
        times = np.linspace(0, record.time[-1], 20_000)
        slow = {"current": truth.value("i", times), "voltage": truth.trajectory.voltage(times)}
        record = replace(
            record, **{name: getattr(record, name) - np.interp(record.time, times, x) for name, x in slow.items()}
        )
    method, options = next(iter((scenario.methods or {}).items()))
    return relative_errors(unaudited(record, method, options), truth)


def _over_time(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    return np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
