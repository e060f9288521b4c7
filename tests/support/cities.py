"""Two towns on different roads, and files of `--cities` that name them."""

import random

import tomli_w

from hailgrid.model import Order
from hailgrid.travel.roads.build import BuildSettings, build_network
from hailgrid_replay.reading.traces import Trace, Trip
from tests.support.roads import town

SWIFT, SLOUGH = (-33.9, -70.6), (-33.9, -67.6)
"""The south-west corner of each. They are about 800 m across."""
T0 = 1_700_000_000.0


def entry(name, corner, **own):
    return {"name": name, "lat": corner[0], "lon": corner[1], **own}


def cities_file(folder, *entries):
    (path := folder / "cities.toml").write_text(tomli_w.dumps({"city": list(entries)}), encoding="utf-8")
    return str(path)


def two_towns(folder, swift=None, slough=None):
    """Cars do 40 km/h in Swift and 20 in Slough. A ride costs 7 euros in Swift and 3 in Slough."""
    for seed, (name, (lat, lon), kmh) in enumerate((("swift", SWIFT, 40), ("slough", SLOUGH, 20))):
        graph = town(seed, lat=lat, lon=lon, two_way=True)
        build_network(graph, BuildSettings(speed_kmh=kmh)).save(folder / f"{name}.roads")
    (folder / "swift.toml").write_text('currency = "EUR"\n[[rate]]\nflat = 7\n')
    fares = {"fare_base": 3, "fare_per_km": 0, "fare_per_min": 0, "surge_cap": 1}
    return cities_file(
        folder,
        entry("Swift", SWIFT, roads="swift.roads", tariff="swift.toml", **swift or {}),
        entry("Slough", SLOUGH, roads="slough.roads", **fares, **slough or {}),
    )


def door(corner, north=0.5, east=0.5):
    """A point so many shares of the way across a town."""
    return corner[0] + 0.007 * north, corner[1] + 0.0085 * east


def trace_of_both(orders=120, every_s=5.0):
    chance = random.Random(0)

    def ends(corner):
        return *door(corner, chance.random(), chance.random()), *door(
            corner, chance.random(), chance.random()
        )

    return Trace.of(
        Trip(Order(f"o{n}", T0 + n * every_s, *ends((SWIFT, SLOUGH)[n % 2])), None, None)
        for n in range(orders)
    )
