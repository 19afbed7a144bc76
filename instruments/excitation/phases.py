"""Phases that keep the peaks of a multisine low."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np

Phases = Literal["optimised", "random", "schroeder"]

SLOW_POINTS = 10_000
"""In a period; optimising the phases of more takes long enough to notice, so the result is kept on disk."""

_DOUBLINGS = range(2, 10)  # p is 2 to these powers; a high one from the start would stop at the nearest minimum
_ITERATIONS = 90  # for each p; each costs two FFTs, and later ones gain little
_NEGLIGIBLE = 1e-12  # a sample's share of the norm, below which it is left out


def choose_phases(kind: Phases, tones: np.ndarray, amplitudes: np.ndarray, size: int, seed: int) -> np.ndarray:
    if kind == "schroeder":
        power = amplitudes**2 / np.sum(amplitudes**2)
        return -2 * np.pi * np.append(0, np.cumsum(np.cumsum(power))[:-1])
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, tones.size)
    if kind == "random" or tones.size == 1:
        return phases
    if size <= SLOW_POINTS:
        return _optimise(phases, tones, amplitudes, size)
    path = _file_of(phases, tones, amplitudes, np.array(size))
    with suppress(OSError):
        if len(stored := path.read_bytes()) == phases.nbytes:  # else another process is still writing it
            return np.frombuffer(stored)
    phases = _optimise(phases, tones, amplitudes, size)
    with suppress(OSError):  # they will be optimised again
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(phases.tobytes())
    return phases


def synthesise(tones: np.ndarray, phasors: np.ndarray, size: int) -> np.ndarray:
    """One period of the sum of Re(phasor exp(j 2 pi tone n / size))."""
    spectrum = np.zeros(size // 2 + 1, dtype=complex)
    spectrum[tones] = phasors * size / 2
    return np.fft.irfft(spectrum, size)


def _file_of(*inputs: np.ndarray) -> Path:
    """Named by all that the optimised phases depend on, so that stored ones are those that would be found again."""
    import platformdirs
    import scipy

    method = Path(__file__).read_bytes() + f"{np.__version__} {scipy.__version__}".encode()
    digest = hashlib.sha256(method + b"".join(one.tobytes() for one in inputs)).hexdigest()
    return Path(os.environ.get("EISBENCH_CACHE") or platformdirs.user_cache_dir("eisbench"), "phases", digest)


def _optimise(phases: np.ndarray, tones: np.ndarray, amplitudes: np.ndarray, size: int) -> np.ndarray:
    """Minimise the L_p norm, which nears the peak as p doubles from 4 to 512."""
    from scipy.optimize import minimize

    def log_norm(phases: np.ndarray, doublings: int) -> tuple[float, np.ndarray]:
        phasors = amplitudes * np.exp(1j * phases)
        signal = synthesise(tones, phasors, size)
        peak = np.abs(signal).max()
        near_peak = np.flatnonzero(np.abs(signal) > peak * _NEGLIGIBLE ** (0.5**doublings))
        power = signal[near_peak] / peak
        for _ in range(doublings):
            power = power * power
        slope = np.zeros(size)
        slope[near_peak] = power / signal[near_peak] / power.sum()
        gradient = -(phasors * np.fft.rfft(slope)[tones].conj()).imag
        return np.log(peak) + np.log(power.sum()) / 2**doublings, gradient

    for doublings in _DOUBLINGS:
        phases = minimize(log_norm, phases, (doublings,), "L-BFGS-B", True, options={"maxiter": _ITERATIONS}).x
    return phases
