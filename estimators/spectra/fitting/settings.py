"""What the user has asked of a circuit fit, checked, and completed by what the circuit needs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.errors import EstimationError
from estimators.spectra.points import Weighting
from virtualcell.errors import unknown_name
from virtualcell.model.circuit import Circuit
from virtualcell.model.nodes import RUNGS, USUAL_RUNGS
from virtualcell.model.symbols import ZERO_CELSIUS

_PER_AREA = {"ohm": "ohm cm2", "H": "H cm2", "F": "F/cm2", "A": "A/cm2", "S": "S/cm2"}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `fit_circuit`."""

    band: tuple[float, float] | None = None
    weighting: Weighting = "auto"
    fixed: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)
    negative: Collection[str] = ()
    constraints: Collection[str] = ()
    admittance: bool = False
    area: float | None = None
    second_band: tuple[float, float] | None = None
    temperature_c: float = 25.0
    current: float | None = None

    def __post_init__(self) -> None:
        for name in ("fixed", "bounds", "initial"):
            if not isinstance(getattr(self, name), Mapping):
                raise TypeError(f"Give `{name}` as a dictionary by the names of the parameters, as in {{'R0': ...}}.")
        if isinstance(self.constraints, str):
            object.__setattr__(self, "constraints", [self.constraints])
        if self.area is not None and not 0 < self.area < np.inf:
            raise EstimationError("The area must be a positive number of square centimetres.")
        if not -ZERO_CELSIUS < self.temperature_c < np.inf or not np.isfinite(self.current or 0.0):
            raise EstimationError("The temperature must lie above absolute zero, and the current must be a number.")

    def unit(self, plain: str) -> str:
        """With an area, the parameters are those of one square centimetre."""
        return _PER_AREA.get(plain, plain.replace("ohm", "(ohm cm2)")) if self.area else plain


def completed(settings: Settings, circuit: Circuit, tied: Collection[str]) -> tuple[Settings, list[str]]:
    """With what no spectrum can tell held at its usual value, and a remark on each such assumption."""
    bends = {part.names[-1] for part in circuit.parts if part.bend}
    for name in (*settings.fixed, *settings.bounds, *settings.initial):
        if name not in circuit.parameters:
            raise EstimationError(unknown_name("parameter", name, circuit.parameters))
    for name, value in (*settings.fixed.items(), *settings.initial.items()):
        if not np.isfinite(value) or (value == 0 and name not in bends):
            raise EstimationError("Fixed and initial values must be finite, and not zero.")
    if both := set(tied) & set(settings.fixed):
        raise EstimationError(f"{min(both)} is both fixed and constrained: drop one of the two.")

    usual, sums, remarks = {}, [], []
    stated = {*settings.fixed, *tied}
    for part in circuit.parts:
        if part.kind == RUNGS and part.name not in stated:
            usual[part.name] = USUAL_RUNGS
            remarks.append(
                f"{part.electrode} is taken to have {USUAL_RUNGS:g} rungs. Fix {part.name} for another number."
            )
        if part.kind == "BV":
            _, anodic, cathodic, electrons = part.parameters
            if electrons not in stated:
                usual[electrons] = 1.0
            if not {anodic, cathodic} & stated:
                sums.append(f"{cathodic} = 1 - {anodic}")
    if sums:
        remarks.append("Transfer coefficients are taken to add up to 1, since the data tell only their difference.")
    return replace(settings, fixed={**usual, **settings.fixed}, constraints=[*settings.constraints, *sums]), remarks
