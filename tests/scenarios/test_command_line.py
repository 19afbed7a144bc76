import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from records import dummy_impedance

from instruments import read_record
from virtualcell import builtin_cell

COLUMNS = ["time_s", "frequency_hz", "z_real_ohm", "z_imag_ohm", "z_std_ohm"]


def impedance_in(path):
    table = pd.read_csv(path, float_precision="round_trip")  # the tables are joined on their times
    return table.assign(z=table.z_real_ohm + 1j * table.z_imag_ohm)


def test_run_then_analyze_then_fit_write_what_the_contract_says(command):
    status, printed = command("run", "ageing", "--out", "run", "--seed", 5)
    assert status == 0 and "operando" in printed and "100%" in printed
    summary = json.loads(Path("run/summary.json").read_text())
    assert summary["verdict"] == "LTV" and summary["warnings"] == [] and summary["timings"]["operando"] > 0
    assert list(pd.read_csv("run/dmfa/impedance.csv")) == [*COLUMNS, "slow_voltage_v", "slow_current_a", "charge_c"]
    assert list(pd.read_csv("run/truth.csv")) == COLUMNS[:4]
    both = (
        impedance_in("run/operando/impedance.csv")
        .merge(impedance_in("run/truth.csv"), on=COLUMNS[:2])
        .query("5 <= time_s <= 235")
    )
    assert np.sqrt(np.mean(np.abs(both.z_x / both.z_y - 1) ** 2)) == pytest.approx(
        summary["scores"]["operando"]["error"]
    )
    assert read_record("run/record.h5").settings["seed"] == 5

    status, printed = command("run", "ageing", "--out", "run")
    assert status == 2 and "never overwritten" in printed
    assert command("convert", "run/record.h5", "lab.csv")[0] == 0
    status, printed = command("analyze", "lab.csv", "--out", "chosen")
    assert status == 0 and "Method: adaptive" in printed and "assumes" in printed
    assert "built to pass" in command("fit", "chosen/impedance.csv")[1]
    assert command("analyze", "lab.csv", "--method", "operando", "--out", "again")[0] == 0
    np.testing.assert_allclose(
        impedance_in("again/impedance.csv").z, impedance_in("run/operando/impedance.csv").z, rtol=1e-6
    )

    assert command("fit", "again/impedance.csv", "--circuit", "R0-p(R1,C1)", "--fix", "C1=1.2", "--out", "fit")[0] == 0
    fit = json.loads(Path("fit/fit.json").read_text())
    np.testing.assert_allclose(
        fit["parameters"]["R1"]["value"], 0.008 * (1 + np.exp(-np.array(fit["time_s"]) / 100)), rtol=0.01
    )
    assert fit["kramers_kronig"]["passed"]


def test_a_fit_of_the_saved_result_has_the_runs_standard_errors(command):
    command("run", "multisine", "--out", ".")
    command("fit", "fft/impedance.csv", "--circuit", "R0-p(R1,C1)", "--out", "again")
    first, second = (json.loads(Path(path).read_text())["parameters"]["R0"] for path in ("fit.json", "again/fit.json"))
    assert second["std"] == pytest.approx(first["std"], rel=1e-3)


def test_steps_of_both_modes_each_need_an_amplitude(command):
    steps = "steps=[{periods=3}, {mode='voltage', periods=3%s}]"
    assert "both amperes and volts" in command("run", "multisine", "--set", steps % "")[1]
    assert command("run", "multisine", "--set", steps % ", rms=0.01", "--set", "fit=", "--out", ".")[0] == 0
    assert read_record("record.h5").voltage[6000:].std() == pytest.approx(0.01, rel=0.01)


def test_harmonics_and_cases(command):
    assert command("run", "nleis-multisine", "--out", "nleis")[0] == 0
    table = pd.read_csv("nleis/harmonics.csv")
    assert list(table) == ["time_s", "frequency_hz", "order", "real", "imag", "std"] and table.time_s.isna().all()
    lowest = table.query("order == 2").iloc[0]
    assert lowest["real"] == pytest.approx(builtin_cell("randles").operating_point().harmonic(2, 0.05).real, rel=0.05)
    status, printed = command("run", "kramers-kronig", "--out", "cases")
    assert status == 0 and re.search(r"(?s)test FAILED.*Verdict: LTV.*test passed", printed)
    assert set(json.loads(Path("cases/summary.json").read_text())["cases"]) == {"single-sine", "multisine"}


