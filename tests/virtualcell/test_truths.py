import numpy as np
import pytest
import sympy
from sines import harmonics, taylor

from virtualcell import Leg, builtin_cell, circuit_cell, volterra_cell
from virtualcell.solver.simulator import Simulator


def test_butler_volmer_kernels_match_the_closed_form(reference):
    point = builtin_cell("randles").operating_point()
    for row in reference["butler_volmer"]["values"]:
        f = row["frequency_hz"]
        found = {
            "Z11": point.harmonic(1, f),
            "Z20": point.kernel(f, -f) / 2,
            "Z22": point.harmonic(2, f),
            "Z31": point.kernel(f, f, -f) * 3 / 4,
            "Z33": point.harmonic(3, f),
        }
        for name, value in found.items():
            assert value == pytest.approx(complex(*row[name]), rel=1e-6, abs=0), name
    second, third = (complex(*value) for value in reference["butler_volmer"]["kernels"].values())
    assert point.kernel(1, 7) == pytest.approx(second, rel=1e-6)
    assert point.kernel(1, 7, -3) == pytest.approx(third, rel=1e-6)


def test_simulated_harmonics_at_two_amperes(reference):
    for row in reference["butler_volmer"]["values"]:
        expected = np.array([complex(*value) for value in row["harmonics_at_2A"]])
        _, voltage = harmonics(builtin_cell("randles"), row["frequency_hz"], 2.0, points=64, periods=60)
        assert np.abs(voltage - expected).max() < 1e-5 * abs(expected[1])


def test_time_varying_impedance_is_zadehs_and_not_the_frozen_one(reference):
    cell = circuit_cell("p(R1,C1)", {"R1": "1 + 0.5 * sin(2 * pi * t / 20)", "C1": 2.0})
    trajectory = cell.trajectory([Leg("current", 120.0, 0.0)])
    for row in reference["time_varying_rc"]["values"]:
        where = row["frequency_hz"], row["time_s"]
        assert trajectory.impedance(*where).item() == pytest.approx(complex(*row["Z"]), rel=1e-6)
        assert trajectory.frozen(*where).item() == pytest.approx(complex(*row["frozen"]), rel=1e-6)


def test_a_parameter_may_grow_from_zero():
    cell = builtin_cell("dummy", {"R1": "0.01 * t"})
    assert cell.trajectory([Leg("current", 10.0, 0.0)]).impedance(0.01, 1.0).item() == pytest.approx(0.03, rel=0.01)


def test_battery_matches_a_separate_implementation(reference):
    cell = builtin_cell("battery", soc=0.02)
    trajectory = cell.trajectory([Leg("current", 5200.0, 2.4)])
    simulated = Simulator(cell, 1.0).advance("current", np.full(5200, 2.4)).voltage
    for row in reference["battery"]["voltage"]:
        assert trajectory.voltage(row["time_s"]).item() == pytest.approx(row["volts"], abs=5e-5)
        assert simulated[int(row["time_s"]) - 1] == pytest.approx(row["volts"], abs=5e-5)
    rows = reference["battery"]["values"]
    found = trajectory.impedance([row["frequency_hz"] for row in rows[:5]], [row["time_s"] for row in rows[::5]])
    np.testing.assert_allclose(found.ravel(), [complex(*row["Z"]) for row in rows], rtol=1e-4)


@pytest.mark.parametrize(("mode", "amplitude"), [("current", 0.15), ("voltage", 0.005)])
def test_best_linear_approximation_is_the_mean_over_phase_draws(mode, amplitude):
    cell, rng, lines = builtin_cell("randles"), np.random.default_rng(0), np.array([1, 3, 5, 7, 11, 17])
    ratios = []
    for _ in range(400):
        phasors = amplitude * np.exp(2j * np.pi * rng.random(lines.size))
        fast = taylor(2 * np.pi * lines, phasors, 1 / 128, 256)
        samples = Simulator(cell, 1 / 128).advance(mode, np.zeros(256), fast)
        ratios.append(np.fft.rfft(samples.voltage[128:])[lines] / np.fft.rfft(samples.current[128:])[lines])
    best = cell.operating_point().best_linear(lines, np.full(lines.size, amplitude), mode)
    shift = np.linalg.norm(best - cell.impedance(lines))
    assert np.linalg.norm(np.mean(ratios, axis=0) - best) < 0.12 * shift


