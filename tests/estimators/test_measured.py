"""Against public measurements, and the values that their authors or other programs give."""

import re

import numpy as np
import pandas as pd
import pytest

from estimators import Impedance, analyze, estimate, fit_circuit, kramers_kronig, read_spectra
from instruments import read_record
from virtualcell import Circuit


def test_pulse_multisine_on_a_battery_pack(measured):
    result = analyze(read_record(measured / "widanage-pulse-multisine/Measured_PMS_50per_25degC.mat")).impedance
    expected = {1: 52.52 - 9.42j, 3: 48.75 - 5.05j, 5: 47.56 - 4.75j, 11: 47.62 - 3.37j, 31: 46.60 - 0.46j}
    found = dict(zip(np.round(result.frequency * 60), 1e3 * result.value))
    assert [found[line] for line in expected] == pytest.approx(list(expected.values()), rel=0.01)
    remarks = " ".join([*result.notes, *result.warnings])
    assert "stray row (the last row)" in remarks and "first period, which held a transient" in remarks


def test_autolab_excerpts_and_whole_sweep(measured):
    files = sorted((measured / "nleis-autolab").glob("autolab_*"))
    assert len(files) == 7
    for path in files:
        result = estimate(read_record(path), "nleis")
        table = pd.read_csv(path.with_name(f"expected_{'25' if '25mA' in path.name else '100'}mA.csv"))
        rows = table.iloc[np.abs(np.log(table.freq_Hz.to_numpy() / result.frequency[:, None])).argmin(axis=1)]
        assert rows.freq_Hz.nunique() == (65 if path.suffix == ".xz" else 1)
        np.testing.assert_allclose(result.value, rows.Z1_re + 1j * rows.Z1_im, rtol=1e-5)
        np.testing.assert_allclose(result.harmonics[2].value, rows.Z2_re + 1j * rows.Z2_im, rtol=3e-3)


@pytest.mark.parametrize(
    ("name", "frequency", "value"),
    [
        ("battery_readback_5ms_10ma_autoOFF_1", 0.77718, 0.26543 - 0.00171j),
        ("battery_readback_5ms_10ma_autoOFF_10", 7.7388, 0.26092 - 0.00401j),
        ("RC_load_readback_5ms_10ma_autoOFF_nplc_05_1", 0.6229, 999.88 - 0.0625j),
        ("RC_load_readback_10ms_jitter_1", 0.53637, 999.9 - 0.0585j),
        ("battery_nplc_02_0.1", 0.077767, 0.25237 - 0.00291j),
    ],
)
def test_keithley_records_match_their_sine_fits(measured, name, frequency, value):
    result = analyze(read_record(measured / f"easyeis-smu/test_{name}.csv")).impedance
    assert result.frequency == pytest.approx([frequency], rel=3e-4)
    assert result.value == pytest.approx([value], rel=2e-4)


@pytest.fixture
def battery(measured):
    whole = read_spectra(measured / "impedance-py/exampleData.csv")[0]
    capacitive = whole.value.imag < 0
    return Impedance(whole.frequency[capacitive], whole.value[capacitive], whole.std[capacitive])


@pytest.mark.parametrize(
    ("weighting", "published"),
    [
        ("none", [1.65e-2, 8.68e-3, 3.32, 5.39e-3, 6.31e-2, 233, 0.220]),
        ("modulus", [1.64e-2, 9.06e-3, 3.06, 5.29e-3, 0.145, 1320, 0.202]),
    ],
)
def test_published_battery_fits_are_bettered(battery, weighting, published):
    circuit = Circuit("R0-p(R1,C1)-p(R2-Wo1,C2)")
    theirs = circuit.impedance(battery.frequency, dict(zip(circuit.parameters, published)))
    ours = fit_circuit(battery, circuit.text, weighting=weighting).impedance(battery.frequency)
    scale = np.abs(battery.value) if weighting == "modulus" else 1
    assert np.linalg.norm((ours - battery.value) / scale) <= np.linalg.norm((theirs - battery.value) / scale)


