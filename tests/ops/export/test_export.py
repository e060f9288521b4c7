"""`hailgrid export`, on what a real dispatcher said and the real recorder stored."""

import csv
import json
import math
import shlex
import tomllib
from contextlib import closing
from dataclasses import replace
from html import escape

import numpy as np
import pytest
from click.testing import CliRunner

from hailgrid.dispatcher import Dispatcher
from hailgrid.errors import InputError
from hailgrid.model import Cancel, Declined, DroppedOff, Hailed, Offline, Order, Pause, PickedUp
from hailgrid.settings import Settings
from hailgrid_ops.cli import hailgrid
from hailgrid_ops.export.riders import drawn_patience
from hailgrid_ops.export.span import Span
from hailgrid_replay.playing.city import generated_city
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from hailgrid_service.records import period
from hailgrid_service.records.database import Database
from hailgrid_service.records.erasure import erase_order
from hailgrid_service.records.offsets import note_cluster
from hailgrid_service.records.orders import Placement, find_orders, place_order
from hailgrid_service.records.recording import RideTrack, store_news
from hailgrid_service.records.tables import departures
from tests.support.axe import assert_accessible
from tests.support.browser import MARKUP, PHONE, chromium, clean_page
from tests.support.cities import cities_file, entry
from tests.support.runs import T0, TEN_METRES_A_SECOND, at, driver, outcomes
from tests.support.tools import tool

SETTINGS = Settings(policy="nearest", speed_kmh=TEN_METRES_A_SECOND, traffic="fixed", surge_cap=1)


def run(*arguments):
    return CliRunner().invoke(hailgrid, list(map(str, arguments)), catch_exceptions=False)


class Day:
    """A dispatcher whose records go to a database. Times are seconds after T0, and places metres along a road."""

    def __init__(self, database, url, folder):
        self.database, self.url, self.out, self.tracks = database, url, folder / "my day", {}
        self.start(SETTINGS)

    def start(self, settings, time=-90_000):
        self.dispatcher = Dispatcher(settings)
        with self.database.writing() as sql:
            note_cluster(sql, "cluster", settings, T0 + time)

    def store(self, news):
        with self.database.writing() as sql:
            store_news(sql, news, T0, self.tracks)

    def send(self, *events):
        for event in events:
            news = []
            while (due := self.dispatcher.next_timer()) < event.time:
                step = self.dispatcher.step([], due)
                news += (*step.trips, *step.drivers)
            step = self.dispatcher.step([event], event.time)
            self.store([*news, *step.trips, *step.drivers])

    def ride(self, order_id, driver_id, time, car_m, start_m, end_m, meter=(), **terms):
        """A car at `car_m` serves an order, on time."""
        pickup = time + abs(start_m - car_m) / 10
        self.send(
            order(order_id, time, start_m, end_m, **terms),
            PickedUp(driver_id, T0 + pickup, order_id),
            DroppedOff(driver_id, T0 + pickup + abs(end_m - start_m) / 10, order_id, *meter),
        )

    def export(self, start=0, end=3600, *flags):
        times = ("--from", T0 + start, "--to", T0 + end)
        self.result = run("export", *times, "--out", self.out, "--database", self.url, *flags)
        return self

    def rows(self, name):
        with (self.out / f"{name}.csv").open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    def cells(self, name, *columns):
        return [tuple(row[column] for column in columns) for row in self.rows(name)]

    def again(self, *flags):
        """Run the command that the export printed."""
        command = shlex.split(self.result.stdout.splitlines()[-1])
        result = run(*command[1:], "--out", self.out / "run", *flags)
        assert result.stderr == ""  # Nothing was dropped or assumed.
        return json.loads((self.out / "run/summary.json").read_text())


def order(order_id, time, start_m, end_m, **terms):
    return Order(order_id, T0 + time, *at(start_m), *at(end_m), **terms)


def cancel(order_id, time, start_m, reason=None):
    return Cancel(order_id, T0 + time, *at(start_m), reason)


@pytest.fixture
def day(database_url, tmp_path, monkeypatch):
    monkeypatch.setattr(period, "BATCH", 2)
    with closing(Database(database_url)) as database:
        yield Day(database, database_url, tmp_path)


