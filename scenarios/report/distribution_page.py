"""The report of `drt`, which a run's report also holds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from estimators import RelaxationTimes
from scenarios.report.page import Page
from scenarios.report.study_plots import plot_residuals
from scenarios.report.style import COLOURS, GREY, INK, logarithmic, prefixed
from scenarios.report.tables import Rows, percent
from scenarios.report.trends import Axis, axis_of, mosaic, plot_trend
from scenarios.spectra.distributions import Distributions
from scenarios.spectra.exact_distribution import DistributionScore, Scored

_GAMMA = "\N{GREEK SMALL LETTER GAMMA}"
_BEYOND = 3.0  # the factor by which the plots pass each end of the band
_HIDDEN, _BELOW_A_PEAK = 30, 100  # the factors that call for a logarithmic scale, and by which it reaches further down
_SNAPSHOTS = 4
_MOST_TRACKS = 8
_SEEN = 2.0  # standard errors, from which a series element counts as found


def distribution_page(title: str, found: Distributions, by: str | None) -> Page:
    page = Page(title, "The distribution of relaxation times")
    page.remarks(found.warnings, warning=True)
    add_distributions(page, found, by)
    return page


def add_distributions(page: Page, found: Distributions, by: str | None = None, scored: Scored | None = None) -> None:
    caption = "The distribution with its 95 % band. In the grey margins, beyond the measured band, it is extrapolated."
    if scored:
        caption += f" Dashes are the truth{', whose sharp lines are blurred' if np.isnan(scored.score.error) else ''}."
    axis = axis_of([found.rows], by)
    with page.figure(caption, [["gamma", "gamma", "residuals"]], 4.2, wspace=0.4) as axes:
        _plot_snapshots(found, axis, scored, axes["gamma"])
        middle = found.results[len(found.results) // 2]
        plot_residuals(middle.frequency, middle.residuals, axes["residuals"])
    if len(found.rows) > 1:
        with page.figure("The distribution across the series. Dots are its peaks.", [["0"]], 4.6, right=0.9) as axes:
            _plot_map(found, axis, axes["0"])
        _add_tracks(page, found, axis)
    page.text(series_text(found))
    if len(found.peaks):
        page.table(peak_rows(found))
    page.text(score_text(scored.score) if scored else "")
    page.remarks(found.notes)


def series_text(found: Distributions) -> str:
    def median(part: str, name: str) -> float:
        return float(np.median(np.hstack([getattr(result, part)[name] for result in found.results])))

    (resistance, spread), inductance, elastance = (
        (median("series", name), median("series_std", name)) for name in ("resistance", "inductance", "elastance")
    )
    parts = [f"{resistance:.5g} +- {spread:.2g} ohm"]
    if inductance[0] > _SEEN * inductance[1]:
        parts.append(f"{inductance[0]:.4g} +- {inductance[1]:.2g} H")
    if elastance[0] > _SEEN * elastance[1]:
        parts.append(f"{1 / elastance[0]:.4g} +- {elastance[1] / elastance[0] ** 2:.2g} F")
    return f"In series{', as medians' if len(found.rows) > 1 else ''}: {', '.join(parts)}."


def score_text(score: DistributionScore) -> str:
    blurred = f"by {percent(score.blurred_error)} once both are blurred to half a decade"
    if np.isnan(score.error):
        return f"The exact distribution has sharp lines. The estimate is off {blurred}."
    held = f"Its band holds the truth at {percent(score.coverage)} of the points."
    return f"The distribution is off by {percent(score.error)}, and {blurred}. {held}"


def peak_rows(found: Distributions) -> Rows:
    if len(found.rows) == 1:
        rows = [
            [
                str(one.peak),
                f"{one.tau_s:.4g}",
                f"{one.tau_s_std:.2g}",
                f"{one.resistance_ohm:.4g}",
                f"{one.resistance_ohm_std:.2g}",
            ]
            for one in found.peaks.itertuples()
        ]
        return [["Peak", "Tau (s)", "Std", "Resistance (ohm)", "Std"], *rows]
    rows = [
        [
            str(number),
            f"{len(track)}/{len(found.rows)}",
            *(f"{track[column].iloc[end]:.4g}" for column in ("tau_s", "resistance_ohm") for end in (0, -1)),
        ]
        for number, track in found.peaks.groupby("peak")
    ]
    return [
        ["Peak", "Seen in", "First tau (s)", "Last tau (s)", "First resistance (ohm)", "Last resistance (ohm)"],
        *rows,
    ]


def _rows_of(found: Distributions) -> list[tuple[RelaxationTimes, int]]:
    return [(result, row) for result in found.results for row in range(len(np.atleast_2d(result.gamma)))]


def _band_of(found: Distributions) -> tuple[float, float]:
    """The time constants at the ends of the measured band."""
    frequency = np.concatenate([result.frequency for result in found.results])
    return 1 / (2 * np.pi * frequency.max()), 1 / (2 * np.pi * frequency.min())


def _largest(found: Distributions, part: str) -> float:
    fastest, slowest = _band_of(found)
    return max(
        getattr(one, part)[..., (one.tau >= fastest) & (one.tau <= slowest)].max(initial=0) for one in found.results
    )


def _hidden_peak(found: Distributions) -> float | None:
    """The resistance of the smallest peak that is usually there, if a linear scale would not show it."""
    tracks = found.peaks.groupby("peak")["resistance_ohm"]
    usual = tracks.median()[2 * tracks.size() > len(found.rows)]
    return float(usual.min()) if len(usual) and _HIDDEN * usual.min() < _largest(found, "gamma") else None


def _plot_snapshots(found: Distributions, axis: Axis, scored: Scored | None, axes: Axes) -> None:
    rows, (fastest, slowest) = _rows_of(found), _band_of(found)
    top = min(_largest(found, "high"), 2 * _largest(found, "gamma"))
    scale, unit = prefixed(top, "Ω")
    shown = np.argsort(axis.place)[np.unique(np.linspace(0, len(rows) - 1, _SNAPSHOTS).round().astype(int))]
    for colour, n in zip(COLOURS, shown):
        result, row = rows[n]
        gamma, low, high = (np.atleast_2d(part)[row] / scale for part in (result.gamma, result.low, result.high))
        axes.plot(result.tau, gamma, color=colour, linewidth=1.4, label=f"{axis.place[n]:.4g}")
        axes.fill_between(result.tau, low, high, color=colour, alpha=0.2, linewidth=0)
        if scored:
            exact = np.atleast_2d(scored.exact)[row] / scale
            axes.plot(result.tau, exact, "--", color=INK if len(rows) == 1 else colour, linewidth=0.9)
    for margin in ((fastest / _BEYOND, fastest), (slowest, slowest * _BEYOND)):
        axes.axvspan(*margin, color=GREY, alpha=0.25, linewidth=0)
    axes.set(
        xlabel="τ (s)",
        ylabel=f"{_GAMMA} ({unit})",
        xlim=(fastest / _BEYOND, slowest * _BEYOND),
        ylim=(0, 1.08 * top / scale),
    )
    logarithmic(axes, "x")
    if smallest := _hidden_peak(found):
        axes.set_ylim(smallest / scale / _BELOW_A_PEAK, 2 * top / scale)
        logarithmic(axes, "y")
    if len(rows) > 1:
        axes.legend(title=axis.title)


def _plot_map(found: Distributions, axis: Axis, axes: Axes) -> None:
    fastest, slowest = _band_of(found)
    scale, unit = prefixed(top := _largest(found, "gamma"), "Ω")
    tau = np.geomspace(fastest, slowest, 240)
    gamma = np.array(
        [np.interp(np.log(tau), np.log(one.tau), np.atleast_2d(one.gamma)[row]) for one, row in _rows_of(found)]
    )
    order = np.argsort(axis.place)[: np.isfinite(axis.place).sum()]
    smallest = _hidden_peak(found)
    norm = LogNorm(smallest / scale / _BELOW_A_PEAK, top / scale) if smallest else Normalize(0, top / scale)
    mesh = axes.pcolormesh(axis.place[order], tau, gamma[order].T / scale, cmap="Blues", norm=norm, shading="nearest")
    for number, track in found.peaks.groupby("peak"):
        colour = [*COLOURS[1:4], INK][(int(str(number)) - 1) % 4]
        axes.plot(axis.place[track["row"]], track["tau_s"], ".", color=colour, markersize=4)
    axes.set(xlabel=axis.title, ylabel="τ (s)", ylim=(fastest, slowest))
    axes.grid(False)
    logarithmic(axes, "y")
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.02, 1)), format="%g", label=f"{_GAMMA} ({unit})")


def _add_tracks(page: Page, found: Distributions, axis: Axis) -> None:
    longest = found.peaks["peak"].value_counts().head(_MOST_TRACKS).sort_index().index
    if not len(longest):
        return
    layout = mosaic([str(number) for number in longest])
    caption = "The resistance of each peak, with 95 % bounds."
    with page.figure(caption, layout, 2.9 * len(layout) + 0.4, hspace=0.5, wspace=0.35, left=0.07) as axes:
        for number in longest:
            track = found.peaks[found.peaks["peak"] == number]
            values, std = (track[name].to_numpy() for name in ("resistance_ohm", "resistance_ohm_std"))
            title = f"Peak {number}, near {track['tau_s'].median():.2g} s"
            where = Axis(axis.title, axis.place[track["row"]])
            plot_trend(where, values, std, np.zeros(len(track), dtype=bool), title, "ohm", axes[str(number)])
