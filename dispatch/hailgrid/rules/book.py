"""The rules. Every policy, planner and fleet shard asks here; only the audit has rules of its own.

`refusal` says whether a driver may take an order at all. `time_plan` times a plan, and `broken_promise` names
what it breaks. `reach_seconds` and `find_slack` give the same answers sooner, for searches, and property tests
hold them to that.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from hailgrid.kernel import Ints, Records, hot, inlined, leaf, shared
from hailgrid.rules.rows import EVERY_TAG, NONE, Bars, DriverRow, OrderRow, StopRow, place_of, put_at
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid.travel.metric import Metric, leg_seconds, leg_seconds_within
from hailgrid.travel.sphere import Place
from hailgrid.travel.traffic import traffic_of

TOLERANCE_S = 0.001
"""A limit may be passed by this much, which covers rounding in the travel times."""

TIE_S = 1e-6
"""The most that a tie-break adds to a pickup time."""

MAX_STOPS = 40
"""No order joins a plan that would then have more stops than this."""

_NORMAL = NormalDist()

FAULTS = (
    None,
    "barred",
    "missing_tag",
    "no_trips_left",
    "no_seats",
    "pickup_too_far",
    "late_pickup",
    "late_dropoff",
    "detour_too_long",
    "past_end_of_shift",
    "plan_full",
    "not_alone",
)
"""The names of the numbers that `refusal` and `broken_promise` return."""
KEPT, BARRED, MISSING_TAG, NO_TRIPS_LEFT, NO_SEATS, TOO_FAR = range(6)
LATE_PICKUP, LATE_DROPOFF, DETOUR, PAST_END, PLAN_FULL, NOT_ALONE = range(6, len(FAULTS))


class Rules(NamedTuple):
    """What the rules need besides rows: the time of the decision, the travel times and the settings."""

    now: float
    metric: Metric
    max_pickup_s: float
    pickup_stop_s: float
    dropoff_stop_s: float
    time_share: float
    """How much of the time left until a deadline a plan may use. The rest is a margin for traffic."""
    ride_share: float
    """The same for a ride's longest time. It always leaves room for the direct ride."""
    bars: Ints


def rules_of(settings: Settings, travel: Travel, bars: Bars, now: float = 0.0) -> Rules:
    """The rules for a decision at `now`. They hold until another order is added to `bars`."""
    pickup_s = dropoff_s = float(settings.stop_time_s)
    share = 1.0
    if traffic := traffic_of(travel):
        pickup_s, dropoff_s = traffic.stops.at("pickup"), traffic.stops.at("dropoff")
        share = math.exp(-_NORMAL.inv_cdf(settings.confidence) * traffic.spread)
    limits = float(settings.max_pickup_s), pickup_s, dropoff_s
    return Rules(float(now), travel.metric, *limits, share, max(share, 1 / settings.max_detour), bars.keys)


PlainRules = tuple[Any, ...]
"""`Rules` as plain tuples, which Python hands to a kernel three microseconds sooner."""


@inlined
def named(plain: PlainRules) -> Rules:
    """The rules that plain tuples stand for."""
    return Rules(plain[0], Metric(*plain[1]), *plain[2:])


@inlined
def rules_at(rules: Rules, now: float) -> Rules:
    """The same rules, for a decision at another time."""
    return Rules(now, *rules[1:])


@shared
def room_in_plan(driver: DriverRow) -> int:
    """How many more orders a driver's plan has room for."""
    return max(MAX_STOPS - driver.stop_count, 0) // 2


@shared
def refusal(bars: Ints, order: OrderRow, driver: DriverRow, trips: int = 1) -> int:
    """Why a driver may not take an order, as one of `trips` new ones, wherever it is; or KEPT if it may."""
    if order.seats > driver.seats:
        return NO_SEATS
    if trips > driver.trips_left:
        return NO_TRIPS_LEFT
    if trips > room_in_plan(driver):
        return PLAN_FULL
    if trips and order.open_ended and driver.is_kept:
        return PAST_END
    if order.barred:
        for column in range(bars.shape[1]):
            if bars[order.barred, column] == driver.key:
                return BARRED
    for needed in range(0 if driver.tag_count == EVERY_TAG else order.tag_count):
        offered = 0
        while offered < driver.tag_count and driver.tags[offered] != order.requires[needed]:
            offered += 1
        if offered == driver.tag_count:
            return MISSING_TAG
    return KEPT


