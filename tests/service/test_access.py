"""Every route, with no token, a revoked one, each role, and another party's order or driver."""

import time

import pytest

from hailgrid_service.api.app import openapi
from hailgrid_service.api.events import MAX_STREAMS_OF_TOKEN
from tests.support.local import eventually
from tests.support.service import EventStream, Firm, new_id

ADMIN, DESK = {"admin"}, {"admin", "desk"}
BOOKER, DRIVER = DESK | {"booker"}, {"driver"}
ROLES = {
    "POST /v1/quotes": BOOKER,
    "POST /v1/orders": BOOKER,
    "GET /v1/orders": DESK,
    "GET /v1/orders/{order_id}": BOOKER,
    "POST /v1/orders/{order_id}/cancel": BOOKER,
    "POST /v1/orders/{order_id}/change": BOOKER,
    "POST /v1/orders/{order_id}/assign": DESK,
    "POST /v1/orders/{order_id}/unassign": DESK,
    "POST /v1/orders/{order_id}/finish": DESK,
    "DELETE /v1/orders/{order_id}/personal": ADMIN,
    "GET /v1/drivers": DESK,
    "GET /v1/drivers/{driver_id}": DESK | DRIVER,
    "POST /v1/drivers/{driver_id}/events": DESK | DRIVER,
    "POST /v1/drivers/{driver_id}/token": DESK,
    "POST /v1/drivers/{driver_id}/no-show": DESK | DRIVER,
    "POST /v1/driver-events": DESK,
    "GET /v1/osmand": DRIVER,
    "POST /v1/osmand": DRIVER,
    "GET /v1/events": BOOKER | DRIVER,
    "POST /v1/webhooks": ADMIN,
    "GET /v1/webhooks": ADMIN,
    "DELETE /v1/webhooks/{webhook_id}": ADMIN,
    **{f"GET /v1/map/{name}": DESK for name in ("frame", "zones", "streets", "order", "driver")},
    "GET /v1/addresses": DESK,
    "GET /v1/me": BOOKER | DRIVER,
    "GET /v1/city": BOOKER | DRIVER,
}
PUBLIC = {"GET /v1/tracking/{secret}", "GET /v1/tracking/{secret}/streets"}


@pytest.fixture(scope="module")
def firm(broker, tmp_path_factory):
    with Firm.on(broker, tmp_path_factory.mktemp("firm"), flags=("--requests-per-second", 100)) as running:
        yield running
        assert "hg_" not in running.log()


@pytest.fixture(scope="module")
def parties(firm):
    """A client of each role, and one whose token has been used and then revoked."""
    clients = {role: firm.client(role) for role in BOOKER} | {"driver": firm.client("driver", "own")}
    token, _ = firm.shell.run("token", "create", "old", "--role", "admin", "--database", firm.database)
    clients["revoked"] = firm.client(token=token.strip())
    assert clients["revoked"].get("/v1/me").json()["name"] == "old"
    firm.shell.run("token", "revoke", "old", "--database", firm.database)
    return clients


def status_of(client, route, body=None, **ids):
    method, path = route.split()
    path = path.format(**{"order_id": "none", "driver_id": "own", "webhook_id": "none"} | ids)
    with client.stream(method, path, json=body) as answer:
        return answer.status_code


def test_the_table_has_every_route():
    routes = {
        f"{method.upper()} {path}": route
        for path, each in openapi()["paths"].items()
        for method, route in each.items()
    }
    assert routes.keys() == ROLES.keys() | PUBLIC
    assert {name for name, route in routes.items() if not route.get("security")} == PUBLIC


@pytest.mark.parametrize("route", ROLES)
def test_only_its_roles_get_in(firm, parties, route):
    for outsider in (firm.client(), firm.client(token="hg_guess"), parties["revoked"]):
        assert status_of(outsider, route) == 401
    for role in BOOKER | DRIVER:
        status = status_of(parties[role], route)
        assert status not in (401, 403, 500) if role in ROLES[route] else status == 403


@pytest.mark.parametrize(
    "route", [route for route in ROLES if "{order_id}" in route and "booker" in ROLES[route]]
)
def test_another_bookers_order_is_not_there(firm, parties, route):
    order_id = firm.place(parties["booker"], requires=[new_id()])
    body = {"dropoff_lat": 40.7, "dropoff_lon": -73.9} if "change" in route else None
    assert status_of(firm.client("booker"), route, body, order_id=order_id) == 404
    assert [trip["state"] for trip in firm.order(order_id)["history"]] == ["waiting"]
    assert status_of(parties["booker"], route, body, order_id=order_id) == 200


