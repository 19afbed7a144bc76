"""The bytes and the text of a file, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from mmap import ACCESS_READ, mmap
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from instruments.errors import FileFormatError

Content = bytes | mmap
"""A large file is mapped into memory, which saves a copy."""

_Member = TypeVar("_Member")
_MAPPED_FROM = 5_000_000
MAX_BYTES = 2_000_000_000
MAX_ROWS = 100_000_000
MAX_SETTINGS_BYTES = 5_000_000
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_bytes(path: Path) -> Content:
    """A file's content, unpacked. A workbook or an .npz file stays a zip archive."""
    if (size := path.stat().st_size) > MAX_BYTES:
        raise FileFormatError(f"The file is larger than {MAX_BYTES / 1e9:g} GB: split it.")
    with path.open("rb") as file:
        data: Content = mmap(file.fileno(), 0, access=ACCESS_READ) if size > _MAPPED_FROM else file.read()
    limit = unpacked_limit(size)
    try:
        if data[:8].startswith(b"PK\x03\x04"):
            return _unzip(bytes(data), limit)
        for magic, opener in _OPENERS.items():
            if data[:8].startswith(magic):
                data = _read_up_to(opener(io.BytesIO(data)), limit)
                break
        if data[257:263] in (b"ustar\0", b"ustar "):
            return _untar(bytes(data), limit)
    except (
        OSError,
        EOFError,
        RuntimeError,
        UnicodeError,
        lzma.LZMAError,
        zlib.error,
        zipfile.BadZipFile,
        tarfile.TarError,
    ) as error:
        raise FileFormatError(f"The archive is damaged or cut short ({error}): copy it again.") from None
    return data


def archive_kind(archive: zipfile.ZipFile) -> str:
    """The format that a zip archive is as a whole, if any."""
    names = archive.namelist()
    if names and all(name.endswith(".npy") for name in names):
        return "NumPy"
    return (
        "Excel" if "xl/workbook.xml" in names else "OpenDocument" if {"content.xml", "mimetype"} <= set(names) else ""
    )


def unpacked_limit(size: int) -> int:
    return min(MAX_BYTES, max(200_000_000, 200 * size))


def as_lines(data: Content) -> Content:
    """Text in an encoding that agrees with ASCII, with no byte-order mark, and lines that end in a line feed."""
    head = data[:2000]
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if not encoding and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding:
        data = bytes(data).decode(encoding, errors="replace").encode()
    if data[:3] == codecs.BOM_UTF8:
        data = data[3:]
    if b"\r\r\n" in data[:20_000]:
        return bytes(data).replace(b"\r", b"")
    return data if b"\n" in data[:20_000].rstrip() else bytes(data).replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def decode(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_text(path: Path) -> str:
    """A small file of settings."""
    if path.stat().st_size > MAX_SETTINGS_BYTES:
        raise FileFormatError(f"{path.name} is larger than {MAX_SETTINGS_BYTES / 1e6:g} MB, too large for settings.")
    return decode(bytes(as_lines(path.read_bytes()))).replace("\r\n", "\n")


def _unzip(data: bytes, limit: int) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = [member for member in archive.infolist() if not member.is_dir()]
    if sum(member.file_size for member in members) > limit:
        raise _too_large(limit)
    if archive_kind(archive):
        return data
    return _read_up_to(archive.open(_only([(member.filename, member) for member in members])), limit)


def _untar(data: bytes, limit: int) -> bytes:
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        member = _only([(member.name, member) for member in archive if member.isfile()])
        return _read_up_to(archive.extractfile(member), limit)


def _only(members: list[tuple[str, _Member]]) -> _Member:
    """The one file of an archive, apart from those that a desktop hides in it."""
    shown = [one for name, one in members if not PurePosixPath(name).name.startswith((".", "Thumbs.db", "desktop.ini"))]
    if len(shown) != 1:
        raise FileFormatError(f"The archive holds {len(shown)} files: unpack it and name one.")
    return shown[0]


def _read_up_to(stream: Any, limit: int) -> bytes:
    unpacked = io.BytesIO()
    while chunk := stream.read(1 << 24):
        if unpacked.tell() + len(chunk) > limit:
            raise _too_large(limit)
        unpacked.write(chunk)
    return unpacked.getvalue()


def _too_large(limit: int) -> FileFormatError:
    return FileFormatError(f"The archive unpacks to more than {limit / 1e6:.0f} MB: unpack or split it yourself.")
