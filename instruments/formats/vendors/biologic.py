"""BioLogic's binary .mpr files, which EC-Lab writes. Its text exports are plain tables, with the same column names.

A file is a series of modules. The data module lists its columns by number, and then holds rows of packed values. The
file does not state a column's width, so a number that is not known here can be passed only if the width follows from
the length of a row.
"""

import struct
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.source import Content
from instruments.formats.table import Table, table_of
from instruments.formats.vendors import Vendor

_MAGIC = b"BIO-LOGIC MODULAR FILE"
_FIRST_MODULE = 52
_OLD_HEAD, _NEW_HEAD = struct.Struct("<6s10s25xII8x"), struct.Struct("<6s10s25x4xII4x8x")
_MARK_OF_NEW = slice(41, 45)  # all ones, since EC-Lab 11.50
# By the data module's version: the type of the count of columns, that of their numbers, and where the rows begin.
_OLD_LAYOUTS = {0: ("B", "B", 100), 2: ("B", "H", 405), 3: ("B", "H", 406)}
_NEW_LAYOUT = ("H", "H", 1007)
_START_STAMPS = (585, 465, 469, 473)  # places in the log module at which versions keep the start, in days from 1899
_YEARS = (32874, 73051)  # 1990 to 2100, in those days

_READ = {
    4: ("time/s", "<f8"),
    6: ("Ewe/V", "<f4"),
    7: ("dq/mA.h", "<f8"),
    8: ("I/mA", "<f4"),
    9: ("Ece/V", "<f4"),
    11: ("<I>/mA", "<f8"),
    13: ("(Q-Qo)/mA.h", "<f8"),
    23: ("dQ/mA.h", "<f8"),
    24: ("cycle number", "<f8"),
    27: ("Ewe-Ece/V", "<f4"),
    76: ("<I>/mA", "<f4"),
    77: ("<Ewe>/V", "<f4"),
    131: ("Ns", "<u2"),
    174: ("<Ewe>/V", "<f4"),
    462: ("Temperature/°C", "<f4"),
    469: ("z cycle", "<u4"),
    471: ("<Ece>/V", "<f4"),
    32: ("freq/Hz", "<f4"),
}
for _first, _name in ((35, "Z"), (98, "Zce"), (422, "Zstack"), (430, "Zwe-ce")):
    _labels = (f"Phase({_name})/deg", f"|{_name}|/Ohm", f"Re({_name})/Ohm", f"-Im({_name})/Ohm")
    _READ |= {_first + n: (label, "<f4") for n, label in enumerate(_labels)}
_FLAGS = (1, 2, 3, 21, 31, 65)  # they share one byte
_SKIPPED = {
    **dict.fromkeys((5, 16, 17, 19, 20, 26, 33, 34, 69, 70, 75, 78, 96, 163, 168, 169, 172, 173), 4),
    **dict.fromkeys((271, 272, 301, 302, 331, 332, 361, 362, 391, 392, 426, 434, 435, 441, 468), 4),
    **dict.fromkeys((*range(473, 482), *range(486, 498)), 4),
    **dict.fromkeys((74, 123, 124, 125, 126, 438, 467), 8),
    39: 2,
}
_WIDEST = 8
_ONE_BYTE = 256  # some versions write a number less this
_USE_TEXT = "Export it as text from EC-Lab, and read the .mpt file."
_SECONDS_IN_AN_HOUR = 3600


def _read(data: Content) -> list[Table]:
    modules = {name: (body, layout) for name, body, layout in _modules(data)}
    if b"VMP data" not in modules:
        raise FileFormatError(f"The BioLogic file has no data, or is cut short before it. {_USE_TEXT}")
    columns = _columns(*modules[b"VMP data"])
    notes = ["A BioLogic binary file."]
    charge = columns.get("dq/mA.h", columns.get("dQ/mA.h"))
    if charge is not None and "time/s" in columns and not {"I/mA", "<I>/mA"} & set(columns):
        with np.errstate(all="ignore"):
            columns["<I>/mA"] = _SECONDS_IN_AN_HOUR * charge / np.diff(columns["time/s"], prepend=np.nan)
        columns["<I>/mA"][charge == 0] = 0
        notes.append("It stores no current, so that is each row's charge over its interval, as in EC-Lab.")
    table = table_of("", columns.items(), notes)
    table.sign_stated = True
    if b"VMP LOG" in modules and (started := _started(modules[b"VMP LOG"][0])):
        table.extras["started"] = started
    return [table]


