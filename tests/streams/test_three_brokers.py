"""All that needs three real brokers, in one file so that they start once.

It holds the short form of the fault suite. HAILGRID_LONG_TESTS=1 loses a broker in every role.
"""

import asyncio
import os
import time

import pytest
from aiokafka import TopicPartition
from aiokafka.conn import AIOKafkaConnection
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest

from hailgrid.errors import InputError
from hailgrid_ops.bench.kafka_workers import Workers, wait_until
from hailgrid_streams.admin import ensure_cluster, read_cluster
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection
from hailgrid_streams.control import current_cluster
from hailgrid_streams.topics import checks, ensure_topics, topic_admin
from hailgrid_streams.transactions import Writer, read_to_end
from tests.support.faults import run_faults
from tests.support.faults.compaction import EAGER_CLEANING, PASSES
from tests.support.faults.kinds import STEPS
from tests.support.live_fleet import SETTINGS, LiveFleet, city_grid
from tests.support.topics import change_settings, join, settings_of, shapes_of, warnings_in

pytestmark = pytest.mark.kafka

BEYOND_ELECTION_S = 10.0
ROLES = {
    "coordinator": lambda brokers, connection: brokers.coordinator(connection.group),
    "leader": lambda brokers, connection: brokers.leader(connection.topics.changelog),
    "controller": lambda brokers, connection: brokers.controller(),
}
FAULTS = [(fault, role) for fault in ("hang", "kill") for role in ROLES]
SHORT_FORM = [
    *(f"kill_{step}" for step in STEPS),
    *(
        "freeze",
        "cut",
        "restore_compacted",
        "join_and_leave",
        "repartition",
        "repartition_killed",
        "late_end_txn",
        "backlog",
        "hang_leader",
    ),
]


@pytest.mark.timeout(900)
def test_nothing_is_lost_nobody_is_booked_twice_and_every_zone_answers(brokers, prefix, tmp_path):
    outcome = run_faults(brokers, prefix, tmp_path, seed=7, names=SHORT_FORM)
    assert not outcome.breaches
    assert not outcome.late
    assert outcome.records.keys() >= {"assigned", "released", "cancelled"}


@pytest.mark.timeout(900)
def test_the_same_while_orders_are_being_moved(brokers, prefix, tmp_path):
    names = ["kill_all_sent", "kill_committed", "repartition", "clock_briefly_fast"]
    outcome = run_faults(brokers, prefix, tmp_path, seed=3, names=names, reassign=True)
    assert not outcome.breaches
    assert not outcome.late
    assert outcome.moves


@pytest.mark.timeout(900)
def test_the_same_while_cars_pass_between_regions(brokers, prefix, tmp_path):
    names = ["kill_all_sent", "kill_committed", "repartition"]
    outcome = run_faults(brokers, prefix, tmp_path, seed=5, names=names, cities=2)
    assert not outcome.breaches
    assert not outcome.late


def test_a_broker_that_was_away_through_a_compaction_learns_of_every_deletion(brokers, prefix):
    """Two changelogs go through the same. One keeps deletions as a cluster's does, and one not at all."""
    real, brief = (Connection(brokers.address, f"{prefix}-{name}") for name in ("real", "brief"))
    node, logs = 1, []
    for connection, retention in ((real, {}), (brief, {"delete.retention.ms": "0"})):
        with topic_admin(connection) as admin:
            ensure_topics(admin, 3)
        topic = connection.topics.changelog
        change_settings(connection, topic, EAGER_CLEANING | retention)
        logs += [TopicPartition(topic, n) for n in range(3) if brokers.preferred_leader(topic, n) == node]

    def to_both(key, value):
        return {log: [(key, value)] for log in logs}

    async def story():
        killed = Writer(Connection(brokers.relay.address, real.prefix), "writer")
        await killed.start()
        await killed.commit(to_both(b"order", b"open"))
        end = brokers.relay.hold(lambda request: request.kind == "EndTxn")
        left_open = asyncio.create_task(killed.commit(to_both(b"other", b"never committed")))
        await asyncio.to_thread(wait_until, lambda: end.request, "its transaction to be written")
        brokers.kill(node)
        left_open.cancel()
        await killed.close()
        await asyncio.to_thread(brokers.wait_for_election, node)

        writer = Writer(real, "writer")
        await writer.start()
        await writer.commit(to_both(b"order", None))
        cleaned = asyncio.gather(
            *(asyncio.to_thread(brokers.wait_for_cleaning, *log, PASSES) for log in logs)
        )
        while not (await asyncio.wait([cleaned], timeout=0.2))[0]:
            await writer.commit(to_both(b"checkpoint", b""))
        await cleaned
        await writer.close()

    async def open_orders():
        records = await read_to_end(real, dict.fromkeys(logs, 0), committed=False)
        return [{record.key: record.value for record in records[log]}.get(b"order") for log in logs]

    asyncio.run(story())
    brokers.heal()
    wait_until(lambda: all(brokers.leader(*log) == node for log in logs), "it to lead again")
    assert asyncio.run(open_orders()) == [None, b"open"]


