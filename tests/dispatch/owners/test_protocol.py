"""Each race between zones and shards, played out by hand. The border lies near 2,000 m east."""

from itertools import count

import pytest
from kafka.partitioner.default import murmur2

from hailgrid.grid import Grid
from hailgrid.model import Declined, Position
from hailgrid.owners import Partition, shard_of
from hailgrid.owners.protocol.messages import Guest, Proposal, Ticket
from hailgrid.owners.zone.copies import GUEST_HOLD_S
from hailgrid.schedule import stops_of
from tests.support.areas import areas_file, feature, ring
from tests.support.network import OUTSIDE, Network
from tests.support.points import cancel, online, order, point, settings, told

GRID = Grid.balanced(*zip(point(0), point(4000), strict=True), 2)
WEST, EAST = 0, 1
D = next(name for name in (f"d{number}" for number in count()) if shard_of(name, 2) == EAST)


def with_a_driver(east_m=2000, **changes):
    network = Network(GRID, settings(**changes))
    network.send(online(D, 0, east_m))
    network.drain()
    return network


def with_a_proposal_on_its_way(**changes):
    network = with_a_driver(**changes)
    network.send(order("a", 0, 1000))
    network.deliver(OUTSIDE, WEST)
    assert network.partitions[WEST].zone.orders.open["a"].proposed_to == D
    return network


def test_a_drivers_shard_is_the_one_kafka_picks():
    for name in ["", "a", "ab", "abc", "abcd", "driver-1234567", "köln 🚕"]:
        assert shard_of(name, 997) == (murmur2(name.encode()) & 0x7FFFFFFF) % 997


def test_events_on_the_wrong_partition_are_forwarded():
    network = Network(GRID, settings())
    network.send(online(D, 0, 0), WEST)
    network.send(order("a", 0, 0), EAST)
    network.drain()
    assert told(network.records) == [("assigned", "a", D)]


def test_two_zones_that_pick_one_driver_do_not_both_get_it():
    network = with_a_proposal_on_its_way()
    network.send(order("b", 0, 3000))
    network.deliver(OUTSIDE, EAST)
    network.send(online("other", 0, 0))
    network.drain()
    assert told(network.records) == [("assigned", "b", D), ("assigned", "a", "other")]


def test_a_position_alone_does_not_spoil_a_proposal():
    network = with_a_proposal_on_its_way()
    network.send(Position(D, 0, *point(2500)))
    network.deliver(OUTSIDE, EAST)
    network.drain()
    assert network.records[0].pickup_at == pytest.approx(150)


def test_the_shard_checks_promises_from_its_own_position():
    network = with_a_proposal_on_its_way(max_wait_s=120)
    network.send(Position(D, 0, *point(2500)))
    network.deliver(OUTSIDE, EAST)
    network.run_until(200)
    assert [record[:2] for record in told(network.records)] == [("expired", "a")]


def test_a_cancel_waits_for_the_verdict():
    network = with_a_proposal_on_its_way()
    network.send(cancel(order("a", 0, 1000), 0))
    network.deliver(OUTSIDE, WEST)
    assert not network.records
    network.drain()
    assert [kind for kind, *_ in told(network.records)] == ["assigned", "cancelled"]


def test_expiry_waits_for_the_verdict():
    network = with_a_proposal_on_its_way(expire_after_s=10)
    network.now = 20
    network.advance(WEST)
    network.drain()
    assert told(network.records) == [("assigned", "a", D)]


def test_a_restored_zone_does_not_propose_an_order_twice():
    network = with_a_proposal_on_its_way()
    network.send(online("other", 0, 1000))
    network.crash(WEST)
    network.run_until(5)
    assert told(network.records) == [("assigned", "a", D)]


def test_a_cancel_that_crosses_a_release_ends_the_order():
    network = with_a_proposal_on_its_way()
    network.drain()
    network.send(Declined(D, 0, "a"))
    network.send(cancel(order("a", 0, 1000), 0))
    network.deliver(OUTSIDE, EAST)
    network.deliver(OUTSIDE, WEST)
    network.drain()
    assert [kind for kind, *_ in told(network.records)] == ["assigned", "released", "cancelled"]


def test_a_restored_zone_learns_of_parked_drivers_and_expires_nothing_before():
    network = with_a_driver(expire_after_s=10)
    network.send(order("a", 0, 1000))
    network.deliver(OUTSIDE, WEST, decide=False)
    network.crash(WEST)
    network.now = 60
    network.advance(WEST)
    assert not network.records
    network.drain()
    assert told(network.records) == [("assigned", "a", D)]


