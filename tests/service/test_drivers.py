"""What drivers and their trackers send, and what they are shown."""

import time
from datetime import UTC, datetime

import pytest

from tests.support.local import eventually
from tests.support.service import RIDE, Firm, new_id


@pytest.fixture(scope="module")
def firm(broker, tmp_path_factory):
    with Firm.on(broker, tmp_path_factory.mktemp("firm")) as running:
        yield running


def seen_at(firm, driver_id, lat):
    eventually(lambda: firm.admin.get(f"/v1/drivers/{driver_id}").json().get("lat") == lat, 10)


def test_events_with_no_times_keep_their_order(firm):
    driver_id = new_id()
    events = [
        {"type": "online", "lat": 40.75, "lon": -73.99},
        {"type": "position", "lat": 40.7501, "lon": -73.99},
    ]
    answer = firm.admin.post(f"/v1/drivers/{driver_id}/events", json=[*events, {"type": "pause"}])
    assert (answer.status_code, answer.json()) == (202, {"events": 3})
    seen_at(firm, driver_id, 40.7501)
    eventually(lambda: firm.admin.get(f"/v1/drivers/{driver_id}").json()["state"] == "paused", 10)


def test_a_gateway_sends_many_drivers_at_once_and_they_are_listed(firm):
    ids = [f"gateway-{number:03}" for number in range(250)]
    batch = [{"type": "online", "driver_id": key, "lat": 10, "lon": 10} for key in ids]
    assert firm.admin.post("/v1/driver-events", json=batch).status_code == 202

    def listed():
        found, cursor = [], ""
        while cursor is not None:
            page = firm.admin.get("/v1/drivers", params={"state": "idle", "cursor": cursor}).json()
            found, cursor = found + [driver["driver_id"] for driver in page["items"]], page["next"]
        return [key for key in found if key.startswith("gateway")]

    eventually(lambda: listed() == ids, 20)
    assert firm.admin.get("/v1/drivers", params={"state": "hailed"}).json() == {"items": [], "next": None}


@pytest.mark.parametrize(
    ("bad", "field"),
    [
        ({"type": "position", "lat": 95, "lon": 0}, "[1].lat"),
        ({"type": "position", "lat": 5}, "[1].lon"),
        ({"type": "flying"}, "[1].type"),
        ({"type": "offline", "time": 9e10}, "[1].time"),
        ({"type": "pause", "until": 5}, "[1].until"),
        ({"type": "hailed", "dest_lat": 5}, "[1].dest_lat"),
        ({"type": "online", "lat": 1, "lon": 1, "end_time": 5}, "[1].end_time"),
        ({"type": "offline", "driver_id": "another"}, "[1].driver_id"),
    ],
)
def test_an_array_with_a_bad_event_is_refused_whole(firm, bad, field):
    driver_id = new_id()
    answer = firm.admin.post(
        f"/v1/drivers/{driver_id}/events", json=[{"type": "online", "lat": 1, "lon": 1}, bad]
    )
    assert (answer.status_code, answer.json()["field"]) == (422, field)
    firm.put_on_duty(lat=2)
    assert firm.admin.get(f"/v1/drivers/{driver_id}").status_code == 404


def test_too_many_events_are_refused(firm):
    post = firm.admin.post
    assert (
        post("/v1/driver-events", json=[{"type": "offline", "driver_id": "d"}] * 5001).json()["field"]
        == "body"
    )
    assert post("/v1/driver-events", content=b" " * (2 << 20)).status_code == 413
    assert post("/v1/driver-events", json=[{"type": "offline"}]).json()["field"] == "[0].driver_id"


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


