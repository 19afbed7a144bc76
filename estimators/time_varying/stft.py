"""STFT-EIS: Z(w, t) = V(w, t) I(w, t)* / |I(w, t)|^2, with both channels seen through a window centred on t."""

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation
from estimators.fourier.baseline import without_baseline
from estimators.fourier.windows import Window, main_lobe, window_of
from estimators.periodic.distortion import detection_variance
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance, from_ratio
from estimators.time_varying.frames import Frames
from estimators.time_varying.series import grid, over_stretches
from instruments.excitation.waveform import Waveform
from instruments.record import Block


def stft(
    excitation: Excitation,
    *,
    window: Window = "hann",
    window_periods: float | None = None,
    baseline: bool = True,
) -> Impedance:
    """Times whose window overhangs the record are declined, as are tones that the window cannot part.

    By default the window is the shortest that parts neighbouring harmonics, doubled while that lowers the error.
    Hann's does that in a third of the length of the paper's Gaussian. A smooth `baseline` is removed first.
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
    return best


def _slide(periodic: Periodic, channels: np.ndarray, window: Window, length: float) -> Impedance:
    size, times = max(round(length * periodic.size), 2), grid(periodic.periods)
    frames = Frames(window_of(window, size), periodic.size, periodic.tones)
    starts = np.round(times * periodic.size - size / 2).astype(int)
    inside = (starts >= 0) & (starts + size <= channels.shape[1])
    ratio = np.full((times.size, periodic.tones.size), np.nan, dtype=complex)
    noise, blur = np.full(ratio.shape, np.nan), np.full(ratio.shape, np.nan)
    for row in np.flatnonzero(inside):
        ratio[row], noise[row] = frames(channels[:, starts[row] : starts[row] + size])
    blur[inside] = frames.blur(starts[inside], ratio[inside], noise[inside])
    warnings = []
    if (crowded := _crowded(periodic.tones, window, length)).any():
        ratio[:, crowded] = np.nan
        warnings.append(f"{crowded.sum()} tones lie too close for this window and are declined. Lengthen the window.")
    settings = {"window": window, "window_periods": length}
    time = periodic.start + times * periodic.period
    return periodic.result(
        ratio, noise + blur, detection_variance(periodic, times), time=time, settings=settings, warnings=warnings
    )


def _crowded(tones: np.ndarray, window: Window, length: float) -> np.ndarray:
    """Whether the main lobe about each tone reaches another tone, or the drift at zero frequency."""
    gaps = np.diff(tones, prepend=0, append=np.inf)
    return np.minimum(gaps[:-1], gaps[1:]) * length < main_lobe(window) - 1e-9


class LiveStft:
    """The STFT during a measurement: `push` each block, and get the spectra that it completes.

    A spectrum comes every `hop_periods`. Its error bar holds noise and leakage, but not the blur of the window.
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
