"""The parts that reports are made of."""

from collections.abc import Mapping, Sequence

import numpy as np

from estimators import Change, CircuitFit, Diagnosis, Impedance, KramersKronig
from instruments import Record
from scenarios.report.course_plots import plot_against, slow_axes
from scenarios.report.fit_tables import fit_rows, fit_text, kramers_kronig_text
from scenarios.report.impedance_plots import (
    plot_bode,
    plot_course,
    plot_error_map,
    plot_errors,
    plot_harmonic,
    plot_harmonic_course,
    plot_nyquist,
)
from scenarios.report.page import Page
from scenarios.report.record_plots import plot_levels, plot_signals, plot_skirt, plot_spectrum
from scenarios.report.study_plots import Track, plot_parameter, plot_residuals
from scenarios.report.style import BLUE, time_unit
from scenarios.report.tables import MOST_CHANGES, change_rows
from scenarios.report.trends import mosaic
from scenarios.scoring import ParameterScore

Pairs = Mapping[str, tuple[Impedance, Impedance | None]]
VERDICTS = {
    "LTI": "linear and time-invariant",
    "NLTI": "nonlinear and time-invariant",
    "LTV": "linear and time-varying",
    "NLTV": "nonlinear and time-varying",
}


def verdict_text(diagnosis: Diagnosis) -> str:
    return (
        f"Verdict: {diagnosis.verdict}, {VERDICTS[diagnosis.verdict]}."
        if diagnosis.verdict
        else f"No verdict. {' '.join(diagnosis.caveats)}"
    )


