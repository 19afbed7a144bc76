import os
from pathlib import Path

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sines import harmonics, sized, steady_impedance, taylor

from virtualcell import (
    CellError,
    Circuit,
    Leg,
    SelfHeating,
    SimulationError,
    Table,
    builtin_cell,
    circuit_cell,
    equation_cell,
)
from virtualcell.model.modes import BAND, ERROR
from virtualcell.solver import compiler
from virtualcell.solver.compiler import compile_system
from virtualcell.solver.simulator import Simulator
from virtualcell.solver.system import close


@st.composite
def circuits(draw):
    def branch(number):
        return draw(st.sampled_from(["R{0}", "C{0}", "K{0}", "p(R{0},L{0})", "p(R{0},C{0})"])).format(number)

    shape = draw(st.sampled_from(["R0-p(R9,{0})-{1}", "R0-p(R9-{0},R8-{1})", "R0-p(C9,R9-p(R8,{0})-{1})"]))
    return Circuit(shape.format(branch(1), branch(2)))


@pytest.mark.study
@settings(max_examples=10)
@given(circuits(), st.integers(0, 1000))
def test_random_circuits_simulate_to_their_formula(circuit, seed):
    values = sized(circuit, np.random.default_rng(seed))
    expected = circuit.impedance(np.array([5.0]), values).item()
    for mode in ("current", "voltage"):
        assert steady_impedance(circuit_cell(circuit.text, values), mode) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", ["CPE", "W", "Wo", "Ws", "G", "Zarc", "Wb"])
def test_fractional_elements_meet_their_stated_error(kind):
    circuit = Circuit(f"R0-p(R1,{kind}1)")
    for seed, mode in enumerate(["current", "voltage"] * 2):
        values = sized(circuit, np.random.default_rng(seed))
        expected = circuit.impedance(np.array([5.0]), values).item()
        cell = circuit_cell(circuit.text, values)
        assert cell.impedance(5.0) == pytest.approx(expected, rel=1e-9)
        assert steady_impedance(cell, mode) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "values"), [("CPE", [1, 0.3]), ("CPE", [1, 1.0]), ("G", [1, 1e-3]), ("Wo", [1, 1e4]), ("Ws", [1, 1])]
)
def test_the_modes_hold_over_the_stated_band(kind, values):
    circuit, frequency = Circuit(f"{kind}1"), np.geomspace(*BAND, 200)
    parameters = dict(zip(circuit.parameters, values))
    equations = circuit_cell(circuit.text, parameters).equations
    poles, residues = equations.modes(equations.memories[0])
    modal = np.sum(residues / (2j * np.pi * frequency[:, None] + poles), axis=1) / circuit.impedance(
        frequency, parameters
    )
    np.testing.assert_allclose(modal, modal[100], rtol=2 * ERROR)


@pytest.mark.study
def test_the_shape_of_a_fractional_element_may_vary():
    cell = circuit_cell("G1", {"G1_0": 1.0, "G1_1": "0.05 + 0.005 * t"})
    voltage = Simulator(cell, 1 / 64).advance("current", np.zeros(640), taylor(8 * np.pi, 1.0, 1 / 64, 640)).voltage
    times = np.arange(321, 641) / 64
    envelope = cell.trajectory([Leg("current", 10.0, 0.0)]).impedance(4.0, times)[:, 0]
    np.testing.assert_allclose(voltage[320:], (envelope * np.exp(8j * np.pi * times)).real, atol=1e-4)
    assert envelope[-1] == pytest.approx((1 + 0.8j * np.pi) ** -0.5, rel=0.01)


def test_elements_follow_their_published_formulas():
    s, x = 2j * np.pi, np.sqrt(2j * np.pi * 0.3)
    formulas = {
        "W": ([2], 2 * np.sqrt(2 / s)),
        "CPE": ([2, 0.7], 1 / (2 * s**0.7)),
        "Wo": ([2, 0.3], 2 / np.tanh(x) / x),
        "Ws": ([2, 0.3], 2 * np.tanh(x) / x),
        "G": ([2, 0.3], 2 / np.sqrt(1 + 0.3 * s)),
        "K": ([2, 0.3], 2 / (1 + 0.3 * s)),
        "Zarc": ([2, 0.3, 0.7], 2 / (1 + (0.3 * s) ** 0.7)),
    }
    for kind, (values, expected) in formulas.items():
        circuit = Circuit(f"{kind}1")
        assert circuit.impedance(np.ones(1), dict(zip(circuit.parameters, values))) == pytest.approx(expected)


