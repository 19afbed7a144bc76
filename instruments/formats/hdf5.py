"""Our own record files. They are written as samples arrive, and survive a crash or a full disk."""

import json
import os
import platform
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, fields, replace
from importlib import metadata
from pathlib import Path
from typing import Any, BinaryIO, Self

import h5py
import numpy as np

from instruments.errors import FileFormatError, InstrumentError
from instruments.excitation.waveform import Waveform
from instruments.formats.source import MAX_ROWS
from instruments.program import Limits, Program, Step, Stop
from instruments.record import Block, Event, Record, Timing, join

FORMAT_VERSION = 1
OWN_RECORD = "An eisbench record"
"""How the first note of such a record begins."""
_CHANNELS = {"time": "time_s", "current": "current_a", "voltage": "voltage_v", "overload": "overload"}
_CHUNK = 2048
_SPARE_BYTES = 28 * _CHUNK + 32768
_BEYOND_ANY_RECORD = 1 << 40  # bytes
_CACHE_BYTES = 1 << 20  # for each channel; chunks are used in order, so a larger cache only takes memory


class Recorder:
    """Appends blocks to a new file, in HDF5's single-writer mode with a flush after each."""

    def __init__(self, path: Path, program: Program, timing: Timing | None, settings: Mapping[str, Any]) -> None:
        if path.exists():
            raise FileExistsError(f"{path} exists, and a record is never overwritten: choose another name.")
        self._path, self._time, self._has_begun = path, 0.0, False
        waveforms = list({id(step.waveform): step.waveform for step in program.steps if step.waveform}.values())
        attributes = {
            "format_version": FORMAT_VERSION,
            "sample_rate_hz": program.sample_rate,
            "seed": settings.get("seed", -1),
            "program": json.dumps(_describe(program, waveforms)),
            "timing": json.dumps(timing and asdict(timing)),
            "settings": json.dumps(settings),
            "versions": json.dumps(_versions()),
        }
        header = sum(len(str(text)) for text in attributes.values()) + sum(12 * w.values.size + 2048 for w in waveforms)
        self._plain = path.open("xb", buffering=0)  # the same file, for what HDF5 cannot do
        try:
            _keep_out_locking_readers(self._plain)
            self._require_room(header + _SPARE_BYTES)
        except InstrumentError:
            self._plain.close()
            path.unlink()
            raise
        self._file = h5py.File(path, "w", libver=("v110", "v110"), locking=False, rdcc_nbytes=_CACHE_BYTES)
        self._file.attrs.update(attributes)
        for number, waveform in enumerate(waveforms):
            self._file[f"waveforms/{number}/values"] = waveform.values
            self._file[f"waveforms/{number}/harmonics"] = waveform.harmonics
        # Events are lines of JSON in a byte array, since single-writer mode cannot append strings.
        types = {"time_s": "f8", "current_a": "f8", "voltage_v": "f8", "overload": "u4", "events": "u1"}
        self._datasets = {
            name: self._file.create_dataset(
                name, (0,), kind, maxshape=(None,), chunks=(_CHUNK,), fillvalue=np.nan if kind == "f8" else 0
            )
            for name, kind in types.items()
        }
        self._file.swmr_mode = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: object) -> None:
        try:
            if error:
                with suppress(OSError, RuntimeError):
                    self._log(Event.failure(self._time, error))
        finally:
            with self._plain:
                self._file.close()
        if kind and not self._has_begun:  # the cell was never switched on
            self._path.unlink()

    def write(self, block: Block) -> None:
        self._require_room(28 * block.time.size + _SPARE_BYTES)
        if block.time.size:
            for field, name in _CHANNELS.items():
                self._append(name, getattr(block, field))
            self._time = float(block.time[-1])
        for event in block.events:
            self._log(event)
        self._file.flush()
        self._has_begun = True

    def _log(self, event: Event) -> None:
        self._append("events", np.frombuffer(f"{json.dumps(asdict(event))}\n".encode(), dtype=np.uint8))

    def _append(self, name: str, values: np.ndarray) -> None:
        dataset = self._datasets[name]
        dataset.resize((dataset.shape[0] + values.size,))
        dataset[-values.size :] = values

    def _require_room(self, size: int) -> None:
        """Try the disk first: HDF5 cannot close a file cleanly once one of its own writes has failed."""
        end = self._plain.seek(0, os.SEEK_END)
        try:
            while size > 0:
                size -= self._plain.write(bytes(size))
        except OSError as error:
            raise InstrumentError(
                f"The record cannot be written ({error.strerror}), so the run stopped. Free some disk space."
            ) from None
        finally:
            self._plain.truncate(end)


