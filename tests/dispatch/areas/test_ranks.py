import random

import pytest
from msgspec.structs import astuple

from hailgrid.errors import InputError
from hailgrid.grid import Grid
from hailgrid.model import Accepted, Declined, DroppedOff, Hailed, Offline, Order, PickedUp
from tests.support.areas import areas_file, feature, ring
from tests.support.network import Network
from tests.support.points import cancel, online, order, point, settings
from tests.support.protocol.inside import copies_in
from tests.support.street import Street

RANK = feature("Station", "rank", ring(1400, 2100), serves="Hall")
HALL = feature("Hall", "place", ring(2300, 2500))
QUAY = feature("Quay", "rank", ring(900, 1100))
POLICIES = [
    "nearest",
    "batch",
    "multi-req",
    "lookahead",
    "earliest",
    "max-margin",
    "pool-insertion",
    "pool-pbm",
]


@pytest.fixture(scope="module")
def areas(tmp_path_factory):
    return areas_file(tmp_path_factory.mktemp("ranks"), RANK, HALL, QUAY)


def queue(areas, zones=1, **changes):
    """The first in line stands furthest from the door, at 2,000 m. With two zones, the rank lies on the border."""
    street = Street(zones, areas=areas, **changes)
    for driver_id, east_m in (("z", 1500), ("y", 1700), ("x", 1900)):
        street.start(driver_id, east_m)
        street.until(street.now + 5)
    return street


def line(street, rank="Station"):
    """The queue, as the fleet topic tells it."""
    last = {record.driver_id: record for record in street.fleet}.values()
    places = sorted(
        (each.rank_place, each.driver_id) for each in last if each.rank == rank and each.rank_place
    )
    assert [place for place, _ in places] == list(range(1, len(places) + 1))
    return "".join(driver_id for _, driver_id in places)


def winner(street, order_id, east_m=2000, **terms):
    street.send(order(order_id, street.now, east_m, **terms))
    street.until(street.now + 3)
    return street.trip(order_id).driver_id


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("zones", [1, 2])
def test_cars_get_the_ranks_orders_in_turn_and_the_policy_gets_the_rest(areas, policy, zones):
    street = queue(areas, zones, policy=policy)
    street.start("passer", 2400)
    assert line(street) == "zyx"
    assert (winner(street, "inside"), line(street)) == ("z", "yx")
    assert (winner(street, "served", 2400), winner(street, "west", 1450)) == ("y", "x")
    assert [record.policy for record in street.records] == ["rank"] * 3
    street.send(order("last", street.now, 2400, -3000, seats=3))
    street.until(street.now + 120)
    assert (street.records[3].driver_id, street.records[3].policy) == ("passer", policy)


@pytest.mark.parametrize("policy", POLICIES)
def test_queued_cars_are_left_alone_while_another_can_serve(areas, policy):
    street = queue(areas, 2, policy=policy, reposition=True)
    street.start("far", 4000)
    street.send(order("near", street.now, 2200, 30_000), order("next", street.now, 2200, 30_000))
    street.until(street.now + 25)
    street.until(street.now + 150 * (policy == "lookahead"))
    drivers = {record.driver_id for record in street.records}
    assert drivers == {"far", "z"} or (policy.startswith("pool") and drivers == {"far"})
    assert not any(record.advice for record in street.fleet if record.rank)


def test_two_zones_that_want_the_first_car_at_once_get_the_first_two(areas):
    street = queue(areas, 2)
    street.send(order("east", street.now, 2050), order("west", street.now, 1450))
    assert {(each.zone, each.policy) for each in street.records} == {(0, "rank"), (1, "rank")}
    assert line(street) == "x"


def test_the_first_car_that_may_take_it_does_and_the_others_keep_their_places(areas):
    street = queue(areas)
    street.send(online("y", street.now, 1700, tags=("van",)))
    assert (winner(street, "o", requires=("van",)), line(street)) == ("y", "zx")


@pytest.mark.parametrize(
    ("what", "after"),
    [
        ("cancel", "zyx"),
        ("decline", "xz"),
        ("miss", "xz"),
        ("ride", "yxz"),
        ("hail", "yxz"),
        ("break", "yxz"),
    ],
)
def test_what_costs_a_place(areas, what, after):
    street = queue(areas, 2, accept_within_s=20)
    placed, now = order("o", street.now, 1500, 1510), street.now
    street.send(*([] if what in ("hail", "break") else [placed]))
    events = {
        "cancel": [Accepted("z", now, "o"), cancel(placed, now)],
        "decline": [Declined("z", now, "o")],
        "ride": [PickedUp("z", now, "o"), DroppedOff("z", now, "o")],
        "hail": [Hailed("z", now), online("z", now + 1, 1500)],
        "break": [Offline("z", now), online("z", now + 1, 1500)],
    }
    for event in events.get(what, ()):
        street.send(event)
    street.until(now + (25 if what == "miss" else 5))
    assert line(street) == after


def test_a_car_whose_rider_cancels_far_away_has_time_to_come_back(areas):
    street = queue(areas)
    street.send(placed := order("o", street.now, 6000))
    street.drive("z", 6000)
    street.until(315)
    street.send(cancel(placed, 315))
    street.drive("z", 1500)
    street.until(800)
    assert line(street) == "zyx"


