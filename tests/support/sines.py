"""Drives a simulator with sines directly, without an instrument."""

from math import factorial

import numpy as np

from virtualcell.solver.simulator import Simulator


def taylor(angular, phasors, interval, count):
    """Taylor coefficients of a sum of sines about the middle of each sample."""
    angular = np.atleast_1d(angular)
    middle = np.exp(1j * np.outer((np.arange(count) + 0.5) * interval, angular)) * phasors
    return (middle @ np.array([(1j * angular * interval) ** k / factorial(k) for k in range(12)]).T).real


def harmonics(cell, frequency, amplitude, *, mode="current", level=0.0, points=32, periods=20, **options):
    """Peak phasors [harmonic] of current and voltage in the last period of a smooth cosine."""
    interval, count = 1 / (frequency * points), points * periods
    fast = taylor(2 * np.pi * frequency, amplitude, interval, count)
    samples = Simulator(cell, interval, **options).advance(mode, np.full(count, level), fast)
    assert samples.error is None
    weights = np.array([1, 2, 2, 2]) / points
    return [np.fft.rfft(np.roll(x[-points:], 1))[:4] * weights for x in (samples.current, samples.voltage)]
