"""`import eisbench`, `python -m eisbench` and `eisbench --version`."""

import importlib
import subprocess
import sys
from importlib.metadata import version

import pytest

import eisbench

PACKAGES = [importlib.import_module(name) for name in ("virtualcell", "instruments", "estimators", "scenarios")]


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout


def test_it_offers_every_public_name_and_no_other():
    assert set(eisbench.__all__) == {name for package in PACKAGES for name in package.__all__}
    assert all(getattr(eisbench, name) is getattr(package, name) for package in PACKAGES for name in package.__all__)
    assert set(eisbench.__all__) < set(dir(eisbench)) and eisbench.__version__ == version("eisbench")
    with pytest.raises(AttributeError, match="analyse"):
        _ = eisbench.analyse


def test_it_imports_nothing_until_a_name_is_used():
    assert not {"numpy", "estimators", "scenarios"} & set(
        python("-c", "import sys, eisbench; print(*sys.modules)").split()
    )


def test_the_version(command):
    assert python("-m", "eisbench", "--version") == command("--version")[1] == f"eisbench {version('eisbench')}\n"
