"""Every estimator is held to the limits of the built-in scenarios, through our own plugin."""

import numpy as np
import pytest

from estimators.registry import BUILT_IN as ESTIMATORS
from scenarios import cases_of, load_scenario, run
from scenarios.files.catalogue import BUILT_IN

LONG = [
    "operando-charge",
    "reference",
    "reference-linear",
    "battery-rest",
    "relaxation",
    "voltammetry",
    "coating",
    "nleis-charge",
]
OWN_TESTS = ["spme-charge", "case-study", "fast-charge", "design-rest"]
QUICK = ["multisine", "ageing", "single-sine"]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in QUICK else pytest.mark.study)
        for name in BUILT_IN
        if name not in OWN_TESTS
    ],
)
def test_scenario_meets_its_checks(eisbench, name):
    eisbench(name, seeds=1 if name in LONG else 4)


def test_the_scenarios_cover_every_estimator():
    used = {method for name in BUILT_IN for case in cases_of(load_scenario(name)) for method in case.methods or ()}
    assert used == set(ESTIMATORS)


@pytest.mark.study
@pytest.mark.parametrize(
    "changes", [{"cell.temperature_c": 5, "seed": 1}, {"cell.soc": 0.75, "steps.0.level": -2.4, "seed": 2}]
)
def test_operando_does_as_well_on_a_cold_cell_and_on_discharge(changes):
    scores = run(load_scenario("reference-linear", {**changes, "methods": {"operando": {}, "dmfa": {}}})).scores
    assert scores["operando"].error < 0.0012 and 0.90 <= scores["operando"].whole_coverage <= 0.99
    assert scores["dmfa"].middle_error < 0.002


@pytest.mark.study
@pytest.mark.parametrize(("case", "limit"), [("rest-5C-soc10", 0.002), ("charge-25C", 0.005)])
def test_the_case_study_fits_its_linear_twins(case, limit):
    scenario = next(one for one in cases_of(load_scenario("case-study")) if one.name == case)
    done = run(scenario.changed({"cell.linear": True, "instrument.without": ["staircase"]}))
    assert done.fit.mean_residual < limit
    assert max(done.fit_scores[name].error for name in ("R0", "R2", "C2")) < 0.005
    if done.fit.time is not None:  # under current, the charge-transfer resistance is lower than at rest
        assert done.fit.values["R2"][4] < 0.9 * done.truth.value("Rct", done.fit.time)[4]


@pytest.mark.study
def test_fast_charging_follows_the_charge_transfer_resistance():
    done = run(load_scenario("fast-charge", {"steps.0.repeat": 12}))
    ends = [(done.record.time[segment.stop - 1], segment.step.end) for segment in done.record.segments[2:]]
    times, currents = np.array(ends).T
    assert currents[-1] > 1.2 * currents[0]
    np.testing.assert_allclose(currents * done.truth.value("BV2_R", times - 90), 0.028, rtol=0.06)
