"""The unit, GamryCOM or the guardian fails, and the cell must go off, or the error must say that it did not."""

import itertools
import sys
import threading
import time

import psutil
import pytest
from gamry_server import server_name
from gamry_stand_in import wait_for

from instruments import GamryPotentiostat, InstrumentError, Limits, Program, Step, multisine
from virtualcell import builtin_cell

CELL = builtin_cell("dummy")
LIMITS = Limits(min_voltage=-0.2, max_voltage=0.2, max_current=3.0)
STEPS = [
    Step("current", 0.05, waveform=multisine(0.1, 200, 0.5, tones=[1, 3])),
    Step("current", 0.02, 0.1),
    Step("voltage", 0.02, 0.01, repeat=2),
]
SHORT, LONG = Program(200, STEPS, LIMITS), Program(200, [Step("current", 1e4, 1.0)], LIMITS)
TWO_UNITS = ("IFC5000-1", "IFC5000-2")
SHARES = 2  # of the calls, so that several test processes can take them


in_threads = pytest.mark.usefixtures("guardian_threads")


def measure(program, **options):
    with GamryPotentiostat(**options) as gamry:
        return gamry.measure(program)


@pytest.fixture
def server(tmp_path):
    """Gives a stand-in a process that stands for GamryCOM.exe."""
    processes = []

    def start(unit):
        processes.append(unit.start_server(tmp_path / server_name()))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def hurried(monkeypatch):
    """Changes the waits that are meant for a real cell and a real server."""
    monkeypatch.setattr("instruments.gamry.unit.GLIDE_SECONDS", 0.0)
    monkeypatch.setattr("instruments.gamry.acquisition._POLL", 0.0)
    monkeypatch.setattr("instruments.gamry.guardian._BRIEF_HOLD", 60.0)  # or a busy computer would add calls
    monkeypatch.setattr("instruments.gamry.guardian._RETRY_PAUSE", 0.001)
    monkeypatch.setattr("instruments.gamry.guardian._RETRY_SECONDS", 0.003)
    monkeypatch.setattr("instruments.gamry.guardian._RETRY_AFTER_CLOSING", 0.2)


@in_threads
@pytest.mark.parametrize(("lasting", "share"), list(itertools.product([False, True], range(SHARES))))
def test_a_fault_at_each_call_leaves_the_cell_off_or_says_so(bench, hurried, lasting, share):
    unit = bench(CELL)
    measure(SHORT)
    assert len(unit.calls) > 100
    for failing in range(share, len(unit.calls), SHARES):
        unit, message = bench(CELL), ""
        unit.fails = lambda number, _, failing=failing: number >= failing if lasting else number == failing
        try:
            measure(SHORT)
        except InstrumentError as error:
            message = str(error)
        if lasting:
            assert message and ("MAY STILL BE ON" in message or not unit.cell_on), unit.calls[failing]
            assert "could not be closed" in message or not unit.is_open
            assert not (unit.cell_on and "cell is off" in message)
        else:
            assert not unit.cell_on and not unit.is_open, unit.calls[failing]


@in_threads
def test_a_silent_unit(bench):
    unit = bench(CELL)
    unit.silent = True
    with pytest.raises(InstrumentError, match=r"sent nothing.*cell is off"):
        measure(LONG, patience=1.0)
    assert not unit.cell_on and not unit.is_open


@in_threads
def test_a_call_that_hangs_is_reported_loudly_and_the_cell_goes_off_if_it_returns(bench, server):
    unit, released = bench(CELL, sections=TWO_UNITS), threading.Event()
    process = server(unit)
    unit.fails = lambda _, name: name == "Cook" and not released.wait(60)
    with pytest.raises(InstrumentError, match=r"does not answer.*MAY STILL BE ON"):
        measure(LONG, patience=0.7, section="IFC5000-1")
    assert process.poll() is None  # the other unit may be measuring
    released.set()
    assert wait_for(lambda: not unit.cell_on and not unit.is_open)


