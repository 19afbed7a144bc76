"""Refuses a program that an instrument cannot run, or that passes its own limits."""

import math
from collections.abc import Iterator

from instruments.errors import ProgramError
from instruments.profile import Profile, smallest_range
from instruments.program import Program, Step

Problems = Iterator[tuple[str, str]]
"""The kind of each, and a sentence that names its cause and its remedy."""


def check_program(program: Program, profile: Profile) -> None:
    if problems := problems_of(program, profile):
        raise ProgramError("\n".join(problems.values()))


def check_step(program: Program, number: int, step: Step, profile: Profile) -> None:
    for _, text in _of_step(program, number, step, profile):
        raise ProgramError(text)


def problems_of(program: Program, profile: Profile) -> dict[str, str]:
    """The first of each kind, since the steps of a sweep would all have the same."""
    problems = dict(_of_settings(program, profile))
    for number, step in enumerate(program.steps):
        for kind, text in _of_step(program, number, step, profile):
            problems.setdefault(kind, text)
    return problems


def _of_settings(program: Program, profile: Profile) -> Problems:
    if program.sample_rate > profile.max_sample_rate:
        yield (
            "rate",
            (
                f"The {profile.name} samples at {profile.max_sample_rate:g} Hz at most, not "
                f"{program.sample_rate:g} Hz. Lower the sample rate and the band."
            ),
        )
    limits = program.limits
    watched = [abs(limit) for limit in (limits.min_voltage, limits.max_voltage) if math.isfinite(limit)]
    blind = (program.voltage_range or math.inf) < max(watched, default=0)
    if any(step.mode == "voltage" for step in program.steps):
        blind |= (program.current_range or math.inf) < limits.max_current < math.inf
    if blind:
        yield "range", "Readings would clip before they reach a limit: widen the range or narrow the limit."


def _of_step(program: Program, number: int, step: Step, profile: Profile) -> Problems:
    limits, rate = program.limits, program.sample_rate
    name, remedy = f"Step {number + 1}", "Lower the level or the amplitude"
    if step.mode == "current":
        chosen = smallest_range(profile.current_ranges, program.current_range or math.inf)
        for limit, owner in (
            (profile.max_current, f"the {profile.name}'s limit"),
            (limits.max_current, "max_current"),
            (chosen, "the current range"),
        ):
            if step.peak > limit:
                yield (
                    "current",
                    (
                        f"{name} peaks at {step.peak:.4g} A, beyond {owner} of {limit:g} A. "
                        f"{remedy}, or optimise the phases."
                    ),
                )
    if step.mode == "voltage" and not step.relative:
        low, high = (max(limits.min_voltage, -profile.max_voltage), min(limits.max_voltage, profile.max_voltage))
        if step.span[0] < low or step.span[1] > high:
            yield (
                "voltage",
                (
                    f"{name} spans {step.span[0]:.4g} to {step.span[1]:.4g} V, beyond the {low:g} to {high:g} V "
                    f"that the limits and the {profile.name} allow. {remedy}."
                ),
            )
    if step.until._has_mean and step.waveform and step.count(rate) < step.waveform.values.size:
        yield (
            "mean",
            (
                f"{name} stops on a mean over its period of {step.waveform.period:g} s, but is shorter than that. "
                "Lengthen the step or shorten the period."
            ),
        )
    points, cycles = array_shape(step, rate, profile)
    if points > (profile.max_array_points or math.inf):
        yield (
            "array",
            (
                f"{name} needs an array of {points:,} points; the {profile.name} holds {profile.max_array_points:,}. "
                f"Shorten the {'ramp' if step.slope else 'step' if step.course else 'period'} or lower the sample rate."
            ),
        )
    if cycles > (profile.max_cycles or math.inf):
        yield (
            "cycles",
            (
                f"{name} loops its array {cycles:,} times; the {profile.name} allows {profile.max_cycles:,}. "
                "Split the step or lengthen the period."
            ),
        )


def array_shape(step: Step, sample_rate: float, profile: Profile) -> tuple[int, int]:
    """The points in the array that plays a step, and how often it is looped. A ramp or a course cannot loop."""
    count = step.count(sample_rate)
    if step.slope or step.course:
        return count, 1
    points = step.waveform.values.size if step.waveform else math.ceil(count / (profile.max_cycles or count))
    return points, math.ceil(count / points)
