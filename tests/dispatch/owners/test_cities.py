"""Partitions of two cities that have their own roads, areas and tariffs, and cars that go between them."""

import json

import pytest

from hailgrid.grid.choice import grid_for
from hailgrid.model import Change, DroppedOff, Online, Order, Override, PickedUp, Position
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from tests.support.areas import collection, feature
from tests.support.cities import SLOUGH, SWIFT, cities_file, door, entry, two_towns
from tests.support.network import Network
from tests.support.points import told


def network(cities):
    settings = Settings(policy="nearest", cities=cities, silent_after_s=1e6, rescue=False)
    return Network(grid_for(settings, 4), settings)


@pytest.fixture
def net(tmp_path):
    return network(two_towns(tmp_path))


def play(net, *events, to=None):
    before = len(net.records)
    for event in events:
        net.run_until(max(net.now, event.time))
        net.send(event, to)
        net.drain()
    return net.records[before:]


def order(name, time, corner):
    return Order(name, time, *door(corner, 0.1, 0.1), *door(corner, 0.9, 0.9))


def ride_s(folder, name, corner):
    travel = open_travel(Settings(roads=str(folder / f"{name}.roads")))
    return pytest.approx(travel.seconds(*door(corner, 0.1, 0.1), *door(corner, 0.9, 0.9)), abs=0.01)


@pytest.mark.parametrize("to", [None, 0, 3])
def test_a_car_serves_each_city_on_its_roads_and_at_its_prices_through_crashes_and_new_grids(
    net, tmp_path, to
):
    play(net, Online("car", 0.0, *door(SWIFT), bearing=90.0), to=to)
    for leg, (name, corner, price) in enumerate([("swift", SWIFT, 7), ("slough", SLOUGH, 3)] * 2):
        time = 20_000.0 * leg
        play(
            net,
            *(Position("car", time + step, *door(corner, 0.5, 0.5 + step / 99)) for step in (1, 5, 9)),
            to=to,
        )
        [record] = play(net, order(f"o{leg}", time + 10, corner), to=to)
        assert (record.driver_id, record.price) == ("car", price)
        assert record.dropoff_at - record.pickup_at == ride_s(tmp_path, name, corner)
        if leg % 2:
            net.repartition(grid_for(net.settings, 2 + leg))
        for index in range(net.grid.zones):
            net.crash(index)
        play(
            net,
            PickedUp("car", record.pickup_at, f"o{leg}"),
            DroppedOff("car", record.dropoff_at, f"o{leg}"),
            to=to,
        )
    assert not net.dead and not net.counts["ignored", "driver_too_far_from_road"]


def test_a_car_off_every_road_waits_and_serves_again_when_it_reaches_the_other_city(net):
    play(net, Online("car", 0.0, *door(SWIFT)), Position("car", 9000.0, -33.9, -68.5))
    assert play(net, order("o", 19_000.0, SLOUGH)) == []
    assert told(play(net, Position("car", 19_001.0, *door(SLOUGH)))) == [("assigned", "o", "car")]


def test_a_ride_to_a_city_that_its_roads_do_not_reach_is_rejected(net):
    records = play(net, Order("o", 0.0, *door(SWIFT), *door(SLOUGH)))
    assert told(records) == [("rejected", "o", "dropoff_too_far_from_road")]


@pytest.mark.parametrize("has_car", [False, True])
def test_the_desk_cannot_send_a_car_to_where_its_citys_roads_do_not_go(net, has_car):
    placed = order("o", 1.0, SLOUGH)
    play(net, Online("far", 0.0, *door(SWIFT)), *[Online("near", 0.0, *door(SLOUGH))] * has_car, placed)
    assert play(net, Override("o", 2.0, placed.pickup_lat, placed.pickup_lon, "assign", "far")) == []
    assert [cause for _, cause in net.dead] == ["pickup_too_far_from_road"]
    play(net, *[Online("near", 3.0, *door(SLOUGH))] * (not has_car))
    assert told(net.records) == [("assigned", "o", "near")]


def test_an_order_that_the_desk_gives_to_another_citys_car_keeps_its_own_tariff(tmp_path):
    flat = {"fare_per_km": 0, "fare_per_min": 0}
    net = network(
        cities_file(tmp_path, entry("A", SWIFT, fare_base=7, **flat), entry("B", SLOUGH, fare_base=3, **flat))
    )
    placed = order("o", 1.0, SLOUGH)
    pickup = placed.pickup_lat, placed.pickup_lon
    play(net, Online("far", 0.0, *door(SWIFT)), placed, Override("o", 2.0, *pickup, "assign", "far"))
    play(net, Change("o", 3.0, *pickup, *door(SLOUGH)))
    assert (net.trips[-1].driver_id, net.trips[-1].dropoff_lat, net.trips[-1].price) == (
        "far",
        door(SLOUGH)[0],
        3,
    )


def test_one_citys_service_area_does_not_close_the_other(tmp_path):
    square = [door(SWIFT, *corner)[::-1] for corner in ((0.5, 0.5), (0.5, 1), (1, 1), (1, 0.5), (0.5, 0.5))]
    (tmp_path / "swift.geojson").write_text(json.dumps(collection(feature("North-east", "service", square))))
    net = network(two_towns(tmp_path, swift={"areas": "swift.geojson"}))
    play(net, Online("car", 0.0, *door(SLOUGH)), order("a", 1.0, SWIFT), order("b", 1.0, SLOUGH))
    assert told(net.records) == [("rejected", "a", "outside_service_area"), ("assigned", "b", "car")]
