"""Rows that were never driven, and rows chosen by a column."""

import pickle

import pytest

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.playing.world.starts import Starts
from hailgrid_replay.reading.traces import TraceOptions
from hailgrid_replay.reading.workload import Workload
from tests.support.traces import durations_of, notes_of, read, written


def trips_with(path, column, *cells):
    rows = (f"t{n},2024-03-14 08:0{n},2024-03-14 08:2{n},{cell}" for n, cell in enumerate(cells))
    return written(path / "trips.csv", f"trip_id,start_at,end_at,{column}", *rows)


def driven_of(trace):
    return [trip.driven for trip in trace.trips()]


def ids_of(trace):
    return "".join(trip.order.order_id[1:] for trip in trace.trips())


@pytest.mark.parametrize(
    ("column", "yes", "no"),
    [
        ("status", "completed", "no driver"),
        ("Status", "Trip Completed", "No Cars Available"),
        ("Booking Status", "Success", "Driver Not Found"),
        ("Booking Status", "Completed", "Incomplete"),
        ("status", "DISPATCHED", "NO_AVAILABLE_DRIVER"),
        ("Trip or Order Status", "COMPLETED", "UNFULFILLED"),
        ("end_state", "drop off", "rider cancel"),
        ("outcome", "Not cancelled", "CancelledByDriver"),
        ("Car_Cancellation", "0", "1"),
        ("is_cancelled", "False", "True"),
        ("cancelled_at", "NULL", "2024-03-14 08:03"),
        ("cancellation_reason", "", "changed my mind"),
        ("completed", "1", "0"),
        ("cancelled_by_rider,cancelled_by_driver", "0,0", "0,1"),
    ],
)
def test_an_order_that_was_never_driven_stays_and_has_no_drop_off(tmp_path, column, yes, no):
    trace = read(trips_with(tmp_path, column, yes, no, yes))
    assert driven_of(trace) == [True, False, True]
    assert durations_of(trace) == [1200, None, 1200]
    assert "1 orders were never driven" in notes_of(trace.report)


def test_only_driven_trips_free_a_driver_also_after_export_and_in_another_process(tmp_path):
    trace = read(trips_with(tmp_path, "status", "completed", "cancelled", "", "expired"))
    trace.export(tmp_path / "orders.csv")
    copy = pickle.loads(pickle.dumps(Workload(read(tmp_path / "orders.csv")).in_memory()))
    assert driven_of(copy.trace) == [True, False, True, False]
    starts = Starts(copy, Settings(), open_travel(Settings()))
    for trip in copy.trace.trips():
        starts.after_trip(trip._replace(cancel_time=None))
    assert [starts.pop().time - trace.start for _ in range(2)] == [1200, 1320]
    assert starts.next_time() == float("inf")


def test_a_booking_that_was_cancelled_ahead_is_no_order(tmp_path):
    rows = [
        "08:00,2024-03-14 08:09,done",
        "08:30,2024-03-12 07:10,cancelled",
        "08:40,1970-01-01 00:00,cancelled",
    ]
    trace = read(
        written(tmp_path / "t.csv", "start_at,end_at,status", *(f"2024-03-14 {row}" for row in rows))
    )
    assert (trace.report.dropped, durations_of(trace)) == ({"cancelled before its time": 1}, [540, None])


def test_codes_are_noted_until_the_user_says_what_they_mean(tmp_path):
    path = trips_with(tmp_path, "status", "3", "5", "3")
    assert driven_of(read(path)) == [True] * 3
    assert "status is 3, 5 were taken as driven. --driven" in notes_of(read(path).report)
    assert driven_of(read(path, driven="status=3")) == [True, False, True]
    assert driven_of(read(trips_with(tmp_path, "status", "cancelled"), columns="driven=")) == [True]


def test_a_tariff_far_from_the_fares_is_noted(tmp_path):
    assert "tariff is far" in notes_of(read(trips_with(tmp_path, "fare", "1600", "0", "1900")).report)
    assert "tariff is far" not in notes_of(read(trips_with(tmp_path, "fare", "16", "0", "9")).report)


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("Product=pool", "02"),
        ("product=XL|Black car", "13"),
        ("product=XL,Black car", "13"),
        ("product != pool", "134"),
        ("product=*car", "3"),
        ("product=", "4"),
        ("product!=,fare>=10", "123"),
        ("fare=10", "1"),
        ("5<10", "04"),
        ("start_at>2024-03-14 08:02", "34"),
    ],
)
def test_rows_are_chosen_by_their_cells(tmp_path, where, kept):
    path = trips_with(tmp_path, "product,fare", "pool,9", "XL,10.0", " Pool,11", "Black car,30", "N/A,5")
    trace = read(path, where=where)
    assert ids_of(trace) == kept
    assert trace.report.dropped == {"not chosen by --where": 5 - len(kept)}


def test_the_city_is_that_of_the_chosen_rows(tmp_path):
    rows = ["Berlin,1710403200,52.5,13.4,52.52,13.41"] * 9 + ["Paris,1710403200,48.85,2.35,48.86,2.36"]
    (tmp_path / "t.csv").write_text("\n".join(["city,time,start_lat,start_lon,end_lat,end_lon", *rows]))
    assert [trip.order.pickup_lat for trip in read(tmp_path / "t.csv", where="city=paris").trips()] == [48.85]


def test_a_condition_that_cannot_be_meant_is_refused(tmp_path):
    path = trips_with(tmp_path, "status", "completed")
    for text in ("completed", "=3", "fare>", "fare>1|2"):
        with pytest.raises(InputError, match="not a condition"):
            TraceOptions(where=text)
    with pytest.raises(InputError, match="did you mean status"):
        read(path, where="statsu=completed")
    with pytest.raises(InputError, match=r"1 not chosen by --where .*'completed'"):
        read(path, where="status=done")


def test_a_rider_s_download_is_timed_by_its_requests(tmp_path):
    header = "Trip or Order Status,Request Time,Begin Trip Time,Begin Trip Lat,Begin Trip Lng,Dropoff Lat,Dropoff Lng"
    rows = ("COMPLETED,2020-03-01 18:00,2020-03-01 18:05", "UNFULFILLED,2020-03-01 18:01,1970-01-01 00:00")
    (tmp_path / "t.csv").write_text("\n".join([header, *(f"{row},50,8,50.01,8" for row in rows)]))
    trips = [(trip.order.time, trip.driven) for trip in read(tmp_path / "t.csv").trips()]
    assert trips == [(1583085600, True), (1583085660, False)]


def test_a_status_in_codes_is_not_ignored_in_silence(tmp_path):
    rows = (f"2020-03-01 18:00,50,8,50.01,8,{key}" for key in (4, 9))
    (tmp_path / "t.csv").write_text(
        "\n".join(["time,from_lat,from_lon,to_lat,to_lon,order_status_key", *rows])
    )
    assert "--driven order_status_key=VALUE" in "".join(read(tmp_path / "t.csv").report.notes)
