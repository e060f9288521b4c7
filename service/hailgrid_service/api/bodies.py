"""What requests may hold. The fields are those of docs/reference/messages.md, and null is the same as absent."""

from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

from hailgrid.model import (
    Accepted,
    Arrived,
    Declined,
    DriverEvent,
    DroppedOff,
    Event,
    Hailed,
    Offline,
    Online,
    Pause,
    PickedUp,
    Position,
)
from hailgrid.model.events import MAX_AVOIDED, MAX_PRICE, MAX_PRIORITY, MAX_TAG_LENGTH, MAX_TAGS
from hailgrid.model.via import MAX_VIA, MAX_VIA_WAIT_S
from hailgrid.owners.protocol import admission
from hailgrid.settings import MAX_LOST_COST_S
from hailgrid_service.problems import Problem
from hailgrid_streams.wire.events import TIME_FIELDS, unix_seconds

MAX_BODY_BYTES = 64 << 10
MAX_BATCH_BYTES = 1 << 20
"""Of a body that holds drivers' events."""
MAX_BATCH = 5000
MAX_DETAILS_BYTES = 4096

Id = Annotated[str, Meta(min_length=1, max_length=admission.MAX_ID_LENGTH)] | int
Time = float | Annotated[str, Meta(max_length=64, description="ISO 8601, in UTC if it names no zone.")]
Lat = Annotated[float, Meta(ge=-90, le=90)]
Lon = Annotated[float, Meta(ge=-180, le=180)]
Bearing = Annotated[float, Meta(ge=-360, le=360)]
Money = Annotated[float, Meta(ge=0, le=MAX_PRICE)]
Seats = Annotated[int, Meta(ge=1, le=admission.MAX_SEATS)]
Tags = Annotated[
    list[Annotated[str, Meta(min_length=1, max_length=MAX_TAG_LENGTH)]], Meta(max_length=MAX_TAGS)
]
Details = dict[str, str | None] | str

_Event = TypeVar("_Event", bound=Event)


class ViaBody(Struct):
    lat: Lat
    lon: Lon
    wait_s: Annotated[float, Meta(ge=0, le=MAX_VIA_WAIT_S)] = 0.0


class OrderBody(Struct):
    """An order. With no drop-off it is open-ended."""

    pickup_lat: Lat
    pickup_lon: Lon
    dropoff_lat: Lat | None = None
    dropoff_lon: Lon | None = None
    order_id: Id | None = None
    time: Time | None = None
    quote_id: Annotated[str, Meta(max_length=200)] | None = None
    details: Details | None = None
    price: Money | None = None
    willing_to_pay: Money | None = None
    seats: Seats | None = None
    pickup_after: Time | None = None
    pickup_by: Time | None = None
    dropoff_by: Time | None = None
    requires: Tags | None = None
    avoid: Annotated[list[Id], Meta(max_length=MAX_AVOIDED)] | None = None
    patience_s: Annotated[float, Meta(ge=0, le=admission.MAX_PATIENCE_S)] | None = None
    lost_cost_s: Annotated[float, Meta(ge=0, le=MAX_LOST_COST_S)] | None = None
    via: Annotated[list[ViaBody], Meta(max_length=MAX_VIA)] | None = None
    open_ended: bool | None = None
    exclusive: bool | None = None
    priority: Annotated[int, Meta(ge=0, le=MAX_PRIORITY)] | None = None


class CancelBody(Struct):
    reason: Literal["cancelled_by_rider", "no_show", "operator"] | None = None


class ChangeBody(Struct):
    """A new destination, a new time, new details, or several of these. `details` replace the old ones whole."""

    details: Details | None = None
    dropoff_lat: Lat | None = None
    dropoff_lon: Lon | None = None
    pickup_after: Time | None = None


class AssignBody(Struct):
    driver_id: Id


class NoShowBody(Struct):
    order_id: Id


class WebhookBody(Struct):
    url: Annotated[str, Meta(min_length=1, max_length=2000)]


