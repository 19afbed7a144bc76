"""Each imperfection is configured, and then recovered from the samples."""

import numpy as np
import pytest
from records import dummy_impedance, looped, measure
from scipy.signal import welch

from instruments import (
    Fault,
    InstrumentError,
    Profile,
    Program,
    ProgramError,
    Step,
    Stop,
    VirtualPotentiostat,
    load_profile,
    multisine,
)
from instruments.profile import EFFECTS, PROFILES
from instruments.record import CONTROL_OVERLOAD, CURRENT_OVERLOAD, VOLTAGE_OVERLOAD
from virtualcell import SimulationError, builtin_cell, circuit_cell

DUMMY, RESISTOR = builtin_cell("dummy"), circuit_cell("R0", {"R0": 2.0})
WAVE = multisine(1, 200, 0.5, tones=[1, 10, 80])
TURN = 2j * np.pi * WAVE.frequencies


def impedance(cell, mode="current", **figures):
    record = measure(cell, looped(WAVE, 2, mode), Profile(**figures))
    return (np.fft.rfft(record.voltage[200:]) / (np.fft.rfft(record.current[200:]) + 1e-300))[WAVE.harmonics]


def test_staircase_matches_the_reference_values(reference):
    rows = reference["staircase"]["values"]
    for fraction in (0.5, 1.0):
        expected = [complex(*row["sampled"]) for row in rows if row["read_fraction"] == fraction]
        np.testing.assert_allclose(impedance(DUMMY, staircase=True, read_fraction=fraction), expected, rtol=1e-6)
    np.testing.assert_allclose(impedance(DUMMY), [complex(*row["true"]) for row in rows[:3]], rtol=1e-6)


def test_a_window_is_the_mean_of_its_instants():
    instants = [impedance(DUMMY, staircase=True, read_fraction=r) for r in np.arange(0.505, 0.9, 0.01)]
    windowed = impedance(DUMMY, staircase=True, read_fraction=0.9, read_window=0.4)
    np.testing.assert_allclose(windowed, np.mean(instants, axis=0), rtol=1e-6)


def test_skew_gain_and_clock():
    np.testing.assert_allclose(impedance(RESISTOR, skew=1e-4), 2 * np.exp(TURN * 1e-4), rtol=1e-7)
    np.testing.assert_allclose(impedance(RESISTOR, voltage_gain_error=0.01, current_gain_error=-0.02), 2 * 1.01 / 0.98)
    np.testing.assert_allclose(impedance(DUMMY, clock_error=0.01), dummy_impedance(WAVE.frequencies / 1.01), rtol=1e-6)


def test_filter():
    record = measure(RESISTOR, looped(WAVE, 2), Profile(filter_hz=40))
    for channel, size in ((record.current, 1), (record.voltage, 2)):
        gain = (np.fft.rfft(channel[200:]) / (np.fft.rfft(WAVE.values) + 1e-300))[WAVE.harmonics]
        np.testing.assert_allclose(gain, size / (1 + 1j * WAVE.frequencies / 40), rtol=1e-5)


def test_offsets_and_the_steps_of_both_converters():
    ranges = {"current_ranges": [0.5, 5], "voltage_ranges": [3]}
    shifted = measure(RESISTOR, Step("current", 1, 0.1), Profile(**ranges, voltage_offset=1e-3, range_offset=1e-4))
    assert (shifted.current[0], shifted.voltage[0]) == pytest.approx((0.1 + 5e-5, 0.201))
    ramp = Step("current", 50, 1.0, 1.01)
    read = measure(RESISTOR, ramp, Profile(**ranges, adc_counts=30000))
    assert [np.diff(np.unique(x)).max() for x in (read.current, read.voltage)] == pytest.approx([5 / 30000, 1e-4])
    gamry = load_profile("interface-5000e").without("noise", "adc")
    for step, size in (
        (ramp, 12.5e-6),
        (Step("current", 500, -1.0, 1.0), 50e-6),
        (Step("current", 500, -2.9, 2.9), 200e-6),
    ):
        assert np.diff(np.unique(measure(DUMMY, step, gamry).current.round(10))).min() == pytest.approx(
            size * 5 / 3, rel=1e-4
        )


def test_white_flicker_and_mains_noise():
    profile = Profile(voltage_noise=1e-4, current_noise=3e-4, flicker_corner_hz=2.0, mains_hz=50, mains_voltage=1e-3)
    record = measure(RESISTOR, Step("rest", 2000), profile)
    frequency, density = welch(record.current, 200, nperseg=8000)
    ratio = density / (3e-4**2 / 100 * (1 + 2.0 / np.maximum(frequency, 1e-9)))
    for low, high in ((0.05, 0.3), (0.3, 3), (3, 99)):
        assert ratio[(frequency > low) & (frequency < high)].mean() == pytest.approx(1, rel=0.15)
    assert 2 * abs(np.mean(record.voltage * np.exp(-100j * np.pi * record.time))) == pytest.approx(1e-3, rel=0.01)


