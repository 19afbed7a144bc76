"""Simulates the linear twin of a PyBaMM model: its slow response, plus a `Bank` that is driven by the rest."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from virtualcell.errors import SimulationError
from virtualcell.model.equations import Equations, Unknown
from virtualcell.model.modes import Response
from virtualcell.model.symbols import CURRENT, Mode
from virtualcell.model.table import Table
from virtualcell.physics.bank import POLES
from virtualcell.physics.model import Model
from virtualcell.physics.path import Path, follow
from virtualcell.solver.simulator import Samples, Simulator
from virtualcell.truth.trajectory import Leg

_LEAST_RESISTANCE = 1e-6  # of the impedance at 1 Hz. The SPM has none in series, and its fit must not make one negative


class TwinSimulator:
    """As a `Simulator`. Each leg gets equations of its own, which take over the state of the relaxations."""

    def __init__(self, model: Model, interval: float, **reading: Any) -> None:
        self._model, self._interval, self._reading = model, interval, reading
        self._path: Path | None = None
        self._simulator: Simulator | None = None
        self._time, self._count = 0.0, 0  # at which the leg began, and its samples so far

    def begin(self, leg: Leg, waveform: np.ndarray | None = None) -> None:
        elapsed = self._count * self._interval
        start = self._path.state(elapsed) if self._path else self._model.start
        self._path, self._time, self._count = follow(self._model, start, leg), self._time + elapsed, 0
        rest_voltage = float(self._model.voltage(start)[0])
        simulator = Simulator(_equations(self._path), self._interval, rest_voltage=rest_voltage, **self._reading)
        if self._simulator:
            simulator.take_over(self._simulator)
        self._simulator = simulator

    def advance(
        self, mode: Mode, slow: np.ndarray, fast: Any = 0.0, *, slope: Any = 0.0, limit: float = math.inf
    ) -> Samples:
        assert self._path and self._simulator
        room = int(self._path.times[-1] / self._interval) - self._count if self._path.failure else len(slow)
        fast, slope = (part[:room] if np.ndim(part) else part for part in (fast, slope))
        samples = self._simulator.advance(mode, slow[:room], fast, slope=slope, limit=limit)
        self._count += samples.current.size
        if samples.current.size == len(slow):
            return samples
        cause = "the linear twin has no finite solution" if samples.error else self._path.failure
        time = self._time + self._count * self._interval
        return replace(samples, error=SimulationError(f"At t = {time:.6g} s, {cause}. Add a stop condition."))

    def checkpoint(self) -> Any:
        return copy.copy(vars(self)), self._simulator and self._simulator.checkpoint()

    def restore(self, checkpoint: Any) -> None:
        vars(self).update(checkpoint[0])
        if self._simulator:
            self._simulator.restore(checkpoint[1])


def _equations(path: Path) -> Equations:
    bank, times = path.bank("current"), path.fine_times
    gains = bank.gains(times)
    resistance = np.maximum(gains @ bank.direct, _LEAST_RESISTANCE * np.abs(bank(np.ones(1), times)[:, 0]))
    columns = {"slow_current": path.current, "slow_voltage": path.voltage, "resistance": resistance}
    columns |= {f"gain{number}": gain for number, gain in enumerate(gains.T)}
    equations = Equations()
    equations.define({name: Table("t", times.tolist(), values.tolist()) for name, values in columns.items()})
    named, change = equations.named, sympy.Symbol("change")
    equations.add(Unknown(change, CURRENT - named["slow_current"] - change, is_state=False))
    equations.voltage = named["slow_voltage"] + named["resistance"] * change
    for number, residues in enumerate(bank.residues):
        network = _Network(tuple(residues.tolist()))
        output = equations.remember(f"network{number}", change, Response(network.formula, network.modes, ()))
        equations.voltage += named[f"gain{number}"] * output
    return equations


@dataclass(frozen=True)
class _Network:
    residues: tuple[float, ...]

    def modes(self) -> list[tuple[float, float]]:
        return list(zip(POLES.tolist(), self.residues))

    def formula(self, s: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*(residue / (s + pole) for pole, residue in self.modes()))
