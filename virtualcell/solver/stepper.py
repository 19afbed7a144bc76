"""Lays out the arrays on which the kernel works for one cell."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import typeof
from numba.core.errors import NumbaExperimentalFeatureWarning

from virtualcell.errors import SimulationError
from virtualcell.model.equations import Equations
from virtualcell.model.symbols import CURRENT
from virtualcell.solver import kernel
from virtualcell.solver.compiler import compile_system
from virtualcell.solver.layout import Problem, Scratch, State
from virtualcell.solver.maps import Maps, empty_maps
from virtualcell.solver.radau import STAGES, mode_step
from virtualcell.solver.system import System

MODE_NUMBER = {"current": 0, "voltage": 1}
_MACHINE_CODE: dict[Any, Callable[..., Any]] = {}


class Stepper:
    """A compiled system with its state, ready to be stepped."""

    def __init__(self, equations: Equations, system: System, segments: int, levels: int) -> None:
        self._equations, self.system, self.levels = equations, system, levels
        compiled = compile_system(system)
        self.functions = (compiled.module.rates, compiled.module.jacobian, compiled.module.outputs)
        self._constants, self._curved = compiled.constants(equations), compiled.curved
        self._is_affine = compiled.is_affine
        self._maps: dict[tuple[int, int], Maps] = {}
        banks = [equations.modes(memory) for memory in system.memories]
        self._modes = np.zeros((2, len(banks), max((bank.shape[1] for bank in banks), default=0)))
        for number, bank in enumerate(banks):
            self._modes[:, number, : bank.shape[1]] = bank

        count = len(system.unknowns)
        size = count * STAGES
        initial = equations.values([unknown.initial for unknown in system.unknowns])
        self.state = State(
            values=np.concatenate([initial, np.zeros(self._modes[0].size)]),
            scale=np.zeros(count),
            inverse=np.zeros((2, segments, levels, size, -(-size // 16) * 16)),  # padded to whole vectors
            factored=np.zeros((2, segments, levels), dtype=bool),
            control=np.zeros(6),
        )
        self.work = Scratch(
            at=np.zeros(3 * STAGES),
            stages=np.zeros(size),
            residual=np.zeros(size),
            correction=np.zeros(self.state.inverse.shape[-1]),
            last=np.zeros(size),
            weight=np.zeros(count),
            remembered=np.zeros((len(banks), STAGES)),
            jacobian=np.zeros(count * size),
            matrix=np.zeros((size, 2 * size)),
            outputs=np.zeros((2 + len(system.ranges)) * STAGES),
            saved=np.zeros_like(self.state.values),
            finer=np.zeros((segments, 2, 2)),
        )

    def problem(
        self, interval: float, edges: np.ndarray, averaged: Sequence[bool], tolerance: float = math.inf
    ) -> Problem:
        system = self.system
        rows = {unknown.symbol: row for row, unknown in enumerate(system.unknowns)}
        lengths = interval * np.diff(edges)[:, None, None] / 2.0 ** np.arange(self.levels)[:, None]
        free, *others = mode_step(self._modes[0], self._modes[1], lengths)
        free, forced, decay, gain = (np.array(part.real, order="C") for part in (free.swapaxes(-1, -2), *others))
        return Problem(
            self._constants,
            np.array([unknown.is_state for unknown in system.unknowns]),
            self._curved,
            np.array([rows[memory.source] for memory in system.memories], dtype=np.int64),
            np.array([rows[memory.output] for memory in system.memories], dtype=np.int64),
            free,
            forced,
            decay,
            gain,
            np.array([[limit.lower, limit.upper] for limit in system.ranges], dtype=float).reshape(-1, 2),
            edges,
            np.array(averaged),
            float(interval),
            float(tolerance),
        )

    def maps(self, mode: int, width: int) -> Maps:
        """For rows of the drive that are this wide. The kernel fills them in as it needs them."""
        if (mode, width) not in self._maps:
            levels = self.levels if self._is_affine else 0
            self._maps[mode, width] = empty_maps(levels, self.state.values.size, width, self.work.finer.size)
        return self._maps[mode, width]

    def call(self, function: Any, problem: Problem, *arguments: Any) -> Any:
        """Call a function of the kernel. Its arguments must have the same types every time."""
        arguments = (self.functions, problem, self.state, self.work, *arguments)
        if function not in _MACHINE_CODE:  # Numba would take a millisecond over these types at each call
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NumbaExperimentalFeatureWarning)  # functions as arguments
                _MACHINE_CODE[function] = function.compile(tuple(map(typeof, arguments)))
        return _MACHINE_CODE[function](*arguments)

    def error(self, status: int, time: float, mode: str, ahead: float = 0.0) -> SimulationError:
        """A parameter that leaves its range within `ahead` seconds is the likely cause of a step that fails."""
        equations = self._equations
        variables = np.append(self.state.values[: len(equations.unknowns)], [0.0, 0.0])
        for number, limit in enumerate(equations.ranges if status < kernel.OUT_OF_RANGE else ()):
            (value,) = equations.evaluate([limit.quantity], time + ahead, variables)
            if not limit.quantity.has(CURRENT) and (value < limit.lower or value > limit.upper):
                status = kernel.OUT_OF_RANGE + number
        if status >= kernel.OUT_OF_RANGE:
            complaint = self.system.ranges[status - kernel.OUT_OF_RANGE].complaint()
            cause = f"{complaint}. Shorten the run, lower the drive or add a stop condition."
        elif status == kernel.INACCURATE:
            cause = "the solver could not reach its accuracy. Raise the sample rate or smooth the cell's jumps."
        else:
            cause = (
                f"the equations have no finite solution under {mode} control. "
                "Lower the drive, add a series resistance or use the other control mode."
            )
        return SimulationError(f"At t = {time:.6g} s, {cause}")
