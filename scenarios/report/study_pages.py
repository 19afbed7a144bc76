"""The reports of `design` and `sweep`."""

from typing import TYPE_CHECKING

from instruments.display.scales import duration_in_words, in_words
from instruments.display.signals import waveform_chart
from scenarios.plots import budget_chart, sweep_chart
from scenarios.report.page import Page
from scenarios.report.tables import design_rows, percent, sweep_rows

if TYPE_CHECKING:
    from scenarios.designing.result import Design
    from scenarios.sweeping import Sweep

_MOST_FAILURES = 20


def design_page(design: "Design", unit: str) -> Page:
    assert design.scenario.design
    page, goal = (
        Page(f"Design for {design.scenario.name}", design.scenario.description),
        design.scenario.design.max_error,
    )
    outcome = f"This design {'meets' if design.met else 'misses'} the goal of {percent(goal)}."
    figures = {
        "Predicted error": percent(design.error),
        "Time": duration_in_words(design.duration),
        "Amplitude, rms": in_words(design.waveform.rms, unit),
        "Tones": str(design.errors.size),
        "Time for single sines": duration_in_words(design.single_sine_time),
    }
    verdict, failures = (design.advice, []) if design.met else (outcome, [design.advice])
    page.answer(verdict, figures, budget_chart(design), failures=failures)
    page.heading("What was chosen")
    page.table(design_rows(design, unit))
    page.chart(waveform_chart(design.waveform, design.offset, unit))
    return page


def sweep_page(name: str, sweep: "Sweep", failures: list[str]) -> Page:
    page, summary = Page(f"Sweep of {name}"), sweep.summary.dropna(subset="error")
    if summary.empty:
        page.answer("No run gave a score.", {}, None, failures=failures[:_MOST_FAILURES])
        return page
    best = summary.loc[summary.error.idxmin()]
    where = ", ".join(f"{key} = {best[key]}" for key in sweep.keys)
    verdict = f"The smallest error is {percent(best.error)}, by {best.method}{f' at {where}' if where else ''}."
    figures = {
        "Smallest error": percent(best.error),
        "Largest error": percent(summary.error.max()),
        "Lowest share within bounds": percent(summary.coverage.min()),
        "Seeds for each setting": str(summary.seeds.max()),
    }
    page.answer(verdict, figures, sweep_chart(sweep), failures=failures[:_MOST_FAILURES])
    page.heading("What was run")
    page.table(sweep_rows(sweep))
    page.text("The bias is the part of the error that is the same for every seed, and the spread is the rest.")
    page.chart(sweep_chart(sweep, ("bias", "spread", "seconds")))
    return page
