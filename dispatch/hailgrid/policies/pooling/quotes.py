"""Each order's shortlist of cars: priced when it arrives, and brought up to date when it is needed.

A car that only drives on cannot come within a limit that it was outside (Lemma 3.1 says the same of one
that gains an order). So a shortlist is kept right by pricing it again, and the cars that have changed.
"""

import numpy as np

from hailgrid.candidates import kernels as columns
from hailgrid.kernel import Floats, Ints, Records, leaf
from hailgrid.policies.pooling.insertion import insertion_value
from hailgrid.policies.pooling.tables import (
    NONE,
    ROUNDING_S,
    Demand,
    Fleet,
    Record,
    Terms,
    is_barred,
    leg_pay,
    place_of,
    put_at,
)
from hailgrid.travel.metric import Metric
from hailgrid.travel.sphere import place_at

LATE_ROUND_S = 1.0
"""A round this much later than its orders were priced for does not make them look at every car again."""


@leaf
def admit(metric: Metric, terms: Terms, demand: Demand, rows: Floats, numbers: Floats) -> None:
    """Fill in orders from the candidates' rows. Each comes as its slot, its price, and whether it has bars."""
    for start in range(0, len(numbers), 3):
        slot = int(numbers[start])
        order, row, dropoff = demand.orders[slot], rows[slot], columns.end_place(rows, slot)
        put_at(order, place_at(rows, slot))
        for column in range(4):
            demand.dropoffs[slot, column] = dropoff[column]
        order.price, order.is_barred = numbers[start + 1], numbers[start + 2] > 0
        order.seats, order.ride_s, order.tie = int(row[columns.SEATS]), row[columns.RIDE_S], row[columns.TIE]
        order.pickup_by, order.dropoff_by = row[columns.START], row[columns.FINISH]
        order.ride_pay = leg_pay(metric, terms, place_of(order), dropoff, 1)
        order.quotes, order.seen = 0, NONE


@leaf
def in_reach(metric: Metric, order: Record, car: Record, latest_pickup: float) -> bool:
    """Lemma 5.1: whether the straight line lets a car get to a pickup in time."""
    reach_m = (latest_pickup + ROUNDING_S - car.time) * metric.top_speed_mps
    gap_m2 = (car.x - order.x) ** 2 + (car.y - order.y) ** 2 + (car.z - order.z) ** 2
    return bool((gap_m2 <= reach_m * reach_m) & (reach_m >= 0) & (car.serial != NONE))


@leaf
def _enlist(order: Record, quotes: Records, value: float, car: int, serial: int) -> None:
    """Put a quote in its place on a shortlist. Whatever falls off raises the order's floor."""
    position = order.quotes
    if position == len(quotes):
        position -= 1
        order.floor = max(order.floor, min(value, quotes[position].value))
        if value <= quotes[position].value:
            return
    order.quotes = position + 1
    while position > 0 and quotes[position - 1].value < value:
        quotes[position] = quotes[position - 1]
        position -= 1
    quotes[position].value, quotes[position].car, quotes[position].serial = value, car, serial


@leaf
def _quote(metric: Metric, terms: Terms, fleet: Fleet, demand: Demand, slot: int, car_slot: int) -> None:
    order, car = demand.orders[slot], fleet.cars[car_slot]
    if order.is_barred and is_barred(demand.bars, slot, car):
        return
    dropoff = place_at(demand.dropoffs, slot)
    value = insertion_value(
        metric, terms, order, dropoff, car, fleet.stops[car_slot], fleet.courses[car_slot]
    )
    if value > -np.inf:
        _enlist(order, demand.quotes[slot], value, car_slot, car.serial)


@leaf
def _revise(
    metric: Metric, terms: Terms, fleet: Fleet, demand: Demand, slot: int, latest_pickup: float
) -> None:
    """Price a shortlist again if time has passed, and offer it the cars that have changed."""
    order, quotes = demand.orders[slot], demand.quotes[slot]
    listed, order.quotes = order.quotes, 0
    for index in range(listed):  # The new list never grows past the old entry being read.
        quote = quotes[index]
        if fleet.cars[quote.car].serial != quote.serial:
            continue
        if order.priced_at == terms.now:
            quotes[order.quotes] = quote
            order.quotes += 1
        else:
            _quote(metric, terms, fleet, demand, slot, quote.car)
    last = len(fleet.changes) - 1  # The ring's length is a power of two.
    for serial in range(order.seen, fleet.serials[0]):
        car_slot = fleet.changes[serial & last]
        if (
            in_reach(metric, order, fleet.cars[car_slot], latest_pickup)
            and fleet.cars[car_slot].serial == serial
        ):
            _quote(metric, terms, fleet, demand, slot, car_slot)


@leaf
def refresh(metric: Metric, terms: Terms, fleet: Fleet, demand: Demand, slots: Ints) -> None:
    """Bring shortlists up to date. One starts afresh if a car left off it might now be the best."""
    for slot in slots:
        order, quotes = demand.orders[slot], demand.quotes[slot]
        latest_pickup = min(order.pickup_by, terms.latest_pickup)
        afresh = (
            order.seen == NONE
            or fleet.serials[0] - order.seen > len(fleet.changes)
            or latest_pickup > order.scanned_by + LATE_ROUND_S
        )
        if not afresh:
            _revise(metric, terms, fleet, demand, slot, latest_pickup)
            afresh = (quotes[0].value if order.quotes else -np.inf) < order.floor
        if afresh:
            order.quotes, order.floor, order.scanned_by = 0, -np.inf, latest_pickup
            for car_slot in range(len(fleet.cars)):
                if in_reach(metric, order, fleet.cars[car_slot], latest_pickup):
                    _quote(metric, terms, fleet, demand, slot, car_slot)
        order.seen, order.priced_at = fleet.serials[0], terms.now
