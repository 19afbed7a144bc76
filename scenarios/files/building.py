"""From the sections of a scenario to a cell, a virtual instrument and the steering of a step."""

import inspect
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from instruments import Fault, Record, VirtualPotentiostat
from instruments.potentiostat import Steer
from scenarios.errors import ScenarioError
from scenarios.files.programs import build_profile
from scenarios.files.schema import CellSection, EventsSection, HeatingSection, Scenario, TableSection
from virtualcell import (
    Circuit,
    SelfHeating,
    Table,
    builtin_cell,
    circuit_cell,
    equation_cell,
    pybamm_cell,
    random_events,
    register_element,
    volterra_cell,
)
from virtualcell.describe import AnyCell
from virtualcell.library import CELLS

_CELL_KINDS: dict[str, Callable[..., AnyCell]] = {
    "name": builtin_cell,
    "circuit": circuit_cell,
    "rates": equation_cell,
    "polynomial": volterra_cell,
    "pybamm": pybamm_cell,
}
_SEEDS_APART = 1 << 62  # of the events of two parameters, which no seed of a scenario then shares


def build_cell(scenario: Scenario) -> AnyCell:
    section = scenario.cell or CellSection()
    seed = scenario.seed if section.seed is None else section.seed
    given = _plain(section.stated(), seed)
    if len(kinds := [kind for kind in _CELL_KINDS if kind in given]) != 1:
        raise ScenarioError(f"A virtual run needs a [cell] with exactly one of {', '.join(_CELL_KINDS)}.")
    make, linear = _CELL_KINDS[kinds[0]], given.pop("linear", False)
    given.pop("seed", None)
    if section.name in CELLS and "seed" in inspect.signature(CELLS[section.name]).parameters:
        given["seed"] = seed
    if section.circuit:
        given["parameters"] = {**fitted_parameters(scenario), **given.get("parameters", {})}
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


def parse_circuit(scenario: Scenario, text: str) -> Circuit:
    """A circuit that may hold the scenario's own elements, which are known from here on."""
    for name, element in scenario.elements.items():
        register_element(name, element.formula, element.units)
    return Circuit(text)


def fitted_parameters(scenario: Scenario) -> dict[str, float]:
    """Those of a fit of the cell's circuit to its `spectrum` file, if it has one."""
    section = scenario.cell
    assert section and section.circuit
    circuit = parse_circuit(scenario, section.circuit)
    if not section.spectrum:
        return {}
    from estimators import fit_circuit, read_spectra

    fit = fit_circuit(read_spectra(section.spectrum)[0].at(0), circuit.text, negative=section.negative or ())
    return {name: float(value) for name, value in fit.values.items()}


def _plain(value: Any, seed: int) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item, seed + _SEEDS_APART * _number(name)) for name, item in value.items()}
    if isinstance(value, TableSection):
        return Table(value.over, tuple(value.points), tuple(value.values))
    if isinstance(value, EventsSection):
        return random_events(**{"seed": seed, **value.stated()})
    return SelfHeating(value.heat_capacity, value.conductance) if isinstance(value, HeatingSection) else value


def _number(name: str) -> int:
    """The same for a name whatever else the table holds, so that adding a parameter changes no draw."""
    return zlib.crc32(name.encode())


def build_virtual(scenario: Scenario, cell: "AnyCell | None" = None, pace: float | None = None) -> VirtualPotentiostat:
    section = scenario.instrument
    return VirtualPotentiostat(
        cell or build_cell(scenario),
        build_profile(scenario),
        seed=scenario.seed,
        faults=[Fault(**dict(fault)) for fault in section.faults],
        pace=pace,
        hide_timing=section.hide_timing,
    )


def build_steer(scenario: Scenario) -> Steer | None:
    if (section := scenario.steer) is None:
        return None
    from estimators import estimate, fit_circuit

    if section.parameter not in (names := parse_circuit(scenario, section.circuit).parameters):
        raise ScenarioError(f"In steer, the parameter must be one of {', '.join(names)}.")

    def steer(record: Record) -> float:
        fit = fit_circuit(estimate(record, "fft"), section.circuit, band=section.band, weighting="modulus")
        return float(np.clip(section.gain / fit.values[section.parameter], min(section.within), max(section.within)))

    return steer
