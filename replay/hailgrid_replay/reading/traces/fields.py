"""Reading one field of orders or drivers, and dropping the rows in which it makes no sense."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from hailgrid.model.events import MAX_AVOIDED, MAX_TAG_LENGTH, MAX_TAGS
from hailgrid.model.via import MAX_VIA, parse_via, via_text
from hailgrid.owners.protocol.admission import MAX_ID_LENGTH, is_via
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.cells import FALSE_WORDS, TRUE_WORDS
from hailgrid_replay.reading.tables.conditions import meeting
from hailgrid_replay.reading.trace_options import Condition
from hailgrid_replay.reading.traces.column_names import VACANT_NAMES
from hailgrid_replay.reading.traces.report import Numbers, Sieve
from hailgrid_replay.reading.traces.times import TimeReader

MAX_COUNT = 1_000_000
_FLAGS = dict.fromkeys(TRUE_WORDS, 1.0) | dict.fromkeys(FALSE_WORDS, 0.0)
_OCCUPIED = dict.fromkeys(("occupied", "hired", "busy", "pob", "ontrip", "loaded", "载客", "重车"), 1.0)
_OCCUPIED |= dict.fromkeys(
    ("vacant", "free", "empty", "available", "idle", "forhire", "oncall", "空车", "空载"), 0.0
)


def chosen_rows(block: Table, conditions: Sequence[Condition], sieve: Sieve, flag: str) -> Table:
    """The block with the other rows dropped, and emptied so that they sway no guess about the rest."""
    if not conditions:
        return block
    chosen = meeting(block, conditions)
    sieve.drop(~chosen, f"not chosen by {flag}", [condition.column for condition in conditions])
    return block.with_columns(
        *pl.select(pl.when(pl.Series(chosen)).then(block.raw(name)) for name in block.columns)
    )


def read_time(
    block: Table,
    sieve: Sieve,
    times: TimeReader,
    field: str,
    column: str,
    *,
    needed: bool = False,
    not_before: Numbers | None = None,
) -> Numbers:
    """Unix seconds; NaN where empty."""
    seconds = times.read(block, column, not_before=not_before)
    if np.isnan(seconds).any():
        sieve.drop(times.rounded(block, column), f"{field} rounded by a spreadsheet", [column])
        sieve.drop_missing(seconds, column.split("+"), field, needed=needed)
    return seconds


def read_amount(block: Table, sieve: Sieve, field: str, column: str) -> Numbers:
    """A number that is not negative; NaN where empty."""
    amounts = block.numbers(column)
    sieve.drop_missing(amounts, [column], field, needed=False)
    sieve.drop(amounts < 0, f"negative {field}", [column])
    return amounts


def read_names(block: Table, sieve: Sieve, field: str, column: str) -> pl.Series:
    """Lists of tags, or for `avoid` of ids. In text, `|` separates them."""
    most, longest = (MAX_AVOIDED, MAX_ID_LENGTH) if field == "avoid" else (MAX_TAGS, MAX_TAG_LENGTH)
    lists = block.raw(column)
    if not isinstance(lists.dtype, pl.List) or lists.dtype.inner.is_nested():
        cells = block.ids(column) if field == "avoid" else block.text(column)
        lists = cells.set(pl.Series(block.empty(column)), None).str.split("|")
    name = pl.element().cast(pl.String).str.strip_chars()
    lists = lists.list.eval(name.filter(name != "").unique(maintain_order=True)).fill_null([])
    lengths = lists.list.eval(pl.element().str.len_chars()).list.max().fill_null(0)
    sieve.drop((lists.list.len() > most).to_numpy(), f"more than {most} names in {field}", [column])
    sieve.drop((lengths > longest).to_numpy(), f"a name of over {longest} characters in {field}", [column])
    return lists


def read_via(block: Table, sieve: Sieve, field: str, column: str) -> pl.Series:
    """For each row, a list with the text of each place at which its ride calls."""
    cells, lists = block.raw(column), list[list[str]]()
    cells = cells if cells.dtype.is_nested() else block.filled(column)
    unreadable, too_many = np.zeros((2, len(block)), np.bool_)
    for row, cell in enumerate(cells.to_list()):
        try:
            via = () if cell is None else parse_via(cell)
        except (ValueError, RecursionError):
            via, unreadable[row] = (), True
        unreadable[row] |= not all(map(is_via, via))
        too_many[row] = len(via) > MAX_VIA
        lists.append([*map(via_text, via)])
    sieve.drop(unreadable, f"{field} not LAT LON or LAT LON WAIT_S, with | between the places", [column])
    sieve.drop(too_many, f"more than {MAX_VIA} places in {field}", [column])
    return pl.Series(lists, dtype=pl.List(pl.String))


def read_flag(block: Table, sieve: Sieve, field: str, column: str) -> Numbers:
    """1 for yes and 0 for no; NaN where empty."""
    words = block.text(column).str.strip_chars().str.to_lowercase()
    flags = words.replace_strict(_FLAGS, default=None, return_dtype=pl.Float64).to_numpy()
    sieve.drop(np.isnan(flags) & ~block.empty(column), f"{field} neither true nor false", [column])
    return flags


def read_occupied(block: Table, column: str) -> Numbers:
    """1 where a car has a rider and 0 where it has none; NaN where the cell says neither."""
    words = block.text(column).str.to_lowercase().str.replace_all(r"[\s_-]|[.,]0+$", "")
    flags = words.replace_strict(_FLAGS, default=None, return_dtype=pl.Float64)
    if "passenger" in column or column == "occupancy":
        flags = flags.fill_null((words.cast(pl.UInt8, strict=False) > 0).cast(pl.Float64))
    flags = 1 - flags if column in VACANT_NAMES else flags
    if flags.has_nulls():
        flags = flags.fill_null(words.replace_strict(_OCCUPIED, default=None, return_dtype=pl.Float64))
    return flags.to_numpy()


def read_count(
    block: Table, sieve: Sieve, field: str, column: str, *, least: int, most: int = MAX_COUNT
) -> Numbers:
    """A whole number; NaN where empty."""
    counts = read_amount(block, sieve, field, column)
    wrong = (counts < least) | (counts > most) | (counts % 1 > 0)
    sieve.drop(wrong, f"{field} not a whole number from {least} to {most:,}", [column])
    return counts
