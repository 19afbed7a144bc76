"""The first choices of a design: sample rate, period and number of tones."""

import math
from typing import Any

from instruments import Profile
from scenarios.errors import ScenarioError
from scenarios.files.building import fitted_parameters
from scenarios.files.programs import build_profile
from scenarios.files.schema import ExcitationSection, Scenario

_TONES_PER_DECADE = 8


def with_grid(scenario: Scenario, oversampling: float) -> Scenario:
    """The scenario with those choices made, where it leaves them open."""
    excitation = scenario.excitation or ExcitationSection()
    if (
        not scenario.design
        or excitation.kind != "multisine"
        or scenario.cases
        or not (excitation.band or excitation.period)
    ):
        raise ScenarioError(
            "A design needs [design] with max_time and max_error, and a multisine with a band. See `eisbench new`."
        )
    profile, changes = build_profile(scenario), dict[str, Any]()
    rate = scenario.instrument.sample_rate
    if excitation.band and "sample_rate" not in scenario.instrument.stated():
        # A faster rate shrinks the staircase's error, as far as the array and a few million samples allow.
        longest = excitation.period or 1 / excitation.band[0]
        room = min(
            oversampling * excitation.band[1],
            0.99 * (profile.max_array_points or math.inf) / longest,
            3e6 / scenario.design.max_time,
        )
        rate = min(float(math.ceil(max(room, 2.5 * excitation.band[1]))), profile.max_sample_rate)
        changes["instrument.sample_rate"] = rate
    period = excitation.period or 2 * math.ceil(rate / (excitation.band or (1, 1))[0] / 2) / rate
    low, high = excitation.band or (1 / period, 0.4 * rate)
    _require_reach(profile, rate, period, high)
    changes |= {"excitation.period": period, "truth": scenario.stated().get("truth", "small-signal")}
    if excitation.tones is None:
        lines = (high - low) * period * {"full": 1, "odd": 0.5}.get(excitation.grid, 0.36)
        wanted = _TONES_PER_DECADE * math.log10(high / low) / (2 if excitation.grid == "second-harmonic" else 1)
        stated = next(
            (len(values) for values in (excitation.amplitudes, excitation.phases) if isinstance(values, list)), 0
        )
        changes["excitation.tones"] = stated or max(min(round(wanted) + 1, int(lines)), 1)
    if scenario.cell and scenario.cell.spectrum:  # the designed scenario should not need that file
        fitted = fitted_parameters(scenario) | scenario.given()["cell"].get("parameters", {})
        changes |= {"cell.parameters": fitted, "cell.spectrum": None}
    return scenario.changed(changes)


def _require_reach(profile: Profile, rate: float, period: float, high: float) -> None:
    if high >= rate / 2:
        raise ScenarioError(
            f"The sample rate binds: at {rate:g} Hz the band must end under {rate / 2:g} Hz. Lower it, "
            "or use a faster instrument."
        )
    if rate * period > (points := profile.max_array_points or math.inf):
        raise ScenarioError(
            f"The array size binds: the {profile.name} holds {points:,} points, so at {rate:g} Hz the band must "
            f"start at {rate / points:.3g} Hz or above. Narrow the band, or measure it in two parts."
        )
