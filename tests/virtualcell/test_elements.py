"""The elements and lines, against other tools' values, and their simulation against their formulas."""

import numpy as np
import pytest
from sines import sized, steady_impedance

from estimators import EstimationError, Impedance, fit_circuit
from virtualcell import CellError, Circuit, circuit_cell, register_element
from virtualcell.model.elements import ELEMENTS
from virtualcell.model.modes import BAND, ERROR

FREQUENCY = np.array([0.01, 1.0, 100.0])
WALL = [3, 0.01, 0.8]
# Our circuit and its values for each of the peers' elements. pyimpspec's lines have values for each unit of length.
AS_OURS = {
    "impedance.py La": ("La0", [0.001, 0.8]),
    "impedance.py Gs": ("Gs0", [2, 0.5, 0.7]),
    "impedance.py TLMQ": ("TLMQ0", [5, 0.01, 0.8]),
    "impedance.py T": ("T0", [3, 1, 2, 0.1]),
    "pyimpspec La": ("La0", [0.001 ** (1 / 0.8), 0.8]),
    "pyimpspec G": ("Wb0", [2, 0.45, 0.5]),
    "pyimpspec Ga": ("HN0", [2, 0.5, 1, 0.45]),
    "pyimpspec Ha": ("HN0", [2, 0.5, 0.8, 0.6]),
    "pyimpspec H": ("HNC0", [0.01, 0.5, 0.8, 0.6]),
    "pyimpspec Ws": ("WsG0", [4**0.45, 2, 0.45]),
    "pyimpspec Wo": ("WoG0", [4**0.45, 2, 0.45]),
    "pyimpspec Ls": ("tlo(R0,p(R1,CPE1))", [5 * 0.7, 3 / 0.7, 0.01 * 0.7, 0.8]),
    "pyimpspec Tlmbo": ("tlo(R0,CPE1)", [5, 0.01, 0.8]),
    "pyimpspec Tlmbs": ("tls(R0,CPE1)", [5, 0.01, 0.8]),
    "pyimpspec Tlmbq": ("tlz(R0,CPE1,CPE2)", [5, 0.01, 0.8, 0.1, 0.7]),
    "pyimpspec Tlmno": ("tlo(R0,p(R1,CPE1))", [5, *WALL]),
    "pyimpspec Tlmns": ("tls(R0,p(R1,CPE1))", [5, *WALL]),
    "pyimpspec Tlmnq": ("tlz(R0,p(R1,CPE1),p(R2,CPE2))", [5, *WALL, 4, 0.1, 0.7]),
    "pyimpspec Tlm": ("tlr(R0,p(R1,CPE1),R2)", [5 * 0.7, 3 / 0.7, 0.01 * 0.7, 0.8, 0.7]),
    "sphere, reflecting": ("Sph0", [2, 0.5]),
    "cylinder, reflecting": ("Cyl0", [2, 0.5]),
    "generalised Ws": ("WsG0", [2, 0.5, 0.45]),
    "generalised Wo": ("WoG0", [2, 0.5, 0.45]),
}


def named(text, values):
    return dict(zip(Circuit(text).parameters, values, strict=True))


@pytest.fixture
def own_elements():
    before = dict(ELEMENTS)
    yield
    ELEMENTS.clear()
    ELEMENTS.update(before)


@pytest.mark.parametrize("peer", AS_OURS)
def test_the_formula_and_the_truth_meet_the_peers(peers, peer):
    text, values = AS_OURS[peer]
    expected = np.array(peers["elements"][peer]) @ [1, 1j]
    np.testing.assert_allclose(Circuit(text).impedance(FREQUENCY, named(text, values)), expected, rtol=1e-9)
    np.testing.assert_allclose(circuit_cell(text, named(text, values)).impedance(FREQUENCY), expected, rtol=1e-9)


@pytest.mark.parametrize("peer", AS_OURS)
def test_the_derivatives_meet_differences(peer):
    text, values = AS_OURS[peer]
    s, step = 2j * np.pi * FREQUENCY, 1e-6 * np.eye(len(values))
    z, slopes = Circuit(text).with_derivatives(s, np.array(values, dtype=float))
    above, below = (Circuit(text).with_derivatives(s, values * np.exp(sign * step))[0] for sign in (1, -1))
    np.testing.assert_allclose(slopes / z, (above - below) / 2e-6 / z, atol=1e-6)


