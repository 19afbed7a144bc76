from dataclasses import replace

import numpy as np
import pytest
from known_spectra import noisy
from random_circuits import draw, form_of
from scipy.optimize import least_squares
from scipy.signal import lfilter

from estimators import EstimationError, compare_circuits, fit_circuit
from virtualcell import CellError

FREQUENCY = np.geomspace(0.1, 1e5, 61)
S = 2j * np.pi * FREQUENCY
RANDLES, TWO_ARCS = "R0-p(R1,CPE1)", "R0-p(R1,C1)-p(R2,C2)"
TRUE = np.array([10, 100, 1e-4, 0.85])


def randles(values=TRUE):
    return values[0] + 1 / (1 / values[1] + values[2] * S ** values[3])


def two_arcs(seed=0):
    return noisy(5 + 20 / (1 + 2e-4 * S) + 40 / (1 + 0.02 * S), 0.002, seed, FREQUENCY)


def test_quality_and_correlation_are_those_of_scipy():
    data = noisy(randles(), 0.002, 0, FREQUENCY, bars=True)
    theirs = least_squares(lambda x: ((data.value - randles(x * TRUE)) / data.std * 2**0.5).view(float), np.ones(4))
    fit, covariance = fit_circuit(data, RANDLES), np.linalg.inv(theirs.jac.T @ theirs.jac)
    std, misfit = np.sqrt(np.diag(covariance)), 122 * np.log(2 * theirs.cost / 122)
    expected = {"chi_squared": 2 * theirs.cost, "reduced_chi_squared": 2 * theirs.cost / 118}
    expected |= {"aic": misfit + 8, "bic": misfit + 4 * np.log(122), "unknowns": 4}
    assert fit.quality == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(fit.correlation, covariance / np.outer(std, std), atol=0.03)
    np.testing.assert_allclose(list(fit.std.values()), std * TRUE, rtol=0.1)


@pytest.mark.parametrize(("alike", "weighting"), [(0, "auto"), (0, "none"), (0, "max"), (0.5, "auto"), (0.85, "auto")])
def test_errors_hold_for_correlated_residuals_and_for_any_weights(alike, weighting):
    white = np.random.default_rng(0).standard_normal((300, 121, 2)) @ [1, 1j]
    value = randles() * (1 + 0.003 * lfilter([np.sqrt(1 - alike**2)], [1, -alike], white)[:, 60:])
    fit = fit_circuit(noisy(value, 0, 0, FREQUENCY), RANDLES, weighting=weighting)
    tau = (100 * 1e-4) ** (1 / 0.85)
    exact = dict(zip(fit.values, TRUE)) | {"tau_R1": tau, "C_eff_CPE1": tau / 100, "R_pol": 100}
    exact["C_brug_CPE1"] = (1e-4 * (1 / 10 + 1 / 100) ** -0.15) ** (1 / 0.85)
    found = {name: (fit.values[name], fit.std[name]) for name in fit.values}
    found |= {name: (one.value, one.std) for name, one in fit.derived.items()}
    assert found.keys() == exact.keys()
    for name, (values, std) in found.items():
        assert np.mean(np.abs(values - exact[name]) < 1.96 * std) >= 0.9, name
        assert np.median(std) < 1.5 * values.std(), name


@pytest.mark.parametrize(
    ("circuit", "value", "expected"),
    [
        ("L0-R0-p(R1-W1,C1)-C2", 1e-6 * S + 2 + 1 / (1 / (30 + 9 / np.sqrt(S)) + 1e-5 * S) + 5 / S, 30),
        ("R0-p(R1,C1)-Ws2", 2 + 30 / (1 + 1e-4 * S) + 12 * np.tanh(np.sqrt(S / 9)) / np.sqrt(S / 9), 42),
        ("R0-p(C1,R1-CPE1)", 2 + 1 / (1e-5 * S + 1 / (30 + 50 / S**0.6)), 30),
        ("R0-p(R1,R2-C2)", 2 + 1 / (1 / 30 + 1 / (10 + 1e3 / S)), 30 - 7.5),
    ],
)
def test_polarisation_resistance(circuit, value, expected):
    assert fit_circuit(noisy(value, 0, 0, FREQUENCY), circuit).derived["R_pol"].value == pytest.approx(expected)


def test_a_sum_is_known_where_its_parts_are_not():
    fit = fit_circuit(noisy(randles(), 0.002, 0, FREQUENCY), "R0-p(R1-R2,CPE1)")
    assert np.isinf(fit.std["R1"]) and abs(fit.derived["R_pol"].value - 100) < 3 * fit.derived["R_pol"].std < 0.5


