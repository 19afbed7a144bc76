"""The compiled integrator. It is the same for all cells, and calls each cell's generated functions.

A sample is cut into segments at the instants where it is read, and each segment into 2^level Radau
steps. The level is checked against the next one every few samples, and wherever the drive jumps by
more than it has before. All that it remembers lies in `State`, so blocks of any size give one result.
Between the checks, a cell that has `Maps` is advanced by those.
"""

import math
from typing import Any

import numpy as np

from virtualcell.solver.layout import (
    LARGEST_JUMP,
    LAST_DRIVE,
    LAST_RESPONSE,
    LEVEL,
    QUIET_CHECKS,
    RESPONSE_SCALE,
    Problem,
    Scratch,
    State,
    compiled,
    inlined,
    internal,
)
from virtualcell.solver.maps import Maps, apply, enter, is_quicker, probe
from virtualcell.solver.newton import step
from virtualcell.solver.radau import NODES, STAGES, WEIGHTS

LEVELS = 11
DONE, NO_SOLUTION, INACCURATE, OUT_OF_RANGE = 0, 1, 2, 3  # OUT_OF_RANGE + n names the nth range

_CHECK_EVERY = 67  # prime, so that the checks do not lock on to a period of the drive
_REFACTOR_EVERY = 1009  # samples, after which the Newton matrix is renewed even if it still converges
_FIRST_CHECKED = 8  # samples at the start of a run, where the level is not known yet
_NEW_JUMP = 1.1  # times the drive's largest jump so far, from which a sample is checked
_QUIET, _QUIET_CHECKS = 0.3, 16  # the level falls after so many checks in a row at which that costs this little
_FORGETTING = 0.999  # per sample, of the response's largest change, to which the tolerance refers
_ROUNDING, _LEFT_BY_NEWTON = 1e-11, 2e-15  # errors that no finer level removes: a relative and an absolute one


@internal
def _polynomial(coefficients: np.ndarray, x: float) -> float:
    total, power = 0.0, 1.0
    for coefficient in coefficients:
        total += coefficient * power
        power *= x
    return total


@internal
def _sample(
    functions: Any,
    problem: Problem,
    state: State,
    work: Scratch,
    mode: int,
    time: float,
    drive: np.ndarray,
    level: int,
    readings: np.ndarray,
) -> int:
    """Advance one sample from `work.saved`, into readings[segment, end or mean, current or voltage]."""
    for n in range(work.saved.size):
        state.values[n] = work.saved[n]
    at, outputs, steps = work.at, work.outputs, 1 << level
    for segment in range(problem.edges.size - 1):
        width = (problem.edges[segment + 1] - problem.edges[segment]) / steps
        first = 0 if problem.averaged[segment] else STAGES - 1
        readings[segment, 1, 0] = readings[segment, 1, 1] = 0.0
        for substep in range(steps):
            for k in range(STAGES):
                x = problem.edges[segment] + (substep + NODES[k]) * width
                at[k] = time + x * problem.interval
                at[STAGES + k] = drive[0] + drive[1] * (x - 0.5)
                at[2 * STAGES + k] = _polynomial(drive[2:], x - 0.5)
            if not step(functions, problem, state, work, mode, segment, level, width * problem.interval):
                return NO_SOLUTION
            functions[2](first, mode, at.ctypes, work.stages.ctypes, problem.constants.ctypes, outputs.ctypes)
            for channel in range(2):
                readings[segment, 0, channel] = outputs[(channel + 1) * STAGES - 1]
                for k in range(first, STAGES):
                    readings[segment, 1, channel] += WEIGHTS[k] / steps * outputs[channel * STAGES + k]
            for n in range(problem.ranges.shape[0]):
                if not problem.ranges[n, 0] <= outputs[(n + 3) * STAGES - 1] <= problem.ranges[n, 1]:
                    return OUT_OF_RANGE + n
            if not math.isfinite(readings[segment, 1, 0] + readings[segment, 1, 1]):
                return NO_SOLUTION
    return DONE


@internal
def _excess(problem: Problem, state: State, work: Scratch, mode: int, level: int, coarse: np.ndarray) -> float:
    """How far the response differs from that in `work.finer`, in units of the tolerance."""
    channel, error = 1 - mode, 0.0
    for segment in range(coarse.shape[0]):
        for kind in range(2 if problem.averaged[segment] else 1):
            error = max(error, abs(coarse[segment, kind, channel] - work.finer[segment, kind, channel]))
    response = work.finer[-1, 0, channel]
    rounding = abs(response)
    if mode == 1:  # the rounding of the voltage, through the cell's conductance
        last = work.stages.size - 1
        rounding += abs(state.inverse[mode, 0, level, last, last] * work.finer[-1, 0, 1])
    scale = max(state.control[RESPONSE_SCALE], abs(response - state.control[LAST_RESPONSE]))
    return error / (problem.tolerance * scale + _ROUNDING * rounding + _LEFT_BY_NEWTON)


