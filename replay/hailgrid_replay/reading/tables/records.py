"""Tables of features, nodes or edges, from files that have no lines for an error to name."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from hailgrid.errors import InputError
from hailgrid_replay.reading.tables.delimited import LINE
from hailgrid_replay.reading.tables.names import MAX_COLUMNS, column_names, key_of
from hailgrid_replay.reading.tables.table import Table

MAX_RECORDS = 15_000_000


class Records:
    """Gathers features, nodes or edges, whose attributes may differ from one to the next."""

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
        if self.count > MAX_RECORDS or len(self._columns) > MAX_COLUMNS:
            limits = f"{MAX_RECORDS:,} {self._kind}s, or {MAX_COLUMNS:,} names of attributes"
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
