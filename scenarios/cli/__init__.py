"""The `eisbench` command. Each command imports what it needs when it runs, so that help is instant."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from scenarios.cli import benchmark, catalogue, files, measuring, spectra, studies

BAD_INPUT, INSTRUMENT_FAULT = 2, 3

app = typer.Typer(
    help="Electrochemical impedance spectroscopy beyond linearity and stationarity. Try: eisbench run operando-charge",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.command("list")(catalogue.list_all)
for command in (
    catalogue.new,
    catalogue.samples,
    measuring.run,
    files.analyze,
    spectra.fit,
    spectra.drt,
    files.info,
    files.convert,
    studies.design,
    studies.sweep,
    studies.check,
    benchmark.bench,
    measuring.calibrate,
    measuring.off,
):
    app.command()(command)


def _print_the_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        typer.echo(f"eisbench {version('eisbench')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_the_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 if a limit or check failed, 2 on bad input and 3 on an instrument fault."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices here are too small for threads to pay
    # The libraries make many objects and little garbage; looking for it would take a tenth of a run's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows code page may lack a character of a file's
    try:
        app(arguments, prog_name="eisbench")
    except Exception as error:
        from instruments import InstrumentError
        from virtualcell import SimulationError

        if not isinstance(error, ValueError | OSError | SimulationError | InstrumentError | MemoryError):
            raise
        cause = f"{error.filename}: {error.strerror}." if isinstance(error, OSError) and error.filename else str(error)
        typer.echo(f"Error: {cause or 'there is not enough memory for this record.'}", err=True)
        sys.exit(INSTRUMENT_FAULT if isinstance(error, InstrumentError) else BAD_INPUT)
