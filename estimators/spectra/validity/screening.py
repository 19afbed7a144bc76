"""What one spectrum says of its own noise: how that varies over the band, and which points stand out from it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc

from estimators.spectra.validity.causal import CausalFit, Drift

FALSE_ALARMS = 5e-4
"""The chance that each of the test's checks fails a valid spectrum."""
SMALLEST_FAULT = 0.01
"""Of the modulus. An outlier or a drift below this is let pass, however clean the rest is."""
FEWEST_POINTS = 5
_MOST_OUTLIERS = 0.2  # of the points; more are the spectrum's own character
_SUSPECT = 14  # times the surprise that a third of the points stay under; noise passes that at one point in 300
_UNEVEN_NOISE = 7.0  # the chi-squared beyond which the noise is taken not to follow the modulus
_END_POWER = 0.35  # of the frequency, by which that rise fades within some three decades
_NEIGHBOURS = 6
ABOVE_NEIGHBOURS = 50  # seven times their error; a point that is less far off lies in a noisy stretch
_MOST_SWAY = 20  # times its neighbours' surprise
_SPREAD_OF_LOG = np.pi / np.sqrt(6)  # the standard deviation of the logarithm of a squared complex Gaussian error


@dataclass(frozen=True)
class Screened:
    """`fit` is of the points that are `kept`. `weight` is inversely proportional to the noise at every point.

    `plain` is the fit under the error bars or the modulus, as others would make it, whatever was learnt of the noise.
    """

    fit: CausalFit
    plain: CausalFit
    drift: Drift
    kept: np.ndarray
    weight: np.ndarray


def screen(frequency: np.ndarray, value: np.ndarray, std: np.ndarray | None) -> Screened:
    """Set the suspect points aside, learn the noise, and then take back those that it can explain."""
    first = found = _without_suspects(frequency, value, 1 / (np.abs(value) if std is None else std))
    kept, weight = found.kept, found.weight
    if std is None and (noise := _uneven_noise(frequency, value, _surprises(frequency, value, found))) is not None:
        found = replace(_fit(frequency, value, kept, weight := weight / noise), plain=first.fit)
    if kept.all():
        return found
    surprises = _surprises(frequency, value, found)
    variance = found.fit.noise_variance if std is None else max(found.fit.noise_variance, 1.0)
    is_outlier = (
        ~kept
        & (fdtrc(2, max(found.fit.free, 1), surprises / variance) * kept.size < FALSE_ALARMS)
        & (surprises > ABOVE_NEIGHBOURS * median_of_neighbours(surprises))
        & (np.abs(value - found.fit.model_at(frequency)) > SMALLEST_FAULT * np.abs(value))
    )
    if np.array_equal(is_outlier, ~kept):
        return found
    found = _fit(frequency, value, kept := ~is_outlier, weight)
    return replace(found, plain=CausalFit(frequency[kept], value[kept], first.weight[kept]))


def _surprises(frequency: np.ndarray, value: np.ndarray, found: Screened) -> np.ndarray:
    """Of all points. Those that were fitted are taken without any drift, which must not pass for noise."""
    surprises, aside = np.empty(value.size), ~found.kept
    surprises[found.kept] = found.drift.left
    if aside.any():
        surprises[aside] = found.fit.foresee(frequency[aside], value[aside], found.weight[aside])
    return surprises


def median_of_neighbours(surprises: np.ndarray) -> np.ndarray:
    """The median of those nearest to each point, its own left out."""
    places = np.arange(surprises.size)
    width = min(_NEIGHBOURS + 1, places.size)
    near = np.clip(places - width // 2, 0, places.size - width)[:, None] + np.arange(width)
    return np.median(surprises[near[near != places[:, None]]].reshape(places.size, -1), axis=1)


def _without_suspects(frequency: np.ndarray, value: np.ndarray, weight: np.ndarray) -> Screened:
    """One by one, for as long as a lone point explains more than a drift does."""
    kept = np.ones(value.size, dtype=bool)
    while True:
        found = _fit(frequency, value, kept, weight)
        surprises = found.fit.surprises
        worst = int(surprises.argmax())
        smallest = SMALLEST_FAULT * np.abs(value * weight)[kept][worst] / 2
        is_suspect = (
            kept.sum() > max(FEWEST_POINTS, (1 - _MOST_OUTLIERS) * kept.size)
            and surprises[worst] > max(smallest**2, _SUSPECT * np.quantile(surprises, 1 / 3))
            and found.fit.evidence_without(worst) > found.drift.evidence
        )
        if not is_suspect:
            return found
        kept[np.flatnonzero(kept)[worst]] = False


def _fit(frequency: np.ndarray, value: np.ndarray, kept: np.ndarray, weight: np.ndarray) -> Screened:
    fit = CausalFit(frequency[kept], value[kept], weight[kept])
    return Screened(fit, fit, fit.drift(), kept, weight)


def _uneven_noise(frequency: np.ndarray, value: np.ndarray, surprises: np.ndarray) -> np.ndarray | None:
    """The relative noise by frequency, about 1, or None if it may be even.

    Its logarithm is fitted with a power of the frequency, a power of the modulus, and a rise towards either end.
    """
    ends = [(frequency[0] / frequency) ** _END_POWER, (frequency / frequency[-1]) ** _END_POWER]
    features = np.column_stack([np.log(frequency), np.log(np.abs(value)), *ends])
    features = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-12)
    # Neither an outlier nor a point that fits by luck may sway it.
    bounded = np.clip(surprises, *np.multiply.outer([1 / _MOST_SWAY, _MOST_SWAY], median_of_neighbours(surprises)))
    logs = np.log(bounded + 1e-300) / _SPREAD_OF_LOG
    slopes = np.linalg.solve(features.T @ features + np.eye(features.shape[1]), features.T @ logs)
    if logs @ features @ slopes < _UNEVEN_NOISE:
        return None
    return np.exp(_SPREAD_OF_LOG * features @ slopes / 2)
