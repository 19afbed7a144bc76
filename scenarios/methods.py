"""The methods that a run uses, and what is said when one fails."""

import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from estimators import EstimationError
from estimators.registry import Estimator, method_names, name_of
from scenarios.files.schema import Scenario

Methods = Sequence[str | Estimator]
_OUR_FOLDERS = [Path(__file__).parents[1] / name for name in ("scenarios", "estimators", "instruments", "virtualcell")]
_MOST_FRAMES = 12  # of a traceback, counted from the user's own code


def methods_of(scenario: Scenario, more: Methods) -> dict[str, tuple[str | Estimator, dict[str, Any]]]:
    """Each with its options, by the name of its results. [methods] may hold the options of one of the user's own."""
    if isinstance(more, str) or callable(more):
        raise TypeError("Give `methods` as a list, even if it holds only one.")
    methods: dict[str, tuple[str | Estimator, dict[str, Any]]] = {
        name: (name, options) for name, options in (scenario.methods or {}).items()
    }
    for method in more:
        name = name_of(method)
        if method == name:
            methods.setdefault(name, (method, {}))
        elif name in methods and methods[name][0] == name and name not in method_names():
            methods[name] = method, methods[name][1]
        elif name in methods:  # the user's function shares a name with another method
            methods.setdefault(f"own-{name}", (method, {}))
        else:
            methods[name] = method, {}
    return methods


def failure_text(error: Exception) -> str:
    """A refusal as it stands. Any other error comes with its traceback, from where it left eisbench's own code."""
    if isinstance(error, EstimationError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    is_ours = [any(Path(frame.filename).is_relative_to(folder) for folder in _OUR_FOLDERS) for frame in frames]
    shown = frames[is_ours.index(False) :][:_MOST_FRAMES] if False in is_ours else frames[-1:]
    return f"{type(error).__name__}: {error}\n{''.join(traceback.format_list(shown)).rstrip()}"
