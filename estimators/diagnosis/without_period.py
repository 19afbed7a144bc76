"""The diagnosis of a record that does not repeat: noise, tones with no common period, or less than two periods.

There are no idle harmonics to show distortion. It shows instead as a likeness between the residual and the square or
the cube of the predicted response.
"""

import numpy as np
from scipy import fft

from estimators.audit.prediction import Course, Leftover, unlike
from estimators.audit.stretch_check import scan_of
from estimators.audit.tiles import whitened
from estimators.diagnosis.verdict import Diagnosis, classified
from estimators.excitation.description import Stretch
from estimators.fourier.lines import find_lines
from estimators.significance import FALSE_ALARMS, METERS_OWN
from estimators.stationary.local_polynomial import fit_locally
from estimators.stationary.tone_fit import MOST_TONES, fit_tones

_FEWEST_BEATS = 4  # of the closest tones, for their distortion to be told from a change
_BAND_RATIO = 4  # of a band's edges; distortion keeps its phase over about that much
_PEAK = 3  # standard deviations
_PLAIN = 2  # times the mean's error bar
_FAINTEST, _OF_A_CHANGE = 2e-3, 0.3  # the least distortion that counts: of the response, and of the cell's change
_MARGIN = 2  # on the threshold; the square of a signal is spiky, and so is its likeness to noise
_THROUGHOUT = 0.3  # the share of the time for which a band must be excited, to show a change


def diagnose_without_period(stretch: Stretch) -> Diagnosis:
    has_tones = 0 < stretch.frequency.size <= MOST_TONES and not stretch.is_dense
    mean = fit_tones(stretch) if has_tones else fit_locally(stretch)
    ratio = 1 / mean.value if stretch.potentiostatic else mean.value
    even, odd, variation = np.full((3, mean.frequency.size), np.nan)
    nonlinear: bool | None = None
    varying: bool | None = None
    caveats: tuple[str, ...] = ()
    beats = np.diff(mean.frequency, prepend=0).min() * stretch.duration
    if has_tones and (stretch.periods == 1 or beats < _FEWEST_BEATS):
        caveats = (
            "With one period or less, distortion, time variation and noise cannot be told apart. Measure four or more.",
        )
    elif scanned := scan_of(stretch, Course(mean.frequency, ratio[None])):
        found, leftover = scanned[0], scanned[0].leftover
        variation, slow = (np.sqrt(found.mean_error(only_slow)) for only_slow in (False, True))
        even, odd = (_distortion(leftover, power) for power in (2, 3))
        # What a change of the cell leaves has some likeness to any pattern, and so has a rough mean.
        nonlinear = bool(np.any(np.maximum(even, odd) > np.maximum(_FAINTEST, _OF_A_CHANGE * slow.max())))
        # Distortion is itself a fast change, made by the drive. And a rough mean leaves errors of its own size.
        least = np.maximum(_PLAIN * mean.std / np.abs(mean.value), METERS_OWN)
        varying = found.shows_change and bool(np.any((slow if nonlinear else variation) > least))
        if found.excited_share < _THROUGHOUT:
            varying = None
            caveats = (
                "Each frequency is excited only briefly, so a change of the cell would not show. Repeat the drive.",
            )
    excited, none = np.round(mean.frequency * stretch.duration).astype(int), np.empty(0, dtype=int)
    return Diagnosis(
        nonlinear=nonlinear,
        time_varying=varying,
        periods=stretch.periods,
        frequency=mean.frequency,
        noise=mean.std / np.abs(mean.value),
        even_distortion=even,
        odd_distortion=odd,
        variation=variation,
        spectrum=classified(find_lines(stretch.response).spectrum, stretch.duration, excited, none, none),
        potentiostatic=stretch.potentiostatic,
        caveats=caveats,
        doubts=caveats if nonlinear is None else (),
    )


def _distortion(leftover: Leftover, power: int) -> np.ndarray:
    """Near each frequency, the rms of the residual's part that follows a power of the response, relative to the latter.

    Each channel's noise is in the residual, with opposite signs. So the power is taken both of the predicted and of the
    measured response, and only a likeness that the two agree on counts.
    """
    residual, probe = whitened(leftover)
    whitening = np.abs(residual) / (np.abs(leftover.residual) + 1e-300)
    in_band = np.arange(probe.size) >= leftover.cycles[0] / 2
    signals = fft.irfft([leftover.probe * in_band, (leftover.probe + leftover.residual) * in_band])
    # The seam at the ends and the steps of a trajectory are spikes in both, which must not decide.
    signals = np.clip(signals / signals.std(), -_PEAK, _PEAK)
    window = np.hanning(signals.shape[1])
    # Left in, a cube's linear part would be shaped by the window, and then be like a change of the cell.
    linear = np.sum(window * signals ** (power + 1), axis=1) / np.sum(window * signals**2, axis=1)
    patterns = fft.rfft((signals**power - linear[:, None] * signals) * window**2) * whitening
    left, patterns = unlike(residual, probe), [unlike(patterns[0], probe), unlike(patterns[1], probe + residual)]
    levels, low = np.zeros(leftover.cycles.size), int(leftover.cycles[0] / 2)
    while low < leftover.cycles[-1]:
        high = _BAND_RATIO * (low + 1)
        band = slice(low, min(high, int(leftover.cycles[-1]) + 1))
        products = np.conj([pattern[band] for pattern in patterns]) * left[band]
        # Weighing by each bin's own residual makes the score exponential, whatever the residual's spectrum.
        scores = products.sum(axis=1) / (np.linalg.norm(products, axis=1) + 1e-300)
        if min(np.abs(scores)) ** 2 > -_MARGIN * np.log(FALSE_ALARMS) and (scores[0] * scores[1].conj()).real > 0:
            level = abs(products[0].sum()) / np.linalg.norm(patterns[0][band]) / np.linalg.norm(probe[band])
            levels[(leftover.cycles >= low) & (leftover.cycles < high)] = level
        low = high
    return levels
