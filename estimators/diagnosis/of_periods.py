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
from estimators.floats import TINY
from estimators.periodic.idle_lines import IdleLines
from estimators.periodic.noise import nearest, noise_variance, rough_variance
from estimators.periodic.nonlinearity import is_distorted, settled
from estimators.periodic.selection import whole_periods
from estimators.periodic.whole_periods import Periodic

_OF_DISTORTION = 0.3  # the share of it by which distortion may fail to repeat, and so pass for a change
_SMOOTH_SKIRTS = 6  # periods, from which differences between bins remove the skirts
_NOISE_HARMONICS = 4  # about each tone, over which the noise is then taken: enough bins for a steady median
_MOST_NOISE_BINS = 200  # more would add time, and reach to where coloured noise has another level


def diagnose_periods(stretch: Stretch) -> Diagnosis:
    whole = whole_periods(stretch)
    periodic = settled(whole)
    response = np.abs(periodic.lines[1]) + TINY
    even_lines, odd_lines = (periodic.idle[periodic.idle % 2 == parity] for parity in (0, 1))
    even, odd = (
        np.sqrt(IdleLines.of(periodic, lines).power(periodic.tones)) / response for lines in (even_lines, odd_lines)
    )
    distorts = is_distorted(whole, periodic)
    varying, variation = _variation(stretch, periodic, np.fmax(even, odd) if distorts else np.zeros(even.size))

    # Distortion that is found counts wherever it lies. Its absence counts only if the band has lines to show it.
    nonlinear: bool | None = distorts
    caveats: tuple[str, ...] = ()
    unknown = np.full(even.size, np.nan)
    if not np.any(periodic.idle < periodic.tones[-1]):
        nonlinear, even, odd = distorts or None, unknown, unknown
        caveats = (
            "With no detection lines in the band, distortion cannot be ruled out. Use an odd multisine with gaps.",
        )
    elif np.any(periodic.tones % 2 == 0):
        caveats = ("Some tones are even, so even and odd distortion cannot be told apart.",)
    elif not np.any(periodic.detection < periodic.tones[-1]):
        nonlinear, odd = distorts or None, unknown
        caveats = (
            "With no odd detection lines in the band, odd distortion cannot be ruled out. Leave gaps among the tones.",
        )

    bins = (periodic.periods * harmonics for harmonics in (periodic.tones, even_lines, odd_lines))
    return Diagnosis(
        nonlinear=nonlinear,
        time_varying=varying,
        periods=whole.periods,
        frequency=periodic.frequency,
        noise=np.sqrt(_noise(periodic, varying)) / response,
        even_distortion=even,
        odd_distortion=odd,
        variation=variation,
        spectrum=classified(2 * np.abs(periodic.spectra[1]), periodic.periods * periodic.period, *bins),
        potentiostatic=whole.potentiostatic,
        caveats=caveats,
    )


def _variation(stretch: Stretch, periodic: Periodic, distortion: np.ndarray) -> tuple[bool, np.ndarray]:
    """Whether the cell changes, and by how much at each tone. The skirts show a slow change, and the scan any other."""
    has_skirts, sizes = variation_by_skirts(periodic)
    span = (periodic.start, periodic.start + periodic.periods * periodic.period)
    scanned = scan_of(stretch, Course(periodic.frequency, periodic.ratio[None]), span)
    if not scanned:
        return has_skirts, sizes
    scan = scanned[0]
    found = np.sqrt(scan.mean_error())
    # Distortion does not repeat exactly, so the change must stand above it at most of the tones that show any.
    above_distortion = np.count_nonzero(found > _OF_DISTORTION * np.nan_to_num(distortion))
    is_plain = above_distortion > np.count_nonzero(found > 0) / 2
    return has_skirts or bool(scan.shows_change and is_plain), np.fmax(sizes, found)


def _noise(periodic: Periodic, varying: bool) -> np.ndarray:
    """Its variance on the line of each tone. The skirts of a cell that changes are kept out of it where they can be."""
    if not varying or periodic.periods < _SMOOTH_SKIRTS:
        return noise_variance(periodic, periodic.tones)
    count = min(_NOISE_HARMONICS * periodic.periods, _MOST_NOISE_BINS)
    bins = nearest(np.arange(periodic.spectra.shape[1]), periodic.tones * periodic.periods, count)
    drive, response = periodic.spectra[:, bins]
    return rough_variance(response - periodic.ratio[:, None] * drive)
