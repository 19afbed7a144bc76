"""A Kalman filter and smoother, for x[k] = F x[k - 1] + w[k] and z[k] = H[k] x[k] + e[k].

The kicks w[k] have independent parts of given variances, and e[k] has unit variance. The observations of a step are
taken one at a time, so no matrix is inverted. The backward pass is the disturbance smoother of Durbin and Koopman
(Time Series Analysis by State Space Methods, chapters 4 and 6), whose r and N are called `pull` and `stiffness` here.
"""

import numpy as np


class Smoother:
    """For `rows` H by [step, observation, state], and the `kicks`' variances by [step, state].

    The first kick takes the state from zero, so it is the prior. Data are by [step, column, observation].
    """

    def __init__(self, transition: np.ndarray, rows: np.ndarray, kicks: np.ndarray) -> None:
        from estimators.kalman import recursions  # Numba is slow to import

        transition, rows, self._kicks = map(np.ascontiguousarray, (transition, rows, kicks))
        gains, spreads, self._filtered = recursions.covariances_of(transition, rows, self._kicks)
        self._recursions, self._filter = recursions, (transition, rows, gains, spreads)

    def innovations(self, data: np.ndarray) -> np.ndarray:
        """What the earlier observations do not predict of each, scaled to unit variance."""
        return self._recursions.innovations_of(*self._filter, np.ascontiguousarray(data))

    def smoothed(self, innovations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states, and the pull on each kick, by [step, column, state]. A kick is its variance times its pull."""
        return self._recursions.smoothed_of(*self._filter, self._kicks, np.ascontiguousarray(innovations))

    def stiffness(self) -> np.ndarray:
        """[step, state]: the variance that each pull has if the kicks' variances are right."""
        return self._recursions.stiffness_of(*self._filter, False)[0].clip(min=0)

    def covariance(self) -> np.ndarray:
        """[step, state, state], of the smoothed states."""
        ahead = self._recursions.stiffness_of(*self._filter, True)[1]
        return self._filtered - self._filtered @ ahead @ self._filtered