@pytest.mark.parametrize("peer", AS_OURS)
def test_the_simulation_meets_the_formula_in_both_modes(peer):
    text, values = AS_OURS[peer]
    text, values = f"R9-p(R8,{text})", [0.1, 30, *values]
    expected = Circuit(text).impedance(np.array([5.0]), named(text, values)).item()
    for mode in ("current", "voltage"):
        assert steady_impedance(circuit_cell(text, named(text, values)), mode) == pytest.approx(expected, rel=ERROR)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        *AS_OURS.values(),
        ("T0", [1, 4, 0.01, 10]),
        ("HN0", [1, 1e-3, 1, 1]),
        ("HN0", [1, 100, 0.98, 0.97]),
        ("WsG0", [1, 1, 0.5]),
        ("WoG0", [1, 1e-2, 0.55]),
        ("TLMQ0", [1, 1, 1]),
        ("tlo(R0,p(C1,R1-Sph1))", [0.02, 1.0, 0.01, 0.005, 300]),
    ],
)
def test_the_modes_hold_over_the_stated_band(text, values):
    equations, s = circuit_cell(text, named(text, values)).equations, 2j * np.pi * np.geomspace(*BAND, 777)
    assert 1 <= len(equations.memories) <= 2
    for memory in equations.memories:
        poles, residues = equations.modes(memory)
        modal = np.sum(residues / (s[:, None] + poles), axis=1)
        np.testing.assert_allclose(modal, equations.transfer(memory, s), rtol=ERROR)


@pytest.mark.study
@pytest.mark.parametrize("text", ["tlo(R0,p(R1,C1))", "tls(R0,p(R1,C1))", "tlz(R0,p(R1,C1),R2)", "tlr(R0,p(R1,C1),R2)"])
def test_a_line_that_changes_goes_in_sections_and_meets_its_formula(text):
    values = {"R0": 5.0, "R1": 3.0, "C1": 0.01, "R2": 0.7}
    cell = circuit_cell(text, {**values, "R1": "3 * (1 + 1e-12 * t)"})
    frequency = np.geomspace(1e-3, 300 / (2 * np.pi * 5.7 * 0.01), 30)  # up to a rail of 300 walls
    assert not cell.equations.memories
    np.testing.assert_allclose(cell.impedance(frequency), Circuit(text).impedance(frequency, values), rtol=ERROR)
    expected = Circuit(text).impedance(np.array([5.0]), values).item()
    for mode in ("current", "voltage") * text.startswith("tlz"):
        assert steady_impedance(cell, mode) == pytest.approx(expected, rel=ERROR)


def test_a_line_with_a_reacting_wall_has_the_second_harmonic_of_a_porous_electrode():
    """A pore far deeper than the current reaches has a third of the wall's Z22, times the rail in walls."""
    wall = {"BV1_0": 0.02, "BV1_1": 0.3, "BV1_2": 0.7}
    flat = circuit_cell("BV1", wall).operating_point()
    resistance, second = flat.impedance(0.0).real, flat.harmonic(2, 0.0).real
    porous = circuit_cell("tlo(R0,BV1)", {**wall, "R0": 100 * float(resistance)}).operating_point()
    assert porous.impedance(1.0) == pytest.approx(10 * resistance, rel=1e-6)
    assert porous.harmonic(2, 1.0) == pytest.approx(100 * second / 3, rel=1e-3)


def test_a_time_constant_may_vary_but_not_an_exponent():
    cell = circuit_cell("Sph0", {"Sph0_0": 1.0, "Sph0_1": "0.5 * (1 + t / 1e5)"})
    frozen = cell.operating_point(time=1e5).impedance(FREQUENCY)
    np.testing.assert_allclose(frozen, Circuit("Sph0").impedance(FREQUENCY, {"Sph0_0": 1, "Sph0_1": 1}), rtol=ERROR)
    with pytest.raises(CellError, match="shape of HN0 cannot vary"):
        circuit_cell("HN0", named("HN0", [1, 1, "0.8 - t / 1e4", 1]))
    with pytest.raises(CellError, match="fitted, but not simulated"):
        circuit_cell("WsG0", named("WsG0", [1, 1, 0.95]))


@pytest.mark.parametrize(
    "kind", ["La", "Gs", "TLMQ", "T", "HN", "HNC", "WoG", "WsG", "Sph", "Cyl", "tlo(R2,p(R1,CPE1))"]
)
def test_each_is_fitted_without_starting_values(kind):
    circuit, frequency = Circuit(f"R0-{kind}" + "1" * kind.isalpha()), np.geomspace(0.05, 2e4, 50)
    values = sized(circuit, np.random.default_rng(3))
    fit = fit_circuit(Impedance(frequency, circuit.impedance(frequency, values), np.nan * frequency), circuit.text)
    assert fit.mean_residual < 1e-5


def test_a_users_element_is_fitted_and_simulated(own_elements):
    register_element("Cole", "R / (1 + (s * tau)**n)", {"R": "ohm", "tau": "s", "n": "exponent"})
    register_element("Coil", "M * s**n", {"M": "ohm s^a", "n": "exponent"})
    values, frequency = [0.5, 2, 0.05, 0.8, 0.01, 0.9], np.geomspace(0.01, 1e4, 40)
    text, s = "R0-Cole1-Coil2", 2j * np.pi * np.append(frequency, 5)
    *expected, at_five = 0.5 + 2 / (1 + (0.05 * s) ** 0.8) + 0.01 * s**0.9
    fit = fit_circuit(Impedance(frequency, expected, np.nan * frequency), text)
    assert list(fit.values.values()) == pytest.approx(values, rel=1e-5)
    cell = circuit_cell(text, {**named(text, values), "Cole1_0": "2 * (1 + 1e-12 * t)"})
    for mode in ("current", "voltage"):
        assert steady_impedance(cell, mode) == pytest.approx(at_five, rel=ERROR)


