"""The turns of a repeated step are one stretch, although the instrument holds its output between them."""

from dataclasses import replace

import numpy as np
import pytest
from records import measure

from estimators import estimate, find_excitation
from instruments import Fault, Step, load_profile, multisine
from scenarios.truth import Truth
from virtualcell import circuit_cell

GAMRY = load_profile("interface-5000e").without("noise", "quantisation").changed(step_pause=0.5)
WAVE = multisine(10, 200, 0.4, band=(0.3, 80), tones=15)
CIRCUIT = "R0-p(R1,C1)-p(R2,C2)"
VALUES = {"R0": 0.02, "R1": 0.02, "C1": 1.2, "R2": 0.008, "C2": 25.0}


def turns(periods, repeat):
    return Step("current", periods * WAVE.period, 1.5, waveform=WAVE, repeat=repeat)


def test_the_holds_leave_no_trace_in_the_impedance():
    cell = circuit_cell(CIRCUIT, VALUES)
    worst = replace(WAVE, values=np.roll(WAVE.values, -1 - WAVE.values.argmax()))  # its peak is held
    step = replace(turns(2, 6), waveform=worst)
    held, unbroken = (measure(cell, step, profile) for profile in (GAMRY, GAMRY.without("pauses")))
    assert find_excitation(held).spans == [(0, pytest.approx(122.5))] and not find_excitation(held).warnings
    joined, right = (np.fft.rfft(record.voltage[2000:])[11 * WAVE.harmonics] for record in (held, unbroken))
    assert np.abs(joined / right - 1).max() > 1e-3  # what merely joining the samples would leave
    np.testing.assert_allclose(estimate(held, "fft").raw.value, estimate(unbroken, "fft").raw.value, rtol=5e-5)


@pytest.mark.parametrize("method", ["stft", "operando"])
def test_a_time_course_is_on_the_records_clock(method):
    cell = circuit_cell("R0", {"R0": "0.02 * (1 + t / 100)"})
    record = measure(cell, turns(3, 6), GAMRY.changed(step_pause=2.0, staircase=False))
    result = estimate(record, method)
    known = np.isfinite(result.value[:, -1])
    assert result.time[-1] > 175 + 5 * 2.0 - 5
    # In a hold the cell moves on by 2 s, which a method with a resolution of several periods spreads out.
    np.testing.assert_allclose(result.value[known, -1].real, 0.02 * (1 + result.time[known] / 100), atol=0.02 * 0.011)
    np.testing.assert_allclose(result.slow["charge_c"][known], 1.5 * result.time[known], atol=4)


def test_turns_of_one_period_are_joined_with_a_warning():
    result = estimate(measure(circuit_cell(CIRCUIT, VALUES), turns(1, 6), GAMRY), "fft")
    assert any("two periods or more" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "options", [{"profile": GAMRY.changed(step_pause=5.0)}, {"profile": GAMRY, "faults": [Fault("lost-block", 20.2)]}]
)
def test_a_long_hold_or_a_lost_block_still_parts_the_record(options):
    record = measure(circuit_cell(CIRCUIT, VALUES), turns(2, 2), **options)
    assert len(find_excitation(record).spans) == 2


def test_the_truth_goes_through_the_pauses_with_the_cell():
    cell = circuit_cell("R0-C0", {"R0": 1.0, "C0": 10.0})
    steps = [Step("current", 2.0, 0.0, 1.0), Step("current", 2.0, 0.5), Step("voltage", 1.0, 0.25), Step("rest", 1.0)]
    record = measure(cell, steps, GAMRY.changed(switch_pause=1.5, staircase=False))
    assert [record.time[one.start] for one in record.segments] == [0, 2.5, 6.0, 8.5]
    # The ramp passes 1 C, the hold 0.5 C, the second step 1 C and the pause none, which makes 0.25 V.
    assert record.voltage[-1] == pytest.approx(0.25, abs=1e-5)
    truth = Truth(cell, record).trajectory.voltage(record.time + 0.0049)
    np.testing.assert_allclose(record.voltage, truth, atol=2e-4)
