"""A model along one leg of the slow drive, and Zadeh's response there.

Under a drive exp(jwt) the small response is H(t) exp(jwt), where E dH/dt = (A(t) - jw E) H + B. H changes as slowly as
the cell, so a two-step backward difference over the path's own nodes follows it at any frequency.
"""

from functools import lru_cache

import numpy as np

from virtualcell.errors import CellError, SimulationError
from virtualcell.model.symbols import Mode
from virtualcell.physics.bank import FREQUENCY, Bank
from virtualcell.physics.model import Integrator, Model
from virtualcell.truth.trajectory import Leg

_FIRST_STEP = 1e-3  # seconds, within which a double layer has hardly begun to answer a step of the drive
_GROWTH = 1.5  # from one step to the next; a two-step formula is stable up to 2.4
_LARGEST_CHARGE = 0.004  # of the capacity in a step, which resolves the stages of graphite
_FEWEST_STEPS = 24  # in a leg, beside those at its start
_READINGS = np.linspace(0, 1, 9)[1:]  # in a step, between which the slow response is then within a microvolt
_TOLERANCE = 1e-9
_PAST_CUT_OFF = 0.15  # volts; it leaves room for a stop at the cut-off, and the models break down soon after
_DECIMALS = 6  # of a time in seconds
_PATHS_KEPT = 512  # a run's simulation and its truth follow the same ones


class Path:
    """`times` are its nodes, from the start of the leg. They end early if the model does: `failure` then says why.

    `fine_times`, `current` and `voltage` are the slow response, several times in each step.
    """

    def __init__(self, model: Model, start: np.ndarray, leg: Leg) -> None:
        self.model, self._leg = model, leg
        self._banks: dict[Mode, Bank] = {}
        self.failure = ""
        times, states, readings = [0.0], [start], []
        length = min(_FIRST_STEP, leg.duration / _FEWEST_STEPS)
        while times[-1] < leg.duration and not self.failure:
            try:
                steps = self._step(states[-1], times[-1], length)
            except SimulationError as error:
                self.failure = str(error)
                break
            readings.append([times[-1] + length * _READINGS, steps[-1], model.voltage(steps)])
            times.append(times[-1] + length)
            states.append(steps[:, -1])
            if not model.cut_offs[0] - _PAST_CUT_OFF < readings[-1][2][-1] < model.cut_offs[1] + _PAST_CUT_OFF:
                self.failure = "the voltage left PyBaMM's range of {:g} to {:g} V".format(*model.cut_offs)
            by_charge = _LARGEST_CHARGE * model.coulombs / max(abs(steps[-1, -1]), np.finfo(float).eps)
            length = min(_GROWTH * length, leg.duration / _FEWEST_STEPS, by_charge)
        if len(times) < 3:
            raise SimulationError(f"At a {leg.mode} of {leg.level:g}, {self.failure}. Lower the drive.")
        self.times, self._states = np.array(times), np.array(states)
        self.fine_times, self.current, self.voltage = np.hstack(readings)

    def state(self, time: float) -> np.ndarray:
        """The variables at a time. It is rounded, so that a run and its truth start their next legs alike."""
        if (time := round(time, _DECIMALS)) <= 0:
            return self._states[0]
        node = int(np.searchsorted(self.times, time)) - 1
        return self._step(self._states[node], self.times[node], time - self.times[node])[:, -1]

    def bank(self, mode: Mode) -> Bank:
        """Zadeh's impedance, or under voltage control one over his admittance. It starts from the frozen one."""
        if mode not in self._banks:
            model, s = self.model, 2j * np.pi * FREQUENCY
            drive = np.eye(1, model.size, model.size - 1)
            last, response = model.small_signal(self._states[0], mode, s)
            before, responses, lengths = last, [response], np.diff(self.times)
            for y, length, ratio in zip(self._states[1:], lengths, np.append(0, lengths[1:] / lengths[:-1])):
                past = ((1 + ratio) * last - ratio**2 / (1 + ratio) * before) / length
                rate = (1 + 2 * ratio) / (1 + ratio) / length
                before, (last, response) = last, model.small_signal(y, mode, s + rate, drive + model.is_state * past)
                responses.append(response)
            # A capacitive cell's admittance rises without end, which relaxations cannot follow.
            impedances = np.array(responses[1:]) if mode == "current" else 1 / np.array(responses[1:])
            self._banks[mode] = Bank(self.times[1:], impedances)
        return self._banks[mode]

    def _step(self, y: np.ndarray, time: float, length: float) -> np.ndarray:
        return _integrator(self.model, self._leg.mode)(y, time, length, self._leg.level, self._leg.slope)


_known: dict[tuple[object, ...], Path] = {}


def follow(model: Model, start: np.ndarray, leg: Leg) -> Path:
    """The path of a leg. One that is known already will do, also if it went further."""
    if leg.course:
        raise CellError("A PyBaMM cell follows levels and ramps, but no course from a file: use a circuit for that.")
    key = (model, start.tobytes(), leg.mode, f"{leg.level:.10g}", f"{leg.slope:.10g}")
    if (path := _known.get(key)) is None or not (path.failure or path.times[-1] >= leg.duration):
        if len(_known) >= _PATHS_KEPT:
            del _known[next(iter(_known))]
        path = _known[key] = Path(model, start, leg)
    return path


@lru_cache(maxsize=8)
def _integrator(model: Model, mode: Mode) -> Integrator:
    return Integrator(model, mode, lambda time, level, slope: level + slope * time, _READINGS, _TOLERANCE)
