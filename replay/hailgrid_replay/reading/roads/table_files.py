"""Tables of nodes and edges, or one table of lines, out of any kind of file, folder, zip or workbook."""

import json
import re
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import polars as pl

from hailgrid.errors import InputError
from hailgrid.text import decode_text
from hailgrid_replay.reading import gis_files
from hailgrid_replay.reading.roads.geojson import features_table, is_geojson
from hailgrid_replay.reading.roads.gmns import with_gmns_tables
from hailgrid_replay.reading.roads.listing import Listing, Records, numbered_table
from hailgrid_replay.reading.roads.table_names import CRS_FILE, Picked, names_in, pick_tables
from hailgrid_replay.reading.tables import Table, TableFile
from hailgrid_replay.reading.tables.errors import SeveralTables
from hailgrid_replay.reading.tables.json_records import JsonRecords
from hailgrid_replay.reading.text_file import open_unpacked, zip_members

_HEADERS = {"node": ("id", "lat", "lon"), "edge": ("from", "to", "length_m"), "row": ()}
_SIGNS_OF_A_HEADER = ("geometry", "wkt", "use_group")
"""Cells of these columns are full of commas, so the separator is found only if the header is known."""
_SQLITE = b"SQLite format 3"
_GEOPACKAGE_HEADER_BYTES = (8, 40, 56, 56, 72, 8, 8, 8)
"""Before a geometry's WKB, by the kind of bounding box that its flags name."""


class _Read(NamedTuple):
    table: Table
    crs: str | None
    notes: Sequence[str] = ()
    is_layer: bool = False


def read_tables(source: Path) -> Listing:
    members = list(zip_members(source))
    if not source.is_dir() and len(members) < 2:
        return _read_file(source, None)

    def file_of(name: str) -> gis_files.File:
        return (source, name) if members else (source / name, None)

    picked = pick_tables(source, members or names_in(source))
    if len(picked.names) == 1:
        listing = _read_file(*file_of(picked.edges[0]))
        listing.notes.append(f"The roads are those of {picked.edges[0]}.")
        return listing
    crs = None
    if name := picked.beside.pop(CRS_FILE, None):
        with open_unpacked(*file_of(name)) as (stream, _):
            crs = decode_text(stream.read(1 << 16), None).strip()
    return _listing(source, picked, lambda name, kind: _read_table(*file_of(name), kind), crs)


def _read_file(path: Path, member: str | None) -> Listing:
    if _head(path, member).startswith(_SQLITE):
        return _read_geopackage(path, member)
    try:
        return _listing(path, Picked(None, [""], {}), lambda _, kind: _read_table(path, member, kind))
    except SeveralTables as several:
        picked = pick_tables(path, several.names, are_files=False)
        return _listing(path, picked, lambda sheet, kind: _read_table(path, member, kind, sheet))


def _listing(
    source: Path, picked: Picked, read: Callable[[str, str], _Read], crs: str | None = None
) -> Listing:
    """`read` takes a name, and the kind of thing that a row is."""
    nodes = read(picked.nodes, "node") if picked.nodes else None
    parts = [read(name, "edge") for name in picked.edges]
    edges = parts[0] if len(parts) == 1 else _joined(source, picked.edges, parts)
    notes = list(dict.fromkeys([*(nodes.notes if nodes else ()), *edges.notes]))
    listing = Listing(nodes.table if nodes else None, edges.table, notes=notes, is_layer=edges.is_layer)
    listing = with_gmns_tables(listing, picked.beside, lambda name: read(name, "row").table)
    listing.crs = crs or (nodes or edges).crs or listing.crs
    return listing


def _joined(source: Path, names: list[str], parts: list[_Read]) -> _Read:
    if len({part.crs for part in parts}) > 1:
        raise InputError(f"{source}: the parts {', '.join(names[:5])} are in different coordinate systems")
    frames = (pl.DataFrame([part.table.raw(name) for name in part.table.columns]) for part in parts)
    try:
        frame = pl.concat(frames, how="diagonal_relaxed")
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{source}: the columns of {', '.join(names[:5])} do not agree: {error}") from None
    note = f"The roads are those of {len(names):,} parts, from {names[0]} to {names[-1]}."
    return parts[0]._replace(table=numbered_table(source, frame.get_columns(), "feature"), notes=[note])


def _head(path: Path, member: str | None) -> bytes:
    with open_unpacked(path, member, workbooks=True) as (stream, _):
        return stream.read(1 << 18)


