"""Z = S_VI / S_II, from windowed segments, with the coherence g^2 = |S_VI|^2 / (S_II S_VV).

Over n independent segments the variance is |Z|^2 (1 - g^2) / (g^2 (n - 1)). The drive's own noise would bias
the ratio low, so its floor, seen outside the excited band, is taken from the auto-spectrum.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch, only_one_used
from estimators.fourier.lines import MAIN_LOBE
from estimators.fourier.windows import Window, window_of
from estimators.periodic.selection import longest_periodic
from estimators.periodic.steady import steady
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance, widening
from estimators.stationary.broadband import drive_noise, excited_bins, unknown_noise_variance

_SEGMENTS = 16  # side by side, by default: more would steady the spectra, and lose the lowest frequencies
_LONGEST_SEGMENT = 16384  # samples, by default; a longer one gives more points than anyone reads
_SHORTEST_SEGMENT = 16  # samples; a shorter one has hardly a bin that is clear of both ends of its spectrum
_BETWEEN_TONES = (
    "The drive consists of separate tones. A point that lies between them shows the impedance at the nearest tone, "
    "and its error bar leaves that difference out. Use the method tone-fit, or fft."
)


def cross_spectrum(excitation: Excitation, *, segment: float | None = None, window: Window = "hann") -> Impedance:
    """`segment` is in seconds. Left out, it is the period, which needs no window, or a 16th of a record without one."""
    stretch = excitation.longest
    if segment is None and stretch.periods > 1:
        periodic, noise_factor = steady(longest_periodic(excitation))
        if periodic.periods > 1:
            return _by_periods(stretch, periodic, noise_factor)

    count = stretch.drive.size
    size = round(segment * stretch.sample_rate) if segment else min(count // _SEGMENTS, _LONGEST_SEGMENT)
    if not _SHORTEST_SEGMENT <= size <= count // 2:
        raise EstimationError(
            f"A segment needs from {_SHORTEST_SEGMENT} samples to half of the record's {count}: change its length."
        )
    warnings = [*only_one_used(excitation, stretch)]
    if stretch.kind != "broadband" and not stretch.is_dense:
        warnings.append(_BETWEEN_TONES)
    return _by_segments(stretch, size, window).remarked(warnings=warnings)


def _by_periods(stretch: Stretch, periodic: Periodic, noise_factor: np.ndarray) -> Impedance:
    """At the tones, with each period as a segment. `noise_factor` is from `steady`."""
    spectra = fft.rfft(np.reshape([periodic.drive, periodic.response], (2, -1, periodic.size)))
    noise = drive_noise(stretch, spectra, periodic.tones, periodic.size)
    ratio, variance, coherence = _average(spectra[..., periodic.tones], periodic.periods, noise)
    return periodic.result(ratio, noise_factor * variance, levels={"coherence": coherence}, settings={"window": "none"})


def _by_segments(stretch: Stretch, size: int, window: Window) -> Impedance:
    """Welch's method: segments of `size` samples that overlap by half, each without its straight line."""
    taper, ramp, hop = window_of(window, size), np.linspace(-1, 1, size), size // 2
    segments = sliding_window_view(stretch.channels, size, axis=1)[:, ::hop]
    count = segments.shape[1]
    trend = segments.mean(axis=2, keepdims=True) + (segments @ ramp)[..., None] * ramp / (ramp @ ramp)
    spectra = fft.rfft((segments - trend) * taper)
    # The main lobe must lie wholly in the band, and clear of the trend that was removed.
    bins = excited_bins(np.mean(np.abs(spectra[0]) ** 2, axis=0), margin=MAIN_LOBE)
    noise = drive_noise(stretch, spectra, bins, taper @ taper)
    # Each segment shares some of its noise with its two neighbours.
    correlation = taper[hop:] @ taper[: size - hop] / (taper @ taper)
    ratio, variance, coherence = _average(spectra[..., bins], count / (1 + 2 * correlation**2), noise)
    settings = {"window": window, "segment_s": size / stretch.sample_rate, "segments": count}
    frequency = bins * stretch.sample_rate / size
    return stretch.result(frequency, ratio, variance, levels={"coherence": coherence}, settings=settings)


def _average(spectra: np.ndarray, independent: float, noise: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ratio, its variance and the coherence, from spectra[channel, segment, bin] and the drive's known `noise`."""
    drive, response = spectra
    drive_power, response_power = (np.mean(np.abs(x) ** 2, axis=0) for x in (drive, response))
    cross = np.mean(response * drive.conj(), axis=0)
    ratio = cross / (drive_power - (noise or 0))
    unexplained = np.mean(np.abs(response - cross / drive_power * drive) ** 2, axis=0)
    variance = unexplained / drive_power / (independent - 1) * widening(independent - 1)
    if noise is None:
        variance += unknown_noise_variance(ratio, unexplained, drive_power)
    return ratio, variance, 1 - unexplained / response_power
