"""Spells out a scenario's shorthands: C-rates become amperes, and a ready protocol its plain steps."""

from itertools import pairwise
from typing import Any

from scenarios.errors import ScenarioError
from scenarios.files.schema import C_RATE, Scenario, StepSection

_OWN_KEYS = {
    "cccv": ({"level", "voltage", "cutoff"}, {"voltage_rms", "duration", "excite", "rms"}),
    "voltammetry": ({"level", "vertices", "scan_rate"}, {"cycles", "relative", "excite", "rms"}),
}
_PROTOCOL_KEYS = {"voltage", "cutoff", "voltage_rms", "vertices", "scan_rate", "cycles"}
_FILE_KEYS = {"columns", "units", "scale"}
_VOLTAGE_RMS = 0.005  # small against RT/F, so that a battery answers it linearly
_SPARE_CAPACITY = 1.2  # times the stated capacity, after which a constant current ends though the voltage is not met
_RIPPLE_PEAK = 3.0  # times its rms. The voltage is reached at such a peak, so the hold starts that far above the level
_SPARE_CURRENT = 1.2  # times that, for the surge after the change of mode
_LONGEST_HOLD = 7200.0  # seconds at constant voltage, if the cut-off is not met
_MOST_STEPS = 10_000


def spelt_out(scenario: Scenario) -> Scenario:
    """With steps in the modes current, voltage and rest alone, and numbers for all currents."""
    steps = [step.model_dump(exclude_unset=True, exclude_none=True) for step in scenario.steps]
    limits = scenario.limits.stated()
    for number, step in enumerate(steps, 1):
        _check_keys(number, step)
    currents = [
        *((step, key) for step in steps for key in ("level", "end", "cutoff")),
        *((step["until"], key) for step in steps for key in step.get("until", ())),
        (limits, "max_current"),
    ]
    rates = [(table, key) for table, key in currents if isinstance(table.get(key), str)]
    needs_capacity = rates or any(step.get("mode") == "cccv" and "duration" not in step for step in steps)
    if not (needs_capacity or any(step.get("mode") in _OWN_KEYS for step in steps)):
        return scenario
    capacity = _capacity(scenario) if needs_capacity else 0.0
    for table, key in rates:
        table[key] = capacity * c_rate(table[key])
    rms = (scenario.excitation and scenario.excitation.rms) or 0.0
    plain = [one for step in steps for one in _plain_steps(step, capacity, rms)]
    return scenario.changed({"steps": plain, "limits": limits})


def c_rate(text: str) -> float:
    """Such as 1C, 0.5C or -C/2, as a multiple of the capacity in an hour."""
    found = C_RATE.fullmatch(text)
    assert found
    return float(found["sign"] + (found["times"] or "1")) / float(found["hours"] or 1)


def level_of(step: StepSection) -> tuple[float, float | None]:
    """The level and the end of a step that is spelt out."""
    assert not (isinstance(step.level, str) or isinstance(step.end, str))
    return step.level or 0.0, step.end


def _check_keys(number: int, step: dict[str, Any]) -> None:
    mode = step.get("mode", "current")
    if mode in _OWN_KEYS:
        needed, optional = _OWN_KEYS[mode]
        missing, foreign = needed - set(step), set(step) - needed - optional - {"mode"}
    else:
        missing, foreign = set(), set(step) & _PROTOCOL_KEYS
        foreign |= set() if "file" in step else set(step) & _FILE_KEYS
    if missing:
        raise ScenarioError(f"Step {number}, of mode {mode}, needs {' and '.join(sorted(missing))}.")
    if foreign:
        raise ScenarioError(f"Step {number}, of mode {mode}, takes no {' or '.join(sorted(foreign))}.")
    if mode not in ("current", "cccv") and any(isinstance(step.get(key), str) for key in ("level", "end")):
        raise ScenarioError(f"Step {number} is of mode {mode}, so its level is no C-rate: give it in volts.")


def _capacity(scenario: Scenario) -> float:
    cell = scenario.cell
    if cell and cell.capacity_ah:
        return cell.capacity_ah
    if cell and (cell.name or cell.pybamm):
        from scenarios.files.building import build_cell

        if capacity := build_cell(scenario).capacity_ah:
            return capacity
    raise ScenarioError(
        "A C-rate, or a cccv step without a duration, needs the cell's capacity: set capacity_ah under [cell]."
    )


def _plain_steps(step: dict[str, Any], capacity: float, rms: float) -> list[dict[str, Any]]:
    if step.get("mode") == "cccv":
        return _constant_current_constant_voltage(step, capacity, step.get("rms", rms))
    return _voltammetry(step) if step.get("mode") == "voltammetry" else [step]


def _constant_current_constant_voltage(step: dict[str, Any], capacity: float, rms: float) -> list[dict[str, Any]]:
    """The current ends at the first sample that reaches the voltage, since a mean would lag and overshoot it.

    Nothing bounds the current of the hold but the cell. So it follows only if the voltage was reached, and it ends if
    it draws more than the first part did, as on a cell that was far beyond the voltage to begin with.
    """
    level, voltage, excite = step["level"], step["voltage"], step.get("excite", True)
    if not 0 < abs(step["cutoff"]) < abs(level):
        raise ScenarioError("In a cccv step, the cutoff must be smaller than the level, and not zero.")
    constant_current = {
        "mode": "current",
        "level": level,
        "duration": step.get("duration") or _SPARE_CAPACITY * 3600 * capacity / abs(level),
        "until": {"voltage_above" if level > 0 else "voltage_below": voltage, "required": True},
        "excite": excite,
        **({"rms": step["rms"]} if "rms" in step else {}),
    }
    constant_voltage = {
        "mode": "voltage",
        "level": voltage,
        "duration": step.get("duration", _LONGEST_HOLD),
        "until": {
            "mean_current_below": abs(step["cutoff"]),
            "mean_current_above": _SPARE_CURRENT * (abs(level) + _RIPPLE_PEAK * rms * excite),
        },
        "excite": excite,
        "rms": step.get("voltage_rms", _VOLTAGE_RMS),
    }
    return [constant_current, constant_voltage]


def _voltammetry(step: dict[str, Any]) -> list[dict[str, Any]]:
    """From the level through the vertices and back, in each cycle."""
    shared = {key: step[key] for key in ("relative", "excite", "rms") if key in step}
    cycle = [
        {"mode": "voltage", "level": start, "end": end, "duration": abs(end - start) / step["scan_rate"], **shared}
        for start, end in pairwise([step["level"], *step["vertices"], step["level"]])
        if start != end
    ]
    if not 0 < len(cycle) * step.get("cycles", 1) <= _MOST_STEPS:
        raise ScenarioError(f"Voltammetry needs a vertex apart from its level, and {_MOST_STEPS:,} sweeps at most.")
    return cycle * step.get("cycles", 1)