class _DriverBody(Struct, tag_field="type", kw_only=True):
    driver_id: Id | None = None
    time: Time | None = None


class OnlineBody(_DriverBody, tag="online"):
    lat: Lat
    lon: Lon
    bearing: Bearing | None = None
    end_time: Time | None = None
    dest_lat: Lat | None = None
    dest_lon: Lon | None = None
    seats: Seats | None = None
    max_trips: Annotated[int, Meta(ge=0, le=admission.MAX_TRIPS)] | None = None
    min_share: Annotated[float, Meta(ge=0, le=1)] | None = None
    tags: Tags | None = None
    cost_per_km: Money | None = None
    speed_factor: (
        Annotated[float, Meta(ge=admission.SPEED_FACTORS[0], le=admission.SPEED_FACTORS[1])] | None
    ) = None


class PositionBody(_DriverBody, tag="position"):
    lat: Lat
    lon: Lon
    bearing: Bearing | None = None


class OfflineBody(_DriverBody, tag="offline"):
    pass


class PauseBody(_DriverBody, tag="pause"):
    until: Time | None = None


class HailedBody(_DriverBody, tag="hailed"):
    dest_lat: Lat | None = None
    dest_lon: Lon | None = None


class AcceptedBody(_DriverBody, tag="accepted"):
    order_id: Id


class DeclinedBody(_DriverBody, tag="declined"):
    order_id: Id


class ArrivedBody(_DriverBody, tag="arrived"):
    order_id: Id


class PickedUpBody(_DriverBody, tag="picked_up"):
    order_id: Id


class DroppedOffBody(_DriverBody, tag="dropped_off"):
    order_id: Id
    fare: Money | None = None
    distance_m: Annotated[float, Meta(ge=0, le=admission.MAX_RIDE_M)] | None = None


DriverBody = (
    OnlineBody
    | PositionBody
    | OfflineBody
    | PauseBody
    | HailedBody
    | AcceptedBody
    | DeclinedBody
    | ArrivedBody
    | PickedUpBody
    | DroppedOffBody
)

DRIVER_EVENTS: dict[object, type[DriverEvent]] = {
    kind.__struct_config__.tag: kind
    for kind in (Online, Position, Offline, Pause, Hailed, Accepted, Declined, Arrived, PickedUp, DroppedOff)
}


def seconds_of(time: float | str, field: str) -> float:
    """A time of a request in Unix seconds."""
    try:
        seconds = float(unix_seconds(time))
    except (ValueError, OverflowError):
        raise Problem(
            422, "bad_time", "a time must be Unix seconds, or ISO 8601 with a date and a time", field
        ) from None
    if not abs(seconds) < admission.MAX_TIME:
        raise Problem(422, "bad_time", "this cannot be Unix seconds; are they milliseconds?", field)
    return seconds


def event_of(body: Struct, kind: type[_Event], within: str = "", **defaults: Any) -> _Event:
    """The event that a body stands for. `within` is its place in an array, such as `[2].`."""
    fields = defaults
    for name, value in msgspec.structs.asdict(body).items():
        if value is None:
            continue
        if name in TIME_FIELDS:
            value = seconds_of(value, within + name)
        elif name.endswith("_id"):
            value = id_of(value, within + name)
        elif name == "avoid":
            value = [id_of(each, name) for each in value]
        fields[name] = value
    return msgspec.convert(fields, kind, from_attributes=True)


def id_of(key: str | int, field: str) -> str:
    """An id as text."""
    if not admission.valid_id(str(key)):
        raise Problem(422, "bad_id", f"an id has 1 to {admission.MAX_ID_LENGTH} characters", field)
    return str(key)


def details_text(details: Details | None) -> str | None:
    """An order's details as they are stored."""
    encoded = msgspec.json.encode(details)
    if len(encoded) > MAX_DETAILS_BYTES:
        raise Problem(
            413, "too_large", f"the details may have {MAX_DETAILS_BYTES:,} bytes, as JSON", "details"
        )
    return None if details is None else encoded.decode()
