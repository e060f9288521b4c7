"""Who went first: the orders with a `priority`, and under `--fair-within` the drivers who were idle longest.

Positions are not logged, and neither is what a neighbouring zone kept a car for. So these rules are checked only for
one partition whose idle cars stand, and only where there can be no doubt.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from hailgrid.model import Assigned, Order
from hailgrid.owners.zone.fairness import SEARCHES
from hailgrid.owners.zone.priorities import CHOOSY_S
from hailgrid_replay.judging.audit.limits import Limits
from hailgrid_replay.judging.audit.logs import Logs
from hailgrid_replay.judging.audit.rules import Breach, of_order
from hailgrid_replay.judging.audit.spells import MARGIN_S, idle_spells, may_take


def check_fairness(records: Sequence[Assigned], logs: Logs, limits: Limits) -> Iterator[Breach]:
    """No car is passed over that was idle for longer, and within `--fair-within` of the pickup or no further off."""
    settings, by_driver = limits.settings, idle_spells(records, logs)
    spells = [spell for own in by_driver.values() for spell in own]
    starts, ends = np.array([(spell.start.time, spell.until) for spell in spells]).reshape(-1, 2).T
    doubt = 2 if settings.roads else 1  # The logs do not say which way a parked car faces.
    for record in records:
        order = _plain_order(record, logs)
        own = next((spell for spell in by_driver[record.driver_id] if spell.until == record.time), None)
        is_idle = (starts + limits.stops.at("dropoff") < record.time) & (ends > record.time + MARGIN_S)
        if not (order and own) or order.priority or len(record.plan) > 2 or is_idle.sum() >= SEARCHES[-1]:
            continue
        within_s = max(settings.fair_within_s, record.pickup_at - record.time) - MARGIN_S
        for index in np.flatnonzero(is_idle & (starts + MARGIN_S < own.start.time)).tolist():
            spell, at = spells[index], spells[index].start
            drive_s = limits.travel.seconds(at.lat, at.lon, order.pickup_lat, order.pickup_lon)
            if doubt * drive_s < within_s and may_take(spell, order, record.time, limits):
                passed = f"{spell.shift.driver_id!r} was {drive_s:.0f} s away, and idle for longer"
                yield of_order(
                    "unfair_choice", order.order_id, f"it went to {record.driver_id!r}, but {passed}"
                )
                break


def check_priorities(records: Sequence[Assigned], logs: Logs, limits: Limits) -> Iterator[Breach]:
    """No idle car goes to a lower order while a higher one, which it could plainly take, waits until it is lost."""
    spells, times = idle_spells(records, logs), [record.time for record in records]
    for order in logs.orders.values():
        entries = logs.entries.get(order.order_id, ())
        if not order.priority or len(entries) != 1 or entries[0].kind not in ("cancelled", "expired"):
            continue
        since, lost_at = order.time + CHOOSY_S + MARGIN_S, entries[0].time
        for record in reversed(records[bisect_right(times, since) : bisect_right(times, lost_at)]):
            rival = _plain_order(record, logs)
            if rival is None or rival.priority >= order.priority:
                break  # It may have taken the car that this order was waiting for.
            spell = next((spell for spell in spells[record.driver_id] if spell.until == record.time), None)
            if record.time + MARGIN_S < lost_at and spell and may_take(spell, order, record.time, limits):
                lost = f"it was lost, and {record.driver_id!r} went to {rival.order_id!r} while it waited"
                yield of_order("priority_ignored", order.order_id, lost)
                break


def _plain_order(record: Assigned, logs: Logs) -> Order | None:
    """An assignment's order, unless the choice of its car was bound by its history or by the desk."""
    order = logs.orders.get(record.order_id)
    is_bound = (
        record.attempt > 1 or record.order_id in logs.changed or logs.desk_asked(record.order_id, "assign")
    )
    return None if is_bound else order
