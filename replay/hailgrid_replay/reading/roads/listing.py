"""A source that lists its nodes and edges, as two tables, whatever kind of file it came from."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from hailgrid.errors import InputError
from hailgrid.kernel import Bools
from hailgrid.travel.roads.graph import MAX_NODES
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.names import MAX_COLUMNS, column_names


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
    lines: list[Any] | None = None
    """Each edge's coordinates, where its cell of `geometry` holds only its ends."""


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

    def table(self) -> Table:
        if not self.count:
            raise InputError(f"{self._path} has no {self._kind}s")
        columns = (cells + [None] * (self.count - len(cells)) for cells in self._columns.values())
        named = zip(column_names(self._columns), columns, strict=True)
        frame = pl.DataFrame([pl.Series(name, cells, pl.String) for name, cells in named])
        return _RecordTable(self._path, frame, self._kind)


class _RecordTable(Table):
    def __init__(self, path: Path, frame: pl.DataFrame, kind: str) -> None:
        super().__init__(path, frame)
        self._kind = kind

    def error(self, row: int, problem: str) -> InputError:
        names = " to ".join(
            self.text(name)[row] or "?" for name in self.columns[: 1 + (self._kind != "node")]
        )
        return InputError(f"{self.path}, {self._kind} number {row + 1:,} ({names[:60]}): {problem}")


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
