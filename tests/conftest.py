import gc
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from gamry_server import CLIENT, Server, server_name
from gamry_stand_in import Bench
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure():
    from threadpoolctl import threadpool_limits

    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the tests run a process a core already
    threadpool_limits(1)
    gc.set_threshold(100_000)  # as the command does: the libraries make many objects and little garbage


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since the tests of the driver and of the reports spend much of their time waiting."""
    return (os.cpu_count() or 1) + 1


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "data.any").write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(scope="session")
def reference():
    """Values from closed forms and a separate implementation."""
    return json.loads((Path(__file__).parent / "reference-values.json").read_text())


@pytest.fixture(scope="session")
def peers():
    """Values that other tools compute."""
    return json.loads((Path(__file__).parent / "peer-values.json").read_text())


@pytest.fixture(scope="session")
def measured():
    """The folder of public measurements, which their licences keep out of this repository."""
    if not (folder := os.environ.get("EISBENCH_DATA")):
        pytest.skip("EISBENCH_DATA does not name the folder of measured data")
    return Path(folder)


@pytest.fixture(scope="session")
def gamry_server():
    return Server()


@pytest.fixture
def bench(gamry_server, monkeypatch):
    """Sets up a stand-in for GamryCOM with a given cell, and checks at the end that it was used rightly."""
    benches = []
    monkeypatch.setenv("GAMRY_STAND_IN", gamry_server.address)
    monkeypatch.syspath_prepend(CLIENT)
    monkeypatch.setattr("instruments.gamry.rescue.SERVER", server_name())

    def install(cell, **options):
        gamry_server.bench = Bench(cell, **options)
        benches.append(gamry_server.bench)
        return benches[-1]

    yield install
    assert not [misuse for one in benches for misuse in one.misuse]


@pytest.fixture
def without_comtypes(tmp_path, monkeypatch):
    """Makes the guardian find no comtypes, even on Windows."""

    def remove():
        (tmp_path / "bare").mkdir()
        (tmp_path / "bare/comtypes.py").write_text("raise ImportError")
        monkeypatch.syspath_prepend(tmp_path / "bare")

    return remove


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `eisbench` in an empty folder, and returns its exit status and all that it printed."""
    from scenarios.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as outcome:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return outcome.value.code, printed.out + printed.err

    return run


@pytest.fixture
def examples(command, bench, tmp_path, monkeypatch):
    """Runs the examples of a page in an empty folder, and returns the page with their real output."""
    import matplotlib
    from making.examples import run_examples

    from scenarios import Dummy
    from virtualcell import builtin_cell

    def run(program, *arguments):
        if program == "pytest":
            subprocess.run([sys.executable, "-m", "pytest", *arguments], check=True)
            return ""
        bench(Dummy().cell() if "calibrate" in arguments else builtin_cell("dummy"))
        status, printed = command(*arguments)
        assert status == 0, printed
        return printed

    matplotlib.use("agg")
    monkeypatch.syspath_prepend(tmp_path)
    return lambda page: run_examples(page, run)
