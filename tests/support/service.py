"""The HTTP service as users run it: a process of its own, over a real broker, a worker and a database."""

import json
import queue
import subprocess
import sys
import threading
import time
import uuid
from contextlib import ExitStack, closing, suppress
from urllib.parse import quote

import httpx

from hailgrid.grid import Grid
from hailgrid.settings import Settings
from hailgrid_ops.ports import free_port
from hailgrid_service.records.database import Database
from hailgrid_service.records.tokens import Party, create_token
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.connection import Connection
from tests.support.local import Shell, eventually

RIDE = {
    "pickup_lat": 40.7512345,
    "pickup_lon": -73.9912345,
    "dropoff_lat": 40.7712345,
    "dropoff_lon": -73.9612345,
}


def new_id(start="x"):
    return f"{start}{uuid.uuid4().hex[:10]}"


def in_path(key):
    """An id as a segment of a URL."""
    return quote(key, safe="")


class Firm:
    """A cluster with a worker and copies of the service, for the length of a `with`.

    `flags` go to each `serve`. `sign_in` are flags and variables for every process, as for a broker with SASL.
    """

    def __init__(
        self,
        connection,
        folder,
        settings=None,
        *,
        database=None,
        copies=1,
        flags=(),
        zones=2,
        sign_in=((), {}),
    ):
        self.connection, self.folder, self.shell = connection, folder, Shell(folder)
        self.database = database or str(folder / "records.sqlite")
        self._settings, self._zones, self._copies = settings or Settings(policy="nearest"), zones, copies
        self._flags, self._variables = flags, sign_in[1]
        self._cluster = ["--broker", connection.broker, "--prefix", connection.prefix, *sign_in[0]]
        self.ports, self.services, self.worker, self._closing = [], {}, None, ExitStack()

    @classmethod
    def on(cls, broker, folder, *arguments, **named):
        firm = cls(Connection(broker.address, new_id("t")), folder, *arguments, **named)
        firm.broker = broker
        return firm

    def __enter__(self):
        self._closing.callback(self._end)
        try:
            ensure_cluster(self.connection, Grid.unbalanced(self._zones), self._settings)
            self.ports = [free_port() for _ in range(self._copies)]
            self.start_worker()
            for copy in range(self._copies):
                self.start_service(copy)
            self.admin = self.client("admin")
            self.wait_until_ready()
        except BaseException:
            self._closing.close()
            raise
        return self

    def __exit__(self, *error):
        self._closing.close()

    def url(self, copy=0):
        return f"http://127.0.0.1:{self.ports[copy]}"

    def start_worker(self):
        self._worker_port = free_port()
        self.worker = self._start("worker", "worker", "--session-timeout", 4, "--web-port", self._worker_port)

    def start_service(self, copy=0, *flags):
        flags = ("--port", self.ports[copy], "--database", self.database, *self._flags, *flags)
        self.services[copy] = self._start(f"service-{copy}", "serve", *flags)

    def wait_until_ready(self):
        def is_ready(url):
            for name, process in {
                "worker": self.worker,
                **{f"service-{n}": p for n, p in self.services.items()},
            }.items():
                assert process.poll() is None, self.log(name)
            with suppress(httpx.TransportError):
                return httpx.get(f"{url}/readyz", trust_env=False).status_code == 200

        for url in (f"http://127.0.0.1:{self._worker_port}", *map(self.url, self.services)):
            eventually(lambda url=url: is_ready(url), 240)

    def log(self, name="service-0"):
        return (self.folder / f"{name}.log").read_text()

    def token(self, role, driver_id=None, name=None):
        with closing(Database(self.database)) as database, database.writing() as sql:
            return create_token(sql, Party(name or new_id(role), role, driver_id))

    def client(self, role=None, driver_id=None, *, token=None, copy=0):
        """An HTTP client with a new token of a role, with the given token, or with none."""
        token = token or (role and self.token(role, driver_id))
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        client = httpx.Client(
            base_url=self.url(copy), headers=headers, timeout=30, trust_env=False, verify=False
        )
        client.token = token
        return self._closing.enter_context(client)

    def report(self, driver_id, kind, **fields):
        answer = self.admin.post(f"/v1/drivers/{in_path(driver_id)}/events", json={"type": kind, **fields})
        assert answer.status_code == 202, answer.text

    def put_on_duty(self, driver_id=None, lat=40.75, lon=-73.99, **terms):
        """Gives the driver's id, once the service has it as idle."""
        driver_id = driver_id or new_id("d")
        self.report(driver_id, "online", lat=lat, lon=lon, **terms)
        eventually(lambda: self.admin.get(f"/v1/drivers/{in_path(driver_id)}").json().get("takes_orders"), 30)
        return driver_id

    def place(self, client=None, **fields):
        """Gives the order's id."""
        answer = (client or self.admin).post("/v1/orders", json=RIDE | fields)
        assert answer.status_code == 201, answer.text
        return answer.json()["order_id"]

    def order(self, order_id, state=None):
        """The order, once a worker has spoken of it and it has this state."""

        def found():
            order = self.admin.get(f"/v1/orders/{in_path(order_id)}").json()
            return order if order.get("version") and state in (None, order["state"]) else None

        return eventually(found, 30)

    def ride(self, client=None, **fields):
        """A new driver and an order that it has, kept from all other drivers by a tag. Gives both ids."""
        tag = new_id("tag")
        driver_id = self.put_on_duty(fields.pop("driver_id", None), tags=[tag])
        order_id = self.place(client, requires=[tag], **fields)
        assert self.order(order_id, "assigned")["driver_id"] == driver_id
        return driver_id, order_id

    def _start(self, name, *arguments):
        with (self.folder / f"{name}.log").open("a") as log:
            return subprocess.Popen(
                [sys.executable, "-m", "hailgrid_ops", *map(str, (*arguments, *self._cluster))],
                cwd=self.folder,
                env={**self.shell.environment, **self._variables},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
            )

    def _end(self):
        for process in filter(None, (self.worker, *self.services.values())):
            process.kill()
            process.wait()


