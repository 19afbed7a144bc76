"""`fit` and `drt`: the commands that work on finished spectra."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from scenarios.cli.reading import Columns, Split, TableName, Units, folder_for, parse_numbers, reading_of
from scenarios.cli.terminal import Figures, Out, say, show, warn
from scenarios.errors import ScenarioError
from scenarios.progress import reporting

_MANY = 200  # spectra or files, from which the work is long enough for a progress bar

Files = Annotated[
    list[Path] | None, typer.Argument(metavar="FILE...", help="Files, folders or patterns such as cell*.DTA.")
]
Band = Annotated[str | None, typer.Option(metavar="LOW,HIGH", help="The frequencies to use, in hertz.")]
Sweep = Annotated[int | None, typer.Option(metavar="N", min=1, help="Only this sweep of each file, from 1.")]
Exclude = Annotated[list[str] | None, typer.Option(metavar="LIST", help="Leave out the points at these frequencies.")]
By = Annotated[
    str | None, typer.Option(metavar="LABEL", help="What to draw trends against: a label of the files, or time.")
]


def fit(
    files: Files = None,
    circuit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TEXT",
            help="A circuit such as R0-p(R1,C1), or auto. Several are compared. Without one, only the tests run.",
        ),
    ] = None,
    band: Band = None,
    weighting: Annotated[
        str, typer.Option(metavar="KIND", help="How to weight the points: auto, variance, modulus, max or none.")
    ] = "auto",
    fix: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter.")] = None,
    bound: Annotated[list[str] | None, typer.Option(metavar="NAME=LOW,HIGH", help="Bound a parameter.")] = None,
    initial: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Suggest a starting value.")] = None,
    constrain: Annotated[
        list[str] | None, typer.Option(metavar="RULE", help='Tie parameters, as in "R2 = 2*R1" or "C1 < C2".')
    ] = None,
    negative: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Let an element be negative.")] = None,
    exclude: Exclude = None,
    robust: Annotated[bool, typer.Option("--robust", help="Leave out the outliers that the test finds.")] = False,
    admittance: Annotated[bool, typer.Option("--admittance", help="Fit 1/Z instead of Z.")] = False,
    area: Annotated[
        float | None, typer.Option(metavar="CM2", help="Give the values for one square centimetre.")
    ] = None,
    harmonics: Annotated[Path | None, typer.Option(metavar="FILE", help="Fit its Z_22 too: a harmonics.csv.")] = None,
    harmonics_band: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="The frequencies of Z_22 to use.")
    ] = None,
    temperature: Annotated[
        float | None, typer.Option(metavar="CELSIUS", help="The cell's, for a fit of Z_22. By default it is 25.")
    ] = None,
    current: Annotated[float | None, typer.Option(metavar="AMPERES", help="The direct current, for Z_22.")] = None,
    by: By = None,
    sweep: Sweep = None,
    columns: Columns = None,
    units: Units = None,
    table: TableName = None,
    split: Split = None,
    figures: Figures = None,
    out: Out = None,
) -> None:
    """Test spectra by Kramers-Kronig and Z-HIT, and fit circuits to them."""
    from estimators.spectra.fitting.settings import Settings
    from scenarios.report.fit_page import fit_page
    from scenarios.report.fit_tables import findings
    from scenarios.spectra.examination import examine
    from scenarios.spectra.fit_files import WRITTEN, parameter_table, write_examination
    from scenarios.spectra.ordering import along
    from scenarios.spectra.sources import files_in, gather, with_harmonics

    circuits, paths = circuit or [], files_in(files or ([harmonics] if harmonics else []))
    of_fits = {
        "--weighting": None if weighting == "auto" else weighting,
        "--fix": fix,
        "--bound": bound,
        "--negative": negative,
        "--initial": initial,
        "--constrain": constrain,
        "--robust": robust,
        "--admittance": admittance,
        "--area": area,
        "--harmonics": harmonics,
    }
    of_second = {
        "--harmonics": harmonics,
        "--harmonics-band": harmonics_band,
        "--temperature": temperature,
        "--current": current,
    }
    _require_use(of_fits, bool(circuits), "a --circuit")
    _require_use(of_second, _any_nonlinear(circuits), "a nonlinear element in the circuit, such as BV1 or RCn1")
    options: dict[str, Any] = {
        "band": _band(band, "--band"),
        "weighting": weighting,
        "fixed": {name: values[0] for name, values in _assigned(fix, 1, "--fix NAME=VALUE").items()},
        "bounds": _assigned(bound, 2, "--bound NAME=LOW,HIGH"),
        "initial": {name: values[0] for name, values in _assigned(initial, 1, "--initial NAME=VALUE").items()},
        "constraints": constrain or [],
        "negative": [name.strip() for names in negative or () for name in names.split(",")],
        "admittance": admittance,
        "area": area,
        "second_band": _band(harmonics_band, "--harmonics-band"),
        "temperature_c": 25.0 if temperature is None else temperature,
        "current": current,
    }
    settings = Settings(**options) if circuits else Settings(band=options["band"])
    title, folder = (
        _title(files, paths),
        folder_for([*paths, *filter(None, [harmonics])], out, _stem(files, paths, "fit"), WRITTEN),
    )
    gathered = gather(paths, {**reading_of(columns, units, table), "split": split}, sweep)
    if harmonics:
        if len(gathered.sources) > 1:
            raise ScenarioError(
                "--harmonics belongs to one spectrum or series. For several, name their harmonics.csv files alone."
            )
        gathered.sources = [with_harmonics(gathered.sources[0], harmonics)]
    along([source.rows for source in gathered.sources], by)  # a wrong label is refused before any work
    say(*(gathered.sources[0].spectrum.notes if len(paths) == 1 else ()))

    with reporting(len(gathered.sources) >= _MANY, "fit") as progress:
        examination = examine(gathered, circuits, settings, _frequencies(exclude), robust, progress)
    folder.mkdir(parents=True, exist_ok=True)
    parameters = parameter_table(examination)
    write_examination(examination, parameters, folder, {})
    fit_page(title, examination, parameters, by).save(folder, figures)
    for finding in findings(examination, parameters):
        say(finding) if isinstance(finding, str) else show(finding)
    warn(examination.warnings)
    say(f"Report: {folder / 'report.html'}")


def drt(
    files: Files = None,
    band: Band = None,
    exclude: Exclude = None,
    pool: Annotated[bool, typer.Option(help="Let the spectra of a series share what they have in common.")] = True,
    by: By = None,
    sweep: Sweep = None,
    columns: Columns = None,
    units: Units = None,
    table: TableName = None,
    split: Split = None,
    figures: Figures = None,
    out: Out = None,
) -> None:
    """Find the distribution of relaxation times of a spectrum or a series."""
    from scenarios.report.distribution_page import distribution_page, peak_rows, series_text
    from scenarios.spectra.distributions import WRITTEN, distributions_of, write_distributions
    from scenarios.spectra.ordering import along
    from scenarios.spectra.sources import files_in, gather

    paths = files_in(files or [])
    folder = folder_for(paths, out, _stem(files, paths, "drt"), WRITTEN)
    gathered = gather(paths, {**reading_of(columns, units, table), "split": split}, sweep)
    along([source.rows for source in gathered.sources], by)
    say(*(gathered.sources[0].spectrum.notes if len(paths) == 1 else ()))
    found = distributions_of(gathered, _band(band, "--band"), _frequencies(exclude), pool)
    found = replace(found, places=along([found.rows], by).place)
    folder.mkdir(parents=True, exist_ok=True)
    write_distributions(found, folder)
    distribution_page(_title(files, paths), found, by).save(folder, figures)
    say(*found.notes, series_text(found))
    show(peak_rows(found)) if len(found.peaks) else say("There is no peak within the band.")
    warn(found.warnings)
    say(f"Report: {folder / 'report.html'}")


def _require_use(options: dict[str, Any], are_of_use: bool, what: str) -> None:
    given = [name for name, value in options.items() if value is not None and value is not False]
    if given and not are_of_use:
        raise ScenarioError(f"{given[0]} needs {what}.")


def _any_nonlinear(circuits: list[str]) -> bool:
    from estimators.spectra.fitting.comparison import given_among

    return any(part.is_nonlinear for circuit in given_among(circuits) for part in circuit.parts)


def _assigned(texts: list[str] | None, count: int, form: str) -> dict[str, Any]:
    pairs = (text.partition("=") for text in texts or ())
    return {name.strip(): parse_numbers(numbers, count, form) for name, _, numbers in pairs}


def _band(text: str | None, option: str) -> Any:
    return parse_numbers(text, 2, f"{option} LOW,HIGH") if text else None


def _frequencies(texts: list[str] | None) -> list[float]:
    return [one for text in texts or () for one in parse_numbers(text, text.count(",") + 1, "--exclude 50,100")]


def _title(arguments: list[Path] | None, paths: list[Path]) -> str:
    if len(paths) == 1:
        return paths[0].name
    return arguments[0].resolve().name if arguments and len(arguments) == 1 else f"{paths[0].name} and others"


def _stem(arguments: list[Path] | None, paths: list[Path], kind: str) -> str:
    is_folder = arguments and arguments[0].is_dir() and arguments[0].name
    return f"{(arguments[0] if arguments and is_folder else paths[0]).name.partition('.')[0]}-{kind}"
