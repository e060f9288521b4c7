"""Rows that meet a condition on their cells, as `--where`, `--driven` and `--occupied` state it."""

import operator
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hailgrid_replay.reading.tables.errors import WrongTable, listed
from hailgrid_replay.reading.tables.names import find_column
from hailgrid_replay.reading.tables.reader import TableFile
from hailgrid_replay.reading.tables.table import Table
from hailgrid_replay.reading.trace_options import Condition

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def column_named(file: TableFile | Table, name: str, flag: str) -> str:
    """The column that `flag` gives by name or number. Raises `WrongTable` if there is none."""
    if column := find_column(file.columns, name):
        return column
    if name.isdecimal() and 0 < int(name) <= len(file.columns):
        return file.columns[int(name) - 1]
    close = get_close_matches(name.lower(), file.columns, 1)
    hint = f"did you mean {close[0]}?" if close else f"it has {listed(file.columns, 40)}"
    where = file.name if isinstance(file, TableFile) else file.path
    raise WrongTable(f"{flag}: {where} has no column {name!r}; {hint}")


def conditions_on(file: TableFile | Table, text: str | None, flag: str) -> list[Condition]:
    """What `flag` says, with the file's own names for the columns. Raises `WrongTable` if it lacks one."""
    parsed = [] if text is None else Condition.parse(text, flag)
    return [each._replace(column=column_named(file, each.column, flag)) for each in parsed]


def meeting(block: Table, conditions: Sequence[Condition]) -> NDArray[np.bool_]:
    """The rows that meet them all."""
    met: NDArray[np.bool_] = np.logical_and.reduce([_meeting(block, *condition) for condition in conditions])
    return met


def _meeting(block: Table, column: str, sign: str, values: tuple[str, ...]) -> NDArray[np.bool_]:
    numbers = pl.Series(values).cast(pl.Float64, strict=False).drop_nulls()
    if sign in _COMPARISONS and len(numbers):
        return np.asarray(_COMPARISONS[sign](block.numbers(column), numbers[0]))
    cells = block.text(column)
    if sign in _COMPARISONS:
        return np.asarray(_COMPARISONS[sign](cells, values[0]).fill_null(False))
    patterns = (".*".join(map(pl.escape_regex, value.split("*"))) for value in values)
    same = cells.fill_null("").str.contains(f"(?is)^({'|'.join(patterns)})$").to_numpy()
    if short := numbers.filter(numbers.abs() < 2**53).to_list():  # Then 3 is also 3.0 and 3,00.
        as_numbers = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        same = same | as_numbers.is_in(short).fill_null(False).to_numpy()
    if "" in values:
        same = same | block.empty(column)
    return same if sign == "=" else ~same
