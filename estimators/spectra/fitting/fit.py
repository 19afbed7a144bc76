"""Fits a circuit to a spectrum or a series, without starting values."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from estimators.errors import EstimationError
from estimators.inputs import SpectrumLike, also_as_arrays, as_spectrum, warnings_of_reading
from estimators.result import Impedance
from estimators.spectra.fitting.fitter import Fitter
from estimators.spectra.fitting.result import CircuitFit
from estimators.spectra.fitting.second_outliers import without_outliers_of_z22
from estimators.spectra.fitting.settings import Settings
from estimators.spectra.points import Weighting, leave_out, require_points_at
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
    """Fit an equivalent circuit to a spectrum, or to each spectrum of a series, without starting values.

    A nonlinear circuit is fitted to the impedance and to its second harmonic, `spectrum.harmonics[2]`, together.

    Parameters
    ----------
    spectrum
        An `Impedance`, an `Analysis`, the path of a file that `read_spectra` can read, a DataFrame whose columns are
        named as in such a file, or `(frequencies, values)` in hertz and complex ohms. A list of spectra that share
        their frequencies is a series, and so is a time course.
    circuit
        A circuit string, such as "R0-p(R1,C1)". See `Circuit`.
    band
        The lowest and the highest frequency to use, in hertz. By default all are used.
    weighting
        Divides each residual by its error bar ("variance"), by its "modulus", by the largest modulus ("max") or by
        nothing ("none"). "auto" uses the error bars if every point has one, and otherwise the modulus.
    fixed, bounds
        Values to hold, and pairs of a lower and an upper limit, by the names of the parameters.
    initial
        Starting values by name. They only add to the search, and choose among equally good fits.
    negative
        The parameters that may take either sign, as may one with a negative bound or value. All others are positive. A
        series keeps one sign throughout.
    constraints
        Relations between parameters, such as "R2 = 2*R1" or "C1 < C2".
    exclude
        Frequencies to leave out, in hertz.
    robust
        Whether also to leave out the outliers that the Kramers-Kronig test finds, and those of Z₂₂.
    admittance
        Whether to take the residuals of 1/Z instead of those of Z.
    area
        The electrode's area in cm². If it is given, all values are those of one square centimetre.
    second_band
        For a nonlinear circuit, the band in hertz within which the second harmonic is used.
    temperature_c, current
        For a nonlinear circuit, its temperature in °C and the direct current through it in amperes. By default the
        current is the slow current of a time course, or else 0.

    Returns
    -------
    CircuitFit
        The parameters with their standard errors, the residuals and any warnings.

    Examples
    --------
    >>> import eisbench as eb
    >>> fit = eb.fit_circuit(eb.sample_file("spectrum"), "L0-R0-p(R1,CPE1)-p(R2-W2,C2)")
    >>> round(float(fit.values["R0"]), 3), fit.units["R0"]
    (0.018, 'ohm')
    """
    given, spectrum = spectrum, as_spectrum(spectrum)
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
    fitter, left_out = Fitter(Circuit(circuit), settings), list[str]()
    usable = screened(spectrum, exclude, robust, band)
    if robust:
        usable, left_out = without_outliers_of_z22(usable, [fitter])
    fit = fitter.fit(usable)
    return replace(fit, warnings=(*warnings_of_reading(given, spectrum), *left_out, *fit.warnings))


def screened(
    spectrum: Impedance, exclude: Collection[float], robust: bool, band: tuple[float, float] | None
) -> Impedance:
    """Without the points of Z that the user excludes and, if the fit is to be `robust`, its outliers."""
    require_points_at(exclude, [spectrum])
    spectrum = leave_out(spectrum, exclude)
    return without_outliers(spectrum, kramers_kronig(spectrum, band=band)) if robust else spectrum
