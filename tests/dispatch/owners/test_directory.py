"""Drivers that pass between regions, while their events and records are late, astray or lost."""

import itertools

import pytest

from hailgrid.grid import Grid
from hailgrid.model import Accepted, DroppedOff, Offline, Online, Override, PickedUp, Position
from hailgrid.owners import shard_of
from hailgrid.owners.protocol.messages import Move, Ticket, Transfer
from hailgrid.owners.protocol.routing import shard_at
from tests.support.network import OUTSIDE, Network
from tests.support.points import cancel, online, order, point, settings, told

FAR_M = 100_000
_PICKUPS = [point(town * FAR_M + 400 * step) for town in range(3) for step in range(8)]
GRID = Grid.balanced(*zip(*_PICKUPS, strict=True), 6, reach_m=6000)
_THIRD = GRID.region_of(GRID.zone_of(*point(2 * FAR_M)))
CAR = next(f"d{number}" for number in itertools.count() if shard_of(f"d{number}", 6) in _THIRD)
HOME, WEST, EAST = shard_of(CAR, 6), shard_at(CAR, *point(0), GRID), shard_at(CAR, *point(FAR_M), GRID)


@pytest.fixture
def network():
    """The car is free in the west."""
    network = Network(GRID, settings(silent_after_s=1e6))
    play(network, online(CAR, 0, 0))
    return network


def play(network, *events, to=None):
    before = len(network.records)
    for event in events:
        network.now = max(network.now, event.time)
        network.send(event, to)
        network.drain()
    return told(network.records[before:])


def owners(network):
    return [index for index, partition in enumerate(network.partitions) if CAR in partition.shard.records]


def set_out_east(network):
    """Leave the car's record on its way from the west to its home."""
    network.now = max(network.now, 10.0)
    network.send(online(CAR, 10, FAR_M), WEST)
    network.deliver(OUTSIDE, WEST)
    assert owners(network) == []


@pytest.mark.parametrize("to", [None, *range(6)])
def test_a_car_serves_each_city_that_a_ride_takes_it_to_wherever_its_events_are_sent(network, to):
    assert play(network, order("out", 1, 0, FAR_M), to=to) == [("assigned", "out", CAR)]
    play(network, PickedUp(CAR, 2.0, "out"), Position(CAR, 9000.0, *point(FAR_M - 9000)), to=to)
    assert owners(network) == [WEST]
    play(network, DroppedOff(CAR, 10_000.0, "out"), to=to)
    assert owners(network) == [EAST]
    assert play(network, order("back", 10_001, FAR_M, 0), to=to) == [("assigned", "back", CAR)]
    assert network.records[0].version < network.records[1].version
    assert not network.dead


def test_a_settled_cars_positions_and_bookings_stay_in_its_region(network):
    for event in (Position(CAR, 4.0, *point(30)), Position(CAR, 8.0, *point(60)), order("o", 9, 0)):
        network.now = event.time
        network.send(event)
        while channels := network.busy():
            assert {target for _, target in channels} <= set(GRID.region_of(WEST))
            network.deliver(*channels[0])
    assert told(network.records) == [("assigned", "o", CAR)]


def test_a_car_that_comes_online_in_two_cities_at_once_is_booked_in_one():
    network = Network(GRID, settings())
    for event in (online(CAR, 0, 0), online(CAR, 0, FAR_M), order("w", 0, 0), order("e", 0, FAR_M)):
        network.send(event)
    network.drain()
    assert len(network.records) == len(owners(network)) == 1


def test_an_event_that_chases_the_record_catches_it_through_any_crash(network):
    network.now = 11.0
    network.send(Offline(CAR, 11.0), HOME)
    network.deliver(OUTSIDE, HOME)
    set_out_east(network)
    for index in (WEST, HOME, EAST):
        network.crash(index)
    network.deliver(HOME, WEST)
    network.drain()
    assert owners(network) == [EAST]
    assert not network.partitions[EAST].shard.records[CAR].driver.online


def test_a_proposal_that_crosses_the_cars_departure_is_refused_and_finds_another(network):
    play(network, online(CAR, 0.5, 1200), Online("spare", 1.0, *point(1200, 900)))
    east_m = next(east_m for east_m in (0, 2400) if GRID.zone_of(*point(east_m)) != WEST)
    network.send(order("o", 1, east_m))
    network.deliver(OUTSIDE, GRID.zone_of(*point(east_m)))
    set_out_east(network)
    network.drain()
    assert told(network.records) == [("assigned", "o", "spare")]
    assert owners(network) == [EAST] and network.counts["refused", "stale_version"] == 1


