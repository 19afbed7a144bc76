"""Results as rows of text, for the terminal and the report alike. The first row is the heading."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from estimators import Change, Impedance
from instruments.program import CHANNELS
from scenarios.ranging import RangeUse
from scenarios.scoring import Score, rms

if TYPE_CHECKING:
    from scenarios.designing.result import Design
    from scenarios.sweeping import Sweep

Rows = Sequence[Sequence[str]]
MOST_CHANGES = 12


def percent(value: float) -> str:
    if not math.isfinite(value):
        return "-"
    return f"{100 * value:.0f} %" if value >= 0.9995 or value < 1e-9 else f"{100 * value:#.3g} %"


def score_rows(scores: Mapping[str, Score]) -> Rows:
    everything: dict[str, Score] = {}
    for name, score in scores.items():
        everything |= {name: score, **{f"{name} Z{h}{h}": part for h, part in score.harmonics.items()}}
    columns = {
        "Error": "error",
        "Raw": "raw_error",
        "Middle 80 %": "middle_error",
        "Same points": "shared_error",
        "Largest": "max_error",
        "In bounds": "coverage",
        "Worst tone": "worst_tone_coverage",
        "Worst instant": "worst_instant_coverage",
    }
    columns = {
        title: key for title, key in columns.items() if any(math.isfinite(getattr(s, key)) for s in scores.values())
    }
    if all(score.error == score.middle_error for score in scores.values()):
        columns.pop("Middle 80 %", None)
    if "Worst tone" not in columns:  # there is one instant, which is the column "In bounds"
        columns.pop("Worst instant", None)
    rows = [
        [name, *(percent(getattr(score, key)) for key in columns.values()), f"{score.declined}/{score.points}"]
        for name, score in everything.items()
    ]
    return [["Method", *columns, "Declined"], *rows]


def range_rows(used: Sequence[RangeUse]) -> Rows:
    rows = [["Channel", "Range", "Largest reading", "Used"]]
    for one in used:
        full_scale, peak = (f"{value:.3g} {CHANNELS[one.channel]}" for value in (one.full_scale, one.peak))
        rows.append([one.channel.capitalize(), full_scale, peak, percent(one.peak / one.full_scale)])
    return rows


def truth_note(scores: Mapping[str, Score]) -> str:
    kinds = {"small-signal": "the small-signal impedance", "best-linear": "the best linear approximation"}
    by_kind = {kind: [name for name, score in scores.items() if score.truth == kind] for kind in kinds}
    return " ".join(f"The truth for {', '.join(names)} is {kinds[kind]}." for kind, names in by_kind.items() if names)


def decade_rows(scores: Mapping[str, Score]) -> Rows:
    by_name: dict[str, Mapping[str, float]] = {}
    for name, score in scores.items():
        by_name |= {
            name: score.error_by_decade,
            **({f"{name}, raw": score.raw_error_by_decade} if score.raw_error_by_decade else {}),
        }
    decades = sorted({decade for errors in by_name.values() for decade in errors}, key=float)
    rows = [[name, *(percent(errors.get(decade, math.nan)) for decade in decades)] for name, errors in by_name.items()]
    return [["Decade from", *(f"{decade} Hz" for decade in decades)], *rows]


def impedance_rows(result: Impedance, most: int = 12) -> Rows:
    """Some frequencies of a spectrum, or of the middle of a series."""
    spectrum = result if result.time is None else result.at(result.time.mean())
    shown = np.unique(np.linspace(0, spectrum.frequency.size - 1, most).round().astype(int))
    rows = [
        [f"{spectrum.frequency[n]:.5g}", f"{z.real:.5g}", f"{z.imag:.5g}", f"{spectrum.std[n]:.2g}"]
        if np.isfinite(z)
        else [f"{spectrum.frequency[n]:.5g}", "declined", "-", "-"]
        for n, z in zip(shown, spectrum.value[shown])
    ]
    return [["Frequency (Hz)", "Re Z (ohm)", "Im Z (ohm)", "Std (ohm)"], *rows]


def design_rows(design: "Design", unit: str) -> Rows:
    waveform, instrument = design.waveform, design.scenario.instrument
    ranges = [
        f"{full:g} {symbol}"
        for full, symbol in ((instrument.current_range, "A"), (instrument.voltage_range, "V"))
        if full
    ]
    return [
        ["Choice", "Value"],
        ["Period", f"{waveform.period:g} s at {waveform.sample_rate:g} Hz"],
        [
            "Tones",
            f"{waveform.harmonics.size}, from {waveform.frequencies[0]:.3g} to {waveform.frequencies[-1]:.3g} Hz",
        ],
        ["Amplitude", f"{waveform.rms:.4g} {unit} rms, crest factor {waveform.crest_factor:.2f}"],
        ["Time", f"{design.duration:.5g} s, or {design.duration / waveform.period:.3g} periods"],
        ["Ranges", ", ".join(ranges) or "none"],
        ["Distortion", percent(design.distortion) if design.distortion else "none in this model"],
        ["Predicted error", percent(design.error)],
        *([f"  from {source.replace('_', ' ')}", percent(rms(errors))] for source, errors in design.budget.items()),
        ["A single-sine sweep would take", f"{design.single_sine_time:.5g} s"],
    ]


def sweep_rows(sweep: "Sweep") -> Rows:
    figures = ["error", "bias", "spread", "coverage", "worst_tone_coverage", "worst_instant_coverage"]
    names = [*sweep.keys, "method", "seeds"]
    rows = [
        [*(str(row[name]) for name in names), *(percent(row[figure]) for figure in figures)]
        for _, row in sweep.summary.iterrows()
    ]
    return [
        [*sweep.keys, "Method", "Seeds", "Error", "Bias", "Spread", "In bounds", "Worst tone", "Worst instant"],
        *rows,
    ]


def change_rows(changes: Sequence[Change]) -> Rows:
    """The largest ones, in order of time."""
    shown = sorted(sorted(changes, key=lambda change: -change.size)[:MOST_CHANGES], key=lambda change: change.time)
    return [
        ["Time (s)", "Kind", "Lasts (s)", "Size", "At (Hz)", "Change of Re Z (ohm)", "Band (Hz)"],
        *(
            [
                f"{change.time:.6g}",
                change.kind,
                f"{change.duration:.2g}",
                percent(change.size),
                f"{change.frequency:.3g}",
                f"{change.difference.real:+.3g}",
                f"{change.band[0]:.3g} to {change.band[1]:.3g}",
            ]
            for change in shown
        ),
    ]
