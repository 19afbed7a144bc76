"""Solves the bands with Gaussian priors on the coefficients, whose variances are learnt from the data.

A prior variance takes the place of a hard order: coefficients are kept where the data hold them and shrunk
where they do not, and the posterior covariance covers both the noise and what was shrunk away. The logarithm of
the variance is piecewise linear in the order and, for the tones, in log frequency. Its knots follow MacKay's
fixed point for the marginal likelihood. Tones share these variances, but not their coefficients.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import sparse

from estimators.floats import TINY
from estimators.periodic.noise import rough_variance
from estimators.time_varying.operando.plain import Band, Solution, Term, noise_floor, noise_of, solve_band

_ITERATIONS = 16  # of MacKay's rule; more would cost time, and hardly move the result
_HASTE = 1.3  # the rule is slow, so its steps in the logarithm are lengthened by this factor
_LARGEST_STEP = 4  # in the logarithm, so that a poor start does not overshoot
_NO_EVIDENCE = 1e-9  # added to both sides of the rule, so that a knot of which the data say nothing stays where it is
_KNOTS_PER_DECADE = 2  # of frequency; more would let a tone's own noise set its prior
_OWN_BINS = 45  # a band of fewer cannot tell variances of its own from noise, and shares them with its neighbours

# Where the priors start. They only set how soon the rule converges.
_FIRST_CHANGE = 1e-2  # of a tone's power
_FIRST_DISTORTION = 1e-5  # of a tone's power
_ABOVE_NOISE = 10  # times the noise at least, since a variance that starts below the noise rises only slowly
_FREE_MEAN = 1e8  # the factor on the variance of a tone's mean, which leaves it free
_FALLS = {"tone": 12, "drift": 20, "distortion": 8, "leakage": 8, "transient": 0}  # in the logarithm, over all orders
_LOWEST_BANDS = 3  # which show the size of the drift

# The orders at which the variance has knots. They thin out, since it falls ever more evenly. The highest order has a
# knot too, and the others must lie a factor below that, so that the last piece has enough orders to learn from.
_TONE_KNOTS = (3, 6, 10, 16, 26, 42, 68, 110, 180)
_TONE_ROOM = 1.3
_DRIFT_KNOTS = (6, 14, 28, 50, 80, 130, 210, 340)
_DRIFT_ROOM = 1.25


def solve_with_priors(bands: Sequence[Band], power: np.ndarray) -> list[Solution]:
    """`power` is that of the response on each harmonic, which sets the scale of a tone's variation."""
    grams = [band.design.T @ band.design for band in bands]
    noise = noise_floor(bands, power) + [rough_variance(band.residual) for band in bands]
    priors = _Priors(bands, power, noise)
    edges = np.cumsum([len(gram) for gram in grams])[:-1]
    for _ in range(_ITERATIONS):
        variances = priors.variances()
        solutions = [
            solve_band(band, gram, own_noise / own_variances, own_noise)
            for band, gram, own_noise, own_variances in zip(bands, grams, noise, np.split(variances, edges))
        ]
        noise = noise_of(bands, solutions, power)
        coefficients = np.concatenate([one.residual for one in solutions])
        kept = np.concatenate([one.kept for one in solutions])
        priors.update(np.abs(coefficients) ** 2 / variances, kept)
    return solutions


class _Priors:
    """log variance = offset + weights @ knots, for the columns of all bands in a row."""

    def __init__(self, bands: Sequence[Band], power: np.ndarray, noise: np.ndarray) -> None:
        index: dict[Hashable, int] = {}  # numbers each knot, as (owner, knot of that owner), when it is first met
        entries, offsets, first = [], [], 0
        drift_power = max(np.abs(band.residual).max() ** 2 for band in bands[:_LOWEST_BANDS])
        for number, band in enumerate(bands):
            for position, term in enumerate(band.terms):
                offsets.append(_first_log_variances(term, band, power, noise[number], drift_power))
                hats = _hats(term)
                rows, knots = np.nonzero(hats)
                for owner, share in _owners(term, band, number, position).items():
                    known = np.array([index.setdefault((owner, k), len(index)) for k in range(hats.shape[1])])
                    entries.append((share * hats[rows, knots], first + rows, known[knots]))
                first += term.count
        values, rows, columns = map(np.concatenate, zip(*entries))
        self._weights = sparse.csr_array((values, (rows, columns)), shape=(first, len(index)))
        self._offset, self._knots = np.concatenate(offsets), np.zeros(len(index))

    def variances(self) -> np.ndarray:
        return np.exp(self._offset + self._weights @ self._knots)

    def update(self, found: np.ndarray, expected: np.ndarray) -> None:
        """Raise a variance where the coefficients come out larger than it predicts, and lower it where smaller.

        `found` is |coefficient|^2 over its prior variance, and `expected` the data's share in the coefficient. At the
        maximum of the marginal likelihood, their sums about each knot are equal.
        """
        ratio = (self._weights.T @ found + _NO_EVIDENCE) / (self._weights.T @ expected + _NO_EVIDENCE)
        self._knots += np.clip(_HASTE * np.log(ratio), -_LARGEST_STEP, _LARGEST_STEP)


def _first_log_variances(term: Term, band: Band, power: np.ndarray, noise: float, drift_power: float) -> np.ndarray:
    """The log variances from which the rule starts. They fall evenly with the order."""
    orders, fall = np.arange(term.count), _FALLS[term.kind]
    if term.kind == "tone":
        start = np.log(_FIRST_CHANGE * power[term.line]) - fall * orders / max(term.count, fall)
        start[0] += np.log(_FREE_MEAN)
        return start
    size = drift_power if term.kind == "drift" else _FIRST_DISTORTION * power[band.centre] + _ABOVE_NOISE * noise
    if term.kind == "leakage":
        size += np.median(np.abs(band.residual) ** 2)
    return np.log(size + TINY) - fall * orders / term.count


def _owners(term: Term, band: Band, number: int, position: int) -> dict[Hashable, float]:
    """The sets of knots that make up a term's variances, each with its share."""
    if term.kind == "tone":
        place = _KNOTS_PER_DECADE * np.log10(term.line)
        return {("tone", int(place)): 1 - place % 1, ("tone", int(place) + 1): place % 1}
    if term.kind == "drift":
        return {"drift": 1.0}
    # Narrow bands share their knots with all those within a factor e of frequency.
    sharers = number if band.residual.size > _OWN_BINS else int(np.log(band.centre))
    return {(sharers, term.kind, position): 1.0}


def _hats(term: Term) -> np.ndarray:
    """[order, knot]: the weight of each knot in a coefficient's log variance."""
    last = term.count - 1
    knots = {
        "tone": [1, *(k for k in _TONE_KNOTS if _TONE_ROOM * k < last), last],
        "drift": [0, 2, *(k for k in _DRIFT_KNOTS if _DRIFT_ROOM * k < last), last],
        "distortion": [0, 1, last],
        "leakage": [0, 2, last],
        "transient": [0],
    }[term.kind]
    knots = sorted({min(knot, last) for knot in knots})
    hats = np.column_stack([np.interp(np.arange(term.count), knots, unit) for unit in np.eye(len(knots))])
    if term.kind == "tone":
        hats[0] = 0  # its mean stays free
    return hats
