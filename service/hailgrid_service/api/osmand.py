"""The OsmAnd protocol, which stock tracker apps speak: one fix a request, in a query, a form or JSON.

The token names the driver. The app's own `id` for its device is not read.
"""

import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import parse_qsl

import msgspec
from litestar import get, post

from hailgrid.model import Position
from hailgrid.owners.protocol.admission import MAX_TIME, time_fault
from hailgrid_service.api.access import Call, allow
from hailgrid_service.api.answers import Taken
from hailgrid_service.api.bodies import seconds_of
from hailgrid_service.problems import Problem

_ACCESS = allow("driver", token_in_query=True)


@get("/v1/osmand", **_ACCESS)
async def fix_by_query(request: Call) -> Taken:
    """A position as `lat` and `lon`, or `location`, with perhaps `timestamp` and `bearing`."""
    return await _take(request, request.query_params)


@post("/v1/osmand", status_code=200, **_ACCESS)
async def fix_by_body(request: Call) -> Taken:
    """The same in a query or a form, or as JSON with `location.coords` and `location.timestamp`."""
    body = await request.body()
    if body.lstrip().startswith(b"{"):
        return await _take(request, _fields_of_json(body))
    return await _take(request, {**request.query_params, **dict(parse_qsl(body.decode(errors="replace")))})


class _Coords(msgspec.Struct):
    latitude: float
    longitude: float
    heading: float | None = None


class _Location(msgspec.Struct):
    coords: _Coords
    timestamp: str | float | None = None


class _Report(msgspec.Struct):
    location: _Location


def _fields_of_json(body: bytes) -> dict[str, Any]:
    location = msgspec.json.decode(body, type=_Report, strict=False).location
    coords = location.coords
    return {
        "lat": coords.latitude,
        "lon": coords.longitude,
        "heading": coords.heading,
        "timestamp": location.timestamp,
    }


async def _take(call: Call, fields: Mapping[str, Any]) -> Taken:
    """An app sends a refused fix again for ever, so one that is well formed but useless is counted and accepted."""
    if "lat" not in fields and "location" in fields:
        fields = {**fields, **dict(zip(("lat", "lon"), fields["location"].split(","), strict=False))}
    lat, lon = _degrees(fields, "lat", 90), _degrees(fields, "lon", 180)
    at = _seconds(fields.get("timestamp")) or call.service.stamp()
    if (
        reason := "invalid_fix"
        if str(fields.get("valid")).lower() in ("false", "0")
        else time_fault(at, time.time())
    ):
        call.service.metrics.dropped.labels(reason).inc()
        return Taken(0)
    await call.service.city.send(Position(call.party.driver_id or "", at, lat, lon, _bearing(fields)))
    return Taken(1)


def _degrees(fields: Mapping[str, Any], name: str, most: float) -> float:
    if name not in fields:
        raise Problem(422, "missing_field", "a fix needs lat and lon", name)
    if not abs(degrees := _number(fields[name])) <= most:
        raise Problem(422, "bad_coordinates", f"this must be a number from -{most} to {most}", name)
    return degrees


def _seconds(timestamp: str | float | None) -> float | None:
    """It may be in seconds, in milliseconds, or ISO 8601."""
    if not timestamp:
        return None
    number = _number(timestamp)
    return seconds_of(number / 1000 if number >= MAX_TIME else timestamp, "timestamp")


def _bearing(fields: Mapping[str, Any]) -> float | None:
    """Apps send -1 or 0 when they do not know, so due north is taken as unknown too."""
    bearing = _number(fields.get("bearing", fields.get("heading")))
    return bearing if 0 < bearing <= 360 else None


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return float("nan")
