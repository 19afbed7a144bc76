"""What the driver says to the unit, and what it makes of the answers."""

import itertools
import sys
import time

import numpy as np
import pytest
from gamry_stand_in import OPTIONAL_SETTERS, wait_for

from instruments import (
    GamryPotentiostat,
    InstrumentError,
    Limits,
    Program,
    ProgramError,
    Step,
    Stop,
    VirtualPotentiostat,
    Waveform,
    load_profile,
    multisine,
    sine_sweep,
)
from instruments.gamry.com import explain
from scenarios import load_scenario, run
from virtualcell import builtin_cell, circuit_cell

pytestmark = pytest.mark.usefixtures("guardian_threads")

LIMITS = Limits(min_voltage=-0.2, max_voltage=0.2, max_current=3.0)
SHORT = Program(
    200, [Step("current", 4.0, waveform=multisine(2, 200, 0.5, tones=8)), Step("voltage", 1.0, 0.01)], LIMITS
)
LONG = Program(200, [Step("current", 1e4, 1.0)], LIMITS)


def measure(program, **options):
    with GamryPotentiostat(**options) as gamry:
        return gamry.measure(program)


def test_the_conversation_follows_the_documented_order(bench):
    unit = bench(builtin_cell("dummy"))
    record = measure(Program(200, SHORT.steps[:1], LIMITS))
    landmarks = ["EnumSections", "Open", "SetCell", "MeasureV", "SetIERange", "SetSignal", "IERange", "SetIERange"]
    landmarks += ["IERange", "SetStopVMin", "SetStopVMax", "GetEvents", "RunControl", "SetVoltage", "SetCell", "Run"]
    landmarks += ["Cook", "SetCell", "Stop", "Close"]
    assert [name for n, name in enumerate(unit.calls) if name in landmarks and name != unit.calls[n - 1]] == landmarks
    taken = next(event.details for event in record.events if event.kind == "settings")
    assert (taken["IERange"], taken["VchRange"], record.settings["section"]) == (12, 1, "IFC5000-07522")
    assert record.timing is None and not unit.cell_on and not unit.is_open
    assert {name: unit.settings[name] for name in OPTIONAL_SETTERS} == {
        "Electrometer": 0,
        "ExtSrceEnable": False,
        "DDSEnable": False,
        "SenseSpeedMode": True,
    }
    assert taken["RunControl"] == "accepted" and unit.settings["IEStability"] == 0


def test_settings_that_a_model_refuses_are_recorded(bench):
    unit, refused = bench(builtin_cell("dummy")), ["RunControl", *(f"Set{name}" for name in OPTIONAL_SETTERS)]
    unit.fails = lambda _, name: name in refused
    record = measure(Program(200, [Step("current", 1.0, 0.1)], LIMITS))
    taken = next(event.details for event in record.events if event.kind == "settings")
    assert all(taken[name.removeprefix("Set")].startswith("refused") for name in refused)
    assert record.time.size == 200 and not record.warnings and unit.settings["IEStability"] == 2


def test_a_setting_that_is_kept_without_an_error_is_recorded_as_refused(bench):
    bench(builtin_cell("dummy")).stuck_settings = {"Electrometer": 1}
    taken = next(event.details for event in measure(SHORT).events if event.kind == "settings")
    assert (taken["Electrometer"], taken["DDSEnable"]) == ("refused. The unit kept 1.", "accepted")


PROTOCOL = [
    Step("current", 1.0, 0.02),
    Step("current", 0.7, 2.0, waveform=multisine(1, 200, 0.2, tones=5), repeat=2),
    Step("current", 9.0, 0.0, 3.0, until=Stop(voltage_above=0.03)),
    Step("current", 1.0, -1.0),
    Step("voltage", 1.0, 0.01),
    Step("voltage", 1.0, 0.02),
    Step("rest", 1.0),
    Step("current", 1.0, 0.02),
]


@pytest.mark.parametrize("obeys_run_control", [False, True])
def test_the_cell_stays_on_between_steps_of_one_mode_as_in_the_rehearsal(bench, obeys_run_control):
    unit, program = bench(builtin_cell("dummy")), Program(200, PROTOCOL, LIMITS)
    unit.obeys_run_control = obeys_run_control
    with VirtualPotentiostat(builtin_cell("dummy")) as virtual:
        records = [measure(program), virtual.measure(program)]
    for record in records:
        pauses = [event.kind for event in record.events if event.kind in ("hold", "pause")]
        assert pauses == ["hold"] * 4 + ["pause", "hold", "pause", "pause"] and not record.warnings
        ranges = [event.details["current_range"] for event in record.events if event.kind == "settings"]
        assert ranges == [5.0] * 8 + [0.05]
        assert np.count_nonzero(np.diff(record.time) > 0.00501) == 8
    assert unit.switchings.count(1) == 3 and unit.calls.count("RunControl") == 4 and not unit.cell_on


