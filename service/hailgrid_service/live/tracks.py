"""Where cars were seen while they had riders, until each ride ends."""

import math
from array import array
from itertools import pairwise

from hailgrid.model import Trip
from hailgrid.travel.sphere import great_circle_m
from hailgrid_service.records.recording import RideTrack
from hailgrid_streams.board.board import TrackedDriver

MAX_FIXES = 5000
LONGEST_GAP_S = 90.0
"""A track with a longer gap, as after a dead spot or a restart, gives no distance."""
STEP_M = 30.0
"""A fix that is nearer than this to the last one is taken for noise."""

_FORGET_AFTER_S = 3600.0


class RideTracks:
    """The believed fixes of each ride that is under way, as a time, a latitude and a longitude each."""

    def __init__(self) -> None:
        self._fixes: dict[str, array[float]] = {}

    def note(self, driver: TrackedDriver) -> None:
        """Add a car's latest fix to the tracks of its riders."""
        waiting = set()
        for stop in driver.record.plan:
            if stop.kind == "pickup":
                waiting.add(stop.order_id)
            elif stop.order_id not in waiting:
                if (fixes := self._fixes.get(stop.order_id)) is None:
                    fixes = self._fixes[stop.order_id] = array("d")
                if len(fixes) < 3 * MAX_FIXES:
                    fixes.extend((driver.position_time, driver.lat, driver.lon))

    def take(self, trip: Trip) -> RideTrack | None:
        """The track of a ride that has ended, from its pickup to where it was last seen, or to its drop-off."""
        flat = self._fixes.pop(trip.order_id, None)
        if not flat or trip.pickup_at is None or trip.dropoff_at is None:
            return None
        fixes = [(trip.pickup_at, trip.pickup_lat, trip.pickup_lon)]
        fixes += (
            fix for fix in zip(flat[::3], flat[1::3], flat[2::3], strict=True) if fix[0] <= trip.dropoff_at
        )
        end = fixes[-1][1:] if trip.open_ended or trip.reason else (trip.dropoff_lat, trip.dropoff_lon)
        fixes.append((trip.dropoff_at, *end))
        points, driven_m = [fixes[0][1:]], 0.0
        for fix in fixes[1:]:
            if (step_m := great_circle_m(*points[-1], *fix[1:])) >= STEP_M or fix is fixes[-1]:
                points.append(fix[1:])
                driven_m += step_m
        gap_s = max((later[0] - fix[0] for fix, later in pairwise(fixes)), default=math.inf)
        line = [(round(lon, 5), round(lat, 5)) for lat, lon in points]
        return RideTrack(line, round(driven_m, 1) if gap_s <= LONGEST_GAP_S else None)

    def forget_stale(self, now: float) -> None:
        """Drop the tracks of rides whose ends were never seen."""
        self._fixes = {key: fixes for key, fixes in self._fixes.items() if fixes[-3] > now - _FORGET_AFTER_S}
