"""What a shard concludes from events that have not come, and from cars that do not move."""

import math

from msgspec.structs import replace

from hailgrid.model import Waypoint
from hailgrid.owners.protocol.messages import AtRisk
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import DAY_S, MEMORY_S, DriverRecord, RideRecord
from hailgrid.owners.shard.approach import expected_delay_s, has_left, is_there, stuck_s, where_to_time_from
from hailgrid.owners.shard.arrivals import awaits_rider, believed_until, has_lapsed
from hailgrid.owners.shard.car_table import CarTable
from hailgrid.owners.shard.outage import Outage
from hailgrid.owners.shard.pauses import note_missed_offer, pause_stalled
from hailgrid.owners.shard.plans import Plans
from hailgrid.owners.shard.rides import Rides, stop_of, waiting_rides
from hailgrid.owners.shard.standing import held_by

REPEAT_S = 10.0
"""How often a zone is reminded of an order at risk, if no position does that."""

OVERDUE_S = 300.0
"""A pickup is overdue this long after the time that came with the assignment."""

LONG_OVERDUE_S = 900.0
"""A drop-off is long overdue this long after its time, or after as long again as its ride if that is more."""

OPEN_ENDED_S = 4 * 3600.0
"""The same for a ride that is open-ended, from the time of its guess."""

PARKED_S = 180.0
"""A car that has stood at a drop-off for this much more than a stop's time has made it."""

LATE_S = 5.0
"""An order is not moved for a promise that is missed by less."""

LEAST_GAIN_S = 15.0
"""How much sooner than a late or stalled driver another must be."""

MAX_RESCUES = 5
STALLED_EXPIRIES = 3
"""An order that nobody else can take leaves a stalled driver after this many times `--expire-after`."""

SILENT_MEMORY_S = DAY_S + 2 * MEMORY_S
"""How long a silent driver can come back to work with a position."""