def test_staircase_matches_the_closed_form(reference):
    for row in reference["staircase"]["values"]:
        window = (row["read_fraction"],) * 2
        simulator = Simulator(builtin_cell("dummy"), 0.005, current_window=window, voltage_window=window)
        drive = np.cos(2 * np.pi * row["frequency_hz"] * np.arange(400) * 0.005)
        samples = simulator.advance("current", np.zeros(400), drive)
        line = round(row["frequency_hz"])
        found = np.fft.rfft(samples.voltage[200:])[line] / np.fft.rfft(samples.current[200:])[line]
        assert found == pytest.approx(complex(*row["sampled"]), rel=1e-6)


def test_charge_is_conserved():
    cell = circuit_cell("R0-C1", {"R0": 1.0, "C1": 0.02})
    simulator = Simulator(cell, 0.005, current_window=(0, 1))
    drive = np.append(np.random.default_rng(0).normal(size=200), np.full(200, 0.7))
    assert simulator.advance("voltage", np.zeros(400), drive).current.sum() * 0.005 == pytest.approx(0.014, rel=1e-5)


def test_solver_converges_at_high_order():
    cell = builtin_cell("dummy", {"C1": 20.0})
    errors = []
    for points in (8, 16):
        current, voltage = harmonics(cell, 1.0, 1.0, points=points, tolerance=1e3)
        errors.append(abs(voltage[1] / current[1] - cell.impedance(1.0)))
    assert np.log2(errors[0] / errors[1]) > 6.5


@pytest.mark.parametrize("time_constant", [1e-6, 1e-4, 1e-2, 1e4])
def test_stiff_cells_follow_the_exact_step_response(time_constant):
    drive = np.random.default_rng(1).normal(size=100)
    cell = builtin_cell("dummy", {"R0": 1.0, "R1": 1.0, "C1": time_constant})
    decay, state, expected = np.exp(-0.005 / time_constant), 0.0, []
    for current in drive:
        state = decay * state + (1 - decay) * current
        expected.append(current + state)
    np.testing.assert_allclose(Simulator(cell, 0.005).advance("current", 0 * drive, drive).voltage, expected, atol=1e-5)


@pytest.mark.parametrize("name", ["battery", "dummy"])
def test_blocks_of_any_size_give_the_same_samples(name):
    fast = taylor(30.0, 1.0, 0.005, 900)
    whole = Simulator(builtin_cell(name), 0.005).advance("current", np.ones(900), fast).voltage
    simulator = Simulator(builtin_cell(name), 0.005)
    parts = [simulator.advance("current", np.ones(len(part)), part).voltage for part in np.split(fast, [1, 250])]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


@pytest.mark.parametrize("mode", ["current", "voltage"])
@pytest.mark.parametrize(
    ("circuit", "values"),
    [
        ("R0-p(R1,C1)-C2", {"R0": 0.02, "R1": 0.01, "C1": 1e-3, "C2": 1e4}),
        ("R0-p(R1,C1)-C2", {"R0": 100.0, "R1": 1e9, "C1": 1e-9, "C2": 1e-5}),
        ("R0-p(R1,CPE1)", {"R0": 10.0, "R1": 1e3, "CPE1_0": 1e-5, "CPE1_1": 0.8}),
    ],
)
def test_a_linear_cell_gives_the_same_samples_by_its_matrices_as_step_by_step(circuit, values, mode):
    cell = circuit_cell(circuit, values, ocv=3.7)
    by_matrices, by_steps = (Simulator(cell, 0.005, current_window=(0.2, 0.7)) for _ in range(2))
    by_steps._stepper._is_affine = False
    size = 0.01 if mode == "voltage" else 0.01 / abs(cell.impedance(1.0))
    slow, fast = np.full(2000, 3.7 * (mode == "voltage")), size * np.random.default_rng(0).uniform(-1, 1, 2000)
    found, expected = by_matrices.advance(mode, slow, fast), by_steps.advance(mode, slow, fast)
    assert any(maps.is_known.any() for maps in by_matrices._stepper._maps.values())
    np.testing.assert_allclose(found.current, expected.current, rtol=0, atol=1e-8 * expected.current.std())
    np.testing.assert_allclose(found.voltage, expected.voltage, rtol=0, atol=1e-8 * expected.voltage.std())


