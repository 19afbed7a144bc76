from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from records import bare, coverage, dummy_impedance, looped, measure, noisy, relative_error

from estimators import EstimationError, estimate, find_excitation
from estimators.estimation import unaudited
from estimators.registry import BUILT_IN
from instruments import Record, Step, band_limited_noise, multisine, prbs, sine_sweep
from virtualcell import builtin_cell, volterra_cell

MODES = {"current": 1.0, "voltage": 0.025}


@cache
def clean(excitation, mode):
    size = MODES[mode]
    steps = {
        "multisine": lambda: looped(multisine(4, 200, 0.5 * size, tones=20), 8, mode),
        "prbs": lambda: looped(prbs(7, 200, 0.5 * size, hold=2), 12, mode),
        "noise": lambda: looped(band_limited_noise(200, 200, 0.5 * size, (0.01, 60)), 1, mode),
        "sines": lambda: sine_sweep(np.geomspace(60, 0.5, 10), 200, [size], mode=mode, settle_time=0.5),
    }
    return measure(builtin_cell("dummy"), steps[excitation]())


CASES = [
    ("fft", "multisine", 1e-6),
    ("fft", "prbs", 1e-6),
    ("bla", "multisine", 1e-6),
    ("single-sine", "sines", 1e-6),
    ("nleis", "sines", 1e-6),
    ("cross-spectrum", "multisine", 1e-6),
    ("cross-spectrum", "noise", 1e-3),  # leakage, of first order in the bin width
    ("local-polynomial", "multisine", 1e-6),
    ("local-polynomial", "noise", 1e-5),  # the cubic term that the fit leaves out
]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("method", "excitation", "bias"), CASES)
def test_without_noise_the_closed_form_is_met(method, excitation, bias, mode):
    result = estimate(clean(excitation, mode), method)
    assert result.frequency.size >= 10
    assert relative_error(result, dummy_impedance(result.frequency)).max() < bias


@pytest.mark.study
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("excitation", ["multisine", "prbs", "sines", "noise"])
def test_bounds_hold_with_noise_on_both_channels(excitation, mode):
    """Each method's own bounds must hold. The audit only widens them, so a few records show how much it adds."""

    def truth(result):
        return dummy_impedance(result.frequency)

    records = [noisy(clean(excitation, mode), seed, current=0.01) for seed in range(60)]
    for method in (method for method, drive, _ in CASES if drive == excitation):
        seeds = 6 if (method, excitation) == ("cross-spectrum", "noise") else 60
        own = [unaudited(record, method, {}) for record in records[:seeds]]
        audited = [estimate(record, method) for record in records[:6]]
        for before, after in zip(own, audited):
            assert np.array_equal(after.value, before.value) and np.all(after.std >= before.std), method
        added = coverage(audited, truth) - coverage(own[:6], truth)
        assert 0.92 <= coverage(own, truth) <= 0.98 - added, method


def test_fft_drops_a_transient_and_removes_a_drift():
    record = clean("multisine", "current")
    spoilt = replace(record, voltage=record.voltage + 0.01 * np.exp(-record.time / 0.3) + 1e-5 * record.time**2)
    result = estimate(spoilt, "fft")
    assert relative_error(result, dummy_impedance(result.frequency)).max() < 1e-6
    assert "transient" in result.notes[0] and "drift" in result.notes[1]
    naive = estimate(spoilt, "fft", skip_periods=0, drift_degree=0)
    assert relative_error(naive, dummy_impedance(result.frequency)).max() > 1e-2


def test_fft_bounds_hold_on_the_battery_with_its_slow_transient():
    cell = builtin_cell("battery").linear_twin()
    record = measure(cell, looped(multisine(60, 50, 0.8, tones=30), 10), rate=50)
    results = [estimate(noisy(record, seed), "fft") for seed in range(40)]
    assert 0.92 <= coverage(results, lambda result: cell.impedance(result.frequency)) <= 0.98


def test_a_wrong_period_is_reported_as_leakage():
    result = estimate(bare(noisy(clean("multisine", "current"), 0)), "fft", period=4.005)
    assert any("leakage" in warning for warning in result.warnings)


