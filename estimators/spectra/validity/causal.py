"""The causal spectrum nearest to a measured one: R + jwL + 1/(jwC) + the sum of R_m / (1 + jw tau_m).

Every such sum obeys the Kramers-Kronig relations, whatever the signs of its terms. With enough terms of any size it
could also follow a violation, by cancellation. So each term gets a Gaussian prior in proportion to the modulus at its
own frequency, and the ratio of that prior to the noise is the one under which the data are likeliest.
"""

from dataclasses import dataclass

import numpy as np

from estimators.floats import TINY

_TERMS_PER_DECADE = 6  # they follow an ideal arc to a part in a million
_MOST_TERMS = 120  # enough for twenty decades
_REACH = 1.5  # decades by which the time constants pass each end of the band
_SERIES_ROOM = 30  # R, L and C may be so much larger than one relaxation
_ROUNDING = 1e-14  # of a sum of squares, which is what a difference of two such sums can resolve
_RATIOS = np.logspace(0, 16, 49)  # of the prior's variance to the noise's, along the best measured direction


def terms_of(frequency: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """[frequency, term]: R, L, 1/C, then the relaxations."""
    s = 2j * np.pi * frequency[:, None]
    return np.hstack([s**0, s, 1 / s, 1 / (1 + s * tau)])


def mu_of(resistances: np.ndarray) -> float:
    """1 less the ratio of the negative resistances to the positive ones, which shows overfitting in lin-KK."""
    return float(1 + resistances.clip(max=0).sum() / (resistances.clip(min=0).sum() + TINY))


@dataclass(frozen=True)
class Drift:
    """The change of the modulus across the band, as a share, that would best explain what is not causal.

    `evidence` is twice the logarithm of the likelihood that it gains, and `left` the `surprises` that then remain.
    `trace` is the part of it that no causal spectrum can follow, and `sizes` are those of the terms without it.
    """

    size: float
    evidence: float
    shapes_tried: int
    trace: np.ndarray
    left: np.ndarray
    sizes: np.ndarray


class CausalFit:
    """Of complex `value` at rising frequencies, where `weight` is inversely proportional to the noise.

    Vectors with two entries to a point hold its real and its imaginary part side by side.
    """

    def __init__(self, frequency: np.ndarray, value: np.ndarray, weight: np.ndarray) -> None:
        self._frequency, self._weighted = frequency, value * weight
        angular, modulus = 2 * np.pi * frequency, np.abs(value)
        decades = np.log10(angular[-1] / angular[0]) + 2 * _REACH
        self.order = min(round(_TERMS_PER_DECADE * decades), _MOST_TERMS)
        self._tau = np.geomspace(10**_REACH / angular[0], 10**-_REACH / angular[-1], self.order)
        series = _SERIES_ROOM * np.array([modulus.min(), modulus[-1] / angular[-1], modulus[0] * angular[0]])
        self._prior = np.append(series, np.interp(-np.log(self._tau), np.log(angular), modulus))

        # Along the singular vectors, the fit under any ratio is a plain shrinking of the data.
        design = self._design(frequency, weight)
        self._basis, self._strengths, self._directions = np.linalg.svd(design, full_matrices=False)
        self._data = self._weighted.view(float)
        self._along = self._data @ self._basis
        self._beyond = self._data - self._basis @ self._along
        # [ratio, direction]: the share of the data along each direction that is taken for noise.
        self._unexplained = 1 / (1 + _RATIOS[:, None] * (self._strengths / self._strengths[0]) ** 2)
        self._squares = self._beyond @ self._beyond + self._unexplained @ self._along**2
        self._best = int(self._cost(self._squares).argmin())

    @property
    def sizes(self) -> np.ndarray:
        """Those of the terms."""
        return self._sizes(self._data, self._best)

    @property
    def noise_variance(self) -> float:
        """Of a weighted complex point."""
        return float(2 * np.sum(self._residuals(self._data, self._best) ** 2) / self.free) + TINY

    @property
    def free(self) -> float:
        """How many of the real numbers are left over to judge the noise by."""
        return float(self._data.size - (1 - self._unexplained[self._best]).sum())

    def model_at(self, frequency: np.ndarray, sizes: np.ndarray | None = None) -> np.ndarray:
        return terms_of(frequency, self._tau) @ (self.sizes if sizes is None else sizes)

    def foresee(self, frequency: np.ndarray, value: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The `surprises` of points that were not fitted."""
        miss = value - self.model_at(frequency)
        design = (self._design(frequency, weight) / self._strengths[0]).reshape(frequency.size, 2, -1)
        # The doubt of a prediction is the variance under the prior, less what the fitted points have taught.
        learnt = design @ self._directions.T * np.sqrt(1 - self._unexplained[self._best])
        doubt = _RATIOS[self._best] * (design @ design.swapaxes(1, 2) - learnt @ learnt.swapaxes(1, 2))
        return _squared_distance((miss * weight).view(float), np.eye(2) + doubt)

    @property
    def surprises(self) -> np.ndarray:
        """The squared distance of each point from what the others predict. On average it is `noise_variance`."""
        return self._surprises(self._data, self._best)

    def evidence_without(self, point: int) -> float:
        """Twice the logarithm of the likelihood that is gained by letting one point go its own way."""
        rows = slice(2 * point, 2 * point + 2)
        own = self._basis[rows]
        residuals = self._beyond[rows] + (self._unexplained * self._along) @ own.T
        room = np.eye(2) - np.einsum("ik,rk,jk->rij", own, 1 - self._unexplained, own)
        gained = np.einsum("ri,rij,rj->r", residuals, np.linalg.pinv(room, hermitian=True), residuals)
        return float(self._cost(self._squares).min() - self._cost(self._squares - gained).min())

    def drift(self) -> Drift:
        """Any smooth violation is a causal spectrum times a smooth real factor, so factors on the modulus are tried."""
        factors = _drift_shapes(self._frequency)
        shapes = _paired(self._weighted[:, None] * factors)
        along = self._basis.T @ shapes
        beyond = shapes - self._basis @ along
        # [ratio, shape]: the least-squares size of each shape is their overlap over its norm, in what is unexplained.
        overlap = self._beyond @ beyond + (self._unexplained * self._along) @ along
        norm = np.sum(beyond**2, axis=0) + self._unexplained @ along**2
        costs = self._cost((self._squares[:, None] - overlap**2 / norm).T).T
        ratio, shape = np.unravel_index(costs.argmin(), costs.shape)
        size = overlap[ratio, shape] / norm[ratio, shape]
        steady = self._data - size * shapes[:, shape]
        return Drift(
            size=abs(float(size)),
            evidence=float(self._cost(self._squares).min() - costs.min()),
            shapes_tried=factors.shape[1],
            trace=np.abs(self._residuals(size * shapes[:, shape], int(ratio)).view(complex)),
            left=self._surprises(steady, int(ratio)),
            sizes=self._sizes(steady, int(ratio)),
        )

    def _design(self, frequency: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """[part of a point, term], with each term at the size of its prior."""
        return _paired(terms_of(frequency, self._tau) * self._prior * weight[:, None])

    def _cost(self, squares: np.ndarray) -> np.ndarray:
        """[..., ratio]: minus twice the logarithm of the likelihood, at the best level of noise."""
        rounding = _ROUNDING * self._squares
        return self._data.size * np.log(np.maximum(squares, rounding) + TINY) - np.log(self._unexplained).sum(axis=1)

    def _sizes(self, data: np.ndarray, ratio: int) -> np.ndarray:
        kept = (1 - self._unexplained[ratio]) * (data @ self._basis) / np.maximum(self._strengths, TINY)
        return self._prior * (kept @ self._directions)

    def _residuals(self, data: np.ndarray, ratio: int) -> np.ndarray:
        return data - self._basis @ ((1 - self._unexplained[ratio]) * (data @ self._basis))

    def _surprises(self, data: np.ndarray, ratio: int) -> np.ndarray:
        basis = self._basis.reshape(-1, 2, self._basis.shape[1])
        room = np.eye(2) - (basis * (1 - self._unexplained[ratio])) @ basis.swapaxes(1, 2)
        return _squared_distance(self._residuals(data, ratio), room)


def _squared_distance(pairs: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Of each point from zero, in the units of its own 2 by 2 covariance."""
    pairs = pairs.reshape(-1, 2, 1)
    return np.abs(np.sum(pairs * np.linalg.solve(covariance + _ROUNDING * np.eye(2), pairs), axis=(1, 2)))


def _drift_shapes(frequency: np.ndarray) -> np.ndarray:
    """[frequency, shape], each from 0 to 1: a step in each decade, and a steady drift under two timings of a sweep."""
    decades = np.log10(frequency)
    corners = np.linspace(decades[0], decades[-1], int(np.ptp(decades)) + 2)
    steps = 1 / (1 + frequency[:, None] / 10**corners)
    shapes = np.column_stack([steps, decades, frequency[0] / frequency])
    return (shapes - shapes.min(axis=0)) / np.ptp(shapes, axis=0)


def _paired(columns: np.ndarray) -> np.ndarray:
    """Complex columns as real ones of twice the length."""
    return np.ascontiguousarray(columns.T).view(float).T
