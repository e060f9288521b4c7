"""The promises to riders, and the limits of cars, judged on the rows of `outcomes.csv`."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from hailgrid.model import Online, Order, Waypoint
from hailgrid.travel import city_travels, with_free_u_turns
from hailgrid_replay.judging.audit.jobs import rides_alone
from hailgrid_replay.judging.audit.limits import Faults, Limits
from hailgrid_replay.judging.audit.logs import Logs
from hailgrid_replay.judging.audit.rows import OutcomeRow
from hailgrid_replay.judging.audit.rules import TOLERANCE_S, Breach, of_driver, of_order


class _Call(NamedTuple):
    """A stop that was made. Calls sort by time; in one instant, those that free seats come first."""

    time: float
    rank: int
    order_id: str
    lat: float
    lon: float
    boarding: int
    """Seats taken, or if negative given back."""


class _ShiftRides(NamedTuple):
    """The rides that a driver was given in one shift. `terms` is None if it had not come online."""

    driver_id: str
    terms: Online | None
    rows: list[OutcomeRow]
    calls: list[_Call]


class RideAudit:
    """Checks rows that are well formed, assigned, and of orders that were sent, against the shifts given.

    A trip that the desk closed is not judged. Nor is a destination or a pickup time that was changed, since the
    logs do not say whether the change came in time.
    """

    def __init__(
        self, rows: list[OutcomeRow], shifts: Mapping[str, Sequence[Online]], logs: Logs, limits: Limits
    ) -> None:
        self._logs, self._limits = logs, limits
        # A car that is sent elsewhere on its way may save a U-turn.
        self._fastest = city_travels(with_free_u_turns(limits.travel)).map(
            lambda own: limits._replace(travel=own)
        )
        self._rows = [row for row in rows if not logs.desk_asked(row.order_id, "finish")]
        by_shift: defaultdict[tuple[str, int], list[OutcomeRow]] = defaultdict(list)
        for row in self._rows:
            by_shift[row.driver_id, shift_number(shifts.get(row.driver_id, ()), row.decided_at)].append(row)
        self._shifts = [
            _ShiftRides(
                driver_id,
                shifts[driver_id][number] if number >= 0 else None,
                own,
                sorted(call for row in own for call in _calls(row, logs.orders[row.order_id])),
            )
            for (driver_id, number), own in by_shift.items()
        ]

    def impossible(self, *, pooling: bool) -> Iterator[Breach]:
        """What no car can have done, on any day."""
        for row in self._rows:
            times = (self._logs.orders[row.order_id].time, row.decided_at, row.pickup_at, row.dropoff_at)
            if any(before > after + TOLERANCE_S for before, after in pairwise(times)):
                yield of_order("out_of_order", row.order_id, f"its times are {', '.join(map(str, times))}")
        for driver_id, terms, rows, calls in self._shifts:
            if terms is None:
                yield of_driver(
                    "driver_not_working", driver_id, f"it was not online for {rows[0].order_id!r}"
                )
                continue
            for rule, detail in (
                *self._load_faults(terms, calls, pooling),
                *self._driving_faults(terms, calls),
            ):
                yield of_driver(rule, driver_id, detail)

    def late(
        self, limits_of: Callable[[str], Limits], left_at: Mapping[str, float] | None = None
    ) -> Iterator[Breach]:
        """The limits on time that the rides missed. `limits_of` gives those under which an order was assigned.

        `left_at` says when each car left its pickup, if that is known.
        """
        logs = self._logs
        for row in self._rows:
            order, limits = logs.orders[row.order_id], limits_of(row.order_id)
            faults = [] if row.order_id in logs.retimed else list(limits.of_pickup(order, row.pickup_at))
            if row.order_id not in logs.changed:
                left = (left_at or {}).get(row.order_id, row.pickup_at + limits.stops.at("pickup"))
                faults += limits.of_dropoff(order, left, row.dropoff_at)
            for rule, detail in faults:
                if left_at is None and logs.left_plan(row.driver_id, row.order_id):
                    detail += " (its driver did not keep to its last plan, which may have reached it late)"
                yield of_order(rule, row.order_id, detail)
        for driver_id, terms, _, calls in self._shifts:
            if terms and not any(call.order_id in logs.changed for call in calls):
                last = calls[-1]
                for rule, detail in limits_of(last.order_id).of_shift_end(
                    terms, last.order_id, Waypoint(last.lat, last.lon, last.time)
                ):
                    yield of_driver(rule, driver_id, detail)

    def wrongly_assigned(self, limits_of: Callable[[str], Limits]) -> Iterator[Breach]:
        """The rides that their drivers should not have been given."""
        logs = self._logs
        for row in self._rows:
            if approach := logs.approaches.get(row.order_id):
                by_desk = logs.desk_asked(row.order_id, "assign", row.driver_id)
                order, limits = logs.orders[row.order_id], limits_of(row.order_id)
                for rule, detail in limits.of_approach(order, approach, row.decided_at, by_desk=by_desk):
                    yield of_order(rule, row.order_id, detail)
        for driver_id, terms, rows, _ in self._shifts:
            if terms is None:
                continue
            faults = list(terms_faults(terms, {row.order_id: row.decided_at for row in rows}))
            for row in rows:
                limits = limits_of(row.order_id)
                if row.order_id in logs.approaches:  # Without one, the driver took the rider unasked.
                    faults += limits.of_match(terms, logs.orders[row.order_id])
                faults += limits.of_share(terms, logs.orders[row.order_id], logs.approaches.get(row.order_id))
            for rule, detail in faults:
                yield of_driver(rule, driver_id, detail)

    def _load_faults(self, shift: Online, calls: list[_Call], pooling: bool) -> Faults:
        """A load counts once it has lasted longer than rounding could explain."""
        seats, logs = shift.seats or self._limits.settings.seats, self._logs
        on_board: dict[str, int] = {}
        for place, call in enumerate(calls):
            if call.boarding < 0:
                on_board.pop(call.order_id, None)
                continue
            on_board[call.order_id] = call.boarding
            lasts = place + 1 == len(calls) or calls[place + 1].time > call.time + TOLERANCE_S
            if (load := sum(on_board.values()) if lasts else call.boarding) > seats:
                yield "too_many_seats", f"{load} on board with {call.order_id!r}, in {seats} seats"
            if lasts and len(on_board) > 1 and not pooling:
                yield "double_booking", f"it carries {' and '.join(map(repr, on_board))} at once"
            elif (
                lasts and len(on_board) > 1 and any(rides_alone(logs.orders[each], logs) for each in on_board)
            ):
                yield "not_alone", f"it carries {' and '.join(map(repr, on_board))} at once"

    def _driving_faults(self, shift: Online, calls: list[_Call]) -> Faults:
        lat, lon, left_at = shift.lat, shift.lon, shift.time
        kerb = None
        for call in calls:
            if call.boarding < 0 and call.order_id in self._logs.changed:
                continue
            here = self._limits.travel.place(call.lat, call.lon), call.boarding > 0
            if here == kerb:  # One stop, whose time counts from the last who gets in or out.
                left_at = call.time
            kerb = here
            order, start, end = self._logs.orders[call.order_id], (lat, lon), (call.lat, call.lon)
            via = order.via if call.boarding < 0 else ()
            # On a ride between cities, a car may have gone by the ways of either.
            cities = {
                self._fastest.number_at(*point)
                for point in (start, end, (order.pickup_lat, order.pickup_lon))
            }
            drive_s = min(self._fastest.values[city].drive_s(start, via, end) for city in cities)
            drive_s /= self._limits.speed_factor(shift)
            if left_at + drive_s > call.time + TOLERANCE_S:
                stop = f"the {'pickup' if call.boarding > 0 else 'drop-off'} of {call.order_id!r}"
                yield "impossible_drive", f"{call.time - left_at:.2f} s for the {drive_s:.2f} s to {stop}"
            lat, lon, left_at = (
                call.lat,
                call.lon,
                call.time + self._limits.stops.at("pickup" if call.boarding > 0 else "dropoff"),
            )


def shift_number(shifts: Sequence[Online], time: float) -> int:
    """Which of a driver's shifts, in time order, is the last to have started by a time; -1 if none."""
    return bisect_right(shifts, time + TOLERANCE_S, key=lambda shift: shift.time) - 1


def terms_faults(shift: Online, decided_at: Mapping[str, float]) -> Faults:
    """Whether a shift had room for some orders, given when each was assigned."""
    if shift.max_trips is not None and len(decided_at) > shift.max_trips:
        yield "too_many_trips", f"{len(decided_at)} orders, where max_trips is {shift.max_trips}"
    for order_id, time in decided_at.items():
        if shift.end_time is not None and time > shift.end_time + TOLERANCE_S:
            yield "driver_not_working", f"it got {order_id!r} after its shift had ended"


def _calls(row: OutcomeRow, order: Order) -> tuple[_Call, _Call]:
    rank = 0 if row.dropoff_at > row.pickup_at else 2
    return (
        _Call(row.pickup_at, 1, order.order_id, order.pickup_lat, order.pickup_lon, order.seats),
        _Call(row.dropoff_at, rank, order.order_id, order.dropoff_lat, order.dropoff_lon, -order.seats),
    )
