"""Which files of a folder or zip, or which sheets or layers, hold the roads. It loads no large library."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hailgrid.errors import InputError

CRS_FILE = "crs.info"
"""FleetPy names the coordinate system in this file, beside the tables."""
GMNS_TABLES = (
    *("config", "geometry", "movement", "use_group"),
    *("link_tod", "movement_tod", "segment", "segment_tod", "lane", "lane_tod"),
)

_LAYER_SUFFIXES = (".shp", ".gpkg", ".fgb", ".geojsonl", ".geojsons", ".geojsonseq", ".geoparquet")
_SUFFIXES = (
    *(".csv", ".csv.gz", ".csv.bz2", ".csv.xz", ".csv.zip", ".zip", ".tsv", ".txt", ".parquet", ".tsv.gz"),
    *(".xlsx", ".xls", ".ods", ".geojson", ".json", ".jsonl"),
)
_STEMS = {"nodes": ("nodes", "node", "vertices"), "edges": ("edges", "edge", "links", "link")}
_ROAD_WORDS = ("segment", "road", "street", "highway", "edge", "link", r"\blines\b|cent(er|re)line", "")
_OTHER_WORDS = "rail|water|node|connector|junction|point|style"


class Picked(NamedTuple):
    """Names within a source. Without a table of nodes, the edges may come in several parts."""

    nodes: str | None
    edges: list[str]
    beside: dict[str, str]
    """`CRS_FILE` and `GMNS_TABLES`, as far as they are there."""

    @property
    def names(self) -> list[str]:
        return [*filter(None, [self.nodes]), *self.edges, *self.beside.values()]


def names_in(folder: Path) -> list[str]:
    """A folder's files, and those in subfolders such as Overture's `type=segment`; or those in FleetPy's `base`."""
    paths = (path for pattern in ("*", "*=*/*", "*=*/*=*/*") for path in sorted(folder.glob(pattern)))
    names = [path.relative_to(folder).as_posix() for path in paths if path.is_file()]
    if (folder / "base").is_dir() and not _matches(names, _STEMS["nodes"], _SUFFIXES):
        return [f"base/{name}" for name in names_in(folder / "base")]
    return [name for name in names if not name.rpartition("/")[2].startswith(".")]


def pick_tables(source: Path, names: Sequence[str], *, are_files: bool = True) -> Picked:
    """The tables of nodes and edges, or else a layer of roads."""
    suffixes = _SUFFIXES if are_files else ("",)
    found = {
        kind: _matches(names, stems, suffixes) or _matches(names, stems, _LAYER_SUFFIXES)
        for kind, stems in _STEMS.items()
    }
    parts = [] if all(found.values()) else _road_layer(source, names, are_files)
    if parts and set(found["edges"]) <= set(parts):
        return Picked(None, parts, {})
    for kind, tables in found.items():
        if len(tables) > 1:
            raise InputError(f"{source} has several tables of {kind} ({', '.join(tables[:5])}); keep one")
        if not tables:
            raise InputError(
                f"{source} has no {kind}{suffixes[0]}; roads need nodes{suffixes[0]} and edges{suffixes[0]}, "
                "or one layer of lines"
            )
    (nodes,), (edges,) = found.values()
    prefix, name_of = re.sub(r"(?i)(link|edge)[^/]*$", "", edges), {name.lower(): name for name in names}
    wanted = [(table, prefix + table + suffix) for table in GMNS_TABLES for suffix in reversed(suffixes)]
    wanted.append((CRS_FILE, nodes[: nodes.rfind("/") + 1] + CRS_FILE))
    return Picked(
        nodes, [edges], {role: name_of[name.lower()] for role, name in wanted if name.lower() in name_of}
    )


def _matches(names: Sequence[str], stems: Sequence[str], suffixes: Sequence[str]) -> list[str]:
    """The best matches, in any letter case: `nodes.csv` beats `nodes.txt`, and both beat `porto_nodes.csv`."""
    for form in (r"(.*/)?{}", r"(.*/)?[^./][^/]*[-_ .]{}", r"(.*/)?{}[-_ ][^/]*"):
        for stem in stems:
            for suffix in suffixes:
                pattern = re.compile(form.format(stem) + re.escape(suffix), re.IGNORECASE)
                if found := list(filter(pattern.fullmatch, names)):
                    return found
    return []


def _road_layer(source: Path, names: Sequence[str], are_files: bool) -> list[str]:
    """The only layer, or the one whose name speaks of roads. The names of a layer's parts differ only in numbers."""
    layers = [
        n for n in names if not are_files or n.lower().endswith((*_LAYER_SUFFIXES, ".parquet", ".geojson"))
    ]
    labels = {
        name: re.sub(r"(^|(?<=/))[^/=]*/", "", name.lower()) for name in layers
    }  # Without plain folders.
    likely = [name for name in layers if not re.search(_OTHER_WORDS, labels[name])]
    for word in _ROAD_WORDS:
        if found := [name for name in likely if re.search(word, labels[name])]:
            if len({re.sub(r"[\da-f-]{20,}|\d+", "", name) for name in found}) > 1:
                raise InputError(
                    f"{source} has several layers ({', '.join(found[:5])}); give only that of roads"
                )
            return found
    return layers if len(layers) == 1 and "node" not in layers[0].lower() else []
