"""Runs the benchmarks whose names hold any of the words given, or all, and prints a Markdown table."""

import os
import platform
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"


def main(words: list[str]) -> None:
    from benchmarks import accuracy, honesty, peers, release, spectra, speed, tracking

    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Benchmark | Figure | Measured |\n| --- | --- | --- |")
    for module in (peers, release, speed, spectra, accuracy, tracking, honesty):
        for benchmark in module.BENCHMARKS:
            name = f"{module.__name__.partition('.')[2]}.{benchmark.__name__}"
            if words and not any(word in name for word in words):
                continue
            try:
                for figure, value in benchmark():
                    print(f"| {name} | {figure} | {value} |", flush=True)
            except ModuleNotFoundError as error:
                print(f"| {name} | skipped | needs {error.name}: pip install -e '.[peers]' |")


if __name__ == "__main__":
    main(sys.argv[1:])
