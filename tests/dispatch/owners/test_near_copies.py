"""A zone that hides far copies from its policy, against one that shows them all."""

import random

import pytest

from hailgrid.candidates import Candidates
from hailgrid.candidates.area import KEPT_S
from hailgrid.model import Driver, Order, Stop, Waypoint
from hailgrid.owners.protocol.messages import IdlePositions, Ticket
from hailgrid.owners.zone.copies import Copies
from hailgrid.owners.zone.holds import Holds
from hailgrid.owners.zone.near_copies import NearCopies
from hailgrid.policies import Traits
from hailgrid.travel import open_travel
from tests.support.points import settings

COUNT = 4


def both_zones():
    rules = settings(max_pickup_s=300)
    full, near = (Candidates(rules, open_travel(rules)) for _ in range(2))
    return (full, Copies(full, Holds(), Traits(busy_drivers=True))), (
        near,
        NearCopies(near, Holds(), Traits(nearest_drivers=COUNT)),
    )


def nearest(candidates, order, now, count=COUNT):
    slot = candidates.add_order(order, 60.0)
    drivers, seconds = candidates.drivers_near(slot, now, count)
    found = [candidates.drivers[each] for each in drivers.tolist()], seconds.tolist()
    candidates.remove_order(slot)
    candidates.take_changes()
    return found


@pytest.mark.parametrize("centre", [(40.7, -74.0), (0.0, 180.0), (89.95, 0.0)])
@pytest.mark.parametrize("seed", range(4))
def test_an_order_sees_the_same_nearest_drivers(centre, seed):
    chance, zones, idle, hidden, now = random.Random(seed), both_zones(), set(), 0, 0.0
    (full, _), (near, _) = zones

    def somewhere():
        spread = chance.choice([0.004, 0.04])
        lat, lon = (middle + chance.uniform(-spread, spread) for middle in centre)
        return lat, (lon + 180) % 360 - 180

    def tell(method, *arguments):
        for _, copies in zones:
            getattr(copies, method)(*arguments)

    for step in range(900):
        name, (lat, lon), draw = f"d{chance.randrange(150)}", somewhere(), chance.random()
        now += chance.choice([0.0, 0.0, 1.0, KEPT_S / 10])
        if draw < 0.5:
            driver = Driver(name, step, lat, lon, Waypoint(lat, lon, now), 4, tags=("van",) * (draw < 0.05))
            idle.add(name)
            if draw > 0.4:
                driver.plan = (Stop("ride", "dropoff", *somewhere(), at=now + chance.uniform(0, 100)),)
                idle.remove(name)
            tell("put_driver", name, driver)
        elif draw < 0.55:
            tell("put_driver", name, None)
        elif draw < 0.8:
            names = [*chance.sample(sorted(idle), min(len(idle), 5)), "stranger"]
            tell(
                "move_drivers",
                IdlePositions(names, *map(list, zip(*(somewhere() for _ in names), strict=True))),
            )
        elif draw < 0.85:
            tell("restore", name)
        else:
            order = Order("o", now, lat, lon, *somewhere(), requires=["van"] * (draw > 0.995))
            count = 5 * COUNT if step % 10 == 0 else COUNT  # As for a booking with many rivals.
            (drivers, seconds), (seen, seen_seconds) = (
                nearest(each, order, now, count) for each in (full, near)
            )
            assert seen == drivers
            assert seen_seconds == pytest.approx(seconds)
            hidden += len(near.drivers) < len(full.drivers)
            if drivers and draw < 0.9:
                tell("withhold", drivers[0].driver_id)
        assert zones[0][1].has(name) == zones[1][1].has(name)
    assert hidden > 10


def test_a_guest_is_shown_once_the_area_reaches_it_and_the_area_lapses():
    _, (near, copies) = both_zones()
    for number, lat in enumerate([40.7] * COUNT + [40.72] * COUNT):
        copies.put_driver(f"d{number}", Driver(f"d{number}", 1, lat, -74.0, Waypoint(lat, -74.0, 0), 4))
    copies.put_guest(Ticket(Order("guest", 0, 40.72, -74.0, 40.8, -74.0), 60.0))
    nearest(near, Order("south", 0, 40.7, -74.0, 40.8, -74.0), 0.0)
    assert (len(near.drivers), len(near.guests)) == (COUNT, 0)
    nearest(near, Order("north", 0, 40.72, -74.0, 40.8, -74.0), 10.0)
    assert (len(near.drivers), len(near.guests)) == (2 * COUNT, 1)
    copies.reveal([], KEPT_S + 5)
    assert {driver.lat for driver in near.drivers.values()} == {40.72}
    assert len(list(near.all_drivers())) == 2 * COUNT
