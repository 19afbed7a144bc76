"""C-rates, ready protocols, courses from files, ranges from a rehearsal, and scenarios that cannot run."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from instruments import ProgramError, read_record
from scenarios import Scenario, ScenarioError, load_scenario, run
from scenarios.files.building import build_cell
from scenarios.files.programs import build_program
from scenarios.preflight import prepare
from virtualcell import Leg

# 36 C from empty to full over 1 V make 36 F, in series with 1 ohm.
CAPACITOR = {"circuit": "R0", "parameters": {"R0": 1.0}, "capacity_ah": 0.01, "soc": 0.2, "ocv": "3 + soc"}
ARC = {"circuit": "R0-p(R1,C1)", "parameters": {"R0": 5, "R1": 40, "C1": 2e-3}}
IDEAL = {"profile": "ideal", "sample_rate": 20}


def scenario(**sections):
    return Scenario(**{"instrument": IDEAL, **sections})


@pytest.mark.parametrize(("text", "amperes"), [("1C", 3), ("-C/2", -1.5), ("0.5C", 1.5), ("C / 20", 0.15), ("2C/3", 2)])
def test_c_rates(text, amperes):
    step = {"level": text, "duration": 1, "until": {"mean_current_below": "C/10"}}
    for cell in ({"name": "lfp"}, {"capacity_ah": 3}):
        program = build_program(scenario(cell=cell, steps=[step], limits={"max_current": "2C"}))
        found = program.steps[0].level, program.steps[0].until.mean_current_below, program.limits.max_current
        assert found == pytest.approx((amperes, 0.3, 6))


def test_a_c_rate_follows_a_changed_capacity_and_is_saved_as_written(tmp_path):
    changed = scenario(cell=CAPACITOR, steps=[{"level": "1C", "duration": 1}]).changed({"cell.capacity_ah": 2})
    changed.save(tmp_path / "saved.toml")
    assert build_program(load_scenario(tmp_path / "saved.toml")).steps[0].level == 2


@pytest.mark.parametrize("sign", [1, -1])
def test_constant_current_constant_voltage(sign):
    step = {"mode": "cccv", "level": f"{10 * sign}C", "voltage": 3.5 + 0.3 * sign, "cutoff": "1C"}
    record = run(scenario(cell={**CAPACITOR, "soc": 0.5}, steps=[step])).record
    first, second = (event.time for event in record.events if event.kind == "stop")
    # 0.1 A takes 72 s to charge 36 F by 0.2 V, and then falls to a tenth; its mean over a second lags by half that.
    assert (first, second - first) == pytest.approx((72, 36 * np.log(10) + 0.5), abs=0.15)


def test_a_voltage_that_was_not_reached_is_not_held():
    step = {"mode": "cccv", "level": "1C", "voltage": 3.9, "cutoff": "C/10", "duration": 5}
    record = run(scenario(cell=CAPACITOR, steps=[step, {"level": 0.5, "duration": 1}])).record
    assert record.current.max() == pytest.approx(0.01) and [event.kind for event in record.events[-2:]] == [
        "limit",
        "end",
    ]
    assert "ran out of time" in record.warnings[0]


def test_a_charge_does_not_go_on_to_drain_a_cell_that_is_beyond_its_voltage():
    step = {"mode": "cccv", "level": "1C", "voltage": 3.1, "cutoff": "C/10"}
    assert run(scenario(cell=CAPACITOR, steps=[step])).record.time[-1] < 1.1


def test_a_step_of_one_sample_has_a_truth():
    cell = {**CAPACITOR, "circuit": "R0-p(R1,C1)", "parameters": {"R0": 1.0, "R1": 1.0, "C1": 0.1}}
    cell["ocv"] = {"over": "soc", "points": [0, 0.2, 1], "values": [3.0, 3.7, 4.2]}
    legs = [Leg("current", 0.02, 0.02), Leg("current", 10, 0.02)]
    (found,) = build_cell(scenario(cell=cell)).trajectory(legs).impedance([7.5], times=[5])
    assert found == pytest.approx(1 + 1 / (1 + 1.5j * np.pi), rel=2e-3)


@pytest.mark.study
@pytest.mark.parametrize(("rail", "is_warned"), [(1.0, False), (2000.0, True)])
def test_a_line_that_its_sections_cannot_hold_is_warned_of(rail, is_warned):
    parameters = {"R0": 1.0, "Rion": rail, "Rct": "0.05 * (1 + t / 1000)", "Cdl": 2.0}
    cell = {"circuit": "R0-tlo(Rion,p(Rct,Cdl))", "parameters": parameters}
    excitation = {"rms": 0.01, "period": 2, "band": [0.5, 5], "tones": 4}
    done = run(scenario(cell=cell, excitation=excitation, steps=[{"periods": 3}], methods={"fft": {}}))
    assert any("10 sections" in warning for warning in done.warnings) == is_warned


def test_cyclic_voltammetry_of_a_capacitor_is_a_box():
    step = {"mode": "voltammetry", "level": 0.0, "vertices": [0.5, -0.25], "scan_rate": 0.05, "cycles": 2}
    cell = {"circuit": "R0-C0", "parameters": {"R0": 1.0, "C0": 0.1}}
    record = run(scenario(cell=cell, steps=[step])).record
    ends = [segment.stop - 1 for segment in record.segments]
    assert record.time[-1] == pytest.approx(60, abs=0.06)
    np.testing.assert_allclose(record.voltage[ends], [0.5, -0.25, 0] * 2, atol=1e-9)
    np.testing.assert_allclose(record.current[ends], [0.005, -0.005, 0.005] * 2, rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time_s,current_a\n5,0\n7,0.1\n7,-0.2\n9,-0.2\n10,0\n", ""),
        ("# time [s],current [A]\n0,0\n2,-0.1\n2,0.2\n4,0.2\n5,0\n", "scale = -1"),
        ("0\t0\n2\t100\n2\t-200\n4\t-200\n5\t0\n", 'units = { current = "mA" }'),
        ("t;load;x\n0;0;1\n2;0,1;1\n2;-0,2;1\n4;-0,2;1\n5;0;1\n", 'columns = { time = "t", current = "load" }'),
    ],
)
def test_a_course_from_a_file(tmp_path, text, keys):
    (tmp_path / "load.csv").write_text(text)
    scenario(cell=CAPACITOR, steps=[{"file": "load.csv"}], methods={}).save(path := tmp_path / "mine.toml")
    path.write_text(
        path.read_text().replace('{ file = "load.csv" }', f'{{ file = "load.csv"{", " * bool(keys)}{keys} }}')
    )
    record = run(path, record_path=tmp_path / "record.h5").record
    assert record.current[[19, 59, 89]] == pytest.approx([0.05, -0.2, -0.1], abs=1e-5)
    assert record.time.size == 100 and record.voltage[-1] == pytest.approx(3.2 + (0.1 - 0.4 - 0.1) / 36, abs=1e-4)
    assert read_record(tmp_path / "record.h5").program.steps[0].course == record.program.steps[0].course


@pytest.mark.parametrize("excitation", [None, {"rms": 0.002, "period": 5, "band": [0.2, 8], "tones": 10}])
def test_a_drive_cycle_is_scored_with_or_without_an_excitation(tmp_path, excitation):
    times = np.arange(0, 200.1, 2.0)
    np.savetxt(tmp_path / "cycle.txt", np.column_stack([times, np.random.default_rng(0).normal(0, 1e-3, times.size)]))
    instrument = {"profile": "interface-1010e", "sample_rate": 20}
    done = run(
        scenario(cell=ARC, instrument=instrument, excitation=excitation, steps=[{"file": str(tmp_path / "cycle.txt")}])
    )
    ((result, score),) = zip(done.results.values(), done.scores.values())
    low = result.frequency < 0.3
    assert not done.failures and score.coverage > 0.8
    np.testing.assert_allclose(
        result.at(100).value[low], 5 + 40 / (1 + 0.16j * np.pi * result.frequency[low]), rtol=0.03
    )


@pytest.mark.parametrize(
    ("step", "complaint"),
    [
        ({"level": "1C", "duration": 1}, "set capacity_ah"),
        ({"level": "1 A", "duration": 1}, "no C-rate"),
        ({"mode": "voltage", "level": "1C", "duration": 1}, "give it in volts"),
        ({"mode": "cccv", "level": 1}, "needs cutoff and voltage"),
        ({"level": 1, "duration": 1, "cutoff": 0.1}, "takes no cutoff"),
        ({"level": 1, "duration": 1, "scale": -1}, "takes no scale"),
        ({"mode": "voltammetry", "level": 0, "vertices": [0], "scan_rate": 1}, "vertex apart"),
    ],
)
def test_a_wrong_step_is_refused(step, complaint):
    with pytest.raises(ScenarioError, match=complaint):
        prepare(load_scenario(scenario(cell=ARC), {"steps": [step]}))


def test_a_stop_on_the_ripple_offers_the_mean():
    step = {"mode": "voltage", "level": 3.6, "duration": 200, "until": {"current_below": 0.02}}
    tried = scenario(cell=CAPACITOR, excitation={"rms": 0.05, "period": 2, "tones": 5}, steps=[step], methods={})
    assert any("mean_current_below = 0.02" in warning for warning in run(tried).warnings)
    assert not run(tried.changed({"steps.0.until": {"mean_current_below": 0.02}})).warnings


def test_ranges_follow_from_a_rehearsal_and_the_report_shows_their_use(command):
    wide = scenario(
        cell=ARC,
        instrument={"profile": "reference-620", "sample_rate": 500},
        excitation={"rms": 0.002, "period": 4, "band": [0.25, 40], "tones": 10},
        steps=[{"mode": "voltage", "level": 0.01, "periods": 6}],
        limits={"min_voltage": -5, "max_voltage": 5, "max_current": 0.5},
        methods={"fft": {}},
    )
    wide.save("wide.toml")
    status, printed = command("run", "wide.toml", "--out", "narrowed")
    assert status == 0 and "current_range = 0.006" in printed and "overload" not in printed
    used = {one["channel"]: one for one in json.loads(Path("narrowed/summary.json").read_text())["ranges"]}
    assert 0.1 < used["current"]["peak"] / used["current"]["full_scale"] < 0.8 and used["voltage"]["full_scale"] < 1
    assert "Largest reading" in Path("narrowed/report.html").read_text("utf-8")
    kept = run(wide.changed({"instrument.current_range": 0.6, "instrument.voltage_range": 12}))
    assert kept.scores["fft"].error > 5 * run(wide).scores["fft"].error


COIN = {
    "cell": ARC,
    "instrument": {"profile": "reference-620", "sample_rate": 50000},
    "excitation": {"rms": 1.5e-4, "period": 10, "band": [0.1, 20000], "tones": 40},
    "steps": [{"level": 0.0025, "duration": 3600}],
    "limits": {"max_current": 0.0026},
}


def test_all_problems_come_at_once_with_a_change_that_fits(command, monkeypatch):
    monkeypatch.setattr("instruments.excitation.phases._optimise", None)  # which would take many seconds
    Scenario(**COIN).save("coin.toml")
    status, printed = command("run", "coin.toml", "--set", "methods.operandi={}", "--set", "cell.parameters.R1=-1")
    assert status == 2
    assert all(part in printed for part in ("262,143", "180,000,000", "max_current", "'operando'", "R1 is -1"))
    changes = dict(re.findall(r"--set (\S+)=(\S+)", printed))
    assert set(changes) == {"instrument.sample_rate", "excitation.band.1", "excitation.rms"}
    monkeypatch.undo()
    fitted = {key: float(value) for key, value in changes.items()}
    assert prepare(load_scenario(Scenario(**COIN), fitted)).sample_rate == 25000


def test_all_wrong_keys_come_at_once():
    with pytest.raises(ScenarioError, match=r"(?s)instrument.sample_rate.*'rms'.*'period'.*steps.0.duration"):
        load_scenario(
            "multisine",
            {"instrument.sample_rate": -1, "excitation.rsm": 1, "excitation.perod": 1, "steps.0.duration": "x"},
        )


def test_a_smaller_excitation_is_offered_only_if_it_would_do():
    for level, is_offered in ((0.9, True), (1.1, False)):
        changes = {"steps.0.level": level, "excitation.rms": 0.1, "limits.max_current": 1}
        with pytest.raises(ProgramError, match="max_current") as refusal:
            prepare(load_scenario("multisine", changes))
        assert ("--set excitation.rms=" in str(refusal.value)) == is_offered


def test_a_parameter_that_nothing_uses(command):
    cell = {**ARC, "parameters": {**ARC["parameters"], "R1": "40 * k", "k": "2 * j", "j": 1.0, "r0": 7.0}}
    scenario(cell=cell, steps=[{"level": 0.01, "duration": 1}]).save("mine.toml")
    status, printed = command("run", "mine.toml", "--set", "cell.parameters.j=2")
    assert status == 0 and "Warning: Nothing in the cell uses the parameter 'r0': did you mean R0?" in printed
    for verb, option in (("run", "--set"), ("sweep", "--grid"), ("check", "--set")):
        status, printed = command(verb, "mine.toml", option, "cell.parameters.r1=10")
        assert status == 2 and "did you mean R1?" in printed


OWN = """
from estimators import Impedance, estimate

