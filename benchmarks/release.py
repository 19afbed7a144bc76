"""Whole commands against the first release, which is taken from git and timed in the same run."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

from benchmarks.timing import Figures, process
from scenarios import sample_file

RELEASE = "fb841c0"
ROOT = Path(__file__).parents[1]
GOAL = ("--set", "design.max_time=7200", "--set", "design.max_error=0.004", "--set", "design.max_distortion=0.05")
REPEATS = 3


def against_the_release() -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))) as files:
            files.extractall(old := Path(folder, "release"), filter="data")
        before, now = (_measured(code, Path(folder, name)) for name, code in (("before", old), ("now", ROOT)))
    for name, (seconds, megabytes) in now.items():
        then = before[name]
        figures = f"{seconds:.1f} s and {megabytes:.0f} MB, against {then[0]:.1f} s and {then[1]:.0f} MB"
        yield name, f"{figures}: {seconds / then[0]:.2f} of the time"


def _measured(code: Path, folder: Path) -> dict[str, tuple[float, float]]:
    """With empty caches of compiled cells at first."""
    process(
        "-m",
        "compileall",
        "-q",
        *(str(code / name) for name in ("virtualcell", "instruments", "estimators", "scenarios")),
    )
    settings = {"PYTHONPATH": str(code), "EISBENCH_CACHE": f"{folder}/cells", "NUMBA_CACHE_DIR": f"{folder}/numba"}

    def command(*arguments: str) -> tuple[float, float]:
        return process("-P", "-m", "scenarios", *arguments, **settings)

    runs = [command("run", "operando-charge", "--out", f"{folder}/run-{n}") for n in range(1 + REPEATS)]
    return {
        "run operando-charge, on first use": runs[0],
        "run operando-charge": min(runs[1:]),
        "info on a small spectrum": min(command("info", str(sample_file("spectrum"))) for _ in range(REPEATS)),
        "design operando-charge": command("design", "operando-charge", *GOAL, "--out", f"{folder}/design"),
    }


BENCHMARKS = [against_the_release]
