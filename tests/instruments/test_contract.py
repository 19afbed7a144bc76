"""What every driver must do."""

from dataclasses import replace

import numpy as np
import pytest
from records import dummy_impedance

from estimators import estimate
from instruments import (
    GamryPotentiostat,
    InstrumentError,
    Limits,
    Program,
    ProgramError,
    ReplayPotentiostat,
    Step,
    Stop,
    VirtualPotentiostat,
    load_profile,
    multisine,
    read_record,
)
from virtualcell import circuit_cell

CELL = circuit_cell("R0-p(R1,C1)", {"R0": 0.02, "R1": 0.008, "C1": 1.2}, ocv=3.6)
WAVE = multisine(2, 200, 0.5, tones=15)
LIMITS = Limits(min_voltage=3.0, max_voltage=4.0, max_current=4.0)
PROFILE = load_profile("interface-5000e").without("noise", "quantisation")
STEPS = [
    Step("rest", 1.0),
    Step("current", 10.0, 1.0, waveform=WAVE),
    Step("current", 4.0, 0.0, 3.0),
    Step("voltage", 3.0, 0.01, waveform=WAVE.scaled(0.01), relative=True),
]
PROGRAM = Program(200, STEPS, LIMITS)


@pytest.fixture(params=["virtual", "gamry", "replay"])
def driver(request, bench):
    if request.param == "gamry":
        bench(CELL, points_per_read=300)
        return GamryPotentiostat(PROFILE)
    if request.param == "virtual":
        return VirtualPotentiostat(CELL, PROFILE, block_size=300)
    with VirtualPotentiostat(CELL, PROFILE) as instrument:
        return ReplayPotentiostat(instrument.measure(PROGRAM), block_size=300)


def test_a_program_of_every_kind_of_step(driver):
    with driver:
        record = driver.measure(PROGRAM)
    rest, excited, ramp, held = (record.part(segment.start, segment.stop) for segment in record.segments)
    assert [part.time.size for part in (rest, excited, ramp, held)] == [200, 2000, 800, 600]
    assert np.all(np.diff(record.time) > 0.00499) and np.allclose(np.diff(excited.time), 0.005)
    np.testing.assert_allclose([rest.current, rest.voltage - 3.6], 0, atol=1e-6)
    np.testing.assert_allclose(excited.current, 1 + np.tile(WAVE.values, 5), atol=1e-6)
    np.testing.assert_allclose(ramp.current, 3 * (np.arange(800) + 0.5) / 800, atol=1e-6)
    np.testing.assert_allclose(held.voltage.mean(), 3.61, atol=1e-3)
    result = estimate(replace(excited, timing=PROFILE.timing), "fft")
    np.testing.assert_allclose(result.value, dummy_impedance(result.frequency), rtol=1e-3)
    assert record.events[-1].kind == "end" and not record.warnings


def test_a_stop_ends_its_step_on_the_exact_sample(driver):
    steps = [*STEPS[:2], replace(STEPS[2], until=Stop(voltage_above=3.65)), STEPS[3]]
    with driver:
        record = driver.measure(Program(200, steps, LIMITS))
    ramp = record.segments[2]
    assert record.voltage[ramp.stop - 2] <= 3.65 < record.voltage[ramp.stop - 1]
    assert [event.time for event in record.events if event.kind == "stop"] == [record.time[ramp.stop - 1]]
    assert len(record.segments) == 4


def test_a_limit_ends_the_run(driver):
    with driver:
        record = driver.measure(Program(200, STEPS, replace(LIMITS, max_voltage=3.67)))
    assert record.voltage[:-1].max() <= 3.67 < record.voltage[-1]
    assert len(record.segments) == 3 and "switched off" in record.warnings[0]


def test_a_program_beyond_the_instrument_is_refused_with_the_remedy(driver):
    with driver, pytest.raises(ProgramError, match=r"limit of 5 A\. Lower the level"):
        driver.measure(Program(200, [Step("current", 10.0, 4.5, waveform=WAVE)], LIMITS))


def test_it_must_be_open(driver):
    with pytest.raises(InstrumentError, match="not open"):
        driver.measure(PROGRAM)


def test_a_record_file_holds_the_run_and_is_never_overwritten(driver, tmp_path):
    with driver:
        driver.record(PROGRAM, tmp_path / "record.h5")
        with pytest.raises(FileExistsError):
            driver.record(PROGRAM, tmp_path / "record.h5")
    record = read_record(tmp_path / "record.h5")
    assert record.time.size == 3600 and record.program.limits == LIMITS
    np.testing.assert_array_equal(record.program.steps[1].waveform.values, WAVE.values)
