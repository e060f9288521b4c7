"""The facts that must survive a crash. Everything else is rebuilt from them and from snapshots."""

from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from hailgrid.history import Arrival
from hailgrid.model import Change, Driver, Order, Override, Waypoint
from hailgrid.model.driver import RankEntry
from hailgrid.owners.protocol.messages import LatePickup, Ticket
from hailgrid.travel.traffic import Traffic

MEMORY_S = 3600.0
"""How long a finished order or a departed driver is remembered."""

DAY_S = 86_400.0

BEFORE_TIME = -1e18
"""Earlier than any event. Unlike infinity, JSON can hold it."""


class _State(Struct, tag_field="type", omit_defaults=True):
    pass


class Requests(Struct, frozen=True, omit_defaults=True, gc=False):
    """What a zone has been told about an order, and applies wherever the order turns out to be."""

    cancel: str | None = None
    """The reason."""
    change: Change | None = None
    """The newest change of destination."""
    override: Override | None = None
    override_waits: bool = False
    late_pickup: LatePickup | None = None
    retiming: Change | None = None
    """The newest change of `pickup_after`."""

    @property
    def changes(self) -> list[Change]:
        """The changes that stand."""
        return [change for change in (self.change, self.retiming) if change]


NO_REQUESTS = Requests()


class OpenOrder(_State, tag="open"):
    """An order that waits for its time, for a driver, or for the verdict on its proposal."""

    ticket: Ticket
    since: float
    proposed_to: str | None = None
    cancelled: bool = False
    """How format 1 stored a cancel."""
    requests: Requests = NO_REQUESTS
    booked: bool = False
    """Whether it is kept from the policy, as its `pickup_after` is still far off."""
    at_risk: bool = False
    """Whether it is a booking that no car could meet when last asked."""

    @property
    def state(self) -> Literal["booked", "waiting", "proposed"]:
        return "booked" if self.booked else "waiting" if self.proposed_to is None else "proposed"

    @classmethod
    def unchecked(cls, order: Order, now: float, requests: Requests) -> "OpenOrder":
        """An order that ends before it has passed admission. Its lists may be of any size, so they are left out."""
        return cls(Ticket(replace(order, requires=(), via=()), 0.0), now, requests=requests)


class ClosedOrder(_State, tag="closed", gc=False):
    """What a zone keeps of an order that is not open. See `state`."""

    order_id: str
    lat: float
    lon: float
    closed_at: float
    order_time: float | None
    driver_id: str | None = None
    cancelled: bool = False
    """How format 1 stored a cancel."""
    requests: Requests = NO_REQUESTS
    stage: Literal["under_way", "completed", "inferred"] | None = None
    """How it stands with its driver."""
    trip_version: int = 0

    @property
    def state(self) -> Literal["expected", "unserved", "under_way", "inferred", "completed"]:
        """An `expected` order has yet to come: its requests overtook it. One `under_way` is not forgotten.

        An `inferred` one is taken as delivered, but no stop of it was reported, so it may yet be cancelled.
        """
        if self.order_time is None:
            return "expected"
        return "unserved" if self.driver_id is None else self.stage or "inferred"

    @classmethod
    def of(cls, entry: OpenOrder, now: float, driver_id: str | None) -> "ClosedOrder":
        """An order that waits no more: it has this driver, or has ended with none."""
        order = entry.ticket.order
        closed = cls(order.order_id, order.pickup_lat, order.pickup_lon, now, order.time, driver_id)
        closed.requests, closed.trip_version = entry.requests, entry.ticket.trip_version
        closed.stage = None if driver_id is None else "under_way"
        return closed


