"""What one spectrum says of its own noise: how that varies over the band, and which points stand out from it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc

from estimators.floats import SLACK, TINY
from estimators.spectra.validity.causal import CausalFit, Drift

FALSE_ALARMS = 5e-4
"""The chance that each of the test's checks fails a valid spectrum."""
SMALLEST_FAULT = 0.01
"""Of the modulus. An outlier or a drift below this is let pass, however clean the rest is."""
FEWEST_POINTS = 5
"""With fewer, a causal spectrum can follow anything."""
ABOVE_NEIGHBOURS = 50
"""Times their squared error, so seven times their error. A point that is less far off lies in a noisy stretch."""
_NEIGHBOURS = 6  # points, three on either side
_MOST_OUTLIERS = 0.2  # of the points; more are the spectrum's own character
_CALM = 1 / 3  # the quantile of the surprises that stands for the noise, which outliers hardly move
_SUSPECT = 14  # times that surprise; noise passes it at one point in 300
_UNEVEN_NOISE = 7.0  # the chi-squared beyond which the noise is taken not to follow the modulus
_END_POWER = 0.35  # of the frequency, by which a rise of the noise at an end fades within some three decades
_MOST_SWAY = 20  # times its neighbours' surprise, at which a point's is cut off when the noise is learnt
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
    first = _without_suspects(frequency, value, 1 / (np.abs(value) if std is None else std))
    found = first
    if std is None and (noise := _uneven_noise(frequency, value, _surprises(frequency, value, first))) is not None:
        found = replace(_fit(frequency, value, first.kept, first.weight / noise), plain=first.fit)
    if found.kept.all():
        return found
    kept = ~_are_outliers(frequency, value, found, has_bars=std is not None)
    if np.array_equal(kept, found.kept):
        return found
    plain = CausalFit(frequency[kept], value[kept], first.weight[kept])
    return replace(_fit(frequency, value, kept, found.weight), plain=plain)


def _are_outliers(frequency: np.ndarray, value: np.ndarray, found: Screened, *, has_bars: bool) -> np.ndarray:
    """The suspects that noise cannot explain, that stand out from their neighbours, and that are far enough off.

    Under noise alone, a surprise over the noise's variance has Fisher's distribution, with 2 degrees of freedom above.
    """
    surprises = _surprises(frequency, value, found)
    variance = max(found.fit.noise_variance, 1.0) if has_bars else found.fit.noise_variance
    chance = fdtrc(2, max(found.fit.free, 1), surprises / variance) * value.size
    return (
        ~found.kept
        & (chance < FALSE_ALARMS)
        & (surprises > ABOVE_NEIGHBOURS * median_of_neighbours(surprises))
        & (np.abs(value - found.fit.model_at(frequency)) > SMALLEST_FAULT * np.abs(value))
    )


def _surprises(frequency: np.ndarray, value: np.ndarray, found: Screened) -> np.ndarray:
    """Of all points. Those that were fitted are taken without any drift, which must not pass for noise."""
    surprises, aside = np.empty(value.size), ~found.kept
    surprises[found.kept] = found.drift.left
    if aside.any():
        surprises[aside] = found.fit.foresee(frequency[aside], value[aside], found.weight[aside])
    return surprises


def median_of_neighbours(values: np.ndarray) -> np.ndarray:
    """The median of those nearest to each point, its own left out."""
    places = np.arange(values.size)
    width = min(_NEIGHBOURS + 1, places.size)
    windows = np.clip(places - width // 2, 0, places.size - width)[:, None] + np.arange(width)
    others = windows[windows != places[:, None]].reshape(places.size, -1)
    return np.median(values[others], axis=1)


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
            and surprises[worst] > max(smallest**2, _SUSPECT * np.quantile(surprises, _CALM))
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
    features = (features - features.mean(axis=0)) / (features.std(axis=0) + SLACK)
    # Neither an outlier nor a point that fits by luck may sway it.
    usual = median_of_neighbours(surprises)
    bounded = np.clip(surprises, usual / _MOST_SWAY, usual * _MOST_SWAY)
    logs = np.log(bounded + TINY) / _SPREAD_OF_LOG
    slopes = np.linalg.solve(features.T @ features + np.eye(features.shape[1]), features.T @ logs)
    if logs @ features @ slopes < _UNEVEN_NOISE:
        return None
    return np.exp(_SPREAD_OF_LOG * features @ slopes / 2)
