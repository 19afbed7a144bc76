"""Chooses what a scenario leaves open, so that it meets an accuracy goal in the least time."""

import math
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from instruments import Waveform
from instruments.profile import smallest_range
from instruments.program import UNITS
from scenarios.designing.advice import Situation, advice
from scenarios.designing.grid import with_grid
from scenarios.designing.rehearsal import Rehearsal
from scenarios.designing.result import Design
from scenarios.designing.rough import RoughModel
from scenarios.errors import ScenarioError
from scenarios.files.building import build_cell
from scenarios.files.loading import Source, load_scenario
from scenarios.files.programs import build_profile, build_program, build_waveforms
from scenarios.files.protocols import spelt_out
from scenarios.files.schema import ExcitationSection, Scenario
from scenarios.progress import Update, reporting
from scenarios.scoring import rms
from virtualcell import Cell

_LEAST_PERIODS = 4  # fewer would tell too little of the noise
_AIM = 0.92  # of the goal, so that a design seldom misses it by chance
_OVERSAMPLINGS = (10, 100, 1000)  # of the highest tone; the later ones are tried only against a staircase
_ATTEMPTS = 3  # to choose and predict; the rough model learns from each, and gains little from a fourth
_SHORT = 3  # the first rehearsal only teaches the rough model, and has this many times fewer runs than the others
_SAMPLES_IN_ALL = 5e6  # of the runs that a prediction rests on, which bounds its time
_RUNS = (12, 48)  # the fewest and the most of them
_RUNS_OF_A_SERIES = (4, 16)  # which has many errors in each run
_OVER_PLAIN_NOISE = {"steady": 1.2, "changing": 3.0}  # first guesses of an estimator's error, in those of a plain FFT
_LEARNT = (0.5, 30)  # the range of that factor; beyond it, the error is not the noise's
_POOLED_TONES = 5  # over which the factor is averaged, since few runs measure it
_HEADROOM_OF_THE_DRIVE, _HEADROOM_OF_THE_RESPONSE = 1.05, 1.3  # in a range; the response is known less well
_SIZES = np.geomspace(1e-3, 1, 300)  # the shares of the largest allowed amplitude that are compared
_AS_LARGE = 0.95  # of the useful amplitude, from which a larger one is not worth another rehearsal
_AT_THE_CEILING = 0.98  # of it; one step of `_SIZES` lower, the nonlinearity is what binds
_UNLIMITED = 1e6  # amperes or volts; a ceiling above this is none
_ROUNDING = 1e-9  # a smaller distortion is none


def design(scenario: Source, *, progress: bool | Update | None = None) -> Design:
    """Design the multisine that reaches a scenario's accuracy goal in the least time.

    Whatever the scenario states is kept. What it leaves open, such as the tones, the amplitude and the number of
    periods, is chosen, and the error is predicted from simulated runs.

    Parameters
    ----------
    scenario
        A scenario in any form that `load_scenario` takes. It needs a `[design]` section and exactly one excited step.
    progress
        True shows a progress bar, in a terminal or a notebook. A function is instead called with the fraction that is
        done and a text that says what is under way. By default nothing is shown.

    Returns
    -------
    Design
        The completed scenario and its predicted errors. If the goal cannot be met, it is the best design that was
        found.

    Examples
    --------
    >>> import eisbench as eb
    >>> plan = eb.design("design-rest", progress=True)  # doctest: +SKIP
    >>> outcome = eb.run(plan.scenario)  # doctest: +SKIP
    """
    scenario = spelt_out(load_scenario(scenario))
    designs: list[Design] = []
    with reporting(progress, "Designing") as report:
        for oversampling in _OVERSAMPLINGS if build_profile(scenario).staircase else _OVERSAMPLINGS[:1]:
            gridded = with_grid(scenario, oversampling)
            if designs and (designs[-1].met or gridded.instrument.sample_rate < 2 * designs[-1].waveform.sample_rate):
                break
            designs.append(_design(gridded, report))
    return min(designs, key=lambda one: (not one.met, one.error))


