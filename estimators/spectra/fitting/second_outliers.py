"""Finds the outliers of Z_22, among the residuals of a fit.

The Kramers-Kronig test is too weak for that: Z_22 has few points, and turns and falls much faster than Z. A circuit
that is not quite right leaves smooth residuals, and so does the pull of an outlier on the fit. So what counts is how
far a residual lies from those of its neighbours.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.result import Impedance
from estimators.spectra.fitting.fitter import Fitter
from estimators.spectra.validity.screening import ABOVE_NEIGHBOURS, SMALLEST_FAULT, median_of_neighbours

_FEWEST_POINTS = 8  # with fewer, the neighbours do not tell how large the noise is
_ABOVE_ALL = 20  # times the median square of the whole sweep, which noise passes at one point in a million


def without_outliers_of_z22(spectrum: Impedance, fitters: Sequence[Fitter]) -> tuple[Impedance, list[str]]:
    """With those declined that the first circuit shows, so that all circuits get the same points, and a warning."""
    if not fitters or not any(part.is_nonlinear for part in fitters[0].circuit.parts):
        return spectrum, []
    fit = fitters[0].fit(spectrum)
    assert fit.second is not None
    whole, fitted = spectrum.harmonics[2], fit.second
    data, std, model = map(np.atleast_2d, (fitted.value, fitted.std, fit.second_harmonic(fitted.frequency)))
    value, found = np.atleast_2d(whole.value).copy(), set()
    for row, used in enumerate(np.isfinite(data)):
        frequencies = fitted.frequency[used][_are_outliers(data[row, used], std[row, used], model[row, used])]
        own_row = 0 if whole.time is None or fit.time is None else np.abs(whole.time - fit.time[row]).argmin()
        value[own_row, np.isin(whole.frequency, frequencies)] = np.nan
        found.update(frequencies)
    if not found:
        return spectrum, []
    fitters[0].forget()  # The outliers may have drawn it to another minimum.
    harmonics = {**spectrum.harmonics, 2: replace(whole, value=value.reshape(whole.value.shape))}
    listed = ", ".join(f"{frequency:.4g}" for frequency in sorted(found))
    return replace(spectrum, harmonics=harmonics), [f"The fit leaves out the outliers of Z_22 at {listed} Hz."]


def _are_outliers(data: np.ndarray, std: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Whether each residual, less the median of its neighbours, is far larger than the same is nearby and overall."""
    if data.size < _FEWEST_POINTS:
        return np.zeros(data.size, dtype=bool)
    residuals = (data - model) / (std if np.all(std > 0) else 1.0)
    smooth = median_of_neighbours(residuals.real) + 1j * median_of_neighbours(residuals.imag)
    squares = np.abs(residuals - smooth) ** 2
    return (
        (squares > ABOVE_NEIGHBOURS * median_of_neighbours(squares))
        & (squares > _ABOVE_ALL * np.median(squares))
        & (np.abs(data - model) > SMALLEST_FAULT * np.abs(model))
    )