@inlined
def _controlled_sample(
    functions: Any,
    problem: Problem,
    state: State,
    work: Scratch,
    mode: int,
    time: float,
    drive: np.ndarray,
    check: bool,
    readings: np.ndarray,
) -> int:
    """Advance one sample at the coarsest level that is accurate."""
    control = state.control
    level = int(control[LEVEL])
    if check and level > 0:
        status = _sample(functions, problem, state, work, mode, time, drive, level, work.finer)
        status += _sample(functions, problem, state, work, mode, time, drive, level - 1, readings)
        quiet = status == DONE and _excess(problem, state, work, mode, level, readings) < _QUIET
        control[QUIET_CHECKS] = control[QUIET_CHECKS] + 1 if quiet else 0
        if control[QUIET_CHECKS] >= _QUIET_CHECKS:
            level, control[QUIET_CHECKS], control[LARGEST_JUMP] = level - 1, 0, 0.0
    while True:
        status = DONE
        if check:
            status = _sample(functions, problem, state, work, mode, time, drive, level + 1, work.finer)
        if status == DONE:
            status = _sample(functions, problem, state, work, mode, time, drive, level, readings)
        if status == DONE and check and _excess(problem, state, work, mode, level, readings) > 1:
            status = INACCURATE
        if status == DONE or level == LEVELS - 2:
            control[LEVEL] = level
            return status
        level += 1


@inlined
def _tabulate(functions: Any, problem: Problem, state: State, work: Scratch, maps: Maps, mode: int, level: int) -> None:
    """Find the matrix of a level, from one sample for each input. `work.saved` is kept."""
    for n in range(work.saved.size):
        maps.inputs[1 + n] = work.saved[n]
    for column in range(maps.inputs.size):
        if 0 < column <= problem.is_state.size and not problem.is_state[column - 1]:
            continue  # an algebraic unknown remembers nothing
        probe(maps, column, work.saved)
        status = _sample(functions, problem, state, work, mode, 0.0, maps.probe, level, work.finer)
        enter(maps, level, column, state.values, work.finer, status == DONE)
    for n in range(work.saved.size):
        work.saved[n] = maps.inputs[1 + n]
    maps.is_known[level] = True


@compiled
def advance(
    functions: Any,
    problem: Problem,
    state: State,
    work: Scratch,
    maps: Maps,
    mode: int,
    first: int,
    drive: np.ndarray,
    clamp: np.ndarray,
    readings: np.ndarray,
    clamped: np.ndarray,
) -> tuple[int, int]:
    """Advance by a sample per row of `drive`; return how many were done, and why no more.

    A row is the slow drive and its slope, then the fast drive's Taylor coefficients, all about the middle
    of the sample. A sample whose response passes clamp[2] is redone with the response held there.
    """
    control, limit = state.control, clamp[2]
    for n in range(drive.shape[0]):
        time = (first + n) * problem.interval
        for k in range(work.saved.size):
            work.saved[k] = state.values[k]
        applied, level = drive[n, 0] + drive[n, 2], int(control[LEVEL])
        jump = abs(applied - control[LAST_DRIVE])
        check = (
            jump > _NEW_JUMP * control[LARGEST_JUMP] or (first + n) % _CHECK_EVERY == 0 or first + n < _FIRST_CHECKED
        )
        if check:
            control[LARGEST_JUMP] = max(control[LARGEST_JUMP], jump)
        if (first + n) % _REFACTOR_EVERY == 0:
            state.factored[mode, :, level] = False
        status, row, out = NO_SOLUTION, drive[n], readings[n]
        if not check and is_quicker(maps, (problem.edges.size - 1) << level):
            if not maps.is_known[level]:
                _tabulate(functions, problem, state, work, maps, mode, level)
            status = DONE if apply(maps, level, work.saved, row, state.values, out) else NO_SOLUTION
        elif not check:
            status = _sample(functions, problem, state, work, mode, time, row, level, out)
        if status != DONE:
            status = _controlled_sample(functions, problem, state, work, mode, time, row, check, out)
        response = readings[n, -1, 0, 1 - mode]
        clamped[n] = status == DONE and abs(response) > limit
        if clamped[n]:
            clamp[0] = math.copysign(limit, response)
            status = _controlled_sample(functions, problem, state, work, 1 - mode, time, clamp[:2], check, out)
        if status != DONE:
            return n, status
        control[RESPONSE_SCALE] = max(_FORGETTING * control[RESPONSE_SCALE], abs(response - control[LAST_RESPONSE]))
        control[LAST_DRIVE], control[LAST_RESPONSE] = applied, response
    return drive.shape[0], DONE
