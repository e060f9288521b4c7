import asyncio
import time

import pytest
from kafka import KafkaAdminClient, KafkaProducer

from hailgrid.grid import Grid
from hailgrid.model import Position
from hailgrid.settings import Settings
from hailgrid_map import feed
from hailgrid_map.state import MapState
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.board import lookout
from hailgrid_streams.connection import Connection
from hailgrid_streams.wire.formats import encode
from tests.support.live_map import LAT, LON, assigned, driver, order, trip
from tests.support.topics import delete_topic


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.05)


@pytest.mark.kafka
def test_it_looks_back_survives_bad_records_and_skips_when_behind(broker, prefix, monkeypatch):
    connection, state = Connection(broker.address, prefix), MapState("test")
    topics = connection.topics
    ensure_cluster(connection, Grid.unbalanced(1), Settings())
    producer = KafkaProducer(bootstrap_servers=broker.address, max_request_size=1 << 21)
    for topic in (topics.orders, topics.assignments):
        producer.send(topic, b"\xc1 not a record")
    producer.send(topics.fleet, encode(driver("latest", time=time.time() - 5)), b"latest")
    producer.send(topics.trips, encode(trip(order("earlier"))), b"earlier").get()

    async def follow():
        task = asyncio.create_task(feed.Feed(connection, state).run())
        await until(lambda: "earlier" in state.scene_for().stories.by_id and len(state.skipped) == 2)
        await until(lambda: not state.loading)
        assert state.skipped == {"unreadable events": 1, "unreadable records": 1}

        monkeypatch.setattr(feed, "BEHIND_S", -1.0)
        heavy = encode([Position("d" * 100, time.time(), LAT, LON)] * 3000)
        for sent in [producer.send(topics.drivers, heavy) for _ in range(40)]:
            sent.get()  # This blocks the map's loop, so it falls behind.
        await until(lambda: state.skipped["records skipped to keep up"])
        producer.send(topics.drivers, encode(Position("latest", time.time(), LAT + 0.001, LON))).get()
        await until(lambda: state.scene_for().board.drivers["latest"].lat > LAT)
        groups = KafkaAdminClient(bootstrap_servers=broker.address).list_groups()
        assert [group for group in groups if prefix in str(group) or "reader" in str(group)] == []
        task.cancel()

    asyncio.run(follow())
    producer.close()


@pytest.mark.kafka
def test_a_cluster_that_is_made_afresh_replaces_all_that_the_map_had(broker, prefix, monkeypatch):
    monkeypatch.setattr(lookout, "_QUIET_S", 1.0)
    monkeypatch.setattr(feed, "_FIRST_STATUS_S", 0.0)
    connection, state = Connection(broker.address, prefix), MapState("test")

    def make_cluster(name):
        ensure_cluster(connection, Grid.unbalanced(1), Settings())
        producer = KafkaProducer(bootstrap_servers=broker.address)
        producer.send(connection.topics.fleet, encode(driver(name, time=time.time())), name.encode())
        producer.send(connection.topics.assignments, encode(assigned(order("o"), name)), b"o")
        producer.close()

    def remove_cluster():
        for topic in ("control", "trips", "fleet", "assignments"):
            delete_topic(connection, getattr(connection.topics, topic))

    def shows(name):
        story = state.scene_for().stories.by_id.get("o")
        return (
            state.frame()["cars"][::5] == [name]
            and story
            and [step.driver_id for step in story.steps] == [name]
        )

    async def follow():
        task = asyncio.create_task(feed.Feed(connection, state).run())
        assert (state.frame()["trouble"], state.frame()["scene"]) == ("loading", None)
        await until(lambda: shows("old"))
        scene = state.frame()["scene"]
        await asyncio.to_thread(remove_cluster)
        await until(lambda: state.frame()["trouble"] == "lost")
        await asyncio.to_thread(make_cluster, "new")
        await until(lambda: shows("new") and state.frame()["trouble"] == "no_worker")
        assert state.frame()["scene"] != scene
        task.cancel()

    make_cluster("old")
    asyncio.run(follow())
