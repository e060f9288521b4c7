from datetime import datetime

import pytest

from hailgrid.errors import InputError
from hailgrid.model import Change, PickedUp
from hailgrid.policies import check_policy
from hailgrid.pricing import Tariff
from hailgrid.settings import Settings
from tests.support.areas import areas_file, feature, ring, tariff_file
from tests.support.points import order, point
from tests.support.street import Street

CARD = """currency = "EUR"
timezone = "Europe/Helsinki"
surge_cap = 2

[[rate]]
from = "airport"
to = ["Centre"]
flat = 39

[[rate]]
days = ["sat", "sun"]
hours = "22:00-06:00"
requires = ["van"]
base = 9
per_km = 1.6
minimum = 15

[[rate]]
base = 4
per_km = 1.1
per_min = 0.8
"""
AREAS = feature("Airport", "place", ring(9000, 9900)), feature("Centre", "place", ring(1500, 2500))
BY_DAY, BY_NIGHT = 17.5, 17.0


@pytest.fixture
def files(tmp_path):
    return {"areas": areas_file(tmp_path, *AREAS), "tariff": tariff_file(tmp_path, CARD)}


@pytest.mark.parametrize(
    ("moment", "price"),
    [
        ("2026-01-10T21:59:59+02:00", BY_DAY),
        ("2026-01-10T22:00:00+02:00", BY_NIGHT),
        ("2026-01-11T05:59:59+02:00", BY_NIGHT),
        ("2026-01-11T06:00:00+02:00", BY_DAY),
        ("2026-01-10T00:00:00+02:00", BY_NIGHT),
        ("2026-01-12T00:00:00+02:00", BY_DAY),
        ("2026-07-11T22:00:00+03:00", BY_NIGHT),
        ("2026-03-29T06:00:00+03:00", BY_DAY),  # The clocks have just gone forward,
        ("2026-10-25T05:30:00+02:00", BY_NIGHT),  # and back.
    ],
)
def test_days_and_hours_are_those_of_the_local_clock(files, moment, price):
    tariff, time = Tariff(Settings(**files)), datetime.fromisoformat(moment).timestamp()
    assert tariff.price(order("now", time, 0, requires=("van", "pet")), 5000, 600) == price
    booked = order("booked", time - 200_000, 0, requires=("van",), pickup_after=time)
    assert tariff.price(booked, 5000, 600, surge=2) == price
    assert tariff.price(order("plain", time, 0), 5000, 600) == BY_DAY


def test_areas_the_minimum_and_surge(files):
    tariff, night = Tariff(Settings(**files)), datetime.fromisoformat("2026-01-10T23:00+02:00").timestamp()
    assert tariff.price(order("in", 0, 9500, 2000), 5000, 600, surge=2) == 39
    assert tariff.price(order("out", 0, 2000, 9500), 5000, 600, surge=3) == 2 * BY_DAY
    assert tariff.price(order("elsewhere", 0, 9500, 0), 5000, 600) == BY_DAY
    assert tariff.price(order("short", night, 0, requires=("van",)), 100, 60) == 15


@pytest.mark.parametrize(
    ("head", "base", "price"),
    [
        ("", 1.005, 1.01),
        ('currency = "jpy"', 512.5, 513),
        ('currency = "KWD"', 1.2345, 1.235),
        ("round_to = 0.05", 1.13, 1.15),
    ],
)
def test_a_price_is_rounded_to_the_smallest_unit(tmp_path, head, base, price):
    tariff = Tariff(Settings(tariff=tariff_file(tmp_path, f"{head}\n[[rate]]\nbase = {base}")))
    assert tariff.price(order("o", 0, 0), 1, 1, surge=3) == price


def test_it_reads_alike_however_it_was_typed(tmp_path):
    plain = Settings(tariff=tariff_file(tmp_path, CARD)).tariff
    for old, new in (
        ("\n", "\r\n"),
        ("currency", "\ufeffCurrency"),
        ("per_km", "Per-Km"),
        ('["sat", "sun"]', '"Saturday \u2013 Sun."'),
        ('"22:00-06:00"', "\u201c22.00 \u2013 6.00\u201d"),
        ("Europe/Helsinki", "europe/helsinki"),
    ):
        assert Settings(tariff=tariff_file(tmp_path, CARD.replace(old, new))).tariff == plain


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"EUR"', '"euro"', "line 1: currency must be a code"),
        ("Helsinki", "Hellsinki", "line 2: timezone must be"),
        ('timezone = "Europe/Helsinki"', "", "line 10: days and hours need"),
        ("surge_cap = 2", "surge_cap = 0.5", "line 3: surge_cap must be a number from 1"),
        ("flat = 39", "flat = 39\nbase = 1", "line 8: a rate with flat cannot have base"),
        ('"sun"', '"s"', "line 11: days must be"),
        ("06:00", "25:00", "line 12: hours must be"),
        ("06:00", "22:00", "line 12: hours must be"),
        ("per_km = 1.1", "per_km = -1", "line 20: per_km must be"),
        ("per_km = 1.1", "per_km = nan", "line 20: per_km must be"),
        ("per_km = 1.1", 'per_km = "1,1"', "line 20: per_km must be"),
        ("per_km = 1.1", "per_km = 1,1", "line 20"),
        ("per_min", "per_mins", "line 21: there is no key 'per_mins' here; did you mean per_min"),
        ("per_min", "round_to", "line 21: .* it belongs above the first rate"),
        ("per_min = 0.8", 'to = "Centre"', "line 18: the last rate must fit every ride"),
        ("[[rate]]", "[[rates]]", "line 5: there is no key 'rates'"),
        ("Centre", "Port", "rate at line 5 names 'Port', but the --areas file has no such area"),
    ],
)
def test_a_bad_one_is_refused_with_its_line(tmp_path, files, old, new, said):
    with pytest.raises(InputError, match=said):
        check_policy(Settings(areas=files["areas"], tariff=tariff_file(tmp_path, CARD.replace(old, new))))


def test_a_booking_takes_no_surge_with_no_file_either():
    street = Street(fare_base=10, fare_per_km=0, fare_per_min=0)
    street.send(*(order(f"o{n}", 0, 0) for n in range(40)))
    street.until(1)
    street.send(order("now", 1, 0), order("tomorrow", 1, 0, pickup_after=86_400))
    assert (street.trip("now").price, street.trip("tomorrow").price) == (30, 10)


@pytest.mark.parametrize("stage", ["waiting", "assigned", "on_board"])
@pytest.mark.parametrize(("own", "prices"), [(None, [21.5, 39]), (12.0, [12, 12])])
def test_a_new_destination_prices_the_ride_again_unless_it_has_its_own(files, stage, own, prices):
    street = Street(zones=2, **files)
    if stage != "waiting":
        street.start("car", 9400)
    street.send(order("o", 0, 9500, 9500 + 7191.8, price=own))
    if stage == "on_board":
        street.send(PickedUp("car", 0, "o"))
    before = street.trip("o")
    street.send(Change("o", 0, *point(9500), *point(2000)))
    assert (street.trip("o").state, [before.price, street.trip("o").price]) == (stage, prices)


def test_a_ride_keeps_its_surge_until_it_is_put_off():
    street = Street(fare_base=0, fare_per_km=1, fare_per_min=0)
    street.send(*(order(f"o{n}", 0, 0) for n in range(40)))
    street.until(1)
    street.send(order("o", 1, 0), Change("o", 1, *point(0), *point(2000)))
    assert street.trip("o").price == 6
    street.send(Change("o", 2, *point(0), pickup_after=9000))
    assert street.trip("o").price == 2
