"""The built-in cells do what their descriptions say, and random events have an exact truth."""

import numpy as np
import pytest
from sines import taylor

from virtualcell import CellError, Leg, builtin_cell, circuit_cell, random_events
from virtualcell.solver.simulator import Simulator


def test_lfp_is_flat_between_steep_ends():
    voltage = [builtin_cell("lfp", soc=soc).operating_point().voltage for soc in (0.0, 0.3, 0.9, 1.0)]
    assert voltage[0] < 2.6 and 3.25 < voltage[1] < voltage[2] < 3.36 and voltage[3] > 3.6


def test_graphite_has_stages_and_plates():
    def resistance(soc, frequency):
        return builtin_cell("graphite", soc=soc).impedance(frequency).real

    assert resistance(0.5, 1e-3) > 1.15 * max(resistance(0.4, 1e-3), resistance(0.6, 1e-3))
    assert resistance(0.72, 0.2) < 0.9 * resistance(0.68, 0.2)


def test_the_fuel_cell_has_an_inductive_loop_and_a_porous_line():
    low, high, higher = builtin_cell("fuel-cell").impedance([0.03, 3e3, 3e4])
    assert low.imag > 0 and np.degrees(np.angle(high - higher)) == pytest.approx(-45 * 0.92, abs=3)


def test_events_come_at_their_rate_and_depend_on_the_seed_alone():
    first, again, other = (random_events(0.01, 2.0, 1.0, 3.0, start=500, seed=seed) for seed in (1, 1, 2))
    assert first == again != other and not first.evaluate(0, np.linspace(0, 500, 99)).any()
    # An event of that shape has the area size (rise + fall) / 2, and the sizes' mean is exp(0.3^2 / 2) times theirs.
    mean = first.evaluate(0, np.linspace(500, 90_000, 900_000)).mean()
    assert mean == pytest.approx(0.01 * 2.0 * 2.0 * np.exp(0.045), rel=0.1)
    assert np.all(np.diff(random_events(0.01, 1.0, 5.0).values) >= 0)
    with pytest.raises(CellError, match="positive rate"):
        random_events(0, 1, 1)


def test_the_truth_misses_no_brief_event_in_a_long_run():
    drops = random_events(1 / 400, 1.0, 0.3, 0.5, seed=4)
    cell = circuit_cell("R0-p(R1,C1)", {"R0": 1.0, "R1": "2 / (1 + drops)", "C1": 0.1, "drops": drops})
    count, times = 40_000, (np.arange(40_000) + 1) / 20
    voltage = Simulator(cell, 1 / 20).advance("current", np.zeros(count), taylor(np.pi, 1.0, 1 / 20, count)).voltage
    truth = cell.trajectory([Leg("current", 2000, 0.0)]).impedance(0.5, times)[:, 0]
    assert np.ptp(np.abs(truth)) > 0.3
    np.testing.assert_allclose(voltage[100:], (truth * np.exp(1j * np.pi * times)).real[100:], atol=2e-4)
