"""One compiled Radau step, solved by Newton's method."""

import math
from typing import Any

import numpy as np

from virtualcell.solver.layout import Problem, Scratch, State, compiled, inlined, internal
from virtualcell.solver.radau import DERIVATIVE, STAGES

_NEWTON_TOLERANCE = 3e-7


@internal
def _invert(matrix: np.ndarray, inverse: np.ndarray) -> None:
    """Gauss-Jordan with scaled rows, since they come in amperes, volts and kelvins per second."""
    size = matrix.shape[0]
    for row in range(size):
        largest = 0.0
        for k in range(size):
            largest = max(largest, abs(matrix[row, k]))
        for k in range(size):
            matrix[row, k] /= largest
            matrix[row, size + k] = 1 / largest if k == row else 0.0
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[best, column]):
                best = row
        factor = 1 / matrix[best, column]
        for k in range(2 * size):
            matrix[best, k], matrix[column, k] = matrix[column, k], matrix[best, k] * factor
        pivot = matrix[column]
        for row in range(size):
            target, factor = matrix[row], matrix[row, column]
            if row != column and factor != 0:
                for k in range(2 * size):
                    target[k] -= factor * pivot[k]
    for row in range(size):
        for k in range(size):
            inverse[k, row] = matrix[row, size + k]


@inlined
def _factor(
    jacobian: Any, problem: Problem, work: Scratch, mode: int, h: float, forced: np.ndarray, out: np.ndarray
) -> None:
    count, matrix = problem.is_state.size, work.matrix
    work.jacobian[:] = 0.0
    matrix[:] = 0.0
    jacobian(0, mode, work.at.ctypes, work.stages.ctypes, problem.constants.ctypes, work.jacobian.ctypes)
    for row in range(count):
        for k in range(STAGES):
            for column in range(count):
                slope = work.jacobian[(row * count + column) * STAGES + k]
                matrix[row * STAGES + k, column * STAGES + k] -= slope
            for j in range(STAGES):
                matrix[row * STAGES + k, row * STAGES + j] += problem.is_state[row] * DERIVATIVE[k, j] / h
    for m in range(problem.sources.size):
        for k in range(STAGES):
            for j in range(STAGES):
                matrix[problem.outputs[m] * STAGES + k, problem.sources[m] * STAGES + j] -= forced[m, k, j]
    _invert(matrix, out)


@compiled
def step(
    functions: Any, problem: Problem, state: State, work: Scratch, mode: int, segment: int, level: int, h: float
) -> bool:
    """Take one step by damped Newton iteration, reusing the last matrix for as long as it converges."""
    rates, jacobian, _ = functions
    count, memories, modes = problem.is_state.size, problem.sources.size, problem.decay.shape[-1]
    values, stages, residual, correction = state.values, work.stages, work.residual, work.correction
    inverse, forced = state.inverse[mode, segment, level], problem.forced[segment, level]
    for row in range(count):
        for k in range(STAGES):
            stages[row * STAGES + k] = values[row]
    for m in range(memories):
        x = values[count + m * modes : count + (m + 1) * modes]
        for k in range(STAGES):
            free, total = problem.free[segment, level, m, k], 0.0
            for n in range(modes):
                total += free[n] * x[n]
            work.remembered[m, k] = total

    stale, previous, age, converged = not state.factored[mode, segment, level], math.inf, 1, False
    curved, all_rows, rate = problem.curved[mode], True, 1 / h
    for iteration in range(200):
        if stale:
            _factor(jacobian, problem, work, mode, h, forced, inverse)
            state.factored[mode, segment, level], stale, previous, age = True, False, math.inf, -1
            all_rows = True
        rates(0, mode, work.at.ctypes, stages.ctypes, problem.constants.ctypes, residual.ctypes)
        for m in range(memories if all_rows else 0):
            for k in range(STAGES):
                total = work.remembered[m, k]
                for j in range(STAGES):
                    total += forced[m, k, j] * stages[problem.sources[m] * STAGES + j]
                residual[problem.outputs[m] * STAGES + k] += total
        for n in range(correction.size):
            correction[n] = 0.0
        for row in range(count):
            if not (all_rows or curved[row]):  # a whole Newton step has solved the linear rows
                continue
            if problem.is_state[row] and iteration > 0:
                for k in range(STAGES):
                    total = 0.0
                    for j in range(STAGES):
                        total += DERIVATIVE[k, j] * (stages[row * STAGES + j] - values[row])
                    residual[row * STAGES + k] -= total * rate
            for n in range(correction.size):
                total = correction[n]
                for k in range(STAGES):
                    total += inverse[row * STAGES + k, n] * residual[row * STAGES + k]
                correction[n] = total

        size, negligible = 0.0, True
        for row in range(count):
            change = 0.0
            for k in range(STAGES):
                change += abs(correction[row * STAGES + k])
            if previous == math.inf:
                moved = abs(stages[(row + 1) * STAGES - 1] - values[row]) * STAGES + change
                work.weight[row] = 1 / (max(moved, STAGES * state.scale[row]) + 1e-5 * abs(values[row]) + 1e-9)
            size += change * work.weight[row]
            negligible &= change <= 1e-11 * (1 + abs(values[row]))
        if negligible and size > previous / 2:  # only rounding error is left
            converged = True
            break
        if not size < previous:
            if previous == math.inf:
                break
            stale, all_rows = age > 0, True  # an old matrix is renewed; a step by a fresh one is halved
            for n in range(stages.size):
                work.last[n] *= 1.0 if stale else 0.5
                stages[n] -= work.last[n]
            continue
        for n in range(stages.size):
            stages[n] += correction[n]
            work.last[n] = correction[n]
        ratio = size / previous
        remaining = size * min(1.0, 1.5 * ratio) if previous < math.inf else size
        if remaining < _NEWTON_TOLERANCE or not curved[count]:
            converged = True
            break
        previous, age, all_rows = size, age + 1, False
        stale = ratio > 0.3 or age > 8
    if not converged:
        state.factored[mode, segment, level] = False
        return False

    for row in range(count):
        end = stages[(row + 1) * STAGES - 1]
        state.scale[row] = max(0.99 * state.scale[row], abs(end - values[row]))
        values[row] = end
    for m in range(memories):
        x = values[count + m * modes : count + (m + 1) * modes]
        decay, gain = problem.decay[segment, level, m], problem.gain[segment, level, m]
        source = problem.sources[m] * STAGES
        for n in range(modes):
            total = decay[n] * x[n] + 1e-200  # keeps a decaying mode clear of slow subnormal numbers
            for k in range(STAGES):
                total += gain[k, n] * stages[source + k]
            x[n] = total
    return True
