"""The rules of a job's life: rides that are not shared, breaks, missed offers and arrivals."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

from hailgrid.model import Advice, Assigned, Online, Order, OrderRecord, Pause, Trip
from hailgrid.settings import Settings
from hailgrid_replay.judging.audit.logs import Logs
from hailgrid_replay.judging.audit.rules import TOLERANCE_S, Breach, of_driver, of_order

MARGIN_S, ROUGH_MARGIN_S = 10.0, 220.0
"""How far an event's time may be from when it took effect; with mishaps, by a wrong clock and a tunnel too."""


def check_lone_rides(
    records: Iterable[OrderRecord | Advice], logs: Logs, *, knows_ends: bool
) -> Iterator[Breach]:
    """Each assignment's plan has its order's `via`, and keeps every order that must ride alone apart.

    A planner that `knows_ends`, as hindsight does, may queue an order behind an open-ended one.
    """
    for record in records:
        if not isinstance(record, Assigned) or record.policy == "driver":
            continue
        fetched = {stop.order_id for stop in record.plan if stop.kind == "pickup"}
        aboard, open_ended = {stop.order_id for stop in record.plan} - fetched, None
        for stop in record.plan:
            order = logs.orders.get(stop.order_id)
            if stop.kind == "pickup":
                aboard.add(stop.order_id)
                if len(aboard) > 1 and any(rides_alone(logs.orders.get(each), logs) for each in aboard):
                    detail = f"it is to carry {' and '.join(map(repr, sorted(aboard)))} at once"
                    yield of_driver("not_alone", record.driver_id, detail)
                if open_ended and not knows_ends:
                    yield of_order("behind_open_ended", stop.order_id, f"it is queued behind {open_ended!r}")
                continue
            aboard.discard(stop.order_id)
            if order and order.open_ended and order.order_id not in logs.changed:
                open_ended = order.order_id
            if order and order.order_id in fetched and stop.via != order.via:
                yield of_order(
                    "via_left_out", order.order_id, f"the plan of {record.driver_id!r} has another way"
                )


def rides_alone(order: Order | None, logs: Logs) -> bool:
    """Whether an order may not share. One that was open-ended may, once it has been given a destination."""
    if order is None:
        return False
    return order.exclusive or bool(order.via) or (order.open_ended and order.order_id not in logs.changed)


def check_breaks(logs: Logs, margin_s: float) -> Iterator[Breach]:
    """No order is given between a `pause` and its end, or the driver's next `online` or `pause`."""
    offers = _offers(logs) if logs.pauses else {}
    for driver_id, pauses in logs.pauses.items():
        events: list[Pause | Online] = [*pauses, *logs.shifts.get(driver_id, ())]
        for pause in pauses:
            ends = [each.time for each in events if each.time >= pause.time and each != pause]
            until = min([*ends, math.inf if pause.until is None else pause.until])
            for time, order_id in offers.get(driver_id, ()):
                if pause.time + margin_s < time < until - margin_s:
                    yield of_driver(
                        "assigned_on_a_break", driver_id, f"it got {order_id!r} after its `pause`"
                    )


def check_missed_offers(logs: Logs, settings: Settings, margin_s: float) -> Iterator[Breach]:
    """A driver who never answers gets no order once it has missed `--away-after` since its last `online`."""
    if settings.accept_within_s is None or not settings.away_after:
        return
    missed: defaultdict[str, list[float]] = defaultdict(list)
    for entries in logs.entries.values():
        for entry in entries:
            if entry.reason == "not_accepted" and entry.driver_id not in logs.answered:
                missed[entry.driver_id or ""].append(entry.time)
    offers = _offers(logs)
    for driver_id, times in missed.items():
        shifts, most = logs.shifts.get(driver_id), settings.away_after
        since = shifts[-1].time + margin_s if shifts and len(shifts) > 1 else -math.inf
        counted = sorted(time for time in times if time > since)
        for time, order_id in offers.get(driver_id, ()) if len(counted) >= most else ():
            if time > counted[most - 1] + TOLERANCE_S:
                yield of_driver(
                    "assigned_while_away", driver_id, f"it got {order_id!r} after {most} missed offers"
                )


def check_arrivals(trips: Iterable[Trip]) -> Iterator[Breach]:
    """An order stays with a driver whose `arrived` stands, however long the rider takes."""
    by_order: defaultdict[str, list[Trip]] = defaultdict(list)
    for trip in trips:
        by_order[trip.order_id].append(trip)
    for order_id, own in by_order.items():
        for before, after in pairwise(sorted(own, key=lambda trip: trip.version or 0)):
            if before.arrived_at is not None and after.reason in (
                "driver_stalled",
                "driver_late",
                "reassigned",
            ):
                yield of_order(
                    "moved_after_arrival", order_id, f"it left {before.driver_id!r} as {after.reason}"
                )


def _offers(logs: Logs) -> dict[str, list[tuple[float, str]]]:
    """When each driver was given which order."""
    offers: defaultdict[str, list[tuple[float, str]]] = defaultdict(list)
    for order_id, entries in logs.entries.items():
        for entry in entries:
            if entry.kind == "assigned" and not entry.is_recall:
                offers[entry.driver_id or ""].append((entry.time, order_id))
    return offers
