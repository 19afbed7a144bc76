"""Records survive a killed writer and a full disk."""

import os
import subprocess
import sys
import time
import tracemalloc

import h5py
import numpy as np
import pytest

from estimators import analyze
from instruments import Fault, InstrumentError, Program, Step, VirtualPotentiostat, multisine, read_record
from virtualcell import builtin_cell

WRITER = """
import sys
from instruments import *
from virtualcell import builtin_cell
program = Program(200, [Step("current", 1e5, waveform=multisine(2, 200, 0.5, tones=8))])
with VirtualPotentiostat(builtin_cell("dummy"), block_size=200) as instrument:
    instrument.measure(Program(200, [Step("rest", 1)]))
    if len(sys.argv) > 2:
        import resource
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
    instrument.record(program, sys.argv[1], watch=lambda block: block.time.size and print(block.time[-1], flush=True))
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs resource limits")


def assert_usable(path, last_seen):
    record = read_record(path)
    assert record.time[-1] >= last_seen - 2 and np.allclose(np.diff(record.time), 0.005)
    assert any("incomplete" in warning for warning in record.warnings)
    assert analyze(record).impedance.frequency.size == 8


@pytest.mark.parametrize("delay", [0.0, 0.0137, 0.0521])
def test_a_killed_writer(tmp_path, delay):
    with subprocess.Popen(
        [sys.executable, "-c", WRITER, tmp_path / "r.h5"], stdout=subprocess.PIPE, text=True
    ) as child:
        while float(child.stdout.readline()) < 20:
            pass
        time.sleep(delay)
        child.kill()
        seen = ["20", *child.stdout.read().split("\n")[:-1]]
    assert_usable(tmp_path / "r.h5", float(seen[-1]))


@posix
def test_a_full_disk(tmp_path):
    child = subprocess.run([sys.executable, "-c", WRITER, tmp_path / "r.h5", "700000"], capture_output=True, text=True)
    assert "Free some disk space" in child.stderr
    assert_usable(tmp_path / "r.h5", float(child.stdout.split()[-1]))


def test_a_disconnection_keeps_what_came_before(tmp_path):
    program = Program(200, [Step("current", 100, waveform=multisine(2, 200, 0.5, tones=8))])
    with (
        VirtualPotentiostat(builtin_cell("dummy"), faults=[Fault("disconnect", 30)]) as instrument,
        pytest.raises(InstrumentError),
    ):
        instrument.record(program, tmp_path / "r.h5")
    assert_usable(tmp_path / "r.h5", 30)
    with h5py.File(tmp_path / "r.h5") as file:
        assert file.attrs["format_version"] == 1 and file["voltage_v"].shape == (6000,)


def test_memory_does_not_grow_with_the_run(tmp_path):
    peaks = []
    with VirtualPotentiostat(builtin_cell("dummy")) as instrument:
        for n, seconds in enumerate((1, 400, 4000)):
            tracemalloc.start()
            instrument.record(Program(200, [Step("current", seconds, 0.1)]), tmp_path / f"{n}.h5")
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


READER = """
import sys, h5py
with h5py.File(sys.argv[1], "r", swmr=True, locking=sys.argv[2] == "locking") as file:
    print(file["time_s"].size)
"""


@pytest.mark.skipif(os.name != "nt", reason="only on Windows can a reader's lock make a write fail")
def test_a_reader_cannot_lock_the_record_while_it_is_written(tmp_path):
    readers = {}

    def read(block):
        for way in ("locking", "plain") if block.time.size and block.start == 0 else ():
            readers[way] = subprocess.run([sys.executable, "-c", READER, tmp_path / "r.h5", way], capture_output=True)

    with VirtualPotentiostat(builtin_cell("dummy"), block_size=100) as instrument:
        instrument.record(Program(200, [Step("current", 1.0, 0.1)]), tmp_path / "r.h5", watch=read)
    assert b"lock" in readers["locking"].stderr and readers["plain"].stdout.strip() == b"100"
    with h5py.File(tmp_path / "r.h5") as file:
        assert file["time_s"].size == 200
