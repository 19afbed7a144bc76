"""Nonlinear EIS: Z_hh = V_h / I_1^h, with peak phasors, for h = 1, 2 and 3.

The paper divides DFT lines, which gives 2^(h-1) times the Z_hh that it defines. At a finite amplitude the
ratio is off by a term in |I_1|^2, which several amplitudes remove. Harmonics in the current add
Z_11(hw) I_h to V_h, and Z_2(w, 2w) I_1 I_2 to V_3.
"""

from dataclasses import replace

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation
from estimators.floats import TINY
from estimators.periodic.noise import noise_variance, ratio_variance
from estimators.periodic.selection import longest_periodic
from estimators.periodic.steady import steady
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance, list_frequencies
from estimators.stationary.sines import Sine, fit_sine, sine_stretches
from estimators.stationary.single_sine import doubts, notes_of
from estimators.time_varying.sliding_sine import track_sine
from instruments.excitation.tones import second_harmonic_is_alone

_LOST = 2  # standard deviations; a Z_hh within so many of zero is not told from it

# Harmonics in the current
_DISTORTED = 0.005  # of the fundamental; smaller harmonics may be the ammeter's own
_ABOVE_NOISE = 6  # times the variance of the noise, which that passes once in 400 times
_MIXED_ERROR = 0.1  # relative, of taking Z_2(w, 2w) as Z_2(1.5 w, 1.5 w)
_SPLINE_DEGREE = 3  # between the frequencies of a spectrum; half its distance from straight lines is taken as its error
_SLOPE_BEYOND = 0.3  # of ln Z over ln f, that is allowed for beyond the ends of a spectrum

# Extrapolating to zero amplitude
_SAME_FREQUENCY = 1e-3  # relative; the steps of a sweep are larger
_SAME_SQUARE = 0.02  # of the largest squared amplitude; closer ones give no slope, and count as one
_LEVELS_FOR_A_PARABOLA = 4  # different amplitudes; through three, it would raise the noise too much
_LEAST_WEIGHT = 1e-6  # of the largest, so that a record without noise still uses all its amplitudes


def nleis(
    excitation: Excitation, *, drift: bool = False, correct_drive: bool | None = None, track: bool = False
) -> Impedance:
    """Z_11, with Z_22 and Z_33 in `harmonics`; from a multisine, Z_22 alone.

    Harmonics in the current are corrected for under voltage control or if they pass 0.5 % of the fundamental.
    Smaller ones may be the ammeter's own, and widen the error bars instead. `correct_drive` overrides that.
    With `track`, one long sine is followed over time, as by `single-sine`.
    """
    if track:
        return track_sine(excitation)
    if excitation.kind == "sine":
        sines = [fit_sine(stretch, drift) for stretch in sine_stretches(excitation)]
        result = _from_sines(sines, correct_drive).remarked(notes_of(sines), doubts(sines))
    else:
        result = _from_multisine(*steady(longest_periodic(excitation)))
    return result.remarked(warnings=_lost_warnings(result))


def _lost_warnings(result: Impedance) -> list[str]:
    warnings = []
    for order, part in result.harmonics.items():
        lost = part.frequency[np.abs(part.value) < _LOST * part.std]
        if lost.size:
            warnings.append(
                f"Z_{order}{order} is lost in noise or drive distortion at {list_frequencies(lost)}. "
                "Raise the amplitude or measure longer."
            )
    return warnings


def _from_sines(sines: list[Sine], correct: bool | None) -> Impedance:
    """Each order in turn, since the lower ones say what the harmonics of the current add to the next."""
    frequency = np.array([sine.frequency for sine in sines])
    # These four are [harmonic from 1, sine].
    current = np.transpose([sine.current for sine in sines])
    voltage = np.transpose([sine.voltage for sine in sines])
    variance = np.transpose([sine.variance for sine in sines])
    voltage_variance = np.transpose([sine.voltage_variance for sine in sines])
    amplitude, potentiostatic = np.abs(current[0]), sines[0].potentiostatic
    if correct is None:
        second_or_third = np.nan_to_num(np.abs(current[[1, 2]])).max(axis=0)
        correct = potentiostatic or bool(np.median(second_or_third / amplitude) > _DISTORTED)

    orders = {1: _to_zero_amplitude(frequency, amplitude, voltage[0] / current[0], variance[0] / amplitude**2)}
    for h in (2, 3):
        driven, error = _driven_by_harmonics(h, frequency, current, orders)
        if correct:
            own, own_variance = voltage[h - 1] - driven, variance[h - 1] + error**2
        else:
            power = np.abs(driven) ** 2
            beyond_noise = np.where(power > _ABOVE_NOISE * variance[h - 1], power, 0)
            own, own_variance = voltage[h - 1], voltage_variance[h - 1] + beyond_noise
        orders[h] = _to_zero_amplitude(frequency, amplitude, own / current[0] ** h, own_variance / amplitude ** (2 * h))

    extrapolated, notes = _extrapolation(frequency, amplitude)
    treatment = "corrected for" if correct else "left in, and widen the error bars"
    notes.append(f"Harmonics in the current were {treatment}.")
    settings = {"extrapolated": extrapolated, "correct_drive": correct}
    linear = orders.pop(1)
    return replace(linear, harmonics=orders, potentiostatic=potentiostatic, settings=settings).remarked(notes)


def _extrapolation(frequency: np.ndarray, amplitude: np.ndarray) -> tuple[bool, list[str]]:
    """Whether any frequency has several amplitudes; and notes that say so, and name those that have one."""
    groups = _by_frequency(frequency)
    with_one = np.array([frequency[rows[0]] for rows in groups if _degree_for(amplitude[rows]) == 0])
    bias = "each Z_hh keeps a bias that grows as its square and is not in the error bars"
    if with_one.size == len(groups):
        return False, [f"With one amplitude, {bias}."]
    notes = ["The values are extrapolated to zero amplitude."]
    if with_one.size:
        notes.append(f"With one amplitude at {list_frequencies(with_one)}, {bias}.")
    return True, notes


