from pathlib import Path

import distributed
import pandas as pd
import pytest
from showing import assert_shown
from unruly import dies_once

from scenarios import load_scenario, sweep

SCENARIO = load_scenario(
    "ageing",
    {
        "methods": {"stft": {}},
        "fit": None,
        "steps.0.periods": 8,
        "sweep": {"seeds": 3, "grid": {"excitation.rms": [0.1, 0.8]}},
    },
)


@pytest.mark.study
def test_one_worker_two_and_dask_agree_though_a_worker_is_killed(tmp_path, monkeypatch):
    monkeypatch.setenv("UNRULY_FLAG", str(flag := tmp_path / "flag"))
    alone = sweep(SCENARIO, methods=[dies_once], workers=1)
    flag.touch()
    pooled = sweep(SCENARIO, methods=[dies_once], workers=2)
    assert not flag.exists()
    flag.touch()
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        spread = sweep(SCENARIO, methods=[dies_once], scheduler=cluster.scheduler_address)
    assert not flag.exists() and len(alone.table) == 12
    for other in (pooled, spread):
        pd.testing.assert_frame_equal(other.table, alone.table, check_exact=True)
        pd.testing.assert_frame_equal(other.summary, alone.summary, check_exact=True)
    weak, strong = alone.summary.query("method == 'stft'").spread
    assert weak / strong == pytest.approx(8, rel=0.05)


def test_an_interrupted_sweep_resumes(tmp_path):
    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(SCENARIO, workers=1, folder=tmp_path, progress=interrupt)
    counts = []
    resumed = sweep(SCENARIO, workers=1, folder=tmp_path, progress=lambda done, total: counts.append(done))
    assert counts == [5, 6]
    pd.testing.assert_frame_equal(resumed.table, sweep(SCENARIO, workers=1).table, check_exact=True)


def test_a_failed_case_loses_no_other(command):
    status, printed = command(
        "sweep", "multisine", "--seeds", 2, "--grid", "excitation.rms=0.5,9", "--workers", 1, "--out", "."
    )
    table = pd.read_csv("sweep.csv")
    assert status == 1 and "limit of 5 A" in printed and Path("report.html").exists()
    assert table.error.notna().tolist() == [True, True, False, False]


def test_two_keys_give_a_family_of_lines(capsys):
    grid = {"steps.0.periods": [4, 8], "excitation.rms": [0.1, 0.2, 0.3]}
    found = sweep(load_scenario("multisine", {"sweep": {"seeds": 1, "grid": grid}}), workers=1, progress=True)
    assert "100%  6 of 6 runs" in capsys.readouterr().err
    lines = {line.get_label(): line.get_xydata() for line in found.plot()[0].lines}
    assert list(lines) == ["steps.0.periods = 4", "steps.0.periods = 8"]
    longer = found.summary[found.summary["steps.0.periods"] == 8]
    assert lines["steps.0.periods = 8"] == pytest.approx(longer[["excitation.rms", "error"]].to_numpy() * [1, 100])
    assert_shown(found)
