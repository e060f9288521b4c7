"""What the service says of itself, of its caller and of its cluster."""

import os
import time
from typing import Literal

from litestar import Response, get
from litestar.params import FromQuery
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from hailgrid.cities_file import open_cities
from hailgrid_service.api.access import Call, allow, allow_anyone
from hailgrid_service.api.answers import CityAnswer, CityEntry, NamedPlace, PartyAnswer


@get("/v1/me", **allow("booker", "driver"))
async def show_party(request: Call) -> PartyAnswer:
    """Whose the token is, and the service's time."""
    return PartyAnswer(*request.party, time.time())


@get("/v1/city", **allow("booker", "driver"))
async def show_city(request: Call) -> CityAnswer:
    """The currency, the named places, and the settings that an app needs."""
    city = request.service.city
    settings, regions = city.quoter.settings, city.quoter.regions
    currencies = {region.tariff.currency for region in regions}
    places = {
        NamedPlace(area.name, area.kind, area.lat, area.lon): None
        for region in regions
        for area in region.areas.by_name.values()
    }
    return CityAnswer(
        time.time(),
        currencies.pop() if len(currencies) == 1 else None,
        list(places),
        settings.policy,
        settings.seats,
        settings.accept_within_s,
        settings.expire_after_s,
        settings.silent_after_s,
        city.has_workers,
        request.service.geocoder is not None,
        [
            CityEntry(named.name, named.lat, named.lon, region.tariff.currency)
            for named, region in zip(open_cities(settings.cities), regions, strict=False)
        ],
    )


@get("/healthz", include_in_schema=False, **allow_anyone())
async def health() -> str:
    return "ok\n"


@get("/readyz", include_in_schema=False, **allow_anyone())
async def readiness(request: Call, exclude: FromQuery[Literal["database"] | None] = None) -> Response[str]:
    """Without the database, a copy still takes drivers' events and gives quotes."""
    problem = request.service.city.problem or (None if exclude else request.service.database_problem)
    text = f"not ready: {problem}\n" if problem else "ready\n"
    return Response(text, status_code=503 if problem else 200, media_type="text/plain")


@get("/metrics", include_in_schema=False, **allow_anyone())
async def metrics(request: Call) -> Response[bytes]:
    return Response(
        generate_latest(request.service.metrics.registry), headers={"Content-Type": CONTENT_TYPE_LATEST}
    )


@get("/status", include_in_schema=False, **allow_anyone())
async def status(request: Call) -> dict[str, object]:
    service = request.service
    reachable = {"kafka": not service.city.problem, "database": not service.database_problem}
    return {
        "pid": os.getpid(),
        "ready": all(reachable.values()),
        **reachable,
        "workers": service.city.has_workers,
    }
