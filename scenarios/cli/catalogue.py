"""`list`, `new` and `samples`: what comes with eisbench."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from scenarios.cli.terminal import say
from scenarios.errors import ScenarioError
from scenarios.files.catalogue import BUILT_IN
from scenarios.samples import SAMPLES

_TEMPLATE = Path(__file__).parents[1] / "files" / "template.toml"


def list_all() -> None:
    """List the built-in scenarios, cells, instruments and estimators."""
    import inspect

    from estimators.registry import BUILT_IN as ESTIMATORS
    from estimators.registry import method_names
    from instruments.profile import PROFILES, load_profile
    from virtualcell.library import CELLS

    def headline(described: object) -> str:
        return (inspect.getdoc(described) or "").partition("\n")[0]

    groups = {
        "Scenarios": {name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in BUILT_IN.items()},
        "Cells": {name: headline(cell) for name, cell in CELLS.items()},
        "Instruments": {name: load_profile(name).name for name in PROFILES},
        "Estimators": {
            name: headline(inspect.getmodule(ESTIMATORS[name])) if name in ESTIMATORS else "From another package."
            for name in method_names()
        },
    }
    for title, entries in groups.items():
        say(title, *(f"  {name:<20}{text}" for name, text in entries.items()), " ")


def new(
    name: Annotated[str, typer.Argument(help="The file to write. A built-in scenario's name gives a copy of it.")],
    like: Annotated[
        str | None, typer.Option("--from", metavar="SCENARIO", help="The built-in scenario to start from.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path(),
) -> None:
    """Write a commented scenario to edit."""
    if like and like not in BUILT_IN:
        raise ScenarioError(f"No built-in scenario '{like}': choose from {', '.join(BUILT_IN)}.")
    path = out / f"{name.removesuffix('.toml')}.toml"
    if path.exists():
        raise ScenarioError(f"{path} exists: choose another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(BUILT_IN.get(like or path.stem, _TEMPLATE).read_bytes())
    say(f"Wrote {path}. Edit it, then: eisbench run {path}")


def samples(out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path()) -> None:
    """Write two small simulated files to practise on: a spectrum and a record."""
    copies = {out / sample.name: sample.read_bytes() for sample in SAMPLES.values()}
    if taken := next((path for path in copies if path.exists() and path.read_bytes() != copies[path]), None):
        raise ScenarioError(f"{taken} exists, and is not the sample: choose another --out.")
    out.mkdir(parents=True, exist_ok=True)
    for path, content in copies.items():
        path.write_bytes(content)
    say(f"Wrote {' and '.join(map(str, copies))}.")
