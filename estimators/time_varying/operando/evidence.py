"""Solves the bands with Gaussian priors on the coefficients, whose variances are learnt from the data.

A prior variance takes the place of a hard order: coefficients are kept where the data hold them and shrunk
where they do not, and the posterior covariance covers both the noise and what was shrunk away. The logarithm of
the variance is piecewise linear in the order and, for the tones, in log frequency. Its knots follow MacKay's
fixed point for the marginal likelihood. Tones share these variances, but not their coefficients.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from estimators.periodic.noise import rough_variance
from estimators.time_varying.operando.bands import Band, Term

_ITERATIONS = 16
_KNOTS_PER_DECADE = 2


@dataclass(frozen=True)
class Posterior:
    """Coefficients of a band's residual and drive, and their covariance. `kept` is the data's share in each."""

    residual: np.ndarray
    drive: np.ndarray
    covariance: np.ndarray
    kept: np.ndarray
    misfit: np.ndarray
    noise: float


def solve(bands: Sequence[Band], power: dict[int, float], regularised: bool) -> list[Posterior]:
    """`power` is that of each tone's response, which sets the scale of its variation."""
    grams = [band.design.T @ band.design for band in bands]
    floor = np.array([1e-14 * power[band.centre] for band in bands])
    noise = floor + [rough_variance(band.residual) for band in bands]
    priors = _Priors(bands, power, noise)
    edges = np.cumsum([gram.shape[0] for gram in grams])[:-1]
    for _ in range(_ITERATIONS if regularised else 2):
        variances = priors.variances() if regularised else np.repeat(1e12 * noise, [len(gram) for gram in grams])
        posteriors = list(map(_posterior, bands, grams, np.split(variances, edges), noise))
        noise = floor + _pooled_noise(posteriors)
        mean, kept = (np.concatenate([getattr(one, name) for one in posteriors]) for name in ("residual", "kept"))
        priors.update(np.abs(mean) ** 2 / variances, kept)
    return posteriors


def _posterior(band: Band, gram: np.ndarray, variances: np.ndarray, noise: float) -> Posterior:
    ridge = noise / variances + 1e-13 * gram.diagonal()
    factor, _ = lapack.dpotrf(gram + np.diag(ridge), lower=True)
    root, _ = lapack.dtrtri(factor, lower=True)
    data = np.column_stack([band.residual, band.drive]).view(float)
    solution = root.T @ (root @ (band.design.T @ data))
    solution += root.T @ (root @ (band.design.T @ (data - band.design @ solution) - ridge[:, None] * solution))
    misfit = (data - band.design @ solution).view(complex)[:, 0]
    kept = np.clip(1 - ridge * np.einsum("ij,ij->j", root, root), 1e-12, 1)
    own = root[:, band.terms[0].columns]
    residual, drive = solution.view(complex).T
    return Posterior(residual, drive, noise * own.T @ own, kept, misfit, noise)


def _pooled_noise(posteriors: Sequence[Posterior]) -> np.ndarray:
    """The noise variance of each band. One with few bins to spare borrows from its neighbours."""
    squares = np.array([np.sum(np.abs(one.misfit) ** 2) for one in posteriors])
    free = np.array([max(one.misfit.size - one.kept.sum(), 0.5) for one in posteriors])
    reach = min(int(20 / np.median(free)), (free.size - 1) // 2)
    window = np.ones(2 * reach + 1)
    return np.convolve(squares, window, "same") / np.convolve(free, window, "same")


class _Priors:
    """log variance = offset + weights @ knots, for the columns of all bands in a row."""

    def __init__(self, bands: Sequence[Band], power: dict[int, float], noise: np.ndarray) -> None:
        self._index: dict[Hashable, int] = {}
        entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        owners: dict[Hashable, float]
        offsets, first = [], 0
        drift_power = max(np.abs(band.residual).max() ** 2 for band in bands[:3])
        for number, band in enumerate(bands):
            for position, term in enumerate(band.terms):
                orders = np.arange(term.count)
                if term.kind == "tone":
                    start = np.log(1e-2 * power[term.line]) - 12 * orders / max(term.count, 12)
                    start[0] += np.log(1e8)  # the mean is left free
                    place = _KNOTS_PER_DECADE * np.log10(term.line)
                    owners = {("tone", int(place)): 1 - place % 1, ("tone", int(place) + 1): place % 1}
                else:
                    size = drift_power if term.kind == "drift" else 1e-5 * power[band.centre] + 10 * noise[number]
                    size = np.median(np.abs(band.residual) ** 2) + size if term.kind == "leakage" else size
                    fall = {"drift": 20, "distortion": 8, "leakage": 8, "transient": 0}[term.kind]
                    start = np.log(size + 1e-300) - fall * orders / term.count
                    # A band of few bins cannot tell variances of its own from noise, and shares them.
                    sharers = number if band.residual.size > 45 else int(np.log(band.centre))
                    owners = {("drift", 0) if term.kind == "drift" else (sharers, term.kind, position): 1.0}
                offsets.append(start)
                hats = _hats(term)
                for owner, share in owners.items():
                    rows, knots = np.nonzero(hats)
                    known = np.array(
                        [self._index.setdefault((owner, k), len(self._index)) for k in range(hats.shape[1])]
                    )
                    entries.append((share * hats[rows, knots], first + rows, known[knots]))
                first += term.count
        values, rows, columns = map(np.concatenate, zip(*entries))
        self._weights = sparse.csr_array((values, (rows, columns)), shape=(first, len(self._index)))
        self._offset, self._knots = np.concatenate(offsets), np.zeros(len(self._index))

    def variances(self) -> np.ndarray:
        return np.exp(self._offset + self._weights @ self._knots)

    def update(self, found: np.ndarray, expected: np.ndarray) -> None:
        """Raise a variance where the coefficients come out larger than it predicts, and lower it where smaller."""
        ratio = (self._weights.T @ found + 1e-9) / (self._weights.T @ expected + 1e-9)
        self._knots += np.clip(1.3 * np.log(ratio), -4, 4)


def _hats(term: Term) -> np.ndarray:
    """[order, knot]: the weight of each knot in a coefficient's log variance."""
    last = term.count - 1
    knots = {
        "tone": [1, *(k for k in (3, 6, 10, 16, 26, 42, 68, 110, 180) if 1.3 * k < last), last],
        "drift": [0, 2, *(k for k in (6, 14, 28, 50, 80, 130, 210, 340) if 1.25 * k < last), last],
        "distortion": [0, 1, last],
        "leakage": [0, 2, last],
        "transient": [0],
    }[term.kind]
    knots = sorted({min(knot, last) for knot in knots})
    hats = np.column_stack([np.interp(np.arange(term.count), knots, unit) for unit in np.eye(len(knots))])
    hats[0] *= term.kind != "tone"
    return hats
