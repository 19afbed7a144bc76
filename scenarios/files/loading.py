"""Reads a scenario, and applies changes to it."""

import copy
import itertools
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from instruments.formats.source import read_text
from instruments.profile import PROFILES
from scenarios.errors import ScenarioError
from scenarios.files.catalogue import BUILT_IN
from scenarios.files.schema import FORMAT_VERSION, Scenario
from virtualcell.errors import unknown_name

Source = Scenario | str | Path
_KIND = re.compile(r"\[|^(float|str|bool|int|constrained-\w+)$|Section")  # how pydantic names a branch of a union
_MOST_COMPLAINTS = 10
_PATHS = (("instrument", "profile"), ("instrument", "calibration"), ("cell", "spectrum"))


def load_scenario(source: Source, changes: Mapping[str, Any] | None = None) -> Scenario:
    """A built-in scenario by name, or a TOML file, with `changes` by dotted key."""
    if isinstance(source, Scenario):
        return source.changed(dict(changes)) if changes else source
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


def validated(given: dict[str, Any]) -> Scenario:
    try:
        scenario = Scenario(**given)
    except ValidationError as errors:
        raise ScenarioError("\n".join(_complaints(errors))) from None
    if code := next((name for name in scenario.methods or () if ":" in name), None):
        raise ScenarioError(f"A scenario may not name code to import, such as '{code[:60]}': pass it with --method.")
    return scenario


def _complaints(errors: ValidationError) -> list[str]:
    """One for each key that is wrong, though a value that may be of several kinds has an error for each kind."""
    by_key: dict[tuple[Any, ...], list[Any]] = {}
    for error in errors.errors():
        key = tuple(itertools.takewhile(lambda part: not _KIND.search(str(part)), error["loc"]))
        by_key.setdefault(key, []).append(error)
    complaints = []
    for own in list(by_key.values())[:_MOST_COMPLAINTS]:
        # A table's errors are about the kind of table that it is most like, which has fewest unknown keys.
        error = max(own, key=lambda one: (len(one["loc"]), one["type"] == "value_error", -one["msg"].count("Unknown")))
        where = ".".join(str(part) for part in error["loc"] if not _KIND.search(str(part)))
        complaint = error["msg"].removeprefix("Value error, ")
        if error["type"] not in ("value_error", "missing"):
            complaint += f", not {str(error['input'])[:40]!r}"
        complaints.append(f"In {where or 'the scenario'}: {complaint}{'' if complaint[-1] in '.?' else '.'}")
    return complaints


def with_changes(given: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    given = copy.deepcopy(given)
    for key, value in changes.items():
        *parents, last = key.split(".")
        table: Any = given
        try:
            for part in parents:
                table = (
                    table[int(part)]
                    if isinstance(table, list)
                    else table.setdefault(part, [{}] if part == "steps" else {})
                )
            table[int(last) if isinstance(table, list) else last] = value
            if value is None:
                table.pop(last)
        except (ValueError, IndexError, AttributeError, TypeError):
            raise ScenarioError(f"'{key}' names no setting. Lists count from 0, as in steps.0.level.") from None
    return given


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    """KEY=VALUE, where the value is TOML or else plain text. No value unsets the key."""
    changes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise ScenarioError(f"'{assignment}' needs the form KEY=VALUE, as in cell.soc=0.3.")
        try:
            changes[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            changes[key.strip()] = text.strip() or None
    return changes


def parse_grid(assignments: list[str]) -> dict[str, list[Any]]:
    """KEY=A,B,C, with or without brackets around the values."""
    grid = {}
    for key, value in parse_assignments(assignments).items():
        listed = value if isinstance(value, list) else parse_assignments([f"all=[{value}]"])["all"]
        grid[key] = listed if isinstance(listed, list) else [part.strip() for part in str(value).split(",")]
    return grid


def cases_of(scenario: Scenario) -> list[Scenario]:
    """A scenario for each of its cases, or itself if it has none."""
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