def test_second_harmonic_along_a_trajectory_matches_a_simulation():
    cell = builtin_cell("randles", {"BV1_0": "1.5 + 0.05 * t"})
    fast, slow = taylor(2 * np.pi, 0.02, 1 / 64, 640), np.full(640, 0.5)
    up, down, rest = (Simulator(cell, 1 / 64).advance("current", slow, sign * fast).voltage for sign in (1, -1, 0))
    quarter = Simulator(cell, 1 / 64).advance("current", slow, taylor(2 * np.pi, 0.02j, 1 / 64, 640)).voltage
    back = Simulator(cell, 1 / 64).advance("current", slow, taylor(2 * np.pi, -0.02j, 1 / 64, 640)).voltage
    times = np.arange(65, 641) / 64
    second = cell.trajectory([Leg("current", 10.0, 0.5)]).harmonic(2, 1.0, times)[:, 0]
    expected = (second * 0.02**2 * np.exp(4j * np.pi * times)).real
    assert np.abs(up - rest).max() > 10 * np.abs(expected).max()
    np.testing.assert_allclose((up + down - quarter - back)[64:] / 4, expected, atol=2e-3 * expected.max())


def test_wiener_hammerstein_kernels_are_products_of_its_blocks():
    cell = volterra_cell([0, 1, 0.3, 0.1], before=([1], [0.1, 1]), after=([2], [0.02, 1]))
    s = 2j * np.pi * np.array([1.0, 4.0, -2.0])
    before = 1 / (0.1 * s + 1)
    point = cell.operating_point()
    assert point.kernel(1, 4) == pytest.approx(0.3 * before[:2].prod() * 2 / (0.02 * s[:2].sum() + 1))
    assert point.kernel(1, 4, -2) == pytest.approx(0.1 * before.prod() * 2 / (0.02 * s.sum() + 1))
    assert harmonics(cell, 1.0, 1.0)[1][3] == pytest.approx(point.harmonic(3, 1.0), rel=1e-5)


def test_linear_twin_has_the_impedance_and_no_harmonics():
    twin = builtin_cell("randles").linear_twin()
    current, voltage = harmonics(twin, 1.0, 2.0, level=1.0)
    assert voltage[1] / current[1] == pytest.approx(twin.operating_point(current=1.0).impedance(1.0), rel=1e-6)
    assert np.abs(voltage[2:]).max() < 1e-9
    assert twin.operating_point().harmonic(2, 1.0) == 0


def test_formula_is_the_circuits():
    point = builtin_cell("dummy").operating_point()
    names = {str(symbol): symbol for symbol in point.formula().free_symbols}
    r0, r1, c1, s = (names[name] for name in ("R0", "R1", "C1", "s"))
    assert sympy.simplify(point.formula() - r0 - r1 / (1 + s * r1 * c1)) == 0
    assert "R_{0}" in point.latex()


def test_redox_couple_has_the_randles_impedance_at_its_formal_potential():
    cell = builtin_cell("redox", {"c_ox": 5.0})
    s, f = 2j * np.pi * np.array([0.1, 10.0]), 96485.33212 / (8.314462618 * 298.15)
    transfer = 1 / (f * 96485.33212 * 7e-6 * 2e-5 * 5.0)
    faradaic = transfer * (1 + 2 * 2e-5 / np.sqrt(7e-10 * s))
    np.testing.assert_allclose(cell.impedance([0.1, 10.0]), 100 + 1 / (1 / faradaic + 2e-6 * s), rtol=1e-6)
