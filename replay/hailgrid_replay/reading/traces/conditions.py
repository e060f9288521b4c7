"""Rows that meet a condition on their cells, as `--where`, `--driven` and `--occupied` state it."""

import operator
from collections.abc import Sequence

import numpy as np
import polars as pl

from hailgrid_replay.reading.tables import Table, TableFile
from hailgrid_replay.reading.trace_options import Condition
from hailgrid_replay.reading.traces.columns import column_named
from hailgrid_replay.reading.traces.report import Mask, Sieve

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def conditions_on(file: TableFile, text: str | None, flag: str) -> list[Condition]:
    """What `flag` says, with the file's own names for the columns. Raises `WrongTable` if it lacks one."""
    parsed = [] if text is None else Condition.parse(text, flag)
    return [each._replace(column=column_named(file, each.column, flag)) for each in parsed]


def meeting(block: Table, conditions: Sequence[Condition]) -> Mask:
    """The rows that meet them all."""
    met: Mask = np.logical_and.reduce([_meeting(block, *condition) for condition in conditions])
    return met


def chosen_rows(block: Table, conditions: Sequence[Condition], sieve: Sieve, flag: str) -> Table:
    """The block with the other rows dropped, and emptied so that they sway no guess about the rest."""
    if not conditions:
        return block
    chosen = meeting(block, conditions)
    sieve.drop(~chosen, f"not chosen by {flag}", [condition.column for condition in conditions])
    return block.with_columns(
        *pl.select(pl.when(pl.Series(chosen)).then(block.raw(name)) for name in block.columns)
    )


def _meeting(block: Table, column: str, sign: str, values: tuple[str, ...]) -> Mask:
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