def test_if_kafka_loses_the_record_that_is_counted_and_the_car_can_come_online_again(network):
    set_out_east(network)
    network.queues[WEST, HOME].clear()
    play(network, Position(CAR, 11.0, *point(FAR_M)))
    assert network.counts["ignored", "driver_record_lost"] == network.counts["ignored", "unknown_driver"] == 1
    assert play(network, online(CAR, 12, FAR_M), order("o", 13, FAR_M)) == [("assigned", "o", CAR)]


def test_the_desk_can_send_a_car_from_another_region_and_a_cancel_still_reaches_it(network):
    placed = order("o", 1, FAR_M)
    override = Override("o", 2.0, placed.pickup_lat, placed.pickup_lon, "assign", CAR)
    assert play(network, placed, override) == [("assigned", "o", CAR)]
    assert play(network, cancel(placed, 3)) == [("cancelled", "o", "cancelled_by_rider")]
    assert play(network, order("near", 4, 0)) == [("assigned", "near", CAR)]


def test_a_car_that_has_long_gone_leaves_nothing_behind_and_its_versions_go_on_rising(network):
    play(network, order("first", 1, 0), DroppedOff(CAR, 200.0, "first"), Offline(CAR, 201.0))
    network.run_until(9000.0)
    assert not [key for store in network.stores.values() for key in store if key[1] == CAR]
    play(network, online(CAR, 9001, FAR_M), order("second", 9002, FAR_M))
    assert network.records[-1].version > network.records[0].version + 2


def test_a_fleet_mid_ride_is_carried_into_regions_and_out_again():
    network, placed = Network(Grid.unbalanced(3), settings()), order("o", 1, FAR_M)
    play(network, online(CAR, 0, FAR_M), placed)
    network.repartition(GRID)
    assert owners(network) == [EAST]
    assert play(network, cancel(placed, 2), to=HOME) == [("cancelled", "o", "cancelled_by_rider")]
    network.repartition(Grid.unbalanced(2))
    assert not [key for store in network.stores.values() for key in store if key[0] == "whereabouts"]
    assert play(network, order("next", 3, FAR_M)) == [("assigned", "next", CAR)]


def test_a_free_car_that_is_seen_in_another_city_goes_there_though_the_desk_asks_for_it_in_that_batch(
    network,
):
    play(network, Position(CAR, 1.0, *point(0)))
    network.now = 5000.0
    ticket = Ticket(order("o", 5000, 0, seats=9), 100.0)
    override = Override("o", 5000.0, *point(0), "assign", CAR)
    network.send(Position(CAR, 5000.0, *point(FAR_M)), WEST)
    network.post(
        OUTSIDE, WEST, Move((Transfer(ticket, "other", CAR),), "operator", 5000.0, override=override)
    )
    network.drain()
    assert (network.dead, owners(network)) == ([(override, "no_seats")], [EAST])


def test_a_late_pickup_is_ruled_on_though_the_answer_to_its_recall_overtakes_the_end_of_the_ride(network):
    pickup = point(2800)
    zone = GRID.zone_of(*pickup)
    play(network, order("out", 1, 2800, FAR_M), online("late", 1, 500))
    play(network, Override("out", 2.0, *pickup, "assign", "late"))
    play(network, Override("out", 3.0, *pickup, "assign", CAR), PickedUp(CAR, 4.0, "out"))
    network.now = 1000.0
    network.send(DroppedOff(CAR, 1000.0, "out"), WEST)
    network.deliver(OUTSIDE, WEST)
    held_up = network.queues.pop((WEST, zone))
    play(network, PickedUp("late", 1000.0, "out"))
    network.queues[WEST, zone] = held_up
    network.drain()
    assert [cause for _, cause in network.dead] == ["picked_up_by_another"]


def test_a_free_cars_position_reaches_the_zones_though_another_of_its_events_follows_in_that_batch(network):
    play(network, Position(CAR, 1.0, *point(0)), Position(CAR, 2.0, *point(50)))
    for event in (Position(CAR, 2.0, *point(150)), Accepted(CAR, 2.0, "unknown")):
        network.send(event, WEST)
    network.drain()
    (copy,) = network.partitions[GRID.zone_of(*point(0))].zone.candidates.all_drivers()
    assert (copy.lat, copy.lon) == point(150)
