import math

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from hailgrid.candidates.area import Area
from hailgrid.grid import Grid
from hailgrid.history import Arrival, History
from hailgrid.model import PickedUp, Position
from hailgrid.policies.lookahead.columns import COLUMNS, DUE, GIVEN_DUE, PHANTOM, TAGS
from hailgrid.policies.lookahead.forecast import Forecast
from hailgrid.policies.lookahead.futures import DRIVERS, ORDERS, Futures
from hailgrid.policies.lookahead.groups import grouped, ungrouped
from hailgrid.policies.lookahead.kernels import Costs, best_partners, pair_cost
from hailgrid.policies.lookahead.worth import best_offers
from hailgrid.rules.rows import DRIVER, places_of
from hailgrid.travel import GreatCircle
from tests.support.network import Network
from tests.support.points import cancel, online, order, point, settings, told

TRAVEL = GreatCircle(36)
COSTS = Costs(300.0, math.inf, 1.0, np.linspace(1, 0, 101), 500 + np.linspace(50, 0, 101), 520.0)
LOST = COSTS.most_gain_s


def scipy_cost(orders, drivers):
    matrix = np.full((len(orders), len(drivers) + len(orders)), LOST)
    for row, (*pickup, due) in enumerate(orders):
        for column, (*place, free_at, phantom) in enumerate(drivers):
            cost = pair_cost(COSTS, TRAVEL.seconds(*place, *pickup), free_at - due, phantom)
            matrix[row, column] = min(cost, LOST)
    return matrix[linear_sum_assignment(matrix)].sum()


@pytest.mark.parametrize("seed", range(4))
def test_a_drivers_worth_lies_between_the_gain_from_a_twin_and_the_loss_without_it(seed):
    generator, futures = np.random.default_rng(seed), Futures(TRAVEL.metric, COSTS, samples=1, edges=64)
    orders, phantoms, real = [], [], {}

    def draw(count, start):
        points = np.array([point(*generator.uniform(0, 4000, 2)) for _ in range(count)])
        return points, TRAVEL.places(*points.T), start + generator.uniform(0, 10, count)

    for now in range(0, 60, 10):
        for side, kept in ((ORDERS, orders), (DRIVERS, phantoms)):
            points, places, due = draw(5 - side * 2, now + 30)
            futures.add_phantoms(side, places[None], due[None], lapse_at=now + 30)
            kept[:] = [entry for entry in kept if entry[2] >= now + 10] + np.column_stack(
                (points, due)
            ).tolist()
        if real:
            futures.remove_drivers([gone := next(iter(real))])
            del real[gone]
        points, places, due = draw(3, now)
        real.update(
            zip(
                futures.add_drivers(places, due).tolist(),
                np.column_stack((points, due)).tolist(),
                strict=True,
            )
        )
        futures.lapse(now)
        futures.apply(repair=True)

        drivers = [(*driver, False) for driver in real.values()] + [(*driver, True) for driver in phantoms]
        least = scipy_cost(orders, drivers)
        for position, worth in enumerate(futures.worth(np.array(list(real)))):
            with_a_twin = scipy_cost(orders, [*drivers, drivers[position]])
            without = scipy_cost(orders, drivers[:position] + drivers[position + 1 :])
            assert least - with_a_twin - 1e-3 <= worth <= without - least + 1e-3


