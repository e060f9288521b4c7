import asyncio

import pytest

from hailgrid.errors import InputError
from hailgrid_service.geocoder import MAX_REPLY_BYTES, Geocoder
from hailgrid_service.options import ServiceOptions
from hailgrid_service.problems import Problem
from tests.support.stand_ins import Nominatim, Photon

WORDS = "Café & bar #1"


def search(geocoder, near=(40.4, -3.7)):
    return asyncio.run(geocoder.search(WORDS, near, "es"))


@pytest.mark.parametrize("kind", [Photon, Nominatim])
@pytest.mark.parametrize("form", ["{url}", "{url}/", "{url}{path}", "{url}{path}/"])
def test_either_kind_is_asked_in_its_own_way(kind, form):
    with kind({WORDS: (40.5, -3.6), "Elsewhere": (0, 0)}) as server:
        geocoder = Geocoder(form.format(url=server.url, path=server.path))
        [found] = search(geocoder)
        assert (found.lat, found.lon) == (40.5, -3.6) and found.name.startswith(f"{WORDS}, ")
        assert search(geocoder, near=None) == [found]
    near = {"lat": "40.4", "lon": "-3.7"} if kind is Photon else {"viewbox": "-4.00,40.10,-3.40,40.70"}
    assert server.asked[0].items() >= near.items()
    assert server.asked[0]["User-Agent"].startswith("Hailgrid/")


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((500, "text/plain", b""), "answered 500"),
        ((302, "text/plain", b""), "answered 302"),
        ((200, "text/html", b"<html>"), "neither Photon's nor Nominatim's"),
        ((200, "application/json", b'[{"display_name": "x", "lat": "nan", "lon": "1"}]'), "neither"),
        ((200, "application/json", b" " * (MAX_REPLY_BYTES + 1)), "too long"),
    ],
    ids=["error", "redirect", "page", "no_point", "long"],
)
def test_a_reply_that_cannot_be_used_is_a_problem_that_says_why(reply, cause):
    with Nominatim({}) as server, pytest.raises(Problem, match=cause):
        server.broken = reply
        search(Geocoder(server.url + server.path))


def test_a_server_that_has_stopped_and_an_address_that_is_none_are_named():
    with Photon({}) as server:
        pass
    with pytest.raises(Problem, match="did not answer"):
        search(Geocoder(server.url))
    with pytest.raises(InputError, match="--geocoder must"):
        ServiceOptions(geocoder="photon.example/api")
