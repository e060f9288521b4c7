"""Searching for an address at a Photon or a Nominatim server. Browsers cannot: Photon refuses other sites' pages."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import aiohttp
import msgspec
from msgspec import Meta, Struct
from yarl import URL

from hailgrid_service.problems import Problem

MAX_FOUND = 6
TIMEOUT_S = 8.0
MAX_REPLY_BYTES = 1 << 20

_NEAR_DEGREES = 0.3
_Lat = Annotated[float, Meta(ge=-90, le=90)]
_Lon = Annotated[float, Meta(ge=-180, le=180)]
Near = tuple[float, float] | None


class FoundAddress(Struct):
    name: str
    lat: float
    lon: float


class _NominatimPlace(Struct):
    display_name: str
    lat: _Lat
    lon: _Lon


class _PhotonPoint(Struct):
    coordinates: tuple[_Lon, _Lat]


class _PhotonFeature(Struct):
    geometry: _PhotonPoint
    properties: dict[str, object]


class _PhotonReply(Struct):
    features: list[_PhotonFeature]


def _of_photon(near: Near) -> dict[str, str]:
    return {"lat": str(near[0]), "lon": str(near[1])} if near else {}


def _of_nominatim(near: Near) -> dict[str, str]:
    if near is None:
        return {"format": "jsonv2"}
    corners = (
        (min(max(near[1] + step, -180), 180), min(max(near[0] + step, -90), 90))
        for step in (-_NEAR_DEGREES, _NEAR_DEGREES)
    )
    return {"format": "jsonv2", "viewbox": ",".join(f"{value:.2f}" for corner in corners for value in corner)}


_PARAMETERS: dict[str, Callable[[Near], dict[str, str]]] = {"api": _of_photon, "search": _of_nominatim}
"""By the last part of the path at which each kind of server searches."""


class Geocoder:
    """`url` ends in Photon's /api or Nominatim's /search. Under any other, both are tried until one has answered."""

    def __init__(self, url: str) -> None:
        given = URL(url)
        given = given.with_path(given.path.rstrip("/")).with_query(given.query)
        below = [(given / name).with_query(given.query) for name in _PARAMETERS]
        self._urls = [given] if _kind_of(given) in _PARAMETERS else below

    async def search(self, text: str, near: Near, language: str | None) -> list[FoundAddress]:
        """The best matches, with those `near` a point preferred. Raises a `Problem` if there is no sound answer."""
        # Nominatim's usage policy asks that a program name itself.
        headers = {"User-Agent": f"Hailgrid/{version('hailgrid')}"}
        headers |= {"Accept-Language": language} if language and language.isprintable() else {}
        causes = []
        async with aiohttp.ClientSession(
            headers=headers, timeout=aiohttp.ClientTimeout(TIMEOUT_S)
        ) as session:
            for url in self._urls:
                query = {"q": text, "limit": str(MAX_FOUND), **_PARAMETERS[_kind_of(url)](near)}
                try:
                    found = _addresses_in(await _fetch(session, url.update_query(query)))
                except (aiohttp.ClientError, TimeoutError):
                    causes.append("it did not answer")
                    break
                except (ValueError, RecursionError) as error:
                    causes.append(str(error))
                else:
                    self._urls = [url]
                    return found[:MAX_FOUND]
        raise Problem(
            503, "geocoder_failed", f"the address search failed: {'; '.join(dict.fromkeys(causes))}"
        )


def _kind_of(url: URL) -> str:
    return url.name.removesuffix(".php")


async def _fetch(session: aiohttp.ClientSession, url: URL) -> bytes:
    """It follows no redirect, so what a caller types goes only to the server that was named."""
    async with session.get(url, allow_redirects=False) as response:
        if response.status != 200:
            raise ValueError(f"it answered {response.status}")
        body = b""
        async for chunk in response.content.iter_any():
            if len(body := body + chunk) > MAX_REPLY_BYTES:
                raise ValueError("its answer was too long")
    return body


def _addresses_in(body: bytes) -> list[FoundAddress]:
    try:
        reply = msgspec.json.decode(body, type=list[_NominatimPlace] | _PhotonReply, strict=False)
    except msgspec.DecodeError:
        raise ValueError("its answer was neither Photon's nor Nominatim's") from None
    if isinstance(reply, list):
        return [FoundAddress(place.display_name, place.lat, place.lon) for place in reply]
    return [
        FoundAddress(_name_of(each.properties), *each.geometry.coordinates[::-1]) for each in reply.features
    ]


def _name_of(place: dict[str, object]) -> str:
    street = " ".join(str(place[part]) for part in ("street", "housenumber") if place.get(part))
    parts = place.get("name"), street, place.get("district"), place.get("city") or place.get("state")
    return ", ".join(dict.fromkeys(str(part) for part in parts if part))
