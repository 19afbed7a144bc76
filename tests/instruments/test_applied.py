"""A wrong output ends the run within a second, and a healthy one never does."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from records import measure

from instruments import (
    Block,
    Fault,
    InstrumentError,
    Limits,
    Potentiostat,
    Profile,
    Program,
    Step,
    VirtualPotentiostat,
    band_limited_noise,
    load_profile,
    multisine,
    prbs,
    read_record,
)
from instruments.excitation.waveform import sine
from virtualcell import builtin_cell, circuit_cell

GAMRY = load_profile("interface-5000e")
RESISTOR, DUMMY = circuit_cell("R0", {"R0": 2.0}), builtin_cell("dummy")
WAVES = {
    "multisine": multisine(10, 200, 0.1, tones=20),
    "sine": sine(2, 200, 0.1),
    "prbs": prbs(9, 200, 0.1),
    "noise": band_limited_noise(5, 200, 0.1, (0.2, 95)),
}
STEPS = {
    **{name: Step("current", 5.0, waveform=wave) for name, wave in WAVES.items()},
    "level": Step("current", 5.0, 0.2),
    "charge": Step("current", 5.0, 0.2, waveform=WAVES["multisine"].scaled(0.3)),
    "voltage": Step("voltage", 5.0, 0.1),
    "ripple": Step("voltage", 5.0, waveform=WAVES["multisine"].scaled(0.1)),
}
FAULTS = [*(Fault("wrong-output", 0, 99, factor) for factor in (10, 2, -1, 0.0)), Fault("loose-lead", 0, 99)]


def failed_run(path, cell, program, fault, **options):
    with VirtualPotentiostat(cell, GAMRY, faults=[fault], **options) as unit, pytest.raises(InstrumentError) as error:
        unit.record(program, path)
    return read_record(path), str(error.value)


@pytest.mark.parametrize("onset", [0.0, 2.13])
@pytest.mark.parametrize("fault", FAULTS, ids=["tenfold", "twofold", "reversed", "none", "loose-lead"])
@pytest.mark.parametrize("step", STEPS)
def test_a_wrong_output_is_switched_off_within_a_second(tmp_path, step, fault, onset):
    program = Program(200, [STEPS[step]])
    record, message = failed_run(tmp_path / "record.h5", RESISTOR, program, replace(fault, time=onset))
    assert onset <= record.time[-1] < onset + 1
    assert all(cause in message for cause in ("lead", "compliance", "range", "sign", "cell is off"))
    assert "not what was asked" in record.warnings[-2]


def test_the_verdict_does_not_depend_on_the_block_size(tmp_path):
    program, fault = Program(200, [STEPS["charge"]]), Fault("loose-lead", 1.0, 9.0)
    records = [failed_run(tmp_path / f"{n}.h5", DUMMY, program, fault, block_size=n)[0] for n in (1, 37, 5000)]
    assert len({record.time.size for record in records}) == 1


@pytest.mark.parametrize("onset", [0.0, 1.0])
def test_a_wrong_output_that_passes_a_limit_at_once_is_still_named(tmp_path, onset):
    program = Program(200, [Step("current", 5.0, 0.4)], Limits(max_current=3), current_range=5)
    record, message = failed_run(tmp_path / "record.h5", DUMMY, program, Fault("wrong-output", onset))
    assert record.time[-1] == onset and "in place of 0.4 A" in message


def test_a_capacitor_is_healthy_under_either_control():
    capacitor = circuit_cell("R0-C0", {"R0": 0.01, "C0": 10.0})
    charged = measure(capacitor, Step("current", 20.0, 1.0, waveform=WAVES["multisine"]), GAMRY)
    assert charged.voltage[-1] == pytest.approx(2.0, abs=0.02) and not charged.warnings
    # For nearly four seconds the instrument gives all the current that it has, and the voltage is short.
    slewing = measure(capacitor, Step("voltage", 8.0, 2.0), GAMRY)
    assert slewing.voltage[[200, -1]] == pytest.approx([0.6, 2.0], abs=0.01)


@pytest.mark.parametrize("wave", [*WAVES.values(), sine(0.05, 200, 0.1)])
@pytest.mark.parametrize("level", [0.0, 0.3])
def test_the_edge_of_compliance_is_healthy_and_far_beyond_it_is_not(wave, level):
    step = Step("current", 20.0, level, waveform=wave)
    record = measure(RESISTOR, step, GAMRY.changed(compliance_voltage=0.8 * 2.0 * step.peak))
    assert record.time.size == 4000 and record.overload.any()
    with pytest.raises(InstrumentError, match="compliance"):
        measure(RESISTOR, step, GAMRY.changed(compliance_voltage=0.02 * 2.0 * step.peak))


@settings(max_examples=60)
@given(
    mode=st.sampled_from(["current", "voltage"]),
    wave=st.sampled_from([None, *WAVES.values(), *(sine(f, 200, 0.1) for f in (0.1, 33, 50, 80, 97))]),
    size=st.sampled_from([1e-3, 0.03, 1.0]),
    level=st.sampled_from([0.0, 1e-3, -0.3]),
    staircase=st.booleans(),
    read_fraction=st.floats(0.5, 1.0),
    skew=st.floats(0, 2.4e-3),
    filter_hz=st.sampled_from([None, 2.0, 40.0, 1e3]),
    gain=st.floats(-0.05, 0.05),
    hum=st.sampled_from([0.0, 5e-3]),
    flicker=st.sampled_from([0.0, 50.0]),
)
def test_no_imperfection_of_a_healthy_instrument_trips_it(
    mode, wave, size, level, staircase, read_fraction, skew, filter_hz, gain, hum, flicker
):
    profile = GAMRY.changed(
        staircase=staircase,
        read_fraction=read_fraction,
        skew=skew,
        filter_hz=filter_hz,
        flicker_corner_hz=flicker,
        **dict.fromkeys(["voltage_gain_error", "current_gain_error"], gain),
        **dict.fromkeys(["mains_voltage", "mains_current"], hum),
    )
    steps = [Step(mode, 0.5, 0.4), Step(mode, 6.0, level, waveform=wave and wave.scaled(size)), Step("rest", 2.0)]
    assert measure(RESISTOR, steps, profile).time.size == 1700


class Late(Potentiostat):
    """Somebody else's driver, whose readings come `delay` samples late and `gain` times too large."""

    profile = Profile()

    def __init__(self, delay, gain):
        self.delay, self.gain, self.is_on = delay, gain, False

    def _prepare(self, program):
        return 0.0

    def _switch_off(self):
        self.is_on = False

    def _play(self, program, step):
        self.is_on, samples = True, np.arange(step.count(program.sample_rate))
        current = self.gain * step.values(samples - self.delay, 200) * (samples >= self.delay)
        yield Block(0, samples / 200, current, 2 * current, np.zeros(samples.size, dtype=np.uint32))


@pytest.mark.parametrize("delay", [-1, 0, 1, 2])
@pytest.mark.parametrize("step", [*WAVES, "level"])
def test_every_driver_is_checked_whenever_it_reads(step, delay):
    program = Program(200, [STEPS[step]])
    with Late(delay, 1.0) as driver:
        assert driver.measure(program).time.size == 1000
    with Late(delay, -1.0) as driver, pytest.raises(InstrumentError, match="not what was asked"):
        for block in driver.stream(program):
            assert not (block.time.size and driver.is_on)


@pytest.mark.parametrize("level", [0.42, 0.47, 0.5, -0.45])
def test_a_current_far_too_large_is_found_though_its_reading_flattens_near_the_right_value(tmp_path, level):
    program = Program(200, [Step("current", 5.0, level)], Limits(max_current=1.0), current_range=0.5)
    with VirtualPotentiostat(DUMMY, GAMRY) as unit:
        assert unit.measure(program).time.size == 1000
    with (
        pytest.raises(InstrumentError, match="not what was asked"),
        VirtualPotentiostat(DUMMY, GAMRY, faults=FAULTS[:1]) as unit,
    ):
        unit.record(program, tmp_path / "record.h5")
    assert read_record(tmp_path / "record.h5").time[-1] < 1
