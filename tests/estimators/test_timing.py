"""What is said of unknown timing, of a lag between the channels, and of the meters."""

import re
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from records import looped, measure, noisy, relative_error, tones_through
from scipy.signal import lfilter

from estimators import EstimationError, analyze, estimate
from estimators.audit.meters import meter_warnings
from instruments import Profile, Record, Timing, multisine, read_record, write_record
from virtualcell import builtin_cell

RATE = 200


def battery(s):
    return 0.03 + 0.012 / (1 + 0.015 * s) + 0.004 / (1 + 0.4 * s)


def stepped_battery(read_fraction):
    """As a function of s, how `battery` is read behind a staircase."""

    def read(s):
        q = np.exp(-s / RATE)
        arcs = [(0.012, np.exp(-1 / (0.015 * RATE))), (0.004, np.exp(-1 / (0.4 * RATE)))]
        return 0.03 + sum(size * (1 - a**read_fraction * (1 - q) / (1 - a * q)) for size, a in arcs)

    return read


def late(cell, lag):
    return lambda s: cell(s) * np.exp(-s * lag)


def fft(record, **options):
    return estimate(record, "fft", period=2, **options)


def error_of(result):
    return relative_error(result, battery(2j * np.pi * result.frequency)).max()


def advised_lag(result):
    (warning,) = (text for text in result.warnings if "--lag" in text or "staircase" in text)
    return float(re.search(r"--lag (\S+)", warning)[1])


@pytest.mark.parametrize(
    "cell",
    [
        battery,
        lambda s: battery(s) + 2e-5 * s,
        lambda s: battery(s) + 4e-5 * s / (1 + 2e-3 * s),
        lambda s: battery(s) + 0.05 / (1 + 3 * (s / 600 + 600 / s)),
        lambda s: 1 / (1 + s / 1000 + (s / 200) ** 2),
        lambda s: 20 + 900 / (1 + (2e-3 * s) ** 0.8),
    ],
    ids=["battery", "cable", "lossy cable", "resonance above the band", "oscillator", "fast arc"],
)
def test_a_smooth_record_gets_a_note_and_no_warning(cell):
    result = fft(tones_through(cell))
    assert not result.warnings and "timing is not known" in result.notes[-1] and "%" not in result.notes[-1]


@pytest.mark.parametrize("read_fraction", [0.1, 0.5, 1.0])
def test_the_shape_of_a_staircase_gets_one_warning_whose_advice_works(read_fraction):
    record = tones_through(stepped_battery(read_fraction))
    (warning,) = (result := fft(record)).warnings
    assert "--read-fraction" in warning and "calibrate" not in warning and "--lag" not in warning
    if read_fraction == 1:
        assert error_of(fft(replace(record, timing=Timing()))) < 0.003 < error_of(result) / 10


def test_a_gamry_file_is_known_to_step(saved):
    record = tones_through(battery)
    rows = "".join(
        f"\t{n}\t{t}\t{v}\t{i}\n" for n, (t, v, i) in enumerate(zip(record.time, record.voltage, record.current))
    )
    (warning,) = fft(read_record(saved(f"EXPLAIN\nCURVE\tTABLE\n\tPt\tT\tVf\tIm\n\t#\ts\tV\tA\n{rows}"))).warnings
    assert "its drive is a staircase" in warning and "eisbench calibrate" in warning


@pytest.mark.parametrize("staircase", [False, True])
def test_hidden_timing_is_a_warning_only_if_the_profile_steps(staircase):
    steps = looped(multisine(2, RATE, 0.5, band=(0.5, 20), tones=10), 4)
    record = measure(builtin_cell("dummy"), steps, Profile(staircase=staircase), hide_timing=True)
    assert len(estimate(noisy(record, 0), "fft").warnings) == staircase


@pytest.mark.parametrize("samples", [0.25, 1, 6, -1.5])
def test_a_lag_is_found_and_its_advice_gives_the_right_result(samples):
    record = tones_through(late(battery, samples / RATE))
    lag = advised_lag(first := fft(record))
    assert lag == pytest.approx(samples / RATE, abs=0.002 / RATE)
    result = analyze(record, lag=lag).impedance
    assert error_of(result) < 0.005 and not result.warnings
    np.testing.assert_allclose(result.raw.value, first.value)


def test_a_lag_that_was_given_too_small_is_advised_in_full():
    assert advised_lag(fft(tones_through(late(battery, 0.01)), lag=0.005)) == pytest.approx(0.01, rel=0.002)
    with pytest.raises(EstimationError, match="number of seconds"):
        fft(tones_through(battery), lag=np.nan)


def test_a_lag_behind_a_staircase_on_the_command_line(command, monkeypatch):
    monkeypatch.setattr("scenarios.report.analysis_page.analysis_page", Mock())  # drawing it takes most of the time
    write_record(record := tones_through(late(stepped_battery(0.7), 1 / RATE)), "log.csv")
    lag = advised_lag(first := fft(record))
    status, printed = command("analyze", "log.csv", "--lag", lag, "--read-fraction", 0.7, "--out", "out")
    assert status == 0 and "Warning" not in printed
    for name, expected in (("impedance", battery(2j * np.pi * first.frequency)), ("impedance-raw", first.value)):
        table = pd.read_csv(f"out/{name}.csv")
        np.testing.assert_allclose(table.z_real_ohm + 1j * table.z_imag_ohm, expected, rtol=0.003)


def test_a_lag_is_taken_out_of_the_harmonics():
    def record(lag):
        time = np.arange(1000) / RATE
        current, earlier = np.cos(10 * np.pi * time), np.cos(10 * np.pi * (time - lag))
        return noisy(Record(time, current, 3.6 + 0.03 * earlier + 2e-3 * earlier**2 + 1e-3 * earlier**3), 0, 1e-6, 1e-6)

    result, expected = estimate(record(0.008), "nleis", lag=0.008), estimate(record(0), "nleis")
    for order in (2, 3):
        assert result.harmonics[order].value == pytest.approx(expected.harmonics[order].value, rel=0.01)


def test_the_lag_of_a_measured_drive_cycle(measured):
    record = read_record(measured / "kollmeyer-18650pf/US06_25degC.mat").part(6011, 12022)
    lag = advised_lag(estimate(record, "local-polynomial"))
    result = estimate(record, "local-polynomial", lag=lag)
    assert 0.07 < lag < 0.11 and -10 < np.angle(result.value[np.abs(result.frequency - 1.4).argmin()], deg=True) < 2


PULSES = np.tile(np.repeat([1.0, 0.0], [40, 160]), 20)
BINARY = {
    "pulses": PULSES,
    "rounded edges": lfilter([0.7], [1, -0.3], PULSES).round(4),
    "ramped edges": lfilter(np.full(10, 0.1), 1, PULSES).round(9),
    "random": np.repeat(np.random.default_rng(0).choice([-0.5, 0.5], 400), 10),
}


@pytest.mark.parametrize("kind", BINARY)
def test_a_binary_drive_is_no_fault_of_the_meter_but_can_be_clipped(kind):
    current = BINARY[kind]
    for left in (0.15, 0.7):
        voltage = 3.7 + 0.02 * current + 0.01 * lfilter([1 - left], [1, -left], current)
        record = Record(np.arange(current.size) / RATE, current, voltage.round(4))
        assert not meter_warnings(record)
    voltage = noisy(record, 0, 0, 2e-4).voltage
    (warning,) = meter_warnings(replace(record, voltage=np.minimum(voltage, record.voltage.max() - 2e-4)))
    assert "voltage seems clipped" in warning