@pytest.mark.parametrize(
    ("east_m", "away_s", "after"), [(1300, 115, "zyx"), (1300, 130, "yxz"), (1050, 5, "zyx")]
)
def test_a_car_may_be_outside_for_two_minutes(areas, east_m, away_s, after):
    street = queue(areas, 2)
    street.east_m["z"] = east_m
    street.until(street.now + away_s)
    street.east_m["z"] = 1500
    street.until(street.now + 300)
    assert (line(street), line(street, "Quay")) == (after, "")


def test_a_car_that_moves_to_another_rank_queues_there(areas):
    street = queue(areas, 2)
    street.east_m["z"] = 1050
    street.until(street.now + 10)
    assert (line(street), line(street, "Quay")) == ("yx", "z")


@pytest.mark.parametrize(("quiet_s", "after"), [(500, "zyx"), (700, "yxz")])
def test_a_silent_car_is_passed_over_and_keeps_its_place_for_ten_minutes(areas, quiet_s, after):
    street = queue(areas)
    street.quiet.add("z")
    street.until(quiet_s)
    assert line(street) == "yx"
    street.quiet.clear()
    street.until(quiet_s + 5)
    assert line(street) == after


def test_a_car_that_starts_work_far_away_has_left(areas):
    street = queue(areas)
    street.send(online("z", street.now, 9000))
    assert line(street) == "yx"


def test_an_online_that_is_dated_long_ago_jumps_no_queue(areas):
    street = queue(areas)
    street.until(100)
    street.send(online("a", -3600, 1600))
    assert line(street) == "zyxa"


def test_the_only_car_gets_the_offer_again_that_it_missed(areas):
    street = Street(areas=areas, accept_within_s=5)
    street.start("z", 1500)
    street.send(order("o", 0, 2000))
    street.until(6)
    assert street.story("o") == [("assigned", "z"), ("released", "not_accepted"), ("assigned", "z")]


def test_a_turn_is_not_moved_to_a_better_car_but_is_rescued_by_the_next(areas):
    street = queue(areas, reassign=True, stalled_after_s=30)
    assert winner(street, "o", 2490) == "z"
    street.start("passer", 2480)
    street.until(street.now + 100)
    assert street.story("o")[:3] == [("assigned", "z"), ("released", "driver_stalled"), ("assigned", "y")]


def test_a_rank_does_not_make_a_booking_late(areas):
    street = queue(areas, speed_kmh=6)
    street.start("passer", 2490)
    assert winner(street, "o", 2490, pickup_after=street.now + 30) == "passer"
    street.send(order("later", street.now, 2400, pickup_after=2000))
    street.until(2000)
    assert street.story("later")[0] == ("assigned", "z")


@pytest.mark.parametrize("policy", ["hitch", "delivery"])
def test_a_policy_that_chooses_by_route_refuses_ranks(areas, policy):
    with pytest.raises(InputError, match="not by its turn, so --areas can have no rank such as 'Station'"):
        Street(areas=areas, policy=policy)


def first_in_line_wins(areas, policy="lookahead"):
    """Of 50 orders at a rank of seven cars, each of which returns to a random spot, how many the first gets."""
    street, chance, waiting, wins = Street(areas=areas, policy=policy), random.Random(0), [], 0
    for number in range(50):
        for driver_id in sorted({f"car{n}" for n in range(7)}.difference(waiting)):
            street.until(street.now + 1)
            street.start(driver_id, chance.uniform(1950, 2050), reports=False)
            waiting.append(driver_id)
        street.send(Order(name := f"o{number}", street.now, *point(chance.uniform(1950, 2050)), *point(2600)))
        street.until(street.now + 150)
        driver_id = street.trip(name).driver_id
        street.send(DroppedOff(driver_id, street.now, name))
        wins += driver_id == waiting[0]
        waiting.remove(driver_id)
    return wins


def test_the_first_in_line_wins_every_order(areas):
    assert first_in_line_wins(areas) == 50 > 3 * first_in_line_wins(None)


def test_new_areas_keep_the_queues_of_the_ranks_that_stay(areas, tmp_path):
    network = Network(Grid.unbalanced(2), settings(areas=areas))
    for time, (driver_id, east_m) in enumerate((("z", 1500), ("y", 1700), ("quay", 1000), ("hall", 2400))):
        network.now = time
        network.send(online(driver_id, time, east_m))
        network.drain()
    hall = feature("Hall", "rank", ring(2300, 2500))
    for packed, ranks in (
        (areas_file(tmp_path, RANK, hall), {"z": ("Station", 0), "y": ("Station", 1), "hall": ("Hall", 3)}),
        (None, {}),
    ):
        network.settings = settings(areas=packed)
        network.repartition(network.grid)
        network.drain()
        copies = [each for partition in network.partitions for each in copies_in(partition)]
        assert len({each.driver_id for each in copies}) == 4
        assert {each.driver_id: astuple(each.rank_entry) for each in copies if each.rank_entry} == ranks