def test_read_fraction_corrects_a_foreign_file(command):
    command("run", "multisine", "--out", "run", "--set", "instrument.read_fraction=0.7")
    command("convert", "run/record.h5", "lab.mat")
    assert "timing is not known" in command("analyze", "lab.mat")[1]
    command("analyze", "lab.mat", "--read-fraction", 0.7, "--out", "known")
    for name, low, high in (("impedance", 0, 0.003), ("impedance-raw", 0.04, 1)):
        table = impedance_in(f"known/{name}.csv")
        assert low < np.abs(table.z / dummy_impedance(table.frequency_hz) - 1).max() < high


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("run operando-chrage", 2, "did you mean 'operando-charge'"),
        ("run multisine --set excitation.rsm=1", 2, "did you mean 'rms'"),
        ("run multisine --set instrument.voltage_nois=1", 2, "did you mean 'voltage_noise'"),
        ("run multisine --set cell.parameters.R2=1", 2, "Unknown parameter"),
        ("run multisine --set excitation.rms=high", 2, "excitation.rms"),
        ("run multisine --set steps.3.level=1", 2, "names no setting"),
        ("run multisine --set steps.0.level=4.5", 2, "limit of 5 A"),
        ("run multisine --set methods.os:getcwd={}", 2, "may not name code"),
        ("run multisine --set limits.max_voltage=0.03", 1, "switched off"),
        ("run multisine --set instrument.faults=[{kind='disconnect',time=20}]", 3, "disconnected"),
        ("run case-study --instrument gamry", 2, "--case"),
        ("analyze missing.csv", 2, "not a file"),
        ("design multisine", 2, "needs [design]"),
        ("check multisine --baseline none.json", 2, "--update"),
    ],
)
def test_exit_statuses_and_messages(command, arguments, status, message):
    found, printed = command(*arguments.split())
    assert found == status and message in printed and "Traceback" not in printed
    assert status != 2 or (len(printed.splitlines()) == 1 and not list(Path().rglob("*.h5")))


def test_a_real_run_shows_its_program_and_asks_first(command, bench, monkeypatch, without_comtypes):
    unit = bench(builtin_cell("dummy"))
    monkeypatch.setattr("sys.stdin.readline", lambda: "\n")
    status, printed = command("run", "multisine", "--instrument", "gamry")
    assert status == 2 and "0.8 A rms" in printed and "Run" not in unit.calls
    assert command("run", "multisine", "--instrument", "gamry", "--yes", "--out", "real")[0] == 0
    assert Path("real/fft/impedance.csv").exists() and not Path("real/truth.csv").exists() and not unit.cell_on
    without_comtypes()
    status, printed = command("run", "multisine", "--instrument", "gamry", "--yes")
    assert status == 3 and "Toolkit" in printed


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_new_scenario_runs_however_it_is_saved(command, encoding):
    assert command("new", "mine")[0] == 0 and command("new", "mine")[0] == 2
    Path("mine.toml").write_bytes(("# 25 °C\n" + Path("mine.toml").read_text()).replace("\n", " \r\n").encode(encoding))
    assert command("check", "mine.toml", "--seeds", 1)[0] == 0


@pytest.mark.parametrize("path", ["timing\\profile.toml", "calibrations\\new.toml"])
def test_a_windows_path_in_a_scenario_gets_the_advice_that_mends_it(command, path):
    Path("mine.toml").write_text(f'[instrument]\ncalibration = "{path}"')
    status, printed = command("run", "mine.toml")
    assert status == 2 and "forward slashes" in printed


def test_list_names_all_four_kinds(command):
    printed = command("list")[1]
    assert all(name in printed for name in ("operando-charge", "coating", "reference-3000", "dmfa"))


def test_help_and_the_plugin_import_nothing_heavy():
    code = "import sys, scenarios.cli, scenarios.pytest_plugin; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "scenarios.cli" in loaded and not {"numpy", "sympy", "pydantic", "matplotlib"} & set(loaded)


def test_users_text_is_no_formula_in_a_spreadsheet(command):
    command(
        "sweep",
        "multisine",
        "--seeds",
        1,
        "--workers",
        1,
        "--grid",
        'description=["=1+1", "$\\\\bad$"]',
        "--out",
        "sweep",
    )
    assert pd.read_csv("sweep/sweep.csv").description[0] == "'=1+1"
