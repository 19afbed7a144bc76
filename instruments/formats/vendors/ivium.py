"""Ivium's .idf files, and .ids, which is several of them in a row: settings, and blocks of numbers under their size."""

import re

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.source import Content
from instruments.formats.table import Table, table_of
from instruments.formats.vendors import Vendor

_BLOCK = re.compile(rb"primary_data\s+(\d{1,2})\s+(\d{1,9})[ \t]*\r?\n")
_METHOD = re.compile(rb"(?m)^Method=([^\r\n]{0,60})")
_OF_A_SPECTRUM = ("real (ohm)", "imag (ohm)", "frequency (Hz)")
_SETTINGS = 200_000  # bytes, within which the first block begins


def _text(data: Content) -> bytes:
    """The program pads its text with zero bytes."""
    return bytes(data).replace(b"\0", b"")


def _read(data: Content) -> list[Table]:
    """Blocks under other titles, such as osc_data, are traces of the sines. Other methods' columns have no names."""
    text, tables, method, end = _text(data), [], "", 0
    blocks = list(_BLOCK.finditer(text))
    for number, (block, following) in enumerate(zip(blocks, [*(one.start() for one in blocks[1:]), len(text)]), 1):
        if named := _METHOD.findall(text, end, block.start()):
            method = named[-1].decode("latin-1").strip()
        width, claimed, end = int(block[1]), int(block[2]), block.end()
        if not (rows := _rows(text[end:following], width, claimed)):
            continue
        labels = _OF_A_SPECTRUM if method == "Impedance" and width == len(_OF_A_SPECTRUM) else [""] * width
        table = table_of(str(number), zip(labels, np.array(rows).T), [f"An Ivium file of the method '{method}'."])
        table.is_a_part = table.sign_stated = any(labels)
        if len(rows) < claimed:
            table.warnings.append(f"Scan {number} has {len(rows)} of its {claimed} rows: the file is cut short.")
        tables.append(table)
    if not tables:
        raise FileFormatError("The Ivium file has settings and no data: the run was stopped before it began.")
    return tables


def _rows(text: bytes, width: int, claimed: int) -> list[list[float]]:
    """A line without its end may have lost digits, unless it is as long as the one before."""
    *lines, last = text.replace(b",", b".").split(b"\n")
    lines += [last] if lines and len(last.rstrip()) >= len(lines[-1].rstrip()) else []
    rows = []
    for line in lines[:claimed]:
        try:
            row = [float(field) for field in line.split()]
        except ValueError:
            break
        if len(row) != width or not row:
            break
        rows.append(row)
    return rows


VENDOR = Vendor("Ivium", lambda data: bool(_BLOCK.search(_text(data[:_SETTINGS]))), _read)
