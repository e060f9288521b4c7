"""The records of a JSON file: JSON lines, a list of objects, GeoJSON, a frame of pandas, or a dump of a topic."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import msgspec

from hailgrid.errors import InputError
from hailgrid.text import decode_text
from hailgrid_replay.reading.tables.delimited import utf8_blocks
from hailgrid_replay.reading.tables.errors import WrongTable, choose_table
from hailgrid_replay.reading.tables.kafka_dumps import KEYED, events_in, is_packed_dump, packed_records
from hailgrid_replay.reading.text_file import MAX_TEXT_BYTES

_BLOCK_BYTES = 4 * 2**20
_BLOCK_RECORDS = 20_000
_START = re.compile(r"[\s\x1e]*(\{|\[\s*[\[{\]])")
_BETWEEN = re.compile(r"[\s,\x1e]*")

Batch = tuple[list[int], list[Any]]
"""Line or record numbers, and the records. One that is not a dict could not be read."""


def is_json(head: str) -> bool:
    """Whether a file that starts so is JSON."""
    return bool(_START.match(head) or KEYED.match(head))


class JsonRecords:
    """Reads one file. `crs` is the coordinate system that it names, once its batches have been read."""

    def __init__(self, path: Path, encoding: str | None, table: str | None, notes: list[str]) -> None:
        self.crs: str | None = None
        self._path, self._encoding, self._table, self._notes = path, encoding, table, notes

    def batches(self, stream: IO[bytes], head: bytes) -> Iterator[Batch]:
        """The records, some thousands at a time. `head` is the start of the stream."""
        if is_packed_dump(head):
            return self._in_batches(list(packed_records(self._whole(stream))))
        if _has_a_record_a_line(decode_text(head, self._encoding)):
            return self._of_lines(stream)
        text = decode_text(self._whole(stream), self._encoding)
        return self._in_batches(self._records(decode_json(self._path, text)))

    def _of_lines(self, stream: IO[bytes]) -> Iterator[Batch]:
        first = 1
        for block in utf8_blocks(self._path, stream, self._encoding, _BLOCK_BYTES, self._notes):
            lines = block.split(b"\n")[:-1]
            yield _opened(
                (number, _decode_line(line)) for number, line in enumerate(lines, first) if line.strip()
            )
            first += len(lines)

    def _whole(self, stream: IO[bytes]) -> bytes:
        data = stream.read(MAX_TEXT_BYTES + 1)
        if len(data) > MAX_TEXT_BYTES:
            raise InputError(
                f"{self._path} is larger than {MAX_TEXT_BYTES >> 20} MB, the limit for one JSON document; "
                "write it as JSON lines, one record a line"
            )
        return data

    def _in_batches(self, records: list[Any]) -> Iterator[Batch]:
        numbers, records = _opened(enumerate(records, 1))
        if records and not any(isinstance(record, dict) for record in records):
            raise WrongTable(f"{self._path} is JSON, but holds no records with names")
        for start in range(0, len(records), _BLOCK_RECORDS):
            yield numbers[start : start + _BLOCK_RECORDS], records[start : start + _BLOCK_RECORDS]

    def _records(self, whole: Any) -> list[Any]:
        if isinstance(whole, list):
            if whole and isinstance(whole[0], list) and all(isinstance(name, str) for name in whole[0]):
                return _named(whole[0], whole[1:])
            return whole
        if whole.get("type") == "Feature":
            return [whole]
        if isinstance(whole.get("features"), list):
            self.crs = _named_crs(whole)
            return list(whole["features"])
        if isinstance(whole.get("columns"), list) and isinstance(whole.get("data"), list):
            return _named(whole["columns"], whole["data"])
        if lists := _lists_of_records(whole):
            return lists[choose_table(self._path, list(lists), self._table)]
        values = list(whole.values())
        if values and all(isinstance(value, list) and len(value) == len(values[0]) for value in values):
            return _named(list(whole), list(map(list, zip(*values, strict=True))))
        if values and all(isinstance(value, dict) for value in values):
            if not all(map(str.isdecimal, values[0])):
                return values
            return [{name: cells.get(row) for name, cells in whole.items()} for row in values[0]]
        return [whole]


def decode_json(path: Path, text: str) -> Any:
    """One value, or a list of those that follow one another. Python's parser also takes NaN."""
    values, at, decoder = [], 0, json.JSONDecoder(strict=False)
    try:
        while (gap := _BETWEEN.match(text, at)) and gap.end() < len(text):
            value, at = decoder.raw_decode(text, gap.end())
            values.append(value)
    except json.JSONDecodeError as error:
        found = repr(text[error.pos : error.pos + 30]) if text[error.pos :].strip() else "the file's end"
        raise InputError(
            f"{path}, line {error.lineno}: this is not valid JSON. {error.msg}: found {found}"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is JSON with too deep a nesting or too long a number") from None
    return values[0] if len(values) == 1 else values


def _opened(numbered: Iterable[tuple[int, Any]]) -> Batch:
    """The events that share a Kafka record share its number."""
    events = [(number, event) for number, record in numbered for event in events_in(record, _decode_line)]
    return [number for number, _ in events], [event for _, event in events]


def _has_a_record_a_line(head: str) -> bool:
    lines = [line.strip() for line in head.split("\n", 50)[:50] if line.strip()]
    if KEYED.match(head) or (len(lines) > 1 and lines[0].startswith("[{") and lines[0].endswith("}]")):
        return True
    if len(lines) < 2 or lines[0].endswith(("[", "{")) or lines[0].startswith("["):
        return False
    first, second = (isinstance(_decode_line(line.encode()), dict) for line in lines[:2])
    return first or (second and not lines[0].endswith(",") and not lines[1].endswith(","))


def _decode_line(line: bytes) -> Any:
    try:
        return msgspec.json.decode(line)
    except (msgspec.DecodeError, RecursionError):
        text = line.decode().strip("\x1e\ufeff, \t\r")
    try:
        return json.loads(text[key.end() :] if (key := KEYED.match(text)) else text, strict=False)
    except (ValueError, RecursionError):
        return text


def _named(names: list[Any], rows: list[Any]) -> list[Any]:
    keys = [str(name.get("name") if isinstance(name, dict) else name) for name in names]
    return [
        dict(zip(keys, row, strict=True)) if isinstance(row, list) and len(row) == len(keys) else row
        for row in rows
    ]


def _lists_of_records(whole: dict[str, Any], depth: int = 2) -> dict[str, list[Any]]:
    """Those that an API's answer wraps, by their keys."""
    lists = {}
    for key, value in whole.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            lists[key] = value
        elif isinstance(value, dict) and depth and len(whole) < 20:
            lists |= {f"{key}.{inner}": found for inner, found in _lists_of_records(value, depth - 1).items()}
    return lists


def _named_crs(collection: dict[str, Any]) -> str | None:
    try:
        return str(collection["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        return None
