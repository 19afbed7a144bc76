"""Loads columns from the rows of a text table. pandas does the work; odd rows take a slower path."""

import csv
import io
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.stamps import DATE, elapsed

_DIGIT = re.compile(rb"\d")
_PIECE_BYTES, _LINE_END = 6_000_000, re.compile(b"\n")
_EXACT_PANDAS = (3, 1)
SPACES = r"\s+"
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}
NUMBER = re.compile(
    r"[+\-\u2212]?(\d{1,3}(,\d{3})+\.\d*|\d{1,3}(\.\d{3})+,\d*|\d{1,3}([.,]\d{3}){2,}|\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"
)


@dataclass(frozen=True)
class Dialect:
    """How a table is written. It `needs_last_bit` if some column's steps are lost unless each number is exact."""

    separator: str
    width: int
    decimal: str = "."
    thousands: str | None = None
    needs_last_bit: bool = False

    def options(self) -> dict[str, Any]:
        """For pandas.read_csv. Before pandas 3.1, it may miss the last bit unless it is asked for its slow parser."""
        import pandas as pd

        options = {"sep": self.separator, "decimal": self.decimal, "thousands": self.thousands}
        version = tuple(map(int, pd.__version__.split(".")[:2]))
        if self.needs_last_bit and version < _EXACT_PANDAS:
            options["float_precision"] = "round_trip"
        return options


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return line.split()
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        fields = None
    return [field.strip() for field in fields or line.split(separator)]


def load_rows(
    body: memoryview,
    dialect: Dialect,
    remarks: list[str],
    indices: Sequence[int],
    coded: Mapping[int, Callable[[str], float]] | None = None,
) -> list[np.ndarray]:
    """Floats, with NaN where there is no number; date stamps come as time since the first.

    `coded` gives the meaning of the text in columns of flags.
    """
    import pandas as pd

    coded = {index: meaning for index, meaning in (coded or {}).items() if index in indices}
    parse = partial(_parse, dialect=dialect, indices=indices, coded=coded)
    # pandas lets go of the interpreter while it parses, so pieces of a long table run side by side.
    with warnings.catch_warnings(), ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        warnings.simplefilter("ignore", (pd.errors.DtypeWarning, pd.errors.ParserWarning))
        pieces, dropped = zip(*pool.map(parse, _pieces(_without_cut_row(body, dialect, remarks))))
    if any(dropped):
        _remark(remarks, f"Lines without the table's columns were left out: {sum(dropped)}.")
    return [_numbers(parts, dialect) for parts in zip(*pieces)]


def load_clean(path: Path, skipped: int, dialect: Dialect, indices: Sequence[int]) -> list[np.ndarray] | None:
    """The columns of a file that is all numbers after `skipped` lines, or else None. pandas is fastest on a path."""
    import pandas as pd

    try:
        frame = pd.read_csv(path, header=None, skiprows=skipped, dtype=float, compression=None, **dialect.options())
    except ValueError:
        return None
    is_whole = frame.shape[1] == dialect.width and not frame.iloc[:, -1].hasnans
    return [frame[index].to_numpy() for index in indices] if is_whole else None


def _pieces(body: memoryview) -> Iterator[memoryview]:
    start, size = 0, len(body) // (2 * round(len(body) / _PIECE_BYTES / 2) or 1)
    while start + 1.5 * size < len(body) and (found := _LINE_END.search(body, start + size)):
        yield body[start : found.end()]
        start = found.end()
    yield body[start:]


class _Stream(io.BufferedIOBase):
    """Reads from memory without first copying all of it."""

    def __init__(self, rest: memoryview) -> None:
        self._rest = rest

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        size = len(self._rest) if size is None or size < 0 else size
        part, self._rest = self._rest[:size], self._rest[size:]
        return bytes(part)

    read1 = read


