"""Time and memory, and how they grow."""

import os
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.timing import Figures, process, timed
from estimators import estimate
from instruments import Program, Step, VirtualPotentiostat, multisine, read_record
from virtualcell import builtin_cell


def command() -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        caches = {"EISBENCH_CACHE": f"{folder}/cells", "NUMBA_CACHE_DIR": f"{folder}/numba", "MPLCONFIGDIR": folder}

        def job(name: str, *more: str) -> tuple[float, float]:
            return process("-m", "scenarios", "run", "operando-charge", "--out", f"{folder}/{name}", *more, **caches)

        first, warm = job("first"), sorted(job(f"warm-{n}") for n in range(3))[1]
        long = job("long", "--set", "steps.0.level=0.2", "--set", "steps.0.periods=306")
    yield "main job, first use", "{:.1f} s, {:.0f} MB".format(*first)
    yield "main job, warm", "{:.1f} s, {:.0f} MB".format(*warm)
    yield (
        "ten times the length (target 12 times)",
        f"{long[0] / warm[0]:.1f} times the time, {long[1] / warm[1]:.1f} times the memory",
    )
    yield "--help (target 0.4 s)", f"{min(process('-m', 'scenarios', '--help')[0] for _ in range(3)):.2f} s"


def crest_factor() -> Figures:
    for exponent, target in ((-0.15, 2.2), (0.0, 2.45)):
        with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, EISBENCH_CACHE=empty):
            wave, seconds = timed(partial(multisine, 180, 200, 0.8, tones=76, amplitudes=exponent, seed=7))
        yield f"amplitudes as f^{exponent} (target {target} in 2 s)", f"{wave.crest_factor:.2f} in {seconds:.1f} s"


def reference_run() -> Figures:
    wave = multisine(180, 200, 0.8, tones=76, amplitudes=-0.15)
    for periods, level in ((29, 2.4), (290, 0.24)):
        with VirtualPotentiostat(builtin_cell("battery", soc=0.02), "ideal") as instrument:
            instrument.measure(Program(200, [Step("rest", 1)]))
            start = time.process_time()
            record = instrument.measure(Program(200, [Step("current", 180 * periods, level, waveform=wave)]))
        yield f"simulating {record.time.size:,} samples", f"{time.process_time() - start:.2f} CPU s"
        record = replace(record, voltage=record.voltage + np.random.default_rng(0).normal(0, 2e-4, record.time.size))
        transforms = (
            timed(partial(np.fft.rfft, record.current), 5)[1] + timed(partial(np.fft.rfft, record.voltage), 5)[1]
        )
        seconds = timed(lambda record=record: estimate(replace(record), "operando"), 2)[1]
        yield "operando on them (target 60 pairs of FFTs)", f"{seconds:.2f} s, or {seconds / transforms:.0f} pairs"


def recording() -> Figures:
    script = """
import sys
from instruments import *
from virtualcell import builtin_cell
step = Step("current", 3600 * float(sys.argv[1]), waveform=multisine(10, 200, 0.5, tones=20))
with VirtualPotentiostat(builtin_cell("dummy")) as instrument:
    instrument.record(Program(200, [step]), sys.argv[2])
"""
    with tempfile.TemporaryDirectory() as folder:
        peaks = [process("-c", script, hours, f"{folder}/{n}.h5")[1] for n, hours in enumerate(("0.01", "1", "24"))]
    yield "peak memory for 1 and 24 simulated hours", "{1:.0f} and {2:.0f} MB".format(*peaks)


def reading() -> Figures:
    noise = np.random.default_rng(0).normal(size=(2, 100_000)).tolist()
    layouts = {
        "CSV": ("", "time_s,current_a,voltage_v\n", "", "{t:.3f},{i:.6g},{v:.6g}\n"),
        "DTA": (
            "EXPLAIN\nSAMPLETIME\tQUANT\t0.005\tPeriod\nCURVE\tTABLE\n",
            "\tPt\tT\tVf\tIm\tVu\tSig\tAch\tIERange\tOver\n",
            "\t#\ts\tV\tA\tV\tV\tV\t#\tbits\n",
            "\t{n}\t{t:.6g}\t{v:.5E}\t{i:.5E}\t0.00000E+000\t{i:.5E}\t0.00000E+000\t12\t...........\n",
        ),
    }
    for name, (title, heading, units, row) in layouts.items():
        for count in (1_000_000, 10_000_000):
            with tempfile.TemporaryDirectory() as folder:
                path, clean = Path(folder, "file"), Path(folder, "clean")
                with path.open("w") as file, clean.open("w") as plain:
                    file.write(title + heading + units)
                    plain.write(heading)
                    for start in range(0, count, 100_000):
                        rows = "".join(
                            row.format(n=n, t=n / 200, i=i, v=3.7 + v / 50)
                            for n, (i, v) in enumerate(zip(*noise), start)
                        )
                        file.write(rows)
                        plain.write(rows)
                readers = partial(read_record, path), partial(pd.read_csv, clean, sep="\t" if title else ",")
                ours, theirs = np.min([[timed(reader)[1] for reader in readers] for _ in range(7)], axis=0)
                peak = process("-c", "import sys, instruments; instruments.read_record(sys.argv[1])", str(path))[1]
            yield (
                f"{count:,} rows of {name} (target 1.5 times pandas)",
                f"{ours:.2f} s, {ours / theirs:.2f} times; {peak:.0f} MB",
            )


BENCHMARKS = [command, crest_factor, reference_run, recording, reading]
