"""Refuses a program that an instrument cannot run, or that passes its own limits."""

import math

from instruments.errors import ProgramError
from instruments.profile import Profile, smallest_range
from instruments.program import Program, Step


def check_program(program: Program, profile: Profile) -> None:
    if program.sample_rate > profile.max_sample_rate:
        raise ProgramError(
            f"The {profile.name} samples at {profile.max_sample_rate:g} Hz at most, not "
            f"{program.sample_rate:g} Hz. Lower the sample rate and the band."
        )
    limits = program.limits
    watched = [abs(limit) for limit in (limits.min_voltage, limits.max_voltage) if math.isfinite(limit)]
    blind = (program.voltage_range or math.inf) < max(watched, default=0)
    if any(step.mode == "voltage" for step in program.steps):
        blind |= (program.current_range or math.inf) < limits.max_current < math.inf
    if blind:
        raise ProgramError("Readings would clip before they reach a limit: widen the range or narrow the limit.")
    for number, step in enumerate(program.steps):
        check_step(program, number, step, profile)


def check_step(program: Program, number: int, step: Step, profile: Profile) -> None:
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
                raise ProgramError(
                    f"{name} peaks at {step.peak:.4g} A, beyond {owner} of {limit:g} A. "
                    f"{remedy}, or optimise the phases."
                )
    if step.mode == "voltage" and not step.relative:
        low, high = (max(limits.min_voltage, -profile.max_voltage), min(limits.max_voltage, profile.max_voltage))
        if step.span[0] < low or step.span[1] > high:
            raise ProgramError(
                f"{name} spans {step.span[0]:.4g} to {step.span[1]:.4g} V, beyond the {low:g} to {high:g} V "
                f"that the limits and the {profile.name} allow. {remedy}."
            )
    if step.until.has_mean and step.waveform and step.count(rate) < step.waveform.values.size:
        raise ProgramError(
            f"{name} stops on a mean over its period of {step.waveform.period:g} s, but is shorter than that. "
            "Lengthen the step or shorten the period."
        )
    points, cycles = array_shape(step, rate, profile)
    if points > (profile.max_array_points or math.inf):
        raise ProgramError(
            f"{name} needs an array of {points:,} points; the {profile.name} holds {profile.max_array_points:,}. "
            f"Shorten the {'ramp' if step.slope else 'period'} or lower the sample rate."
        )
    if cycles > (profile.max_cycles or math.inf):
        raise ProgramError(
            f"{name} loops its array {cycles:,} times; the {profile.name} allows {profile.max_cycles:,}. "
            "Split the step or lengthen the period."
        )


def array_shape(step: Step, sample_rate: float, profile: Profile) -> tuple[int, int]:
    """The points in the array that plays a step, and how often it is looped. A ramp cannot loop."""
    count = step.count(sample_rate)
    if step.slope:
        return count, 1
    points = step.waveform.values.size if step.waveform else math.ceil(count / (profile.max_cycles or count))
    return points, math.ceil(count / points)