@shared
def is_particular(order: OrderRow) -> bool:
    """Whether an order tells drivers apart by more than their seats, places and times."""
    return bool(order.barred or order.tag_count or order.open_ended)


@shared
def may_join(alone: bool, load: int, lone_riders: int) -> bool:
    """Whether an order may board a car with `load` seats taken, and so many orders aboard that must ride alone."""
    return lone_riders == 0 and not (alone and load > 0)


@shared
def lone_boarding(stop: StopRow) -> int:
    """What a stop adds to the number of orders aboard that must ride alone."""
    return 0 if not stop.alone else 1 if stop.boarding > 0 else -1


@shared
def first_intruder(stops: Sequence[StopRow] | Records) -> int:
    """The position of the first pickup that may not join the car or that follows an open-ended ride, or NONE."""
    load, lone_riders, has_ended = 0, 0, False
    for stop in stops:
        load, lone_riders = load - stop.boarding, lone_riders - lone_boarding(stop)
    for position in range(len(stops)):
        stop = stops[position]
        if stop.boarding > 0 and (has_ended or not may_join(stop.alone, load, lone_riders)):
            return position
        load, lone_riders = load + stop.boarding, lone_riders + lone_boarding(stop)
        has_ended |= stop.open_ended
    return NONE


@leaf
def tie_break(order: OrderRow, driver: DriverRow) -> float:
    """A number in [0, 1) made from both ids, so that every zone breaks a tie the same way."""
    mixed = (order.tie + 0.5) * (driver.tie + 0.5) * 1048573.0
    return mixed - math.floor(mixed)


@shared
def longest_drive_s(rules: Rules) -> float:
    """The longest drive to a new pickup."""
    return rules.max_pickup_s + TOLERANCE_S


@shared
def less_margin(rules: Rules, deadline: float) -> float:
    """A deadline, brought forward by the margin for traffic. The margin shrinks as the deadline nears."""
    if rules.time_share == 1:
        return deadline
    return min(deadline, rules.now + (deadline - rules.now) * rules.time_share)


@shared
def latest(rules: Rules, deadline: float) -> float:
    """The latest time that may be planned for something promised by `deadline`."""
    return less_margin(rules, deadline) + TOLERANCE_S


@shared
def ride_ends_by(rules: Rules, pickup_at: float, max_ride_s: float) -> float:
    """The latest drop-off that keeps a ride within its detour limit."""
    return pickup_at + rules.pickup_stop_s + max_ride_s * rules.ride_share + TOLERANCE_S


@shared
def latest_arrival(rules: Rules, stop: StopRow) -> float:
    """The latest time for a stop. A promise that traffic has broken already must only not get worse."""
    promised, planned = less_margin(rules, stop.by), stop.was_at
    return (promised if promised > planned else planned) + TOLERANCE_S


@leaf
def latest_dropoff(rules: Rules, order: OrderRow, pickup_at: float) -> float:
    """The latest drop-off of a new order that is picked up at `pickup_at`."""
    return min(latest(rules, order.dropoff_by), ride_ends_by(rules, pickup_at, order.max_ride_s))


@shared
def stop_seconds(rules: Rules, boarding: int) -> float:
    """The time spent at a pickup or, if `boarding` is negative, at a drop-off."""
    return rules.pickup_stop_s if boarding > 0 else rules.dropoff_stop_s


Call = tuple[Place, int]
"""A stop's place, and its `boarding`."""


@leaf
def call_of(stop: StopRow) -> Call:
    """Where a stop is, and who gets in or out."""
    return place_of(stop.place), stop.boarding


@leaf
def is_one_stop(call: Call, following: Call) -> bool:
    """Whether two neighbours in a plan take one stop time in all: both are pickups, or drop-offs, at one place."""
    return call[0] == following[0] and (call[1] > 0) == (following[1] > 0)


