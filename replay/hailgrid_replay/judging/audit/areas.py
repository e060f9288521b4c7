"""Service areas, the tariff's prices, and the turns at ranks."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from hailgrid.areas import Areas, open_areas
from hailgrid.model import Assigned, Online, Order, Waypoint
from hailgrid.pricing import Tariff
from hailgrid.travel.sphere import great_circle_m
from hailgrid_replay.judging.audit.limits import Limits
from hailgrid_replay.judging.audit.logs import Logs
from hailgrid_replay.judging.audit.rules import Breach, of_order
from hailgrid_replay.recording.files import RunInfo

MARGIN_S = 30.0
"""A car is surely ahead of another only by this much, which covers the delay of its events."""


class _Spell(NamedTuple):
    """A time in which a driver had no order, and the point at which it began."""

    shift: Online
    start: Waypoint
    until: float
    ended_at: Waypoint | None
    """Where it was when it got its next order, if it got one."""


def check_service(logs: Logs, areas: Areas) -> Iterator[Breach]:
    """An order is rejected for its pickup's place only outside the service areas, and is served only inside."""
    for order_id, order in logs.orders.items():
        is_served = areas.is_served(order.pickup_lat, order.pickup_lon)
        for entry in logs.entries.get(order_id, ()):
            if entry.reason == "outside_service_area" if is_served else entry.kind == "assigned":
                where = "inside" if is_served else "outside"
                yield of_order("service_area", order_id, f"it is {entry.kind}, with its pickup {where}")


def check_prices(
    records: Sequence[Assigned], logs: Logs, limits: Limits, *, is_timed: bool
) -> Iterator[Breach]:
    """Unless rides were timed as `limits` time them, as `is_timed` says, only the price of their length is known."""
    tariff, travel = Tariff(limits.settings), limits.travel
    for record in records:
        order = logs.orders.get(record.order_id)
        if order is None or record.price is None or (order.price is None and order.order_id in logs.changed):
            continue
        if order.price is None:
            pickup, dropoff = (order.pickup_lat, order.pickup_lon), (order.dropoff_lat, order.dropoff_lon)
            points = pickup, *((point.lat, point.lon) for point in order.via), dropoff
            ride_m = sum(travel.metres(*start, *end) for start, end in pairwise(points))
            ride_s = limits.drive_s(pickup, order.via, dropoff)
            low = tariff.price(order, ride_m - 1, ride_s - 1 if is_timed else 0.0)
            high = tariff.price(order, ride_m + 1, ride_s + 1 if is_timed else 1e12, tariff.surge_cap)
        else:
            low = high = order.price
        if not low <= record.price <= high:
            yield of_order("wrong_price", order.order_id, f"{record.price:g} is not from {low:g} to {high:g}")


def check_turns(
    records: Sequence[Assigned], logs: Logs, info: RunInfo, limits_of: Callable[[Assigned], Limits]
) -> Iterator[Breach]:
    """No order that a rank serves passes over a car that had surely queued for longer, and could plainly take it.

    Positions are not logged, so a car is known to queue only if it stands where it came free, or drives to the ranks.
    """
    areas = open_areas(info.settings.areas)
    if not (areas.ranks and records) or (info.roam and not info.to_ranks):
        return
    spells, queued = _spells(records, logs), defaultdict[str, list[tuple[float, _Spell]]](list)
    for spell in (spell for own in spells.values() for spell in own):
        if entry := _sure_entry(spell, areas, info, limits_of(records[0])):
            queued[entry[0]].append((entry[1], spell))
    for record in records:
        order = logs.orders.get(record.order_id)
        if not order or record.attempt > 1 or order.is_booking or order.order_id in logs.changed:
            continue
        own = areas.rank_at(order.pickup_lat, order.pickup_lon)
        ranks = [own] if own else areas.ranks_serving(order.pickup_lat, order.pickup_lon)
        if not ranks or logs.desk_asked(order.order_id, "assign"):
            continue
        entered_at = next(
            (s.start.time for s in spells[record.driver_id] if s.until == record.time), -math.inf
        )
        if record.policy != "rank":
            entered_at = record.time
        for rank, since, spell in ((name, *each) for name in ranks for each in queued[name]):
            is_ahead = since + MARGIN_S < entered_at and spell.until > record.time + MARGIN_S
            if is_ahead and _may_take(spell, order, record.time, areas, rank, limits_of(record)):
                passed = f"{spell.shift.driver_id!r} had queued at {rank!r} for {record.time - since:.0f} s"
                yield of_order(
                    "queue_jumped", order.order_id, f"it went to {record.driver_id!r}, but {passed}"
                )
                break


def _spells(records: Sequence[Assigned], logs: Logs) -> defaultdict[str, list[_Spell]]:
    """Each driver's spells that began with an `online` or a drop-off, with nothing else in hand."""
    given, spells = defaultdict[str, list[Assigned]](list), defaultdict[str, list[_Spell]](list)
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
                spells[driver_id].append(_Spell(shift, start, record.time, record.origin))
            last = record.plan[-1] if record.plan else None
            done_at = last and logs.reported.get((driver_id, last.order_id, "dropoff"))
            is_kept = last and logs.entries[last.order_id][-1].driver_id == driver_id
            start = Waypoint(last.lat, last.lon, done_at) if last and done_at and is_kept else None
        if start and len(given[driver_id]) < (math.inf if shift.max_trips is None else shift.max_trips):
            spells[driver_id].append(_Spell(shift, start, math.inf, None))
    return spells


def _sure_entry(spell: _Spell, areas: Areas, info: RunInfo, limits: Limits) -> tuple[str, float] | None:
    """The rank in which a spell was spent, and by when the car was there. On roads its kerb may lie outside."""
    start, end = spell.start, spell.ended_at
    name, since = areas.rank_at(start.lat, start.lon), start.time
    if info.to_ranks:
        rank = min(areas.ranks, key=lambda rank: great_circle_m(start.lat, start.lon, rank.lat, rank.lon))
        drive_s = limits.travel.seconds(start.lat, start.lon, rank.lat, rank.lon)
        name, since = (
            rank.name,
            since + 2 * drive_s + limits.settings.stop_time_s + info.settings.silent_after_s,
        )
    is_sure = areas.rank_at(end.lat, end.lon) == name if end else info.settings.roads is None
    return (name, since) if name and is_sure else None


def _may_take(spell: _Spell, order: Order, now: float, areas: Areas, rank: str, limits: Limits) -> bool:
    """Whether a queued car could serve an order, even if every drive took twice as long."""
    shift, seconds, pickup = spell.shift, limits.travel.seconds, (order.pickup_lat, order.pickup_lon)
    at = spell.ended_at or spell.start
    drive_s = 2 * max(seconds(each.lat, each.lon, *pickup) for each in (at, areas.by_name[rank])) + MARGIN_S
    ride_s = 2 * (
        limits.drive_s(pickup, order.via, (order.dropoff_lat, order.dropoff_lon)) + limits.stops.at("pickup")
    )
    end = Waypoint(order.dropoff_lat, order.dropoff_lon, now + drive_s + ride_s)
    return (
        drive_s <= limits.settings.max_pickup_s
        and order.seats <= (shift.seats or limits.settings.seats)
        and not any(limits.of_match(shift, order))
        and not any(limits.of_pickup(order, now + drive_s))
        and not any(limits.of_dropoff(order, None, end.time))
        and not any(limits.of_shift_end(shift, order.order_id, end))
    )
