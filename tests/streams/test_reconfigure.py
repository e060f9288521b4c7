"""What a change of settings does to state and to flags. `test_running_fleet` has it on a broker."""

import random
from dataclasses import replace

import msgspec
import pytest

from hailgrid.model import Assigned, DroppedOff, Online, Order, PickedUp
from hailgrid.owners import owner_of
from hailgrid.settings import Settings
from hailgrid_streams.reconfigure import overridden, without_superseded
from hailgrid_streams.wire.formats import Cluster, encode
from tests.support.guarantee import breaches
from tests.support.list_topics import TOPICS, Logs, ManualClock
from tests.support.live_fleet import SETTINGS, city_grid, point

GRID = city_grid(2)


def test_only_the_values_that_were_replaced_are_ignored():
    superseded = {"policy": ["nearest"], "seats": [3, 4], "options.old": [1.0]}
    cluster = Cluster(2, GRID.spec, Settings(policy="batch", seats=4), GRID.spec, 1, superseded=superseded)
    assert without_superseded(cluster, {"seats": 4}) == ({"seats": 4, "options": {}}, [])
    assert without_superseded(cluster, {"seats": 5}) == ({"seats": 5, "options": {}}, [])
    assert without_superseded(cluster, {"options": {"old": 1, "new": 2}}) == (
        {"options": {"new": 2}},
        ["options.old"],
    )
    stale = {"policy": "nearest", "seats": 3, "options": {"its_own": 2}}
    assert overridden(cluster.settings, without_superseded(cluster, stale)[0]) == cluster.settings


@pytest.mark.parametrize(
    "after",
    [
        {"policy": "nearest"},
        {"policy": "lookahead"},
        {"policy": "hitch"},
        {"policy": "pool-greedy", "window_s": 1, "seats": 1, "max_detour": 1.0, "speed_kmh": 200},
    ],
)
def test_shared_rides_and_proposals_under_way_outlive_a_change(after):
    clock, chance = ManualClock(tick_s=0.0001), random.Random(1)
    logs, orders, dropped_at = (
        Logs(GRID, replace(SETTINGS, policy="pool-insertion", cost_per_km=0, base_fee=0), clock),
        {},
        {},
    )

    def send(*events):
        for event in events:
            logs.append(
                TOPICS.orders if type(event) is Order else TOPICS.drivers,
                owner_of(event, GRID),
                encode(event),
            )

    def place(count):
        for name in [f"o{len(orders) + number}" for number in range(count)]:
            orders[name] = Order(name, clock(), *point(chance), *point(chance))
            send(orders[name])

    def run(seconds):
        for _ in range(seconds):
            clock.now += 1
            logs.drain(*processors)

    processors = [logs.processor(0), logs.processor(1)]
    send(*(Online(f"d{n}", clock(), *point(chance)) for n in range(4)))
    run(1)
    place(10)
    run(2)
    assert max(len(record.plan or ()) for record in logs.records()) > 2
    place(4)
    for processor in processors:  # Their proposals are committed, and not yet answered.
        logs.feed(processor)
    for processor in processors:
        logs.commit(processor, everything=True)
    logs.cluster = msgspec.structs.replace(logs.cluster, settings=overridden(logs.cluster.settings, after))
    processors = [logs.processor(0), logs.processor(1)]
    for _ in range(20):
        run(2)
        latest = {r.driver_id: r for r in sorted(logs.records(), key=lambda r: r.version or 0) if r.driver_id}
        for driver, record in latest.items():
            for stop in record.plan or ():
                send((PickedUp if stop.kind == "pickup" else DroppedOff)(driver, clock(), stop.order_id))
                dropped_at.setdefault((driver, stop.order_id), clock())
    assert not breaches(
        orders, set(), dropped_at, logs.records(), busy_drivers=True, seats=3, picked_at=dropped_at
    )
    assert not logs.dead_letters()
    shards = [task.partition.shard for processor in processors for task in processor.tasks.values()]
    assert not any(record.driver.plan for shard in shards for record in shard.records.values())
    assert sum(type(record) is Assigned for record in logs.records()) >= 10
