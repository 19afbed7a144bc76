"""`run`, `calibrate` and `off`: the commands that drive an instrument."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scenarios.cli.terminal import (
    Assignments,
    Figures,
    Methods,
    Out,
    ScenarioName,
    output_folder,
    say,
    scenario_from,
    show,
    warn,
)
from scenarios.errors import ScenarioError
from scenarios.progress import progress_bar, watching

if TYPE_CHECKING:
    from instruments import Potentiostat, Program
    from scenarios.files.schema import Scenario
    from scenarios.outcome import Run


class Driver(StrEnum):
    virtual = "virtual"
    gamry = "gamry"


Instrument = Annotated[Driver, typer.Option("--instrument", metavar="virtual|gamry", help="Gamry is the real one.")]
Unit = Annotated[str | None, typer.Option("--unit", metavar="SECTION", help="Which Gamry, if there are several.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask before switching a real cell on.")]
_UNPROTECTED = {
    "hears_of_shutdown": "The driver will get no notice of a log-off or shutdown here, which would leave the cell on.",
    "outlives_the_program": (
        "This terminal or editor ends all that it started when it closes, which would leave the cell on. "
        "Start the run from a plain command prompt."
    ),
}


def run(
    scenario: ScenarioName,
    instrument: Instrument = Driver.virtual,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The seed of the virtual instrument's noise.")] = None,
    assignments: Assignments = None,
    methods: Methods = None,
    pace: Annotated[float | None, typer.Option(metavar="X", help="Hold a virtual run to X times real time.")] = None,
    case: Annotated[str | None, typer.Option(metavar="NAME", help="Run only this one of the scenario's cases.")] = None,
    unit: Unit = None,
    yes: Yes = False,
    figures: Figures = None,
    out: Out = None,
) -> None:
    """Run a scenario, score it if it is virtual, and write a report."""
    from scenarios.files.loading import cases_of
    from scenarios.preflight import prepare

    loaded = scenario_from(scenario, [*(assignments or []), *([] if seed is None else [f"seed={seed}"])])
    cases = [one for one in cases_of(loaded) if case in (None, one.name)]
    if not cases or (len(cases) > 1 and instrument is Driver.gamry):
        raise ScenarioError(f"Choose one case with --case: {', '.join(one.name for one in cases_of(loaded))}.")
    folder = output_folder(out, loaded.name)
    places = [folder / one.name for one in cases] if len(cases) > 1 else [folder]
    if taken := next((place for place in places if (place / "record.h5").exists()), None):
        raise FileExistsError(f"{taken} holds a record, and a record is never overwritten: choose another --out.")
    programs = [prepare(one, methods or [], is_virtual=instrument is Driver.virtual) for one in cases]

    is_live = instrument is Driver.gamry or pace is not None
    runs = []
    for one, program, place in zip(cases, programs, places):
        done = _run_case(one, program, methods or [], _driver(one, instrument, pace, unit), place, yes, is_live)
        # Only now, so that the libraries for tables and reports do not add to the peak of the memory.
        from scenarios import outputs

        outputs.save_run(done, place, figures=figures)
        _show_run(done)
        runs.append(done)
    if len(runs) > 1:
        outputs.save_cases(loaded.name, loaded.description, runs, folder, figures)
    say(f"Report: {folder / 'report.html'}")
    _warn_of_checks(runs)
    if any(done.tripped or done.failures for done in runs):
        raise typer.Exit(1)


def _warn_of_checks(runs: Sequence["Run"]) -> None:
    """The limits under [checks] are for `check`, which allows for seed noise. Here they only warn."""
    from scenarios.checking import judge

    failed = [one for done in runs if done.truth for one in judge([done]) if not one.passed]
    texts = [str(one) if len(runs) > 1 else f"{one.name}: {one.message}" for one in failed]
    warn(f"Outside the scenario's checks: {text}" for text in texts)


def _driver(scenario: "Scenario", kind: Driver, pace: float | None, unit: str | None) -> "Potentiostat":
    from instruments import GamryPotentiostat, load_profile
    from scenarios.files.building import build_virtual
    from scenarios.files.programs import build_profile

    if kind is Driver.virtual:
        return build_virtual(scenario, pace=pace)
    calibration = scenario.instrument.calibration
    return GamryPotentiostat(load_profile(calibration) if calibration else build_profile(scenario), section=unit)


def _run_case(
    scenario: "Scenario",
    program: "Program",
    methods: list[str],
    instrument: "Potentiostat",
    folder: Path,
    yes: bool,
    is_live: bool,
) -> "Run":
    from scenarios import running
    from scenarios.live.view import NAME, LiveView, Subject

    instrument.check(program)
    _say_how_long(instrument, program)
    with ExitStack() as afterwards, instrument:
        _confirm(instrument, [program], yes)
        folder.mkdir(parents=True, exist_ok=True)
        view = None
        if is_live:
            title = f"{scenario.name} (simulated)" if hasattr(instrument, "cell") else scenario.name
            subject = Subject((folder / NAME).resolve(), title, program, instrument.timing)
            view = afterwards.enter_context(LiveView(subject))
            say(f"Live view: {folder / NAME}")
        with progress_bar(scenario.name) as update, _naming_a_partial(folder / "record.h5"):
            watch = watching(program, update, view.show if view else None)
            return running.run(
                scenario, methods=methods, instrument=instrument, record_path=folder / "record.h5", watch=watch
            )


def _show_run(done: "Run") -> None:
    from instruments.formats.hdf5 import OWN_RECORD
    from scenarios.report.distribution_page import peak_rows, score_text
    from scenarios.report.fit_tables import distortion_note, fit_rows, fit_text, kramers_kronig_text
    from scenarios.report.sections import changes_text, verdict_text
    from scenarios.report.tables import (
        change_rows,
        decade_rows,
        impedance_rows,
        score_rows,
        truth_note,
    )
    from scenarios.spectra.of_a_run import distribution_of

    notes = [note for note in done.record.notes if not note.startswith(OWN_RECORD)]
    say(*notes[:5], verdict_text(done.diagnosis) if done.diagnosis else "")
    if done.scores:
        show(score_rows(done.scores))
        show(decade_rows(done.scores))
        say(truth_note(done.scores))
    elif done.results:
        show(impedance_rows(first := next(iter(done.results.values()))))
        say(*first.notes)
    for result in done.results.values():
        if result.changes:
            say(changes_text(result.changes))
            show(change_rows(result.changes))
    say(kramers_kronig_text(done.kramers_kronig) if done.kramers_kronig else "")
    if done.fit:
        say(fit_text(done.fit))
        show(fit_rows(done.fit, done.fit_scores))
        say(distortion_note(done))
    if (distributions := distribution_of(done)) and len(distributions.peaks):
        show(peak_rows(distributions))
    say(score_text(done.drt_score.score) if done.drt_score else "")
    warn(done.warnings)


def _say_how_long(instrument: "Potentiostat", program: "Program") -> None:
    cell = getattr(instrument, "cell", None)
    if cell is None or not cell._needs_smooth_drive:
        return
    cycles = sum(step.duration * step.repeat * step.waveform.frequencies[-1] for step in program.steps if step.waveform)
    minutes = cell.seconds_to_simulate(cycles) / 60
    say(
        f"The full PyBaMM model will take {f'about {minutes:.0f} minutes' if minutes > 1.5 else 'a minute or less'}, "
        "under a smooth drive. Its linear twin is quick, and takes any drive: --set cell.linear=true."
    )


@contextmanager
def _naming_a_partial(record: Path) -> Iterator[None]:
    try:
        yield
    except BaseException:
        if record.exists():
            say(f"The run did not finish. What it measured is in {record}.")
        raise


def _confirm(instrument: "Potentiostat", programs: Sequence["Program"], yes: bool) -> None:
    """Show what a real instrument will apply, and ask."""
    from instruments import GamryPotentiostat

    if not isinstance(instrument, GamryPotentiostat):
        return
    say(f"The {instrument.profile.name} {instrument.settings['section']} will apply:")
    for program in programs:
        instrument.check(program)
        limits = program.limits
        say(*(f"  {step}" for step in program.steps))
        say(
            f"  It switches off outside {limits.min_voltage:g} to {limits.max_voltage:g} V, "
            f"or above {limits.max_current:g} A."
        )
        if len(program.steps) > 1 or program.steps[0].repeat > 1:
            say("  Between steps it holds its output for a moment. It switches off to change the mode, and to rest.")
    say("Positive current charges. This driver has not been tried on hardware by its authors: start with a dummy cell.")
    warn(text for protection, text in _UNPROTECTED.items() if not instrument.settings[protection])
    if not (yes or _agrees("Switch the cell on?")):
        raise ScenarioError("Nothing was applied. Answer y, or pass --yes in a script.")


def _agrees(question: str) -> bool:
    typer.echo(f"{question} [y/N] ", nl=False)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def off(
    unit: Unit = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask before cutting other units off.")] = False,
) -> None:
    """Switch a real unit's cell off after a crash, and free the unit if it is locked."""
    from instruments.gamry.rescue import SERVER, switch_off

    def may_end_server(others: list[str] | None) -> bool:
        whom = ", ".join(others) if others else "any other unit on this computer"
        say(
            f"The unit can be freed only by ending {SERVER}, which also serves {whom}. "
            "A measurement there would be cut off, and its cell might stay on."
        )
        return yes or _agrees(f"End {SERVER}?")

    section, ended_server = switch_off(unit, may_end_server)
    say(f"{SERVER} was ended." if ended_server else "", f"The cell of {section} is off, and the unit is free.")


