from dataclasses import replace

import numpy as np
import pytest
from known_spectra import CASES, FREQUENCY, HYBRID_DRT, NOISES, S, added, arc, marks, moving_peak, noisy

from estimators import Impedance, relaxation_times


@pytest.mark.parametrize("name", CASES)
def test_the_benchmark_of_hybrid_drt(name):
    value, exact = CASES[name]
    for noise, theirs in zip(NOISES, HYBRID_DRT[name]):
        found = [marks(relaxation_times(noisy(value, noise, seed)), exact) for seed in range(10)]
        error, coverage, half_width = np.median(found, axis=0)
        assert 100 * error < theirs and coverage >= 0.9 and half_width <= 0.25


def test_the_unit_does_not_matter():
    spectrum = noisy(CASES["two"][0], 0.002, 0)
    first = relaxation_times(spectrum)
    for factor in (1e-4, 1e7):
        other = relaxation_times(replace(spectrum, value=factor * spectrum.value))
        np.testing.assert_allclose(other.gamma / factor, first.gamma, atol=1e-3 * first.gamma.max())


def test_data_without_noise():
    value, exact = CASES["hn"]
    found = relaxation_times(noisy(value, 0, 0))
    assert marks(found, exact)[0] < 0.01 and not found.warnings


def test_series_elements():
    found = relaxation_times(noisy(CASES["lc"][0], 0.001, 0))
    for name, exact in {"resistance": 10, "inductance": 1e-6, "elastance": 10}.items():
        assert abs(found.series[name] - exact) < 3 * found.series_std[name] < 0.02 * exact


def test_a_large_inductor_is_not_taken_for_fast_relaxations():
    value, exact = added(arc(5, 0.001), arc(20, 0.1), (5e-6 * S, 0))
    assert all(marks(relaxation_times(noisy(value, 0.002, seed)), exact)[0] < 0.1 for seed in range(10))


@pytest.mark.parametrize("noise", [0.0003, 0.003])
def test_ideal_arcs_give_peaks_whose_errors_hold(noise):
    scores = []
    for seed in range(8):
        found = relaxation_times(noisy(10 + 30 / (1 + 1.4e-4 * S) + 100 / (1 + 0.0113 * S), noise, seed))
        assert len(found.peaks) == 2 and not found.warnings
        for peak, resistance, tau in zip(found.peaks, (30, 100), (1.4e-4, 0.0113)):
            assert peak.resistance_std < 0.01 * resistance and peak.tau_std < 0.02 * tau
            scores += [(peak.resistance - resistance) / peak.resistance_std, (peak.tau - tau) / peak.tau_std]
    assert np.mean(np.abs(scores) < 1.96) >= 0.9


def test_error_bars_are_used():
    """Every other point is thirty times as noisy, which only the bars can say."""
    value, exact = CASES["zarc"]
    noise = np.where(np.arange(FREQUENCY.size) % 2, 0.015, 0.0005)
    errors = [
        [marks(relaxation_times(noisy(value, noise, n, bars=bars)), exact)[0] for n in range(5)] for bars in (1, 0)
    ]
    assert np.median(errors[0]) < 0.6 * np.median(errors[1])


def test_an_outlier_is_left_out_and_a_loop_is_warned_of():
    value, exact = CASES["zarc"]
    found = relaxation_times(noisy(value * np.where(FREQUENCY == 100, 1.3, 1), 0.001, 0))
    assert marks(found, exact)[0] < 0.05 and "outliers at 100 Hz" in found.warnings[0]
    assert "inductive loop" in relaxation_times(noisy(value - 8 / (1 + S), 0.001, 0)).warnings[0]


@pytest.mark.parametrize("noise", NOISES)
def test_a_series_is_pooled_and_its_peaks_are_tracked(noise):
    value, exact = moving_peak()
    pooled, alone = (relaxation_times(noisy(value, noise, 0), pool=pool) for pool in (True, False))
    error, coverage, _ = marks(pooled, exact)
    assert error <= 0.7 * marks(alone, exact)[0] and coverage >= 0.9
    slow = [peak.tau for peak in pooled.peaks if peak.number == 2]
    np.testing.assert_allclose(slow, np.logspace(-2, -1, 40), rtol=0.15)


def test_a_series_is_pooled_without_a_frequency_that_every_sweep_lacks():
    series, is_kept = noisy(moving_peak(16)[0], 0.002, 0), np.arange(FREQUENCY.size) != 43
    found = relaxation_times(replace(series, value=np.where(is_kept, series.value, np.nan)))
    never_measured = Impedance(FREQUENCY[is_kept], series.value[:, is_kept], time=series.time)
    np.testing.assert_allclose(found.gamma, relaxation_times(never_measured).gamma, rtol=1e-6)
    assert "pooled" in found.notes[0]


def test_pooling_keeps_a_step_and_a_lone_odd_spectrum():
    rows = [added(arc(50, 0.001), arc(30 if n == 5 else 50, 0.1 if n < 12 else 0.3)) for n in range(24)]
    value, exact = (np.array(part) for part in zip(*rows))
    found = relaxation_times(noisy(value, 0.002, 0))
    assert "pooled" in found.notes[0]
    for n in (4, 5, 11, 12):
        row = replace(found, gamma=found.gamma[n], low=found.low[n], high=found.high[n])
        error, coverage, _ = marks(row, exact[n])
        assert error < 0.06 and coverage >= 0.9


def test_errors_that_last_over_time_are_not_pooled_away():
    one = noisy(CASES["zarc"][0], 0.002, 0, bars=True)
    series = replace(one, value=np.tile(one.value, (10, 1)), std=np.tile(one.std, (10, 1)), time=np.arange(10))
    np.testing.assert_allclose(relaxation_times(series).high[3], relaxation_times(one).high)
    assert not relaxation_times(replace(series, std=series.std * np.linspace(1, 2, 10)[:, None] ** 4)).notes


def test_a_small_peak_is_listed_beside_a_huge_one():
    peaks = relaxation_times(noisy(10 + 1000 / (1 + 1e-5 * S) + 1e6 / (1 + 0.3 * S), 0.002, 0)).peaks
    assert [peak.resistance for peak in peaks] == pytest.approx([1000, 1e6], rel=0.02)


def test_a_negative_resistance_is_warned_of():
    assert "negative resistance" in relaxation_times(noisy(10 + 1 / (-0.01 + 1e-4 * S), 0, 0)).warnings[-1]