def test_one_lost_broker_pauses_assignments_little_longer_than_the_election(brokers, prefix, tmp_path):
    connection = Connection(brokers.address, prefix)
    ensure_cluster(connection, city_grid(3), SETTINGS)
    with Workers(connection, tmp_path) as workers:
        workers.settle(2)
        with LiveFleet(connection, 0, orders_per_s=5, unruly=False) as fleet:
            for fault, role in FAULTS[: None if os.environ.get("HAILGRID_LONG_TESTS") else 1]:
                brokers.heal()
                node, began = ROLES[role](brokers, connection), time.time()
                wait_until(lambda since=began: fleet.served_since(since) > 5, "orders to be served")
                getattr(brokers, fault)(node)
                began, elected = time.time(), brokers.wait_for_election(node)
                wait_until(lambda since=elected: fleet.served_since(since) > 15, "dispatch to resume", 60)
                answered = [due + delay for due, delay in fleet.delays if began < due < elected]
                beyond_s = max(answered, default=elected) - elected
                print(f"{fault} {role}: election {elected - began:.1f} s, then {beyond_s:.1f} s")
                assert beyond_s < BEYOND_ELECTION_S
            # With the broker still away, new clients connect and a takeover ends.
            workers.stop(workers.alive[0], grace_s=0)
            began = time.time()
            assert read_cluster(connection).grid.zones == 3
            Client(connection).close()
            workers.settle()
            assert time.time() < began + 4 + BEYOND_ELECTION_S
            fleet.ordering = False
            wait_until(fleet.at_rest, "every order to end")
    assert not fleet.breaches(SETTINGS)


def test_a_worker_cut_off_from_one_broker_is_not_ready_within_five_seconds(brokers, prefix, tmp_path):
    ensure_cluster(Connection(brokers.address, prefix), city_grid(3), SETTINGS)
    connection = Connection(brokers.relay.address, prefix)
    with Workers(connection, tmp_path, session_s=10) as workers:
        [worker] = workers.settle(1).alive
        brokers.relay.cut(brokers.relay_ports[brokers.leader(connection.topics.orders)])
        wait_until(lambda: worker.get("/readyz")[0] == 503, "it to say so", 5)
        brokers.relay.heal()
        wait_until(lambda: worker.get("/readyz")[0] == 200, "it to be ready again", 10)


def test_a_replaced_leader_is_not_believed_about_where_a_log_ends(brokers, prefix, monkeypatch):
    """One node's answers are altered to those of a leader that was cut off from the others before a write."""
    connection = Connection(brokers.address, prefix)
    ensure_cluster(connection, city_grid(1), SETTINGS)
    stale = brokers.leader(connection.topics.control) % 3 + 1
    address, send = brokers.brokers[stale].address, AIOKafkaConnection.send
    old_answers = {
        MetadataRequest: lambda partition: (0, 0, stale, *partition[3:]),
        OffsetRequest: lambda partition: (0, 0, -1, 0),
        FetchRequest: lambda partition: (0, 0, 0, 0, *partition[4:]),
    }

    async def answer_as_of_old(self, request, expect_response=True):
        answer = await send(self, request, expect_response)
        if address.endswith(f":{self.port}") and type(request) in old_answers:
            for *_, partitions in answer.topics:
                partitions[:] = map(old_answers[type(request)], partitions)
        return answer

    monkeypatch.setattr(AIOKafkaConnection, "send", answer_as_of_old)
    for _ in range(12):  # Each picks a broker at random to ask for the leader.
        assert asyncio.run(current_cluster(connection))


def test_new_topics_are_replicated_also_while_a_broker_hangs(brokers, prefix, caplog):
    connection = Connection(brokers.address, prefix)
    join(connection, 1)
    assert {replicas for _, replicas in shapes_of(connection).values()} == {3}
    assert settings_of(connection, connection.topics.changelog)["min.insync.replicas"] == "2"
    assert warnings_in(caplog) == []
    change_settings(connection, connection.topics.orders, {"unclean.leader.election.enable": "true"})
    time.sleep(0.5)  # For every broker to hear of it.
    with pytest.raises(InputError, match=r"orders: .* Set unclean.leader.election.enable=false"):
        join(connection)

    late = Connection(brokers.address, f"{prefix}-late")
    brokers.hang(1)
    with topic_admin(late) as admin:
        ensure_topics(admin, 1)
        assert {topic.replicas for topic in admin.describe().values()} == {3}


def test_too_few_replicas_and_too_patient_brokers_are_warnings(brokers, prefix, caplog, monkeypatch):
    connection = Connection(brokers.address, prefix)
    with pytest.raises(InputError, match="Give another --replication-factor"):
        join(connection, 1, replicas=4)
    join(connection, 1, replicas=1)
    assert {replicas for _, replicas in shapes_of(connection).values()} == {1}
    caplog.clear()
    monkeypatch.setattr(checks, "MAX_BROKER_WAIT_MS", 4000)
    join(connection)
    few, *patient = warnings_in(caplog)
    assert f"{prefix}.changelog" in few and "has 1 replica" in few
    assert len(patient) == 2 and all("timeout.ms is 5000" in line for line in patient)
