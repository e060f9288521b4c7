"""Dead letters repeat nothing that Hailgrid does not know, and still show the fault."""

import json
import random

import msgpack
import pytest

from hailgrid_streams.wire.events import MAX_EVENTS, MAX_RECORD_BYTES, decode_events
from hailgrid_streams.worker.inbox import _internal_items
from tests.support.garbage import ORDER

RIDER = {"name": "Zqzq Жук", "phone": "+44 8989898", "Zqzq's flat": 8989898}
SECRETS = ("Zqzq", "Жук", r"\u0416", "8989898", "phone", '"name')
CODECS = {"msgpack": msgpack.packb, "json": lambda value: json.dumps(value, ensure_ascii=False).encode()}
each_codec = pytest.mark.parametrize("pack", CODECS.values(), ids=CODECS)


def leaks(bad):
    shown = bad.value + bad.detail.encode()
    return [secret for secret in SECRETS if secret.encode() in shown] + [8989898] * (
        msgpack.packb(8989898) in shown
    )


@each_codec
@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (ORDER | RIDER | {"pickup_lat": None}, "missing_field"),
        (ORDER | {"rider": RIDER, "time": "noon"}, "bad_field"),
        (ORDER | RIDER | {"v": 2}, "unknown_version"),
        (ORDER | RIDER | {"type": "booking"}, "unknown_type"),
        (ORDER | {"order_id": RIDER}, "bad_id"),
        (ORDER | {"requires": [[[[RIDER]]], RIDER]}, "bad_field"),
        (ORDER | {"via": [RIDER | {"lat": 1}]}, "bad_field"),
        (ORDER | {"via": json.dumps([RIDER])}, "bad_field"),
        (ORDER | {"via": json.dumps(RIDER)}, "bad_field"),
        (ORDER | {"via": json.dumps({"Zqzq's": 1})}, "bad_field"),
        (ORDER | {"via": [json.dumps(RIDER)]}, "bad_field"),
        ({"order": ORDER | RIDER}, "missing_field"),
        ([[*RIDER.values()]], "undecodable"),
        (json.dumps(ORDER | RIDER), "undecodable"),
        (RIDER | ORDER | {"photo": "x" * MAX_RECORD_BYTES}, "too_large"),
        ([RIDER] * (MAX_EVENTS + 1), "too_large"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_no_kind_of_dead_letter_repeats_an_unknown_field(pack, value, cause):
    events, [bad] = decode_events(pack(value), "orders")
    assert (events, bad.cause, leaks(bad)) == ([], cause, [])
    assert bad.value


@each_codec
def test_nor_does_a_record_that_is_cut_short_or_damaged_anywhere(pack):
    whole, chance = pack(RIDER | ORDER | {"rider": RIDER}), random.Random(0)
    values = [whole[:at] for at in range(1, len(whole))] + [whole[at:] for at in range(1, len(whole))]
    values += [whole[:at] + chance.randbytes(1) + whole[at:] for at in range(len(whole))]
    letters = [bad for value in values for bad in decode_events(value, "orders")[1]]
    assert len(letters) > 2 * len(whole) and not [bad for bad in letters if leaks(bad)]
    [stray] = _internal_items(whole)
    assert stray.cause == "undecodable" and not leaks(stray)


def test_what_is_left_shows_the_fault():
    misspelt = {key.replace("pickup_lat", "pickupLat"): value for key, value in ORDER.items()}
    [bad] = decode_events(msgpack.packb(misspelt | {"via": [{"lat": 1, "lon": 2} | RIDER]}), "orders")[1]
    assert bad.detail.endswith("`pickup_lat`; 1 unknown field is left out") and bad.order_id == "o1"
    del misspelt["pickupLat"]
    assert json.loads(bad.value) == misspelt | {"via": [{"lat": 1, "lon": 2}]}
    [bad] = decode_events(b'{"order_id":"o1",name:"Ada"}', "orders")[1]
    assert bad.value == b'{"order_id":"xx",xxxx:"xxx"}' and "char 17" in bad.detail