def broken(record):
    return helper(record)

def helper(record):
    return record.voltage[10**9]

def scaled(record, k=1.0):
    result = estimate(record, "fft")
    return Impedance(result.frequency, k * result.value, result.std)
"""


def test_a_users_estimator_gets_its_traceback_and_its_options_swept(command, monkeypatch, tmp_path):
    Path("own_methods.py").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)
    short = ("multisine", "--set", "steps.0.periods=3", "--method")
    status, printed = command("run", *short, "own_methods:broken")
    assert status == 1 and 'own_methods.py", line 8, in helper' in printed and "running.py" not in printed
    grid = ("--grid", "methods.scaled.k=1,2", "--seeds", 1, "--workers", 1, "--out", "swept")
    assert command("sweep", *short, "own_methods:scaled", *grid)[0] == 0
    rows = [row for row in json.loads(Path("swept/summary.json").read_text())["sweep"] if row["method"] == "scaled"]
    assert [row["error"] for row in rows] == pytest.approx([0, 1], abs=0.03)


def test_events_an_element_and_bursts_from_a_file_follow_the_seed():
    tried = scenario(
        elements={"Arc": {"formula": "R / (1 + s * tau)", "units": {"R": "ohm", "tau": "s"}}},
        cell={
            "circuit": "Rs-Arc1",
            "parameters": {
                "Rs": "1 + drops",
                "Arc1_0": 2,
                "Arc1_1": 0.1,
                "drops": {"rate": 0.1, "size": 1, "rise": 1, "fall": 1},
            },
        },
        steps=[{"level": 1.0, "duration": 60}],
    )
    first, again, other = (run(tried, seed=seed).record.voltage for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other)
    assert first[40:].min() == pytest.approx(3, rel=1e-4) and first.max() > 3.5
    bursts = {**IDEAL, "voltage_noise": 1e-3, "burst_rate": 0.05, "burst_duration": 2, "burst_factor": 20}
    noise = run(scenario(cell=ARC, instrument=bursts, steps=[{"mode": "rest", "duration": 8000}])).record.voltage
    assert noise.var() / 1e-6 == pytest.approx(1 + 399 * -np.expm1(-0.1), rel=0.15)


def test_a_band_may_be_given_from_the_top(command):
    frequency = np.geomspace(0.01, 1e3, 30)
    z = 5 + 40 / (1 + 0.16j * np.pi * frequency)
    np.savetxt("z.csv", np.column_stack([frequency, z.real, z.imag]), delimiter=",")
    status, printed = command("fit", "z.csv", "--band", "1000,0.01", "--circuit", "R(RC)", "--negative", "R1")
    assert status == 0 and "R0-p(R1,C1)" in printed
