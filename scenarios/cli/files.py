"""`info`, `analyze`, `fit` and `convert`: the commands that read a file."""

import json
import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scenarios.cli.terminal import Out, output_folder, say, show, warn
from scenarios.errors import ScenarioError

if TYPE_CHECKING:
    from estimators import Impedance
    from instruments import Record


class Control(StrEnum):
    current = "current"
    voltage = "voltage"


File = Annotated[Path, typer.Argument(metavar="FILE")]
Columns = Annotated[
    str | None,
    typer.Option(
        metavar="LIST",
        help="As time,current,voltage in the file's order, or current=NAME,voltage=3. A minus reverses a sign, "
        "and a plus keeps it.",
    ),
]
Units = Annotated[str | None, typer.Option(metavar="LIST", help="As current=mA,time=ms.")]
Rate = Annotated[float | None, typer.Option("--sample-rate", metavar="HZ", help="In place of a time column.")]
TableName = Annotated[str | None, typer.Option("--table", metavar="NAME", help="Which table or sheet.")]


def info(
    file: File,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    columns: Columns = None,
    units: Units = None,
    sample_rate: Rate = None,
    table: TableName = None,
) -> None:
    """Say what a file holds, and how each column was read."""
    import numpy as np

    from instruments import Record

    content = _read_either(file, columns, units, sample_rate, table)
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
        str | None, typer.Option(metavar="NAME", help="A name, or module:function. By default the diagnosis picks.")
    ] = None,
    period: Annotated[float | None, typer.Option(metavar="SECONDS", help="By default it is found.")] = None,
    tones: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="The excited frequencies in hertz, as 1,3,10. By default they are found."),
    ] = None,
    start: Annotated[
        float | None, typer.Option("--from", metavar="SECONDS", help="Where to begin, counted from the first sample.")
    ] = None,
    stop: Annotated[float | None, typer.Option("--to", metavar="SECONDS", help="Where to end.")] = None,
    read_fraction: Annotated[
        float | None,
        typer.Option(metavar="X", min=0, max=1, help="When in each step of a staircase the channels are read."),
    ] = None,
    lag: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long the voltage lags the current; negative if it leads.")
    ] = 0.0,
    profile: Annotated[str | None, typer.Option(metavar="FILE", help="A calibrated profile, for its timing.")] = None,
    control: Annotated[
        Control | None, typer.Option(help="Which channel was controlled. By default it is inferred.")
    ] = None,
    options: Annotated[
        list[str] | None, typer.Option("--set", metavar="OPTION=VALUE", help="An option of the method.")
    ] = None,
    columns: Columns = None,
    units: Units = None,
    sample_rate: Rate = None,
    table: TableName = None,
    out: Out = None,
) -> None:
    """Estimate the impedance from a record of current and voltage."""
    import estimators
    from instruments import Timing, load_profile, read_record
    from scenarios.files.loading import parse_assignments
    from scenarios.outputs import excitation_summary, summary_of, write_json, write_result
    from scenarios.report.pages import analysis_page
    from scenarios.report.sections import changes_text, verdict_text
    from scenarios.report.tables import change_rows, impedance_rows

    folder, began = _folder_for(file, out, "analysis"), time.perf_counter()
    listed = _numbers(tones, tones.count(",") + 1, "--tones 1,3,10") if tones is not None else None
    given = {"period": period, "tones": listed, "start": start, "stop": stop, "lag": lag or None}
    record = read_record(file, **_reading(columns, units, table), sample_rate=sample_rate)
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
    analysis_page(file.name, record, found, warnings).save(folder)
    say(
        *result.notes,
        verdict_text(found.diagnosis) if found.diagnosis and found.diagnosis.verdict else "",
        f"Method: {result.method}. {found.reason}",
    )
    show(impedance_rows(result))
    say("" if result.time is None else f"That is the middle one of {result.time.size} spectra.")
    if result.changes:
        say(changes_text(result.changes))
        show(change_rows(result.changes))
    warn(result.warnings)
    say(f"Report: {folder / 'report.html'}")


