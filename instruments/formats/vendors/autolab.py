"""The .dfr files of Autolab's FRA program: one number a line, and nine of them to a point."""

import re

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.source import Content
from instruments.formats.table import Table, table_of
from instruments.formats.vendors import Vendor

_HEAD = re.compile(rb"VERSION[\d.]+\s+(\d{1,9})\s+(\d{1,9})[ \t]*\r?\n")
_NUMBERS_TO_A_POINT = 9
_LABELS = ("frequency (Hz)", "real (ohm)", "-imag (ohm)")


def _read(data: Content) -> list[Table]:
    head = _HEAD.match(data)
    assert head
    count, lines = int(head[1]), data[head.end() :].replace(b",", b".").split(b"\n")
    if count * _NUMBERS_TO_A_POINT > len(lines):
        raise FileFormatError("The Autolab file is cut short: copy it again.")
    columns = [
        np.array(lines[n : count * _NUMBERS_TO_A_POINT : _NUMBERS_TO_A_POINT], float) for n in range(len(_LABELS))
    ]
    table = table_of("", zip(_LABELS, columns), ["An Autolab FRA file."])
    table.sign_stated = True
    if int(head[2]) != 1:
        table.warnings.append(
            "The file may hold further scans, and only the first was read. Export the others as text."
        )
    return [table]


VENDOR = Vendor("Autolab", lambda data: bool(_HEAD.match(data)), _read, is_text=True)
