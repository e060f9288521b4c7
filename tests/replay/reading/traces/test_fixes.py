"""Trips from GPS fixes with an occupied flag."""

import random
from datetime import UTC, datetime
from itertools import groupby

import pytest

from hailgrid.errors import InputError
from hailgrid_replay.reading.tables import reader
from hailgrid_replay.reading.traces import store
from tests.support.traces import durations_of, notes_of, read, times_of, written

START = 1_710_403_200


def track(flags, step_s=60):
    """Time, latitude, longitude and flag of each fix. A space is a fix that is missing."""
    fixes = (
        (START + step_s * n, f"{22.5 + n / 5000:.5f}", "114.05012", flag) for n, flag in enumerate(flags)
    )
    return [fix for fix in fixes if fix[3] != " "]


def saved(path, header, rows):
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([*filter(None, [header]), *rows]) + "\n")
    return path


def stamp(time):
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S}"


@pytest.mark.parametrize(
    ("header", "row", "words", "options"),
    [
        ("taxi_id,time,lat,lon,occupied", "7,{time},{lat},{lon},{flag}", "01", {}),
        ("VehicleNum,Stime,Lng,Lat,OpenStatus,Speed", "7,{stamp},{lon},{lat},{flag},9", "01", {}),
        ("cab;ts;position;status", "7;{stamp};POINT ({lon} {lat});{flag}", ("FREE", "POB"), {}),
        ("device_id,lat,lon,timestamp,for_hire_light", "7,{lat},{lon},{stamp},{flag}", "10", {}),
        ("car,time,lat,lon,passengers", "7,{time},{lat},{lon},{flag}", "03", {}),
        ("car,time,lat,lon,code", "7,{time},{lat},{lon},{flag}", "42", {"occupied": "code=2|3"}),
        ("", "{lat} {lon} {flag} {time}", "01", {}),
        ("", "7,{stamp},{lon},{lat},{flag},12", "01", {}),
        ("", "7,{stamp},{lon},{lat}, 0,116,{flag}", "01", {}),
        ("", "7,{lat},{lon},{flag},{stamp}", "01", {}),
        (
            "",
            "{flag},x,{time},7,{lat},{lon}",
            "01",
            {"columns": "occupied=1,time=3,vehicle_id=4,lat=5,lon=6"},
        ),
    ],
)
def test_published_kinds_of_fixes(tmp_path, header, row, words, options):
    rows = [
        row.format(time=time, stamp=stamp(time), lat=lat, lon=lon, flag=words[int(flag)])
        for time, lat, lon, flag in track("011100110")
    ]
    trace = read(saved(tmp_path / "fixes.txt", header, rows), **options)
    assert (times_of(trace), durations_of(trace)) == ([START + 60, START + 360], [180, 120])
    order = next(trace.trips()).order
    assert (order.pickup_lat, order.dropoff_lat, order.pickup_lon) == (22.5002, 22.5008, 114.05012)
    assert trace.report.dropped == {"fix of a vacant car": 4, "later fix of a trip": 3}


def test_a_folder_with_a_file_for_each_cab_newest_first(tmp_path):
    for name, flags in (("new_a.txt", "0111011"), ("new_b.txt", "1001110")):
        rows = [f"{lat} {lon} {flag} {time}" for time, lat, lon, flag in reversed(track(flags))]
        saved(tmp_path / "cabs" / name, "", rows)
    saved(tmp_path / "cabs" / "_cabs.txt", "", ['<cab id="a" updates="7"/>', '<cab id="b" updates="7"/>'])
    saved(tmp_path / "cabs" / "README", "", ["Traces of cabs, one file for each."])
    trace = read(tmp_path / "cabs", dropped=str(tmp_path / "dropped.csv"))
    assert times_of(trace) == [START + 60, START + 180]
    assert "fixes of 2 vehicles" in notes_of(trace.report)
    dropped = (tmp_path / "dropped.csv").read_text()
    assert "new_a.txt,2,trip under way at the car's last fix" in dropped
    assert "new_b.txt,7,trip under way at the car's first fix" in dropped


