import math
import random
from dataclasses import replace

import pytest

from hailgrid.grid import Grid
from hailgrid.model import Online
from hailgrid.owners import owner_of
from hailgrid_streams.wire.formats import RunStart, Tick, encode
from hailgrid_streams.worker.watermarks import Watermarks
from tests.support.list_topics import TOPICS, Logs, ManualClock
from tests.support.live_fleet import SETTINGS, city_grid

GRID = city_grid(2)


@pytest.fixture
def logs(monkeypatch):
    monkeypatch.setattr("hailgrid_streams.worker.exchange.INTERVAL_S", 0.0)
    return Logs(GRID, replace(SETTINGS, policy="nearest"), ManualClock(tick_s=1e-5))


@pytest.mark.parametrize("seed", range(30))
def test_a_watermark_never_passes_an_unread_record_and_moves_on_under_lag(seed):
    chance, watermarks = random.Random(seed), Watermarks(1, ManualClock())
    appended_at, offset, now = [], 0, 1.0

    def pass_time():
        nonlocal now
        for _ in range(chance.choice([0, 1, 1, 20])):
            appended_at.append(now := now + 1)
        now += 1

    for _ in range(200):
        pass_time()
        end = len(appended_at)
        pass_time()  # The answer lies unread.
        watermarks.drivers.on_answer(0, now, end)
        offset = max(offset, end - chance.randint(1, 5))
        assert watermarks.own({0: offset}).time <= (appended_at[offset:] or [now])[0]
    assert watermarks.own({0: offset}).time > now / 2


def test_a_partition_has_read_only_as_far_as_the_slowest_and_has_what_that_forwarded(logs):
    online = Online("d", logs.clock(), 40.4, -3.7)
    home = owner_of(online, GRID)
    owner, other = logs.processor(home), logs.processor(1 - home)
    partition = owner.tasks[home].partition
    logs.append(TOPICS.drivers, 1 - home, encode(online))
    sent_at = logs.clock()

    def turn(*processors):
        for processor in processors:
            logs.feed(processor)
            logs.commit(processor)
            assert partition.read_up_to < sent_at or "d" in partition.shard.records

    turn(owner, owner, owner)
    assert partition.read_up_to < sent_at
    turn(other, owner, other, owner)
    assert sent_at < partition.read_up_to < logs.clock()


def test_a_replay_with_a_running_clock_goes_by_the_ticks_of_its_drivers_topic(logs):
    processor = logs.processor(0)

    def read_up_to(topic, record):
        logs.append(topic, 0, encode(record))
        logs.feed(processor)
        return processor.replays.tasks["r", 0].partition.read_up_to

    assert read_up_to(TOPICS.internal, RunStart("r", GRID.spec, logs.cluster.settings, 50)) == math.inf
    assert read_up_to(TOPICS.orders, Tick(60, 10, run="r")) == 50
    assert read_up_to(TOPICS.orders, Tick(200, decide=True, run="r")) == 50
    assert read_up_to(TOPICS.drivers, Tick(70, 10, run="r")) == 70
    assert read_up_to(TOPICS.drivers, Tick(200, decide=True, run="r")) == math.inf


@pytest.fixture
def three_cities(monkeypatch):
    """A worker for each region."""
    monkeypatch.setattr("hailgrid_streams.worker.exchange.INTERVAL_S", 0.0)
    pickups = [(40.0 + city, -3.7 + step / 100) for city in range(3) for step in range(8)]
    logs = Logs(
        Grid.balanced(*zip(*pickups, strict=True), 6, reach_m=0),
        replace(SETTINGS, policy="nearest"),
        ManualClock(tick_s=1e-5),
    )
    return logs, [logs.processor(first, first + 1) for first in (0, 2, 4)]


@pytest.mark.parametrize("seed", range(20))
def test_among_regions_a_shard_has_all_that_was_forwarded_twice_before_its_watermark(three_cities, seed):
    (logs, processors), chance, sent_at = three_cities, random.Random(seed), {}
    for turn in range(240):
        if turn < 150 and chance.random() < 0.2:
            online = Online(f"d{turn}", logs.clock(), 40.0 + chance.randrange(3), -3.7)
            logs.append(TOPICS.drivers, chance.randrange(6), encode(online))
            sent_at[online.driver_id] = logs.clock()
        processor = processors[turn % 3] if turn >= 150 else chance.choices(processors, [8, 3, 1])[0]
        logs.feed(processor)
        logs.commit(processor)
        partitions = [task.partition for each in processors for task in each.tasks.values()]
        known = {name for partition in partitions for name in partition.shard.records}
        heard_up_to = max(partition.read_up_to for partition in partitions)
        assert known >= {name for name, at in sent_at.items() if at < heard_up_to}
    assert min(partition.read_up_to for partition in partitions) > max(sent_at.values())


def test_among_regions_a_watermark_goes_to_one_partition_of_each_worker_until_that_is_silent(
    three_cities, monkeypatch
):
    logs, processors = three_cities

    def told_by(processor):
        logs.feed(processor)
        return {index for topic, index in logs.commit(processor) if topic == TOPICS.internal}

    for processor in processors * 4:
        told_by(processor)
    assert told_by(processors[0]) == {2, 4}
    monkeypatch.setattr("hailgrid_streams.worker.watermarks.PEER_KEPT_S", 0.0)
    assert told_by(processors[0]) == {2, 3, 4, 5}
