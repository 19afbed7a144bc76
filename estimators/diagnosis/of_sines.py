"""The diagnosis from one sine, or a sweep of them. The harmonics of the response are the distortion."""

import numpy as np

from estimators.audit.prediction import Course
from estimators.audit.stretch_check import scan_of
from estimators.diagnosis.verdict import Diagnosis, classified
from estimators.errors import EstimationError
from estimators.excitation.description import Excitation
from estimators.fourier.lines import Lines, find_lines
from estimators.fourier.noise import MEDIAN_OVER_MEAN
from estimators.fourier.windows import HANN_WIDTH
from estimators.significance import METERS_OWN
from estimators.stationary.sines import FEWEST_CYCLES, HARMONICS, Sine, fit_sine, sine_stretches
from estimators.time_varying.sliding_sine import is_detected, track_sine

# A response that wanders about its sine
_MANY_CYCLES = 16  # with fewer, the drift and the sine itself cover the bins about it
_RESTLESS = 0.005  # of the response, in rms; less is not worth withholding a verdict for
_COLOURED = 10  # times the usual power of a bin, which white noise does not reach over a band


def diagnose_sines(excitation: Excitation) -> Diagnosis:
    stretches = sine_stretches(excitation) if excitation.is_sweep else [excitation.longest]
    sines = sorted(map(fit_sine, stretches), key=lambda sine: sine.frequency)
    longest = max(sines, key=lambda sine: sine.stretch.drive.size)
    response = find_lines(longest.stretch.response)
    variation = np.array([_variation(sine) for sine in sines])
    even, odd = np.array([sine.significant_distortion for sine in sines]).T
    varying: bool | None = bool(variation.any())
    if varying and not excitation.is_sweep:
        even, odd = _tracked_distortion(excitation, even, odd)
    nonlinear: bool | None = bool(np.max([even, odd]) > METERS_OWN)

    caveats, doubts = [], []
    if longest.cycles < FEWEST_CYCLES and not excitation.is_sweep:
        nonlinear, varying = None, None
        doubts.append("With under two cycles, distortion, time variation and drift cannot be told apart.")
    elif not nonlinear and not any(sine.has_third_harmonic for sine in sines):
        nonlinear = None
        caveats.append("The third harmonic lies above half the sample rate, so distortion cannot be ruled out.")
    if varying is False and excitation.is_sweep:
        varying = None
        caveats.append(
            "A sweep cannot show a change of the cell from one sine to the next. The Kramers-Kronig test can."
        )
    elif varying is False and (restless := _restlessness(longest, response)):
        varying = None
        doubts.append(
            f"The response wanders about the sine by {restless:.1%} rms. One sine cannot tell whether that is noise, "
            "or a cell that changes within a few cycles. The error bar is that of the mean. A multisine would tell."
        )

    duration, orders = longest.stretch.duration, np.arange(1, HARMONICS + 1)
    bins = np.round(longest.frequency * duration * orders).astype(int)
    return Diagnosis(
        nonlinear=nonlinear,
        time_varying=varying,
        periods=longest.stretch.periods,
        frequency=np.array([sine.frequency for sine in sines]),
        noise=np.array([sine.noise[0] for sine in sines]),
        even_distortion=even,
        odd_distortion=odd,
        variation=variation,
        spectrum=classified(response.spectrum, duration, excited=bins[:1], even=bins[1::2], odd=bins[2::2]),
        potentiostatic=longest.potentiostatic,
        caveats=(*caveats, *doubts),
        doubts=tuple(doubts),
    )


def _variation(sine: Sine) -> float:
    """The relative rms of the change that the audit's scan finds about the sine's mean."""
    course = Course(sine.stretch.frequency, np.array([[sine.response[0] / sine.drive[0]]]))
    scanned = scan_of(sine.stretch, course)
    return float(np.sqrt(scanned[0].mean_error()[0])) if scanned else 0.0


def _tracked_distortion(excitation: Excitation, even: np.ndarray, odd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two levels of a lone sine, as the rms over time of each harmonic that can be followed.

    A harmonic that changes its sign cancels in the fit to the whole record, from which the given levels come.
    """
    try:
        tracked = track_sine(excitation)
    except EstimationError:
        return even, odd

    def level(order: int, fitted: np.ndarray) -> np.ndarray:
        if not is_detected(tracked.harmonics.get(order)):
            return fitted
        return np.array([np.sqrt(np.mean(tracked.levels[f"harmonic_{order}"] ** 2))])

    return level(2, even), level(3, odd)


def _restlessness(sine: Sine, response: Lines) -> float:
    """The relative rms of what lies within half its frequency of the sine, if large and coloured; and else zero."""
    if sine.cycles <= _MANY_CYCLES:
        return 0.0
    power = response.remainder**2
    near = power[int(sine.cycles / 2) : int(sine.cycles + sine.cycles / 2)]
    total = np.median(near) / MEDIAN_OVER_MEAN * near.size / HANN_WIDTH
    level = np.sqrt(total) / abs(sine.response[0])
    is_coloured = np.median(near) > _COLOURED * np.median(power)
    return float(level) if is_coloured and level > _RESTLESS else 0.0
