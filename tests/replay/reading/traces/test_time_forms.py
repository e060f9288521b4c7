"""Times that lack a part, stand in several columns, count from somewhere, or name a zone."""

from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from hailgrid.errors import InputError
from tests.support.traces import BERLIN, durations_of, notes_of, read, times_of, unix, written

MORNING, NIGHT = unix("2023-11-25 07:04"), unix("2023-11-25 23:50")


@pytest.fixture
def trace_of(tmp_path):
    def opened(header, *rows, ride=BERLIN, **options):
        return read(written(tmp_path / "trips.csv", header, *rows, ride=ride), **options)

    return opened


@pytest.mark.parametrize(
    "cell",
    [
        "2023-11-25 08:04:00 +0100 CET",
        "2023-11-25 07:04:00.000000001 +0000 UTC m=+0.01",
        "2023-11-25 10:04:00 +0300 +03",
        "Sat Nov 25 2023 15:04:00 GMT+0800 (China Standard Time)",
        "Sat Nov 25 16:04:00 JST 2023",
        "Sat Nov 25 07:04:00 2023",
        "2023-11-25T08:04+01:00[Europe/Berlin]",
        "2023-11-25 02:04:00 America/New_York",
        "2023-11-25 02:04 ET",
        "25/Nov/2023:07:04:00 +0000",
        "25NOV2023:07:04:00",
        "25-NOV-23 07.04.00.000000 AM",
        "2023-11-25-07.04.00",
        "2023-11-25_07-04-00",
        "2023-11-25 07:04:00:000",
        "2023-11-25 0704",
        "2023-11-25T070400Z",
        "20231125 070400",
        "20231125_0704",
        "20231125080400+0100",
        "202311250704",
        "20231125070400000",
        "2023年11月25日 上午7:04",
        "2023年11月25日07时04分00秒",
        "2023. 11. 25. 오전 7:04:00",
        "25 novembre 2023 07h04",
        "25.11.2023 07:04 Uhr",
        "25/11/2023 - 07:04",
        "7:04 AM 11/25/2023",
        "45255.29444444",
    ],
)
def test_one_instant_as_programs_and_people_write_it(trace_of, cell):
    assert times_of(trace_of("start_time", cell)) == [pytest.approx(MORNING, abs=1e-3, rel=0)]


@pytest.mark.parametrize(
    ("header", "first", "second", "options"),
    [
        ("booking_date,time_booked", "25/11/2023,7:04", "25/11/2023,11:50 PM", {}),
        ("date,pickup_time", "2023-11-25,07:04", "2023-11-25,23:50", {}),
        ("order_date,clock", "2023-11-25 00:00:00,07:04", "2023-11-25 00:00:00,23:50", {}),
        ("date,time", "20231125,70400", "20231125,235000", {}),
        ("date,time", "2023-11-25,704", "2023-11-25,2350", {}),
        ("date,time", "2023-11-25,0704", "2023-11-25,\uff12350", {}),
        ("date,start_time", "25112023,0704", "25112023,2350", {}),
        ("date,time", "45255,0.294444444", "45255,0.993055556", {}),
        ("date,time", "2023-11-25,1899-12-30 07:04:00", "2023-11-25,1899-12-30 23:50:00", {}),
        ("date,time", "2023-11-24,31:04:00", "2023-11-25,23:50:00", {}),
        ("date,time", "2023-11-25,424", "2023-11-25,1430", {"time_unit": "min"}),
        ("date,hour,minute", "2023-11-25,7,4", "2023-11-25,23,50", {}),
        ("year,month,day,hour,minute", "2023,11,25,7,4", "2023,Nov,25,23,50", {}),
        ("year,month,day,time", "2023,11,25,07:04", "2023,11,25,23:50", {}),
        ("month,day,time", "11,25,07:04", "11,25,23:50", {"date": "2023"}),
        ("month,day,hour,minute", "11,25,7,4", "Nov,25,23,50", {"date": "2023"}),
        ("order_day_of_month,order_time", "25,07:04", "25,23:50", {"date": "2023-11"}),
        ("start_time", "11-25 07:04", "25 Nov 23:50", {"date": "2023"}),
        ("start_time", "07:04", "23:50:00", {"date": "2023-11-25"}),
        ("start_time", "25440", "85800", {"date": "2023-11-25", "time_unit": "s"}),
        ("start_time", "704", "2350", {"date": "2023-11-25", "time_format": "%H%M"}),
        ("start_time", "2311250704", "2311252350", {"time_format": "%y%m%d%H%M"}),
        ("start_time", "23-11-25 07:04", "23/11/25 23:50", {"date_order": "ymd"}),
        ("start_time", "2023-11-25 07:04", "45255.99305556", {}),
        ("created_at,pickup_time", "2023-11-25 07:04,07:15", "2023-11-25 23:50,23:59", {}),
    ],
)
def test_the_parts_of_a_time_are_put_together(trace_of, header, first, second, options):
    assert times_of(trace_of(header, first, second, **options)) == [MORNING, NIGHT]


