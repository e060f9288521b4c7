"""What riders and drivers tell the dispatcher. Field names and tags are the wire format's."""

from typing import Literal

from msgspec import Struct

from hailgrid.model.via import Via

MAX_TAGS = 16
"""Of one driver, or required by one order."""
MAX_TAG_LENGTH = 64
MAX_AVOIDED = 100
MAX_PRICE = 1e9
MAX_PRIORITY = 9

_UNNAMED = float("nan")


class Message(Struct, tag_field="type", omit_defaults=True, gc=False):
    """Anything that travels on a topic. It is read-only once sent: in process it is shared, not copied."""


class Event(Message, kw_only=True):
    """A message on a public topic. `run` scopes it to one replay; `v` is the format's version."""

    run: str | None = None
    v: int = 1


class Order(Event, tag="order"):
    """A request for a ride or a delivery."""

    order_id: str
    time: float
    """When the rider asked. The order's wait and its expiry count from this time."""
    pickup_lat: float
    pickup_lon: float
    dropoff_lat: float = _UNNAMED
    """The drop-off may be left out only if the order is `open_ended`. It is then taken to be the pickup."""
    dropoff_lon: float = _UNNAMED
    price: float | None = None
    """What the rider pays. Without it, the tariff and the surge set the price."""
    seats: int = 1
    """How many seats it needs."""
    pickup_by: float | None = None
    """The deadline for the pickup."""
    dropoff_by: float | None = None
    """The deadline for the drop-off."""
    willing_to_pay: float | None = None
    """An order with no `price` is rejected if the tariff asks more than this."""
    pickup_after: float | None = None
    """The earliest pickup: a booking, or when the food is ready. A car that comes sooner waits."""
    requires: tuple[str, ...] = ()
    """Tags that the car must all have."""
    avoid: tuple[str, ...] = ()
    """The ids of drivers who must not get it."""
    patience_s: float | None = None
    """The median time that such a rider waits for a driver, in place of that of `--patience`."""
    lost_cost_s: float | None = None
    """The cost of losing it, in place of `--lost-cost`."""
    via: tuple[Via, ...] = ()
    """The places to call at between the pickup and the drop-off, in turn."""
    open_ended: bool = False
    """Whether the drop-off is only a guess, so that no order may be queued behind this one."""
    exclusive: bool = False
    """Whether no other order may be in the car at the same time."""
    priority: int = 0
    """From 0 to 9. Where cars are short, an order with a higher one goes first."""
    surge: float | None = None
    """With a `price` that the tariff quoted, the surge in it. A change then prices the order again."""

    def __post_init__(self) -> None:
        lat, lon = self.dropoff_lat, self.dropoff_lon
        has_lat, has_lon = lat is not _UNNAMED and lat is not None, lon is not _UNNAMED and lon is not None
        if has_lat and has_lon:
            return
        if has_lat or has_lon or not self.open_ended:
            raise TypeError(f"Object missing required field `dropoff_{'lon' if has_lat else 'lat'}`")
        self.dropoff_lat, self.dropoff_lon = self.pickup_lat, self.pickup_lon

    @property
    def rides_alone(self) -> bool:
        """Whether it shares the car with no other order: it is `exclusive` or `open_ended`, or has a `via`."""
        return self.exclusive or self.open_ended or bool(self.via)

    @property
    def ready_at(self) -> float:
        """When its wait begins: when it was placed, or at `pickup_after` if that is later."""
        return self.time if self.pickup_after is None else max(self.time, self.pickup_after)

    @property
    def is_booking(self) -> bool:
        """Whether it is wanted later than it was placed."""
        return self.pickup_after is not None and self.pickup_after > self.time


class Cancel(Event, tag="cancel"):
    """An order is called off. It carries the order's pickup point, because that names the order's zone."""

    order_id: str
    time: float
    pickup_lat: float
    pickup_lon: float
    reason: str | None = None
    """`no_show` or `operator`; `cancelled_by_rider` if absent."""


