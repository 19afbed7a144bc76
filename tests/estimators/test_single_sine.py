"""One sine: its transient, its distortion, and its course over time."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from records import coverage, noisy

from estimators import analyze, estimate
from instruments import Record, write_record

TIME = np.arange(15000) / 500
WAVE = np.exp(2j * np.pi * 9.3 * TIME)


def peak(time):
    return 1 / np.cosh((time - 14) / 3) ** 2


def harmonics(time):
    """Response over drive^h, for h = 1, 2 and 3. The second changes its sign, as a redox couple's does."""
    return 1 + 0.5j + 2 * peak(time), 0.8j * peak(time) * np.tanh((time - 14) / 3), 0.4 * peak(time)


def swept(control):
    """A sine of 0.2 on a ramp."""
    response = peak(TIME) + sum((gain * (0.2 * WAVE) ** h).real for h, gain in enumerate(harmonics(TIME), 1))
    drive = 0.2 * WAVE.real - 0.05 * TIME
    return noisy(Record(TIME, *((response, drive) if control == "voltage" else (drive, response))), 0, 2e-4, 2e-4)


@pytest.mark.parametrize("method", [None, "nleis"])
@pytest.mark.parametrize("control", ["current", "voltage"])
def test_a_sine_on_a_changing_cell_is_tracked_with_its_harmonics(control, method):
    analysis = analyze(swept(control), method)
    result = analysis.impedance
    first, *higher = (one[:, None] for one in harmonics(result.time))
    truth = 1 / first if control == "voltage" else first
    assert (analysis.diagnosis.verdict, analysis.excitation.control) == ("NLTV", control)
    assert result.time[0] < 0.2 and result.time[-1] > 29.8 and np.abs(result.value / truth - 1).max() < 3e-3
    assert 0.9 < coverage([result], lambda _: truth) < 0.995
    for order, exact in enumerate(higher, 2):
        assert np.abs(result.harmonics[order].value - exact).max() < 0.03
        assert coverage([result.harmonics[order]], lambda _, exact=exact: exact) > 0.9
        np.testing.assert_allclose(
            result.levels[f"harmonic_{order}"], np.abs(exact * 0.2 ** (order - 1) / first), atol=2e-3
        )


def test_the_command_writes_the_harmonics_over_time_of_a_chosen_part(command):
    write_record(swept("voltage"), "acv.csv")
    status, printed = command("analyze", "acv.csv", "--from", 5, "--to", 20, "--tones", 9.3, "--out", "out")
    table, summary = pd.read_csv("out/harmonics.csv"), json.loads(Path("out/summary.json").read_text())
    assert status == 0 and "one sine in the voltage" in printed and summary["verdict"] == "NLTV"
    np.testing.assert_allclose(summary["excitation"]["spans_s"], [[5, 20]])
    third = table.query("order == 3")
    assert set(third.unit) == {"A/V^3"} and 5 < third.time_s.min() < 5.2
    np.testing.assert_allclose(third["real"], harmonics(third.time_s)[2], atol=0.03)
    assert command("analyze", "acv.csv", "--tones", "9,x")[0] == 2


def test_a_named_method_stays_stationary_and_says_that_the_cell_changes():
    result = estimate(swept("current"), "single-sine")
    assert result.time is None and any("changes during the record" in warning for warning in result.warnings)
    assert np.mean(np.abs(result.value - harmonics(TIME)[0]) < result.bound) > 0.9


def test_harmonics_count_as_distortion():
    current = np.cos(2 * np.pi * 2 * TIME[:1500])
    analysis = analyze(
        noisy(Record(TIME[:1500], current, 0.1 * current + 0.02 * current**2 + 0.04 * current**3), 0, 1e-5, 1e-6)
    )
    assert analysis.diagnosis.verdict == "NLTI" and analysis.impedance.value == pytest.approx([0.13], rel=1e-4)
    assert "7.7% and 7.7%" in analysis.impedance.warnings[0]


@pytest.mark.parametrize("tau", [0.03, 0.2, 0.8])
def test_the_transient_of_a_sine_from_rest_is_fitted(tau):
    time, impedance = TIME[:1500], 0.02 + 0.01 / (1 + 2j * np.pi * tau)
    wave = -0.5j * np.exp(2j * np.pi * time)
    voltage = 3.7 + (wave * impedance).real - (wave[0] * (impedance - 0.02)).real * np.exp(-time / tau)
    results = [analyze(noisy(Record(time, wave.real, voltage), seed, 1e-4, 1e-5)).impedance for seed in range(20)]
    assert coverage(results, lambda _: impedance) >= 0.85
    assert max(abs(result.value[0] / impedance - 1) for result in results) < 5e-4


def test_a_gap_leaves_one_sine_one_point():
    kept = np.abs(TIME - 12) > 1
    record = noisy(Record(TIME, WAVE.real, (WAVE * (2 - 1j)).real), 0)
    result = analyze(
        replace(record, time=TIME[kept], current=record.current[kept], voltage=record.voltage[kept])
    ).impedance
    assert result.value == pytest.approx([2 - 1j], rel=1e-4)
