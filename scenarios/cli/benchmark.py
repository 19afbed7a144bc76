"""`bench`: the standard suite."""

from pathlib import Path
from typing import Annotated

import typer

from scenarios.cli.terminal import Figures, Methods, Scheduler, Workers, output_folder, say, show, warn
from scenarios.errors import ScenarioError
from scenarios.progress import progress_bar


def bench(
    quick: Annotated[bool, typer.Option("--quick", help="One case of each family.")] = False,
    methods: Methods = None,
    results: Annotated[
        list[Path] | None, typer.Option(metavar="DIR", help="Score these results too, which were computed elsewhere.")
    ] = None,
    cases: Annotated[list[str] | None, typer.Option("--case", metavar="NAME", help="Only this case or family.")] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the records and truths as CSV and MATLAB files instead.")
    ] = None,
    baseline: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fail if a score is worse than in this league.csv.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    figures: Figures = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. A run resumes from what is there.")
    ] = None,
) -> None:
    """Score the built-in methods and your own on the standard suite."""
    if export:
        if methods or results or baseline or figures or out:
            raise ScenarioError("--export only writes files: score with a second command, without it.")
        _export(export, cases or [], quick)
        return
    from scenarios.benchmark import league, standings
    from scenarios.report.league import league_page, method_rows, winner_rows
    from scenarios.writing import write_table

    folder = output_folder(out or Path("results", "bench"), "")
    before = standings.read_baseline(baseline) if baseline else None  # now, since this run may replace that file
    table = league.bench(
        methods or [],
        results=results or [],
        cases=cases or [],
        quick=quick,
        workers=workers,
        scheduler=scheduler,
        folder=folder,
        progress=True,
    )
    folder.mkdir(parents=True, exist_ok=True)
    write_table(table, folder / "league.csv")
    league_page(table).save(folder, figures)
    show(winner_rows(table))
    show(method_rows(table))
    failed = table[table.status == league.FAILED].drop_duplicates("method")
    problems = [f"{row.case}: {row.method} failed: {row.note}" for row in failed.itertuples()]
    problems += [] if before is None else standings.regressions(table, before)
    warn(problems)
    say(f"Report: {folder / 'report.html'}")
    if problems:
        raise typer.Exit(1)


def _export(folder: Path, names: list[str], quick: bool) -> None:
    from scenarios.benchmark import exchange, suite

    chosen = suite.cases(names, quick=quick)
    with progress_bar("Exporting") as update:
        for done, case in enumerate(chosen, 1):
            exchange.export(case, folder)
            update(done / len(chosen), case.name)
    say(f"Wrote the samples to {folder / 'records'}, and the truths on the scored points to {folder / 'truths'}.")
