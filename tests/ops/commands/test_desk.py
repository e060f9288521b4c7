"""The trips and fleet topics and the desk's commands, on a real broker with a real worker."""

import json
import re
import sys
import time
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

from hailgrid.errors import InputError
from hailgrid.model import DroppedOff, Hailed, Offline, Online, Order, PickedUp, Position
from hailgrid.settings import Settings
from hailgrid_map import feed
from hailgrid_ops import processes
from hailgrid_ops.bench.kafka_workers import PATIENCE_S, Workers
from hailgrid_ops.cli import hailgrid
from hailgrid_ops.ports import free_port
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection
from hailgrid_streams.repartition import repartition
from tests.support.browser import chromium, clean_page
from tests.support.live_fleet import city_grid
from tests.support.local import eventually
from tests.support.tools import tool
from tests.support.topics import delete_topic, make_topic

pytestmark = pytest.mark.kafka

ZONES = 2


@pytest.fixture(scope="module")
def desk(broker, tmp_path_factory):
    """One cluster for all the tests. Each keeps to a place of its own, out of reach of the others' cars."""
    connection = Connection(broker.address, "desk")
    ensure_cluster(connection, city_grid(ZONES), Settings(policy="nearest", max_pickup_s=120))
    with (
        Workers(connection, tmp_path_factory.mktemp("desk")) as workers,
        Client(connection) as client,
    ):

        def run(*arguments, exits=0):
            where = ["--broker", broker.address, "--prefix", "desk"]
            result = CliRunner().invoke(hailgrid, [*arguments, *where], catch_exceptions=False)
            assert result.exit_code == exits, result.output
            return json.loads(result.stdout) if "--json" in arguments else result.output

        def place(order_id, lat, *drivers, to_lon=-3.68):
            """An order, and drivers some hundreds of metres north of it. Returns once the nearest has it."""
            client.send(
                *(Online(name, time.time(), lat + hundreds / 1110, -3.7) for name, hundreds in drivers)
            )
            records = client.assignments(idle_s=PATIENCE_S)
            time.sleep(0.3)  # So that the zone knows all of the drivers.
            client.send(Order(order_id, time.time(), lat, -3.7, lat, to_lon))
            return next(record for record in records if record.order_id == order_id)

        def reaches(order_id, state):
            return eventually(
                lambda: (shown := run("order", "show", order_id, "--json"))["state"] == state and shown
            )

        worker = workers.settle(1).alive[0]
        yield SimpleNamespace(
            client=client, workers=workers, worker=worker, run=run, place=place, reaches=reaches
        )


def test_a_ride_is_followed_to_its_end_by_the_client_tail_and_show(desk):
    trips, name = desk.client.trips(idle_s=PATIENCE_S), "o\x1b[2J"
    assert desk.place(name, 40.0, ("a", 1)).driver_id == "a"
    shown = desk.run("order", "show", name)
    assert "State        assigned\nDriver       a\n" in shown and "\x1b" not in shown
    desk.client.send(PickedUp("a", time.time(), name))
    assert desk.reaches(name, "on_board")["inferred"] is False
    assert desk.run("order", "cancel", name, "--json", exits=1)["refused"] == "on_board"
    driver = desk.run("driver", "show", "a", "--json")
    assert (driver["state"], [stop["kind"] for stop in driver["plan"]]) == ("carrying", ["dropoff"])
    desk.client.send(DroppedOff("a", time.time(), name))
    states = []
    while "completed" not in states:
        states.append(next(trips).state)
    assert states == ["waiting", "assigned", "on_board", "completed"]
    tailed = desk.run("tail", "--topic", "trips", "--from-start", "--limit", "4")
    assert [json.loads(line)["state"] for line in tailed.splitlines()] == states
    assert "completed, driver a" in desk.run("order", "show", name)
    assert "State        idle" in desk.run("driver", "show", "a")
    for what in ("order", "driver"):
        with pytest.raises(InputError, match=f"no {what} 'nobody'"):
            desk.run(what, "show", "nobody")


