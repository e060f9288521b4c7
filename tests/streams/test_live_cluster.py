"""Two bare workers on an empty broker, as a user would start them. The tests share them, in order."""

import json
import math
import signal
import subprocess
import sys
import time
import uuid
from contextlib import closing
from itertools import islice

import msgpack
import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition

from hailgrid.errors import InputError
from hailgrid.grid import Grid
from hailgrid.model import Cancel, Online, Order
from hailgrid.settings import Settings
from hailgrid_ops.bench.kafka_workers import PATIENCE_S, Workers, wait_until
from hailgrid_ops.broker import run_tool
from hailgrid_streams.admin import ensure_cluster, join_cluster, read_cluster, worker_statuses
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection
from tests.support.garbage import ORDER

pytestmark = pytest.mark.kafka


@pytest.fixture(scope="module")
def workers(broker, tmp_path_factory):
    connection = Connection(broker.address, f"live{uuid.uuid4().hex[:8]}")
    with Workers(
        connection, tmp_path_factory.mktemp("workers"), "--partitions=3", "--policy=nearest"
    ) as running:
        yield running.settle(2)


@pytest.fixture
def client(workers):
    with Client(workers.connection) as opened:
        yield opened


@pytest.fixture
def producer(workers):
    with closing(KafkaProducer(bootstrap_servers=workers.connection.broker)) as opened:
        yield opened


def ride(name, lat):
    """Rides at different latitudes are out of each other's reach."""
    now = time.time()
    return Online(f"driver-{name}", now, lat, 0.001), Order(name, now, lat, 0.0, lat + 0.01, 0.0)


def hailgrid(workers, *arguments):
    where = [f"--broker={workers.connection.broker}", f"--prefix={workers.connection.prefix}"]
    command = [sys.executable, "-m", "hailgrid_ops", *arguments, *where]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)


def test_workers_that_start_together_agree_on_one_cluster(workers):
    cluster = read_cluster(workers.connection)
    assert (cluster.epoch, cluster.grid.zones, cluster.settings.policy) == (1, 3, "nearest")
    statuses = worker_statuses(workers.connection, PATIENCE_S, lambda heard: len(heard) == 2)
    assert {status.pid for status in statuses} == {worker.process.pid for worker in workers.alive}


def test_the_client_sends_and_reads_the_life_of_an_order(client):
    records = client.assignments(idle_s=PATIENCE_S)
    online, order = ride("first", 10.0)
    client.send(online, order)
    assert next(records).driver_id == "driver-first"
    client.send(Cancel("first", time.time(), order.pickup_lat, order.pickup_lon))
    assert next(records).reason == "cancelled_by_rider"
    with pytest.raises(InputError, match="lat"):
        client.send(Online("d", time.time(), "north", 0.0))


def test_kafkas_console_producer_and_a_plain_consumer_need_none_of_our_code(workers):
    broker, topics = workers.connection.broker, workers.connection.topics
    now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
    driver = {"type": "online", "driver_id": 7, "time": now, "lat": 20, "lon": 0}
    order = {**ORDER, "order_id": "console", "time": now, "pickup_lat": 20, "pickup_lon": 0.001}
    for topic, event, codec in ((topics.drivers, driver, "zstd"), (topics.orders, order, "lz4")):
        arguments = ["--bootstrap-server", broker, "--topic", topic, "--compression-codec", codec]
        run_tool("org.apache.kafka.tools.ConsoleProducer", *arguments, stdin=json.dumps(event) + "\n")
    consumer = KafkaConsumer(
        topics.assignments,
        bootstrap_servers=broker,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        consumer_timeout_ms=PATIENCE_S * 1000,
    )
    with closing(consumer):
        assignment = msgpack.unpackb(next(record for record in consumer if record.key == b"console").value)
    assert (assignment["type"], assignment["driver_id"]) == ("assigned", "7")
    assert [stop["kind"] for stop in assignment["plan"]] == ["pickup", "dropoff"]


def test_bad_events_are_dead_lettered_or_rejected_and_their_neighbours_served(workers, client, producer):
    records, letters = client.assignments(idle_s=PATIENCE_S), client.dead_letters(idle_s=PATIENCE_S)
    topic, order = (
        workers.connection.topics.orders,
        {**ORDER, "time": time.time(), "pickup_lat": 30, "pickup_lon": 0},
    )
    client.send(ride("good", 30.0)[0])
    array = [
        {**order, "order_id": "nan", "pickup_lat": math.nan},
        {"type": "order", "order_id": "short"},
        order,
    ]
    for value in (b"\xc1\xc1", None, json.dumps(array).encode()):
        producer.send(topic, value, key=b"k", partition=0).get()
    found = [(letter.cause, letter.order_id, letter.index, letter.topic) for letter in islice(letters, 3)]
    assert found == [("undecodable", None, None, topic)] * 2 + [("missing_field", "short", 1, topic)]
    outcomes = {record.order_id: getattr(record, "reason", "assigned") for record in islice(records, 2)}
    assert outcomes == {"nan": "bad_coordinates", "o1": "assigned"}
    printed = hailgrid(workers, "tail", "--topic=dead-letters", "--from-start", "--limit=1")
    assert json.loads(printed.stdout)["value"] == "??"


