"""Opening a table: delimited text, Parquet, JSON or a workbook's sheet, plain or packed."""

import io
import shutil
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import polars as pl

from hailgrid.errors import InputError
from hailgrid.text import decode_text
from hailgrid_replay.reading.tables.delimited import LINE, parse_blocks, split_lines, utf8_blocks
from hailgrid_replay.reading.tables.dialect import SNIFFED_LINES, Dialect, sniff
from hailgrid_replay.reading.tables.errors import WrongTable, only_fitting
from hailgrid_replay.reading.tables.json_records import JsonRecords, is_json
from hailgrid_replay.reading.tables.json_table import JsonTable
from hailgrid_replay.reading.tables.kafka_dumps import is_packed_dump
from hailgrid_replay.reading.tables.names import MAX_COLUMNS, column_names, find_column
from hailgrid_replay.reading.tables.table import Table
from hailgrid_replay.reading.text_file import HEAD_BYTES, WORKBOOK_MARKS, name_in, open_unpacked

BLOCK_BYTES = 24 * 2**20
BLOCK_ROWS = 250_000
SAMPLE_ROWS = 1000


class TableFile:
    """A table on disk, of which only the header has been read. Without a header, `columns` are 1, 2, 3...

    `member` chooses a file of a zip, and `sheet` a sheet of a workbook or a list in a JSON object.
    Raises `SeveralTables` if a sheet must be chosen, `WrongTable` if there is no table, and else `InputError`.
    """

    def __init__(
        self,
        path: Path,
        expected: Sequence[str] = (),
        encoding: str | None = None,
        *,
        member: str | None = None,
        sheet: str | None = None,
    ) -> None:
        self.path = path
        name = name_in(path, member)
        self.name = name if sheet is None else Path(f"{name}[{sheet}]")
        """What messages call it."""
        self.notes: list[str] = []
        """What had to be assumed in reading it."""
        self.crs: str | None = None
        """The coordinate system that a GeoJSON file names."""
        self.share_read = 0.0
        self._encoding, self._member, self._is_sheet = encoding, member, sheet is not None
        self._dialect: Dialect | None = None
        self._json: JsonTable | None = None
        self._sheet_csv: bytes | None = None
        header = self._read_header(expected, sheet)
        if not header:
            raise WrongTable(f"{self.name} is empty")
        if len(header) > MAX_COLUMNS:
            raise WrongTable(f"{self.name} has {len(header):,} columns; the limit is {MAX_COLUMNS:,}")
        self.has_header = any(header)
        self.columns = column_names(header)
        for wanted in expected:
            if column := find_column(self.columns, wanted):
                self.columns[self.columns.index(column)] = wanted

    @property
    def used(self) -> set[str]:
        """Which of `encoding` and `sheet` bear on this kind of file."""
        is_text = self._json is not None or (self._dialect is not None and self._sheet_csv is None)
        return {name for name, bears in (("encoding", is_text), ("sheet", self._is_sheet)) if bears}

    def require(self, names: Sequence[str]) -> None:
        """Refuse a table in which one of these columns is missing or stands twice."""
        if missing := [name for name in names if name not in self.columns]:
            found = (
                f"its columns are {', '.join(self.columns[:40])}" if self.has_header else "it has no header"
            )
            raise WrongTable(f"{self.name} has no column {', '.join(missing)}; {found}")
        for column in self.columns:
            if "#" in column and (name := find_column(names, column.partition("#")[0])):
                raise InputError(f"{self.name} has two columns named {name}; remove or rename one")

    def blocks(self, columns: Sequence[str] | None = None, numeric: Collection[str] = ()) -> Iterator[Table]:
        """The rows, a block at a time. Naming the columns that are only read as `numeric` makes it faster."""
        for frame in self._frames(list(dict.fromkeys(columns or self.columns)), numeric):
            if len(frame):
                yield self._table(frame)

    def read(self) -> Table:
        """All the rows at once."""
        return self._table(pl.concat(self._frames(self.columns, ()), how="vertical_relaxed"))

    def sample(self, columns: Sequence[str]) -> Table:
        """The first rows, to tell what these columns hold."""
        if self._dialect is None and self._json is None:
            return self._table(next(self._parquet_frames(columns, SAMPLE_ROWS)))
        frames = self._frames(columns, (), HEAD_BYTES)
        first = next(frames)
        return self._table((first if len(first) else next(filter(len, frames), first)).head(SAMPLE_ROWS))

    def _table(self, frame: pl.DataFrame) -> Table:
        return Table(self.name, frame, self._dialect.decimal_marks if self._dialect else ".")

    def _read_header(self, expected: Sequence[str], sheet: str | None) -> list[str]:
        with open_unpacked(self.path, self._member, workbooks=True) as (stream, _):
            head = stream.read(HEAD_BYTES)
            stream.seek(0)
            if head.startswith(WORKBOOK_MARKS):
                from hailgrid_replay.reading.tables.workbook import sheet_as_csv

                self._sheet_csv, self._encoding = sheet_as_csv(self.name, stream, sheet), None
            elif not head.startswith(b"PAR1") and (
                is_packed_dump(head) or is_json(decode_text(head[:2000], self._encoding))
            ):
                records = JsonRecords(self.name, self._encoding, sheet, self.notes)
                self._json = JsonTable(self.name, records.batches(stream, head))
                self.crs = records.crs
                return self._json.header
        if head.startswith(b"PAR1"):
            with self._parquet() as scan:
                return scan.collect_schema().names()
        lines = self._first_lines()
        self._dialect = sniff(lines, expected) if self._sheet_csv is None else sniff(lines, expected, ",")
        return self._dialect.header or [""] * self._dialect.width

    @contextmanager
    def _text(self) -> Iterator[tuple[IO[bytes], IO[bytes], int]]:
        """Delimited text; and the stream whose position is progress, with its size."""
        if self._sheet_csv is not None:
            stream = io.BytesIO(self._sheet_csv)
            yield stream, stream, len(self._sheet_csv)
            return
        with open_unpacked(self.path, self._member) as (unpacked, raw):
            yield unpacked, raw, self.path.stat().st_size

    def _first_lines(self) -> list[str]:
        lines: list[str] = []
        with self._text() as (stream, _, _):
            for block in utf8_blocks(self.name, stream, self._encoding, HEAD_BYTES, []):
                lines += split_lines(block)
                if len(lines) >= SNIFFED_LINES:
                    break
        first = next((line.lstrip() for line in lines if line.strip()), "")
        if first.startswith(("<?xml", "<!", "<html")):
            raise WrongTable(f"{self.name} is XML or a web page, not a table")
        if first.startswith(("```", "//", "/*", "#")) and is_json("\n".join(lines[:4]).partition(first)[2]):
            raise InputError(
                f"{self.name} is JSON under the line {first[:40]!r}; JSON allows no comment or fence"
            )
        if first.startswith("version https://git-lfs"):
            raise InputError(f"{self.name} is a Git LFS pointer; `git lfs pull` fetches the file itself")
        return lines[:SNIFFED_LINES]

    def _frames(
        self, wanted: Sequence[str], numeric: Collection[str], block_bytes: int | None = None
    ) -> Iterator[pl.DataFrame]:
        if self._json is not None:
            for frame, share in self._json.frames({n: self.columns.index(n) for n in wanted}):
                self.share_read = share
                yield frame
        elif self._dialect is None:
            yield from self._parquet_frames(wanted, BLOCK_ROWS)
        else:
            with self._text() as (stream, raw, size):
                blocks = utf8_blocks(
                    self.name, stream, self._encoding, block_bytes or BLOCK_BYTES, self.notes
                )
                for frame in parse_blocks(blocks, self._dialect, self.columns, wanted, numeric):
                    self.share_read = raw.tell() / size
                    yield frame

    def _parquet_frames(self, wanted: Sequence[str], block_rows: int) -> Iterator[pl.DataFrame]:
        with self._parquet() as scan:
            rows = scan.select(pl.len()).collect().item()
            chosen = scan.select(pl.nth(self.columns.index(name)).alias(name) for name in wanted)
            for start in range(0, max(rows, 1), block_rows):
                frame = chosen.slice(start, block_rows).collect()
                self.share_read = (start + len(frame)) / max(rows, 1)
                yield frame.with_row_index(LINE, start + 1)

    @contextmanager
    def _parquet(self) -> Iterator[pl.LazyFrame]:
        try:
            with open_unpacked(self.path, self._member) as (stream, raw):
                if stream is raw:
                    yield _flat(pl.scan_parquet(self.path.resolve(), glob=False, hive_partitioning=False))
                    return
                with tempfile.TemporaryDirectory(prefix="hailgrid-") as folder:
                    unpacked = Path(folder, "table.parquet")
                    with unpacked.open("wb") as target:
                        shutil.copyfileobj(stream, target)
                    yield _flat(pl.scan_parquet(unpacked, glob=False))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"{self.name} is a damaged or incomplete Parquet file: {cause}") from error


def _flat(scan: pl.LazyFrame) -> pl.LazyFrame:
    """With each field of a struct as a column of its own, such as `pickup.lat`."""
    while structs := [name for name, kind in scan.collect_schema().items() if isinstance(kind, pl.Struct)]:
        scan = scan.unnest(structs, separator=".")
    return scan


def open_table(path: Path, required: Sequence[str] = (), encoding: str | None = None) -> TableFile:
    """Find a table's header and check it, so that its rows can be streamed.

    Of a workbook's sheets, the one with the `required` columns is taken.
    """

    def checked(sheet: str | None) -> TableFile:
        file = TableFile(Path(path), required, encoding, sheet=sheet)
        file.require(required)
        return file

    return only_fitting(checked)


def read_table(path: Path, required: Sequence[str] = (), encoding: str | None = None) -> Table:
    """A whole table, in memory."""
    return open_table(path, required, encoding).read()
