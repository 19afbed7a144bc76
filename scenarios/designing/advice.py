"""Says in words whether a design meets its goal, which limit binds, and what would help."""

from dataclasses import dataclass

from scenarios.files.schema import DesignSection

_ROUNDED_DISTORTION, _ROUNDED_TIME = 1.01, 1.001  # of a limit, which a design that aims at it may reach by rounding
_NO_DISTORTION = (
    " This cell is linear, as a circuit that was fitted to a spectrum is, so the design cannot foresee distortion. "
    "Check the verdict of the real run, and lower the amplitude if it is NLTI or NLTV."
)
_REMEDIES = {
    "quantisation": "narrower limits, which allow smaller ranges",
    "staircase": "a higher sample rate or a lower top frequency",
    "nonlinearity": "a smaller amplitude for a longer time",
    "drift": "a higher lowest frequency",
    "time_variation": "a shorter period, and so a higher lowest frequency",
}
_NOT_LOWERED_BY_TIME = ("staircase", "drift", "time_variation")


@dataclass(frozen=True)
class Situation:
    """A finished design. The error and the parts of its budget are rms values over the tones."""

    goal: DesignSection
    error: float
    budget: dict[str, float]
    distortion: float
    duration: float
    binding: str  # what limits the amplitude
    useful_rms: str | None  # the most accurate amplitude, with its unit, unless the scenario states one
    has_fixed_length: bool
    cell_changes: bool
    range_is_wide: bool  # whether the current limit, and not the response, sets the range

    @property
    def is_met(self) -> bool:
        return self.error <= self.goal.max_error and not _excess(self)


def advice(design: Situation) -> str:
    text = _excess(design) or (_room_left(design) if design.is_met else _what_would_help(design))
    return text if design.distortion else text + _NO_DISTORTION


def _excess(design: Situation) -> str:
    """Where something that the scenario states passes a limit of its own goal."""
    if design.distortion > _ROUNDED_DISTORTION * design.goal.max_distortion:
        return "The stated rms passes design.max_distortion: lower it, or leave it open."
    if design.duration > _ROUNDED_TIME * design.goal.max_time:
        return "The step's stated length passes design.max_time: shorten it, or leave it open."
    return ""


def _room_left(design: Situation) -> str:
    if design.useful_rms is None:
        return "The goal is met."
    return (
        f"The goal is met. The amplitude could rise to {design.useful_rms} rms, "
        f"where it is limited by {design.binding}."
    )


def _what_would_help(design: Situation) -> str:
    largest = max(design.budget, key=lambda source: design.budget[source])
    source, remedy = largest.replace("_", " "), _against_noise(design) if largest == "noise" else _REMEDIES[largest]
    if largest in _NOT_LOWERED_BY_TIME:
        return (
            f"The goal is not met. Most of the error is {source}, which a longer run would not lower; "
            f"what would help is {remedy}."
        )
    time = "the step's length" if design.has_fixed_length or design.cell_changes else "design.max_time"
    return (
        f"The goal is not met: the time is bound by {time}, and the amplitude by {design.binding}. "
        f"Most of the error is {source}; what would help is {remedy}."
    )


def _against_noise(design: Situation) -> str:
    factor = design.error / design.goal.max_error
    remedy = f"{factor:.2g} times the amplitude, or fewer tones"
    if not design.cell_changes:
        remedy = f"{factor**2:.2g} times the time, {remedy}"
    if design.range_is_wide:
        remedy = f"a lower limits.max_current, which allows a smaller range; or {remedy}"
    return remedy