class RideRecord(Struct, omit_defaults=True, gc=False):
    """An order, as the shard of a driver who has or had it knows it."""

    ticket: Ticket
    stage: Literal["assigned", "on_board", "inferred", "released", "declined", "disputed"]
    """`inferred` is delivered, as far as can be told; `disputed` awaits the ruling on a late pickup."""
    assigned_at: float
    promised_at: float
    """The pickup time that came with the assignment."""
    due_at: float
    """The drop-off time as planned at the assignment, and then at the pickup."""
    pickup_at: float
    """As the trips topic last had it; so is `dropoff_at`."""
    dropoff_at: float
    pickup_reported: bool = False
    dropoff_reported: bool = False
    accept_by: float | None = None
    overdue: bool = False
    risk: str | None = None
    by_operator: bool = False
    kept_until: float = 0.0
    """When a past ride is forgotten."""
    has_trip: bool = True
    """False for a rider who boarded under format 1, which did not keep the order."""
    by_rank: bool = False
    """Whether it was the driver's turn at a rank."""
    accepted_at: float | None = None
    arrived_at: float | None = None
    """By the driver's own word, while that is believed."""
    arrival_lapsed: bool = False
    fare: float | None = None
    """With `metered_m`, what the driver's meter said at the drop-off."""
    metered_m: float | None = None
    awaits_meter: bool = False
    """Whether the desk has finished it. It is then kept as `inferred`, and only the meter's readings can change."""


class Approach(Struct, omit_defaults=True, gc=False):
    """How a car that sends positions is getting on towards its next stop, at `lat`, `lon`."""

    lat: float
    lon: float
    from_lat: float
    """Where it was when it had last moved some way."""
    from_lon: float
    progress_at: float
    strayed: bool = False
    """Whether it has been off its route or its times."""
    arrived_at: float | None = None
    there_at: float = BEFORE_TIME
    """When it was last seen at the stop."""
    closest_s: float = 1e9
    """The shortest that its drive to the stop has been, since it was last by the stop."""
    moved: bool = False
    """Whether it has moved some way since it set out for the stop."""
    astray_m: float = 0.0
    """How far it has driven since it last got nearer."""
    at_kerb: bool = False
    stands_since: float | None = None
    """Its second fix at the very kerb of the stop, while it stays there."""
    has_stood: bool = False
    """Whether it has stood there for long enough to let a rider in or out."""
    must_leave: bool = False
    """Whether the stop is where its rider boarded, and the car has yet to drive away from there."""
    via_left: int = 0
    """How many places the ride has yet to call at. If any, `lat`, `lon` is the first of them and not the stop."""
    called_at: tuple[float, float] | None = None
    """The last such place that it has reached."""


class LegStart(Struct, array_like=True, gc=False):
    """Where and when a car really was, and by what `kind` of event, as `Leg.starts` has it, that is known."""

    lat: float
    lon: float
    time: float
    kind: int


class OpenLeg(Struct, array_like=True, gc=False):
    """The leg that a car is driving to a stop, or with no `order_id`, the one that it will drive next."""

    order_id: str | None = None
    kind: str | None = None
    start: LegStart | None = None
    cut: LegStart | None = None
    """The position up to which it has been told."""

    def is_to(self, order_id: str, kind: str) -> bool:
        return self.order_id == order_id and self.kind == kind


class Doubt(Struct, gc=False):
    """The last of `count` fixes that agree with each other, but not with the one believed at `after`."""

    after: float
    lat: float
    lon: float
    time: float
    first_heard_at: float
    count: int = 1


class PauseRecord(Struct, omit_defaults=True, gc=False):
    """Until when at most a driver gets no new orders, and the order or the place that this concerns."""

    until: float | None = None
    order_id: str | None = None
    lat: float | None = None
    lon: float | None = None


PauseKind = Literal["move", "hailed", "stalled", "away", "paused"]


class RankStay(Struct, frozen=True, omit_defaults=True, gc=False):
    """A driver's place in a rank's queue. It is kept while the driver is on its way to a pickup."""

    entry: RankEntry
    place: int | None = None
    """As last counted."""
    left_at: float | None = None
    """While the car is outside, the time of its first fix there."""
    lapses_at: float | None = None
    """While the car is outside, when it must be back."""


class Claim(Struct, gc=False):
    """A booking that counts on a driver, `until` its zone fails to say so again."""

    order_id: str
    pickup: Waypoint
    dropoff: tuple[float, float]
    ride_s: float
    until: float


