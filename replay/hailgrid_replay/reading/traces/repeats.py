"""Orders whose id has come before: copies to drop, or other orders that need an id of their own."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hailgrid_replay.reading.traces.store import SortedBlocks

Rows = NDArray[np.int64]


def find_repeats(
    store: SortedBlocks,
    id_hashes: list[NDArray[np.uint64]],
    first_rows: Sequence[int],
    trusted: Sequence[bool],
    same: Sequence[str],
) -> tuple[Rows, Rows]:
    """The rows to drop, and the rows to rename. Hashes, of eight bytes a row, find the suspects.

    A later row is dropped if its `same` columns agree too, or if it is in the same file and that file's ids are
    `trusted`. Each file starts at its one of `first_rows`. `id_hashes` is emptied.
    """
    none = np.zeros(0, dtype=np.int64)
    if not id_hashes:
        return none, none
    hashes = np.concatenate(id_hashes)
    id_hashes.clear()
    hashes.sort()
    repeated = np.unique(hashes[1:][hashes[1:] == hashes[:-1]])
    if not len(repeated):
        return none, none
    suspects = []
    for page in store.pages:
        orders = store.read(page)
        found = orders["order_id"].hash().to_numpy()
        orders = orders.filter(repeated.take(np.searchsorted(repeated, found), mode="clip") == found)
        suspects.append(orders.select("row", "order_id", content=pl.struct(same).hash()))
    later = pl.concat(suspects).sort("row")
    files = np.searchsorted(first_rows, later["row"].to_numpy(), side="right") - 1

    def again(*columns: str) -> pl.Expr:
        return ~pl.struct("order_id", *columns).is_first_distinct()

    later = later.with_columns(file=files, trusted=np.array(trusted)[files])
    later = later.with_columns(drop=again("content") | again("file") & pl.col("trusted"))
    kept = later.filter(~pl.col("drop"))
    return later.filter("drop")["row"].to_numpy(), kept.filter(again())["row"].to_numpy()