def test_single_sine_finds_the_frequency_on_uneven_stamps():
    time = np.sort(np.random.default_rng(0).uniform(0, 5, 900))
    wave = np.exp(2j * np.pi * 3.21 * time)
    result = estimate(Record(time, wave.real, 3.6 + 0.01 * time + (wave * (0.03 - 0.01j)).real), "single-sine")
    assert result.frequency == pytest.approx([3.21], rel=1e-7)
    assert result.value == pytest.approx([0.03 - 0.01j], rel=1e-6)


@pytest.mark.parametrize("draws", [1, 6])
def test_bla_bounds_hold_against_the_best_linear_approximation(draws):
    cell, results = builtin_cell("randles"), []
    for seed in range(40):
        waves = [
            multisine(4, 200, 0.3, band=(0.25, 20), phases="random", tones=TONES, seed=seed * 9 + n)
            for n in range(draws)
        ]
        results.append(estimate(noisy(measure(cell, [looped(wave, 5) for wave in waves]), seed, 1e-5, 2e-6), "bla"))
    truth = cell.operating_point().best_linear(waves[0].frequencies, waves[0].amplitudes)
    assert 0.92 <= coverage(results, lambda _: truth) <= 0.98
    assert results[0].settings["realisations"] == draws
    assert np.median(results[0].distortion_std / results[0].noise_std) > 3


TONES = multisine(4, 200, 1, band=(0.25, 20)).harmonics


def test_bla_counts_a_draw_that_is_played_twice_once():
    first, second = (multisine(4, 200, 0.3, band=(0.25, 20), phases="random", tones=TONES, seed=n) for n in (0, 1))
    steps = [looped(first, 6), looped(second, 5), Step("rest", 1.0), looped(second, 4)]
    result = estimate(noisy(measure(builtin_cell("randles"), steps), 0, 1e-5, 2e-6), "bla")
    assert result.settings["realisations"] == 2 and any("2 of 3 stretches" in note for note in result.notes)


@pytest.mark.parametrize("method", ["fft", "cross-spectrum", "nleis"])
def test_the_noise_that_a_fitted_drift_adds_is_in_the_error_bars(method):
    time, frequency = np.arange(192) / 64, np.array([1.0, 5.0, 13.0])
    waves = np.exp(2j * np.pi * np.outer(time, frequency))
    drift = 0.05 * np.polynomial.legendre.legval(time / 1.5 - 1, [0, 1, 1, 1, 1])
    record = Record(time, waves.real.sum(axis=1), drift + (waves @ dummy_impedance(frequency)).real)
    results = [BUILT_IN[method](find_excitation(noisy(record, seed, 1e-6), period=1)) for seed in range(100)]
    errors = np.array([abs(one.value[0] - dummy_impedance(1.0)) / one.bound[0] for one in results])
    assert np.mean(errors < 1) >= 0.9


def test_local_polynomial_keeps_a_wide_fit_inside_the_spectrum():
    current = np.random.default_rng(0).normal(size=2000)
    result = estimate(noisy(Record(np.arange(2000) / 200, current, 0.02 * current), 0), "local-polynomial", width=0.9)
    assert result.frequency[-1] > 70 and relative_error(result, 0.02).max() < 0.01


def harmonic_sweep(mode, amplitudes, frequencies):
    steps = sine_sweep(frequencies, 1000, amplitudes, mode=mode, settle_time=0.6)
    return measure(builtin_cell("randles"), steps, rate=1000)


def test_nleis_extrapolates_to_the_reference_values(reference):
    rows = reference["butler_volmer"]["values"][1:3]
    result = estimate(harmonic_sweep("current", [0.05, 0.1, 0.15, 0.2], [1.0, 10.0]), "nleis")
    tolerances = {1: 1e-6, 2: 1e-4, 3: 2e-3}  # the simulator is good to 1e-8 of the fundamental
    for order, part in {1: result, **result.harmonics}.items():
        np.testing.assert_allclose(
            part.value, [complex(*row[f"Z{order}{order}"]) for row in rows], rtol=tolerances[order]
        )


