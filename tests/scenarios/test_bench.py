"""The standard suite: it is frozen, it marks fairly, and the built-in methods keep their scores."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from estimators import Impedance
from estimators.registry import BUILT_IN
from scenarios.benchmark import suite
from scenarios.benchmark.marking import mark
from scenarios.benchmark.standings import regressions

STORED = Path(__file__).parents[1] / "stored" / "suite-1"
FROZEN = json.loads((STORED / "frozen.json").read_text())


@pytest.fixture(scope="module")
def paper():
    return suite.set_paper(*suite.cases(["oscillation"]))


def test_the_files_of_a_released_version_never_change():
    contents = (path.read_bytes().replace(b"\r\n", b"\n") for path in sorted(suite.FOLDER.iterdir()))
    assert hashlib.sha256(b"".join(contents)).hexdigest() == FROZEN["files"]


@pytest.mark.study
@pytest.mark.parametrize("case", suite.cases(), ids=lambda case: case.name)
def test_nor_do_its_samples_and_truths(case):
    """They also depend on the built-in cells, the waveforms and the virtual instrument."""
    paper = suite.set_paper(case)
    record, truth = paper.record, paper.truth.value
    found = [record.time.size, *record.current[[7, -1]], *record.voltage[[7, -1]], *np.abs(truth[[0, -1], [0, -1]])]
    np.testing.assert_allclose(found, FROZEN["cases"][case.name], rtol=1e-4)
    assert record.program is None and record.timing is None and not record.settings and not record.events


def test_the_truth_of_a_case_meets_its_closed_form(paper):
    """The arc's 36 ms are so short against the swing's 35 s that the frozen formula holds within 0.1 %."""
    s, time = 2j * np.pi * paper.truth.frequency, paper.truth.time[:, None]
    arc = 0.012 * (1 + 0.1 * np.sin(2 * np.pi * time / 35))
    np.testing.assert_allclose(paper.truth.value, 0.02 + arc / (1 + 3 * s * arc) + 0.006 / (1 + 0.6 * s), rtol=1e-3)


def test_marks(paper):
    truth = paper.truth
    off = replace(truth, value=1.01 * truth.value, std=np.abs(truth.value) * np.where(truth.frequency < 1, 0.02, 0.001))
    assert vars(mark(off, paper)) == pytest.approx(
        {"error": 0.01, "coverage": np.mean(truth.frequency < 1), "declined": 0}
    )

    shuffled = Impedance(
        1.0005 * truth.frequency[::-2], truth.value[::-1, ::-2], np.nan * truth.std[:, ::2], truth.time[::-1]
    )
    marks = mark(shuffled, paper)
    assert (marks.error, marks.declined) == pytest.approx((0, 0.5)) and np.isnan(marks.coverage)

    kept = (truth.time < 100) | (truth.time > 200)  # a gap is declined, and not bridged
    assert mark(
        Impedance(truth.frequency, truth.value[kept], truth.std[kept], truth.time[kept]), paper
    ).declined == np.mean(~kept)

    coarse = np.arange(0, 400.0, 10)  # right at its own times, but blind between them
    marks = mark(Impedance(truth.frequency, paper.truth_at(coarse), np.full((40, 20), 1e-9), coarse), paper)
    assert marks.coverage == 1 and marks.error > 3e-3

    few_bars = np.where(np.arange(181)[:, None] < 18, truth.std, np.nan)
    assert mark(replace(truth, std=few_bars), paper).coverage == pytest.approx(18 / 181)

    mean = mark(Impedance(truth.frequency, truth.value.mean(axis=0), 0 * truth.frequency), paper)
    assert mean.error == pytest.approx(np.sqrt(np.mean(np.abs(truth.value.mean(axis=0) / truth.value - 1) ** 2)))


@pytest.mark.study
def test_the_quick_suite_keeps_to_its_baseline(command):
    status, printed = command("bench", "--quick", "--workers", 1, "--baseline", STORED / "league.csv", "--out", "out")
    assert status == 0, printed
    league = pd.read_csv("out/league.csv")
    assert list(league.columns[:6]) == ["case", "method", "error", "coverage", "declined", "seconds"]
    assert set(league.method) == {"analyze", *BUILT_IN} and league.case.nunique() == league.family.nunique() == 7
    assert league.error.isna().equals(league.status == "does not apply")

    worse = league.assign(error=league.error * 1.2, coverage=league.coverage - 0.1)
    assert len(regressions(worse, league)) == 2 * league.error.count() and not regressions(league, worse)


OWN = """
from pathlib import Path
from estimators import EstimationError, estimate

def mine(record):
    with Path("calls").open("a") as file:
        file.write("x")
    return estimate(record, "tone-fit")

def fussy(record):
    raise EstimationError("It needs a longer record.")

def wrong(record):
    return record.time, record.voltage

def broken(record):
    return 1 / 0
"""


def test_own_methods_and_results_from_elsewhere(command, monkeypatch, tmp_path):
    Path("entrants.py").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)
    case = ("bench", "--case", "short-record")
    assert command(*case, "--export", "suite")[0] == 0
    samples, truth = (loadmat(f"suite/{kind}/short-record.mat") for kind in ("records", "truths"))
    np.testing.assert_allclose(pd.read_csv("suite/records/short-record.csv").voltage_v, samples["voltage_v"].ravel())
    for name in ("=matlab", "table"):
        Path(name).mkdir()
    savemat("=matlab/short-record.mat", {"frequency_hz": truth["frequency_hz"], "z": 1.02 * truth["z"][0]})
    pd.read_csv("suite/truths/short-record.csv").assign(z_std_ohm=1e-9).to_csv("table/short-record.csv", index=False)

    scored = (*case, "--workers", 1, "--results", "=matlab", "--results", "table", "--method", "entrants:mine")
    assert command(*scored, "--method", "entrants:fussy")[0] == 0
    league = pd.read_csv("results/bench/league.csv").set_index("method")
    assert league.error[["'=matlab", "table", "mine"]].tolist() == pytest.approx(
        [0.02, 0, league.error["tone-fit"]], abs=1e-9
    )
    assert league.status["fussy"] == "does not apply" and league.coverage["table"] == 1

    status, printed = command(*scored, "--method", "entrants:broken")
    assert status == 1 and "in broken" in printed and Path("calls").read_text() == "x"  # it resumed

    Path("their_helper.py").write_text("EDITED = True")
    status, printed = command(*scored, "--method", "entrants:wrong")
    assert status == 1 and "not tuple" in printed and Path("calls").read_text() == "xx"

    savemat("=matlab/short-record.mat", {"frequency_hz": [], "z": []})
    assert (
        command(*scored)[0] == 0 and pd.read_csv("results/bench/league.csv").set_index("method").error["table"] < 1e-9
    )

    savemat("=matlab/short-record.mat", {"Z": 1})
    status, printed = command(*scored)
    assert status == 2 and "short-record.mat" in printed and "frequency_hz" in printed
    assert "did you mean 'sudden'" in command("bench", "--case", "suden")[1]
