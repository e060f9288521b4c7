"""The forms in which producers send a via, an open end and a meter's readings."""

import json

import pytest

from hailgrid.model import DroppedOff, Pause, Via
from hailgrid_streams.wire.events import decode_events

ORDER = {"type": "order", "order_id": "o", "time": 1, "pickup_lat": 1, "pickup_lon": 2}
RIDE = ORDER | {"dropoff_lat": 3, "dropoff_lon": 4}


def decoded(fields, topic="orders"):
    events, bad = decode_events(json.dumps(fields).encode(), topic)
    return events[0] if events else bad[0].cause


@pytest.mark.parametrize(
    "via",
    [
        [{"lat": 5, "lon": 6, "wait_s": 60}, {"lat": 7, "lon": 8}],
        [{"lat": "5", "lon": 6, "wait_s": "60"}, {"lat": 7, "lon": 8, "wait_s": None}],
        [[5, 6, 60], [7, 8]],
        "5 6 60|7,8",
        "[[5, 6, 60], [7, 8]]",
    ],
)
def test_a_via_is_read_in_any_form(via):
    assert decoded(RIDE | {"via": via}).via == (Via(5, 6, 60), Via(7, 8))


@pytest.mark.parametrize(
    "via", ["the shop", [5, 6], [[5]], [{"lat": 5}], 7, "[" * 9999, [{"lat": 5, "lon": 6}] * 201]
)
def test_anything_else_is_a_dead_letter(via):
    assert decoded(RIDE | {"via": via}) == "bad_field"


def test_only_an_open_ended_order_may_name_no_destination():
    for fields in ({"open_ended": True}, {"open_ended": "true", "dropoff_lat": None, "dropoff_lon": None}):
        order = decoded(ORDER | fields)
        assert (order.dropoff_lat, order.dropoff_lon, order.open_ended) == (1, 2, True)
    assert decoded(ORDER) == decoded(ORDER | {"open_ended": True, "dropoff_lat": 3}) == "missing_field"


@pytest.mark.parametrize("fare", ["a lot", {"eur": 3}, True, 10**400], ids=lambda fare: type(fare).__name__)
def test_a_fare_that_is_no_number_does_not_lose_the_dropoff(fare):
    event = {
        "type": "dropped_off",
        "driver_id": "d",
        "time": 1,
        "order_id": "o",
        "fare": fare,
        "distance_m": "80",
    }
    assert decoded(event, "drivers") == DroppedOff("d", 1, "o", -1, 80)


def test_a_pause_may_end_at_a_written_time():
    event = {"type": "pause", "driver_id": "d", "time": 1, "until": "1970-01-01T00:10:00Z"}
    assert decoded(event, "drivers") == Pause("d", 1, 600)
