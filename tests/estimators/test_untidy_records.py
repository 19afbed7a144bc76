from dataclasses import replace

import numpy as np
import pytest
from records import bare, coverage, dummy_impedance, dummy_record, looped, measure, noisy, relative_error

from estimators import EstimationError, analyze, estimate
from instruments import Record, band_limited_noise, multisine, sine_sweep
from virtualcell import builtin_cell

TIME = np.arange(8000) / 200
CLEAN = dummy_record(TIME)


def rows(record, kept):
    return Record(record.time[kept], record.current[kept], record.voltage[kept])


def with_rests():
    current, voltage = (np.pad(CLEAN.current, (2100, 900)), np.pad(CLEAN.voltage, (2100, 900), constant_values=3.7))
    return Record(np.arange(current.size) / 200, current, voltage)


UNTIDY = {
    "tidy": (lambda: CLEAN, "12 excited lines"),
    "start and end in mid-period": (lambda: rows(CLEAN, slice(333, 7700)), "of a period was left out"),
    "two periods": (lambda: rows(CLEAN, slice(1600)), "2 periods of 4 s"),
    "one period": (lambda: rows(CLEAN, slice(800)), "one period"),
    "gap": (lambda: rows(CLEAN, np.r_[:2500, 2731:8000]), "Gaps in time"),
    "missing samples": (lambda: rows(CLEAN, np.delete(np.arange(8000), [1000, 5000, 5001])), "interpolated"),
    "jitter": (lambda: dummy_record(TIME + np.random.default_rng(0).uniform(-1e-3, 1e-3, 8000)), "interpolated"),
    "rounded stamps": (lambda: replace(CLEAN, time=np.round(TIME + 1e-4, 2)), "taken as even"),
    "whole seconds": (lambda: replace(CLEAN, time=np.floor(TIME)), "taken as even"),
    "rests": (with_rests, "A rest was left out"),
    "period of no whole samples": (lambda: dummy_record(TIME, period=4.00185), "resampled"),
    "alternating steps": (lambda: dummy_record(TIME + 1.5e-3 * (np.arange(8000) % 2)), "interpolated"),
    "reversed sign": (lambda: replace(CLEAN, current=-CLEAN.current), "reversed"),
    "ramp": (lambda: replace(CLEAN, current=CLEAN.current + 0.1 * TIME, voltage=CLEAN.voltage + 0.004 * TIME), "drift"),
}


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("kind", UNTIDY)
def test_an_untidy_record_is_handled_and_the_result_says_how(kind, noise):
    make, remark = UNTIDY[kind]
    result = analyze(noisy(make(), 0, 5e-4 * noise, 2e-4 * noise)).impedance
    assert result.frequency.size == 12 and result.time is None
    assert relative_error(result, dummy_impedance(result.frequency)).max() < 2e-3
    assert remark in " ".join([*result.notes, *result.warnings])


def tones_record(harmonics, amplitudes=1.0):
    frequency = np.array(harmonics) / 4
    waves = amplitudes * np.exp(2j * np.pi * (np.outer(TIME, frequency) + np.sqrt(harmonics)))
    return noisy(Record(TIME, waves.real.sum(axis=1), (waves @ dummy_impedance(frequency)).real), 0, 1e-5, 1e-6)


@pytest.mark.parametrize(
    ("harmonics", "amplitudes"),
    [
        ([1, 51, 101, 151], 1.0),
        ([101, 103, 107], 1.0),
        ([1, 100], 1.0),
        ([1, 3, 7, 21, 63, 301], [1, 0.1, 0.03, 0.01, 3e-3, 1e-3]),
    ],
)
def test_near_periods_and_weak_tones_do_not_mislead(harmonics, amplitudes):
    np.testing.assert_allclose(analyze(tones_record(harmonics, amplitudes)).impedance.frequency * 4, harmonics)


def test_a_spur_is_no_tone_and_a_step_or_spike_is_named():
    record = noisy(CLEAN, 0)
    assert (
        analyze(replace(record, current=record.current + 0.02 * np.sin(100 * np.pi * TIME))).impedance.frequency.size
        == 12
    )
    for change in (0.9 * (TIME > 17), 9 * (TIME == 17)):
        result = analyze(
            replace(record, current=record.current + change, voltage=record.voltage + 0.02 * change)
        ).impedance
        assert result.settings["period_s"] == pytest.approx(4) and "step near 1" in result.warnings[0]


def test_a_sweep_in_one_time_column():
    frequency = np.geomspace(20, 0.5, 6)
    sweep = measure(builtin_cell("dummy"), sine_sweep(frequency, 1000, [1.0], cycles=5, min_duration=0), rate=1000)
    result = analyze(bare(noisy(sweep, 0, 1e-5, 1e-5))).impedance
    np.testing.assert_allclose(result.frequency, frequency, rtol=0.011)
    assert relative_error(result, dummy_impedance(result.frequency)).max() < 1e-3


def test_rows_logged_twice_and_a_dropout_are_left_out():
    record = noisy(CLEAN, 0, 5e-5, 2e-5)
    record = rows(replace(record, voltage=record.voltage * (TIME != 17)), np.repeat(np.arange(8000), 1 + (TIME < 17)))
    result = analyze(record).impedance
    assert result.frequency.size == 12 and relative_error(result, dummy_impedance(result.frequency)).max() < 2e-3
    assert "3,400 rows that repeat" in result.warnings[-2] and "first at 17 s" in result.warnings[-1]


