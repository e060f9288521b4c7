"""One worker's wall clock is wrong. Dispatch must go on as if it were right."""

import time
from contextlib import contextmanager

from hailgrid.model import Assigned, Expired, Override
from hailgrid.owners.protocol.routing import shard_in
from hailgrid.owners.shard.positions import ROUTE_CHECK_S
from tests.support.live_fleet import SETTINGS

BRIEF_S = 6.0

_SLACK_S = 2.0
_PROMISED_S = 150.0
_TOO_FAR_DEGREES = 2.0
"""No car could keep that promise from there."""


def jump_briefly(faults, ahead_s):
    with _wrong_clock(faults, ahead_s):
        ends_at = time.monotonic() + BRIEF_S
        faults.await_every_zone()
        time.sleep(max(ends_at - time.monotonic(), 0))


def stay_wrong(faults, ahead_s):
    """Two orders pass between a car of that worker and a car of the other, once each way.

    The desk gives each to its first car, since a policy may choose to wait, and then moves it to its second.
    That one then turns up far away, and the first must rescue the order.
    """
    fleet = faults.fleet
    with fleet.parked(), _wrong_clock(faults, ahead_s) as victim:
        cars = max(map(fleet.cars_in, range(fleet.cities)), key=len)
        lat, lon = home = fleet.place_of(cars[0])
        region, its_own = faults.grid.region_of(faults.grid.zone_of(*home)), victim.status()["partitions"]
        cars.sort(key=lambda driver: shard_in(region, driver) in its_own)
        first, second = [cars[0], cars[-1]], [cars[-2], cars[1]]
        orders = [
            fleet.order_at(home, pickup_by=time.time() + _PROMISED_S, avoid=tuple({*fleet.drivers} - {*pair}))
            for pair in zip(first, second, strict=True)
        ]

        def holders():
            latest = [fleet.history(order.order_id)[-1:] for order in orders]
            return [each[0].driver_id if each and isinstance(each[0], Assigned) else None for each in latest]

        for drivers in (first, second):
            for order, holder, driver in zip(orders, holders(), drivers, strict=True):
                if holder != driver:
                    fleet.send(Override(order.order_id, time.time(), *home, "assign", driver))
            faults.await_answer(lambda to=drivers: holders() == to, "moves between workers")

        def rescued():
            """A car's lateness is judged as its positions come, but only every so often."""
            fleet.move(dict.fromkeys(second, (lat + _TOO_FAR_DEGREES, lon)))
            return holders() == first

        faults.await_answer(rescued, "rescues between workers", 2 * ROUTE_CHECK_S)
        fleet.move(dict.fromkeys(second, home))


@contextmanager
def _wrong_clock(faults, ahead_s):
    """Afterwards, every record since the jump must bear the true time, and no order may have expired early."""
    fleet, victim = faults.fleet, faults.busy_worker()
    first, began = len(fleet.records), time.time()
    faults.workers.set_clock(victim, ahead_s)
    yield victim
    faults.workers.set_clock(victim, 0)
    since = list(zip(fleet.records[first:], fleet.read_at[first:], strict=False))
    if misdated := [r.order_id for r, at in since if not began - _SLACK_S <= r.time <= at + _SLACK_S]:
        faults.breaches.append(f"records of {misdated} bear the wrong time")
    due_at = {
        name: min(order.time, began) + SETTINGS.expire_after_s for name, order in fleet.orders.copy().items()
    }
    if early := [r.order_id for r, at in since if isinstance(r, Expired) and at < due_at[r.order_id]]:
        faults.breaches.append(f"orders {early} expired before their time")
