"""Changes to a scenario by dotted key, as `--set` and `--grid` give them."""

import copy
import tomllib
from collections.abc import Mapping
from typing import Any

from scenarios.errors import ScenarioError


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