def test_a_signal_that_picks_its_own_range_is_not_multiplied(bench):
    unit = bench(builtin_cell("dummy"))
    unit.signal_picks_range = True
    record = measure(Program(200, [Step("current", 1.0, 0.2), Step("current", 1.0, 0.6)], LIMITS, current_range=3))
    assert unit.largest_current == pytest.approx(0.6) and record.current[0] == pytest.approx(0.2)
    assert [event.details["IERange"] for event in record.events if event.kind == "settings"] == [11, 12]
    assert unit.switchings == [1, 0, 1, 0]  # the range was raised with the cell off


def test_a_range_that_rises_under_a_held_current_is_set_again_with_the_cell_off(bench):
    def raise_the_range(_, call):
        if call == "SetSignal" and unit.cell_on:
            unit.settings["IERange"] += 1
        return False

    unit = bench(builtin_cell("dummy"))
    unit.fails = raise_the_range
    record = measure(Program(200, [Step("current", 0.5, 0.2), Step("current", 0.5, 0.3)], LIMITS))
    assert unit.switchings == [1, 0, 1, 0] and record.current[-50:].mean() == pytest.approx(0.3, rel=0.02)


def test_a_range_that_the_unit_does_not_take_is_refused_before_the_cell_is_on(bench):
    unit = bench(builtin_cell("dummy"))
    unit.fails = lambda _, name: name == "IERange" and unit.settings.update(IERange=9)
    with pytest.raises(InstrumentError, match="took current range 9 where 12 is needed"):
        measure(LONG)
    assert not unit.switchings


def test_the_top_range_is_not_overshot(bench):
    bench(builtin_cell("dummy"))
    limits = Limits(min_voltage=-1, max_voltage=1, max_current=5)
    assert measure(Program(200, [Step("current", 1.0, 4.9)], limits)).current[-1] == pytest.approx(4.9)


@pytest.mark.parametrize("gain", [10, -1, 0])
def test_a_wrong_output_is_switched_off_though_nobody_is_reading(bench, gain):
    unit = bench(builtin_cell("dummy"), points_per_read=10)
    unit.gain = gain
    with GamryPotentiostat(patience=60) as gamry:
        blocks = gamry.stream(Program(200, [Step("current", 1e4, 0.2)], LIMITS, current_range=3))
        next(block for block in blocks if block.time.size)
        assert wait_for(lambda: not unit.cell_on) and unit.calls.count("Cook") / 2 * 10 < 100  # half a second
        with pytest.raises(InstrumentError, match=rf"reads {0.2 * gain:g} A in place of 0.2 A.*loose.*cell is off"):
            list(blocks)


def test_a_run_at_the_edge_of_compliance_goes_on(bench):
    bench(circuit_cell("R0", {"R0": 10.0})).compliance = 3.0
    wave = multisine(2, 200, 0.1, tones=8)
    step = Step("current", 4.0, 0.36 - wave.values.max(), waveform=wave)
    record = measure(Program(200, [step], Limits(min_voltage=-5, max_voltage=5, max_current=1)))
    assert record.time.size == 800 and record.current.max() == pytest.approx(0.3) and "overload" in record.warnings[0]


def test_a_stop_whose_sample_is_withheld_ends_only_its_step(bench):
    ramp = Step("current", 9.0, 0.0, 3.0, until=Stop(voltage_above=0.03))
    for limits, kinds in ((LIMITS, ["stop"]), (Limits(min_voltage=-1, max_voltage=0.02, max_current=3), ["limit"])):
        bench(builtin_cell("dummy")).withholds_the_stop = True
        record = measure(Program(200, [ramp, Step("rest", 1.0)], limits))
        assert [event.kind for event in record.events if event.kind in ("stop", "limit")] == kinds
        assert len(record.segments) == 1 + (kinds == ["stop"])


