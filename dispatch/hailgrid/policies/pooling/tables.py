"""The records that the pooling kernels keep beside the rule book's, and what a change of plan is worth."""

from typing import NamedTuple

from msgspec import Struct

from hailgrid.kernel import Ints, Records, hot, leaf
from hailgrid.rules.book import Rules, latest, tie_break
from hailgrid.rules.rows import DriverRow, OrderRow, StopRow, dtype_of, place_of
from hailgrid.travel.metric import leg_metres
from hailgrid.travel.sphere import Place

COMMITTED_S = 5.0
"""A plan takes a moment to reach its car, so nothing is put before a stop that is this near."""

# A value is a profit, plus these two terms, which only break ties: serve more orders, then add least time.
WORTH_OF_SERVING = 1e-4
WORTH_OF_SECOND = 1e-9


class MovingCar(Struct):
    """A driver on its way."""

    place: Place
    """The first place where it can turn."""
    time: float
    """When it is there."""
    serial: int
    """Rises with every change to any car. NONE in an empty slot."""
    count: int
    """How many stops it has."""
    moving: bool
    target: Place
    left_at: float
    """When it set out for its target."""
    leg_s: float
    """How long that takes in all."""
    waits_s: float
    """How long its plan has it wait for riders who are not yet ready. That can absorb as much delay."""
    driver: DriverRow


class PaidStop(StopRow):
    """A stop, with the load and the pay of the leg that ends at it."""

    load: int = 0
    lone_riders: int = 0
    """How many of the orders aboard must ride alone."""
    leg_pay: float = 0.0
    """For the first stop, see `first_leg_pay`."""
    source: int = 0
    """Its position in the driver's own plan; if new, ~(2 x order slot + 1 if a drop-off)."""


class Shortlist(Struct):
    """How far an order's list of its best cars is up to date."""

    length: int
    floor: float
    """The most that a car left off it may be worth."""
    seen: int
    """The first serial that it has not seen, or NONE before its first pricing."""
    priced_at: float
    scanned_by: float
    """The latest pickup that the last look at every car allowed."""


class Quote(Struct):
    """What an order is worth in one car, while that car has this serial."""

    value: float
    car: int
    serial: int


CAR, PAID_STOP, SHORTLIST, QUOTE = map(dtype_of, (MovingCar, PaidStop, Shortlist, Quote))


class PoolTerms(NamedTuple):
    """What pooling adds to the rules: the paper's pickup limit, and what driving and waiting cost."""

    latest_pickup: float
    """The pickup limit, counted from the dispatch."""
    pay_per_m: float
    base_fee: float
    wait_weight: float
    """What a second's wait for a pickup adds to a plan's cost in seconds."""
    delay_weight: float = 0.0
    """The same for a second by which a rider arrives later."""
    car_weight: float = 1.0
    """The same for a second of the car's plan."""
    priced: bool = True
    """If not, every order is worth the same."""


class Fleet(NamedTuple):
    """A row for each driver slot."""

    cars: Records
    stops: Records
    changes: Ints
    """A ring: the slot that got serial `s` is at `s` modulo its length."""
    serials: Ints
    """One number: the next serial."""
    picked: Ints
    """Room for a list of every slot, and one more."""


class Demand(NamedTuple):
    """A row for each order slot."""

    orders: Records
    shortlists: Records
    quotes: Records
    """Each order's best cars, best first."""


@leaf
def latest_pickup(rules: Rules, terms: PoolTerms, order: OrderRow) -> float:
    """The latest time for a new order's pickup."""
    return latest(rules, min(order.pickup_by, terms.latest_pickup))


@leaf
def is_unpaid(terms: PoolTerms) -> bool:
    """Whether driving costs nothing, so that only time tells plans apart."""
    return terms.base_fee == 0 and terms.pay_per_m == 0


@hot
def leg_pay(rules: Rules, terms: PoolTerms, a: Place, b: Place, load: int) -> float:
    """What the platform pays for one leg (Definition 6).

    A leg with riders is paid by its length. One without ends in a pickup, which costs a base fee instead.
    """
    if load == 0:
        return terms.base_fee
    return terms.pay_per_m * leg_metres(rules.metric, a, b) if terms.pay_per_m else 0.0


@hot
def first_leg_pay(rules: Rules, terms: PoolTerms, car: MovingCar, stops: Records) -> float:
    """The pay for what is left of the way to a car's next stop."""
    return leg_pay(rules, terms, place_of(car.place), place_of(stops[0].place), stops[0].load)


@leaf
def committed_stops(rules: Rules, car: MovingCar, stops: Records) -> int:
    """How many of a car's next stops must stay where they are."""
    count = 0
    while count < car.count and stops[count].at <= rules.now + COMMITTED_S:
        count += 1
    return count


@leaf
def income(terms: PoolTerms, order: OrderRow) -> float:
    """An order's value before time, and the pay for direct legs. With no prices, no time can outweigh it."""
    return (order.price if terms.priced else 1.0) + WORTH_OF_SERVING - terms.pay_per_m * order.via_m


@leaf
def worth(terms: PoolTerms, order: OrderRow, car: MovingCar) -> float:
    """An order's `income`, with the tie between cars broken."""
    return income(terms, order) + 0.01 * WORTH_OF_SECOND * tie_break(order, car.driver)


@leaf
def stop_weight(terms: PoolTerms, stop: StopRow) -> float:
    """What making a stop a second later adds to a plan's cost in seconds."""
    return terms.wait_weight if stop.boarding > 0 else terms.delay_weight