@pytest.mark.parametrize("fault", ["hangs", "fails"])
def test_a_broken_server_of_a_lone_unit_is_replaced(bench, server, monkeypatch, fault):
    monkeypatch.setattr("instruments.gamry.rescue._PATIENCE", 0.3)
    unit = bench(CELL)
    process = server(unit)

    def fails(*_):
        return unit.cell_on and (fault == "fails" or not wait_for(lambda: process.poll() is not None))

    unit.fails = fails
    with GamryPotentiostat(patience=0.7) as gamry:
        with pytest.raises(InstrumentError, match="opened anew, and the cell is off"):
            gamry.measure(LONG)
        assert not unit.cell_on and not unit.is_open
        assert gamry.measure(SHORT).time.size == 22


@in_threads
def test_a_guardian_that_is_left_alone_tries_again(bench, hurried):
    unit = bench(CELL, points_per_read=10)
    with GamryPotentiostat() as gamry:
        blocks = gamry.stream(LONG)
        next(block for block in blocks if block.time.size)
        unit.fails = lambda _, name: name == "SetCell" and unit.calls.count("SetCell") < 50
        gamry._let_go()  # as if the program had died
        assert wait_for(lambda: not unit.cell_on and not unit.is_open)


@in_threads
def test_a_guardian_that_loses_its_server_and_its_program_starts_a_new_server(bench, server, hurried):
    unit = bench(CELL, points_per_read=1)
    process = server(unit)
    with GamryPotentiostat() as gamry:
        blocks = gamry.stream(LONG)
        next(block for block in blocks if block.time.size)
        unit.fails = lambda _, name: name == "SetCell"
        gamry._guardian._pipe.hang_up()  # as if the program had died
        gamry._let_go()
        assert wait_for(lambda: "Stop" in unit.calls) and unit.cell_on
        process.kill()
        assert wait_for(lambda: not unit.cell_on and not unit.is_open, 10)


@in_threads
def test_no_message_says_that_a_cell_is_off_which_is_not(bench):
    unit, events = bench(CELL), []
    unit.relay_sticks = True
    with GamryPotentiostat() as gamry, pytest.raises(InstrumentError, match="MAY STILL BE ON"):
        for block in gamry.stream(Program(200, LONG.steps, Limits(min_voltage=-1, max_voltage=0.025, max_current=3))):
            events += block.events
    assert not any("off" in event.message for event in events)
    unit = bench(CELL)
    unit.gain = 0
    with GamryPotentiostat() as gamry:
        with pytest.raises(InstrumentError, match="The cell is off"):
            gamry.measure(LONG)
        unit.is_open = unit.cell_on = True  # another program has taken it
        with pytest.raises(InstrumentError, match=r"in use.*`eisbench off`\.$"):
            gamry.measure(LONG)


def test_a_killed_guardian_is_replaced(bench, server):
    unit = bench(CELL, points_per_read=10)
    server(unit)
    with GamryPotentiostat() as gamry, pytest.raises(InstrumentError, match=r"has ended.*the cell is off"):
        blocks = gamry.stream(LONG)
        next(block for block in blocks if block.time.size)
        psutil.Process(unit.clients[0]).kill()
        list(blocks)
    assert not unit.cell_on and not unit.is_open


@in_threads
def test_off_switches_a_free_unit_off(bench, server, command):
    unit = bench(CELL)
    unit.cell_on, process = True, server(unit)
    assert command("off") == (0, "The cell of IFC5000-07522 is off, and the unit is free.\n")
    assert not unit.cell_on and not unit.is_open and process.poll() is None


@in_threads
def test_off_frees_a_lone_unit_without_asking(bench, server, command):
    unit = bench(CELL)
    unit.cell_on = unit.is_open = True
    server(unit)
    status, printed = command("off")
    assert status == 0 and "was ended" in printed and "[y/N]" not in printed and not unit.cell_on and not unit.is_open


@in_threads
@pytest.mark.parametrize("answer", ["y", "", "--yes"])
def test_off_asks_before_it_cuts_other_units_off(bench, server, command, monkeypatch, answer):
    unit = bench(CELL, sections=TWO_UNITS)
    unit.cell_on = unit.is_open = True
    process = server(unit)
    monkeypatch.setattr(sys.stdin, "readline", lambda: f"{answer}\n")
    assert "--unit" in command("off")[1]
    status, printed = command("off", "--unit", "IFC5000-1", *[answer] * (answer == "--yes"))
    assert "also serves IFC5000-2" in printed
    if answer:
        assert status == 0 and not unit.cell_on and not unit.is_open
    else:
        assert status == 3 and "MAY STILL BE ON" in printed and process.poll() is None


