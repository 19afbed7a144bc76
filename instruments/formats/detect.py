"""Recognises a file by its content, and picks the table to read."""

from collections.abc import Iterator
from contextlib import contextmanager
from mmap import mmap
from pathlib import Path

import h5py
import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.columns import Column
from instruments.formats.delimited import read_delimited
from instruments.formats.gamry import is_gamry, read_gamry
from instruments.formats.hdf5 import open_hdf5, read_own_record
from instruments.formats.matlab import read_hdf5_arrays, read_matlab
from instruments.formats.source import as_lines, read_bytes
from instruments.formats.table import Reading, Table
from instruments.formats.workbook import read_workbook
from instruments.record import Record

_UNREADABLE = {
    b"\x93NUMPY": "This is a bare NumPy array, without frequencies or times. Save it as a table with named columns.",
    b"BIO-LOGIC": "This is a binary BioLogic file. Export it as text from EC-Lab.",
    b"\xd0\xcf\x11\xe0": "This is an old Excel file. Save it as .xlsx or CSV.",
}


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
                return read_own_record(file)
            tables = read_hdf5_arrays(file)
    else:
        tables = _tables(path)
    table = _choose(tables, reading)
    if not (any(table.labels) or reading.columns or may_be_bare):
        _name_bare_spectrum(table)
    return table


def _tables(path: Path) -> list[Table]:
    data = read_bytes(path)
    head = data[:128]
    for magic, complaint in _UNREADABLE.items():
        if head.startswith(magic):
            raise FileFormatError(complaint)
    if head.startswith(b"MATLAB") and head[126:] in (b"IM", b"MI"):
        with _damage("MATLAB"):
            return read_matlab(bytes(data))
    if head.startswith(b"PK\x03\x04"):
        with _damage("Excel"):
            return read_workbook(bytes(data))
    text = as_lines(data)
    if not text[:10_000].strip():
        raise FileFormatError("The file is empty.")
    return read_gamry(text) if is_gamry(text) else [read_delimited(text, path=path if isinstance(text, mmap) else None)]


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
    if sum(any(worth(table)) for table in tables) > 1:
        rivals = sum(worth(table) == worth(best) for table in tables) > 1 and " to " not in best.name
        (best.warnings if rivals else best.notes).append(
            f"The table '{best.name}' was read. --table chooses among {names}."
        )
    return best


def _name_bare_spectrum(table: Table) -> None:
    """Three columns whose first is spaced logarithmically are frequency, real and imaginary part, by custom."""
    if len(table.columns) == 3 and (columns := table.load([0, 1, 2]))[0].dtype == float:
        first, second, third = (column[np.isfinite(columns[0])] for column in columns)
        if first.size > 3 and np.all(first > 0):
            ratios, steps = np.abs(np.diff(np.log(first))), np.abs(np.diff(first))
            logarithmic = np.subtract(*np.percentile(ratios, [75, 25])) < np.median(ratios) and (
                np.percentile(steps, 75) > 2 * np.percentile(steps, 25)
            )
            # A modulus and a phase in degrees would pass for these; the phase would not scale with the modulus.
            if logarithmic and not (
                np.all(np.abs(third) <= 90) and np.nanmedian(np.abs(third / (second + 1e-300))) > 30
            ):
                table.columns = [Column("frequency"), Column("real"), Column("imag")]
                table.warnings.append(
                    "The file has no heading; its columns were taken as frequency, real and imaginary part. "
                    "If they are not, give --columns."
                )
                return
    raise FileFormatError(
        f"The file holds {len(table.columns)} columns of bare numbers, with no heading and no column that is "
        "plainly the frequencies. Name them, as in --columns time,current,voltage or frequency,real,imag."
    )
