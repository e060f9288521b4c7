"""Quotes, orders and the desk's actions, through two copies of the service on each kind of database."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest

from hailgrid.model import Order
from hailgrid.settings import Settings
from hailgrid_streams.client import Client
from tests.support.local import eventually
from tests.support.service import RIDE, Firm, in_path, new_id

CITY = [[[-74.1, 40.6], [-73.8, 40.6], [-73.8, 40.9], [-74.1, 40.9], [-74.1, 40.6]]]
NASTY = "'; DROP TABLE orders; -- <script>\r\nSet-Cookie: a=b %2F/../ \x00\x01 é 🚕"


@pytest.fixture(scope="module")
def firm(broker, database_of_module, tmp_path_factory):
    folder = tmp_path_factory.mktemp("firm")
    shape = {"type": "Polygon", "coordinates": CITY}
    area = {"type": "Feature", "properties": {"name": "City", "kind": "service"}, "geometry": shape}
    (folder / "areas.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [area]}))
    settings = Settings(policy="nearest", areas=str(folder / "areas.geojson"))
    with Firm.on(broker, folder, settings, database=database_of_module, copies=2) as running:
        yield running
        assert '"error"' not in running.log() + running.log("service-1")


def unserved():
    """An order that no car suits."""
    return RIDE | {"requires": [new_id()]}


def problem(answer):
    assert answer.headers["content-type"] == "application/problem+json"
    body = answer.json()
    assert body["status"] == answer.status_code
    return answer.status_code, body["code"], body.get("field")


def act(firm, order_id, action, **body):
    return firm.admin.post(f"/v1/orders/{in_path(order_id)}/{action}", json=body or None)


def test_a_ride_from_its_quote_to_its_end(firm):
    booker, tag = firm.client("booker"), new_id()
    assert booker.post("/v1/quotes", json=RIDE | {"requires": [tag]}).json()["wait_s"] is None
    driver_id = firm.put_on_duty(tags=[tag])
    quote = booker.post("/v1/quotes", json=RIDE | {"requires": [tag]}).json()
    assert quote["expires_at"] > time.time() + 200

    order_id = firm.place(booker, requires=[tag], quote_id=quote["quote_id"], details={"name": "Rider"})
    order = firm.order(order_id, "assigned")
    assert (order["price"], order["distance_m"]) == (quote["price"], quote["distance_m"])
    assert quote["wait_s"] == pytest.approx(order["pickup_at"] - order["ordered_at"], rel=0.3)
    assert (order["car"]["lat"], order["car"]["lon"]) == (40.75, -73.99)
    line = order["route"]["coordinates"]
    assert (line[0], line[-1]) == ([-73.99, 40.75], pytest.approx([RIDE["dropoff_lon"], RIDE["dropoff_lat"]]))

    link = "/v1/tracking/" + order["tracking_url"].rpartition("/track/")[2]
    tracked = firm.client(copy=1).get(link)
    assert tracked.json()["car"] == order["car"]
    assert "Rider" not in tracked.text
    assert order_id not in tracked.text

    phone = firm.client("driver", driver_id)
    assert [job["details"] for job in phone.get(f"/v1/drivers/{driver_id}").json()["jobs"]] == [
        {"name": "Rider"}
    ]
    stops = [
        {"type": "picked_up", "order_id": order_id},
        {"type": "dropped_off", "order_id": order_id, "fare": 12},
    ]
    assert phone.post(f"/v1/drivers/{driver_id}/events", json=stops).status_code == 202
    order = firm.order(order_id, "completed")
    assert [trip["state"] for trip in order["history"]] == ["waiting", "assigned", "on_board", "completed"]
    assert (order["fare"], order.get("car")) == (12, None)
    assert problem(firm.client().get(link))[:2] == (410, "ride_completed")
    eventually(lambda: "Rider" not in phone.get(f"/v1/drivers/{driver_id}").text)


def test_an_order_just_made_is_found_at_once_at_any_copy(firm):
    booker = firm.client("booker")
    elsewhere = firm.client(token=booker.token, copy=1)
    for _ in range(10):
        assert elsewhere.get(f"/v1/orders/{firm.place(booker, **unserved())}").json()["state"] == "waiting"


def test_repeats_at_once_at_two_copies_make_one_order(firm):
    token, body = firm.token("booker"), unserved()
    clients = [firm.client(token=token, copy=number % 2) for number in range(8)]
    with ThreadPoolExecutor(8) as pool:
        answers = list(
            pool.map(lambda c: c.post("/v1/orders", json=body, headers={"Idempotency-Key": "k"}), clients)
        )
    assert {(answer.status_code, answer.text) for answer in answers} == {(201, answers[0].text)}
    order_id = answers[0].json()["order_id"]
    assert act(firm, order_id, "cancel").status_code == 200

    reordered = dict(reversed(body.items()))
    assert (
        clients[1].post("/v1/orders", json=reordered, headers={"Idempotency-Key": "k"}).text
        == answers[0].text
    )
    other = clients[1].post("/v1/orders", json=body | {"seats": 2}, headers={"Idempotency-Key": "k"})
    assert problem(other) == (422, "idempotency_key_reused", "Idempotency-Key")
    listed = firm.admin.get("/v1/orders", params={"limit": 1000}).json()["items"]
    assert [order["order_id"] for order in listed if order.get("requires") == body["requires"]] == [order_id]
    stranger = firm.client("booker").post("/v1/orders", json=body, headers={"Idempotency-Key": "k"})
    assert stranger.json()["order_id"] != order_id


def test_an_id_is_taken_by_an_order_from_http_or_from_kafka(firm):
    body = unserved() | {"order_id": new_id()}
    firm.place(**body)
    with Client(firm.connection) as client:
        client.send(direct := Order(new_id(), time.time(), *RIDE.values(), requires=("none",)))
    firm.order(direct.order_id)
    for order_id in (body["order_id"], direct.order_id):
        again = firm.admin.post("/v1/orders", json=body | {"order_id": order_id})
        assert problem(again) == (409, "order_id_taken", "order_id")


@pytest.mark.parametrize(
    ("fields", "code", "field"),
    [
        ({"pickup_lat": 91}, "bad_field", "pickup_lat"),
        ({"pickup_lat": "nan"}, "bad_field", "pickup_lat"),
        ({"pickup_lon": None}, "bad_field", "pickup_lon"),
        ({"dropoff_lon": None}, "missing_field", "dropoff_lon"),
        ({"seats": 10**30}, "bad_field", "seats"),
        ({"order_id": "x" * 257}, "bad_field", "order_id"),
        ({"order_id": ".."}, "bad_id", "order_id"),
        ({"via": [{"lat": 1}]}, "missing_field", "via[0].lon"),
        ({"details": {"name": 1}}, "bad_field", "details"),
        ({"pickup_after": "tomorrow"}, "bad_time", "pickup_after"),
        ({"pickup_after": "2999-01-01T00:00Z"}, "bad_pickup_after", "pickup_after"),
        ({"time": 2e12}, "bad_time", "time"),
        ({"time": 9e10}, "dated_in_future", "time"),
        ({"dropoff_by": 5}, "bad_deadline", "dropoff_by"),
        ({"pickup_lat": 41.5}, "outside_service_area", "pickup_lat"),
        ({"willing_to_pay": 1}, "price_too_high", "willing_to_pay"),
        ({"quote_id": "made up"}, "quote_mismatch", "quote_id"),
    ],
)
def test_a_bad_order_is_refused_with_its_field(firm, fields, code, field):
    answer = firm.admin.post("/v1/orders", json=RIDE | fields)
    assert problem(answer) == (422, code, field)
    assert field in answer.json()["detail"]


def test_bodies_that_are_too_large_or_no_json(firm):
    post = firm.admin.post
    assert problem(post("/v1/orders", json=RIDE | {"details": "é" * 2100})) == (413, "too_large", "details")
    assert problem(post("/v1/orders", json=RIDE | {"other": "x" * 70_000}))[:2] == (413, "too_large")
    assert problem(post("/v1/orders", content=iter([b" " * 9000] * 9)))[:2] == (413, "too_large")
    for content in (b"{", b"[" * 30_000, b"\xff\xfe", b'{"details": "\\ud800"}', b'{"details": "\xff"}'):
        assert problem(post("/v1/orders", content=content))[:2] == (400, "undecodable")
    assert problem(post("/v1/orders")) == (422, "missing_field", "body")
    assert problem(firm.admin.get("/v1/nothing"))[:2] == (404, "not_found")


def test_a_quote_is_of_one_ride_and_a_change_prices_it_again(firm):
    body = unserved()
    quote = firm.admin.post("/v1/quotes", json=body).json()
    farther = {"dropoff_lat": 40.85, "dropoff_lon": -73.9}
    cheat = firm.admin.post("/v1/orders", json=body | farther | {"quote_id": quote["quote_id"]})
    assert problem(cheat) == (422, "quote_mismatch", "quote_id")
    order_id = firm.place(firm.client("booker", copy=1), **body, quote_id=quote["quote_id"])
    changed = act(firm, order_id, "change", **farther)
    assert changed.status_code == 200
    assert changed.json()["price"] > 2 * quote["price"]


def test_a_booking_by_iso_time_and_an_order_with_no_end(firm):
    when = (datetime.now(UTC) + timedelta(days=3)).replace(microsecond=0)
    order_id = firm.place(pickup_after=when.astimezone(timezone(timedelta(hours=5))).isoformat())
    assert firm.order(order_id, "booked")["pickup_after"] == when.timestamp()
    later = act(firm, order_id, "change", pickup_after=when.timestamp() + 60)
    assert (later.status_code, later.json()["pickup_after"]) == (200, when.timestamp() + 60)
    assert problem(act(firm, order_id, "change", dropoff_lat=40.7))[:2] == (422, "bad_coordinates")
    assert firm.order(firm.place(**unserved() | {"dropoff_lat": None, "dropoff_lon": None}))["open_ended"]


def test_the_desk_acts_by_id_alone_and_is_told_why_not(firm):
    first, order_id = firm.ride()
    second = firm.put_on_duty(tags=firm.order(order_id)["requires"], lat=40.755)
    assert problem(act(firm, order_id, "assign", driver_id="nobody"))[:2] == (409, "unknown_driver")
    assert problem(act(firm, order_id, "assign", driver_id=firm.put_on_duty(lat=40.6)))[:2] == (
        409,
        "missing_tag",
    )
    moved = act(firm, order_id, "assign", driver_id=second)
    assert (moved.status_code, moved.json()["driver_id"]) == (200, second)
    assert [refusal["cause"] for refusal in moved.json()["refusals"]] == ["unknown_driver", "missing_tag"]
    firm.report(first, "offline")
    freed = act(firm, order_id, "unassign")
    assert freed.status_code == 200
    assert ("waiting", "operator") in [
        (trip["state"], trip.get("reason")) for trip in freed.json()["history"][-3:]
    ]

    driver_id, order_id = firm.ride()
    firm.report(driver_id, "picked_up", order_id=order_id)
    assert problem(act(firm, order_id, "cancel"))[:2] == (409, "on_board")
    assert problem(act(firm, order_id, "change", pickup_after=time.time() + 900))[:2] == (409, "on_board")
    assert act(firm, order_id, "finish").json()["state"] == "completed"
    assert problem(act(firm, order_id, "unassign"))[:2] == (409, "order_ended")
    assert problem(act(firm, "never", "cancel"))[:2] == (404, "unknown_order")
    assert act(firm, firm.place(**unserved()), "cancel", reason="no_show").json()["reason"] == "no_show"


def test_lists_are_filtered_and_paged_while_orders_come(firm):
    since = time.time()
    ids = [firm.place(**unserved(), time=since) for _ in range(5)]
    driver_id, ridden = firm.ride()
    act(firm, ids[0], "cancel")

    def listed(**query):
        found, cursor = [], ""
        while cursor is not None:
            page = firm.admin.get("/v1/orders", params=query | {"limit": 2, "cursor": cursor}).json()
            found, cursor = found + [order["order_id"] for order in page["items"]], page["next"]
            firm.place(**unserved(), time=until + 100)
        return found

    until = time.time()
    period = {"from": since, "to": datetime.fromtimestamp(until, UTC).isoformat()}
    assert listed(**period) == [ridden, *ids[::-1]]
    assert listed(**period, state="open") == [ridden, *ids[:0:-1]]
    assert listed(**period, state="cancelled") == ids[:1]
    assert listed(driver_id=driver_id) == [ridden]
    assert firm.admin.get("/v1/orders?from=2020-01-01T00:00:00+01:00&to=2020-01-02").json()["items"] == []
    for query, field in (
        ("cursor=x", "cursor"),
        ("limit=1001", "limit"),
        ("from=soon", "from"),
        ("state=a", "state"),
    ):
        assert problem(firm.admin.get(f"/v1/orders?{query}"))[::2] == (422, field)


def test_text_stays_text_and_details_never_reach_kafka(firm):
    driver_id, order_id = firm.ride(
        driver_id=f"d{NASTY}", order_id=f"o{NASTY}", details={NASTY: "Private" + NASTY}
    )
    answer = firm.admin.get(f"/v1/orders/{in_path(order_id)}")
    assert (answer.json()["driver_id"], answer.json()["details"]) == (driver_id, {NASTY: "Private" + NASTY})
    assert "set-cookie" not in answer.headers
    [listed] = firm.admin.get("/v1/orders", params={"driver_id": driver_id}).json()["items"]
    assert listed["order_id"] == order_id == f"o{NASTY}"
    assert act(firm, order_id, "cancel").status_code == 200
    logs = [log.read_bytes() for log in firm.broker.data.rglob(f"{firm.connection.prefix}.*/*.log")]
    assert any(b"DROP TABLE" in log for log in logs)
    assert not any(b"Private" in log for log in logs)


def test_erasure_leaves_nothing_exact(firm):
    points = {
        "pickup_lat": 40.7509871,
        "dropoff_lat": 40.7709871,
        "via": [{"lat": 40.7609871, "lon": -73.97}],
    }
    driver_id, order_id = firm.ride(**points, details={"name": "Erasable"})
    assert firm.admin.delete(f"/v1/orders/{order_id}/personal").status_code == 202
    order = firm.order(order_id)
    assert (order.get("details"), order["pickup_lat"]) == (None, 40.7509871)
    act(firm, order_id, "cancel")
    eventually(lambda: "09871" not in json.dumps(_without_times(firm.order(order_id, "cancelled"))))
    assert firm.admin.delete(f"/v1/orders/{order_id}/personal").status_code == 200
    if Path(firm.database).exists():
        files = b"".join(file.read_bytes() for file in firm.folder.glob("records.sqlite*"))
        assert driver_id.encode() in files
        assert not any(
            secret in files for secret in (b"Erasable", b"40.7509871", b"40.7609871", b"40.7709871")
        )


def test_a_change_replaces_the_details_unless_it_is_refused_or_they_were_erased(firm):
    driver_id, order_id = firm.ride(details={"name": "A", "note": "old"})
    path = f"/v1/orders/{order_id}/change"
    assert firm.admin.post(path, json={"details": {"name": "B"}}).json()["details"] == {"name": "B"}
    firm.report(driver_id, "picked_up", order_id=order_id)
    firm.order(order_id, "on_board")
    assert firm.admin.post(path, json={"details": "C", "pickup_after": time.time() + 900}).status_code == 409
    assert firm.order(order_id)["details"] == {"name": "B"}
    firm.admin.delete(f"/v1/orders/{order_id}/personal")
    assert "details" not in firm.admin.post(path, json={"details": "D"}).json()


def _without_times(order):
    return [{name: trip.get(name) for name in (*RIDE, "via")} for trip in (order, *order["history"])]