class Change(Event, tag="change"):
    """New terms for an order. What is left out stays as it is."""

    order_id: str
    time: float
    """When it was asked for. Of two changes, the newer wins."""
    pickup_lat: float
    pickup_lon: float
    dropoff_lat: float | None = None
    """With `dropoff_lon`, a new destination. The rider may already be on board."""
    dropoff_lon: float | None = None
    pickup_after: float | None = None
    """A new earliest pickup."""


class Override(Event, tag="override"):
    """A decision by a person at the desk. Only `assign` needs a `driver_id`."""

    order_id: str
    time: float
    """When it was decided. Of two overrides, the newer wins."""
    pickup_lat: float
    pickup_lon: float
    action: Literal["assign", "unassign", "finish"]
    """Give the order to a driver, take it from its driver, or close its trip as completed."""
    driver_id: str | None = None
    """The driver for `assign`, which may pass `--max-pickup` but no other limit."""


class Online(Event, tag="online"):
    """A driver starts work, or changes the terms of its shift."""

    driver_id: str
    time: float
    lat: float
    lon: float
    end_time: float | None = None
    """When the shift ends. The driver gets no plan that runs past it."""
    dest_lat: float | None = None
    """With `dest_lon`, where the driver must be by `end_time`."""
    dest_lon: float | None = None
    seats: int | None = None
    """The car's seats, in place of `--seats`."""
    max_trips: int | None = None
    """The most orders that the driver will take."""
    min_share: float | None = None
    """Under `hitch`, the least part of the driver's route that a rider must share, from 0 to 1."""
    tags: tuple[str, ...] = ()
    """What the car offers, such as `wheelchair`."""
    cost_per_km: float | None = None
    """What this driver spends, in place of `--cost-per-km`. Pooling's pay is the same for all."""
    speed_factor: float | None = None
    """Its speed over the usual one. Only a shift plan heeds it."""
    bearing: float | None = None
    """Which way the car faces, in degrees clockwise from north."""


class Position(Event, tag="position"):
    """Where a driver is."""

    driver_id: str
    time: float
    lat: float
    lon: float
    bearing: float | None = None
    """Which way the car faces, in degrees clockwise from north. Without it, the car's track tells."""


class Offline(Event, tag="offline"):
    """A driver stops taking orders. Those it has not picked up are released."""

    driver_id: str
    time: float


class PickedUp(Event, tag="picked_up"):
    """A driver has an order on board."""

    driver_id: str
    time: float
    order_id: str


class DroppedOff(Event, tag="dropped_off"):
    """A driver has delivered an order. `fare` and `distance_m` are the meter's."""

    driver_id: str
    time: float
    order_id: str
    fare: float | None = None
    """What the meter charged."""
    distance_m: float | None = None
    """The length of the ride by the meter."""


class Declined(Event, tag="declined"):
    """A driver refuses an order that it was assigned."""

    driver_id: str
    time: float
    order_id: str


class Accepted(Event, tag="accepted"):
    """A driver agrees to an order that it was assigned."""

    driver_id: str
    time: float
    order_id: str


class Arrived(Event, tag="arrived"):
    """A driver waits for an order's rider, at the pickup or as near as it can stop. It implies `Accepted`."""

    driver_id: str
    time: float
    order_id: str


class Pause(Event, tag="pause"):
    """A driver finishes its plan, and gets no new order before `until` or its next `online`."""

    driver_id: str
    time: float
    until: float | None = None
    """When the break ends, by the clock of the driver's phone."""


class Hailed(Event, tag="hailed"):
    """A driver has taken a rider from the street, and is busy until its next `online` or the destination."""

    driver_id: str
    time: float
    dest_lat: float | None = None
    """With `dest_lon`, where the street rider is going."""
    dest_lon: float | None = None


OrderEvent = Order | Cancel | Change | Override
DriverEvent = (
    Online | Position | Offline | PickedUp | DroppedOff | Declined | Accepted | Hailed | Arrived | Pause
)
