"""What the commands share: options, output folders and printing. No text is taken for markup."""

import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scenarios.report import FigureFormat

if TYPE_CHECKING:
    from scenarios.files.schema import Scenario

Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Where to write. By default a new folder under results/.")
]
Figures = Annotated[
    FigureFormat | None,
    typer.Option("--figures", metavar="svg|pdf|png", help="Also write each plot into figures/, for a paper."),
]
ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in name or a TOML file.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in cell.soc=0.3.")
]
Methods = Annotated[
    list[str] | None,
    typer.Option("--method", metavar="NAME", help="Score this method too: a name, or module:function."),
]
Workers = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Processes to use. By default one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]


def scenario_from(source: str, assignments: list[str] | None) -> "Scenario":
    """With the changes of --set, each of which must have an effect."""
    from scenarios.files.changes import parse_assignments
    from scenarios.files.loading import load_scenario
    from scenarios.files.unused import require_effect

    scenario = load_scenario(source, changes := parse_assignments(assignments or []))
    require_effect(scenario, changes)
    return scenario


def output_folder(out: Path | None, name: str) -> Path:
    """The folder asked for, or else one that does not exist yet. It is not made here."""
    if out and out.exists() and not out.is_dir():
        raise FileExistsError(f"{out} is a file: give --out a folder.")
    stem = re.sub(r"[^\w.-]+", "-", name).strip(".-")[:80] or "result"
    candidates = (Path("results", stem if n == 1 else f"{stem}-{n}") for n in itertools.count(1))
    return out or next(folder for folder in candidates if not folder.exists())


def say(*texts: str) -> None:
    for text in filter(None, texts):
        typer.echo(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text))


def warn(texts: Iterable[str]) -> None:
    say(*(f"Warning: {text}" for text in texts))


def show(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
    say(" ", lines[0], "-" * len(lines[0]), *lines[1:], " ")
