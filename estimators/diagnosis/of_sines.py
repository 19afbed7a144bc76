"""The diagnosis from one sine, or a sweep of them. The harmonics of the response are the distortion."""

from contextlib import suppress

import numpy as np

from estimators.audit.prediction import Course
from estimators.audit.stretch_check import scan_of
from estimators.diagnosis.verdict import Diagnosis, classified
from estimators.errors import EstimationError
from estimators.excitation.description import Excitation
from estimators.fourier.lines import find_lines
from estimators.significance import METERS_OWN
from estimators.stationary.sines import FEWEST_CYCLES, HARMONICS, Sine, fit_sine, sine_stretches
from estimators.stationary.single_sine import significant_distortion
from estimators.time_varying.sliding_sine import is_detected, track_sine

_MANY_CYCLES = 16  # with fewer, the drift and the sine itself cover the bins about it
_RESTLESS, _COLOURED = 0.005, 10  # of the response, in rms; and times the power of white noise


def diagnose_sines(excitation: Excitation) -> Diagnosis:
    stretches = sine_stretches(excitation) if excitation.is_sweep else [excitation.longest]
    sines = sorted(map(fit_sine, stretches), key=lambda sine: sine.frequency)
    variation = np.array([_variation(sine) for sine in sines])
    even, odd = np.array([significant_distortion(sine)[1:3] for sine in sines]).T
    varying: bool | None = bool(variation.any())
    if varying and not excitation.is_sweep:
        # A harmonic that changes its sign cancels in a fit to the whole record.
        with suppress(EstimationError):
            tracked = track_sine(excitation)
            for order, level in ((2, even), (3, odd)):
                if is_detected(tracked.harmonics.get(order)):
                    level[:] = np.sqrt(np.mean(tracked.levels[f"harmonic_{order}"] ** 2))
    nonlinear: bool | None = bool(np.max([even, odd]) > METERS_OWN)
    caveats: tuple[str, ...] = ()
    longest = max(sines, key=lambda sine: sine.stretch.drive.size)
    if longest.cycles < FEWEST_CYCLES and not excitation.is_sweep:
        nonlinear, varying = None, None
        caveats = ("With under two cycles, distortion, time variation and drift cannot be told apart.",)
    elif not nonlinear and all(np.isnan(sine.current[2]) for sine in sines):
        nonlinear = None
        caveats = ("The third harmonic lies above half the sample rate, so distortion cannot be ruled out.",)
    if varying is False and not excitation.is_sweep and (restless := _restlessness(longest)):
        varying = None
        caveats += (
            f"The response wanders about the sine by {restless:.1%} rms. One sine cannot tell whether that is noise, "
            "or a cell that changes within a few cycles. The error bar is that of the mean. A multisine would tell.",
        )
    if excitation.is_sweep and not varying:
        varying = None
        caveats += ("A sweep cannot show a change of the cell from one sine to the next. The Kramers-Kronig test can.",)

    harmonics = np.round(longest.frequency * longest.stretch.duration * np.arange(1, HARMONICS + 1)).astype(int)
    amplitude = find_lines(longest.stretch.response).spectrum
    return Diagnosis(
        nonlinear=nonlinear,
        time_varying=varying,
        periods=longest.stretch.periods,
        frequency=np.array([sine.frequency for sine in sines]),
        noise=np.array([sine.noise[0] for sine in sines]),
        even_distortion=even,
        odd_distortion=odd,
        variation=variation,
        spectrum=classified(amplitude, longest.stretch.duration, harmonics[:1], harmonics[1::2], harmonics[2::2]),
        potentiostatic=longest.potentiostatic,
        caveats=caveats,
        doubts=() if excitation.is_sweep or varying is not None else caveats[-1:],
    )


def _variation(sine: Sine) -> float:
    course = Course(sine.stretch.frequency, np.array([[sine.response[0] / sine.drive[0]]]))
    scanned = scan_of(sine.stretch, course)
    return float(np.sqrt(scanned[0].mean_error()[0])) if scanned else 0.0


def _restlessness(sine: Sine) -> float:
    """The relative rms of what lies about the sine, if that is large and no white noise; and else zero."""
    power = find_lines(sine.stretch.response).remainder ** 2
    near = power[int(sine.cycles / 2) : int(1.5 * sine.cycles)]
    level = np.sqrt(np.median(near) / np.log(2) * near.size / 1.5) / abs(sine.response[0])  # a Hann bin is 1.5 wide
    is_coloured = np.median(near) > _COLOURED * np.median(power)
    return float(level) if is_coloured and level > _RESTLESS and sine.cycles > _MANY_CYCLES else 0.0
