import csv
import random

import pytest

from hailgrid.errors import InputError
from hailgrid.model import Online, Order
from hailgrid.settings import Settings
from hailgrid_replay.reading.tables import reader
from hailgrid_replay.reading.traces import (
    Trace,
    TraceOptions,
    Trip,
    open_trace,
    read_drivers_with_report,
    store,
)

OWN = "order_id,time,pickup_lat,pickup_lon,dropoff_lat,dropoff_lon"
RIDE = "40.75,-73.99,40.77,-73.96"
NOON = 1_448_971_200


@pytest.fixture
def trace_of(tmp_path):
    def read(*lines, header=OWN, seed=0, **options):
        (tmp_path / "orders.csv").write_text("\n".join([header, *lines]))
        return open_trace(tmp_path / "orders.csv", TraceOptions(**options), Settings(seed=seed))

    return read


def at(*times):
    return [f"o{index},{time},{RIDE}" for index, time in enumerate(times)]


def times_of(trace):
    return [trip.order.time for trip in trace.trips()]


def test_own_orders_keep_every_field_and_no_price_is_invented(trace_of):
    header = f"{OWN},price,seats,cancel_time,pickup_by,dropoff_by,willing_to_pay"
    trace = trace_of(f"b,5,{RIDE},,,,,,", f"a,1.5,{RIDE},9.5,2,60,100,900,12", header=header)
    points = 40.75, -73.99, 40.77, -73.96
    expected = [Trip(Order("a", 1.5, *points, 9.5, 2, 100, 900, 12), 60), Trip(Order("b", 5, *points))]
    assert (
        list(trace.trips()) == list(trace.trips()) == list(Trace.of(reversed(expected)).trips()) == expected
    )
    assert (trace.count, trace.start, trace.end) == (2, 1.5, 5)
    assert type(next(trace.trips()).order.seats) is int


def test_every_dropped_row_is_counted_and_written(trace_of, tmp_path):
    bad = {
        "repeated order_id": f"o0,{NOON - 5},{RIDE}",
        "no order_id": f",{NOON},{RIDE}",
        "no time": f"a,,{RIDE}",
        "unreadable time": f"=b,soon,{RIDE}",
        "time rounded by a spreadsheet": f"c,1.44897E+09,{RIDE}",
        "stray date": f"d,2002-12-31 23:00:00,{RIDE}",
        "no pickup point": f"e,{NOON},,,40.7,-73.9",
        "unreadable drop-off point": f"f,{NOON},40.7,-73.9,north,-73.9",
        "coordinates are zero": f"g,{NOON},0,0,40.7,-73.9",
        "latitude and longitude swapped": f"h,{NOON},-73.99,40.75,40.7,-73.9",
        "coordinates out of range": f"i,{NOON},407.5,-73.99,40.7,-73.9",
        "more cells than the header": f"j,{NOON},40,75,-73.99,40.7,-73.9",
    }
    trace = trace_of(*at(*range(NOON, NOON + 20)), *bad.values(), dropped=str(tmp_path / "dropped.csv"))
    assert (trace.report.rows, trace.count, trace.report.dropped) == (32, 20, dict.fromkeys(bad, 1))
    assert (trace.start, times_of(trace)) == (NOON, list(range(NOON, NOON + 20)))
    rows = list(csv.DictReader((tmp_path / "dropped.csv").read_text().splitlines()))
    assert [(int(row["line"]), row["reason"]) for row in rows] == list(enumerate(bad, 22))
    assert rows[3]["order_id"] == "'=b"


@pytest.mark.parametrize("point", ["-73.99,40.75", "-8.61,41.15", "116.4,39.9"])
def test_swapped_columns_are_named_with_a_fix_that_works(trace_of, point):
    with pytest.raises(InputError, match="latitude and longitude swapped") as caught:
        trace_of(f"a,0,{point},{point}")
    assert trace_of(f"a,0,{point},{point}", columns=str(caught.value).split("--columns ")[1]).count == 1


def test_a_made_up_city_at_zero_is_taken_at_its_word(trace_of):
    assert trace_of("a,0,0,0,0.01,0", "b,1,0,0.01,0,0").count == 2


@pytest.mark.parametrize(
    ("options", "hours"),
    [
        ({"start": "13:00", "end": "15:00"}, [1, 2]),
        ({"start": "8am", "end": "09:30", "timezone": "new york"}, [1, 2]),
        ({"start": "23:00", "end": "01:00"}, [11, 12]),
        ({"end": "14:00"}, [0, 1]),
        ({"start": str(NOON + 38 * 3600)}, [38, 39]),
        ({"start": "2015-12-01T14:00+01:00", "end": "2015-12-01 14:00:01"}, [1, 2]),
    ],
)
def test_from_and_to(trace_of, options, hours):
    trace = trace_of(*at(NOON - 9 * 10**7, *range(NOON, NOON + 40 * 3600, 3600)), **options)
    assert times_of(trace) == [NOON + hour * 3600 for hour in hours]
    assert trace.report.dropped == {"stray date": 1, "outside --from and --to": 38}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "teatime"}, "not a time"),
        ({"start": "01/02/2015 10:00"}, "ambiguous"),
        ({"start": "20", "end": "10"}, "not after"),
        ({"start": "2020-01-01"}, "yields no orders.*runs from about 2015-12-01 12:00"),
        ({"timezone": "Mars/Olympus"}, "unknown"),
    ],
)
def test_bad_options_are_named(trace_of, options, message):
    with pytest.raises(InputError, match=message):
        trace_of(*at(NOON), **options)


