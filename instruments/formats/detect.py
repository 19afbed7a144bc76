"""Recognises a file by its content, and picks the table to read."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from mmap import mmap
from pathlib import Path

import h5py

from instruments.errors import FileFormatError
from instruments.formats.arrays import read_npz, read_parquet
from instruments.formats.cells import read_text_table
from instruments.formats.hdf5 import open_hdf5, read_own_record
from instruments.formats.layouts import as_long, name_bare_spectrum, name_numbered_moduli
from instruments.formats.matlab import read_hdf5_arrays, read_matlab
from instruments.formats.reading import Reading
from instruments.formats.source import Content, archive_kind, as_lines, read_bytes
from instruments.formats.table import Table
from instruments.formats.vendors import explain_columns, vendors
from instruments.formats.workbook import read_ods, read_xlsx
from instruments.record import Record

_UNREADABLE = {
    b"\x93NUMPY": "This is a bare NumPy array, without frequencies or times. Save named arrays with numpy.savez.",
    b"\xd0\xcf\x11\xe0": "This is an old Excel file. Save it as .xlsx or CSV.",
}
_ARCHIVES = {"Excel": read_xlsx, "OpenDocument": read_ods, "NumPy": read_npz}
_NOT_TEXT = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]|\xef\xbf\xbd|[\xe3-\xee][\x80-\xbf]{2}")
_LOOKED_AT = 4000  # bytes
_BINARY = 0.05  # the share of them that are control codes, or what bytes become when they are taken for UTF-16


def open_file(path: str | Path, reading: Reading, *, may_be_bare: bool = False) -> Record | Table:
    """One of our own records as it is, or the table of any other file.

    Bare numbers with no heading must be a spectrum, unless the caller knows what else they may be.
    """
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"{path} is not a file: check its name.")
    if h5py.is_hdf5(path):
        with _damage("HDF5"), open_hdf5(path) as file:
            if "format_version" in file.attrs:
                reading.require_use((), "an eisbench record, which states all that itself", of_the_file=True)
                return read_own_record(file)
            tables = read_hdf5_arrays(file)
    else:
        tables = _tables(read_bytes(path), path)
    tables = [as_long(table) for table in tables]
    names = [table.name for table in tables]
    for place, table in enumerate(tables):
        explain_columns(table)
        name_numbered_moduli(table)
        if earlier := names[:place].count(table.name):  # so that --table can choose it
            table.name = f"{table.name} {earlier + 1}"
    table = _choose(tables, reading)
    # One column may be named only to turn its sign.
    if not (any(table.labels) or len(reading.columns) > 1 or may_be_bare):
        name_bare_spectrum(table)
    return table


def _tables(data: Content, path: Path) -> list[Table]:
    head = data[:128]
    for magic, complaint in _UNREADABLE.items():
        if head.startswith(magic):
            raise FileFormatError(complaint)
    if head.startswith(b"MATLAB") and head[126:] in (b"IM", b"MI"):
        with _damage("MATLAB"):
            return read_matlab(bytes(data))
    if head.startswith(b"PAR1"):
        with _damage("Parquet"):
            return read_parquet(bytes(data))
    if head.startswith(b"PK\x03\x04"):
        with _damage("zip"):
            kind = archive_kind(zipfile.ZipFile(io.BytesIO(data)))
        if not kind:
            raise FileFormatError("The archive holds another archive: unpack it and name a file.")
        with _damage(kind):
            return _ARCHIVES[kind](bytes(data))
    if tables := _of_a_vendor(data, is_text=False):
        return tables
    text = as_lines(data)
    if not text[:10_000].strip():
        raise FileFormatError("The file is empty.")
    if tables := _of_a_vendor(text, is_text=True):
        return tables
    try:
        return [read_text_table(text, path=path if isinstance(text, mmap) else None)]
    except FileFormatError:
        if len(_NOT_TEXT.findall(text[:_LOOKED_AT])) > _BINARY * len(text[:_LOOKED_AT]):
            raise FileFormatError(
                "This is a binary file of a kind that is not known. Export it as text from the program that wrote it."
            ) from None
        raise


def _of_a_vendor(data: Content, *, is_text: bool) -> list[Table]:
    for vendor in vendors():
        if vendor.is_text == is_text and vendor.recognises(data):
            with _damage(vendor.name):
                return vendor.read(data)
    return []


@contextmanager
def _damage(kind: str) -> Iterator[None]:
    """The libraries for binary formats raise all manner of errors on a damaged file."""
    try:
        yield
    except FileFormatError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise FileFormatError(f"The {kind} file is damaged or cut short ({cause}): copy or save it again.") from None


def _choose(tables: list[Table], reading: Reading) -> Table:
    names = ", ".join(f"'{table.name}'" for table in tables[:12])
    if reading.table is not None:
        for table in tables:
            if table.name.lower() == reading.table.lower():
                return table
        raise FileFormatError(f"The file has no table '{reading.table}'; it has {names}.")

    def worth(table: Table) -> tuple[bool, ...]:
        return table.holds_spectra(reading), table.has("current", reading), table.has("voltage", reading)

    best = max(tables, key=worth)
    parts = [table for table in tables if table.is_a_part and table.holds_spectra(reading) and table is not best]
    if best.is_a_part and parts:
        best.others = parts
        best.notes.append(f"The spectra of {len(parts) + 1} tables were read. --table chooses one among {names}.")
    elif sum(any(worth(table)) for table in tables) > 1:
        rivals = sum(worth(table) == worth(best) for table in tables) > 1 and " to " not in best.name
        (best.warnings if rivals else best.notes).append(
            f"The table '{best.name}' was read. --table chooses among {names}."
        )
    return best