@pytest.mark.parametrize(("amplitudes", "extrapolated"), [((1, 1, 1), False), ((1, 0.5, 1), True)])
def test_nleis_says_where_it_had_only_one_amplitude(amplitudes, extrapolated):
    steps = [step for hertz, size in zip((5.0, 5.0, 10.0), amplitudes) for step in sine_sweep([hertz], 1000, [size])]
    steps.insert(1, Step("rest", 0.1))
    result = estimate(measure(volterra_cell([3.0, 0.03, 0.004, -0.002]), steps, rate=1000), "nleis")
    assert result.settings["extrapolated"] == extrapolated
    assert ("one amplitude at 10 Hz, each" if extrapolated else "one amplitude, each") in " ".join(result.notes)


def test_nleis_meets_a_polynomial_cell_exactly():
    steps = sine_sweep([1.0, 10.0], 1000, [0.5, 1.0])
    result = estimate(measure(volterra_cell([3.0, 0.03, 0.004, -0.002]), steps, rate=1000), "nleis")
    for part, expected in zip([result, *result.harmonics.values()], [0.03, 0.004 / 2, -0.002 / 4]):
        np.testing.assert_allclose(part.value, expected, rtol=1e-6)


def test_nleis_bounds_hold_and_it_warns_of_a_harmonic_lost_in_noise():
    record, point = (
        harmonic_sweep("current", [0.1, 0.2], np.geomspace(1, 50, 6)),
        builtin_cell("randles").operating_point(),
    )
    results = [unaudited(noisy(record, seed, 2e-4, 1e-5), "nleis", {}) for seed in range(80)]
    audited = estimate(noisy(record, 0, 2e-4, 1e-5), "nleis")
    for order in (2, 3):
        parts = [result.harmonics[order] for result in results]
        np.testing.assert_array_equal(audited.harmonics[order].std, parts[0].std)  # the audit leaves these alone
        assert 0.92 <= coverage(parts, lambda part, order=order: point.harmonic(order, part.frequency)) <= 0.98
    assert any("Z_33 is lost" in warning for warning in audited.warnings)


def test_nleis_under_voltage_control_allows_for_the_harmonics_in_the_current():
    result = estimate(harmonic_sweep("voltage", [0.002, 0.004], np.geomspace(0.5, 60, 15)), "nleis")
    point = builtin_cell("randles").operating_point()
    for order, tolerance in ((2, 1e-3), (3, 0.3)):
        part = result.harmonics[order]
        truth, inside = point.harmonic(order, part.frequency), part.frequency < 60 / order
        assert relative_error(part, truth)[inside].max() < tolerance
        assert np.mean(np.abs(part.value - truth) < part.bound) > 0.9


@pytest.mark.parametrize("mode", MODES)
def test_second_harmonic_from_one_multisine(mode):
    cell = builtin_cell("randles")
    wave = multisine(8, 200, 0.01 * MODES[mode], tones=9, grid="second-harmonic")
    part = estimate(measure(cell, looped(wave, 4, mode)), "nleis").harmonics[2]
    truth = cell.operating_point().harmonic(2, part.frequency)
    assert relative_error(part, truth)[:-1].max() < (1e-3 if mode == "current" else 0.03)


def test_options_and_methods_are_checked():
    record = clean("multisine", "current")
    with pytest.raises(EstimationError, match="did you mean 'operando'"):
        estimate(record, "operand")
    with pytest.raises(EstimationError, match="did you mean 'skip_periods'"):
        estimate(record, "fft", skip_period=1)
    with pytest.raises(EstimationError, match="integer"):
        estimate(record, "fft", skip_periods="two")
    with pytest.raises(EstimationError, match="no excitation"):
        estimate(noisy(measure(builtin_cell("dummy"), Step("current", 5, 1.0)), 0), "fft")


def test_segments_of_separate_tones_are_warned_of():
    def is_warned(excitation, **options):
        result = estimate(noisy(clean(excitation, "current"), 0), "cross-spectrum", **options)
        return any("separate tones" in warning for warning in result.warnings)

    assert is_warned("multisine", segment=1.0)
    assert not is_warned("multisine") and not is_warned("noise", segment=1.0)
