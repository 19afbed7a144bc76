"""The points of a spectrum or a series that a test or a fit may use, and their weights."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimators.errors import EstimationError
from estimators.result import Impedance

Weighting = Literal["auto", "variance", "modulus", "none"]
MAX_POINTS = 20_000


@dataclass(frozen=True)
class Points:
    """`value` and `weight` are [spectrum, frequency], in rising frequency. A declined point has no weight.

    `shared` is the part of each variance that is not noise, and so is alike for neighbouring points, if known.
    """

    frequency: np.ndarray
    value: np.ndarray
    weight: np.ndarray
    weighting: Weighting
    time: np.ndarray | None
    shared: np.ndarray | None
    slow: dict[str, np.ndarray]

    @property
    def used(self) -> np.ndarray:
        return self.weight > 0

    def relative(self, model: np.ndarray) -> np.ndarray:
        """The residuals over the modulus, NaN where a point was not used."""
        return np.where(self.used, (self.value - model) / np.abs(self.value), np.nan)


def usable_points(spectrum: Impedance, band: tuple[float, float] | None, weighting: Weighting, least: int) -> Points:
    """Spectra of a series that have under half of the points, or fewer than `least`, are left out."""
    frequency = spectrum.frequency
    if bad := np.count_nonzero(~(np.isfinite(frequency) & (frequency > 0))):
        raise EstimationError(f"{bad} frequencies are zero, negative or not numbers: remove those points.")
    if frequency.size > MAX_POINTS:
        raise EstimationError(f"The spectrum has more than {MAX_POINTS:,} points: thin it.")
    if weighting not in ("auto", "variance", "modulus", "none"):
        raise EstimationError(f"Weight by auto, variance, modulus or none, not '{weighting}'.")
    low, high = sorted(band or (0, np.inf))
    columns = np.argsort(frequency, kind="stable")
    columns = columns[(frequency[columns] >= low * 0.997) & (frequency[columns] <= high * 1.003)]
    value, std = (np.atleast_2d(x)[:, columns] for x in (spectrum.value, spectrum.std))
    known = np.isfinite(value) & (value != 0)
    rows = (known.sum(axis=1) >= least) & (known.sum(axis=1) >= known.sum(axis=1).max() / 2)
    if not rows.any() or np.unique(frequency[columns]).size < least:
        distinct = min(np.unique(frequency[columns]).size, known.sum(axis=1).max())
        raise EstimationError(f"There are {distinct} usable frequencies, and {least} are needed: widen the band.")
    value, std, known = np.where(known, value, 1.0)[rows], std[rows], known[rows]
    has_variance = bool(np.all(std[known] > 0))
    if weighting == "variance" and not has_variance:
        raise EstimationError("Not every point has a standard deviation: weight by modulus instead.")
    if weighting == "auto":
        weighting = "variance" if has_variance else "modulus"
    scale = {"variance": np.where(known, std, 1.0), "modulus": np.abs(value), "none": np.ones(value.shape)}[weighting]
    time = None if spectrum.time is None else spectrum.time[rows]
    shared = None
    if weighting == "variance" and spectrum.noise_std is not None:
        shared = np.nan_to_num(1 - (np.atleast_2d(spectrum.noise_std)[:, columns][rows] / scale) ** 2).clip(0, 1)
    if weighting == "variance" and spectrum.built_to_pass:  # even its noise is alike at neighbouring frequencies
        shared = np.ones(value.shape)
    return Points(
        frequency[columns],
        value,
        known / scale,
        weighting,
        time,
        shared,
        {name: x[rows] for name, x in spectrum.slow.items()},
    )
