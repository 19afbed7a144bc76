"""A charge at constant current, a rest and a hold at constant voltage, as one time course."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

from estimators import analyze, kramers_kronig, read_spectra
from scenarios import load_scenario, run, save_run

STEPS = [
    {"level": 2.0, "periods": 12},
    {"mode": "rest", "duration": 30},
    {"mode": "voltage", "level": 3.74, "rms": 0.01, "periods": 8},
]
CHANGES = {
    "steps": STEPS,
    "excitation.period": 10,
    "excitation.band": [0.1, 10],
    "excitation.tones": 14,
    "instrument.sample_rate": 50,
    "cell.parameters.R1": "0.012 * (1.2 - 0.4 * soc) * (1 - 0.2 * step(t - 63))",
    "methods": {"adaptive": {}, "operando": {}, "dmfa": {}},
}


@cache
def protocol():
    return run(load_scenario("sudden-change", CHANGES))


@pytest.mark.parametrize("method", CHANGES["methods"])
def test_every_excited_step_is_tracked_and_scored_under_its_own_control(method):
    result, score = protocol().results[method], protocol().scores[method]
    times = result.time[np.isfinite(result.value).any(axis=1)]
    assert times[0] < 25 and times[-1] > 205 and not np.any((times > 120) & (times < 150))
    assert score.coverage > 0.88 and not any("Left out" in warning for warning in result.warnings)
    held = result.time > 150
    assert np.nanmedian(np.abs(result.value / protocol().truth.of(result).value - 1)[held]) < 0.003


def test_analyze_runs_through_the_protocol_too():
    result = analyze(protocol().record).impedance
    assert result.time[0] < 10 and result.time[-1] > 220


def test_the_slow_state_is_that_of_the_cell():
    result, truth = protocol().results["adaptive"], protocol().truth
    charging, held = result.time < 120, result.time > 150
    np.testing.assert_allclose(result.slow["slow_current_a"][charging], 2.0, atol=1e-3)
    np.testing.assert_allclose(result.slow["slow_voltage_v"][held], 3.74, atol=1e-4)
    np.testing.assert_allclose(result.slow["charge_c"], 3600 * (truth.value("soc", result.time) - 0.2), atol=1.0)


def test_the_files_hold_the_changes_the_slow_state_and_the_assumption(tmp_path):
    save_run(protocol(), tmp_path)
    (change,) = json.loads((tmp_path / "summary.json").read_text())["changes"]
    assert change["time_s"] == pytest.approx(63, abs=1) and change["real_ohm"] < 0
    assert "1 abrupt change" in (tmp_path / "report.html").read_text(encoding="utf-8")
    slow = ["slow_voltage_v", "slow_current_a", "charge_c"]
    assert list(pd.read_csv(tmp_path / "operando/impedance.csv"))[5:] == slow
    assert ",".join(["_std", *slow]) in (tmp_path / "parameters.csv").read_text().splitlines()[0]
    (stored,) = read_spectra(tmp_path / "adaptive/impedance.csv")
    np.testing.assert_allclose(stored.slow["charge_c"], protocol().results["adaptive"].slow["charge_c"])
    assert not kramers_kronig(stored.at(40)).independent