def test_the_desk_moves_an_order_and_is_told_why_it_may_not(desk):
    assert desk.place("moved", 40.2, ("near", 1), ("far", 30)).driver_id == "near"
    assert "(unknown_driver)" in desk.run("order", "assign", "moved", "nobody", exits=1)
    assert desk.run("order", "assign", "moved", "--driver", "far", "--json")["driver_id"] == "far"
    assert desk.run("driver", "show", "near", "--json")["plan"] == []
    desk.run("order", "unassign", "moved")
    eventually(lambda: desk.run("order", "show", "moved", "--json")["driver_id"] == "near")
    records = desk.run("order", "cancel", "moved", "--reason", "no_show", "--json")["records"]
    assert [(record["driver_id"], record.get("reason")) for record in records] == [
        *(("near", None), ("near", "operator"), ("far", None), ("far", "operator")),
        *(("near", None), ("near", "no_show")),
    ]
    assert desk.run("order", "cancel", "moved", "--json")["records"] == records
    assert "the order is cancelled" in desk.run("order", "assign", "moved", "far", exits=1)


def test_inferred_stops_are_counted_and_shown_and_a_no_show_still_overrides_them(desk):
    desk.place("no-show", 40.8, ("n", 0), to_lon=-3.7)  # So short that it could be over at once.
    desk.client.send(Order("next", time.time(), 40.8, -3.68, 40.8, -3.66))
    desk.run("order", "assign", "next", "n")
    desk.client.send(PickedUp("n", time.time(), "next"))
    assert desk.reaches("no-show", "completed")["inferred"] is True
    eventually(lambda: desk.worker.metric("hailgrid_inferred_stops_total", stop="dropoff") == 1)
    assert desk.run("order", "cancel", "no-show", "--reason", "no_show", "--json")["state"] == "cancelled"
    desk.client.send(Hailed("n", time.time()))
    eventually(lambda: "hailed (takes no orders)" in desk.run("driver", "show", "n"))


def test_a_busy_car_is_shown_at_its_latest_position_that_can_be_believed(desk):
    desk.place("far-off", 41.2, ("busy", 3))
    for step in (3, 2.9, 2.8):
        desk.client.send(last := Position("busy", time.time(), 41.2 + step / 1110, -3.7))
        time.sleep(0.2)
    desk.client.send(Position("busy", time.time(), 45.0, -3.7), Position("busy", time.time(), 0.0, 0.0))
    shown = desk.run("driver", "show", "busy", "--json")
    assert (shown["state"], shown["lat"], shown["position_time"]) == (
        "to_pickup",
        last.lat,
        pytest.approx(last.time, abs=0.1),
    )


def test_the_desk_reserves_a_booking_sees_one_at_risk_and_a_car_is_sent_from_afar(desk):
    now = time.time()
    desk.client.send(Order("tomorrow", now, 43.0, -3.7, 43.0, -3.68, pickup_after=now + 86_400))
    assert desk.run("order", "assign", "tomorrow", "night_owl", "--json")["reserved_for"] == "night_owl"
    assert re.search(r"^tomorrow +booked, reserved for night_owl ", desk.run("order", "list"), re.MULTILINE)
    assert desk.run("order", "unassign", "tomorrow", "--json").get("reserved_for") is None
    desk.client.send(Order("lonely", now, 44.0, -3.7, 44.0, -3.68, pickup_after=now + 1000))
    eventually(lambda: desk.run("order", "show", "lonely", "--json").get("at_risk"))
    assert re.search(r"^lonely +booked \(at risk\)", desk.run("order", "list", "--at-risk"), re.MULTILINE)
    desk.run("order", "cancel", "lonely")
    desk.client.send(Online("from_afar", now, 44.045, -3.7))
    eventually(lambda: "from_afar" in desk.run("driver", "list"))
    desk.client.send(Order("soon", now, 44.0, -3.7, 44.0, -3.68, pickup_after=now + 1000))
    assert desk.reaches("soon", "assigned")["driver_id"] == "from_afar"
    for order_id in ("tomorrow", "soon"):
        desk.run("order", "cancel", order_id)
    desk.client.send(Offline("from_afar", time.time()))