def _modules(data: Content) -> Iterator[tuple[bytes, memoryview, tuple[str, str, int] | None]]:
    """Name, content, and the layout that its data would have. A module that is cut short is the last."""
    position = _FIRST_MODULE
    while len(head := data[position : position + _NEW_HEAD.size]) == _NEW_HEAD.size and head.startswith(b"MODULE"):
        is_new = head[_MARK_OF_NEW] == b"\xff" * 4
        form = _NEW_HEAD if is_new else _OLD_HEAD
        _, name, length, version = form.unpack_from(head)
        start, position = position + form.size, position + form.size + length
        if name.strip() == b"VMP data" and position > len(data):
            raise FileFormatError(
                "The BioLogic file is cut short within its data: copy it again once the run has ended."
            )
        layout = _NEW_LAYOUT if is_new and version == 0 else _OLD_LAYOUTS.get(version)
        yield name.strip(), memoryview(data)[start:position], layout


def _columns(body: memoryview, layout: tuple[str, str, int] | None) -> dict[str, np.ndarray]:
    if layout is None:
        raise FileFormatError(f"The BioLogic file's data are of a version that is not known. {_USE_TEXT}")
    of_count, of_number, start = layout
    count, listed = struct.unpack_from(f"<I{of_count}", body)
    numbers = struct.unpack_from(f"<{listed}{of_number}", body[:start], struct.calcsize(f"<I{of_count}"))
    if not count:
        raise FileFormatError("The BioLogic file holds no rows: the run was stopped before it began.")
    row, left_over = divmod(len(body) - start, count)
    if left_over or row < 1:
        raise FileFormatError(f"The BioLogic file's rows do not fill its data. {_USE_TEXT}")
    columns: dict[str, np.ndarray] = {}
    for number, offset in _places(_in_full(numbers), row):
        label, kind = _READ[number]
        with np.errstate(invalid="ignore"):
            columns.setdefault(label, np.ndarray(count, kind, body, start + offset, row).astype(float))
    return columns


def _in_full(numbers: Sequence[int]) -> list[int]:
    """174 is the mean voltage, unless it begins the four columns of the whole cell's impedance."""
    known = {*_READ, *_SKIPPED, *_FLAGS} - ({174} if 175 in numbers else set())
    return [n + _ONE_BYTE if n not in known and n + _ONE_BYTE in known else n for n in numbers]


def _places(numbers: Sequence[int], row: int) -> Iterator[tuple[int, int]]:
    """The number and the offset of each column that is read: from the row's start or, past an unknown one, its end."""
    first_flag = next((place for place, number in enumerate(numbers) if number in _FLAGS), None)
    known = {**_SKIPPED, **dict.fromkeys(_FLAGS, 0), **{n: np.dtype(kind).itemsize for n, (_, kind) in _READ.items()}}
    widths = [1 if place == first_flag else known.get(number, 0) for place, number in enumerate(numbers)]
    unknown = [place for place, number in enumerate(numbers) if number not in known]
    spare = row - sum(widths)
    if not 0 <= spare <= _WIDEST * len(unknown):
        raise FileFormatError(f"The BioLogic file's columns do not add up to its rows. {_USE_TEXT}")
    for place, number in enumerate(numbers):
        if number not in _READ:
            continue
        if unknown and unknown[0] < place < unknown[-1]:
            listed = ", ".join(str(numbers[one]) for one in unknown[:5])
            raise FileFormatError(f"The BioLogic file has columns whose widths are not known ({listed}). {_USE_TEXT}")
        yield number, sum(widths[:place]) + (spare if unknown and place > unknown[-1] else 0)


def _started(log: memoryview) -> str:
    stamps = (struct.unpack_from("<d", log, place)[0] for place in _START_STAMPS if place + 8 <= len(log))
    days = next((stamp for stamp in stamps if _YEARS[0] < stamp < _YEARS[1]), None)
    return f"{datetime(1899, 12, 30) + timedelta(days):%Y-%m-%d %H:%M:%S}" if days else ""


VENDOR = Vendor("BioLogic", lambda data: data[: len(_MAGIC)] == _MAGIC, _read)
