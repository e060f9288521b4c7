"""What the dispatcher tells the world."""

from typing import Literal

from msgspec import Struct

from hailgrid.model.events import Event
from hailgrid.model.plan import Plan, Waypoint
from hailgrid.model.via import Via


class Assigned(Event, tag="assigned"):
    """An order has a driver.

    `plan` is all that the driver has left to do, driven from `origin`. One driver's records can lie on
    several partitions, so a consumer keeps the plan with the highest `version`.
    """

    order_id: str
    driver_id: str
    time: float
    attempt: int
    """It starts at 1, and rises each time that the order is released."""
    pickup_at: float
    """When the pickup is expected."""
    dropoff_at: float
    """When the drop-off is expected."""
    plan: Plan
    """All the stops that the driver has left to make."""
    origin: Waypoint
    """From where and when the plan is driven."""
    version: int
    """The version of the driver's plan."""
    zone: int
    """The zone that owns the order."""
    policy: str
    """The policy that chose the driver. It is `operator` for the desk's choice, `rank` for a turn at a rank,
    and `driver` when a late report of the pickup wins the order. In that last case the plan has no pickup."""
    price: float | None = None
    """What the rider pays."""
    nearest_s: float | None = None
    """The drive from the nearest driver that could serve the order when it began to wait, if there was
    one."""
    cause_time: float | None = None
    """When the event or timer that allowed this decision was due. Until then the wait was deliberate."""
    traffic: int | None = None
    """The version of the traffic model that timed the plan, if one did."""


class Unassigned(Event):
    """An order has no driver. If it just had one, the last four fields give that driver's new plan."""

    order_id: str
    time: float
    attempt: int
    """It starts at 1, and rises each time that the order is released."""
    reason: str
    """Why it happened."""
    nearest_s: float | None = None
    """The drive from the nearest driver that could serve the order when it began to wait, if there was
    one."""
    driver_id: str | None = None
    """The driver that had the order until now, if there was one."""
    plan: Plan | None = None
    """The stops that this driver has left to make."""
    origin: Waypoint | None = None
    """From where and when that plan is driven."""
    version: int | None = None
    """The version of that plan."""


class Released(Unassigned, tag="released"):
    """An assignment is withdrawn before pickup, and the order waits again."""


class Cancelled(Unassigned, tag="cancelled"):
    """The rider gave up."""


class Expired(Unassigned, tag="expired"):
    """The order waited as long as it may."""


class Rejected(Unassigned, tag="rejected"):
    """The order can never be served."""


class Advice(Event, tag="advice"):
    """An idle driver should drive from `origin` to `lat`, `lon`. Any plan with a higher `version` ends it."""

    driver_id: str
    time: float
    lat: float
    lon: float
    origin: Waypoint
    """From where and when the drive begins."""
    version: int
    """The version of the driver's plan."""


TripState = Literal[
    "booked", "waiting", "assigned", "on_board", "completed", "cancelled", "expired", "rejected"
]
OPEN_STATES = ("booked", "waiting", "assigned", "on_board")


class Trip(Event, tag="trip"):
    """An order's whole state, as its rider should see it. The latest one for an order stands."""

    order_id: str
    time: float
    state: TripState
    """How the order stands."""
    pickup_lat: float
    pickup_lon: float
    dropoff_lat: float
    dropoff_lon: float
    driver_id: str | None = None
    """The order's driver, if it has one."""
    pickup_at: float | None = None
    """When the pickup is expected, or was made."""
    dropoff_at: float | None = None
    """When the drop-off is expected, or was made."""
    inferred: bool | None = None
    """With a driver: whether this state was concluded without the driver's own report of the stop."""
    overdue: bool = False
    """Whether the pickup has still not been made, 5 minutes after the time that came with the assignment."""
    reason: str | None = None
    """Why it waits again, or ended other than by a drop-off. It is `operator` if the desk finished it."""
    price: float | None = None
    """What the rider pays: the order's own price, or the tariff's once that is set."""
    seats: int | None = None
    """How many seats the order needs."""
    requires: tuple[str, ...] = ()
    """The tags that the car must have."""
    pickup_after: float | None = None
    """The earliest pickup, as last changed."""
    ordered_at: float | None = None
    """The order's own `time`."""
    distance_m: float | None = None
    """The planned length of the ride, or the meter's if `dropped_off` gave one. A rejected order may have none."""
    version: int | None = None
    """It starts at 1 and rises with each change, so of two records of an order the higher stands. A record
    that only repeats the order's state has the same version. Earlier releases wrote none, and an order
    of theirs is repeated as 0."""
    reserved_for: str | None = None
    """For a booking with no driver yet, the one that the desk has chosen."""
    at_risk: bool = False
    """For a booking with no driver yet, whether no car at work could be at the pickup in time."""
    accepted_at: float | None = None
    """When the driver accepted it. Until then, with `--accept-within`, an assignment is only an offer."""
    arrived_at: float | None = None
    """When the driver said that it waits at the pickup. It is taken back if the car is then seen far off."""
    fare: float | None = None
    """The meter's, if `dropped_off` gave one."""
    via: tuple[Via, ...] = ()
    """The order's stops on the way."""
    open_ended: bool = False
    """Whether the drop-off is only a guess."""
    exclusive: bool = False
    """Whether the order asked not to share the car."""
    priority: int = 0
    """The order's priority."""
    pickup_by: float | None = None
    """The deadline for the pickup, if it still stands."""
    dropoff_by: float | None = None
    """The deadline for the drop-off, if it still stands."""

    @property
    def is_open(self) -> bool:
        """Whether the order has yet to end."""
        return self.state in OPEN_STATES