def add_record(page: Page, record: Record, diagnosis: Diagnosis | None) -> None:
    page.heading("Record")
    page.remarks(record.notes[:20])
    if record.time.size < 2:
        return
    with page.figure(f"Current and voltage: {record.time.size:,} samples.", [["i"], ["v"]], 4.2) as axes:
        axes["i"].tick_params(labelbottom=False)
        plot_signals(record, [axes["i"], axes["v"]])
    if diagnosis:
        page.text(verdict_text(diagnosis))
        caption = (
            "The response's spectrum less its drift, its skirts about some tones, and what lies beside the tones. "
            "Skirts show time variation; idle lines, distortion."
        )
        tones = sorted({int(share * (diagnosis.frequency.size - 1)) for share in (0.05, 0.5, 1.0)})
        with page.figure(
            caption,
            [["all", "all", "all", "all", "levels", "levels"], [str(n * len(tones) // 6) for n in range(6)]],
            7.4,
            hspace=0.3,
            wspace=0.85,
            top=0.93,
        ) as axes:
            plot_spectrum(diagnosis, axes["all"])
            plot_levels(diagnosis, axes["levels"])
            for n, tone in enumerate(tones):
                plot_skirt(diagnosis, tone, axes[str(n)])
            axes["0"].set_ylabel(axes["all"].get_ylabel())


def add_spectrum(page: Page, caption: str, result: Impedance, truth: Impedance | None) -> None:
    with page.figure(caption, [["modulus", "nyquist"], ["phase", "nyquist"]], 4.8) as axes:
        axes["modulus"].tick_params(labelbottom=False, which="both")
        plot_bode(result, truth, [axes["modulus"], axes["phase"]])
        plot_nyquist(result, truth, axes["nyquist"])


def add_estimates(page: Page, pairs: Pairs, overlays: Mapping[str, Impedance]) -> None:
    """Of several time-varying methods the first is drawn; the slider has them all."""
    page.heading("Impedance")
    series = {name: pair for name, pair in pairs.items() if pair[0].time is not None}
    has_spectra = any(result.frequency.size > 1 for result, _ in series.values())
    for name in (list(series)[:1] if has_spectra else []) if series else pairs:
        result, truth = pairs[name]
        add_spectrum(
            page,
            f"{name}: dots are the estimate, with 95 % bounds{', and lines the truth' * bool(truth)}.",
            result,
            truth,
        )
    if series:
        first, truth = next(iter(series.values()))
        also = "".join(f" The result {name} is drawn too." for name in overlays)
        known = first.frequency[np.isfinite(first.value).any(axis=0)]
        shown = np.unique(np.quantile(known, [0, 0.4, 0.8], method="nearest"))
        with page.figure(
            f"The modulus over time. The band is the first method's 95 % bound.{also}",
            [[str(n) for n in range(shown.size)]],
            3.7,
            wspace=0.32,
            top=0.87,
        ) as axes:
            for n, frequency in enumerate(shown):
                plot_course(
                    {**{name: pair[0] for name, pair in series.items()}, **overlays}, truth, frequency, axes[str(n)]
                )
            axes["0"].legend(ncols=6, loc="lower left", bbox_to_anchor=(0, 1.02), borderaxespad=0)
        _add_slow_state(page, first, shown[len(shown) // 2])
        for result, _ in series.values():
            _add_changes(page, result.changes)
    if has_spectra:
        page.slider(series)


def _add_slow_state(page: Page, result: Impedance, frequency: float) -> None:
    if not (places := slow_axes(result.slow)):
        return
    rings = " Rings mark abrupt changes." if result.changes else ""
    caption = f"{result.method}: the real part against the cell's slow state, with 95 % bounds.{rings}"
    with page.figure(caption, [list(places)], 3.7, wspace=0.32) as axes:
        for label, where in places.items():
            plot_against(result, frequency, label, where, axes[label])


def _add_changes(page: Page, changes: Sequence[Change] | None) -> None:
    if changes is not None:
        page.text(changes_text(changes))
    if changes:
        page.table(change_rows(changes))


def changes_text(changes: Sequence[Change]) -> str:
    if not changes:
        return "Found no abrupt change."
    rest = f" These are the {MOST_CHANGES} largest; summary.json has them all." if len(changes) > MOST_CHANGES else ""
    return f"Found {len(changes)} abrupt change{'s' if len(changes) > 1 else ''}.{rest}"


def add_harmonics(
    page: Page, name: str, result: Impedance, pairs: Mapping[int, tuple[Impedance, Impedance | None]]
) -> None:
    if "harmonic_2" in result.levels:
        caption = f"{name}: the harmonics of the response over time, as shares of its fundamental, with 95 % bounds."
        with page.figure(caption, [list(map(str, pairs))], 3.6) as axes:
            for order in pairs:
                plot_harmonic_course(order, result, axes[str(order)])
        return
    with page.figure(
        f"{name}: the higher harmonics, with 95 % bounds. Any lines are the truth.", [list(map(str, pairs))], 4.0
    ) as axes:
        for order, (part, truth) in pairs.items():
            plot_harmonic(order, part, truth, axes[str(order)])


def add_errors(page: Page, pairs: Mapping[str, tuple[Impedance, Impedance]]) -> None:
    page.heading("Errors")
    name, (result, truth) = max(pairs.items(), key=lambda item: item[1][0].time is not None)
    maps = {f"{name}, raw": result.raw} if result.raw else {}
    maps = {**maps, name: result} if truth.time is not None and truth.frequency.size > 1 else {}
    if maps:
        with page.figure(
            "The relative error over frequency and time. Grey points were declined.", [list(maps)], 4.2, right=0.88
        ) as axes:
            for title, one in maps.items():
                plot_error_map(one, truth, axes[title], colorbar=one is result).set_title(title)
    with page.figure(
        "The error by frequency. Raw values are before the correction for the instrument's timing.",
        [["0"]],
        4.2,
        top=0.87,
    ) as axes:
        plot_errors(pairs, axes["0"])


def add_fit(
    page: Page, fit: CircuitFit | None, test: KramersKronig | None, scores: Mapping[str, ParameterScore]
) -> None:
    page.heading("Kramers-Kronig test and circuit fit" if fit else "Kramers-Kronig test")
    page.text(kramers_kronig_text(test) if test else "")
    parts = {name: part for name, part in (("Kramers-Kronig", test), ("Circuit", fit)) if part}
    with page.figure("Relative residuals.", [list(parts)], 3.6) as axes:
        for name, part in parts.items():
            plot_residuals(part.frequency, part.residuals, axes[name])
            axes[name].set_title(name)
    if fit:
        page.text(fit_text(fit))
        page.table(fit_rows(fit, scores))
    if fit and fit.time is not None:
        per_unit, unit = time_unit(fit.time[-1])
        track = (fit, fit.time / per_unit, {name: score.truth for name, score in scores.items()}, BLUE)
        add_parameters(
            page,
            "Parameters with 95 % bounds. Dashes are the cell's true values, where known.",
            [track],
            f"Time ({unit})",
            {},
        )
        for label, where in slow_axes(fit.slow).items():
            add_parameters(page, "The same against the cell's slow state.", [(fit, where, *track[2:])], label, {})


def add_parameters(page: Page, caption: str, tracks: Sequence[Track], axis: str, legend: Mapping[str, str]) -> None:
    names = [name for name, std in tracks[0][0].std.items() if np.any(std)][:16] or list(tracks[0][0].values)[:1]
    layout = mosaic(names)
    with page.figure(caption, layout, 2.9 * len(layout) + 0.4, hspace=0.45, wspace=0.3, left=0.06) as axes:
        for name in names:
            plot_parameter(name, tracks, axes[name])
            axes[name].set_xlabel(axis)
        for label, colour in legend.items():
            axes[names[0]].plot([], [], color=colour, label=label)
        if legend:
            axes[names[0]].legend()