def _keep_out_locking_readers(file: BinaryIO) -> None:
    """On Windows, a reader that locks the file makes our writes fail, and HDF5 locks all of it unless told not to.

    With one byte locked by us, it is that reader who gets the error.
    """
    if sys.platform == "win32":
        import msvcrt

        with suppress(OSError):  # a file system without locks has no such readers
            file.seek(_BEYOND_ANY_RECORD)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)


def open_hdf5(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=_CACHE_BYTES)
    except OSError:  # it is being written, or its writer died
        return h5py.File(path, "r", swmr=True, locking=False, rdcc_nbytes=_CACHE_BYTES)


def read_own_record(file: h5py.File) -> Record:
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise FileFormatError(f"The record has format version {version}, from a later eisbench: upgrade to read it.")
    count = min(file[name].shape[0] for name in _CHANNELS.values())
    if max(count, file["events"].shape[0]) > MAX_ROWS:
        raise FileFormatError(f"The record has more than {MAX_ROWS:,} samples: read parts of it with h5py.")
    time, current, voltage, overload = (_readable(file[name], count) for name in _CHANNELS.values())
    count = min(time.size, current.size, voltage.size, overload.size)
    unwritten = np.isnan(time[:count] + current[:count] + voltage[:count])
    lines = _readable(file["events"], file["events"].shape[0]).tobytes().split(b"\n")[:-1]
    events = tuple(Event(**json.loads(line)) for line in lines)
    block = Block(0, time, current, voltage, overload, events).head(int(np.append(unwritten, True).argmax()))
    timing = json.loads(file.attrs["timing"])
    settings = {**json.loads(file.attrs["settings"]), "versions": json.loads(file.attrs["versions"])}
    record = join([block], _program(file), timing and Timing(**timing), settings)
    return replace(record, notes=[f"{OWN_RECORD}, format version {version}.", *record.notes])


def _readable(dataset: h5py.Dataset, count: int) -> np.ndarray:
    """The first `count` values, less any chunks at the end that a crash left unwritten."""
    for stop in range(count, max(count - 40 * _CHUNK, 0), -_CHUNK):
        with suppress(OSError):
            return dataset[:stop]
    return dataset[: max(count - 40 * _CHUNK, 0)]


def _describe(program: Program, waveforms: list[Waveform]) -> dict[str, Any]:
    steps = [
        {field.name: getattr(step, field.name) for field in fields(step)}
        | {"until": vars(step.until), "waveform": step.waveform and waveforms.index(step.waveform)}
        for step in program.steps
    ]
    return {**vars(program), "steps": steps, "limits": vars(program.limits)}


def _program(file: h5py.File) -> Program:
    described = json.loads(file.attrs["program"])
    waveforms = {
        int(number): Waveform(group["values"][:], described["sample_rate"], group["harmonics"][:])
        for number, group in file.get("waveforms", {}).items()
    }
    steps = [
        Step(**{**step, "until": Stop(**step["until"]), "waveform": waveforms.get(step["waveform"])})
        for step in described["steps"]
    ]
    return Program(**{**described, "steps": steps, "limits": Limits(**described["limits"])})


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("eisbench", "numpy", "scipy", "numba", "sympy", "h5py"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
