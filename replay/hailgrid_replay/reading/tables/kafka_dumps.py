"""The events in a dump of a topic, out of what Kafka's tools print around them."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import msgspec

KEYED = re.compile(r'[^{\["\n]{1,400}(?=\[?\{[^\n]*"(driver|order)_id")')
"""What a console consumer prints before a record: its time, partition, offset, headers or key."""

_ENDLESS_ARRAY = b"\xdd\xff\xff\xff\xff"


def is_packed_dump(head: bytes) -> bool:
    """Whether a file that starts so holds events in msgpack, as Hailgrid's own client sends them."""
    return b"\xa4type" in head[:500] and (b"\xa9driver_id" in head or b"\xa8order_id" in head)


def packed_records(data: bytes) -> Iterator[Any]:
    """Each value of a dump in msgpack. The text between them reads as small numbers, and is left out."""
    from hailgrid_streams.wire.arrays import split_msgpack  # Late, because few files need the wire format.

    for value in split_msgpack(_ENDLESS_ARRAY + data):
        if value and value[0] > 0x7F:
            try:
                yield msgspec.msgpack.decode(value)
            except (msgspec.DecodeError, UnicodeError, RecursionError):
                yield repr(value[:60])


def events_in(record: Any, decode: Callable[[bytes], Any]) -> list[Any]:
    """The events of an array, or of an envelope as `kcat -J` and `rpk` write it; or else just the record."""
    if isinstance(record, dict) and "offset" in record and "partition" in record:
        value = record.get("payload", record.get("value", record))
        record = decode(value.encode(errors="replace")) if isinstance(value, str) else value
    return record if isinstance(record, list) and record and isinstance(record[0], dict) else [record]
