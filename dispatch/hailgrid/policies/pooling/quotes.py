"""Each order's shortlist of cars: priced when it arrives, and brought up to date when it is needed.

A car that only drives on cannot come within a limit that it was outside (Lemma 3.1 says the same of one
that gains an order). So a shortlist is kept right by pricing it again, and the cars that have changed.
"""

import numpy as np

from hailgrid.candidates import kernels as columns
from hailgrid.kernel import Floats, Ints, Records, leaf
from hailgrid.policies.pooling.insertion import insertion_value, may_board
from hailgrid.policies.pooling.tables import (
    NONE,
    ROUNDING_S,
    WORTH_OF_SECOND,
    WORTH_OF_SERVING,
    Demand,
    Fleet,
    Record,
    Terms,
    is_barred,
    is_unpaid,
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
def _in_reach(top_speed_mps: float, order: Record, car: Record, latest_pickup: float) -> bool:
    """Lemma 5.1: whether the straight line lets a car get to a pickup in time."""
    reach_m = (latest_pickup + ROUNDING_S - car.time) * top_speed_mps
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
def _quote(metric: Metric, terms: Terms, fleet: Fleet, demand: Demand, slot: int, count: int) -> None:
    """Offer an order the first `count` cars of `fleet.picked`."""
    order, quotes, dropoff = demand.orders[slot], demand.quotes[slot], place_at(demand.dropoffs, slot)
    budget_s = np.inf
    for car_slot in fleet.picked[:count]:
        car, stops = fleet.cars[car_slot], fleet.stops[car_slot]
        if order.quotes == len(quotes) and is_unpaid(terms):
            # Only time tells cars apart, so one that adds more than the last on the list need not be priced.
            order.floor = max(order.floor, quotes[-1].value)
            budget_s = (order.price + WORTH_OF_SERVING - quotes[-1].value) / WORTH_OF_SECOND + 1.0
        if may_board(metric.top_speed_mps, terms, order, car, stops, budget_s) and not (
            order.is_barred and is_barred(demand.bars, slot, car)
        ):
            value = insertion_value(
                metric, terms, order, dropoff, car, stops, fleet.courses[car_slot], budget_s
            )
            if value > -np.inf:
                _enlist(order, quotes, value, car_slot, car.serial)


@leaf
def pick_in_reach(
    top_speed_mps: float, order: Record, cars: Records, picked: Ints, latest_pickup: float
) -> int:
    """Fill `picked` with the cars that are `_in_reach`, and return how many."""
    count = 0
    for slot in range(len(cars)):
        picked[count] = slot
        count += _in_reach(top_speed_mps, order, cars[slot], latest_pickup)
    return count


@leaf
def _pick_doubtful(
    top_speed_mps: float, now: float, fleet: Fleet, order: Record, quotes: Records, latest_pickup: float
) -> int:
    """Pick the cars that have changed, and if time has passed, those of the shortlist. Returns how many."""
    listed, order.quotes, count = order.quotes, 0, 0
    for quote in quotes[:listed]:
        if fleet.cars[quote.car].serial != quote.serial:
            continue
        if order.priced_at == now:
            quotes[order.quotes] = quote
            order.quotes += 1
        else:
            fleet.picked[count] = quote.car
            count += 1
    last = len(fleet.changes) - 1  # The ring's length is a power of two.
    for serial in range(order.seen, fleet.serials[0]):
        slot = fleet.picked[count] = fleet.changes[serial & last]
        car = fleet.cars[slot]
        count += _in_reach(top_speed_mps, order, car, latest_pickup) & (car.serial == serial)
    return count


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
            count = _pick_doubtful(metric.top_speed_mps, terms.now, fleet, order, quotes, latest_pickup)
            if count:
                _quote(metric, terms, fleet, demand, slot, count)
            afresh = (quotes[0].value if order.quotes else -np.inf) < order.floor
        if afresh:
            order.quotes, order.floor, order.scanned_by = 0, -np.inf, latest_pickup
            count = pick_in_reach(metric.top_speed_mps, order, fleet.cars, fleet.picked, latest_pickup)
            _quote(metric, terms, fleet, demand, slot, count)
        order.seen, order.priced_at = fleet.serials[0], terms.now
