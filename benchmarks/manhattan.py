"""The New York day's trips within Manhattan, for the pooling benchmarks."""

from pathlib import Path

from benchmarks import NEW_YORK_DAY, SHARED, existing
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.traces import Trip, open_trace

DATA = SHARED / "data"
ROADS = DATA / "roads" / "manhattan"


def manhattan_trips(start: str | None = None, end: str | None = None, roads: Path = ROADS) -> list[Trip]:
    """The trips of 1 December 2015 that begin and end within 200 m of a junction of Manhattan's roads."""
    existing(roads)
    covers = open_travel(with_built_roads(Settings(roads=str(roads)))).covers
    trace = open_trace(existing(NEW_YORK_DAY), TraceOptions(start=start, end=end), Settings())
    return [
        trip
        for trip in trace.trips()
        if covers(trip.order.pickup_lat, trip.order.pickup_lon)
        and covers(trip.order.dropoff_lat, trip.order.dropoff_lon)
    ]
