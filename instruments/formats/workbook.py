"""Excel workbooks. Each sheet is read as the text table that it would be saved as."""

import io
import warnings
from contextlib import suppress

from instruments.errors import FileFormatError
from instruments.formats.delimited import MAX_COLUMNS, read_delimited
from instruments.formats.table import Table


def read_workbook(data: bytes) -> list[Table]:
    from openpyxl import load_workbook

    tables = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles, which are not read
        for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            rows = [[_text(cell) for cell in row[:MAX_COLUMNS]] for row in sheet.iter_rows(values_only=True)]
            width = max(map(len, rows), default=0)
            text = "".join("\t".join(row) + "\t" * (width - len(row)) + "\n" for row in rows if any(row))
            with suppress(FileFormatError):  # a sheet of notes
                tables.append(read_delimited(text.encode(), sheet.title))
                tables[-1].notes[:] = [f"An Excel workbook; sheet '{sheet.title}'."]
    if not tables:
        raise FileFormatError("No sheet of the workbook holds a table of numbers.")
    return tables


def _text(cell: object) -> str:
    return "" if cell is None else " ".join(str(cell).split())
