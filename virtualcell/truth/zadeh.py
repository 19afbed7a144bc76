"""Zadeh's time-varying response, and its harmonics.

Under a drive exp(jwt) the small response is H(t) exp(jwt), where E dH/dt = (A(t) - jw E) H + B. H is a slow
envelope, so long implicit steps serve at any frequency. Harmonic h obeys the same equation at h w, with
products of the lower ones as its source.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from virtualcell.solver.radau import DERIVATIVE, NODES, STAGES, mode_step
from virtualcell.truth.expansion import Expansion
from virtualcell.truth.volterra import harmonics


@dataclass(frozen=True)
class Envelope:
    """H[frequency, variable] and each memory's modes[frequency, mode], at one time."""

    variables: np.ndarray
    modes: list[np.ndarray]


class Envelopes:
    """The step that `March` takes for Z_hh(w, t). Its state is an `Envelope` for each harmonic."""

    def __init__(self, expand: Callable[[np.ndarray], Expansion], angular: np.ndarray, order: int) -> None:
        self.expand, self.angular, self.order = expand, angular, order
        equations = expand(np.zeros(1)).equations
        self.banks = [equations.modes(memory) for memory in equations.memories]

    def frozen(self, time: float) -> dict[int, Envelope]:
        expansion, state = self.expand(np.array([time])), {}

        def solve(harmonic: int, source: np.ndarray) -> np.ndarray:
            angular = harmonic * self.angular[:, None]
            variables = expansion.solve(angular, source)
            modes = [
                variables[:, :, source_row] / (1j * angular + poles)
                for (_, source_row, _), (poles, _) in zip(expansion.memories, self.banks)
            ]
            state[harmonic] = Envelope(variables[:, 0], modes)
            return variables

        harmonics(expansion, solve, self.order)
        return state

    def __call__(
        self, state: dict[int, Envelope], time: float, length: float
    ) -> tuple[dict[int, Envelope], np.ndarray]:
        expansion, after = self.expand(time + length * NODES), {}

        def solve(harmonic: int, source: np.ndarray) -> np.ndarray:
            nodes, after[harmonic] = self._collocate(expansion, harmonic, state[harmonic], source, length)
            return nodes

        return after, harmonics(expansion, solve, self.order).T

    def _collocate(
        self, expansion: Expansion, harmonic: int, before: Envelope, source: np.ndarray, length: float
    ) -> tuple[np.ndarray, Envelope]:
        s, count = 1j * harmonic * self.angular, expansion.is_state.size
        slope = DERIVATIVE / length
        matrix = np.zeros((s.size, STAGES, count, STAGES, count), dtype=complex)
        for node in range(STAGES):
            matrix[:, node, :, node, :] = -expansion.jacobian[node]
        for row in np.flatnonzero(expansion.is_state):
            matrix[:, :, row, :, row] += slope + s[:, None, None] * np.eye(STAGES)
        known = source + slope.sum(axis=1)[:, None] * (before.variables * expansion.is_state)[:, None, :]
        steps = [mode_step(poles + s[:, None], residues, length) for poles, residues in self.banks]
        for (output, source_row, _), step, modes in zip(expansion.memories, steps, before.modes):
            matrix[:, :, output, :, source_row] -= step.forced
            known[:, :, output] += np.einsum("fm,fmn->fn", modes, step.free)
        square = matrix.reshape(s.size, STAGES * count, -1)
        nodes = np.linalg.solve(square, known.reshape(s.size, -1, 1)).reshape(known.shape)
        after = [
            step.decay * modes + np.einsum("fn,fnm->fm", nodes[:, :, source_row], step.gain)
            for (_, source_row, _), step, modes in zip(expansion.memories, steps, before.modes)
        ]
        return nodes, Envelope(nodes[:, -1], after)
