"""Z = S_VI / S_II, from windowed segments, with the coherence g^2 = |S_VI|^2 / (S_II S_VV).

Over n independent segments the variance is |Z|^2 (1 - g^2) / (g^2 (n - 1)). The drive's own noise would bias
the ratio low, so its floor, seen outside the excited band, is taken from the auto-spectrum.
"""

from contextlib import suppress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from estimators.errors import EstimationError, NotPeriodicError
from estimators.excitation.finding import longest_periodic
from estimators.fourier.windows import Window, window_of
from estimators.periodic.steady import steady
from estimators.result import Impedance, from_ratio, widening
from estimators.stationary.broadband import broadband, excited_bins, noise_floor
from instruments.record import Record


def cross_spectrum(
    record: Record, *, period: float | None = None, segment: float | None = None, window: Window = "hann"
) -> Impedance:
    """`segment` is in seconds. Left out, it is the period, which needs no window, or a 16th of a record without one."""
    with suppress(NotPeriodicError):
        if segment is None and (periodic := steady(longest_periodic(record, period))[0]).periods > 1:
            spectra = fft.rfft(np.reshape([periodic.drive, periodic.response], (2, -1, periodic.size)))
            ratio, variance, coherence = _average(spectra, periodic.tones, periodic.periods)
            return periodic.result(ratio, variance, levels={"coherence": coherence}, settings={"window": "none"})

    signal = broadband(record)
    count = signal.channels.shape[1]
    size = round(segment * signal.sample_rate) if segment else min(count // 16, 16384)
    if not 16 <= size <= count // 2:
        raise EstimationError(f"A segment needs from 16 samples to half of the record's {count}: change its length.")
    taper, ramp = window_of(window, size), np.linspace(-1, 1, size)
    segments = sliding_window_view(signal.channels, size, axis=1)[:, :: size // 2]
    trend = segments.mean(axis=2, keepdims=True) + (segments @ ramp)[..., None] * ramp / (ramp @ ramp)
    spectra = fft.rfft((segments - trend) * taper)
    overlap = np.sum(taper[size // 2 :] * taper[: size - size // 2]) / np.sum(taper**2)
    # The main lobe must lie wholly in the band, and clear of the trend that was removed.
    bins = excited_bins(np.mean(np.abs(spectra[0]) ** 2, axis=0), margin=2)
    ratio, variance, coherence = _average(spectra, bins, segments.shape[1] / (1 + 2 * overlap**2))
    settings = {"window": window, "segment_s": size / signal.sample_rate, "segments": segments.shape[1]}
    frequency = bins * signal.sample_rate / size
    return from_ratio(
        frequency,
        ratio,
        variance,
        signal.potentiostatic,
        levels={"coherence": coherence},
        settings=settings,
        span=signal.span,
    ).remarked(signal.notes)


def _average(spectra: np.ndarray, bins: np.ndarray, independent: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    drive, response = spectra[..., bins]
    drive_power, response_power = (np.mean(np.abs(x) ** 2, axis=0) for x in (drive, response))
    cross = np.mean(response * drive.conj(), axis=0)
    ratio = cross / (drive_power - noise_floor(spectra, bins))
    unexplained = np.mean(np.abs(response - cross / drive_power * drive) ** 2, axis=0)
    variance = unexplained / drive_power / (independent - 1) * widening(independent - 1)
    return ratio, variance, 1 - unexplained / response_power
