"""Changes to a driver's plan: following the car, adding orders, making stops, and taking orders out."""

import dataclasses
import math
from collections.abc import Collection, Sequence
from typing import Literal

from msgspec.structs import replace

from hailgrid.model import Driver, Order, Plan, Stop, Waypoint
from hailgrid.model.plan import stops_but
from hailgrid.owners.protocol.admission import road_fault
from hailgrid.owners.protocol.messages import DECLINED, GRACE_S, Ticket
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.sizes import ORDERS_THAT_FIT, ROOM_BYTES, size_of
from hailgrid.owners.protocol.state import DAY_S, DriverRecord
from hailgrid.owners.shard.approach import LEFT_M, aim, has_left_via, where_to_time_from
from hailgrid.owners.shard.claims import kept_for
from hailgrid.owners.shard.legs import LegWatch
from hailgrid.schedule import (
    broken_promise,
    locate,
    next_point,
    onward,
    origin_after,
    past_via,
    ride_seconds,
    stops_of,
    timed,
)
from hailgrid.settings import Settings
from hailgrid.travel import has_directions
from hailgrid.travel.sphere import chord_m, great_circle_m

ON_ROUTE_M = 50.0
"""A position this near to where the route should have brought a car confirms the route."""

ON_TIME_S = 15.0
"""A car is off its plan if it will reach a stop this much sooner or later, or should have left it this long ago."""

SAME_TIME_S = 1e-4
"""A stop that is made this near to its planned time leaves the other times as they are."""


Chooser = Literal["policy", "desk", "claim", "canvass"]
"""Who puts an order into a plan. A canvass only tries it there, and minds distance and other claims itself."""