@leaf
def leaves_at(rules: Rules, call: Call, at: float, following: Call) -> float:
    """When a car that makes a stop at `at` sets out for the following one."""
    return at if is_one_stop(call, following) else at + stop_seconds(rules, call[1])


@hot
def arrives_at(rules: Rules, call: Call, at: float, following: Call) -> float:
    """When a car that makes a stop at `at` gets to the following one. No stop in between makes that sooner."""
    return leaves_at(rules, call, at, following) + leg_seconds(rules.metric, call[0], following[0])


@shared
def stop_time(left_at: float, drive_s: float, after: float) -> float:
    """When a car that sets out at `left_at` makes a stop: on arrival, or at `after` if it is early."""
    return max(left_at + drive_s, after)


@leaf
def home_seconds(rules: Rules, driver: DriverRow, place: Place) -> float:
    """The drive from a place to where a driver must be when its shift ends; 0 if it need be nowhere."""
    if driver.has_destination and driver.end_time < np.inf:
        return leg_seconds(rules.metric, place, place_of(driver.destination))
    return 0.0


@hot
def shift_slack_s(rules: Rules, driver: DriverRow, place: Place, free_at: float) -> float:
    """The time to spare at the end of a shift, if the driver's plan ends at this place and time."""
    return latest(rules, driver.end_time) - (free_at + home_seconds(rules, driver, place))


@leaf
def write_stops(order: OrderRow, stops: Records, position: int) -> None:
    """Write a new order's pickup at a position of `stops`, and its drop-off at the next."""
    pickup, dropoff = stops[position], stops[position + 1]
    put_at(pickup.place, place_of(order.pickup))
    put_at(dropoff.place, place_of(order.dropoff))
    pickup.boarding, pickup.after, pickup.by = order.seats, order.pickup_after, order.pickup_by
    dropoff.boarding, dropoff.after, dropoff.by = -order.seats, -np.inf, order.dropoff_by
    pickup.max_ride_s, dropoff.max_ride_s = np.inf, order.max_ride_s
    pickup.pickup, dropoff.pickup = NONE, position
    pickup.was_at = dropoff.was_at = -np.inf
    pickup.alone = dropoff.alone = order.alone
    pickup.open_ended, dropoff.open_ended = False, order.open_ended
    pickup.via_s, dropoff.via_s = 0.0, order.ride_s if order.has_via else 0.0


@hot
def drive_seconds(rules: Rules, place: Place, stop: StopRow) -> float:
    """The drive from a place to a stop. One that has a `via` rides alone, so that place is its own pickup."""
    return stop.via_s if stop.via_s > 0 else leg_seconds(rules.metric, place, place_of(stop.place))


@leaf
def time_plan(rules: Rules, place: Place, left_at: float, stops: Records) -> None:
    """Time the stops of a car that leaves a place at `left_at`."""
    for position in range(len(stops)):
        stop = stops[position]
        if position:
            left_at = leaves_at(rules, call_of(stops[position - 1]), stops[position - 1].at, call_of(stop))
        stop.drive_s = drive_seconds(rules, place, stop)
        stop.at = stop_time(left_at, stop.drive_s, stop.after)
        stop.wait_s = stop.at - (left_at + stop.drive_s)
        place = place_of(stop.place)


@shared
def broken_promise(rules: Rules, driver: DriverRow, stops: Sequence[StopRow] | Records, home_s: float) -> int:
    """The first limit that timed stops break as a driver's new plan, or KEPT.

    `home_s` is `home_seconds` from the last stop.
    """
    load, any_alone = 0, False
    for stop in stops:
        load -= stop.boarding
        any_alone |= stop.alone
    if any_alone and first_intruder(stops) != NONE:
        return NOT_ALONE
    for stop in stops:
        load += stop.boarding
        if stop.by < np.inf and stop.at > latest_arrival(rules, stop):
            return LATE_PICKUP if stop.boarding > 0 else LATE_DROPOFF
        if stop.boarding > 0:
            if stop.drive_s > longest_drive_s(rules) and stop.was_at == -np.inf:
                return TOO_FAR
            if load > driver.seats:
                return NO_SEATS
        elif stop.pickup != NONE and stop.at > ride_ends_by(rules, stops[stop.pickup].at, stop.max_ride_s):
            # If traffic has made a ride too long already, it must only not grow.
            pickup = stops[stop.pickup]
            if stop.was_at == -np.inf or stop.at - pickup.at > stop.was_at - pickup.was_at + TOLERANCE_S:
                return DETOUR
    if not len(stops) or driver.end_time == np.inf:
        return KEPT
    done_at = stops[-1].at + stop_seconds(rules, stops[-1].boarding) + home_s
    return PAST_END if done_at > latest(rules, driver.end_time) else KEPT


