"""What a partition has to say, and what its two owners share."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field

from hailgrid.grid import Grid
from hailgrid.model import Advice, Event, Message, Order, OrderRecord, Trip, TripState
from hailgrid.owners.protocol.routing import shard_in, zone_of_order
from hailgrid.owners.protocol.state import MARKS_KEY, DriverRecord, Marks, State, StateKey
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid.travel.traffic import Traffic, stop_times, ways_of


@dataclass(slots=True)
class Output:
    """Everything here must be committed together, with the offsets of the input that caused it."""

    records: list[OrderRecord] = field(default_factory=list)
    advice: list[Advice] = field(default_factory=list)
    trips: list[Trip] = field(default_factory=list)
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
    """One partition's settings, counters and pending output."""

    def __init__(self, index: int, grid: Grid, settings: Settings, travel: Travel, run: str | None) -> None:
        self.index, self.grid, self.settings, self.travel, self.run = index, grid, settings, travel, run
        self.region = grid.region_of(index)
        self.free_travel = travel
        """The travel with no traffic. `travel` and `stops` change with the model, so do not keep them."""
        self.stops = stop_times(travel, settings.stop_time_s)
        self.learns = settings.traffic != "fixed" and ways_of(travel) is not None
        self.traffic: Traffic | None = None
        self.traffic_version: int | None = None
        self.marks = Marks()
        self.read_up_to = math.inf
        self.catching_up = False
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

    def zone_of(self, order: Order) -> int:
        """The zone that owns an order."""
        return self.zone_at(order.order_id, order.pickup_lat, order.pickup_lon)

    def zone_at(self, order_id: str, lat: float, lon: float) -> int:
        """The zone that owns an order with this pickup."""
        return 0 if self.grid.zones == 1 else zone_of_order(order_id, lat, lon, self.grid)

    def tell_trip(self, order: Order, now: float, state: TripState, reason: str | None = None) -> Trip:
        """Add a record to the trips topic. The caller fills in what concerns a driver."""
        trip = Trip(
            order.order_id,
            now,
            state,
            order.pickup_lat,
            order.pickup_lon,
            order.dropoff_lat,
            order.dropoff_lon,
            inferred=False,
            reason=reason,
            run=self.run,
        )
        self.output.trips.append(trip)
        return trip

    def save_driver(self, record: DriverRecord) -> None:
        """Note that a driver's record changed."""
        record.revision += 1
        self.output.changed["driver", record.driver.driver_id] = record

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