def fit(
    file: File,
    circuit: Annotated[
        str | None, typer.Option(metavar="TEXT", help="As R0-p(R1,C1). Without it, only the test is run.")
    ] = None,
    band: Annotated[str | None, typer.Option(metavar="LOW,HIGH", help="The frequencies to use, in hertz.")] = None,
    weighting: Annotated[str, typer.Option(metavar="KIND", help="auto, variance, modulus or none.")] = "auto",
    fix: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter.")] = None,
    bound: Annotated[list[str] | None, typer.Option(metavar="NAME=LOW,HIGH", help="Bound a parameter.")] = None,
    negative: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Let an element be negative.")] = None,
    sweep: Annotated[int | None, typer.Option(metavar="N", min=1, help="Only this sweep of the file, from 1.")] = None,
    columns: Columns = None,
    units: Units = None,
    table: TableName = None,
    out: Out = None,
) -> None:
    """Run the Kramers-Kronig test on one spectrum or a series, and fit a circuit."""
    from estimators import EstimationError, fit_circuit, kramers_kronig, read_spectra
    from estimators.spectra.files import as_series
    from scenarios.outputs import write_fit
    from scenarios.report.pages import fit_page
    from scenarios.report.sections import kramers_kronig_text
    from scenarios.report.tables import fit_rows, percent

    folder, spectra = _folder_for(file, out, "fit"), read_spectra(file, **_reading(columns, units, table))
    if sweep and sweep > len(spectra):
        raise ScenarioError(f"The file has {len(spectra)} sweeps: give --sweep a number up to that.")
    spectra = [spectra[sweep - 1]] if sweep else spectra
    spectrum, limits = as_series(spectra), _numbers(band, 2, "--band LOW,HIGH") if band else None
    say(*spectrum.notes)
    choices: dict[str, Any] = {
        "fixed": {
            name: _numbers(text, 1, "--fix NAME=VALUE")[0]
            for name, _, text in (one.partition("=") for one in fix or ())
        },
        "bounds": {
            name: _numbers(text, 2, "--bound NAME=LOW,HIGH")
            for name, _, text in (one.partition("=") for one in bound or ())
        },
        "weighting": weighting,
        "negative": [name.strip() for names in negative or () for name in names.split(",")],
    }
    fitted, test = fit_circuit(spectrum, circuit, band=limits, **choices) if circuit else None, None
    with suppress(*[EstimationError] * bool(fitted)):  # a few points may serve a small circuit, but not the test
        test = kramers_kronig(spectrum, band=limits)
    warnings = [*spectrum.warnings, *(fitted.warnings if fitted else ())]
    folder.mkdir(parents=True, exist_ok=True)
    write_fit(fitted, test, folder, {}, "sweep" if len(spectra) > 1 else "time_s")
    fit_page(file.name, spectrum, fitted, test, warnings, "Sweep" if len(spectra) > 1 else "").save(folder)
    say(kramers_kronig_text(test) if test else "There are too few points for the Kramers-Kronig test.")
    say(f"That is over all {len(spectra)} sweeps; --sweep picks one." if len(spectra) > 1 else "")
    if fitted:
        say(
            f"{fitted.circuit}, weighted by {fitted.weighting}, "
            f"leaves a mean residual of {percent(fitted.mean_residual)}."
        )
        show(fit_rows(fitted, {}))
    warn(warnings)
    say(f"Report: {folder / 'report.html'}")


def convert(
    file: File,
    target: Annotated[Path, typer.Argument(help="A new .csv file, or for a record also .mat.")],
    columns: Columns = None,
    units: Units = None,
    sample_rate: Rate = None,
    table: TableName = None,
) -> None:
    """Write a record as CSV or MATLAB, or spectra as CSV for impedance.py and pyimpspec."""
    from estimators import write_spectrum
    from instruments import Record, write_record

    content = _read_either(file, columns, units, sample_rate, table)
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
    file: Path, columns: str | None, units: str | None, rate: float | None, table: str | None
) -> "Record | Sequence[Impedance]":
    from estimators.spectra.files import as_spectra
    from instruments.formats.detect import open_file
    from instruments.formats.records import as_record
    from instruments.formats.table import Reading

    reading = Reading(**_reading(columns, units, table), sample_rate=rate)
    opened = open_file(file, reading)
    return as_spectra(opened, reading) or as_record(opened, reading)


def _reading(columns: str | None, units: str | None, table: str | None) -> dict[str, Any]:
    named = {}
    for place, item in enumerate(map(str.strip, columns.split(",") if columns else []), 1):
        quantity, equals, column = item.partition("=")
        if quantity.strip("+-_"):  # an empty place skips a column
            sign = quantity[0] if quantity[0] in "+-" else ""
            named[quantity.strip("+- ").lower()] = column if equals else f"{sign}{place}"
    pairs = (item.partition("=") for item in (units.split(",") if units else []))
    return {"columns": named, "units": {quantity.strip().lower(): unit for quantity, _, unit in pairs}, "table": table}


def _numbers(text: str, count: int, form: str) -> Any:
    with suppress(ValueError):
        if len(numbers := tuple(map(float, text.split(",")))) == count:
            return numbers
    raise ScenarioError(f"'{text}' does not have the form of {form}.")


def _folder_for(file: Path, out: Path | None, kind: str) -> Path:
    folder = output_folder(out, f"{file.name.partition('.')[0]}-{kind}")
    written = {"analysis": ("impedance", "impedance-raw", "spectrum", "levels", "harmonics"), "fit": ("parameters",)}[
        kind
    ]
    if file.resolve() in [(folder / f"{name}.csv").resolve() for name in written]:
        raise FileExistsError(f"The results would overwrite {file}: choose another --out.")
    return folder
