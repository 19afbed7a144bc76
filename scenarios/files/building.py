"""From the sections of a scenario to a cell, an instrument and a program."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from estimators import estimate, fit_circuit, read_spectra
from instruments import (
    Fault,
    Limits,
    Profile,
    Program,
    Record,
    Step,
    Stop,
    VirtualPotentiostat,
    Waveform,
    band_limited_noise,
    load_profile,
    multisine,
    prbs,
    sine_sweep,
)
from instruments.potentiostat import Steer
from scenarios.errors import ScenarioError
from scenarios.files.schema import CellSection, ExcitationSection, HeatingSection, Scenario, StepSection, TableSection
from virtualcell import Cell, Circuit, SelfHeating, Table, builtin_cell, circuit_cell, equation_cell, volterra_cell

MAX_SAMPLES = 100_000_000
_CELL_KINDS: dict[str, Callable[..., Cell]] = {
    "name": builtin_cell,
    "circuit": circuit_cell,
    "rates": equation_cell,
    "polynomial": volterra_cell,
}
_EXCITATION_KEYS = {
    "multisine": ({"rms", "period"}, {"band", "tones", "grid", "amplitudes", "phases", "seed", "realisations"}),
    "single-sine": (
        set(),
        {"rms", "amplitudes", "frequencies", "band", "tones", "cycles", "min_duration", "settle_cycles", "settle_time"},
    ),
    "prbs": ({"rms", "bits"}, {"hold"}),
    "noise": ({"rms", "period", "band"}, {"seed"}),
}


def build_cell(section: CellSection | None) -> Cell:
    section = section or CellSection()
    given = _plain(section.stated())
    if len(kinds := [kind for kind in _CELL_KINDS if kind in given]) != 1:
        raise ScenarioError(f"A virtual run needs a [cell] with exactly one of {', '.join(_CELL_KINDS)}.")
    make, linear = _CELL_KINDS[kinds[0]], given.pop("linear", False)
    if section.circuit:
        given["parameters"] = circuit_parameters(section)
        given.pop("spectrum", None)
        if given.get("self_heating") is True:
            raise ScenarioError("A circuit's self_heating is a table of heat_capacity and conductance.")
    try:
        inspect.signature(make).bind(**given)
    except TypeError as error:
        raise ScenarioError(
            f"A [cell] with {kinds[0]} {str(error).replace('argument', 'key').replace('keyword ', '')}."
        ) from None
    return make(**given).linear_twin() if linear else make(**given)


def circuit_parameters(section: CellSection) -> dict[str, Any]:
    """Those given, over those of a fit to the cell's `spectrum` file if it has one."""
    fitted = (
        fit_circuit(read_spectra(section.spectrum)[0].at(0), section.circuit or "").values if section.spectrum else {}
    )
    return {**{name: float(value) for name, value in fitted.items()}, **_plain(section.parameters)}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, TableSection):
        return Table(value.over, tuple(value.points), tuple(value.values))
    return SelfHeating(value.heat_capacity, value.conductance) if isinstance(value, HeatingSection) else value


def build_profile(scenario: Scenario) -> Profile:
    section = scenario.instrument
    return load_profile(section.profile).changed(**section.model_extra or {}).without(*section.without)


def build_virtual(scenario: Scenario, cell: Cell, pace: float | None = None) -> VirtualPotentiostat:
    section = scenario.instrument
    faults = [Fault(**dict(fault)) for fault in section.faults]
    return VirtualPotentiostat(
        cell, build_profile(scenario), seed=scenario.seed, faults=faults, pace=pace, hide_timing=section.hide_timing
    )


def build_program(scenario: Scenario) -> Program:
    instrument, excitation = scenario.instrument, scenario.excitation
    waveforms = build_waveforms(excitation, instrument.sample_rate) if excitation else []
    modes = {step.mode for step in scenario.steps if step.excite and step.mode != "rest" and not step.rms}
    if excitation and len(modes) > 1:
        raise ScenarioError(
            "One amplitude cannot be both amperes and volts: give a step its own rms, or excite = false."
        )
    steps = [one for step in scenario.steps for one in _steps(step, excitation, waveforms, instrument.sample_rate)]
    limits = Limits(**scenario.limits.stated())
    program = Program(instrument.sample_rate, steps, limits, instrument.current_range, instrument.voltage_range)
    if program.duration * program.sample_rate > MAX_SAMPLES:
        raise ScenarioError(f"The program would take more than {MAX_SAMPLES:,} samples: shorten it or lower the rate.")
    return program