def _design(scenario: Scenario, report: Update) -> Design:
    designer = _Designer(scenario)
    # The rough model knows noise alone; a short rehearsal teaches it what the estimator makes of that.
    report(0.0, "rehearsing")
    designer.choose()
    designer.learn(designer.predict(max(designer.runs // _SHORT, 2)))
    for attempt in range(_ATTEMPTS):
        report(0.3 + attempt / 5, "predicting the errors")
        designer.choose(reshape=attempt == 0)
        errors = designer.predict(designer.runs)
        if rms(errors) <= designer.goal.max_error or not designer.has_room:
            break
        designer.learn(errors)
    report(0.8, "making the error budget")
    return designer.finish(errors)


class _Designer:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.design and scenario.excitation
        self._open, self.scenario, self.goal = scenario, scenario, scenario.design
        self._stated, self._profile = scenario.excitation.stated(), build_profile(scenario)
        excited = [n for n, step in enumerate(scenario.steps) if step.excite and step.mode != "rest"]
        if len(excited) != 1:
            raise ScenarioError("A design needs exactly one excited step: set excite = false on the others.")
        if scenario.steps[excited[0]].rms:
            raise ScenarioError("For a design, state the rms under [excitation] and not in the step.")
        self._number, self._step = excited[0], scenario.steps[excited[0]]
        self._unit = self._waveform({"phases": "random"})
        self._period = self._unit.period
        others = sum(step.duration or 0 for n, step in enumerate(scenario.steps) if n != self._number)
        self._fixed = self._step.periods or (self._step.duration and self._step.duration / self._period)
        self._most = self._fixed or int((self.goal.max_time - others) / self._period + 1e-9)
        if self._most < 3:
            raise ScenarioError(
                f"The time budget binds: three periods take {3 * self._period + others:g} s. "
                "Raise design.max_time or the band's lower end."
            )
        if not isinstance(cell := build_cell(scenario), Cell):
            raise ScenarioError(
                "A design needs the cell's distortion, which a PyBaMM cell lacks: use a fitted circuit."
            )
        self._model = RoughModel(scenario, cell, self._profile, self._number, self._most * self._period)
        self._ranges: dict[str, float] = {}
        self._rehearsal: Rehearsal | None = None
        self._learnt = np.full(
            self._unit.harmonics.size, _OVER_PLAIN_NOISE["changing" if self._model.changes else "steady"]
        )

    @property
    def runs(self) -> int:
        limits = _RUNS_OF_A_SERIES if self._model.changes else _RUNS
        return int(np.clip(_SAMPLES_IN_ALL / (self._periods * self._unit.values.size), *limits))

    @property
    def has_room(self) -> bool:
        """Whether more time or another amplitude could still meet the goal. Neither lowers a linear bias."""
        assert self._rehearsal
        if self._rehearsal.bias - self._response.third * self._rms**2 > self.goal.max_error:
            return False
        return self._periods < self._most or ("rms" not in self._stated and self._rms < _AS_LARGE * self._useful)

    @property
    def expected(self) -> np.ndarray:
        """The error that noise alone gives a plain FFT."""
        samples = min(self._periods * self._period, self._model.duration) * self._unit.sample_rate
        return 2 * self._noise / (self._rms * self._unit.amplitudes * math.sqrt(samples))

    def choose(self, reshape: bool = True) -> None:
        # The noise follows the ranges, and they the amplitude, so a first guess of them is made with any phases.
        for rough in [{}] if self._ranges else [{"phases": "random"}, {}]:
            self._noise = self._model.noise(self._unit.frequencies, self._ranges)
            if reshape:
                # The mean square of noise / amplitude is least, at a given power, for amplitudes as its root.
                shape = np.sqrt(self._noise * self._learnt)
                self._shape = (
                    {} if "amplitudes" in self._stated else {"amplitudes": (shape / shape.max()).round(5).tolist()}
                )
                self._unit = self._waveform({**self._shape, **rough})
                self._response = self._model.response(self._unit)
            self._choose_size()
            self._choose_ranges()
        phases = np.angle(np.fft.rfft(self._unit.values)[self._unit.harmonics]).round(6).tolist()
        excitation = {
            **self._stated,
            **self._shape,
            "rms": self._rms,
            "tones": self._unit.harmonics.tolist(),
            "phases": phases,
        }
        changes = {f"instrument.{name}": full for name, full in self._ranges.items() if self._is_open(name)}
        changes |= {} if self._fixed else {f"steps.{self._number}.periods": self._periods}
        methods = self._open.methods or {"operando" if self._model.changes else "fft": {}}
        self.scenario = self._open.changed({**changes, "excitation": excitation, "methods": methods})

    def predict(self, runs: int) -> np.ndarray:
        """If the choices are those of the last rehearsal, that one serves again."""
        if not (self._rehearsal and self._rehearsal.scenario == self.scenario):
            self._rehearsal = Rehearsal(self.scenario)
        return self._rehearsal.predict(self.expected, runs)

    def learn(self, errors: np.ndarray) -> None:
        random = np.sqrt(np.maximum(errors**2 - (self._response.third * self._rms**2) ** 2, errors**2 / 4))
        factor = np.clip(random / self.expected, *_LEARNT)
        smooth = np.exp(uniform_filter1d(np.log(factor), _POOLED_TONES, mode="nearest"))
        self._learnt = smooth * rms(factor * self.expected) / rms(smooth * self.expected)

    def finish(self, errors: np.ndarray) -> Design:
        step = next(step for step in build_program(self.scenario).steps if step.waveform)
        assert step.waveform and self._rehearsal
        distortion = math.hypot(self._response.second * self._rms, self._response.third * self._rms**2)
        distortion = distortion if distortion > _ROUNDING else 0.0
        rounding = self._model.rounding_share(self._unit.frequencies, self._ranges)
        budget = self._rehearsal.budget(errors, rounding, distorts=distortion > 0)
        duration = min(self._periods * self._period, self._model.duration)
        situation = Situation(
            goal=self.goal,
            error=rms(errors),
            budget={source: rms(part) for source, part in budget.items()},
            distortion=distortion,
            duration=duration,
            binding=self._binding,
            useful_rms=None if "rms" in self._stated else f"{self._useful:.3g} {UNITS[self._step.mode]}",
            has_fixed_length=bool(self._fixed),
            cell_changes=self._model.changes,
            range_is_wide=self._range_is_wide(),
        )
        return Design(
            scenario=self.scenario,
            waveform=step.waveform,
            offset=step.level,
            duration=duration,
            errors=errors,
            budget=budget,
            distortion=distortion,
            single_sine_time=self._single_sine_time(rms(errors)),
            met=situation.is_met,
            advice=advice(situation),
        )

    def _single_sine_time(self, error: float) -> float:
        """Of a sweep with the same peak and error: a cycle of settling at each tone, and two or more of measuring."""
        seconds = (2 * self._noise / (self._unit.crest_factor * self._rms * error)) ** 2 / self._unit.sample_rate
        cycles = 1 + np.maximum(np.ceil(seconds * self._unit.frequencies), 2)
        return float(np.sum(cycles / self._unit.frequencies))

    def _choose_size(self) -> None:
        ceilings = self._model.ceilings(self._unit, self._response, self.goal.max_distortion)
        self._binding, ceiling = min(ceilings.items(), key=lambda item: item[1])
        if not 0 < ceiling < _UNLIMITED and "rms" not in self._stated:
            cause = (
                f"The slow drive leaves no room under {self._binding}"
                if ceiling <= 0
                else "Nothing limits the amplitude"
            )
            raise ScenarioError(f"{cause}: change [limits] or the step's level.")
        whole = self._fixed or self._model.changes
        for periods in [self._most] if whole else range(min(_LEAST_PERIODS, int(self._most)), int(self._most) + 1):
            self._periods, self._rms = periods, 1.0
            noise = rms(self._learnt * self.expected)
            sizes = np.array([self._stated["rms"]]) if "rms" in self._stated else ceiling * _SIZES
            errors = np.hypot(noise / sizes, self._response.third * sizes**2)
            # The gentlest drive that meets the goal, or else the most accurate one.
            self._useful, enough = sizes[errors.argmin()], sizes[errors <= _AIM * self.goal.max_error]
            chosen = enough[0] if enough.size else self._useful
            self._rms = float(chosen) if "rms" in self._stated else _rounded_down(chosen)
            if enough.size:
                break
        if "rms" in self._stated or self._useful < _AT_THE_CEILING * ceiling:
            self._binding = (
                "the stated rms" if "rms" in self._stated else "the cell's nonlinearity, which biases a larger drive"
            )

    def _choose_ranges(self) -> None:
        limits = self._open.limits.stated()
        watched = {
            "current_range": limits.get("max_current", 0) * (self._model.mode == "voltage"),
            "voltage_range": max(abs(limits.get(name, 0)) for name in ("min_voltage", "max_voltage")),
        }
        for name, peak in self._model.peaks(self._unit, self._response, self._rms).items():
            margin = _HEADROOM_OF_THE_DRIVE if name.startswith(self._model.mode) else _HEADROOM_OF_THE_RESPONSE
            wanted = getattr(self._open.instrument, name) or max(margin * peak, watched[name])
            self._ranges[name] = max(smallest_range(getattr(self._profile, f"{name}s"), wanted), watched[name])

    def _range_is_wide(self) -> bool:
        """Whether the current limit, and not the response, sets the range that the response is read on."""
        needed = _HEADROOM_OF_THE_RESPONSE * self._model.peaks(self._unit, self._response, self._rms)["current_range"]
        smallest = smallest_range(self._profile.current_ranges, needed)
        return self._model.mode == "voltage" and smallest < self._ranges["current_range"]

    def _is_open(self, name: str) -> bool:
        return getattr(self._open.instrument, name) is None and self._ranges[name] < math.inf

    def _waveform(self, changes: dict[str, Any]) -> Waveform:
        section = ExcitationSection(**{**changes, **self._stated, "rms": 1.0, "realisations": 1})
        return build_waveforms(section, self._open.instrument.sample_rate)[0]


def _rounded_down(size: float) -> float:
    """To four digits, which read well in a scenario, and never above a ceiling that the size lies on."""
    return float(f"{0.999 * size:.4g}")
