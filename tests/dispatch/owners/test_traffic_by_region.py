"""Two cities in one grid, in one of which cars are twice as slow as in the other."""

import random

import pytest
from msgspec.structs import replace

from hailgrid.grid import Grid
from hailgrid.learning import Leg
from hailgrid.model import Online, Order
from hailgrid.owners.protocol.messages import Legs, NewTraffic
from hailgrid.settings import Settings
from tests.support.network import Network
from tests.support.traffic import FREE, LAT, LON, point

SETTINGS = Settings(policy="nearest", silent_after_s=1e6, rescue=False)
WEST, EAST = (LAT, LON), (LAT, LON + 3)


def grid(zones, *, west=100, east=100):
    chance = random.Random(0)
    pickups = [point(chance, *city) for city in [WEST] * west + [EAST] * east]
    return Grid.balanced(*zip(*pickups, strict=True), zones, reach_m=30_000)


def region(net, city):
    return net.grid.regions[net.grid.region_at(*city)]


def report(net, city, slowness, to=None):
    """Five minutes on, a learner hears of 100 legs."""
    net.run_until(net.now + 300)
    chance = random.Random(net.now)
    ends = [(*point(chance, *city), *point(chance, *city)) for _ in range(100)]
    legs = [Leg(str(chance.random()), *each, slowness * FREE.seconds(*each)) for each in ends]
    learner = region(net, city).start if to is None else to
    for batch in (legs, []):  # It learns only every half minute.
        net.post(learner, learner, Legs(batch))
        net.run_until(net.now + 31)


def model(net, city):
    (only,) = {net.partitions[index].traffic for index in region(net, city)}
    return only


def promised_slowness(net, city):
    ends, name = (city[0] + 0.01, city[1] + 0.01, city[0] + 0.03, city[1] + 0.03), f"{len(net.records)}"
    for event in (Online(name, net.now, *ends[:2], max_trips=1), Order(name, net.now, *ends)):
        net.send(event)
        net.run_until(net.now + 1)
    record = net.records[-1]
    assert (record.order_id, record.traffic) == (name, model(net, city) and model(net, city).version)
    return pytest.approx((record.dropoff_at - record.pickup_at) / FREE.seconds(*ends), rel=0.08)


@pytest.fixture
def net():
    net = Network(grid(4, west=150), SETTINGS)
    report(net, WEST, 1.5)
    report(net, EAST, 3.0)
    return net


def test_each_city_keeps_its_own_model_through_crashes_and_a_grid_that_swaps_their_numbers(net):
    before = model(net, WEST), model(net, EAST)
    assert [(each.region, each.version) for each in before] == [(0, 1), (1, 2)]
    for index in range(4):
        net.crash(index)
    assert (model(net, WEST), model(net, EAST)) == before
    net.repartition(grid(3, east=300))
    assert (model(net, WEST), model(net, EAST)) == (
        replace(before[0], region=1),
        replace(before[1], region=0),
    )
    assert (promised_slowness(net, WEST), promised_slowness(net, EAST)) == (1.5, 3.0)
    report(net, WEST, 2.0)
    report(net, EAST, 4.0)
    assert (model(net, WEST).version, model(net, EAST).version) == (2, 3)
    assert model(net, WEST).legs == model(net, EAST).legs == 200


def test_regions_that_join_keep_the_model_of_more_legs_and_it_stays_with_its_city_when_they_part(net):
    report(net, EAST, 4.0)
    east = model(net, EAST)
    net.repartition(Grid.unbalanced(2))
    assert model(net, WEST) == replace(east, region=None)
    net.repartition(grid(4, west=150))
    assert (model(net, WEST), model(net, EAST)) == (None, east)


def test_legs_of_another_city_teach_nothing(net):
    before = model(net, WEST)
    report(net, EAST, 6.0, to=region(net, WEST).start)
    assert model(net, WEST) == before and net.counts["ignored", "leg_in_other_region"] == 100


def test_an_older_workers_model_for_all_holds_only_until_each_city_has_learnt_again(net):
    for index in range(4):
        net.post(0, index, NewTraffic(replace(model(net, WEST), version=9, region=None)))
    net.drain()
    assert promised_slowness(net, EAST) == 1.5
    report(net, EAST, 1.0)
    assert (promised_slowness(net, WEST), promised_slowness(net, EAST)) == (1.5, 1.0)
    assert (
        model(net, EAST).version == 10 and net.grid.region_at(model(net, EAST).lat, model(net, EAST).lon) == 1
    )