@pytest.fixture
def plain_day(tmp_path):
    with closing(Database(tmp_path / "records.sqlite")) as database:
        yield Day(database, tmp_path / "records.sqlite", tmp_path)


def test_trips_and_earnings_say_what_really_happened(day):
    day.send(driver("d", -600, 0))
    day.ride("metered", "d", 100, 0, 500, 2500, meter=(21.5, 2222), price=9)
    day.tracks["tracked"] = RideTrack([at(2500)[::-1], at(3500)[::-1]], 1111.0)
    day.ride("tracked", "d", 400, 2500, 2500, 3500, price=7)
    day.send(order("unreported", 600, 3600, 4600, price=5), DroppedOff("d", T0 + 710, "unreported"))
    day.send(order("absent", 800, 4700, 0), cancel("absent", 900, 4700, "no_show"))
    day.send(Pause("d", T0 + 1000, T0 + 1900), order("gone", 1100, 0, 900), cancel("gone", 1130, 0))
    day.send(order("nowhere", 1200, math.nan, 0), order("unmet", 1210, 90_000, 91_000))
    day.send(Hailed("d", T0 + 2000), driver("d", 2500, 0), order("coming", 3500, 2000, 0))
    day.export()
    assert day.cells("trips", "order_id", "outcome", "reason", "driver_id", "wait_s", "ride_s") == [
        ("metered", "completed", "", "d", "50.0", "200.0"),
        ("tracked", "completed", "", "d", "0.0", "100.0"),
        ("unreported", "completed", "", "d", "10.0", "100.0"),
        ("absent", "cancelled", "no_show", "d", "", ""),
        ("gone", "cancelled", "cancelled_by_rider", "", "", ""),
        ("nowhere", "rejected", "bad_coordinates", "", "", ""),
        ("unmet", "expired", "no_driver_in_reach", "", "", ""),
        ("coming", "assigned", "", "d", "", ""),
    ]
    assert day.cells("trips", "price", "fare", "distance_m", "distance_from", "pickup_inferred")[:3] == [
        ("9.0", "21.5", "2222", "meter", "false"),
        ("7.0", "", "1111", "track", "false"),
        ("5.0", "", "1000", "planned", "true"),
    ]
    first, *_, coming = day.rows("trips")
    assert (first["pickup_at"], coming["pickup_at"]) == ("2023-11-14T22:15:50+00:00", "")
    assert [[*row.values()] for row in day.rows("earnings")] == [
        ["d", "0.75", "0.25", "3", "4.333", "33.5", "1"]
    ]
    assert "Rejected orders, which orders.csv leaves out: 1" in day.result.stderr
    assert dict(day.cells("orders", "order_id", "cancel_time"))["gone"] == str(T0 + 1130)
    assert [float(time) - T0 for (time,) in day.cells("drivers", "time")] == [0, 1900, 2500]
    assert day.again()["orders"] == 7


def test_each_order_is_in_the_period_in_which_it_was_due_and_cars_start_where_they_came_free(day):
    day.send(order("booked", -80_000, 200, 900, pickup_after=T0 + 3000))
    day.send(order("dropped", -79_000, 0, 900, pickup_after=T0 + 2000), cancel("dropped", -78_000, 0))
    day.send(
        driver("busy", -900, 0, end_time=T0 + 3500),
        driver("idle", -900, 50_000, seats=6, tags=("van", "pets")),
    )
    day.ride("earlier", "idle", -800, 50_000, 50_000, 51_000)
    day.ride("across", "busy", -100, 0, 0, 3000)
    day.send(
        order("tomorrow", 300, 0, 900, pickup_after=T0 + 50_000), driver("brief", 400, 90_000, max_trips=2)
    )
    day.send(
        Offline("brief", T0 + 900),
        PickedUp("busy", T0 + 3000, "booked"),
        DroppedOff("busy", T0 + 3070, "booked"),
    )
    day.ride("late", "idle", 3590, 51_000, 51_500, 52_000)
    periods = ((-90_000, 0), (3600, 90_000), (0, 3600))
    assert [[row["order_id"] for row in day.export(*period).rows("trips")] for period in periods] == [
        ["dropped", "earlier", "across"],
        ["tomorrow"],
        ["booked", "late"],
    ]
    assert "for a later time, and are left out: 1" in day.result.stderr
    shifts = {row.pop("driver_id"): row for row in day.rows("drivers")}
    starts = {name: (float(row["time"]) - T0, float(row["lat"])) for name, row in shifts.items()}
    assert (starts["busy"], starts["idle"]) == ((200, at(3000)[0]), (0, at(51_000)[0]))
    assert float(shifts["busy"]["end_time"]) == T0 + 3500 and shifts["idle"]["end_time"] == ""
    assert T0 + 900 == float(shifts["brief"]["stopped_at"]) < float(shifts["brief"]["end_time"])
    assert (shifts["idle"]["seats"], set(shifts["idle"]["tags"].split("|"))) == ("6", {"van", "pets"})
    assert shifts["brief"]["max_trips"] == "2"
    day.again()
    assert {key: round(float(row["pickup_at"]) - T0) for key, row in outcomes(day.out / "run").items()} == {
        "booked": 3000,
        "late": 3640,
    }


