"""The cases of the standard suite, and the samples and the truth of each."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from estimators import Impedance
from instruments import Record
from scenarios.errors import ScenarioError
from scenarios.files.building import build_virtual
from scenarios.files.loading import load_scenario
from scenarios.files.programs import build_program
from scenarios.files.schema import Scenario
from scenarios.truth import Truth
from virtualcell.errors import unknown_name

VERSION = 1
FOLDER = Path(__file__).with_name(f"v{VERSION}")

# These are part of the version too.
_TIMES = 181  # at which a case is scored; several in each period, so that a sudden change shows
_MARGIN = 0.05  # of the excitation's length at each end, which is not scored
_FREQUENCIES = 12  # over the band of a case without tones


@dataclass(frozen=True)
class Case:
    """`band` is that of the scored frequencies, or None if the case is scored at its tones."""

    name: str
    family: str
    band: tuple[float, float] | None

    @property
    def scenario(self) -> Scenario:
        return load_scenario(FOLDER / f"{self.name}.toml")


@dataclass(frozen=True)
class Paper:
    """What is set and what is right: the bare `record`, and the `truth` on the scored points."""

    case: Case
    record: Record
    truth: Impedance
    _exact: Truth

    def truth_at(self, times: np.ndarray) -> np.ndarray:
        """[time, frequency], at the scored frequencies."""
        return _truth_on(self._exact, self.truth.frequency, times).value


def cases(names: Sequence[str] = (), *, quick: bool = False) -> list[Case]:
    """Those of the suite or of its quick part, or the ones with these names or of these families."""
    index = _index()
    found = [
        Case(name, family, tuple(index["bands"][name]) if name in index["bands"] else None)
        for family, members in index["families"].items()
        for name in members
    ]
    known = [*index["families"], *(case.name for case in found)]
    if unknown := [name for name in names if name not in known]:
        raise ScenarioError(unknown_name("case", unknown[0], known))
    chosen = [case for case in found if not names or {case.name, case.family} & set(names)]
    if quick and not (chosen := [case for case in chosen if case.name in index["quick"]["cases"]]):
        raise ScenarioError("None of those cases is among the quick ones: leave out --quick.")
    return chosen


def set_paper(case: Case) -> Paper:
    scenario = case.scenario
    program = build_program(scenario)
    with build_virtual(scenario) as instrument:
        record = instrument.measure(program)
    exact = Truth(instrument.cell, record)
    if case.band:
        frequency = np.geomspace(*case.band, _FREQUENCIES)
    else:
        frequency = np.unique(np.concatenate([step.waveform.frequencies for step in program.steps if step.waveform]))
    times = exact.span[0] + np.ptp(exact.span) * np.linspace(_MARGIN, 1 - _MARGIN, _TIMES)
    return Paper(case, Record(record.time, record.current, record.voltage), _truth_on(exact, frequency, times), exact)


def _truth_on(exact: Truth, frequency: np.ndarray, times: np.ndarray) -> Impedance:
    shape = (times.size, frequency.size)
    return exact.of(Impedance(frequency, np.ones(shape), np.zeros(shape), times))


@cache
def _index() -> dict:
    return tomllib.loads((FOLDER / "suite.toml").read_text("utf-8"))
