"""Errors injected into handlers, timers, restores and policies, with lists in place of Kafka."""

import logging
import random
import signal
from itertools import count

import pytest

from hailgrid.candidates import Candidates
from hailgrid.grid import Grid
from hailgrid.model import Cancel, Offline, PickedUp, Position
from hailgrid.owners import shard_of
from hailgrid.owners.shard.driver_events import DriverEvents
from hailgrid.owners.shard.fleet import FleetShard
from hailgrid.owners.shard.positions import Positions
from hailgrid.owners.shard.roster import Roster
from hailgrid.owners.shard.watchdog import Watchdog
from hailgrid.owners.zone.copies import Copies
from hailgrid.owners.zone.orders import OrderBook
from hailgrid.owners.zone.zone import Zone
from hailgrid.policies.batch import Batch
from hailgrid.policies.nearest import Nearest
from hailgrid_streams.wire import changelog
from hailgrid_streams.wire.formats import encode, read_trip
from hailgrid_streams.worker import step_limit
from hailgrid_streams.worker.quarantine import FIRST_RETRY_S
from hailgrid_streams.worker.trials import culprits
from tests.support.list_topics import TOPICS, Logs, ManualClock
from tests.support.points import online, order, point, settings, told

GRID = Grid.balanced(*zip(point(0), point(4000), strict=True), 2)
FAULT = "dispatch_fault"


def drivers_of(shard, prefix="d"):
    return (name for number in count() if shard_of(name := f"{prefix}{number}", 2) == shard)


class Cluster(Logs):
    def __init__(self, shares, clock=None, **changes):
        super().__init__(GRID, settings(**changes), clock or ManualClock())
        self.workers = [self.processor(*share) for share in shares]
        self.play()

    @property
    def now(self):
        return self.clock.now

    def play(self, *events, seconds=2):
        self.send(*events)
        self.let_pass(seconds, *self.workers)

    def task(self, index):
        return next(each.tasks[index] for each in self.workers if index in each.tasks)

    def letters(self):
        return [(letter.cause, letter.order_id, letter.driver_id) for letter in self.dead_letters()]


@pytest.fixture(params=[[(0, 1)], [(0,), (1,)]], ids=["one worker", "two workers"])
def shares(request):
    return request.param


@pytest.fixture
def poison(monkeypatch):
    """Make a method raise, after it has done its work, whenever `when` is true of its arguments."""

    def patch(owner, name, when):
        method = getattr(owner, name)

        def poisoned(self, *arguments, **options):
            result = method(self, *arguments, **options)
            if when(*arguments):
                raise KeyError(-1)
            return result

        monkeypatch.setattr(owner, name, poisoned)

    return patch


def test_an_order_that_raises_is_rejected_and_its_neighbours_in_the_record_are_served(shares, poison, caplog):
    poison(Zone, "on_order", lambda placed, now: placed.order_id == "bad")
    cluster = Cluster(shares)
    cluster.play(online("a", cluster.now, 0), online("b", cluster.now, 500))
    orders = [order("first", cluster.now, 0), order("bad", cluster.now, 100), order("last", cluster.now, 500)]
    cluster.append(TOPICS.orders, 0, b"[]", encode(orders))
    cluster.play()
    assert sorted(told(cluster.records())) == [
        ("assigned", "first", "a"),
        ("assigned", "last", "b"),
        ("rejected", "bad", FAULT),
    ]
    [letter] = cluster.dead_letters()
    assert (letter.cause, letter.order_id, letter.topic, letter.offset) == (FAULT, "bad", TOPICS.orders, 1)
    assert "KeyError(-1)" in letter.detail and b'"order_id":"bad"' in letter.value
    logged = [each for each in caplog.records if each.levelno == logging.ERROR][-1]
    assert logged.fields.items() >= {"set_aside": "event", "order_id": "bad", "offset": 1}.items()
    assert logged.exc_info[0] is KeyError and logged.fields["offsets"][TOPICS.orders] == 1
    cluster.workers = [cluster.processor(*share) for share in shares]
    cluster.play(seconds=7)
    assert len(cluster.records()) == 3 and len(cluster.dead_letters()) == 1


