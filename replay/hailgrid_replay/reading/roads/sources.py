"""Telling the kinds of source apart. It imports a reader only when it has to read."""

import io
import re
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeVar
from xml.parsers.expat import ExpatError

from hailgrid.errors import InputError
from hailgrid.text import decode_text, encoding_of
from hailgrid.travel.roads.store import is_built
from hailgrid_replay.reading.gis_files import files_beside
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.table_names import names_in, pick_tables
from hailgrid_replay.reading.text_file import head_of, open_unpacked, zip_members

if TYPE_CHECKING:
    from hailgrid.travel.roads.graph import RoadGraph
    from hailgrid_replay.reading.roads.listing import Listing
    from hailgrid_replay.reading.roads.osm_files import Extract
    from hailgrid_replay.reading.roads.sumo import SumoNet

_Content = TypeVar("_Content")


def files_of(source: Path) -> list[Path]:
    """The files whose content makes up a source."""
    if not source.exists():
        raise InputError(f"there is no road network at {source}")
    if source.suffix.lower() == ".gdb":
        raise InputError(
            f"{source} is a file geodatabase, which is not read; export its roads as a GeoPackage"
        )
    files = (
        [source / name for name in pick_tables(source, names_in(source)).names]
        if source.is_dir()
        else [source]
    )
    shapefiles = (file for file in files if file.suffix.lower() == ".shp")
    return files + [path for file in shapefiles for path, _ in files_beside(file).values()]


def read_source(source: Path, options: SourceOptions | None = None) -> "RoadGraph":
    """Read any kind of source. A file is known by its content."""
    from hailgrid_replay.reading.roads import layers, listed, listing, osm, osm_files, sumo

    options = options or SourceOptions()
    content = read_content(source)
    if options.where is not None:
        if not isinstance(content, listing.Listing) or content.turns:
            raise InputError(f"{source} has no table of edges to choose from, so --where does not apply")
        content.keep_where(options.where)
    if isinstance(content, osm_files.Extract):
        graph = osm.graph_of_extract(content, options)
    elif isinstance(content, sumo.SumoNet):
        graph = sumo.graph_of_net(content, options)
    else:
        graph = (layers.graph_of_lines if content.nodes is None else listed.graph_of_listing)(
            content, options
        )
    return graph if options.drives_on_left is None else replace(graph, drives_on_left=options.drives_on_left)


def read_content(source: Path) -> "Extract | Listing | SumoNet":
    """What a source holds, before it is made a graph."""
    from hailgrid_replay.reading.roads import graphml, json_files, matsim, osm_files, sumo, table_files
    from hailgrid_replay.reading.tables.geojson import is_geojson

    files_of(source)
    if is_built(source):
        raise InputError(f"{source} is already a built road network; give it to --roads as it is")
    head = b"" if source.is_dir() or len(zip_members(source)) > 1 else head_of(source)
    text = re.sub(r"(?s)<!--.*?-->", "", decode_text(head, None)).lstrip()
    root = match[1] if text.startswith("<") and (match := re.search(r"<(?:\w+:)?(\w+)", text)) else None
    xml_readers: dict[str, Callable[[Path, IO[bytes]], Extract | Listing | SumoNet]] = {
        "osm": osm_files.read_osm_xml,
        "net": sumo.read_sumo,
        "graphml": graphml.read_graphml,
        "network": matsim.read_matsim,
    }
    if b"OSMHeader" in head[:32]:
        return osm_files.read_pbf(source)
    if root in xml_readers:
        return _read_xml(source, xml_readers[root])
    if root:
        raise InputError(
            f"{source} is a <{root}> document, not a road network that Hailgrid reads. Give a folder with nodes.csv "
            "and edges.csv, OpenStreetMap (PBF, XML or Overpass's JSON), GraphML, node-link JSON, GeoJSON, GeoParquet, "
            "a shapefile, a GeoPackage, a MATSim or SUMO network, or what `hailgrid roads build` wrote"
        )
    is_json = text.startswith(("{", "[")) or (text and source.suffix.lower() in (".json", ".geojson"))
    if is_json and not is_geojson(text):
        return json_files.read_json(source)
    return table_files.read_tables(source)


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
