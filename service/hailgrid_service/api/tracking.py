"""What a rider's link shows. The link's secret stands in for a token."""

import asyncio
import time

import msgspec
from litestar import get
from litestar.params import FromPath
from msgspec.structs import replace

from hailgrid.model import Trip
from hailgrid_map.streets import streets_around
from hailgrid_service.api.access import Call, allow_anyone
from hailgrid_service.api.answers import MultiLineString, TrackedRide
from hailgrid_service.api.views import car_and_route
from hailgrid_service.problems import Problem
from hailgrid_service.records.orders import find_tracked

MAX_STREETS = 5000


@get("/v1/tracking/{secret:str}", **allow_anyone(404, 410, 503))
async def track_ride(request: Call, secret: FromPath[str]) -> TrackedRide:
    """A ride's car, route and times. Once the ride has ended, the answer is 410, and its code says how."""
    trip = await _open_trip(request, secret)
    if (
        request.service.city.quoter.settings.accept_within_s
        and trip.state == "assigned"
        and not trip.accepted_at
    ):
        # It is only an offer, so the rider must not count on this car.
        trip = replace(trip, state="waiting", driver_id=None, pickup_at=None, dropoff_at=None)
    car, route = car_and_route(trip, request.service.city)
    shown = {name: getattr(trip, name, None) for name in TrackedRide.__struct_fields__}
    unknown = dict.fromkeys(("dropoff_lat", "dropoff_lon", "dropoff_at") if trip.open_ended else ())
    return msgspec.convert(shown | unknown | {"time": time.time(), "car": car, "route": route}, TrackedRide)


@get("/v1/tracking/{secret:str}/streets", **allow_anyone(404, 410, 503))
async def show_ride_streets(request: Call, secret: FromPath[str]) -> MultiLineString:
    """The streets nearest to a ride, for a map with no tiles. There are none unless the cluster has `--roads`."""
    trip = await _open_trip(request, secret)
    ends = (trip.pickup_lat, trip.pickup_lon), (trip.dropoff_lat, trip.dropoff_lon)
    roads = request.service.city.quoter.at(*ends[0]).settings.roads
    streets = await asyncio.to_thread(streets_around, roads, *ends, MAX_STREETS)
    return MultiLineString("MultiLineString", streets.reshape(-1, 2, 2)[:, :, ::-1].round(5).tolist())


async def _open_trip(call: Call, secret: str) -> Trip:
    row = await call.service.database.read(find_tracked, secret) if secret.isprintable() else None
    if row is None:
        raise Problem(404, "unknown_link", "this link is not one of ours, or is very old")
    if not row.trip.is_open:
        raise Problem(410, f"ride_{row.trip.state}", "this ride has ended")
    return row.trip