def test_an_error_that_does_not_come_again_costs_no_event(shares, poison):
    errors = iter([True])
    poison(Zone, "on_order", lambda placed, now: next(errors, False))
    cluster = Cluster(shares)
    cluster.play(online("a", cluster.now, 0), order("o", cluster.now, 0))
    assert told(cluster.records()) == [("assigned", "o", "a")] and not cluster.dead_letters()


def test_other_partitions_are_not_rebuilt(poison):
    poison(Zone, "on_order", lambda placed, now: True)
    cluster = Cluster([(0, 1)])
    before = [cluster.task(index).partition for index in (0, 1)]
    cluster.play(order("bad", cluster.now, 0))
    assert [cluster.task(index).partition is before[index] for index in (0, 1)] == [False, True]


def test_a_driver_whose_events_raise_twice_goes_off_duty_and_keeps_its_rider(shares, poison):
    poison(Positions, "on_position", lambda position, now: position.driver_id == "bad")
    cluster = Cluster(shares, policy="earliest")
    cluster.play(online("bad", cluster.now, 0), order("aboard", cluster.now, 0))
    cluster.play(PickedUp("bad", cluster.now, "aboard"), order("next", cluster.now, 1000))
    cluster.play(Position("bad", cluster.now, *point(0)), online("good", cluster.now, 3000))
    assert len(cluster.records()) == 2 and cluster.letters() == [(FAULT, None, "bad")]
    cluster.play(Position("bad", cluster.now, *point(0)))
    released, assigned = cluster.records()[2:]
    assert told([released, assigned]) == [("released", "next", FAULT), ("assigned", "next", "good")]
    assert [(stop.order_id, stop.kind) for stop in released.plan] == [("aboard", "dropoff")]
    assert cluster.dead_letters()[-1].topic == TOPICS.changelog
    cluster.play(online("bad", cluster.now, 0), order("later", cluster.now, 1000))
    assert told(cluster.records()[4:]) == [("assigned", "later", "bad")]


@pytest.mark.parametrize("kind", ["cancel", "offline"])
def test_an_event_that_was_to_end_something_still_ends_it(shares, poison, kind):
    poison(Zone, "on_cancel", lambda cancel, now: True)
    poison(DriverEvents, "on_offline", lambda record, offline, now: True)
    cluster = Cluster(shares)
    if kind == "cancel":
        cluster.play(order("o", cluster.now, 0), Cancel("o", cluster.now, *point(0)))
        cluster.play(online("d", cluster.now, 0))
    else:
        cluster.play(online("d", cluster.now, 0), Offline("d", cluster.now + 1))
        cluster.play(order("o", cluster.now, 0))
    assert told(cluster.records()) == ([("cancelled", "o", FAULT)] if kind == "cancel" else [])


def test_a_driver_whose_timer_raises_goes_off_duty(shares, poison):
    poison(Watchdog, "review", lambda record, now: record.driver.driver_id == "bad" and record.silent)
    cluster = Cluster(shares, silent_after_s=10)
    cluster.play(
        online("bad", cluster.now, 0), Position("bad", cluster.now, *point(0)), order("o", cluster.now, 900)
    )
    cluster.play(online("good", cluster.now, 2000), seconds=15)
    assert told(cluster.records()[1:]) == [("released", "o", FAULT), ("assigned", "o", "good")]
    assert cluster.letters() == [(FAULT, None, "bad")]


def test_a_driver_that_cannot_be_restored_even_off_duty_is_forgotten_and_its_ride_ends(shares, poison):
    cluster = Cluster(shares)
    cluster.play(online("bad", cluster.now, 0), order("o", cluster.now, 0))
    cluster.play(PickedUp("bad", cluster.now, "o"), *(online(f"d{n}", cluster.now, 3000) for n in range(20)))
    poison(Roster, "_set_timers", lambda record, now: record.driver.driver_id == "bad")
    cluster.workers = [cluster.processor(*share) for share in shares]
    cluster.play()
    assert cluster.letters() == [(FAULT, None, "bad")] * 2
    trip = read_trip(cluster.entries[TOPICS.trips, 0][-1][1])
    assert (trip.state, trip.reason, trip.inferred) == ("completed", FAULT, True)
    assert sum(len(cluster.task(index).partition.shard.records) for index in (0, 1)) == 20


