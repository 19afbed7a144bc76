"""PyBaMM's models as cells, against values from a separate implementation and against the full model."""

import os

import numpy as np
import pytest
from records import measure

from instruments import Fault, Profile, Step, load_profile, multisine
from scenarios import load_scenario, run
from virtualcell import CellError, Leg, SimulationError, pybamm_cell

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
pytestmark = pytest.mark.study
WAVE = multisine(2, 200, 0.02, tones=8)


@pytest.fixture(autouse=True)
def _needs_pybamm():
    pytest.importorskip("pybamm")


@pytest.mark.parametrize("model", ["SPM", "SPMe", "DFN"])
def test_the_truths_meet_the_reference(peers, model):
    known = peers["pybamm"][model]
    frequency, charge = known["frequencies_hz"], pybamm_cell(model, soc=0.05).trajectory([Leg("current", 2700, 2.5)])
    found = {
        "zadeh": charge.impedance(frequency, [2700])[0],
        "frozen": charge.frozen(frequency, [2700])[0],
        "z22_frozen": charge.harmonic(2, frequency, [2700])[0],
        "rest": pybamm_cell(model, soc=known["soc"]).impedance(frequency),
    }
    for name, values in found.items():
        np.testing.assert_allclose(values, np.array(known[name]) @ [1, 1j], rtol=2e-4, err_msg=name)
    assert (charge.value("soc", 2700), charge.voltage(2700)) == pytest.approx(
        (known["soc"], known["voltage"]), abs=1e-6
    )


@pytest.mark.parametrize(("model", "mode", "level"), [("SPM", "current", 2.5), ("SPMe", "voltage", 0.05)])
def test_the_twin_is_the_full_model_under_a_small_drive(model, mode, level):
    cell, wave = pybamm_cell(model, soc=0.3), WAVE.scaled(1 if mode == "current" else 0.02)
    steps = [Step(mode, 20, level, waveform=one, relative=mode == "voltage") for one in (None, wave)]
    full, twin = (
        getattr(measure(one, steps, Profile(step_pause=0.1)), "voltage" if mode == "current" else "current")
        for one in (cell, cell.linear_twin())
    )
    np.testing.assert_allclose(twin[:4000], full[:4000], rtol=5e-5)
    assert np.std((twin - full)[4000:]) < 2e-3 * np.std(full[-400:])  # the second order is about 1e-3


@pytest.mark.parametrize("model", ["SPM", "SPMe"])
def test_the_truth_under_voltage_control_is_the_frozen_one_at_high_frequency(model):
    hold, frequency = pybamm_cell(model, soc=0.8).trajectory([Leg("voltage", 30, 4.1)]), [3, 10, 50, 1000]
    np.testing.assert_allclose(hold.impedance(frequency, [20], "voltage"), hold.frozen(frequency, [20]), rtol=1e-3)


def test_a_twin_runs_a_protocol_through_every_effect_of_the_instrument():
    changes = {
        "cell.pybamm": "SPM",
        "cell.soc": 0.76,
        "instrument": {"sample_rate": 100, "filter_hz": 300, "read_window": 0.2, "without": ["staircase"]},
        "excitation": {"rms": 0.3, "period": 5, "band": [0.2, 10], "tones": 8},
        "steps": [
            {"mode": "cccv", "level": "C/2", "voltage": 4.1, "cutoff": "C/3", "voltage_rms": 0.012},
            {"mode": "rest", "duration": 5},
        ],
        "methods": {"operando": {}},
    }
    done = run(load_scenario("spme-charge", changes))
    first, second = (event.time for event in done.record.events if event.kind == "stop")
    assert first > 20 and second > first + 20
    assert done.scores["operando"].error < 0.005 and done.scores["operando"].coverage > 0.85
    stepped = measure(pybamm_cell("SPM").linear_twin(), Step("current", 4, 1.0, waveform=WAVE), "interface-5000e")
    assert np.ptp(stepped.voltage) < 0.05 and not stepped.warnings


def test_another_parameter_set_with_a_changed_value():
    usual, cold = (
        pybamm_cell("SPM", parameter_set="Marquis2019", parameters=values).impedance(1.0).real
        for values in ({}, {"Ambient temperature [K]": 278.15})
    )
    assert cold > 1.3 * usual > 0


def test_what_cannot_be_done_is_said():
    for options, advice in [
        ({"pybamm": "spme"}, "did you mean 'SPMe'"),
        ({"pybamm": "SPM", "parameter_set": "Chen202"}, "did you mean 'Chen2020'"),
        ({"pybamm": "SPM", "parameters": {"Ambient temperature": 280}}, r"Ambient temperature \[K\]"),
        ({"pybamm": "SPM", "parameter_set": "Sulzer2019"}, "Try another set"),
    ]:
        with pytest.raises(CellError, match=advice):
            pybamm_cell(**options)
    with pytest.raises(CellError, match="linear = true"):
        measure(pybamm_cell("SPM"), Step("current", 4, waveform=WAVE), faults=[Fault("wrong-output", 1)])
    with pytest.raises(SimulationError, match="Add a stop condition"):
        measure(pybamm_cell("SPM", soc=0.95).linear_twin(), Step("current", 3000, 4.0), load_profile("ideal"), rate=1)


def test_the_command_says_how_long_the_full_model_takes(command):
    changes = ["cell.pybamm=SPM", "cell.linear=false", "steps.0.duration=8", "methods={fft={}}", "checks={}"]
    changes += ["excitation={rms=0.05,period=2,band=[0.5,20],tones=6}", "instrument.without=[]"]
    status, printed = command("run", "spme-charge", *(part for change in changes for part in ("--set", change)))
    assert status == 0 and "a minute or less" in printed and "distortion counts as error" in printed
