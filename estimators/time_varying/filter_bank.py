"""The filters of `dmfa`, which take the envelope of each tone out of the DFT of a whole stretch.

Frequencies and widths are counted in bins here, and a time is a place from 0 to 1 in the stretch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from estimators.fourier.mirror import spectra_at
from estimators.fourier.skirts import polynomials, skirts
from estimators.fourier.transforms import spectra_of
from estimators.periodic.noise import rough_variance
from estimators.result import widening

Shape = Literal["quadrature", "gaussian"]

_GAUSSIAN_REACH = 6  # standard deviations, beyond which a Gaussian filter is negligible
_TAIL = 16  # the quadrature filter falls to 1e-7 within this many times dw / q of its edge
_SPARE_BINS = 4  # to either side, so that even the narrowest filter has some that show the noise
_BINS_PER_VALUE = 4  # the differences that show the noise overlap, so only about one in this many is independent
_TREND_BINS = 12  # to either side at most, on which the trend of an envelope is fitted
_TREND_ORDER = 5  # at most; the trend need only join the ends smoothly
_BINS_PER_ORDER = 4  # of the trend, so that it takes up little noise
_PROBES = np.linspace(1 / 8, 7 / 8, 256)  # the places at which two widths are compared, clear of the ends
_ONLY_NOISE = 2  # times the noise that it removes, up to which a narrower filter has lost nothing


@dataclass(frozen=True)
class Filter:
    """The form of all the filters. With `detrend`, a polynomial through each envelope goes round them."""

    shape: Shape
    steepness: float
    detrend: bool

    def gains(self, widths: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """[tone, offset]."""
        x, q = offsets / widths[:, None], self.steepness
        if self.shape == "gaussian":
            return np.exp(-(x**2) / 2)
        return expit(q * (1 + x)) * expit(q * (1 - x)) / expit(q) ** 2

    @property
    def reach(self) -> float:
        """In widths from the centre, beyond which the gain is negligible."""
        return _GAUSSIAN_REACH if self.shape == "gaussian" else 1 + _TAIL / self.steepness


@dataclass(frozen=True)
class Filtered:
    """Response over drive as `ratio`[place, tone], with the variance of its `noise` by tone.

    `removed` is the variance that noise alone gives to its difference from the ratio of narrower filters.
    """

    ratio: np.ndarray
    noise: np.ndarray
    removed: np.ndarray


class FilterBank:
    """Filters about the bins `centres` of a stretch's drive and response."""

    def __init__(self, channels: Sequence[np.ndarray], centres: np.ndarray, form: Filter) -> None:
        self._spectra = spectra_of(channels)
        self._count, self._centres, self._form = channels[0].size, centres, form

    def shows_more(self, wider: np.ndarray, narrower: np.ndarray) -> bool:
        """Whether the wider filters pass more than noise that the narrower ones do not."""
        wide, differ = self.filtered(_PROBES, wider, narrower), narrower < wider
        squares = np.abs(self.filtered(_PROBES, narrower).ratio - wide.ratio) ** 2
        return bool(np.mean(squares[:, differ] / wide.removed[differ]) > _ONLY_NOISE)

    def filtered(self, places: np.ndarray, widths: np.ndarray, narrower: np.ndarray | None = None) -> Filtered:
        """Through filters of these `widths`. By default, the `narrower` ones are half as wide."""
        form, count = self._form, self._count
        reach = min(int(widths.max() * form.reach) + _SPARE_BINS, count // 2)
        offsets = np.arange(-reach, reach + 1)
        around = spectra_at(self._spectra, self._centres[:, None] + offsets, count)  # [channel, tone, offset]
        gains = form.gains(widths, offsets)
        waves = np.exp(2j * np.pi * np.outer(offsets, places - 1 / 2 / count))
        if form.detrend:
            trend_bins, trend = self._trend(around, offsets, widths.min(), places)
            drive, response = ((around - trend_bins) * gains) @ waves + trend
        else:
            drive, response = (around * gains) @ waves

        noise = _noise_on_a_bin(around) / np.median(np.abs(drive) ** 2, axis=1)
        lost_gains = gains - form.gains(widths / 2 if narrower is None else narrower, offsets)
        return Filtered((response / drive).T, noise * np.sum(gains**2, axis=1), noise * np.sum(lost_gains**2, axis=1))

    def leak(self, widths: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        """[place, tone]: the squared ripple that the next tone on either side leaves on the `ratio`.

        A neighbour j that passes the filter of tone k with the gain W moves its ratio by W (Z_j - Z_k) I_j / I_k.
        """
        amplitudes, leak = np.abs(self._spectra[0, self._centres]), np.zeros(ratio.shape)
        gaps, steps = np.diff(self._centres)[:, None], np.abs(np.diff(ratio, axis=1))
        lower, upper = slice(None, -1), slice(1, None)
        for own, other in ((lower, upper), (upper, lower)):
            gains = self._form.gains(widths[own], gaps)[:, 0]
            leak[:, own] += (gains * steps * amplitudes[other] / amplitudes[own]) ** 2
        return leak

    def drift(self, places: np.ndarray, ratio: complex) -> np.ndarray:
        """At each place, the power of the slow response over that of the lowest tone's drive.

        It is taken in a band half way up to that tone, and half as wide, less what the drive explains by this `ratio`.
        """
        centre = self._centres[0]
        bins = np.arange(centre // 4, centre * 3 // 4 + 1)
        gains = np.hanning(bins.size + 2)[1:-1]
        drive, response = self._spectra
        left = (response[bins] - ratio * drive[bins]) * gains
        return np.abs(left @ np.exp(2j * np.pi * np.outer(bins, places)) / drive[centre]) ** 2

    def _trend(
        self, around: np.ndarray, offsets: np.ndarray, width: float, places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The bins and the values of a polynomial through each envelope. Without it, the ends would ring."""
        near = np.abs(offsets) <= min(width, _TREND_BINS)
        order = min(int(near.sum()) // _BINS_PER_ORDER, _TREND_ORDER)
        shapes = skirts(offsets, order) * np.exp(1j * np.pi * offsets / self._count)[:, None]
        coefficients = around[..., near] @ np.linalg.pinv(shapes[near]).T
        return coefficients @ shapes.T, coefficients @ polynomials(2 * places - 1, order).T


def _noise_on_a_bin(around: np.ndarray) -> np.ndarray:
    """For each tone, the variance of response - mean ratio * drive on the bins around it."""
    drive, response = around
    centre = drive.shape[1] // 2
    mean_ratio = response[:, [centre]] / drive[:, [centre]]
    return rough_variance(response - mean_ratio * drive) * widening(drive.shape[1] / _BINS_PER_VALUE)
