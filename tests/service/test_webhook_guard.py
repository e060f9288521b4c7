"""The guard is asked about addresses. Nothing here connects to any but loopback, or looks a name up."""

import asyncio
import time
from contextlib import suppress

import pytest

from hailgrid.model import Trip
from hailgrid_service.metrics import ServiceMetrics
from hailgrid_service.problems import Problem
from hailgrid_service.records.recording import store_news
from hailgrid_service.records.webhooks import (
    GIVE_UP_AFTER_S,
    MAX_WEBHOOKS,
    TAKEN_FOR_S,
    add_webhook,
    list_webhooks,
    settle_deliveries,
    take_deliveries,
)
from hailgrid_service.webhooks.courier import WebhookCourier
from hailgrid_service.webhooks.guard import check_url, why_barred
from tests.support.receiver import Receiver

PRIVATE = "127.0.0.1 10.1.2.3 172.16.0.1 192.168.1.1 100.64.0.1 240.0.0.1 ::1 fc00::1 fec0::1 ::ffff:10.0.0.1"
WRAPPED = "64:ff9b::7f00:1 2002:7f00:1:: ::10.0.0.1"
NEVER = "169.254.169.254 ::ffff:169.254.169.254 fe80::1%lo fd00:ec2::254 100.100.100.200 0.0.0.0 :: 224.0.0.1"
TRIP = Trip("o", 1.0, "waiting", 1.0, 1.0, 2.0, 2.0, ordered_at=1.0, version=1)


@pytest.mark.parametrize("address", [*PRIVATE.split(), *WRAPPED.split()])
def test_a_private_address_needs_the_flag(address):
    assert "--webhooks-to-private" in why_barred(address, private_allowed=False)
    assert why_barred(address, private_allowed=True) is None


@pytest.mark.parametrize("address", NEVER.split())
def test_some_addresses_are_barred_even_with_it(address):
    assert why_barred(address, private_allowed=True)


@pytest.mark.parametrize("address", ["8.8.8.8", "2606:4700::1111", "::ffff:8.8.8.8", "64:ff9b::808:808"])
def test_a_public_address_is_allowed(address):
    assert why_barred(address, private_allowed=False) is None


@pytest.mark.parametrize(
    "url",
    [
        "file:///etc/passwd",
        "ftp://127.0.0.1",
        "http://",
        "127.0.0.1",
        "http://127.0.0.1:99999",
        "http://[",
        "http://127.0.0.1/\r\nA: b",
    ],
)
def test_what_is_no_web_address_is_refused(url):
    with pytest.raises(Problem, match="http or https"):
        asyncio.run(check_url(url, private_allowed=True))


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_the_address_is_judged_again_at_each_connection(database, host):
    """As when a name has come to stand for loopback since it was registered."""

    async def deliver():
        courier = asyncio.create_task(WebhookCourier(database, ServiceMetrics(), private_allowed=False).run())
        async with asyncio.timeout(30):
            while not (error := (await database.read(list_webhooks))[0]["last_error"]):
                await asyncio.sleep(0.05)
        courier.cancel()
        with suppress(asyncio.CancelledError):
            await courier
        return error

    with Receiver() as receiver:
        with database.writing() as sql:
            add_webhook(sql, receiver.url.replace("127.0.0.1", host), time.time())
            store_news(sql, [TRIP], time.time())
        assert "is not public" in asyncio.run(deliver())
        assert not receiver.tries


def test_a_delivery_is_one_copys_for_a_while_and_is_given_up_after_days(database):
    with database.writing() as sql:
        webhook_id = add_webhook(sql, "http://127.0.0.1:1", 0.0).id
        store_news(sql, [TRIP], 0.0)
        assert len(take_deliveries(sql, webhook_id, 0.0, 9)) == 1
        assert take_deliveries(sql, webhook_id, TAKEN_FOR_S - 1, 9) == []
        [owed] = take_deliveries(sql, webhook_id, TAKEN_FOR_S, 9)
        assert settle_deliveries(sql, webhook_id, {owed: "refused"}, GIVE_UP_AFTER_S - 9) == 0
        [owed] = take_deliveries(sql, webhook_id, GIVE_UP_AFTER_S, 9)
        assert settle_deliveries(sql, webhook_id, {owed: "refused"}, GIVE_UP_AFTER_S) == 1
        assert [(each["owed"], each["given_up"]) for each in list_webhooks(sql)] == [(0, 1)]
        with pytest.raises(Problem, match=str(MAX_WEBHOOKS)):
            for _ in range(MAX_WEBHOOKS):
                add_webhook(sql, "http://127.0.0.1:1", 0.0)
