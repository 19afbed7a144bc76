from dataclasses import replace

import numpy as np
import pytest
from records import bare, coverage, looped

from estimators import estimate
from estimators.periodic.rounding import rounding_variance, step_of
from instruments import Limits, Program, Record, VirtualPotentiostat, load_profile, multisine
from virtualcell import builtin_cell

PROFILE = load_profile("reference-3000").without("staircase")
WAVE = multisine(2, 400, 1, band=(0.5, 60), tones=12)
CELL = builtin_cell("dummy")


def measured(step, cell=CELL, **program):
    with VirtualPotentiostat(cell, PROFILE) as instrument:
        return instrument.measure(Program(400, [step], **program))


def advice(record):
    return [warning for warning in estimate(record, "fft").warnings if "_range" in warning]


def test_a_coarse_voltage_range_is_named_and_the_advised_one_helps():
    step = looped(WAVE.scaled(0.05), 4)
    coarse, fine = measured(step), measured(step, voltage_range=0.3)
    [warning] = advice(coarse)
    assert warning.endswith("Set voltage_range = 0.3 under [instrument].")
    assert not advice(fine) and not advice(bare(coarse))
    truth = CELL.impedance(WAVE.frequencies)
    before, after = (np.linalg.norm(estimate(record, "fft").value - truth) for record in (coarse, fine))
    assert after < before / 5


def test_a_coarse_current_range_is_named():
    cell = builtin_cell("dummy", {"R0": 20.0})
    record = measured(looped(WAVE.scaled(0.001), 4), cell, current_range=3, voltage_range=0.3)
    [warning] = advice(record)
    assert "Set current_range = 0.003 " in warning


def test_limits_that_the_advised_range_could_not_reach_are_named():
    [warning] = advice(measured(looped(WAVE.scaled(0.05), 4), limits=Limits(min_voltage=-0.2, max_voltage=8)))
    assert "bring max_voltage under [limits] within that range" in warning


def test_no_range_is_advised_if_none_would_help():
    record = measured(looped(WAVE.scaled(0.05), 4))
    assert not advice(replace(record, voltage=record.voltage + 20))
    noise = np.random.default_rng(0).normal(size=record.time.size)
    assert not advice(replace(record, voltage=record.voltage + 5e-3 * noise))


@pytest.mark.parametrize("method", ["operando", "dmfa"])
def test_rounding_that_changes_slowly_with_the_cell_is_in_the_error_bars(method):
    def resistance(time):
        return 30 * (1 + time / 250)

    results = []
    for seed in range(3):
        wave = multisine(2, 400, 1e-4, band=(0.5, 60), tones=12, phases="random", seed=seed)
        current = np.tile(wave.values, 20)
        time = np.arange(current.size) / 400
        noise = np.random.default_rng(seed).normal(size=(2, time.size))
        voltage = 3e-4 * np.round((resistance(time) * current + 1e-5 * noise[0]) / 3e-4)
        results.append(estimate(Record(time, current + 1e-8 * noise[1], voltage), method, period=2))
    assert coverage(results, lambda result: resistance(result.time)[:, None]) >= 0.9
    errors = np.concatenate([np.abs(one.value - resistance(one.time)[:, None]) / one.std for one in results])
    assert np.sqrt(np.nanmean(errors**2)) > 0.4


def test_the_rounding_of_an_odd_multisine_about_zero_falls_on_the_odd_lines():
    rounded = np.round(300 * WAVE.values)
    power = np.abs(np.fft.rfft(rounded - 300 * WAVE.values, norm="forward")) ** 2
    assert power[1::2].mean() == pytest.approx(rounding_variance(rounded, rounded.size, 0.0), rel=0.15)


def test_five_levels_show_a_step_and_a_square_wave_does_not():
    wave = np.sin(np.linspace(0, 20, 500))
    assert step_of(0.1 * np.round(2 * wave)) == pytest.approx(0.1)
    assert step_of(np.sign(wave)) == 0
