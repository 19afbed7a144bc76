from dataclasses import replace

import numpy as np
import pytest
from records import coverage, looped, measure, noisy, relative_error

from estimators import Impedance, estimate
from estimators.staircase.advice import highest_rate
from estimators.staircase.correction import correct_timing
from estimators.staircase.relaxations import sampled_lag
from instruments import Profile, Program, Record, load_profile, multisine
from instruments.record import Timing
from virtualcell import Leg, builtin_cell, circuit_cell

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


DEPRESSED = {
    "battery": ("R0-Zarc1", {"R0": 0.02, "Zarc1_0": 0.01, "Zarc1_1": 0.05, "Zarc1_2": 0.7}, "current", 1, 0.003),
    "corrosion": ("R0-p(R1,CPE1)", {"R0": 100, "R1": 1e3, "CPE1_0": 2e-4, "CPE1_1": 0.8}, "voltage", 0.01, 0.005),
    "mostly hidden": ("R0-p(R1,CPE1)", {"R0": 20, "R1": 1e4, "CPE1_0": 2e-5, "CPE1_1": 0.85}, "voltage", 0.01, 0.05),
}


@pytest.mark.parametrize("kind", DEPRESSED)
def test_the_hidden_side_of_a_depressed_arc_is_inferred(kind):
    circuit, values, mode, scale, limit = DEPRESSED[kind]
    cell = circuit_cell(circuit, values)
    record = measure(cell, looped(WAVE.scaled(scale), 6, mode), Profile(staircase=True))
    noise = 3e-3 * record.current.std(), 3e-3 * record.voltage.std()
    results, truth = (
        [estimate(noisy(record, seed, *noise), "fft") for seed in range(4)],
        cell.impedance(WAVE.frequencies),
    )
    assert max(relative_error(result, truth).max() for result in results) < limit
    assert relative_error(results[0].raw, truth).max() > 10 * limit
    assert coverage(results, lambda _: truth) > 0.9


def held_and_read(arcs, read_fraction, seed, highest=None):
    """The corrected spectrum of 15 mohm and (R, tau) arcs at 200 Hz, with 0.1 % of noise, and its truth."""
    resistance, tau = np.array(arcs).T
    angular = 2 * np.pi * WAVE.frequencies
    read = 0.015 + sampled_lag(angular / 200, 200 * tau, (read_fraction, read_fraction)) @ resistance
    std = 1e-3 * np.abs(read)
    noise = std * (np.random.default_rng(seed).normal(size=(read.size, 2)) @ [1, 1j]) / np.sqrt(2)
    raw = Impedance(WAVE.frequencies, read + noise, std)
    truth = 0.015 + (resistance / (1 + 1j * angular[:, None] * tau)).sum(axis=1)
    return correct_timing(raw, Timing(read_fraction=read_fraction), 200, highest), truth


UNRESOLVED = {
    "an arc hidden behind a fast one": ([(0.004, 6e-4), (0.007, 3.5e-3), (0.01, 0.2)], 1.0),
    "three fast arcs": ([(0.003, 5e-4), (0.003, 1.5e-3), (0.004, 5e-3)], 0.4),
    "a porous electrode": ([(0.006, 3e-3), *((0.002 / n**2, 5e-4 / n**2) for n in range(1, 6))], 0.8),
    "a fast loop": ([(0.01, 0.05), (-0.004, 2.2e-3)], 0.7),
}


@pytest.mark.parametrize("kind", UNRESOLVED)
def test_what_the_record_cannot_tell_is_in_the_bounds_and_is_said(kind):
    result, truth = held_and_read(*UNRESOLVED[kind], seed=0)
    assert coverage([result], lambda _: truth) >= 0.9
    assert np.all(np.abs(result.value - truth) < 3 * result.std)
    assert "cannot tell what the cell does within a step" in result.warnings[0]
    assert np.all((result.std < 0.003 * np.abs(truth))[result.frequency < 1])


RESOLVED = {
    "two arcs": [(0.007, 0.012), (0.01, 0.2)],
    "an arc and an inductive loop": [(0.014, 0.011), (-0.006, 0.09)],
}


@pytest.mark.parametrize("kind", RESOLVED)
def test_a_cell_that_is_slower_than_a_step_keeps_narrow_bounds_and_gets_no_warning(kind):
    results, truths = zip(*(held_and_read(RESOLVED[kind], fraction, seed) for seed, fraction in enumerate([0.4, 1.0])))
    assert coverage(results, lambda _: truths[0]) >= 0.9
    for result in results:
        assert not result.warnings
        assert np.all(result.std < 0.003 * np.abs(result.value))


@pytest.mark.parametrize(
    ("highest", "advice"),
    [(200, "cannot play this excitation much faster, so end"), (5000, "can go up to 5,000 Hz, or end")],
)
def test_a_higher_rate_is_advised_only_if_the_instrument_has_one(highest, advice):
    result, _ = held_and_read([(0.007, 3e-3)], 1.0, 0, highest)
    assert advice in result.warnings[0]
    assert ("Raise the sample rate" in result.warnings[0]) == (highest > 200)
    top = float(result.warnings[0].split("end the band at ")[1].removesuffix(" Hz."))
    assert np.all((result.std < 0.01 * np.abs(result.value))[result.frequency <= top])


