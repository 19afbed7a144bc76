from dataclasses import replace

import numpy as np
import pytest

from estimators import EstimationError, Impedance, fit_circuit
from estimators.spectra.fitting.problem import response
from virtualcell import CellError, Circuit, circuit_cell
from virtualcell.model.second_harmonic import Conditions

THREE = np.array([0.01, 1, 100])
FREQUENCY = np.geomspace(0.03, 300, 25)
VALUES = {"R0": 0.1, "R1": 0.5, "R2": 0.3, "C1": 0.1, "C2": 0.5, "CPE1_0": 0.1, "CPE1_1": 0.8, "W1": 0.1}
for number, (exchange, anodic) in enumerate([(0.1, 0.7), (0.05, 0.35), (0.2, 0.6)], 1):
    VALUES |= dict(zip([f"BV{number}_{n}" for n in range(4)], (exchange, anodic, 1 - anodic, 1.0)))
NETWORKS = [
    "R0-p(CPE1,BV1-W1)-p(BV2,R2,C2)",
    "R0-tlo(R1,p(BV1,C1))",
    "R0-tls(BV2,p(BV1,C1))",
    "R0-tlz(BV2,p(BV1,C1),p(BV3,C2))",
    "R0-tlr(BV2,p(BV1,C1),BV3)",
]


def values_of(text):
    return {name: VALUES[name] for name in Circuit(text).parameters}


def test_the_electrodes_are_those_of_nleis_py(peers):
    assert len(peers["electrodes"]) == 12
    for kind, theirs in peers["electrodes"].items():
        circuit, linear = Circuit(f"{kind}0"), Circuit(f"{kind[:-1]}0")
        values = dict(zip(circuit.parameters, theirs["values"], strict=True))
        z, z22 = (np.array(theirs[name]) @ [1, 1j] for name in ("Z", "Z22"))
        np.testing.assert_allclose(circuit.impedance(THREE, values), z, rtol=1e-9)
        np.testing.assert_allclose(circuit.second_harmonic(THREE, values), z22, rtol=1e-9)
        np.testing.assert_allclose(linear.impedance(THREE, dict(zip(linear.parameters, values.values()))), z, rtol=1e-9)


def test_the_second_of_a_pair_of_electrodes_counts_against_the_first():
    values = {"RCn0_0": 1, "RCn0_1": 0.1, "RCn0_2": 0.2, "RCn1_0": 2, "RCn1_1": 1, "RCn1_2": 0.1}
    positive, negative = (Circuit(name).second_harmonic(THREE, values) for name in ("RCn0", "RCn1"))
    np.testing.assert_allclose(Circuit("d(RCn0,RCn1)").second_harmonic(THREE, values), positive - negative)


@pytest.mark.parametrize("text", NETWORKS)
def test_the_rule_gives_the_volterra_kernel_of_any_network(text):
    exact = circuit_cell(text, values_of(text), temperature_c=40).operating_point().harmonic(2, THREE)
    np.testing.assert_allclose(
        Circuit(text).second_harmonic(THREE, values_of(text), temperature_c=40), exact, rtol=1e-5
    )


@pytest.mark.parametrize("text", [*NETWORKS, "TLMSn0-d(RCDQn1,TDCn2)"])
def test_derivatives(text):
    circuit, s, order = Circuit(text), 2j * np.pi * np.tile(THREE, 2), np.repeat([1, 2], 3)
    values = np.array([[VALUES.get(name, 0.3 + n / 50) for n, name in enumerate(circuit.parameters)]])
    step, conditions = 1e-6 * np.eye(values.size), Conditions(current=np.array([0.2]))
    above, below = (response(circuit, s, order, values * np.exp(sign * step), conditions)[0] for sign in (1, -1))
    model, slopes = response(circuit, s, order, values, conditions)
    bends = [circuit.parameters.index(part.names[-1]) for part in circuit.parts if part.bend]
    slopes[0, bends] *= values[0, bends, None]
    np.testing.assert_allclose(slopes[0] / model, (above - below) / 2e-6 / model, atol=1e-6)


def measured_on(text, current, rows):
    """Both orders with noise, from the cell's own equations."""
    point, rng = circuit_cell(text, values_of(text)).operating_point(current=current), np.random.default_rng(0)

    def noisy(value, std):
        error = std * (rng.standard_normal((rows, value.size, 2)) @ [1, 1j]) / np.sqrt(2)
        return Impedance(FREQUENCY, value + error, std * np.ones(error.shape), np.arange(rows))

    first, second = point.impedance(FREQUENCY), point.harmonic(2, FREQUENCY)
    slow = {"slow_current_a": np.full(rows, current)}
    return replace(
        noisy(first, 0.002 * np.abs(first)), harmonics={2: noisy(second, 0.01 * np.abs(second).max())}, slow=slow
    )