def test_an_order_whose_time_ran_out_while_its_zone_was_down_expires():
    network = with_a_driver(expire_after_s=10)
    network.send(order("a", 0, 1000))
    network.deliver(OUTSIDE, WEST, decide=False)
    network.now = 60
    network.crash(WEST)
    network.drain()
    assert told(network.records) == [("expired", "a", "not_matched_in_time")]


def test_the_answer_to_an_earlier_snapshot_request_does_not_count():
    network = with_a_driver()
    network.crash(WEST)
    network.deliver(WEST, EAST)
    network.deliver(EAST, WEST, 1)
    network.crash(WEST)
    network.deliver(EAST, WEST)
    assert network.partitions[WEST].zone.awaited == {EAST}


@pytest.mark.parametrize(("border_s", "served"), [(None, "near"), (0.0, "far")])
def test_a_zone_leaves_a_driver_to_a_nearer_guest(border_s, served):
    network = Network(GRID, settings(border_s=border_s))
    network.send(order("near", 0, 1500))
    network.send(order("far", 0, 3500))
    network.drain()
    network.send(online(D, 0, 1900))
    network.drain()
    assert told(network.records) == [("assigned", served, D)]


def test_an_order_held_back_only_by_a_guest_is_served_after_a_bounded_wait():
    network = Network(GRID, settings())
    network.partitions[EAST].receive([Guest(Ticket(order("never-proposed", 0, 1900), 100.0))], 0)
    network.send(order("a", 0, 3500))
    network.drain()
    network.send(online(D, 0, 1900))
    network.run_until(60)
    assert [(record.order_id, record.time) for record in network.records] == [("a", GUEST_HOLD_S)]


@pytest.mark.parametrize(
    ("seats", "sequence", "accepted"),
    [(1, [0, 2, 1, 3], True), (2, [0, 2, 1, 3], False), (1, [1, 0, 2, 3], False), (1, [0, 1, 2], False)],
)
def test_a_proposal_of_several_orders_is_accepted_whole_or_not_at_all(seats, sequence, accepted):
    network = with_a_driver()
    tickets = tuple(Ticket(order(name, 0, 2000, seats=seats), 100.0) for name in "ab")
    stops = [stop for ticket in tickets for stop in stops_of(ticket.order, 100.0, network.settings)]
    shard = network.partitions[EAST]
    shard.receive([Proposal(WEST, D, 1, 0.0, 0.0, tickets, tuple(stops[index] for index in sequence))], 0)
    assert [record.order_id for record in shard.take().records] == (["a", "b"] if accepted else [])


def test_a_new_grid_keeps_orders_drivers_finished_ids_and_history():
    network = with_a_driver()
    for event in (order("a", 0, 1000), order("waits", 0, 90_000), online("parked", 0, 50_000)):
        network.send(event)
    network.run_until(30)
    network.send(order("b", 30, 90_000))
    network.drain()
    network.repartition(Grid.unbalanced(1))
    network.drain()
    assert (
        len(network.partitions[0].zone.candidates.history.orders.since(0)) == 1
    )  # Zone 1's chunk had ended.
    for event in (order("a", 0, 1000), order("c", 30, 50_000), online("new", 30, 90_000)):
        network.send(event, EAST)
    network.drain()
    assert {record.order_id: record.driver_id for record in network.records[:2]}["a"] == D
    assert sorted(record.driver_id for record in network.records) == sorted([D, "new", "parked"])


def test_a_turn_is_refused_to_a_car_that_has_since_moved_to_another_rank(tmp_path):
    ranks = feature("West", "rank", ring(900, 2100)), feature("East", "rank", ring(2200, 2400))
    network = with_a_proposal_on_its_way(areas=areas_file(tmp_path, *ranks))
    for time in (1, 2):
        network.now = time
        network.send(Position(D, time, *point(2300)))
        network.deliver(OUTSIDE, EAST)
    network.deliver(WEST, EAST)
    assert not network.records


@pytest.mark.parametrize(("backdates", "booked_at"), [(False, 12), (True, 10)])
def test_a_late_proposal_books_as_of_its_own_time_only_in_a_replay(backdates, booked_at):
    partition = Partition(0, Grid.unbalanced(1), settings(), stepwise=True)
    partition.backdate(backdates)
    partition.receive([online("a", 10, 0), order("o", 10, 100)], 10)
    partition.receive(partition.take().own, 10)
    partition.advance(10)
    partition.receive(partition.take().own, 12)
    [assigned] = partition.take().records
    assert (assigned.time, assigned.pickup_at) == (booked_at, pytest.approx(booked_at + 10, abs=0.1))
