"""A quote's price is the dispatcher's, and its id cannot be made up."""

import random

import pytest
from msgspec.structs import replace

from hailgrid.dispatcher import Dispatcher
from hailgrid.grid import Grid
from hailgrid.learning import Leg
from hailgrid.model import Change, Order
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_service.problems import Problem
from hailgrid_service.quotes.quoter import Quoter
from hailgrid_service.quotes.seals import VALID_S, open_quote, seal_quote
from tests.support.cities import SLOUGH, SWIFT, door, two_towns
from tests.support.local import eventually
from tests.support.service import RIDE, Firm
from tests.support.traffic import learnt

ORDER = Order("o", 100.0, *RIDE.values())


@pytest.mark.parametrize("seed", range(3))
def test_prices_and_rejections_are_the_dispatchers_through_a_surge(seed):
    chance, settings = random.Random(seed), Settings(policy="nearest")
    dispatcher, quoter = Dispatcher(settings), Quoter(settings, Grid.unbalanced(1), open_travel(settings))
    surges, outcomes = set(), set()
    for now in map(float, range(1000, 1120)):
        cells = dispatcher.partitions[0].surges(now)
        quoter.note_surges([0], [(0, cell, surge) for cell, surge in cells.items()])
        points = [centre + chance.uniform(-0.02, 0.02) for centre in RIDE.values()]
        terms = chance.choice(
            [{}, {}, {"willing_to_pay": 15.0}, {"dropoff_by": now + 600}, {"pickup_after": now + 9000}]
        )
        order = Order(f"o{now}", now, *points, **terms)
        [trip] = [trip for trip in dispatcher.step([order], now).trips if trip.order_id == order.order_id][:1]
        try:
            ride = quoter.price(order, now)
            assert (trip.is_open, trip.price) == (True, ride.price)
            surges.add(ride.surge)
        except Problem as problem:
            assert (trip.state, trip.reason) == ("rejected", problem.code)
        outcomes.add(trip.reason)
    assert min(surges) == 1 < 2 < max(surges)
    assert outcomes == {None, "price_too_high", "dropoff_by_too_soon"}


def test_a_quoted_order_keeps_its_surge_when_it_changes_and_an_own_price_stands():
    dispatcher = Dispatcher(Settings(policy="nearest"))
    terms = {"plain": {}, "quoted": {"price": 5.0, "surge": 2.0}, "own": {"price": 5.0}}
    first = dispatcher.step([replace(ORDER, order_id=name, **each) for name, each in terms.items()], 100.0)
    assert [trip.price for trip in first.trips][1:] == [5.0, 5.0]
    changes = [Change(name, 101.0, ORDER.pickup_lat, ORDER.pickup_lon, 40.8, -73.9) for name in terms]
    plain, quoted, own = (trip.price for trip in dispatcher.step(changes, 101.0).trips)
    assert (quoted, own) == (pytest.approx(2 * plain, abs=0.02), 5.0)


def test_a_quote_for_a_booking_stands_when_its_time_passes():
    soon = replace(ORDER, pickup_after=ORDER.time + 60)
    sealed, later = seal_quote(b"key", soon, 12.5, 1.0, ORDER.time + VALID_S), ORDER.time + 90
    assert open_quote(b"key", sealed, replace(soon, time=later), later) == (12.5, 1.0)


def test_a_quotes_id_holds_only_for_its_ride_its_key_and_its_time():
    sealed = seal_quote(b"key", ORDER, 12.5, 1.5, 100 + VALID_S)
    assert open_quote(b"key", sealed, replace(ORDER, order_id="other", time=150.0), 150.0) == (12.5, 1.5)
    with pytest.raises(Problem, match="stands for"):
        open_quote(b"key", sealed, ORDER, 101 + VALID_S)
    others = [{"dropoff_lat": 41.0}, {"requires": ("van",)}, {"pickup_after": 9000.0}, {"open_ended": True}]
    cheaper = seal_quote(b"key", ORDER, 1.0, 1.5, 100 + VALID_S)[:32] + sealed[32:]
    forged = [(b"key", sealed, replace(ORDER, **terms)) for terms in others]
    for key, quote_id, order in [
        *forged,
        (b"other", sealed, ORDER),
        (b"key", cheaper, ORDER),
        (b"key", "é", ORDER),
    ]:
        with pytest.raises(Problem, match="not a quote for this ride"):
            open_quote(key, quote_id, order, 100.0)


def test_the_service_hears_of_the_workers_surge_and_of_a_new_tariff(broker, tmp_path):
    with Firm.on(broker, tmp_path) as firm:

        def quoted():
            return firm.admin.post("/v1/quotes", json=RIDE).json()

        calm = quoted()
        for _ in range(15):
            firm.place()
        eventually(lambda: quoted()["price"] == pytest.approx(3 * calm["price"], abs=0.02))
        assert firm.order(firm.place())["price"] == quoted()["price"]
        assert firm.order(firm.place(quote_id=calm["quote_id"]))["price"] == calm["price"]
        cluster = ("--broker", firm.connection.broker, "--prefix", firm.connection.prefix)
        firm.shell.run("set", *cluster, "--surge-cap", 1, "--fare-base", 102.5)
        eventually(lambda: quoted()["price"] == pytest.approx(calm["price"] + 100))


def test_each_city_is_quoted_by_its_own_roads_traffic_and_tariff(tmp_path):
    settings = Settings(policy="nearest", cities=two_towns(tmp_path))
    dispatcher = Dispatcher(settings)
    quoter = Quoter(settings, dispatcher.grid, dispatcher.travel)
    orders = [Order(str(town), 0.0, *door(town, 0, 0), *door(town, 1, 1)) for town in (SWIFT, SLOUGH)]
    trips = {trip.order_id: trip for trip in dispatcher.step(orders, 0.0).trips}
    rides = [quoter.price(order, 0.0) for order in orders]
    assert [ride.price for ride in rides] == [trips[order.order_id].price for order in orders] == [7, 3]
    assert [quoter.at(*town).tariff.currency for town in (SWIFT, SLOUGH)] == ["EUR", None]

    free = quoter.at(*SLOUGH).travel
    legs = [Leg(f"d{n}", *door(SLOUGH, 0, 0), *door(SLOUGH, 1, 1), 2 * rides[1].ride_s) for n in range(90)]
    for region in (1, 7):  # The second is of an earlier grid.
        quoter.note_traffic(replace(learnt(legs, free).model(), region=region))
    slowness = [
        quoter.price(order, 0.0).ride_s / ride.ride_s for order, ride in zip(orders, rides, strict=True)
    ]
    assert slowness == pytest.approx([1, 2], rel=0.1)