def test_a_limit_is_watched_while_the_cell_is_held_between_steps(bench):
    unit = bench(builtin_cell("dummy"))

    def slow_steer(_):
        assert wait_for(lambda: "MeasureI" in unit.calls) and unit.cell_on
        unit.reading = (1.0, 0.3)
        assert wait_for(lambda: not unit.cell_on)
        return 1.0

    with GamryPotentiostat(patience=60) as gamry:
        record = gamry.measure(Program(200, [Step("current", 1.0, 1.0, repeat=3)], LIMITS), steer=slow_steer)
    assert record.time.size == 200 and "rose above 0.2 V" in record.warnings[0] and unit.switchings == [1, 0]


def test_a_stop_in_a_repeated_step_switches_off_without_the_driver(bench):
    unit = bench(builtin_cell("dummy"))
    charge = Step("current", 2.0, 0.0, 3.0, repeat=5, until=Stop(voltage_above=0.03))
    with GamryPotentiostat(patience=60) as gamry:
        for block in gamry.stream(Program(200, [charge, Step("rest", 1.0)], LIMITS, current_range=3)):
            if any(event.kind == "stop" for event in block.events):
                assert not unit.cell_on
    assert unit.switchings == [1, 0] and unit.calls.count("Run") == 2


def test_a_hold_that_meets_the_steps_own_condition_becomes_a_pause(bench):
    unit = bench(builtin_cell("dummy"))

    def slow_steer(_):
        unit.reading = (1.0, 0.15)
        assert wait_for(lambda: not unit.cell_on)
        return 1.0

    step = Step("current", 1.0, 1.0, repeat=2, until=Stop(voltage_above=0.1))
    with GamryPotentiostat(patience=60) as gamry:
        assert not gamry.measure(Program(200, [step], LIMITS), steer=slow_steer).warnings


def test_an_excitation_about_zero_is_not_held_as_a_direct_current(bench):
    blocking = circuit_cell("R0-C0", {"R0": 1.0, "C0": 1e-3})
    unit, program = bench(blocking), Program(200, sine_sweep([80, 60, 40, 20, 10], 200, [5e-3]), LIMITS)
    with VirtualPotentiostat(blocking) as virtual:
        assert not virtual.measure(program).warnings
    held = []
    unit.fails = lambda _, name: name == "Run" and held.append(unit.reading[0])
    measure(program)
    assert held == [0.0] * 5 and unit.switchings == [1, 0]


def test_the_voltage_glides_back_after_a_change_of_mode(bench):
    """1 A holds the arc at 1 V. It relaxes in the pause, so a jump to 1.1 V would draw 11 A through R0."""
    cell = circuit_cell("R0-p(R1,C1)", {"R0": 0.1, "R1": 1.0, "C1": 0.05})
    steps = [Step("current", 0.5, 1.0), Step("voltage", 0.5, 1.1), Step("rest", 0.5), Step("voltage", 0.5, 0.1)]
    unit, program = bench(cell), Program(200, steps, Limits(min_voltage=-2, max_voltage=2, max_current=1.5))
    with VirtualPotentiostat(cell) as virtual:
        rehearsed = virtual.measure(program)
    assert not rehearsed.warnings and rehearsed.current[100] == pytest.approx(1, abs=0.15)
    assert rehearsed.current[300] > 0.35  # after a rest, the step is a true step

    for record in (rehearsed, measure(program)):
        assert ["glide_from" in event.details for event in record.events if event.kind == "pause"] == [1, 0, 0]
    assert [volts for volts, is_on in unit.voltages_set if is_on] == pytest.approx(np.linspace(0.11, 1.1, 10))


def test_a_limit_is_watched_during_the_glide(bench):
    """Each tenth of the way to 1 V adds 1 A, so the third passes the limit."""
    unit = bench(circuit_cell("R0", {"R0": 0.1}))
    steps = [Step("current", 0.1, 0.1), Step("voltage", 0.5, 1.0), Step("current", 0.1, 0.1)]
    record = measure(Program(200, steps, Limits(min_voltage=-2, max_voltage=2, max_current=2.5)))
    assert [volts for volts, is_on in unit.voltages_set if is_on] == pytest.approx([0.1, 0.2, 0.3])
    assert record.time.size == 20 and "current rose above 2.5 A" in record.warnings[0]
    assert unit.switchings == [1, 0, 1, 0] and unit.calls.count("Run") == 1


def test_a_glide_is_recorded_as_long_as_its_readings_make_it(bench):
    unit = bench(builtin_cell("dummy"))
    unit.fails = lambda _, name: name == "MeasureI" and time.sleep(0.03)
    pause = next(event.details for event in measure(SHORT).events if event.kind == "pause")
    assert 0.5 < pause["glide_seconds"] <= pause["seconds"]


