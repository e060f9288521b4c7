"""What zones and fleet shards tell each other. Between two partitions, messages keep their order."""

from hailgrid.model import Driver, Message, Order, Plan


class DriverCopy(Message, tag="copy"):
    """Shard to zone: a usable driver within reach."""

    driver: Driver
    freed: float | None = None
    """Set when it has just come free: 0 by coming online, 1 by finishing its plan."""


class DriverGone(Message, tag="gone"):
    """Shard to zone: drop your copy."""

    driver_id: str


class Moves(Message, tag="moves"):
    """Shard to zone: idle drivers' new positions."""

    driver_ids: list[str]
    lats: list[float]
    lons: list[float]


class Ticket(Message, tag="ticket"):
    """An order, and what its zone needs to know to take it back."""

    order: Order
    ride_s: float
    attempt: int = 1
    declined_by: tuple[str, ...] = ()
    nearest_s: float | None = None


class Proposal(Message, tag="proposal"):
    """Zone to shard: give these orders, all or none, to this version of a driver.

    With no `plan`, they are served in turn after the stops that the driver has.
    """

    zone: int
    driver_id: str
    version: int
    time: float
    cause_time: float
    tickets: tuple[Ticket, ...]
    plan: Plan | None = None


class Verdict(Message, tag="verdict"):
    """Shard to zone: the answer to a proposal. The driver's current copy, or its removal, comes just before."""

    driver_id: str
    order_ids: tuple[str, ...]
    refusal: str | None = None


class Reopen(Message, tag="reopen"):
    """Shard to zone: the order was released, and waits again."""

    ticket: Ticket


class Withdraw(Message, tag="withdraw"):
    """Zone to shard: the rider cancelled an order that this driver was given."""

    driver_id: str
    order_id: str


class Steer(Message, tag="steer"):
    """Zone to shard: advise this version of an idle driver to move."""

    driver_id: str
    version: int
    lat: float
    lon: float


class Guest(Message, tag="guest"):
    """Zone to neighbour: one of my orders waits near your border. `new` if it has just been placed."""

    ticket: Ticket
    new: bool = False


class GuestGone(Message, tag="guest_gone"):
    """Zone to neighbour: it waits no more."""

    order_id: str


class SnapshotRequest(Message, tag="snapshot_request"):
    """A restored zone to every partition: send me my copies and guests again."""

    zone: int
    incarnation: int


class SnapshotEnd(Message, tag="snapshot_end"):
    """The last message of the answer."""

    partition: int
    incarnation: int


STALE = "stale_version"
"""The refusal that a fresh copy cures. Any other names a promise that the plan would break."""

InternalMessage = (
    DriverCopy
    | DriverGone
    | Moves
    | Proposal
    | Verdict
    | Reopen
    | Withdraw
    | Steer
    | Guest
    | GuestGone
    | SnapshotRequest
    | SnapshotEnd
)
