"""Times whose zone takes care: the hour that comes twice, and zones under `--time-format`."""

import random
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hailgrid_replay.reading.traces.times.twice import RepeatedHour
from tests.support.traces import notes_of, read, times_of, unix, written

BERLIN = ZoneInfo("Europe/Berlin")
CHANGE = int(unix("2024-10-27 01:00"))


def on_the_wall(times):
    return np.array(
        [time + datetime.fromtimestamp(time, BERLIN).utcoffset().total_seconds() for time in times]
    )


def night(seed, count):
    return sorted(random.Random(seed).sample(range(CHANGE - 9000, CHANGE + 9000), count))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("order", ["oldest first", "newest first", "by vehicle", "by drop-off"])
def test_the_order_of_the_rows_tells_the_two_hours_apart(order, seed):
    times, chance = night(seed, 6000), random.Random(seed)
    times = {
        "oldest first": times,
        "newest first": times[::-1],
        "by vehicle": [time for vehicle in range(40) for time in times[vehicle::40]],
        "by drop-off": sorted(times, key=lambda time: time + chance.uniform(120, 1100)),
    }[order]
    reader, blocks = RepeatedHour(), np.split(on_the_wall(times), [1500 + 400 * seed, 4300])
    assert np.concatenate([reader.read(block, BERLIN) for block in blocks]).tolist() == times


def test_rows_in_no_order_take_the_first_hour_with_a_note():
    times, reader = night(0, 500), RepeatedHour()
    random.Random(0).shuffle(times)
    firsts = [time - 3600 * (CHANGE <= time < CHANGE + 3600) for time in times]
    assert reader.read(on_the_wall(times), BERLIN).tolist() == firsts
    assert "all were put in the first" in reader.notes()[0]


def test_a_row_out_of_order_is_not_taken_for_the_change_of_the_clocks():
    times = [CHANGE + 60 * minute for minute in (-70, -40, -42, -5, 4, 50, 70)]
    assert RepeatedHour().read(on_the_wall(times), BERLIN).tolist() == times


def test_trips_keep_their_lengths_through_the_night(tmp_path):
    clocks = [("01:40", "01:45"), ("02:55", "02:00"), ("02:30", "02:35"), ("02:58", "03:03")]
    rows = (f"2024-10-27 {start},2024-10-27 {end}" for start, end in clocks)
    trace = read(written(tmp_path / "t.csv", "start_at,end_at", *rows), timezone="Europe/Berlin")
    assert [(time - CHANGE) / 60 for time in times_of(trace)] == [-80, -5, 30, 58]
    assert {trip.dropoff_time - trip.order.time for trip in trace.trips()} == {300}
    assert "3 times are in the hour that came twice on 2024-10-27" in notes_of(trace.report)


@pytest.mark.parametrize(
    ("form", "cell"),
    [
        ("%Y-%m-%d %H:%M %Z", "2024-03-14 08:05 UTC"),
        ("%Y-%m-%d %H:%M %Z", "2024-03-14 09:05 CET"),
        ("%Y-%m-%d %H:%M %Z", "2024-03-14 04:05 EDT"),
        ("%Y-%m-%d %H:%M %Z", "2024-03-14 04:05"),
        ("%Y-%m-%d %H:%M %Z", "2024-03-14 17:05 Asia/Tokyo"),
        ("%Y-%m-%d %H:%M %Z", "2024-03-14 11:05 +03"),
        ("%Y-%m-%d %H:%M %Z%z", "2024-03-14 13:35 UTC+0530"),
        ("%Y-%m-%d %H:%M %z %Z", "2024-03-14 09:05 +0100 CET"),
        ("%Y-%m-%d %H:%M%z", "2024-03-14 01:05-07:00"),
        ("%Y-%m-%d %H:%M%z", "2024-03-14 08:05Z"),
        ("%Y-%m-%dT%H:%M:%S.%fZ", "2024-03-14T08:05:00.000Z"),
        ("%y%m%d%H%M UTC", "2403140805 UTC"),
        ("%a %b %d %T %Z %Y", "Thu Mar 14 01:05:00 PDT 2024"),
        ("%d %B %Y %I:%M %p %Z", "14 March 2024 08:05 AM GMT"),
        ("%Z %d.%m.%Y %H.%M", "GMT 14.03.2024 08.05"),
    ],
)
def test_a_zone_in_a_formatted_time_is_honoured(tmp_path, form, cell):
    trace = read(written(tmp_path / "t.csv", "time", cell), time_format=form, timezone="America/New_York")
    assert times_of(trace) == [unix("2024-03-14 08:05")]


def test_an_unknown_zone_is_no_time(tmp_path):
    path = written(
        tmp_path / "t.csv", "time", "2024-03-14 08:05 UTC", "2024-03-14 08:05 XYZ", "2024-03-14 08:05 Nowhere"
    )
    assert read(path, time_format="%Y-%m-%d %H:%M %Z").report.dropped == {"unreadable time": 2}
