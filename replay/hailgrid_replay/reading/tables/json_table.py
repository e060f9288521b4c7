"""JSON records as a table. `{"pickup": {"lat": 1}}` has the column `pickup.lat`, and a geometry becomes WKT."""

import io
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import NoneType
from typing import Any

import polars as pl

from hailgrid_replay.reading.tables.delimited import BROKEN, LINE
from hailgrid_replay.reading.tables.errors import WrongTable
from hailgrid_replay.reading.tables.json_records import Batch
from hailgrid_replay.reading.tables.names import MAX_COLUMNS, key_of

_MAX_DEPTH = 8
_BYTES_IN_MEMORY = 4 * 2**20


class JsonTable:
    """The records' columns, kept in a temporary file: only the last record settles what the `header` is."""

    def __init__(self, path: Path, batches: Iterable[Batch]) -> None:
        self._path = path
        self._spellings: dict[str, str] = {}
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY, prefix="hailgrid-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places: list[tuple[int, int]] = []
        for numbers, records in batches:
            if numbers:
                buffer = io.BytesIO()
                self._frame(numbers, records).write_ipc_stream(buffer, compression="lz4")
                self._places.append((self._file.tell(), self._file.write(buffer.getbuffer())))
        self.header = list(self._spellings.values())

    def frames(self, wanted: dict[str, int]) -> Iterator[tuple[pl.DataFrame, float]]:
        """Blocks with the columns at these places of the header, under these names, and the share read."""
        keys = list(self._spellings)
        for done, (offset, size) in enumerate(self._places, 1):
            self._file.seek(offset)
            frame = pl.read_ipc_stream(self._file.read(size))
            columns = (
                (pl.col(keys[place]) if keys[place] in frame.columns else pl.lit(None, pl.String)).alias(name)
                for name, place in wanted.items()
            )
            yield frame.select(LINE, BROKEN, *columns), done / len(self._places)

    def _frame(self, numbers: list[int], records: list[Any]) -> pl.DataFrame:
        broken = [None if isinstance(record, dict) else str(record)[:200] for record in records]
        columns = {LINE: pl.Series(numbers), BROKEN: pl.Series(_encodable(broken), dtype=pl.String)}
        for name, cells in self._columns("", list(map(fields_of, records)), 0):
            key = key_of(name) or "_"
            self._spellings.setdefault(key, name)
            self._check_width(len(self._spellings))
            if key in columns:  # Records that spell one name in two ways.
                cells = columns[key].cast(pl.String).fill_null(cells.cast(pl.String))
            columns[key] = cells
        return pl.DataFrame(columns)

    def _columns(
        self, prefix: str, records: list[dict[str, Any]], depth: int
    ) -> Iterator[tuple[str, pl.Series]]:
        names = dict.fromkeys(name for shape in dict.fromkeys(map(tuple, records)) for name in shape)
        self._check_width(len(names))
        for name in names:
            cells = [record.get(name) for record in records]
            kinds = set(map(type, cells))
            if kinds & {dict, list}:
                cells = list(map(_simplified, cells))
                kinds = set(map(type, cells))
            if dict in kinds and depth < _MAX_DEPTH:
                inner = [cell if isinstance(cell, dict) else {} for cell in cells]
                yield from self._columns(f"{prefix}{name}.", inner, depth + 1)
                if kinds <= {dict, NoneType}:
                    continue
                cells = [None if isinstance(cell, dict) else cell for cell in cells]
            yield prefix + name, _series(cells, kinds - {NoneType})

    def _check_width(self, width: int) -> None:
        if width > MAX_COLUMNS:
            raise WrongTable(f"{self._path} has records with over {MAX_COLUMNS:,} names, the limit")


def fields_of(record: Any) -> dict[str, Any]:
    """A record as it is, or a GeoJSON feature's id, properties and geometry side by side."""
    if not isinstance(record, dict):
        return {}
    if record.get("type") != "Feature" and not ("properties" in record and "geometry" in record):
        return record
    properties = record.get("properties")
    named = {"id": record["id"]} if "id" in record else {}
    return named | (properties if isinstance(properties, dict) else {}) | {"geometry": record.get("geometry")}


def _simplified(cell: Any) -> Any:
    """A geometry as WKT, a pair of coordinates as two fields, and a list of names joined by `|`."""
    while isinstance(cell, dict) and len(cell) == 1 and next(iter(cell)).startswith("$"):
        (cell,) = cell.values()  # MongoDB wraps values, as in {"$date": ...}.
    if isinstance(cell, dict):
        return wkt_of(cell) if "coordinates" in cell and "type" in cell else cell
    if not isinstance(cell, list):
        return cell
    kinds = set(map(type, cell))
    if len(cell) == 2 and float in kinds and kinds <= {float, int}:
        return {"1": cell[0], "2": cell[1]}
    if kinds == {list}:
        return str(cell)
    return None if kinds & {dict, list} else "|".join(str(name) for name in cell if name is not None)


def wkt_of(geometry: dict[str, Any]) -> str:
    """A GeoJSON point, or the two ends of a line. Any other geometry is just its type."""
    kind, first = str(geometry.get("type")).upper(), geometry.get("coordinates")
    if kind not in ("POINT", "MULTIPOINT", "LINESTRING", "MULTILINESTRING"):
        return kind
    ends = [_position(first, end) for end in ((0,) if kind == "POINT" else (0, -1))]
    if not all(ends):
        return f"{kind} EMPTY"
    points = ", ".join(f"{position[0]} {position[1]}" for position in ends)
    return f"{'POINT' if kind == 'POINT' else 'LINESTRING'} ({points})"


def _position(coordinates: Any, end: int) -> Sequence[Any]:
    while isinstance(coordinates, list) and coordinates and isinstance(coordinates[end], list):
        coordinates = coordinates[end]
    return coordinates if isinstance(coordinates, list) and len(coordinates) > 1 else ()


def _series(cells: list[Any], kinds: set[type]) -> pl.Series:
    if kinds == {float} or (kinds == {float, int} and all(abs(cell or 0) < 2**53 for cell in cells)):
        return pl.Series(cells, dtype=pl.Float64, strict=False)
    if kinds != {str}:
        cells = [None if cell is None else str(cell) for cell in cells]
    try:
        return pl.Series(cells, dtype=pl.String)
    except (UnicodeError, TypeError):
        return pl.Series(_encodable(cells), dtype=pl.String)


def _encodable(cells: list[str | None]) -> list[str | None]:
    """JSON can escape half of a surrogate pair, which UTF-8 cannot hold."""
    return [cell and cell.encode(errors="replace").decode() for cell in cells]