def test_text_stays_text_and_every_id_comes_through_the_simulator(day):
    car = '=cmd|"<script>alert(1)</script>'
    ids = [
        "=1+1",
        "@x,y",
        "12.0",
        "12",
        " 12",
        "a\nb\0",
        "'; DROP TABLE orders;--",
        "NULL",
        "twice#2",
        "twice",
    ]
    day.send(driver(car, 0, 0))
    for number, order_id in enumerate(ids):
        day.ride(order_id, car, 100 * number + 1, 0, 100, 0)
    ids.append("later")  # The dispatcher forgets old ids as other orders end.
    day.ride("later", car, 8000, 0, 100, 0)
    day.ride("twice", car, 9000, 0, 100, 0)
    day.export(0, 10_000)
    assert [name for (name,) in day.cells("trips", "order_id")] == ["'=1+1", "'@x,y", *ids[2:], "twice"]
    assert day.cells("earnings", "driver_id", "trips") == [("'" + car, "12")]
    page = (day.out / "report.html").read_text()
    assert "<script" not in page and escape("<script>alert(1)") in page
    assert day.again()["assigned"] == 12
    played = outcomes(day.out / "run")
    assert [*played] == ["'=1+1", "'@x,y", *ids[2:], "twice#3"]
    assert {row["driver_id"] for row in played.values()} == {"'" + car}


@pytest.mark.browser
def test_the_report_fits_a_phone_and_shows_markup_as_text(plain_day):
    plain_day.send(driver(MARKUP, 0, 0))
    plain_day.ride("served", MARKUP, 10, 0, 500, 900, price=12.5)
    plain_day.send(order("lost", 900, 20_000, 0), cancel("lost", 950, 20_000))
    url = (plain_day.export().out / "report.html").as_uri()
    with chromium(tool("chromium")) as browser, clean_page(browser, url, **PHONE) as page:
        cells = page.locator("#drivers td").all_inner_texts()
        assert (cells[0], cells[-1]) == (MARKUP, "12.50")
        assert page.locator("#orders-over-time .legend span").all_inner_texts() == ["completed", "cancelled"]
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
        assert_accessible(page)


def test_nothing_personal_or_unsent_is_exported_and_erasure_reaches_the_next_departure(day):
    day.send(driver("d", 0, 0))
    private = order("private", 10, 123, 4567, avoid=("rude",), pickup_by=T0 + 500)
    with day.database.writing() as sql:
        for each in (private, order("unsent", 20, 0, 900)):
            place_order(
                sql, Placement("site", None, "digest", "http://here"), each, '{"name": "Ada Lovelace"}'
            )
    day.ride("private", "d", 10, 0, 123, 4567, avoid=("rude",), pickup_by=T0 + 500)
    day.ride("next", "d", 600, 4567, 6000, 7000)
    day.ride("last", "d", 1000, 7000, 8000, 9000)

    def exported():
        return "".join(path.read_text() for path in day.export().out.iterdir())

    def departures_m():
        with day.database.reading() as sql:
            return {
                round((row.lat - at(0)[0]) / (at(1)[0] - at(0)[0]))
                for row in sql.execute(departures.select())
            }

    assert not [word for word in ("Ada", "unsent") if word in exported()] and str(at(4567)[0]) in exported()
    assert day.cells("orders", "avoid", "pickup_by")[0] == ("rude", str(T0 + 500))
    assert departures_m() == {0, 4567, 7000}
    with day.database.writing() as sql:
        erase_order(sql, find_orders(sql, ["private"])["private"])
    assert str(at(4567)[0])[:7] not in exported() and departures_m() == {7000}
    assert day.cells("trips", "erased", "dropoff_lat")[0] == ("true", "40.04")


