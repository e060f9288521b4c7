"""Networks built on first use, and kept in the user's cache under a digest of their source."""

import hashlib
import sys
from pathlib import Path

from platformdirs import user_cache_path

from hailgrid.errors import InputError
from hailgrid.travel.roads.store import VERSION, is_built, map_arrays
from hailgrid_replay.reading.roads.sources import files_of, read_source

_RECIPE = 6  # Raise it when the same source would build differently, as after a change of class speeds.


def built_file(source: str | Path) -> Path:
    """The built file for a source, or the path itself if it is one.

    Two processes that build at once write the same content, and each renames a whole file into place.
    """
    path = Path(source).expanduser().resolve()
    if is_built(path):
        map_arrays(path)
        return path
    digest = hashlib.sha256(f"{VERSION} {_RECIPE}".encode())
    for file in files_of(path):
        with file.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    built = user_cache_path("hailgrid").resolve() / "roads" / f"{digest.hexdigest()[:32]}.roads"
    try:
        map_arrays(built)
    except InputError:  # Absent, or damaged.
        _build(path, built)
    return built


def _build(source: Path, built: Path) -> None:
    from hailgrid.travel.roads.build import build_network

    graph = read_source(source)
    print(f"Building the road network {source.name}, once, into {built}", file=sys.stderr)
    network = build_network(graph)
    built.parent.mkdir(parents=True, exist_ok=True)
    network.save(built)
    for reason, count in network.dropped.items():
        print(f"  dropped {count:,} {reason}", file=sys.stderr)
    for note in network.notes:
        print(f"  note: {note}", file=sys.stderr)
