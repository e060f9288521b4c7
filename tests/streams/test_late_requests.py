"""Each request of a writer, let in after its retry has been answered. A relay before a real broker holds it back."""

import asyncio
import shutil
from contextlib import asynccontextmanager, suppress

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import ProducerFenced
from msgspec.structs import replace

from hailgrid_ops.bench.kafka_workers import wait_until
from hailgrid_ops.broker import Broker
from hailgrid_ops.ports import LOOPBACK, free_port
from hailgrid_streams.admin import ensure_cluster, read_cluster
from hailgrid_streams.claims import claim, fence
from hailgrid_streams.connection import Connection
from hailgrid_streams.control import take_lease
from hailgrid_streams.transactions import BROKER_ERRORS, Writer, read_to_end
from tests.support.live_fleet import SETTINGS, city_grid
from tests.support.relay import Relay

KINDS = ("InitProducerId", "AddPartitionsToTxn", "Produce", "EndTxn")


@pytest.fixture(scope="module")
def relay(kafka_jars, tmp_path_factory):
    port, relay_port = free_port(), free_port()
    named = {"advertised.listeners": f"PLAINTEXT://{LOOPBACK}:{relay_port}"}
    with (
        Relay({relay_port: (LOOPBACK, port)}) as running,
        Broker(tmp_path_factory.mktemp("relayed"), port, properties=named) as broker,
    ):
        yield running
    shutil.rmtree(broker.data)


@pytest.fixture
def connection(relay, prefix):
    relay.heal()
    ensure_cluster(connection := Connection(relay.address, prefix), city_grid(1), SETTINGS)
    return connection


def delay(relay, kind):
    """Hold the next such request. Its sender tries again at once."""
    return relay.hold(lambda request: request.kind == kind and "hailgrid" in request.client, hang_up=True)


async def let_in(relay, hold):
    assert hold.request
    await asyncio.to_thread(relay.let_in, hold)


@asynccontextmanager
async def started(connection, name):
    writer = Writer(connection, name)
    try:
        await writer.start()
        yield writer
    finally:
        await writer.close()


def halves(connection, value):
    """A transaction of two Produce requests, since a batch holds only one such record."""
    return {(connection.topics.internal, 0): [(value, bytes(400_000))] * 2}


async def committed(connection):
    log = TopicPartition(connection.topics.internal, 0)
    return [record.key for record in (await read_to_end(connection, {log: 0}))[log]]


async def holds(commit):
    with suppress(*BROKER_ERRORS):
        await commit
        return True
    return False


@pytest.mark.parametrize("point", ["before", "between_its_sends", "before_its_end", "after"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_late_request_leaves_the_next_transaction_whole_or_absent(relay, connection, kind, point):
    async def story():
        late = delay(relay, kind)
        async with started(connection, "w") as writer:
            await writer.commit(halves(connection, b"first"))
            if point == "before":
                await let_in(relay, late)
            sends = iter(("first", "between_its_sends"))
            gate = relay.hold(
                lambda request: (
                    next(sends, None) == point
                    if request.kind == "Produce"
                    else (request.kind, point) == ("EndTxn", "before_its_end")
                )
            )
            second = asyncio.create_task(holds(writer.commit(halves(connection, b"second"))))
            await asyncio.to_thread(wait_until, lambda: gate.request or second.done(), "that point")
            if point != "before":
                await let_in(relay, late)
            await asyncio.to_thread(relay.let_in, gate)
            held = await second
        async with started(connection, "w"):
            assert await committed(connection) == [b"first"] * 2 + [b"second"] * 2 * held
        if kind == "EndTxn":
            assert not held and not gate.request, "a spent writer sends nothing"
        # A late InitProducerId may fence the writer. After a Produce that comes between two transactions, the
        # broker awaits that sequence number, and refuses the next. The others cost nothing.
        elif kind != "InitProducerId" and (kind, point) != ("Produce", "before"):
            assert held

    asyncio.run(story())


@pytest.mark.parametrize("later", [1, 8])
def test_a_late_produce_is_not_written_again_however_many_have_followed(relay, connection, later):
    """A broker remembers a writer's last five batches."""

    async def story():
        async with started(connection, "w") as writer:
            late, keys = delay(relay, "Produce"), [b"%d" % number for number in range(later + 2)]
            for key in keys:
                end = relay.hold(lambda request: request.kind == "EndTxn")
                commit = asyncio.create_task(writer.commit({(connection.topics.internal, 0): [(key, b"")]}))
                await asyncio.to_thread(wait_until, lambda end=end: end.request, "its end")
                if key == keys[later]:
                    await let_in(relay, late)
                await let_in(relay, end)
                await commit
        assert await committed(connection) == keys

    asyncio.run(story())


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_request_that_comes_after_its_writer_was_fenced_changes_nothing(relay, connection, kind):
    async def story():
        async with started(connection, "old") as old, started(connection, "new") as new:
            await claim(connection, old, [0])
            late = relay.hold(lambda request: request.kind == kind)
            zombie = asyncio.create_task(holds(old.commit(halves(connection, b"old"))))
            await asyncio.to_thread(wait_until, lambda: late.request, "the request")
            await claim(connection, new, [0])
            await let_in(relay, late)
            assert not await zombie
            await new.commit(halves(connection, b"new"))
        assert await committed(connection) == [b"new"] * 2

    asyncio.run(story())


def test_a_late_fencing_spares_the_next_owner_and_revives_nobody(relay, connection):
    async def story():
        async with started(connection, "old") as old, started(connection, "new") as new:
            await claim(connection, old, [0])
            late = delay(relay, "InitProducerId")
            await fence(connection, [0])
            await claim(connection, new, [0])
            await let_in(relay, late)
            assert not await holds(old.commit(halves(connection, b"old")))
            await new.commit(halves(connection, b"new"))
        assert await committed(connection) == [b"new"] * 2

    asyncio.run(story())


@pytest.mark.parametrize("kind", KINDS)
def test_a_late_request_of_one_lease_cannot_tear_the_next(relay, connection, kind):
    """All leases have one name. The request comes between two sends of the next one's commit."""

    async def story():
        late = delay(relay, kind)
        async with take_lease(connection) as lease:
            await lease.commit(replace(lease.cluster, epoch=2))
        async with take_lease(connection) as lease:
            sends = iter((False, True))
            gate = relay.hold(lambda request: request.kind == "Produce" and next(sends))
            change = lease.commit(replace(lease.cluster, epoch=3), halves(connection, b"state"))
            commit = asyncio.create_task(holds(change))
            await asyncio.to_thread(wait_until, lambda: gate.request, "its second send")
            await let_in(relay, late)
            await let_in(relay, gate)
            assert await commit == (kind != "InitProducerId")
        return await committed(connection)

    state = asyncio.run(story())
    expected = (2, []) if kind == "InitProducerId" else (3, [b"state"] * 2)
    assert (read_cluster(connection).epoch, state) == expected


def test_a_writer_whose_commit_was_given_up_never_begins_again(relay, connection):
    async def story():
        async with started(connection, "w") as writer:
            end = relay.hold(lambda request: request.kind == "EndTxn")
            commit = asyncio.create_task(writer.commit(halves(connection, b"first")))
            await asyncio.to_thread(wait_until, lambda: end.request, "its end")
            commit.cancel()
            await let_in(relay, end)
            assert await committed(connection) == [b"first"] * 2
            with pytest.raises(ProducerFenced, match="did not finish"):
                await writer.commit(halves(connection, b"second"))

    asyncio.run(story())