def test_an_export_sees_one_moment_while_the_service_writes(day):
    day.send(*(order(f"o{number}", number, 0, 900) for number in range(5)))
    with period.read_period(day.database, T0, T0 + 100) as records:
        day.send(cancel("o4", 6, 0), order("o5", 7, 0, 900))
        assert [each.trip.state for each in records.orders()] == ["waiting"] * 5


def test_an_empty_day_has_its_files_and_no_command(day):
    day.export()
    assert all(day.rows(name) == [] for name in ("trips", "earnings", "orders", "drivers"))
    assert "There were no orders" in (day.out / "report.html").read_text()
    assert "nothing to play again" in day.result.stderr and "simulate" not in day.result.stdout


def test_it_replaces_only_an_earlier_export(plain_day):
    plain_day.out.mkdir()
    (plain_day.out / "orders.csv").write_text("mine")
    with pytest.raises(InputError, match=r"orders\.csv that no export wrote"):
        plain_day.export()
    assert [path.read_text() for path in plain_day.out.iterdir()] == ["mine"]


def test_the_settings_that_held_longest_are_those_of_the_replay(plain_day, tmp_path):
    (tmp_path / "tariff.toml").write_text("[[rate]]\nflat = 39\n")
    chosen = Settings(policy="lookahead", seats=5, rescue=False, patience="30:300", options={"samples": 4})
    chosen = replace(chosen, tariff=str(tmp_path / "tariff.toml"))
    plain_day.start(chosen, 600)
    plain_day.send(driver("d", 700, 0), order("o", 800, 0, 900))
    plain_day.export(0, 3600, "--timezone", "Asia/Tokyo").again()
    assert "settings changed" in plain_day.result.stderr
    assert Settings(**json.loads((plain_day.out / "run/run.json").read_text())["settings"]) == chosen
    assert plain_day.cells("trips", "ordered_at") == [("2023-11-15T07:26:40+09:00",)]
    folder = plain_day.out
    flags = (
        "--drivers",
        folder / "drivers.csv",
        "--config",
        folder / "settings.toml",
        "--seeds=1",
        "--jobs=1",
    )
    assert "nearest" in run("compare", folder / "orders.csv", *flags, "--policies=nearest,lookahead").stdout


def test_declines_and_no_shows_come_again_at_their_rates_and_an_open_ride_keeps_its_car(plain_day):
    plain_day.send(driver("d", 0, 0), driver("e", 0, 500), order("a", 10, 0, 0, open_ended=True))
    plain_day.send(Declined("d", T0 + 20, "a"), PickedUp("e", T0 + 70, "a"), DroppedOff("e", T0 + 670, "a"))
    plain_day.send(order("b", 700, 100, 900), cancel("b", 800, 100, "no_show"))
    settings = tomllib.loads((plain_day.export().out / "settings.toml").read_text())
    assert settings["mishaps"] == "none,decline=0.333,no_show=0.5"
    assert plain_day.cells("orders", "via")[0] == ("40.0 -3.0 600",)