def test_published_kramers_kronig_result(battery):
    published = kramers_kronig(battery, band=(0, 990), mu=0.5)
    assert (published.order, published.mu) == (26, pytest.approx(0.30633, abs=1e-5))
    automatic = kramers_kronig(battery, band=(0, 990))
    assert automatic.passed and automatic.rms_residual <= published.rms_residual


@pytest.mark.parametrize(("number", "published"), [(1, [29.1, 46.7, 1.04e-5]), (3, [1510, 4630, 2.02e-8])])
def test_published_dummy_cell_fits(measured, number, published):
    spectrum = read_spectra(measured / f"impedance-py/Circuit{number}_EIS_1.z")[0]
    assert list(fit_circuit(spectrum, "R0-p(R1,C1)", weighting="none").values.values()) == pytest.approx(
        published, rel=4e-3
    )


def test_a_multisine_of_little_more_than_one_period_on_a_charging_battery(measured):
    record = read_record(measured / "deis/C-DEIS_10-100Hz.txt", columns={"time": 1, "current": 2, "voltage": 3})
    result = analyze(record).impedance
    np.testing.assert_allclose(result.frequency, [40, 52, 68, 88, 112, 144, 184, 240, 308, 400], rtol=1e-5)
    real = np.array([32.36, 31.85, 31.27, 30.74, 30.28, 29.87, 29.48, 29.04, 28.63, 28.18])
    imaginary = np.array([2.68, 2.80, 2.80, 2.80, 2.75, 2.66, 2.65, 2.64, 2.66, 2.66])
    np.testing.assert_allclose(1e3 * result.value, real - 1j * imaginary, rtol=3e-3)


def sliding_fit_errors(result, expected):
    value = np.interp(expected.time_s, result.time, result.value[:, 0])
    return np.abs(value / (expected.z_real_ohm + 1j * expected.z_imag_ohm) - 1)


def test_ac_voltammetry_is_followed_over_the_whole_record(measured):
    result = analyze(read_record(measured / "bruggeman-acv/sample_ACV_data.txt.xz")).impedance
    expected = pd.read_csv(measured / "bruggeman-acv/expected.csv")
    assert result.time[0] < 0.2 and result.time[-1] > 25.7 and sliding_fit_errors(result, expected).median() < 0.01


@pytest.mark.parametrize("rows", [32768, 16299], ids=["whole", "to the vertex"])
def test_the_harmonics_of_ft_ac_voltammetry(measured, rows):
    analysis = analyze(read_record(measured / "lloyd-laney-ftacv/ramped_1.csv").part(0, rows))
    result = analysis.impedance
    expected = pd.read_csv(measured / "lloyd-laney-ftacv/expected.csv").query(f"time_s < {result.time[-1] - 0.3}")
    assert analysis.diagnosis.verdict == "NLTV" and sliding_fit_errors(result, expected).max() < 0.005
    for order in (2, 3):
        found = np.interp(expected.time_s, result.time, result.levels[f"harmonic_{order}"][:, 0])
        np.testing.assert_allclose(found, expected[f"i{order}_over_i1"], atol=0.003)


@pytest.mark.study
def test_a_drive_cycle_is_followed_through_its_gaps_and_its_lag_is_named(measured):
    result = analyze(read_record(measured / "kollmeyer-18650pf/US06_25degC.mat")).impedance
    course = result.value[:, np.abs(result.frequency - 0.1).argmin()].real
    means = [1e3 * course[result.time // 603 == stretch].mean() for stretch in range(7)]
    assert means == pytest.approx([32.2, 28.2, 27.3, 27.1, 27.1, 28.0, 30.9], rel=0.02)
    assert result.time[-1] > 4500 and any(re.search(r"--lag 0\.0[789]", warning) for warning in result.warnings)


def test_a_nonlinear_oscillator(measured):
    analysis = analyze(read_record(measured / "silverbox/schroeder_11_periods.csv"))
    gain = np.abs(analysis.impedance.value)
    assert (analysis.diagnosis.verdict, gain.size) == ("NLTI", 168)
    assert (gain.max(), analysis.impedance.frequency[gain.argmax()]) == pytest.approx((7.39, 72.1), rel=5e-3)
