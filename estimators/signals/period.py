"""Finds the period of a signal that comes without its program."""

import numpy as np
from scipy import fft
from scipy.ndimage import map_coordinates, spline_filter1d

_FINE = 4
_SEARCHED = 1_500_000


def active_span(signal: np.ndarray) -> tuple[int, int]:
    """The first and last sample at which a signal has left the level that it starts and ends on."""
    threshold = 0.03 * np.subtract(*np.percentile(signal, [99.9, 0.1]))
    lead, tail = (int(np.argmax(np.abs(x - np.median(x[:5])) > threshold)) for x in (signal, signal[::-1]))
    return (lead, signal.size - tail) if lead + tail < signal.size - 16 else (0, signal.size)


def find_period(signal: np.ndarray) -> tuple[float, float] | None:
    """The shortest shift, in samples, that maps a signal on to itself, and the share of power that it leaves."""
    signal = np.clip(
        signal[:_SEARCHED], *np.percentile(signal[:_SEARCHED], [0.05, 99.95]) + np.array([-1, 1]) * signal.std()
    )
    index = np.linspace(-1, 1, signal.size)
    x = signal - signal.mean()
    # A line fitted to a few periods is not flat, so it is taken out only where a ramp dominates.
    if (slope := (x @ index) / (index @ index)) ** 2 * np.mean(index**2) > 0.4 * np.mean(x**2):
        x = x - slope * index
    length = fft.next_fast_len(2 * x.size, real=True)
    lags = np.arange(int(0.7 * x.size) * _FINE) / _FINE
    spectrum = fft.rfft(x, length)
    product = _FINE * fft.irfft(np.abs(spectrum) ** 2, _FINE * length)[: lags.size]

    def overlap(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total, samples = np.append(0, np.cumsum(values)), np.arange(x.size + 1)
        return np.interp(x.size - lags, samples, total), total[-1] - np.interp(lags, samples, total)

    (early, late), energy, count = overlap(x), sum(overlap(x * x)), x.size - lags
    # The variance of the difference, so that a steady ramp does not count.
    misfit = (energy - 2 * product - (early - late) ** 2 / count) / (energy - (early**2 + late**2) / count + 1e-300)
    dips = np.flatnonzero((misfit[1:-1] < misfit[:-2]) & (misfit[1:-1] <= misfit[2:])) + 1
    dips = dips[dips > max(int(np.argmax(misfit > 0.25)), 2 * _FINE)] if misfit.max() > 0.25 else dips[:0]
    if not dips.size:
        return None
    slope, bend = ((misfit[dips + 1] - misfit[dips - 1]) / 2, misfit[dips + 1] - 2 * misfit[dips] + misfit[dips - 1])
    depth = np.maximum(misfit[dips] - slope**2 / (2 * bend), 0)
    # The parabola is too rough to see a weak tone, and a spike or a step would mislead it. So shifts are tried.
    plausible = np.flatnonzero(depth < max(0.15, min(3 * depth.min(), 0.5)))
    tried = np.union1d(plausible[:150], plausible[np.argsort(depth[plausible])[:150]])
    shifts = (dips - slope / bend)[tried] / _FINE
    left = _left_by_shifts(fft.irfft(spectrum, _FINE * length)[: _FINE * x.size] * _FINE, shifts)
    if not left.size or left.min() > 0.1:
        return None
    first = np.argmax(left <= 3 * left.min() + 1e-7)
    # Noise roughens the floor of a broad dip; take the lowest point of it.
    width = np.argmax(np.append(misfit[dips[tried[first]] :] > 0.5, True)) / _FINE
    same = np.flatnonzero((shifts >= shifts[first]) & (shifts <= shifts[first] + width))
    best = same[depth[tried][same].argmin()]
    return float(shifts[best]), float(left[best])


def _left_by_shifts(fine: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """For each shift of an oversampled signal, the typical share of its power that does not cancel."""
    coefficients, spread = spline_filter1d(fine, 5, mode="mirror"), (np.arange(1500) * 0.618034) % 1
    left = np.empty(shifts.size)
    for n, shift in enumerate(_FINE * shifts):
        points = _FINE * ((0.02 + 0.96 * spread) * (fine.size - shift) / _FINE).astype(int)
        at, later = (map_coordinates(coefficients, [points + shift + x], order=5, prefilter=False) for x in (0, 0.01))
        difference, slope = at - fine[points], later - at
        usual = np.abs(difference - np.median(difference)) <= np.percentile(
            np.abs(difference - np.median(difference)), 80
        )
        design = np.column_stack([slope, np.ones(slope.size)])[usual]  # the shift itself is a little off
        nudge = np.linalg.lstsq(design, difference[usual])[0]
        left[n] = np.var(difference[usual] - design[:, 0] * np.clip(nudge[0], -40, 40))
    return left / fine.var()


def slip(signal: np.ndarray, size: int) -> tuple[float, float]:
    """By how many samples the true period exceeds `size`, and the standard error of that."""
    rows = signal[: signal.size // size * size].reshape(-1, size)
    if len(rows) < 2:
        return 0.0, np.inf
    spectra = fft.rfft(rows - np.outer(np.gradient(rows.mean(axis=1)), np.arange(size) / size))[:, 1:]
    power = np.mean(np.abs(spectra) ** 2, axis=0)
    strong = power > 1e-3 * power.max()
    turn = 2 * np.pi * (np.flatnonzero(strong) + 1) / size
    weights = power[strong] * turn
    advance = np.angle(spectra[1:, strong] * spectra[:-1, strong].conj())
    slips = -(advance @ weights) / (turn @ weights)
    scatter = np.mean((advance + slips.mean() * turn) ** 2 @ power[strong]) / max(strong.sum() - 1, 1)
    return float(slips.mean()), float(np.sqrt(scatter / (turn @ weights)) / slips.size)


def resample(signal: np.ndarray, period: float, size: int) -> np.ndarray:
    """With `size` samples to each period. The filter's droop is the same for both channels, and cancels."""
    from scipy.signal import resample_poly

    # The neighbouring period stands in for what lies beyond the ends.
    whole, margin = round(period), 16
    if signal.size > whole + margin and whole > margin:
        before = signal[whole - margin : whole] + signal[0] - signal[whole]
        after = signal[-whole:][:margin] + signal[-1] - signal[-whole - 1]
        padded = np.concatenate([before, signal, after])
    else:
        padded = np.pad(signal, margin, "reflect", reflect_type="odd")
    dense = resample_poly(padded - signal.mean(), 4, 1, window=("kaiser", 9.0))
    positions = margin + np.arange(int((signal.size + 0.5) / period * size)) * period / size
    return map_coordinates(dense, [4 * positions], order=5, mode="nearest") + signal.mean()