class DriverRecord(_State, tag="driver"):
    """A driver, as last sent to `zones`, and what its shard knows besides."""

    driver: Driver
    lat: float
    lon: float
    position_time: float
    online_time: float
    heard_at: float
    offline_time: float = BEFORE_TIME
    zones: tuple[int, ...] = ()
    sends_positions: bool = False
    silent: bool = False
    tickets: dict[str, Ticket] | None = None
    """How format 1 stored the orders that it had yet to pick up."""
    revision: int = 0
    """Rises with every change that must be stored at once, which is any but those that plain positions make."""
    rides: dict[str, RideRecord] = {}
    """The orders in its plan."""
    past_rides: dict[str, RideRecord] = {}
    """Orders that left its plan without its word, and of which it may yet report a stop."""
    pauses: dict[PauseKind, PauseRecord] = {}
    approach: Approach | None = None
    doubt: Doubt | None = None
    check_at: float = BEFORE_TIME
    """When its next position is compared with its plan."""
    back_at: float = BEFORE_TIME
    """When its last silence ended."""
    reports_pickups: bool = False
    stalls: int = 0
    """How many times in a row it has lost its orders by not moving."""
    hailed_time: float = BEFORE_TIME
    behind_s: float = 0.0
    """How slow its phone's clock is."""
    ahead_s: dict[str, float] = {}
    """How fast that clock was at the last `online`, `offline`, `hailed` and `pause`, where it was."""
    leg: OpenLeg | None = None
    inferred_leg: OpenLeg | None = None
    """The leg before, if its stop has not been reported."""
    max_trips: int | None = None
    trips_begun: int = 0
    """The riders that it has picked up since its last `online`."""
    track: list[float] = []
    """What map matching remembers of its fixes. `lat`, `lon` is the matched point."""
    rank_stay: RankStay | None = None
    bearing: float | None = None
    """On great circles, the last bearing that it gave."""
    idle_since: float | None = None
    """Since when it has waited for work. It is kept while the driver is on its way to a pickup."""
    missed_offers: int = 0
    """How many in a row it has not answered in time."""
    pause_time: float = BEFORE_TIME
    claims: list[Claim] = []


class Whereabouts(_State, tag="whereabouts", gc=False):
    """Stored by a driver's home: the shard to which it sent the driver's record, and the record's version then."""

    driver_id: str
    shard: int
    version: int


class KnownTraffic(_State, tag="traffic"):
    """The traffic model by which a partition times everything."""

    traffic: Traffic


class HistoryChunk(_State, tag="history"):
    """Some seconds of a zone's arrivals. `position` goes round, so that the changelog stays one size."""

    position: int
    side: Literal["orders", "drivers"]
    arrivals: list[Arrival]


class Marks(_State, tag="marks"):
    """One partition's counters."""

    incarnation: int = 0
    started_at: float | None = None
    forgotten_order_time: float = BEFORE_TIME
    """An order no newer than this may be a repeat of one that has been forgotten."""
    forgotten_version: int = 0
    """A new driver's versions start above this, in case it was here before."""
    forgotten_trip_version: int = 0
    """The same for the trips of an order whose pickup is reported after it has been forgotten."""


State = OpenOrder | ClosedOrder | DriverRecord | HistoryChunk | Marks | KnownTraffic | Whereabouts

StateKey = tuple[Literal["order", "driver", "history", "marks", "traffic", "whereabouts"], str]
MARKS_KEY: StateKey = ("marks", "")
TRAFFIC_KEY: StateKey = ("traffic", "")


def key_of(state: State) -> StateKey:
    """The key under which a fact is stored. A later fact replaces an earlier one with the same key."""
    match state:
        case OpenOrder():
            return "order", state.ticket.order.order_id
        case ClosedOrder():
            return "order", state.order_id
        case DriverRecord():
            return "driver", state.driver.driver_id
        case HistoryChunk():
            return "history", f"{state.side}/{state.position}"
        case Marks():
            return MARKS_KEY
        case KnownTraffic():
            return TRAFFIC_KEY
        case Whereabouts():
            return "whereabouts", state.driver_id
