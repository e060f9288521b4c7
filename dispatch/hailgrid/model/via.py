"""The places at which a ride calls on its way, and the forms in which people write them."""

import json
from typing import Any

import msgspec
from msgspec import Struct

MAX_VIA = 10
MAX_VIA_WAIT_S = 4 * 3600.0


class Via(Struct, frozen=True, omit_defaults=True, gc=False):
    """A place between a ride's pickup and its drop-off, and how long the car waits there."""

    lat: float
    lon: float
    wait_s: float = 0.0
    """How long the car waits there."""


def parse_via(value: Any) -> tuple[Via, ...]:
    """Points from a list, or from text: JSON, or `LAT LON [WAIT_S]` with `|` between the points.

    An item of a list is a map, a list of numbers or such text. Raises `ValueError` for anything else.
    """
    if isinstance(value, str):
        is_json = value.lstrip().startswith("[")
        value = json.loads(value) if is_json else [text for text in value.split("|") if text.strip()]
    if not isinstance(value, list):
        raise ValueError("expected a list of points")
    return tuple(map(_parse_point, value))


def _parse_point(point: Any) -> Via:
    if isinstance(point, str):
        point = [*map(float, point.replace(",", " ").split())]
    if isinstance(point, list):
        if len(point) not in (2, 3):
            raise ValueError("expected a latitude, a longitude and perhaps a wait")
        point = dict(zip(Via.__struct_fields__, point, strict=False))
    if isinstance(point, dict):
        point = {name: number for name, number in point.items() if number is not None}
    return msgspec.convert(point, Via, strict=False)


def via_text(point: Via) -> str:
    """One point as `parse_via` reads it."""
    return f"{point.lat} {point.lon}" + (f" {point.wait_s}".removesuffix(".0") if point.wait_s else "")
