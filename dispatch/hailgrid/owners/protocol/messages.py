"""What zones and fleet shards tell each other. Between two partitions, messages keep their order."""

from functools import cached_property
from typing import Literal

import numpy as np
from msgspec import Struct

from hailgrid.kernel import Floats, Ints
from hailgrid.learning import Leg
from hailgrid.model import Change, Driver, Message, Order, Override, Plan
from hailgrid.model.driver import RankEntry
from hailgrid.travel.traffic import Traffic

Freed = float
"""How a driver has just come free. It is sent as one of these two numbers, which is also how the history counts it."""
CAME_ONLINE: Freed = 0.0
FINISHED_PLAN: Freed = 1.0

GRACE_S = 60.0
"""A booking's car may be this late before another is sought, and no later rider may make it later than this."""

SLOW_DRIVE, SPARE_S = 1.25, 60.0
"""A drive to a booking is allowed this many times as long as planned, and this much more for a decline or two."""

SPECIAL_CAR_S = 60.0
"""A booking takes this much more of an ordinary car's time, to spare one with a tag that it does not need."""


class DriverCopy(Message, tag="copy"):
    """Shard to zone: a usable driver within reach."""

    driver: Driver
    freed: Freed | None = None


class DriverGone(Message, tag="gone"):
    """Shard to zone: drop your copy."""

    driver_id: str


class IdlePositions(Message, tag="moves", dict=True, gc=True):
    """Shard to zone: idle drivers' new positions. The zone may hold no copy of some."""

    driver_ids: list[str]
    lats: list[float]
    lons: list[float]

    @cached_property
    def columns(self) -> tuple[Ints, Floats]:
        """The ids' hashes, and a row for each point. The zones of one process share a message, and so these."""
        return np.fromiter(map(hash, self.driver_ids), np.int64), np.array((self.lats, self.lons), float).T


class Ticket(Message, tag="ticket"):
    """An order, and what its zone needs to know to take it back."""

    order: Order
    ride_s: float
    attempt: int = 1
    declined_by: tuple[str, ...] = ()
    nearest_s: float | None = None
    left_by: tuple[str, ...] = ()
    """The drivers that lost it without declining. It avoids them while another can serve it."""
    since: float | None = None
    """After a release, the time from which its expiry counts."""
    moves: int = 0
    """How often it has been reassigned to a better car."""
    ride_m: float | None = None
    trip_version: int = 0
    """That of its last record on the trips topic. It passes from owner to owner with the right to write there."""
    surge: float | None = None
    """The multiplier when the tariff priced it. None if the order brought its own price."""
    reserved_for: str | None = None
    """The driver that the desk has chosen for a booking."""


class Proposal(Message, tag="proposal"):
    """Zone to shard: give these orders, all or none, to this version of a driver.

    With no `plan`, they are served in turn after the stops that the driver has. The version does not matter
    if the driver is held for the order, or if the desk chose it by an `override`.
    """

    zone: int
    driver_id: str
    version: int
    time: float
    cause_time: float
    tickets: tuple[Ticket, ...]
    plan: Plan | None = None
    override: Override | None = None
    held_for: str | None = None
    """After a move, the order for which the driver was held."""
    traffic: int | None = None
    """The version of the zone's traffic model."""
    policy: str | None = None
    """The policy that chose, if it is not the cluster's."""
    rank_entry: RankEntry | None = None
    """If the driver was chosen for its turn at a rank, the place that it must still have."""
    claimed: bool = False
    """Whether the driver was chosen for holding this booking's claim, which it must still do."""


class Verdict(Message, tag="verdict"):
    """Shard to zone: the answer to a proposal. The driver's current copy, or its removal, comes just before."""

    driver_id: str
    order_ids: tuple[str, ...]
    refusal: str | None = None


class Canvass(Message, tag="canvass"):
    """Zone to every shard of its region: which car is best for this booking? Only `holder_id` is to have its claim."""

    zone: int
    number: tuple[int, int]
    """The zone's incarnation, and a count."""
    ticket: Ticket
    deadline: float
    """A car that would come later is of no use."""
    holder_id: str | None = None


class Bid(Struct, frozen=True, order=True, array_like=True, gc=False):
    """A car that could serve a booking. The least bid is the best."""

    risk_s: float
    """How late it would be if it were slow. It is below 0 for the desk's choice."""
    cost_s: float
    driver_id: str
    drive_s: float
    is_late: bool
    is_held: bool
    """Whether it has the booking's claim."""
    busy_until: float | None
    """When it should be free, if the policy gives orders only to free cars and it is not."""


class CanvassReply(Message, tag="canvass_reply"):
    """Shard to zone: my best car, if I have any."""

    order_id: str
    number: tuple[int, int]
    bid: Bid | None = None


class Unclaim(Message, tag="unclaim"):
    """Zone to shard: this booking no longer counts on this driver."""

    driver_id: str
    order_id: str


class Transfer(Struct, omit_defaults=True):
    """One order's part in a move: from the driver who has it, to this `version` of another."""

    ticket: Ticket
    from_id: str
    to_id: str
    version: int | None = None
    plan: Plan | None = None
    """As in a proposal."""
    pickup_by: float | None = None
    """The move is worth making only if the new driver is there by then. Once it is held: when it will be."""


