"""Dynamic multi-frequency analysis: Z(w_k, t) = IDFT{W(w - w_k) V(w)} / IDFT{W(w - w_k) I(w)}.

The quadrature filter is W(w) = (1 + e^-q)^2 / ((1 + e^(-q (w + dw) / dw)) (1 + e^(q (w - dw) / dw))).
The paper prints e^(-q^2) in the numerator; e^-q gives the unit gain, and either cancels in Z.
"""

from typing import Literal

import numpy as np
from scipy import fft
from scipy.special import expit

from estimators.errors import EstimationError
from estimators.periodic.distortion import detection_variance
from estimators.periodic.noise import rough_variance
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance, widening
from estimators.time_varying.series import grid, over_stretches, resolution_warnings, smoothed_excess, without_baseline
from instruments.record import Record

Shape = Literal["quadrature", "gaussian"]


def dmfa(
    record: Record,
    *,
    period: float | None = None,
    bandwidth: float | None = None,
    steepness: float = 8.0,
    shape: Shape = "quadrature",
    baseline: bool = True,
) -> Impedance:
    """`bandwidth` is dw in hertz, or the standard deviation of a Gaussian filter, and `steepness` is q.

    By default each tone's filter reaches 0.4 of the way to the nearest tone or to zero, and at most half way to
    the next harmonic, where distortion lies. That cap is halved for as long as the result changes by noise alone.
    The DFT joins the record's ends, so times within 1 / bandwidth of them are declined.
    """
    if shape not in ("quadrature", "gaussian") or not steepness > 0 or (bandwidth is not None and not bandwidth > 0):
        raise EstimationError("Give a positive bandwidth and steepness, and the shape quadrature or gaussian.")
    return over_stretches(record, period, 5, lambda one: _track(one, bandwidth, _Bank(one, shape, steepness, baseline)))


class _Bank:
    """Filters about the tones of one stretch. Widths are in harmonics."""

    def __init__(self, periodic: Periodic, shape: Shape, steepness: float, baseline: bool) -> None:
        self.shape, self.steepness, self._periodic = shape, steepness, periodic
        channels = [without_baseline(x, periodic.size) if baseline else x for x in (periodic.drive, periodic.response)]
        self._spectra = np.array([fft.rfft(x, norm="forward") for x in channels])
        self.times = grid(periodic.periods)

    def gains(self, widths: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        x, q = offsets / (widths[:, None] * self._periodic.periods), self.steepness
        return (
            np.exp(-(x**2) / 2) if self.shape == "gaussian" else expit(q * (1 + x)) * expit(q * (1 - x)) / expit(q) ** 2
        )

    def filtered(self, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ratio [time, tone], its noise variance, and the part of that which a narrower filter would remove."""
        periodic, count = self._periodic, self._periodic.drive.size
        reach = int(widths.max() * periodic.periods * (6 if self.shape == "gaussian" else 1 + 16 / self.steepness)) + 4
        offsets = np.arange(-min(reach, count // 2), min(reach, count // 2) + 1)
        bins = (periodic.tones[:, None] * periodic.periods + offsets) % count
        around = self._spectra[:, np.minimum(bins, count - bins)]
        around = np.where(bins > count // 2, around.conj(), around)
        gains = self.gains(widths, offsets)
        turns = np.exp(2j * np.pi * np.outer(offsets, self.times / periodic.periods - 0.5 / count))
        drive, response = (around * gains) @ turns
        centre = around[..., offsets.size // 2, None]
        rough = rough_variance(around[1] - centre[1] / centre[0] * around[0])
        noise = rough * widening(offsets.size / 4) / np.abs(centre[0, :, 0]) ** 2
        removed = np.sum((gains - self.gains(widths / 2, offsets)) ** 2, axis=1)
        return (response / drive).T, noise * np.sum(gains**2, axis=1), noise * removed


def _track(periodic: Periodic, bandwidth: float | None, bank: _Bank) -> Impedance:
    gaps = np.diff(periodic.tones, prepend=0, append=np.inf)
    spacing = np.minimum(gaps[:-1], gaps[1:])
    widths = np.full(spacing.size, bandwidth * periodic.period) if bandwidth else np.minimum(0.4 * spacing, 0.5)
    widths = widths / (3 if bank.shape == "gaussian" and not bandwidth else 1)
    ratio, noise, removed = bank.filtered(widths)
    from_end = np.minimum(bank.times, periodic.periods - bank.times)[:, None]
    margin = 0.6 if bank.shape == "gaussian" else 1.0
    while not bandwidth and widths.max() * periodic.periods > 40:
        narrower = np.minimum(widths, widths.max() / 2)
        other = bank.filtered(narrower)
        middle = from_end[:, 0] > periodic.periods / 8
        if np.mean(np.abs(other[0] - ratio)[middle] ** 2 / removed) > 2:
            break
        widths, (ratio, noise, removed) = narrower, other
    # What a filter of half the width loses overstates what this one loses; a tenth of its power is taken.
    resolved = (from_end * widths >= margin) & (spacing > 1.5 * widths)
    difference = np.where(resolved, np.abs(bank.filtered(widths / 2)[0] - ratio) ** 2, np.nan)
    blur = smoothed_excess(difference, np.broadcast_to(removed, ratio.shape)) / 10
    ratio = np.where(resolved, ratio, np.nan)
    # The skirts of a step pass for noise between the tones, so it is looked for against the quietest times.
    difference = np.nan_to_num(difference) * (from_end * widths >= 3 * margin)
    quiet = np.minimum(removed, np.percentile(np.where(difference > 0, difference, removed), 30, axis=0) / 0.36)
    warnings = resolution_warnings(periodic.frequency, ratio, quiet / 2, difference)
    if crowded := np.count_nonzero(spacing <= 1.5 * widths):
        warnings.append(f"{crowded} tones lie too close for this filter and are declined. Lower the bandwidth.")
    hertz = widths / periodic.period
    settings = {"shape": bank.shape, "steepness": bank.steepness, "bandwidth_hz": [hertz.min(), hertz.max()]}
    time = periodic.start + bank.times * periodic.period
    return periodic.result(
        ratio, noise + blur, detection_variance(periodic, bank.times), time=time, settings=settings, warnings=warnings
    )
