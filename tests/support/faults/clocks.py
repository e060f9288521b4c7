"""One worker's wall clock is wrong. Dispatch must go on as if it were right."""

import time
from contextlib import contextmanager

from hailgrid.model import Assigned, Expired, Override
from hailgrid.owners.routing import shard_in
from tests.support.live_fleet import SETTINGS

BRIEF_S = 6.0
FAR_DEGREES = 0.4
"""North of town: over two minutes' drive, but within reach."""

_SLACK_S = 2.0
_PROMISED_S = 90.0


def jump_briefly(faults, ahead_s):
    with _wrong_clock(faults, ahead_s):
        ends_at = time.monotonic() + BRIEF_S
        faults.await_every_zone()
        time.sleep(max(ends_at - time.monotonic(), 0))


def stay_wrong(faults, ahead_s):
    """Two orders pass between a car of that worker and a car of the other, once each way.

    The desk moves each to the other car. That one then turns up far away, and the first must rescue the order.
    """
    fleet = faults.fleet
    with fleet.parked(), _wrong_clock(faults, ahead_s) as victim:
        city = max(range(fleet.cities), key=lambda city: len(fleet.cars_in(city)))
        cars, its_own = fleet.cars_in(city), victim.status()["partitions"]
        lat, lon = home = fleet.place_of(cars[0])
        region = faults.grid.region_of(faults.grid.zone_of(*home))
        cars.sort(key=lambda driver: shard_in(region, driver) in its_own)

        def await_drivers(orders, drivers, what):
            def holders():
                last = [record for order in orders for record in fleet.history(order.order_id)[-1:]]
                return [record.driver_id for record in last if isinstance(record, Assigned)]

            faults.await_answer(lambda: holders() == drivers, what)

        # The second cars are away, so that the first get the orders.
        first, second = [cars[0], cars[-1]], [cars[-2], cars[1]]
        far = (lat + FAR_DEGREES, lon)
        fleet.move(dict.fromkeys(first, home) | dict.fromkeys(second, far))
        orders = [
            fleet.order_at(
                (lat + 0.005, lon),
                pickup_by=time.time() + _PROMISED_S,
                avoid=tuple(set(fleet.drivers) - set(pair)),
            )
            for pair in zip(first, second, strict=True)
        ]
        await_drivers(orders, first, "two assignments")
        fleet.move(dict.fromkeys(second, home))
        fleet.send(
            *(
                Override(order.order_id, time.time(), order.pickup_lat, order.pickup_lon, "assign", driver)
                for order, driver in zip(orders, second, strict=True)
            )
        )
        await_drivers(orders, second, "two moves between workers")
        fleet.move(dict.fromkeys(second, far))
        await_drivers(orders, first, "two rescues between workers")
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
