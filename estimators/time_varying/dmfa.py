"""Dynamic multi-frequency analysis: Z(w_k, t) = IDFT{W(w - w_k) V(w)} / IDFT{W(w - w_k) I(w)}.

The quadrature filter is W(w) = (1 + e^-q)^2 / ((1 + e^(-q (w + dw) / dw)) (1 + e^(q (w - dw) / dw))).
The paper prints e^(-q^2) in the numerator; e^-q gives the unit gain, and either cancels in Z.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch
from estimators.floats import SLACK, TINY
from estimators.fourier.baseline import without_baseline
from estimators.fourier.spacing import spacing_of
from estimators.fourier.waves import fit_sum_of_sines
from estimators.periodic.distortion import detection_variance
from estimators.periodic.nonlinearity import is_distorted
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance
from estimators.time_varying.filter_bank import Filter, FilterBank, Filtered, Shape
from estimators.time_varying.series import (
    SWAMPED_PERCENTILE,
    grid,
    halvings_to,
    joined,
    over_stretches,
    smoothed_excess,
    swamped_warning,
)

_FEWEST_PERIODS = 5  # two are declined at each end
_CYCLES_PER_BLOCK = 2  # of the lowest tone, in a block of the baseline, if the tones have no common period
_TIMES_PER_BIN = 4  # of the widest filter, so that the course between them is known

# The widths of the filters
_OF_SPACING = 0.4  # how far a filter reaches towards the next tone; a wider one would let that through
_OF_HARMONIC = 0.5  # how far it reaches at first towards the next harmonic, where distortion may lie
_GAUSSIAN_WIDTHS = 3  # standard deviations of a Gaussian filter that pass for its width
_NARROWEST = 40  # bins, down to which a filter is halved; a narrower one declines too much of the ends
_WIDEST = 500  # bins, up to which it is doubled; a wider one needs more times than a result holds

# What is declined
_CROWDED = 1.5  # widths, within which another tone leaks through too strongly for an error bar
_MARGINS = {"quadrature": 1.0, "gaussian": 0.6}  # over the width: the time at each end that the other end reaches
_SWAMPED = 0.05  # the relative blur of the lowest tone, from which it is declined if the slow response reaches it

# The error bars
_CALM_PERCENTILE = 40  # of the times are taken to be calm enough to show the noise alone
_CALM_MARGIN = 4  # the noise is at most this many times what they show, since few of them are independent
_BLUR = 0.1  # what a filter of half the width loses overstates what this one loses; this share of it is taken
_PLAIN_DRIFT = 10  # times the noise, which the slow response must pass to count
_WIDER = 2  # times the width, with which a filter sees what the narrower one loses
_WITNESSES = 4  # the nearest tones with such a filter, of which the worst is taken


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
    design = _Design(Filter(shape, steepness, detrend=baseline), bandwidth, fastest, baseline)
    longest = excitation.longest
    if longest.periods >= _FEWEST_PERIODS or _beats(longest) < _FEWEST_PERIODS:
        return over_stretches(excitation, _FEWEST_PERIODS, lambda periodic: _of_periods(periodic, design))
    usable = [one for one in excitation.stretches if one.has_tones_of(longest) and _beats(one) >= _FEWEST_PERIODS]
    return joined([_of_tones(one, design) for one in usable], excitation.stretches, usable)


@dataclass(frozen=True)
class _Design:
    """The options of `dmfa`."""

    form: Filter
    bandwidth: float | None
    fastest: float | None
    baseline: bool


@dataclass(frozen=True)
class _Course:
    """The `ratio` and its `variance` by [place, tone], at `places` from 0 to 1, and more `fields` of the result."""

    places: np.ndarray
    ratio: np.ndarray
    variance: np.ndarray
    fields: dict[str, Any]


def _beats(stretch: Stretch) -> int:
    """How often the closest tones beat in a stretch. That stands in for its periods."""
    return int(np.diff(stretch.frequency, prepend=0).min() * stretch.duration) if stretch.frequency.size else 0


def _of_periods(periodic: Periodic, design: _Design) -> Impedance:
    channels = [periodic.drive, periodic.response]
    if design.baseline:
        channels = [without_baseline(x, periodic.size) for x in channels]
    duration = periodic.periods * periodic.period
    course = _track(channels, periodic.frequency, duration, periodic.periods, design, is_distorted(periodic))
    del channels  # a long record needs the room
    distortion = detection_variance(periodic, course.places * periodic.periods)
    time = periodic.start + course.places * duration
    return periodic.result(course.ratio, course.variance, distortion, time=time, **course.fields)


def _of_tones(stretch: Stretch, design: _Design) -> Impedance:
    channels = stretch.channels
    if design.baseline:
        # Without a period, the tones would leak into the means over blocks, so they are taken out first.
        rest = fit_sum_of_sines(channels, stretch.frequency / stretch.sample_rate, 0).residuals
        block = round(stretch.sample_rate / stretch.frequency[0] * _CYCLES_PER_BLOCK)
        channels = channels - rest + [without_baseline(x, min(block, x.size // 2)) for x in rest]
    course = _track(list(channels), stretch.frequency, stretch.duration, _beats(stretch), design, distorts=False)
    time = stretch.start + course.places * stretch.duration
    return stretch.result(stretch.frequency, course.ratio, course.variance, time=time, **course.fields)


def _track(
    channels: list[np.ndarray], frequency: np.ndarray, duration: float, periods: int, design: _Design, distorts: bool
) -> _Course:
    """The variance sums the noise, the blur of a change that the filters smooth away, and the leak of other tones."""
    form, centres = design.form, np.round(frequency * duration).astype(int)
    spacing, bank = spacing_of(centres), FilterBank(channels, centres, form)
    widths = _widths(bank, spacing, design, periods, duration, distorts)
    step = periods / (_TIMES_PER_BIN * widths.max())
    places = grid(periods, halvings_to(periods, step)) / periods
    filtered = bank.filtered(places, widths)
    ratio = filtered.ratio

    is_crowded = spacing <= _CROWDED * widths
    from_end = np.minimum(places, 1 - places)[:, None]
    resolved = (from_end * widths >= _MARGINS[form.shape] - SLACK) & ~is_crowded
    noise, blur = _noise_and_blur(filtered, bank.filtered(places, widths / 2).ratio, resolved)
    # A slow response that is as quick as the lowest tone passes its filter too.
    drift = np.maximum(bank.drift(places, np.mean(ratio[:, 0])) - _PLAIN_DRIFT * noise[0], 0)
    blur[:, 0] += drift
    blur = np.maximum(blur, _blur_by_neighbours(bank, places, widths, ratio, noise, resolved))

    warnings = []
    doubt = np.percentile(blur[:, 0] / np.abs(ratio[:, 0]) ** 2, SWAMPED_PERCENTILE)
    if spacing.size > 1 and drift.any() and doubt > _SWAMPED**2:
        resolved[:, 0] = False
        warnings.append(swamped_warning(frequency[:1]))
    if is_crowded.any():
        warnings.append(
            f"{is_crowded.sum()} tones lie too close for this filter and are declined. Lower the bandwidth."
        )
    variance = noise + blur + bank.leak(widths, ratio)
    hertz = [widths.min() / duration, widths.max() / duration]
    settings = {"shape": form.shape, "steepness": form.steepness, "bandwidth_hz": hertz}
    return _Course(places, np.where(resolved, ratio, np.nan), variance, {"settings": settings, "warnings": warnings})


def _widths(
    bank: FilterBank, spacing: np.ndarray, design: _Design, periods: int, duration: float, distorts: bool
) -> np.ndarray:
    """In bins. By default, as narrow as the speed of the cell allows, and no wider than the spacing of the tones."""
    if design.bandwidth:
        return np.full(spacing.size, design.bandwidth * duration)
    per_width = _GAUSSIAN_WIDTHS if design.form.shape == "gaussian" else 1

    def within(cap: float) -> np.ndarray:
        return np.minimum(_OF_SPACING * spacing, cap) / per_width

    room = _OF_SPACING * spacing.max()
    fastest = min((design.fastest or 0) * duration, _WIDEST)
    cap = first = min(max(_OF_HARMONIC * periods, fastest), room)
    while not distorts and cap < min(_WIDEST / 2, room) and bank.shows_more(within(2 * cap), within(cap)):
        cap *= 2
    while cap <= first and cap / per_width > _NARROWEST and not bank.shows_more(within(cap), within(cap / 2)):
        cap /= 2
    return within(cap)


def _noise_and_blur(filtered: Filtered, halved: np.ndarray, resolved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variances of the noise by tone, and of the blur by [place, tone].

    `halved` is the ratio through filters of half the width. For noise alone, its squared difference from the `filtered`
    one is exponential, with the mean `filtered.removed`.
    """
    squares = np.where(resolved, np.abs(halved - filtered.ratio) ** 2, np.nan)
    # The sidebands of a cell that changes much pass for noise in the spectrum, but not at its calmest times.
    calm = np.percentile(np.where(resolved, squares, filtered.removed), _CALM_PERCENTILE, axis=0)
    calm_mean = calm / -np.log(1 - _CALM_PERCENTILE / 100)
    overstated = np.maximum(filtered.removed / (_CALM_MARGIN * calm_mean + TINY), 1)
    expected = np.broadcast_to(filtered.removed / overstated, squares.shape)
    return filtered.noise / overstated, _BLUR * smoothed_excess(squares, expected)


