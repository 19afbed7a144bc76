"""Loads columns from the rows of a text table. pandas does the work; odd rows take a slower path."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from instruments.errors import FileFormatError

SPACES = r"\s+"
NUMBER = re.compile(
    r"[+\-\u2212]?(\d{1,3}(,\d{3})+\.\d*|\d{1,3}(\.\d{3})+,\d*|\d{1,3}([.,]\d{3}){2,}|\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"
)
DATE = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}[ T]+|\d+d +)?\d{1,4}:\d\d(:\d\d)?([.,]\d+)?( ?[AP]M)?(Z|[+-]\d\d:?\d\d)?", re.I
)


@dataclass(frozen=True)
class Dialect:
    separator: str
    width: int
    decimal: str = "."
    thousands: str | None = None


def load_rows(
    body: bytes,
    dialect: Dialect,
    remarks: list[str],
    indices: Sequence[int],
    coded: Mapping[int, Callable[[str], float]] | None = None,
) -> list[np.ndarray]:
    """Floats, with NaN where there is no number; date stamps come as time since the first.

    `coded` gives the meaning of the text in columns of flags.
    """
    coded = {index: meaning for index, meaning in (coded or {}).items() if index in indices}
    body = _whole_rows(_without_cut_row(body, dialect, remarks), dialect, remarks)
    return [
        np.array([*map(coded[index], column.cat.categories.astype(str)), 0.0])[column.cat.codes]
        if index in coded
        else _numbers(column, dialect)
        for index, column in zip(indices, _parse(body, dialect, indices, list(coded)))
    ]


def _parse(body: bytes, dialect: Dialect, indices: Sequence[int], text: Sequence[int]) -> list[Any]:
    import pandas as pd

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", (pd.errors.DtypeWarning, pd.errors.ParserWarning))
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=dialect.separator,
                decimal=dialect.decimal,
                thousands=dialect.thousands,
                names=range(dialect.width),
                usecols=sorted(set(indices)),
                index_col=False,
                dtype=dict.fromkeys(text, "category"),
                skipinitialspace=True,
                quoting=csv.QUOTE_MINIMAL if b'"' in body[:20_000] else csv.QUOTE_NONE,
                encoding_errors="replace",
            )
    except (ValueError, OverflowError) as error:
        raise FileFormatError(f"The table is damaged ({str(error).strip()[:80]}): export it again.") from None
    return [frame[index] for index in indices]


def _numbers(column: Any, dialect: Dialect) -> np.ndarray:
    import pandas as pd

    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float)
    text = column.astype("string").str.strip()
    if DATE.fullmatch(str(next(iter(text.dropna()[:1]), ""))):
        return _elapsed(text.str.replace(",", "."))
    if dialect.thousands:
        text = text.str.replace(dialect.thousands, "")
    text = text.str.normalize("NFKC").str.replace(dialect.decimal, ".").str.replace("\u2212", "-")
    # As spreadsheets may write them: 1 200 with a space, and a negative number as (5) or 5-.
    text = text.str.replace(r"(?<=\d) (?=\d{3})", "", regex=True).str.replace(
        r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", regex=True
    )
    return pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _elapsed(text: Any) -> np.ndarray:
    """Day and month may stand either way round; the order that parses, with the shorter span, is the right one."""
    import pandas as pd

    first = text.dropna().iloc[0]
    if date := re.match(r"(\d{1,2})([-/.])\d{1,2}\2(\d{2,4}) ", first):
        clock = "%I:%M:%S" if first[-1] in "Mm" else "%H:%M:%S"
        clock += ".%f" + " %p" * (first[-1] in "Mm")
        text = text.str.replace(r"(:\d\d:\d\d)(?![.\d])", r"\1.0", regex=True)
        year = "%Y" if len(date[3]) == 4 else "%y"
        formats = [f"{date[2].join([*order, year])} {clock}" for order in (("%m", "%d"), ("%d", "%m"))]
    elif re.match(r"\d{4}[-/.]", first):
        formats = ["ISO8601"]
    else:
        times = pd.to_timedelta(
            text.str.replace("d", " days") if first.count(":") == 2 else "0:" + text, errors="coerce"
        ).to_numpy()
        midnights = np.cumsum(np.diff(times, prepend=times[0]) < np.timedelta64(-12, "h"))
        return times + midnights * np.timedelta64(1, "D") - times[0]
    options = [pd.to_datetime(text, format=layout, errors="coerce", utc=True) for layout in formats]
    stamps = min(options, key=lambda option: (option.isna().sum(), option.max() - option.min()))
    if stamps.isna().all():
        raise FileFormatError(f"The date stamp '{first[:40]}' cannot be read: give --sample-rate instead.")
    return (stamps - stamps.dropna().iloc[0]).to_numpy()


def _without_cut_row(body: bytes, dialect: Dialect, remarks: list[str]) -> bytes:
    """A file that ends in the middle of a number would give a wrong one, such as 3.2 for 3.2e-5."""
    lines = body[-20_000:].split(b"\n")[1:][-80:]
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


def _whole_rows(body: bytes, dialect: Dialect, remarks: list[str]) -> bytes:
    """A row that has lost or gained a field would put its values in the wrong columns."""
    separator = dialect.separator.encode()
    if dialect.separator == SPACES or b'"' in body[:20_000]:
        return body
    codes = np.frombuffer(body, dtype=np.uint8)
    chunks = [codes[start : start + (1 << 20)] for start in range(0, codes.size, 1 << 20)]
    separators, ends = (sum(np.count_nonzero(chunk == code) for chunk in chunks) for code in (separator[0], 10))
    if separators == (ends + (not body.endswith(b"\n"))) * (dialect.width - 1):
        return body
    lines = [line for line in body.split(b"\n") if line.strip()]
    bare = [line.rstrip(separator + b" \r").count(separator) for line in lines]
    usual = int(np.bincount(bare, minlength=1).argmax())
    whole = [line for line, count in zip(lines, bare) if count == usual or line.count(separator) == dialect.width - 1]
    if len(whole) < 0.8 * len(lines):  # columns of unequal length
        return body
    if len(whole) < len(lines):
        _remark(remarks, f"Lines without the table's columns were left out: {len(lines) - len(whole)}.")
    return b"\n".join(whole)


def _remark(remarks: list[str], text: str) -> None:
    if text not in remarks:
        remarks.append(text)
