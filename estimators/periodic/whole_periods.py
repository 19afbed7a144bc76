"""Whole periods of a periodic excitation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from estimators.floats import SLACK, TINY
from estimators.fourier.transforms import spectra_of
from estimators.result import Impedance, from_ratio


@dataclass(frozen=True, eq=False)
class Periodic:
    """The `drive` is the controlled channel. A period has `size` samples, and `tones` are its excited harmonics.

    `rounding` is the variance that the converters' steps leave on a line of the drive and of the response.
    """

    drive: np.ndarray
    response: np.ndarray
    potentiostatic: bool
    size: int
    tones: np.ndarray
    sample_rate: float
    start: float
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    rounding: tuple[float, float] = (0.0, 0.0)

    @property
    def periods(self) -> int:
        return self.drive.size // self.size

    @property
    def period(self) -> float:
        return self.size / self.sample_rate

    @property
    def frequency(self) -> np.ndarray:
        return self.tones / self.period

    @cached_property
    def spectra(self) -> np.ndarray:
        """The DFTs of drive and response, with the factor 1/N. Harmonic h is bin h times `periods`."""
        return spectra_of([self.drive, self.response], norm="forward")

    @property
    def lines(self) -> np.ndarray:
        """The DFTs at the tones."""
        return self.spectra[:, self.tones * self.periods]

    @cached_property
    def ratio(self) -> np.ndarray:
        """Response over drive at the tones."""
        return self.lines[1] / self.lines[0]

    def ratio_at(self, harmonics: np.ndarray) -> np.ndarray:
        """The ratio, interpolated between the tones. Above them it is held, or goes on rising as a capacitor's does."""
        wanted, known = np.log(np.maximum(harmonics, SLACK)), np.log(self.tones)
        at_top = abs(self.ratio[-1]) + TINY
        octave_below = abs(np.interp(known[-1] - np.log(2), known, self.ratio)) + TINY
        exponent = np.clip(np.log2(at_top / octave_below), 0, 1)
        return np.interp(wanted, known, self.ratio) * np.exp(exponent * np.maximum(wanted - known[-1], 0))

    def rounding_at(self, harmonics: np.ndarray) -> np.ndarray:
        """The variance that the converters' steps leave in response - ratio * drive, on these harmonics."""
        return self.rounding[1] + np.abs(self.ratio_at(harmonics)) ** 2 * self.rounding[0]

    @cached_property
    def idle(self) -> np.ndarray:
        """The harmonics below half the sample rate that are not excited."""
        return np.setdiff1d(np.arange(1, (self.size + 1) // 2), self.tones)

    @property
    def detection(self) -> np.ndarray:
        """The idle lines that suffer the distortion that the tones do: the odd ones, if all tones are odd."""
        return self.idle[self.idle % 2 == 1] if np.all(self.tones % 2) else self.idle

    def after(self, periods: int) -> "Periodic":
        """Without so many periods at the start."""
        return self.part(periods, self.periods)

    def part(self, first: int, last: int) -> "Periodic":
        """The periods from `first` up to `last`."""
        rows = slice(first * self.size, last * self.size)
        start = self.start + first * self.period
        return replace(self, drive=self.drive[rows], response=self.response[rows], start=start)

    def result(
        self, ratio: np.ndarray, variance: np.ndarray, distortion: np.ndarray | None = None, **fields: Any
    ) -> Impedance:
        """From the ratio at the tones, and the variances of its noise and distortion. That of rounding is added."""
        fields["settings"] = {"period_s": self.period, "periods": self.periods, **fields.get("settings", {})}
        span = (self.start, self.start + self.periods * self.period)
        rounding = self.rounding_at(self.tones) / np.abs(self.lines[0]) ** 2
        variance = variance + rounding
        if distortion is not None:
            # The detection lines hold rounding too, though only what lasts through the record. It must not count twice.
            distortion = np.maximum(distortion - rounding, 0)
        result = from_ratio(self.frequency, ratio, variance, self.potentiostatic, distortion, span=span, **fields)
        return result.remarked(self.notes, self.warnings)
