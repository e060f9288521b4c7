"""Each part is killed in turn while orders come through two copies. What was told is then checked against Kafka."""

import itertools
import os
import random
import signal
import sqlite3
import threading
import time
from collections import defaultdict
from contextlib import closing, contextmanager, suppress

import httpx
import msgspec
import pytest
import sqlalchemy as sa

from hailgrid.errors import HailgridError
from hailgrid.model import Assigned, DroppedOff, Online, Order, PickedUp
from hailgrid.settings import Settings
from hailgrid_ops.broker import Broker
from hailgrid_service.records.database import Database
from hailgrid_service.records.tables import orders
from hailgrid_streams.client import Client
from tests.support.local import eventually
from tests.support.receiver import Receiver
from tests.support.service import RIDE, EventStream, Firm, new_id

pytestmark = pytest.mark.timeout(600)


class Load:
    """Booking sites that retry with one key until they get 201, and drivers who speak to Kafka themselves."""

    def __init__(self, firm):
        self.answers, self.asked, self.assigned, self.errors = {}, set(), set(), []
        self.booking = self._driving = True
        self._firm, self._token, self.kafka = firm, firm.token("booker"), Client(firm.connection)
        self._records = self.kafka.assignments()
        self.kafka.send(*(Online(f"d{number}", time.time(), 40.75, -73.99) for number in range(40)))
        self.bookers = [threading.Thread(target=self._book, args=(seed,), daemon=True) for seed in range(3)]
        for thread in (*self.bookers, threading.Thread(target=self._drive, daemon=True)):
            thread.start()

    def goes_on(self):
        """Wait for ten more orders to be placed and given a driver."""
        known = set(self.answers.values())
        eventually(lambda: self.errors or len((set(self.answers.values()) - known) & self.assigned) >= 10)
        assert not self.errors

    def dispatch_goes_on(self):
        self.kafka.send(order := Order(new_id("direct"), time.time(), *RIDE.values()))
        eventually(lambda: order.order_id in self.assigned)

    def close(self):
        self.booking = self._driving = False
        self.kafka.close()

    def _book(self, seed):
        chance = random.Random(seed)
        copies = [self._firm.client(token=self._token, copy=copy) for copy in (0, 1)]
        while self.booking:
            self.asked.add(key := new_id())
            body = RIDE | {"requires": ["rare"] * (chance.random() < 0.1), "details": key}
            while self._driving and (key not in self.answers or chance.random() < 0.3):
                with suppress(httpx.TransportError):
                    answer = chance.choice(copies).post(
                        "/v1/orders", json=body, headers={"Idempotency-Key": key}
                    )
                    if answer.status_code == 201:
                        if (
                            self.answers.setdefault(key, answer.json()["order_id"])
                            != answer.json()["order_id"]
                        ):
                            self.errors.append(f"{key} made two orders")
                    elif answer.status_code != 503:
                        self.errors.append(answer.text)
                time.sleep(0.1)

    def _drive(self):
        for record in self._records:
            if isinstance(record, Assigned):
                self.assigned.add(record.order_id)
                while self._driving:
                    with suppress(HailgridError):
                        self.kafka.send(
                            *(
                                kind(record.driver_id, time.time(), record.order_id)
                                for kind in (PickedUp, DroppedOff)
                            )
                        )
                        break


