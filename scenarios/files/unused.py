"""Finds the parameters of a cell that nothing uses, which are mostly misspelt ones."""

import difflib
import re
from collections.abc import Iterable

from scenarios.errors import ScenarioError
from scenarios.files.loading import cases_of
from scenarios.files.schema import Scenario


def unused_parameters(scenario: Scenario) -> dict[str, str]:
    """A sentence on each. A built-in cell refuses unknown parameters by itself."""
    cell = scenario.cell
    if not (cell and cell.parameters and (cell.circuit or cell.rates)):
        return {}
    waiting = _names_in([cell.ocv, cell.temperature_c, cell.voltage, *(cell.rates or {}).values()])
    waiting |= _names_in([*(cell.constraints or {}).values(), *(scenario.fit.truth.values() if scenario.fit else ())])
    if cell.circuit:
        from scenarios.files.building import parse_circuit

        waiting |= set(parse_circuit(scenario, cell.circuit).parameters)
    used: set[str] = set()
    while waiting:
        used |= waiting
        waiting = _names_in(cell.parameters.get(name) for name in waiting) - used
    known = {name.lower(): name for name in sorted(used & set(cell.parameters))}
    sentences = {}
    for name in cell.parameters:
        if name not in used:
            nearest = difflib.get_close_matches(name.lower(), known, n=1)
            advice = f"did you mean {known[nearest[0]]}?" if nearest else "use it in a formula, or remove it."
            sentences[name] = f"Nothing in the cell uses the parameter '{name}': {advice}"
    return sentences


def require_effect(scenario: Scenario, keys: Iterable[str]) -> None:
    """Refuse a changed key that names a parameter which no case of the scenario uses."""
    names = [key.split(".")[2] for key in keys if key.startswith("cell.parameters.")]
    by_case = [unused_parameters(case) for case in cases_of(scenario)] if names else []
    for name in names:
        if all(name in unused for unused in by_case):
            raise ScenarioError(by_case[0][name])


def _names_in(values: Iterable[object]) -> set[str]:
    return {name for value in values if isinstance(value, str) for name in re.findall(r"[^\W\d]\w*", value)}
