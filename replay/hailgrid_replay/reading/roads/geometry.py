"""The line in a cell of a `geometry` column: WKT, WKB, a GeoPackage's blob, or coordinates as in GeoJSON."""

import re
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from hailgrid.kernel import Bools, Floats, Ints
from hailgrid_replay.reading.roads.fields import Fields
from hailgrid_replay.reading.roads.listing import Listing

Line = list[tuple[float, float]]
"""Points as x and y."""

_GEOPACKAGE_HEADER_BYTES = (8, 40, 56, 56, 72)


class Geometry(NamedTuple):
    """Row `r` of the edges has the points `xy[spans[r, 0] : spans[r, 1]]`, which are none if it holds no line."""

    column: str
    xy: Floats
    spans: Ints
    is_given: Bools


def read_geometry(listing: Listing, fields: Fields) -> Geometry | None:
    edges = listing.edges
    if (column := fields.find(edges, "geometry")) is None:
        return None
    cells = edges.raw(column) if edges.raw(column).dtype == pl.Binary else edges.text(column)
    lines = [_line(cell) for cell in listing.lines or cells]
    stops = np.cumsum([len(line) for line in lines])
    spans = np.column_stack((np.append(0, stops[:-1]), stops))
    return Geometry(column, np.vstack(lines), spans, ~edges.empty(column))


def joined(parts: Sequence[Line]) -> list[Line]:
    """A MultiLineString's parts, put end to end where they meet, whatever their order and direction."""
    lines, loose = list[Line](), [part for part in parts if part]
    while loose:
        line = loose.pop(0)
        for _ in range(2):  # Grow it at its end, turn it round, and do the same again.
            while found := [part for part in loose if _meet(line[-1], part[0]) or _meet(line[-1], part[-1])]:
                loose.remove(found[0])
                line = line + (found[0] if _meet(line[-1], found[0][0]) else found[0][::-1])
            line = line[::-1]
        lines.append(line)
    return lines


def _meet(a: tuple[float, float], b: tuple[float, float]) -> bool:
    return a == b or (a[1] == b[1] and abs(a[0]) == abs(b[0]) == 180)


def _line(cell: object) -> Floats:
    try:
        parts = _parts(cell)
    except (ValueError, IndexError, struct.error, RecursionError):
        parts = []
    points = [point for line in joined(parts) for point in line]
    return np.array(points if len(points) > 1 else [], float).reshape(-1, 2)


def _parts(cell: object) -> list[Line]:
    if isinstance(cell, bytes):
        return _wkb(cell, _GEOPACKAGE_HEADER_BYTES[cell[3] >> 1 & 7] if cell[:2] == b"GP" else 0)[0]
    text = str(cell).strip()
    if re.match(r"(?i)(srid=\d+;)?\s*(multi)?linestring", text):
        parts = [[point.split() for point in part.split(",")] for part in re.findall(r"\(([^()]+)\)", text)]
    elif text.startswith(("[", "(", "{")):
        pair = r"[\[(]\s*([-+.\deE]+)\s*,\s*([-+.\deE]+)"
        parts = [re.findall(pair, part) for part in re.split(r"[\])]\s*[\])]", text)]
    else:
        return _parts(bytes.fromhex(text))
    return [[(float(x), float(y)) for x, y, *_ in part] for part in parts]


def _wkb(data: bytes, at: int) -> tuple[list[Line], int]:
    """The lines that start at a byte, and the byte after them. Heights are marked as in ISO 13249 or as by PostGIS."""
    order = "<" if data[at] else ">"
    (code,) = struct.unpack_from(f"{order}I", data, at + 1)
    at += 5 + 4 * (code >> 29 & 1)
    (count,) = struct.unpack_from(f"{order}I", data, at)
    extras, kind = divmod(code & 0xFFFF, 1000)
    at, width, lines = at + 4, 2 + (extras | code >> 30).bit_count(), []
    if kind == 2:
        numbers = np.frombuffer(data, f"{order}f8", count * width, at).tolist()
        return [list(zip(numbers[::width], numbers[1::width], strict=True))], at + 8 * len(numbers)
    for _ in range(count if kind == 5 else 0):
        more, at = _wkb(data, at)
        lines += more
    return lines, at
