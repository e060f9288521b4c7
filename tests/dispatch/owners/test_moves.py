"""A move between drivers, with a pickup, a cancel or a crash between any two of its steps."""

from itertools import count

import pytest

from hailgrid.grid import Grid
from hailgrid.model import Offline, PickedUp, Released
from hailgrid.owners import shard_of
from hailgrid.owners.protocol.messages import Move, Transfer
from hailgrid.owners.shard.handover import HOLD_S
from tests.support.network import OUTSIDE, Network
from tests.support.points import cancel, online, order, point, settings, told

GRID = Grid.balanced(*zip(point(0), point(4000), point(8000), strict=True), 3)
A, B = (next(name for n in count() if shard_of(name := f"d{n}", 3) == shard) for shard in (1, 2))
FIRST, SECOND = order("first", 0, 500), order("second", 0, 3000)


def moving(swap):
    """A has the first order, and a move to B is on its way. In a swap, B's order goes to A."""
    network = Network(GRID, settings(move_delay_s=600))
    for events in ([online(A, 0, 0), FIRST], [online(B, 0, 2000), *[SECOND] * swap]):
        for event in events:
            network.send(event)
        network.drain()
    a, b = network.partitions[1].shard.records[A], network.partitions[2].shard.records[B]
    transfers = [Transfer(a.rides["first"].ticket, A, B, b.driver.version)]
    if swap:
        transfers.append(Transfer(b.rides["second"].ticket, B, A, a.driver.version))
    network.post(0, 2, Move(tuple(transfers), "reassigned", 0.0))
    return network


def take_steps(network, steps):
    for _ in range(steps):
        if channels := network.busy():
            network.deliver(*channels[0], 1, decide=False)


def holders(network):
    records = [record for each in network.partitions for record in each.shard.records.values()]
    assert not any(record.driver.held for record in records)
    pairs = [(order_id, record.driver.driver_id) for record in records for order_id in record.rides]
    assert len(pairs) == len(dict(pairs))
    return dict(pairs)


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("steps", range(12))
def test_a_move_survives_a_crash_of_every_partition(swap, steps):
    network = moving(swap)
    take_steps(network, steps)
    for index in range(3):
        network.crash(index)
    network.run_until(1)
    assert holders(network) == {"first": B} | ({"second": A} if swap else {})


@pytest.mark.parametrize("steps", range(12))
def test_a_move_is_finished_before_the_grid_changes(steps):
    network = moving(True)
    take_steps(network, steps)
    network.repartition(Grid.unbalanced(1))
    network.run_until(1)
    assert holders(network) == {"first": B, "second": A}


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize(("driver_id", "order_id"), [(A, "first"), (B, "second")])
@pytest.mark.parametrize("steps", range(12))
def test_a_pickup_wins_at_any_step_and_no_order_is_left_behind(swap, driver_id, order_id, steps):
    network = moving(swap or driver_id == B)
    take_steps(network, steps)
    network.send(PickedUp(driver_id, 0, order_id))
    network.deliver(OUTSIDE, shard_of(driver_id, 3))
    network.run_until(5)
    held = holders(network)
    assert held[order_id] == driver_id
    assert len(set(held.values())) == len(held) == 1 + (swap or driver_id == B)


@pytest.mark.parametrize("steps", range(8))
def test_a_cancel_at_any_step_ends_the_order_and_frees_both_drivers(steps):
    network = moving(False)
    take_steps(network, steps)
    network.send(cancel(FIRST, 0))
    network.deliver(OUTSIDE, 0)
    network.drain()
    assert (holders(network), told(network.records)[-1][0]) == ({}, "cancelled")


def test_an_order_is_not_let_go_unless_its_new_driver_is_held():
    for hindrance in ("offline", "slow"):
        network = moving(False)
        if hindrance == "offline":
            network.send(Offline(B, 0))
            network.deliver(OUTSIDE, 2)
        else:
            take_steps(network, 1)
            assert network.partitions[2].shard.records[B].driver.held
            network.now = HOLD_S
            network.advance(2)
            assert not network.partitions[2].shard.records[B].driver.held
            network.partitions[1].fall_behind()  # As its worker finds, when a message has waited so long.
        network.drain()
        assert (holders(network), len(network.records)) == ({"first": A}, 1)


def test_an_order_that_is_let_go_to_a_hold_that_has_lapsed_unnoticed_is_matched_again():
    network = moving(False)
    take_steps(network, 1)
    network.now = HOLD_S
    network.advance(2)
    network.drain()
    assert holders(network) == {"first": B}
    assert [kind for kind, *_ in told(network.records)] == ["assigned", "released", "assigned"]


def test_the_first_order_of_a_swap_that_cannot_be_finished_goes_back_to_its_driver_though_another_is_nearer():
    network = moving(True)
    while not any(isinstance(record, Released) for record in network.records):
        take_steps(network, 1)
    for event in (PickedUp(B, 0, "second"), online("nearer", 0, 500)):
        network.send(event)
        network.deliver(OUTSIDE, shard_of(event.driver_id, 3))
    network.run_until(1)
    assert holders(network) == {"first": A, "second": B}
