"""STFT-EIS: Z(w, t) = V(w, t) I(w, t)* / |I(w, t)|^2, with both channels seen through a window centred on t."""

from dataclasses import replace

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation
from estimators.fourier.baseline import without_baseline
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

_CLEAR = 2  # main lobes, at which a neighbour's change leaks under 1 % through a short window
_SHORTEST = 16  # samples
_MOST_WINDOWS = 500  # side by side in a stretch, which bounds the number of times
_HOPS = 4  # times, for each length of a short window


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
    return over_stretches(excitation, max(least, 2), lambda one: _track(one, window, window_periods, baseline))


def _track(periodic: Periodic, window: Window, length: float | None, baseline: bool) -> Impedance:
    channels = np.array(
        [without_baseline(x, periodic.size) if baseline else x for x in (periodic.drive, periodic.response)]
    )
    best = _slide(periodic, channels, window, length or main_lobe(window))
    while not length and 16 * best.settings["window_periods"] <= periodic.periods:
        longer = _slide(periodic, channels, window, 2 * best.settings["window_periods"])
        shared = np.isfinite(longer.std)
        if not np.sum((longer.std**2 - best.std**2)[shared] / np.abs(best.value[shared]) ** 2) < 0:
            break
        best = longer
    if length or best.settings["window_periods"] > main_lobe(window) or is_distorted(periodic):
        return best
    return _shortened(best, periodic, channels, window)


def _shortened(usual: Impedance, periodic: Periodic, channels: np.ndarray, window: Window) -> Impedance:
    """Halves the window of the tones that it still parts well, for as long as that lowers their error."""
    gaps = np.diff(periodic.tones, prepend=0, append=np.inf)
    spacing, lengths = np.minimum(gaps[:-1], gaps[1:]), np.full(periodic.tones.size, float(main_lobe(window)))
    short, best, length = None, usual, lengths[0] / 2
    while np.any(is_clear := spacing * length >= _CLEAR * main_lobe(window)) and length * periodic.size >= _SHORTEST:
        if length * _MOST_WINDOWS < periodic.periods or not _is_blurred(best, is_clear):
            break
        short = short or ShortWindows(periodic, channels)
        times = grid(periodic.periods, halvings_to(periodic.periods, length / _HOPS))
        trial = _with_short_window(
            best, periodic, short, window_of(window, round(length * periodic.size)), times, is_clear
        )
        if not _mean_square(trial, is_clear) < _mean_square(best, is_clear):
            break
        lengths[is_clear], length = length, length / 2
        best = replace(trial, settings={**usual.settings, "shortest_window_periods": lengths.min()})
    return best


def _is_blurred(result: Impedance, tones: np.ndarray) -> bool:
    """Whether the result bends by more than its noise from one time to the next. That spares a slow cell the trial."""
    bends = np.abs(np.diff(result.value[:, tones], 2, axis=0))
    return bool(np.any(bends > np.fmin.reduce(result.std[:, tones], axis=0)))


def _mean_square(result: Impedance, tones: np.ndarray) -> float:
    return float(np.nanmean((result.std / np.abs(result.value))[:, tones] ** 2))


def _with_short_window(
    before: Impedance, periodic: Periodic, short: ShortWindows, window: np.ndarray, times: np.ndarray, tones: np.ndarray
) -> Impedance:
    """At these times in periods. The other tones keep the values that they had `before`, interpolated."""
    starts = np.round(times * periodic.size - window.size / 2).astype(int)
    inside = (starts >= 0) & (starts + window.size <= periodic.drive.size)
    ratio, variance = np.full((2, times.size, tones.size), np.nan, dtype=complex)
    ratio[inside], noise = short(window, starts[inside])
    variance[inside] = noise + blur(window, starts[inside], ratio[inside], noise)
    time = periodic.start + times * periodic.period
    own = periodic.result(
        ratio, variance.real, detection_variance(periodic, times), time=time, warnings=before.warnings
    )

    def merged(name: str) -> np.ndarray:
        kept = np.column_stack([np.interp(time, np.asarray(before.time), column) for column in getattr(before, name).T])
        return np.where(tones, getattr(own, name), kept)

    return replace(own, **{name: merged(name) for name in ("value", "std", "noise_std", "distortion_std")})  # type: ignore[arg-type]


def _slide(periodic: Periodic, channels: np.ndarray, window: Window, length: float) -> Impedance:
    size, times = max(round(length * periodic.size), 2), grid(periodic.periods)
    frames = Frames(window_of(window, size), periodic.size, periodic.tones)
    starts = np.round(times * periodic.size - size / 2).astype(int)
    inside = (starts >= 0) & (starts + size <= channels.shape[1])
    ratio = np.full((times.size, periodic.tones.size), np.nan, dtype=complex)
    noise, bias = np.full(ratio.shape, np.nan), np.full(ratio.shape, np.nan)
    for row in np.flatnonzero(inside):
        ratio[row], noise[row] = frames(channels[:, starts[row] : starts[row] + size])
    bias[inside] = blur(frames.window, starts[inside], ratio[inside], noise[inside])
    warnings = []
    if (crowded := _crowded(periodic.tones, window, length)).any():
        ratio[:, crowded] = np.nan
        warnings.append(f"{crowded.sum()} tones lie too close for this window and are declined. Lengthen the window.")
    settings = {"window": window, "window_periods": length}
    time = periodic.start + times * periodic.period
    return periodic.result(
        ratio, noise + bias, detection_variance(periodic, times), time=time, settings=settings, warnings=warnings
    )


def _crowded(tones: np.ndarray, window: Window, length: float) -> np.ndarray:
    """Whether the main lobe about each tone reaches another tone, or the drift at zero frequency."""
    gaps = np.diff(tones, prepend=0, append=np.inf)
    return np.minimum(gaps[:-1], gaps[1:]) * length < main_lobe(window) - 1e-9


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
        self._waveform, self._potentiostatic, size = waveform, potentiostatic, waveform.values.size
        length = window_periods or main_lobe(window)
        self._frames = Frames(window_of(window, length * size), size, waveform.harmonics)
        self._crowded, self._hop = (_crowded(waveform.harmonics, window, length), max(round(hop_periods * size), 1))
        self._pending = np.empty((3, 0))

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
        size, interval, spectra = self._frames.window.size, 1 / self._waveform.sample_rate, []
        while self._pending.shape[1] >= max(size, self._hop):
            time, *frame = self._pending[:, :size]
            self._pending = self._pending[:, self._hop :]
            if np.ptp(time) < (size - 0.5) * interval:  # else samples were lost
                ratio, variance = self._frames(
                    np.array([without_baseline(x, self._waveform.values.size) for x in frame])
                )
                ratio[self._crowded] = np.nan
                centre = time[:1] + size / 2 * interval
                spectra.append(
                    from_ratio(
                        self._waveform.frequencies,
                        ratio[None],
                        variance[None],
                        self._potentiostatic,
                        time=centre,
                        method="stft",
                    )
                )
        return spectra
