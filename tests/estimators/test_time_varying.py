from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from changing_cells import changing
from records import coverage, looped, measure, noisy, relative_error

from estimators import EstimationError, LiveStft, estimate
from instruments import Fault, Program, Record, Step, VirtualPotentiostat, multisine
from virtualcell import Leg, builtin_cell

WAVE = multisine(10, 100, 0.5, tones=20)
AGEING = builtin_cell("dummy", {"R0": "0.02 * (1 + 0.1 * sin(t / 70))", "R1": "0.008 * (1 + exp(-t / 100))"})
METHODS = ["block-fft", "stft", "dmfa", "operando"]


@cache
def clean(mode="current"):
    wave = WAVE.scaled(1 if mode == "current" else 0.03)
    return measure(AGEING, looped(wave, 24, mode), rate=100), AGEING.trajectory([Leg(mode, 240.1, 0.0)])


def truth_of(result, mode="current"):
    return _truth_at(tuple(result.frequency), tuple(result.time), mode)


@cache
def _truth_at(frequency, time, mode):
    """Most results share their frequencies and times."""
    return clean(mode)[1].impedance(np.array(frequency), np.array(time), mode)


@pytest.mark.parametrize("mode", ["current", "voltage"])
@pytest.mark.parametrize("method", METHODS)
def test_bounds_hold_against_zadehs_impedance(method, mode):
    results = [estimate(noisy(clean(mode)[0], seed, current=5e-3), method) for seed in range(8)]
    truth = truth_of(results[0], mode)
    assert 0.90 <= coverage(results, lambda _: truth) <= 0.99
    assert np.sqrt(np.nanmean(relative_error(results[0], truth) ** 2)) < (0.002 if method == "operando" else 0.005)


@pytest.mark.parametrize("options", [{}, {"order": 7}, {"drift": "difference"}, {"order": 7, "drift": "difference"}])
def test_operando_recovers_a_closed_form_under_a_drift(options):
    """v = R(t) i + drift, written out by hand."""
    time = np.arange(24000) / 100
    current = np.tile(WAVE.values, 24) + 1 + 0.002 * time

    def resistance(t):
        return 0.03 + 0.01 * (t / 240) ** 2 - 0.004 * (t / 240) ** 5

    result = estimate(Record(time, current, resistance(time) * current + 3.5 + 1e-3 * time), "operando", **options)
    assert relative_error(result, resistance(result.time)[:, None]).max() < (1e-3 if "order" in options else 1e-4)


def test_operando_reports_distortion_and_bounds_it_apart():
    cell = builtin_cell("randles", {"BV1_0": "1 + t / 120"})
    result = estimate(noisy(measure(cell, looped(WAVE, 24), rate=100), 0, 1e-5, 1e-5), "operando")
    even = result.levels["even_distortion"][:, :8].mean(axis=1)
    assert even[8] > 2 * even[-8] > 10 * result.levels["noise"].mean()
    assert np.median(result.distortion_std / result.noise_std) > 1
    truth = cell.trajectory([Leg("current", 240.1, 0.0)]).best_linear(WAVE.frequencies, WAVE.amplitudes, result.time)
    assert coverage([result], lambda _: truth) > 0.9


def test_second_harmonic_over_time():
    cell, wave = (
        builtin_cell("randles", {"BV1_0": "1 + t / 200"}),
        multisine(10, 100, 0.1, tones=7, grid="second-harmonic"),
    )
    record = measure(cell, looped(wave, 20), rate=100)
    parts = [estimate(noisy(record, seed, 1e-6, 1e-6), "operando").harmonics[2] for seed in range(8)]
    truth = cell.trajectory([Leg("current", 200.1, 0.0)]).harmonic(2, wave.frequencies, parts[0].time)
    assert np.median(relative_error(parts[0], truth)) < 0.02
    assert coverage(parts, lambda _: truth) > 0.85


def test_dmfa_equals_stft_for_a_matched_window_and_filter():
    record = noisy(clean()[0], 0)
    windowed = estimate(record, "stft", window="gaussian", window_periods=10, baseline=False)
    filtered = estimate(record, "dmfa", shape="gaussian", bandwidth=1 / (2 * np.pi * 10), baseline=False)
    both = np.isfinite(windowed.value + filtered.value)
    assert both.mean() > 0.5
    np.testing.assert_allclose(windowed.value[both], filtered.value[both], rtol=1e-6)


