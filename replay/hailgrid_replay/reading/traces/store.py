"""Orders in time order, from blocks in any order: a merge sort that spills to a temporary file."""

import io
import tempfile
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hailgrid_replay.reading.traces.report import Numbers

ROWS_IN_MEMORY = 1_000_000
PAGE_ROWS = 8192
PAGES_PER_BATCH = 24


def time_order(times: Numbers) -> NDArray[np.intp] | None:
    """The stable order that sorts these times, or None if they are sorted."""
    if not (times[1:] < times[:-1]).any():
        return None
    since = times - times.min()
    whole = since.astype(np.int64)
    if since.max() >= 2**32 or (whole != since).any():
        return np.argsort(times, kind="stable")
    # NumPy sorts 16-bit numbers by radix, which is several times faster: the low half, then the high.
    order = np.argsort(whole.astype(np.uint16), kind="stable")
    if since.max() >= 2**16:
        order = order.take(np.argsort((whole >> 16).astype(np.uint16).take(order), kind="stable"))
    return order


@dataclass(frozen=True, slots=True)
class Page:
    """Consecutive orders of one sorted block. `content` is the orders, or their offset and size on disk."""

    block: int
    first: float
    last: float
    content: pl.DataFrame | tuple[int, int]


class SortedBlocks:
    """A trace's sorted blocks, held as pages so that a merge needs only one page of each at a time.

    They are sorted by the column `key`. All rows with the same key come in the same batch.
    """

    def __init__(self, key: str = "time") -> None:
        self._key = key
        self.pages: list[Page] = []
        self._blocks = 0
        self._rows = 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def add(self, block: pl.DataFrame) -> None:
        """Take the file's next orders, sorted by the key."""
        self._rows += len(block)
        self._blocks += 1
        times = block[self._key].to_numpy()
        for start in range(0, len(block), PAGE_ROWS):
            orders = block.slice(start, PAGE_ROWS)
            content = orders if self._rows <= ROWS_IN_MEMORY else self._spill(orders)
            self.pages.append(Page(self._blocks, times[start], times[start + len(orders) - 1], content))

    def read(self, page: Page) -> pl.DataFrame:
        """A page's orders."""
        if isinstance(page.content, pl.DataFrame):
            return page.content
        assert self._file is not None
        with self._lock:
            self._file.seek(page.content[0])
            data = self._file.read(page.content[1])
        return pl.read_ipc_stream(data)

    def merged(self, first: float, last: float) -> Iterator[pl.DataFrame]:
        """The orders of all pages that touch these keys, by key and then by their place in the file."""
        pages = [page for page in self.pages if page.last >= first and page.first <= last]
        pages.sort(key=lambda page: page.first)
        held: dict[int, pl.DataFrame] = {}
        for start in range(0, len(pages), PAGES_PER_BATCH):
            stop = start + PAGES_PER_BATCH
            for page in pages[start:stop]:
                orders = self.read(page)
                held[page.block] = held[page.block].vstack(orders) if page.block in held else orders
            # No page still to come holds anything earlier than this.
            horizon = pages[stop].first if stop < len(pages) else np.inf
            ready = []
            for block, orders in sorted(held.items()):
                cut = int(np.searchsorted(orders[self._key].to_numpy(), horizon))
                ready.append(orders.head(cut))
                held[block] = orders.slice(cut)
            held = {block: orders for block, orders in held.items() if len(orders)}
            batch = pl.concat(ready)
            order = time_order(batch[self._key].to_numpy())
            yield batch if order is None else batch.rechunk()[order]

    def _spill(self, orders: pl.DataFrame) -> tuple[int, int]:
        if self._file is None:
            self._file = tempfile.TemporaryFile(prefix="hailgrid-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        buffer = io.BytesIO()
        orders.write_ipc_stream(buffer, compat_level=pl.CompatLevel.oldest())
        offset = self._file.seek(0, io.SEEK_END)
        return offset, self._file.write(buffer.getbuffer())
