"""Fits a circuit to a spectrum or a series, without starting values."""

from collections.abc import Collection, Mapping

from estimators.errors import EstimationError
from estimators.inputs import SpectrumLike, also_as_arrays, as_spectrum
from estimators.result import Impedance
from estimators.spectra.fitting.fitter import Fitter
from estimators.spectra.fitting.result import CircuitFit
from estimators.spectra.fitting.settings import Settings
from estimators.spectra.points import (
    Weighting,
    leave_out,
    require_points_at,
)
from estimators.spectra.validity.kramers_kronig import kramers_kronig, without_outliers
from virtualcell.model.circuit import Circuit


@also_as_arrays(2)
def fit_circuit(
    spectrum: SpectrumLike,
    circuit: str,
    *,
    band: tuple[float, float] | None = None,
    weighting: Weighting = "auto",
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    initial: Mapping[str, float] | None = None,
    negative: Collection[str] = (),
    constraints: Collection[str] = (),
    exclude: Collection[float] = (),
    robust: bool = False,
    admittance: bool = False,
    area: float | None = None,
    second_band: tuple[float, float] | None = None,
    temperature_c: float = 25.0,
    current: float | None = None,
) -> CircuitFit:
    """Fit a circuit to a spectrum, or to each of a series, within a `band` in hertz.

    Points are weighted by their variances if they have them, and else by modulus. `exclude` names frequencies to leave
    out, and a `robust` fit also leaves out the outliers of the Kramers-Kronig test. With `admittance`, the residuals
    are those of 1/Z. With an `area` in cm^2, all values are those of one square centimetre.

    `initial` only adds to the search, and chooses among equal fits. `constraints` are texts such as "R2 = 2*R1" or
    "C1 < C2". Parameters are positive, but those named in `negative` may take either sign, as may one with a negative
    bound or value. A series keeps one sign throughout.

    A nonlinear circuit is fitted to Z and to `spectrum.harmonics[2]` together, the latter within `second_band`. It is
    at `temperature_c` and carries a direct `current` in amperes, which is by default the series' slow current, or 0.
    """
    spectrum = as_spectrum(spectrum)
    if not isinstance(circuit, str):
        raise TypeError(f"Write the circuit as a string such as 'R0-p(R1,C1)', not as {type(circuit).__name__}.")
    if circuit == "auto":
        raise EstimationError("Name one circuit here. `compare_circuits` proposes some.")
    settings = Settings(
        band=band,
        weighting=weighting,
        fixed=fixed or {},
        bounds=bounds or {},
        initial=initial or {},
        negative=negative,
        constraints=constraints,
        admittance=admittance,
        area=area,
        second_band=second_band,
        temperature_c=temperature_c,
        current=current,
    )
    return Fitter(Circuit(circuit), settings).fit(screened(spectrum, exclude, robust, band))


def screened(
    spectrum: Impedance, exclude: Collection[float], robust: bool, band: tuple[float, float] | None
) -> Impedance:
    require_points_at(exclude, [spectrum])
    spectrum = leave_out(spectrum, exclude)
    return without_outliers(spectrum, kramers_kronig(spectrum, band=band)) if robust else spectrum
