"""A source that lists its nodes and edges, as two tables, whatever kind of file it came from."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from hailgrid.errors import InputError
from hailgrid.kernel import Bools
from hailgrid.travel.roads.graph import MAX_NODES
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.delimited import LINE
from hailgrid_replay.reading.tables.names import MAX_COLUMNS, column_names, key_of

_CAR_MODES = frozenset(
    [
        "car",
        "cars",
        "auto",
        "automobile",
        "motorcar",
        "motor_vehicle",
        "drive",
        "driving",
        "taxi",
        "drt",
        "sov",
        "all",
    ]
)


@dataclass
class Listing:
    """Without `nodes`, the edges' geometry gives the points."""

    nodes: Table | None
    edges: Table
    crs: str | None = None
    """The coordinate system that the source names."""
    directed: bool | None = None
    """What a graph file says of its edges. A table says nothing."""
    turns: list[tuple[int, ...]] = field(default_factory=list)
    """Banned turns, as rows of `edges`."""
    notes: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    is_layer: bool = False
    """Whether `edges` are the features of a GIS layer, and not the rows of a plain table."""
    units: list[str] = field(default_factory=list)
    """The units that the source names for its lengths and speeds, as fields such as `length_mi`."""
    movements: Table | None = None
    """GMNS's table of the turns that are allowed."""
    car_modes: frozenset[str] = _CAR_MODES

    def admits_cars(self, modes: str) -> bool:
        """Whether a list of modes or uses names one that a taxi is."""
        return not self.car_modes.isdisjoint(re.findall(r"\w+", unicodedata.normalize("NFKC", modes).lower()))


class Records:
    """Gathers the nodes or the edges of a graph file, whose attributes may differ from one to the next."""

    def __init__(self, path: Path, kind: str) -> None:
        self._path, self._kind = path, kind
        self._columns: dict[str, list[str | None]] = {}
        self.count = 0

    def add(self, record: Mapping[str, Any]) -> None:
        for name, value in record.items():
            if value is None or value == "" or (isinstance(value, float) and math.isnan(value)):
                continue
            cells = self._columns.setdefault(name, [])
            if len(cells) < self.count:
                cells += [None] * (self.count - len(cells))
            cells.append(str(value).encode(errors="replace").decode())
        self.count += 1
        if self.count > 5 * MAX_NODES or len(self._columns) > MAX_COLUMNS:
            limits = f"{5 * MAX_NODES:,} {self._kind}s, or {MAX_COLUMNS:,} names of attributes"
            raise InputError(f"{self._path} has over {limits}; cut it down")

    def table(self, exact: Sequence[str] = ()) -> Table:
        """A name that only resembles one of `exact` which is there too, as `one_way` does `oneway`, is kept apart."""
        if not self.count:
            raise InputError(f"{self._path} has no {self._kind}s")
        columns = (cells + [None] * (self.count - len(cells)) for cells in self._columns.values())
        taken = {key_of(name) for name in exact if name in self._columns}
        names = (name + " misspelt" * (name not in exact and key_of(name) in taken) for name in self._columns)
        series = [pl.Series(name, cells, pl.String) for name, cells in zip(names, columns, strict=True)]
        return numbered_table(self._path, series, self._kind)


def numbered_table(path: Path, columns: Sequence[pl.Series], kind: str) -> Table:
    """A table whose errors name a row by its `kind` and number, for a file that has no lines to name."""
    names = column_names(column.name for column in columns)
    frame = pl.DataFrame([column.alias(name) for column, name in zip(columns, names, strict=True)])
    return _NumberedTable(path, frame.with_row_index(LINE, 1), kind)


class _NumberedTable(Table):
    def __init__(self, path: Path, frame: pl.DataFrame, kind: str) -> None:
        super().__init__(path, frame)
        self._kind = kind

    def error(self, row: int, problem: str) -> InputError:
        shown = self.columns[: 2 if self._kind in ("edge", "link") else 1]
        names = " to ".join(self.text(name)[row] or "?" for name in shown if name != "geometry")
        where = f"{self._kind} number {self.line_of(row):,}" + f" ({names[:60]})" * bool(names)
        return InputError(f"{self.path}, {where}: {problem}")


def refuse_damage(table: Table, *, may_be_empty: bool = False) -> None:
    if not len(table) and not may_be_empty:
        raise InputError(f"{table.path} has no rows")
    refuse(table, table.overlong(), "the row has more cells than the header")
    refuse(table, table.broken(), "this is not a record")


def refuse(table: Table, is_bad: Bools, problem: str, column: str | None = None) -> None:
    """Raise `InputError` for the first bad row, if there is one, and show its cell in `column`."""
    if is_bad.any():
        row = int(is_bad.argmax())
        shown = f"{column} {(table.text(column)[row] or '')[:60]!r} " if column else ""
        raise table.error(row, shown + problem)


def with_ends(edge: Mapping[str, Any], source: Any, target: Any, *, directed: bool | None) -> dict[str, Any]:
    """A graph's edge with `from` and `to`. In an undirected graph OSMnx keeps the true direction under those names."""
    if not directed and (str(edge.get("from")), str(edge.get("to"))) == (str(target), str(source)):
        source, target = target, source
    ends = {"from": source, "to": target}
    return ends | {
        name: value for name, value in edge.items() if name not in ("from", "to", "source", "target")
    }
