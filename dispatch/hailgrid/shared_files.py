"""The files that settings name by path, roads and fitted traffic, and the digests that say which content is meant.

A cluster records each file's digest in its settings. Whoever loads a file by its digest gets exactly those bytes or
an error, and keeps them whatever becomes of the file.
"""

import hashlib
import mmap
import shutil
import tempfile
from collections.abc import Container
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from weakref import WeakValueDictionary

from hailgrid.errors import InputError
from hailgrid.settings import Settings

MAX_COPIES = 8
"""A process keeps its copies of the files that it used last, so that it never needs those files again."""

_in_use: WeakValueDictionary[tuple[str, str], mmap.mmap] = WeakValueDictionary()
"""Those, and any others that something still holds, by path and digest. Many cities have many files."""


def with_digests(settings: Settings, paths: Container[object] | None = None) -> Settings:
    """A copy of `settings` with the digest of what each of `paths` holds now. By default, of each file that has none.

    A file that this machine lacks is left as it was.
    """
    digests = dict(settings.digests)
    for path in settings.files.values():
        if (path not in digests if paths is None else path in paths) and Path(path).is_file():
            with open(path, "rb") as file:
                digests[path] = f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"
    return replace(settings, digests=digests)


def digest_label(digest: str | None) -> str | None:
    """A short name for a digest: `sha256:` and its first twelve digits."""
    return digest and digest[: len("sha256:") + 12]


def recorded_content(settings: Settings, name: str) -> mmap.mmap | None:
    """The bytes of the file that the setting `name` names, or None if the settings have no digest for it.

    Raises `InputError`, with the remedy, if the file is missing or has other content.
    """
    path = settings.files.get(name)
    if path is None or (digest := settings.digests.get(path)) is None:
        return None
    if (copy := _in_use.get((path, digest))) is None:
        copy = _in_use[path, digest] = _checked_copy(name, path, digest)
    return copy


@lru_cache(MAX_COPIES)
def _checked_copy(name: str, path: str, digest: str) -> mmap.mmap:
    """The copy is a file with no name, so nobody can change it, and unlike memory it can be paged out."""
    is_own = name.startswith("cities.")
    if not Path(path).is_file():
        kind = name.removeprefix("cities.") if is_own else f"--{name}"
        raise InputError(f"there is no file at {path}; put the {kind} file {digest_label(digest)} there")
    try:
        with open(path, "rb") as file, tempfile.TemporaryFile(prefix="hailgrid-") as copy:
            shutil.copyfileobj(file, copy, 1 << 20)
            copy.seek(0)
            found = f"sha256:{hashlib.file_digest(copy, 'sha256').hexdigest()}"
            if found != digest:
                raise InputError(
                    f"{path} is not the file that was recorded: it is {digest_label(found)}, and not "
                    f"{digest_label(digest)}. Put the recorded one back, or switch a cluster to this one with "
                    f"`hailgrid set {'--cities FILE' if is_own else f'--{name} {path}'}`"
                )
            if not copy.tell():
                raise InputError(f"{path} is empty")
            return mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ)
    except OSError as error:
        raise InputError(
            f"{path} cannot be copied to the temporary folder, which TMPDIR names: {error.strerror}"
        ) from None