@pytest.mark.parametrize(
    ("name", "formula", "units", "complaint"),
    [
        ("CPE", "R", {"R": "ohm"}, "taken"),
        ("Mine", "R / (1 + s * tau)", {"R": "ohm"}, "It has R, tau"),
        ("Mine", "R", {"R": "Ohms"}, "did you mean 'ohm'"),
        ("Mine", "__import__('os')", {"R": "ohm"}, "formula"),
    ],
)
def test_a_wrong_element_is_refused(name, formula, units, complaint):
    with pytest.raises(CellError, match=complaint):
        register_element(name, formula, units)


def test_names_may_have_labels_and_the_released_ones_keep_their_meaning():
    circuit = Circuit("Ls-Rs-p(Rct-Wdiff,CPEdl)-p(R_SEI,Cdl2)-Wo_1-Ws3-W_ox-Gs0-G-La1")
    assert [part.kind for part in circuit.parts] == [
        "L",
        "R",
        "R",
        "W",
        "CPE",
        "R",
        "C",
        "Wo",
        "Ws",
        "W",
        "Gs",
        "G",
        "La",
    ]
    assert circuit.parameters[:6] == ["Ls", "Rs", "Rct", "Wdiff", "CPEdl_0", "CPEdl_1"]
    for slip, advice in {
        "Cpe1": "'CPE'",
        "HNc1": "'HNC'",
        "R0R1": "'-'",
        "RCT": "small letters",
        "Tlmbo": "tlo",
    }.items():
        with pytest.raises(CellError, match=advice):
            Circuit(slip)


@pytest.mark.parametrize(
    ("code", "text", "remark"),
    [
        ("R(RC)(RQ)", "R0-p(R1,C1)-p(R2,CPE2)", None),
        ("[LR(RQ)]", "L1-R1-p(R2,CPE1)", None),
        ("Rs(Qdl[Rct(RC)])", "Rs-p(CPEdl,Rct-p(R1,C1))", None),
        ("R(C[RW])", "R0-p(C1,R1-W1)", "A = 1 / (Y sqrt(2))"),
        ("R(Q(R(QR)))", "R0-p(CPE1,R1-p(CPE2,R2))", "by turns"),
        ("R(RQ)T", "R0-p(R1,CPE1)-Wo2", "not impedance.py's"),
    ],
)
def test_boukamps_code(code, text, remark):
    circuit = Circuit(code)
    assert circuit.text == text and (remark in circuit.remarks[0] if remark else not circuit.remarks)


def test_a_label_in_boukamps_code_does_not_change_the_element():
    assert Circuit("Rs(RctCdl[RadsLads])Wsei").text == "Rs-p(Rct,Cdl,Rads-L_ads)-W_sei"


@pytest.mark.parametrize("code", ["R(C(R[RC]))", "R(RC", "R()", "R(RLa)", "R{R=20}(RC)", "R(RX)", "R(RC])"])
def test_ambiguous_or_broken_code_is_refused(code):
    with pytest.raises(CellError):
        Circuit(code)


def test_negative_elements_where_they_are_allowed():
    text, values, frequency = "R0-p(R1,C1)-p(R2,C2)", [1, 5, 1e-3, -2, -0.5], np.geomspace(0.01, 1e3, 40)
    s = 2j * np.pi * np.append(frequency, 5)
    *expected, at_five = 1 + 5 / (1 + 5e-3 * s) - 2 / (1 + s)  # an inductive loop
    with pytest.raises(CellError, match="R2 is -2"):
        circuit_cell(text, named(text, values))
    cell = circuit_cell(text, named(text, values), negative=["R2", "C2"])
    assert steady_impedance(cell, "voltage") == pytest.approx(at_five, rel=1e-5)

    spectrum = Impedance(frequency, expected, np.nan * frequency)
    assert fit_circuit(spectrum, text).mean_residual > 0.01
    for allowed in ({"negative": ["R1", "R2", "C2"]}, {"bounds": {"R2": (-9, 0)}, "fixed": {"C2": -0.5}}):
        fit = fit_circuit(spectrum, text, **allowed)
        assert list(fit.values.values()) == pytest.approx(values, rel=1e-5) and min(fit.std.values()) >= 0
        np.testing.assert_allclose(fit.impedance(frequency), expected, rtol=1e-6)
    with pytest.raises((CellError, EstimationError), match="cannot be negative"):
        fit_circuit(spectrum, "R0-CPE1", negative=["CPE1_1"])