def slow_trips(fixes):
    """The start and end of each trip of one car's fixes, which are pairs of time and flag in time order."""

    def spells():
        return [[*rows] for _, rows in groupby(range(len(fixes)), lambda row: fixes[row][1])]

    for spell in spells()[1:-1]:
        if not fixes[spell[0]][1] and fixes[spell[-1] + 1][0] - fixes[spell[0]][0] <= 30:
            for row in spell:
                fixes[row] = fixes[row][0], 1
    for spell in spells()[1:-1]:
        start, end = fixes[spell[0]][0], fixes[spell[-1] + 1][0]
        gaps = [fixes[row + 1][0] - fixes[row][0] for row in range(spell[0] - 1, spell[-1] + 1)]
        if fixes[spell[0]][1] and max(gaps) <= 600 and end - start > 60:
            yield start, end


@pytest.mark.parametrize("seed", range(4))
def test_shuffled_fixes_with_flickers_gaps_and_repeats_give_the_trips_of_a_plain_loop(
    tmp_path, monkeypatch, seed
):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 20_000)
    for name, value in (("ROWS_IN_MEMORY", 500), ("PAGE_ROWS", 64), ("PAGES_PER_BATCH", 3)):
        monkeypatch.setattr(store, name, value)
    chance, rows, expected = random.Random(seed), [], []
    for car in range(12):
        time, flag, fixes = START, chance.randrange(2), []
        for _ in range(200):
            time += chance.choices([10, 30, 60, 900], [10, 10, 10, 0.5])[0]
            flag ^= chance.random() < 0.25
            fixes.append((time, flag))
            rows += [f"c{car},{time},50.01,8.02,{flag}"] * chance.choice([1] * 9 + [2])
        expected += slow_trips(fixes)
    chance.shuffle(rows)
    trace = read(saved(tmp_path / "fixes.csv", "taxi_id,time,lat,lon,occupied", rows))
    assert sorted((trip.order.time, trip.dropoff_time) for trip in trace.trips()) == sorted(expected)
    assert times_of(trace) == sorted(times_of(trace))
    assert trace.count + sum(trace.report.dropped.values()) == len(rows)
    assert trace.report.dropped["repeated fix"] == len(rows) - 12 * 200


def test_sparse_fixes_need_a_longer_gap(tmp_path):
    rows = [",".join(map(str, fix)) for fix in track("0110", step_s=900)]
    path = saved(tmp_path / "fixes.csv", "time,lat,lon,occupied", rows)
    with pytest.raises(InputError, match="1 trip with no fix for over --max-gap 600"):
        read(path)
    assert durations_of(read(path, max_gap_s=900)) == [1800]


@pytest.mark.parametrize(
    ("header", "row"),
    [("taxi_id,time,lat,lon", "7,{0},{1},{2}"), ("", "7,{0},{2},{1}"), ("", "7;{0}+01;POINT({1} {2})")],
)
def test_positions_with_no_flag_are_refused_as_such(tmp_path, header, row):
    rows = [row.format(stamp(time), lat, lon) for time, lat, lon, _ in track("0000")]
    with pytest.raises(InputError, match="positions, and not trips"):
        read(saved(tmp_path / "fixes.csv", header, rows))


def test_trips_with_no_header_are_not_taken_for_fixes(tmp_path):
    rows = [
        f"7,{stamp(time)},{lon},{lat},114.07012,22.6001,{flag}" for time, lat, lon, flag in track("01110")
    ]
    with pytest.raises(InputError, match="no column for time, pickup_lat"):
        read(saved(tmp_path / "trips.csv", "", rows))


def test_fixes_beside_trips_are_passed_over(tmp_path):
    written(tmp_path / "trips.csv", "time", START)
    saved(tmp_path / "cars.csv", "time,lat,lon,occupied", [",".join(map(str, fix)) for fix in track("01110")])
    trace = read(tmp_path)
    assert trace.report.rows == 1 and "cars.csv" in notes_of(trace.report)
