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
    signal = _levelled(signal[:_SEARCHED])
    length = fft.next_fast_len(2 * signal.size, real=True)
    spectrum = fft.rfft(signal, length)
    misfit = _misfit_by_lag(signal, _FINE * fft.irfft(np.abs(spectrum) ** 2, _FINE * length))
    shifts, depth = _dips(misfit)
    if not shifts.size:
        return None
    # The depths are too rough to show a weak tone, and a spike or a step would mislead them. So shifts are tried.
    left = _left_by_shifts(_FINE * fft.irfft(spectrum, _FINE * length)[: _FINE * signal.size], shifts)
    if left.min() > 0.1:
        return None
    first = shifts[np.argmax(left <= 3 * left.min() + 1e-7)]
    # Noise roughens the floor of a broad dip; take the lowest point of it.
    width = np.argmax(np.append(misfit[round(first * _FINE) :] > 0.5, True)) / _FINE
    same = np.flatnonzero((shifts >= first) & (shifts <= first + width))
    best = same[depth[same].argmin()]
    return float(shifts[best]), float(left[best])


def _levelled(signal: np.ndarray) -> np.ndarray:
    """Without its mean, the tops of its spikes, and any ramp that dominates it."""
    low, high = np.percentile(signal, [0.05, 99.95])
    signal = np.clip(signal, low - signal.std(), high + signal.std())
    signal, index = signal - signal.mean(), np.linspace(-1, 1, signal.size)
    # A line fitted to a few periods is not flat, so a slight one is left in.
    ramp = index * (signal @ index) / (index @ index)
    return signal - ramp if ramp.var() > 0.4 * signal.var() else signal


def _misfit_by_lag(signal: np.ndarray, autocorrelation: np.ndarray) -> np.ndarray:
    """The variance of the signal less its shifted self, over the sum of theirs. A steady ramp does not count."""
    lags = np.arange(int(0.7 * signal.size) * _FINE) / _FINE
    count, samples = signal.size - lags, np.arange(signal.size + 1)

    def sums(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over the earlier and the later of the two parts that overlap."""
        total = np.append(0, np.cumsum(values))
        return np.interp(count, samples, total), total[-1] - np.interp(lags, samples, total)

    (early, late), energy = sums(signal), sum(sums(signal**2))
    difference = energy - 2 * autocorrelation[: lags.size] - (early - late) ** 2 / count
    return difference / (energy - (early**2 + late**2) / count + 1e-300)


def _dips(misfit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shifts and depths of the first and the deepest minima, once the signal has left its own likeness."""
    dips = np.flatnonzero((misfit[1:-1] < misfit[:-2]) & (misfit[1:-1] <= misfit[2:])) + 1
    dips = dips[dips > max(int(np.argmax(np.append(misfit, 1) > 0.25)), 2 * _FINE)]
    slope = (misfit[dips + 1] - misfit[dips - 1]) / 2
    bend = misfit[dips + 1] - 2 * misfit[dips] + misfit[dips - 1]
    depth = np.maximum(misfit[dips] - slope**2 / (2 * bend), 0)
    plausible = np.flatnonzero(depth < np.clip(3 * depth.min(initial=1), 0.15, 0.5))
    kept = np.union1d(plausible[:150], plausible[np.argsort(depth[plausible])[:150]])
    return (dips - slope / bend)[kept] / _FINE, depth[kept]


def _left_by_shifts(fine: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """For each shift of an oversampled signal, the typical share of its power that does not cancel."""
    coefficients = spline_filter1d(fine, 5, mode="mirror")
    places = 0.02 + 0.96 * (np.arange(1500) * 0.618034 % 1)  # spread out, and in step with no period
    left = np.empty(shifts.size)
    for n, shift in enumerate(_FINE * shifts):
        points = _FINE * (places * (fine.size - shift) / _FINE).astype(int)
        at, later = (map_coordinates(coefficients, [points + shift + x], order=5, prefilter=False) for x in (0, 0.01))
        difference, slope = at - fine[points], later - at
        stray = np.abs(difference - np.median(difference))
        usual = stray <= np.percentile(stray, 80)
        design = np.column_stack([slope, np.ones(slope.size)])[usual]  # the shift itself is a little off
        nudge = np.linalg.lstsq(design, difference[usual])[0][0]
        left[n] = np.var((difference - slope * np.clip(nudge, -40, 40))[usual])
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
