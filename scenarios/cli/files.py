"""`info`, `analyze` and `convert`: the commands that read one file."""

import json
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scenarios.cli.reading import Columns, Rate, Split, TableName, Units, folder_for, parse_numbers, reading_of
from scenarios.cli.terminal import Figures, Out, say, show, warn
from scenarios.errors import ScenarioError

if TYPE_CHECKING:
    from estimators import Impedance
    from instruments import Record

_OF_ANALYSIS = ("impedance.csv", "impedance-raw.csv", "spectrum.csv", "levels.csv", "harmonics.csv")


class Control(StrEnum):
    current = "current"
    voltage = "voltage"


File = Annotated[Path, typer.Argument(metavar="FILE", help="A file of any format that eisbench reads.")]


def info(
    file: File,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    columns: Columns = None,
    units: Units = None,
    sample_rate: Rate = None,
    table: TableName = None,
    split: Split = None,
) -> None:
    """Say what a file holds, and how each column was read."""
    import numpy as np

    from instruments import Record

    content = _read_either(file, columns, units, sample_rate, table, split)
    if isinstance(content, Record):
        rows, names = (
            np.column_stack([content.time, content.current, content.voltage]),
            ["Time (s)", "Current (A)", "Voltage (V)"],
        )
        rows = rows[::-1] if content.extras.get("newest_first") else rows  # as the file has them
        found: dict[str, Any] = {"kind": "record", "notes": content.notes, "warnings": content.warnings}
        headline = f"A record of {len(rows):,} samples."
    else:
        rows = np.vstack([spectrum.to_pandas().iloc[:, 1:4].dropna().to_numpy() for spectrum in content])
        names, sweeps = (
            ["Frequency (Hz)", "Re Z (ohm)", "Im Z (ohm)"],
            sum(len(np.atleast_2d(one.value)) for one in content),
        )
        found = {"kind": "spectra", "sweeps": sweeps, "notes": content[0].notes, "warnings": content[0].warnings}
        headline = f"{sweeps} spectr{'um' if sweeps == 1 else 'a'} with {len(rows):,} points."
    ends = {
        name: [x if math.isfinite(x) else None for x in rows[n].tolist()] if len(rows) else None
        for name, n in (("first", 0), ("last", -1))
    }
    if as_json:
        typer.echo(json.dumps({**found, "count": len(rows), **ends}))
        return
    say(headline, *found["notes"])
    show(
        [["", *names], *([name, *("-" if x is None else f"{x:.7g}" for x in row)] for name, row in ends.items() if row)]
    )
    warn(found["warnings"])


