"""What a partition has to say, and what its two owners share."""

import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from hailgrid.areas import open_areas
from hailgrid.cities import city_settings
from hailgrid.errors import InputError
from hailgrid.grid import Grid
from hailgrid.grid.choice import fits
from hailgrid.model import (
    Advice,
    Cancelled,
    Event,
    Expired,
    FleetRecord,
    Message,
    Order,
    OrderRecord,
    Rejected,
    Trip,
    TripState,
)
from hailgrid.owners.protocol.messages import Ended, Ending
from hailgrid.owners.protocol.routing import shard_in, zone_of_order
from hailgrid.owners.protocol.state import (
    MARKS_KEY,
    DriverRecord,
    Marks,
    OpenOrder,
    RideRecord,
    State,
    StateKey,
)
from hailgrid.policies.traits import Traits
from hailgrid.pricing import Tariff
from hailgrid.settings import Settings
from hailgrid.travel import Follow, Travel, city_travels, has_directions
from hailgrid.travel.traffic import Traffic, stop_times, ways_of

Handlers = dict[type[Message], Callable[[Any, float], None]]
"""For each type of message, what takes one in at a time."""

Unserved = type[Cancelled | Expired | Rejected]
_ENDINGS: dict[Unserved, TripState] = {Cancelled: "cancelled", Expired: "expired", Rejected: "rejected"}


@dataclass(slots=True)
class Output:
    """Everything here must be committed together, with the offsets of the input that caused it."""

    records: list[OrderRecord] = field(default_factory=list)
    advice: list[Advice] = field(default_factory=list)
    trips: list[Trip] = field(default_factory=list)
    drivers: dict[str, FleetRecord | None] = field(default_factory=dict)
    """For the fleet topic, by driver id. None is a driver that has been forgotten."""
    messages: list[tuple[int, Message]] = field(default_factory=list)
    """For other partitions, in order. A public event among them was on the wrong partition."""
    own: list[Message] = field(default_factory=list)
    """From a stepwise partition to itself. It must receive them before the commit."""
    changed: dict[StateKey, State | None] = field(default_factory=dict)
    """None deletes. The values are live objects: encode them before the partition is used again."""
    dead: list[tuple[Event, str]] = field(default_factory=list)
    """Events that were wrong and that no outcome accounts for, each with its cause."""
    # A Counter's `__init__` is slow, and an empty one does not need it.
    counts: Counter[tuple[str, str]] = field(default_factory=lambda: Counter.__new__(Counter))
    """Events `ignored`, proposals `refused` and orders `released` or `rescued`, by reason; stops `inferred`,
    `overdue` or `disputed`, by kind; `proposals` made; and the legs and models of `traffic`."""
    traffic: list[Traffic] = field(default_factory=list)
    """New models, from the partition that learns them."""


