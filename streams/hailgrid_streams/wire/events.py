"""The public input topics. Any bytes decode to events of the right types, or to `BadInput`: never an exception."""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import islice
from typing import Any, Literal, NamedTuple, get_args

import msgspec

from hailgrid.model import DriverEvent, Event, Online, Order, OrderEvent, Position, Via
from hailgrid.model.via import MAX_VIA, parse_via
from hailgrid.owners.protocol.admission import MAX_ID_LENGTH
from hailgrid_streams.wire.arrays import is_msgpack_array, split_json, split_msgpack
from hailgrid_streams.wire.formats import VERSION, Tick, encode
from hailgrid_streams.wire.redaction import known_part, masked, unknown_note

MAX_RECORD_BYTES = 1 << 20
MAX_EVENTS = 10_000
"""In one record."""
MAX_NAMES = 200
"""In one list. A longer one is not even forwarded, to be rejected by its order's zone."""

Input = OrderEvent | DriverEvent | Tick
Topic = Literal["orders", "drivers"]

_VALUES: dict[Topic, Any] = {
    "orders": OrderEvent | Tick | list[OrderEvent | Tick],
    "drivers": DriverEvent | Tick | list[DriverEvent | Tick],
}
_MSGPACK = {topic: msgspec.msgpack.Decoder(kinds).decode for topic, kinds in _VALUES.items()}
_JSON = {topic: msgspec.json.Decoder(kinds).decode for topic, kinds in _VALUES.items()}
_BY_TAG = {
    topic: {kind.__struct_config__.tag: kind for kind in get_args(kinds)[:-1]}
    for topic, kinds in _VALUES.items()
}
_IDS = ("order_id", "driver_id", "run")
_LISTS = ("requires", "avoid", "tags")
TIME_FIELDS = ("time", "end_time", "pickup_by", "dropoff_by", "pickup_after", "until")
_READINGS = ("bearing", "fare", "distance_m")
_JSON_STARTS = b"{[ \t\r\n\xef"
_UNREADABLE = (ValueError, RecursionError, TypeError, OverflowError)


class BadInput(NamedTuple):
    """A record, or its element at `position`, that cannot be used. `value` has no unknown field of it."""

    cause: str
    detail: str
    value: bytes
    position: int | None = None
    order_id: str | None = None
    driver_id: str | None = None


class _Refused(Exception):
    """Its arguments are a cause and a detail."""