def test_clipping_and_compliance_raise_their_flags():
    narrow = Profile(current_ranges=[0.5], voltage_ranges=[3], clip=1.09)
    clipped = measure(RESISTOR, Step("voltage", 1, 0.0, 4.0), narrow)
    assert (clipped.current.max(), clipped.voltage.max()) == pytest.approx((0.545, 3.27))
    assert (
        clipped.overload[-1] == CURRENT_OVERLOAD + VOLTAGE_OVERLOAD
        and not clipped.overload[0]
        and "overload" in clipped.warnings[0]
    )
    held = measure(RESISTOR, Step("current", 1, 0.0, 4.0), Profile(compliance_voltage=6))
    assert (held.current.max(), held.voltage.max(), held.overload[-1]) == pytest.approx((3, 6, CONTROL_OVERLOAD))


def test_with_every_effect_off_a_gamry_is_ideal():
    bare = (
        load_profile("interface-5000e")
        .changed(skew=1e-4, filter_hz=90, clock_error=0.1, mains_voltage=1)
        .without(*EFFECTS)
    )
    np.testing.assert_array_equal(
        measure(DUMMY, looped(WAVE, 2), bare).voltage, measure(DUMMY, looped(WAVE, 2)).voltage
    )


def test_the_same_seed_gives_the_same_record_whatever_the_block_size():
    steps = [
        Step("current", 99, 4.0, waveform=WAVE, until=Stop(voltage_above=3.93)),
        Step("rest", 1),
        Step("voltage", 5, 3.8, 3.79),
    ]
    profile, faults = (
        load_profile("interface-5000e").changed(flicker_corner_hz=1, max_current=6, current_ranges=[6]),
        [Fault("lost-block", 0.3, 0.1)],
    )
    first, *others = (
        measure(builtin_cell("battery"), steps, profile, seed=3, faults=faults, block_size=size)
        for size in (None, 7, 1000)
    )
    assert any(event.kind == "stop" for event in first.events)
    for other in others:
        np.testing.assert_array_equal(
            [other.time, other.current, other.voltage], [first.time, first.current, first.voltage]
        )
    assert measure(builtin_cell("battery"), steps, profile, seed=4).voltage[0] != first.voltage[0]


def test_faults():
    step = looped(WAVE, 10)
    lost = measure(DUMMY, step, faults=[Fault("lost-block", 2.0, 0.5)])
    assert lost.time.size == 1900 and "100 samples were lost" in lost.warnings[0]
    assert measure(DUMMY, step, faults=[Fault("slow-host", 2.0, 3.0)]).time.size == 2000
    full = measure(DUMMY, step, Profile(buffer_samples=250), faults=[Fault("slow-host", 2.0, 3.0)], block_size=100)
    assert full.time.size == 1650 and "350 samples were lost" in full.warnings[0]
    with pytest.raises(InstrumentError, match="disconnected at 4 s"):
        measure(DUMMY, step, faults=[Fault("disconnect", 4.0)])


def test_pace_waits_for_the_clock(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("simpy.rt.monotonic", lambda: clock[0])
    monkeypatch.setattr("simpy.rt.sleep", lambda seconds: clock.__setitem__(0, clock[0] + seconds + 1e-9))
    measure(DUMMY, looped(WAVE, 30), pace=10)
    assert clock[0] == pytest.approx(3.0)


def test_a_steered_step_ramps_to_what_its_last_turn_asks():
    with VirtualPotentiostat(RESISTOR, "ideal") as instrument:
        step = Step("current", 1.0, 0.1, repeat=9, until=Stop(current_above=1.0))
        record = instrument.measure(Program(200, [step]), steer=lambda last: last.voltage[-1])
    assert [segment.step.end for segment in record.segments[1:]] == pytest.approx([0.2, 0.4, 0.8, 1.6], rel=0.01)


def test_a_cell_that_fails_names_the_time():
    with pytest.raises(SimulationError, match=r"At t = 7.* state of charge"):
        measure(builtin_cell("battery", soc=0.99), Step("current", 500, 4.8), rate=10)


@pytest.mark.parametrize(
    ("program", "complaint"),
    [
        (Program(400, [Step("rest", 1)]), "200 Hz at most"),
        (Program(200, [Step("voltage", 1, 7.0)]), "-6 to 6 V"),
        (Program(200, [Step("current", 2000, 0.0, 1.0)]), "holds 262,143. Shorten the ramp"),
        (Program(200, [looped(WAVE, 70000)]), "allows 65,535"),
    ],
)
def test_programs_beyond_the_5000e_are_refused(program, complaint):
    with pytest.raises(ProgramError, match=complaint):
        VirtualPotentiostat(DUMMY).check(program)


def test_profiles_say_what_is_assumed_and_come_from_files(tmp_path):
    assert len(PROFILES) == 5
    gamry = load_profile("interface-5000e")
    assert gamry.source("max_current").startswith("documented") and gamry.source("voltage_noise") == "assumed"
    (tmp_path / "mine.toml").write_text('base = "interface-5000e"\nmax_current = 2.0')
    mine = load_profile(tmp_path / "mine.toml")
    assert (mine.max_current, mine.source("max_current"), mine.max_sample_rate) == (2, "assumed", 200)
    mine.save(tmp_path / "again.toml")
    assert load_profile(tmp_path / "again.toml") == mine
    with pytest.raises(ProgramError, match="did you mean 'voltage_noise'"):
        gamry.changed(voltage_nosie=0)
