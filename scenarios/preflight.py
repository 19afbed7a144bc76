"""Refuses a scenario that cannot run: at once, with all its problems, and with a change that would make it fit."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from estimators.spectra.fitting.constraints import parse_constraints
from instruments import Profile, Program, ProgramError
from instruments.excitation.phases import SLOW_POINTS
from instruments.feasibility import array_shape, problems_of
from scenarios.errors import ScenarioError
from scenarios.files.programs import MAX_SAMPLES, assemble_program, build_profile
from scenarios.files.schema import Scenario

if TYPE_CHECKING:
    from scenarios.methods import Methods

_ROUND_RATES = (1, 1.25, 1.6, 2, 2.5, 4, 5, 8)  # in each decade; they divide a period of whole seconds
_HIGHEST_TONE = 0.4  # of the sample rate
_SHARES_OF_RMS = (0.9, 0.75, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
_ROUGHEST_CREST_FACTOR = 3.0  # that optimised phases leave, for a proposal that cannot wait for them
_OF_THE_RATE = {"rate", "samples", "array"}


def prepare(
    scenario: Scenario, methods: "Methods" = (), profile: Profile | None = None, *, is_virtual: bool = True
) -> Program:
    """The program, once all that could fail after a night of measuring has been tried."""
    if scenario.cases:
        raise ScenarioError(f"{scenario.name} has several cases: run each of `cases_of(scenario)`.")
    errors: list[ValueError] = []

    def attempt(check: Callable[[], object]) -> None:
        try:
            check()
        except ValueError as error:
            errors.append(error)

    programs: list[Program] = []
    attempt(lambda: programs.append(_feasible_program(scenario, profile or build_profile(scenario))))
    for check in _other_checks(scenario, methods, is_virtual):
        attempt(check)
    if not errors:
        return programs[0]
    distinct = list({str(error): error for error in errors}.values())
    if len(distinct) == 1:
        raise distinct[0]
    raise type(distinct[0])("\n".join(map(str, distinct)))


def _other_checks(scenario: Scenario, methods: "Methods", is_virtual: bool) -> Iterator[Callable[[], object]]:
    from instruments import load_profile
    from scenarios.files import building

    def calibration() -> None:
        if (name := scenario.instrument.calibration) and load_profile(name).source("read_fraction") != "calibrated":
            raise ScenarioError(f"{name} holds no calibrated timing: make one with `eisbench calibrate`.")

    chosen = {}
    if scenario.methods or methods:  # the estimators take half a second to import
        from estimators.registry import check_options
        from scenarios.methods import methods_of

        chosen = methods_of(scenario, methods)
        yield from (partial(check_options, method, options) for method, options in chosen.values())
    yield lambda: _check_fit(scenario, list(chosen))
    yield calibration
    yield lambda: building.build_steer(scenario)
    if is_virtual:
        yield lambda: building.build_virtual(scenario)


def _check_fit(scenario: Scenario, methods: Sequence[str]) -> None:
    from scenarios.files.building import parse_circuit

    if not (fit := scenario.fit):
        return
    names = parse_circuit(scenario, fit.circuit).parameters if fit.circuit else []
    if unknown := {*fit.truth, *fit.fixed, *fit.bounds, *fit.initial} - set(names):
        raise ScenarioError(f"In fit, '{min(unknown)}' is not among the circuit's parameters: {', '.join(names)}.")
    parse_constraints(fit.constraints, names)
    if fit.method and fit.method not in methods:
        raise ScenarioError(f"In fit, the method '{fit.method}' must be one of those under [methods].")


def _feasible_program(scenario: Scenario, profile: Profile) -> Program:
    """A long waveform is judged in outline first, with the lowest peak that any phases could give it."""
    for crest_factor in (1.0, None) if _is_slow_to_build(scenario) else (None,):
        program = assemble_program(scenario, crest_factor)
        if problems := _problems(program, profile):
            texts = [
                text.replace("peaks at", "peaks at least at") if crest_factor else text for text in problems.values()
            ]
            fix = _fitting_changes(scenario, program, profile, set(problems))
            advice = (
                [f"It would fit with {' '.join(f'--set {key}={value}' for key, value in fix.items())}"] if fix else []
            )
            raise ProgramError(("\n" if len(texts) > 1 else " ").join([*texts, *advice]))
    return program


def _is_slow_to_build(scenario: Scenario) -> bool:
    excitation = scenario.excitation
    is_optimised = excitation is not None and excitation.kind == "multisine" and excitation.phases == "optimised"
    return bool(
        excitation and is_optimised and (excitation.period or 0) * scenario.instrument.sample_rate > SLOW_POINTS
    )


def _problems(program: Program, profile: Profile) -> dict[str, str]:
    problems = problems_of(program, profile)
    if (count := program.duration * program.sample_rate) > MAX_SAMPLES:
        problems["samples"] = (
            f"The program would take {count:,.0f} samples, more than {MAX_SAMPLES:,}: shorten it or lower the rate."
        )
    return problems


def _fitting_changes(scenario: Scenario, program: Program, profile: Profile, kinds: set[str]) -> dict[str, Any]:
    """A lower rate, a smaller excitation or both, which were tried and leave no problem; or else nothing."""
    if not kinds <= {*_OF_THE_RATE, "current", "voltage"}:
        return {}

    def remaining(changes: dict[str, Any]) -> set[str]:
        changed = scenario.changed(changes)
        try:
            crest_factor = _ROUGHEST_CREST_FACTOR if _is_slow_to_build(changed) else None
            return set(_problems(assemble_program(changed, crest_factor), profile))
        except ValueError:
            return {"rate"}

    changes: dict[str, Any] = {}
    if kinds & _OF_THE_RATE:
        changes = next(
            (one for one in _lower_rates(scenario, program, profile) if not remaining(one) & _OF_THE_RATE), {}
        )
        if not changes:
            return {}
    rms = scenario.excitation and scenario.excitation.rms
    smaller = [{"excitation.rms": float(f"{share * rms:.2g}")} for share in _SHARES_OF_RMS] if rms else []
    return next((changes | more for more in [{}, *smaller] if changes | more and not remaining(changes | more)), {})


def _lower_rates(scenario: Scenario, program: Program, profile: Profile) -> Iterator[dict[str, Any]]:
    """The round rates within a decade below the highest that could do, each with a band that it can carry."""
    rate, excitation = program.sample_rate, scenario.excitation
    points = max(array_shape(step, rate, profile)[0] for step in program.steps)
    highest = min(
        profile.max_sample_rate, rate * (profile.max_array_points or math.inf) / points, MAX_SAMPLES / program.duration
    )
    decade = math.floor(math.log10(highest))
    rates = (
        float(f"{round_rate * 10.0**power:g}") for power in (decade, decade - 1) for round_rate in _ROUND_RATES[::-1]
    )
    for lower in (one for one in rates if highest / 10 < one <= highest):
        changes: dict[str, Any] = {"instrument.sample_rate": int(lower) if lower.is_integer() else lower}
        if excitation and excitation.band and excitation.band[1] > _HIGHEST_TONE * lower:
            changes["excitation.band.1"] = float(f"{_HIGHEST_TONE * lower:g}")
        yield changes
