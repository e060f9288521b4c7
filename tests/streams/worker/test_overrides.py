"""Each override must still replace something. What they do on a broker is also in the live cluster's tests."""

import asyncio
import inspect
import time

import pytest
from aiokafka import TopicPartition

from hailgrid_streams import client_fixes
from hailgrid_streams.clock import Clock
from hailgrid_streams.failover import FailoverClient
from hailgrid_streams.topics import ensure_topics, topic_admin
from hailgrid_streams.transactions import Writer
from hailgrid_streams.worker import overrides
from hailgrid_streams.worker.app import build_app
from hailgrid_streams.worker.member import GroupMember
from hailgrid_streams.worker.options import WorkerOptions


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (overrides._Thread, "_create_worker_consumer"),
        (overrides.Consumer, "_new_consumer_thread _getmany _to_message commit seek_to_committed highwater"),
        (overrides.Consumer, "verify_event_path"),
        (FailoverClient, "bootstrap coordinator_lookup send _metadata_update _get_conn"),
        (client_fixes.CompactedRecords, "_contains_abort_marker"),
        (client_fixes._AddPartitions, "handle_response"),
        (client_fixes._Sender, "_do_add_partitions_to_txn"),
        (overrides.App, "_new_transport _create_directories _producer_flush"),
    ],
)
def test_the_library_has_each_method_with_the_same_parameters(kind, names):
    for name in names.split():
        ours, theirs = (inspect.signature(getattr(owner, name)).parameters for owner in (kind, kind.__base__))
        assert name in vars(kind) and list(ours) == list(theirs)


class Reader(GroupMember):
    """Asks for the offsets in `plan`, one after the other, and notes what the agent gets."""

    def __init__(self, connection, plan):
        super().__init__("test", connection, WorkerOptions(), Clock())
        self.plan, self.got = plan, []

    async def positions(self):
        await super().positions()
        return {TopicPartition(self.connection.topics.orders, 0): at for at in self.plan[len(self.got) :][:1]}

    def process(self, fetch):
        self.got += [
            (each.start, each.end, [record.offset for record in each.records]) for each in fetch.partitions
        ]
        super().process(fetch)


@pytest.mark.kafka
def test_the_agent_gets_whole_fetches_from_wherever_it_asks_and_no_file_is_made(
    connection, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with topic_admin(connection) as admin:
        ensure_topics(admin, 1)

    async def read():
        writer, reader = Writer(connection, "test"), Reader(connection, [0, 3, 1])
        await writer.start()
        await writer.commit({(connection.topics.orders, 0): [(None, b"x")] * 5})
        await writer.close()
        app = build_app(reader)
        await app.start()
        deadline = time.monotonic() + 120
        while len(reader.got) < 3 and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
        await app.stop()
        return reader.got

    assert asyncio.run(read()) == [(0, 6, [0, 1, 2, 3, 4]), (3, 6, [3, 4]), (1, 6, [1, 2, 3, 4])]
    assert not list(tmp_path.iterdir())