def test_an_aborted_transaction_is_never_read(workers, client):
    records, connection = client.assignments(idle_s=PATIENCE_S), workers.connection
    with closing(
        KafkaProducer(bootstrap_servers=connection.broker, transactional_id=connection.prefix)
    ) as producer:
        producer.init_transactions()
        for order_id, end in (("aborted", producer.abort_transaction), ("kept", producer.commit_transaction)):
            producer.begin_transaction()
            producer.send(
                connection.topics.orders, msgpack.packb({**ORDER, "order_id": order_id}), partition=0
            ).get()
            end()
    record = next(records)
    assert (record.order_id, record.reason) == ("kept", "stale_on_arrival")


def test_health_metrics_logs_and_group_offsets(workers):
    worker = workers.alive[0]
    assert [worker.get(path)[0] for path in ("/healthz", "/readyz", "/table/", "/router/")] == [
        200,
        200,
        404,
        404,
    ]
    wait_until(lambda: workers.total("hailgrid_outcomes_total", status="assigned") == 3, "the counts")
    assert workers.total("hailgrid_outcomes_total", status="rejected", reason="bad_coordinates") == 1
    assert workers.total("hailgrid_latency_seconds_count") == 3
    assert workers.total("hailgrid_partitions") == 3
    assert min(worker.metric(f"hailgrid_{name}_seconds_count") for name in ("batch", "commit")) > 0
    assert all(json.loads(line)["worker"] for line in worker.log.read_text().splitlines())
    orders = TopicPartition(workers.connection.topics.orders, 0)
    with closing(KafkaAdminClient(bootstrap_servers=workers.connection.broker)) as admin:
        group = workers.connection.group
        wait_until(
            lambda: admin.list_group_offsets({group: [orders]})[group][orders].offset >= 6, "group offsets"
        )


def test_tail_prints_json_lines(workers):
    lines = hailgrid(workers, "tail", "--from-start", "--limit=6").stdout.splitlines()
    assert {json.loads(line)["order_id"] for line in lines} == {"first", "console", "nan", "o1", "kept"}


def test_other_grids_and_settings_are_refused_while_workers_run(workers):
    ended = hailgrid(workers, "worker", "--partitions=5")
    assert (
        ended.returncode == 2
        and "another grid, of 3 zones" in ended.stderr
        and "Traceback" not in ended.stderr
    )
    with pytest.raises(InputError, match="--policy nearest"):
        join_cluster(workers.connection, None, None, {"policy": "batch"}, 0)
    with pytest.raises(InputError, match="another grid"):
        ensure_cluster(workers.connection, Grid.unbalanced(2), Settings(policy="nearest"))


def test_a_clean_stop_hands_over_and_a_kept_partition_is_not_restored(workers):
    leaver, stayer = workers.alive
    given_up = leaver.status()["partitions"]
    leaver.signal(signal.SIGINT)
    wait_until(lambda: not leaver.process.running, "the worker to end")
    workers.stop(leaver)
    wait_until(lambda: stayer.status()["partitions"] == [0, 1, 2], "the takeover")
    assert leaver.logged("stopping") and stayer.logged("running")[-1]["restored"] == given_up


def test_with_no_workers_state_is_carried_to_a_new_grid_and_expired_input_is_reported(
    workers, client, producer
):
    connection, (online, order) = workers.connection, ride("carried", 50.0)
    records, letters = client.assignments(idle_s=PATIENCE_S), client.dead_letters(idle_s=PATIENCE_S)
    client.send(order)
    wait_until(lambda: workers.total("hailgrid_open_orders") == 1, "the order to open")
    workers.stop(*workers.alive)
    cluster = ensure_cluster(connection, Grid.unbalanced(2), Settings(policy="batch", window_s=0.1))
    assert (cluster.grid.zones, cluster.settings.policy) == (2, "batch")
    lost = producer.send(connection.topics.drivers, b"never read", partition=0).get()
    with closing(KafkaAdminClient(bootstrap_servers=connection.broker)) as admin:
        admin.delete_records({TopicPartition(lost.topic, 0): lost.offset + 1})
    client.send(online)
    workers.start("--policy=batch")  # With --partitions=3 still, which the cluster began with.
    record, letter = next(records), next(letters)
    assert (record.order_id, record.driver_id, record.policy) == ("carried", "driver-carried", "batch")
    assert (letter.cause, letter.offset) == ("input_lost", lost.offset)


def test_a_session_timeout_that_the_broker_refuses_ends_the_worker(workers, tmp_path):
    # This broker allows as little as the flag does, so the flag is let past its bounds.
    script = "import hailgrid.settings as s; s.check_bounds = id; import hailgrid_ops.cli as c; c.main()"
    where = [f"--broker={workers.connection.broker}", f"--prefix={workers.connection.prefix}"]
    command = [sys.executable, "-c", script, "worker", *where, "--session-timeout=0.5"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    assert ended.returncode == 2 and "raise --session-timeout" in ended.stderr.splitlines()[-1]