class Context:
    """One partition's counters and pending output. Of the cluster's settings and travel it takes its own city's."""

    def __init__(
        self,
        index: int,
        grid: Grid,
        settings: Settings,
        travel: Travel,
        run: str | None,
        traits: Traits | None = None,
    ) -> None:
        if not fits(grid.spec, settings):
            raise InputError(
                "the grid's regions are not the cities of the settings; make it with those settings"
            )
        self.city_settings, self.city_travels = city_settings(settings), city_travels(travel)
        number = grid.region_number(index)
        settings, travel = self.city_settings.of_region(number), self.city_travels.of_region(number)
        self.index, self.grid, self.settings, self.travel, self.run = index, grid, settings, travel, run
        self.traits = traits or Traits()
        """Those of the cluster's policy."""
        self.areas, self.tariff = open_areas(settings.areas), Tariff(settings)
        self.region = grid.region_of(index)
        self.free_travel = travel
        """The travel with no traffic. `travel` and `stops` change with the model, so do not keep them."""
        self.follow: Follow | None = getattr(travel, "follow", None) if has_directions(travel) else None
        """Matches a car's next fix to the streets, on roads that have directions."""
        self.stops = stop_times(travel, settings.stop_time_s)
        self.learns = settings.traffic != "fixed" and ways_of(travel) is not None
        self.traffic: Traffic | None = None
        self.traffic_version: int | None = None
        self.marks = Marks()
        self.read_up_to = math.inf
        self.catching_up = False
        self.backdates = False
        """Whether a proposal is taken to have had no delay, as in a replay whose clock moves in steps."""
        self.tells = True
        """Whether anyone reads the trips and the fleet records."""
        self.output = Output()
        self.local: deque[Message] = deque()

    def take(self) -> Output:
        """The output since the last call."""
        output, self.output = self.output, Output()
        if self.local:
            output.own += self.local
            self.local.clear()
        return output

    def send(self, partition: int, message: Message) -> None:
        """Queue a message. One to this partition's other owner needs no broker."""
        if partition == self.index:
            self.local.append(message)
        else:
            self.output.messages.append((partition, message))

    def send_to_shard(self, driver_id: str, message: Message) -> None:
        """Queue a message for a driver's shard in this region, which passes it on if the driver is in another."""
        self.send(shard_in(self.region, driver_id), message)

    def send_to_zone(self, order: Order, message: Message) -> None:
        """Queue a message for an order's owner."""
        self.send(self.zone_of(order), message)

    def is_on_roads(self, lat: float, lon: float) -> bool:
        """Whether a point is covered by this city's travel, or by that of the city which it belongs to."""
        return self.travel.covers(lat, lon) or self.city_travels.at(lat, lon).covers(lat, lon)

    def tariff_of(self, order: Order) -> Tariff:
        """That of an order's own city. The desk may have given it to a car of another."""
        settings = self.city_settings.at(order.pickup_lat, order.pickup_lon)
        return self.tariff if settings is self.settings else Tariff(settings)

    def zone_of(self, order: Order) -> int:
        """The zone that owns an order."""
        return self.zone_at(order.order_id, order.pickup_lat, order.pickup_lon)

    def zone_at(self, order_id: str, lat: float, lon: float) -> int:
        """The zone that owns an order with this pickup."""
        return 0 if self.grid.zones == 1 else zone_of_order(order_id, lat, lon, self.grid)

    def tell_trip(
        self,
        holder: OpenOrder | RideRecord,
        now: float,
        state: TripState,
        reason: str | None = None,
        *,
        driver_id: str | None = None,
        is_repeat: bool = False,
    ) -> Trip | None:
        """Add an order's next trip, and return it for a ride's times. The caller stores `holder`."""
        if not self.tells:
            return None
        ticket, order = holder.ticket, holder.ticket.order
        if not is_repeat:
            ticket = holder.ticket = replace(ticket, trip_version=ticket.trip_version + 1)
        trip = Trip(
            order.order_id,
            now,
            state,
            order.pickup_lat,
            order.pickup_lon,
            order.dropoff_lat,
            order.dropoff_lon,
            driver_id,
            inferred=False,
            reason=reason,
            price=order.price,
            seats=order.seats,
            requires=order.requires,
            pickup_after=order.pickup_after,
            ordered_at=order.time,
            distance_m=ticket.ride_m,
            version=ticket.trip_version,
            priority=order.priority,
            via=order.via,
            open_ended=order.open_ended,
            exclusive=order.exclusive,
            pickup_by=order.pickup_by,
            dropoff_by=order.dropoff_by,
            run=self.run,
        )
        if state in ("booked", "waiting") and isinstance(holder, OpenOrder):
            trip.reserved_for = None if ticket.reserved_for in ticket.declined_by else ticket.reserved_for
            trip.at_risk = holder.at_risk
        self.output.trips.append(trip)
        return trip

    def tell_unserved(self, entry: OpenOrder, kind: Unserved, reason: str, now: float) -> None:
        """Write the last records of an order that ends with no driver."""
        ticket = entry.ticket
        self.output.records.append(
            kind(ticket.order.order_id, now, ticket.attempt, reason, ticket.nearest_s, run=self.run)
        )
        self.tell_trip(entry, now, _ENDINGS[kind], reason)

    def tell_zone_of_end(self, record: DriverRecord, ride: RideRecord, how: Ending) -> None:
        """Tell an order's zone that its driver is done with it."""
        order = ride.ticket.order
        self.send_to_zone(
            order, Ended(order.order_id, record.driver.driver_id, how, ride.ticket.trip_version)
        )

    def save_driver(self, record: DriverRecord) -> None:
        """Have a driver's record stored with this output."""
        record.revision += 1
        self.output.changed["driver", record.driver.driver_id] = record

    def save_driver_later(self, record: DriverRecord) -> None:
        """Have it stored before long. Only a position has changed it, and the next one would do so again."""
        self.output.changed["driver", record.driver.driver_id] = record

    def forget_driver(self, driver_id: str, version: int) -> None:
        """Delete a driver who has gone for good."""
        self.output.changed["driver", driver_id] = self.output.drivers[driver_id] = None
        self.note_forgotten(version)

    def ignore(self, reason: str) -> None:
        """Count an event that is well formed but changes nothing, such as a repeat."""
        self.output.counts["ignored", reason] += 1

    def note_forgotten(self, version: int) -> None:
        """Have new drivers' versions start above that of one who is forgotten."""
        self.marks.forgotten_version = max(self.marks.forgotten_version, version)
        self.save_marks()

    def save_marks(self) -> None:
        """Note that the counters changed."""
        self.output.changed[MARKS_KEY] = self.marks
