"""Finding the excitation, on records written out from closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from records import coverage, dummy_impedance, noisy, relative_error

from estimators import EstimationError, analyze, estimate, find_excitation
from estimators.fourier.lines import find_lines
from estimators.fourier.waves import fit_sum_of_sines, modulated_sines, sum_of_sines
from instruments import Record

RATE = 200
TIME = np.arange(12000) / RATE
ODD = np.array([1, 3, 5, 9, 15, 23, 37, 59, 91]) / 2


def through_the_dummy(current):
    """Any current, by the DFT of it and its mirror image."""
    mirrored = np.concatenate([current, current[::-1]])
    impedance = dummy_impedance(np.fft.rfftfreq(mirrored.size, 1 / RATE))
    return np.fft.irfft(np.fft.rfft(mirrored) * impedance)[: current.size]


def tones_on(slow=0.0, frequency=ODD, amplitudes=0.1, time=TIME):
    waves = amplitudes * np.exp(2j * np.pi * (np.outer(time, frequency) + np.sqrt(np.arange(len(frequency)) + 2)))
    slow = slow + 0 * time
    voltage = 3.7 + (waves @ dummy_impedance(frequency)).real + through_the_dummy(slow)
    return noisy(Record(time, waves.real.sum(axis=1) + slow, voltage), 0, 1e-4, 1e-5)


def triangle(cycle):
    return 4 * np.abs(TIME / cycle % 1 - 0.5) - 1


TRAJECTORIES = {
    "one sweep": 5 * triangle(60),
    "five sweeps": 5 * triangle(12),
    "charge cycles": 2 * np.sign(np.sin(2 * np.pi * (TIME + 1.3) / 22)),
    "a load": 3 * np.sin(2 * np.pi * TIME / 20),
    "steps": 1.5 * (TIME > 17.3) - 0.7 * (TIME > 41),
}


@pytest.mark.parametrize("kind", TRAJECTORIES)
def test_a_slow_trajectory_is_not_taken_for_the_excitation(kind):
    record = tones_on(TRAJECTORIES[kind])
    found = find_excitation(record)
    assert (found.kind, found.period) == ("periodic", pytest.approx(2)) and "slow trajectory" in str(found)
    np.testing.assert_allclose(found.frequency, ODD)
    assert relative_error(estimate(record, "fft"), dummy_impedance(ODD)).max() < 5e-3


def test_weak_low_tones_are_found_under_a_large_sweep():
    np.testing.assert_allclose(find_excitation(tones_on(5 * triangle(30), amplitudes=0.004 * ODD)).frequency, ODD)


@pytest.mark.parametrize(
    ("harmonics", "exponent"),
    [([1, 2, 3, 4, 5, 7, 10, 20, 30, 50, 70, 100], 0), ([1, 2, 3, 5, 7, 10, 20, 30, 50, 100], -1), ([1, 10, 100], -1)],
)
def test_the_low_tones_of_a_multisine_are_not_taken_for_a_trajectory(harmonics, exponent):
    frequency = np.array(harmonics) / 2
    np.testing.assert_allclose(find_excitation(tones_on(0, frequency, frequency**exponent)).frequency, frequency)


@pytest.mark.parametrize("periods", [1.13, 1.7])
def test_little_more_than_one_period_gives_every_tone(periods):
    frequency = np.array([11, 14, 19, 25, 33, 43, 57, 74]) / 3
    result = analyze(tones_on(1.5, frequency, time=TIME[: round(600 * periods)])).impedance
    np.testing.assert_allclose(result.frequency, frequency, rtol=1e-5)
    assert result.method == "tone-fit" and relative_error(result, dummy_impedance(frequency)).max() < 2e-3
    assert "one period" in result.warnings[0]


def test_tones_with_no_common_period_are_fitted():
    frequency = np.geomspace(0.7, 41, 9)
    analysis = analyze(tones_on(0.02 * TIME, frequency))
    assert (analysis.excitation.kind, analysis.excitation.period, analysis.diagnosis.verdict) == ("tones", None, "LTI")
    np.testing.assert_allclose(analysis.impedance.frequency, frequency, rtol=1e-5)
    assert relative_error(analysis.impedance, dummy_impedance(frequency)).max() < 5e-4
    assert not analysis.impedance.warnings


def test_a_small_sine_on_a_steep_ramp_is_one_sine_throughout():
    found = find_excitation(tones_on(-0.2 * TIME, [7.3], 0.02))
    assert (found.kind, found.spans) == ("sine", [(0, pytest.approx(60))])
    assert found.frequency == pytest.approx([7.3], rel=1e-6)


def test_a_long_sine_near_the_mains_is_not_taken_for_a_slow_alias():
    time = np.arange(100_000) / 150
    wave = np.exp(2j * np.pi * 50.003 * time)
    found = find_excitation(noisy(Record(time, wave.real, (wave * dummy_impedance(50)).real), 0))
    assert found.frequency == pytest.approx([50.003], rel=1e-7)


def test_one_long_sine_with_jittered_stamps_is_one_frequency():
    record = tones_on(0, [11.0], 0.5)
    result = analyze(
        replace(record, time=TIME + np.random.default_rng(0).uniform(-0.3, 0.3, TIME.size) / RATE)
    ).impedance
    assert result.frequency == pytest.approx([11], rel=1e-5) and relative_error(result, dummy_impedance(11)) < 1e-3


@pytest.mark.parametrize("samples", [83.37, 250.5, 411.113])
def test_a_pulse_train_needs_no_whole_number_of_samples(samples):
    current = 1.0 * (np.arange(TIME.size) / samples % 1 < 0.3)
    analysis = analyze(noisy(Record(TIME, current, 3.7 + through_the_dummy(current)), 0, 1e-4, 1e-5))
    result = analysis.impedance
    assert analysis.excitation.period * RATE == pytest.approx(samples, rel=1e-4)
    assert result.time is None and relative_error(result, dummy_impedance(result.frequency))[:3].max() < 1e-3
    assert coverage([result], lambda _: dummy_impedance(result.frequency)) > 0.85


def test_two_periods_of_a_binary_sequence_show_their_period():
    current = np.tile(np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 300), 3), 3)[:2000]
    record = noisy(Record(TIME[:2000], current, through_the_dummy(current)), 0)
    assert find_excitation(record).period == pytest.approx(4.5)


def test_a_chirp_and_a_random_binary_drive_are_no_sweep_of_sines():
    for current in (np.sin(2 * np.pi * 8 * np.exp(TIME / 12)), np.random.default_rng(0).choice([-1.0, 1.0], TIME.size)):
        assert find_excitation(noisy(Record(TIME, current, through_the_dummy(current)), 0)).kind == "broadband"


def test_a_rest_in_the_middle_is_named_and_both_sides_are_kept():
    record, on = tones_on(), (TIME < 20) | (TIME >= 32)
    found = find_excitation(
        noisy(replace(record, current=record.current * on, voltage=np.where(on, record.voltage, 3.7)), 1, 1e-4)
    )
    np.testing.assert_allclose(found.spans, [(0, 20), (32, 60)], atol=0.02)
    assert "from 20 to 32 s" in found.warnings[0]


@pytest.mark.parametrize("beside", [0.06, 0.77])
def test_hum_is_found_and_removed(beside):
    record, hum = tones_on(), 18.5 + beside
    record = replace(record, voltage=record.voltage + 2e-3 * np.sin(2 * np.pi * hum * TIME))
    analysis = analyze(record)
    assert analysis.excitation.spurs == pytest.approx([hum], rel=1e-5) and analysis.diagnosis.verdict == "LTI"
    assert relative_error(analysis.impedance, dummy_impedance(ODD)).max() < 1e-3 and not analysis.impedance.warnings


def test_a_part_and_tones_can_be_chosen():
    record = tones_on()
    record = replace(record, voltage=3.7 + (record.voltage - 3.7) * np.where(TIME < 30, 1, 2))
    for (start, stop), factor in (((None, 30), 1), ((30, None), 2)):
        result = analyze(record, start=start, stop=stop, tones=[0.5, 4.49, 45.6]).impedance
        assert result.span == pytest.approx((start or 0, stop or 60))
        np.testing.assert_allclose(result.frequency, [0.5, 4.5, 45.5])
        assert relative_error(result, factor * dummy_impedance(result.frequency)).max() < 1e-3
    series = estimate(record, "operando", start=30)
    assert 30 < series.time[0] < 31


def test_a_users_estimator_gets_the_part_and_keeps_options_of_its_own():
    def mine(record, lag=None):
        return replace(estimate(record, "stft"), settings={"lag": lag})

    result = estimate(tones_on(), mine, start=20, lag="mine")
    assert result.time[0] == pytest.approx(20, abs=0.2) and result.settings["lag"] == "mine"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 70}, "lasts 59.995 s"),
        ({"start": 30, "stop": 20}, "before the stop"),
        ({"tones": [0.5, 13]}, "no tone at 13 Hz"),
        ({"tones": [150]}, "half the sample rate"),
        ({"tones": [-1]}, "positive"),
        ({"period": 100}, "correct --period"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(EstimationError, match=message):
        analyze(tones_on(), **options)


@settings(max_examples=25)
@given(st.floats(9, 400), st.floats(3, 40), st.floats(1e-3, 1), st.floats(0, 1), st.integers(1000, 1003))
def test_lines_are_found_to_a_thousandth_of_a_bin(cycles, apart, weaker, phase, count):
    cycles = np.array([cycles, cycles + apart + 12 * (weaker < 0.3)])
    phasors = np.array([1, weaker]) * np.exp(2j * np.pi * phase)
    lines = find_lines((np.exp(2j * np.pi * np.outer(np.arange(count) / count, cycles)) @ phasors).real)
    lines = lines.only(lines.amplitudes > weaker / 2)
    np.testing.assert_allclose(lines.cycles, cycles, atol=1e-3)
    np.testing.assert_allclose(lines.first_phasors, phasors, rtol=5e-3)


@settings(max_examples=20)
@given(st.integers(200, 3000), st.floats(0.02, 0.2), st.floats(0.25, 0.45))
def test_sums_of_sines_are_made_and_fitted_exactly(count, low, high):
    turns, phasors, samples = np.array([low, high]), np.array([1 - 2j, 0.3j]), np.arange(count)
    waves = np.exp(2j * np.pi * np.outer(samples, turns))
    np.testing.assert_allclose(sum_of_sines(turns, phasors, count), (waves @ phasors).real, atol=1e-9)
    growing = modulated_sines(turns, lambda at: np.outer((at / count) ** 2, phasors), count, 37)
    np.testing.assert_allclose(growing, (waves @ phasors).real * (samples / count) ** 2, atol=1e-9)
    fit = fit_sum_of_sines(((waves @ phasors).real + (samples / count) ** 2)[None], turns, 2)
    np.testing.assert_allclose(fit.phasors[0], phasors, atol=1e-8)


def test_samples_that_are_changed_in_place_are_read_afresh():
    current = np.sin(2 * np.pi * np.outer(TIME, ODD)).sum(axis=1)
    record = noisy(Record(TIME, current, 0.02 * current), 0, 1e-5, 1e-6)
    assert estimate(record, "fft").value == pytest.approx(0.02, rel=1e-3)
    record.voltage[:] *= 2
    assert estimate(record, "fft").value == pytest.approx(0.04, rel=1e-3)
