"""What a reader of the trips and fleet topics knows, whatever happens to those topics and to the workers."""

import random

import pytest

from hailgrid.grid import Grid
from hailgrid.model import DroppedOff, Offline
from hailgrid_streams.wire import formats
from hailgrid_streams.wire.changelog import WITHHELD, read_state
from hailgrid_streams.worker import teller
from tests.support.list_topics import TOPICS, Logs
from tests.support.points import cancel, online, order, point, settings

BOTH = {"trips": "1", "fleet": "1"}


class Cluster(Logs):
    """Two workers, which share `writable` as if one gate served them."""

    def __init__(self):
        super().__init__(
            Grid.balanced(*zip(point(0), point(3000), strict=True), 2), settings(traffic="fixed")
        )
        self.writable = dict(BOTH)
        self.restart()

    def restart(self):
        self.workers = [self.processor(index, writable=self.writable) for index in (0, 1)]

    def play(self, *events, seconds=0.5):
        self.send(*events)
        self.let_pass(seconds, *self.workers)

    def trips(self):
        return [formats.read_trip(value) for _, value in self.entries[TOPICS.trips, 0]]

    def latest(self):
        """As the plainest consumer has it: the state in each key's last record."""
        drivers = dict(self.entries[TOPICS.fleet, 0]).items()
        return (
            {trip.order_id: trip.state for trip in self.trips()},
            {key.decode(): formats.read_driver(value).state for key, value in drivers if value},
        )

    def withheld(self):
        return [
            each for n, w in enumerate(self.workers) for each in w.outbox.stores[n].of_run(WITHHELD).values()
        ]


def day(seed, troubles):
    """The same events each time. What `troubles` does comes between them, by a chance of its own."""
    chance, cluster, orders = random.Random(seed), Cluster(), []
    for step in range(40):
        now, name = cluster.clock.now, f"d{chance.randrange(4)}"
        after = chance.choice([None, None, now + 86_400])
        orders.append(order(f"o{step}", now, chance.uniform(0, 3000), pickup_after=after))
        given = {record.order_id: record.driver_id for record in cluster.records() if record.driver_id}
        stops = [DroppedOff(driver_id, now, order_id) for order_id, driver_id in given.items()]
        others = [online(name, now, chance.uniform(0, 3000))] * 2 + [Offline(name, now)]
        cluster.play(
            orders[-1], chance.choice([*others, cancel(chance.choice(orders), now), *stops[-2:]]), seconds=2
        )
        troubles(cluster)
    cluster.writable |= BOTH
    cluster.play()
    return cluster


@pytest.mark.parametrize("seed", range(8))
def test_topics_that_come_and_go_end_up_saying_the_same(seed):
    def restarts(cluster):
        if (cluster.clock.now + seed) % 7 < 1:
            cluster.restart()

    chance = random.Random(seed)

    def outages(cluster):
        for kind in BOTH:
            if chance.random() < 0.2 and cluster.writable.pop(kind, None) is None:
                cluster.writable[kind] = BOTH[kind]
        restarts(cluster)

    calm, troubled = day(seed, restarts), day(seed, outages)
    assert troubled.latest() == calm.latest() and troubled.trips() != calm.trips()
    assert len(calm.latest()[0]) == 40 and not troubled.withheld()
    told = [(trip.order_id, trip.version) for trip in calm.trips()]
    assert len(set(told)) == len(told)  # A restart repeats nothing.


def test_a_booking_is_repeated_every_hour_and_a_driver_forgotten_meanwhile_gets_its_tombstone():
    cluster = Cluster()
    now = cluster.clock.now
    cluster.play(
        order("far", now, 0, pickup_after=now + 86_400), online("gone", now, 0), online("here", now, 0)
    )
    cluster.play(Offline("gone", now + 1))
    del cluster.writable["fleet"]
    for _ in range(3):
        cluster.clock.now += formats.RETELL_S + 1
        cluster.play(seconds=3)
    assert [(trip.state, trip.version) for trip in cluster.trips()] == [("booked", 1)] * 4
    assert cluster.latest()[1] == {"gone": "offline", "here": "idle"}
    cluster.writable |= BOTH
    cluster.play()
    assert cluster.latest()[1] == {"here": "idle"}


def test_a_topic_that_is_made_again_is_filled_though_no_worker_saw_it_go():
    cluster = Cluster()
    cluster.play(order("o", cluster.clock.now, 0), online("d", cluster.clock.now, 0), seconds=2)
    del cluster.entries[TOPICS.trips, 0], cluster.entries[TOPICS.fleet, 0]
    cluster.writable |= {"trips": "2", "fleet": "2"}
    cluster.restart()
    cluster.play()
    assert cluster.latest() == ({"o": "assigned"}, {"d": "to_pickup"})


def test_past_the_limit_the_oldest_endings_are_dropped_but_no_open_order(monkeypatch):
    monkeypatch.setattr(teller, "MAX_WITHHELD", 3)
    cluster = Cluster()
    cluster.writable.clear()
    cluster.play(order("open", cluster.clock.now, 0))
    for n in range(5):
        cluster.play(placed := order(f"o{n}", cluster.clock.now, 0), cancel(placed, cluster.clock.now))
        cluster.restart()
    assert len(cluster.withheld()) == 3
    assert all(read_state(each) for each in cluster.withheld())  # As the last release reads every record.
    cluster.writable |= BOTH
    cluster.play()
    assert cluster.latest()[0] == {"open": "waiting", "o2": "cancelled", "o3": "cancelled", "o4": "cancelled"}
