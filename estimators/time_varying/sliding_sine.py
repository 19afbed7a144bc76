"""One sine over time, with its harmonics, as ac voltammetry measures them.

In a window of whole cycles, each channel is fitted with a cubic baseline, and with the sine and its harmonics, each
times a parabola. The parabolas give the phasors at the window's middle, or anywhere in it at the ends of the record.
The next two orders of the envelopes are fitted to what is left. They hold noise, and any change that a parabola misses,
and so give the error bars. The window is doubled for as long as these fall.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import legendre
from scipy.ndimage import uniform_filter1d

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch
from estimators.result import Impedance, from_ratio, widening
from estimators.significance import FALSE_ALARMS
from estimators.stationary.sines import sine_stretches
from estimators.time_varying.series import joined

_SHORTEST = 4  # cycles; in fewer, an envelope cannot be told from the baseline and the next harmonic
_ENVELOPE, _SPARE_ORDERS, _BASELINE = 2, 2, 3  # degrees, and the orders beyond the envelope's that show its error
_FITTED_HARMONICS, _REPORTED_HARMONICS = 6, 3  # the higher ones only keep out of the others
_SAMPLES_PER_UNKNOWN = 2  # at least, in a window
_HOPS = 4  # results for each window's length
_POOLED = 4  # windows' lengths, over which the error bars are averaged
_LASTING = 0.1  # of the time, for which a harmonic must show; a step of the trajectory shows for a moment
_MOST_TIMES = 2000  # beyond which the shortest window grows


def track_sine(excitation: Excitation) -> Impedance:
    """`harmonics[h]` is response_h / drive_1^h: Z_hh under current control, and Y_hh under voltage control."""
    if excitation.is_sweep:
        raise EstimationError("A sweep of sines cannot be tracked over time: choose one sine with --from and --to.")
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
    return int(np.clip(stretch.sample_rate / stretch.frequency[0] / 2 - 0.5, 1, _FITTED_HARMONICS))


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


def _slide(stretch: Stretch, size: int) -> Impedance:
    count, harmonics = stretch.drive.size, _harmonics(stretch)
    solver, spare_solver = _solvers(size, stretch.frequency[0] / stretch.sample_rate, harmonics)
    times = min(max(_HOPS * count // size, 4 * _HOPS), count)
    middles = (np.arange(times) + 0.5) * count / times
    starts = np.clip(np.round(middles - size / 2).astype(int), 0, count - size)
    centred = stretch.channels - stretch.channels.mean(axis=1, keepdims=True)
    windows = sliding_window_view(centred, size, axis=1)[:, starts]
    envelope = legendre.legvander(2 * (middles - starts) / size - 1, _ENVELOPE)
    # Phasors are [channel, time, harmonic]; the spare coefficients have their order as a last axis.
    phasors = np.einsum("cthp,tp->cth", np.tensordot(windows, solver, (2, 2)), envelope)
    spare = np.tensordot(windows, spare_solver, (2, 2))
    gain = np.einsum("tp,hpq,tq->th", envelope, (solver @ solver.conj().swapaxes(1, 2)).real, envelope)

    drive, response = phasors
    ratio = response[:, :1] / drive[:, :1]
    power = np.mean(np.abs(spare[1] - ratio[..., None] * spare[0]) ** 2, axis=2)
    pooled = uniform_filter1d(power, _POOLED * _HOPS, axis=0).clip(min=0)
    variance = gain * pooled * widening(_SPARE_ORDERS * min(_POOLED, count / size))

    time, amplitude = stretch.start + (middles - 0.5) / stretch.sample_rate, np.abs(drive[:, :1])
    levels, higher = {"drive_amplitude": amplitude}, {}
    for order in range(2, min(harmonics, _REPORTED_HARMONICS) + 1):
        own, std = response[:, order - 1 : order], np.sqrt(variance[:, order - 1 : order])
        # What a harmonic of the drive adds is not known, since the impedance at its frequency is not.
        driven = np.abs(ratio * np.mean(drive[:, order - 1] / (drive[:, 0] / amplitude[:, 0]) ** order))
        std = np.hypot(std, driven * (order if stretch.potentiostatic else 1))
        levels[f"harmonic_{order}"] = np.abs(own / response[:, :1])
        higher[order] = Impedance(
            stretch.frequency,
            own / drive[:, :1] ** order,
            std / amplitude**order,
            time,
            potentiostatic=stretch.potentiostatic,
        )
    settings = {"window_cycles": round(size * stretch.frequency[0] / stretch.sample_rate)}
    fields: dict[str, Any] = {"time": time, "levels": levels, "harmonics": higher, "settings": settings}
    result = from_ratio(stretch.frequency, ratio, variance[:, :1] / amplitude**2, stretch.potentiostatic, **fields)
    return replace(result, span=(stretch.start, stretch.stop)).remarked(stretch.notes)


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
