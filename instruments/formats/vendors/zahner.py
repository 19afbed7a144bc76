"""Zahner's spectra, .ism, and time records, .isw: big-endian doubles after a count of six bytes."""

from datetime import datetime, timedelta

import numpy as np

from instruments.errors import FileFormatError
from instruments.formats.source import MAX_ROWS, Content
from instruments.formats.table import Table, table_of
from instruments.formats.vendors import Vendor

_MAGIC = b"\0\0\xff\xff\xff"
_WORD = 6  # bytes, of the version and of each whole number after it
_FREQUENCIES = (1e-7, 1e9)  # hertz; other Zahner files begin alike, and must not pass for a spectrum
_EPOCH, _LATEST = datetime(1980, 1, 1), 4e9  # of the time stamps, which are in seconds
_OTHER_KIND = "This Zahner file is damaged, or is neither .ism nor .isw. Export it as text from Thales or Analysis."


def _word(data: Content, place: int) -> int:
    return int.from_bytes(data[place * _WORD : (place + 1) * _WORD], "big")


def _read(data: Content) -> list[Table]:
    """A record has one more number before its rows. In a spectrum, those bytes begin the first frequency."""
    is_record = _word(data, 2) < MAX_ROWS
    count, start = (_word(data, 2) + 1, 3 * _WORD) if is_record else (_word(data, 1) + 1, 2 * _WORD)
    size = count * (3 if is_record else 4)
    if start + 8 * size > len(data):
        raise FileFormatError("The Zahner file is cut short: copy it again.")
    values = np.frombuffer(data, ">f8", size, start)
    if not np.isfinite(values).all():
        raise FileFormatError(_OTHER_KIND)
    return [_record(*values.reshape(count, 3).T) if is_record else _spectrum(*values.reshape(4, count))]


def _record(voltage: np.ndarray, current: np.ndarray, time: np.ndarray) -> Table:
    if np.any(time[1:] < time[:-1]):
        raise FileFormatError(_OTHER_KIND)
    columns = {"time (ms)": time, "current (mA)": current, "voltage (mV)": voltage}
    return table_of("", columns.items(), ["A Zahner time record."])


def _spectrum(frequency: np.ndarray, modulus: np.ndarray, phase: np.ndarray, stamps: np.ndarray) -> Table:
    is_in_range = (frequency > _FREQUENCIES[0]) & (frequency < _FREQUENCIES[1])
    if not np.all(is_in_range & (modulus >= 0) & (np.abs(phase) <= 2 * np.pi)):
        raise FileFormatError(_OTHER_KIND)
    columns = {"frequency (Hz)": frequency, "modulus (ohm)": modulus, "phase (rad)": phase}
    table = table_of("", columns.items(), ["A Zahner spectrum."])
    table.is_one_sweep = table.sign_stated = True
    if 0 < abs(stamps[0]) < _LATEST:
        table.extras["started"] = f"{_EPOCH + timedelta(seconds=abs(float(stamps[0]))):%Y-%m-%d %H:%M:%S}"
    return table


VENDOR = Vendor("Zahner", lambda data: data[: len(_MAGIC)] == _MAGIC and _word(data, 1) < MAX_ROWS, _read)
