"""Quoted waits, against a real dispatcher in one process."""

from dataclasses import replace

import pytest

from hailgrid.dispatcher import Dispatcher
from hailgrid.model import DroppedOff, Order, PickedUp
from hailgrid.settings import Settings
from hailgrid_service.quotes.waits import WaitEstimator
from hailgrid_streams.board import Board
from tests.support.runs import T0, TEN_METRES_A_SECOND, at, driver

SETTINGS = Settings(policy="nearest", speed_kmh=TEN_METRES_A_SECOND, traffic="fixed", rescue=False)


class QuotedRank:
    """Car `near` stands at 0 m between rides, and `far` at -2,000 m."""

    def __init__(self, board_first):
        self.dispatcher, self.board, self.waits = Dispatcher(SETTINGS), Board(), WaitEstimator(SETTINGS)
        self.board_first, self.now, self.rides = board_first, T0, 0
        self.send(driver("near", 0, 0))
        self.send(driver("far", 0, -2000))

    def send(self, event):
        self.now, step = event.time, self.dispatcher.step([event], event.time)
        for record in step.drivers if self.board_first else ():
            self.board.note(record)
        for trip in step.trips:
            self.waits.note_trip(trip, self.board, self.dispatcher.travel, self.now + 0.25)
        for record in () if self.board_first else step.drivers:
            self.board.note(record)

    def quote(self, metres):
        order = Order("quote", self.now + 1, *at(metres), *at(0))
        return self.waits.estimate(order, self.board, self.dispatcher.travel, order.time)

    def ride(self, metres, wait_s):
        self.rides += 1
        self.send(Order(name := f"o{self.rides}", self.now + 10, *at(metres), *at(0)))
        self.send(PickedUp("near", self.now + wait_s, name))
        self.send(DroppedOff("near", self.now + metres / 10, name))


@pytest.mark.parametrize("board_first", [True, False])
def test_quotes_learn_boarding_and_slow_cars_whichever_topic_is_read_first(board_first):
    rank = QuotedRank(board_first)
    assert rank.quote(1000) == pytest.approx(100, abs=1)
    for metres in (200, 1500, 3000) * 50:
        rank.ride(metres, 60 + 1.3 * metres / 10)
    assert [rank.quote(200), rank.quote(3000)] == pytest.approx([86, 450], rel=0.15)
    assert rank.quote(50_000) is None


def test_one_pickup_that_is_reported_hours_late_does_not_ruin_the_quotes():
    rank = QuotedRank(True)
    for metres in (500, 1500) * 30:
        rank.ride(metres, metres / 10)
    rank.ride(1000, 5 * 3600)
    assert 100 < rank.quote(1000) < 160


@pytest.mark.parametrize(
    ("policy", "seats", "wait_s"),
    [("nearest", 1, 900), ("pool-insertion", 1, 100), ("pool-insertion", 3, 900)],
)
def test_a_pooling_car_with_a_seat_to_spare_need_not_finish_its_ride_first(policy, seats, wait_s):
    dispatcher, board = Dispatcher(SETTINGS), Board()
    for record in dispatcher.step(
        [driver("d", 0, 0), Order("o", T0, *at(0), *at(5000), seats=seats)], T0
    ).drivers:
        board.note(record)
    waits, order = WaitEstimator(replace(SETTINGS, policy=policy)), Order("quote", T0, *at(1000), *at(4000))
    assert waits.estimate(order, board, dispatcher.travel, T0) == pytest.approx(wait_s, abs=2)
