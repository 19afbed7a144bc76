"""Reads a scenario, and parts it into its cases."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from instruments.formats.source import read_text
from instruments.profile import PROFILES
from scenarios.errors import ScenarioError
from scenarios.files.catalogue import BUILT_IN
from scenarios.files.changes import with_changes
from scenarios.files.schema import FORMAT_VERSION, Scenario, validated
from virtualcell.errors import unknown_name

Source = Scenario | str | Path
_PATHS = (("instrument", "profile"), ("instrument", "calibration"), ("cell", "spectrum"))


def load_scenario(source: Source, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Load the description of an experiment, and optionally change some of its values.

    Parameters
    ----------
    source
        The name of a built-in scenario, the path of a TOML file, or a `Scenario`. The command `eisbench list` shows the
        built-in names. Paths within a file count from that file's folder.
    changes
        Values to set by dotted key, as for `Scenario.changed`.

    Returns
    -------
    Scenario
        The scenario, with its keys and values checked.

    Raises
    ------
    ScenarioError
        If the scenario is not found, or a key or a value is wrong.

    Examples
    --------
    >>> import eisbench as eb
    >>> scenario = eb.load_scenario("multisine", {"excitation.rms": 0.4})
    >>> scenario.cell.name, scenario.excitation.rms
    ('dummy', 0.4)
    """
    if isinstance(source, Scenario):
        return source.changed(dict(changes)) if changes else source
    if not isinstance(source, str | Path):
        raise TypeError(f"A scenario is a built-in name, a path or a Scenario, not {type(source).__name__}.")
    path = BUILT_IN.get(str(source), Path(source))
    if not path.is_file():
        if path.suffix or len(path.parts) > 1:
            raise ScenarioError(f"{source} is not a file: check its name, or make one with `eisbench new`.")
        raise ScenarioError(unknown_name("scenario", str(source), BUILT_IN))
    try:
        given = tomllib.loads(text := read_text(path).replace("\xa0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Write a path with forward slashes. " if "\\" in text else ""
        raise ScenarioError(
            f"{path.name} is not valid TOML: {error}. {hint}Numbers take a decimal point, and text quotes."
        ) from None
    if isinstance(version := given.get("format_version", 1), int) and version > FORMAT_VERSION:
        raise ScenarioError(f"{path.name} has format version {version}, from a later eisbench: upgrade to run it.")
    for table, key in _paths_in(given):  # they count from the scenario's folder
        if re.search(r"[\x00-\x1f]", name := table[key]):  # "timing\new.toml" is valid TOML, with a line break in it
            raise ScenarioError(f"In {key} = {name!r}: write the path with forward slashes.")
        if name not in PROFILES and (Path(name).suffix or key == "file"):
            table[key] = str((path.parent / name).resolve())
    return validated(with_changes({"name": path.stem, **given}, changes or {}))


def _paths_in(given: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Each table that names a file, and the key."""
    places = [(given.get(section), key) for section, key in _PATHS]
    places += [(step, "file") for step in steps] if isinstance(steps := given.get("steps"), list) else []
    own = [(table, key) for table, key in places if isinstance(table, dict) and isinstance(table.get(key), str)]
    cases = cases if isinstance(cases := given.get("cases"), list) else []
    return own + [place for case in cases if isinstance(case, dict) for place in _paths_in(case)]


def cases_of(scenario: Source) -> list[Scenario]:
    """Split a scenario that has several cases into scenarios that can each be run.

    Parameters
    ----------
    scenario
        A built-in name, the path of a file, or a `Scenario`.

    Returns
    -------
    list of Scenario
        One for each case, under the name of the case. For a scenario without cases, the list holds just that scenario.

    Examples
    --------
    >>> import eisbench as eb
    >>> [case.name for case in eb.cases_of("kramers-kronig")]
    ['single-sine', 'multisine']
    """
    scenario = load_scenario(scenario)
    base = {key: value for key, value in scenario.given().items() if key != "cases"}
    cases = [validated(_merged(base, {"name": f"case-{n}", **case})) for n, case in enumerate(scenario.cases, 1)]
    names = [case.name.lower() for case in cases]
    if len(set(names)) < len(names) or not all(re.fullmatch(r"\w[\w.+-]{0,60}", name) for name in names):
        raise ScenarioError("Each case needs a name of its own, of letters, digits and dashes: it names a folder.")
    return cases or [scenario]


def _merged(base: dict[str, Any], case: dict[str, Any]) -> dict[str, Any]:
    """A case adds to each table, but its methods, its checks, or an excitation of a stated kind stand alone."""
    merged = dict(base)
    for key, value in case.items():
        adds = (
            isinstance(value, dict)
            and isinstance(base.get(key), dict)
            and key not in ("methods", "checks")
            and "kind" not in value
        )
        merged[key] = _merged(base[key], value) if adds else value
    return merged