@pytest.mark.parametrize("voltage", ["u + 0.1 * i * i", "u + t", "u + step(i)", "u + abs(i)"])
def test_a_cell_that_bends_jumps_or_changes_has_no_matrices(voltage):
    cell = equation_cell({"u": "i - u"}, f"0.1 * i + {voltage}")
    assert not compile_system(close(cell.equations)).is_affine


def test_changing_a_value_compiles_nothing():
    Simulator(builtin_cell("battery"), 0.005)
    before = compile_system.cache_info().misses
    Simulator(builtin_cell("battery", {"C1": 31.0}, soc=0.3, temperature_c=5.0), 0.005)
    assert compile_system.cache_info().misses == before


def test_self_heating_settles_where_the_heat_balances():
    cell = circuit_cell("R0", {"R0": 0.5}, self_heating=SelfHeating(10.0, 0.2), temperature_c="20 + 5 * step(t - 100)")
    temperature = cell.trajectory([Leg("current", 2000.0, 2.0)]).value("T", [50.0, 2000.0]) - 273.15
    np.testing.assert_allclose(temperature, [20 + 10 * (1 - np.exp(-1)), 35.0], rtol=1e-5)


def test_arrhenius_factor():
    cold, warm = (builtin_cell("battery", temperature_c=t).impedance(1e9).real for t in (5.0, 25.0))
    assert cold / warm == pytest.approx(np.exp(8e3 / 8.314462618 * (1 / 278.15 - 1 / 298.15)), rel=1e-6)


def test_a_table_gives_a_parameter():
    cell = circuit_cell("R0", {"R0": Table("t", [0, 1, 2], [1.0, 2.0, 3.0])})
    np.testing.assert_allclose(Simulator(cell, 0.5).advance("current", np.ones(6)).voltage, [1.5, 2, 2.5, 3, 3, 3])


def test_own_equations_in_sympy():
    u, i, r = sympy.symbols("u i r")
    cell = equation_cell({u: i - u / r}, u + 0.1 * i, parameters={"r": 0.05})
    current, voltage = harmonics(cell, 2.0, 1.0)
    assert voltage[1] / current[1] == pytest.approx(0.1 + 0.05 / (1 + 0.05 * 4j * np.pi), rel=1e-6)


def test_overcharge_names_the_time_and_leaves_no_nan():
    samples = Simulator(builtin_cell("battery", soc=0.99), 1.0).advance("current", np.full(400, 4.8))
    assert "At t = 7" in str(samples.error) and "state of charge" in str(samples.error)
    assert np.isfinite(samples.voltage).all()


def test_a_voltage_step_across_a_capacitor_is_refused():
    simulator = Simulator(circuit_cell("p(R1,C1)", {"R1": 1.0, "C1": 2.0}), 0.1)
    with pytest.raises(SimulationError, match="infinite current"):
        simulator.advance("voltage", np.zeros(3), np.ones(3))


@pytest.mark.parametrize(
    "formula", ["__import__('os').getcwd()", "t.real", "[1][0]", "lambda: 1", "open('x')", "9**9**9**9", "R00"]
)
def test_formulas_are_parsed_and_never_evaluated(formula):
    with pytest.raises(CellError):
        circuit_cell("R0", {"R0": formula}).impedance(1.0)


@given(st.text("RCLQTp()[],-01 Wtlo_s{", max_size=30))
def test_any_circuit_text_parses_or_is_refused_clearly(text):
    try:
        assert Circuit(text).parameters
    except CellError as error:
        assert str(error)


def test_deep_nesting_is_refused():
    with pytest.raises(CellError, match="nest"):
        Circuit("p(" * 5000)


def test_a_resistance_that_runs_down_to_zero_is_named():
    cell = circuit_cell("R0-p(R1,C1)", {"R0": 1, "R1": "2 - t / 4", "C1": 0.01})
    error = Simulator(cell, 0.005).advance("current", np.full(2000, 0.01)).error
    assert "t = 7.99" in str(error) and "R1 must be positive" in str(error)


@pytest.mark.skipif(os.name != "nt", reason="only Windows refuses to replace a file that is open")
def test_two_processes_may_compile_one_cell_at_once(tmp_path, monkeypatch):
    replace_file = Path.replace

    def after_the_other_process(draft, target):
        target.write_text(draft.read_text())
        with target.open():
            replace_file(draft, target)

    monkeypatch.setattr(compiler, "_cache_folder", lambda: tmp_path)
    monkeypatch.setattr(Path, "replace", after_the_other_process)
    assert compiler._load("answer = 42").answer == 42 and not list(tmp_path.glob("*.tmp"))
