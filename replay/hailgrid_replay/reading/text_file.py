"""Users' files as text: unpacked, and decoded from whatever they were saved in. It loads no large library."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path, PurePosixPath
from typing import IO, cast

from hailgrid.errors import InputError
from hailgrid.text import decode_text

MAX_TEXT_BYTES = 256 * 2**20
HEAD_BYTES = 2**18

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_ZIPS = (b"PK\x03\x04", b"PK\x05\x06")
_MOST_WRAPPINGS = 3

WORKBOOK_MARKS = (_OLD_WORKBOOK, *_ZIPS)
"""What a workbook starts with, once it is out of any archive."""
TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".parquet", ".pq", ".zip", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
    *(".json", ".jsonl", ".ndjson", ".geojson", ".geojsonl", ".geojsons"),
)


File = tuple[Path, str | None]
"""A file, or a zip and the name of one of its members."""


def read_text(path: Path, encoding: str | None = None) -> str:
    """A whole text file, with no byte-order mark and with `\\n` for every line end."""
    with open_unpacked(path) as (stream, _):
        data = stream.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is larger than {MAX_TEXT_BYTES >> 20} MB, the limit for a text file")
    return decode_text(data, encoding)


def head_of(path: Path, member: str | None = None) -> bytes:
    """The start of a file's content, by which its format is known."""
    with open_unpacked(path, member, workbooks=True) as (stream, _):
        return stream.read(HEAD_BYTES)


def name_in(path: Path, member: str | None) -> Path:
    """What messages call a file, or a member of a zip."""
    return path / member.lstrip("/") if member else path


@contextmanager
def refusing_damage(path: Path, what: str, *errors: type[Exception]) -> Iterator[None]:
    """Within this, a parser's `errors` and a missing or malformed value refuse the file as a damaged `what`."""
    errors = (LookupError, ValueError, *errors)
    try:
        yield
    except InputError:
        raise
    except errors as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is a damaged or incomplete {what}: {cause}") from None


def is_utf8(data: bytes) -> bool:
    """Whether the bytes are valid UTF-8."""
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            return False
    return True


@contextmanager
def open_unpacked(
    path: Path, member: str | None = None, *, workbooks: bool = False
) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """A file's content, out of any gzip, bzip2, xz or zip; and the file, whose position is progress.

    `member` chooses from a zip of several files. A workbook is refused, unless `workbooks` are wanted whole.
    """
    if not path.is_file():
        problem = (
            "is a folder" if path.is_dir() else "is not a plain file" if path.exists() else "does not exist"
        )
        raise InputError(f"{path} {problem}")
    with ExitStack() as stack:
        raw = stack.enter_context(path.open("rb"))
        try:
            stream: IO[bytes] = raw
            for _ in range(_MOST_WRAPPINGS):
                inner = _unwrapped(path, stream, member, workbooks)
                if inner is None:
                    break
                stream, member = stack.enter_context(inner), None
            yield stream, raw
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is a damaged or incomplete archive: {error}") from error


def zip_members(path: Path) -> dict[str, int]:
    """The sizes of the files in a zip, by name. A workbook, or anything but a sound zip, has none."""
    try:
        with zipfile.ZipFile(path) if path.is_file() else nullcontext() as archive:
            return {} if archive is None or _is_workbook(archive) else _members(archive)
    except (zipfile.BadZipFile, NotImplementedError):
        return {}


def _unwrapped(path: Path, stream: IO[bytes], member: str | None, workbooks: bool) -> IO[bytes] | None:
    magic = stream.read(262)
    stream.seek(0)
    if magic.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(stream))
    if magic.startswith(b"BZh") and magic[4:10] == b"1AY&SY":
        return bz2.open(stream)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.open(stream)
    if magic.startswith((b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd")) or magic[256:] == b"\0ustar":
        raise InputError(f"{path} is a tar, 7z, RAR or Zstandard archive; unpack it first")
    if magic.startswith(_ZIPS):
        with zipfile.ZipFile(stream) as archive:
            if not _is_workbook(archive):
                return _open_member(path, archive, member)
        stream.seek(0)
    if magic.startswith(WORKBOOK_MARKS) and not workbooks:
        raise InputError(f"{path} is a spreadsheet workbook; save the sheet as CSV")
    return None


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())


def _members(archive: zipfile.ZipFile) -> dict[str, int]:
    return {
        member.filename: member.file_size
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    }


def _open_member(path: Path, archive: zipfile.ZipFile, member: str | None) -> IO[bytes]:
    names = [member] if member else list(_members(archive))
    for suffixes in ((".csv", ".tsv", ".parquet"), TABLE_SUFFIXES):
        names = [name for name in names if name.lower().endswith(suffixes)] or names
    if len(names) != 1:
        listed = f" ({', '.join(names[:5])})" if names else ""
        raise InputError(f"{path} holds {len(names)} files{listed}; unpack it and name the one to read")
    try:
        return archive.open(names[0])
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(f"{path} cannot be unpacked: {error}") from error
