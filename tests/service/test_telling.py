"""Streams of events and webhooks, on each kind of database."""

import pytest

from tests.support.local import eventually
from tests.support.receiver import Receiver
from tests.support.service import EventStream, Firm, new_id


@pytest.fixture(scope="module")
def firm(broker, database_of_module, tmp_path_factory):
    folder, flags = tmp_path_factory.mktemp("firm"), ["--webhooks-to-private"]
    with Firm.on(broker, folder, database=database_of_module, copies=2, flags=flags) as running:
        yield running


@pytest.fixture(autouse=True)
def no_webhooks_left(firm):
    yield
    for webhook in firm.admin.get("/v1/webhooks").json()["items"]:
        assert firm.admin.delete(f"/v1/webhooks/{webhook['id']}").status_code == 204


def finished_ride(firm, client=None, **fields):
    driver_id, order_id = firm.ride(client, **fields)
    firm.report(driver_id, "dropped_off", order_id=order_id)
    firm.order(order_id, "completed")
    return order_id


def test_each_role_hears_its_own(firm):
    booker, driver_id = firm.client("booker"), new_id()
    with (
        EventStream(firm.url(), firm.token("desk")) as desk,
        EventStream(firm.url(1), booker.token) as own,
        EventStream(firm.url(), firm.token("driver", driver_id)) as phone,
    ):
        others, order_id = (
            finished_ride(firm),
            finished_ride(firm, booker, driver_id=driver_id, details="Private"),
        )
        for stream in (desk, own, phone):
            stream.wait_for(order_id, "completed")
    history = firm.order(order_id)["history"]
    assert [data for *_, data in own.events] == desk.trips(order_id) == history
    assert desk.trips(others) == firm.order(others)["history"]
    assert {(name, data["driver_id"]) for _, name, data in phone.events} == {
        ("trip", driver_id),
        ("driver", driver_id),
    }
    assert "Private" not in str(desk.events)


def test_a_stream_is_resumed_at_another_copy_with_none_missed_or_repeated(firm):
    with EventStream(firm.url(), firm.admin.token) as whole:
        with EventStream(firm.url(), firm.admin.token) as before:
            before.wait_for(finished_ride(firm), "completed")
        heard = list(before.events)
        batch = [{"type": "online", "driver_id": new_id(), "lat": 10, "lon": 10} for _ in range(1200)]
        firm.admin.post("/v1/driver-events", json=batch)
        finished_ride(firm)
        with EventStream(firm.url(1), firm.admin.token, heard[-1][0]) as after:
            last = finished_ride(firm)
            for stream in (whole, after):
                stream.wait_for(last, "completed")
    joined = heard + after.events
    size = min(len(joined), len(whole.events))
    assert size > 1200
    assert joined[:size] == whole.events[:size]


def test_a_stream_that_cannot_be_resumed_says_so(firm):
    assert firm.admin.get("/v1/events", headers={"Last-Event-ID": "99999999"}).json()["code"] == "events_gone"
    assert firm.admin.get("/v1/events", headers={"Last-Event-ID": "x"}).json()["field"] == "Last-Event-ID"


def test_trips_are_delivered_signed_while_another_receiver_hangs(firm):
    with Receiver(hangs=True) as dead, Receiver() as alive:
        dead.register(firm.admin)
        alive.register(firm.admin)
        order_id = finished_ride(firm, details="Private")
        history = firm.order(order_id)["history"]
        eventually(lambda: len(alive.messages(order_id)) == len(history), 8)
        assert dead.tries
        assert not dead.messages()
    messages = sorted(alive.messages(order_id), key=lambda message: message["data"]["version"])
    assert [(each["type"], each["data"]) for each in messages] == [
        (f"trip.{trip['state']}", trip) for trip in history
    ]
    assert messages[0]["timestamp"].endswith("Z")
    assert alive.secret not in firm.admin.get("/v1/webhooks").text


def test_a_failed_delivery_is_shown_and_made_later_and_no_redirect_is_followed(firm):
    with Receiver() as elsewhere, Receiver(307, headers={"Location": elsewhere.url}) as receiver:
        receiver.register(firm.admin)
        order_id = firm.place(requires=[new_id()])

        def shown():
            return firm.admin.get("/v1/webhooks").json()["items"][0]

        assert eventually(lambda: shown()["last_error"]) == "the receiver answered 307"
        assert shown()["owed"] >= 1
        receiver.status = 204
        assert eventually(lambda: receiver.messages(order_id), 30)[0]["type"] == "trip.waiting"
        eventually(lambda: shown()["owed"] == 0, 30)
        assert not elsewhere.tries
