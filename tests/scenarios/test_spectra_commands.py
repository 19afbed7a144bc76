import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known_spectra import SWEEP, drifting, noisy

from estimators import fit_circuit, read_spectra
from scenarios import load_scenario, run

CIRCUIT = "R0-p(R1,C1)"
FREQUENCY = np.logspace(4, -1, 26)


def table_of(resistance, seed=0, frequency=FREQUENCY, **labels):
    value = noisy(10 + 1 / (1 / resistance + 2j * np.pi * frequency * 1e-4), 0.002, seed, frequency).value
    return pd.DataFrame({"frequency_hz": frequency, "z_real_ohm": value.real, "z_imag_ohm": value.imag, **labels})


@pytest.fixture
def folder(tmp_path):
    """Twelve files on two grids, in which R1 is ten times the state of charge, and one that is no spectrum."""
    (cells := tmp_path / "cells [a]").mkdir()
    for n in range(1, 13):
        frequency = FREQUENCY if n % 3 else np.logspace(4, -1, 33)
        table_of(50 * n, n, frequency, **{"SOC (%)": 5 * n}).to_csv(cells / f"=cycle{n}.csv", index=False)
    (cells / "notes.txt").write_text("Nothing to fit.")
    return cells


def test_a_folder_gives_one_table_and_loses_only_the_bad_file(command, folder):
    status, printed = command("fit", folder, "--circuit", CIRCUIT, "--by", "soc", "--out", "out")
    assert status == 0 and "notes.txt was left out" in printed and "passed, by each of 12" in printed
    table = pd.read_csv("out/parameters.csv")
    assert list(table)[:4] == ["file", "sweep", "R0", "R0_std"] and table.kk_passed.all()
    assert list(table.file) == [f"'=cycle{n}.csv" for n in range(1, 13)]
    assert np.all(np.abs(table.R1 - 10 * table["SOC (%)"]) < 4 * table.R1_std)
    alone = fit_circuit(read_spectra(folder / "=cycle3.csv")[0], CIRCUIT)
    assert (table.R1[2], table.R1_std[2]) == pytest.approx((alone.values["R1"], alone.std["R1"]), rel=1e-4)

    fitted = pd.read_csv("out/fitted.csv")
    assert list(fitted) == ["file", "sweep", "time_s", "frequency_hz", "order", "real", "imag"]
    third = fitted[fitted.file == "'=cycle3.csv"]
    np.testing.assert_allclose(third.real + 1j * third.imag, alone.impedance(third.frequency_hz), rtol=1e-5)
    summary = json.loads(Path("out/fit.json").read_text())
    assert summary["parameters"]["R1"]["value"] == pytest.approx(list(table.R1)) and "notes.txt" in summary["failures"]


def test_a_pattern_is_opened_by_the_command(command, folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert command("fit", "*cycle1*.csv", "--out", "out")[0] == 0
    assert len(pd.read_csv("out/parameters.csv")) == 4


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["*.DTA"], "No file was found"),
        ([], "Name a file"),
        (["cells [a]", "--by", "temperature"], "SOC (%)"),
        (["cells [a]", "--robust"], "needs a --circuit"),
        (["cells [a]", "--circuit", CIRCUIT, "--current", "1"], "nonlinear element"),
        (["cells [a]", "--circuit", "auto", "--fix", "R0=1"], "auto take no"),
        (["cells [a]", "--circuit", CIRCUIT, "--circuit", "R0-RCn1"], "fit them apart"),
        (["cells [a]", "--circuit", CIRCUIT, "--band", "1e6,1e7"], "widen the band"),
    ],
)
def test_refusals(command, folder, arguments, complaint):
    status, printed = command("fit", *arguments)
    assert status == 2 and complaint in printed and not Path("results").exists()


def test_the_bad_sweep_is_named_and_a_short_one_is_kept(command):
    values = [noisy(drifting(0.2 if n == 8 else 0), 0.001, n, SWEEP).value for n in range(1, 11)]
    rows = np.column_stack([np.tile(SWEEP, 10), np.ravel(values).real, np.ravel(values).imag])
    for name, kept in (("whole", rows), ("aborted", rows[:-50])):
        np.savetxt(f"{name}.csv", kept, delimiter=",", header="freq,zreal,zimag", comments="")
        status, printed = command("fit", f"{name}.csv", "--out", name)
        assert status == 0 and "FAILED for 1 of 10 spectra: sweep 8." in printed and "Warning: Sweep 8 fails" in printed
        assert list(pd.read_csv(f"{name}/parameters.csv").query("not kk_passed").sweep) == [8]
        assert not json.loads(Path(name, "fit.json").read_text())["kramers_kronig"]["passed"]


def test_the_advice_on_an_outlier_works(command):
    table = table_of(100)
    table.iloc[12, 1:3] *= 1.6
    table.to_csv("z.csv", index=False)
    printed = command("fit", "z.csv", "--circuit", CIRCUIT)[1]
    assert "outlier at 39.81 Hz" in printed and "--robust" in printed and "--exclude 39.81" in printed
    for advice in (["--robust"], ["--exclude", "39.81"]):
        assert command("fit", "z.csv", "--circuit", CIRCUIT, *advice, "--out", "out")[0] == 0
        found = pd.read_csv("out/parameters.csv").iloc[0]
        assert pytest.approx([10, 100, 1e-4], rel=0.005) == [found.R0, found.R1, found.C1]


