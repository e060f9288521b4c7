"""The built file: a mark, a version, a JSON header, then arrays that are mapped rather than read."""

import json
import mmap
import os
import struct
import uuid
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hailgrid.errors import InputError

VERSION = 3
"""Versions 1 and 2 have no streets, so their places are nodes. Version 1 has no kerbs either: a car may stop at any."""

_MARK = b"HAILGRID-ROADS\r\n"
_PREAMBLE = struct.Struct("<16sIII")  # The mark, the version, and the header's length and CRC-32.
_ALIGNMENT = 64

Arrays = Mapping[str, NDArray[Any]]


def is_built(path: Path) -> bool:
    """Whether this is a file that `roads build` wrote, of any version."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_MARK)) == _MARK


def write_arrays(path: Path, facts: Mapping[str, Any], arrays: Arrays) -> None:
    """Write beside `path` and rename, so that no reader sees half a file and none loses its mapping."""
    layout, end = {}, 0
    for name, array in arrays.items():
        layout[name] = [array.dtype.newbyteorder("<").str, array.shape, _aligned(end)]
        end = _aligned(end) + array.nbytes
    header = json.dumps({"facts": facts, "arrays": layout, "bytes": end}).encode()
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(_PREAMBLE.pack(_MARK, VERSION, len(header), zlib.crc32(header)) + header)
            for array in arrays.values():
                file.write(bytes(-file.tell() % _ALIGNMENT))
                file.write(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def map_arrays(path: Path, copy: mmap.mmap | None = None) -> tuple[dict[str, Any], Arrays]:
    """The facts and read-only arrays of a built file, or of a `copy` of it that is mapped already.

    Processes that map the file itself share its memory, and see whatever is written into it later.
    """
    mapping = copy or _mapped(path)
    if mapping is None or mapping[: len(_MARK)] != _MARK:
        raise InputError(f"{path} is not a built road network; make one with `hailgrid roads build`")
    damaged = InputError(f"{path} is cut short or damaged; build it again with `hailgrid roads build`")
    if len(mapping) < _PREAMBLE.size:
        raise damaged
    _, version, length, checksum = _PREAMBLE.unpack_from(mapping)
    if version > VERSION:
        raise InputError(
            f"{path} has road format {version}, and this Hailgrid reads up to {VERSION}; "
            "upgrade Hailgrid, or build the file again"
        )
    text, start = mapping[_PREAMBLE.size : _PREAMBLE.size + length], _aligned(_PREAMBLE.size + length)
    if zlib.crc32(text) != checksum or not text:
        raise damaged
    header = json.loads(text)
    if len(mapping) != start + header["bytes"]:
        raise damaged
    return header["facts"], {
        name: np.frombuffer(mapping, dtype, int(np.prod(shape)), start + offset).reshape(shape)
        for name, (dtype, shape, offset) in header["arrays"].items()
    }


def _mapped(path: Path) -> mmap.mmap | None:
    if not path.exists():
        raise InputError(f"there is no road network at {path}")
    if not is_built(path):
        return None
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _aligned(offset: int) -> int:
    return offset + -offset % _ALIGNMENT
