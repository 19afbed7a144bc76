"""The report of `drt`, which a run's report also holds."""

from dataclasses import replace

import numpy as np

from estimators.plots.distributions import Spread, distribution_chart, distribution_map_panel
from estimators.plots.fits import residual_panel
from estimators.plots.trends import Along, trend_curves, trend_panel
from instruments.display.charts import Chart, Curve
from instruments.display.result import counted
from instruments.display.scales import in_words
from instruments.display.style import GREEN, INK, ORANGE, PINK
from scenarios.report.page import Page
from scenarios.report.tables import Rows, percent
from scenarios.spectra.distributions import Distributions
from scenarios.spectra.exact_distribution import DistributionScore, Scored
from scenarios.spectra.examination import FAILS, failed_tests_last
from scenarios.spectra.ordering import along

_TRACK_COLOURS = (ORANGE, GREEN, PINK, INK)  # those that show on a blue map
_MOST_TRACKS, _MOST_KEY_FIGURES = 8, 5
_SEEN = 2.0  # standard errors, from which a series element counts as found


def distribution_page(title: str, found: Distributions, by: str | None) -> Page:
    page, places = Page(title, "The distribution of relaxation times"), along([found.rows], by)
    tracks = [track for _, track in found.peaks.groupby("peak") if 2 * len(track) > len(found.rows)]
    where = "The spectrum shows" if len(found.rows) == 1 else f"Most of the {len(found.rows)} spectra show"
    verdict = f"{where} {counted(len(tracks), 'peak') if tracks else 'no peak'} within the measured frequencies."
    largest = sorted(tracks, key=lambda track: -track.resistance_ohm.median())[:_MOST_KEY_FIGURES]
    figures = {
        f"Peak {track.peak.iloc[0]}, at {in_words(track.tau_s.median(), 's', 2)}": in_words(
            track.resistance_ohm.median(), "Ω"
        )
        for track in sorted(largest, key=lambda track: track.tau_s.median())
    }
    chart = distribution_chart(Spread(found.results), places)
    has_failed = any(FAILS in text for text in found.warnings)
    failures = (
        ["The Kramers-Kronig test FAILED, so some peaks may be false. The warnings say where."] if has_failed else []
    )
    page.answer(
        verdict, figures or {"Peaks": "none"}, chart, failures=failures, warnings=failed_tests_last(found.warnings)
    )
    page.heading("The peaks")
    _add_peaks(page, found, places)
    with page.folded("Notes"):
        page.notes(found.notes)
    return page


def add_distributions(page: Page, found: Distributions, scored: Scored | None) -> None:
    """To the report of a run."""
    places = along([found.rows], None)
    chart = distribution_chart(Spread(found.results), places, scored.exact if scored else None)
    if scored:
        blurred = ", whose sharp lines are blurred" if np.isnan(scored.score.error) else ""
        chart = replace(chart, caption=f"{chart.caption} Dashes are the truth{blurred}.")
    page.chart(chart)
    page.text(score_text(scored.score) if scored else "")
    _add_peaks(page, found, places)
    page.notes(found.notes)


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


def _add_peaks(page: Page, found: Distributions, places: Along) -> None:
    page.table(peak_rows(found))
    page.text(series_text(found))
    if len(found.rows) > 1:
        page.chart(_map(found, places))
        page.chart(_tracks(found, places))
    middle = found.results[len(found.results) // 2]
    caption = "The data less the spectrum that the distribution gives."
    page.chart(
        Chart("distribution-residuals", caption, [residual_panel(middle.frequency, middle.residuals)], height=0.8)
    )


def _map(found: Distributions, places: Along) -> Chart:
    peaks = [
        Curve(
            places.place[track["row"]],
            track["tau_s"].to_numpy(),
            "dots",
            _TRACK_COLOURS[place % len(_TRACK_COLOURS)],
            f"peak {number}",
            hover={"Resistance (Ω)": track["resistance_ohm"].to_numpy()},
            size=0.7,
        )
        for place, (number, track) in enumerate(found.peaks.groupby("peak"))
    ]
    panel = distribution_map_panel(Spread(found.results), places, peaks)
    return Chart("distribution-map", "The distribution across the series. Dots are its peaks.", [panel], height=1.3)


def _tracks(found: Distributions, places: Along) -> Chart | None:
    panels = []
    for number in found.peaks["peak"].value_counts().head(_MOST_TRACKS).sort_index().index:
        track = found.peaks[found.peaks["peak"] == number]
        values, std = (track[name].to_numpy() for name in ("resistance_ohm", "resistance_ohm_std"))
        curves = trend_curves(Along(places.axis, places.place[track["row"]]), values, std)
        title = f"Peak {number}, near {in_words(track['tau_s'].median(), 's', 2)}"
        panels.append(replace(trend_panel(places.axis, curves, "Resistance", "ohm"), title=title))
    return Chart("peaks", "The resistance of each peak, with 95 % bounds.", panels, height=0.85) if panels else None
