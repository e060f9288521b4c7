"""Where and when drivers start work."""

import math
from collections import Counter
from heapq import heappop, heappush
from itertools import cycle, islice

import numpy as np

from hailgrid.errors import InputError
from hailgrid.model import Online
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import SAMPLED_PICKUPS, Workload


def demand_points(trace: Trace, travel: Travel, count: int, seed: int) -> list[tuple[float, float]]:
    """Drop-offs that a car can get to, drawn at random. Only if there are too few does one come twice.

    Pickups would put a car at the very door of a rider yet to come, and flatter every policy.
    """
    lats, lons = trace.sample_dropoffs(SAMPLED_PICKUPS)
    drawn = np.random.default_rng([seed, *b"fleet"]).permutation(np.column_stack((lats, lons))).tolist()
    points = list(islice(((lat, lon) for lat, lon in drawn if travel.covers(lat, lon)), count))
    if not points:
        raise InputError("no drop-off of the trace is near the roads; is --roads the same city's?")
    return list(islice(cycle(points), count))


class Starts:
    """The `online` events to come: a file's, a fleet's, or one for each recorded drop-off."""

    def __init__(self, workload: Workload, settings: Settings, travel: Travel) -> None:
        self._travel = travel
        self._at_dropoffs = workload.drivers is None and workload.fleet is None
        self._due: list[tuple[float, int, Online]] = []
        self._added = 0
        shifts = Counter(online.driver_id for online in workload.drivers or ())
        self.returning = {driver_id for driver_id, count in shifts.items() if count > 1}
        """The drivers who work more than one shift."""
        for online in workload.drivers or ():
            self.add(online)
        if self._at_dropoffs:
            for time, lat, lon in workload.trace.earlier_dropoffs:
                self.add(Online(f"d{self._added}", time, lat, lon, max_trips=1))
        if workload.fleet is not None:
            for number, point in enumerate(
                demand_points(workload.trace, travel, workload.fleet, settings.seed)
            ):
                self.add(Online(f"car{number}", workload.trace.start, *point))

    def add(self, online: Online) -> None:
        """Queue a start. Those of one instant keep their order."""
        heappush(self._due, (online.time, self._added, online))
        self._added += 1

    def after_trip(self, trip: Trip) -> None:
        """The car that made a recorded trip comes free where and when it ended, or would have at the usual speed."""
        if not (self._at_dropoffs and trip.driven):
            return
        order, time = trip.order, trip.dropoff_time
        end = order.dropoff_lat, order.dropoff_lon
        if time is None:
            time = order.ready_at + self._travel.seconds(order.pickup_lat, order.pickup_lon, *end)
        self.add(Online(f"d{self._added}", max(time, order.time), *end, max_trips=1))

    def next_time(self) -> float:
        """The next start."""
        return self._due[0][0] if self._due else math.inf

    def pop(self) -> Online:
        """Take the next start."""
        return heappop(self._due)[2]
