"""Optional fields whose column was guessed. A wrong guess loses the field, and never the row."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import polars as pl

from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.traces.layouts import Layout
from hailgrid_replay.reading.traces.report import Mask, Numbers, Sieve

DOUBTFUL_SHARE = 0.2

_Values = TypeVar("_Values", Numbers, pl.Series)


class Optionals:
    """Reads one file's optional fields. `flag` is the one that names columns."""

    def __init__(self, layout: Layout, sieve: Sieve, flag: str) -> None:
        self.set_aside: dict[str, str] = {}
        """A note for each field whose column is not used after all."""
        self._layout, self._sieve, self._flag = layout, sieve, flag
        self._proven: set[str] = set()

    @property
    def columns(self) -> dict[str, str]:
        """The layout's, but for those that were set aside."""
        return {
            field: column for field, column in self._layout.columns.items() if field not in self.set_aside
        }

    def read(self, block: Table, field: str, reader: Callable[[], _Values]) -> _Values:
        """What `reader` gives. Of a guessed column, the cells for which it would drop a row are left empty.

        If those are more than `DOUBTFUL_SHARE` of the first filled ones, the whole column is left empty.
        """
        if field not in self._layout.guessed:
            return reader()
        with self._sieve.excusing() as unfit:
            values = reader()
        if self.doubts(block, field, unfit):
            unfit = np.ones(len(block), dtype=np.bool_)
        else:
            self._sieve.repair(
                unfit, f"cells of {self._layout.columns[field]} made no sense as {field}, and were ignored"
            )
        if isinstance(values, pl.Series):
            return pl.select(
                pl.when(pl.Series(unfit)).then(values.list.head(0)).otherwise(values)
            ).to_series()
        return np.where(unfit, np.nan, values)

    def doubts(self, block: Table, field: str, unfit: Mask) -> bool:
        """Whether a guessed column is set aside, now that these of its cells are known to make no sense."""
        if field in self._proven or field in self.set_aside or field not in self._layout.guessed:
            return field in self.set_aside
        column, kept = self._layout.columns[field], self._sieve.kept()
        names = column.split("+")
        count = np.count_nonzero(unfit := unfit & kept)
        if not count:
            if (kept[:100] & ~block.head(100).empty(names[-1])).any():
                self._proven.add(field)
            return False
        filled = max(count, np.count_nonzero(kept & ~block.empty(names[-1])))
        if count <= DOUBTFUL_SHARE * filled:
            self._proven.add(field)
            return False
        row = int(unfit.argmax())
        self.set_aside[field] = (
            f"{column} was set aside: {count:,} of its first {filled:,} values make no sense as {field}, such as "
            f"{block.shown(row, names)} on line {block.line_of(row)}. {self._flag} {field}=NAME names a column."
        )
        return True