@pytest.mark.parametrize("current", [0.0, 0.08, -0.3])
def test_transfer_coefficients_come_out_within_their_bounds(current):
    text = "R0-p(C1,BV1)-p(C2,BV2)"
    fit = fit_circuit(measured_on(text, current, 150), text, constraints=["C1 < C2"])
    for name in ("BV1_0", "BV1_1", "BV2_0", "BV2_1"):
        assert 0.9 <= np.mean(np.abs(fit.values[name] - VALUES[name]) < 1.96 * fit.std[name]) < 1, name
    assert np.median(fit.std["BV2_1"]) < (0.01 if current >= 0 else 0.05)


def test_an_excluded_frequency_is_left_out_of_both_orders():
    fit = fit_circuit(measured_on("R0-p(C1,BV1)", 0, 1), "R0-RCn1", exclude=[FREQUENCY[4]])
    assert np.isnan(fit.residuals[0]).nonzero() == np.isnan(fit.second.value[0]).nonzero() == ([4],)


def test_outliers_of_the_second_harmonic_are_left_out_and_no_other_points():
    spectrum = measured_on("R0-p(C1,BV1)", 0, 75)
    second, is_spoilt = spectrum.harmonics[2], np.eye(75, 25, dtype=bool)  # each frequency once, then clean sweeps
    spoilt = replace(spectrum, harmonics={2: replace(second, value=second.value + 30 * second.std * is_spoilt)})
    fit = fit_circuit(spoilt, "R0-RCn1", robust=True)
    np.testing.assert_array_equal(np.isnan(fit.second.value), is_spoilt)
    assert "outliers of Z_22" in fit.warnings[0]
    asymmetry = VALUES["BV1_1"] - 0.5
    assert fit.values["RCn1_2"] == pytest.approx(asymmetry, rel=0.02)
    assert fit_circuit(spoilt, "R0-RCn1").values["RCn1_2"] != pytest.approx(asymmetry, rel=0.02)


def test_an_electrode_under_current_is_warned_of():
    resting, charging = (fit_circuit(measured_on("R0-p(C1,BV1)", current, 3), "R0-RCn1") for current in (0, 0.1))
    assert resting.values["RCn1_2"] == pytest.approx(0.2, abs=0.005) and not resting.warnings
    assert "only an apparent one" in charging.warnings[0]


def test_what_cannot_be_done_is_refused():
    with pytest.raises(EstimationError, match="--harmonics"):
        fit_circuit(replace(measured_on("R0-p(C1,BV1)", 0, 1), harmonics={}), "R0-RCn1")
    with pytest.raises(CellError, match="BV"):
        circuit_cell("RCn0", {"RCn0_0": 1, "RCn0_1": 1, "RCn0_2": 0.1})


@pytest.mark.parametrize("kind", ["RCD", "TP", "TLM"])
def test_a_linear_electrode_can_be_simulated(kind):
    circuit = Circuit(f"R9-{kind}0")
    values = {name: 10.0 if unit == "rungs" else 0.1 * n for n, (name, unit) in enumerate(circuit.units.items(), 1)}
    np.testing.assert_allclose(
        circuit_cell(circuit.text, values).impedance(THREE), circuit.impedance(THREE, values), 1e-4
    )


def test_the_aged_cell_of_ji_and_schwartz(measured):
    """nleis.py's own example ends at 6.63e-3, and the best of many starts was 2.583e-3."""
    frequency = np.loadtxt(measured / "nleis-spectra/freq_30a.txt")
    first, second = (np.loadtxt(measured / f"nleis-spectra/Z{n}s_30a.txt").view(complex)[1] for n in (1, 2))
    frequency, first, second = (part[first.imag < 0] for part in (frequency, first, second))
    spectrum = Impedance(
        frequency, first, np.nan * frequency, harmonics={2: Impedance(frequency, second, np.nan * frequency)}
    )
    fit, low = fit_circuit(spectrum, "L0-R0-TDSn0-TDSn1", weighting="max", second_band=(0, 9)), frequency < 10
    pairs = (first, fit.impedance(frequency)), (second[low], fit.second_harmonic(frequency[low]))
    assert (
        sum(np.sum(np.abs(data - model) ** 2) / np.abs(data).max() ** 2 for data, model in pairs) / 2 < 1.05 * 2.583e-3
    )