@pytest.mark.parametrize("route", [route for route in ROLES if "{driver_id}" in route])
def test_another_drivers_path_is_forbidden(parties, route):
    assert status_of(parties["driver"], route, {"type": "offline"}, driver_id="other") == 403


def test_a_driver_speaks_only_for_itself_and_of_its_own_orders(firm):
    (driver_id, own), (other, others) = firm.ride(), firm.ride()
    phone, path = firm.client("driver", driver_id), f"/v1/drivers/{driver_id}/events"
    assert phone.post(path, json={"type": "offline", "driver_id": other}).status_code == 403
    for order_id in (others, "none"):
        answer = phone.post(
            path, json=[{"type": "accepted", "order_id": own}, {"type": "picked_up", "order_id": order_id}]
        )
        assert (answer.status_code, answer.json()["code"]) == (403, "not_your_order")
    assert "accepted_at" not in firm.order(own)
    firm.admin.post(f"/v1/orders/{own}/cancel")
    eventually(lambda: not phone.get(f"/v1/drivers/{driver_id}").json()["plan"])
    assert phone.post(path, json={"type": "picked_up", "order_id": own}).status_code == 202


def test_a_token_in_the_query_works_only_where_a_header_cannot_be_sent(firm, parties):
    assert firm.client().get("/v1/orders", params={"token": parties["admin"].token}).status_code == 401
    with firm.client().stream("GET", "/v1/events", params={"token": parties["admin"].token}) as answer:
        assert answer.status_code == 200


def test_a_new_link_for_a_driver_ends_the_old_one_and_its_stream(firm):
    driver_id = new_id()
    old = firm.admin.post(f"/v1/drivers/{driver_id}/token").json()
    assert old["url"] == f"{firm.url()}/driver#{old['token']}"
    with EventStream(firm.url(), old["token"]) as stream:
        new = firm.admin.post(f"/v1/drivers/{driver_id}/token").json()
        eventually(lambda: stream.has_ended, 10)
    assert firm.client(token=old["token"]).get("/v1/me").status_code == 401
    assert firm.client(token=new["token"]).get("/v1/me").json()["driver_id"] == driver_id
    assert not any(new["token"].encode() in file.read_bytes() for file in firm.folder.glob("records.sqlite*"))


def test_a_token_that_asks_too_much_is_slowed_and_no_other(firm):
    greedy, deadline = firm.client("booker"), time.monotonic() + 60
    while (answer := greedy.get("/v1/me")).status_code == 200 and time.monotonic() < deadline:
        pass
    assert (answer.status_code, answer.headers["retry-after"]) == (429, "1")
    assert firm.admin.get("/v1/me").status_code == 200
    eventually(lambda: greedy.get("/v1/me").status_code == 200)


def test_a_token_has_only_so_many_streams(firm):
    client = firm.client("booker")
    opened = [
        client.send(client.build_request("GET", "/v1/events"), stream=True)
        for _ in range(MAX_STREAMS_OF_TOKEN + 1)
    ]
    assert [answer.status_code for answer in opened] == [200] * MAX_STREAMS_OF_TOKEN + [429]
    for answer in opened:
        answer.close()
    eventually(lambda: status_of(client, "GET /v1/events") == 200, 10)


def test_the_health_pages_need_no_token(firm):
    anyone = firm.client()
    assert [anyone.get(path).text for path in ("/healthz", "/readyz")] == ["ok\n", "ready\n"]
    assert anyone.get("/status").json()["ready"]
    assert anyone.get("/openapi.json").json()["openapi"].startswith("3.1")
    assert (
        'hailgrid_service_requests_total{route="GET /healthz",status="200"} 1.0'
        in anyone.get("/metrics").text
    )


@pytest.mark.parametrize(
    "url", ["http://127.0.0.1:1/", "http://localhost:1/", "http://[::1]:1/", "http://2130706433:1/"]
)
def test_a_webhook_to_loopback_needs_its_flag(firm, url):
    answer = firm.admin.post("/v1/webhooks", json={"url": url})
    assert (answer.status_code, answer.json()["code"], answer.json()["field"]) == (
        422,
        "address_barred",
        "url",
    )
