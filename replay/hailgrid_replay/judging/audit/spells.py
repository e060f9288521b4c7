"""The times in which drivers surely had no order, and what they could have taken then."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from hailgrid.model import Assigned, Online, Order, Waypoint
from hailgrid_replay.judging.audit.limits import Limits
from hailgrid_replay.judging.audit.logs import Logs

MARGIN_S = 30.0
"""A car is surely ahead of another only by this much, which covers the delay of its events."""


class IdleSpell(NamedTuple):
    """A time in which a driver had no order, and the point at which it began."""

    shift: Online
    start: Waypoint
    until: float
    ended_at: Waypoint | None
    """Where it was when it got its next order, if it got one."""


def idle_spells(records: Sequence[Assigned], logs: Logs) -> defaultdict[str, list[IdleSpell]]:
    """Each driver's spells that began with an `online` or a drop-off, with nothing else in hand."""
    given, spells = defaultdict[str, list[Assigned]](list), defaultdict[str, list[IdleSpell]](list)
    for record in sorted(records, key=lambda record: record.time):
        given[record.driver_id].append(record)
    for driver_id, shifts in logs.shifts.items():
        if len(shifts) > 1 or any(
            driver_id in left for left in (logs.went_offline, logs.hailed, logs.pauses)
        ):
            continue
        shift = shifts[0]
        start: Waypoint | None = Waypoint(shift.lat, shift.lon, shift.time)
        for record in given[driver_id]:
            if start and start.time <= record.time:
                spells[driver_id].append(IdleSpell(shift, start, record.time, record.origin))
            last = record.plan[-1] if record.plan else None
            done_at = last and logs.reported.get((driver_id, last.order_id, "dropoff"))
            is_kept = last and logs.entries[last.order_id][-1].driver_id == driver_id
            start = Waypoint(last.lat, last.lon, done_at) if last and done_at and is_kept else None
        if start and len(given[driver_id]) < (math.inf if shift.max_trips is None else shift.max_trips):
            spells[driver_id].append(IdleSpell(shift, start, math.inf, None))
    return spells


def may_take(spell: IdleSpell, order: Order, now: float, limits: Limits, *other_points: Waypoint) -> bool:
    """Whether an idle car could serve an order, even from any of some other points and at half its speed."""
    shift, seconds, pickup = spell.shift, limits.travel.seconds, (order.pickup_lat, order.pickup_lon)
    at = spell.ended_at or spell.start
    drive_s = 2 * max(seconds(each.lat, each.lon, *pickup) for each in (at, *other_points)) + MARGIN_S
    ride_s = 2 * (
        limits.drive_s(pickup, order.via, (order.dropoff_lat, order.dropoff_lon)) + limits.stops.at("pickup")
    )
    end = Waypoint(order.dropoff_lat, order.dropoff_lon, now + drive_s + ride_s)
    return (
        drive_s <= limits.settings.max_pickup_s
        and not any(limits.of_pickup(order, now + drive_s))
        and suits(shift, order, end, limits)
    )


def suits(shift: Online, order: Order, end: Waypoint, limits: Limits) -> bool:
    """Whether a car is fit for an order, and may drop it off at `end`."""
    return (
        order.seats <= (shift.seats or limits.settings.seats)
        and not any(limits.of_match(shift, order))
        and not any(limits.of_dropoff(order, None, end.time))
        and not any(limits.of_shift_end(shift, order.order_id, end))
    )
