"""`serve`, `token` and `up --serve`, as a user types them."""

import json
import shutil
import socket

import httpx
import pytest

from tests.support.local import eventually
from tests.support.service import RIDE


def test_tokens_are_created_listed_and_revoked(shell):
    assert "no database at" in shell.run("token", "list", exits=2)[1]
    printed, _ = shell.run("token", "create", "site", "--role", "booker")
    assert printed.startswith("hg_") and printed.count("\n") == 1
    assert "--beside" in shell.run("token", "create", "site", "--role", "booker", exits=2)[1]
    assert "--driver" in shell.run("token", "create", "car", "--role", "driver", exits=2)[1]
    shell.run("token", "create", "site", "--role", "booker", "--beside")
    shell.run("token", "revoke", "site", "--keep-newest")
    listed = shell.run("token", "list", "--json", "--database", ".hailgrid/records.sqlite")[0]
    assert [token["revoked_at"] is None for token in json.loads(listed)["tokens"]] == [False, True]
    assert printed.strip() not in listed
    assert "no token to revoke" in shell.run("token", "revoke", "nobody", exits=2)[1]


def test_serve_names_what_stops_it(shell):
    assert "no cluster is up" in shell.run("serve", exits=2)[1]
    serve = ("serve", "--broker", "127.0.0.1:1")
    assert "--public-url" in shell.run(*serve, "--public-url", "cabs.example", exits=2)[1]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in shell.run(*serve, "--port", taken.getsockname()[1], exits=2)[1]


def test_it_waits_for_a_broker_that_is_not_there_and_says_why(shell):
    url = shell.start("serve", "--broker", "127.0.0.1:1", "--port", 0).stdout.readline().split()[-1]
    token = shell.run("token", "create", "me", "--role", "admin")[0].strip()
    with httpx.Client(base_url=url, headers={"Authorization": f"Bearer {token}"}, trust_env=False) as client:
        eventually(lambda: "cannot reach Kafka at 127.0.0.1:1" in client.get("/readyz").text)
        assert {client.post(path, json=RIDE).status_code for path in ("/v1/orders", "/v1/quotes")} == {503}
        assert client.get("/healthz").status_code == 200


@pytest.mark.kafka
def test_a_local_service_follows_a_repartition_and_a_cluster_that_is_started_afresh(kafka_jars, shell):
    up = (
        "up",
        "--serve",
        "--port",
        0,
        "--service-port",
        0,
        "--workers",
        1,
        "--partitions",
        1,
        "--policy",
        "nearest",
    )
    token = shell.run("token", "create", "me", "--role", "admin")[0].strip()

    def connect():
        url = json.loads(shell.run("status", "--json")[0])["service"]
        return httpx.Client(base_url=url, headers={"Authorization": f"Bearer {token}"}, trust_env=False)

    def ride(client, name):
        online = {"type": "online", "lat": 40.75, "lon": -73.99, "tags": [name]}
        client.post(
            f"/v1/drivers/{name}/events", json=[online, {"type": "position", "lat": 40.7501, "lon": -73.99}]
        )
        order = client.post("/v1/orders", json=RIDE | {"order_id": name, "requires": [name]}).json()
        eventually(lambda: client.get(f"/v1/orders/{name}").json().get("car", {}).get("lat") == 40.7501)
        return order

    assert "Service   http://127.0.0.1:" in shell.run(*up, "--public-url", "https://cabs.example/")[0]
    with connect() as client:
        assert ride(client, "before")["tracking_url"].startswith("https://cabs.example/track/")
        shell.run("repartition", 3)
        for name in "abc":
            ride(client, name)
    shell.run("down")
    assert shell.running() == []
    assert json.loads(shell.run("status", "--json", exits=1)[0])["service"] is None

    shutil.rmtree(shell.folder / ".hailgrid/kafka")
    shell.run(*up)
    with connect() as client:
        ride(client, "after")
        assert client.get("/v1/orders/before").json()["reason"] == "cluster_replaced"
        assert [driver["driver_id"] for driver in client.get("/v1/drivers").json()["items"]] == ["after"]
    shell.run("down")
