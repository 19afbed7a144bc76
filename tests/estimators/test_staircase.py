from dataclasses import replace

import numpy as np
import pytest
from records import coverage, looped, measure, noisy, relative_error

from estimators import estimate
from estimators.staircase import sampled_lag
from instruments import Profile, multisine
from virtualcell import builtin_cell, circuit_cell

WAVE = multisine(10, 200, 0.8, tones=40)


def test_sampled_form_matches_the_reference_values(reference):
    for row in reference["staircase"]["values"]:
        lag = sampled_lag(
            np.array([2 * np.pi * row["frequency_hz"] / 200]), np.array([1.92]), (row["read_fraction"],) * 2
        )
        assert 0.02 + 0.008 * lag.item() == pytest.approx(complex(*row["sampled"]), rel=1e-6)


@pytest.mark.parametrize("mode", ["current", "voltage"])
@pytest.mark.parametrize(
    "timing",
    [
        {},
        {"read_fraction": 0.3},
        {"read_window": 0.2, "skew": 5e-4},
        {"read_fraction": 0.5, "filter_hz": 300, "voltage_gain_error": 0.01},
    ],
)
def test_the_error_is_undone_and_the_raw_values_kept(timing, mode):
    cell = circuit_cell("R0-p(R1,C1)-p(R2,C2)", {"R0": 0.02, "R1": 0.008, "C1": 1.2, "R2": 0.005, "C2": 25})
    record = measure(
        cell, looped(WAVE.scaled(1 if mode == "current" else 0.03), 6, mode), Profile(staircase=True, **timing)
    )
    results = [estimate(noisy(record, seed, voltage=5e-5), "fft") for seed in range(4)]
    truth = cell.impedance(WAVE.frequencies)
    assert relative_error(results[0].raw, truth).max() > 0.02
    assert relative_error(results[0], truth).max() < 0.003
    assert coverage(results, lambda _: truth) > 0.9


def test_an_inductance_leaves_no_trace_and_stays_missing():
    values = {"R0": 0.02, "R1": 0.008, "C1": 1.2, "L2": 3e-7, "R2": 100.0}
    cell = circuit_cell("R0-p(R1,C1)-p(R2,L2)", values)
    result = estimate(noisy(measure(cell, looped(WAVE, 6), Profile(staircase=True)), 0, voltage=1e-5), "fft")
    missing = cell.impedance(WAVE.frequencies) - result.value
    np.testing.assert_allclose(missing, 2j * np.pi * WAVE.frequencies * 3e-7, atol=1.5e-5)


def test_unknown_timing_names_the_tones_at_risk():
    record = noisy(measure(builtin_cell("dummy"), looped(WAVE, 4), Profile(staircase=True)), 0)
    result = estimate(replace(record, timing=None), "fft")
    assert result.raw is None and "to 79.9 Hz may be off" in result.warnings[-1]
