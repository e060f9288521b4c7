import json
import math
import random
from datetime import UTC, datetime

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hailgrid.model import Accepted, Cancel, Change, Hailed, Online, Order, Override, Position
from hailgrid_streams.wire.arrays import split_json, split_msgpack
from hailgrid_streams.wire.events import (
    MAX_EVENTS,
    MAX_RECORD_BYTES,
    decode_events,
    decode_slowly,
    pack_events,
)
from tests.support.garbage import ORDER, garbage

GOOD = Order("o1", 1700000000.0, 40.0, -3.0, 40.1, -3.1)
CODECS = {"msgpack": msgpack.packb, "json": lambda value: json.dumps(value).encode()}
each_codec = pytest.mark.parametrize("pack", CODECS.values(), ids=CODECS)


@each_codec
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"v": 1, "price": None, "seats": None, "run": None},
        {"rider": {"name": "Ada", "tags": [1, 2]}},
        {"time": 1700000000, "pickup_lat": 40},
        {"time": "2023-11-14T22:13:20Z"},
        {"time": "2023-11-14 23:13:20.000+01:00"},
        {"time": "2023-11-14T22:13:20"},
        {"time": "1700000000", "pickup_lat": "40.0", "seats": 1.0},
    ],
)
def test_what_outside_producers_send_is_understood(pack, change):
    assert decode_events(pack(ORDER | change), "orders") == ([GOOD], [])
    assert decode_events(pack([ORDER | change, ORDER]), "orders") == ([GOOD, GOOD], [])


@each_codec
def test_lists_may_be_text_and_ids_in_them_integers(pack):
    [order], _ = decode_events(pack(ORDER | {"requires": "van | xl", "avoid": [7, "d"]}), "orders")
    assert (order.requires, order.avoid) == (("van", "xl"), ("7", "d"))


def test_integer_ids_timestamps_and_byte_order_marks():
    assert decode_events(msgpack.packb(ORDER | {"order_id": 17}), "orders")[0][0].order_id == "17"
    stamped = msgpack.packb(ORDER | {"time": datetime.fromtimestamp(1700000000, UTC)}, datetime=True)
    assert decode_events(stamped, "orders") == ([GOOD], [])
    assert decode_events(b"\xef\xbb\xbf " + json.dumps(ORDER).encode() + b"\r\n", "orders") == ([GOOD], [])


@each_codec
@pytest.mark.parametrize(
    ("change", "cause", "order_id"),
    [
        ({"pickup_lat": None}, "missing_field", "o1"),
        ({"type": None}, "missing_field", "o1"),
        ({"pickup_lat": "north"}, "bad_field", "o1"),
        ({"time": "12:99"}, "bad_field", "o1"),
        ({"seats": 1.5}, "bad_field", "o1"),
        ({"time": True}, "bad_field", "o1"),
        ({"requires": {}}, "bad_field", "o1"),
        ({"requires": ["x" * 257]}, "bad_field", "o1"),
        ({"avoid": ["d"] * 201}, "bad_field", "o1"),
        ({"v": 2}, "unknown_version", "o1"),
        ({"type": "position"}, "unknown_type", "o1"),
        ({"type": "run_start"}, "unknown_type", "o1"),
        ({"order_id": "x" * 257}, "bad_id", None),
        ({"order_id": ["o1"]}, "bad_id", None),
    ],
)
def test_a_bad_element_is_named_and_spoils_no_other(pack, change, cause, order_id):
    events, [fault] = decode_events(pack([ORDER, ORDER | change, ORDER]), "orders")
    assert events == [GOOD, GOOD]
    assert (fault.cause, fault.position, fault.order_id, fault.value) == (
        cause,
        1,
        order_id,
        pack(ORDER | change),
    )


@each_codec
def test_a_workers_own_message_is_no_event(pack):
    events, [fault] = decode_events(
        pack({"type": "verdict", "driver_id": "d", "order_ids": ["o1"]}), "orders"
    )
    assert (events, fault.cause, fault.value) == ([], "unknown_type", b'{"type":"verdict","driver_id":"d"}')


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (b"\x93%b" + b"\x91" * 200_000 + b"\x01%b", "too_deep"),
        (b"\x93%b\x81\xa1a\xa2\xff\xfe%b", "undecodable"),
        (b"[%b," + b"[" * 200_000 + b"]" * 200_000 + b",%b]", "too_deep"),
        (b'[%b,{"type":"cancel","order_id":"\\ud800"},%b]', "bad_id"),
        (b'[%b,{"type":"order","seats":' + b"9" * 5000 + b"},%b]", "undecodable"),
        (b"[%b,{oops: '],['},%b]".replace(b"'", b'"'), "undecodable"),
    ],
    ids=range(6),
)
def test_even_an_unparsable_element_spoils_no_other(array, cause):
    good = CODECS["json" if array.startswith(b"[") else "msgpack"](ORDER)
    events, [fault] = decode_events(array % (good, good), "orders")
    assert (events, fault.cause) == ([GOOD, GOOD], cause)


ABOUT_O1 = {"order_id": "o1", "time": 5, "pickup_lat": 40, "pickup_lon": -3}
FROM_D1 = {"driver_id": "d1", "time": 5}


