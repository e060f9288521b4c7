"""Writing CSV in which users' text stays text."""

import csv
import json
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

ESCAPED = r"'*[=+\-@\t\r]"
"""How a cell begins that is written after a `'`: as a formula does, or as an escaped formula does."""

EXACT = "'\""
"""How a cell begins that holds an id as a JSON string."""

_STARTS = frozenset("'=+-@\t\r")
_FORMULA = re.compile(ESCAPED)
_NUMBER = re.compile(r"-\d+(\.\d+)?([eE][-+]?\d+)?")
_LIKE_A_NUMBER = re.compile(r"'\d+|-?\d+[.,\s][\d.,\s]+|[\d.,]+[Ee]\+\d+")


def exact_id(text: str) -> str:
    """The cell from which `Table.ids` gives back this id. Reading would tidy ` a`, `12.0` or `1E+05`."""
    is_tidy = text.isprintable() and text == text.strip() and unicodedata.is_normalized("NFC", text)
    is_plain = is_tidy and not text.startswith(EXACT) and not _LIKE_A_NUMBER.fullmatch(text)
    return text if is_plain else "'" + json.dumps(text)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 CSV. None is an empty cell. `read_table` gives back any text that had to be escaped."""
    with csv_rows(path, header) as write:
        write(rows)


@contextmanager
def csv_rows(path: Path, header: Sequence[str]) -> Iterator[Callable[[Iterable[Sequence[object]]], None]]:
    """As `write_csv`, for rows that come a few at a time: yield a function that appends some."""
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(_UnixLines(file))
        writer.writerow(map(_escaped, header))
        yield lambda rows: writer.writerows(
            [_escaped(cell) if isinstance(cell, str) and cell[:1] in _STARTS else cell for cell in row]
            for row in rows
        )


class _UnixLines:
    """A file that ends lines with LF. `csv` writes CRLF to it, since only then does it quote a cell with a CR."""

    def __init__(self, file: TextIO) -> None:
        self._file = file

    def write(self, line: str) -> int:
        return self._file.write(line[:-2] + "\n")


def _escaped(text: str) -> str:
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