@pytest.mark.parametrize("options", [{"shape": "gaussian", "bandwidth": 0.1}, {"steepness": 1.5, "bandwidth": 0.12}])
def test_dmfas_bounds_hold_a_neighbour_that_leaks_through_the_filter(options):
    cell = changing()
    result = estimate(cell.record, "dmfa", **options)
    is_outside = np.abs(result.value - cell.truth(result)) > result.bound
    assert is_outside.mean(axis=0).max() < 0.15
    assert np.nanmedian(np.abs(result.value - cell.truth(result)) / result.std) > 0.4  # so the bars are not too wide


@pytest.mark.parametrize("window", ["gaussian", "hann", "hamming", "blackman-harris"])
def test_stft_declines_the_ends_and_tones_that_it_cannot_part(window):
    result = estimate(clean()[0], "stft", window=window)
    assert np.isnan(result.value[[0, -1]]).all() and np.nanmax(relative_error(result, truth_of(result))) < 0.01
    short = estimate(clean()[0], "stft", window=window, window_periods=1)
    assert np.isnan(short.value[:, 0]).all() and "too close" in short.warnings[0]


def test_stft_runs_block_by_block():
    live = LiveStft(WAVE)
    with VirtualPotentiostat(AGEING, "ideal", block_size=137) as instrument:
        spectra = [one for block in instrument.stream(Program(100, [looped(WAVE, 24)])) for one in live.push(block)]
    assert [one.time.item() for one in spectra] == pytest.approx(np.arange(10, 231, 10))
    assert max(relative_error(one, truth_of(one)).max() for one in spectra) < 3e-3


def test_a_gap_parts_the_record_and_both_sides_are_tracked():
    record = measure(AGEING, looped(WAVE, 24), rate=100, faults=[Fault("lost-block", 113.0)])
    result = estimate(noisy(record, 0), "operando")
    assert result.settings["stretches"] == 2 and result.time[-1] > 230
    assert coverage([result], truth_of) > 0.9


@cache
def stepping():
    return measure(builtin_cell("dummy", {"R0": "0.02 + 0.004 * step(t - 117)"}), looped(WAVE, 24), rate=100)


@pytest.mark.parametrize("method", METHODS)
def test_a_step_in_the_cell_gives_a_warning(method):
    assert any("step" in warning for warning in estimate(noisy(stepping(), 0), method).warnings)
    assert not estimate(noisy(clean()[0], 0), method).warnings


def test_too_fast_a_variation_and_too_few_periods_give_warnings():
    record = measure(builtin_cell("dummy", {"R0": "0.02 + 0.002 * sin(t / 2.2)"}), looped(WAVE, 24), rate=100)
    assert any("Shorten the period" in warning for warning in estimate(noisy(record, 0), "operando").warnings)
    assert "too few" in estimate(noisy(clean()[0].part(0, 4000), 0), "operando").warnings[-1]
    with pytest.raises(EstimationError, match="Measure more periods"):
        estimate(clean()[0].part(0, 2000), "operando")


def test_operando_on_a_voltage_ramp():
    cell, wave = builtin_cell("redox").linear_twin(), multisine(1, 200, 0.004, tones=12)
    record = measure(cell, Step("voltage", 40, -0.17, 0.15, wave))
    result = estimate(noisy(record, 0, 1e-8, 1e-6), "operando")
    truth = cell.trajectory([Leg("voltage", 40.0, -0.17, 0.15)]).impedance(result.frequency, result.time, "voltage")
    assert np.sqrt(np.mean(relative_error(result, truth)[4:-4] ** 2)) < 5e-3
    assert coverage([result], lambda _: truth) > 0.9


def test_results_are_frozen():
    result = estimate(clean()[0], "block-fft")
    with pytest.raises(ValueError, match="read-only"):
        result.value[0] = 0
    with pytest.raises(EstimationError, match="shape"):
        replace(result, std=np.ones(3))
