"""A driver as its fleet shard knows it, and as zones see it."""

from msgspec import Struct

from hailgrid.model.plan import Plan, Waypoint


class RankEntry(Struct, frozen=True, gc=False):
    """The rank at which a driver queues, and since when. Of two that entered together, the lower id is first."""

    rank: str
    since: float


class Driver(Struct, omit_defaults=True, gc=False):
    """A driver's state.

    `lat`, `lon` is its last known position. While it has a `plan` or a `heading`, it is taken to follow the
    fastest route there from `origin`, until a position says otherwise. `version` changes with the plan and
    the terms of the shift, never with a position alone.
    """

    driver_id: str
    version: int
    lat: float
    lon: float
    origin: Waypoint
    seats: int
    plan: Plan = ()
    heading: tuple[float, float] | None = None
    online: bool = True
    trips_left: int | None = None
    end_time: float | None = None
    dest_lat: float | None = None
    dest_lon: float | None = None
    min_share: float | None = None
    held: bool = False
    """Whether it is kept from new orders for now, as while it carries a rider from the street."""
    tags: tuple[str, ...] = ()
    cost_per_km: float | None = None
    rank_entry: RankEntry | None = None
    """Set while it queues at a rank. A policy is not shown such a driver."""
    kept_for: Waypoint | None = None
    """Set while a booking counts on it: it takes no ride after which it could not be at this point by this time."""
    idle_since: float | None = None
    """While it takes orders and has none, since when it has waited for work, by the dispatcher's clock."""

    @property
    def usable(self) -> bool:
        """Whether it may be given another order, now or after its plan."""
        return self.online and self.trips_left != 0 and not self.held