DriverState = Literal[
    "idle",
    "repositioning",
    "to_pickup",
    "carrying",
    "hailed",
    "stalled",
    "silent",
    "offline",
    "away",
    "paused",
]
"""The first of these that is true of a driver:

- `silent`: it sent positions, and has said nothing for `silent_after_s`.
- `hailed`, `stalled`: it has a rider from the street, or has lost its orders by not moving.
- `away`, `paused`: it is on duty, but has missed too many offers in a row, or has asked for a break.
- `carrying`: a rider is on board. `to_pickup`: it has a plan, and nobody on board.
- `offline`: it said so, its shift has ended, or it has no trips left.
- `repositioning`: it is on its way to where it was advised to go. Otherwise it is `idle`.
"""


class Heading(Struct, frozen=True, gc=False):
    """Where an idle driver has been advised to go."""

    lat: float
    lon: float


class FleetRecord(Event, tag="driver"):
    """A driver's whole state. The latest one for a driver stands.

    One is written whenever a field changes, other than `time`, the position, `origin` and `clock_behind_s`.
    The times in `plan` alone count as a change once one has moved by over a minute.
    """

    driver_id: str
    time: float
    """When the dispatcher wrote it."""
    state: DriverState
    """How the driver stands."""
    version: int
    """That of the plan and the terms, as in assignments and advice. It never falls, but a record that
    changes neither may have the same version as the last."""
    plan: Plan
    """The stops that it has yet to make."""
    origin: Waypoint
    """From where and when the plan, or the advice, is driven."""
    lat: float
    """With `lon`, the last position that the dispatcher believed. It dates from `position_time`."""
    lon: float
    position_time: float
    """When the driver was at `lat` and `lon`. Later positions are on the drivers topic."""
    takes_orders: bool
    """Whether it may be given another order, now or after its plan."""
    seats: int
    """The car's seats."""
    seats_taken: int
    """The seats taken by the riders of its plan who are on board."""
    sends_positions: bool = False
    """Whether it sends positions. If not, it is taken to drive its plan from `origin`, on time."""
    clock_behind_s: float = 0.0
    """How slow its phone's clock is. Add this to the times of its own events."""
    trips_left: int | None = None
    """How many more orders it may be given."""
    end_time: float | None = None
    """When its shift ends."""
    dest_lat: float | None = None
    dest_lon: float | None = None
    min_share: float | None = None
    """As in its last `online`."""
    tags: tuple[str, ...] = ()
    """What the car offers."""
    cost_per_km: float | None = None
    """As in its last `online`."""
    advice: Heading | None = None
    """The advice that it is taken to follow. A plan, an `online`, or a position there or off that way ends it."""
    rank: str | None = None
    """The rank at which it queues."""
    rank_since: float | None = None
    """When it entered that rank."""
    rank_place: int | None = None
    """Its place there, from 1, among the cars that take orders. It follows `rank` by a moment."""
    idle_since: float | None = None
    """While it takes orders and has none, since when it has waited for work."""


OrderRecord = Assigned | Released | Cancelled | Expired | Rejected
"""A record of the assignments topic."""
