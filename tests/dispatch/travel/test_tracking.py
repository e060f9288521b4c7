"""Map matching, on tracks whose truth is known."""

import numpy as np
import pytest

from hailgrid.travel.roads import Roads
from hailgrid.travel.roads.build import build_network
from hailgrid.travel.spots import parts_of
from tests.support.roads import at, bent, drawn

EAST, WEST = 90.0, 270.0


@pytest.fixture(scope="module")
def roads():
    """A two-way street from west to east, with a crossing at 600 m."""
    nodes = [(0, 0), (600, 0), (2000, 0), (600, 300), (600, -300)]
    return Roads(build_network(drawn(nodes, two_way=[(0, 1), (1, 2), (1, 3), (1, 4)])))


def facings(roads, easts, noise_m, bearings=None, seed=0):
    """For each fix of a car on that street, whether it is taken to face east (E), west (W) or neither (.)."""
    rng, track, found = np.random.default_rng(seed), (), ""
    ways = {
        street_at(roads, *at(east, north)): way for east in (300, 900) for north, way in [(-5, "E"), (5, "W")]
    }
    for east, bearing in zip(easts, bearings or [None] * len(easts), strict=True):
        track, lat, lon = roads.follow(track, *at(*rng.normal((east, -2), noise_m)), bearing)
        found += ways.get(street_at(roads, lat, lon), ".")
    return found


def street_at(roads, lat, lon):
    return parts_of(roads.place(lat, lon)[3])[0]


@pytest.mark.parametrize("stands_at", [300, 560])
@pytest.mark.parametrize("seed", range(8))
def test_noise_turns_round_neither_a_moving_car_nor_one_that_stands(roads, seed, stands_at):
    easts = [*range(20, stands_at, 30), *[stands_at] * 150, *range(stands_at, 1500, 30)]
    found = facings(roads, easts, 15, seed=seed)[4:]
    assert "W" not in found and found.count("E") > 0.97 * len(found)


@pytest.mark.parametrize(("noise_m", "fixes"), [(1, 3), (15, 6)])
def test_a_real_u_turn_is_seen_within_a_few_fixes(roads, noise_m, fixes):
    there, back = range(20, 1900, 30), range(1880, 700, -30)
    found = facings(roads, [*there, *back], noise_m)
    assert "W" not in found[4 : len(there)] and set(found[len(there) + fixes :]) == {"W"}


def test_a_bearing_tells_at_once_and_a_stuck_one_is_outvoted(roads):
    assert facings(roads, [300], 15, [EAST]) + facings(roads, [300], 15, [WEST]) == "EW"
    assert facings(roads, [100, 130, 160, 160], 1, [EAST, EAST, EAST, WEST]) == "EEEW"
    assert "W" not in facings(roads, range(20, 1500, 30), 15, [WEST] * 50)[8:]


def test_a_fix_stands_as_it_is_where_nothing_tells_more(roads):
    for point in (at(300, 6), at(5000, 5000)):
        assert roads.follow((), *point, None)[1:] == point


def test_a_track_from_other_roads_does_no_harm(roads):
    other = Roads(build_network(bent(0)))
    track = other.follow((), *other.network.points[-1] + 1e-4, EAST)[0]
    assert roads.metres(*roads.follow(track, *at(300, 6), EAST)[1:], *at(400, 0)) == pytest.approx(
        100, abs=0.1
    )


@pytest.mark.parametrize(("every_s", "share"), [(4, 0.75), (15, 0.65)])
def test_a_noisy_car_is_mostly_on_its_own_street_in_a_dense_town(every_s, share):
    roads, rng, right = Roads(build_network(bent(2, 8))), np.random.default_rng(0), []
    for a, b in rng.choice(roads.network.points, (40, 2)):
        rows, track = roads.route(*a, *b), ()
        for count, time in enumerate(np.arange(0.1, rows[-1, 2], every_s)):
            true = np.array([np.interp(time, rows[:, 2], rows[:, axis]) for axis in (0, 1)])
            track, *point = roads.follow(track, *true + rng.normal(0, 15 / 111_000, 2), None)
            if count >= 2:
                right.append(street_at(roads, *point) == street_at(roads, *true))
    assert np.mean(right) > share
