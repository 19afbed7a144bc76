"""Single-sine EIS: Z = V_1 / I_1, from least-squares fits of a sine, an offset and a slope to both channels."""

from itertools import groupby

import numpy as np

from estimators.excitation.description import Excitation
from estimators.result import Impedance, list_frequencies
from estimators.stationary.sines import FEWEST_CYCLES, Sine, fit_sine, sine_stretches
from estimators.time_varying.sliding_sine import is_detected, track_sine

_PURE = 0.99  # of the drive's power; a source with its usual noise and distortion puts more into its sine
_DISTORTED = 0.01  # of the fundamental; Z then differs from the small-signal impedance by about as much, or less


def single_sine(excitation: Excitation, *, drift: bool = True, track: bool = False) -> Impedance:
    """A point for each sine of a record. With `track`, one long sine is followed over time, with its harmonics."""
    if track:
        return _tracked(excitation)
    sines = [fit_sine(stretch, drift) for stretch in sine_stretches(excitation)]
    # Stretches that only a gap parts are one sine.
    points = [_point(list(parts)) for _, parts in groupby(sines, lambda sine: sine.stretch.block)]
    frequency, value, std, amplitude = map(np.array, zip(*points))
    shares = np.array([sine.significant_distortion for sine in sines])
    return Impedance(
        frequency,
        value,
        std,
        levels={"drive_amplitude": amplitude},
        potentiostatic=sines[0].potentiostatic,
        notes=notes_of(sines),
        warnings=[*doubts(sines), *_distortion_warning(np.array([sine.frequency for sine in sines]), shares)],
    )


def notes_of(sines: list[Sine]) -> tuple[str, ...]:
    """Those of the longest, since a sweep would repeat them for each frequency."""
    return max(sines, key=lambda sine: sine.stretch.drive.size).stretch.notes


def doubts(sines: list[Sine]) -> list[str]:
    """Warnings about sines that are too short, or not clean."""
    short = np.array([sine.frequency for sine in sines if sine.cycles < FEWEST_CYCLES])
    impure = np.array([sine.frequency for sine in sines if sine.purity < _PURE])
    warnings = []
    if short.size:
        warnings.append(
            f"At {list_frequencies(short)}, there are under two cycles, so drift cannot be told from the response. "
            "Measure more."
        )
    if impure.size:
        warnings.append(
            f"At {list_frequencies(impure)}, the drive is no clean sine in time. Check the time stamps and the "
            "amplitude."
        )
    return warnings


def _tracked(excitation: Excitation) -> Impedance:
    """One sine over time, with a warning if its second or third harmonic is ever large."""
    result = track_sine(excitation)
    shares = [
        np.nanmax(result.levels[f"harmonic_{order}"]) if is_detected(result.harmonics.get(order)) else 0.0
        for order in (2, 3)
    ]
    return result.remarked(warnings=_distortion_warning(result.frequency, np.array([shares])))


def _point(parts: list[Sine]) -> tuple[float, complex, float, float]:
    """Frequency, impedance, standard deviation and amplitude. The parts' disagreement counts as an error."""
    weights = np.array([part.cycles for part in parts]) / sum(part.cycles for part in parts)
    values = np.array([part.voltage[0] / part.current[0] for part in parts])
    variances = np.array([part.variance[0] / abs(part.current[0]) ** 2 for part in parts])
    mean, longest = weights @ values, parts[int(np.argmax(weights))]
    variance = max(weights**2 @ variances, weights @ np.abs(values - mean) ** 2)
    return longest.frequency, mean, np.sqrt(variance), abs(longest.drive[0])


def _distortion_warning(frequency: np.ndarray, shares: np.ndarray) -> list[str]:
    """`shares` is [sine, second or third harmonic]."""
    distorted = shares.max(axis=1) > _DISTORTED
    if not distorted.any():
        return []
    second, third = shares.max(axis=0)
    return [
        f"At {list_frequencies(frequency[distorted])}, the cell distorts: the second and third harmonics of its "
        f"response reach {second:.1%} and {third:.1%} of the fundamental. The result depends on the amplitude, so "
        "lower that if you want the small-signal impedance."
    ]
