"""The docstrings of the public names are the API reference, so they must be complete and their examples must run."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import eisbench
from estimators import registry
from virtualcell.model.elements import ELEMENTS

FUNCTIONS = [name for name in eisbench.__all__ if not inspect.isclass(getattr(eisbench, name))]


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """Afterwards it closes the figures, and forgets the estimators and elements that an example has registered."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    plt.switch_backend("agg")
    elements = set(ELEMENTS)
    yield
    plt.close("all")
    for name in set(ELEMENTS) - elements:
        del ELEMENTS[name]


def sections_of(documented):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(documented), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2]))


@pytest.mark.parametrize("name", ["eisbench", *eisbench.__all__])
def test_the_examples_give_what_they_show(name, empty_folder):
    documented = eisbench if name == "eisbench" else getattr(eisbench, name)
    runner, report = doctest.DocTestRunner(verbose=False), []
    for test in doctest.DocTestFinder(recurse=inspect.isclass(documented)).find(documented, name, globs={}):
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_parameters_its_result_and_an_example(name):
    function = getattr(eisbench, name)
    signature, sections = inspect.signature(function), sections_of(function)
    entries = re.findall(r"^\S.*", sections.get("Parameters", ""), flags=re.MULTILINE)
    named = [one.lstrip("*") for entry in entries for one in entry.split(", ")]
    assert sorted(named) == sorted(signature.parameters)
    assert ("Returns" in sections) == (signature.return_annotation is not None)
    assert sections.get("Examples", "").startswith(">>> import eisbench as eb\n")
