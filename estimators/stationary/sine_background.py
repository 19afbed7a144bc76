"""What is fitted beside a sine: a ramp, a curved drift, or the transient of its start.

Each richer background costs accuracy, so it is taken only if the samples call for it and it moves the impedance.
"""

import numpy as np
from scipy.special import fdtrc

from estimators.floats import TINY

_CURVE_TERMS = 4  # a cubic; more terms would take up much of a sine of two cycles
_DECAYS = (1 / 27, 1 / 9, 1 / 3, 1)  # time constants of a transient, in cycles; mixtures of these fit any between them
_FASTEST_DECAY = 1 / 81  # cycles, down to which one time constant is looked for: a step beyond that list
_DECAY_TOLERANCE = 0.01  # relative, to which it is found
_BESIDE = 1.3  # times that time constant, and over it: two more decays, which take up its error
_WORTH_FITTING = 1e-4  # the chance that noise alone calls for a richer background
_SINGULAR = 1e-13  # of the largest eigenvalue of the normal equations; decays that are so alike count as one
_ROUNDING = 1e-16  # of the sine's power; without noise, rounding must not call for a richer background


class WaveFit:
    """Least squares of channels[current or voltage] on pairs of a cosine and a sine, beside a background.

    `phasors` is [channel, pair]. The variance of one is its `gain` times that of white noise on the samples.
    """

    def __init__(self, waves: np.ndarray, background: np.ndarray, channels: np.ndarray) -> None:
        design, count = np.hstack([waves, background]), waves.shape[1]
        inverse = np.linalg.pinv(design.T @ design, _SINGULAR, hermitian=True)
        centred = channels - channels.mean(axis=1, keepdims=True)
        coefficients = centred @ design @ inverse
        self.residuals = centred - coefficients @ design.T
        self.free = len(design) - design.shape[1]
        self.phasors = coefficients[:, :count:2] - 1j * coefficients[:, 1:count:2]
        self.gain = inverse.diagonal()[:count].reshape(-1, 2).sum(axis=1)

    @property
    def impedance(self) -> complex:
        return self.phasors[1, 0] / self.phasors[0, 0]

    def is_bettered_by(self, richer: "WaveFit") -> bool:
        """Whether the richer fit moves the impedance by more than its noise, and passes an F test on either channel.

        The statistic is the fall in the sum of squares for each added term, over the variance that is left.
        """
        if richer.free <= 0:
            return False
        of_current, of_voltage = richer.residuals
        noise = np.var(of_voltage - richer.impedance * of_current) * self.gain[0] / abs(self.phasors[0, 0]) ** 2
        if abs(richer.impedance - self.impedance) ** 2 < noise:
            return False
        before, after = (np.sum(fit.residuals**2, axis=1) for fit in (self, richer))
        added = self.free - richer.free
        left = after / richer.free + _ROUNDING * np.abs(self.phasors[:, 0]) ** 2 + TINY
        statistic = np.maximum(before - after, 0) / added / left
        return bool(np.min(fdtrc(added, richer.free, statistic)) < _WORTH_FITTING)


def with_richer_drift(
    fit: WaveFit, waves: np.ndarray, cycle: np.ndarray, channels: np.ndarray
) -> tuple[WaveFit, tuple[str, ...]]:
    """The `fit` beside a ramp or a better one, and a note if it is another. `cycle` is the time in cycles."""
    curve = np.vander(cycle / cycle[-1] - 0.5, _CURVE_TERMS)
    curved = WaveFit(waves, curve, channels)

    def with_decays(*decays: float) -> WaveFit:
        return WaveFit(waves, np.hstack([curve, np.exp(-cycle[:, None] / np.array(decays))]), channels)

    def misfit(log_decay: float) -> float:
        return float(np.sum(np.log(with_decays(np.exp(log_decay)).residuals.var(axis=1) + TINY)))

    if curved.is_bettered_by(with_decays(*_DECAYS)):
        from scipy.optimize import minimize_scalar

        bounds = np.log([_FASTEST_DECAY, _DECAYS[-1]])
        best = np.exp(minimize_scalar(misfit, bounds=bounds, options={"xatol": _DECAY_TOLERANCE}).x)
        # One process needs only that decay and its neighbours. Several need the whole list.
        one, several = with_decays(best / _BESIDE, best, best * _BESIDE), with_decays(best, *_DECAYS)
        chosen = several if one.is_bettered_by(several) else one
        return chosen, ("A transient at the start was fitted beside the sine.",)
    if fit.is_bettered_by(curved):
        return curved, ("A curved drift was fitted beside the sine.",)
    return fit, ()