def test_typed_dates_and_clocks_are_joined(tmp_path):
    points = {"start_lat": 52.5, "start_lng": 13.4, "end_lat": 52.6, "end_lng": 13.5}
    cells = {"date": date(2023, 11, 25), "start_time": time(23, 50), "end_time": time(0, 5)}
    pl.DataFrame([cells | points]).write_parquet(tmp_path / "t")
    assert (times_of(trace := read(tmp_path / "t")), durations_of(trace)) == ([NIGHT], [900])


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("start_time", ["07:04", "08:00"], "line 2: start_time '07:04' has no day; give --date YYYY-MM-DD"),
        ("start_time", ["Nov 25 07:04"], "has no year; give --date YYYY"),
        ("start_time", ["120", "180"], "'120' would be in 1970.*--time-unit.*--date"),
        ("start_time", ["45255", "45256"], "would be in 1970"),
        ("start_time", ["40000.5", "47000.25"], "would be in 1970"),
        ("start_time", ["231125070400"], "would be in 1977.*--time-format"),
        ("start_time", ["2311250704"], "would be in 2043.*--time-format"),
        ("start_time", ["1970-01-01 07:04:00"], "leaves the orders in 1970"),
        ("start_time", ["23-11-25 07:04"], "line 2.: '23-11-25 07:04'.*--date-order"),
        ("order_date", ["2023-11-25"], "'2023-11-25', leaves every order at midnight.*time=order_date.CLOCK"),
        ("order_date", ["20231125", "20231126"], "midnight"),
        ("order_date", ["2023-11-25T00:00:00+08:00", "2023-11-26T00:00:00+08:00"], "midnight"),
        ("order_date,a", ["2023-11-25 00:00:00,7:04"] * 2, "midnight.*--columns time=order_date.a"),
        ("order_date,in_time,out_time", ["2023-11-25,7:04,7:30"], "date.in_time or .*date.out_time"),
        (
            "date,time",
            ["2023-11-25,25490", "2023-11-25,85875"],
            "'25490' is not a date and a clock.*--time-unit",
        ),
    ],
)
def test_a_guess_that_cannot_be_right_is_refused_with_its_flag(trace_of, header, rows, message):
    with pytest.raises(InputError, match=message):
        trace_of(header, *rows)


def test_odd_cells_in_a_column_of_clocks_cost_only_themselves(trace_of):
    trace = trace_of("date,time", *(f"2023-11-25,{clock}" for clock in ("07:04", "23:50", "9999")))
    assert (times_of(trace), trace.report.dropped) == ([MORNING, NIGHT], {"unreadable time": 1})
    assert times_of(trace_of("date,time,delivery_time", "20231125,070400,75")) == [MORNING]
    assert trace_of("time", "2023-11-25 00:00", "2023-11-25 12:00", "2023-11-26 00:00").count == 3


def test_a_date_flag_that_hides_days_or_does_nothing_is_noted(trace_of):
    hiding = trace_of("day,time", "1,07:04", "2,07:04", date="2023-11-01")
    assert "--columns time=day+time" in notes_of(hiding.report)
    assert "date" not in trace_of("time", "2023-11-25 07:04", date="2023-11-26").report.used
    assert "not used" not in notes_of(trace_of("time", "11-25 07:04", date="2023").report)


