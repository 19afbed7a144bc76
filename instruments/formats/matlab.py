"""MATLAB files, version 5 and 7.3: in each struct, vectors of one length make a table."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import suppress

import h5py
import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.columns import NAMES, Column
from instruments.formats.delimited import MAX_COLUMNS
from instruments.formats.source import MAX_ROWS
from instruments.formats.table import Table

_Arrays = dict[str, np.ndarray]
_Labelled = list[tuple[str, np.ndarray]]
_Path = tuple[str, ...]
_PAPERS_EXTRAS = ("Hexc", "P", "Zwt", "tZ")
_RATE_NAMES = ("fs", "samplerate", "sample_rate", "sample_rate_hz")
_CHANNEL_LABELS = ("channelNames", "channelUnits")
_TOO_LARGE = f"The file holds more than {4 * MAX_ROWS:,} numbers: save the record's vectors alone."


def read_matlab(data: bytes) -> list[Table]:
    from scipy.io import loadmat, whosmat

    with suppress(TypeError):  # an object has no shape
        if sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data))) > 4 * MAX_ROWS:
            raise FileFormatError(_TOO_LARGE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = dict(_flatten(loadmat(io.BytesIO(data), simplify_cells=True)))
    return tables_of_variables(variables, "MATLAB")


def read_hdf5_arrays(file: h5py.File) -> list[Table]:
    """Version 7.3 is HDF5, with every array transposed."""
    found: list[h5py.Dataset] = []
    file.visititems(lambda name, item: found.append(item) if isinstance(item, h5py.Dataset) else None)
    if sum(dataset.size or 0 for dataset in found) > 4 * MAX_ROWS:
        raise FileFormatError(_TOO_LARGE)
    variables: dict[_Path, np.ndarray] = {}
    for dataset in found:
        path = tuple(dataset.name.split("/")[1:])
        if len(path) == 1 and path[0] in _CHANNEL_LABELS:
            variables[path] = np.array(_texts(dataset), dtype=object)
        elif "#" not in dataset.name and _holds_numbers(dataset):
            values = np.squeeze(dataset[()]).T
            is_complex = values.dtype.names == ("real", "imag")
            variables[path] = values["real"] + 1j * values["imag"] if is_complex else values
    return tables_of_variables(variables, "MATLAB or HDF5")


def _holds_numbers(dataset: h5py.Dataset) -> bool:
    """Text is stored as integers too, as are the handle of an object and the shape of an empty array."""
    attributes = dataset.attrs
    is_stand_in = "MATLAB_object_decode" in attributes or "MATLAB_empty" in attributes
    return not is_stand_in and attributes.get("MATLAB_class") != b"char"


def _texts(dataset: h5py.Dataset) -> list[str]:
    """The entries of a cell array, or the rows of a matrix of characters."""
    if dataset.attrs.get("MATLAB_class") == b"cell" and h5py.check_ref_dtype(dataset.dtype):
        return ["".join(_rows_of_text(dataset.file[reference])) for reference in dataset[()].flat]
    return _rows_of_text(dataset)


def _rows_of_text(item: h5py.HLObject) -> list[str]:
    if item.attrs.get("MATLAB_class") != b"char" or "MATLAB_empty" in item.attrs:
        return []
    return [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(item[()]).T]


def _flatten(value: object, path: _Path = ()) -> Iterator[tuple[_Path, np.ndarray]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flatten(inner, (*path, name))
    elif isinstance(value, list):  # an array of structs
        for number, inner in enumerate(value, 1):
            yield from _flatten(inner, (*path[:-1], f"{path[-1]}({number})"))
    elif isinstance(value, np.ndarray | int | float) and not path[-1].startswith("__"):
        yield path, np.asarray(value)


def tables_of_variables(variables: dict[_Path, np.ndarray], kind: str) -> list[Table]:
    names, symbols = (variables.get((label,), np.empty(0)).flat for label in _CHANNEL_LABELS)
    units = {str(name).strip(): unit.strip() for name, unit in zip(names, symbols) if isinstance(unit, str)}
    structs: dict[_Path, _Arrays] = {}
    for path, values in variables.items():
        if values.dtype.kind in "fiuc":
            structs.setdefault(path[:-1], {})[path[-1]] = values
    all_rates = [rate for own in structs.values() for rate in _rates(own)]
    tables = []
    for path, own in sorted(structs.items(), key=lambda item: len(item[0])):
        # A struct shares what stands around it, such as one time vector for several cells.
        seen = {name: one for depth in range(len(path) + 1) for name, one in structs.get(path[:depth], {}).items()}
        rate = next(iter(_rates(own) or _rates(seen) or all_rates * (len(all_rates) == 1)), None)
        for number, (part, arrays) in enumerate(_groups(own, seen)):
            is_main = path and not number and part.endswith(" rows")
            name = ".".join(path) if is_main else ".".join([*path, part])
            tables.append(_table(name, arrays, units, kind))
            tables[-1].sample_rate = rate
            tables[-1].extras = {name: seen[name] for name in _PAPERS_EXTRAS if name in seen}
    if not tables:
        raise FileFormatError(
            f"The {kind} file holds no numeric vectors; a table or another object cannot be read outside its program. "
            "Save time, current and voltage as plain arrays."
        )
    return tables


def _rates(arrays: _Arrays) -> list[float]:
    rates = [float(one.real.item()) for name, one in arrays.items() if name.lower() in _RATE_NAMES and one.size == 1]
    return [rate for rate in rates if rate > 0]


def _groups(own: _Arrays, seen: _Arrays) -> Iterator[tuple[str, _Labelled]]:
    """The name and the columns of each table in a struct."""
    vectors: dict[int, _Labelled] = {}
    for name, values in seen.items():
        if values.ndim == 1 and values.size > 1:
            vectors.setdefault(values.size, []).extend(_parts(name, values))
    matrices = {name: one for name, one in own.items() if one.ndim == 2 and min(one.shape) > 1 and name != "Zwt"}
    stacks: dict[tuple[int, ...], _Labelled] = {}
    for name, values in matrices.items():
        if values.dtype.kind == "c" or any(Column(name).meaning(quantity) for quantity in NAMES):
            length = max(values.shape, key=lambda size: (size in vectors and values.dtype.kind == "c", size))
            upright = values if len(values) == length else values.T
            stacks.setdefault(upright.shape, []).extend(_parts(name, upright))
    stacks = {shape: stack for shape, stack in stacks.items() if len(stack) > 1}
    stacked = {label for stack in stacks.values() for label, _ in stack}
    states = seen.get("SOC", np.empty(0)).ravel()
    for (length, count), stack in stacks.items():  # a column for each run, or state of charge
        for n in range(min(count, MAX_COLUMNS)):
            name = f"SOC={states[n]:g}" if states.size == count else str(n + 1)
            yield name, [*((label, values[:, n]) for label, values in stack), *vectors.get(length, [])]
    for length in sorted({one.size for one in own.values() if one.ndim == 1 and one.size > 1}, reverse=True):
        yield f"{length} rows", vectors[length]
    for name, values in matrices.items():
        if values.dtype.kind != "c" and min(values.shape) < 10 and name not in stacked:
            yield name, [("", column) for column in (values if len(values) < 10 else values.T)]


def _parts(name: str, values: np.ndarray) -> _Labelled:
    return (
        [(f"Re({name})", values.real), (f"Im({name})", values.imag)] if values.dtype.kind == "c" else [(name, values)]
    )


def _table(name: str, arrays: _Labelled, units: dict[str, str], kind: str) -> Table:
    return Table(
        name,
        [Column(label, units.get(label, "")) for label, _ in arrays],
        lambda indices: [arrays[n][1].astype(float) for n in indices],
        [f"Arrays of a {kind} file."],
    )
