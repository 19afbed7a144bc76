"""The options that say how a file is read, and where the results of a file go."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from scenarios.cli.terminal import output_folder
from scenarios.errors import ScenarioError

Columns = Annotated[
    str | None,
    typer.Option(
        metavar="LIST",
        help="Name the columns, as time,current,voltage in the file's order, or as current=NAME,voltage=3. A minus "
        "reverses a sign, and a plus keeps it.",
    ),
]
Units = Annotated[
    str | None, typer.Option(metavar="LIST", help="State units, as in current=mA,time=ms or impedance=mOhm.")
]
Rate = Annotated[
    float | None, typer.Option("--sample-rate", metavar="HZ", help="The samples a second, in place of a time column.")
]
TableName = Annotated[
    str | None, typer.Option("--table", metavar="NAME", help="Which table or sheet of the file to read.")
]
Split = Annotated[
    str | None,
    typer.Option(metavar="HOW", help="Part the rows into sweeps: by a column's name, every N points, or none."),
]


def reading_of(columns: str | None, units: str | None, table: str | None) -> dict[str, Any]:
    named = {}
    for place, item in enumerate(map(str.strip, columns.split(",") if columns else []), 1):
        quantity, equals, column = item.partition("=")
        if quantity.strip("+-_"):  # an empty place skips a column
            sign = quantity[0] if quantity[0] in "+-" else ""
            named[quantity.strip("+- ").lower()] = column if equals else f"{sign}{place}"
    pairs = (item.partition("=") for item in (units.split(",") if units else []))
    return {"columns": named, "units": {quantity.strip().lower(): unit for quantity, _, unit in pairs}, "table": table}


def parse_numbers(text: str, count: int, form: str) -> Any:
    with suppress(ValueError):
        if len(numbers := tuple(map(float, text.split(",")))) == count:
            return numbers
    raise ScenarioError(f"'{text}' does not have the form of {form}.")


def folder_for(files: Sequence[Path], out: Path | None, name: str, written: Collection[str]) -> Path:
    """Where the files that are `written` go, none of which may be one that is read."""
    folder = output_folder(out, name)
    targets = {(folder / one).resolve() for one in written}
    if clash := next((file for file in files if file.resolve() in targets), None):
        raise FileExistsError(f"The results would overwrite {clash}: choose another --out.")
    return folder
