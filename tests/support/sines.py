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


def sized(circuit, rng):
    """Parameters that give each element about an ohm at some hundred rad/s, so that transients pass."""
    return {
        name: float(value)
        for part in circuit.parts
        for name, value in zip(
            part.parameters, part.element.sized(rng.uniform(0.5, 2), 10 ** rng.uniform(1.5, 3), rng.uniform(0.5, 0.95))
        )
    }


def steady_impedance(cell, mode):
    """V/I at 5 Hz under a drive that swells slowly, which leaves no transient even in a fractional element."""
    time = (np.arange(12800) + 0.5) / 160
    swell = np.exp(-(((time - 40) / 8) ** 2))
    offsets = np.linspace(-0.5, 0.5, 9)
    around = time[:, None] + offsets / 160
    drive = np.exp(-(((around - 40) / 8) ** 2)) * np.cos(10 * np.pi * around)
    fast = np.polynomial.polynomial.polyfit(offsets, drive.T, 8).T
    samples = Simulator(cell, 1 / 160).advance(mode, 0 * swell, fast)
    assert samples.error is None
    probe = np.exp(-10j * np.pi * time)
    return (samples.voltage @ probe) / (samples.current @ probe)
