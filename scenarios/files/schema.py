"""The keys of a scenario file."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from instruments.excitation.phases import Phases
from instruments.excitation.tones import Grid
from instruments.profile import Profile
from instruments.virtual.link import FaultKind
from scenarios.errors import ScenarioError
from scenarios.files.changes import with_changes
from scenarios.files.complaints import complaints_of
from virtualcell.errors import unknown_name

FORMAT_VERSION = 1
_MOST_NAMED = 5  # unknown keys of one table
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1, le=1_000_000)]
Band = Annotated[tuple[Positive, Positive], AfterValidator(lambda band: tuple(sorted(band)))]
C_RATE = re.compile(r"\s*(?P<sign>[-+]?)\s*(?P<times>\d+\.?\d*|\.\d+)?\s*C\s*(/\s*(?P<hours>[1-9]\d*\.?\d*))?\s*")


def _c_rate(text: str) -> str:
    if not C_RATE.fullmatch(text):
        raise ValueError(f'{text[:40]!r} is no number, and no C-rate such as "1C" or "-C/2"')
    return text


CRate = Annotated[str, AfterValidator(_c_rate)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _offer_the_nearest_key(cls, given: Any) -> Any:
        if isinstance(given, dict) and (unknown := [key for key in given if key not in cls._keys()]):
            raise ValueError(" ".join(unknown_name("key", key, cls._keys()) for key in unknown[:_MOST_NAMED]))
        return given

    @classmethod
    def _keys(cls) -> list[str]:
        return list(cls.model_fields)

    def stated(self) -> dict[str, Any]:
        """The keys of this section that were set."""
        return {key: value for key, value in self if key in self.model_fields_set and value is not None}


class TableSection(Section):
    over: Literal["t", "soc", "T"]
    points: list[float]
    values: list[float]


class EventsSection(Section):
    """The arguments of `random_events`. Without a seed of its own, the draw follows the scenario's."""

    rate: Positive
    size: float
    rise: Positive
    fall: Positive | None = None
    start: float = Field(default=0.0, ge=0)
    seed: int | None = Field(default=None, ge=0)


Value = float | str | TableSection | EventsSection


class ElementSection(Section):
    formula: str
    units: dict[str, str]


class HeatingSection(Section):
    heat_capacity: Positive
    conductance: float


class CellSection(Section):
    """One of `name`, `circuit`, `rates`, `polynomial` and `pybamm` says what kind of cell it is."""

    name: str | None = None
    circuit: str | None = None
    rates: dict[str, float | str] | None = None
    polynomial: list[float] | None = None
    pybamm: str | None = None
    parameter_set: str | None = None
    negative: list[str] | None = None
    seed: int | None = Field(default=None, ge=0)
    linear: bool = False
    parameters: dict[str, Value] = {}
    soc: Share | None = None
    temperature_c: Value | None = None
    self_heating: bool | HeatingSection | None = None
    ocv: Value | None = None
    capacity_ah: Positive | None = None
    spectrum: str | None = None
    voltage: str | None = None
    initial: dict[str, float] | None = None
    constraints: dict[str, str] | None = None
    ranges: dict[str, tuple[float, float]] | None = None
    before: tuple[list[float], list[float]] | None = None
    after: tuple[list[float], list[float]] | None = None


class FaultSection(Section):
    kind: FaultKind
    time: float
    duration: Positive = 1.0
    factor: float = 10.0


class InstrumentSection(Section):
    """It also takes any figure of a profile."""

    model_config = ConfigDict(extra="allow")

    profile: str = "interface-5000e"
    sample_rate: Positive = 200.0
    current_range: Positive | None = None
    voltage_range: Positive | None = None
    without: list[str] = []
    faults: list[FaultSection] = []
    hide_timing: bool = False
    calibration: str | None = None

    @classmethod
    def _keys(cls) -> list[str]:
        return [*cls.model_fields, *Profile.model_fields]


class ExcitationSection(Section):
    kind: Literal["multisine", "single-sine", "prbs", "noise"] = "multisine"
    rms: Positive | None = None
    period: Positive | None = None
    band: Band | None = None
    tones: Count | list[Count] | None = None
    grid: Grid = "odd-with-gaps"
    amplitudes: float | list[Positive] = 0.0
    phases: Phases | list[float] = "optimised"
    seed: int = Field(default=0, ge=0)
    realisations: int = Field(default=1, ge=1, le=1000)
    frequencies: list[Positive] | None = None
    cycles: Count = 4
    min_duration: float = Field(default=1.0, ge=0)
    settle_cycles: float = Field(default=1.0, ge=0)
    settle_time: float = Field(default=0.0, ge=0)
    bits: int | None = None
    hold: Count = 1


class StopSection(Section):
    voltage_above: float | None = None
    voltage_below: float | None = None
    current_above: Positive | CRate | None = None
    current_below: Positive | CRate | None = None
    mean_voltage_above: float | None = None
    mean_voltage_below: float | None = None
    mean_current_above: Positive | CRate | None = None
    mean_current_below: Positive | CRate | None = None
    required: bool = False


class StepSection(Section):
    mode: Literal["current", "voltage", "rest", "cccv", "voltammetry"] = "current"
    level: float | CRate | None = None
    end: float | CRate | None = None
    relative: bool | None = None
    duration: Positive | None = None
    periods: Count | None = None
    excite: bool = True
    rms: Positive | None = None
    repeat: Count = 1
    until: StopSection = StopSection()
    # A course from a file.
    file: str | None = None
    columns: dict[str, str | int] = {}
    units: dict[str, str] = {}
    scale: float = 1.0
    # Of a cccv step.
    voltage: float | None = None
    cutoff: float | CRate | None = None
    voltage_rms: Positive | None = None
    # Of voltammetry.
    vertices: list[float] | None = None
    scan_rate: Positive | None = None
    cycles: Count = 1


