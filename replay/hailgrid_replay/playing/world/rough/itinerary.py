"""What a driver makes of its plan, knowing who is really in the car."""

from collections.abc import Callable

from hailgrid.model import Plan, Stop, Via


class PendingStops:
    """The stops that one driver means to make.

    The driver follows its latest plan, but knows better in three ways. It carries a rider who is aboard to the
    destination, whatever the plan says. It does not skip a pickup that the dispatcher wrongly takes to be made.
    And it takes nobody aboard for whom there is no room, or who may not share.
    """

    def __init__(self, refuses: Callable[[str], bool], *, pooling: bool) -> None:
        self.aboard: dict[str, Stop] = {}
        """The drop-off of each rider in the car."""
        self.stops: list[Stop] = []
        self.via: dict[str, tuple[Via, ...]] = {}
        """The places at which each ride has yet to call. The driver knows that better too."""
        self._refuses, self._pooling = refuses, pooling
        self._called_for: set[str] = set()

    def follow(self, plan: Plan) -> None:
        """Take a new plan."""
        planned = {(stop.order_id, stop.kind) for stop in plan}
        skipped = [
            stop
            for stop in self.stops
            if stop.kind == "pickup"
            and (stop.order_id, "pickup") not in planned
            and (stop.order_id, "dropoff") in planned
        ]
        self.stops = [stop for stop in self.aboard.values() if (stop.order_id, "dropoff") not in planned]
        to_carry = set(self.aboard)
        for stop in (*skipped, *plan):
            if stop.kind == "dropoff":
                if stop.order_id in to_carry:
                    self.stops.append(stop)
                    if stop.via:
                        self.via.setdefault(stop.order_id, stop.via)
            elif stop.order_id not in self._called_for and not self._refuses(stop.order_id):
                to_carry.add(stop.order_id)
                self.stops.append(stop)

    def next_stop(self, seats: int) -> Stop | None:
        """Where to go now, in a car with so many seats."""
        if not self.stops:
            return None
        stop = self.stops[0]
        load = stop.seats + sum(rider.seats for rider in self.aboard.values())
        may_share = self._pooling and not any(each.exclusive for each in (stop, *self.aboard.values()))
        if stop.kind == "pickup" and self.aboard and (load > seats or not may_share):
            return next(stop for stop in self.stops if stop.order_id in self.aboard)
        return stop

    def is_to_fetch(self, order_id: str) -> bool:
        """Whether an order's pickup is among the stops."""
        return any(stop.order_id == order_id and stop.kind == "pickup" for stop in self.stops)

    def board(self, order_id: str) -> None:
        """A rider gets in."""
        self._called_for.add(order_id)
        self.stops = [stop for stop in self.stops if (stop.order_id, stop.kind) != (order_id, "pickup")]
        self.aboard[order_id] = next(stop for stop in self.stops if stop.order_id == order_id)

    def finish(self, order_id: str) -> None:
        """A rider gets out, or was not there. The driver will not call for it again."""
        self._called_for.add(order_id)
        self.aboard.pop(order_id, None)
        self.via.pop(order_id, None)
        self.stops = [stop for stop in self.stops if stop.order_id != order_id]