FIXES = {
    "query": lambda now: (
        "GET",
        {"id": "123456", "lat": 40.7501, "lon": -73.99, "timestamp": now, "speed": 0},
        {},
    ),
    "query by POST": lambda now: (
        "POST",
        {"lat": 40.7501, "lon": -73.99, "timestamp": int(now * 1000), "bearing": ""},
        {},
    ),
    "location": lambda now: ("GET", {"deviceid": "x", "location": "40.7501,-73.99", "heading": 90}, {}),
    "form": lambda now: (
        "POST",
        {},
        {"data": {"lat": 40.7501, "lon": -73.99, "timestamp": iso(now).replace("T", " ")}},
    ),
    "JSON": lambda now: (
        "POST",
        {},
        {
            "json": {
                "device_id": "x",
                "location": {
                    "timestamp": iso(now),
                    "coords": {
                        "latitude": 40.7501,
                        "longitude": -73.99,
                        "heading": -1,
                        "speed": -1,
                        "accuracy": 5,
                    },
                    "battery": {"level": 1},
                },
            }
        },
    ),
}


@pytest.mark.parametrize("form", FIXES)
def test_a_stock_tracker_moves_its_driver(firm, form):
    driver_id = firm.put_on_duty()
    method, query, body = FIXES[form](time.time() + 1)
    answer = firm.client().request(
        method, "/v1/osmand", params=query | {"token": firm.token("driver", driver_id)}, **body
    )
    assert (answer.status_code, answer.json()) == (200, {"events": 1})
    seen_at(firm, driver_id, 40.7501)


def test_a_trackers_useless_fix_is_counted_and_a_malformed_one_refused(firm):
    phone = firm.client("driver", new_id())
    for useless in ({"valid": "false"}, {"timestamp": time.time() + 1e6}):
        assert phone.get("/v1/osmand", params={"lat": 1, "lon": 1} | useless).json() == {"events": 0}
    metrics = phone.get("/metrics").text
    assert all(
        f'dropped_total{{reason="{reason}"}} 1.0' in metrics for reason in ("invalid_fix", "dated_in_future")
    )
    for query, field in (
        ("lat=1", "lon"),
        ("lat=nan&lon=1", "lat"),
        ("lat=1&lon=1&timestamp=inf", "timestamp"),
    ):
        assert phone.get(f"/v1/osmand?{query}").json()["field"] == field
    assert (
        phone.post("/v1/osmand", json={"location": {"coords": {}}}).json()["field"]
        == "location.coords.latitude"
    )
    assert phone.post("/v1/osmand", content=b"{").status_code == 400


def test_a_ride_has_its_track(firm):
    driver_id, order_id = firm.ride(dropoff_lat=RIDE["pickup_lat"] + 0.0012, dropoff_lon=RIDE["pickup_lon"])
    firm.report(driver_id, "picked_up", order_id=order_id)
    eventually(lambda: firm.admin.get(f"/v1/drivers/{driver_id}").json()["state"] == "carrying", 10)
    firm.report(driver_id, "position", lat=40.7516, lon=-73.9914)
    seen_at(firm, driver_id, 40.7516)
    firm.report(driver_id, "dropped_off", order_id=order_id)
    assert firm.order(order_id, "completed")["track"]["coordinates"][1] == [-73.9914, 40.7516]
    firm.admin.delete(f"/v1/orders/{order_id}/personal")
    assert "track" not in firm.order(order_id)


def test_a_restarted_service_tells_a_phone_its_job_and_stops_cleanly(firm):
    driver_id, order_id = firm.ride(details="Gate 4")
    firm.report(driver_id, "position", lat=40.7502, lon=-73.99)
    with firm.admin.stream("GET", "/v1/events"):
        firm.services[0].terminate()
        assert firm.services[0].wait(30) == 0
    firm.start_service()
    firm.wait_until_ready()
    driver = firm.client("driver", driver_id).get(f"/v1/drivers/{driver_id}").json()
    assert [(job["order_id"], job["details"]) for job in driver["jobs"]] == [(order_id, "Gate 4")]
    assert driver["lat"] == 40.7502
    assert "Traceback" not in firm.log()
