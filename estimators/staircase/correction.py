"""Undoes the error of a staircase drive, given when the channels are read.

Passive models are fitted as they would be read (`relaxations`), and their continuous response less their sampled
one is added to the estimate. What they do not explain is kept. An inductance, or a relaxation that is over before
the reading, leaves no trace and cannot be restored.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from estimators.result import Impedance, list_frequencies
from estimators.staircase.relaxations import PLAIN, Fit, Spectrum, Terms
from instruments.record import Timing

_FIRST_PROBES, _MOST_PROBES, _DRAWS = 3, 40, 24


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
    noise = result.std if corrected.noise_std is None else corrected.noise_std
    return replace(corrected, std=std, noise_std=noise, raw=result)


def _undo_staircase(result: Impedance, timing: Timing, rate: float) -> Impedance:
    rows = np.flatnonzero(np.isfinite(np.atleast_2d(result.value)).sum(axis=1) >= 5)
    if not rows.size or np.unique(result.frequency).size < 5:
        warning = "With fewer than five frequencies, the staircase error cannot be corrected. It grows with frequency."
        return result.remarked(warnings=[warning] * bool(result.potentiostatic or result.frequency.max() > rate / 1000))
    series = _Series(result, rows, timing, rate)
    value, variance = (np.full_like(np.atleast_2d(array), np.nan) for array in (result.value, result.std))
    value[rows], variance[rows] = series.corrected()
    unsure = result.frequency[np.any(variance > 1e-4 * np.abs(value) ** 2, axis=0)]
    value, variance = value.reshape(result.value.shape), variance.reshape(result.value.shape)
    # What is added to an admittance changes how its noise shows in the impedance.
    scale = (np.abs(value) / np.abs(result.value)) ** 2 if result.potentiostatic else 1.0
    return replace(
        result,
        value=value,
        std=np.sqrt((scale * result.std) ** 2 + variance),
        noise_std=scale * (result.std if result.noise_std is None else result.noise_std),
        distortion_std=None if result.distortion_std is None else scale * result.distortion_std,
    ).remarked(*_remarks(result, timing, rate, series.misfit, unsure))


def _remarks(
    result: Impedance, timing: Timing, rate: float, misfit: float, unsure: np.ndarray
) -> tuple[list[str], list[str]]:
    unseen = f"{1e3 * timing.read_fraction / rate / 4:.2g} ms"
    note = (
        f"Corrected for a staircase read at {timing.read_fraction:.3g} of each step; the raw values are kept. An "
        f"inductance, or a relaxation faster than about {unseen}, would be missing from the result and its error bars."
    )
    warnings = []
    if misfit > 9:
        warnings.append("The cell does not fit the staircase correction's model; trust the low tones only.")
    if result.harmonics and result.frequency.max() > rate / 100:
        warnings.append("The higher harmonics are not corrected for the staircase.")
    if unsure.size:
        warnings.append(
            f"The staircase correction is uncertain by over 1 % at {list_frequencies(unsure)}. Raise the sample rate."
        )
    if result.potentiostatic:
        warnings.append(
            f"Under voltage control, a capacitance that charges within {unseen} of each step draws no current at the "
            "reading, and would be missing at every frequency. If the cell may have one, raise the sample rate or "
            "use current control."
        )
    return [note], warnings


class _Series:
    """Some rows of a result. All get the plain fit, and a few probes the search for better models."""

    def __init__(self, result: Impedance, rows: np.ndarray, timing: Timing, rate: float) -> None:
        turn, value = 2 * np.pi * result.frequency / rate, np.atleast_2d(result.value)[rows]
        self._potentiostatic, self._timing = result.potentiostatic, timing
        self._ratio = self._turned(value)
        self._noise = np.nan_to_num(np.atleast_2d(result.std)[rows] * np.abs(self._ratio) / np.abs(value))
        # The slow tones say little of the fast terms and may not fit the others, so they must not steer the fit.
        self._std = np.hypot(self._noise, np.abs(self._ratio) * np.clip(2e-6 * (turn.max() / turn) ** 2, 1e-5, 1e-2))
        self._terms_for = partial(Terms, turn, rate=rate, potentiostatic=result.potentiostatic)
        self._terms = self._terms_for(timing)
        self._spectra = [Spectrum(self._terms, ratio, std) for ratio, std in zip(self._ratio, self._std)]
        self._plain = np.array([self._terms.correction(spectrum.fit(PLAIN)) for spectrum in self._spectra])
        self._probes = self._search(_FIRST_PROBES)
        if len(rows) > _FIRST_PROBES and any(map(self._departs_from_plain, self._probes)):
            self._probes = self._search(_MOST_PROBES)
        self.misfit = float(np.mean([one[0].misfit / self._spectra[n].count for n, (one, _) in self._probes.items()]))

    def corrected(self) -> tuple[np.ndarray, np.ndarray]:
        """The impedance [row, frequency], and the variance that the correction adds to it."""
        rows, probes = np.arange(len(self._ratio)), list(self._probes)
        added, variances = map(np.array, zip(*map(self._beyond_plain, probes)))
        weights = np.column_stack([np.interp(rows, probes, unit) for unit in np.eye(len(probes))])
        value = self._turned(self._ratio + self._plain + weights @ added)
        return value, np.abs(value) ** 2 * (weights @ np.nan_to_num(variances) + self._spread() * max(self.misfit, 1))

    def _turned(self, values: np.ndarray) -> np.ndarray:
        """From impedance to response over drive, and back."""
        with np.errstate(invalid="ignore"):
            return 1 / values if self._potentiostatic else values

    def _value(self, row: int, fit: Fit, added: np.ndarray | float = 0.0) -> np.ndarray:
        return self._turned(self._ratio[row] + self._terms.correction(fit) + added)

    def _search(self, count: int) -> dict[int, tuple[list[Fit], np.ndarray]]:
        places = (np.arange(count) + 0.5) / count * len(self._spectra)
        return {row: self._spectra[row].plausible() for row in np.unique(places.astype(int)).tolist()}

    def _beyond_plain(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """What the median model adds to the plain correction, and the relative variance of all models about it."""
        fits, probabilities = self._probes[row]
        values = np.array([self._value(row, fit) for fit in fits])
        doubted = np.array([self._value(row, fit, -self._terms.doubt(fit)) for fit in fits])
        order = np.argsort([np.linalg.norm(self._terms.correction(fit)) for fit in fits])
        median = order[np.searchsorted(np.cumsum(probabilities[order]), 0.5)]
        squares = np.abs(values - values[median]) ** 2 + np.abs(doubted - values) ** 2
        added = self._terms.correction(fits[median]) - self._plain[row]
        return added, probabilities @ squares / np.abs(values[median]) ** 2

    def _departs_from_plain(self, row: int) -> bool:
        return bool(np.any(np.abs(self._beyond_plain(row)[0]) > 2 * self._std[row]))

    def _spread(self) -> np.ndarray:
        """The relative variance of the correction, from refits with noise and a timing error added."""
        rng, timing, squares = np.random.default_rng(0), self._timing, []
        for row in np.resize(rng.permutation(list(self._probes)), _DRAWS):
            fits, probabilities = self._probes[row]
            fit = fits[rng.choice(len(fits), p=probabilities)]
            moved = timing.read_fraction + timing.read_fraction_std * rng.normal()
            terms = self._terms_for(replace(timing, read_fraction=moved)) if timing.read_fraction_std else self._terms
            jitter = self._noise[row] * (rng.normal(size=(self._ratio.shape[1], 2)) @ [1, 1j]) / np.sqrt(2)
            refit = Spectrum(terms, self._ratio[row] + jitter, self._std[row]).fit(fit.model)
            before, after = self._value(row, fit), self._turned(self._ratio[row] + terms.correction(refit))
            squares.append(np.abs(after - before) ** 2 / np.abs(before) ** 2)
        return np.nan_to_num(squares).mean(axis=0)
