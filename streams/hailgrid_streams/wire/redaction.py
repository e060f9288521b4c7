"""What a dead letter may repeat of bad input.

Producers send more than Hailgrid reads, such as a rider's name and phone number. None of that may reach another
topic: neither an unknown field's value, nor its name.
"""

import json
import re
from typing import Any, get_args

from hailgrid.model import DriverEvent, OrderEvent, Via
from hailgrid_streams.wire.formats import Tick

DEAD_VALUE_BYTES = 2048
"""A dead letter holds this much of the value, and the offset of the rest."""

KNOWN_FIELDS = frozenset(
    name for kind in get_args(OrderEvent | DriverEvent | Tick) for name in ("type", *kind.__struct_fields__)
)

_KNOWN_KEY = re.compile(
    b"(%b)"
    % b"|".join(
        b'"%b"|%c%b' % (name.encode(), 0xA0 + len(name), name.encode()) for name in sorted(KNOWN_FIELDS)
    )
)
"""A known field's name, as JSON or msgpack writes it."""
_MASK = bytes(
    byte if byte in b"{}[]:,\"'\\ \t\r\n" else ord("x" if 0x20 < byte < 0x7F else "?") for byte in range(256)
)
_DEEPEST = 3
"""The levels of lists that are kept in a field. `via` may have two."""


def masked(value: bytes) -> bytes:
    """The shape of bytes that cannot be read as an event, with every byte in its place.

    JSON's punctuation and the names of known fields stay. Other printable ASCII becomes `x`, and the rest `?`.
    """
    parts = _KNOWN_KEY.split(value[:DEAD_VALUE_BYTES])
    return b"".join(part if index % 2 else part.translate(_MASK) for index, part in enumerate(parts))


def known_part(element: bytes, fields: Any) -> bytes:
    """An element that was parsed as `fields`, less all that is unknown: as it came if nothing is, or else as JSON."""
    if not isinstance(fields, dict):
        return masked(element)
    known = {name: _known_in(value, _DEEPEST) for name, value in fields.items() if name in KNOWN_FIELDS}
    return element if known == fields else json.dumps(known, separators=(",", ":"), default=str).encode()


def unknown_note(fields: Any) -> str:
    """What to add to a dead letter's `detail`. A field that is missing is often there under another name."""
    unknown = len(fields.keys() - KNOWN_FIELDS) if isinstance(fields, dict) else 0
    return f"; {unknown:,} unknown field{'s are' if unknown > 1 else ' is'} left out" if unknown else ""


def _known_in(value: Any, levels: int) -> Any:
    """A known field's value, which may hide unknown ones: in a map, in JSON text or in bytes."""
    if isinstance(value, dict | list | tuple) and not levels:
        return "..."
    if isinstance(value, dict):
        return {name: _known_in(value[name], levels - 1) for name in Via.__struct_fields__ if name in value}
    if isinstance(value, list | tuple):
        return [_known_in(item, levels - 1) for item in value]
    if isinstance(value, str):
        return masked(value.encode(errors="replace")).decode() if "{" in value else value
    return masked(value).decode(errors="replace") if isinstance(value, bytes) else value
