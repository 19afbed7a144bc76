"""Files that earlier releases stored must open, whole, in this one. Never regenerate them."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from records import dummy_impedance

from estimators import estimate
from instruments import FileFormatError, load_profile, read_record
from scenarios import ScenarioError, check, load_scenario

V1 = Path(__file__).parent / "stored" / "v1"


def test_record_of_format_1():
    record = read_record(V1 / "record.h5")
    assert (record.time.size, record.settings["seed"], record.timing.read_fraction) == (1040, 4, 0.9)
    assert [segment.step.mode for segment in record.segments] == ["rest", "current"]
    assert record.program.steps[1].until.voltage_above == 4.0 and record.program.limits.max_current == 3.0
    assert "10 samples were lost" in record.warnings[0]
    result = estimate(record, "fft")
    np.testing.assert_allclose(result.value, dummy_impedance([1, 3, 7, 15, 31, 63]), rtol=0.01)


def test_scenario_profile_and_baseline_of_format_1():
    findings = check(V1 / "scenario.toml", baseline=V1 / "baseline.json")
    assert len(findings) == 4 and all(finding.passed for finding in findings)
    assert load_profile(V1 / "profile.toml").voltage_noise == 1e-4


def test_files_of_a_later_format_ask_for_an_upgrade(tmp_path):
    with h5py.File(tmp_path / "record.h5", "w") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(FileFormatError, match="upgrade"):
        read_record(tmp_path / "record.h5")
    (tmp_path / "scenario.toml").write_text("format_version = 99")
    with pytest.raises(ScenarioError, match="upgrade"):
        load_scenario(tmp_path / "scenario.toml")
