"""Drivers' shifts: in a unit of their own, and from logs of events."""

import json
import random

import msgspec
import pytest

from hailgrid.model import Offline, Online, PickedUp, Position
from hailgrid_replay.reading.traces import TraceOptions, read_drivers, read_drivers_with_report
from tests.support.traces import notes_of, read, unix, written

DAY = unix("2024-03-14 00:00")
HERE = 52.5, 13.4


def spans_of(drivers, unit_s=1):
    return [
        (d.driver_id, (d.time - DAY) / unit_s, d.end_time and (d.end_time - DAY) / unit_s) for d in drivers
    ]


def read_in_hours(path, **options):
    (path / "drivers.csv").write_text(
        "id,work_start,work_end,lat,lon\na,7,15.5,52.5,13.4\nb,22,6,52.5,13.4\n"
    )
    options |= {"time_unit": "min", "date": "2024-03-14"}
    trace = read(written(path / "orders.csv", "time", 485, 800), **options)
    return read_drivers_with_report(path / "drivers.csv", TraceOptions(**options), trace)


def test_drivers_have_a_unit_of_their_own(tmp_path):
    columns = "time=work_start,end_time=work_end"
    drivers, report = read_in_hours(tmp_path, driver_columns=columns, driver_time_unit="h")
    assert spans_of(drivers, 3600) == [("a", 7, 15.5), ("b", 22, 30)]
    assert "Warning" not in notes_of(report)
    assert "end_time=work_end,time=work_start" in notes_of(read_in_hours(tmp_path)[1])
    _, report = read_in_hours(tmp_path, driver_columns=columns, driver_where="id=a")
    assert "no shift meets any order, since every shift ends before the first order" in notes_of(report)


@pytest.mark.parametrize(
    ("start", "end", "warning"),
    [(9, 11, "fall between"), (13, 14, "starts after"), (7, 8, None), (12.1, 13, None), (1, "", None)],
)
def test_a_warning_comes_only_if_no_shift_meets_an_order(tmp_path, start, end, warning):
    trace = read(written(tmp_path / "orders.csv", "time", DAY + 8 * 3600, DAY + 12 * 3600))
    (tmp_path / "d.csv").write_text(f"driver_id,time,end_time,lat,lon\na,{start},{end},52.5,13.4\n")
    notes = notes_of(
        read_drivers_with_report(tmp_path / "d.csv", TraceOptions(driver_time_unit="h"), trace)[1]
    )
    assert warning in notes if warning else "no shift meets" not in notes


EVENTS = [
    Online("a", DAY, *HERE, seats=6, tags=("van",)),
    *(Position("a", DAY + time, 52.51, 13.41) for time in (4, 8, 12)),
    PickedUp("a", DAY + 13, "o1"),
    Online("a", DAY + 14, *HERE, seats=6),
    Offline("a", DAY + 20),
    Position("a", DAY + 24, *HERE),
    Online("a", DAY + 5000, *HERE, end_time=DAY + 9000),
    *(Position("b", DAY + time, *HERE) for time in (2, 6, 4990, 4994)),
    Online("c", DAY + 30, *HERE),
]
SHIFTS = [("a", 0, 20), ("b", 2, 6), ("c", 30, None), ("b", 4990, None), ("a", 5000, 9000)]


def as_json(value):
    return msgspec.json.encode(value)


def in_envelope(event):
    return as_json(
        {"topic": "t", "partition": 0, "offset": 1, "key": "k", "payload": as_json(event).decode()}
    )


PACKS = [EVENTS[:1], EVENTS[1:6], EVENTS[6:]]
DUMPS = {
    "plain": map(as_json, EVENTS),
    "by partition": map(as_json, random.Random(0).sample(EVENTS, len(EVENTS))),
    "arrays": map(as_json, PACKS),
    "with keys": (b"CreateTime:1710374400000\tPartition:0\ta\t" + as_json(event) for event in EVENTS),
    "arrays with keys": (b"null:" + as_json(pack) for pack in PACKS),
    "kcat -J": map(in_envelope, PACKS),
    "indented": (json.dumps(json.loads(in_envelope(event)), indent=2).encode() for event in EVENTS),
    "msgpack": (b"a\t" + msgspec.msgpack.encode(pack) for pack in (EVENTS[0], *PACKS[1:])),
}


@pytest.mark.parametrize("kind", DUMPS)
def test_a_dump_of_the_drivers_topic_gives_its_shifts(tmp_path, kind):
    (tmp_path / "dump").write_bytes(b"\n".join(DUMPS[kind]) + b"\n")
    drivers, report = read_drivers_with_report(tmp_path / "dump")
    assert spans_of(drivers) == SHIFTS
    assert (drivers[0].seats, drivers[0].tags, drivers[0].lat, drivers[-1].seats) == (6, ("van",), 52.5, None)
    assert (report.rows, report.orders, report.dropped["position that starts no shift"]) == (
        len(EVENTS),
        5,
        6,
    )
    assert "read as 5 shifts of 3 drivers" in notes_of(report)


def test_a_shift_keeps_its_terms_after_silence(tmp_path):
    events = [Online("a", DAY, *HERE, end_time=DAY + 9000, seats=6)]
    events += [Position("a", DAY + time, *HERE) for time in (4, 3000, 3004, 9500)]
    (tmp_path / "dump").write_bytes(b"\n".join(map(as_json, events)))
    drivers = read_drivers(tmp_path / "dump")
    assert (spans_of(drivers), [d.seats for d in drivers]) == ([("a", 0, 4), ("a", 3000, 3004)], [6, 6])


def test_the_fleet_topic_as_tail_prints_it(tmp_path):
    states = [(0, "idle"), (60, "to_pickup"), (4000, "idle"), (5000, "offline"), (6000, "idle")]
    common = {"type": "driver", "driver_id": "a", "plan": [], "lat": 52.5, "lon": 13.4, "seats": 3}
    records = (common | {"time": DAY + time, "state": state} for time, state in states)
    (tmp_path / "fleet.jsonl").write_bytes(b"\n".join(map(as_json, records)))
    assert spans_of(read_drivers(tmp_path / "fleet.jsonl")) == [("a", 0, 5000), ("a", 6000, None)]


def test_plain_positions_are_one_shift_and_rows_hours_apart_are_several(tmp_path):
    for step_s, shifts in ((30, 1), (7200, 5)):
        rows = "".join(f"a,{DAY + step_s * n},52.5,13.4\n" for n in range(5))
        (tmp_path / "d.csv").write_text(f"driver_id,time,lat,lon\n{rows}")
        assert len(read_drivers(tmp_path / "d.csv")) == shifts


def test_a_shift_s_length_is_not_ignored_in_silence(tmp_path):
    (tmp_path / "d.csv").write_text("driver_id,shift_start,shift_hours,lat,lon\na,2024-03-14 07:00,8,50,8\n")
    assert "shift_hours is not read" in "".join(read_drivers_with_report(tmp_path / "d.csv")[1].notes)