def test_a_named_column_is_taken_at_its_word_with_a_note(trace_of):
    days = trace_of("order_date", "2023-11-25", "2023-11-26", columns="time=order_date")
    assert days.count == 2 and "midnight" in notes_of(days.report)
    seconds = trace_of("t", "120", columns="time=t")
    assert times_of(seconds) == [120] and "--time-unit" in notes_of(seconds.report)


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("start_time,end_time", "2023-11-25 23:50,00:05", {}),
        ("date,start_time,end_time", "2023-11-25,23:50,0:05", {"timezone": "Asia/Tokyo"}),
        ("date,start_time,end_time", "20231125,2350,5", {}),
        ("start_date,start_time,end_date,end_time", "2023-11-25,23:50,2023-11-26,00:05", {}),
        ("d,a,b", "2023-11-25,23:50,00:05", {"columns": "time=d+a,dropoff_time=d+b"}),
        ("start_time,end_time", "12-31 23:50,01-01 00:05", {"date": "2023-12"}),
        ("start_time,end_time", "1430,1445", {"date": "2023-11-25", "time_unit": "min"}),
    ],
)
def test_a_trip_may_run_past_midnight(trace_of, header, row, options):
    assert durations_of(trace_of(header, row, **options)) == [900]


def test_clocks_and_dates_in_order_run_on_into_the_next_day_and_year(trace_of):
    evening = trace_of("start_time", "23:50", "23:59", "00:10", date="2023-11-25")
    assert times_of(evening) == [NIGHT, NIGHT + 540, NIGHT + 1200]
    with pytest.raises(InputError, match="--date 2023-12"):
        trace_of("start_time", "12-31 23:50", "01-01 00:10", date="2023")
    trace = trace_of("start_time", "12-31 23:50", "01-01 00:10", date="2023-12")
    assert times_of(trace) == [unix("2023-12-31 23:50"), unix("2024-01-01 00:10")]


@pytest.mark.parametrize(
    ("name", "place", "given", "meant"),
    [
        ("CST", "31.2,121.5", None, "Asia/Shanghai"),
        ("CST", "41.9,-87.6", None, "America/Chicago"),
        ("CST", "23.1,-82.4", None, "America/Havana"),
        ("CST", "52.5,13.4", "Asia/Taipei", "Asia/Taipei"),
        ("CST", "25.8,-80.2", "America/New_York", "America/Chicago"),
        ("IST", "28.6,77.2", None, "Asia/Kolkata"),
        ("IST", "32.1,34.8", None, "Asia/Jerusalem"),
        ("PST", "14.6,121.0", None, "Asia/Manila"),
        ("BST", "23.8,90.4", "Asia/Dhaka", "Asia/Dhaka"),
        ("AEDT", "-33.9,151.2", None, "Australia/Sydney"),
    ],
)
def test_an_abbreviation_means_what_it_does_there(trace_of, name, place, given, meant):
    moment = f"2023-11-25 07:04:00 {name}"
    trace = trace_of("start_time", moment, ride=f"{place},{place}", timezone=given, start=moment)
    assert times_of(trace) == [datetime(2023, 11, 25, 7, 4, tzinfo=ZoneInfo(meant)).timestamp()]


def test_an_abbreviation_that_nothing_settles_is_refused(trace_of):
    with pytest.raises(InputError, match=r"'2023-11-25 07:04 IST': IST is .* --timezone Asia/Kolkata or"):
        trace_of("start_time", "2023-11-25 07:04 IST")
    with pytest.raises(InputError, match="unreadable time"):
        trace_of("start_time", "2023-11-25 07:04 XQT")


def test_from_counts_as_the_traces_numbers_do(trace_of):
    trace = trace_of(
        "start_time", "10", "20", "30", time_unit="min", date="2023-11-25", start="15", end="0:25"
    )
    assert times_of(trace) == [unix("2023-11-25 00:20")]
