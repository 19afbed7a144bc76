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
    """`values` and their standard errors `std` are numbers by name, or arrays over `time` for a series.

    The standard errors presume that the circuit is right. `residuals` are relative to the modulus, and NaN where a
    point was not used. `slow` is that of the series, at the fit's times.

    `derived` holds time constants, effective capacitances and the polarisation resistance, each with a `value`, a `std`
    and a `unit`. `correlation` is [parameter, parameter], in the order of `values`. `quality` holds `chi_squared`, the
    weighted sum of squares, and `reduced_chi_squared`, `aic` and `bic`. `second` is the Z_22 that was fitted, if any.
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
        return float(np.nanmean(np.abs(self.residuals)))

    def impedance(self, frequency: np.ndarray) -> np.ndarray:
        """The fitted circuit's in ohms, by frequency or by [time, frequency]."""
        return self._response(frequency, 1)

    def second_harmonic(self, frequency: np.ndarray) -> np.ndarray:
        """The same for Z_22, in ohm/A."""
        return self._response(frequency, 2)

    def _response(self, frequency: np.ndarray, order: int) -> np.ndarray:
        s, values = 2j * np.pi * np.ravel(frequency), np.stack(list(self.values.values()), axis=-1)
        model, _ = response(Circuit(self.circuit), s, np.full(s.size, order), np.atleast_2d(values), self._conditions)
        return model.reshape(*values.shape[:-1], s.size) / (self.area or 1.0) ** order

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each spectrum, as in parameters.csv: each parameter and derived value, with its `_std`."""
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
