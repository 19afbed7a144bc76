"""Named arrays from NumPy's .npz archives and from Parquet files."""

import io
import math
import zipfile

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.delimited import MAX_COLUMNS
from instruments.formats.matlab import tables_of_variables
from instruments.formats.source import MAX_ROWS, unpacked_limit
from instruments.formats.table import Table, table_of

_HEADERS = {(1, 0): np.lib.format.read_array_header_1_0, (2, 0): np.lib.format.read_array_header_2_0}


def read_npz(data: bytes) -> list[Table]:
    """An array of objects is never unpickled."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    variables: dict[tuple[str, ...], np.ndarray] = {}
    for member in archive.namelist():
        stream, name = io.BytesIO(archive.read(member)), member.removesuffix(".npy")
        shape, is_fortran, kind = _HEADERS[np.lib.format.read_magic(stream)](stream)
        if kind.hasobject or not kind.itemsize:
            continue
        # This takes the bytes that are there, where np.load would first make room for all that the header claims.
        values = np.frombuffer(stream.read(), kind, math.prod(shape)).reshape(shape, order="F" if is_fortran else "C")
        fields = {field: values[field] for field in kind.names} if kind.names else {name: values}
        variables |= {(label,): np.squeeze(one) for label, one in fields.items()}
    tables = tables_of_variables(variables, "NumPy")
    for table in tables:
        table.is_a_part = True
    return tables


def read_parquet(data: bytes) -> list[Table]:
    try:
        from pyarrow import parquet
    except ImportError:
        raise FileFormatError("A Parquet file needs pyarrow: pip install 'eisbench[parquet]'.") from None

    file = parquet.ParquetFile(io.BytesIO(data))
    size = file.metadata
    groups = [size.row_group(n) for n in range(size.num_row_groups)]
    rows = max(size.num_rows, sum(group.num_rows for group in groups))
    unpacked = max(8 * rows * size.num_columns, sum(group.total_byte_size for group in groups))
    if rows > MAX_ROWS or size.num_columns > MAX_COLUMNS or unpacked > unpacked_limit(len(data)):
        raise FileFormatError(
            "The Parquet file unpacks to more than is allowed: save the columns that are needed alone."
        )
    frame = file.read(use_threads=False).to_pandas(ignore_metadata=True)
    columns = []
    for label, column in frame.items():
        if column.dtype.kind == "M":
            column = column - column.min()
        columns.append(
            (str(label), column.to_numpy() if column.dtype.kind in "fiubm" else column.astype(str).to_numpy(object))
        )
    return [table_of("", columns, ["A Parquet file."])]
