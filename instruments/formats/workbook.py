"""Excel's and OpenDocument's workbooks. Each sheet is read as the text table that it would be saved as."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from xml.etree import ElementTree

from instruments.errors import FileFormatError
from instruments.formats.cells import read_text_table
from instruments.formats.delimited import MAX_COLUMNS
from instruments.formats.table import Table

_TABLE, _OFFICE = (f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("table", "office"))
_MOST_REPEATED = 1_000_000  # cells that a sheet may hold by merely saying that they repeat


def read_xlsx(data: bytes) -> list[Table]:
    from openpyxl import load_workbook

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles, which are not read
        sheets = load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs state them wrongly
        return _tables("An Excel workbook", ((sheet.title, sheet.iter_rows(values_only=True)) for sheet in sheets))


def read_ods(data: bytes) -> list[Table]:
    content = ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(data)).read("content.xml"))
    sheets = ((sheet.get(f"{_TABLE}name", ""), _ods_rows(sheet)) for sheet in content.iter(f"{_TABLE}table"))
    return _tables("An OpenDocument workbook", sheets)


def _ods_rows(sheet: ElementTree.Element) -> Iterator[list[str]]:
    """Cells and rows that are alike are stored once, and the empty ones repeat up to the sheet's far edge."""
    repeated = 0
    for row in sheet.iter(f"{_TABLE}table-row"):
        cells: list[str] = []
        for cell in row:
            value = cell.get(f"{_OFFICE}value") or cell.get(f"{_OFFICE}date-value", "").replace("T", " ")
            count = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            cells += [value or "".join(cell.itertext())] * min(count, MAX_COLUMNS - len(cells))
        while cells and not cells[-1]:
            cells.pop()
        count = int(row.get(f"{_TABLE}number-rows-repeated", 1)) if cells else 0
        if (repeated := repeated + max(count * len(cells) - len(row), 0)) > _MOST_REPEATED:
            raise FileFormatError(f"The sheet repeats more than {_MOST_REPEATED:,} cells: save it as CSV.")
        yield from [cells] * count


def _tables(kind: str, sheets: Iterable[tuple[str, Iterable[Sequence[object]]]]) -> list[Table]:
    tables = []
    for title, cells in sheets:
        rows = [[_text(cell) for cell in row[:MAX_COLUMNS]] for row in cells]
        width = max(map(len, rows), default=0)
        text = "".join("\t".join(row) + "\t" * (width - len(row)) + "\n" for row in rows if any(row))
        with suppress(FileFormatError):  # a sheet of notes
            table = read_text_table(text.encode(), title)
            table.notes[0], table.is_a_part = f"{kind}; sheet '{title}'.", True
            tables.append(table)
    if not tables:
        raise FileFormatError("No sheet of the workbook holds a table of numbers.")
    return tables


def _text(cell: object) -> str:
    return "" if cell is None else " ".join(str(cell).split())
