"""Service areas, the tariff's prices, and the turns at ranks."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from hailgrid.areas import Areas, open_areas
from hailgrid.cities import ByCity, city_settings
from hailgrid.model import Assigned, Waypoint
from hailgrid.pricing import Tariff
from hailgrid.settings import Settings
from hailgrid.travel.sphere import great_circle_m
from hailgrid_replay.judging.audit.bookings import BookingTimes
from hailgrid_replay.judging.audit.limits import Limits
from hailgrid_replay.judging.audit.logs import Logs
from hailgrid_replay.judging.audit.rules import Breach, of_order
from hailgrid_replay.judging.audit.spells import MARGIN_S, IdleSpell, idle_spells, may_take
from hailgrid_replay.recording.files import RunInfo


def check_service(logs: Logs, areas: ByCity[Areas]) -> Iterator[Breach]:
    """An order is rejected for its pickup's place only outside the service areas, and is served only inside."""
    for order_id, order in logs.orders.items():
        pickup = order.pickup_lat, order.pickup_lon
        is_served = areas.at(*pickup).is_served(*pickup)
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
    records: Sequence[Assigned],
    own_records: Sequence[Assigned],
    logs: Logs,
    info: RunInfo,
    limits_of: Callable[[Assigned], Limits],
) -> Iterator[Breach]:
    """No order that a rank serves passes over a car that had surely queued for longer, and could plainly take it.

    Positions are not logged, so a car is known to queue only if it stands where it came free, or drives to the ranks.
    Of all the `records`, only the `own_records` of one city are judged, with its ranks.
    """
    areas = open_areas(limits_of(own_records[0]).settings.areas if own_records else None)
    if not areas.ranks or (info.roam and not info.to_ranks):
        return
    cities = city_settings(info.settings)
    spells, queued = idle_spells(records, logs), defaultdict[str, list[tuple[float, IdleSpell]]](list)
    for spell in (spell for own in spells.values() for spell in own):
        if entry := _sure_entry(spell, areas, cities, info, limits_of(own_records[0])):
            queued[entry[0]].append((entry[1], spell))
    may_keep_cars = BookingTimes(logs, info.settings).is_near
    for record in own_records:
        order = logs.orders.get(record.order_id)
        if not order or record.attempt > 1 or order.is_booking or order.order_id in logs.changed:
            continue
        ranks = areas.ranks_for(order.pickup_lat, order.pickup_lon)
        if not ranks or logs.desk_asked(order.order_id, "assign") or may_keep_cars(record.time):
            continue
        entered_at = next(
            (s.start.time for s in spells[record.driver_id] if s.until == record.time), -math.inf
        )
        if record.policy != "rank":
            entered_at = record.time
        for rank, since, spell in ((name, *each) for name in ranks for each in queued[name]):
            is_ahead = since + MARGIN_S < entered_at and spell.until > record.time + MARGIN_S
            head = Waypoint(areas.by_name[rank].lat, areas.by_name[rank].lon, since)
            if is_ahead and may_take(spell, order, record.time, limits_of(record), head):
                passed = f"{spell.shift.driver_id!r} had queued at {rank!r} for {record.time - since:.0f} s"
                yield of_order(
                    "queue_jumped", order.order_id, f"it went to {record.driver_id!r}, but {passed}"
                )
                break


def _sure_entry(
    spell: IdleSpell, areas: Areas, cities: ByCity[Settings], info: RunInfo, limits: Limits
) -> tuple[str, float] | None:
    """The rank in which a spell was spent, and by when the car was there. On roads its kerb may lie outside."""
    start, end = spell.start, spell.ended_at
    name, since = areas.rank_at(start.lat, start.lon), start.time
    if info.to_ranks:
        rank = min(areas.ranks, key=lambda rank: great_circle_m(start.lat, start.lon, rank.lat, rank.lon))
        if cities.number_at(start.lat, start.lon) != cities.number_at(rank.lat, rank.lon):
            return None
        drive_s = limits.travel.seconds(start.lat, start.lon, rank.lat, rank.lon)
        name, since = (
            rank.name,
            since + 2 * drive_s + limits.settings.stop_time_s + info.settings.silent_after_s,
        )
    is_sure = areas.rank_at(end.lat, end.lon) == name if end else limits.settings.roads is None
    return (name, since) if name and is_sure else None
