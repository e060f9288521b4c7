"""Telling the kinds of source apart. It imports a reader only when it has to read."""

import io
import re
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeVar
from xml.parsers.expat import ExpatError

from hailgrid.errors import InputError
from hailgrid.text import decode_text, encoding_of
from hailgrid.travel.roads.store import is_built
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.table_names import tables_in
from hailgrid_replay.reading.text_file import open_unpacked, zip_members

if TYPE_CHECKING:
    from hailgrid.travel.roads.graph import RoadGraph
    from hailgrid_replay.reading.roads.listing import Listing

_Content = TypeVar("_Content")


def files_of(source: Path) -> list[Path]:
    """The files whose content makes up a source."""
    if not source.exists():
        raise InputError(f"there is no road network at {source}")
    return tables_in(source) if source.is_dir() else [source]


def read_source(source: Path, options: SourceOptions | None = None) -> "RoadGraph":
    """Read any kind of source. A file is known by its content."""
    options = options or SourceOptions()
    graph = _read(source, options)
    return graph if options.drives_on_left is None else replace(graph, drives_on_left=options.drives_on_left)


def _read(source: Path, options: SourceOptions) -> "RoadGraph":
    from hailgrid_replay.reading.roads import json_files, listed, osm, osm_files, sumo

    files_of(source)
    if is_built(source):
        raise InputError(f"{source} is already a built road network; give it to --roads as it is")
    head = b""
    if not source.is_dir() and len(zip_members(source)) < 2:
        with open_unpacked(source, workbooks=True) as (stream, _):
            head = stream.read(1 << 16)
    text = re.sub(r"(?s)<!--.*?-->", "", decode_text(head, None)).lstrip()
    root = match[1] if text.startswith("<") and (match := re.search(r"<(?:\w+:)?(\w+)", text)) else None
    if b"OSMHeader" in head[:32]:
        return osm.graph_of_extract(osm_files.read_pbf(source), options)
    if root == "osm":
        return osm.graph_of_extract(_read_xml(source, osm_files.read_osm_xml), options)
    if root == "net":
        return _read_xml(source, partial(sumo.read_sumo, options=options))
    if text.startswith(("{", "[")) or (text and not root and source.suffix.lower() in (".json", ".geojson")):
        return json_files.read_json(source, options)
    return listed.graph_of_listing(_read_listing(source, head, root), options)


def _read_listing(source: Path, head: bytes, root: str | None) -> "Listing":
    """`root` is the outermost element, if the file is XML."""
    from hailgrid_replay.reading.roads import graphml, matsim, table_files

    if source.is_dir():
        return table_files.read_folder(source)
    if root in ("graphml", "network"):
        return _read_xml(source, graphml.read_graphml if root == "graphml" else matsim.read_matsim)
    if head.startswith(b"SQLite format 3"):
        return table_files.read_geopackage(source)
    if root is None and not head.startswith(b"\0\0\x27\x0a"):
        return table_files.read_table_file(source)
    raise InputError(
        f"{source} is {f'a <{root}> document' if root else 'a shapefile'}, not a road network that Hailgrid reads. "
        "Give a folder with nodes.csv and edges.csv, OpenStreetMap (PBF, XML or Overpass's JSON), GraphML, "
        "node-link JSON, GeoJSON, a GeoPackage from OSMnx, a MATSim or SUMO network, "
        "or what `hailgrid roads build` wrote"
    )


def _read_xml(source: Path, read: Callable[[Path, IO[bytes]], _Content]) -> _Content:
    """An editor may have saved the file in another encoding than it declares, so try a clean copy as well.

    Only names can be spoilt by that, and no name matters here.
    """
    try:
        with open_unpacked(source) as (stream, _):
            return read(source, stream)
    except InputError as error:
        if not isinstance(error.__context__, SyntaxError | ExpatError | LookupError | ValueError):
            raise
    with open_unpacked(source) as (stream, _):
        encoding = encoding_of(stream.read(4096), None) or "utf-8"
    with tempfile.TemporaryFile(prefix="hailgrid-") as copy, open_unpacked(source) as (stream, _):
        text, clean = io.TextIOWrapper(stream, encoding, "replace"), io.TextIOWrapper(copy, "utf-8")
        clean.write(re.sub(r"^\ufeff*(\s*)<\?xml[^>]*>", r"\1", text.read(4096)))
        shutil.copyfileobj(text, clean)
        clean.seek(0)
        return read(source, copy)