def _parse(
    piece: memoryview, dialect: Dialect, indices: Sequence[int], coded: Mapping[int, Callable[[str], float]]
) -> tuple[list[Any], int]:
    """The columns of some rows, and how many lines were no rows."""
    import pandas as pd

    head, (text, dropped) = bytes(piece[:20_000]), _whole_rows(piece, dialect)
    try:
        frame = pd.read_csv(
            _Stream(text),
            names=range(dialect.width),
            usecols=sorted(set(indices)),
            index_col=False,
            dtype=dict.fromkeys(coded, "category") or None,
            skipinitialspace=b" " in head,
            quoting=csv.QUOTE_MINIMAL if b'"' in head else csv.QUOTE_NONE,
            encoding_errors="replace",
            **dialect.options(),
        )
    except (ValueError, OverflowError) as error:
        raise FileFormatError(f"The table is damaged ({str(error).strip()[:80]}): export it again.") from None
    for index, meaning in coded.items():
        flags = frame[index].cat
        frame[index] = np.array([*map(meaning, flags.categories.astype(str)), 0.0])[flags.codes]
    return [frame[index] for index in indices], dropped


def _numbers(parts: Sequence[Any], dialect: Dialect) -> np.ndarray:
    import pandas as pd

    if all(part.dtype.kind in "fiu" for part in parts):
        return np.concatenate([part.to_numpy() for part in parts], dtype=float)
    column = pd.concat(parts, ignore_index=True)
    if column.dtype == object:  # pieces that pandas has already read as numbers must not be read again
        column = column.map(
            lambda cell: cell if isinstance(cell, str) else str(cell).replace(".", dialect.decimal), "ignore"
        )
    text = column.astype("string").str.strip()
    if DATE.fullmatch(str(next(iter(text.dropna()[:1]), ""))):
        return elapsed(text)
    if dialect.thousands:
        text = text.str.replace(dialect.thousands, "")
    text = text.str.normalize("NFKC").str.replace(dialect.decimal, ".").str.replace("\u2212", "-")
    # As spreadsheets may write them: 1 200 with a space, and a negative number as (5) or 5-.
    text = text.str.replace(r"(?<=\d) (?=\d{3})", "", regex=True).str.replace(
        r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", regex=True
    )
    return pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _without_cut_row(body: memoryview, dialect: Dialect, remarks: list[str]) -> memoryview:
    """A file that ends in the middle of a number would give a wrong one, such as 3.2 for 3.2e-5."""
    lines = bytes(body[-20_000:]).split(b"\n")[1:][-80:]
    if len(lines) < 10 or not lines[-1].strip():
        return body
    between = b"," if dialect.separator == "," else rb"[\s;|]"
    ends = [re.split(between, line.strip())[-1].lstrip(b"+- ").lower() for line in lines]
    *usual, last = (re.sub(rb"\d", b"0", end) for end in ends)
    is_shorter = len(set(usual)) == 1 and len(usual[0]) > max(len(last), 3) and usual[0].startswith(last)
    lost_its_exponent = all(b"e" in shape for shape in usual) and re.fullmatch(rb"[1-9]([.,]\d*)?e?[+-]?", ends[-1])
    if is_shorter or lost_its_exponent:
        _remark(remarks, "The last row seems cut short, and was left out.")
        return body[: -len(lines[-1])]
    return body


def _whole_rows(text: memoryview, dialect: Dialect) -> tuple[memoryview, int]:
    """Without the rows that have lost or gained a field, and would put their values in the wrong columns."""
    separator = dialect.separator.encode()
    if dialect.separator == SPACES or b'"' in bytes(text[:20_000]):
        return text, 0
    separators, ends = (np.count_nonzero(np.frombuffer(text, np.uint8) == code) for code in (separator[0], ord("\n")))
    if separators == (ends + (text[-1:] != b"\n")) * (dialect.width - 1):
        return text, 0
    lines = [line for line in bytes(text).split(b"\n") if line.strip()]
    bare = [line.rstrip(separator + b" \r").count(separator) for line in lines]
    usual = int(np.bincount(bare, minlength=1).argmax())
    whole = [line for line, count in zip(lines, bare) if count == usual or line.count(separator) == dialect.width - 1]
    if len(whole) < 0.8 * len(lines):  # columns of unequal length
        return text, 0
    # A closing word, such as END, is no row that was lost.
    with_digits, kept = [line for line in lines if _DIGIT.search(line)], set(whole)
    return memoryview(b"\n".join(whole)), len(with_digits) - sum(line in kept for line in with_digits)


def _remark(remarks: list[str], text: str) -> None:
    if text not in remarks:
        remarks.append(text)
