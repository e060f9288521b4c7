"""Changes to a driver's plan: booking orders, finishing stops, and taking orders back."""

from msgspec.structs import replace

from hailgrid.model import Assigned, Cancelled, Plan, Released, Stop, Waypoint
from hailgrid.owners.messages import Proposal, Reopen, Ticket
from hailgrid.owners.output import Context
from hailgrid.owners.routing import zone_of_order
from hailgrid.owners.state import DriverRecord
from hailgrid.schedule import TOLERANCE_S, broken_promise, locate, stops_of, timed
from hailgrid.travel.sphere import great_circle_m

ON_ROUTE_M = 50.0
"""A position this near to where the route should have brought a car confirms the route."""


class Booking:
    """Each change gives the driver a new version. The caller publishes it."""

    def __init__(self, context: Context) -> None:
        self._context = context

    def follow_position(self, record: DriverRecord) -> bool:
        """Bring a driver up to date with its last position. Says whether it had left its route or its times."""
        context, driver = self._context, record.driver
        if (driver.lat, driver.lon) != (record.lat, record.lon):
            driver = record.driver = replace(driver, lat=record.lat, lon=record.lon)
        if not (driver.plan or driver.heading) or record.position_time <= driver.origin.time:
            return False
        expected = locate(driver, record.position_time, context.travel)
        ahead_m = (expected.time - record.position_time) * context.travel.metric.top_speed_mps
        off_m = great_circle_m(expected.lat, expected.lon, record.lat, record.lon)
        if off_m <= ON_ROUTE_M + ahead_m + context.travel.slack_m:
            return False
        origin = Waypoint(record.lat, record.lon, record.position_time)
        plan = timed(driver.plan, origin, context.travel, context.settings)
        record.driver = replace(driver, origin=origin, plan=plan, heading=None)
        return True

    def book(self, record: DriverRecord, proposal: Proposal, now: float) -> str | None:
        """Give the driver the proposal's orders, or say which promise that would break."""
        context, driver = self._context, record.driver
        travel, settings, tickets = context.travel, context.settings, proposal.tickets
        if driver.trips_left is not None and len(tickets) > driver.trips_left:
            return "no_trips_left"
        new_stops = tuple(
            stop for ticket in tickets for stop in stops_of(ticket.order, ticket.ride_s, settings)
        )
        new_ids = [ticket.order.order_id for ticket in tickets]
        if any(stop.order_id in new_ids for stop in driver.plan):
            return "id_already_in_plan"
        stops = (
            driver.plan + new_stops
            if proposal.plan is None
            else _arranged(driver.plan, new_stops, proposal.plan)
        )
        if stops is None:
            return "malformed_plan"
        origin = locate(driver, now, travel)
        plan = timed(stops, origin, travel, settings)
        if broken := broken_promise(plan, origin, driver, travel, settings):
            return broken

        self._replan(record, plan, origin, -len(tickets))
        for ticket in tickets:
            order = ticket.order
            record.tickets[order.order_id] = ticket
            pickup_at, dropoff_at = (stop.at for stop in plan if stop.order_id == order.order_id)
            context.output.records.append(
                Assigned(
                    order.order_id,
                    driver.driver_id,
                    now,
                    ticket.attempt,
                    pickup_at,
                    dropoff_at,
                    plan,
                    origin,
                    record.driver.version,
                    proposal.zone,
                    settings.policy,
                    order.price,
                    ticket.nearest_s,
                    proposal.cause_time,
                    run=context.run,
                )
            )
        return None

    def finish_stop(self, record: DriverRecord, order_id: str, kind: str, time: float) -> bool:
        """The driver made a stop; a drop-off implies its pickup. Says whether the plan had that stop."""
        context, driver = self._context, record.driver
        done = next((stop for stop in driver.plan if stop.order_id == order_id and stop.kind == kind), None)
        if done is None:
            return False
        origin = Waypoint(done.lat, done.lon, time + context.settings.stop_time_s)
        stops = []
        for stop in driver.plan:
            if stop.order_id != order_id:
                stops.append(stop)
            elif kind == "pickup" and stop is not done:
                by = stop.by if stop.max_ride_s is None else _sooner(stop.by, origin.time + stop.max_ride_s)
                stops.append(replace(stop, by=by))
        record.tickets.pop(order_id, None)
        if time >= record.position_time:
            record.lat, record.lon, record.position_time = done.lat, done.lon, time
        plan = tuple(stops)
        if done is not driver.plan[0] or abs(time - done.at) > TOLERANCE_S / 100:
            plan = timed(plan, origin, context.travel, context.settings)
        self._replan(record, plan, origin, 0)
        return True

    def release(self, record: DriverRecord, order_id: str, reason: str, now: float) -> None:
        """Send an order that has not been picked up back to its zone."""
        context = self._context
        ticket = self._take_back(record, order_id, Released, reason, now)
        order, declined_by = ticket.order, (*ticket.declined_by, record.driver.driver_id)
        zone = zone_of_order(order_id, order.pickup_lat, order.pickup_lon, context.grid)
        context.send(zone, Reopen(Ticket(order, ticket.ride_s, ticket.attempt + 1, declined_by)))

    def cancel(self, record: DriverRecord, order_id: str, now: float) -> None:
        """End an order that has not been picked up."""
        self._take_back(record, order_id, Cancelled, "cancelled_by_rider", now)

    def _take_back(
        self, record: DriverRecord, order_id: str, kind: type[Released | Cancelled], reason: str, now: float
    ) -> Ticket:
        context = self._context
        ticket = record.tickets.pop(order_id)
        self.follow_position(record)
        origin = locate(record.driver, now, context.travel)
        rest = tuple(stop for stop in record.driver.plan if stop.order_id != order_id)
        if not rest:
            record.lat, record.lon = origin.lat, origin.lon
        self._replan(record, timed(rest, origin, context.travel, context.settings), origin, 1)
        driver = record.driver
        context.output.records.append(
            kind(
                order_id,
                now,
                ticket.attempt,
                reason,
                ticket.nearest_s,
                driver.driver_id,
                driver.plan,
                origin,
                driver.version,
                run=context.run,
            )
        )
        return ticket

    @staticmethod
    def _replan(record: DriverRecord, plan: Plan, origin: Waypoint, more_trips: int) -> None:
        driver = record.driver
        record.driver = replace(
            driver,
            version=driver.version + 1,
            lat=record.lat,
            lon=record.lon,
            plan=plan,
            origin=origin,
            heading=None,
            trips_left=None if driver.trips_left is None else driver.trips_left + more_trips,
        )


def _sooner(a: float | None, b: float | None) -> float | None:
    return b if a is None else a if b is None else min(a, b)


def _arranged(old: Plan, new: Plan, proposed: Plan) -> Plan | None:
    """The shard's own stops in the proposed sequence, if that has each once and every pickup first.

    A policy may promise a new order more than the settings do, never less.
    """
    unplaced = {(stop.order_id, stop.kind): stop for stop in old + new}
    stops: list[Stop] = []
    new_ids = {stop.order_id for stop in new}
    for wanted in proposed:
        stop = unplaced.pop((wanted.order_id, wanted.kind), None)
        if stop is None or (stop.order_id, "pickup") in unplaced:
            return None
        if wanted.by != stop.by and stop.order_id in new_ids:
            stop = replace(stop, by=_sooner(stop.by, wanted.by))
        stops.append(stop)
    return None if unplaced else tuple(stops)