def _blur_by_neighbours(
    bank: FilterBank, places: np.ndarray, widths: np.ndarray, ratio: np.ndarray, noise: np.ndarray, resolved: np.ndarray
) -> np.ndarray:
    """A narrow filter cannot see what it loses. A tone with a wider one can, when it is given the narrow one too.

    To save time, the tones are taken in groups whose widths lie within a factor of two.
    """
    blur = np.zeros(ratio.shape)
    halvings = np.ceil(np.log2(widths.max() / widths) - SLACK)
    for halving in np.unique(halvings[halvings > 0]):
        tones = np.flatnonzero(halvings == halving)
        width = widths[tones].mean()
        wider = np.flatnonzero(widths >= _WIDER * width)
        if not wider.size:
            continue
        narrowed = bank.filtered(places, np.minimum(widths, width)).ratio
        squares = np.where(resolved, np.abs(narrowed - ratio) ** 2, np.nan)[:, wider]
        lost = smoothed_excess(squares, np.tile(noise[wider], (len(ratio), 1)))
        relative = np.nan_to_num(lost) / np.abs(ratio[:, wider]) ** 2
        for tone in tones:
            nearest = np.argsort(np.abs(wider - tone))[:_WITNESSES]
            blur[:, tone] = relative[:, nearest].max(axis=1) * np.abs(ratio[:, tone]) ** 2
    return blur