def test_a_voltage_that_is_logged_faster_than_it_is_read_is_named():
    record = noisy(CLEAN, 0)
    held = replace(record, voltage=np.repeat(record.voltage[::2], 2))
    assert any("only every 2 rows" in warning for warning in analyze(held).impedance.warnings)


@pytest.mark.parametrize("method", ["fft", "single-sine"])
def test_rounding_that_repeats_is_in_the_error_bars(method):
    results = []
    for amplitude in np.linspace(0.2, 1, 60):
        wave = amplitude * np.exp(2j * np.pi * (TIME[:2000] + amplitude))
        record = noisy(Record(TIME[:2000], wave.real, 3.7 + (wave * dummy_impedance(1)).real), 0, 1e-5, 2e-5)
        results.append(estimate(replace(record, voltage=record.voltage.round(3)), method))
    assert coverage(results, lambda _: dummy_impedance(1)) >= 0.9
    errors, stds = np.array([(abs(one.value[0] - dummy_impedance(1)), one.std[0]) for one in results]).T
    assert np.mean(stds**2) < 9 * np.mean(errors**2)
    assert any("steps of its meter" in warning for warning in results[0].warnings)


def sines_record(*sines):
    """Each is (frequency, amplitude, cycles), in its steady state."""
    waves = [(a * -1j * np.exp(2j * np.pi * f * np.arange(round(500 * n / f)) / 500), f) for f, a, n in sines]
    current, voltage = (np.concatenate([(x * z(f)).real for x, f in waves]) for z in (np.ones_like, dummy_impedance))
    return noisy(Record(np.arange(current.size) / 500, current, voltage), 0, 1e-5, 1e-6)


def test_a_sweep_of_several_amplitudes_is_parted_at_each():
    record = sines_record(*((f, a, 6) for f in (10.0, 5.0, 2.0, 1.0) for a in (0.15, 0.5, 1)))
    np.testing.assert_allclose(analyze(record).impedance.levels["drive_amplitude"], [0.15, 0.5, 1] * 4, rtol=1e-3)
    assert estimate(record, "nleis").settings["extrapolated"]


@pytest.mark.parametrize("gaps", [[1.6], [0.2, 0.6, 1.6, 3.6, 8.6]])
def test_gaps_between_the_sines_of_a_sweep_leave_a_point_for_each(gaps):
    frequency = np.array([50.0, 25.0, 10.0, 5.0, 2.0, 1.0])
    record = sines_record(*((one, 1, 10) for one in frequency))
    result = analyze(replace(record, time=record.time + 3 * np.searchsorted(gaps, record.time + 1e-6))).impedance
    np.testing.assert_allclose(result.frequency, frequency, rtol=1e-5)
    assert relative_error(result, dummy_impedance(frequency)).max() < 1e-4


def test_sines_too_short_to_be_found_are_named():
    result = analyze(sines_record((10.0, 1, 8), (5.0, 1, 8), (2.0, 1, 8), (0.5, 1, 1), (0.2, 1, 1))).impedance
    assert result.frequency.size == 3 and "to 13.398 s, where the drive moves" in result.warnings[0]


def test_the_weak_part_of_a_drive_is_not_taken_for_its_noise():
    current = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 8000), 5)
    voltage = np.fft.irfft(np.fft.rfft(current) * dummy_impedance(np.fft.rfftfreq(40000, 0.005)))
    result = analyze(noisy(Record(np.arange(40000) / 200, current, voltage), 0, 0, 1e-5)).impedance
    assert relative_error(result, dummy_impedance(result.frequency)).max() < 2e-3


def test_clipping_is_reported():
    clipped = replace(noisy(CLEAN, 0), voltage=np.minimum(noisy(CLEAN, 0).voltage, 3.725))
    assert any("voltage seems clipped" in warning for warning in analyze(clipped).impedance.warnings)
    assert not any("clipped" in warning for warning in analyze(noisy(CLEAN, 0)).impedance.warnings)


@pytest.mark.parametrize("noise", [1e-5, 3e-4])
def test_voltage_control_is_recognised(noise):
    wave = multisine(4, 200, 0.03, tones=15)
    record = noisy(measure(builtin_cell("randles"), looped(wave, 6, "voltage")), 0, 1e-4, noise)
    result = analyze(bare(record)).impedance
    assert result.potentiostatic
    np.testing.assert_allclose(result.frequency, wave.frequencies)


def test_noise_as_the_excitation_is_recognised():
    record = measure(builtin_cell("dummy"), looped(band_limited_noise(100, 200, 0.5, (0.05, 40)), 1))
    result = analyze(bare(noisy(record.part(0, 17000), 0))).impedance
    assert result.method == "local-polynomial"
    assert np.median(relative_error(result, dummy_impedance(result.frequency))) < 5e-3


def test_noise_on_a_constant_current_is_no_excitation():
    with pytest.raises(EstimationError, match="No excitation"):
        analyze(noisy(Record(TIME, 0 * TIME + 1, 3.6 + 1e-4 * TIME), 0))
