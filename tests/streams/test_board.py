"""The read model by itself. `tests/ops/commands/test_desk.py` reads it from a real broker."""

import random

import pytest

from hailgrid.grid import Grid
from hailgrid.model import Online, Position
from hailgrid.owners import Partition
from hailgrid.settings import Settings
from hailgrid_streams.board import Board
from tests.support.live_map import LAT, LON, NOW, driver, order, trip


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
        time = now - slow_s - chance.choice([0.0] * 9 + [30.0, -9000.0])
        point = chance.choice([(lat, LON)] * 9 + [(lat + 2, LON), (0.0, 0.0), (95.0, LON)])
        partition.receive([position := Position("d", time, *point)], now)
        board.note_position(position, now, settings)
        partition.retell(now)
        believed, shown = partition.take().drivers["d"], board.drivers["d"].latest()
        assert (shown.lat, shown.lon, shown.position_time) == (
            believed.lat,
            believed.lon,
            believed.position_time,
        )
