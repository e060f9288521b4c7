"""Tables of nodes and edges, or one table of lines, out of any kind of file, folder, zip or workbook."""

from collections.abc import Callable, Sequence
from pathlib import Path

import polars as pl

from hailgrid.errors import InputError
from hailgrid.text import decode_text
from hailgrid_replay.reading.roads.gmns import with_gmns_tables
from hailgrid_replay.reading.roads.listing import Listing
from hailgrid_replay.reading.roads.table_names import CRS_FILE, Picked, names_in, pick_tables
from hailgrid_replay.reading.roads.tags import BARRIER_KEYS, ONEWAY_KEYS, WAY_KEYS
from hailgrid_replay.reading.tables.errors import SeveralTables
from hailgrid_replay.reading.tables.layers import Layer, read_layer
from hailgrid_replay.reading.tables.records import numbered_table
from hailgrid_replay.reading.text_file import File, head_of, zip_members

_NODE_HEADER, _EDGE_HEADER = ("id", "lat", "lon"), ("from", "to", "length_m")
_OSM_KEYS = (*WAY_KEYS, *ONEWAY_KEYS, *BARRIER_KEYS)


def read_tables(source: Path) -> Listing:
    members = list(zip_members(source))
    if not source.is_dir() and len(members) < 2:
        return _read_file(source, None)

    def file_of(name: str) -> File:
        return (source, name) if members else (source / name, None)

    picked = pick_tables(source, members or names_in(source))
    if len(picked.names) == 1:
        listing = _read_file(*file_of(picked.edges[0]))
        listing.notes.append(f"The roads are those of {picked.edges[0]}.")
        return listing
    crs = None
    if name := picked.beside.pop(CRS_FILE, None):
        crs = decode_text(head_of(*file_of(name)), None).strip()
    return _listing(source, picked, lambda name: (*file_of(name), None), crs)


def _read_file(path: Path, member: str | None) -> Listing:
    try:
        return _listing(path, Picked(None, [""], {}), lambda _: (path, member, None))
    except SeveralTables as several:
        picked = pick_tables(path, several.names, are_files=False)
    listing = _listing(path, picked, lambda sheet: (path, member, sheet))
    if len(picked.names) == 1:
        listing.notes.append(f"The roads are those of the layer {picked.edges[0]}.")
    return listing


def _listing(
    source: Path, picked: Picked, locate: Callable[[str], tuple[*File, str | None]], crs: str | None = None
) -> Listing:
    """`locate` gives the path, the member of a zip and the sheet that a picked name stands for."""

    def read(name: str, header: Sequence[str] = ()) -> Layer:
        return read_layer(*locate(name), expected=header, exact=_OSM_KEYS)

    nodes = read(picked.nodes, _NODE_HEADER) if picked.nodes else None
    parts = [read(name, _EDGE_HEADER) for name in picked.edges]
    edges = parts[0] if len(parts) == 1 else _joined(source, picked.edges, parts)
    notes = list(dict.fromkeys([*(nodes.notes if nodes else ()), *edges.notes]))
    listing = Listing(nodes.table if nodes else None, edges.table, notes=notes, is_layer=edges.has_features)
    listing = with_gmns_tables(listing, picked.beside, lambda name: read(name).table)
    listing.crs = crs or (nodes or edges).crs or listing.crs
    return listing


def _joined(source: Path, names: list[str], parts: list[Layer]) -> Layer:
    if len({part.crs for part in parts}) > 1:
        raise InputError(f"{source}: the parts {', '.join(names[:5])} are in different coordinate systems")
    frames = (pl.DataFrame([part.table.raw(name) for name in part.table.columns]) for part in parts)
    try:
        frame = pl.concat(frames, how="diagonal_relaxed")
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{source}: the columns of {', '.join(names[:5])} do not agree: {error}") from None
    note = f"The roads are those of {len(names):,} parts, from {names[0]} to {names[-1]}."
    return parts[0]._replace(table=numbered_table(source, frame.get_columns(), "feature"), notes=[note])
