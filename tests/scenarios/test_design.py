import json
from pathlib import Path

import numpy as np
import pytest
from records import dummy_impedance
from showing import assert_shown

from estimators import Impedance, write_spectrum
from scenarios import ScenarioError, design, load_scenario, run
from scenarios.designing.rehearsal import Rehearsal
from scenarios.scoring import relative_errors

OPEN = {"excitation": {"band": [0.2, 20]}, "steps": [{}], "fit": None, "design": {"max_time": 300, "max_error": 0.0007}}


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("design-rest", OPEN),
        (
            "coating",
            {
                **OPEN,
                "steps": [{"mode": "voltage"}],
                "methods": None,
                "design.max_time": 100,
                "instrument.sample_rate": 50,
            },
        ),
    ],
)
def test_predictions_hold_in_fifty_runs(name, changes):
    found = design(load_scenario(name, changes))
    assert_shown(found)
    np.testing.assert_allclose(np.linalg.norm(list(found.budget.values()), axis=0), found.errors)
    runs = [run(found.scenario, seed=seed) for seed in range(50)]
    errors = np.concatenate([relative_errors(next(iter(one.results.values())), one.truth) for one in runs])
    ratio = found.errors / np.sqrt(np.nanmean(np.abs(errors) ** 2, axis=0))
    assert found.met and found.error <= 0.0007 and not any(one.tripped for one in runs)
    assert ratio.min() > 1 / 1.3 and ratio.max() < 1.3


def test_a_rehearsal_reads_what_a_run_with_that_seed_would():
    steps = [{"mode": "rest", "duration": 2}, {"periods": 2}, {"periods": 2, "level": 1.0}]
    scenario = load_scenario("multisine", {"steps": steps, "instrument.mains_voltage": 1e-3, "seed": 5})
    read, real = Rehearsal(scenario).read(5), run(scenario).record
    np.testing.assert_array_equal([read.current, read.voltage], [real.current, real.voltage])


def test_from_a_measured_spectrum_to_a_scenario_that_runs(command):
    frequency = np.geomspace(0.1, 1e3, 30)
    write_spectrum(Impedance(frequency, dummy_impedance(frequency), frequency), "mine.csv")
    Path("rough.toml").write_text(
        'cell = { circuit = "R0-p(R1,C1)", spectrum = "mine.csv" }\nexcitation = { band = [0.5, 40], tones = 9 }\n'
        "steps = [{ level = 1.0 }]\nlimits = { max_current = 1.6 }\ndesign = { max_time = 200, max_error = 0.001 }\n"
    )
    status, printed = command("design", "rough.toml", "--out", "design")
    assert status == 0 and "cannot foresee distortion" in printed
    waveform = np.loadtxt("design/waveform.txt")
    assert waveform.size == 400 and waveform.mean() == pytest.approx(1) and waveform.max() < 1.6
    Path("mine.csv").unlink()
    done = run("design/scenario.toml")
    np.testing.assert_allclose(done.record.current[:400], waveform, atol=3e-3)
    budget = json.loads(Path("design/summary.json").read_text())["design"]["budget"]
    assert (
        done.results["fft"].frequency.size == 9
        and max(budget, key=budget.get) == "noise"
        and budget["nonlinearity"] < 1e-9
    )


@pytest.mark.study
@pytest.mark.parametrize(
    ("changes", "binding"),
    [
        ({"limits.max_current": 0.02}, "limits.max_current"),
        ({"limits.max_voltage": 3.784}, "voltage window"),
        ({"design.max_distortion": 1e-4}, "design.max_distortion"),
    ],
)
def test_a_goal_out_of_reach_names_the_limit_that_binds(changes, binding):
    found = design(load_scenario("design-rest", {**OPEN, "design": {"max_time": 30, "max_error": 0.0005}, **changes}))
    assert not found.met and binding in found.advice and "would help" in found.advice


@pytest.mark.parametrize(
    ("band", "binding"), [([1e-4, 80], "array size"), ([1, 150], "sample rate"), ([0.005, 10], "time budget")]
)
def test_a_band_out_of_reach_is_refused(band, binding):
    with pytest.raises(ScenarioError, match=f"{binding} binds"):
        design(load_scenario("design-rest", {**OPEN, "excitation": {"band": band}}))
