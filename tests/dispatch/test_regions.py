"""How a grid finds distant cities, and shares the zones among them."""

import random
from collections import Counter

import msgspec
import pytest

from hailgrid.grid import Grid, GridSpec
from hailgrid.grid.regions import in_other_blocks, longest_pickup_m
from hailgrid.settings import Settings
from hailgrid.travel.sphere import great_circle_m

MADRID, LISBON, FIJI, WELLINGTON = (40.42, -3.7), (38.72, -9.14), (-16.8, 179.99), (-41.29, 174.78)


def pickups(centre, count, seed=0, spread=0.03):
    chance = random.Random(f"{centre}{seed}")
    return [
        (chance.gauss(centre[0], spread), (chance.gauss(centre[1], spread) + 180) % 360 - 180)
        for _ in range(count)
    ]


def balanced(points, zones, reach_m=0.0):
    return Grid.balanced(*zip(*points, strict=True), zones, reach_m=reach_m)


def regions_of(grid, points):
    return {grid.region_of(grid.zone_of(*point)) for point in points}


def test_cities_get_zones_by_their_demand_and_each_is_cut_evenly():
    sizes = {MADRID: 4000, FIJI: 2000, WELLINGTON: 1000, LISBON: 1000}
    grid = balanced([point for centre, count in sizes.items() for point in pickups(centre, count)], 8)
    for centre, count in sizes.items():
        later = pickups(centre, count, seed=1)
        [region] = regions_of(grid, later)
        assert len(region) == count // 1000
        assert max(Counter(grid.zone_of(*point) for point in later).values()) < 1300
        assert grid.zones_within(*centre, 1e7) == tuple(region)


@pytest.mark.parametrize("seed", range(40))
def test_no_region_is_near_another_and_every_zone_is_in_one(seed):
    chance = random.Random(seed)
    towns = [(chance.uniform(44, 47), chance.uniform(2, 6)) for _ in range(chance.randint(2, 12))]
    points = [point for town in towns for point in pickups(town, chance.randint(2, 30))]
    grid = balanced(points, zones := chance.randint(2, 9), reach_m := chance.choice([3000, 80_000]))
    assert [zone for region in grid.regions for zone in region] == list(range(zones))
    placed = [(point, grid.region_of(grid.zone_of(*point))) for point in points]
    gaps_m = [great_circle_m(*a, *b) for a, one in placed for b, other in placed if one != other]
    assert min(gaps_m, default=1e9) > max(reach_m, 30_000)


def test_one_city_and_its_strays_are_one_region():
    grid = balanced([*pickups(MADRID, 500, spread=0.2), (0.0, 0.0), LISBON], 16)
    assert (grid.spec.regions, grid.regions) == ((), [range(16)])


def test_towns_stay_together_if_a_car_may_drive_from_one_to_a_pickup_in_the_other():
    points = [*pickups((45.0, 2.0), 100), *pickups((46.0, 2.0), 100)]
    far_reaching = Settings(max_pickup_s=3600, speed_kmh=110)
    assert len(balanced(points, 4, longest_pickup_m(Settings())).regions) == 2
    assert len(balanced(points, 4, longest_pickup_m(far_reaching)).regions) == 1
    assert len(Grid.balanced(*zip(*points, strict=True), 4).regions) == 1


def test_strays_along_the_road_join_no_two_cities():
    road = [(MADRID[0] - 1.7 * step / 16, MADRID[1] - 5.44 * step / 16) for step in range(1, 16)]
    assert len(balanced([*pickups(MADRID, 5000), *pickups(LISBON, 5000), *road], 4).regions) == 2


def test_a_city_with_cars_and_no_orders_is_not_cut_by_the_line_between_two_others():
    orders, halfway = [*pickups((45.0, 2.0), 3000), *pickups((45.0, 6.0), 3000)], pickups((45.0, 4.0), 200)
    assert len(regions_of(balanced(orders, 4), halfway)) == 2
    assert len(regions_of(balanced(orders + in_other_blocks(halfway + orders, orders), 4), halfway)) == 1


def test_a_cluster_recorded_without_regions_accepts_the_same_pickups_and_no_others():
    spec = balanced([*pickups(MADRID, 500), *pickups(LISBON, 500)], 4).spec
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(spec), type=GridSpec) == spec
    recorded = GridSpec(spec.zones, spec.centre, spec.cuts)
    assert spec.regions and spec.agrees_with(recorded)
    assert not balanced([*pickups(MADRID, 500), *pickups(FIJI, 500)], 4).spec.agrees_with(recorded)