def test_an_equality_removes_an_unknown():
    data = two_arcs()
    fit = fit_circuit(data, TWO_ARCS, constraints="R2 = 2*R1")

    def residuals(x):
        model = x[0] + 1 / (1 / x[1] + x[2] * S) + 1 / (0.5 / x[1] + x[3] * S)
        return ((data.value - model) / np.abs(data.value)).view(float)

    theirs = least_squares(residuals, [5, 20, 1e-5, 5e-4], x_scale="jac", xtol=1e-14).x
    assert [fit.values[name] for name in ("R0", "R1", "C1", "C2")] == pytest.approx(theirs, rel=1e-5)
    assert (fit.values["R2"], fit.std["R2"]) == pytest.approx((2 * fit.values["R1"], 2 * fit.std["R1"]))
    assert fit.quality["unknowns"] == 4


def test_an_inequality_chooses_or_binds():
    assert fit_circuit(two_arcs(), TWO_ARCS, constraints=["C1 > C2"]).values["R1"] == pytest.approx(40, rel=0.01)
    bound = fit_circuit(two_arcs(), TWO_ARCS, constraints=["R0 <= (R1 + R2) / 13"])
    assert bound.values["R0"] == pytest.approx((bound.values["R1"] + bound.values["R2"]) / 13)
    assert any("At a bound" in warning for warning in bound.warnings)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"constraints": ["R1 + R2 = 60"]}, "one parameter"),
        ({"constraints": ["R1 = R2", "R2 = R1"]}, "circle"),
        ({"constraints": ["R1 = R3"]}, "R3"),
        ({"constraints": ["R1 = __import__('os')"]}, "formula"),
        ({"constraints": ["R1 = R2"], "fixed": {"R1": 3}}, "both"),
        ({"constraints": ["R1 = -R2"]}, "meet the constraints"),
        ({"exclude": [1.1e6]}, "no point"),
        ({"area": -1}, "area"),
    ],
)
def test_wrong_options_are_refused(options, complaint):
    with pytest.raises((EstimationError, CellError), match=complaint):
        fit_circuit(two_arcs(), TWO_ARCS, **options)


def test_a_starting_value_chooses_among_equal_fits():
    assert fit_circuit(two_arcs(), TWO_ARCS, initial={"C1": 1e-3}).values["R1"] == pytest.approx(40, rel=0.01)


@pytest.mark.parametrize("options", [{"robust": True}, {"exclude": [100]}])
def test_an_outlier_is_left_out(options):
    data = noisy(randles() * np.where(np.isclose(FREQUENCY, 100), 1.6, 1), 0.002, 0, FREQUENCY)
    assert list(fit_circuit(data, RANDLES, **options).values.values()) == pytest.approx(TRUE, rel=0.005)
    assert fit_circuit(data, RANDLES).values["CPE1_0"] != pytest.approx(1e-4, rel=0.01)


def test_the_admittance_is_fitted():
    data = noisy(randles(), 0.01, 0, FREQUENCY)
    theirs = least_squares(lambda x: 1e3 * (1 / data.value - 1 / randles(x * TRUE)).view(float), np.ones(4), ftol=1e-14)
    fit = fit_circuit(data, RANDLES, admittance=True, weighting="none")
    assert list(fit.values.values()) == pytest.approx(theirs.x * TRUE, rel=1e-5) and fit.mean_residual < 0.02


def test_an_area_gives_specific_values():
    data = noisy(randles(), 0.002, 0, FREQUENCY)
    plain, specific = fit_circuit(data, RANDLES), fit_circuit(data, RANDLES, area=4)
    assert np.divide(list(specific.values.values()), list(plain.values.values())) == pytest.approx([4, 4, 0.25, 1])
    assert (specific.units["R1"], specific.derived["C_eff_CPE1"].unit) == ("ohm cm2", "F/cm2")
    np.testing.assert_allclose(specific.impedance(FREQUENCY), plain.impedance(FREQUENCY), rtol=1e-6)


def test_circuits_are_ranked_and_twins_are_not_told_apart():
    ladder = "R0-p(C1,R1-p(R2,C2))"
    found = compare_circuits(two_arcs(), [RANDLES, "R0-p(R1,CPE1)-p(R2,CPE2)", ladder, TWO_ARCS])
    assert {fit.circuit for fit in found.fits[:2]} == {ladder, TWO_ARCS} and found.fits[-1].circuit == RANDLES
    assert found.undecided == 2 and "cannot tell" in found.verdict
    assert "prefer" in compare_circuits(two_arcs(), [RANDLES, TWO_ARCS], fixed={"CPE1_1": 0.9}).verdict


@pytest.mark.study
def test_auto_finds_the_structure():
    rng = np.random.default_rng(7)
    drawn = [draw(rng) for _ in range(10)]
    assert sum(form_of(compare_circuits(one.spectrum).fits[0].circuit) in (one.form, one.twin) for one in drawn) >= 9


def test_auto_needs_neither_noise_nor_a_series_resistor():
    data = noisy(randles() - 10, 0, 0, FREQUENCY)
    assert compare_circuits(data).fits[0].circuit == "p(R1,CPE1)"
    assert compare_circuits(replace(data, value=data.value + 10)).fits[0].circuit == RANDLES