def _read_table(path: Path, member: str | None, kind: str, sheet: str | None = None) -> _Read:
    head, name = _head(path, member), path / member.lstrip("/") if member else path
    if head.startswith((gis_files.SHAPEFILE, gis_files.FLATGEOBUF)):
        columns, shapes, crs = gis_files.read_layer(path, member)
        series = [
            _series(column, cells.tolist()) for column, cells in columns.items() if column != "geometry"
        ]
        geometry = pl.Series("geometry", shapes.tolist(), pl.Binary)
        return _Read(numbered_table(name, [*series, geometry], "feature"), crs, is_layer=True)
    if head.startswith(_SQLITE):
        listing = _read_geopackage(path, member, whole=False)
        return _Read(listing.edges, listing.crs, is_layer=True)
    text = decode_text(head, None)
    if kind == "edge" and is_geojson(text):
        notes: list[str] = []
        records = JsonRecords(name, None, None, notes)
        with open_unpacked(path, member) as (stream, _):
            table = features_table(
                name, (item for _, batch in records.batches(stream, head) for item in batch)
            )
        return _Read(table, records.crs, notes, is_layer=True)
    signs = [
        name for name in _SIGNS_OF_A_HEADER if name in re.findall(r"\w+", text.partition("\n")[0].lower())
    ]
    file = TableFile(path, signs[:1] or _HEADERS[kind], member=member, sheet=sheet)
    crs = _parquet_crs(path, member) if head.startswith(b"PAR1") else file.crs
    table = file.read()
    marked = (cells for cells in map(table.raw, table.columns) if isinstance(cells.dtype, pl.BaseExtension))
    return _Read(
        table.with_columns(*(cells.ext.storage() for cells in marked)), crs, file.notes
    )  # As by GeoArrow.


def _series(name: str, cells: list[object]) -> pl.Series:
    """Numbers and truth values keep their type, and all else is text."""
    kinds = set(map(type, cells))
    if len(kinds) > 1 or not kinds <= {int, float, bool}:
        return pl.Series(name, [None if cell is None else str(cell) for cell in cells], pl.String)
    return pl.Series(name, cells)


def _read_geopackage(path: Path, member: str | None, *, whole: bool = True) -> Listing:
    """OSMnx's `nodes` and `edges`, or the layer of roads; or if it is not the `whole` source, its first layer.

    A GeoPackage is an SQLite database, so it needs no extra.
    """

    def read(layer: str, kind: str) -> _Read:
        rows = database.execute('SELECT * FROM "{}"'.format(layer.replace('"', '""')))
        names, records = (
            [column[0] for column in rows.description],
            Records(path, kind if picked.nodes else "feature"),
        )
        for row in rows:
            cells = {name: cell for name, cell in zip(names, row, strict=True) if not isinstance(cell, bytes)}
            blob = next(
                (cell for cell in row if isinstance(cell, bytes) and cell[:2] == b"GP" and cell[8:]), None
            )
            records.add(
                cells | {"geometry": blob and blob[_GEOPACKAGE_HEADER_BYTES[blob[3] >> 1 & 7] :].hex()}
            )
        return _Read(records.table(), systems[layer], is_layer=True)

    try:
        with (
            gis_files.unpacked_copies({"layers": (path, member)}) as folder,
            closing(sqlite3.connect(folder / "layers")) as database,
        ):
            systems = dict(
                database.execute(
                    "SELECT table_name, iif(organization LIKE 'epsg', 'EPSG:' || organization_coordsys_id, "
                    "iif(srs_id IN (0, -1, 99999), NULL, nullif(definition, 'undefined'))) "
                    "FROM gpkg_contents LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)"
                )
            )
            is_one = len(systems) == 1 or (systems and not whole)
            picked = (
                Picked(None, [*systems][:1], {}) if is_one else pick_tables(path, [*systems], are_files=False)
            )
            listing = _listing(path, picked, read)
    except sqlite3.Error as error:
        raise InputError(f"{path} is damaged, or no GeoPackage: {error}") from None
    if not is_one and len(picked.names) == 1:
        listing.notes.append(f"The roads are those of the layer {picked.edges[0]}.")
    return listing


def _parquet_crs(path: Path, member: str | None) -> str | None:
    """The coordinate system in GeoParquet's metadata. A file with too many rows is refused before they are read."""
    with suppress(KeyError, TypeError, json.JSONDecodeError, pl.exceptions.PolarsError):
        with open_unpacked(path, member) as (stream, raw):
            file = path.resolve() if stream is raw else stream.read()
        geo = json.loads(pl.read_parquet_metadata(file)["geo"])
        if (
            count := pl.scan_parquet(file, glob=False).select(pl.len()).collect().item()
        ) > gis_files.MAX_FEATURES:
            raise InputError(f"{path} has {count:,} features; the limit is {gis_files.MAX_FEATURES:,}")
        crs = geo["columns"][geo["primary_column"]]["crs"]
        if crs is None or isinstance(crs, str):
            return crs
        return "{authority}:{code}".format(**crs["id"]) if "id" in crs else json.dumps(crs)
    return None