class Move(Message, tag="move"):
    """Shard to shard: orders change drivers. It visits each new driver, to hold it, and then each old one.

    The message is the move's only state, so it survives whatever messages survive.
    """

    transfers: tuple[Transfer, ...]
    reason: str
    time: float
    zone: int | None = None
    """The zone that asked, which gets a `MoveVerdict`."""
    override: Override | None = None
    held: int = 0
    """How many of the new drivers are held."""
    released: tuple[Ticket, ...] = ()
    """The orders that their old drivers have let go."""

    @property
    def driver_id(self) -> str:
        """The driver that an unfinished move visits next."""
        if self.held < len(self.transfers):
            return self.transfers[self.held].to_id
        return self.transfers[len(self.released)].from_id


class MoveVerdict(Message, tag="move_verdict"):
    """Shard to zone: a move that it asked for is over."""

    transfers: tuple[Transfer, ...]
    refusal: str | None = None


class EndHold(Message, tag="end_hold"):
    """To a shard: the order that this driver is held for will not come."""

    driver_id: str
    order_id: str


class Offers(Message, tag="offers"):
    """Shard to zone: those of a driver's orders that may be reassigned, in place of any offered before."""

    driver: Driver
    tickets: tuple[Ticket, ...] = ()


class AtRisk(Message, tag="at_risk"):
    """Shard to zone: find this order another driver, who is there by `pickup_by`. Repeated while it is so."""

    ticket: Ticket
    driver_id: str
    reason: str
    pickup_by: float | None = None


class RiskOver(Message, tag="risk_over"):
    """Shard to zone: the order can stay with its driver."""

    order_id: str


class Reopen(Message, tag="reopen"):
    """Shard to zone: the order was released, and waits again, or goes to the driver held for its `transfer`."""

    ticket: Ticket
    reason: str | None = None
    transfer: Transfer | None = None
    held_for: str | None = None
    override: Override | None = None


Ending = Literal["completed", "inferred", "cancelled"]


class Ended(Message, tag="ended"):
    """Shard to zone: the driver is done with the order. It is `inferred` if no stop of it was reported."""

    order_id: str
    driver_id: str
    how: Ending
    trip_version: int = 0


class Withdraw(Message, tag="withdraw"):
    """Zone to shard: an order that this driver was given is cancelled."""

    driver_id: str
    order_id: str
    reason: str = "cancelled_by_rider"


class Amend(Message, tag="amend"):
    """Zone to shard: the newest word from the rider or the desk on an order that this driver was given."""

    driver_id: str
    request: Change | Override


class LatePickup(Message, tag="late_pickup"):
    """Shard to zone: a driver reports that it picked up an order that had been taken from it."""

    order_id: str
    driver_id: str
    lat: float
    lon: float


class Recall(Message, tag="recall"):
    """Zone to shard: release this order, because another driver has its rider."""

    driver_id: str
    late: LatePickup


class NotRecalled(Message, tag="not_recalled"):
    """Shard to zone: the driver has reported the pickup too, or else no longer has the order."""

    late: LatePickup
    has_rider: bool


class Ruling(Message, tag="ruling"):
    """Zone to shard: the answer to a late pickup. It comes with a `ticket` if the order is assigned anew."""

    driver_id: str
    order_id: str
    stands: bool
    ticket: Ticket | None = None
    trip_version: int = 0


class Steer(Message, tag="steer"):
    """Zone to shard: advise this version of an idle driver to move."""

    driver_id: str
    version: int
    lat: float
    lon: float


class PlaceInLine(Message, tag="place_in_line"):
    """The zone that counts a rank's queue to a shard: this driver is now in this `place`, from 1."""

    driver_id: str
    entry: RankEntry
    place: int


class Guest(Message, tag="guest"):
    """Zone to neighbour: one of my orders waits near your border. `new` if it has just been placed."""

    ticket: Ticket
    new: bool = False


class GuestGone(Message, tag="guest_gone"):
    """Zone to neighbour: it waits no more."""

    order_id: str


class SnapshotRequest(Message, tag="snapshot_request"):
    """A restored zone to every partition of its region: send me my copies and guests again."""

    zone: int
    incarnation: int


class SnapshotEnd(Message, tag="snapshot_end"):
    """The last message of the answer."""

    partition: int
    incarnation: int


class Legs(Message, tag="legs"):
    """Shard to the partition that learns traffic: what my cars have driven. With none, only time has passed."""

    legs: list[Leg]


class NewTraffic(Message, tag="traffic"):
    """That partition to all: time everything by this model, unless you have a later one."""

    traffic: Traffic


STALE = "stale_version"
"""The refusal that a fresh copy cures. Any other names a promise that the plan would break."""

REASSIGNED = "reassigned"
"""The reason for a move to a better car."""

KEPT = "order_kept"
"""The refusal of a move by the driver who has the order: it has the rider, or is failing it no more."""

DECLINED = "declined"
"""The refusal by which a zone learns of a decline that came after the order's release."""

FAULT = "dispatch_fault"
"""The reason for whatever was set aside because deciding on it raised an error."""

ShardMessage = Proposal | Move | EndHold | Amend | Recall | Ruling | Withdraw | Steer | PlaceInLine | Unclaim
"""Those for the shard of one driver."""

OwnerMessage = (
    ShardMessage
    | DriverCopy
    | DriverGone
    | IdlePositions
    | Verdict
    | Canvass
    | CanvassReply
    | MoveVerdict
    | Offers
    | AtRisk
    | RiskOver
    | Reopen
    | Ended
    | LatePickup
    | NotRecalled
    | Guest
    | GuestGone
    | SnapshotRequest
    | SnapshotEnd
    | Legs
    | NewTraffic
)
