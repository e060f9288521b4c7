"""Limits on the bytes of facts and messages, which keep each well within a Kafka record of a megabyte."""

from collections.abc import Sequence
from typing import Any

import msgspec

ROOM_BYTES = 750_000
"""What the growing parts of one record may take. The rest of it is less than 150,000."""

ORDERS_THAT_FIT = 4
"""So many orders fit in that room whatever their size."""

DRIVERS_PER_MESSAGE = 800
"""The most positions, or legs, in one message. Each has a driver's id, which may take a kilobyte."""

NAMES_BYTES = 32_000
"""What an order may keep of the drivers that declined it, and again of those that lost it."""

_encode = msgspec.msgpack.Encoder().encode


def size_of(value: Any) -> int:
    """The bytes that a value takes when it is stored or sent."""
    return len(_encode(value))


def count_within(items: Sequence[Any], room_bytes: int) -> int:
    """How many of the first items fit in so many bytes. The very first always does."""
    for count, item in enumerate(items):
        room_bytes -= size_of(item)
        if count and room_bytes < 0:
            return count
    return len(items)