@pytest.mark.parametrize("mishaps", [None, "none,speed=12", "none,speed=45", "slow,boarding"])
def test_the_replay_has_the_speeds_that_the_cars_really_had(plain_day, mishaps):
    """The dispatcher is told 25 km/h, and never learns better."""
    settings, news = replace(SETTINGS, speed_kmh=25, stop_time_s=10), []
    city = generated_city(0, orders=150, duration_s=3600, radius_m=1500)
    trace = Trace.of(Trip(trip.order) for trip in city.trace.trips())
    live = Workload(trace, fleet=40, mishaps=mishaps and Mishaps.parse(mishaps), report_every_s=30)
    plain_day.start(settings, trace.start - T0)
    simulate(live, settings, watch=lambda _, step: news.extend((*step.trips, *step.drivers)))
    plain_day.store(news)
    plain_day.export(trace.start - T0, trace.end - T0 + 1)
    live_s = np.mean([float(wait_s) for (wait_s,) in plain_day.cells("trips", "wait_s") if wait_s])
    assert (plain_day.out / "day.traffic").exists() == bool(mishaps)
    flags = ("--seed", 7, *(("--report-every", 30) if mishaps else ()))
    assert plain_day.again(*flags)["wait_s"]["mean"] == pytest.approx(live_s, rel=0.1)


def test_drawn_patience_outlasts_the_real_wait_and_has_the_real_spread():
    chance = np.random.default_rng(1)
    patience_s, car_s = chance.uniform(60, 300, 4000), chance.exponential(150, 4000)
    rows = {"waited_s": np.minimum(patience_s, car_s), "gave_up": patience_s < car_s}
    drawn_s = drawn_patience(np.rec.fromarrays([*rows.values()], names=[*rows]))
    served = ~rows["gave_up"]
    assert (drawn_s[served] > car_s[served]).all()
    quartiles = (0.25, 0.5, 0.75)
    assert np.quantile(drawn_s[served], quartiles) == pytest.approx(
        np.quantile(patience_s[served], quartiles), rel=0.05
    )


@pytest.mark.parametrize(
    ("typed", "start", "hours"),
    [
        (("2023-11-14", "2023-11-15"), 1699920000, 24),
        (("20231114", "1700006400"), 1699920000, 24),
        (("2023-11-14t22:13:20z", "1700001800.0"), T0, 0.5),
        (("2023-11-14T06:00+01:00", "2023-11-14 07:00"), 1699938000, 1),
        (("2023-10-29", "2023-10-30", "Europe/Lisbon"), 1698534000, 25),
    ],
)
def test_a_period_is_read_as_people_write_it(typed, start, hours):
    span = Span.parse(*typed)
    assert (span.start, span.end - span.start) == (start, hours * 3600)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        (("2023-11-14", "2023-11-14"), "the next day's date"),
        (("yesterday", "2023-11-14"), "--from 'yesterday' is no time"),
        (("0", "1700000000000"), "not milliseconds"),
        (("0001-01-01", "2023-11-14"), "1970 to 2999"),
        (("0", "1", "Mars"), "--timezone 'Mars' is unknown"),
    ],
)
def test_a_period_that_cannot_be_meant_is_refused(typed, cause):
    with pytest.raises(InputError, match=cause):
        Span.parse(*typed)


def test_each_city_is_fitted_by_itself_and_one_with_no_orders_is_left_out(day, tmp_path):
    corners = {"Near": at(0), "Far": at(500_000), "Empty": at(900_000)}
    day.start(
        replace(SETTINGS, cities=cities_file(tmp_path, *(entry(*each) for each in corners.items()))), -50
    )
    events = []
    for start_m, slowness in ((0, 1.5), (500_000, 3.0)):
        events.append(driver(f"d{start_m}", 0, start_m))
        for n in range(8):
            name, time, ends_m = f"{start_m}-{n}", 1 + 400 * n, (start_m, start_m + 1000)[:: (-1) ** n]
            events += (order(name, time, *ends_m), PickedUp(f"d{start_m}", T0 + time, name))
            events.append(DroppedOff(f"d{start_m}", T0 + time + 100 * slowness, name))
    day.send(*sorted(events, key=lambda event: event.time))
    assert "Empty had no orders" in day.export().result.output
    assert [(city["name"], city["assigned"]) for city in day.again()["cities"]] == [("Near", 8), ("Far", 8)]
    for prefix, ride_s in (("0-", 150), ("500000-", 300)):
        rows = [row for name, row in outcomes(day.out / "run").items() if name.startswith(prefix)]
        rides_s = [float(row["dropoff_at"]) - float(row["pickup_at"]) for row in rows]
        assert np.mean(rides_s) == pytest.approx(ride_s, rel=0.2)