def test_the_lists_have_bookings_and_drivers_and_filter_them(desk):
    def listed(what, *filters):
        return [each[f"{what}_id"] for each in desk.run(what, "list", *filters, "--json")["items"]]

    now = time.time()
    desk.client.send(Online("van\x1b", now, 42.0, -3.7, tags=("ramp",)))
    desk.client.send(Order("later", now, 41.0, -3.7, 41.0, -3.68, 12.5, pickup_after=now + 20 * 86_400))
    desk.place("listed", 41.4, ("lister", 1))
    assert desk.reaches("later", "booked")["price"] == 12.5
    assert listed("order")[-2:] == ["listed", "later"]
    assert (listed("order", "--state=booked"), listed("order", "--driver=lister")) == (["later"], ["listed"])
    assert desk.run("order", "cancel", "later", "--json")["state"] == "cancelled"
    assert "later" not in listed("order") and "later" in listed("order", "--state=ended")
    assert listed("driver", "--tag=ramp", "--takes-orders") == ["van\x1b"]
    assert "lister" in listed("driver", "--state=to_pickup") and "lister" not in listed(
        "driver", "--state=idle"
    )
    table = desk.run("driver", "list")
    assert re.search(r"^lister +to pickup .* 0 of 3 +listed", table, re.MULTILINE) and "\x1b" not in table
    assert re.search(r"^listed +assigned +lister ", desk.run("order", "list"), re.MULTILINE)
    tailed = desk.run("tail", "--topic", "fleet", "--from-start", "--idle", "0.5").splitlines()
    assert {json.loads(line)["driver_id"] for line in tailed} == set(listed("driver"))


@pytest.mark.browser
def test_a_map_that_starts_late_agrees_with_the_lists(desk, tmp_path):
    now, port, log = time.time(), free_port(), tmp_path / "watch.log"
    desk.client.send(Order("next-week", now, 42.5, -3.7, 42.5, -3.68, pickup_after=now + 7 * 86_400))
    desk.client.send(*(Online(f"parked{n}", now, 43.0 + n / 1000, -3.7) for n in range(150)))
    for _ in range(feed.LOOK_BACK["drivers"]):  # So that those events are far back in their topic.
        desk.client.send(Position("stranger", now, 43.0, -3.7), Position("other", now, 43.0, -3.7))
    idle = len(desk.run("driver", "list", "--state=idle", "--json")["items"])
    where = [f"--broker={desk.client.connection.broker}", "--prefix=desk", f"--port={port}"]
    watch = processes.spawn([sys.executable, "-m", "hailgrid_ops", "watch", *where], log)
    try:
        eventually(lambda: "Live map at" in log.read_text())
        with chromium(tool("chromium")) as browser, clean_page(browser, f"http://127.0.0.1:{port}/") as page:
            assert idle >= 150
            expect(page.locator("#legend")).to_contain_text(f"Idle{idle}", timeout=60_000)
            page.get_by_label("Order id").fill("next-week")
            page.keyboard.press("Enter")
            expect(page.locator("#order-status")).to_have_text("booked", timeout=30_000)
    finally:
        processes.stop([watch], grace_s=0)


def test_dispatch_and_the_desk_outlast_both_topics_and_nothing_is_missing_afterwards(desk):
    connection, topics, worker = desk.client.connection, desk.client.connection.topics, desk.worker
    desk.place("before", 40.4, ("b", 1))
    for topic in (topics.trips, topics.fleet):
        delete_topic(connection, topic)
    assert desk.place("without", 40.6, ("c", 1)).driver_id == "c"
    assert [len(worker.logged(f"dispatching_without_{kind}")) for kind in ("trips", "fleet")] == [1, 1]
    desk.client.send(PickedUp("c", time.time(), "without"))
    desk.reaches("without", "on_board")
    assert desk.run("order", "finish", "without", "--json")["state"] == "completed"
    assert desk.run("driver", "show", "c", "--json")["state"] == "idle"
    assert desk.run("order", "show", "before", "--json")["driver_id"] == "b"
    eventually(lambda: worker.metric("hailgrid_unwritten_trips_total") >= 3)

    make_topic(connection, topics.fleet, ZONES, settings={"cleanup.policy": "compact"})
    eventually(lambda: worker.logged("fleet_resumed"))
    eventually(lambda: {"b", "c"} <= latest(desk.client.drivers, "driver_id").keys())

    desk.workers.stop(worker, grace_s=0)
    repartition(connection, 1)  # It makes the trips topic again.
    desk.workers.settle(1)
    wanted = {"before": "assigned", "without": "completed"}
    eventually(lambda: wanted.items() <= latest(desk.client.trips, "order_id").items())


def latest(read, key):
    return {getattr(record, key): record.state for record in read(from_start=True, idle_s=0.5)}
