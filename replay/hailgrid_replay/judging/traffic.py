"""Traffic models against a trace's recorded trips: fitted to some, and tried on the rest."""

import random
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hailgrid.errors import InputError
from hailgrid.learning import Leg, Weekly
from hailgrid.learning.fitting import MIN_RIDES, Errors, by_hour_of_week, fit_weekly, predict_rides
from hailgrid.learning.learner import MAX_SPEED_MPS
from hailgrid.learning.weekly import hour_of_week
from hailgrid.travel import Travel
from hailgrid.travel.sphere import great_circle_m
from hailgrid_replay.reading.traces import Trace

SHORTEST_S, LONGEST_S, SHORTEST_M = 60.0, 7200.0, 200.0
"""A recorded trip outside these is more likely a meter's mistake than a ride."""

MAX_RIDES = 1_000_000
HELD_OUT = 0.1

Rides = list[tuple[float, Leg]]
"""Each with the time at which it began."""


class Fit(NamedTuple):
    """A fitted model, and what is known of it."""

    weekly: Weekly
    rides: int
    """How many it was fitted to."""
    held_out: Errors
    without: Errors
    """The errors of the same held-out rides with no model."""
    dropped: Counter[str]


def rides_of(trace: Trace, free: Travel) -> tuple[Rides, Counter[str]]:
    """The trips that can teach traffic, in time order, and the count of the others by reason.

    An order's time is taken for its pickup. Of more than `MAX_RIDES` trips, that many are taken evenly.
    """
    rides: Rides = []
    dropped: Counter[str] = Counter()
    share = min(MAX_RIDES / max(trace.count, 1), 1.0)
    for number, (order, _, dropoff_time) in enumerate(trace.trips()):
        ends = order.pickup_lat, order.pickup_lon, order.dropoff_lat, order.dropoff_lon
        if int((number + 1) * share) == int(number * share):
            dropped[f"beyond the {MAX_RIDES:,} that are sampled"] += 1
        elif order.via or order.open_ended:
            dropped["with a via or an open end"] += 1
        elif dropoff_time is None:
            dropped["with no drop-off time"] += 1
        elif not SHORTEST_S <= (seconds := dropoff_time - order.time) <= LONGEST_S:
            dropped["under a minute or over two hours"] += 1
        elif not SHORTEST_M < great_circle_m(*ends) < seconds * MAX_SPEED_MPS:
            dropped[f"within {SHORTEST_M:g} m, or impossibly fast"] += 1
        elif not (free.covers(*ends[:2]) and free.covers(*ends[2:])):
            dropped["too far from a road"] += 1
        else:
            rides.append((order.time, Leg(order.order_id, *ends, seconds)))
    return rides, dropped


def fit_trace(
    trace: Trace, free: Travel, seed: int = 0, progress: Callable[[float], None] = lambda share: None
) -> Fit:
    """Fit a week's traffic to nine tenths of a trace's trips, drawn by `seed`, and try it on the rest.

    Raises InputError if too few trips can teach it.
    """
    rides, dropped = rides_of(trace, free)
    if len(rides) < 2 * MIN_RIDES:
        reasons = "".join(f"; {count:,} {reason}" for reason, count in dropped.most_common())
        raise InputError(
            f"fitting traffic needs {2 * MIN_RIDES} usable trips, and there are {len(rides)}{reasons}"
        )
    random.Random(seed).shuffle(rides)
    count = round(len(rides) * HELD_OUT)
    weekly = fit_weekly(rides[count:], free, trace.timezone, progress)
    hours = by_hour_of_week(rides[:count], trace.timezone)
    times = {hour_of_week(time, trace.timezone): time for time, _ in rides[:count]}
    tried = [ride for own in hours.values() for ride in own]
    real_s = np.array([ride.seconds for ride in tried])
    fitted_s = np.concatenate(
        [predict_rides(own, free, weekly.at(times[hour])) for hour, own in hours.items()]
    )
    without = Errors.of(predict_rides(tried, free, None), real_s)
    return Fit(weekly, len(rides) - count, Errors.of(fitted_s, real_s), without, dropped)
