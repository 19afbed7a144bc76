from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from records import bare, looped, measure, noisy

from estimators import analyze, diagnose
from instruments import multisine
from virtualcell import builtin_cell

WAVE = multisine(20, 50, 0.8, tones=25, amplitudes=-0.15)


@cache
def record_of(name, verdict, periods=8):
    varying = verdict.endswith("V")
    if name == "battery":
        cell, level = builtin_cell("battery", soc=0.05), 2.4 * varying
    else:
        cell, level = builtin_cell("randles", {"BV1_0": f"1.5 + {0.001 * varying} * t"}), 0.0
    return measure(cell if verdict.startswith("N") else cell.linear_twin(), looped(WAVE, periods, level=level), rate=50)


@pytest.mark.study
@pytest.mark.parametrize("verdict", ["LTI", "NLTI", "LTV", "NLTV"])
@pytest.mark.parametrize("name", ["battery", "randles"])
def test_the_verdict_is_right_in_99_of_100_seeds(name, verdict):
    record = record_of(name, verdict)
    assert [diagnose(noisy(record, seed)).verdict for seed in range(100)].count(verdict) >= 99


@pytest.mark.parametrize(
    ("verdict", "method"), [("LTI", "fft"), ("NLTI", "bla"), ("LTV", "adaptive"), ("NLTV", "operando")]
)
def test_analyze_picks_the_method_from_the_verdict(verdict, method):
    analysis = analyze(bare(noisy(record_of("randles", verdict), 0)))
    assert (analysis.diagnosis.verdict, analysis.impedance.method) == (verdict, method)


@pytest.mark.parametrize("verdict", ["LTI", "NLTI", "LTV", "NLTV"])
def test_the_verdict_needs_no_noise(verdict):
    assert diagnose(record_of("randles", verdict)).verdict == verdict


def test_drift_and_mains_are_neither_variation_nor_distortion():
    record = noisy(record_of("randles", "LTI"), 0)
    drift = 0.05 * np.sqrt(record.time + 3) + 1e-3 * np.sin(2 * np.pi * 10 * record.time)
    assert diagnose(replace(record, voltage=record.voltage + drift)).verdict == "LTI"


@pytest.mark.parametrize("cycles", [2.7, 4.0])
def test_a_cell_that_swings_to_and_fro_varies(cycles):
    record = bare(record_of("randles", "LTI"))
    swinging = record.voltage * (1 + 0.1 * np.sin(2 * np.pi * cycles * record.time / 160))
    assert diagnose(noisy(replace(record, voltage=swinging), 0)).time_varying


def test_a_converters_steps_are_no_distortion():
    record = noisy(record_of("randles", "LTI"), 0, 1e-6, 1e-6)
    step = np.ptp(record.voltage) / 100
    assert diagnose(replace(record, voltage=step * np.round(record.voltage / step))).verdict == "LTI"


def test_levels_match_what_was_put_in():
    record = record_of("randles", "LTI", periods=13)
    gain = 1 + 0.01 * np.linspace(-1, 1, record.time.size)
    found = diagnose(noisy(replace(record, voltage=record.voltage * gain), 0, current=0, voltage=1e-4))
    assert np.median(found.variation) == pytest.approx(0.01 / np.sqrt(3) * 12 / 13, rel=0.1)
    quiet = diagnose(noisy(record, 0, current=0, voltage=1e-4))
    response = WAVE.amplitudes / 2 * np.abs(builtin_cell("randles").impedance(WAVE.frequencies))
    assert np.median(quiet.noise * response) == pytest.approx(1e-4 / np.sqrt(12000), rel=0.15)


def test_a_record_that_cannot_tell_says_so():
    single = diagnose(noisy(record_of("randles", "NLTI", periods=1), 0))
    assert single.verdict is None and "one period" in single.caveats[0]
    full = measure(builtin_cell("dummy"), looped(multisine(2, 50, 0.5, grid="full"), 8), rate=50)
    found = diagnose(noisy(full, 0))
    assert (found.nonlinear, found.time_varying) == (None, False) and "detection lines" in found.caveats[0]
