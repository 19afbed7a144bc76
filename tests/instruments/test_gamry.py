import ctypes
import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from instruments import (
    GamryPotentiostat,
    InstrumentError,
    Limits,
    Program,
    ProgramError,
    Step,
    Waveform,
    load_profile,
    multisine,
)
from instruments.gamry.endings import guard_windows
from scenarios import load_scenario, run
from virtualcell import builtin_cell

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
    landmarks = ["EnumSections", "Open", "SetCell", "MeasureV", "SetSignal", "SetIERange", "SetStopVMin", "SetStopVMax"]
    landmarks += ["GetEvents", "SetVoltage", "SetCell", "Run", "Cook", "SetCell", "Stop", "Close"]
    assert [name for n, name in enumerate(unit.calls) if name in landmarks and name != unit.calls[n - 1]] == landmarks
    taken = next(event.details for event in record.events if event.kind == "settings")
    assert (taken["IERange"], taken["VchRange"], record.settings["section"]) == (12, 1, "IFC5000-07522")
    assert record.timing is None and not unit.cell_on and not unit.is_open


def test_a_scenario_gives_the_virtual_runs_impedance(bench):
    scenario = load_scenario("multisine", {"instrument.without": ["noise", "quantisation"]})
    bench(builtin_cell("dummy"))
    with GamryPotentiostat() as gamry:
        real = run(scenario, instrument=gamry)
    np.testing.assert_allclose(real.results["fft"].value, run(scenario).results["fft"].raw.value, rtol=1e-6)
    assert real.truth is None and "timing is not known" in real.warnings[0]


@pytest.mark.parametrize("lasting", [False, True])
def test_a_fault_at_each_call_leaves_the_cell_off_or_says_so(bench, lasting):
    unit = bench(builtin_cell("dummy"))
    measure(SHORT)
    assert len(unit.calls) > 100
    for failing in range(len(unit.calls)):
        unit, message = bench(builtin_cell("dummy")), ""
        unit.fails = lambda number, _, failing=failing: number >= failing if lasting else number == failing
        try:
            measure(SHORT)
        except InstrumentError as error:
            message = str(error)
        if lasting:
            assert message and ("MAY STILL BE ON" in message or not unit.cell_on), unit.calls[failing]
            assert "could not be closed" in message or not unit.is_open
        else:
            assert not unit.cell_on and not unit.is_open, unit.calls[failing]


def test_python_enforces_a_limit_that_the_unit_ignores(bench):
    unit = bench(builtin_cell("dummy"), points_per_pump=20)
    unit.ignores_stops = True
    record = measure(
        Program(200, [Step("current", 100.0, 0.0, 3.0)], Limits(min_voltage=-1, max_voltage=0.04, max_current=3))
    )
    assert np.count_nonzero(record.voltage > 0.04) <= 20 and "switched off" in record.warnings[0] and not unit.cell_on


def test_limits_are_needed_and_the_open_circuit_voltage_must_lie_within_them(bench):
    unit = bench(builtin_cell("battery"))
    with pytest.raises(ProgramError, match="explicit limits"):
        measure(Program(200, LONG.steps))
    with pytest.raises(ProgramError, match=r"open-circuit voltage, 3\.78"):
        measure(LONG)
    assert "Run" not in unit.calls and not unit.cell_on


def wait_for(condition):
    deadline = time.monotonic() + 20
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def test_a_consumer_that_stops_reading(bench):
    unit = bench(builtin_cell("dummy"), points_per_pump=5)
    unit.pump_seconds = 0.01
    with GamryPotentiostat(patience=1.0) as gamry:
        blocks = gamry.stream(LONG)
        next(block for block in blocks if block.time.size)
        assert unit.cell_on and wait_for(lambda: not unit.cell_on)
        with pytest.raises(InstrumentError, match="Nobody read"):
            list(blocks)


def test_a_silent_unit(bench):
    unit = bench(builtin_cell("dummy"))
    unit.silent = True
    with pytest.raises(InstrumentError, match="sent nothing"):
        measure(LONG, patience=0.5)
    assert not unit.cell_on and not unit.is_open