@leaf
def find_slack(rules: Rules, driver: DriverRow, stops: Records) -> None:
    """Take timed stops, at least one, as the driver's present plan, and work out how much later each may be."""
    last = stops[len(stops) - 1]
    slack_s = shift_slack_s(rules, driver, place_of(last.place), last.at + stop_seconds(rules, last.boarding))
    for position in range(len(stops) - 1, -1, -1):
        stop = stops[position]
        stop.was_at = stop.at
        stop.slack_s = min(slack_s, latest_arrival(rules, stop) - stop.at)
        slack_s = stop.slack_s + stop.wait_s


@hot
def delay_from(rules: Rules, call: Call, at: float, stop: StopRow) -> float:
    """How much later a timed stop becomes, if the car comes to it from another that it makes at `at`."""
    return max(arrives_at(rules, call, at, call_of(stop)), stop.after) - stop.at


@leaf
def delay_at(stops: Records, position: int, delayed: int, delay_s: float) -> float:
    """How much later the stop at `position` becomes, if the one at `delayed` is later by `delay_s`."""
    for following in range(delayed + 1, position + 1):
        delay_s = max(delay_s - stops[following].wait_s, 0.0)
    return delay_s if position >= delayed else 0.0


@shared
def last_pickup(rules: Rules, order: OrderRow) -> float:
    """The latest pickup from which a direct ride meets an order's deadlines, with no use of the tolerance."""
    for_dropoff = less_margin(rules, order.dropoff_by) - order.ride_s - rules.pickup_stop_s
    return min(less_margin(rules, order.pickup_by), for_dropoff)


@hot
def spare_seconds(rules: Rules, order: OrderRow, driver: DriverRow, there_at: float) -> float:
    """How much later than `there_at` a driver may come for a direct ride; negative if that is too late."""
    pickup_at = stop_time(there_at, 0.0, order.pickup_after)
    dropoff_at = pickup_at + rules.pickup_stop_s + order.ride_s
    spare_s = min(
        latest(rules, order.pickup_by) - pickup_at,
        latest(rules, order.dropoff_by) - dropoff_at,
        shift_slack_s(rules, driver, place_of(order.dropoff), dropoff_at + rules.dropoff_stop_s),
    )
    return spare_s if spare_s < 0 else spare_s + (pickup_at - there_at)


@hot
def reach_seconds(rules: Rules, order: OrderRow, driver: DriverRow, most_s: float = np.inf) -> float:
    """From now until a driver that serves an order next is at the pickup; infinity if that breaks a rule.

    It may also be infinity in place of any time over `most_s`.
    """
    busy_s = max(driver.free_at - rules.now, 0.0)
    if busy_s > most_s or refusal(rules.bars, order, driver):
        return np.inf
    most_s = min(most_s - busy_s + TOLERANCE_S, longest_drive_s(rules))
    drive_s = leg_seconds_within(rules.metric, place_of(driver.place), place_of(order.pickup), most_s)
    reach_s = busy_s + drive_s
    if drive_s > longest_drive_s(rules) or spare_seconds(rules, order, driver, rules.now + reach_s) < 0:
        return np.inf
    return reach_s


@hot
def pickup_seconds(rules: Rules, order: OrderRow, driver: DriverRow, most_s: float = np.inf) -> float:
    """`reach_seconds` with its ties broken, for ranking pairs."""
    return reach_seconds(rules, order, driver, most_s) + TIE_S * tie_break(order, driver)
