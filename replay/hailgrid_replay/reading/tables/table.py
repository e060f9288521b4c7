"""Rows of a user's table, and their cells as text, ids or numbers."""

import re
from collections.abc import Sequence
from copy import copy
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hailgrid.errors import InputError
from hailgrid_replay.reading.tables.cells import bare_numbers, read_numbers, restore_ids, unquote_ids
from hailgrid_replay.reading.tables.delimited import BROKEN, LINE, SURPLUS
from hailgrid_replay.reading.tables.names import find_column
from hailgrid_replay.reading.tables.writer import ESCAPED

_LARGEST = 1e100
_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff\0"
_NO_VALUE = ["", "-", "--", "\u2014", "\u2013", *re.findall(r"\S+", r"na n/a #n/a nan nat null none nil \n")]


class Table:
    """Some or all rows of a table, blank ones left out. Names match in any letter case and spacing."""

    def __init__(self, path: Path, frame: pl.DataFrame, decimal_marks: str = ".") -> None:
        self.path = path
        self.columns = [name for name in frame.columns if name not in (LINE, SURPLUS, BROKEN)]
        self._frame = frame
        self._decimal_marks = decimal_marks

    def __len__(self) -> int:
        return len(self._frame)

    def __contains__(self, name: str) -> bool:
        return find_column(self.columns, name) is not None

    def head(self, rows: int) -> "Table":
        """The first rows."""
        return Table(self.path, self._frame.head(rows), self._decimal_marks)

    def rows_where(self, kept: NDArray[np.bool_]) -> "Table":
        """Some of the rows, which keep their lines."""
        table = copy(self)
        table._frame = self._frame.filter(pl.Series(kept))
        return table

    def with_columns(self, *columns: pl.Series) -> "Table":
        """The same rows, with these columns added, or in place of those of the same names."""
        table = copy(self)
        table._frame = self._frame.with_columns(columns)
        table.columns = list(dict.fromkeys([*self.columns, *(column.name for column in columns)]))
        return table

    def line_of(self, row: int) -> int:
        """The line of the file on which a row starts (in Parquet, the row's number), from 1."""
        return int(self._frame[LINE][int(row)])

    def lines(self) -> pl.Series:
        """`line_of` every row."""
        return self._frame[LINE]

    def error(self, row: int, problem: str) -> InputError:
        """An error that names the file and the row's line."""
        return InputError(f"{self.path}, line {self.line_of(row)}: {problem}")

    def refuse(self, is_bad: NDArray[np.bool_], problem: str, column: str | None = None) -> None:
        """Raise the `error` of the first bad row, if there is one, and show its cell in `column`."""
        if is_bad.any():
            row = int(is_bad.argmax())
            shown = f"{column} {(self.text(column)[row] or '')[:60]!r} " if column else ""
            raise self.error(row, shown + problem)

    def overlong(self) -> NDArray[np.bool_]:
        """Rows with a value past the last column: a stray separator may have shifted their cells."""
        if SURPLUS not in self._frame.columns or self._frame[SURPLUS].null_count() == len(self):
            return np.zeros(len(self), dtype=np.bool_)
        return (self._frame[SURPLUS].str.strip_chars().fill_null("") != "").to_numpy()

    def broken(self) -> NDArray[np.bool_]:
        """Rows of a JSON file that are not records. All their cells are empty."""
        if BROKEN not in self._frame.columns:
            return np.zeros(len(self), dtype=np.bool_)
        return self._frame[BROKEN].is_not_null().to_numpy()

    def shown(self, row: int, names: Sequence[str]) -> str:
        """A row's cells in these columns, short and quoted, for a message."""
        one = Table(self.path, self._frame.slice(row, 1))
        cells = [one._frame[name][0] if name == BROKEN else one.text(name)[0] or "" for name in names]
        cells = [
            cell.removesuffix(".0") if one._frame[name].dtype.is_float() else cell
            for name, cell in zip(names, cells, strict=True)
        ]
        return ", ".join(repr(cell if len(cell) <= 60 else f"{cell[:57]}...") for cell in cells)

    def raw(self, name: str) -> pl.Series:
        """A column as it is stored: text in a delimited file, typed in Parquet."""
        column = name if name in self.columns else find_column(self.columns, name)
        if column is None:
            raise InputError(f"{self.path} has no column {name}")
        return self._frame[column]

    def text(self, name: str) -> pl.Series:
        """Cells without the spaces around them or the escape that `write_csv` adds; null where empty."""
        column = self.raw(name)
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
            column = pl.Series(
                name, [None if cell is None else str(cell) for cell in column.to_list()], pl.String
            )
        try:
            cells = column.cast(pl.String).str.strip_chars(_PADDING)
        except pl.exceptions.PolarsError:
            raise InputError(
                f"{self.path}: column {name} holds {column.dtype}, not text or numbers"
            ) from None
        if (cells.str.len_bytes() != cells.str.len_chars()).any():
            cells = cells.str.normalize("NFC")
        if cells.str.starts_with("=").any():
            cells = cells.str.replace(r'^="([^"]*)"$', "$1")
        if cells.str.starts_with("'").any():
            cells = cells.str.replace(f"^'({ESCAPED})", "$1")
        return cells.set(empty, None) if (empty := (cells == "").fill_null(False)).any() else cells

    def empty(self, name: str) -> NDArray[np.bool_]:
        """Rows whose cell is blank, or a word for that such as NULL or N/A."""
        column = self.raw(name)
        if column.dtype.is_float():
            return column.is_nan().fill_null(True).to_numpy()
        if column.dtype.is_numeric() or column.dtype.is_temporal() or column.dtype == pl.Binary:
            return column.is_null().to_numpy()
        return self.text(name).str.to_lowercase().is_in(_NO_VALUE).fill_null(True).to_numpy()

    def filled(self, name: str) -> pl.Series:
        """As `text`, but null wherever the cell is `empty`."""
        return self.text(name).set(pl.Series(self.empty(name)), None)

    def ids(self, name: str) -> pl.Series:
        """Cells as ids, with `12.0`, `1,234` and `1.234E+3` whole again. Lost digits are an error."""
        ids, rounded = self.ids_and_rounded(name)
        lost = "was rounded by a spreadsheet, and its digits are lost"
        self.refuse(rounded, f"{lost}; export the file again with that column as text", name)
        return ids

    def ids_and_rounded(self, name: str) -> tuple[pl.Series, NDArray[np.bool_]]:
        """As `ids`, but those that lost digits are left as they are, and marked."""
        column = self.raw(name)
        if column.dtype.is_float() and (column.fill_nan(None) % 1 == 0).all():
            whole = column.cast(pl.Int128, strict=False).cast(pl.String)
            return whole, (column.fill_nan(None).abs() > 2**53).fill_null(False).to_numpy()
        ids, rounded = restore_ids(self.text(name), self._decimal_marks)
        return unquote_ids(ids), rounded

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Cells as numbers, however they are written; NaN where a cell is empty, unreadable or infinite."""
        column = self.raw(name)
        values: pl.Series | None
        if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
            values = column.cast(pl.Float64)
        else:
            values = column.cast(pl.Float64, strict=False) if column.dtype == pl.String else None
            if values is None or values.null_count() > column.null_count() or self._decimal_marks == ",":
                values = self._written_numbers(name)
        numbers: NDArray[np.float64] = values.to_numpy(writable=True)
        if (infinite := np.abs(numbers) > _LARGEST).any():
            numbers[infinite] = np.nan
        return numbers

    def _written_numbers(self, name: str) -> pl.Series:
        cells = bare_numbers(self.text(name))
        like_thousands = cells.str.contains(r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$")
        plain = cells.filter(~like_thousands)
        marks = "".join(mark for mark in ".," if plain.str.contains(rf"^[-+]?\d*[{mark}]\d+$").any())
        marks = marks or self._decimal_marks
        doubtful = (like_thousands & cells.str.contains(",", literal=True)).fill_null(False)
        if len(marks) != 1:
            advice = "save the file with decimal points and no thousands separators"
            self.refuse(
                doubtful.to_numpy(), f"may have a decimal comma or a thousands separator; {advice}", name
            )
        return read_numbers(cells, decimal_comma=marks == ",")
