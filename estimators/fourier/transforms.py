"""Transforms of whole records, in forms that spare memory."""

from collections.abc import Sequence

import numpy as np
from scipy import fft


def spectra_of(signals: Sequence[np.ndarray], norm: str = "backward") -> np.ndarray:
    """The one-sided DFT of each signal less its mean, as [signal, bin]."""
    spectra = np.empty((len(signals), signals[0].size // 2 + 1), dtype=complex)
    for spectrum, signal in zip(spectra, signals):
        spectrum[:] = fft.rfft(signal - signal.mean(), norm=norm)
    return spectra


def cosines_of(signal: np.ndarray) -> np.ndarray:
    """The orthonormal DCT of type 2, from a real DFT of the even samples followed by the odd ones in reverse.

    SciPy's own DCT keeps tables three times the size of the signal for as long as the program runs. Those of the DFT
    are needed anyway.
    """
    count = signal.size
    spectrum = fft.rfft(np.concatenate([signal[::2], signal[1::2][::-1]]))
    spectrum *= np.exp(-1j * np.pi / (2 * count) * np.arange(spectrum.size))
    cosines = np.concatenate([spectrum.real, -spectrum.imag[(count - 1) // 2 : 0 : -1]])
    cosines *= np.sqrt(2 / count)
    cosines[0] /= np.sqrt(2)
    return cosines
