"""The lookahead's standing matching, against one built afresh for every decision."""

import random

import numpy as np
import pytest

from hailgrid.candidates import Candidates, Changes
from hailgrid.model import Driver, Waypoint
from hailgrid.policies.lookahead.holding import Holdings, Outlook
from hailgrid.policies.lookahead.kernels import COMING_DRIVER
from hailgrid.policies.lookahead.waits import RiderWaits
from hailgrid.rules.rows import places_of
from hailgrid.travel import open_travel
from tests.support.points import order, point, settings


class SteadyWaits(RiderWaits):
    """The cost of losing an order does not fall as it waits. The policy prices anew every few seconds."""

    def _tabulate(self, patience):
        tables = super()._tabulate(patience)
        return tables._replace(to_wait_s=0 * tables.to_wait_s)


def held(holdings, candidates):
    return {slot: holdings.matching.driver_of(slot) for slot in candidates.orders}


@pytest.mark.parametrize("seed", range(6))
def test_the_repaired_matching_decides_as_a_fresh_one_does(seed):
    chance, travel = random.Random(seed), open_travel(settings())
    candidates = Candidates(settings(max_pickup_s=300), travel)
    rules = settings(patience="30:300")

    def somewhere():
        return point(chance.uniform(0, 6000), chance.uniform(-1500, 1500))

    coming = np.zeros(60, COMING_DRIVER)
    places_of(coming["place"])[:] = [travel.place(*somewhere()) for _ in coming]
    prices = np.array([chance.uniform(0, 60) for _ in range(512)])
    outlook = Outlook(prices, np.arange(512), coming, 0.03, 0.3, 0.7, prices[::-1] / 3)
    standing, kept, taken = Holdings(candidates, SteadyWaits(rules)), 0, 0
    standing.matching.graph = standing.matching.graph._replace(edges=standing.matching.graph.edges[:8])
    for now in range(200):
        if chance.random() < 0.5:
            own = chance.choice([{}, {}, {"patience_s": 40.0}, {"lost_cost_s": 300.0}]) if seed % 2 else {}
            candidates.add_order(
                order(f"o{now}", now, chance.uniform(0, 6000), **own), 100.0, barred=[f"d{now - 1}"]
            )
        if chance.random() < 0.6 and len(candidates.drivers) < 30:
            candidates.add_driver(Driver(f"d{now}", 1, *(start := somewhere()), Waypoint(*start, now), 3))
        if chance.random() < 0.3 and candidates.drivers:
            candidates.move_drivers([chance.choice([*candidates.drivers])], *zip(somewhere(), strict=True))
        for slots, remove in (
            (candidates.orders, candidates.remove_order),
            (candidates.drivers, candidates.remove_driver),
        ):
            if chance.random() < 0.1 and slots:
                remove(chance.choice([*slots]))
        changes, fresh = candidates.take_changes(), Holdings(candidates, SteadyWaits(rules))
        standing.note(changes)
        fresh.note(Changes(orders_added=[*candidates.orders]))
        matches = standing.take_due(now, outlook, changes.drivers_added + changes.drivers_moved)
        assert matches == fresh.take_due(now, outlook, [])
        assert held(standing, candidates) == held(fresh, candidates)
        for match in matches:
            candidates.remove_order(match.orders[0], matched=True)
            candidates.remove_driver(match.driver, matched=True)
        kept += sum(driver >= 0 for driver in held(standing, candidates).values())
        taken += len(matches)
    assert kept > 100 and taken > 20