def _driven_by_harmonics(
    h: int, frequency: np.ndarray, current: np.ndarray, orders: dict[int, Impedance]
) -> tuple[np.ndarray, np.ndarray]:
    """What the harmonics of the current add to V_h, and how far off that may be. `orders` holds the lower Z_hh."""
    linear, linear_error = _interpolate(orders[1], h * frequency)
    driven, error = linear * current[h - 1], linear_error * np.abs(current[h - 1])
    if h == 2 or not np.isfinite(orders[2].value).any():
        return driven, error
    # Z_2(w, 2w) is near Z_2 at the mean of the two frequencies, which is twice Z_22 there.
    second, second_error = _interpolate(orders[2], (frequency + 2 * frequency) / 2)
    mixed = 2 * current[0] * current[1]
    mixed_error = np.hypot(second_error, _MIXED_ERROR * np.abs(second)) * np.abs(mixed)
    return driven + second * mixed, np.hypot(error, mixed_error)


def _to_zero_amplitude(
    frequency: np.ndarray, amplitude: np.ndarray, value: np.ndarray, variance: np.ndarray
) -> Impedance:
    """For each frequency, the constant term of a weighted polynomial in the squared amplitude."""
    frequencies, values, stds = [], [], []
    for rows in _by_frequency(frequency):
        squares = (amplitude[rows] / amplitude[rows].max()) ** 2
        weights = 1 / np.sqrt(np.nan_to_num(variance[rows], nan=1.0) + TINY)
        weights = np.maximum(weights / weights.max(), _LEAST_WEIGHT)
        design = np.vander(squares, _degree_for(amplitude[rows]) + 1, increasing=True)
        solver = np.linalg.pinv(design * weights[:, None])[0] * weights
        frequencies.append(frequency[rows[0]])
        values.append(solver @ value[rows])
        stds.append(np.sqrt(solver**2 @ variance[rows]))
    return Impedance(np.array(frequencies), np.array(values), np.array(stds))


def _by_frequency(frequency: np.ndarray) -> list[np.ndarray]:
    """The indices of the sines at each frequency, in the order in which the frequencies first come."""
    same = np.abs(np.log(frequency[:, None] / frequency)) < _SAME_FREQUENCY
    return [np.flatnonzero(same[first]) for first in np.unique(same.argmax(axis=1))]


def _degree_for(amplitude: np.ndarray) -> int:
    """That of the polynomial for sines of these amplitudes. It is zero if they are all alike."""
    squares = np.sort(amplitude / amplitude.max()) ** 2
    levels = 1 + np.count_nonzero(np.diff(squares) > _SAME_SQUARE)
    if levels >= _LEVELS_FOR_A_PARABOLA:
        return 2
    return 1 if levels > 1 else 0


def _interpolate(spectrum: Impedance, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A spectrum at other frequencies, and how far off that may be. Beyond its ends it is held."""
    from scipy.interpolate import make_interp_spline

    rows = np.argsort(spectrum.frequency)
    rows = rows[np.isfinite(spectrum.value[rows])]
    known, values, wanted = np.log(spectrum.frequency[rows]), spectrum.value[rows], np.log(frequency)
    inside = np.clip(wanted, known[0], known[-1])
    smooth = make_interp_spline(known, values, min(_SPLINE_DEGREE, known.size - 1))(inside)
    between = np.abs(smooth - np.interp(inside, known, values)) / 2
    noise = np.interp(inside, known, np.nan_to_num(spectrum.std[rows]))
    beyond = _SLOPE_BEYOND * np.abs(smooth * (wanted - inside))
    return smooth, between + noise + beyond


def _from_multisine(periodic: Periodic, noise_factor: np.ndarray) -> Impedance:
    """Z_22 at the tones whose second harmonic meets no other second-order product. `noise_factor` is from `steady`."""
    alone = second_harmonic_is_alone(periodic.tones, periodic.size)
    if not alone.any():
        raise EstimationError('No tone has a second harmonic to itself: use single sines, or grid = "second-harmonic".')
    linear = periodic.result(periodic.ratio, noise_factor * ratio_variance(periodic))
    doubled = 2 * periodic.tones[alone]
    impedance, error = _interpolate(linear, doubled / periodic.period)
    # What the fit of the drift adds to the noise falls as the square of the frequency.
    noise = noise_variance(periodic, doubled) * (1 + (noise_factor[alone] - 1) / 2**2)
    if periodic.potentiostatic:
        voltage, current = periodic.spectra
        noise = noise * np.abs(impedance) ** 2  # it was that of a current
    else:
        current, voltage = periodic.spectra
    first, second = periodic.tones[alone] * periodic.periods, doubled * periodic.periods
    divisor = 2 * current[first] ** 2  # DFT lines are half the peak phasors
    value, std = np.full(alone.size, np.nan, dtype=complex), np.full(alone.size, np.nan)
    value[alone] = (voltage[second] - impedance * current[second]) / divisor
    std[alone] = np.sqrt(noise + np.abs(error * current[second]) ** 2) / np.abs(divisor)

    notes = ["Fourth-order products bias Z_22 as the square of the amplitude, which is not in the error bars."]
    warnings = []
    if not alone.all():
        warnings.append(f"Z_22 is declined at {list_frequencies(periodic.frequency[~alone])}, where products collide.")
    return replace(linear, harmonics={2: Impedance(periodic.frequency, value, std)}).remarked(notes, warnings)