def analyze(
    file: File,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="A method's name, or module:function. By default one is chosen.")
    ] = None,
    period: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The period of the excitation. By default it is found.")
    ] = None,
    tones: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="The excited frequencies in hertz, as 1,3,10. By default they are found."),
    ] = None,
    start: Annotated[
        float | None, typer.Option("--from", metavar="SECONDS", help="Where to begin, counted from the first sample.")
    ] = None,
    stop: Annotated[
        float | None, typer.Option("--to", metavar="SECONDS", help="Where to end, counted from the first sample.")
    ] = None,
    read_fraction: Annotated[
        float | None,
        typer.Option(metavar="X", min=0, max=1, help="When in each step of a staircase the channels are read."),
    ] = None,
    lag: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long the voltage lags the current; negative if it leads.")
    ] = 0.0,
    profile: Annotated[str | None, typer.Option(metavar="FILE", help="A calibrated profile, for its timing.")] = None,
    control: Annotated[
        Control | None,
        typer.Option(metavar="current|voltage", help="Which channel was controlled. By default it is inferred."),
    ] = None,
    options: Annotated[
        list[str] | None, typer.Option("--set", metavar="OPTION=VALUE", help="An option of the method.")
    ] = None,
    columns: Columns = None,
    units: Units = None,
    sample_rate: Rate = None,
    table: TableName = None,
    figures: Figures = None,
    out: Out = None,
) -> None:
    """Estimate the impedance from a record of current and voltage."""
    import estimators
    from instruments import Timing, load_profile, read_record
    from scenarios.files.changes import parse_assignments
    from scenarios.outputs import excitation_summary, summary_of, write_result
    from scenarios.report.analysis_page import analysis_page
    from scenarios.report.sections import changes_text, verdict_text
    from scenarios.report.tables import change_rows, impedance_rows
    from scenarios.writing import write_json

    folder, began = (
        folder_for([file], out, f"{file.name.partition('.')[0]}-analysis", _OF_ANALYSIS),
        time.perf_counter(),
    )
    listed = parse_numbers(tones, tones.count(",") + 1, "--tones 1,3,10") if tones is not None else None
    given = {"period": period, "tones": listed, "start": start, "stop": stop, "lag": lag or None}
    record = read_record(file, **reading_of(columns, units, table), sample_rate=sample_rate)
    timing = load_profile(profile).timing if profile else record.timing
    if read_fraction is not None:
        timing = replace(timing or Timing(), read_fraction=read_fraction, staircase=True)
    say(*record.notes)
    warn(record.warnings)
    found = estimators.analyze(
        replace(record, timing=timing, control=control.value if control else None),
        method,
        **{**given, **parse_assignments(options or [])},
    )
    result, seconds = found.impedance, time.perf_counter() - began
    warnings = [*record.warnings, *result.warnings]
    write_result(result, folder)
    summary = summary_of(
        {result.method: result}, found.diagnosis, warnings, [*record.notes, *result.notes], {"analyze": seconds}
    )
    head = {"file": file.name, "method": result.method, "reason": found.reason}
    write_json({**head, **summary, "excitation": excitation_summary(found.excitation)}, folder / "summary.json")
    analysis_page(file.name, record, found, warnings).save(folder, figures)
    say(
        *result.notes,
        verdict_text(found.diagnosis) if found.diagnosis and found.diagnosis.verdict else "",
        f"Method: {result.method}. {found.reason}",
    )
    show(rows := impedance_rows(result))
    if len(rows) - 1 < result.frequency.size:
        say(f"These are {len(rows) - 1} of the {result.frequency.size} frequencies.")
    say("" if result.time is None else f"That is the middle one of {result.time.size} spectra.")
    if result.changes:
        say(changes_text(result.changes))
        show(change_rows(result.changes))
    warn(result.warnings)
    say(f"Report: {folder / 'report.html'}")


def convert(
    file: File,
    target: Annotated[Path, typer.Argument(help="A new .csv file, or for a record also .mat.")],
    columns: Columns = None,
    units: Units = None,
    sample_rate: Rate = None,
    table: TableName = None,
    split: Split = None,
) -> None:
    """Write a record as CSV or MATLAB, or spectra as CSV for impedance.py and pyimpspec."""
    from estimators import write_spectrum
    from instruments import Record, write_record

    content = _read_either(file, columns, units, sample_rate, table, split)
    if isinstance(content, Record):
        write_record(content, target)
        say(f"Wrote {target}.")
        return
    spectra = [one.at(when) for one in content for when in ([0.0] if one.time is None else one.time)]
    paths = [target] if len(spectra) == 1 else [target.with_stem(f"{target.stem}-{n + 1}") for n in range(len(spectra))]
    if target.suffix.lower() != ".csv" or any(path.exists() for path in paths):
        raise ScenarioError("Spectra go to a new .csv file, or a numbered one each: choose another name.")
    for spectrum, path in zip(spectra, paths):
        write_spectrum(spectrum, path)
    say(f"Wrote {paths[0]}{f' to {paths[-1].name}' * (len(paths) > 1)}.")


def _read_either(
    file: Path, columns: str | None, units: str | None, rate: float | None, table: str | None, split: str | None
) -> "Record | Sequence[Impedance]":
    from estimators.spectra.files import as_spectra
    from instruments.formats.detect import open_file
    from instruments.formats.reading import Reading
    from instruments.formats.records import as_record

    reading = Reading(**reading_of(columns, units, table), sample_rate=rate, split=split)
    opened = open_file(file, reading)
    return as_spectra(opened, reading) or as_record(opened, reading)
