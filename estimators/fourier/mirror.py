"""The DFT of a real signal beyond the bins that are stored."""

import numpy as np


def spectra_at(spectra: np.ndarray, bins: np.ndarray, count: int) -> np.ndarray:
    """One-sided spectra[channel, bin] of `count` samples, at any bins.

    Beyond zero and the Nyquist bin, each is its own conjugate mirror image.
    """
    wrapped = bins % count
    values = spectra[:, np.minimum(wrapped, count - wrapped)]
    return np.where(wrapped > count // 2, values.conj(), values)
