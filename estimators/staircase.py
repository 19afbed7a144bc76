"""Undoes the error of a staircase drive, given when the channels are read.

Read at a fraction r of each step, a term 1 / (1 + jw tau) appears as 1 - b (1 - q) / (1 - a q), with
a = exp(-Ts / tau), b = exp(-r Ts / tau) and q = exp(-jw Ts). Non-negative terms are fitted in that form, and
the fit's continuous response less its sampled one is added to the estimate. What the fit does not explain is
kept. An inductance, or a relaxation that is over before the reading, leaves no trace and cannot be restored.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from estimators.result import Impedance, from_ratio, list_frequencies
from instruments.record import Timing

_FASTEST = 1.5 * 1.18 ** -np.arange(16.0)  # time constants, in samples, down to which terms may be needed
_DRAWS = 24
_MOST_FITTED = 160


def sampled_lag(turn: np.ndarray, lag: np.ndarray, window: tuple[float, float], filter_lag: float = 0.0) -> np.ndarray:
    """How 1 / (1 + jw lag) is read, as [w Ts, lag]. Times are in samples, and a lag of 0 is the drive itself."""
    if filter_lag:
        lag = np.where(np.isclose(lag, filter_lag), 1.0001 * filter_lag, lag)
        filtered = filter_lag * sampled_lag(turn, np.array([filter_lag]), window)
        return (lag * sampled_lag(turn, lag, window) - filtered) / (lag - filter_lag)
    start, end = np.maximum(window, 1e-9)
    lag, q = np.maximum(lag, 1e-12), np.exp(-1j * turn)[:, None]
    left = np.exp(-start / lag) * (-np.expm1((start - end) / lag) * lag / (end - start) if end > start else 1)
    return 1 - left * (1 - q) / (1 - np.exp(-1 / lag) * q)


class _Fit(NamedTuple):
    """The correction to one spectrum, its doubtful part, and the mean square of the weighted residuals."""

    correction: np.ndarray
    doubt: np.ndarray
    misfit: float


class _Terms:
    """A constant and relaxations: R / (1 + jw tau) of an impedance, or G jw tau / (1 + jw tau) of an admittance."""

    def __init__(self, turn: np.ndarray, fastest: float, timing: Timing, rate: float, potentiostatic: bool) -> None:
        # The terms stand densely where the correction depends on them.
        slowest = max(10 / turn.min(), 100)
        spans = ((fastest, 4, 28), (4.5, 30, 9), (45, slowest, 4))
        grids = [
            np.geomspace(first, last, 1 + round(density * np.log10(last / first))) for first, last, density in spans
        ]
        lags = np.concatenate([[0], *grids])
        # A relaxation about as fast as a step may hide faster ones, so up to a quarter of its share is in doubt.
        self._doubt = np.clip((_FASTEST[0] / np.maximum(lags, 1e-9) - 1) / 3, 1e-3, 0.25)
        drive, response = timing.windows(rate)[:: -1 if potentiostatic else 1]
        filter_lag = rate / (2 * np.pi * timing.filter_hz) if timing.filter_hz else 0.0
        self.sampled = sampled_lag(turn, lags, response, filter_lag) / sampled_lag(turn, lags[:1], drive, filter_lag)
        self.continuous = 1 / (1 + 1j * turn[:, None] * lags)
        if potentiostatic:
            for terms in (self.sampled, self.continuous):
                terms[:, 1:] = terms[:, :1] - terms[:, 1:]

    def fit(self, ratio: np.ndarray, std: np.ndarray) -> _Fit:
        known = np.flatnonzero(np.isfinite(ratio))
        if known.size > _MOST_FITTED:
            known = known[np.unique(np.geomspace(1, known.size, _MOST_FITTED).astype(int) - 1)]
        design = self.sampled[known] / std[known, None]
        scale, target = np.linalg.norm(design, axis=0) + 1e-300, ratio[known] / std[known]
        sizes, misfit = nnls(
            np.vstack([design.real, design.imag]) / scale, np.append(target.real, target.imag), maxiter=3000
        )
        shares = (self.continuous - self.sampled) * (sizes / scale)
        return _Fit(shares.sum(axis=1), np.abs(shares @ self._doubt), misfit**2 / known.size)


def correct_timing(result: Impedance, timing: Timing, sample_rate: float) -> Impedance:
    """The result with gain, skew and staircase undone. The first one is kept as `raw`."""
    if timing.staircase:
        corrected = _undo_staircase(replace(result, value=result.value / timing.gain), timing, sample_rate)
    elif timing.skew or timing.gain != 1:
        delay = np.exp(-2j * np.pi * result.frequency * timing.skew)
        corrected = replace(result, value=result.value * delay / timing.gain).remarked(["Corrected for skew and gain."])
    else:
        return result
    std = np.hypot(corrected.std, timing.gain_std * np.abs(corrected.value))
    return replace(
        corrected, std=std, noise_std=result.std if result.noise_std is None else result.noise_std, raw=result
    )


def timing_warning(result: Impedance, sample_rate: float) -> list[str]:
    """Which tones an unknown reading instant puts at risk."""
    if not (risky := result.frequency[result.frequency > sample_rate / 100]).size:
        return []
    return [
        f"The instrument's timing is not known. If its drive is a staircase, the result at {list_frequencies(risky)} "
        "may be off by up to several per cent. Run `eisbench calibrate`, or give --read-fraction."
    ]


def _undo_staircase(result: Impedance, timing: Timing, rate: float) -> Impedance:
    turn, potentiostatic = 2 * np.pi * result.frequency / rate, result.potentiostatic
    value = np.atleast_2d(result.value)
    rows = np.flatnonzero(np.isfinite(value).sum(axis=1) >= 5)
    if not rows.size or np.unique(turn).size < 5:
        warning = "With fewer than five frequencies, the staircase error cannot be corrected. It grows with frequency."
        return result.remarked(warnings=[warning] * bool(turn.max() > 0.06))
    with np.errstate(invalid="ignore"):
        ratio = 1 / value if potentiostatic else value
    scale = np.abs(ratio) / np.abs(value)
    noise = np.nan_to_num(np.atleast_2d(result.std) * scale)
    # The slow tones need no correction and may not fit these terms, so they must not steer the fit.
    std = np.hypot(noise, np.abs(ratio) * np.clip(1e-5 / turn**2, 1e-5, 1e-2))
    probes = rows[np.unique(np.linspace(0, rows.size - 1, min(rows.size, 8) + 2)[1:-1].round().astype(int))]

    # Fast terms amplify noise, so they are let in only as far as the data call for them.
    options = [_Terms(turn, fastest, timing, rate, potentiostatic) for fastest in _FASTEST]
    misfits = np.array([np.mean([terms.fit(ratio[row], std[row]).misfit for row in probes]) for terms in options])
    chosen = int(np.argmax(misfits <= misfits.min() + max(misfits.min(), 1) * 4 / min(turn.size, _MOST_FITTED)))
    terms, correction = options[chosen], np.full(ratio.shape, np.nan, dtype=complex)
    doubt = np.zeros(ratio.shape)
    for row in rows:
        correction[row], doubt[row], _ = terms.fit(ratio[row], std[row])

    # Refit with noise and a timing error added, and with somewhat faster terms allowed.
    rng, spread = np.random.default_rng(0), np.zeros(turn.size)
    for row in np.resize(probes, _DRAWS):
        moved = replace(timing, read_fraction=timing.read_fraction + timing.read_fraction_std * rng.normal())
        other = _Terms(turn, _FASTEST[min(chosen + 2, len(_FASTEST) - 1)], moved, rate, potentiostatic)
        jitter = noise[row] * (rng.normal(size=(turn.size, 2)) @ [1, 1j]) / np.sqrt(2)
        change = other.fit(ratio[row] + jitter, std[row]).correction - correction[row]
        spread += np.nan_to_num(np.abs(change) ** 2 / np.abs(ratio[row]) ** 2) / _DRAWS
    extra = spread * np.abs(ratio) ** 2 * max(misfits[chosen], 1) + doubt**2
    fixed = from_ratio(result.frequency, ratio + correction, extra, potentiostatic, time=np.arange(len(ratio)))
    notes = [
        f"Corrected for a staircase read at {timing.read_fraction:.3g} of each step, taking the cell to be passive, "
        "without inductance or relaxations much faster than a step. The raw values are kept."
    ]
    warnings = ["The cell does not fit the staircase correction's model; trust the low tones only."] * bool(
        misfits[chosen] > 9
    )
    warnings += ["The higher harmonics are not corrected for the staircase."] * bool(
        result.harmonics and turn.max() > 0.06
    )
    if (unsure := np.any(extra > 1e-4 * np.abs(ratio) ** 2, axis=0)).any():
        warnings.append(
            f"The staircase correction is uncertain by over 1 % at {list_frequencies(result.frequency[unsure])}. "
            "Raise the sample rate."
        )
    shape = result.value.shape
    corrected = replace(result, value=fixed.value.reshape(shape), std=np.hypot(result.std, fixed.std.reshape(shape)))
    return corrected.remarked(notes, warnings)
