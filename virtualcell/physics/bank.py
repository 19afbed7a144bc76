"""A response that changes, as a few fixed networks whose outputs are weighted by gains that vary.

For such a system Zadeh's response is exactly sum_k gain_k(t) H_k(s). The spectra H_k are the principal components of
the response along the leg, and each is fitted by d + sum_m c_m / (s + pole_m) on one grid of poles.
"""

import numpy as np
from scipy.interpolate import CubicSpline

FREQUENCY = np.geomspace(1e-5, 1e6, 56)
"""At which the response must be given, in hertz. It reaches past the poles, so that nothing beyond them goes astray."""
POLES = np.append(0, 2 * np.pi * np.geomspace(2e-5, 2e5, 51))  # five a decade can stand for one sharp arc within 1e-4
COMPONENTS = 12  # those that follow stay under 1e-5 over a whole charge

_CANCELLATION = 1e-9  # combinations of modes that show less than this in the response are left out of the fit


class Bank:
    """From responses[time, frequency]. `direct` is d by component, and `residues` are c by [component, pole]."""

    def __init__(self, times: np.ndarray, responses: np.ndarray) -> None:
        usual = np.exp(np.log(np.abs(responses)).mean(axis=0))
        relative = np.ascontiguousarray(responses / usual).view(float)
        gains, sizes, spectra = np.linalg.svd(relative, full_matrices=False)
        missing = max(COMPONENTS - sizes.size, 0)
        self._times = times
        self._gains = CubicSpline(times, np.pad((gains * sizes)[:, :COMPONENTS], [(0, 0), (0, missing)]))

        basis = np.ascontiguousarray(_basis(FREQUENCY) / usual).view(float)
        scale = np.linalg.norm(basis, axis=1)
        spectra = np.pad(spectra[:COMPONENTS], [(0, missing), (0, 0)])
        self._coefficients = np.linalg.lstsq(basis.T / scale, spectra.T, rcond=_CANCELLATION)[0].T / scale
        self.direct, self.residues = self._coefficients[:, 0], self._coefficients[:, 1:]

    def gains(self, times: np.ndarray) -> np.ndarray:
        """[time, component]"""
        return self._gains(np.clip(times, self._times[0], self._times[-1]))

    def __call__(self, frequency: np.ndarray, times: np.ndarray) -> np.ndarray:
        """[time, frequency]"""
        return self.gains(times) @ (self._coefficients @ _basis(frequency))


def _basis(frequency: np.ndarray) -> np.ndarray:
    return np.vstack([np.ones(frequency.size), 1 / (2j * np.pi * frequency + POLES[:, None])])