class Watchdog:
    """Reviews a driver when a timer fires, and every so often as its positions come. The caller commits it.

    Every conclusion from a missing event is drawn as of `Context.read_up_to`, never later.
    """

    def __init__(self, context: Context, records: CarTable, plans: Plans, rides: Rides) -> None:
        self.roll_call_at = math.inf
        """A silence that would begin after this time needs no timer, since the roll call will see it coming."""
        self._context, self._plans, self._rides = context, plans, rides
        self._outage = Outage(records)

    def review(self, record: DriverRecord, now: float) -> None:
        """Find the driver's silence, the stops that it has not reported, and the orders that it is failing."""
        context = self._context
        known_at = now if now < context.read_up_to else context.read_up_to
        if record.sends_positions and self._silent_at(record) <= known_at:
            record.silent = True
            record.driver = replace(record.driver, online=False)
        if record.rides:
            self._infer_stops(record, known_at, now)
            waits = self._review_arrivals(record, known_at, now)
            stuck_for_s = stuck_s(record, record.approach, context) if record.approach and not waits else 0.0
            if stuck_for_s >= context.settings.stalled_after_s and not record.silent:
                pause_stalled(record, now)
            for ride in waiting_rides(record):
                self._review_pickup(record, ride, stuck_for_s, known_at, now)
        if record.past_rides:
            for order_id, ride in list(record.past_rides.items()):
                if _kept_until(record, ride) <= known_at:
                    del record.past_rides[order_id]

    def due_at(self, record: DriverRecord, now: float) -> float:
        """When the driver must be reviewed, or forgotten, if nothing is heard from it."""
        times = [self.forget_at(record)]
        watched = record.sends_positions and not record.silent
        if watched and (silent_at := self._silent_at(record)) <= self.roll_call_at:
            times.append(silent_at)
        reports = record.sends_positions or record.reports_pickups
        for ride in record.rides.values():
            times.append(ride.due_at + DAY_S)
            if ride.stage == "on_board":
                overdue_at = _long_overdue_at(ride)
                times.append(max(overdue_at, self._unseen_at(record)) if watched else overdue_at)
                continue
            if ride.accept_by is not None:
                times.append(ride.accept_by)
            if ride.arrived_at is not None:
                times.append(believed_until(ride))
                if not record.silent:
                    continue
            elif reports and not ride.overdue:
                times.append(ride.promised_at + OVERDUE_S)
            if watched:
                continue
            order = ride.ticket.order
            if order.pickup_after is not None and now < ride.pickup_at > self._plans.wanted_by(order):
                times.append(now + REPEAT_S)
            if record.silent:
                times += now + REPEAT_S, record.heard_at + self._context.settings.expire_after_s
            elif record.reports_pickups:
                times.append(now + REPEAT_S if ride.risk else _long_overdue_at(ride))
        for ride in record.past_rides.values():
            times.append(_kept_until(record, ride))
        return min(times)

    @staticmethod
    def forget_at(record: DriverRecord) -> float:
        """When a driver that can take no more orders is forgotten."""
        driver = record.driver
        if (driver.online and driver.trips_left != 0) or (
            driver.held and held_by(record) not in ("away", "paused")  # These may never end.
        ):
            return math.inf
        last_at = max(record.heard_at, driver.plan[-1].at if driver.plan else -math.inf)
        may_return = record.silent and driver.trips_left != 0
        return last_at + (SILENT_MEMORY_S if may_return else MEMORY_S)

    def _silent_at(self, record: DriverRecord) -> float:
        if record.sends_positions and not record.silent and (record.driver.online or waiting_rides(record)):
            return record.heard_at + self._context.settings.silent_after_s
        return math.inf

    def _unseen_at(self, record: DriverRecord) -> float:
        """When its last position is too old to judge by. A driver that is off duty stops without falling silent."""
        return record.heard_at + self._context.settings.silent_after_s

    def _infer_stops(self, record: DriverRecord, known_at: float, now: float) -> None:
        context, approach, infer = self._context, record.approach, self._rides.infer_stop
        watched = approach is not None and not record.silent and known_at < self._unseen_at(record)
        # A car that keeps to its plan has not made a stop that is not yet due, however near its way has led.
        if approach and approach.arrived_at is not None and approach.strayed:
            stop = record.driver.plan[0]
            parked = record.position_time >= approach.arrived_at + context.stops.at("dropoff") + PARKED_S
            parked = parked and is_there(record, approach, context)
            left, after = has_left(record, approach, context), stop.after or -math.inf
            if left and approach.there_at < after:  # It came too early, and has yet to come back.
                approach.arrived_at = None
            elif left or (stop.kind == "dropoff" and parked):
                made_at = max(approach.arrived_at, after)
                infer(record, record.rides[stop.order_id], stop.kind, made_at, now, seen_since=True)
        lately = now - LONG_OVERDUE_S / 2
        for ride in list(record.rides.values()):
            if ride.due_at > lately and ride.dropoff_at > lately:  # Nothing below can hold yet.
                continue
            if ride.due_at + DAY_S <= known_at:
                over = True
            elif ride.stage != "on_board":
                over = False
            elif (
                watched and not ride.ticket.order.open_ended
            ):  # The car may be in a jam, so it gets twice as long, and must have stopped nearing.
                overdue = (record.position_time - ride.due_at) / max(LONG_OVERDUE_S, ride.ticket.ride_s)
                over = overdue >= 3 or (  # One that cruises about is always nearing now and then.
                    overdue >= 2
                    and record.approach is not None
                    and stuck_s(record, record.approach, context) >= context.settings.stalled_after_s
                )
            else:
                over = _long_overdue_at(ride) <= known_at
            if over:
                infer(record, ride, "dropoff", min(ride.dropoff_at, now), now, seen_since=watched)

    def _review_arrivals(self, record: DriverRecord, known_at: float, now: float) -> bool:
        """Take back the arrivals that are no longer believed, and say whether the driver still waits for a rider."""
        waits = False
        for ride in filter(awaits_rider, record.rides.values()):
            if has_lapsed(record, ride, known_at):
                ride.arrived_at, ride.arrival_lapsed = None, True
                ride.pickup_at = stop_of(record, ride.ticket.order.order_id, "pickup").at
                self._context.ignore("arrival_lapsed")
                self._rides.tell(record, ride, now)
            else:
                waits = True
        return waits

    def _review_pickup(
        self, record: DriverRecord, ride: RideRecord, stuck_for_s: float, known_at: float, now: float
    ) -> None:
        context, settings = self._context, self._context.settings
        if ride.accept_by is not None and ride.accept_by <= known_at:
            self._rides.release(record, ride, "not_accepted", now)
            note_missed_offer(record, context)
            return
        reports, has_arrived = record.sends_positions or record.reports_pickups, ride.arrived_at is not None
        if reports and not (ride.overdue or has_arrived) and ride.promised_at + OVERDUE_S <= known_at:
            ride.overdue = True
            context.output.counts["overdue", "pickup"] += 1
            self._rides.tell(record, ride, now)
        reason, pickup_by, gives_up = None, None, False
        if record.silent:
            gives_up = record.heard_at + settings.expire_after_s <= known_at
            if gives_up or not self._outage.excuses(record, known_at, settings.silent_after_s):
                reason = "driver_silent"
        elif has_arrived or not settings.rescue:
            pass
        elif not record.sends_positions and reports and _long_overdue_at(ride) <= known_at:
            reason, gives_up = "driver_stalled", _long_overdue_at(ride) + settings.expire_after_s <= known_at
        else:
            reason, pickup_by = self._delay_risk(record, ride, stuck_for_s, now)
            gives_up = stuck_for_s >= settings.stalled_after_s + STALLED_EXPIRIES * settings.expire_after_s
        if reason and gives_up:
            self._rides.release(record, ride, reason, now, expired=True)
        elif reason and len(ride.ticket.left_by) < MAX_RESCUES:
            ride.risk = reason
            context.send_to_zone(
                ride.ticket.order, AtRisk(ride.ticket, record.driver.driver_id, reason, pickup_by)
            )
        elif ride.risk is not None:
            self._rides.end_risk(ride)

    def _delay_risk(
        self, record: DriverRecord, ride: RideRecord, stuck_for_s: float, now: float
    ) -> tuple[str | None, float | None]:
        """Whether the driver is stalled or will be late for a ride, and by when another would be better."""
        context, plan, order = self._context, record.driver.plan, ride.ticket.order
        order_id = order.order_id
        if record.approach and plan[0].order_id == order_id and is_there(record, record.approach, context):
            return None, None
        stalled = stuck_for_s >= context.settings.stalled_after_s
        delay_s = (
            stuck_for_s if stalled or not stuck_for_s else expected_delay_s(record, stuck_for_s, context)
        )
        wanted_by = math.inf if ride.by_operator else self._plans.wanted_by(order)
        # A car may fall minutes behind before it counts as off its plan, which a booking cannot wait for.
        if delay_s or (wanted_by < math.inf and record.position_time > record.driver.origin.time):
            plan = self._plans.timed(
                plan, Waypoint(*where_to_time_from(record, context), record.position_time)
            )
        pickup, dropoff = [stop for stop in plan if stop.order_id == order_id]
        late = (
            pickup.at + delay_s > wanted_by + LATE_S
            or (pickup.by is not None and pickup.at + delay_s > pickup.by + LATE_S)
            or (dropoff.by is not None and dropoff.at + delay_s > dropoff.by + LATE_S)
        )
        pickup_by = pickup.at + delay_s - LEAST_GAIN_S
        if stalled or (late and pickup_by > now):
            return "driver_stalled" if stalled else "driver_late", pickup_by
        return None, None


def _long_overdue_at(ride: RideRecord) -> float:
    if ride.ticket.order.open_ended and ride.stage == "on_board":
        return ride.due_at + OPEN_ENDED_S
    ride_s = ride.ticket.ride_s
    return ride.dropoff_at + (ride_s if ride_s > LONG_OVERDUE_S else LONG_OVERDUE_S)


def _kept_until(record: DriverRecord, ride: RideRecord) -> float:
    """A past ride is kept for an hour in which the driver could have reported it."""
    if ride.stage == "disputed" or record.silent:
        return math.inf
    return max(ride.kept_until, record.back_at + MEMORY_S)
