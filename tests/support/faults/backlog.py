"""The workers come back to a drivers topic that is far behind, and to orders that are not."""

import time

from hailgrid.model import Assigned, Offline, Position
from hailgrid.travel.sphere import great_circle_m

POSITIONS = 100_000
"""Several fetches of each partition."""

_FAR_DEGREES = 0.4
"""44 km, which is still within reach."""
_NEAR_M = 20_000.0
"""Half as far as the cars went. One that has an order is taken to be on its way back."""


def fill_while_down(faults, down_s):
    """At the backlog's end, a third of the cars go offline and a third go far away. Riders call where they stood.

    Workers decide beside input that is under 5 s old, so `down_s` must be longer than that.
    """
    fleet, workers = faults.fleet, faults.workers
    with fleet.parked():
        stood = {driver: fleet.place_of(driver) for driver in fleet.drivers}
        workers.stop(*workers.alive)
        back_at = time.monotonic() + down_s
        for _ in range(POSITIONS // len(stood) // 100):
            fleet.send(
                *(Position(driver, time.time(), *at) for _ in range(100) for driver, at in stood.items())
            )
        cars = [driver for city in range(fleet.cities) for driver in fleet.cars_in(city)]
        left, moved = cars[::3], cars[1::3]
        fleet.send(*(Offline(driver, time.time()) for driver in left))
        fleet.move({driver: (stood[driver][0] + _FAR_DEGREES, stood[driver][1]) for driver in moved})
        time.sleep(max(back_at - time.monotonic(), 0))
        orders = [fleet.order_at(stood[driver]).order_id for driver in left[::2] + moved[::2]]
        workers.start()
        workers.start()
        faults.await_answer(lambda: all(map(fleet.first_outcome, orders)), "the orders of the outage")
        for record in (record for order_id in orders for record in fleet.history(order_id)):
            if isinstance(record, Assigned) and (wrong := _wrong_with(record, left, moved, fleet)):
                faults.breaches.append(f"order {record.order_id} went to {record.driver_id}, {wrong}")
        fleet.move({driver: stood[driver] for driver in left + moved}, online=True)


def _wrong_with(record, left, moved, fleet):
    if record.driver_id in left:
        return "who had left"
    off_m = great_circle_m(record.origin.lat, record.origin.lon, *fleet.place_of(record.driver_id))
    return f"planned from {off_m:.0f} m off" if record.driver_id in moved and off_m > _NEAR_M else None