class LimitsSection(Section):
    min_voltage: float | None = None
    max_voltage: float | None = None
    max_current: Positive | CRate | None = None


class SteerSection(Section):
    """A repeating step ramps to `gain` over a circuit's `parameter`, as fitted to its last turn."""

    circuit: str
    parameter: str
    gain: float
    within: tuple[float, float]
    band: Band | None = None


class FitSection(Section):
    """Without a circuit, only the Kramers-Kronig test is run. `truth` gives parameters as formulas of the cell's."""

    circuit: str | None = None
    method: str | None = None
    band: Band | None = None
    weighting: Literal["auto", "variance", "modulus", "max", "none"] = "auto"
    fixed: dict[str, float] = {}
    negative: list[str] = []
    bounds: dict[str, tuple[float, float]] = {}
    truth: dict[str, str] = {}
    initial: dict[str, float] = {}
    constraints: list[str] = []
    robust: bool = False
    admittance: bool = False
    second_band: Band | None = None
    temperature_c: float = 25.0
    drt: bool = False


class ScoreLimits(Section):
    max_error: Positive | None = None
    min_coverage: Share | None = None
    max_coverage: Share | None = None
    max_declined: Share | None = None
    min_worst_tone_coverage: Share | None = None
    min_worst_instant_coverage: Share | None = None


class ChecksSection(ScoreLimits):
    """Its own limits hold for every method that has none under `methods`."""

    verdict: Literal["LTI", "NLTI", "LTV", "NLTV"] | None = None
    kramers_kronig: bool | None = None
    max_fit_residual: Positive | None = None
    methods: dict[str, ScoreLimits] = {}


class DesignSection(Section):
    max_time: Positive
    max_error: Positive
    max_distortion: Positive = 0.01


class SweepSection(Section):
    seeds: Count = 10
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}


class Scenario(Section):
    """An experiment: a cell, an instrument, a program, and what to do with the record.

    Get one from `load_scenario`, and print it to see it as a TOML file. The attributes are the keys and sections of
    that file, which the manual's page on scenarios (docs/scenarios.md) describes in full. It cannot be altered in
    place, so use `changed`.

    Attributes
    ----------
    format_version, name, description
        The version of the file format, the scenario's name, and a sentence about it.
    seed
        Fixes the random draws of a simulation.
    truth
        What a nonlinear cell is scored against: "best-linear" or "small-signal".
    elements
        Circuit elements of your own, by name.
    cell
        The simulated cell.
    instrument
        The profile, the sample rate and the ranges.
    excitation, steps, limits
        The waveform, the steps that apply it, and the safety limits.
    steer
        A rule by which a repeating step follows a fitted parameter.
    methods
        The estimators by name, each with its options. If it is None, `analyze` chooses one.
    fit
        The test and the circuit fit to apply to the result.
    checks, design, sweep
        What the functions `check`, `design` and `sweep` are to do.
    cases
        Variants of the scenario, which `cases_of` turns into scenarios of their own.

    Examples
    --------
    >>> import eisbench as eb
    >>> scenario = eb.load_scenario("multisine")
    >>> scenario.steps[0].periods, scenario.changed({"steps.0.periods": 5}).steps[0].periods
    (8, 5)
    """

    format_version: Literal[1] = 1
    name: str = "scenario"
    description: str = ""
    seed: int = Field(default=0, ge=0, lt=2**62)
    truth: Literal["best-linear", "small-signal"] = "best-linear"
    elements: dict[str, ElementSection] = {}
    cell: CellSection | None = None
    instrument: InstrumentSection = InstrumentSection()
    excitation: ExcitationSection | None = None
    steps: list[StepSection] = Field(default=[StepSection()], min_length=1, max_length=10_000)
    limits: LimitsSection = LimitsSection()
    steer: SteerSection | None = None
    methods: dict[str, dict[str, Any]] | None = None
    fit: FitSection | None = None
    checks: ChecksSection = ChecksSection()
    design: DesignSection | None = None
    sweep: SweepSection = SweepSection()
    cases: list[dict[str, Any]] = Field(default=[], max_length=1000)

    def changed(self, changes: dict[str, Any]) -> "Scenario":
        """Return a copy of the scenario with some values changed.

        Parameters
        ----------
        changes
            The new values by dotted key, as in `{"cell.soc": 0.3, "steps.0.periods": 5}`. Steps count from 0.

        Returns
        -------
        Scenario
            The changed copy.

        Raises
        ------
        ScenarioError
            If a key is unknown or a value is wrong.
        """
        return validated(with_changes(self.given(), changes))

    def given(self) -> dict[str, Any]:
        """Return the keys that were set, without the defaults, as plain dictionaries and lists."""
        return {"format_version": FORMAT_VERSION, **self.model_dump(mode="json", exclude_unset=True, exclude_none=True)}

    def save(self, path: str | Path) -> None:
        """Write the scenario as a TOML file that `load_scenario` reads. An existing file is replaced."""
        Path(path).write_text(str(self), encoding="utf-8")

    def __repr__(self) -> str:
        return f"<Scenario: {self.name}. {self.description}".rstrip(". ") + ">"

    def __str__(self) -> str:
        """As its file would be."""
        return tomli_w.dumps(self.given())


def validated(given: dict[str, Any]) -> Scenario:
    try:
        scenario = Scenario(**given)
    except ValidationError as errors:
        raise ScenarioError("\n".join(complaints_of(errors))) from None
    if code := next((name for name in scenario.methods or () if ":" in name), None):
        raise ScenarioError(f"A scenario may not name code to import, such as '{code[:60]}': pass it with --method.")
    return scenario
