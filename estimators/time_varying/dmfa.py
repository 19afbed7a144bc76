"""Dynamic multi-frequency analysis: Z(w_k, t) = IDFT{W(w - w_k) V(w)} / IDFT{W(w - w_k) I(w)}.

The quadrature filter is W(w) = (1 + e^-q)^2 / ((1 + e^(-q (w + dw) / dw)) (1 + e^(q (w - dw) / dw))).
The paper prints e^(-q^2) in the numerator; e^-q gives the unit gain, and either cancels in Z.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import fft
from scipy.special import expit

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch
from estimators.fourier.baseline import without_baseline
from estimators.fourier.skirts import polynomials, skirts
from estimators.fourier.waves import fit_sum_of_sines
from estimators.periodic.distortion import detection_variance
from estimators.periodic.noise import rough_variance
from estimators.periodic.nonlinearity import is_distorted
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance, widening
from estimators.time_varying.series import (
    SWAMPED_PERCENTILE,
    grid,
    halvings_to,
    joined,
    over_stretches,
    smoothed_excess,
    swamped_warning,
)

Shape = Literal["quadrature", "gaussian"]

_FEWEST_PERIODS = 5  # two are declined at each end
_OF_SPACING, _OF_HARMONIC = 0.4, 0.5  # how far a filter reaches towards the next tone, and at first the next harmonic
_CROWDED = 1.5  # widths, within which another tone leaks through
_GAUSSIAN_WIDTHS, _GAUSSIAN_REACH = 3, 6  # standard deviations that pass for its width, and to where it is negligible
_TAIL = 16  # the quadrature filter falls to 1e-7 within this many times dw / q of its edge
_MARGINS = {"quadrature": 1.0, "gaussian": 0.6}  # over the width: the time at each end that is declined
_NARROWEST, _WIDEST = 40, 500  # bins: a filter is halved down to the first, and doubled up to the second
_TIMES_PER_BIN = 4  # of the widest filter, so that the course between them is known
_PROBES = 256  # times, at which two widths are compared
_ONLY_NOISE = 2  # times the noise that it removes, up to which a narrower filter has lost nothing
_WIDER = 2  # times the width, with which a filter sees what the narrower one loses
_WITNESSES = 4  # the nearest tones that do
_CALM_PERCENTILE, _CALM_MARGIN = 40, 4  # of the times; the noise is at most this many times what they show
_TREND_BINS, _TREND_ORDER = 12, 5  # to either side, and a polynomial that so many can carry
_SWAMPED = 0.05  # the relative blur of the lowest tone, from which it is declined if the slow response reaches it
_PLAIN_DRIFT = 10  # times the noise
_BLUR = 0.1  # what a filter of half the width loses overstates what this one loses; this share of it is taken


def dmfa(
    excitation: Excitation,
    *,
    bandwidth: float | None = None,
    fastest: float | None = None,
    steepness: float = 8.0,
    shape: Shape = "quadrature",
    baseline: bool = True,
) -> Impedance:
    """`bandwidth` is dw in hertz, or the standard deviation of a Gaussian filter, and `steepness` is q.

    By default each tone's filter reaches 0.4 of the way to the nearest tone or to zero, within a cap that follows the
    speed of the cell. The cap starts at half a harmonic, or at `fastest` hertz. It is doubled for as long as that shows
    more than noise, unless distortion lies on the harmonics; or else halved for as long as that loses only noise. The
    DFT joins the record's ends, so times within 1 / bandwidth of them are declined. The tones need no common period.
    """
    if shape not in _MARGINS or not all(value is None or value > 0 for value in (steepness, bandwidth, fastest)):
        raise EstimationError("Give a positive bandwidth and steepness, and the shape quadrature or gaussian.")
    design = _Design(bandwidth, fastest, steepness, shape, baseline)
    longest = excitation.longest
    if longest.periods >= _FEWEST_PERIODS or _beats(longest) < _FEWEST_PERIODS:
        return over_stretches(excitation, _FEWEST_PERIODS, lambda periodic: _of_periods(periodic, design))
    usable = [one for one in excitation.stretches if one.has_tones_of(longest) and _beats(one) >= _FEWEST_PERIODS]
    return joined([_of_tones(one, design) for one in usable], excitation.stretches, usable)


@dataclass(frozen=True)
class _Design:
    bandwidth: float | None
    fastest: float | None
    steepness: float
    shape: Shape
    baseline: bool

    def gains(self, widths: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """[tone, offset], with both in bins."""
        x, q = offsets / widths[:, None], self.steepness
        if self.shape == "gaussian":
            return np.exp(-(x**2) / 2)
        return expit(q * (1 + x)) * expit(q * (1 - x)) / expit(q) ** 2


def _beats(stretch: Stretch) -> int:
    """How often the closest tones beat in a stretch. That stands in for its periods."""
    return int(np.diff(stretch.frequency, prepend=0).min() * stretch.duration) if stretch.frequency.size else 0


def _of_periods(periodic: Periodic, design: _Design) -> Impedance:
    channels = np.array([periodic.drive, periodic.response])
    if design.baseline:
        channels = np.array([without_baseline(x, periodic.size) for x in channels])
    duration = periodic.periods * periodic.period
    places, ratio, variance, fields = _track(
        channels, periodic.frequency, duration, periodic.periods, design, is_distorted(periodic)
    )
    distortion = detection_variance(periodic, places * periodic.periods)
    return periodic.result(ratio, variance, distortion, time=periodic.start + places * duration, **fields)


def _of_tones(stretch: Stretch, design: _Design) -> Impedance:
    channels, beats = stretch.channels, _beats(stretch)
    if design.baseline:
        # Without a period, the tones would leak into the means over blocks, so they are taken out first.
        rest = fit_sum_of_sines(channels, stretch.frequency / stretch.sample_rate, 0).residuals
        block = round(stretch.sample_rate / stretch.frequency[0] * 2)
        channels = channels - rest + [without_baseline(x, min(block, x.size // 2)) for x in rest]
    places, ratio, variance, fields = _track(channels, stretch.frequency, stretch.duration, beats, design, False)
    return stretch.result(stretch.frequency, ratio, variance, time=stretch.start + places * stretch.duration, **fields)


class _Bank:
    """Filters about the tones of one stretch, whose outputs are wanted at `places` from 0 to 1."""

    def __init__(self, channels: np.ndarray, centres: np.ndarray, design: _Design) -> None:
        self._spectra, self._count = fft.rfft(channels - channels.mean(axis=1, keepdims=True)), channels.shape[1]
        self._centres, self._design, self.places = centres, design, np.linspace(1 / 8, 7 / 8, _PROBES)

    def shows_more(self, wider: np.ndarray, narrower: np.ndarray) -> bool:
        """Whether the wider filters pass more than noise that the narrower ones do not."""
        ratio, _, removed = self.filtered(wider, narrower)
        squares = np.abs(self.filtered(narrower)[0] - ratio)[:, narrower < wider] ** 2
        return bool(np.mean(squares / removed[narrower < wider]) > _ONLY_NOISE)

    def filtered(
        self, widths: np.ndarray, narrower: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ratio [time, tone], its noise variance, and the part of that that a `narrower` filter would remove.

        By default that has half the width.
        """
        design, count = self._design, self._count
        tail = _GAUSSIAN_REACH if design.shape == "gaussian" else 1 + _TAIL / design.steepness
        reach = min(int(widths.max() * tail) + 4, count // 2)
        offsets = np.arange(-reach, reach + 1)
        bins = (self._centres[:, None] + offsets) % count
        around = self._spectra[:, np.minimum(bins, count - bins)]
        around = np.where(bins > count // 2, around.conj(), around)
        gains = design.gains(widths, offsets)
        waves = np.exp(2j * np.pi * np.outer(offsets, self.places - 0.5 / count))
        trend, course = self._trend(around, offsets, widths.min()) if design.baseline else (0, 0)
        drive, response = ((around - trend) * gains) @ waves + course
        centre = around[..., reach, None]
        # Differences of neighbouring bins overlap, so about a quarter of them are independent.
        rough = rough_variance(around[1] - centre[1] / centre[0] * around[0]) * widening(offsets.size / 4)
        noise = rough / np.median(np.abs(drive) ** 2, axis=1)
        removed = np.sum((gains - design.gains(widths / 2 if narrower is None else narrower, offsets)) ** 2, axis=1)
        return (response / drive).T, noise * np.sum(gains**2, axis=1), noise * removed

    def drift(self, ratio: complex) -> np.ndarray:
        """Over time, the response's power half way up to the lowest tone, over that of the tone's drive."""
        centre = self._centres[0]
        bins = np.arange(centre // 4, centre * 3 // 4 + 1)
        gains = np.hanning(bins.size + 2)[1:-1]
        left = (self._spectra[1, bins] - ratio * self._spectra[0, bins]) * gains
        return np.abs(left @ np.exp(2j * np.pi * np.outer(bins, self.places)) / self._spectra[0, centre]) ** 2

    def _trend(self, around: np.ndarray, offsets: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
        """The bins and the values of a polynomial through each envelope. Without it, the ends would ring."""
        near = np.abs(offsets) <= min(width, _TREND_BINS)
        order = min(int(near.sum()) // 4, _TREND_ORDER)
        shapes = skirts(offsets, order) * np.exp(1j * np.pi * offsets / self._count)[:, None]
        coefficients = around[..., near] @ np.linalg.pinv(shapes[near]).T
        return coefficients @ shapes.T, coefficients @ polynomials(2 * self.places - 1, order).T


def _track(
    channels: np.ndarray, frequency: np.ndarray, duration: float, periods: int, design: _Design, distorts: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
    """The places from 0 to 1, the ratio and its variance there, and the settings and warnings. Widths are in bins."""
    centres = np.round(frequency * duration).astype(int)
    gaps = np.diff(centres, prepend=0, append=np.inf)
    spacing, bank = np.minimum(gaps[:-1], gaps[1:]), _Bank(channels, centres, design)
    if design.bandwidth:
        widths = np.full(spacing.size, design.bandwidth * duration)
    else:
        widths = _widths(bank, spacing, design, periods, duration, distorts)
    places = bank.places = grid(periods, halvings_to(periods, periods / (_TIMES_PER_BIN * widths.max()))) / periods
    from_end = np.minimum(places, 1 - places)[:, None]
    ratio, noise, removed = bank.filtered(widths)

    is_crowded = spacing <= _CROWDED * widths
    resolved = (from_end * widths >= _MARGINS[design.shape] - 1e-9) & ~is_crowded
    difference = np.where(resolved, np.abs(bank.filtered(widths / 2)[0] - ratio) ** 2, np.nan)
    # The sidebands of a cell that changes much pass for noise in the spectrum, but not at its calmest times.
    calm = np.percentile(np.where(resolved, difference, removed), _CALM_PERCENTILE, axis=0) / -np.log(
        1 - _CALM_PERCENTILE / 100
    )
    overstated = np.maximum(removed / (_CALM_MARGIN * calm + 1e-300), 1)
    noise, removed = noise / overstated, removed / overstated
    blur = _BLUR * smoothed_excess(difference, np.broadcast_to(removed, ratio.shape))
    # A slow response that is as quick as the lowest tone passes its filter too.
    drift = np.maximum(bank.drift(np.mean(ratio[:, 0])) - _PLAIN_DRIFT * noise[0], 0)
    blur[:, 0] += drift
    blur = np.maximum(blur, _blur_by_neighbours(bank, widths, ratio, noise, resolved))
    doubt = np.percentile(blur[:, 0] / np.abs(ratio[:, 0]) ** 2, SWAMPED_PERCENTILE)
    is_swamped = spacing.size > 1 and drift.any() and doubt > _SWAMPED**2
    resolved[:, 0] &= not is_swamped
    hertz = [widths.min() / duration, widths.max() / duration]
    fields: dict[str, Any] = {"settings": {"shape": design.shape, "steepness": design.steepness, "bandwidth_hz": hertz}}
    fields["warnings"] = [swamped_warning(frequency[:1])] if is_swamped else []
    if is_crowded.any():
        fields["warnings"].append(
            f"{is_crowded.sum()} tones lie too close for this filter and are declined. Lower the bandwidth."
        )
    return places, np.where(resolved, ratio, np.nan), noise + blur, fields


def _widths(
    bank: _Bank, spacing: np.ndarray, design: _Design, periods: int, duration: float, distorts: bool
) -> np.ndarray:
    """As narrow as the speed of the cell allows, and no wider than the spacing of the tones."""
    per_width = _GAUSSIAN_WIDTHS if design.shape == "gaussian" else 1

    def within(cap: float) -> np.ndarray:
        return np.minimum(_OF_SPACING * spacing, cap) / per_width

    fastest = min((design.fastest or 0) * duration, _WIDEST)
    cap = first = min(max(_OF_HARMONIC * periods, fastest), _OF_SPACING * spacing.max())
    while (
        not distorts
        and cap < min(_WIDEST / 2, _OF_SPACING * spacing.max())
        and bank.shows_more(within(2 * cap), within(cap))
    ):
        cap *= 2
    while cap <= first and cap / per_width > _NARROWEST and not bank.shows_more(within(cap), within(cap / 2)):
        cap /= 2
    return within(cap)


def _blur_by_neighbours(
    bank: _Bank, widths: np.ndarray, ratio: np.ndarray, noise: np.ndarray, resolved: np.ndarray
) -> np.ndarray:
    """A narrow filter cannot see what it loses. A tone with a wider one can, when it is given the narrow one too."""
    blur = np.zeros(ratio.shape)
    halvings = np.ceil(np.log2(widths.max() / widths) - 1e-9)
    for halving in np.unique(halvings[halvings > 0]):
        tones = np.flatnonzero(halvings == halving)
        width = widths[tones].mean()
        if not (wider := np.flatnonzero(widths >= _WIDER * width)).size:
            continue
        lost = np.abs(bank.filtered(np.minimum(widths, width))[0] - ratio) ** 2
        lost = smoothed_excess(np.where(resolved, lost, np.nan)[:, wider], np.tile(noise[wider], (len(ratio), 1)))
        relative = np.nan_to_num(lost) / np.abs(ratio[:, wider]) ** 2
        for tone in tones:
            nearest = np.argsort(np.abs(wider - tone))[:_WITNESSES]
            blur[:, tone] = relative[:, nearest].max(axis=1) * np.abs(ratio[:, tone]) ** 2
    return blur
