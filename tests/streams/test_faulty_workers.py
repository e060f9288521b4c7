"""Two workers on a real broker, with errors injected into their handlers and their policy. Neither may stop."""

import os
import sys
import time
import uuid
from collections import Counter
from itertools import islice

import pytest

from hailgrid.model import Online, Order, Position
from hailgrid_ops.bench.kafka_workers import PATIENCE_S, Workers, wait_until
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection
from tests.support.faults.forked import CHECKOUT
from tests.support.points import told

pytestmark = pytest.mark.kafka

FAULT = "dispatch_fault"


@pytest.fixture(scope="module")
def workers(broker, tmp_path_factory):
    connection, folder = (
        Connection(broker.address, f"faulty{uuid.uuid4().hex[:8]}"),
        tmp_path_factory.mktemp("faulty"),
    )
    environment = {
        "BROKEN": str(folder / "broken"),
        "PYTHONPATH": os.pathsep.join([str(CHECKOUT), *sys.path]),
    }
    flags = "--partitions=3", "--policy=earliest"
    with Workers(
        connection, folder, *flags, module="tests.support.faulty_worker", environment=environment
    ) as running:
        yield running.settle(2)
        assert running.total("hailgrid_failed_commits_total") == 0


@pytest.fixture
def client(workers):
    with Client(workers.connection) as opened:
        yield opened


def order(name, lat):
    return Order(name, time.time(), lat, 0.0, lat + 0.01, 0.0)


def logged(workers, kind):
    return [line for worker in workers.alive for line in worker.logged(FAULT) if line["set_aside"] == kind]


def test_an_order_that_raises_is_a_dead_letter_with_its_offset_and_its_neighbour_is_served(workers, client):
    records, letters = client.assignments(idle_s=PATIENCE_S), client.dead_letters(idle_s=PATIENCE_S)
    client.send(Online("a", time.time(), 10, 0), order("poison", 10), order("good", 10))
    assert sorted(told(islice(records, 2))) == [("assigned", "good", "a"), ("rejected", "poison", FAULT)]
    letter, [line] = next(letters), logged(workers, "event")
    assert (letter.cause, letter.order_id, letter.topic) == (
        FAULT,
        "poison",
        workers.connection.topics.orders,
    )
    assert (line["order_id"], line["partition"], line["offset"]) == (
        "poison",
        letter.partition,
        letter.offset,
    )
    assert "KeyError: -1" in line["traceback"]
    wait_until(lambda: workers.total("hailgrid_faults_total", set_aside="event") == 1, "the count")


def test_a_driver_whose_events_raise_is_taken_off_duty_and_its_order_goes_to_another(workers, client):
    records = client.assignments(idle_s=PATIENCE_S)
    client.send(Online("poison", time.time(), 20, 0), order("moved", 20))
    assert next(records).driver_id == "poison"
    client.send(Online("b", time.time(), 20, 0), *(Position("poison", time.time(), 20, 0) for _ in range(2)))
    assert told(islice(records, 2)) == [("released", "moved", FAULT), ("assigned", "moved", "b")]
    assert [line["driver_id"] for line in logged(workers, "driver")] == ["poison"]


def test_a_zone_falls_back_to_nearest_and_returns_to_its_policy_when_that_is_mended(workers, client):
    records, broken = client.assignments(idle_s=PATIENCE_S), workers.directory / "broken"
    broken.touch()
    client.send(Online("c", time.time(), 30, 0), order("fallback", 30))
    assert next(records).policy == "nearest"
    wait_until(lambda: workers.total("hailgrid_fallback_zones") > 0, "the gauge")
    broken.unlink()
    wait_until(lambda: workers.total("hailgrid_fallback_zones") == 0, "the policy's return")
    client.send(Online("d", time.time(), 40, 0), order("mended", 40))
    assert next(records).policy == "earliest" and logged(workers, "policy")


def test_what_was_set_aside_stays_so_after_a_takeover(workers, client):
    records = client.assignments(idle_s=PATIENCE_S)
    workers.stop(workers.alive[0], grace_s=0)
    client.send(order("poison", 10), Online("e", time.time(), 20, 0.01), order("last", 20))
    assert told([next(records)]) == [("assigned", "last", "e")]
    wait_until(lambda: workers.total("hailgrid_lag_records") == 0, "the repeat to be read")
    letters = Counter(
        (each.order_id, each.driver_id) for each in client.dead_letters(from_start=True, idle_s=2)
    )
    assert letters == {("poison", None): 2, (None, "poison"): 3}  # The order came twice, and has one record.
    assert [each.order_id for each in client.assignments(from_start=True, idle_s=1)].count("poison") == 1
