"""Each order's shortlist of cars: priced when it arrives, and brought up to date when it is needed.

A car that only drives on cannot come within a limit that it was outside (Lemma 3.1 says the same of one
that gains an order). So a shortlist is kept right by pricing it again, and the cars that have changed.
"""

import numpy as np

from hailgrid.kernel import Ints, Records, hot, leaf
from hailgrid.policies.pooling.insertion import best_insertion, cost_budget, may_board
from hailgrid.policies.pooling.tables import (
    WORTH_OF_SECOND,
    Demand,
    Fleet,
    MovingCar,
    PoolTerms,
    Shortlist,
    income,
    is_unpaid,
    latest_pickup,
)
from hailgrid.rules.book import (
    Rules,
)
from hailgrid.rules.rows import NONE, OrderRow, place_of

LATE_ROUND_S = 1.0
"""A round this much later than its orders were priced for does not make them look at every car again."""


@hot
def in_reach(rules: Rules, order: OrderRow, car: MovingCar, pickup_by: float) -> bool:
    """Lemma 5.1: whether the straight line lets a car get to a pickup in time."""
    here, there = place_of(car.place), place_of(order.pickup)
    reach_m = (pickup_by - car.time) * rules.metric.top_speed_mps
    gap_m2 = (here[0] - there[0]) ** 2 + (here[1] - there[1]) ** 2 + (here[2] - there[2]) ** 2
    return bool((gap_m2 <= reach_m * reach_m) & (reach_m >= 0) & (car.serial != NONE))


@leaf
def _enlist(shortlist: Shortlist, quotes: Records, value: float, car: int, serial: int) -> None:
    """Put a quote in its place on a shortlist. Whatever falls off raises the floor."""
    position = shortlist.length
    if position == len(quotes):
        position -= 1
        shortlist.floor = max(shortlist.floor, min(value, quotes[position].value))
        if value <= quotes[position].value:
            return
    shortlist.length = position + 1
    while position > 0 and quotes[position - 1].value < value:
        quotes[position] = quotes[position - 1]
        position -= 1
    quotes[position].value, quotes[position].car, quotes[position].serial = value, car, serial


@leaf
def _quote(rules: Rules, terms: PoolTerms, fleet: Fleet, demand: Demand, slot: int, count: int) -> None:
    """Offer an order the first `count` cars of `fleet.picked`."""
    order, shortlist, quotes = demand.orders[slot], demand.shortlists[slot], demand.quotes[slot]
    budget, last_value = cost_budget(np.inf), -np.inf
    for car_slot in fleet.picked[:count]:
        car, stops = fleet.cars[car_slot], fleet.stops[car_slot]
        if shortlist.length == len(quotes) and is_unpaid(terms) and quotes[-1].value > last_value:
            # Only time tells cars apart, so one that adds more than the last on the list need not be priced.
            last_value = quotes[-1].value
            shortlist.floor = max(shortlist.floor, last_value)
            budget = cost_budget((income(terms, order) - last_value) / WORTH_OF_SECOND + 1.0)
        if may_board(rules, terms, order, car, stops, budget):
            value = best_insertion(rules, terms, order, car, stops, budget)[0]
            if value > -np.inf:
                _enlist(shortlist, quotes, value, car_slot, car.serial)


@leaf
def pick_in_reach(rules: Rules, terms: PoolTerms, fleet: Fleet, order: OrderRow) -> int:
    """Fill `fleet.picked` with the cars that are `in_reach`, and return how many."""
    count, pickup_by = 0, latest_pickup(rules, terms, order)
    for slot in range(len(fleet.cars)):
        fleet.picked[count] = slot
        count += in_reach(rules, order, fleet.cars[slot], pickup_by)
    return count


@leaf
def _pick_doubtful(rules: Rules, fleet: Fleet, demand: Demand, slot: int, pickup_by: float) -> int:
    """Pick the cars that have changed, and if time has passed, those of the shortlist. Returns how many."""
    order, shortlist, quotes = demand.orders[slot], demand.shortlists[slot], demand.quotes[slot]
    listed, shortlist.length, count = shortlist.length, 0, 0
    for quote in quotes[:listed]:
        if fleet.cars[quote.car].serial != quote.serial:
            continue
        if shortlist.priced_at == rules.now:
            quotes[shortlist.length] = quote
            shortlist.length += 1
        else:
            fleet.picked[count] = quote.car
            count += 1
    last = len(fleet.changes) - 1  # The ring's length is a power of two.
    for serial in range(shortlist.seen, fleet.serials[0]):
        fleet.picked[count] = fleet.changes[serial & last]
        car = fleet.cars[fleet.picked[count]]
        count += in_reach(rules, order, car, pickup_by) & (car.serial == serial)
    return count


@leaf
def refresh(rules: Rules, terms: PoolTerms, fleet: Fleet, demand: Demand, slots: Ints) -> None:
    """Bring shortlists up to date. One starts afresh if a car left off it might now be the best."""
    for slot in slots:
        order, shortlist = demand.orders[slot], demand.shortlists[slot]
        pickup_by = latest_pickup(rules, terms, order)
        afresh = (
            shortlist.seen == NONE
            or fleet.serials[0] - shortlist.seen > len(fleet.changes)
            or pickup_by > shortlist.scanned_by + LATE_ROUND_S
        )
        if not afresh:
            # The order's own delay counts from now, so a car that was left off may have gained as much.
            waited_s = rules.now - shortlist.priced_at
            shortlist.floor += WORTH_OF_SECOND * (terms.wait_weight + terms.delay_weight) * waited_s
            _quote(rules, terms, fleet, demand, slot, _pick_doubtful(rules, fleet, demand, slot, pickup_by))
            afresh = (demand.quotes[slot, 0].value if shortlist.length else -np.inf) < shortlist.floor
        if afresh:
            shortlist.length, shortlist.floor, shortlist.scanned_by = 0, -np.inf, pickup_by
            _quote(rules, terms, fleet, demand, slot, pick_in_reach(rules, terms, fleet, order))
        shortlist.seen, shortlist.priced_at = fleet.serials[0], rules.now
