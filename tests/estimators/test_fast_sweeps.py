"""Voltammetry whose redox peak passes within a period, with an admittance in closed form."""

from functools import cache

import numpy as np
import pytest

from estimators import analyze, estimate
from instruments import Record

TONES = np.array([1, 3, 5, 7, 11, 19, 31, 50, 81, 131, 212, 343])
TIME = np.arange(20_000) / 2000


def potential(time):
    return 0.3 - 0.12 * np.abs(time - 5)


def peak(time):
    return 1 / np.cosh(potential(time) / 0.05) ** 2


def admittance(frequency, time):
    s = 2j * np.pi * frequency
    return 3e-5 + 1 / (40 + 1 / (3e-6 * s)) + peak(time)[:, None] / (600 + 1500 / np.sqrt(s))


@cache
def record():
    rng = np.random.default_rng(0)
    waves = 0.004 * np.exp(2j * np.pi * (np.outer(TIME, TONES) + rng.random(TONES.size)))
    slow = 3e-5 * (potential(TIME) + peak(TIME) * np.sign(5 - TIME))
    current = slow + np.sum(waves * admittance(TONES, TIME), axis=1).real + 2e-8 * rng.normal(size=TIME.size)
    voltage = potential(TIME) + waves.sum(axis=1).real + 1e-5 * rng.normal(size=TIME.size)
    return Record(TIME, current, voltage, control="voltage")


def median_errors(result):
    return np.ma.median(np.ma.masked_invalid(np.abs(result.value * admittance(TONES, result.time) - 1)), axis=0)


def test_a_fast_sweep_is_followed_at_all_tones_that_its_own_current_leaves_clear():
    result = analyze(record()).impedance
    errors = median_errors(result)
    assert errors.max() < 0.003 and errors.mask[0] and not errors.mask[3:].any()
    assert any("Sweep more slowly" in warning for warning in result.warnings)
    inside = np.abs(np.abs(result.time - 5) - 2.5) < 1.9  # a mean over a period rounds the vertex
    np.testing.assert_allclose(result.slow["slow_voltage_v"][inside], potential(result.time[inside]), atol=1e-4)


@pytest.mark.parametrize(("method", "fixed"), [("dmfa", {"bandwidth": 0.5}), ("stft", {"window_periods": 2})])
def test_the_resolution_follows_the_spacing_of_the_tones(method, fixed):
    quick, by_period = estimate(record(), method), estimate(record(), method, **fixed)
    assert median_errors(quick)[-4:].max() < min(0.003, median_errors(by_period)[-4:].max() / 2)
    assert quick.time.size >= 2 * by_period.time.size
