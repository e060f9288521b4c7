from collections import Counter

import h3
import msgspec
import numpy as np
import pytest

from hailgrid.cells import RESOLUTION
from hailgrid.errors import InputError
from hailgrid.grid import Grid, GridSpec
from hailgrid.travel.sphere import great_circle_m

CENTRES = [(40.75, -73.98), (-16.8, 179.99), (78.2, 15.6)]


def city(centre, count, seed=0):
    generator = np.random.default_rng(seed)
    spread = generator.choice([0.01, 0.04], count)
    lats, lons = (generator.normal(middle, spread) for middle in centre)
    return lats, (lons + 180) % 360 - 180


@pytest.mark.parametrize("zones", [2, 5, 8])
@pytest.mark.parametrize("centre", CENTRES)
def test_zones_share_demand_evenly(centre, zones):
    grid = Grid.balanced(*city(centre, 6000), zones)
    shares = Counter(map(grid.zone_of, *city(centre, 6000, seed=1)))
    assert len(shares) == zones
    assert max(shares.values()) < 1.35 * 6000 / zones


def test_each_zone_is_one_piece():
    grid = Grid.balanced(*city(CENTRES[0], 6000), 8)
    cells = h3.grid_disk(h3.latlng_to_cell(*CENTRES[0], RESOLUTION), 25)
    for zone in range(8):
        own = [cell for cell in cells if grid.zone_of(*h3.cell_to_latlng(cell)) == zone]
        assert len(h3.cells_to_h3shape(own, tight=False)) == 1


@pytest.mark.parametrize("balanced", [True, False])
@pytest.mark.parametrize("centre", CENTRES)
def test_no_zone_within_reach_is_missed(centre, balanced):
    grid = Grid.balanced(*city(centre, 2000), 7) if balanced else Grid.unbalanced(7)
    points = list(zip(*city(centre, 150, seed=2), strict=True))
    owners = [grid.zone_of(*point) for point in points]
    for reach_m in (0, 400, 3000):
        for a in points:
            near = {zone for b, zone in zip(points, owners, strict=True) if great_circle_m(*a, *b) <= reach_m}
            assert near <= set(grid.zones_within(*a, reach_m))


def test_a_far_zone_is_not_within_reach():
    grid = Grid.balanced(*city(CENTRES[0], 2000), 8)
    assert len(grid.zones_within(41.5, -73.0, 1000)) <= 2


def test_every_point_on_earth_has_an_owner_and_a_stored_grid_agrees():
    for grid in (
        Grid.balanced(*city(CENTRES[0], 500), 6),
        Grid.balanced([1.0], [1.0], 6),
        Grid.unbalanced(6),
    ):
        stored = Grid(msgspec.json.decode(msgspec.json.encode(grid.spec), type=GridSpec))
        for lat in range(-90, 91, 15):
            for lon in range(-180, 181, 30):
                assert stored.zone_of(lat, lon) == grid.zone_of(lat, lon) < 6


@pytest.mark.parametrize("spec", [GridSpec(0), GridSpec(5000), GridSpec(2, v=2)])
def test_impossible_grids_are_refused(spec):
    with pytest.raises(InputError):
        Grid(spec)
