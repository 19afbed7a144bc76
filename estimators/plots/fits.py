"""Charts of circuit fits and of the tests of validity."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from estimators.plots.harmonics import harmonic_panel
from estimators.plots.snapshots import mean_over_time
from estimators.plots.spectra import snapshots_of, spectrum_chart
from estimators.plots.trends import Along, trend_curves, trend_panel
from estimators.result import Impedance
from instruments.display.charts import FREQUENCY, Axis, Chart, Curve, Guide, Panel
from instruments.display.style import GREY

if TYPE_CHECKING:
    from estimators.spectra.fitting.result import CircuitFit
    from estimators.spectra.validity.kramers_kronig import KramersKronig
    from estimators.spectra.validity.z_hit import ZHit

MOST_PARAMETERS = 16  # panels, which fill a page
_ROUNDING = 1e-3  # per cent; smaller residuals are not magnified to fill the plot
_PER_DECADE = 15  # points of a fitted curve, so that an arc is round however few were measured


def fitted_line(fit: "CircuitFit") -> Impedance:
    """The circuit's impedance across the band that was fitted."""
    low, high = fit.frequency[[0, -1]]
    frequency = np.geomspace(low, high, 2 + int(_PER_DECADE * np.log10(high / low)))
    return Impedance(frequency, fit.impedance(frequency), time=fit.time, method="fit")


def fit_chart(fit: "CircuitFit") -> Chart:
    line = fitted_line(fit)
    return spectrum_chart(snapshots_of(measured_of(fit) or line, line), "Dots are the data, and lines the fit.")


def comparison_chart(fits: Sequence["CircuitFit"]) -> Chart:
    """What each circuit leaves of the data."""
    curves = [
        Curve(fit.frequency, 100 * mean_over_time(np.abs(fit.residuals)), "joined", colour, fit.circuit, size=0.8)
        for colour, fit in enumerate(fits)
    ]
    panel = Panel(FREQUENCY, Axis("Size of the residual", "% of |Z|", is_log=True), curves)
    return Chart("circuits", "What each circuit leaves of the data.", [panel], height=1.1)


def measured_of(fit: "CircuitFit") -> Impedance | None:
    """At the times that were fitted."""
    if fit.spectrum is None or fit.spectrum.time is None or fit.time is None:
        return fit.spectrum
    rows, whole = np.isin(fit.spectrum.time, fit.time), fit.spectrum
    return Impedance(whole.frequency, whole.value[rows], whole.std[rows], fit.time, method=whole.method)


def parameters_chart(fit: "CircuitFit", along: Along, truths: Mapping[str, np.ndarray]) -> Chart:
    """Of a series. Parameters that were held are left out."""
    panels = [
        trend_panel(
            along.axis,
            trend_curves(along, fit.values[name], fit.std[name], truth=truths.get(name), label="fit" if truths else ""),
            name,
            fit.units[name],
        )
        for name in free_parameters(fit)
    ]
    truth = " Dashes are the true values of the cell." if truths else ""
    caption = f"The parameters of the circuit, with their 95 % bounds.{truth}"
    return Chart("parameters", caption, panels, height=0.75)


def free_parameters(fit: "CircuitFit") -> list[str]:
    return [name for name, std in fit.std.items() if np.any(std)][:MOST_PARAMETERS] or list(fit.values)[:1]


def residuals_chart(test: "KramersKronig | None", fit: "CircuitFit | None", rebuilt: "ZHit | None") -> Chart:
    parts = {"Circuit": fit, "Kramers-Kronig test": test}
    panels = [residual_panel(part.frequency, part.residuals, name) for name, part in parts.items() if part]
    is_a_series = any(part and part.time is not None for part in (test, fit, rebuilt))
    caption = f"The data less the model{', as means over the spectra' if is_a_series else ''}."
    if rebuilt:
        panels.append(_z_hit_panel(rebuilt))
        caption += " Z-HIT rebuilds the modulus from the phase, and errs by the grey line even on a valid spectrum."
    return Chart("residuals", caption, panels, shared_x=range(len(panels)))


def residual_panel(frequency: np.ndarray, residuals: np.ndarray, title: str = "") -> Panel:
    """Of a series, the mean over its spectra."""
    mean = 100 * mean_over_time(residuals)
    known = np.isfinite(mean)
    curves = [
        Curve(frequency[known], part[known], "joined", colour, label, size=0.8)
        for colour, label, part in ((1, "real part", mean.real), (2, "imaginary part", mean.imag))
    ]
    is_rounding = np.abs(mean[known]).max(initial=0) < _ROUNDING
    axis = Axis("Residual", "% of |Z|", limits=(-_ROUNDING, _ROUNDING) if is_rounding else None)
    return Panel(FREQUENCY, axis, [Guide("y", 0), *curves], title)


def _z_hit_panel(rebuilt: "ZHit") -> Panel:
    marks = [
        Curve(rebuilt.frequency, 100 * mean_over_time(rebuilt.own_error), "line", GREY, "Z-HIT's own error", size=1.6),
        Curve(rebuilt.frequency, 100 * mean_over_time(rebuilt.residuals), "dots", 0, "modulus", size=0.8),
    ]
    limits = (-_ROUNDING, _ROUNDING) if 100 * max(rebuilt.max_residual, rebuilt.limit) < _ROUNDING else None
    return Panel(FREQUENCY, Axis("Rebuilt less measured", "%", limits=limits), marks, "Z-HIT")


def second_harmonic_chart(fit: "CircuitFit", second: Impedance) -> Chart:
    line = Impedance(second.frequency, fit.second_harmonic(second.frequency), time=second.time, method="fit")
    caption = "The second harmonic. Dots are the data, and lines the fit."
    return Chart("second-harmonic", caption, [harmonic_panel(2, second, line)])
