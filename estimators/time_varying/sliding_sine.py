"""One sine over time, with its harmonics, as ac voltammetry measures them.

In a window of whole cycles, each channel is fitted with a cubic baseline, and with the sine and its harmonics, each
times a parabola. The parabolas give the phasors at the window's middle, or anywhere in it at the ends of the record.
The next two orders of the envelopes are fitted to what is left. They hold noise, and any change that a parabola misses,
and so give the error bars. The window is doubled for as long as these fall.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import legendre
from scipy.ndimage import uniform_filter1d

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch
from estimators.result import Impedance, from_ratio, widening
from estimators.significance import FALSE_ALARMS
from estimators.stationary.sines import sine_stretches
from estimators.time_varying.series import joined, require_one_excitation

_SHORTEST = 4  # cycles; in fewer, an envelope cannot be told from the baseline and the next harmonic
_ENVELOPE = 2  # the degree of an envelope; a parabola follows a peak, where a line would flatten it
_SPARE_ORDERS = 2  # beyond the envelope's, an even and an odd one, which show its error
_BASELINE = 3  # the degree of the baseline, which is far stronger than the envelopes
_REPORTED_HARMONICS = 3  # as in `nleis`
_FITTED_HARMONICS = 6  # the higher ones are fitted only to keep them out of the others
_SAMPLES_PER_UNKNOWN = 2  # at least, in a window; with fewer, the fit would amplify the noise
_HOPS = 4  # results for each window's length, which resolve a parabola
_FEWEST_TIMES = 16  # so that even the longest window gives a course that can be drawn
_POOLED = 4  # windows' lengths, over which the error bars are averaged; more would smear a brief error
_LASTING = 0.1  # of the time, for which a harmonic must show; a step of the trajectory shows for a moment
_MOST_TIMES = 2000  # beyond which the shortest window grows, to keep the files small


def track_sine(excitation: Excitation) -> Impedance:
    """`harmonics[h]` is response_h / drive_1^h: Z_hh under current control, and Y_hh under voltage control."""
    require_one_excitation(excitation)
    stretches = sine_stretches(excitation)
    longest = max(stretches, key=lambda stretch: stretch.duration)
    usable = [one for one in stretches if one.drive.size >= _shortest_window(one) and one.has_tones_of(longest)]
    if not usable:
        raise EstimationError(f"A sine needs {_SHORTEST} cycles or more to be tracked over time. Measure more.")
    return joined([_track(one) for one in usable], stretches, usable)


def is_detected(harmonic: Impedance | None) -> bool:
    """Whether a tracked harmonic stands out of its noise."""
    if harmonic is None:
        return False
    return bool(np.mean(np.abs(harmonic.value) ** 2 > -np.log(FALSE_ALARMS) * harmonic.std**2) > _LASTING)


def _harmonics(stretch: Stretch) -> int:
    """How many lie far enough below half the sample rate for their envelopes to be told from their aliases."""
    return int(np.clip(stretch.sample_rate / stretch.frequency[0] / 2 - 1 / 2, 1, _FITTED_HARMONICS))


def _shortest_window(stretch: Stretch) -> int:
    cycle = stretch.sample_rate / stretch.frequency[0]
    unknowns = 2 * _harmonics(stretch) * (_ENVELOPE + 1 + _SPARE_ORDERS) + _BASELINE + 1
    samples = max(_SAMPLES_PER_UNKNOWN * unknowns, _HOPS * stretch.drive.size / _MOST_TIMES)
    return round(cycle * max(_SHORTEST, np.ceil(samples / cycle)))


def _track(stretch: Stretch) -> Impedance:
    size = _shortest_window(stretch)
    best = _slide(stretch, size)
    while (size := 2 * size) <= stretch.drive.size:
        longer = _slide(stretch, size)
        if np.mean((longer.std / np.abs(longer.value)) ** 2) >= np.mean((best.std / np.abs(best.value)) ** 2):
            break
        best = longer
    return best


@dataclass(frozen=True)
class _Phasors:
    """The peak phasors of `drive` and `response` by [time, harmonic], and the variance of response - ratio * drive."""

    time: np.ndarray
    drive: np.ndarray
    response: np.ndarray
    variance: np.ndarray

    @property
    def ratio(self) -> np.ndarray:
        """[time, 1], at the sine's own frequency."""
        return self.response[:, :1] / self.drive[:, :1]

    @property
    def amplitude(self) -> np.ndarray:
        """[time, 1], of the drive."""
        return np.abs(self.drive[:, :1])


