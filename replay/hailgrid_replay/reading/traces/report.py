"""What became of a file's rows."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hailgrid.errors import InputError
from hailgrid_replay.reading.tables import Table, TableFile, write_csv
from hailgrid_replay.reading.tables.delimited import BROKEN

Mask = NDArray[np.bool_]
Numbers = NDArray[np.float64]


@dataclass(frozen=True)
class Report:
    """What became of a file's `rows`: `orders` (or drivers) kept, those `dropped`, and `notes` on what was assumed."""

    format: str
    rows: int
    orders: int
    dropped: dict[str, int] = field(default_factory=dict)
    first_lines: dict[str, int] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    first_files: dict[str, str] = field(default_factory=dict)
    """Where several were read, the file of each reason's first line."""
    first_values: dict[str, str] = field(default_factory=dict)
    """The cells at fault on that line, quoted."""
    files: list[Path] = field(default_factory=list)
    used: frozenset[str] = frozenset()
    """What only some files have or need, such as `zones`, `date` or `fixes`. It tells which options had an effect."""

    def example(self, reason: str) -> str:
        """Such as " (first on line 5): 'soon'"; or "", for a reason that only the whole file shows."""
        if reason not in self.first_lines:
            return ""
        file = f" of {self.first_files[reason]}" if reason in self.first_files else ""
        value = f": {self.first_values[reason]}" if reason in self.first_values else ""
        return f" (first on line {self.first_lines[reason]}{file}){value}"

    def reasons(self) -> str:
        """The dropped rows by reason, on one line."""
        return "; ".join(
            f"{count:,} {reason}{self.example(reason)}" for reason, count in self.dropped.items()
        )

    def summary(self) -> str:
        """One line for a command's output."""
        kept = f"{self.format}: kept {self.orders:,} of {self.rows:,} rows"
        return f"{kept}; dropped {self.reasons()}" if self.dropped else kept


class Sieve:
    """One byte for each row read so far: 0 while it is kept, else the first reason for dropping it."""

    def __init__(self) -> None:
        self.rows = 0
        self.repairs: Counter[str] = Counter()
        self.used: set[str] = set()
        self._codes = np.zeros(0, dtype=np.uint8)
        self._reasons = [""]
        self._firsts: dict[str, tuple[Path, int, str]] = {}
        self._excused: Mask | None = None
        self._block: Table | None = None
        self._block_codes = self._codes

    def begin(self, block: Table) -> int:
        """Start on the next block, and return the number of its first row."""
        first, self.rows, self._block = self.rows, self.rows + len(block), block
        if self.rows > len(self._codes):
            self._codes = np.concatenate((self._codes, np.zeros(self.rows, dtype=np.uint8)))
        self._block_codes = self._codes[first : self.rows]
        self.drop(block.overlong(), "more cells than the header")
        self.drop(block.broken(), "not a JSON record", [BROKEN])
        return first

    def drop(self, mask: Mask, reason: str, columns: Sequence[str] = ()) -> None:
        """Drop rows of the current block, for what their cells in `columns` hold."""
        if not (mask.any() and (mask := mask & self.kept()).any()):
            return
        if self._excused is not None:
            self._excused |= mask
            return
        assert self._block is not None
        self._block_codes[mask] = self._code(reason)
        if reason not in self._firsts:
            row = int(mask.argmax())
            self._firsts[reason] = self._block.path, self._block.line_of(row), self._block.shown(row, columns)

    @contextmanager
    def excusing(self) -> Iterator[Mask]:
        """Within this, rows are marked in the mask and not dropped."""
        self._excused = np.zeros(len(self._block_codes), dtype=np.bool_)
        try:
            yield self._excused
        finally:
            self._excused = None

    def drop_missing(self, values: Numbers, columns: list[str], what: str, *, needed: bool = True) -> None:
        """Drop rows whose value is NaN: as unreadable if a cell holds something, else if `needed`."""
        assert self._block is not None
        if (missing := np.isnan(values)).any():
            empty = np.logical_or.reduce([self._block.empty(column) for column in columns])
            self.drop(missing & ~empty, f"unreadable {what}", columns)
            if needed:
                self.drop(missing, f"no {what}")

    def drop_rows(self, rows: NDArray[np.integer], reason: str) -> None:
        """Drop rows by their numbers, once the whole file has been read."""
        if len(rows := rows[self.are_kept(rows)]):
            self._codes[rows] = self._code(reason)

    def repair(self, mask: Mask, what: str) -> None:
        """Count the current block's kept rows that were mended."""
        if count := int(np.count_nonzero(mask & self.kept())):
            self.repairs[what] += count

    def kept(self) -> Mask:
        """Which rows of the current block are still kept."""
        return ~self._block_codes.astype(np.bool_)

    def are_kept(self, rows: NDArray[np.integer]) -> Mask:
        """Which of these rows of the file are kept."""
        return ~self._codes.take(rows).astype(np.bool_)

    def report(
        self, files: Sequence[TableFile], format: str, columns: dict[str, str], notes: list[str]
    ) -> Report:
        """The counts so far, the commonest reason first."""
        counts = [
            int(np.count_nonzero(self._codes[: self.rows] == code)) for code in range(len(self._reasons))
        ]
        dropped = dict(Counter(dict(zip(self._reasons[1:], counts[1:], strict=True))).most_common())
        repairs = [f"{count:,} {what}." for what, count in self.repairs.items()]
        firsts = self._firsts.items()
        return Report(
            format,
            self.rows,
            counts[0],
            dropped,
            {reason: line for reason, (_, line, _) in firsts},
            columns,
            list(dict.fromkeys([*notes, *repairs])),
            {reason: str(file) for reason, (file, _, _) in firsts if len(files) > 1},
            {reason: value for reason, (_, _, value) in firsts if value},
            list(dict.fromkeys(file.path for file in files)),
            frozenset(self.used.union(*(file.used for file in files))),
        )

    def write_dropped(self, files: Sequence[TableFile], path: Path) -> None:
        """Read the files again, and write each dropped row after its file (if one of several), line and reason."""
        if path.exists() and any(path.samefile(file.path) for file in files):
            raise InputError(f"--dropped {path} would overwrite the file being read")
        path.parent.mkdir(parents=True, exist_ok=True)
        columns = list(dict.fromkeys(name for file in files for name in file.columns))
        skip = int(len(files) == 1)
        rows = (row[skip:] for row in self._dropped_rows(files, columns))
        write_csv(path, ["file", "line", "reason", *columns][skip:], rows)

    def _dropped_rows(self, files: Sequence[TableFile], columns: list[str]) -> Iterator[tuple[object, ...]]:
        first = 0
        for block in (block for file in files for block in file.blocks()):
            codes = self._codes[first : first + len(block)]
            first += len(block)
            rows = np.flatnonzero(codes)
            cells = [
                block.text(name)[rows].to_list() if name in block.columns else [None] * len(rows)
                for name in columns
            ]
            reasons = [self._reasons[code] for code in codes[rows].tolist()]
            yield from zip([str(block.path)] * len(rows), block.lines()[rows], reasons, *cells, strict=True)

    def _code(self, reason: str) -> int:
        if reason not in self._reasons:
            self._reasons.append(reason)
        return self._reasons.index(reason)
