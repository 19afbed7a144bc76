from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

from estimators import estimate, register
from scenarios import check, load_scenario, run

MODULE = """
from dataclasses import replace
from estimators import estimate

def mine(record):
    result = estimate(replace(record, timing=None), "fft")
    return replace(result, value=result.value * {gain}, std=result.std * {confidence})
"""


@pytest.mark.parametrize(
    ("gain", "confidence", "failure"), [(1, 1, None), (1.01, 1, "mine max_error"), (1, 0.3, "mine min_coverage")]
)
def test_a_planted_bias_or_an_overconfident_error_bar_fails(command, gain, confidence, failure):
    module = f"planted_{int(100 * gain)}_{int(10 * confidence)}"
    Path(f"{module}.py").write_text(MODULE.format(gain=gain, confidence=confidence))
    status, _ = command("check", "multisine", "--method", f"{module}:mine", "--junit", "junit.xml")
    failed = [case.get("name") for case in ElementTree.parse("junit.xml").iter("testcase") if len(case)]
    assert (status, failed[:1]) == ((1, [failure]) if failure else (0, []))


def scaled(gain=1.0, confidence=1.0):
    def mine(record):
        result = estimate(record, "single-sine")
        return replace(result, value=result.value * gain, std=result.std * confidence)

    return mine


def test_a_baseline_allows_for_seed_noise_and_catches_regressions(tmp_path):
    def failures(seed, estimator):
        scenario = load_scenario("single-sine", {"seed": seed, "checks": {}, "methods": {}})
        return [
            one.name
            for one in check(scenario, methods=[estimator], baseline=tmp_path / "b.json", update=not seed)
            if not one.passed
        ]

    assert not failures(0, scaled())
    assert not any(failures(seed, scaled()) for seed in (10, 20, 30))
    assert "mine error baseline" in failures(10, scaled(gain=1.01))
    assert failures(10, scaled(confidence=0.3)) == ["mine coverage baseline"]


def test_the_fixture_fails_a_test(eisbench):
    with pytest.raises(pytest.fail.Exception, match="mine max_error"):
        eisbench("single-sine", scaled(gain=1.01), seeds=1)


def test_estimators_come_by_name_and_by_entry_point_and_may_fail_alone(tmp_path, monkeypatch):
    (package := tmp_path / "lab-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[eisbench.estimators]\nlab = lab_methods:mine\n")
    (tmp_path / "lab_methods.py").write_text(MODULE.format(gain=1, confidence=1))
    monkeypatch.syspath_prepend(tmp_path)
    register("broken", lambda record: 1 / 0)
    done = run(load_scenario("multisine", {"methods.lab": {}, "methods.broken": {}}))
    assert done.scores["lab"].error == done.scores["fft"].error and "ZeroDivisionError" in done.failures["broken"]
