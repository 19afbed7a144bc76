"""The worst tone and the worst instant show what the mean coverage hides."""

from dataclasses import replace

import numpy as np
import pytest

from estimators import Impedance, estimate
from scenarios import check, load_scenario, run, sweep
from scenarios.outputs import run_summary
from scenarios.report.tables import score_rows, sweep_rows
from scenarios.scoring import worst_coverages
from scenarios.writing import plain

SMALL = """
format_version = 1
cell = { name = "dummy" }
instrument = { profile = "ideal", voltage_noise = 2e-4 }
excitation = { rms = 0.8, period = 2, tones = 20 }
steps = [{ periods = 6 }]
methods = { fft = {} }
sweep = { seeds = 3 }
"""


@pytest.fixture
def small(tmp_path):
    (path := tmp_path / "small.toml").write_text(SMALL)
    return path


def one_tone_off(record):
    result = estimate(record, "fft")
    return replace(result, value=result.value * np.where(np.arange(result.value.size) == 3, 1.1, 1))


def one_instant_off(record):
    result, time = estimate(record, "fft"), np.arange(2.0, 10.0)
    value = np.outer(np.where(time == 5, 1.1, 1), result.value)
    return Impedance(result.frequency, value, np.outer(np.full(time.size, 3), result.std), time)


def test_runs_are_pooled_and_declined_points_do_not_count():
    first, second = np.array([[1, 0, np.nan], [1, 1, np.nan]]), np.array([[0, 1, np.nan], [1, 1, np.nan]])
    assert worst_coverages([first]) == (0.5, 0.5)
    assert worst_coverages([first, second]) == (0.75, 0.5)


def test_a_run_reports_them(small):
    done = run(small, methods=[one_instant_off])
    series, spectrum = done.scores["one_instant_off"], done.scores["fft"]
    assert (series.worst_tone_coverage, series.worst_instant_coverage) == (7 / 8, 0)
    assert np.isnan(spectrum.worst_tone_coverage) and spectrum.worst_instant_coverage == spectrum.coverage
    assert plain(run_summary(done))["scores"]["one_instant_off"]["worst_tone_coverage"] == 7 / 8
    assert score_rows(done.scores)[0][-3:-1] == ["Worst tone", "Worst instant"]


def test_checks_catch_what_the_mean_coverage_lets_pass(small):
    limits = {"min_coverage": 0.8, "min_worst_tone_coverage": 0.3, "min_worst_instant_coverage": 0.7}
    scenario = load_scenario(small, {"checks": limits})
    failed = [one.name for one in check(scenario, methods=[one_tone_off, one_instant_off]) if not one.passed]
    assert failed == ["one_tone_off min_worst_tone_coverage", "one_instant_off min_worst_instant_coverage"]
    (alone,) = [one for one in check(scenario, seeds=1) if not one.passed]
    assert "more --seeds" in alone.message


def test_a_sweep_pools_its_seeds(small):
    found = sweep(small, methods=[one_tone_off], workers=1)
    for table, last in ((found.table, "failure"), (found.summary, "coverage")):
        assert list(table)[-3:] == [last, "worst_tone_coverage", "worst_instant_coverage"]
    summary = found.summary.set_index("method")
    assert summary.worst_tone_coverage["one_tone_off"] == 0 < summary.worst_tone_coverage["fft"]
    assert summary.worst_instant_coverage.tolist() == pytest.approx(summary.coverage.tolist())
    assert sweep_rows(found)[0][-2:] == ["Worst tone", "Worst instant"]
