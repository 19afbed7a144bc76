"""MATLAB files, version 5 and 7.3: vectors of one length make a table."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import h5py
import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.columns import Column
from instruments.formats.source import MAX_ROWS
from instruments.formats.table import Table

_RATE_NAMES = ("fs", "samplerate", "sample_rate", "sample_rate_hz")
_TOO_LARGE = f"The file holds more than {4 * MAX_ROWS:,} numbers: save the record's vectors alone."


def read_matlab(data: bytes) -> list[Table]:
    from scipy.io import loadmat, whosmat

    with suppress(TypeError):  # an object has no shape
        if sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data))) > 4 * MAX_ROWS:
            raise FileFormatError(_TOO_LARGE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = dict(_flatten(loadmat(io.BytesIO(data), simplify_cells=True)))
    names, units = (variables.get(name, np.empty(0)) for name in ("channelNames", "channelUnits"))
    return _tables(variables, {str(name): unit for name, unit in zip(names.flat, units.flat) if isinstance(unit, str)})


def read_hdf5_arrays(file: h5py.File) -> list[Table]:
    """Version 7.3 is HDF5, with every array transposed."""
    datasets: list[h5py.Dataset] = []
    file.visititems(lambda name, item: datasets.append(item) if isinstance(item, h5py.Dataset) else None)
    datasets = [one for one in datasets if "#" not in one.name and one.attrs.get("MATLAB_class") != b"char"]
    if sum(dataset.size or 0 for dataset in datasets) > 4 * MAX_ROWS:
        raise FileFormatError(_TOO_LARGE)
    variables = {}
    for dataset in datasets:
        values = np.squeeze(dataset[()]).T
        is_complex = values.dtype.names == ("real", "imag")
        variables[dataset.name.rpartition("/")[2]] = values["real"] + 1j * values["imag"] if is_complex else values
    return _tables(variables, {})


def _flatten(structure: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    seen = set()
    for name, value in structure.items():
        for inner, array in _flatten(value) if isinstance(value, dict) else [(name, value)]:
            if not inner.startswith("__") and isinstance(array, np.ndarray | int | float):
                yield (f"{name}.{inner}" if inner in seen else inner), np.asarray(array)
                seen.add(inner)


def _tables(variables: dict[str, np.ndarray], units: dict[str, str]) -> list[Table]:
    numeric = {name: values for name, values in variables.items() if values.dtype.kind in "fiuc"}
    rate = next(
        (float(v.real.item()) for name, v in numeric.items() if name.lower() in _RATE_NAMES and v.size == 1), None
    )
    current, voltage = (numeric.get(name, np.empty(0)) for name in "iv")
    groups: dict[str, dict[str, np.ndarray]] = {}
    if current.ndim == 2 and current.shape == voltage.shape:  # a column for each state of charge
        columns = [values if values.shape[0] > values.shape[1] else values.T for values in (current, voltage)]
        states = numeric.get("SOC", np.empty(0)).ravel()
        for n in range(columns[0].shape[1]):
            name = f"SOC={states[n]:g}" if states.size == columns[0].shape[1] else str(n + 1)
            groups[name] = {"i": columns[0][:, n], "v": columns[1][:, n]}
    for name, values in sorted(numeric.items(), key=lambda item: -item[1].size):
        if values.ndim == 1 and values.size > 1:
            parts = (
                {f"Re({name})": values.real, f"Im({name})": values.imag} if values.dtype.kind == "c" else {name: values}
            )
            groups.setdefault(f"{values.size} rows", {}).update(parts)
    tables = [
        _table(name, [Column(n, units.get(n, "")) for n in group], list(group.values()))
        for name, group in groups.items()
    ]
    for name, values in numeric.items():
        if values.ndim == 2 and values.dtype.kind != "c" and 1 < min(values.shape) < 10 and name not in ("i", "v"):
            tables.append(
                _table(name, [Column("")] * min(values.shape), list(values if len(values) < 10 else values.T))
            )
    if not tables:
        raise FileFormatError(
            "The MATLAB file holds no numeric vectors; an object of a class cannot be read outside MATLAB. "
            "Save time, current and voltage as plain arrays."
        )
    for table in tables:
        table.sample_rate = rate if rate and rate > 0 else None
        table.extras = {name: numeric[name] for name in ("Hexc", "P", "Zwt", "tZ") if name in numeric}
    return tables


def _table(name: str, columns: list[Column], arrays: list[np.ndarray]) -> Table:
    return Table(
        name,
        columns,
        lambda indices: [arrays[n].real.astype(float) for n in indices],
        ["Arrays of a MATLAB or HDF5 file."],
    )
