"""Tables of nodes and edges: in a folder, a zip, a workbook or a GeoPackage, or one table of edges alone."""

import json
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import polars as pl

from hailgrid.errors import InputError
from hailgrid.text import decode_text
from hailgrid_replay.reading.roads.listing import Listing, Records
from hailgrid_replay.reading.roads.table_names import CRS_FILE, pick_tables, tables_in
from hailgrid_replay.reading.tables import TableFile, read_text
from hailgrid_replay.reading.tables.errors import SeveralTables
from hailgrid_replay.reading.text_file import open_unpacked, zip_members

_HEADERS = (("id", "lat", "lon"), ("from", "to", "length_m"))


def read_folder(folder: Path) -> Listing:
    nodes, edges, *crs = tables_in(folder)
    files = TableFile(nodes, _HEADERS[0]), TableFile(edges, _HEADERS[1])
    listing = _listing(*files, read_text(crs[0]) if crs else _parquet_crs(nodes))
    if edges.suffix.lower() in (".geojson", ".json"):
        with suppress(ValueError, LookupError, TypeError):  # It is another kind of JSON.
            lines = [feature.get("geometry") for feature in json.loads(read_text(edges))["features"]]
            listing.lines = lines if len(lines) == len(listing.edges) else None
    return listing


def read_table_file(path: Path) -> Listing:
    """A zip or a workbook with both tables, or a table of edges with their geometry."""
    if len(members := list(zip_members(path))) > 1:
        nodes, edges = pick_tables(path, members)
        beside, crs = nodes[: nodes.rfind("/") + 1] + CRS_FILE, None
        if beside in members:
            with open_unpacked(path, beside) as (stream, _):
                crs = decode_text(stream.read(1 << 16), None)
        return _listing(
            TableFile(path, _HEADERS[0], member=nodes), TableFile(path, _HEADERS[1], member=edges), crs
        )
    try:
        return _listing(None, TableFile(path, _HEADERS[1]), None)
    except SeveralTables as several:
        nodes, edges = pick_tables(path, several.names, suffixes=("",))
        return _listing(
            TableFile(path, _HEADERS[0], sheet=nodes), TableFile(path, _HEADERS[1], sheet=edges), None
        )


def read_geopackage(path: Path) -> Listing:
    """The layers `nodes` and `edges`, as OSMnx saves them. The nodes' points come from their columns."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
            systems = dict(
                database.execute(
                    "SELECT table_name, iif(organization LIKE 'epsg', 'EPSG:' || organization_coordsys_id, "
                    "nullif(definition, 'undefined')) FROM gpkg_contents LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)"
                )
            )
            layers, tables = pick_tables(path, list(systems), suffixes=("",)), []
            for layer, kind in zip(layers, ("node", "edge"), strict=True):
                rows = database.execute('SELECT * FROM "{}"'.format(layer.replace('"', '""')))
                names, records = [column[0] for column in rows.description], Records(path, kind)
                for row in rows:
                    cells = {n: v for n, v in zip(names, row, strict=True) if not isinstance(v, bytes)}
                    shapes = (v.hex() for v in row if isinstance(v, bytes) and v.startswith(b"GP"))
                    records.add(cells | {"geometry": next(shapes, None) if kind == "edge" else None})
                tables.append(records.table())
    except sqlite3.Error as error:
        raise InputError(f"{path} is damaged, packed, or no GeoPackage: {error}") from None
    return Listing(tables[0], tables[1], systems[layers[0]])


def _listing(nodes: TableFile | None, edges: TableFile, crs: str | None) -> Listing:
    listing = Listing(
        nodes.read() if nodes else None, edges.read(), (crs or "").strip() or (nodes or edges).crs
    )
    listing.notes += dict.fromkeys([*(nodes.notes if nodes else ()), *edges.notes])
    return listing


def _parquet_crs(path: Path) -> str | None:
    """The coordinate system in the metadata that GeoPandas writes."""
    if path.suffix.lower() == ".parquet":
        with suppress(KeyError, TypeError, ValueError, pl.exceptions.PolarsError):
            geo = json.loads(pl.read_parquet_metadata(path)["geo"])
            crs = geo["columns"][geo["primary_column"]]["crs"]
            return "{authority}:{code}".format(**crs["id"]) if "id" in crs else json.dumps(crs)
    return None
