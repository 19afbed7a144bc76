"""What a circuit fit returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from estimators.result import Impedance, by_time
from estimators.spectra.fitting.derived import Derived
from estimators.spectra.fitting.problem import response
from instruments.display.result import Result, counted
from virtualcell.model.circuit import Circuit
from virtualcell.model.second_harmonic import Conditions

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart

QUALITY = ("chi_squared", "reduced_chi_squared", "aic", "bic")


@dataclass(frozen=True, eq=False, repr=False)
class CircuitFit(Result):
    """An equivalent circuit fitted to a spectrum or a series, as `fit_circuit` returns it.

    The shapes below are those for one spectrum. For a series, each value, standard error, residual, correlation and
    figure of quality has time as an added first axis.

    Attributes
    ----------
    circuit
        The circuit string.
    values
        The fitted value of each parameter, by name.
    std
        The standard error of each parameter. It presumes that the circuit is right.
    units
        The unit of each parameter.
    frequency
        The frequencies within the fitted band, in hertz and in rising order.
    residuals
        The data minus the fit at each frequency, as complex fractions of the modulus. They are NaN where a point was
        not used.
    weighting
        The weighting that was used.
    time
        The times of a series in seconds, or the numbers of its spectra. It is None for one spectrum.
    warnings
        Sentences about what is doubtful in the fit.
    slow
        The slow voltage, current and charge of a time course, as in `Impedance`, at the times of the fit.
    derived
        Time constants, effective capacitances and the polarisation resistance, by name. Each has a `value`, a `std` and
        a `unit`.
    correlation
        The correlations of the parameters, by `[parameter, parameter]` in the order of `values`.
    quality
        "chi_squared", which is the weighted sum of squares, "reduced_chi_squared", and the information criteria "aic"
        and "bic".
    second
        The second harmonic Z₂₂ to which the circuit was fitted, if any.
    area
        The electrode's area in cm², if one was given.
    spectrum
        The spectrum or series that the fit was found from.

    Examples
    --------
    >>> import eisbench as eb
    >>> fit = eb.fit_circuit(eb.sample_file("spectrum"), "L0-R0-p(R1,CPE1)-p(R2-W2,C2)")
    >>> round(float(fit.derived["tau_R2"].value), 2), fit.mean_residual < 0.01
    (0.03, True)
    """

    circuit: str
    values: dict[str, np.ndarray]
    std: dict[str, np.ndarray]
    units: dict[str, str]
    frequency: np.ndarray
    residuals: np.ndarray
    weighting: str
    time: np.ndarray | None
    warnings: tuple[str, ...]
    slow: Mapping[str, np.ndarray] = field(default_factory=dict)
    derived: Mapping[str, Derived] = field(default_factory=dict, kw_only=True)
    correlation: np.ndarray = field(default_factory=lambda: np.empty((0, 0)), kw_only=True)
    quality: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    second: Impedance | None = field(default=None, kw_only=True)
    area: float | None = field(default=None, kw_only=True)
    spectrum: Impedance | None = field(default=None, kw_only=True)
    _conditions: Conditions = field(default=Conditions(), kw_only=True, repr=False)

    @property
    def mean_residual(self) -> float:
        """The mean magnitude of the residuals, as a fraction of the modulus."""
        return float(np.nanmean(np.abs(self.residuals)))

    def impedance(self, frequency: np.ndarray) -> np.ndarray:
        """Compute the impedance of the fitted circuit.

        Parameters
        ----------
        frequency
            Any frequencies in hertz.

        Returns
        -------
        numpy.ndarray
            Complex ohms by frequency, or by `[time, frequency]` for a series.
        """
        return self._response(frequency, 1)

    def second_harmonic(self, frequency: np.ndarray) -> np.ndarray:
        """Compute the second harmonic Z₂₂ of the fitted circuit.

        Parameters
        ----------
        frequency
            Any frequencies of the applied current, in hertz.

        Returns
        -------
        numpy.ndarray
            The complex Z₂₂ in Ω/A by frequency, or by `[time, frequency]` for a series.
        """
        return self._response(frequency, 2)

    def _response(self, frequency: np.ndarray, order: int) -> np.ndarray:
        s, values = 2j * np.pi * np.ravel(frequency), np.stack(list(self.values.values()), axis=-1)
        model, _ = response(Circuit(self.circuit), s, np.full(s.size, order), np.atleast_2d(values), self._conditions)
        return model.reshape(*values.shape[:-1], s.size) / (self.area or 1.0) ** order

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with a row for each spectrum, as in parameters.csv.

        Each parameter and each derived value has a column, and another that ends in `_std` for its standard error.
        """
        import pandas as pd

        columns = by_time(self.time, self.spectrum)
        for name in self.values:
            columns |= {name: self.values[name], f"{name}_std": self.std[name]}
        columns |= self.slow
        for name, derived in self.derived.items():
            columns |= {name: derived.value, f"{name}_std": derived.std}
        columns |= {name: self.quality[name] for name in QUALITY if name in self.quality}
        columns["mean_residual"] = np.nanmean(np.abs(self.residuals), axis=-1)
        return pd.DataFrame({name: np.atleast_1d(values) for name, values in columns.items()})

    def _headline(self) -> str:
        count = "" if self.time is None else f" on {counted(self.time.size, 'spectrum', 'spectra')}"
        return f"{self.circuit}{count}, mean residual {self.mean_residual:.3%}"

    def _preview(self) -> "pd.DataFrame":
        import pandas as pd

        if self.time is not None:
            return self.to_pandas()
        rows = [(name, float(self.values[name]), float(self.std[name]), unit) for name, unit in self.units.items()]
        rows += [(name, float(one.value), float(one.std), one.unit) for name, one in self.derived.items()]
        return pd.DataFrame(rows, columns=["parameter", "value", "std", "unit"])

    def _chart(self) -> "Chart":
        from estimators.plots.fits import fit_chart

        return fit_chart(self)
