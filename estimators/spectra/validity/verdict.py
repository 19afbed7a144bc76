"""The verdict of the Kramers-Kronig test on one spectrum: four checks of what a causal spectrum leaves of it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtri

from estimators.result import DISC_95
from estimators.spectra.validity.screening import FALSE_ALARMS, SMALLEST_FAULT, Screened

_NEGLIGIBLE = 5e-4  # rms, below which residuals pass whatever their error bars
_SMALL = 3e-3  # rms, below which a trend passes: good instruments leave as much between their ranges
_TOO_LARGE = 0.03  # rms, at which noise would hide a violation
_BEYOND_BARS = 2.0  # the factor on the variances that fails; error bars are seldom known better
_ALIKE = 0.3  # the least correlation of neighbouring residuals that counts as a trend
_BULK = (0.1, 0.9)  # the share of a misfit's squares that lies within the band that is named


@dataclass(frozen=True)
class Verdict:
    """`band` is where a failed spectrum departs, and `outliers` are frequencies, both in hertz."""

    passed: bool
    reason: str
    band: tuple[float, float] | None = None
    outliers: tuple[float, ...] = ()


@dataclass(frozen=True)
class _Fault:
    text: str
    band: tuple[float, float]


def judge(
    frequency: np.ndarray,
    value: np.ndarray,
    model: np.ndarray,
    bars: np.ndarray | None,
    free: float,
    screened: Screened,
) -> Verdict:
    """The error `bars` are relative to the modulus. `free` counts the real numbers left by the fit."""
    kept, residuals = screened.kept, (value - model) / np.abs(value)
    outliers = _outliers(frequency[~kept], (value / model - 1)[~kept])
    lone = tuple(frequency[~kept].tolist())
    frequency, residuals, bars = frequency[kept], residuals[kept], None if bars is None else bars[kept]
    misfit = _trend_or_size(frequency, residuals) if bars is None else _beyond_bars(frequency, residuals, bars, free)
    drift = _drift(frequency, residuals, bars, free, screened)  # It is named instead of the misfit that it causes.
    if faults := [one for one in (outliers, drift or misfit) if one]:
        band = (min(one.band[0] for one in faults), max(one.band[1] for one in faults))
        return Verdict(False, " ".join(one.text for one in faults), band, lone)
    if bars is None:
        return Verdict(True, f"{_size(residuals)} are {'small' if _rms(residuals) <= _SMALL else 'without a trend'}.")
    caveat = " Noise this large would hide a violation." if _rms(residuals) > _TOO_LARGE else ""
    return Verdict(True, f"{_size(residuals)} are within the error bars, or under {100 * _NEGLIGIBLE:g} %.{caveat}")


def _outliers(frequency: np.ndarray, residuals: np.ndarray) -> _Fault | None:
    if not frequency.size:
        return None
    listed = ", ".join(f"{one:.4g} Hz ({abs(size):.1%} off)" for one, size in zip(frequency, residuals))
    text = f"There is an outlier at {listed}." if frequency.size == 1 else f"There are outliers at {listed}."
    return _Fault(text, (float(frequency[0]), float(frequency[-1])))


def _drift(
    frequency: np.ndarray, residuals: np.ndarray, bars: np.ndarray | None, free: float, screened: Screened
) -> _Fault | None:
    """The fit takes up most of a smooth violation, so that is looked for by its shape and not by its size."""
    drift, smallest = screened.drift, SMALLEST_FAULT
    if bars is not None:
        # What error bars hold beyond the scatter is smooth, and may look like a drift from one side to the other.
        smooth_share = max(1 - 2 * np.sum(np.abs(residuals / bars) ** 2) / free, 0)
        smallest = max(smallest, 2 * DISC_95 * np.sqrt(smooth_share) * np.average(bars, weights=drift.trace**2))
    # The evidence is a chi-squared only where many numbers are left over, and is scaled down by their share.
    chance = chdtrc(1, max(drift.evidence, 0) * free / (2 * frequency.size)) * drift.shapes_tried
    if drift.size < smallest or chance > FALSE_ALARMS:
        return None
    band = bulk_of(frequency, drift.trace)
    return _Fault(f"{_size(residuals)} look like a drift of about {drift.size:.0%}, {_between(band)}.", band)


def _beyond_bars(frequency: np.ndarray, residuals: np.ndarray, bars: np.ndarray, free: float) -> _Fault | None:
    """A chi-squared test with `free` degrees of freedom. Each part of a point has half the variance of its bar."""
    squares = 2 * np.sum(np.abs(residuals / bars) ** 2)
    if _rms(residuals) <= _NEGLIGIBLE or squares <= _BEYOND_BARS * free or chdtrc(free, squares) > FALSE_ALARMS:
        return None
    band, times = bulk_of(frequency, residuals / bars), np.sqrt(squares / free)
    return _Fault(f"{_size(residuals)} are {times:.3g} times what the error bars allow, {_between(band)}.", band)


def _trend_or_size(frequency: np.ndarray, residuals: np.ndarray) -> _Fault | None:
    """Without error bars, noise is known by being rough, and a violation by being smooth.

    The statistic is the sum of the products of neighbouring residuals, over its standard deviation for random phases.
    """
    products = (residuals[1:] * residuals[:-1].conj()).real
    is_alike = products.sum() > _ALIKE * np.sum(np.abs(residuals) ** 2)
    by_chance = np.linalg.norm(np.abs(residuals[1:] * residuals[:-1])) / np.sqrt(2)
    band = bulk_of(frequency, residuals)
    if _rms(residuals) > _SMALL and is_alike and products.sum() > -ndtri(FALSE_ALARMS) * by_chance:
        return _Fault(f"{_size(residuals)} follow a trend, {_between(band)}.", band)
    if _rms(residuals) > _TOO_LARGE:
        return _Fault(f"{_size(residuals)} are too large to trust the spectrum, {_between(band)}.", band)
    return None


def bulk_of(frequency: np.ndarray, misfit: np.ndarray) -> tuple[float, float]:
    """The band in which most of a misfit lies."""
    squares = np.cumsum(np.abs(misfit) ** 2)
    low, high = frequency[np.searchsorted(squares, squares[-1] * np.array(_BULK))]
    return float(low), float(high)


def _between(band: tuple[float, float]) -> str:
    return f"mostly from {band[0]:.3g} to {band[1]:.3g} Hz" if band[0] < band[1] else f"mostly at {band[0]:.3g} Hz"


def _size(residuals: np.ndarray) -> str:
    return f"The residuals, {_rms(residuals):.3%} rms,"


def _rms(residuals: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(residuals) ** 2)))
