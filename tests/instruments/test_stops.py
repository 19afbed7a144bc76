"""Stops on a mean, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from records import measure

from instruments import (
    Fault,
    GamryPotentiostat,
    Limits,
    Program,
    ProgramError,
    Step,
    Stop,
    VirtualPotentiostat,
    multisine,
)
from virtualcell import circuit_cell

CELL = circuit_cell("R0-C0", {"R0": 1.0, "C0": 10.0})  # a voltage step of 1 V draws exp(-t / 10 s) amperes
RIPPLE = multisine(2, 200, 0.1, tones=8)
HOLD = Step("voltage", 60.0, 1.0, waveform=RIPPLE, until=Stop(mean_current_below=0.1))
# The mean of exp(-t / 10) over the last 2 s is 5 (exp(0.2) - 1) times its last value.
END = 10 * np.log(5 * np.expm1(0.2) / 0.1)


def stop_time(record):
    return next(event.time for event in record.events if event.kind == "stop")


def test_a_constant_voltage_step_ends_on_its_mean_and_not_on_the_ripple():
    on_ripple = measure(CELL, replace(HOLD, until=Stop(current_below=0.1)))
    records = [measure(CELL, HOLD, block_size=size) for size in (None, 77)]
    assert stop_time(on_ripple) < END - 8
    assert stop_time(records[0]) == stop_time(records[1]) == records[0].time[-1] == pytest.approx(END, abs=0.3)
    assert "the mean current fell below 0.1 A" in records[0].notes[0]


@pytest.mark.parametrize(
    ("level", "until", "seconds"),
    [
        (0.5, Stop(mean_voltage_above=1.0), 11.0),  # the mean lags the voltage by half a period
        (-0.5, Stop(mean_voltage_below=-1.0), 11.0),
        (-0.5, Stop(mean_current_above=0.4), 2.0),  # by magnitude, and not before a whole period
    ],
)
def test_the_siblings(level, until, seconds):
    record = measure(CELL, Step("current", 60.0, level, waveform=RIPPLE, until=until))
    assert stop_time(record) == pytest.approx(seconds, abs=0.1)


def test_without_a_waveform_the_mean_is_over_a_second():
    record = measure(CELL, Step("current", 60.0, 0.5, until=Stop(mean_voltage_above=1.0)))
    assert stop_time(record) == pytest.approx(10.5, abs=0.011)


def test_on_the_gamry_lost_samples_let_no_ripple_into_the_mean(bench):
    bench(CELL, points_per_read=400).lost = [n for n in range(600, 12000) if n % 1100 < 130]
    with GamryPotentiostat() as gamry:
        record = gamry.measure(Program(200, [HOLD], Limits(min_voltage=-2, max_voltage=2, max_current=2)))
    assert stop_time(record) == pytest.approx(END, abs=0.5) and record.time[-1] < END + 2.5


def test_a_limit_still_acts_on_a_single_sample():
    step = Step("current", 60.0, 0.5, waveform=RIPPLE, until=Stop(mean_voltage_above=1.0))
    with VirtualPotentiostat(CELL, "ideal", faults=[Fault("lost-block", 1.0)]) as instrument:
        record = instrument.measure(Program(200, [step], Limits(max_voltage=1.05)))
    assert record.voltage[:-1].max() <= 1.05 < record.voltage[-1] and "switched off" in record.warnings[-1]


def test_a_step_shorter_than_its_period_cannot_stop_on_a_mean():
    with pytest.raises(ProgramError, match="Lengthen the step"):
        measure(CELL, replace(HOLD, duration=1.0))
