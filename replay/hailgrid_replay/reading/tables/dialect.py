"""How a delimited file is laid out, told from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hailgrid_replay.reading.tables.names import key_of

SNIFFED_LINES = 200

_SEPARATORS = ",;\t| "
_VALUE = re.compile(r"[-+\u2212$€£\[ ]*[.,]?\d[\d\s.,:/+\-TZEe\[\]]*([AaPp][Mm]|UTC|€)?")
_DECIMAL = r"[-+]?(\d+{0}(\d{{1,2}}|\d{{4,}})|(0|\d{{4,}}){0}\d+)"
_DECIMALS = {".": re.compile(_DECIMAL.format(r"\.")), ",": re.compile(_DECIMAL.format(","))}


@dataclass(frozen=True)
class Dialect:
    """A delimited file's layout. `header` may be empty; `decimal_marks` are those that the first rows prove."""

    separator: str
    header: list[str]
    width: int
    lines_before_rows: int
    decimal_marks: str
    padded_quotes: bool


def records(lines: Sequence[str], separator: str) -> Iterator[tuple[int, int, list[str]]]:
    """Each record that is not blank: the index of its first line, that of the line after it, and its cells.

    A quote that is never closed spoils its own line only.
    """
    csv.field_size_limit(max(csv.field_size_limit(), 2**24))
    start = 0
    while start < len(lines):
        end = start + 1
        if '"' not in lines[start] and separator != " ":
            cells = lines[start].split(separator)
        else:
            ahead = (lines[index] + "\n" for index in range(start, min(start + 100, len(lines))))
            reader = csv.reader(ahead, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                cells = next(reader)
                end = start + reader.line_num
            except csv.Error:
                cells = _spoilt_cells(lines[start], separator)
        if any(cell.strip().strip("`") for cell in cells):
            yield start, end, cells
        start = end


def _spoilt_cells(line: str, separator: str) -> list[str]:
    if line.count('"') % 2:
        return [cell.strip('"') for cell in line.split(separator)]
    return next(csv.reader([line.replace("\r", " ")], delimiter=separator, skipinitialspace=True))


def sniff(lines: Sequence[str], expected: Sequence[str], separators: str = _SEPARATORS) -> Dialect:
    """Find the separator and the header, under any title. A line with all `expected` names is the header."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE) if lines else None
    readings = {
        separator: list(records(lines, separator))[bool(declared) :]
        for separator in (declared[1] if declared else separators)
    }
    merits = {
        separator: _merit([cells for _, _, cells in found], expected) for separator, found in readings.items()
    }
    # Spaces separate only where nothing else does, since they also stand inside dates and names.
    usable = [separator for separator in readings if separator != " " and merits[separator][2] > 1]
    if "|" in usable and any(_holds_lists(readings["|"], other, merits[other], expected) for other in usable):
        usable.remove("|")
    separator = max(usable or readings, key=merits.__getitem__)
    found = readings[separator]
    rows = [cells for _, _, cells in found]
    header_at = _header_at(rows, expected)
    header: list[str] = []
    if header_at is None:
        width = _usual_width(rows)
        body = [record for record in found if len(record[2]) >= width and _holds_values(record[2])] or found
        skipped = body[0][0] if body else 0
    else:
        _, skipped, header = found[header_at]
        header = [cell.strip() for cell in header]
        while not header[-1]:
            header.pop()
        width, body = len(header), found[header_at + 1 :]
    cells = {cell.strip() for _, _, row in body for cell in row}
    marks = "".join(mark for mark, pattern in _DECIMALS.items() if any(map(pattern.fullmatch, cells)))
    if not marks and separator == ";" and not any("." in cell for cell in cells if _VALUE.fullmatch(cell)):
        marks = ","  # Semicolons separate cells where commas are decimal marks.
    padded = any(f'{separator} "' in line or f'" {separator}' in line for line in lines[skipped:])
    return Dialect(separator, header, width, skipped, marks, padded)


def _holds_lists(
    by_bars: list[tuple[int, int, list[str]]],
    other: str,
    merit: tuple[bool, bool, int],
    expected: Sequence[str],
) -> bool:
    """Whether the header found with `|` is really a whole row by another separator, with a list in one cell."""
    has_header, _, width = merit
    header_at = _header_at([cells for _, _, cells in by_bars], expected)
    if header_at is None or not has_header or width < 4:
        return False
    return sum(cell.count(other) for cell in by_bars[header_at][2]) >= width - 1


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width] * min(width, 3), width), default=0)


def _merit(rows: list[list[str]], expected: Sequence[str]) -> tuple[bool, bool, int]:
    header_at = _header_at(rows, expected)
    if header_at is None:
        whole = not any(";" in cell or "\t" in cell for row in rows for cell in row)
        return False, whole, _usual_width(rows)
    return True, _names_all(rows[header_at], expected), len(rows[header_at])


def _names_all(row: list[str], expected: Sequence[str]) -> bool:
    return bool(expected) and set(map(key_of, expected)) <= set(map(key_of, row))


def _holds_values(row: list[str]) -> bool:
    filled = [cell.strip() for cell in row if cell.strip()]
    return sum(_VALUE.fullmatch(cell) is not None for cell in filled) * 4 >= len(filled)


def _header_at(rows: list[list[str]], expected: Sequence[str]) -> int | None:
    """The fullest row of names above the first row of values."""
    best, most = None, max(2, _usual_width(rows) // 2)
    for index, row in enumerate(rows):
        if _names_all(row, expected):
            return index
    for index, row in enumerate(rows):
        filled = sum(bool(cell.strip()) for cell in row)
        if not _holds_values(row):
            if filled > most or (filled == most and best is None):
                best, most = index, filled
        elif filled >= max(3, most // 2) and filled * 2 > _usual_width(rows):
            break
    return best
