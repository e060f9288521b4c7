"""The read model. `tests/ops/commands/test_desk.py` has it with real workers."""

import random
import time
from contextlib import closing

import pytest
from kafka import KafkaProducer

from hailgrid.grid import Grid
from hailgrid.model import Online, Position
from hailgrid.owners import Partition
from hailgrid.settings import Settings
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.board import Board, BoardReader, read_board
from hailgrid_streams.topics import writable_topics
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY
from hailgrid_streams.wire.formats import RETELL_S, Checkpoint, Told, encode
from tests.support.live_map import LAT, LON, NOW, driver, order, trip
from tests.support.local import eventually
from tests.support.topics import delete_topic


def test_the_highest_version_of_an_order_stands_until_its_id_is_used_again():
    board, first, again = Board(), order("o"), order("o", time=NOW + 7200)
    trips = [
        trip(first, "completed", version=3),
        trip(first, "waiting", version=1),
        trip(first, "completed", version=3, time=NOW + 9),
        trip(again, "waiting", version=4),
        trip(again, "booked", version=1, time=NOW + 60),  # The last release has dropped its count.
        trip(again, "assigned", ordered_at=None),  # As the last release wrote it.
    ]
    assert [board.note(each) for each in trips] == [True, False, False, True, True, True]
    assert board.trips == {"o": trips[-1]}


def test_positions_that_a_record_accounts_for_do_not_move_its_driver_back():
    board = Board()
    board.note(driver("d", LAT + 0.01))
    for ago_s in range(60, 0, -4):
        board.note_position(Position("d", NOW - ago_s, LAT, LON), NOW - ago_s, Settings())
    assert board.drivers["d"].latest() == driver("d", LAT + 0.01)


def test_a_record_that_is_read_late_keeps_the_newer_position():
    board = Board()
    board.note(driver("d"))
    board.note_position(Position("d", NOW + 9, LAT + 0.001, LON), NOW + 9, Settings())
    board.note(driver("d", state="hailed", time=NOW + 5))
    assert (board.drivers["d"].latest().state, board.drivers["d"].lat) == ("hailed", LAT + 0.001)


@pytest.mark.parametrize("seed", range(20))
def test_it_believes_the_fixes_that_the_shard_believes(seed):
    chance, settings, board = random.Random(seed), Settings(policy="nearest", traffic="fixed"), Board()
    partition = Partition(0, Grid.unbalanced(1), settings)
    now, lat, slow_s = NOW, LAT, chance.choice([0.0, 90.0])
    partition.receive([Online("d", now - slow_s, lat, LON)], now)
    board.note(partition.take().drivers["d"])
    for _ in range(200):
        now, lat = now + 4, lat + chance.choice([0.0003] * 30 + [0.5])
        slow_s += chance.choice([0.0] * 50 + [600.0])
        dated = now - slow_s - chance.choice([0.0] * 9 + [30.0, -9000.0])
        point = chance.choice([(lat, LON)] * 9 + [(lat + 2, LON), (0.0, 0.0), (95.0, LON)])
        partition.receive([position := Position("d", dated, *point)], now)
        board.note_position(position, now, settings)
        partition.retell(now)
        believed, shown = partition.take().drivers["d"], board.drivers["d"].latest()
        assert (shown.lat, shown.lon, shown.position_time) == (
            believed.lat,
            believed.lon,
            believed.position_time,
        )


@pytest.mark.kafka
def test_open_orders_are_read_from_before_the_last_repeat_however_long_the_workers_have_been_down(connection):
    ensure_cluster(connection, Grid.unbalanced(1), Settings())
    topics, told_at = connection.topics, time.time() - 2 * 86_400
    checkpoint = Checkpoint([0, 0, 0], told=Told(told_at, writable_topics(connection, 1)))
    with closing(KafkaProducer(bootstrap_servers=connection.broker)) as producer:
        producer.send(topics.changelog, encode(checkpoint), CHECKPOINT_KEY)
        for name, before_s in (("long-over", 2 * RETELL_S), ("too-young-to-repeat", RETELL_S - 1)):
            at_ms = int(1000 * (told_at - before_s))
            producer.send(topics.trips, encode(trip(order(name))), name.encode(), timestamp_ms=at_ms)
        producer.flush()
    reader = BoardReader(connection)
    assert (list(read_board(reader, "trips").trips), reader.gap("trips")) == (["too-young-to-repeat"], None)
    delete_topic(connection, topics.trips)
    eventually(lambda: "trips is incomplete" in (BoardReader(connection).gap("trips") or ""))
