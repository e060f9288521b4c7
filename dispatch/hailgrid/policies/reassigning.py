"""What `--reassign` shows a policy that moves orders itself, and what that policy returns."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from hailgrid.kernel import Floats, Ints, Records
from hailgrid.model import Driver, Order, Plan


class Movable(NamedTuple):
    """An assigned order that the limits on moves still let change drivers."""

    order: Order
    ride_s: float
    driver: Driver
    """Its present driver, with the order in its plan."""
    pickup_at: float
    latest_pickup: float
    """A move may not make the pickup later than this."""
    barred: tuple[str, ...]
    """The ids of drivers that must not get it, its present one among them."""
    own: bool
    """Whether this zone owns it. A move must include an order that it does."""


class Reassignment(NamedTuple):
    """One order's new driver, with that driver's whole new plan. With no plan, the order is served last."""

    order_id: str
    driver: Driver
    plan: Plan | None = None
    pickup_at: float | None = None
    """If given, the move is refused when the driver turns out to be much later than this."""


@runtime_checkable
class PricingPolicy(Protocol):
    """A policy that knows what a free car is worth, so that `Rematcher` does not spend a valuable one on a move."""

    def prices(self, drivers: Records, slots: Ints) -> Floats:
        """The worth, in seconds of a rider's wait, of the drivers in some slots of a table."""


@runtime_checkable
class ReassigningPolicy(Protocol):
    """A policy that chooses its own moves. Any other gets those of `Rematcher`."""

    def reassign(self, now: float, movable: Mapping[str, Movable]) -> Sequence[Sequence[Reassignment]]:
        """The moves to make now. Each is made whole or not at all, and no driver may be in two.

        It is called about once a second, after the matches of `decide` have been made. `movable` is by order id.
        """
