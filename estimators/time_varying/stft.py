"""STFT-EIS: Z(w, t) = V(w, t) I(w, t)* / |I(w, t)|^2, with both channels seen through a window centred on t."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation
from estimators.floats import SLACK
from estimators.fourier.baseline import without_baseline
from estimators.fourier.spacing import spacing_of
from estimators.fourier.windows import Window, main_lobe, window_of
from estimators.periodic.distortion import detection_variance
from estimators.periodic.nonlinearity import is_distorted
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance, from_ratio
from estimators.time_varying.frames import Frames, blur
from estimators.time_varying.series import grid, halvings_to, over_stretches
from estimators.time_varying.short_windows import ShortWindows
from instruments.excitation.waveform import Waveform
from instruments.record import Block

_FEWEST_PERIODS = 2  # which make a course
_CLEAR = 2  # main lobes, at which a neighbour's change leaks under 1 % through a short window
_SHORTEST = 16  # samples; a shorter window no longer has the spectrum of its shape
_FEWEST_WINDOWS = 8  # side by side in a stretch; a longer window would decline too much of the ends
_MOST_WINDOWS = 500  # side by side in a stretch, which bounds the number of times
_HOPS = 4  # times for each length of a short window, so that the course between them is known


def stft(
    excitation: Excitation,
    *,
    window: Window = "hann",
    window_periods: float | None = None,
    baseline: bool = True,
) -> Impedance:
    """Times whose window overhangs the record are declined, as are tones that the window cannot part.

    By default the window is the shortest that parts neighbouring harmonics, doubled while that lowers the error.
    Hann's does that in a third of the length of the paper's Gaussian. If the cell is quick and does not distort, tones
    that lie far apart get shorter windows instead. A smooth `baseline` is removed first.
    """
    if window_periods is not None and not window_periods > 0:
        raise EstimationError("The window needs a positive length in periods.")
    least = int(np.ceil(window_periods or main_lobe(window)))
    return over_stretches(
        excitation, max(least, _FEWEST_PERIODS), lambda one: _track(one, window, window_periods, baseline)
    )


def _track(periodic: Periodic, window: Window, length: float | None, baseline: bool) -> Impedance:
    channels = np.array([periodic.drive, periodic.response])
    if baseline:
        channels = np.array([without_baseline(x, periodic.size) for x in channels])
    if length:
        return _slide(periodic, channels, window, length)
    best = _lengthened(periodic, channels, window)
    if best.settings["window_periods"] > main_lobe(window) or is_distorted(periodic):
        return best
    return _shortened(best, periodic, channels, window)


def _lengthened(periodic: Periodic, channels: np.ndarray, window: Window) -> Impedance:
    """Doubles the shortest window that parts the harmonics, for as long as that lowers the error."""
    best, length = _slide(periodic, channels, window, main_lobe(window)), 2 * main_lobe(window)
    while _FEWEST_WINDOWS * length <= periodic.periods:
        longer = _slide(periodic, channels, window, length)
        shared = np.isfinite(longer.std)
        rise = np.sum((longer.std**2 - best.std**2)[shared] / np.abs(best.value[shared]) ** 2)
        if not rise < 0:
            break
        best, length = longer, 2 * length
    return best


def _shortened(usual: Impedance, periodic: Periodic, channels: np.ndarray, window: Window) -> Impedance:
    """Halves the window of the tones that it still parts well, for as long as that lowers their error."""
    spacing, short = spacing_of(periodic.tones), None
    best, length = usual, main_lobe(window) / 2  # in periods
    while length * periodic.size >= _SHORTEST and length * _MOST_WINDOWS >= periodic.periods:
        is_clear = spacing * length >= _CLEAR * main_lobe(window)
        if not _is_blurred(best, is_clear):
            break
        short = short or ShortWindows(periodic, channels)
        times = grid(periodic.periods, halvings_to(periodic.periods, length / _HOPS))
        weights = window_of(window, round(length * periodic.size))
        trial = _with_short_window(best, periodic, short, weights, times, is_clear)
        if not _mean_square(trial, is_clear) < _mean_square(best, is_clear):
            break
        best = replace(trial, settings={**usual.settings, "shortest_window_periods": length})
        length /= 2
    return best


def _is_blurred(result: Impedance, tones: np.ndarray) -> bool:
    """Whether any of these tones bends by more than its noise between two times. That spares a slow cell the trial."""
    bends = np.abs(np.diff(result.value[:, tones], 2, axis=0))
    return bool(np.any(bends > np.fmin.reduce(result.std[:, tones], axis=0)))


def _mean_square(result: Impedance, tones: np.ndarray) -> float:
    return float(np.nanmean((result.std / np.abs(result.value))[:, tones] ** 2))


def _with_short_window(
    before: Impedance, periodic: Periodic, short: ShortWindows, window: np.ndarray, times: np.ndarray, tones: np.ndarray
) -> Impedance:
    """At these times in periods. The other tones keep the values that they had `before`, interpolated."""
    ratio, variance = _in_frames(periodic, window, times, lambda starts: short(window, starts))
    time = periodic.start + times * periodic.period
    own = periodic.result(ratio, variance, detection_variance(periodic, times), time=time, warnings=before.warnings)
    merged: dict[str, Any] = {}
    for name in ("value", "std", "noise_std", "distortion_std"):
        kept = np.column_stack([np.interp(time, np.asarray(before.time), column) for column in getattr(before, name).T])
        merged[name] = np.where(tones, getattr(own, name), kept)
    return replace(own, **merged)


def _slide(periodic: Periodic, channels: np.ndarray, window: Window, length: float) -> Impedance:
    """The result with a window of `length` periods."""
    size, times = max(round(length * periodic.size), 2), grid(periodic.periods)
    frames = Frames(window_of(window, size), periodic.size, periodic.tones)
    ratio, variance = _in_frames(periodic, frames.window, times, lambda starts: frames.at(channels, starts))
    warnings = []
    if (crowded := _crowded(periodic.tones, window, length)).any():
        ratio[:, crowded] = np.nan
        warnings.append(f"{crowded.sum()} tones lie too close for this window and are declined. Lengthen the window.")
    settings = {"window": window, "window_periods": length}
    time = periodic.start + times * periodic.period
    return periodic.result(
        ratio, variance, detection_variance(periodic, times), time=time, settings=settings, warnings=warnings
    )


def _in_frames(
    periodic: Periodic,
    window: np.ndarray,
    times: np.ndarray,
    measure: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    """The ratio and its variance from noise and blur, by [time, tone]; NaN where the window overhangs the record.

    `measure` gives the ratio and its noise in the frames that start at some samples.
    """
    starts = np.round(times * periodic.size - window.size / 2).astype(int)
    inside = (starts >= 0) & (starts + window.size <= periodic.drive.size)
    ratio = np.full((times.size, periodic.tones.size), np.nan, dtype=complex)
    variance = np.full(ratio.shape, np.nan)
    ratio[inside], noise = measure(starts[inside])
    variance[inside] = noise + blur(window, starts[inside], ratio[inside], noise)
    return ratio, variance


def _crowded(tones: np.ndarray, window: Window, length: float) -> np.ndarray:
    """Whether the main lobe about each tone reaches another tone, or the drift at zero frequency."""
    return spacing_of(tones) * length < main_lobe(window) - SLACK


class LiveStft:
    """Follows the impedance by the short-time Fourier transform (STFT) while a measurement is running.

    Pass each block of samples to `push`. The error bars include noise and leakage, but not the blurring of a change by
    the window.

    Parameters
    ----------
    waveform
        The periodic excitation that is being applied.
    potentiostatic
        Whether the voltage is controlled. By default the current is.
    window
        The shape of the window: "hann", "gaussian", "hamming" or "blackman-harris".
    window_periods
        The length of the window in periods. By default it is the shortest that separates neighbouring harmonics, which
        is 2 for "hann".
    hop_periods
        The periods from one spectrum to the next.

    Examples
    --------
    >>> import eisbench as eb
    >>> wave = eb.multisine(period=1, sample_rate=200, rms=0.5, tones=8)
    >>> program = eb.Program(200, [eb.Step("current", 4, waveform=wave)])
    >>> tracker = eb.LiveStft(wave)
    >>> with eb.VirtualPotentiostat(eb.builtin_cell("dummy")) as instrument:
    ...     spectra = [spectrum for block in instrument.stream(program) for spectrum in tracker.push(block)]
    >>> [round(float(spectrum.time[0])) for spectrum in spectra]
    [1, 2, 3]
    """

    def __init__(
        self,
        waveform: Waveform,
        *,
        potentiostatic: bool = False,
        window: Window = "hann",
        window_periods: int | None = None,
        hop_periods: float = 1.0,
    ) -> None:
        self._waveform, self._potentiostatic = waveform, potentiostatic
        size, length = waveform.values.size, window_periods or main_lobe(window)
        self._frames = Frames(window_of(window, length * size), size, waveform.harmonics)
        self._crowded = _crowded(waveform.harmonics, window, length)
        self._hop = max(round(hop_periods * size), 1)
        self._pending = np.empty((3, 0))  # rows of time, drive and response

    def push(self, block: Block) -> list[Impedance]:
        """Take in the next samples, and return the spectra that they complete.

        Parameters
        ----------
        block
            The next block from `Potentiostat.stream`.

        Returns
        -------
        list of Impedance
            One for each window that was completed, which may be none. Each is a time course with a single time, the
            centre of its window. A window in which samples were lost is skipped.
        """
        channels = [block.voltage, block.current] if self._potentiostatic else [block.current, block.voltage]
        self._pending = np.hstack([self._pending, [block.time, *channels]])
        size, interval = self._frames.window.size, 1 / self._waveform.sample_rate
        spectra = []
        while self._pending.shape[1] >= max(size, self._hop):
            time, frame = self._pending[0, :size], self._pending[1:, :size]
            self._pending = self._pending[:, self._hop :]
            is_unbroken = np.ptp(time) < (size - 1 / 2) * interval
            if is_unbroken:
                spectra.append(self._spectrum(frame, time[:1] + size / 2 * interval))
        return spectra

    def _spectrum(self, frame: np.ndarray, centre: np.ndarray) -> Impedance:
        ratio, variance = self._frames(np.array([without_baseline(x, self._waveform.values.size) for x in frame]))
        ratio[self._crowded] = np.nan
        frequency = self._waveform.frequencies
        return from_ratio(frequency, ratio[None], variance[None], self._potentiostatic, time=centre, method="stft")
