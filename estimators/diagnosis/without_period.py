"""The diagnosis of a record that does not repeat: noise, tones with no common period, or less than two periods.

There are no idle harmonics to show distortion. It shows instead as a likeness between the residual and the square or
the cube of the predicted response.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from estimators.audit.prediction import Course, Leftover, unlike
from estimators.audit.scan import Scan
from estimators.audit.stretch_check import scan_of
from estimators.audit.tiles import whitened
from estimators.diagnosis.verdict import Diagnosis, classified
from estimators.excitation.description import Stretch
from estimators.floats import TINY
from estimators.fourier.lines import find_lines
from estimators.significance import FALSE_ALARMS, METERS_OWN
from estimators.stationary.local_polynomial import fit_locally
from estimators.stationary.tone_fit import MOST_TONES, fit_tones

_FEWEST_BEATS = 4  # of the closest tones, for their distortion to be told from a change
_THROUGHOUT = 0.3  # the share of the time for which a band must be excited, to show a change
_PLAIN = 2  # times the mean's error bar, which a change must exceed since a rough mean leaves errors of its own size

# The least distortion that counts. A rough mean, and a change of the cell, leave some likeness to any pattern.
_FAINTEST = 2e-3  # of the response
_OF_A_CHANGE = 0.3  # of the cell's slow change

# The likeness to a power of the response
_BAND_RATIO = 4  # of a band's edges; distortion keeps its phase over about that much
_PEAK = 3  # standard deviations, at which the response is clipped; an excitation seldom goes further
_MARGIN = 2  # on the threshold; the square of a signal is spiky, and so is its likeness to noise

_TOO_SHORT = "With one period or less, distortion, time variation and noise cannot be told apart. Measure four or more."
_TOO_BRIEF = "Each frequency is excited only briefly, so a change of the cell would not show. Repeat the drive."


def diagnose_without_period(stretch: Stretch) -> Diagnosis:
    has_tones = 0 < stretch.frequency.size <= MOST_TONES and not stretch.is_dense
    mean = fit_tones(stretch) if has_tones else fit_locally(stretch)
    even, odd, variation = np.full((3, mean.frequency.size), np.nan)
    excited, none = np.round(mean.frequency * stretch.duration).astype(int), np.empty(0, dtype=int)
    undecided = Diagnosis(
        nonlinear=None,
        time_varying=None,
        periods=stretch.periods,
        frequency=mean.frequency,
        noise=mean.std / np.abs(mean.value),
        even_distortion=even,
        odd_distortion=odd,
        variation=variation,
        spectrum=classified(find_lines(stretch.response).spectrum, stretch.duration, excited, even=none, odd=none),
        potentiostatic=stretch.potentiostatic,
        caveats=(),
    )
    beats = np.diff(mean.frequency, prepend=0).min() * stretch.duration
    if has_tones and (stretch.periods == 1 or beats < _FEWEST_BEATS):
        return replace(undecided, caveats=(_TOO_SHORT,), doubts=(_TOO_SHORT,))
    ratio = 1 / mean.value if stretch.potentiostatic else mean.value
    scanned = scan_of(stretch, Course(mean.frequency, ratio[None]))
    return _decided(undecided, scanned[0]) if scanned else undecided


def _decided(undecided: Diagnosis, scan: Scan) -> Diagnosis:
    """With the levels and the verdict that a scan of what the mean impedance leaves unexplained gives."""
    variation, slow = (np.sqrt(scan.mean_error(only_slow)) for only_slow in (False, True))
    even, odd = _distortion(scan.leftover, power=2), _distortion(scan.leftover, power=3)
    nonlinear = bool(np.any(np.maximum(even, odd) > np.maximum(_FAINTEST, _OF_A_CHANGE * slow.max())))
    found = replace(undecided, nonlinear=nonlinear, even_distortion=even, odd_distortion=odd, variation=variation)
    if scan.excited_share < _THROUGHOUT:
        return replace(found, caveats=(_TOO_BRIEF,))
    # Distortion is itself a fast change, made by the drive, so beside it only a slow one counts.
    change = slow if nonlinear else variation
    is_plain = bool(np.any(change > np.maximum(_PLAIN * undecided.noise, METERS_OWN)))
    return replace(found, time_varying=scan.shows_change and is_plain)


def _distortion(leftover: Leftover, power: int) -> np.ndarray:
    """Near each frequency, the rms of the residual's part that follows a power of the response, relative to the latter.

    Each channel's noise is in the residual, with opposite signs. So the power is taken both of the predicted and of the
    measured response, and only a likeness that the two agree on counts.
    """
    residual, probe = whitened(leftover)
    whitening = np.abs(residual) / (np.abs(leftover.residual) + TINY)
    of_predicted, of_measured = _powers_of_response(leftover, power) * whitening
    patterns = np.array([unlike(of_predicted, probe), unlike(of_measured, probe + residual)])
    left = unlike(residual, probe)

    levels = np.zeros(leftover.cycles.size)
    low = int(leftover.cycles[0] / 2)
    while low < leftover.cycles[-1]:
        high = _BAND_RATIO * (low + 1)
        band = slice(low, min(high, int(leftover.cycles[-1]) + 1))
        products = patterns[:, band].conj() * left[band]
        if _are_alike(products):
            level = abs(products[0].sum()) / np.linalg.norm(patterns[0, band]) / np.linalg.norm(probe[band])
            levels[(leftover.cycles >= low) & (leftover.cycles < high)] = level
        low = high
    return levels


def _powers_of_response(leftover: Leftover, power: int) -> np.ndarray:
    """[predicted or measured, bin]: the windowed spectrum of a power of the response, without its linear part."""
    in_band = np.arange(leftover.probe.size) >= leftover.cycles[0] / 2
    signals = fft.irfft([leftover.probe * in_band, (leftover.probe + leftover.residual) * in_band])
    # The seam at the ends and the steps of a trajectory are spikes in both, which must not decide.
    signals = np.clip(signals / signals.std(), -_PEAK, _PEAK)
    window = np.hanning(signals.shape[1])
    # Left in, a cube's linear part would be shaped by the window, and then be like a change of the cell.
    linear = np.sum(window * signals ** (power + 1), axis=1) / np.sum(window * signals**2, axis=1)
    return fft.rfft((signals**power - linear[:, None] * signals) * window**2)


def _are_alike(products: np.ndarray) -> bool:
    """Whether the residual follows both patterns, with one sign. `products` is conj(pattern) residual, [pattern, bin].

    The statistic is |sum of the products|^2 over the sum of their squares. For an unrelated residual it is
    exponential with a mean of one, whatever that residual's spectrum.
    """
    first, second = products.sum(axis=1) / (np.linalg.norm(products, axis=1) + TINY)
    is_beyond_chance = min(abs(first), abs(second)) ** 2 > -_MARGIN * np.log(FALSE_ALARMS)
    return bool(is_beyond_chance and (first * second.conjugate()).real > 0)
