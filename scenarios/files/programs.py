"""From the sections of a scenario to a profile and a program. It needs no cell and no estimator, and so is quick."""

from dataclasses import replace

import numpy as np

from instruments import (
    Limits,
    Profile,
    Program,
    Step,
    Stop,
    Waveform,
    band_limited_noise,
    load_profile,
    multisine,
    prbs,
    sine_sweep,
)
from scenarios.errors import ScenarioError
from scenarios.files.protocols import level_of, spelt_out
from scenarios.files.schema import ExcitationSection, Scenario, StepSection

MAX_SAMPLES = 100_000_000
_USUAL_PERIODS = 10
_EXCITATION_KEYS = {
    "multisine": ({"rms", "period"}, {"band", "tones", "grid", "amplitudes", "phases", "seed", "realisations"}),
    "single-sine": (
        set(),
        {"rms", "amplitudes", "frequencies", "band", "tones", "cycles", "min_duration", "settle_cycles", "settle_time"},
    ),
    "prbs": ({"rms", "bits"}, {"hold"}),
    "noise": ({"rms", "period", "band"}, {"seed"}),
}


def build_profile(scenario: Scenario) -> Profile:
    section = scenario.instrument
    return load_profile(section.profile).changed(**section.model_extra or {}).without(*section.without)


def build_program(scenario: Scenario) -> Program:
    program = assemble_program(scenario)
    if program.duration * program.sample_rate > MAX_SAMPLES:
        raise ScenarioError(f"The program would take more than {MAX_SAMPLES:,} samples: shorten it or lower the rate.")
    return program


def assemble_program(scenario: Scenario, crest_factor: float | None = None) -> Program:
    """Of any size. With a `crest_factor`, a multisine is a mere outline with that peak, which is quick to make."""
    scenario = spelt_out(scenario)
    instrument, excitation = scenario.instrument, scenario.excitation
    if excitation and crest_factor:
        outline = excitation.model_copy(update={"phases": "schroeder"})
        waveforms = [_peaking_at(one, crest_factor) for one in build_waveforms(outline, instrument.sample_rate)]
    else:
        waveforms = build_waveforms(excitation, instrument.sample_rate) if excitation else []
    modes = {step.mode for step in scenario.steps if step.excite and step.mode != "rest" and not step.rms}
    if excitation and len(modes) > 1:
        raise ScenarioError(
            "One amplitude cannot be both amperes and volts: give a step its own rms, or excite = false."
        )
    steps = [one for step in scenario.steps for one in _steps(step, excitation, waveforms, instrument.sample_rate)]
    limits = Limits(**scenario.limits.stated())
    return Program(instrument.sample_rate, steps, limits, instrument.current_range, instrument.voltage_range)


def _peaking_at(waveform: Waveform, crest_factor: float) -> Waveform:
    """Of the same length and rms: two pulses of opposite sign."""
    values, width = np.zeros(waveform.values.size), round(waveform.values.size / crest_factor**2 / 2)
    values[:width], values[-width:] = crest_factor * waveform.rms, -crest_factor * waveform.rms
    return replace(waveform, values=values)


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
    assert section.mode in ("current", "voltage", "rest")
    (level, end), course = level_of(section), None
    if section.file:
        from scenarios.files.courses import read_course

        course = read_course(section)
    is_unstated = section.mode == "voltage" and section.level is None and not course
    relative = is_unstated if section.relative is None else section.relative
    until = Stop(**section.until.stated())
    return Step(
        section.mode, duration, level, end, until=until, relative=relative, repeat=section.repeat, course=course
    )


def _steps(
    section: StepSection, excitation: ExcitationSection | None, waveforms: list[Waveform], rate: float
) -> list[Step]:
    if section.periods and section.duration:
        raise ScenarioError("A step lasts some periods or a duration: give one of them.")
    base = slow_step(section, 1.0)
    whole_course = base.course and base.course[0][-1]
    asked = section.duration or (section.periods * waveforms[0].period if section.periods and waveforms else 0)
    if whole_course and asked > whole_course:
        raise ScenarioError(f"The step's file ends after {whole_course:.6g} s: shorten the step, or use repeat.")
    if not (excitation and section.excite and section.mode != "rest"):
        if not (duration := section.duration or whole_course):
            raise ScenarioError("A step without an excitation needs a duration in seconds.")
        return [replace(base, duration=duration)]
    if excitation.kind == "single-sine":
        if section.duration or section.periods or section.end is not None or base.course:
            raise ScenarioError(
                "A single-sine sweep sets its own duration, on a constant level: "
                "remove duration, periods, end and file."
            )
        return _sweep(base, excitation.model_copy(update={"rms": section.rms or excitation.rms}), rate)
    periods = section.periods or (1 if excitation.kind == "noise" else _USUAL_PERIODS)
    duration = section.duration or (not section.periods and whole_course) or periods * waveforms[0].period
    waveforms = [waveform.scaled(section.rms / waveform.rms) if section.rms else waveform for waveform in waveforms]
    return [replace(base, duration=duration, waveform=waveform) for waveform in waveforms]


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
