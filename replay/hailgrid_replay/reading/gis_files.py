"""Shapefiles and FlatGeobuf, which GDAL reads by way of pyogrio. They need the extra `zones`.

GDAL takes some paths for URLs, and follows some files to others. So it never sees a user's path. It is given a copy,
under a name of ours, of a file that starts as one of these two formats does.
"""

import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from hailgrid.errors import InputError
from hailgrid_replay.reading.text_file import File, head_of, name_in, open_unpacked, zip_members

SHAPEFILE, FLATGEOBUF = b"\0\0\x27\x0a", b"fgb\x03fgb"
"""What such files start with."""
MAX_FEATURES = 6_000_000
MAX_BYTES = 8 * 2**30

_BESIDE_A_SHAPEFILE = (".dbf", ".shx", ".prj", ".cpg")

_Features = tuple[dict[str, Any], Any, str | None]
"""An array for each attribute, an array of geometries as WKB, and the coordinate system."""


def files_beside(path: Path, member: str | None = None) -> dict[str, File]:
    """The other files of a shapefile, by suffix."""
    own = PurePosixPath(member or path.name)
    names = zip_members(path) if member else (found.name for found in sorted(path.parent.iterdir()))
    return {
        name.suffix.lower(): (path, str(name)) if member else (path.parent / name, None)
        for name in map(PurePosixPath, names)
        if (name.parent, name.stem.lower()) == (own.parent, own.stem.lower())
        and name.suffix.lower() in _BESIDE_A_SHAPEFILE
    }


@contextmanager
def unpacked_copies(files: Mapping[str, File]) -> Iterator[Path]:
    """A temporary folder that holds these files under these names."""
    with tempfile.TemporaryDirectory(prefix="hailgrid-") as folder:
        for name, (path, member) in files.items():
            with open_unpacked(path, member) as (stream, _), Path(folder, name).open("wb") as copy:
                while block := stream.read(2**20):
                    if copy.tell() + copy.write(block) > MAX_BYTES:
                        raise InputError(f"{path} is larger than {MAX_BYTES >> 30} GB; cut it down")
        yield Path(folder)


def read_features(path: Path, member: str | None) -> _Features:
    """A file that starts as `SHAPEFILE` or `FLATGEOBUF` says. It may be a `member` of a zip."""
    name, head = name_in(path, member), head_of(path, member)
    if head.startswith(FLATGEOBUF):
        with unpacked_copies({"layer.fgb": (path, member)}) as folder:
            # A zero for the patch version ends GDAL's search for other formats.
            with (folder / "layer.fgb").open("r+b") as copy:
                copy.write(FLATGEOBUF + b"\0")
            return _read_copy(name, folder / "layer.fgb")
    files = {".shp": (path, member)} | files_beside(path, member)
    if ".dbf" not in files:
        raise InputError(f"{name} needs its .dbf file beside it")
    with unpacked_copies({f"layer{suffix}": file for suffix, file in files.items()}) as folder:
        # GDAL would read what is left.
        if (folder / "layer.shp").stat().st_size < 2 * int.from_bytes(head[24:28]):
            raise InputError(
                f"{name} is a damaged or incomplete shapefile: it is shorter than its header says"
            )
        return _read_copy(name, folder / "layer.shp")


def _read_copy(name: Path, copy: Path) -> _Features:
    try:
        import pyogrio
    except ImportError:
        raise InputError(f"reading {name} needs the extra `zones`: pip install 'hailgrid[zones]'") from None
    kind = "shapefile" if copy.suffix == ".shp" else "FlatGeobuf file"
    pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": not copy.with_suffix(".shx").exists()})
    try:
        with warnings.catch_warnings(action="ignore"):  # Such as that measures along lines are left out.
            if (count := pyogrio.read_info(copy, encoding="latin1")["features"]) > MAX_FEATURES:
                raise InputError(f"{name} has {count:,} features; the limit is {MAX_FEATURES:,}")
            try:
                declared = copy.with_suffix(".cpg").exists()
                facts, _, shapes, columns = pyogrio.raw.read(copy, encoding=None if declared else "utf-8")
            except UnicodeError:
                facts, _, shapes, columns = pyogrio.raw.read(copy, encoding="latin1")
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:
        cause = str(error).replace(str(copy.with_suffix("")), name.stem).partition(";")[0]
        raise InputError(f"{name} is a damaged or incomplete {kind}: {cause}") from None
    finally:
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": None})
    if shapes is None or not len(shapes) or (copy.with_suffix(".dbf").exists() and not len(facts["fields"])):
        raise InputError(f"{name} is an empty or damaged {kind}")
    return dict(zip(facts["fields"], columns, strict=True)), shapes, facts["crs"]
