"""Clocks for the benchmarks."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

Figures = Iterator[tuple[str, str]]


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The result, and the least time of some repeats."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def process(*arguments: str, **environment: str) -> tuple[float, float]:
    """The seconds and peak megabytes of a whole Python process. It needs Linux."""
    # A child's peak counts from its parent's, so a small process stands between.
    launcher = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], capture_output=True, check=True);"
    launcher += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    command = [sys.executable, "-S", "-c", launcher, sys.executable, *arguments]
    kilobytes, seconds = timed(lambda: subprocess.check_output(command, env={**os.environ, **environment}))
    return seconds, int(kilobytes) / 1000
