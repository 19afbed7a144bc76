"""Phases that keep the peaks of a multisine low."""

from typing import Literal

import numpy as np

Phases = Literal["optimised", "random", "schroeder"]


def choose_phases(kind: Phases, tones: np.ndarray, amplitudes: np.ndarray, size: int, seed: int) -> np.ndarray:
    if kind == "schroeder":
        power = amplitudes**2 / np.sum(amplitudes**2)
        return -2 * np.pi * np.append(0, np.cumsum(np.cumsum(power))[:-1])
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, tones.size)
    return phases if kind == "random" or tones.size == 1 else _optimise(phases, tones, amplitudes, size)


def synthesise(tones: np.ndarray, phasors: np.ndarray, size: int) -> np.ndarray:
    """One period of the sum of Re(phasor exp(j 2 pi tone n / size))."""
    spectrum = np.zeros(size // 2 + 1, dtype=complex)
    spectrum[tones] = phasors * size / 2
    return np.fft.irfft(spectrum, size)


def _optimise(phases: np.ndarray, tones: np.ndarray, amplitudes: np.ndarray, size: int) -> np.ndarray:
    """Minimise the L_p norm, which nears the peak as p doubles from 4 to 512."""
    from scipy.optimize import minimize

    def log_norm(phases: np.ndarray, doublings: int) -> tuple[float, np.ndarray]:
        phasors = amplitudes * np.exp(1j * phases)
        signal = synthesise(tones, phasors, size)
        peak = np.abs(signal).max()
        near_peak = np.flatnonzero(np.abs(signal) > peak * 1e-12 ** (0.5**doublings))
        power = signal[near_peak] / peak
        for _ in range(doublings):
            power = power * power
        slope = np.zeros(size)
        slope[near_peak] = power / signal[near_peak] / power.sum()
        gradient = -(phasors * np.fft.rfft(slope)[tones].conj()).imag
        return np.log(peak) + np.log(power.sum()) / 2**doublings, gradient

    for doublings in range(2, 10):
        phases = minimize(log_norm, phases, (doublings,), "L-BFGS-B", True, options={"maxiter": 90}).x
    return phases