@each_codec
@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (
            ABOUT_O1 | {"type": "change", "dropoff_lat": "41", "dropoff_lon": 2},
            Change("o1", 5, 40, -3, 41, 2),
        ),
        (
            ABOUT_O1 | {"type": "override", "action": "assign", "driver_id": 7},
            Override("o1", 5, 40, -3, "assign", "7"),
        ),
        (ABOUT_O1 | {"type": "override", "action": "finish"}, Override("o1", 5, 40, -3, "finish")),
        (ABOUT_O1 | {"type": "cancel", "reason": "no_show"}, Cancel("o1", 5, 40, -3, "no_show")),
        (FROM_D1 | {"type": "accepted", "order_id": 1}, Accepted("d1", 5, "1")),
        (FROM_D1 | {"type": "hailed", "dest_lat": None}, Hailed("d1", 5)),
        (ABOUT_O1 | {"type": "override"}, "missing_field"),
        (ABOUT_O1 | {"type": "override", "action": "steal"}, "bad_field"),
        (ABOUT_O1 | {"type": "override", "action": "assign", "driver_id": "x" * 257}, "bad_id"),
        (ABOUT_O1 | {"type": "change", "dropoff_lat": "north"}, "bad_field"),
        (ABOUT_O1 | {"type": "trip", "state": "completed"}, "unknown_type"),
        (FROM_D1 | {"type": "accepted"}, "missing_field"),
        (FROM_D1 | {"type": "override", "action": "finish"}, "unknown_type"),
    ],
)
def test_the_desks_events_are_read_or_refused_by_cause(pack, fields, expected):
    events, faults = decode_events(pack(fields), "orders" if "pickup_lat" in fields else "drivers")
    assert events + [fault.cause for fault in faults] == [expected]


@pytest.mark.parametrize("reason", [{"code": 4}, ["late"], 1.5, "x" * 257, "\ud800"], ids=range(5))
def test_a_cancel_stands_whatever_its_producer_calls_a_reason(reason):
    value = json.dumps(ABOUT_O1 | {"type": "cancel", "reason": reason}).encode()
    assert decode_events(value, "orders") == ([Cancel("o1", 5, 40, -3)], [])


@each_codec
@pytest.mark.parametrize(
    ("bearing", "read"), [(90, 90), ("270.5", 270.5), (None, None), ("NE", -1), ([], -1)]
)
def test_a_fix_stands_whatever_its_bearing(pack, bearing, read):
    fix = {"type": "position", "driver_id": "d", "time": 1, "lat": 2, "lon": 3, "bearing": bearing}
    assert decode_events(pack(fix), "drivers") == ([Position("d", 1, 2, 3, read)], [])


def test_nan_gets_through_so_that_the_order_is_rejected_by_id():
    [order], faults = decode_events(json.dumps(ORDER | {"pickup_lat": math.nan}).encode(), "orders")
    assert math.isnan(order.pickup_lat) and not faults


@pytest.mark.parametrize(
    "value",
    [b" " * (MAX_RECORD_BYTES + 1), msgpack.packb([None] * (MAX_EVENTS + 1)), b"[" + b"0," * 400_000 + b"0]"],
    ids=range(3),
)
def test_a_record_past_the_limits_is_one_fault(value):
    assert [fault.cause for fault in decode_events(value, "drivers")[1]] == ["too_large"]


def test_packed_events_stay_within_the_limits_and_keep_their_order():
    events = [Position(f"d{n}" * (1 + n % 40), n, 1.0, 2.0) for n in range(25_000)]
    first = Online("first", 0, 0, 0)
    decoded = [decode_events(value, "drivers") for value in pack_events(events, first)]
    assert all(not faults and part[0] == first for part, faults in decoded)
    assert [event for part, _ in decoded for event in part[1:]] == events


_values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=300),
    lambda inner: st.lists(inner, max_size=20) | st.dictionaries(st.text(max_size=5), inner, max_size=20),
    max_leaves=4,
)


@given(st.lists(_values, max_size=4), st.binary(max_size=300))
def test_splitting_agrees_with_the_encoders(values, blob):
    assert list(split_json(json.dumps(values).encode())) == [json.dumps(value).encode() for value in values]
    values = [
        *values,
        list(range(-40, 300)),
        dict.fromkeys("abcdefghijklmnopq"),
        "x" * 70_000,
        blob,
        msgpack.ExtType(1, blob),
        msgpack.ExtType(1, blob[:4]),
    ]
    assert list(split_msgpack(msgpack.packb(values))) == [msgpack.packb(value) for value in values]


def test_fuzzed_records_never_raise_and_the_fast_path_agrees_with_the_slow():
    chance, accepted, causes = random.Random(1), 0, set()
    for _ in range(6000):
        topic, value = garbage(chance, 1700000000.0)
        events, faults = decode_events(value, topic)
        if value and faults:
            assert repr((events, faults)) == repr(decode_slowly(value, topic))
        elif (
            value and not (slow := decode_slowly(value, topic))[1]
        ):  # It may refuse a field that is not read.
            assert repr(events) == repr(slow[0])
        accepted += len(events)
        causes.update(fault.cause for fault in faults)
    assert accepted > 2000
    assert causes >= {
        "undecodable",
        "missing_field",
        "bad_field",
        "bad_id",
        "unknown_type",
        "unknown_version",
    }
