"""Finds a spur on one of a few tones, which lie too far apart for their neighbours to predict them.

A passive network ties the modulus to the phase and cannot bend sharply. So if no such network gives the spectrum, and
one does once a single tone is left out, that tone is off. The two end tones are never blamed, since a staircase, a lag
or an inductive loop shows there first.
"""

from dataclasses import replace

import numpy as np

from estimators.audit.networks import LEAST_FREQUENCIES, Fit, Spectrum, arcs, time_constants, with_inductance
from estimators.result import Impedance

_MOST_TONES = 30  # among more, the neighbours lie close enough
_PLAIN_GAIN = 72.0  # in chi-square: an error of six standard deviations


def odd_against_a_network(result: Impedance) -> np.ndarray:
    """For each tone, its relative distance from the network that fits all the others; zero unless it alone is off."""
    distances = np.zeros(result.frequency.size)
    if not LEAST_FREQUENCIES < result.frequency.size <= _MOST_TONES:
        return distances
    spectrum = Spectrum.of(replace(result, noise_std=None))
    if spectrum.frequency.size <= LEAST_FREQUENCIES:
        return distances
    terms = with_inductance(spectrum.omega, arcs(1j * spectrum.omega, time_constants(spectrum.omega)))
    whole = spectrum.fit(terms)
    if whole.misfit < _PLAIN_GAIN:
        return distances

    fits = [_fit_without(tone, spectrum, terms) for tone in range(spectrum.frequency.size)]
    best = min(fits, key=lambda fit: fit.misfit)
    suspects = np.flatnonzero([fit.matches(best) for fit in fits])
    is_plain = best.is_close and whole.misfit - best.misfit > _PLAIN_GAIN
    are_inner = suspects[0] > 0 and suspects[-1] < len(fits) - 1
    if is_plain and are_inner:
        for tone in suspects:
            distance = abs(fits[tone].value[tone] / spectrum.value[tone] - 1)
            distances[result.frequency == spectrum.frequency[tone]] = distance
    return distances


def _fit_without(tone: int, spectrum: Spectrum, terms: np.ndarray) -> Fit:
    """An infinite error bar leaves the tone out of the fit, and keeps the value that the network gives there."""
    is_left_out = np.arange(spectrum.frequency.size) == tone
    return replace(spectrum, std=np.where(is_left_out, np.inf, spectrum.std)).fit(terms)