def _slide(stretch: Stretch, size: int) -> Impedance:
    """The result with a window of `size` samples."""
    phasors = _phasors(stretch, size)
    levels, harmonics = {"drive_amplitude": phasors.amplitude}, {}
    for order in range(2, min(_harmonics(stretch), _REPORTED_HARMONICS) + 1):
        levels[f"harmonic_{order}"] = np.abs(phasors.response[:, [order - 1]] / phasors.response[:, :1])
        harmonics[order] = _harmonic(stretch, phasors, order)
    result = from_ratio(
        stretch.frequency,
        phasors.ratio,
        phasors.variance[:, :1] / phasors.amplitude**2,
        stretch.potentiostatic,
        time=phasors.time,
        levels=levels,
        harmonics=harmonics,
        settings={"window_cycles": round(size * stretch.frequency[0] / stretch.sample_rate)},
    )
    return replace(result, span=(stretch.start, stretch.stop)).remarked(stretch.notes)


def _phasors(stretch: Stretch, size: int) -> _Phasors:
    count = stretch.drive.size
    solver, spare_solver = _solvers(size, stretch.frequency[0] / stretch.sample_rate, _harmonics(stretch))
    times = min(max(_HOPS * count // size, _FEWEST_TIMES), count)
    middles = (np.arange(times) + 1 / 2) * count / times
    starts = np.clip(np.round(middles - size / 2).astype(int), 0, count - size)
    centred = stretch.channels - stretch.channels.mean(axis=1, keepdims=True)
    windows = sliding_window_view(centred, size, axis=1)[:, starts]
    envelope = legendre.legvander(2 * (middles - starts) / size - 1, _ENVELOPE)
    # The indices are c for the channel, t for the time, h for the harmonic, and p and q for orders.
    drive, response = np.einsum("cthp,tp->cth", np.tensordot(windows, solver, (2, 2)), envelope)
    noise_gain = np.einsum("tp,hpq,tq->th", envelope, (solver @ solver.conj().swapaxes(1, 2)).real, envelope)

    spare_drive, spare_response = np.tensordot(windows, spare_solver, (2, 2))
    ratio = response[:, :1] / drive[:, :1]
    power = np.mean(np.abs(spare_response - ratio[..., None] * spare_drive) ** 2, axis=2)
    pooled = uniform_filter1d(power, _POOLED * _HOPS, axis=0).clip(min=0)
    variance = noise_gain * pooled * widening(_SPARE_ORDERS * min(_POOLED, count / size))
    return _Phasors(stretch.start + (middles - 1 / 2) / stretch.sample_rate, drive, response, variance)


def _harmonic(stretch: Stretch, phasors: _Phasors, order: int) -> Impedance:
    """response_h / drive_1^h.

    What the drive's own harmonic adds is not known, since the ratio at its frequency is not, so it counts as an error.
    It is taken through the ratio at the fundamental, and through h times that for an admittance, as of a capacitance.
    """
    column, fundamental, amplitude = [order - 1], phasors.drive[:, :1], phasors.amplitude
    in_drive = np.mean(phasors.drive[:, column] / (fundamental / amplitude) ** order)
    driven = np.abs(phasors.ratio * in_drive) * (order if stretch.potentiostatic else 1)
    std = np.hypot(np.sqrt(phasors.variance[:, column]), driven) / amplitude**order
    value = phasors.response[:, column] / fundamental**order
    return Impedance(stretch.frequency, value, std, phasors.time, potentiostatic=stretch.potentiostatic)


def _solvers(size: int, turn: float, harmonics: int) -> tuple[np.ndarray, np.ndarray]:
    """What takes a window to its phasors' coefficients [harmonic, order]; and to the spare ones, of unit noise."""
    orders, position = _ENVELOPE + 1 + _SPARE_ORDERS, (2 * np.arange(size) + 1) / size - 1
    waves = np.exp(2j * np.pi * turn * np.outer(np.arange(size), np.arange(1, harmonics + 1)))
    terms = waves[:, :, None] * legendre.legvander(position, orders - 1)[:, None]
    fitted, spare = (part.reshape(size, -1) for part in np.split(terms, [_ENVELOPE + 1], axis=2))
    design = np.hstack([fitted.real, -fitted.imag, legendre.legvander(position, _BASELINE)])
    inverse = np.linalg.pinv(design)
    real, imaginary = np.split(inverse[: 2 * fitted.shape[1]], 2)
    spare = (spare - design @ (inverse @ spare)).conj().T
    spare /= np.linalg.norm(spare, axis=1, keepdims=True)
    return (real + 1j * imaginary).reshape(harmonics, -1, size), spare.reshape(harmonics, -1, size)