def test_a_stored_order_that_raises_at_a_restore_or_at_its_expiry_ends_alone(shares, poison):
    cluster = Cluster(shares, expire_after_s=10)
    cluster.play(*(order(f"o{n}", cluster.now, 10 * n) for n in range(12)))
    poison(OrderBook, "_show", lambda entry, now: entry.ticket.order.order_id == "o3")
    poison(OrderBook, "finish", lambda entry, *_: entry.ticket.order.order_id == "o7")
    cluster.workers = [cluster.processor(*share) for share in shares]
    cluster.play(seconds=12)
    reasons = {record.order_id: record.reason for record in cluster.records()}
    assert reasons == {f"o{n}": FAULT if n in (3, 7) else "no_driver_in_reach" for n in range(12)}
    assert cluster.letters() == [(FAULT, "o3", None), (FAULT, "o7", None)]


@pytest.mark.parametrize("shard", [0, 1])
@pytest.mark.parametrize("guilty", ["order", "driver"])
def test_of_an_order_and_a_driver_whose_proposal_raises_only_the_guilty_one_goes(
    shares, poison, shard, guilty
):
    names = drivers_of(shard)
    near, middle, far = next(names), next(names), next(names)

    def is_poison(proposal, now):
        return (
            proposal.driver_id == near if guilty == "driver" else proposal.tickets[0].order.order_id == "o1"
        )

    poison(FleetShard, "_on_proposal", is_poison)
    cluster = Cluster(shares)
    cluster.play(*(online(name, cluster.now, 500 * n) for n, name in enumerate((near, middle, far))))
    for name in ("o1", "o2"):
        cluster.play(order(name, cluster.now, 0))
    records = cluster.task(shard).partition.shard.records
    if guilty == "order":
        assert told(cluster.records()) == [("expired", "o1", FAULT), ("assigned", "o2", near)]
    else:
        assert told(cluster.records()) == [("assigned", "o1", middle), ("assigned", "o2", far)]
    assert [records[name].driver.online for name in (near, middle, far)] == [guilty == "order", True, True]


def test_a_copy_that_raises_is_left_out_for_a_while(shares, poison):
    is_broken = True
    poison(Copies, "put_driver", lambda driver_id, driver: is_broken and driver_id == "bad")
    cluster = Cluster(shares)
    cluster.play(online("bad", cluster.now, 0), online("good", cluster.now, 1000))
    cluster.play(order("o1", cluster.now, 0), order("o2", cluster.now, 0))
    assert told(cluster.records()) == [("assigned", "o1", "good")]
    is_broken = False
    cluster.play(seconds=FIRST_RETRY_S)
    assert told(cluster.records()[1:]) == [("assigned", "o2", "bad")]


@pytest.mark.parametrize("guilty", ["order", "driver"])
def test_a_pair_on_which_even_nearest_raises_is_found_by_trials(poison, monkeypatch, guilty):
    near = Candidates.drivers_near

    def drivers_near(candidates, slot, *arguments):
        found = near(candidates, slot, *arguments)
        ids = {candidates.orders[slot].order_id, *(candidates.driver(each).driver_id for each in found[0])}
        if len(ids) > 1 and f"bad {guilty}" in ids:
            raise KeyError(-1)
        return found

    monkeypatch.setattr(Candidates, "drivers_near", drivers_near)
    cluster = Cluster([(0, 1)], border_s=0)
    cluster.play(
        online("bad driver", cluster.now, 0), *(online(f"d{n}", cluster.now, 100 * n) for n in (1, 2, 3))
    )
    cluster.play(order("bad order", cluster.now, 0), seconds=4)
    expected = ("expired", "bad order", FAULT) if guilty == "order" else ("assigned", "bad order", "d1")
    assert told(cluster.records()) == [expected] and not cluster.task(0).quarantine.fallback


