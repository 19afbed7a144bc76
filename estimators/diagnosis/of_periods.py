"""The diagnosis from two periods or more.

Distortion falls on the idle harmonics alone. Time variation falls on the bins between the harmonics, around the tones.
Drift is smooth across a tone, and so is told from both.
"""

import numpy as np

from estimators.audit.prediction import Course
from estimators.audit.stretch_check import scan_of
from estimators.diagnosis.skirts import variation_by_skirts
from estimators.diagnosis.verdict import Diagnosis, classified
from estimators.excitation.description import Stretch
from estimators.periodic.distortion import IdleLines
from estimators.periodic.noise import nearest, noise_variance, rough_variance
from estimators.periodic.nonlinearity import is_distorted, settled
from estimators.periodic.selection import whole_periods
from estimators.periodic.whole_periods import Periodic

_OF_DISTORTION = 0.3  # the share of it by which distortion may fail to repeat
_SMOOTH_SKIRTS = 6  # periods, from which differences between bins remove the skirts
_NOISE_HARMONICS, _MOST_NOISE_BINS = 4, 200  # about each tone, over which the noise is taken


def diagnose_periods(stretch: Stretch) -> Diagnosis:
    whole = whole_periods(stretch)
    periodic = settled(whole)
    idle = [periodic.idle[periodic.idle % 2 == parity] for parity in (0, 1)]
    even, odd = (np.sqrt(IdleLines.of(periodic, lines).power(periodic.tones)) for lines in idle)
    nonlinear: bool | None = is_distorted(whole, periodic)
    response = np.abs(periodic.lines[1]) + 1e-300
    varying, variation = _variation(stretch, periodic, np.fmax(even, odd) / response if nonlinear else 0 * response)
    caveats: tuple[str, ...] = ()
    unknown = np.full(even.size, np.nan)
    if not np.any(periodic.idle < periodic.tones[-1]):
        nonlinear, even, odd = nonlinear or None, unknown, unknown
        caveats = (
            "With no detection lines in the band, distortion cannot be ruled out. Use an odd multisine with gaps.",
        )
    elif not np.all(periodic.tones % 2):
        caveats = ("Some tones are even, so even and odd distortion cannot be told apart.",)
    elif not np.any(periodic.detection < periodic.tones[-1]):
        nonlinear, odd = nonlinear or None, unknown
        caveats = (
            "With no odd detection lines in the band, odd distortion cannot be ruled out. Leave gaps among the tones.",
        )

    count, amplitude = periodic.periods, 2 * np.abs(periodic.spectra[1])
    return Diagnosis(
        nonlinear=nonlinear,
        time_varying=varying,
        periods=whole.periods,
        frequency=periodic.frequency,
        noise=np.sqrt(_noise(periodic, varying)) / response,
        even_distortion=even / response,
        odd_distortion=odd / response,
        variation=variation,
        spectrum=classified(
            amplitude, count * periodic.period, count * periodic.tones, count * idle[0], count * idle[1]
        ),
        potentiostatic=whole.potentiostatic,
        caveats=caveats,
    )


def _variation(stretch: Stretch, periodic: Periodic, distortion: np.ndarray) -> tuple[bool, np.ndarray]:
    """Whether the cell changes, and by how much at each tone."""
    varying, sizes = variation_by_skirts(periodic)
    span = (periodic.start, periodic.start + periodic.periods * periodic.period)
    if not (scanned := scan_of(stretch, Course(periodic.frequency, periodic.ratio[None]), span)):
        return varying, sizes
    found = np.sqrt(scanned[0].mean_error())
    # Distortion does not repeat exactly, so a change far smaller than it is not told from it.
    is_plain = (
        np.mean(found > _OF_DISTORTION * np.nan_to_num(distortion), where=found > 0) > 0.5 if found.any() else False
    )
    return varying or bool(scanned[0].shows_change and is_plain), np.fmax(sizes, found)


def _noise(periodic: Periodic, varying: bool) -> np.ndarray:
    if not varying or periodic.periods < _SMOOTH_SKIRTS:
        return noise_variance(periodic, periodic.tones)
    count = min(_NOISE_HARMONICS * periodic.periods, _MOST_NOISE_BINS)
    bins = nearest(np.arange(periodic.spectra.shape[1]), periodic.tones * periodic.periods, count)
    return rough_variance(periodic.spectra[1][bins] - periodic.ratio[:, None] * periodic.spectra[0][bins])