@pytest.mark.parametrize("in_groups", [False, True])
@pytest.mark.parametrize("size", [5, 40, 1333])
def test_a_newcomer_is_linked_to_its_cheapest_partners(size, in_groups):
    generator, points = np.random.default_rng(size), np.zeros((2, COLUMNS, size))
    spots = np.array([[point(*each) for each in generator.uniform(0, 5000, (size, 2))] for _ in points])
    for side, each in zip(points, spots, strict=True):
        side[:4], side[GIVEN_DUE] = TRAVEL.places(*each.T).T, generator.uniform(0, 100, size)
        side[DUE] = np.where(generator.random(size) < 0.2, np.inf, side[GIVEN_DUE])
        side[PHANTOM], side[TAGS] = generator.random((2, size)) < 0.3
    duals, slots, keys = generator.uniform(0, 50, 2 * size), np.empty(14, np.int64), np.empty(14)

    def cost(vertex, partner):
        placed, car = (partner, vertex // 2) if vertex % 2 else (vertex // 2, partner)
        if points[1 - vertex % 2, DUE, partner] == np.inf or points[0, TAGS, placed] > points[1, TAGS, car]:
            return np.inf
        wait_s = points[1, GIVEN_DUE, car] - points[0, GIVEN_DUE, placed]
        drive_s = TRAVEL.seconds(*spots[1, car], *spots[0, placed])
        return pair_cost(COSTS, drive_s, wait_s, points[1, PHANTOM, car] > 0)

    for vertex in range(min(2 * size, 40)):
        costs = np.array([cost(vertex, partner) for partner in range(size)])
        ranked = np.argsort(costs + duals[1 - vertex % 2 :: 2])
        expected = ranked[costs[ranked] < LOST][:14]
        others, prices = points[1 - vertex % 2], duals[1 - vertex % 2 :]
        groups = (
            grouped(others, prices, size, vertex % 2 == 1, 10.0) if in_groups else ungrouped(others, prices)
        )
        room = np.empty(len(groups[0]) - 1 if in_groups else size), np.empty(32)
        found = best_partners(TRAVEL.metric, COSTS, points, duals, vertex, slots, keys, groups, room)
        assert slots[:found].tolist() == expected.tolist()
        assert keys[:found] == pytest.approx(costs[expected], abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_an_outsider_is_worth_its_best_offer_from_any_ordinary_phantom(seed):
    generator = np.random.default_rng(seed)
    pickups, cars = (
        np.array([point(*each) for each in generator.uniform(0, 6000, (40, 2))]) for _ in range(2)
    )
    orders, duals = np.zeros((COLUMNS, 40)), generator.uniform(400, 560, 80)
    orders[:4], orders[TAGS] = TRAVEL.places(*pickups.T).T, generator.random(40) < 0.2
    orders[DUE] = np.where(generator.random(40) < 0.2, np.inf, generator.uniform(0, 100, 40))
    drivers = np.zeros(40, DRIVER)
    places_of(drivers["place"])[:], drivers["free_at"] = TRAVEL.places(*cars.T), generator.uniform(0, 100, 40)

    def offer(car, slot):
        drive_s, wait_s = (
            TRAVEL.seconds(*cars[car], *pickups[slot]),
            drivers["free_at"][car] - orders[DUE, slot],
        )
        return LOST - duals[2 * slot] - pair_cost(COSTS, drive_s, wait_s, False)

    ordinary = [slot for slot in range(35) if orders[DUE, slot] < np.inf and not orders[TAGS, slot]]
    slow = [max(0, *(offer(car, slot) for slot in ordinary)) for car in range(40)]
    assert best_offers(TRAVEL.metric, COSTS, orders, 35, duals, drivers, np.arange(40)) == pytest.approx(
        slow, abs=1e-3
    )
    assert 0 < np.count_nonzero(slow) < 40


def after_a_rush(**changes):
    """For five minutes, riders asked at 0 m and gave up, and no driver came."""
    network = Network(Grid.unbalanced(1), settings(policy="lookahead", patience="30:300", **changes))
    for time in range(0, 300, 5):
        network.now = time
        network.send(placed := order(f"o{time}", time, 0))
        network.send(cancel(placed, time))
        network.drain()
    network.now, network.records = 300, []
    return network


def choice(network):
    """The driver at 1,000 m is a little nearer, but only it is in reach of the rush."""
    network.send(online("needed", network.now, 1000))
    network.send(online("spare", network.now, 3200))
    network.send(order("a", network.now, 2000))
    network.run_until(network.now + 5)
    return told(network.records)


def test_it_leaves_a_driver_where_riders_will_come():
    assert choice(after_a_rush(max_pickup_s=200)) == [("assigned", "a", "spare")]


def test_it_still_knows_that_after_a_crash():
    network = after_a_rush(max_pickup_s=200)
    network.crash(0)
    assert choice(network) == [("assigned", "a", "spare")]


def test_from_a_cold_start_it_takes_the_nearest():
    network = Network(Grid.unbalanced(1), settings(policy="lookahead", max_pickup_s=200))
    assert choice(network) == [("assigned", "a", "needed")]


def test_it_uses_a_driver_about_to_finish_a_trip():
    network = Network(Grid.unbalanced(1), settings(policy="lookahead", silent_after_s=999))
    for event in (online("busy", 0, 0), order("first", 0, 0, 5000)):
        network.send(event)
    network.drain()
    network.send(PickedUp("busy", 0, "first"))
    network.run_until(480)
    for event in (Position("busy", 480, *point(4800)), online("idle", 480, 3000), order("next", 480, 5100)):
        network.send(event)
    network.run_until(485)
    assert (network.records[-1].driver_id, network.records[-1].pickup_at) == ("busy", pytest.approx(510))


def test_a_burst_is_not_expected_to_go_on_once_it_is_over():
    history = History()
    history.started_at = 0.0
    forecast = Forecast(history, history.orders, np.random.default_rng(0))
    for second in range(200):
        for _ in range(3600 if second == 150 else 2):
            history.orders.add(Arrival(second, *point(0, 0), 60.0))
        if second == 149:
            assert forecast.per_second(second + 0.5) == pytest.approx(2, rel=0.01)
        if second == 155:
            assert forecast.per_second(second) > 20
    assert forecast.per_second(200) < 5


def test_few_orders_are_forecast_from_as_long_ago_as_it_takes():
    history = History()
    history.started_at = 0.0
    orders, drivers = (
        Forecast(history, log, np.random.default_rng(0)) for log in (history.orders, history.drivers)
    )
    for time in range(0, 4000, 400):
        history.orders.add(arrival := Arrival(time, *point(0, 0), 0.0))
        history.drivers.add(arrival)
    assert orders.per_second(3900) == pytest.approx(4 / 1800)
    assert drivers.per_second(3900) == 0
    for time in range(4000, 5200, 30):
        history.orders.add(Arrival(time, *point(0, 0), 0.0))
    assert orders.per_second(5200) == pytest.approx(1 / 30)
    assert orders.per_second(7000) == 0


def test_a_forecast_of_an_area_follows_it_as_one_made_afresh_does():
    generator, history, area = np.random.default_rng(0), History(), Area(*point(0, 0), 3000, 0)
    history.started_at = 0.0
    kept = Forecast(history, history.orders, generator)
    for now in range(0, 1500, 50):
        for second in range(now - 50, now):
            history.orders.add(Arrival(second + 1, *point(*generator.uniform(0, 3000, 2)), 60.0))
        area._until[:] = np.where(generator.random(len(area._until)) < 0.5, np.inf, 0)
        afresh = Forecast(history, history.orders, generator)
        afresh.per_second(now)
        assert 0 < kept.per_second(now, [area]) == afresh.per_second(now, [area]) < afresh.per_second(now)