def build_waveforms(section: ExcitationSection, rate: float) -> list[Waveform]:
    """One for each realisation; none for single sines, which are steps of their own."""
    needed, optional = _EXCITATION_KEYS[section.kind]
    given = section.stated()
    given.pop("kind", None)
    if missing := needed - set(given):
        raise ScenarioError(
            f"A {section.kind} excitation needs {' and '.join(sorted(missing))}: set it, or run `eisbench design`."
        )
    if foreign := set(given) - needed - optional:
        raise ScenarioError(
            f"A {section.kind} excitation takes no {min(foreign)}; it takes {', '.join(sorted(needed | optional))}."
        )
    if section.kind == "prbs":
        return [prbs(given["bits"], rate, given["rms"], hold=section.hold)]
    if section.kind == "noise":
        return [band_limited_noise(given["period"], rate, given["rms"], given["band"], seed=section.seed)]
    if section.kind == "single-sine":
        return []
    given.pop("realisations", None)
    first = multisine(sample_rate=rate, **given)
    draws = (
        {**given, "tones": first.harmonics.tolist(), "seed": section.seed + n} for n in range(1, section.realisations)
    )
    return [first, *(multisine(sample_rate=rate, **draw) for draw in draws)]


def slow_step(section: StepSection, duration: float) -> Step:
    """A step without its excitation. A voltage step that states no level stays at the open-circuit voltage."""
    relative = section.mode == "voltage" and section.level is None if section.relative is None else section.relative
    until = Stop(**section.until.stated())
    return Step(
        section.mode, duration, section.level or 0.0, section.end, until=until, relative=relative, repeat=section.repeat
    )


def _steps(
    section: StepSection, excitation: ExcitationSection | None, waveforms: list[Waveform], rate: float
) -> list[Step]:
    if section.periods and section.duration:
        raise ScenarioError("A step lasts some periods or a duration: give one of them.")
    if not (excitation and section.excite and section.mode != "rest"):
        if not section.duration:
            raise ScenarioError("A step without an excitation needs a duration in seconds.")
        return [slow_step(section, section.duration)]
    if excitation.kind == "single-sine":
        if section.duration or section.periods or section.end is not None:
            raise ScenarioError(
                "A single-sine sweep sets its own duration, on a constant level: remove duration, periods and end."
            )
        return _sweep(
            slow_step(section, 1.0), excitation.model_copy(update={"rms": section.rms or excitation.rms}), rate
        )
    duration = section.duration or (section.periods or (1 if excitation.kind == "noise" else 10)) * waveforms[0].period
    waveforms = [waveform.scaled(section.rms / waveform.rms) if section.rms else waveform for waveform in waveforms]
    return [replace(slow_step(section, duration), waveform=waveform) for waveform in waveforms]


def _sweep(base: Step, section: ExcitationSection, rate: float) -> list[Step]:
    frequencies = section.frequencies
    if not frequencies and section.band and isinstance(section.tones, int):
        frequencies = np.geomspace(max(section.band), min(section.band), min(section.tones, 10_000)).tolist()
    amplitudes = [section.rms * 2**0.5] if section.rms else np.atleast_1d(section.amplitudes).tolist()
    if not frequencies or not amplitudes or min(amplitudes) <= 0:
        raise ScenarioError("A single-sine sweep needs frequencies (or band and tones), and peak amplitudes (or rms).")
    timing = section.model_dump(include={"cycles", "min_duration", "settle_cycles", "settle_time"})
    steps = sine_sweep(
        frequencies, rate, amplitudes, mode=base.mode, level=base.level, relative=base.relative, **timing
    )
    return [replace(step, until=base.until) for step in steps] * base.repeat


def build_steer(scenario: Scenario) -> Steer | None:
    if (section := scenario.steer) is None:
        return None
    if section.parameter not in (names := Circuit(section.circuit).parameters):
        raise ScenarioError(f"In steer, the parameter must be one of {', '.join(names)}.")

    def steer(record: Record) -> float:
        fit = fit_circuit(estimate(record, "fft"), section.circuit, band=section.band, weighting="modulus")
        return float(np.clip(section.gain / fit.values[section.parameter], min(section.within), max(section.within)))

    return steer