TWO_VOLTAGES = Program(
    200,
    [Step("voltage", 0.1, 0.0, 1.0), Step("voltage", 0.1, 1.0)],
    Limits(min_voltage=-2, max_voltage=2, max_current=5),
)


def test_a_held_voltage_is_set_again_as_soon_as_the_next_signal_is_loaded(bench):
    unit = bench(circuit_cell("R0", {"R0": 10.0}))
    unit.loading_zeroes_the_voltage = True
    record = measure(TWO_VOLTAGES)
    assert record.time.size == 40 and not record.warnings and unit.switchings == [1, 0]
    last_of_the_ramp = 1.0 - 0.5 / 20
    assert [volts for volts, is_on in unit.voltages_set if is_on] == pytest.approx([last_of_the_ramp] * 2)
    assert [after for call, after in itertools.pairwise(unit.calls) if call == "SetSignal"][1] == "SetVoltage"


def test_a_voltage_that_is_not_held_ends_the_run(bench):
    unit = bench(circuit_cell("R0", {"R0": 10.0}))
    unit.loading_zeroes_the_voltage = unit.ignores_voltages = True
    record = measure(TWO_VOLTAGES)
    assert "read 0 V in place of the 0.975 V" in record.warnings[0]
    assert record.time.size == 20 and unit.switchings == [1, 0]


@pytest.mark.parametrize(("reading", "is_held"), [((4.9, 0.5), True), ((-4.9, 0.5), False), ((0.1, 0.97), True)])
def test_a_capacitor_that_is_still_charging_and_a_small_error_count_as_held(bench, reading, is_held):
    unit = bench(circuit_cell("R0", {"R0": 10.0}))
    unit.fails = lambda _, name: name == "MeasureI" and setattr(unit, "reading", reading)
    assert measure(TWO_VOLTAGES).time.size == (40 if is_held else 20)


def test_a_single_reading_that_is_no_number_passes_for_nothing(bench):
    unit = bench(builtin_cell("dummy"))
    unit.fails = lambda _, name: name == "MeasureI" and setattr(unit, "reading", (np.nan, 0.0))
    with pytest.raises(InstrumentError, match=r"not a number.*cell is off"):
        measure(SHORT)


@pytest.mark.parametrize(
    ("setting", "words"),
    [("IConvention", "sign convention"), ("CtrlMode", "control mode"), ("VchRange", "voltage range")],
)
def test_a_setting_that_no_reading_would_show_is_read_back(bench, setting, words):
    unit = bench(builtin_cell("dummy"))
    unit.stuck_settings = {setting: 0}
    with pytest.raises(InstrumentError, match=f"took {words} 0 where 1 is needed"):
        measure(SHORT)
    assert not unit.switchings and not unit.is_open


def test_a_notice_of_sleep_forbids_new_runs_until_it_is_withdrawn(bench, guardian_threads):
    unit = bench(builtin_cell("dummy"))
    with GamryPotentiostat() as gamry:
        notices = guardian_threads.notices[0]
        notices.give("It is going to sleep.", stands=True)
        assert not unit.is_open
        for _ in range(2):
            with pytest.raises(InstrumentError, match="going to sleep"):
                gamry.measure(SHORT)
        assert not unit.switchings
        notices.withdraw("It is going to sleep.")
        assert gamry.measure(SHORT).time.size == 1000


def test_a_hold_that_outlasts_the_patience_becomes_a_pause(bench):
    unit = bench(builtin_cell("dummy"))

    def slow_steer(_):
        assert wait_for(lambda: not unit.cell_on and not unit.is_open)
        return 1.0

    with GamryPotentiostat(patience=1.0) as gamry:
        record = gamry.measure(Program(200, [Step("current", 1.0, 1.0, repeat=2)], LIMITS), steer=slow_steer)
    assert record.time.size == 400 and [event.kind for event in record.events].count("pause") == 1


def test_a_scenario_gives_the_virtual_runs_impedance(bench):
    scenario = load_scenario("multisine", {"instrument.without": ["noise", "quantisation"]})
    bench(builtin_cell("dummy"))
    with GamryPotentiostat() as gamry:
        real = run(scenario, instrument=gamry)
    np.testing.assert_allclose(real.results["fft"].value, run(scenario).results["fft"].raw.value, rtol=1e-6)
    assert real.truth is None and "timing is not known" in real.warnings[0]


