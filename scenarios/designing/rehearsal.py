"""The errors of a scenario on the virtual instrument.

The meters' noise does not act on the cell. So the cell is simulated once, and its samples are read again for each seed.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from estimators.estimation import unaudited
from instruments import Block, Record
from instruments.record import Event
from instruments.stops import find_limit
from instruments.virtual.meters import OF_THE_METERS, Meters
from scenarios.errors import ScenarioError
from scenarios.files.building import build_cell, build_virtual
from scenarios.files.programs import build_profile, build_program
from scenarios.files.schema import Scenario
from scenarios.scoring import bias_and_variance, relative_errors, stack_errors
from scenarios.truth import Truth

_FIRST_SEED = 1_000_000  # apart from the seeds that a user will try the design with
_NEIGHBOURS = 7  # tones, over which the random error is averaged
_STANDS_OUT = 4  # standard errors of its logarithm, by which a tone's variance must differ from its neighbours'
_DRIFT_POINTS = 20_000  # at which the slow response is worked out, to be taken off the record


class Rehearsal:
    """One simulation of a scenario, with perfect meters."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._profile, self._cell = scenario, build_profile(scenario), build_cell(scenario)
        self._program, self._noisy = build_program(scenario), list[np.ndarray]()
        with build_virtual(_without(scenario, *OF_THE_METERS), self._cell) as instrument:
            self._record = instrument.measure(self._program)
        _require_no_trip(*(event for event in self._record.events if event.kind == "limit"))
        self._truth = Truth(self._cell, self._record, best_linear=False)

    def predict(self, expected_noise: np.ndarray, runs: int) -> np.ndarray:
        """The rms error at each tone. Its random part is averaged over neighbours, as shares of `expected_noise`."""
        self._noisy += [self._errors(self.read(_FIRST_SEED + n)) for n in range(len(self._noisy), runs)]
        errors = stack_errors(self._noisy)
        bias, variance = (_over_time(part) for part in bias_and_variance(errors))
        relative = variance / expected_noise**2 + 1e-300
        usual = median_filter(relative, _NEIGHBOURS, mode="mirror")
        # A tone that stands out by more than chance, as the lowest of a series does, keeps its own and lends none.
        own = np.abs(np.log(relative / usual)) > _STANDS_OUT / np.sqrt(len(errors))
        own[0] |= errors.shape[1] > 1
        smooth = uniform_filter1d(np.where(own, usual, relative), _NEIGHBOURS, mode="nearest")
        return np.sqrt(np.maximum(bias, 0) + np.where(own, relative, smooth) * expected_noise**2)

    @property
    def bias(self) -> float:
        """The rms error that is the same for all the seeds so far."""
        return float(np.sqrt(max(np.nanmean(bias_and_variance(stack_errors(self._noisy))[0]), 0)))

    def budget(self, total: np.ndarray, rounding_share: np.ndarray, *, distorts: bool) -> dict[str, np.ndarray]:
        """By source and tone, such that the squares add up to that of the `total`.

        What is left with perfect meters is shared out by how much it changes as the staircase, the nonlinearity and the
        drift are switched off in turn; what then remains is the time variation, with the cell's transient. The rest of
        the total is random, and the `rounding_share` of its variance is the converters'.
        """
        rungs = self._ladder(distorts)
        changes = np.array([_over_time(np.abs(change) ** 2) for change in np.diff(rungs, axis=0, append=0)])
        systematic = np.minimum(_over_time(np.abs(rungs[0]) ** 2), total**2)
        random = total**2 - systematic
        squares = [
            rounding_share * random,
            (1 - rounding_share) * random,
            *(systematic * changes / (changes.sum(axis=0) + 1e-300)),
        ]
        sources = ("quantisation", "noise", "staircase", "nonlinearity", "drift", "time_variation")
        return dict(zip(sources, np.sqrt(squares)))

    def read(self, seed: int) -> Record:
        """The record that a run with this seed would give, but that a step ends where it does without noise."""
        record, rate = self._record, self._program.sample_rate
        meters = Meters(self._profile, seed, (1 + self._profile.clock_error) / rate)
        channels = [record.current.copy(), record.voltage.copy()]
        settings = [event for event in record.events if event.kind == "settings"]
        starts = np.searchsorted(record.time, [event.time - 0.5 / rate for event in settings])
        for event, start, stop in zip(settings, starts, [*starts[1:], None]):
            for meter, values in zip(meters.on_ranges(**event.details), channels):
                values[start:stop] = meter.read(values[start:stop], round(event.time * rate))[0]
        if passed := find_limit(Block(0, record.time, channels[0], channels[1]), self._program.limits):
            _require_no_trip(passed[1])
        timing = record.timing and self._profile.timing
        return replace(record, current=channels[0], voltage=channels[1], timing=timing)

    def _ladder(self, distorts: bool) -> np.ndarray:
        """The errors with perfect meters, and then also without the staircase, the nonlinearity and the drift."""
        stepless = _without(self.scenario, "staircase", "dac") if self._profile.staircase else self.scenario
        # Only the simulations get threads: they are compiled, and a user's estimator may not be fit for one.
        with ThreadPoolExecutor() as pool:
            coming_smooth = pool.submit(Rehearsal, stepless) if self._profile.staircase else None
            coming_twin = pool.submit(Rehearsal, stepless.changed({"cell.linear": True})) if distorts else None
            rungs = [self._quiet]
            smooth = coming_smooth.result() if coming_smooth else self
            rungs.append(smooth._quiet)
            twin = coming_twin.result() if coming_twin else smooth
        return stack_errors([*rungs, twin._quiet, twin._errors(twin._without_drift())])

    @cached_property
    def _quiet(self) -> np.ndarray:
        return self._errors(self._record)

    def _without_drift(self) -> Record:
        record, times = self._record, np.linspace(0, self._record.time[-1], _DRIFT_POINTS)
        slow = {"current": self._truth.value("i", times), "voltage": self._truth.trajectory.voltage(times)}
        return replace(
            record, **{name: getattr(record, name) - np.interp(record.time, times, x) for name, x in slow.items()}
        )

    def _errors(self, record: Record) -> np.ndarray:
        method, options = next(iter((self.scenario.methods or {}).items()))
        return relative_errors(unaudited(record, method, options), self._truth)


def _without(scenario: Scenario, *effects: str) -> Scenario:
    return scenario.changed({"instrument.without": [*scenario.instrument.without, *effects]})


def _require_no_trip(*trips: Event) -> None:
    if trips:
        raise ScenarioError(
            f"In the rehearsal, at {trips[0].time:g} s, {trips[0].message}. Widen the limits or lower the level."
        )


def _over_time(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    return np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
