"""Pydantic's errors in a scenario, as sentences for its author."""

import itertools
import re
from typing import Any

from pydantic import ValidationError

_KIND = re.compile(r"\[|^(float|str|bool|int|constrained-\w+)$|Section")  # how pydantic names a branch of a union
_MOST_COMPLAINTS = 10


def complaints_of(errors: ValidationError) -> list[str]:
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
