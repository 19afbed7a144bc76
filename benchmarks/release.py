"""Whole commands against the first release, which is taken from git and timed in the same run."""

import io
import subprocess
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from scipy.io import savemat

from benchmarks.timing import Figures, process
from scenarios import sample_file

RELEASE = "fb841c0"
ROOT = Path(__file__).resolve().parents[1]
GOAL = ("--set", "design.max_time=7200", "--set", "design.max_error=0.004", "--set", "design.max_distortion=0.05")
PACKAGES = ("virtualcell", "instruments", "estimators", "scenarios")
REPEATS = 3


def against_the_release() -> Figures:
    """The two take turns, since a shared machine's speed drifts. Each figure is the best of its repeats."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))) as files:
            files.extractall(old := folder / "release", filter="data")
        process("-m", "compileall", "-q", *(str(code / name) for code in (old, ROOT) for name in PACKAGES))
        _write_long_record(folder / "long.mat")
        jobs = {
            "run operando-charge, on first use": ("run", "operando-charge"),
            "run operando-charge": ("run", "operando-charge"),
            "info on a small spectrum": ("info", str(sample_file("spectrum"))),
            "design operando-charge": ("design", "operando-charge", *GOAL),
            "analyze on six million samples": ("analyze", str(folder / "long.mat")),
        }
        for name, arguments in jobs.items():
            # Each repeat has its own caches, which the first job finds empty and leaves filled.
            turns = [
                [_command(code, folder / f"cache-{code == ROOT}-{repeat}", arguments) for code in (ROOT, old)]
                for repeat in range(REPEATS)
            ]
            now, then = (min(repeats) for repeats in zip(*turns))
            figures = "{:.1f} s and {:.0f} MB, against {:.1f} s and {:.0f} MB".format(*now, *then)
            yield name, f"{figures}: {now[0] / then[0]:.2f} of the time"


def _command(code: Path, caches: Path, arguments: tuple[str, ...]) -> tuple[float, float]:
    settings = {"PYTHONPATH": str(code), "EISBENCH_CACHE": f"{caches}/cells", "NUMBA_CACHE_DIR": f"{caches}/numba"}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # the results go there
        return process("-P", "-m", "scenarios", *arguments, **settings)


def _write_long_record(path: Path) -> None:
    """24 s at 250 kHz, of 36 tones from a generator with its own clock, on an arc that shrinks by a third."""
    rng, time = np.random.default_rng(0), np.arange(6_000_000) / 250e3
    current, in_the_arc = np.zeros((2, time.size))
    for frequency in np.unique(np.geomspace(1, 1e5, 40) // 2 * 2 + 1) * (1 + 20e-6):
        tone = 0.05 * np.exp(2j * np.pi * (frequency * time + rng.uniform()))
        current += tone.real
        in_the_arc += (tone / (1 + 2j * np.pi * frequency * 1e-3)).real
    voltage = 3.7 + 0.02 * current + 0.03 * (1 - time / time[-1] / 3) * in_the_arc + rng.normal(0, 2e-5, time.size)
    savemat(path, {"time": time, "current": current + rng.normal(0, 2e-4, time.size), "voltage": voltage})


BENCHMARKS = [against_the_release]
