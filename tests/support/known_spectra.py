"""Spectra from closed forms: some with a known distribution of relaxation times, and one that drifts."""

import numpy as np

from estimators import Impedance

FREQUENCY, TAU = np.logspace(6, -2, 81), np.logspace(-6, 1, 141)
S = 2j * np.pi * FREQUENCY


def arc(resistance, tau, a=0.8, b=1.0):
    """Havriliak and Negami's: the impedance at FREQUENCY, and gamma at TAU."""
    gamma = -resistance / np.pi * ((1 + (tau / TAU) ** a * np.exp(1j * np.pi * a)) ** -b).imag
    return resistance / (1 + (S * tau) ** a) ** b, gamma


def added(*parts):
    return 10 + sum(z for z, _ in parts), sum(gamma for _, gamma in parts)


CASES = {
    "zarc": added(arc(50, 0.01)),
    "two": added(arc(50, 0.01), arc(50, 0.001)),
    "hn": added(arc(50, 0.01, b=0.6)),
    "lc": added(arc(50, 0.01), (1e-6 * S + 10 / S, 0)),
    "lw": added(arc(50, 0.01), (1e-6 * S + 10 / np.sqrt(S), 10 * np.sqrt(TAU) / np.pi)),
}
NOISES = (0.001, 0.005)
HYBRID_DRT = {"zarc": (4.4, 9.0), "two": (2.5, 13), "hn": (2.7, 6.5), "lc": (2.2, 4.7), "lw": (7.2, 9.0)}
"""Its median errors in per cent at those noises, at commit af9e401 and with its capacitor."""


def noisy(value, noise, seed, frequency=FREQUENCY, bars=False):
    """`noise` is that of each part, as a share of the modulus. Rows are times."""
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *value.shape))
    std = noise * np.abs(value)
    time = np.arange(len(value)) if value.ndim > 1 else None
    return Impedance(frequency, value + std * (real + 1j * imaginary), std * (np.sqrt(2) if bars else np.nan), time)


def moving_peak(count=40):
    """One of two arcs grows by half and slows tenfold."""
    rows = [added(arc(50, 0.001), arc(50 + 25 * u, 10 ** (u - 2))) for u in np.linspace(0, 1, count)]
    return np.array([z for z, _ in rows]), np.array([gamma for _, gamma in rows])


def marks(found, exact):
    """The error, the band's coverage where gamma is 5 % of its top or more, and the band's half-width."""
    gamma, low, high = (
        np.array([np.interp(np.log(TAU), np.log(found.tau), row) for row in np.atleast_2d(part)])
        for part in (found.gamma, found.low, found.high)
    )
    exact = np.atleast_2d(exact)
    held, size = ((low <= exact) & (exact <= high))[exact >= 0.05 * exact.max()], np.linalg.norm(exact)
    return np.linalg.norm(gamma - exact) / size, held.mean(), np.linalg.norm(high - low) / 2 / size


SWEEP = np.logspace(5, -2, 71)


def drifting(growth):
    """A resistance grows by this share during a falling sweep, in which a point takes two periods and at least 1 s."""
    s, time = 2j * np.pi * SWEEP, np.cumsum(np.maximum(2 / SWEEP, 1))
    return 10 + 50 / (1 + (0.001 * s) ** 0.8) + 1 / (1 / (100 * (1 + growth * time / time[-1])) + s**0.8 / 100)


def valid(rng):
    """Arcs, often with diffusion, a capacitor, an inductive loop or an inductor, on a band and a grid of any size."""
    lowest, decades = rng.uniform(-2.5, 0), rng.uniform(3, 8)
    frequency = np.logspace(lowest + decades, lowest, int(decades * rng.choice([3, 5, 7, 10, 15])) + 1)
    u = 1j * frequency / 10**lowest
    value = 10 ** rng.uniform(-1.5, 0.5) + u / abs(u[0]) * rng.uniform(0, 2) * (rng.random() < 0.4)
    for _ in range(rng.integers(1, 4)):
        shape = (u / 10 ** rng.uniform(-0.5, decades)) ** min(1, rng.uniform(0.6, 1.2))
        value = value + 10 ** rng.uniform(-0.5, 1) / (1 + shape)
    return frequency, value + [4 / np.sqrt(u), 5 / u, -0.2 / (1 + u / 5), 0, 0, 0][rng.integers(6)]