@pytest.mark.parametrize("where", ["decide", "__init__"])
def test_a_zone_whose_policy_raises_takes_the_nearest_and_tries_it_again_ever_later(shares, poison, where):
    is_broken, tried_at = True, []

    def raises(*arguments):
        tried_at.append(clock.now)
        return is_broken

    clock = ManualClock()
    poison(Batch, where, raises)
    cluster = Cluster(shares, clock, policy="batch", window_s=1.0)
    cluster.play(online("a", cluster.now, 0), online("b", cluster.now, 500), order("o1", cluster.now, 0))
    assert [(record.driver_id, record.policy) for record in cluster.records()] == [("a", "nearest")]
    began, tried_at[:] = cluster.now, []
    cluster.play(seconds=3.5 * FIRST_RETRY_S)
    assert sorted({round((at - began) / FIRST_RETRY_S) for at in tried_at}) == [1, 3]
    is_broken = False
    cluster.play(seconds=4 * FIRST_RETRY_S)
    cluster.play(order("o2", cluster.now, 0))
    assert [(record.driver_id, record.policy) for record in cluster.records()[1:]] == [("b", "batch")]
    assert not cluster.dead_letters()


def test_an_error_with_no_cause_to_find_makes_only_its_partition_rest(monkeypatch):
    decide = Nearest.decide

    def decide_but_in_the_west(policy, now, changes):
        if any(each.order_id == "west" for each in policy._candidates.orders.values()):
            raise KeyError(-1)
        return decide(policy, now, changes)

    monkeypatch.setattr(Nearest, "decide", decide_but_in_the_west)
    monkeypatch.setattr("hailgrid_streams.worker.trials.Trials.of_decision", lambda *_: (None, None))
    cluster = Cluster([(0, 1)], border_s=0, max_pickup_s=100)
    cluster.play(
        order("west", cluster.now, 0), online("d", cluster.now, 4000), order("east", cluster.now, 4000)
    )
    assert told(cluster.records()) == [("assigned", "east", "d")]
    assert cluster.task(0).rests_until > cluster.now - 1 > cluster.task(1).rests_until


def test_a_policy_that_never_returns_is_stopped(monkeypatch):
    def spin(policy, now, changes):
        while True:
            signal.raise_signal(signal.SIGVTALRM)  # As if another second had passed.

    monkeypatch.setattr(Batch, "decide", spin)
    monkeypatch.setattr(signal, "setitimer", lambda *_: None)
    before = signal.getsignal(signal.SIGVTALRM)
    step_limit.step_limit.enforce()
    try:
        cluster = Cluster([(0, 1)], policy="batch")
        cluster.play(online("d", cluster.now, 0), order("o", cluster.now, 0))
    finally:
        signal.signal(signal.SIGVTALRM, before)
    assert told(cluster.records()) == [("assigned", "o", "d")]


def test_a_record_that_would_be_too_large_is_never_written(shares, monkeypatch):
    monkeypatch.setattr(changelog, "MAX_FACT_BYTES", 4000)
    cluster = Cluster(shares, policy="earliest")
    cluster.play(online("d", cluster.now, 0))
    avoid = tuple(f"{n:0100}" for n in range(20))
    for name in ("o1", "o2"):
        cluster.play(order(name, cluster.now, 0, 100, avoid=avoid))
    assert told(cluster.records()) == [("assigned", "o1", "d"), ("released", "o1", FAULT)]
    assert "the limit is 4,000" in cluster.dead_letters()[0].detail
    assert (
        max(len(value or b"") for index in (0, 1) for _, value in cluster.entries[TOPICS.changelog, index])
        <= 4000
    )


def test_output_that_cannot_be_encoded_is_a_fault_of_its_step(poison, monkeypatch):
    admit = OrderBook._admit

    def admit_and_spoil(book, placed, requests, now):
        admit(book, placed, requests, now)
        book._context.output.trips[-1].reason = object() if placed.order_id == "bad" else None

    monkeypatch.setattr(OrderBook, "_admit", admit_and_spoil)
    cluster = Cluster([(0, 1)])
    cluster.play(online("d", cluster.now, 0), order("bad", cluster.now, 0), order("good", cluster.now, 0))
    assert told(cluster.records()) == [("rejected", "bad", FAULT), ("assigned", "good", "d")]


@pytest.mark.parametrize("seed", range(50))
def test_the_search_finds_just_the_items_that_fail_together(seed):
    chance = random.Random(seed)
    items = list(range(chance.randint(1, 60)))
    guilty = sorted(chance.sample(items, chance.randint(1, min(3, len(items)))))
    assert culprits(items, lambda some: set(guilty) <= set(some)) == guilty
    assert culprits(items, lambda some: False) == culprits(items, lambda some: True) == []