class Plans:
    """Tries and changes the plans of a shard's drivers."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.legs = LegWatch(context)
        settings, reach_s = (
            context.settings,
            max(context.settings.booking_reach_s, context.settings.max_pickup_s),
        )
        for_claims = dataclasses.replace(settings, max_pickup_s=reach_s, confidence=0.5)
        self._limits: dict[Chooser, Settings] = {
            "policy": settings,
            "desk": dataclasses.replace(settings, max_pickup_s=DAY_S),
            "claim": for_claims,
            "canvass": dataclasses.replace(for_claims, max_pickup_s=DAY_S),
        }

    def follow_position(self, record: DriverRecord) -> bool:
        """Bring a driver up to date with its last position. Says whether that changed its plan or its times."""
        context, driver = self._context, record.driver
        if driver.lat != record.lat or driver.lon != record.lon:
            driver = record.driver = replace(driver, lat=record.lat, lon=record.lon)
        if not (driver.plan or driver.heading):
            return False
        if record.position_time <= driver.origin.time and not has_left_via(record):
            return False
        first = driver.plan[0] if driver.plan else None
        is_overdue = first and record.position_time > first.at + context.stops.at(first.kind) + ON_TIME_S
        ahead = onward(driver, record.position_time, context.travel) if first and first.via else driver
        if not is_overdue and self._is_on_route(
            ahead, Waypoint(record.lat, record.lon, record.position_time)
        ):
            if ahead is not driver:
                self.replan(record, ahead.plan, ahead.origin)
            return ahead is not driver
        origin = Waypoint(*where_to_time_from(record, context), record.position_time)
        record.driver = replace(driver, origin=origin, plan=self.timed(driver.plan, origin), heading=None)
        if record.approach:
            record.approach.strayed = True
        return True

    def reach_via(self, record: DriverRecord) -> None:
        """The car has come to the next place of its ride's `via`. It goes on from there when the wait is over."""
        via = record.driver.plan[0].via
        self.follow_position(record)
        if record.driver.plan[0].via == via:
            driver = past_via(record.driver, self._context.travel)
            self.replan(record, driver.plan, driver.origin)

    def skip_via(self, record: DriverRecord) -> None:
        """The car drives away from that place. Its rider has thought better of it, or it called there unseen."""
        stop, *rest = record.driver.plan
        origin = Waypoint(record.lat, record.lon, record.position_time)
        self.replan(record, self.timed((replace(stop, via=stop.via[1:]), *rest), origin), origin)
        self._context.output.counts["inferred", "via"] += 1

    def _is_on_route(self, driver: Driver, seen: Waypoint) -> bool:
        """Whether a car is seen about where its route should have brought it, and facing that way."""
        travel = self._context.travel
        if driver.origin.time >= seen.time:  # It should be waiting for its rider on the way.
            return great_circle_m(driver.origin.lat, driver.origin.lon, seen.lat, seen.lon) <= LEFT_M
        expected = locate(driver, seen.time, travel)
        ahead_s = expected.time - seen.time
        near_m = ON_ROUTE_M + ahead_s * travel.metric.top_speed_mps
        if not (driver.plan and has_directions(travel)):
            return great_circle_m(expected.lat, expected.lon, seen.lat, seen.lon) <= near_m + travel.slack_m
        stop, metric = next_point(driver.plan[0]), travel.metric
        behind_s = travel.seconds(seen.lat, seen.lon, *stop) - travel.seconds(
            expected.lat, expected.lon, *stop
        )
        off_m = chord_m(travel.place(expected.lat, expected.lon), travel.place(seen.lat, seen.lon))
        turning_s = metric.u_turn * metric.seconds_per_unit  # A car in a U-turn may seem to face either way.
        return off_m <= near_m and abs(behind_s - ahead_s) <= ON_TIME_S + turning_s

    def plan_with(
        self,
        record: DriverRecord,
        tickets: Sequence[Ticket],
        sequence: Plan | None,
        now: float,
        *,
        without: Collection[str] = (),
        chosen_by: Chooser = "policy",
    ) -> tuple[Plan, Waypoint] | str:
        """The driver's plan with some more orders, and its origin; or the rule that this would break.

        Args:
            sequence: All the stops in the order to make them. Without it, the new ones come last.
            without: Orders that the driver is about to give up.
            chosen_by: The desk may send a car from any distance, though that costs a booking. A claim may send one
                from `--booking-reach`, and has made its own allowance for traffic.
        """
        context, driver = self._context, onward(record.driver, now, self._context.travel)
        travel, settings = context.travel, self._limits[chosen_by]
        origin = locate(driver, now, travel)
        if driver.kept_for:
            own = [ticket.order.order_id for ticket in tickets]
            driver = replace(
                driver, kept_for=kept_for(record.claims, own) if chosen_by in ("policy", "claim") else None
            )
        if without:
            driver = _less(driver, without)
        new_stops: Plan = ()
        for ticket in tickets:
            order_id = ticket.order.order_id
            if order_id in record.rides:
                return "id_already_in_plan"
            past = record.past_rides.get(order_id)
            if past and past.stage == "declined":
                return DECLINED
            if chosen_by == "desk" and (fault := road_fault(ticket.order, travel)):
                return fault  # The order is in a city that has other roads.
            new_stops += stops_of(ticket.order, ride_seconds(ticket.order, ticket.ride_s, travel), settings)
        stops = driver.plan + new_stops if sequence is None else _arranged(driver.plan, new_stops, sequence)
        if stops is None:
            return "malformed_plan"
        plan = self.timed(stops, origin)
        new_orders = [(ticket.order, ticket.declined_by) for ticket in tickets]
        if fault := broken_promise(plan, origin, driver, travel, settings, new_orders):
            return fault
        may_be_full = len(record.rides) + len(tickets) > ORDERS_THAT_FIT
        return (
            "record_full"
            if may_be_full and size_of((record.rides, tickets, plan)) > ROOM_BYTES
            else (plan, origin)
        )

    def wanted_by(self, order: Order) -> float:
        """The time after which a booking's car counts as late. Infinity for any other order."""
        if order.pickup_after is None or not order.is_booking or self._context.traits.times_bookings:
            return math.inf
        return order.pickup_after + GRACE_S

    def promise_pickup(self, plan: Plan, order: Order) -> Plan:
        """A timed plan in which no later order can make a booking late, or later than it is."""
        if (wanted_by := self.wanted_by(order)) == math.inf:
            return plan
        return tuple(
            replace(stop, by=sooner(stop.by, max(wanted_by, stop.at)))
            if (stop.order_id, stop.kind) == (order.order_id, "pickup")
            else stop
            for stop in plan
        )

    def keep_at_pickup(self, record: DriverRecord, order_id: str) -> None:
        """Promise the pickup at which a car waits, so that no order is put before it."""
        driver = record.driver
        plan = tuple(
            replace(stop, by=sooner(stop.by, stop.at))
            if (stop.order_id, stop.kind) == (order_id, "pickup")
            else stop
            for stop in driver.plan
        )
        record.driver = replace(driver, plan=plan)

    def breaks_promise(self, record: DriverRecord, stops: Plan, present: Plan, now: float) -> bool:
        """Whether these stops would break a rule as the driver's plan, in place of the `present` ones."""
        context = self._context
        origin, stops = locate(record.driver, now, context.travel), self._still_ahead(record, stops, now)
        driver = replace(record.driver, plan=self._still_ahead(record, present, now))
        return bool(
            broken_promise(self.timed(stops, origin), origin, driver, context.travel, context.settings)
        )

    def make_stop(self, record: DriverRecord, done: Stop, time: float, *, seen_since: bool = False) -> None:
        """Take a stop that was made out of the plan; a drop-off takes its pickup with it.

        The car goes on from the stop, or if it has been `seen_since`, from its last position.
        """
        driver, stop_s = record.driver, self._context.stops.at(done.kind)
        as_planned = done is driver.plan[0] and abs(time - done.at) <= SAME_TIME_S
        arrived_at = record.approach.arrived_at if record.approach and done is driver.plan[0] else None
        # The report may come at any time in the stop, which began no later than the car was seen there.
        left_at = (
            time + stop_s if as_planned or arrived_at is None else max(time, min(arrived_at, time) + stop_s)
        )
        if self._context.traffic and not as_planned:  # It has learnt when in a stop the report comes.
            left_at = time + self._context.stops.after(done.kind)
        stops = []
        for stop in driver.plan:
            if stop.order_id != done.order_id:
                stops.append(stop)
            elif done.kind == "pickup" and stop.kind == "dropoff":
                stops.append(on_board(stop, left_at))
        plan = tuple(stops)
        origin = origin_after(done, time, left_at, plan, self._context.travel)
        if (
            done.open_ended and record.approach
        ):  # Its place is a guess, unless the car drove there as planned.
            seen_since |= record.approach.strayed or abs(time - done.at) > ON_TIME_S
        if seen_since:
            origin = Waypoint(record.lat, record.lon, record.position_time)
        elif time >= record.position_time:
            record.lat, record.lon, record.position_time = done.lat, done.lon, time
        if seen_since or not as_planned:
            plan = self.timed(plan, origin)
        self.replan(record, plan, origin, afresh=True)

    def drive(self, record: DriverRecord, stops: Plan, now: float) -> None:
        """Make these stops the plan, from where the car has got to."""
        self.follow_position(record)
        origin, stops = (
            locate(record.driver, now, self._context.travel),
            self._still_ahead(record, stops, now),
        )
        if not (stops or record.silent or (record.approach and record.approach.strayed)):
            record.lat, record.lon = origin.lat, origin.lon
        self.replan(record, self.timed(stops, origin), origin)

    def _still_ahead(self, record: DriverRecord, stops: Plan, now: float) -> Plan:
        """Stops, in which the ride under way keeps only the places of its `via` that the car has yet to reach."""
        plan = record.driver.plan
        if not (plan and plan[0].exclusive and plan[0].kind == "dropoff"):
            return stops
        via = onward(record.driver, now, self._context.travel).plan[0].via
        return tuple(replace(stop, via=via) if stop.order_id == plan[0].order_id else stop for stop in stops)

    def timed(self, stops: Plan, origin: Waypoint) -> Plan:
        """The stops with their times."""
        return timed(stops, origin, self._context.travel, self._context.settings)

    def replan(self, record: DriverRecord, plan: Plan, origin: Waypoint, *, afresh: bool = False) -> None:
        """Give the driver a timed plan. With `afresh`, the car has just made a stop."""
        driver = record.driver
        record.driver = replace(
            driver, lat=record.lat, lon=record.lon, plan=plan, origin=origin, heading=None
        )
        aim(record, afresh=afresh)
        self.legs.note_plan(record, driver, made_stop=afresh)


