"""Tables and JSON, written so that a spreadsheet or any parser reads them safely."""

import csv
import json
import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_json


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_inert, table.columns))
        writer.writerows(zip(*(_cells(column) for _, column in table.items())))


def _cells(column: pd.Series) -> list[Any]:
    """What is missing is left empty."""
    if column.dtype != np.float64:
        return [None if is_missing else _inert(cell) for cell, is_missing in zip(column.tolist(), column.isna())]
    # pydantic writes the shortest exact digits as Python does, but ten times as fast, and most cells are numbers.
    digits = to_json(column.tolist()).decode().replace("NaN", "").replace("Infinity", "inf")
    return digits[1:-1].split(",") if len(column) else []


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@") else cell


def write_json(content: Any, path: Path) -> None:
    path.write_text(_laid_out(plain(content), "\n") + "\n", encoding="utf-8")


def _laid_out(value: Any, new_line: str) -> str:
    """Each key and each item has a line of its own, but a row of numbers stays on one."""
    deeper = new_line + " "
    if isinstance(value, dict) and value:
        entries = (f"{deeper}{json.dumps(key)}: {_laid_out(item, deeper)}" for key, item in value.items())
        return "{" + ",".join(entries) + new_line + "}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list | str):
        return "[" + ",".join(deeper + _laid_out(item, deeper) for item in value) + new_line + "]"
    return json.dumps(value, allow_nan=False)


def plain(value: Any) -> Any:
    """As JSON can hold it: what is not finite becomes null."""
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isfinite(value), value, np.array(None)).tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
