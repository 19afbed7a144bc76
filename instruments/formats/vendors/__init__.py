"""One module for each vendor, with its `VENDOR`. A new module is found without being listed anywhere."""

import pkgutil
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module

from instruments.formats.source import Content
from instruments.formats.table import Table

NOT_MEASURED = "-"
"""What a column means if its name would suggest a quantity that it does not hold."""


@dataclass(frozen=True)
class Vendor:
    """A format of its own has `recognises` and `read`. They get the file's bytes, or its lines if it `is_text`.

    A plain table is known by a column that matches `mark`. `names` then turns patterns of the vendor's labels into
    headings that need no explaining, and `assumption` is the warning for a unit that only those headings state.
    """

    name: str
    recognises: Callable[[Content], bool] = lambda _: False
    read: Callable[[Content], list[Table]] = lambda _: []
    is_text: bool = False
    mark: str = r"(?!)"
    names: Mapping[str, str] = field(default_factory=dict)
    assumption: str = ""

    def heading_for(self, label: str) -> str:
        found = ((re.fullmatch(pattern, label.strip(), re.I), heading) for pattern, heading in self.names.items())
        return next((match.expand(heading) for match, heading in found if match), "")


@cache
def vendors() -> list[Vendor]:
    return [import_module(f"{__name__}.{module.name}").VENDOR for module in pkgutil.iter_modules(__path__)]


def explain_columns(table: Table) -> None:
    """If the table is a vendor's, give its columns the meanings that the vendor's names have."""
    for vendor in vendors():
        if any(re.fullmatch(vendor.mark, label.strip()[:80], re.I) for label in table.labels):
            table.columns = [
                replace(column, means=means, assumption=vendor.assumption)
                if (means := vendor.heading_for(column.label[:80]))
                else column
                for column in table.columns
            ]
            table.notes.append(f"Its columns are named as {vendor.name} names them.")
            return
