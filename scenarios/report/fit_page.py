"""The report of `fit`."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from estimators import CircuitFit, Impedance
from scenarios.report import sections
from scenarios.report.fit_tables import correlation_rows, failed_in, findings, quantities_of
from scenarios.report.impedance_plots import plot_harmonic
from scenarios.report.page import Page
from scenarios.report.study_plots import plot_residuals
from scenarios.report.style import BLUE, GREY, logarithmic, prefixed
from scenarios.report.trends import Axis, axis_of, mosaic, plot_trend
from scenarios.spectra.examination import Examination, Examined

_MOST_DRAWN = 40  # spectra in an overlay
_MOST_TRENDS = 20
_MOST_ROWS = 500
_WIDE = 30  # the ratio of moduli from which their scale is logarithmic


class _Curve(NamedTuple):
    """One spectrum and its fit, at rising frequencies."""

    frequency: np.ndarray
    value: np.ndarray
    fitted: np.ndarray | None


def fit_page(title: str, examination: Examination, table: pd.DataFrame, by: str | None) -> Page:
    first = examination.examined[0]
    page = Page(title, first.fit.circuit if first.fit else "")
    verdict, *rest = findings(examination, table, _MOST_ROWS)
    page.text(str(verdict))
    page.remarks(examination.warnings, warning=True)
    if len(table) == 1:
        _add_one(page, first)
    else:
        rows = [one.source.rows.iloc[one.source.places(_time_of(one))] for one in examination.examined]
        _add_many(page, examination, table, axis_of(rows, by))
    if first.fit and first.fit.second and len(examination.examined) == 1:
        _add_second_harmonic(page, first.fit, first.fit.second)
    page.heading("Figures")
    for finding in rest:
        page.text(finding) if isinstance(finding, str) else page.table(finding)
    if first.fit and len(table) == 1 and first.fit.correlation.ndim == 2:
        page.table(correlation_rows(first.fit))
    if len(examination.examined) == 1 and first.source.spectrum.notes:
        page.heading("How the file was read")
        page.remarks(first.source.spectrum.notes)
    return page


def _time_of(one: Examined) -> np.ndarray | None:
    result = one.fit or one.test
    return result.time if result else None


def _add_one(page: Page, one: Examined) -> None:
    fit, test = one.fit, one.test
    model = None
    if fit:
        value = fit.impedance(fit.frequency)
        model = Impedance(fit.frequency, value, np.zeros(value.shape), fit.time, method="fit")
    sections.add_spectrum(
        page, f"Dots are the data{', and the line is the fit' if fit else ''}.", one.source.spectrum, model
    )
    parts = {name: part for name, part in (("Kramers-Kronig", test), ("Circuit", fit)) if part}
    caption = "Relative residuals."
    if one.rebuilt:
        caption += " Z-HIT's are of the modulus; the grey line is its own error on a valid spectrum of this shape."
    with page.figure(caption, [[*parts, *["Z-HIT"] * bool(one.rebuilt)]], 3.6, wspace=0.32) as axes:
        for name, part in parts.items():
            plot_residuals(part.frequency, part.residuals, axes[name])
            axes[name].set_title(name)
        if rebuilt := one.rebuilt:
            axes["Z-HIT"].plot(rebuilt.frequency, 100 * rebuilt.own_error.ravel(), color=GREY, linewidth=2)
            axes["Z-HIT"].plot(rebuilt.frequency, 100 * rebuilt.residuals.ravel(), "o", color=BLUE, markersize=3)
            axes["Z-HIT"].set(xlabel="Frequency (Hz)", ylabel="Rebuilt less measured (%)", title="Z-HIT")
            logarithmic(axes["Z-HIT"], "x")


def _add_many(page: Page, examination: Examination, table: pd.DataFrame, axis: Axis) -> None:
    curves = [curve for one in examination.examined for curve in _curves(one)]
    drawn = np.unique(np.linspace(0, len(curves) - 1, _MOST_DRAWN).round().astype(int))
    fit, colours = examination.examined[0].fit, axis.colours()
    some = f" {drawn.size} of the {len(curves)} spectra are drawn." if drawn.size < len(curves) else ""
    caption = f"Dots are the data{', and lines the fits' if fit else ''}.{some}"
    with page.figure(caption, [["modulus", "nyquist"], ["phase", "nyquist"]], 4.8, right=0.86) as axes:
        _plot_overlay([curves[n] for n in drawn], colours.to_rgba(axis.place[drawn]), axes)
        axes["nyquist"].figure.colorbar(colours, cax=axes["nyquist"].inset_axes((1.04, 0, 0.04, 1)), label=axis.title)

    trends = {
        name: (table[name].to_numpy(), table[f"{name}_std"].to_numpy(), unit)
        for name, (*_, unit) in (quantities_of(fit) if fit else {}).items()
        if table[f"{name}_std"].any() and np.isfinite(table[name]).all()
    }
    trends = dict(list(trends.items())[:_MOST_TRENDS])
    for column, name in (("mean_residual", "Fit's residual"), ("kk_rms", "Test's residual")):
        if column in table and table[column].notna().all():
            trends[name] = (100 * table[column].to_numpy(), np.zeros(len(table)), "%")
    if not trends:
        return
    layout = mosaic(list(trends))
    caption = "Trends, with 95 % bounds. A cross marks a spectrum that fails the Kramers-Kronig test."
    with page.figure(caption, layout, 2.9 * len(layout) + 0.4, hspace=0.5, wspace=0.35, left=0.07) as axes:
        for name, (values, std, unit) in trends.items():
            plot_trend(axis, values, std, failed_in(table), name, unit, axes[name])


def _curves(one: Examined) -> Iterator[_Curve]:
    spectrum, fit = one.source.spectrum, one.fit
    order = np.argsort(spectrum.frequency)
    values = np.atleast_2d(spectrum.value)[one.source.places(_time_of(one))][:, order]
    frequency = spectrum.frequency[order]
    fitted = np.atleast_2d(fit.impedance(frequency)) if fit else None
    for row, value in enumerate(values):
        if fit and fitted is not None:
            is_fitted = (frequency >= fit.frequency[0]) & (frequency <= fit.frequency[-1])
            yield _Curve(frequency, value, np.where(is_fitted, fitted[row], np.nan))
        else:
            yield _Curve(frequency, value, None)


def _plot_overlay(curves: list[_Curve], colours: np.ndarray, axes: Mapping[str, Axes]) -> None:
    moduli = np.abs(np.concatenate([curve.value for curve in curves]))
    scale, unit = prefixed(moduli, "Ω")
    for curve, colour in zip(curves, colours):
        for value, style in ((curve.value, "o"), (curve.fitted, "-")):
            if value is not None:
                look = {"color": colour, "markersize": 2, "linewidth": 0.8}
                axes["modulus"].plot(curve.frequency, np.abs(value) / scale, style, **look)
                axes["phase"].plot(curve.frequency, np.degrees(np.angle(value)), style, **look)
                axes["nyquist"].plot(value.real / scale, -value.imag / scale, style, **look)
    axes["modulus"].set_ylabel(f"|Z| ({unit})")
    axes["modulus"].tick_params(labelbottom=False, which="both")
    axes["phase"].set(xlabel="Frequency (Hz)", ylabel="Phase (°)")
    axes["nyquist"].set(xlabel=f"Re Z ({unit})", ylabel=f"\N{MINUS SIGN}Im Z ({unit})")
    axes["nyquist"].set_aspect("equal", adjustable="datalim")
    logarithmic(axes["modulus"], "xy" if np.nanmax(moduli) > _WIDE * np.nanmin(moduli) else "x")
    logarithmic(axes["phase"], "x")


def _add_second_harmonic(page: Page, fit: CircuitFit, second: Impedance) -> None:
    model = Impedance(second.frequency, value := fit.second_harmonic(second.frequency), 0 * value.real, second.time)
    with page.figure("The second harmonic. Dots are the data, and lines the fit.", [["0"]], 4.0, top=0.88) as axes:
        plot_harmonic(2, second, model, axes["0"])