def test_off_says_when_it_could_not(bench, command, without_comtypes):
    unit = bench(CELL)
    unit.cell_on = unit.relay_sticks = True
    status, printed = command("off")
    assert status == 3 and "MAY STILL BE ON" in printed
    without_comtypes()
    status, printed = command("off")
    assert status == 3 and "Toolkit" in printed


@in_threads
def test_the_guardian_tries_again_while_the_program_is_not_listening(bench, hurried):
    unit = bench(CELL)
    with GamryPotentiostat(patience=120) as gamry:
        blocks = gamry.stream(LONG)
        while not next(blocks).time.size:
            pass
        unit.fails = lambda _, call: "SetCell" in call or "Cook" in call
        assert wait_for(lambda: not unit.is_open, 60) and unit.cell_on
        unit.fails = lambda *_: False
        assert wait_for(lambda: not unit.cell_on and not unit.is_open, 60)
        with pytest.raises(InstrumentError, match="cell is off"):
            list(blocks)


@in_threads
@pytest.mark.parametrize("has_died", [True, False])
def test_the_guardian_stays_for_a_cell_that_is_on_only_if_the_program_has_died(
    bench, hurried, guardian_threads, has_died
):
    """A program that lives rescues the cell itself, and must find the unit free."""
    unit = bench(CELL)
    with GamryPotentiostat(patience=120) as gamry:
        blocks = gamry.stream(LONG)
        next(block for block in blocks if block.time.size)
        unit.fails = lambda _, call: call in ("SetCell", "Cook")
        assert wait_for(lambda: not unit.is_open) and unit.cell_on
        unit.fails = lambda _, call: call == "Open"
        if has_died:
            gamry._guardian._pipe.hang_up()
        gamry._let_go()
        guardian = guardian_threads.threads[0]
        guardian.join(0.5 if has_died else 30)
        assert guardian.is_alive() == has_died
        unit.fails = lambda *_: False
        guardian.join(30)
        assert unit.cell_on != has_died and not unit.is_open


def test_the_guardian_leaves_the_unit_free_for_a_rescue(bench, guardian_threads, monkeypatch):
    """Its own next try is timed from the close, however long the step has run."""
    monkeypatch.setattr("instruments.gamry.guardian._RETRY_AFTER_CLOSING", 1.0)
    unit = bench(CELL, points_per_read=1)
    with GamryPotentiostat() as gamry:
        blocks = gamry.stream(LONG)
        next(block for block in blocks if block.time.size)
        time.sleep(1.0)
        unit.fails = lambda _, call: call in ("SetCell", "Cook")
        assert wait_for(lambda: "Close" in unit.calls)
        unit.fails = lambda *_: False
        time.sleep(0.1)
        with pytest.raises(InstrumentError, match="opened anew, and the cell is off"):
            list(blocks)
    assert unit.calls.count("Open") == 2  # for the run, and for the rescue


@in_threads
def test_a_program_that_comes_back_is_soon_told_that_the_cell_is_still_on(bench, hurried):
    unit = bench(CELL, points_per_read=1)
    unit.relay_sticks = True
    with GamryPotentiostat(patience=1.0) as gamry:
        blocks = gamry.stream(LONG)
        next(block for block in blocks if block.time.size)
        assert wait_for(lambda: "Stop" in unit.calls)
        with pytest.raises(InstrumentError, match=r"Nobody read.*did not take the command.*MAY STILL BE ON"):
            list(blocks)


@in_threads
def test_an_interrupted_rescue_says_that_the_cell_may_be_on(bench, monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    unit = bench(CELL)
    unit.fails = lambda _, call: unit.cell_on and ("SetCell" in call or "Cook" in call)
    monkeypatch.setattr("instruments.gamry.rescue.switch_off", interrupt)
    with pytest.raises(KeyboardInterrupt):
        measure(LONG)
    assert "MAY STILL BE ON" in capsys.readouterr().err
