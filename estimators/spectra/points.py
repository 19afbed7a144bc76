"""The points of a spectrum or a series that a test or a fit may use, and their weights."""

from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, get_args

import numpy as np
from threadpoolctl import ThreadpoolController

from estimators.errors import EstimationError
from estimators.result import BAND_SLACK, Impedance

Weighting = Literal["auto", "variance", "modulus", "none", "max"]
MAX_POINTS = 20_000  # of one spectrum; more would only fill the memory
_SAME_POINT = 0.03  # by which a frequency that is named may differ from a point's
_MOST_LISTED = 30  # runs of numbers in one message


@dataclass(frozen=True)
class Points:
    """`value` and `weight` are [spectrum, frequency], in rising frequency. A declined point has no weight.

    Points of `order` 2 are of Z_22, and follow those of the impedance. `shared` is the part of each variance that is
    not noise, and so is alike for neighbouring points, if known.
    """

    frequency: np.ndarray
    value: np.ndarray
    weight: np.ndarray
    weighting: Weighting
    time: np.ndarray | None
    shared: np.ndarray | None
    slow: dict[str, np.ndarray]
    order: np.ndarray

    @property
    def used(self) -> np.ndarray:
        return self.weight > 0

    @property
    def middle(self) -> slice:
        """The row of the middle spectrum, which stands for a series."""
        return slice(len(self.value) // 2, len(self.value) // 2 + 1)

    @property
    def rows_of_result(self) -> int | slice:
        """An index that keeps the axis of time for a series, and drops it for one spectrum."""
        return 0 if self.time is None else slice(None)

    def relative(self, model: np.ndarray) -> np.ndarray:
        """The residuals over the modulus, NaN where a point was not used."""
        return np.where(self.used, (self.value - model) / np.abs(self.value), np.nan)


def usable_points(spectrum: Impedance, band: tuple[float, float] | None, weighting: Weighting, least: int) -> Points:
    """Spectra of a series that have under half of the points, or fewer than `least`, are left out."""
    frequency = spectrum.frequency
    columns = _columns_in(frequency, band)
    value, std = (np.atleast_2d(part)[:, columns] for part in (spectrum.value, spectrum.std))
    known = np.isfinite(value) & (value != 0)
    counts = known.sum(axis=1)
    if (distinct := min(np.unique(frequency[columns]).size, counts.max())) < least:
        advice = "widen the band" if band else "measure more, or fit a smaller circuit"
        raise EstimationError(f"There are too few usable frequencies, {distinct} where it takes {least}: {advice}.")
    rows = (counts >= least) & (counts >= counts.max() / 2)
    value, std, known = np.where(known, value, 1.0)[rows], std[rows], known[rows]
    weighting = _resolved(weighting, has_bars=bool(np.all(std[known] > 0)))
    scale = {
        "variance": np.where(known, std, 1.0),
        "modulus": np.abs(value),
        "max": np.abs(value * known).max(axis=1, keepdims=True),
        "none": np.ones(value.shape),
    }[weighting]
    shared = None
    if weighting == "variance" and spectrum.built_to_pass:  # Even its noise is alike at neighbouring frequencies.
        shared = np.ones(value.shape)
    elif weighting == "variance" and spectrum.noise_std is not None:
        noise = np.atleast_2d(spectrum.noise_std)[:, columns][rows]
        shared = np.nan_to_num(1 - (noise / scale) ** 2).clip(0, 1)
    return Points(
        frequency=frequency[columns],
        value=value,
        weight=known / scale,
        weighting=weighting,
        time=None if spectrum.time is None else spectrum.time[rows],
        shared=shared,
        slow={name: course[rows] for name, course in spectrum.slow.items()},
        order=np.ones(columns.size, dtype=int),
    )


def _columns_in(frequency: np.ndarray, band: tuple[float, float] | None) -> np.ndarray:
    """In rising frequency."""
    if bad := np.count_nonzero(~(np.isfinite(frequency) & (frequency > 0))):
        raise EstimationError(f"{bad} frequencies are zero, negative or not numbers: remove those points.")
    if frequency.size > MAX_POINTS:
        raise EstimationError(f"The spectrum has more than {MAX_POINTS:,} points: thin it.")
    low, high = sorted(band or (0, np.inf))
    columns = np.argsort(frequency, kind="stable")
    return columns[(frequency[columns] >= low / BAND_SLACK) & (frequency[columns] <= high * BAND_SLACK)]


def _resolved(weighting: Weighting, *, has_bars: bool) -> Weighting:
    """What "auto" stands for, and any other weighting if it can be had."""
    if weighting not in get_args(Weighting):
        raise EstimationError(f"Weight by auto, variance, modulus, max or none, not '{weighting}'.")
    if weighting == "variance" and not has_bars:
        raise EstimationError("Not every point has a standard deviation: weight by modulus instead.")
    if weighting == "auto":
        return "variance" if has_bars else "modulus"
    return weighting


def with_second_harmonic(points: Points, second: Points) -> Points:
    """Joined by time. A spectrum that has no Z_22 at its time gets none."""
    if (points.time is None) != (second.time is None):
        raise EstimationError("One of Z and Z_22 varies in time, and the other does not: take both from one result.")
    rows, has_row = np.zeros(1, dtype=int), np.ones(1, dtype=bool)
    if points.time is not None and second.time is not None:
        rows = np.abs(points.time[:, None] - second.time).argmin(axis=1)
        if not (has_row := np.isclose(second.time[rows], points.time)).any():
            raise EstimationError("Z and Z_22 have no time in common: take both from one result.")
    shared = None
    if points.shared is not None:
        of_second = np.zeros(second.value.shape) if second.shared is None else second.shared
        shared = np.hstack([points.shared, of_second[rows]])
    return replace(
        points,
        frequency=np.append(points.frequency, second.frequency),
        value=np.hstack([points.value, second.value[rows]]),
        weight=np.hstack([points.weight, second.weight[rows] * has_row[:, None]]),
        shared=shared,
        order=np.append(points.order, 2 * second.order),
    )


def leave_out(spectrum: Impedance, frequencies: Collection[float]) -> Impedance:
    """With any point at each frequency declined, at all times and in its harmonics too."""
    if not len(frequencies):
        return spectrum
    declined = np.zeros(spectrum.frequency.shape, dtype=bool)
    for frequency in frequencies:
        distance = np.abs(spectrum.frequency - frequency)
        declined |= (distance == distance.min()) & (distance <= _SAME_POINT * spectrum.frequency)
    harmonics = {order: leave_out(one, frequencies) for order, one in spectrum.harmonics.items()}
    return replace(spectrum, value=np.where(declined, np.nan, spectrum.value), harmonics=harmonics)


def require_points_at(frequencies: Collection[float], spectra: Sequence[Impedance]) -> None:
    """Each frequency that is to be left out must be one of some spectrum's."""
    known = np.concatenate([one.frequency for spectrum in spectra for one in (spectrum, *spectrum.harmonics.values())])
    for frequency in frequencies:
        nearest = known[np.abs(known - frequency).argmin()]
        if not abs(nearest - frequency) <= _SAME_POINT * nearest:
            raise EstimationError(
                f"There is no point at {frequency:g} Hz to leave out. The nearest is {nearest:.4g} Hz."
            )


def one_thread() -> AbstractContextManager[object]:
    """The matrices of one spectrum are too small for threads to pay."""
    return _libraries().limit(limits=1)


@cache
def _libraries() -> ThreadpoolController:
    """Finding them takes longer than a fit."""
    return ThreadpoolController()


def list_numbers(numbers: np.ndarray, chosen: Sequence[int]) -> str:
    """The numbers at some rising places, with neighbours joined, as in "3, 8 to 11"."""
    runs = np.split(np.asarray(chosen), np.flatnonzero(np.diff(chosen) > 1) + 1)
    texts = [" to ".join(f"{numbers[n]:.6g}" for n in np.unique(run[[0, -1]])) for run in runs]
    return ", ".join(texts[:_MOST_LISTED]) + (" and more" if len(texts) > _MOST_LISTED else "")
