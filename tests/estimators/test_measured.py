"""Against public measurements, and the values that their authors or other programs give."""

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
