"""Nonlinear EIS: Z_hh = V_h / I_1^h, with peak phasors, for h = 1, 2 and 3.

The paper divides DFT lines, which gives 2^(h-1) times the Z_hh that it defines. At a finite amplitude the
ratio is off by a term in |I_1|^2, which several amplitudes remove. Harmonics in the current add
Z_11(hw) I_h to V_h, and Z_2(w, 2w) I_1 I_2 to V_3.
"""

from dataclasses import replace

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation
from estimators.periodic.noise import noise_variance
from estimators.periodic.selection import longest_periodic
from estimators.periodic.steady import steady
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance, list_frequencies
from estimators.stationary.sines import Sine, fit_sine, sine_stretches
from estimators.stationary.single_sine import doubts, notes_of
from estimators.time_varying.sliding_sine import track_sine
from instruments.excitation.tones import second_harmonic_is_alone

_DISTORTED = 0.005  # of the fundamental; smaller harmonics may be the ammeter's own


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
        result = _from_multisine(steady(longest_periodic(excitation))[0])
    lost = {h: part.frequency[np.abs(part.value) < 2 * part.std] for h, part in result.harmonics.items()}
    return result.remarked(
        warnings=[
            f"Z_{h}{h} is lost in noise or drive distortion at {list_frequencies(found)}. "
            "Raise the amplitude or measure longer."
            for h, found in lost.items()
            if found.size
        ]
    )


def _from_sines(sines: list[Sine], correct: bool | None) -> Impedance:
    frequency = np.array([sine.frequency for sine in sines])
    current, voltage, variance = (
        np.array([getattr(sine, name) for sine in sines]).T for name in ("current", "voltage", "variance")
    )
    amplitude, potentiostatic = np.abs(current[0]), sines[0].potentiostatic
    if correct is None:
        correct = potentiostatic or bool(
            np.median(np.nan_to_num(np.abs(current[1:3])).max(axis=0) / amplitude) > _DISTORTED
        )
    orders: dict[int, Impedance] = {}
    for h in (1, 2, 3):
        own, doubt = voltage[h - 1], variance[h - 1]
        if h > 1:
            linear, error = _interpolate(orders[1], h * frequency)
            driven, spread = linear * current[h - 1], error * np.abs(current[h - 1])
            if h == 3 and np.isfinite(orders[2].value).any():
                second, error = _interpolate(orders[2], 1.5 * frequency)
                mixed = 2 * current[0] * current[1]  # Z_2(w, 2w) is near 2 Z_22(1.5 w)
                driven, spread = (
                    driven + second * mixed,
                    np.hypot(spread, np.hypot(error, 0.1 * np.abs(second)) * np.abs(mixed)),
                )
            if correct:
                own, doubt = own - driven, doubt + spread**2
            else:  # only the part that stands out from the noise
                own_noise = np.array([sine.voltage_variance[h - 1] for sine in sines])
                doubt = own_noise + np.where(np.abs(driven) ** 2 > 6 * doubt, np.abs(driven) ** 2, 0)
        orders[h] = _to_zero_amplitude(frequency, amplitude, own / current[0] ** h, doubt / amplitude ** (2 * h))
    extrapolated = orders[1].frequency.size < frequency.size
    notes = [
        "The values are extrapolated to zero amplitude."
        if extrapolated
        else "With one amplitude, each Z_hh keeps a bias that grows as its square and is not in the error bars.",
        "Harmonics in the current were " + ("corrected for." if correct else "left in, and widen the error bars."),
    ]
    settings = {"extrapolated": extrapolated, "correct_drive": correct}
    linear_part = replace(orders.pop(1), harmonics=orders, potentiostatic=potentiostatic, settings=settings)
    return linear_part.remarked(notes)


def _to_zero_amplitude(
    frequency: np.ndarray, amplitude: np.ndarray, value: np.ndarray, variance: np.ndarray
) -> Impedance:
    """A weighted polynomial in the squared amplitude, for each frequency."""
    same = np.abs(np.log(frequency[:, None] / frequency)) < 1e-3
    firsts = np.unique(same.argmax(axis=1))
    results = []
    for rows in same[firsts]:
        squares = (amplitude[rows] / amplitude[rows].max()) ** 2
        distinct = 1 + int(np.count_nonzero(np.diff(np.sort(squares)) > 0.02))
        weights = 1 / np.sqrt(np.nan_to_num(variance[rows], nan=1.0) + 1e-300)
        weights = np.maximum(weights / weights.max(), 1e-6)
        solver = np.linalg.pinv(np.vander(squares, min(distinct, 2 + (distinct > 3))) * weights[:, None])[-1] * weights
        results.append((solver @ value[rows], np.sqrt(solver**2 @ variance[rows])))
    values, stds = map(np.array, zip(*results))
    return Impedance(frequency[firsts], values, stds)


def _interpolate(spectrum: Impedance, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A spectrum at other frequencies, and how far off that may be. Beyond its ends it is held."""
    from scipy.interpolate import make_interp_spline

    order = np.argsort(spectrum.frequency)
    order = order[np.isfinite(spectrum.value[order])]
    known, values, wanted = np.log(spectrum.frequency[order]), spectrum.value[order], np.log(frequency)
    inside = np.clip(wanted, known[0], known[-1])
    smooth, rough = (make_interp_spline(known, values, min(k, known.size - 1))(inside) for k in (3, 1))
    noise = np.interp(inside, known, np.nan_to_num(spectrum.std[order]))
    return smooth, np.abs(smooth - rough) / 2 + noise + 0.3 * np.abs(smooth * (wanted - inside))


def _from_multisine(periodic: Periodic) -> Impedance:
    """Z_22 at the tones whose second harmonic meets no other second-order product."""
    alone = second_harmonic_is_alone(periodic.tones, periodic.size)
    if not alone.any():
        raise EstimationError('No tone has a second harmonic to itself: use single sines, or grid = "second-harmonic".')
    linear = periodic.result(periodic.ratio, noise_variance(periodic, periodic.tones) / np.abs(periodic.lines[0]) ** 2)
    lines = 2 * periodic.tones[alone]
    channels = slice(None, None, -1 if periodic.potentiostatic else 1)
    current, voltage = periodic.spectra[channels, lines * periodic.periods]
    between, error = _interpolate(linear, lines / periodic.period)
    noise = noise_variance(periodic, lines) * np.abs(between) ** (2 * periodic.potentiostatic)
    divisor = 2 * periodic.lines[channels][0, alone] ** 2  # DFT lines are half the peak phasors
    value, std = np.full(alone.size, np.nan, dtype=complex), np.full(alone.size, np.nan)
    value[alone] = (voltage - between * current) / divisor
    std[alone] = np.sqrt(noise + np.abs(error * current) ** 2) / np.abs(divisor)
    warnings = (
        []
        if alone.all()
        else [f"Z_22 is declined at {list_frequencies(periodic.frequency[~alone])}, where products collide."]
    )
    notes = ["Fourth-order products bias Z_22 as the square of the amplitude, which is not in the error bars."]
    return replace(linear, harmonics={2: Impedance(periodic.frequency, value, std)}).remarked(notes, warnings)