def test_trips_under_way_at_the_start_are_remembered(trace_of):
    lines = f"a,0,{RIDE},99", f"b,10,{RIDE},150", f"c,20,{RIDE},", f"d,100,{RIDE},200"
    trace = trace_of(*lines, header=f"{OWN},dropoff_time", start="100")
    assert (trace.count, trace.earlier_dropoffs) == (1, [(150, 40.77, -73.96)])


def test_strays_can_be_kept(trace_of):
    lines = at(0, *range(NOON, NOON + 9), NOON + 10**9)
    assert (trace_of(*lines).count, trace_of(*lines, keep_strays=True).count) == (9, 11)


def test_coarse_times_spread_within_their_interval_by_seed(trace_of):
    lines = at(*[NOON] * 50)
    spread = times_of(trace_of(*lines, spread_s=900))
    assert NOON <= spread[0] < NOON + 100 and NOON + 800 < spread[-1] < NOON + 900
    assert spread == sorted(spread) == times_of(trace_of(*lines, spread_s=900))
    assert spread != times_of(trace_of(*lines, spread_s=900, seed=1))


def test_orders_whose_ids_were_rounded_are_all_kept(trace_of):
    trace = trace_of(f"1.37264E+18,0,{RIDE}", f"1.37264E+18,1,{RIDE}")
    assert len({trip.order.order_id for trip in trace.trips()}) == 2
    assert "rounded" in trace.report.notes[0]


@pytest.mark.parametrize(("seed", "span", "step"), [(0, 20, 1), (1, 200_000, 1), (2, 50, 0.25)])
def test_the_merge_through_disk_equals_a_stable_sort(trace_of, monkeypatch, seed, span, step):
    for name, size in {"ROWS_IN_MEMORY": 60, "PAGE_ROWS": 7, "PAGES_PER_BATCH": 3}.items():
        monkeypatch.setattr(store, name, size)
    monkeypatch.setattr(reader, "BLOCK_BYTES", 1500)
    chance = random.Random(seed)
    times = [chance.randrange(span) * step for _ in range(300)]
    trace = trace_of(*at(*times), f"o7,-1,{RIDE}")
    expected = [f"o{index}" for index in sorted(range(300), key=times.__getitem__)]
    assert [trip.order.order_id for trip in trace.trips()] == expected
    assert (trace.start, trace.end, trace.count) == (min(times), max(times), 300)
    assert len(trace.sample_pickups(40)[0]) == 40


def test_drivers_are_read_in_time_order_with_their_drops(tmp_path, trace_of):
    path = tmp_path / "drivers.csv"
    path.write_text(
        "Driver ID;Time;Lat;Lon;End time;dest_lat;dest_lon;seats;max_trips;min_share\n"
        "7,0;2015-12-01 07:00:10;40,75;-73,99;2015-12-01T13:00Z;40,7;-73,9;4;1;0,8\n"
        "always;0;40,75;-73,99\n"
        f"a;{NOON};40,75;-73,99;;40,7\n"
        f"b;{NOON};40,75;-73,99;{NOON - 1}\n"
        f"c;{NOON};40,75;-73,99;;;;;;80\n"
        f"d;{NOON};-73,99;40,75\n"
    )
    trace = trace_of(*at(NOON), timezone="America/New_York")
    drivers, report = read_drivers_with_report(path, TraceOptions(), trace)
    assert drivers == [
        Online("always", NOON, 40.75, -73.99),
        Online("7", NOON + 10, 40.75, -73.99, NOON + 3600, 40.7, -73.9, 4, 1, 0.8),
    ]
    reasons = (
        "half a destination",
        "end_time before time",
        "min_share above 1",
        "latitude and longitude swapped",
    )
    assert report.dropped == dict.fromkeys(reasons, 1)


def test_a_riders_own_patience_and_a_drivers_own_costs_are_read(tmp_path, trace_of):
    trace = trace_of(f"a,0,{RIDE},90,600", f"b,1,{RIDE},,", header=f"{OWN},patience_s,lost_cost_s")
    Trace.of(trace.trips()).export(tmp_path / "again.csv")
    orders = [trip.order for trip in open_trace(tmp_path / "again.csv").trips()]
    assert [(order.patience_s, order.lost_cost_s) for order in orders] == [(90, 600), (None, None)]
    (tmp_path / "drivers.csv").write_text("driver_id,time,lat,lon,speed_factor,cost_per_km\nd,0,1,2,1.2,0.3")
    drivers, _ = read_drivers_with_report(tmp_path / "drivers.csv")
    assert drivers == [Online("d", 0, 1, 2, cost_per_km=0.3, speed_factor=1.2)]


def test_a_priority_is_read_and_a_row_with_a_wrong_one_is_dropped(tmp_path, trace_of):
    rows = (f"o{n},{n},{RIDE},{cell}" for n, cell in enumerate(["9", "", "0", "10", "1.5", "3"]))
    trace = trace_of(*rows, header=f"{OWN},priority")
    assert trace.report.dropped == {"priority not a whole number from 0 to 9": 2}
    Trace.of(trace.trips()).export(tmp_path / "again.csv")
    assert [trip.order.priority for trip in open_trace(tmp_path / "again.csv").trips()] == [9, 0, 0, 3]