@pytest.mark.parametrize(("profile", "highest"), [("interface-5000e", 200), ("reference-3000", 262143 / WAVE.period)])
def test_the_highest_rate_is_set_by_the_clock_or_by_the_array(profile, highest):
    record = Record([0.0], [0.0], [0.0], program=Program(200, [looped(WAVE, 4)]))
    assert highest_rate(record) is None
    assert highest_rate(replace(record, settings={"profile": load_profile(profile).model_dump()})) == highest


def test_an_arc_that_speeds_up_past_the_step_is_followed():
    cell = builtin_cell("dummy", {"R1": "0.008 - 0.005 * t / 120"})
    result = estimate(noisy(measure(cell, looped(WAVE, 12), Profile(staircase=True)), 0, voltage=5e-5), "operando")
    truth = cell.trajectory([Leg("current", 120.1, 0.0)]).impedance(result.frequency, result.time)
    assert relative_error(result, truth)[2:-2].max() < 0.003
    assert coverage([result], lambda _: truth) > 0.9


def test_a_capacitance_is_restored_under_voltage_control_far_below_the_sample_rate():
    cell, wave = (
        circuit_cell("R0-p(R1,C1)", {"R0": 10, "R1": 5e3, "C1": 2e-4}),
        multisine(10, 2000, 0.01, band=(0.1, 2), tones=7),
    )
    result = estimate(
        noisy(measure(cell, looped(wave, 4, "voltage"), Profile(staircase=True), 2000), 0, 5e-8, 5e-5), "fft"
    )
    truth = cell.impedance(wave.frequencies)
    assert relative_error(result.raw, truth).min() > 0.05 and relative_error(result, truth).max() < 0.003


def test_an_estimator_that_wraps_another_is_corrected_once_and_spoils_no_record():
    def wrapper(record):
        record.voltage[:] -= 3.7
        return estimate(record, "fft")

    record = noisy(measure(builtin_cell("dummy"), looped(WAVE, 4), Profile(staircase=True)), 0)
    before = record.voltage.copy()
    np.testing.assert_allclose(estimate(record, wrapper).value, estimate(record, "fft").value, rtol=1e-6)
    np.testing.assert_array_equal(record.voltage, before)


def test_voltage_control_warns_of_a_capacitance_that_cannot_be_seen():
    cell = circuit_cell("R0-p(R1,C1)", {"R0": 100, "R1": 1e6, "C1": 1e-8})
    record = measure(cell, looped(WAVE.scaled(0.01), 4, "voltage"), Profile(staircase=True))
    result = estimate(noisy(record, 0, 1e-11, 1e-5), "fft")
    np.testing.assert_allclose(result.value, 1e6, rtol=0.01)
    assert "missing at every frequency" in result.warnings[-1]


def test_an_inductance_leaves_no_trace_and_stays_missing():
    values = {"R0": 0.02, "R1": 0.008, "C1": 1.2, "L2": 3e-7, "R2": 100.0}
    cell = circuit_cell("R0-p(R1,C1)-p(R2,L2)", values)
    result = estimate(noisy(measure(cell, looped(WAVE, 6), Profile(staircase=True)), 0, voltage=1e-5), "fft")
    missing = cell.impedance(WAVE.frequencies) - result.value
    np.testing.assert_allclose(missing, 2j * np.pi * WAVE.frequencies * 3e-7, atol=1.5e-5)


def test_unknown_timing_names_the_tones_at_risk():
    record = noisy(measure(builtin_cell("dummy"), looped(WAVE, 4), Profile(staircase=True)), 0)
    result = estimate(replace(record, timing=None), "fft")
    assert result.raw is None and "from 1.1 to 79.9 Hz may be off, at worst by 5% or more" in result.warnings[-1]
    error = relative_error(result, builtin_cell("dummy").impedance(WAVE.frequencies))
    assert error[WAVE.frequencies < 1].max() < 0.004 and error.max() > 0.05


@pytest.mark.parametrize("control", ["current", "voltage"])
def test_a_skew_is_taken_out_of_the_harmonics_too(control):
    """The response is 2 x + 0.5 x^2 of the drive x, so its second harmonic is 0.25 times the amplitude squared."""
    time, skew = np.arange(4000) / 1000, 5e-4

    def drive(at):
        return 0.1 * np.cos(2 * np.pi * 50 * at)

    def response(at):
        return 2 * drive(at) + 0.5 * drive(at) ** 2

    current, voltage = (drive, response) if control == "current" else (response, drive)
    record = Record(
        time, current(time - skew), voltage(time), control=control, timing=Timing(staircase=False, skew=skew)
    )
    result = estimate(record, "nleis", track=True)
    np.testing.assert_allclose(result.value, 2 if control == "current" else 0.5, rtol=1e-4)
    np.testing.assert_allclose(result.harmonics[2].value, 0.25, rtol=1e-4)


def test_a_gain_is_taken_out_of_the_error_bars_too():
    result = correct_timing(Impedance([1.0], [3.0], [0.03]), Timing(staircase=False, gain=1.5), 200)
    assert (result.value[0], result.std[0], result.noise_std[0]) == pytest.approx((2, 0.02, 0.02))