def test_given_and_proposed_circuits_are_compared(command):
    table_of(100).to_csv("z.csv", index=False)
    status, printed = command("fit", "z.csv", "--circuit", "R0-CPE1", "--circuit", "auto", "--out", "out")
    circuits = pd.read_csv("out/circuits.csv")
    assert status == 0 and circuits.circuit[0] == CIRCUIT and f"prefer {CIRCUIT}" in printed
    assert not circuits.set_index("circuit").as_good["R0-CPE1"]
    assert json.loads(Path("out/fit.json").read_text())["parameters"]["R1"]["value"] == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize(
    "dates", [("3/31/2024", "4/1/2024"), ("01/02/2024", "02/02/2024"), ("2024-02-01", "2024-02-02")]
)
def test_gamry_files_are_timed_by_their_headers(command, dates):
    for name, date, clock in zip("ab", dates, ("23:00:00", "1:30:00")):
        rows = "".join(f"\t{n}\t{f}\t{re}\t{im}\n" for n, (f, re, im) in enumerate(table_of(100).to_numpy()))
        head = f"EXPLAIN\nDATE\tLABEL\t{date}\tDate\nTIME\tLABEL\t{clock}\tTime\nZCURVE\tTABLE\n"
        Path(f"{name}.DTA").write_text(f"{head}\tPt\tFreq\tZreal\tZimag\n\t#\tHz\tohm\tohm\n{rows}")
    assert command("fit", "*.DTA", "--by", "time", "--out", "out")[0] == 0
    assert list(pd.read_csv("out/parameters.csv").elapsed_s) == [0, 9000]


def test_our_harmonics_are_one_spectrum_and_give_the_transfer_coefficient(command):
    command("run", "nleis-multisine", "--out", "run")
    assert json.loads(command("info", "run/harmonics.csv", "--json")[1])["sweeps"] == 1
    for files in (["run/harmonics.csv"], ["run/nleis/impedance.csv", "--harmonics", "run/harmonics.csv"]):
        assert command("fit", *files, "--circuit", "R0-p(C1,BV1)", "--out", "out")[0] == 0
        found = pd.read_csv("out/parameters.csv").iloc[0]
        assert abs(found.BV1_1 - 0.35) < 1.96 * found.BV1_1_std < 0.02
        assert set(pd.read_csv("out/fitted.csv").order) == {1, 2}


def test_drt_of_a_folder(command, folder):
    assert command("drt", folder, "--by", "soc", "--out", "out")[0] == 0
    table, peaks = pd.read_csv("out/drt.csv"), pd.read_csv("out/peaks.csv")
    assert list(table) == ["file", "sweep", "time_s", "tau_s", "gamma_ohm", "gamma_low_ohm", "gamma_high_ohm"]
    assert np.all((table.gamma_low_ohm <= table.gamma_ohm) & (table.gamma_ohm <= table.gamma_high_ohm))
    assert set(peaks.peak) == {1} and len(peaks) == 12
    np.testing.assert_allclose(peaks.resistance_ohm, 10 * peaks["SOC (%)"], rtol=0.01)
    np.testing.assert_allclose(peaks.tau_s, 1e-3 * peaks["SOC (%)"], rtol=0.03)
    third = table[table.file == "'=cycle3.csv"]
    assert np.trapezoid(third.gamma_ohm, np.log(third.tau_s)) == pytest.approx(150, rel=0.05)


def test_an_excluded_frequency_loses_no_file_that_lacks_it(command, folder):
    assert command("fit", folder, "--circuit", CIRCUIT, "--exclude", "39.81", "--out", "out")[0] == 0
    assert sorted(set(pd.read_csv("out/fitted.csv").file.value_counts())) == [25, 33]
    assert len(pd.read_csv("out/parameters.csv")) == 12


def test_peaks_are_followed_in_the_order_of_the_label(command):
    for name, celsius in zip("abcde", (0, 40, 10, 30, 20)):
        table_of(2000 / 2.5 ** (celsius / 10), temperature=celsius).to_csv(f"{name}.csv", index=False)
    assert command("drt", "?.csv", "--by", "temp", "--out", "out")[0] == 0
    peaks = pd.read_csv("out/peaks.csv")
    assert set(peaks.peak) == {1} and list(peaks.temperature) == [0, 10, 20, 30, 40]


def test_a_run_scores_its_distribution(command):
    cell = {"circuit": "R0-Zarc1", "parameters": {"R0": 0.02, "Zarc1_0": 0.01, "Zarc1_1": 0.05, "Zarc1_2": 0.75}}
    smooth = run(load_scenario("multisine", {"cell": cell, "fit": {"drt": True}})).drt_score.score
    assert smooth.error < 0.1 and smooth.blurred_error < smooth.error and smooth.coverage >= 0.9

    status, printed = command("run", "ageing", "--set", "fit.drt=true", "--set", "steps.0.periods=8", "--out", "out")
    sharp = json.loads(Path("out/drt.json").read_text())["score"]
    assert status == 0 and "sharp lines" in printed and sharp["error"] is None and sharp["blurred_error"] < 0.05
