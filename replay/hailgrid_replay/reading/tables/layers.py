"""Whole tables that may have a geometry: a GIS layer in any format, or else what `TableFile` reads."""

import json
import re
import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple

import polars as pl

from hailgrid.errors import InputError
from hailgrid.text import decode_text
from hailgrid_replay.reading import gis_files
from hailgrid_replay.reading.crs import name_of_projjson
from hailgrid_replay.reading.tables.errors import choose_table
from hailgrid_replay.reading.tables.geojson import features_table, is_geojson
from hailgrid_replay.reading.tables.json_records import JsonRecords, is_json
from hailgrid_replay.reading.tables.reader import TableFile
from hailgrid_replay.reading.tables.records import Records, numbered_table
from hailgrid_replay.reading.tables.table import Table
from hailgrid_replay.reading.text_file import head_of, name_in, open_unpacked

_SIGNS_OF_A_HEADER = ("geometry", "wkt", "use_group")
"""Cells of these columns are full of commas, so the separator is found only if the header is known."""
_SQLITE = b"SQLite format 3"
_GEOPACKAGE_HEADER_BYTES = (8, 40, 56, 56, 72, 8, 8, 8)
"""Before a geometry's WKB, by the kind of bounding box that its flags name."""
_GEOPACKAGE_SYSTEMS = """
    SELECT table_name, iif(organization LIKE 'epsg', 'EPSG:' || organization_coordsys_id,
        iif(srs_id IN (0, -1, 99999), NULL, nullif(definition, 'undefined')))
    FROM gpkg_contents LEFT JOIN gpkg_spatial_ref_sys USING (srs_id) WHERE table_name != 'layer_styles'
"""


class Layer(NamedTuple):
    """A table, and the coordinate system that its file names."""

    table: Table
    crs: str | None
    notes: Sequence[str] = ()
    has_features: bool = True
    """Whether the rows are a GIS layer's features, with a column `geometry`, and not those of a plain table."""


def read_layer(
    path: Path,
    member: str | None = None,
    sheet: str | None = None,
    *,
    expected: Sequence[str] = (),
    exact: Sequence[str] = (),
    encoding: str | None = None,
) -> Layer:
    """The arguments and refusals are those of `TableFile`, and `exact` is as in `Records.table`.

    A GeoPackage's layers count as its sheets.
    """
    head, name = head_of(path, member), name_in(path, member)
    if head.startswith((gis_files.SHAPEFILE, gis_files.FLATGEOBUF)):
        columns, shapes, crs = gis_files.read_features(path, member)
        series = [_series(key, cells.tolist()) for key, cells in columns.items() if key != "geometry"]
        geometry = pl.Series("geometry", shapes.tolist(), pl.Binary)
        return Layer(numbered_table(name, [*series, geometry], "feature"), crs)
    if name.suffix.lower() in (".shp", ".fgb"):
        raise InputError(f"{name} is a damaged shapefile or FlatGeobuf file: it does not start as one")
    if head.startswith(_SQLITE):
        return _read_geopackage(path, member, sheet)
    text = decode_text(head, encoding)
    if is_geojson(text) or (is_json(text) and '"FeatureCollection"' in text):
        notes: list[str] = []
        records = JsonRecords(name, encoding, sheet, notes)
        with open_unpacked(path, member) as (stream, _):
            features = (feature for _, batch in records.batches(stream, head) for feature in batch)
            return Layer(features_table(name, features, exact), records.crs, notes)
    words = re.findall(r"\w+", text.partition("\n")[0].lower())
    signs = [sign for sign in _SIGNS_OF_A_HEADER if sign in words]
    file = TableFile(path, signs[:1] or expected, encoding, member=member, sheet=sheet)
    crs = _parquet_crs(path, member) if head.startswith(b"PAR1") else file.crs
    table = file.read()
    # GeoArrow marks its WKB with a type of its own.
    marked = (cells for cells in map(table.raw, table.columns) if isinstance(cells.dtype, pl.BaseExtension))
    table = table.with_columns(*(cells.ext.storage() for cells in marked))
    return Layer(table, crs, file.notes, has_features=False)


def _series(name: str, cells: list[object]) -> pl.Series:
    """Numbers and truth values keep their type, and all else is text."""
    kinds = set(map(type, cells))
    if len(kinds) > 1 or not kinds <= {int, float, bool}:
        return pl.Series(name, [None if cell is None else str(cell) for cell in cells], pl.String)
    return pl.Series(name, cells)


def _read_geopackage(path: Path, member: str | None, layer: str | None) -> Layer:
    """A GeoPackage is an SQLite database, so it needs no extra."""
    records = Records(path, "feature")
    try:
        with ExitStack() as stack:
            stream, raw = stack.enter_context(open_unpacked(path, member))
            file = path
            if stream is not raw:
                file = stack.enter_context(gis_files.unpacked_copies({"copy": (path, member)})) / "copy"
            address = f"{file.resolve().as_uri()}?immutable=1"
            database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
            systems = dict(database.execute(_GEOPACKAGE_SYSTEMS))
            layer = choose_table(path, list(systems), layer)
            rows = database.execute('SELECT * FROM "{}"'.format(layer.replace('"', '""')))
            names = [column[0] for column in rows.description]
            for row in rows:
                cells = {name: c for name, c in zip(names, row, strict=True) if not isinstance(c, bytes)}
                blob = next((c for c in row if isinstance(c, bytes) and c[:2] == b"GP" and c[8:]), None)
                wkb = blob and blob[_GEOPACKAGE_HEADER_BYTES[blob[3] >> 1 & 7] :].hex()
                records.add(cells | {"geometry": wkb})
    except sqlite3.Error as error:
        raise InputError(f"{path} is damaged, or no GeoPackage: {error}") from None
    return Layer(records.table(), systems[layer])


def _parquet_crs(path: Path, member: str | None) -> str | None:
    """The coordinate system in GeoParquet's metadata. A file with too many rows is refused before they are read."""
    with suppress(KeyError, TypeError, json.JSONDecodeError, pl.exceptions.PolarsError):
        with open_unpacked(path, member) as (stream, raw):
            file = path.resolve() if stream is raw else stream.read()
        geo = json.loads(pl.read_parquet_metadata(file)["geo"])
        count = pl.scan_parquet(file, glob=False).select(pl.len()).collect().item()
        if count > gis_files.MAX_FEATURES:
            raise InputError(f"{path} has {count:,} features; the limit is {gis_files.MAX_FEATURES:,}")
        crs = geo["columns"][geo["primary_column"]]["crs"]
        return crs if crs is None or isinstance(crs, str) else name_of_projjson(crs)
    return None
