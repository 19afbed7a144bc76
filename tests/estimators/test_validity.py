from dataclasses import replace

import numpy as np
import pytest
from known_spectra import SWEEP, drifting, noisy, valid

from estimators import Impedance, kramers_kronig, read_spectra, z_hit

S = 2j * np.pi * SWEEP


@pytest.mark.parametrize("bars", [False, True])
@pytest.mark.parametrize("noise", [0.001, 0.005])
def test_a_drift_of_eleven_per_cent_is_caught_where_it_lies(noise, bars):
    tests = [kramers_kronig(noisy(drifting(0.2), noise, seed, SWEEP, bars)) for seed in range(10)]
    failed = [test.verdicts[0] for test in tests if not test.passed]
    assert len(failed) >= 9
    assert all("drift" in verdict.reason and verdict.band[1] < 2 and not verdict.outliers for verdict in failed)


@pytest.mark.parametrize("places", [[0], [17], [70], [5, 40, 41]])
def test_outliers_are_named(places):
    for seed in range(5):
        value = drifting(0)
        value[places] *= 1.2
        (verdict,) = kramers_kronig(noisy(value, 0.003, seed, SWEEP)).verdicts
        assert not verdict.passed and sorted(verdict.outliers) == sorted(SWEEP[places])


@pytest.mark.parametrize("bars", [False, True])
def test_valid_spectra_seldom_fail(bars):
    rng, failed = np.random.default_rng(5), 0
    for seed in range(200):
        frequency, value = valid(rng)
        failed += not kramers_kronig(noisy(value, 10 ** rng.uniform(-3.3, -2), seed, frequency, bars)).passed
    assert failed <= 1


def test_noise_that_grows_at_low_frequencies_is_no_fault():
    noise = 0.001 * np.sqrt(1 + 100 * SWEEP[-1] / SWEEP)
    assert all(kramers_kronig(noisy(drifting(0), noise, seed, SWEEP)).passed for seed in range(20))


def test_each_spectrum_of_a_series_has_the_verdict_that_it_has_alone():
    series = noisy(np.array([drifting(0.2 if n in (7, 8) else 0) for n in range(12)]), 0.001, 0, SWEEP)
    test = kramers_kronig(series)
    assert not test.passed and "2 fail" in test.reason and "7 to 8" in test.reason
    assert list(test.verdicts) == [kramers_kronig(series.at(time)).verdicts[0] for time in series.time]


def test_a_negative_resistance_is_causal_as_an_admittance_and_beyond_z_hit():
    spectrum = noisy(10 + 1 / (-1 / 100 + 1e-4 * S), 0.001, 0, SWEEP)
    test = kramers_kronig(spectrum)
    assert test.passed and test.admittance and np.isnan(z_hit(spectrum).limit)


def test_error_bars_that_are_too_narrow_fail():
    spectrum = noisy(drifting(0), 0.003, 0, SWEEP, bars=True)
    assert "times what the error bars allow" in kramers_kronig(replace(spectrum, std=spectrum.std / 2)).reason


def test_z_hit_knows_its_own_error():
    """The formula leaves 1.1 to 1.3 % on these arcs, and about 3 % on ideal ones."""
    for value, limit in ((drifting(0), 0.012), (10 + 50 / (1 + 0.001 * S) + 100 / (1 + S), 0.029)):
        rebuilt = z_hit(Impedance(SWEEP, value, np.nan * SWEEP))
        assert rebuilt.limit == pytest.approx(limit, rel=0.15)
        np.testing.assert_allclose(rebuilt.residuals, rebuilt.own_error, atol=1e-4)


def test_z_hit_rebuilds_the_modulus_that_a_drifting_cell_began_with():
    rebuilt = z_hit(noisy(drifting(0.2), 0.001, 0, SWEEP))
    assert abs(drifting(0.2)[-1] / drifting(0)[-1]) == pytest.approx(1.117, abs=0.002)
    assert rebuilt.modulus[0] == pytest.approx(abs(drifting(0)[-1]), rel=0.03)
    assert rebuilt.max_residual > 3 * rebuilt.limit


@pytest.mark.parametrize(
    ("name", "passes"),
    [
        ("Circuit1_EIS_1.z", True),
        ("Circuit3_EIS_1.z", True),
        ("exampleData.csv", True),
        ("exampleDataGamry.DTA", False),
    ],
)
def test_measured_spectra(measured, name, passes):
    assert kramers_kronig(read_spectra(measured / "impedance-py" / name)[0]).passed == passes
