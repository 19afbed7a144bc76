"""The correction and its variance for each spectrum of a result.

Every spectrum gets the plain fit. The search for better models is too slow for hundreds of them, so it is made on a
few, the probes, and what it adds to the plain correction is interpolated in time.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimators.result import DISC_95
from estimators.staircase.fitting import Spectrum
from estimators.staircase.hidden import hidden_reach
from estimators.staircase.models import Model
from estimators.staircase.relaxations import Terms
from estimators.staircase.search import Candidates, search
from instruments.record import Timing

_FIRST_PROBES = 3  # enough to tell whether the plain fit will do
_MOST_PROBES = 40  # if it will not. More would follow a fast arc more closely, at about 0.2 s each
_DEPARTURE = 2.0  # standard deviations by which a probe must differ from the plain fit to call for more probes
_DRAWS = 24  # refits with noise, which give its share of the error bar to about 15 %
_COARSENESS = 3e-3  # the share of a correction that may be wrong because the lags stand on a grid

# The slow tones say little of the fast terms, and may hold a drift that no model fits. So that they do not steer the
# fit, each point is given a further relative error. It rises as 1 / frequency^2 from the top tone, between two limits.
_SLACK_AT_TOP = 2e-6
_LEAST_SLACK = 1e-5  # keeps the weights finite in a record without noise
_MOST_SLACK = 1e-2  # the lowest tones must still fix the slow terms


@dataclass(frozen=True, eq=False)
class Correction:
    """`added` and its `variance` are by [row, frequency]. `misfit` is per point, and about 1 if the models fit."""

    added: np.ndarray
    variance: np.ndarray
    misfit: float


@dataclass(frozen=True, eq=False)
class _Probe:
    """The `correction` of one spectrum, and the `variance` that comes from not knowing which model is right."""

    row: int
    spectrum: Spectrum
    candidates: Candidates
    correction: np.ndarray
    variance: np.ndarray


def find_correction(
    ratio: np.ndarray, noise: np.ndarray, frequency: np.ndarray, timing: Timing, rate: float, potentiostatic: bool
) -> Correction:
    """For response over drive as [row, frequency], with the standard deviation `noise`."""
    turn = 2 * np.pi * frequency / rate
    terms = Terms(turn, timing, rate, potentiostatic)
    slack = np.clip(_SLACK_AT_TOP * (turn.max() / turn) ** 2, _LEAST_SLACK, _MOST_SLACK)
    std = np.hypot(noise, slack * np.abs(ratio))
    spectra = [Spectrum(terms, row, row_std) for row, row_std in zip(ratio, std)]
    plain = np.array([terms.correction(spectrum.fit(Model()).sizes) for spectrum in spectra])

    probes = _probes(spectra, _FIRST_PROBES)
    if len(spectra) > _FIRST_PROBES and any(_departs(probe, plain[probe.row]) for probe in probes):
        probes = _probes(spectra, _MOST_PROBES)
    rows = [probe.row for probe in probes]
    # weights[row, probe] interpolates linearly between the probes.
    weights = np.column_stack([np.interp(np.arange(len(spectra)), rows, unit) for unit in np.eye(len(rows))])
    added = plain + weights @ np.array([probe.correction - plain[probe.row] for probe in probes])

    misfit = float(np.mean([probe.candidates.general.misfit / probe.spectrum.count for probe in probes]))
    of_models = weights @ np.array([probe.variance for probe in probes])
    of_noise = _refit_variance(probes, noise, timing, rate, potentiostatic) * np.abs(ratio + added) ** 2
    return Correction(added, of_models + of_noise * max(misfit, 1), misfit)


def _probes(spectra: list[Spectrum], count: int) -> list[_Probe]:
    """Search in the middle of each of `count` equal parts of the series."""
    middles = (np.arange(count) + 1 / 2) / count * len(spectra)
    return [_probe(row, spectra[row]) for row in np.unique(middles.astype(int)).tolist()]


def _probe(row: int, spectrum: Spectrum) -> _Probe:
    """The median of the candidates' corrections is taken, since a mean would follow the few that hide a lot."""
    candidates = search(spectrum)
    corrections = np.array([spectrum.terms.correction(fit.sizes) for fit in candidates.fits])
    order = np.argsort(np.linalg.norm(corrections, axis=1))
    median = order[np.searchsorted(np.cumsum(candidates.probabilities[order]), 1 / 2)]
    disagreement = candidates.probabilities @ np.abs(corrections - corrections[median]) ** 2
    # The farthest cell that is possible lies on the rim of the 95 % disc.
    hidden = (hidden_reach(spectrum, candidates, candidates.fits[median]) / DISC_95) ** 2
    variance = np.maximum(disagreement, hidden) + np.abs(_COARSENESS * corrections[median]) ** 2
    return _Probe(row, spectrum, candidates, corrections[median], variance)


def _departs(probe: _Probe, plain: np.ndarray) -> bool:
    return bool(np.any(np.abs(probe.correction - plain) > _DEPARTURE * probe.spectrum.std))


def _refit_variance(
    probes: list[_Probe], noise: np.ndarray, timing: Timing, rate: float, potentiostatic: bool
) -> np.ndarray:
    """The variance of the correction, relative to the corrected value, from refits with noise and a timing error."""
    rng, squares = np.random.default_rng(0), []
    for number in np.resize(rng.permutation(len(probes)), _DRAWS):
        probe = probes[number]
        spectrum, candidates = probe.spectrum, probe.candidates
        fit = candidates.fits[rng.choice(len(candidates.fits), p=candidates.probabilities)]
        terms = spectrum.terms
        if timing.read_fraction_std:
            moved = replace(timing, read_fraction=rng.normal(timing.read_fraction, timing.read_fraction_std))
            terms = Terms(terms.turn, moved, rate, potentiostatic)
        real, imaginary = rng.normal(size=(2, spectrum.ratio.size)) * noise[probe.row] / np.sqrt(2)
        refit = Spectrum(terms, spectrum.ratio + real + 1j * imaginary, spectrum.std).fit(fit.model)
        before, after = spectrum.terms.correction(fit.sizes), terms.correction(refit.sizes)
        squares.append(np.abs(after - before) ** 2 / np.abs(spectrum.ratio + before) ** 2)
    return np.nan_to_num(squares).mean(axis=0)
