"""The legs that a shard's cars are seen to drive, which traffic is learnt from."""

from hailgrid.learning.legs import DROPOFF, MOVING, PICKUP, Leg
from hailgrid.model import Driver, Order
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import DriverRecord, LegStart, OpenLeg
from hailgrid.schedule import shares_stop
from hailgrid.travel.sphere import great_circle_m

PIECE_M = 1000.0
"""A car that sends positions tells of its leg each time that it has come this far."""

PARKED_S = 300.0
"""A car that gets no nearer its stop for this long is parked, and its leg teaches nothing."""

ON_PLAN_S = 0.5
"""A stop that is reported this near to its planned time confirms the plan."""

_VOTES = 20


class LegWatch:
    """Follows each car from where it was last known to be until its next stop, and keeps the legs in `seen`.

    A leg counts only if both its ends are real, and the car was heading for that stop all the way. So no inferred
    stop teaches anything, and no leg spans a lost event or a change of plan. Nor does a ride
    with a `via` or an open end teach anything. While nearly all stops are made just when
    they were planned there is nothing to learn, and no leg is kept.
    """

    def __init__(self, context: Context) -> None:
        self.seen: list[Leg] = []
        self._context = context
        self._off_plan = 0
        """Above 0 while more than a quarter of the latest stops were off their plans."""

    def note_plan(self, record: DriverRecord, before: Driver, *, made_stop: bool) -> None:
        """The driver's plan has changed from that of `before`."""
        plan, origin, leg = record.driver.plan, record.driver.origin, record.leg
        if not self._context.learns or (leg and plan and leg.is_to(plan[0].order_id, plan[0].kind)):
            return
        start = None
        if made_stop:  # If that stop was only inferred, its event may yet come.
            record.inferred_leg = leg
        elif before.plan:
            pass
        elif (
            leg
            and leg.start
            and origin.time <= leg.start.time + self._context.stops.at("dropoff") + ON_PLAN_S
        ):
            start = leg.start  # It has not left its last stop.
        elif record.sends_positions or (not before.heading and (not leg or leg.start)):
            start = LegStart(origin.lat, origin.lon, origin.time, MOVING)
        record.leg = OpenLeg(plan[0].order_id, plan[0].kind, start) if plan else OpenLeg()

    def close_leg(self, record: DriverRecord, order: Order, kind: str, time: float) -> None:
        """The driver reports a stop, which its plan has yet to take in."""
        plan = record.driver.plan
        if plan and plan[0].order_id == order.order_id and plan[0].kind == kind:
            self._vote(abs(time - plan[0].at) > ON_PLAN_S)
        if self._off_plan <= 0:
            return
        # A car that came early for a booking waited, and its event does not say for how long.
        # Nor do the events of those who get in or out together say how long a stop takes.
        unclear = (kind == "pickup" and order.pickup_after is not None) or (
            len(plan) > 1 and shares_stop(plan[0], plan[1], self._context.travel)
        )
        for leg in (record.leg, record.inferred_leg) if not unclear else ():
            if leg and leg.is_to(order.order_id, kind):
                end = _end(order, kind, time)
                self._keep(record, leg.start, end, is_part=False)
                self._keep(record, leg.cut, end, is_part=leg.start is not None)
                leg.start = leg.cut = None
                # Only this tells a late report from a slow pulling away.
                since = record.approach.stands_since if record.approach and leg is record.leg else None
                if since is not None and 0 <= time - since < PARKED_S:
                    self._keep(record, LegStart(end.lat, end.lon, since, MOVING), end, is_part=True)

    def open_leg(self, record: DriverRecord, order: Order, kind: str, time: float, *, was_next: bool) -> None:
        """The plan has taken that stop in. The next leg starts there, unless the car has moved on from others."""
        leg = record.leg
        if leg and (was_next or (kind == "pickup" and leg.is_to(order.order_id, "dropoff"))):
            if was_next:
                record.inferred_leg = None
            if not leg.start or leg.start.kind == MOVING:
                leg.start = _end(order, kind, time)

    def note_fix(self, record: DriverRecord) -> None:
        """The car's last position is believed."""
        leg, approach, time = record.leg, record.approach, record.position_time
        if leg is None or approach is None or approach.arrived_at is not None:
            return
        if approach.via_left or approach.called_at or record.driver.plan[0].open_ended:
            return
        if time > approach.progress_at + PARKED_S:
            if leg.start or leg.cut:
                self._context.ignore("leg_parked")
            leg.start = leg.cut = None
            return
        last = leg.cut or leg.start
        if last is None:
            if approach.strayed or self._off_plan > 0:
                leg.cut = LegStart(record.lat, record.lon, time, MOVING)
        elif great_circle_m(last.lat, last.lon, record.lat, record.lon) >= PIECE_M:
            if approach.strayed:
                self._vote(True)
            if self._off_plan > 0:
                leg.cut = LegStart(record.lat, record.lon, time, MOVING)
                self._keep(record, last, leg.cut, is_part=record.reports_pickups and leg.start is not None)

    def _vote(self, off_plan: bool) -> None:
        votes = self._off_plan + (3 if off_plan else -1)
        self._off_plan = _VOTES if votes > _VOTES else -_VOTES if votes < -_VOTES else votes

    def _keep(self, record: DriverRecord, start: LegStart | None, end: LegStart, *, is_part: bool) -> None:
        if start is None:
            return
        covers, place = self._context.travel.covers, self._context.travel.place
        if end.time < start.time or not (covers(start.lat, start.lon) and covers(end.lat, end.lon)):
            self._context.ignore("leg_impossible")
            return
        if start.kind == end.kind != MOVING and place(start.lat, start.lon) == place(end.lat, end.lon):
            return  # The two were one stop.
        ends = start.lat, start.lon, end.lat, end.lon
        self.seen.append(
            Leg(record.driver.driver_id, *ends, end.time - start.time, start.kind, end.kind, is_part)
        )


def _end(order: Order, kind: str, time: float) -> LegStart:
    if kind == "pickup":
        return LegStart(order.pickup_lat, order.pickup_lon, time, PICKUP)
    return LegStart(order.dropoff_lat, order.dropoff_lon, time, DROPOFF)