def test_a_call_that_hangs_is_reported_loudly_and_the_cell_goes_off_if_it_returns(bench):
    unit, released = bench(builtin_cell("dummy")), threading.Event()
    unit.fails = lambda _, name: name == "Cook" and not released.wait(30)
    with pytest.raises(InstrumentError, match="MAY STILL BE ON"):
        measure(LONG, patience=0.3)
    released.set()
    assert wait_for(lambda: not unit.cell_on and not unit.is_open)


@pytest.mark.parametrize("where", ["pump", "consumer"])
def test_ctrl_c(bench, where, tmp_path):
    unit = bench(builtin_cell("dummy"), points_per_pump=5)
    unit.pump_seconds = 0.005

    def interrupt(*_):
        if unit.cell_on and unit.calls.count("Cook") > 4 and (where == "consumer" or unit.calls[-1] == "PumpEvents"):
            raise KeyboardInterrupt

    unit.fails = interrupt if where == "pump" else unit.fails
    with pytest.raises(KeyboardInterrupt), GamryPotentiostat() as gamry:
        gamry.record(LONG, tmp_path / "record.h5", watch=interrupt if where == "consumer" else None)
    assert not unit.cell_on and not unit.is_open


SCRIPT = """
import atexit, sys
from gamry_stand_in import Bench
from instruments import *
from virtualcell import builtin_cell
unit = Bench(builtin_cell("dummy"), points_per_pump=5).install(sys.modules)
unit.pump_seconds = 0.01
atexit.register(lambda: print("on" if unit.cell_on or unit.is_open else "off", flush=True))
gamry = GamryPotentiostat().__enter__()
blocks = gamry.stream(Program(200, [Step("current", 1e4, 1.0)], Limits(min_voltage=-1, max_voltage=1, max_current=2)))
next(block for block in blocks if block.time.size)
print("on" if unit.cell_on else "off", flush=True)
if sys.argv[1] == "terminate":
    list(blocks)
"""


@pytest.mark.parametrize(
    "ending", ["forget", pytest.param("terminate", marks=pytest.mark.skipif(os.name == "nt", reason="no SIGTERM"))]
)
def test_the_end_of_the_process(ending):
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1] / "support")}
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT, ending], stdout=subprocess.PIPE, text=True, env=environment
    ) as child:
        assert child.stdout.readline() == "on\n"
        if ending == "terminate":
            child.terminate()
        assert child.stdout.read() == "off\n"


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


def test_a_closing_windows_console_closes_the_unit():
    kernel, close = Mock(), Mock()
    with ExitStack() as stack:
        guard_windows(close, stack, kernel, ctypes.CFUNCTYPE)
        handler = kernel.SetConsoleCtrlHandler.call_args.args[0]
        assert [(handler(event), close.call_count) for event in (0, 2)] == [(0, 0), (0, 1)]
    assert [call.args[0].value for call in kernel.SetThreadExecutionState.call_args_list] == [0x80000001, 0x80000000]


def test_errors_name_the_fix(bench, monkeypatch):
    bench(builtin_cell("dummy")).is_open = True
    with pytest.raises(InstrumentError, match="Close Framework"):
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


@pytest.mark.skipif(
    not os.environ.get("EISBENCH_HARDWARE_OHMS"), reason="set EISBENCH_HARDWARE_OHMS to the resistor on a real unit"
)
def test_hardware_measures_a_resistor():
    ohms = float(os.environ["EISBENCH_HARDWARE_OHMS"])
    step = Step("current", 10.0, waveform=multisine(2, 200, 0.1 / ohms, tones=8))
    record = measure(Program(200, [step], Limits(min_voltage=-0.5, max_voltage=0.5, max_current=0.5 / ohms)))
    assert record.time.size == 2000 and np.polyfit(record.current, record.voltage, 1)[0] == pytest.approx(
        ohms, rel=0.02
    )
