from dataclasses import replace

import numpy as np
import pytest
from records import bare, dummy_impedance, dummy_record, looped, measure, noisy, relative_error

from estimators import EstimationError, analyze
from instruments import Record, band_limited_noise, multisine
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
    "rests": (with_rests, "A rest was left out"),
    "period of no whole samples": (lambda: dummy_record(TIME, period=4.00185), "resampled"),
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


def test_clipping_is_reported():
    clipped = replace(noisy(CLEAN, 0), voltage=np.minimum(noisy(CLEAN, 0).voltage, 3.725))
    assert any("voltage seems clipped" in warning for warning in analyze(clipped).impedance.warnings)
    assert not any("clipped" in warning for warning in analyze(noisy(CLEAN, 0)).impedance.warnings)


def test_voltage_control_is_recognised():
    wave = multisine(4, 200, 0.03, tones=15)
    record = noisy(measure(builtin_cell("randles"), looped(wave, 6, "voltage")), 0, 1e-4, 1e-5)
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
