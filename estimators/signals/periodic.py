"""Whole periods of a periodic excitation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from estimators.result import Impedance, from_ratio


@dataclass(frozen=True, eq=False)
class Periodic:
    """The `drive` is the controlled channel. A period has `size` samples, and `tones` are its excited harmonics."""

    drive: np.ndarray
    response: np.ndarray
    potentiostatic: bool
    size: int
    tones: np.ndarray
    sample_rate: float
    start: float
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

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
        return np.array([fft.rfft(x - x.mean(), norm="forward") for x in (self.drive, self.response)])

    @property
    def lines(self) -> np.ndarray:
        """The DFTs at the tones."""
        return self.spectra[:, self.tones * self.periods]

    @cached_property
    def ratio(self) -> np.ndarray:
        """Response over drive at the tones."""
        return self.lines[1] / self.lines[0]

    def ratio_at(self, harmonics: np.ndarray) -> np.ndarray:
        """The ratio, interpolated between the tones."""
        return np.interp(np.log(np.maximum(harmonics, 1e-9)), np.log(self.tones), self.ratio)

    @cached_property
    def idle(self) -> np.ndarray:
        """The harmonics below half the sample rate that are not excited."""
        return np.setdiff1d(np.arange(1, (self.size + 1) // 2), self.tones)

    @property
    def detection(self) -> np.ndarray:
        """The idle lines that suffer the distortion that the tones do: the odd ones, if all tones are odd."""
        return self.idle[self.idle % 2 == 1] if np.all(self.tones % 2) else self.idle

    def after(self, periods: int) -> "Periodic":
        rows = slice(periods * self.size, None)
        return replace(
            self, drive=self.drive[rows], response=self.response[rows], start=self.start + periods * self.period
        )

    def result(
        self, ratio: np.ndarray, variance: np.ndarray, distortion: np.ndarray | None = None, **fields: Any
    ) -> Impedance:
        fields["settings"] = {"period_s": self.period, "periods": self.periods, **fields.get("settings", {})}
        span = (self.start, self.start + self.periods * self.period)
        result = from_ratio(self.frequency, ratio, variance, self.potentiostatic, distortion, span=span, **fields)
        return result.remarked(self.notes, self.warnings)