@contextmanager
def database_away(url, request):
    if url.startswith("postgresql"):
        postgres = request.getfixturevalue("postgres")
        postgres.kill()
        try:
            yield
        finally:
            postgres.start()
    else:  # SQLite has no process to kill, but another program can keep it locked.
        with closing(sqlite3.connect(url, timeout=30, isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            yield


def test_nothing_is_lost_or_doubled(kafka_jars, database_url, tmp_path, request):
    settings = Settings(policy="nearest", speed_kmh=60, expire_after_s=8)
    with (
        Broker(tmp_path / "kafka") as broker,
        Firm.on(
            broker, tmp_path, settings, database=database_url, copies=2, flags=["--webhooks-to-private"]
        ) as firm,
        Receiver() as receiver,
        EventStream([firm.url(0), firm.url(1)], firm.admin.token, resumes=True) as stream,
    ):
        receiver.register(firm.admin)
        with closing(Load(firm)) as load:
            load.goes_on()
            kill_in_turn(firm, broker, load, database_away(database_url, request))
            load.booking = False
            for booker in load.bookers:
                booker.join(60)
            eventually(lambda: not firm.admin.get("/v1/orders?state=open").json()["items"])
            told = defaultdict(dict)
            for trip in load.kafka.trips(from_start=True, idle_s=2):
                told[trip.order_id].setdefault(trip.version, msgspec.json.decode(msgspec.json.encode(trip)))

        assert not load.errors
        assert load.answers.keys() == load.asked
        assert {key for key in told if not key.startswith("direct")} == set(load.answers.values())
        with closing(Database(database_url)) as database, database.reading() as sql:
            assert sorted(sql.scalars(sa.select(orders.c.order_id))) == sorted(told)
        for order_id, trips in told.items():
            ordered = [trips[version] for version in sorted(trips)]
            assert [trip["state"] in ("completed", "expired") for trip in ordered].count(True) == 1
            assert firm.order(order_id, ordered[-1]["state"])["history"] == ordered
            assert stream.trips(order_id) == ordered
        assert all(firm.order(order_id)["details"] == key for key, order_id in load.answers.items())
        assert all(first[0] < second[0] for first, second in itertools.pairwise(stream.events))
        every = sorted((order_id, version) for order_id, trips in told.items() for version in trips)
        eventually(lambda: firm.admin.get("/v1/webhooks").json()["items"][0]["owed"] == 0)
        assert (
            sorted((each["data"]["order_id"], each["data"]["version"]) for each in receiver.messages())
            == every
        )
        assert "Traceback" not in firm.log() + firm.log("service-1")
        print(f"{len(told)} orders, {len(every)} trips, {len(receiver.tries)} deliveries")


def kill_in_turn(firm, broker, load, database_is_away):
    # 1. One copy, and then the other too. A frozen copy holds its connections and perhaps the write lock.
    firm.services[0].kill()
    load.goes_on()
    firm.services[1].send_signal(signal.SIGSTOP)
    load.dispatch_goes_on()
    firm.services[1].kill()
    load.dispatch_goes_on()
    for copy in (0, 1):
        firm.services[copy].wait()
        firm.start_service(copy)
    firm.wait_until_ready()
    load.goes_on()

    # 2. The database. Quotes and drivers' events need none.
    assert firm.admin.get("/v1/me").status_code == 200
    with database_is_away:
        assert (
            firm.admin.post("/v1/orders", json=RIDE | {"order_id": "direct-or-never"}).json()["code"]
            == "database_away"
        )
        assert firm.admin.post("/v1/quotes", json=RIDE).status_code == 200
        firm.report("elsewhere", "online", lat=1, lon=1)
        load.dispatch_goes_on()
    load.goes_on()
    assert firm.admin.get("/v1/orders/direct-or-never").status_code == 404
    firm.place(order_id="direct-or-never")

    # 3. The worker. Orders are taken meanwhile, and a request about one is answered with 202.
    firm.worker.kill()
    firm.worker.wait()
    waiting = firm.place(order_id="direct-change")
    assert (
        firm.admin.post(
            f"/v1/orders/{waiting}/change", json={"dropoff_lat": 40.76, "dropoff_lon": -73.98}
        ).status_code
        == 202
    )
    firm.start_worker()
    load.goes_on()

    # 4. The broker. It hangs for a while first, so that its clients wait for answers.
    os.kill(broker.process.pid, signal.SIGSTOP)
    assert firm.admin.post("/v1/drivers/d/events", json={"type": "offline"}).json()["code"] == "kafka_away"
    eventually(lambda: firm.admin.get("/readyz").status_code == 503, 30)
    broker.kill()
    assert firm.admin.post("/v1/orders", json=RIDE).json()["code"] == "kafka_away"
    assert firm.admin.get(f"/v1/orders/{waiting}").status_code == 200
    broker.start()
    load.goes_on()
    firm.wait_until_ready()