def calibrate(
    instrument: Instrument = Driver.virtual,
    profile: Annotated[str, typer.Option(metavar="NAME|FILE", help="The instrument's profile.")] = "interface-5000e",
    resistor: Annotated[float | None, typer.Option(metavar="OHM", help="The dummy's series resistor.")] = None,
    rc: Annotated[
        list[str] | None, typer.Option(metavar="OHM,FARAD", help="An RC pair of the dummy. Two show the window.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(metavar="X", help="The resistors' relative standard uncertainty.")
    ] = 0.001,
    sample_rate: Annotated[float, typer.Option(metavar="HZ", help="The rate that you will measure at.")] = 200.0,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="FIGURE=VALUE", help="A hidden figure of the virtual instrument."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of the virtual instrument's noise.")] = 0,
    unit: Unit = None,
    yes: Yes = False,
    out: Out = None,
) -> None:
    """Measure an instrument's timing on a known dummy cell, and save a profile."""
    from instruments import GamryPotentiostat, VirtualPotentiostat, load_profile
    from scenarios import calibration
    from scenarios.files.changes import parse_assignments

    if (resistor is None) != (not rc) or (instrument is Driver.gamry and not rc):
        raise ScenarioError("Describe the dummy, as in --resistor 100 --rc 100,15e-6 --rc 100,100e-6.")
    try:
        pairs = [(float(r), float(c)) for r, c in (pair.split(",") for pair in rc or ())]
    except ValueError:
        raise ScenarioError("--rc takes ohms and farads with a comma between, as in 100,15e-6.") from None
    dummy = (
        calibration.Dummy(tolerance=tolerance) if resistor is None else calibration.Dummy(resistor, pairs, tolerance)
    )
    path, nominal = output_folder(out, "calibration") / "profile.toml", load_profile(profile)
    if path.exists():
        raise FileExistsError(f"{path} exists: choose another --out.")
    hidden = {name.removeprefix("instrument."): value for name, value in parse_assignments(assignments or []).items()}
    driver = (
        GamryPotentiostat(nominal, section=unit)
        if instrument is Driver.gamry
        else VirtualPotentiostat(dummy.cell(), nominal.changed(**hidden), seed=seed, hide_timing=True)
    )
    with driver:
        _confirm(driver, dummy.programs(sample_rate), yes)
        found = calibration.calibrate(
            driver, dummy, driver.profile if instrument is Driver.gamry else nominal, sample_rate
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    found.profile.save(path)
    timing = found.profile.timing
    show(
        [
            ["Figure", "Value"],
            [
                "Voltage read about (of a step)",
                f"{timing.read_fraction - timing.window / 2:.4f} +- {timing.read_fraction_std:.4f}",
            ],
            ["Averaging window (of a step)", f"{timing.window:.3f} +- {found.window_std:.3f}"],
            ["Current read earlier by", f"{1e6 * timing.skew:.1f} us"],
            ["Gain", f"{timing.gain:.5f} +- {timing.gain_std:.5f}"],
            ["Misfit (1 is noise)", f"{found.misfit:.2f}"],
        ]
    )
    warn(found.warnings)
    say(
        "" if found.warnings else "No gap between cycles was found.",
        f"Profile: {path.as_posix()}. Name it as instrument.calibration in a scenario, or with analyze --profile.",
    )