def on_board(dropoff: Stop, left_at: float) -> Stop:
    """A drop-off whose ride began at `left_at`, with its longest ride folded into its promise."""
    if dropoff.max_ride_s is None:
        return dropoff
    return replace(dropoff, by=sooner(dropoff.by, left_at + dropoff.max_ride_s))


def _less(driver: Driver, order_ids: Collection[str]) -> Driver:
    trips_left = None if driver.trips_left is None else driver.trips_left + len(order_ids)
    return replace(driver, plan=stops_but(driver.plan, order_ids), trips_left=trips_left)


def sooner(a: float | None, b: float | None) -> float | None:
    """The stricter of two deadlines, where None is no deadline."""
    return b if a is None else a if b is None else min(a, b)


def _arranged(old: Plan, new: Plan, proposed: Plan) -> Plan | None:
    """The shard's own stops in the proposed sequence, if that has each once and every pickup first.

    A policy may promise a new order more than the settings do, never less, and may bundle pickups.
    """
    unplaced = {(stop.order_id, stop.kind): stop for stop in old + new}
    stops: list[Stop] = []
    for wanted in proposed:
        stop = unplaced.pop((wanted.order_id, wanted.kind), None)
        if stop is None or (stop.order_id, "pickup") in unplaced:
            return None
        if wanted.by != stop.by and stop in new:
            stop = replace(stop, by=sooner(stop.by, wanted.by))
        if wanted.bundled and stop.kind == "pickup":
            stop = replace(stop, bundled=True)
        stops.append(stop)
    return None if unplaced else tuple(stops)
