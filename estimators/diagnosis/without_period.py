"""The diagnosis of a record that does not repeat: noise, tones with no common period, or less than two periods.

There are no idle harmonics to show distortion. It shows instead as a likeness between the residual and the square or the
cube of the predicted response.
"""

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from estimators.audit.auditing import scan_of
from estimators.audit.prediction import Course, Leftover
from estimators.audit.tiles import whitened
from estimators.diagnosis.verdict import Diagnosis, classified
from estimators.excitation.description import Stretch
from estimators.fourier.lines import find_lines
from estimators.significance import FALSE_ALARMS, NEGLIGIBLE
from estimators.stationary.local_polynomial import fit_locally
from estimators.stationary.tone_fit import MOST_TONES, fit_tones

_FEWEST_BEATS = 4  # of the closest tones, for their distortion to be told from a change
_MARGIN = 3  # on the threshold; the square of a signal is spiky, and so is its likeness to noise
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
        varying, variation = found.shows_change, np.sqrt(found.mean_error())
        even, odd = (_distortion(leftover, power) for power in (2, 3))
        nonlinear = bool(np.max([even, odd]) > NEGLIGIBLE)
        if not varying and found.excited_share < _THROUGHOUT:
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
    )


def _distortion(leftover: Leftover, power: int) -> np.ndarray:
    """Near each frequency, the rms of the residual's part that follows a power of the response, relative to the latter."""
    predicted = fft.irfft(leftover.probe * (np.arange(leftover.probe.size) >= leftover.cycles[0] / 2))
    pattern = fft.rfft((predicted / predicted.std()) ** power)
    residual, probe = whitened(leftover)
    pattern = pattern * np.abs(residual) / (np.abs(leftover.residual) + 1e-300)
    edges = (
        leftover.cycles[0] / 2 * 4.0 ** np.arange(np.log(4 * leftover.cycles[-1] / leftover.cycles[0]) / np.log(4) + 1)
    ).astype(int)
    levels = np.zeros(leftover.cycles.size)
    for low, high in zip(edges, edges[1:]):
        left, linear, own = (values[low:high] for values in (residual, probe, pattern))
        if (linear_power := np.vdot(linear, linear).real) == 0:
            continue
        # A cube has a part that is a multiple of the response, and that is no distortion.
        own = own - linear * np.vdot(linear, own) / linear_power
        # Weighing each bin's own residual makes the test hold whatever the residual's shape.
        score = abs(np.vdot(own, left)) ** 2 / (np.sum(np.abs(own * left) ** 2) + 1e-300)
        if score > _MARGIN * gammainccinv(1, FALSE_ALARMS / edges.size) / 2:
            level = abs(np.vdot(own, left)) / np.linalg.norm(own) / np.sqrt(linear_power)
            levels[(leftover.cycles >= low) & (leftover.cycles < high)] = level
    return levels
