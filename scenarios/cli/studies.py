"""`design`, `sweep` and `check`: the commands that run a scenario many times."""

from pathlib import Path
from typing import Annotated

import typer

from scenarios.cli.terminal import (
    Assignments,
    Figures,
    Methods,
    Out,
    ScenarioName,
    Scheduler,
    Workers,
    output_folder,
    say,
    scenario_from,
    show,
    warn,
)


def design(scenario: ScenarioName, assignments: Assignments = None, figures: Figures = None, out: Out = None) -> None:
    """Design the excitation that a scenario leaves open, and predict its errors."""
    import numpy as np

    from scenarios.designing import designer
    from scenarios.outputs import summary_of
    from scenarios.report.study_pages import design_page
    from scenarios.report.tables import design_rows
    from scenarios.scoring import rms
    from scenarios.writing import write_json, write_table

    loaded = scenario_from(scenario, assignments)
    folder = output_folder(out, f"{loaded.name}-design")
    if (folder / "scenario.toml").resolve() == Path(scenario).resolve():
        raise FileExistsError(f"The design would overwrite {scenario}: choose another --out.")
    found = designer.design(loaded, progress=True)
    waveform, unit = (
        found.waveform,
        "V" if any(step.mode == "voltage" and step.excite for step in loaded.steps) else "A",
    )
    folder.mkdir(parents=True, exist_ok=True)
    found.scenario.save(folder / "scenario.toml")
    np.savetxt(folder / "waveform.txt", found.offset + waveform.values, fmt="%.9g")
    write_table(found.to_pandas(), folder / "errors.csv")
    outcome = {
        "met": found.met,
        "advice": found.advice,
        "predicted_error": found.error,
        "budget": {source: rms(errors) for source, errors in found.budget.items()},
        "duration_s": found.duration,
        "rms": waveform.rms,
        "crest_factor": waveform.crest_factor,
        "distortion": found.distortion,
        "single_sine_time_s": found.single_sine_time,
    }
    warnings = [] if found.met else [found.advice]
    write_json({**summary_of({}, None, warnings, [], {}), "design": outcome}, folder / "summary.json")
    design_page(found, unit).save(folder, figures)
    show(design_rows(found, unit))
    say(found.advice, f"Report: {folder / 'report.html'}", f"Rehearse it: eisbench run {folder / 'scenario.toml'}")
    if not found.met:
        raise typer.Exit(1)


def sweep(
    scenario: ScenarioName,
    seeds: Annotated[int | None, typer.Option(metavar="N", help="How many seeds for each setting.")] = None,
    grid: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Values of a key to try.")] = None,
    assignments: Assignments = None,
    methods: Methods = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    figures: Figures = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. A sweep resumes from what is there.")
    ] = None,
) -> None:
    """Repeat a scenario over seeds and a grid of settings."""
    from scenarios import sweeping
    from scenarios.files.changes import parse_grid
    from scenarios.outputs import summary_of
    from scenarios.report.study_pages import sweep_page
    from scenarios.report.tables import sweep_rows
    from scenarios.writing import write_json, write_table

    loaded = scenario_from(scenario, assignments)
    loaded = loaded.changed(
        {
            "sweep.grid": parse_grid(grid) if grid else loaded.sweep.grid,
            "sweep.seeds": loaded.sweep.seeds if seeds is None else seeds,
        }
    )
    folder = output_folder(out or Path("results", f"{Path(scenario).stem}-sweep"), "")
    found = sweeping.sweep(
        loaded, methods=methods or [], workers=workers, scheduler=scheduler, folder=folder, progress=True
    )
    failures = sweeping.sweep_failures(found)
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in (("sweep", found.table), ("summary", found.summary), ("timings", found.timings)):
        write_table(table, folder / f"{name}.csv")
    write_json(
        {**summary_of({}, None, failures, [], {}), "sweep": found.summary.to_dict("records")}, folder / "summary.json"
    )
    sweep_page(loaded.name, found, failures).save(folder, figures)
    show(sweep_rows(found))
    warn(failures[:10])
    say(f"Report: {folder / 'report.html'}")
    if failures:
        raise typer.Exit(1)


def check(
    scenarios: Annotated[list[str], typer.Argument(metavar="SCENARIO...", help="Built-in names or TOML files.")],
    baseline: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also fail on a regression from these scores.")
    ] = None,
    update: Annotated[bool, typer.Option("--update", help="Store the scores in the baseline instead.")] = False,
    seeds: Annotated[int, typer.Option(metavar="N", help="How many seeds to average over.")] = 3,
    assignments: Assignments = None,
    methods: Methods = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JUnit XML.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write junit.xml there.")] = None,
) -> None:
    """Fail if a score passes its limit or regresses."""
    from scenarios import checking

    loaded = [scenario_from(scenario, assignments) for scenario in scenarios]
    findings = checking.check(*loaded, methods=methods or [], baseline=baseline, update=update, seeds=seeds)
    if path := junit or (out and out / "junit.xml"):
        path.parent.mkdir(parents=True, exist_ok=True)
        checking.write_junit(findings, path)
    say(*(f"{'ok  ' if finding.passed else 'FAIL'}  {finding}" for finding in findings))
    failed = sum(not finding.passed for finding in findings)
    say(f"{len(findings) - failed} passed, {failed} failed.", f"Stored the baseline in {baseline}." if update else "")
    if failed:
        raise typer.Exit(1)
