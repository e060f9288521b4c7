"""Delimited text as blocks of rows. Polars parses a regular block, and the `csv` module any other."""

import codecs
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl

from hailgrid.errors import InputError
from hailgrid.text import LEGACY_ENCODING, decode_unmarked, encoding_of
from hailgrid_replay.reading.tables.dialect import Dialect, records
from hailgrid_replay.reading.tables.errors import WrongTable
from hailgrid_replay.reading.text_file import is_utf8

MAX_LINE_BYTES = 8 * 2**20

LINE = "#line"
"""The column of line numbers. No user's column can have this name, or the next."""
SURPLUS = "#surplus"
"""The first cell beyond the header's width."""
BROKEN = "#broken"
"""In JSON, the text of a line that is not a record."""


def utf8_blocks(
    path: Path, stream: IO[bytes], declared: str | None, size: int, notes: list[str]
) -> Iterator[bytes]:
    """The stream as UTF-8, in pieces of about `size` bytes that end where a record ends."""
    data = stream.read(size)
    encoding = encoding_of(data, declared)
    if encoding is None and data[:4096].count(0) > 16:
        raise WrongTable(f"{path} is not a table: it is not delimited text, Parquet, JSON or a workbook")
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding not in (None, "utf-8") else None
    rest, old_mac = b"", None
    while data:
        last = len(data) < size
        if decoder is not None:
            data = decoder.decode(data, last).encode()
        if old_mac is None:
            while data.startswith(codecs.BOM_UTF8):
                data = data[3:]
            old_mac = data.count(b"\r", 0, 2**16) > 2 * data.count(b"\n", 0, 2**16) + 1 or b"\n" not in data
        if old_mac:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if last:
            rest += data
            break
        cut = _record_end(rest, data)
        if cut:
            block, rest = b"".join((rest, memoryview(data)[:cut])), data[cut:]
            yield _as_utf8(block, notes)
        else:
            rest += data
            if len(rest) > MAX_LINE_BYTES:
                raise InputError(f"{path} has a line longer than {MAX_LINE_BYTES >> 20} MB")
        data = stream.read(size)
    if rest := rest.rstrip(b"\x1a\0"):
        yield _as_utf8(rest if rest.endswith(b"\n") else rest + b"\n", notes)


def _record_end(before: bytes, data: bytes) -> int:
    """Just after the last line end of `data` outside quotes; with unbalanced quotes, after the last."""
    last = cut = data.rfind(b"\n") + 1
    if b'"' not in data and b'"' not in before:
        return cut
    quotes = before.count(b'"') + int(np.count_nonzero(np.frombuffer(data, np.uint8, cut) == ord('"')))
    for _ in range(100):
        if quotes % 2 == 0 or cut == 0:
            return cut
        earlier = data.rfind(b"\n", 0, cut - 1) + 1
        quotes -= data.count(b'"', earlier, cut)
        cut = earlier
    return last


def _as_utf8(block: bytes, notes: list[str]) -> bytes:
    if is_utf8(block):
        return block
    note = f"The file is not UTF-8, and was read as {LEGACY_ENCODING}; --encoding names another code page."
    if note not in notes:
        notes.append(note)
    return decode_unmarked(block).encode()


def parse_blocks(
    blocks: Iterator[bytes],
    dialect: Dialect,
    columns: Sequence[str],
    wanted: Sequence[str],
    numeric: Collection[str],
) -> Iterator[pl.DataFrame]:
    """The `wanted` columns of each block, with `LINE` and `SURPLUS`, less blank rows.

    Columns are text, but for `numeric` ones in a block where they are all plain numbers.
    """
    line = 1
    if "," in dialect.decimal_marks:
        numeric = ()  # Here 1.234 may be a thousand and more.
    for block in blocks:
        start = 0
        while line <= dialect.lines_before_rows and start < len(block):
            start, line = block.index(b"\n", start) + 1, line + 1
        block = block[start:]
        frame = None
        aligned = dialect.separator == " " and (block[:1] == b" " or b"  " in block or b"\n " in block)
        if block and not dialect.padded_quotes and not aligned:
            frame = _parse_regular(block, dialect, columns, wanted, numeric)
            if frame is None and numeric:
                frame = _parse_regular(block, dialect, columns, wanted, ())
        if frame is None:
            frame, lines = _parse_irregular(block, dialect, columns, wanted), block.count(b"\n")
        else:
            lines = len(frame)
            frame = _without_blank_rows(frame.with_row_index(LINE), block, dialect, wanted)
        yield frame.with_columns(pl.col(LINE).cast(pl.Int64) + line)
        line += lines


def _parse_regular(
    block: bytes, dialect: Dialect, columns: Sequence[str], wanted: Sequence[str], numeric: Collection[str]
) -> pl.DataFrame | None:
    """One row for each line, or None if the block is not that simple."""
    schema = {name: pl.Float64 if name in numeric else pl.String for name in [*columns, SURPLUS]}
    try:
        scan = pl.scan_csv(
            block,
            has_header=False,
            separator=dialect.separator,
            schema=schema,
            truncate_ragged_lines=True,
            missing_columns="insert",
            extra_columns="ignore",
        )
        frame = scan.select(*wanted, SURPLUS).collect()
    except pl.exceptions.PolarsError:
        return None
    if b'"' in block and len(frame) != np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")):
        return None
    return frame


def _parse_irregular(
    block: bytes, dialect: Dialect, columns: Sequence[str], wanted: Sequence[str]
) -> pl.DataFrame:
    places = [*map(columns.index, wanted), len(columns)]
    rows = [
        (start, *(cells[place] or None if place < len(cells) else None for place in places))
        for start, _, cells in records(split_lines(block), dialect.separator)
    ]
    schema = {LINE: pl.Int64, **dict.fromkeys([*wanted, SURPLUS], pl.String)}
    return pl.DataFrame(rows, schema=schema, orient="row")


def split_lines(block: bytes) -> list[str]:
    """A block's lines, without their ends."""
    return [line.rstrip("\r") for line in block.decode().split("\n")[:-1]]


def _without_blank_rows(
    frame: pl.DataFrame, block: bytes, dialect: Dialect, wanted: Sequence[str]
) -> pl.DataFrame:
    suspects = frame
    for name in sorted(wanted, key=lambda name: frame[name].dtype == pl.String):
        column = suspects[name]
        empty = (
            column.str.strip_chars().fill_null("") == "" if column.dtype == pl.String else column.is_null()
        )
        if not empty.any():
            return frame
        suspects = suspects.filter(empty)
    lines = block.split(b"\n", suspects[LINE][-1] + 1)
    filler = f' \t\r"`{dialect.separator}'.encode()
    blank = [row for row in suspects[LINE] if not lines[row].strip(filler)]
    return frame.filter(~pl.col(LINE).is_in(blank))