def test_python_enforces_a_limit_that_the_unit_ignores(bench):
    unit = bench(builtin_cell("dummy"), points_per_read=20)
    unit.ignores_stops = True
    record = measure(
        Program(200, [Step("current", 4.0, 0.0, 3.0)], Limits(min_voltage=-1, max_voltage=0.04, max_current=3))
    )
    assert np.count_nonzero(record.voltage > 0.04) <= 20 and "switched off" in record.warnings[0] and not unit.cell_on


def test_limits_are_needed_and_the_open_circuit_voltage_must_lie_within_them(bench):
    unit = bench(builtin_cell("battery"))
    with pytest.raises(ProgramError, match="explicit limits"):
        measure(Program(200, LONG.steps))
    with pytest.raises(ProgramError, match=r"open-circuit voltage, 3\.78"):
        measure(LONG)
    assert "Run" not in unit.calls and not unit.cell_on


def test_lost_samples_and_overloads_are_recorded(bench):
    unit = bench(builtin_cell("dummy"))
    unit.lost = range(300, 337)
    record = measure(Program(200, SHORT.steps[:1], LIMITS, current_range=0.5 * 2.2))
    assert "37 samples were lost" in record.warnings[0]
    np.testing.assert_allclose(
        record.current, SHORT.steps[0].waveform.values[np.round(record.time * 200).astype(int) % 400], atol=1e-6
    )
    bench(builtin_cell("dummy"))
    record = measure(Program(200, [Step("voltage", 1.0, 0.1)], Limits(min_voltage=-1, max_voltage=1, max_current=0.4)))
    assert record.overload.any() and "overload" in record.warnings[0]


def test_overload_bits_that_are_set_throughout_are_kept_without_a_warning(bench):
    bench(builtin_cell("dummy")).steady_bits = 0x400
    record = measure(SHORT)
    assert np.all(record.overload == 0x400 << 8) and not record.warnings


def test_a_relay_that_sticks_and_a_wrong_rate_are_noticed(bench):
    bench(builtin_cell("dummy")).relay_sticks = True
    with pytest.raises(InstrumentError, match="MAY STILL BE ON"):
        measure(SHORT)
    bench(builtin_cell("dummy")).slowness = 1.25
    with pytest.raises(InstrumentError, match="samples at 160 Hz"):
        measure(SHORT)


def test_a_limit_counts_even_past_the_end_of_a_step(bench):
    bench(builtin_cell("dummy"))
    spike = Waveform(np.append(np.zeros(300), np.full(100, 2.9)), 200, np.array([1]))
    steps = [Step("current", 1.0, waveform=spike), Step("current", 1.0, 0.1)]
    record = measure(Program(200, steps, Limits(min_voltage=-1, max_voltage=0.05, max_current=3)))
    assert record.time.size == 200 and "switched off" in record.warnings[0]


def test_no_profile_widens_the_limits_and_no_two_streams_overlap(bench):
    bench(builtin_cell("dummy"))
    with GamryPotentiostat(load_profile("interface-5000e").changed(max_current=10)) as gamry:
        with pytest.raises(ProgramError, match="could not see"):
            gamry.check(Program(200, LONG.steps, Limits(min_voltage=-1, max_voltage=1, max_current=6)))
        next(first := gamry.stream(SHORT))
        with pytest.raises(InstrumentError, match="earlier stream"):
            gamry.measure(SHORT)
        first.close()
        assert gamry.measure(SHORT).time.size == 1000


def test_errors_name_the_fix(bench, monkeypatch):
    bench(builtin_cell("dummy")).is_open = True
    with pytest.raises(InstrumentError, match=r"the server's own words.*Close Framework"):
        measure(SHORT)
    bench(builtin_cell("dummy"), sections=())
    with pytest.raises(InstrumentError, match="No Gamry unit"):
        measure(SHORT)
    bench(builtin_cell("dummy"), sections=("IFC5000-1", "IFC5000-2"))
    with pytest.raises(InstrumentError, match="--unit"):
        measure(SHORT)
    assert measure(SHORT, section="IFC5000-2").settings["section"] == "IFC5000-2"
    monkeypatch.setitem(sys.modules, "comtypes", None)
    with pytest.raises(InstrumentError, match="Electrochemistry Toolkit"):
        measure(SHORT)


def test_a_server_that_cannot_start_gets_its_advice():
    error = OSError(22, "Server execution failed")
    error.winerror = 0x80080005 - 2**32
    assert "Server execution failed" in explain(error) and "Match the versions" in explain(error)