class EventStream:
    """A client of server-sent events, as the standard has it. When one of `urls` fails, it resumes at the next."""

    def __init__(self, urls, token, last_id=None, *, resumes=False):
        self.last_id, self.events, self.has_ended = last_id, [], False
        self._urls, self._token, self._resumes = (
            [urls] if isinstance(urls, str) else list(urls),
            token,
            resumes,
        )
        self._statuses, self._stopping = queue.Queue(), False

    def __enter__(self):
        threading.Thread(target=self._read, daemon=True).start()
        self.status = self._statuses.get(timeout=30)
        return self

    def __exit__(self, *error):
        self._stopping = True

    def trips(self, order_id=None):
        return [
            data for _, name, data in self.events if name == "trip" and order_id in (None, data["order_id"])
        ]

    def wait_for(self, order_id, state):
        return eventually(lambda: [trip for trip in self.trips(order_id) if trip["state"] == state], 30)[0]

    def _read(self):
        while not self._stopping:
            headers = {"Authorization": f"Bearer {self._token}"}
            headers |= {} if self.last_id is None else {"Last-Event-ID": str(self.last_id)}
            request = httpx.stream(
                "GET",
                f"{self._urls[0]}/v1/events",
                headers=headers,
                timeout=30,
                trust_env=False,
                verify=False,
            )
            with suppress(httpx.TransportError), request as answer:
                if answer.status_code == 200:
                    self._parse(answer.iter_lines())
                self._statuses.put(answer.status_code)
            if not self._resumes:
                break
            self._urls.append(self._urls.pop(0))
            time.sleep(0.1)
        self.has_ended = True

    def _parse(self, lines):
        fields = {}
        for line in lines:
            if self._stopping:
                return
            if line:
                name, _, value = line.partition(":")
                fields[name] = value.removeprefix(" ")
                continue
            if "data" in fields:
                self.events.append((int(fields["id"]), fields["event"], json.loads(fields["data"])))
            self.last_id, fields = int(fields.get("id", self.last_id)), {}
            self._statuses.put(200)
