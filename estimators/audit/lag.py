"""A lag between the channels: finding it in a spectrum, and taking it out.

A voltage that is logged `lag` seconds late gives Z exp(-jw lag). The phase grows in proportion to frequency and the
modulus stays, whereas an arc that turns the phase lowers the modulus and an inductance raises it. So a lag is
found where no passive network gives the spectrum, and one does once its phase is turned back.

A lag that turns the top tone by only a few degrees passes for a fast arc, and a lead of up to some tens of degrees
for an inductance with such an arc. Neither can be found.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from estimators.audit.networks import Fit, Spectrum, any_passive, cell, resonances, stepped_cell, with_inductance
from estimators.errors import EstimationError
from estimators.result import Impedance

# The search is over the turn w lag of the top tone, in radians.
_LARGEST_TURN = 20 * np.pi  # ten cycles, or 25 samples if the top tone is at 0.4 of the sample rate
_COARSE_TURN = 0.25  # well under the width of the misfit's valley
_FINE_TURN = 1e-4  # leaves 0.01 % at the top tone
_MOST_TRIALS = 14  # coarse steps that get a fit; they span the half cycle within which a resistor stays passive
_NUDGE = 0.1  # about the least lag that can be told from a fast arc
_USUAL_PHASE = -np.pi / 8  # between a resistor's and that of diffusion; it only centres the trials
_CLOSED_ARC = 4.0  # w tau at the top tone from which an arc is past its peak, and its phase falls again


@dataclass(frozen=True)
class Lag:
    """In `seconds`, positive if the voltage is late, and the `fit` of a passive network once that is taken out.

    `averaged` says that the lag seems to come from a meter that averages, which also lowers the modulus.
    """

    seconds: float
    fit: Fit
    averaged: bool = False


def without_lag(result: Impedance, lag: float) -> Impedance:
    """The result corrected for a lag that the user gives. The first one is kept as `raw`."""
    if not isinstance(lag, int | float | np.number) or not math.isfinite(lag):
        raise EstimationError(f"The lag must be a number of seconds, not {lag!r}.")
    if not lag:
        return result
    note = f"Corrected for a voltage that {describe_lag(lag)}; the raw values are kept."
    return replace(with_voltage_sooner(result, lag), raw=result).remarked(notes=[note])


def with_voltage_sooner(result: Impedance, seconds: float) -> Impedance:
    """The result as if the voltage had been logged so much sooner.

    Harmonic h lies at h times the frequency, so Z_hh is turned h times as far, and an admittance Y_hh the other way.
    """

    def turned(part: Impedance, order: int) -> Impedance:
        is_admittance = order > 1 and part.potentiostatic
        angle = 2 * np.pi * order * part.frequency * (-seconds if is_admittance else seconds)
        return replace(part, value=part.value * np.exp(1j * angle))

    return replace(
        turned(result, 1), harmonics={order: turned(part, order) for order, part in result.harmonics.items()}
    )


def describe_lag(lag: float) -> str:
    return f"{'lags' if lag > 0 else 'leads'} the current by {abs(lag):.4g} s"


def find_lag(spectrum: Spectrum, rate: float | None) -> Lag | None:
    """The lag that makes the spectrum passive, if it needs one. With a sample `rate`, the drive may also step."""
    passive = any_passive(spectrum.omega)
    as_it_stands = spectrum.fit(passive)
    if as_it_stands.is_fair and not _gains_by_a_nudge(spectrum, passive, as_it_stands):
        return None
    trials = _trial_lags(spectrum)
    best = _search(spectrum, passive, trials)
    if not (best.fit.is_fair and best.fit.beats(as_it_stands)):
        return None
    lag, tried = best, []
    for simpler in _by_simplicity(spectrum, trials, rate):
        tried.append(simpler.fit)
        if simpler.fit.matches(best.fit):
            lag = simpler
            break
    if _is_rather_a_resonance(spectrum, passive, min(tried, key=lambda fit: fit.misfit)):
        return None
    return replace(lag, fit=best.fit)


def _is_rather_a_resonance(spectrum: Spectrum, passive: np.ndarray, with_lag: Fit) -> bool:
    """The flank of a resonance turns the phase as a lag and an inductance together do, but not exactly so."""
    return not with_lag.is_close and spectrum.fit(np.hstack([passive, resonances(spectrum.omega)])).beats(with_lag)


def _gains_by_a_nudge(spectrum: Spectrum, terms: np.ndarray, as_it_stands: Fit) -> bool:
    """Whether a small lag or lead fits better than none. This spares a sound spectrum the search."""
    nudge = _NUDGE / spectrum.omega.max()
    return not all(as_it_stands.matches(_tried(spectrum, terms, lag).fit) for lag in (nudge, -nudge))


def _by_simplicity(spectrum: Spectrum, trials: np.ndarray, rate: float | None) -> Iterator[Lag]:
    """The lag that suits each of several networks, the simplest first.

    A fast arc or an inductance trades off against part of a lag, so any passive network fits over a range of lags.
    One that has neither pins the lag down.
    """
    omega = spectrum.omega
    closed = cell(omega, fastest=_CLOSED_ARC / omega.max())
    within_band = cell(omega, fastest=1 / omega.max())
    yield _search(spectrum, closed, trials)
    if (averaged := _search(spectrum, closed, trials, averaged=True)).seconds > 0:
        yield averaged
    yield _search(spectrum, within_band, trials)
    if rate and (whole_samples := set(np.round(trials * rate)) - {0}):
        stepped = stepped_cell(omega, rate)
        yield min((_tried(spectrum, stepped, count / rate) for count in whole_samples), key=lambda lag: lag.fit.misfit)
    yield _search(spectrum, with_inductance(omega, within_band), trials)


def _trial_lags(spectrum: Spectrum) -> np.ndarray:
    """The lags, on a coarse grid, around the one that brings the phases nearest to those of a usual cell."""
    lags = np.arange(-_LARGEST_TURN, _LARGEST_TURN, _COARSE_TURN) / spectrum.omega.max()
    phases = np.angle(spectrum.value) + np.outer(lags, spectrum.omega)
    centre = lags[np.argmax(np.cos(phases - _USUAL_PHASE).sum(axis=1))]
    return lags[np.argsort(np.abs(lags - centre))[:_MOST_TRIALS]]


def _search(spectrum: Spectrum, terms: np.ndarray, trials: np.ndarray, averaged: bool = False) -> Lag:
    """The best of the trials, refined between its neighbours."""
    top = spectrum.omega.max()

    def misfit(turn: float) -> float:
        return _tried(spectrum, terms, turn / top, averaged).fit.misfit

    start = min(trials * top, key=misfit)
    bounds = (start - _COARSE_TURN, start + _COARSE_TURN)
    found = minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": _FINE_TURN})
    return _tried(spectrum, terms, found.x / top, averaged)


def _tried(spectrum: Spectrum, terms: np.ndarray, lag: float, averaged: bool = False) -> Lag:
    """A meter that gives the mean over the last 2 lag seconds lags as much, and scales Z by sin(w lag) / (w lag)."""
    turn = spectrum.omega * lag
    if averaged:
        terms = terms * np.sinc(turn / np.pi)[:, None]
    return Lag(float(lag), spectrum.times(np.exp(1j * turn)).fit(terms), averaged)
