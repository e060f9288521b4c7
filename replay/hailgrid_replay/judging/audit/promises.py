"""Each assignment, judged by its own plan. With mishaps, that is all that the dispatcher answers for."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

from hailgrid.model import Assigned, Online, OrderRecord, Plan, Stop, Waypoint
from hailgrid_replay.judging.audit.limits import Faults, Limits
from hailgrid_replay.judging.audit.logs import Logs, approach_of
from hailgrid_replay.judging.audit.rides import shift_number, terms_faults
from hailgrid_replay.judging.audit.rules import TOLERANCE_S, Breach, of_driver, of_order


class Promises:
    """Checks every assignment that has a pickup to make, whether or not it lasted.

    `limits_of` gives the travel times by which a record's plan was made. Each of the `shifts` is dated when the
    dispatcher was told of it.
    """

    def __init__(
        self,
        logs: Logs,
        shifts: Mapping[str, Sequence[Online]],
        limits_of: Callable[[Assigned], Limits],
        *,
        pooling: bool,
    ) -> None:
        self._logs, self._shifts, self._limits_of, self._pooling = logs, shifts, limits_of, pooling

    def check(self) -> Iterator[Breach]:
        """Every driver's plans, by version."""
        for driver_id, records in self._logs.plans.items():
            yield from self._check_driver(driver_id, sorted(records, key=lambda record: record.version or 0))

    def _check_driver(self, driver_id: str, records: list[OrderRecord]) -> Iterator[Breach]:
        shifts = self._shifts.get(driver_id, ())
        kept: defaultdict[int, dict[str, float]] = defaultdict(dict)
        earlier: Plan = ()
        promised: dict[str, Limits] = {}
        for before, record in zip([None, *records], records, strict=False):
            if before and before.version != record.version:
                earlier = before.plan or ()
            order = self._logs.orders.get(record.order_id)
            if not (order and isinstance(record, Assigned) and (approach := approach_of(record))):
                continue
            limits, number = self._limits_of(record), shift_number(shifts, record.time)
            promised[record.order_id] = limits
            by_desk = self._logs.desk_asked(record.order_id, "assign", driver_id)
            for rule, detail in limits.of_approach(order, approach, record.time, by_desk=by_desk):
                yield of_order(rule, record.order_id, f"{detail}, as assigned to {driver_id!r}")
            yield from self._late_stops(record, earlier, limits, promised)
            if number < 0:
                yield of_driver("driver_not_working", driver_id, f"it was not online for {record.order_id!r}")
                continue
            shift, last = shifts[number], record.plan[-1]
            if self._logs.entries[record.order_id][-1][:3] == ("assigned", record.time, record.attempt):
                kept[number][record.order_id] = record.time
            for rule, detail in (
                *self._load_faults(record, shift.seats or limits.settings.seats),
                *limits.of_shift_end(shift, last.order_id, Waypoint(last.lat, last.lon, last.at)),
                *limits.of_match(shift, order),
                *limits.of_share(shift, order, approach),
            ):
                yield of_driver(rule, driver_id, detail)
        for number, decided_at in kept.items():
            for rule, detail in terms_faults(shifts[number], decided_at):
                yield of_driver(rule, driver_id, detail)

    def _late_stops(
        self, record: Assigned, earlier: Plan, limits: Limits, promised: Mapping[str, Limits]
    ) -> Iterator[Breach]:
        """A stop that the driver had before may be late already. The new order must only not make it later.

        Each ride's longest time is by the limits that it was `promised` under.
        """
        was_at = _times_without_new_orders(record, earlier, limits)
        left_at: dict[str, float] = {}
        for stop in record.plan:
            order = self._logs.orders.get(stop.order_id)
            if stop.kind == "pickup":
                left_at[stop.order_id] = stop.at + limits.stops.at("pickup")
            if order is None or (
                stop.order_id != record.order_id and stop.at <= was_at.get(_key(stop), stop.at) + TOLERANCE_S
            ):
                continue
            faults: list[tuple[str, str]] = []
            if stop.kind == "pickup":
                faults += () if stop.order_id in self._logs.retimed else limits.of_pickup(order, stop.at)
            elif stop.order_id not in self._logs.changed:
                left, was_left = left_at.get(stop.order_id), was_at.get((stop.order_id, "pickup"))
                if left is not None and was_left is not None and stop.order_id != record.order_id:
                    was_s = was_at[_key(stop)] - was_left - limits.stops.at("pickup")
                    left = left if stop.at - left > was_s + TOLERANCE_S else None
                faults += promised.get(stop.order_id, limits).of_dropoff(order, left, stop.at)
                if not faults and stop.by is not None and stop.at > stop.by + TOLERANCE_S:
                    faults.append(
                        ("detour_too_long", f"{stop.at - stop.by:.2f} s after the time promised on board")
                    )
            for rule, detail in faults:
                yield of_order(
                    rule, stop.order_id, f"{detail}, in the plan that came with {record.order_id!r}"
                )

    def _load_faults(self, record: Assigned, seats: int) -> Faults:
        """A car may turn out to hold too much. The new order's rider must not be in it then."""
        fetched = {stop.order_id for stop in record.plan if stop.kind == "pickup"}
        on_board = {stop.order_id: stop.seats for stop in record.plan if stop.order_id not in fetched}
        for stop in record.plan:
            if stop.kind == "dropoff":
                on_board.pop(stop.order_id, None)
                continue
            on_board[stop.order_id] = self._logs.orders.get(stop.order_id, stop).seats
            if record.order_id in on_board and (load := sum(on_board.values())) > seats:
                yield "too_many_seats", f"{load} planned on board with {record.order_id!r}, in {seats} seats"
            if record.order_id in on_board and len(on_board) > 1 and not self._pooling:
                yield "double_booking", f"it is to carry {' and '.join(map(repr, on_board))} at once"


def _times_without_new_orders(
    record: Assigned, earlier: Plan, limits: Limits
) -> dict[tuple[str, str], float]:
    """When the stops left of the earlier plan would have been made, in their sequence, from the new plan's origin.

    A rider whom the car turned out to have aboard came with no record, and so is taken to have been first.
    """
    stops = {_key(stop): stop for stop in record.plan}
    known = {stop.order_id for stop in earlier} | {
        stop.order_id for stop in record.plan if stop.kind == "pickup"
    }
    found = [stop for stop in record.plan if stop.order_id not in known]
    lat, lon, time = record.origin.lat, record.origin.lon, record.origin.time
    times = {}
    kerb = None
    for stop in (*found, *(stops[_key(stop)] for stop in earlier if _key(stop) in stops)):
        if (here := (limits.travel.place(stop.lat, stop.lon), stop.kind)) == kerb:
            time -= limits.stops.at(stop.kind)
        kerb = here
        time += limits.drive_s((lat, lon), stop.via, (stop.lat, stop.lon))
        time = times[_key(stop)] = time if stop.after is None else max(time, stop.after)
        lat, lon, time = stop.lat, stop.lon, time + limits.stops.at(stop.kind)
    return times


def _key(stop: Stop) -> tuple[str, str]:
    return stop.order_id, stop.kind