def pack_events(events: Sequence[Event], first: Event | None = None) -> Iterator[bytes]:
    """Events as arrays that are well within the limits, each starting with `first` if that is given."""
    value = encode([first, *events] if first else events) if len(events) < MAX_EVENTS else None
    if value is not None and (len(value) <= MAX_RECORD_BYTES // 4 or len(events) <= 1):
        yield value
    else:
        yield from pack_events(events[: len(events) // 2], first)
        yield from pack_events(events[len(events) // 2 :], first)


def decode_events(value: bytes | None, topic: Topic) -> tuple[list[Input], list[BadInput]]:
    """The events of one record, in order, and what was wrong with the others."""
    if not value:
        return [], [BadInput("undecodable", "the value is empty", b"")]
    size = len(value)
    if size > MAX_RECORD_BYTES:
        detail = f"{size:,} bytes, and the limit is {MAX_RECORD_BYTES:,}"
        return [], [BadInput("too_large", detail, masked(value))]
    try:
        decoded = (_JSON if value[0] in _JSON_STARTS else _MSGPACK)[topic](value)
    except _UNREADABLE:
        return decode_slowly(value, topic)
    events = decoded if type(decoded) is list else [decoded]
    if len(events) > MAX_EVENTS:
        return decode_slowly(value, topic)
    for event in events:
        if type(event) is Position:  # Nearly all are, so they are checked in place.
            if event.v != VERSION or len(event.driver_id) + len(event.run or "") > MAX_ID_LENGTH:
                return decode_slowly(value, topic)
        elif not _within_limits(event):
            return decode_slowly(value, topic)
    return events, []


def _within_limits(event: Input) -> bool:
    ids = [getattr(event, name, None) or "" for name in (*_IDS, "reason")]
    for name in _LISTS if type(event) in (Order, Online) else ():
        ids += (names := getattr(event, name, ()))
        if len(names) > MAX_NAMES:
            return False
    if type(event) is Order and len(event.via) > MAX_NAMES:
        return False
    return event.v == VERSION and max(map(len, ids)) <= MAX_ID_LENGTH and _fits_msgpack(event)


def _fits_msgpack(event: Input) -> bool:
    """JSON has integers of any size, which could then be neither forwarded nor stored."""
    return all(abs(getattr(event, name, None) or 0) < 2**63 for name in ("seats", "max_trips", "priority"))


def decode_slowly(value: bytes, topic: Topic) -> tuple[list[Input], list[BadInput]]:
    """The same, one element at a time, and taking what producers often send in place of the exact types."""
    is_json = value[0] in _JSON_STARTS
    text = value.removeprefix(b"\xef\xbb\xbf").strip() if is_json else value
    is_array = text.startswith(b"[") if is_json else is_msgpack_array(value)
    elements = [text]
    if is_array:
        elements = list(islice((split_json if is_json else split_msgpack)(text), MAX_EVENTS + 1))
        if len(elements) > MAX_EVENTS:
            return [], [
                BadInput("too_large", f"more than {MAX_EVENTS:,} events in one record", masked(value))
            ]
    events, bad_inputs = [], []
    for position, element in enumerate(elements):
        fields = None
        try:
            fields = _parse(element, is_json)
            events.append(_event_of(fields, topic))
        except _Refused as refusal:
            cause, detail = refusal.args
            ids = (_readable_id(fields, "order_id"), _readable_id(fields, "driver_id"))
            detail, shown = _printable(detail) + unknown_note(fields), known_part(element, fields)
            bad_inputs.append(BadInput(cause, detail, shown, position if is_array else None, *ids))
    return events, bad_inputs


def _parse(element: bytes, is_json: bool) -> Any:
    try:
        # The standard parser takes NaN, so that such an order can be rejected by its id.
        return json.loads(element.decode()) if is_json else msgspec.msgpack.decode(element)
    except RecursionError:
        raise _Refused("too_deep", "the value is nested too deeply") from None
    except _UNREADABLE as error:
        raise _Refused("undecodable", f"not {'JSON' if is_json else 'msgpack or JSON'}: {error}") from None


def _event_of(fields: Any, topic: Topic) -> Input:
    if not isinstance(fields, dict):
        raise _Refused("undecodable", f"an event must be a map, not {type(fields).__name__}")
    version, tag = fields.get("v"), fields.get("type")
    if version not in (None, VERSION, str(VERSION)):
        raise _Refused("unknown_version", f"this Hailgrid reads only `v` {VERSION}")
    if not isinstance(tag, str):
        raise _Refused("missing_field", "`type` must be there, as text")
    kind = _BY_TAG[topic].get(tag)
    if kind is None:
        known = ", ".join(name for name in _BY_TAG[topic] if name != "tick")
        raise _Refused("unknown_type", f"the {topic} topic takes {known}, not {tag[:40]!r}")
    usable = {name: fields[name] for name in kind.__struct_fields__ if fields.get(name) is not None}
    for name in usable.keys() & _IDS:
        usable[name] = _readable_id(usable, name)
        if usable[name] is None:
            raise _Refused(
                "bad_id", f"`{name}` must be an integer, or text of up to {MAX_ID_LENGTH} characters"
            )
    if "reason" in usable:  # Whatever a producer has put there, the cancel itself must stand.
        usable["reason"] = _readable_id(usable, "reason")
    for name in usable.keys() & _READINGS:  # So must a fix or a drop-off. Its shard counts what is no number.
        usable[name] = _reading(usable[name])
    if "via" in usable:
        usable["via"] = _points(usable["via"])
    for name in usable.keys() & _LISTS:
        usable[name] = _names(name, usable[name])
    for name in usable.keys() & TIME_FIELDS:
        usable[name] = unix_seconds(usable[name])
    try:
        event: Input = msgspec.convert(usable, kind, strict=False)
    except _UNREADABLE as error:
        raise _Refused("missing_field" if "missing" in str(error) else "bad_field", str(error)) from None
    if not _fits_msgpack(event):
        raise _Refused("bad_field", "an integer must fit in 64 bits")
    return event


def _readable_id(fields: Any, name: str) -> str | None:
    key = fields.get(name) if isinstance(fields, dict) else None
    if type(key) is int:
        key = str(key)
    fits = isinstance(key, str) and len(key) <= MAX_ID_LENGTH
    return key if fits and key == key.encode(errors="replace").decode() else None  # type: ignore[union-attr]


def _names(field: str, value: Any) -> list[str | None]:
    """A list of tags or ids. Text is split at `|`, as in a CSV file."""
    if isinstance(value, str):
        value = [name.strip() for name in value.split("|") if name.strip()]
    listed = value if isinstance(value, list) else [value]
    names = [_readable_id({field: name}, field) for name in listed[: MAX_NAMES + 1]]
    if None in names or len(names) > MAX_NAMES:
        raise _Refused(
            "bad_field",
            f"`{field}` must be a list of up to {MAX_NAMES} texts of up to {MAX_ID_LENGTH} characters",
        )
    return names


def unix_seconds(time: Any) -> Any:
    """Unix seconds for a date and time, taken as UTC if it names no zone. Anything else stays as it is."""
    if isinstance(time, str) and ":" in time:
        try:
            time = datetime.fromisoformat(time.strip().upper())
        except ValueError:
            return time
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp() if isinstance(time, datetime) else time


def _points(value: Any) -> tuple[Via, ...]:
    try:
        points = parse_via(value)
    except _UNREADABLE as error:
        fault = str(error).partition(": '")[0]  # Python would quote the text, which may hold unknown fields.
        raise _Refused(
            "bad_field", f"`via` must be points with `lat`, `lon` and perhaps `wait_s`: {fault}"
        ) from None
    if len(points) > MAX_NAMES:
        raise _Refused("bad_field", f"`via` has {len(points):,} points, and an order may have {MAX_VIA}")
    return points


def _reading(number: Any) -> float:
    try:
        return msgspec.convert(number, float, strict=False)
    except _UNREADABLE:
        return -1.0


def _printable(detail: str) -> str:
    return detail[:300].encode(errors="replace").decode()
