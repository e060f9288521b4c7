"""`up --runtime docker`, against a stub engine on a socket of the test's own."""

import json
import re
import socketserver
import struct
import tempfile
import threading
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qs, urlsplit

import pytest

from hailgrid_ops.broker import Broker
from hailgrid_ops.ports import free_port


class Engine(socketserver.ThreadingUnixStreamServer):
    """Holds one container. Starting it runs a real broker with its variables, unless there is a `fault`."""

    daemon_threads = True
    fault = container = broker = None

    def __init__(self, path, volumes):
        super().__init__(path, Handler)
        self.volumes, self.pulled, self.created = volumes, [], []

    def answer(self, method, path, query, body):
        match method, path:
            case "GET", ["version"]:
                return 200, {"ApiVersion": "1.45"}
            case "GET", ["images", "json"]:
                return 200, [{"Id": "image"}] if self.pulled else []
            case "POST", ["images", "create"]:
                self.pulled.append(f"{query['fromImage'][0]}:{query['tag'][0]}")
                return 200, {"status": "done"}
            case "GET", ["images", *_, "json"]:
                return 200, {"Id": "image"}
            case "POST", ["containers", "create"]:
                self.container = {**body, "Name": query["name"][0]}
                self.created.append(self.container)
                return 201, {"Id": query["name"][0]}
            case _, ["containers", name, *action] if self.container and name == self.container["Name"]:
                return self.act(name, *action)
        return 404, {"message": "no such thing"}

    def act(self, name, action="remove"):
        if action == "json":
            return 200, {
                "Id": name,
                "State": {"Status": "running" if self.broker else "exited"},
                "Config": {"Tty": False},
            }
        if action == "logs":
            output = self.broker.log.read_bytes() if self.broker else b"There is insufficient memory\n"
            return 200, struct.pack(">BxxxL", 1, len(output)) + output
        if action == "start" and self.fault == "refuses":
            return 500, {"message": "port is already allocated"}
        if action == "start" and self.fault is None:
            self.run_kafka()
        elif action == "stop" and self.broker:
            self.broker.kill()
            self.broker = None
        elif action == "remove":
            self.container = None
        return 204, b""

    def run_kafka(self):
        variables = (variable.split("=", 1) for variable in self.container["Env"])
        properties = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): value for name, value in variables
        }
        [bind] = self.container["HostConfig"]["Binds"]
        volume, mounted_at, _ = bind.split(":")
        assert properties.pop("log.dirs") == mounted_at
        # With no network of its own, it must keep to loopback and to a free port for its controller.
        self.broker = Broker(self.volumes / volume, properties=moved_to_loopback(properties))
        self.broker.prepare()
        self.broker.launch()


def moved_to_loopback(properties):
    controller = f":{free_port()}"
    return {
        name: re.sub(r":9093\b", controller, value).replace("://:", "://127.0.0.1:")
        for name, value in properties.items()
    }


class Handler(BaseHTTPRequestHandler):
    def respond(self):
        url = urlsplit(self.path)
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        path = url.path.removeprefix("/v1.45").strip("/").split("/")
        status, answer = self.server.answer(self.command, path, parse_qs(url.query), body)
        content = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        if content:
            self.wfile.write(content)

    do_GET = do_POST = do_DELETE = respond

    def log_message(self, *arguments):
        pass


@pytest.fixture
def engine(shell):
    with tempfile.TemporaryDirectory() as short, Engine(f"{short}/engine", shell.folder) as server:
        kept = {name: value for name, value in shell.environment.items() if not name.startswith("DOCKER_")}
        shell.environment = {**kept, "DOCKER_HOST": f"unix://{short}/engine", "DOCKER_CONFIG": short}
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()
        if server.broker:
            server.broker.kill()


UP = ("up", "--runtime", "docker", "--port", 0, "--workers", 1, "--partitions", 1, "--policy", "nearest")


@pytest.mark.kafka
def test_the_broker_runs_in_a_container_until_down(kafka_jars, engine, shell):
    shell.run(*UP)
    status = json.loads(shell.run("status", "--json")[0])
    port = status["broker"].removeprefix("127.0.0.1:")
    assert engine.pulled == [engine.container["Image"]] == ["apache/kafka:4.4.0"]
    assert engine.container["HostConfig"]["PortBindings"] == {
        f"{port}/tcp": [{"HostIp": "127.0.0.1", "HostPort": port}]
    }
    assert (status["container"], status["workers"][0]["partitions"]) == (engine.container["Name"], [0])
    shell.run("down")
    assert (engine.container, engine.broker, shell.running()) == (None, None, [])


@pytest.mark.parametrize(
    ("fault", "cause"), [("refuses", "port is already allocated"), ("exits", "insufficient memory")]
)
def test_a_container_that_fails_is_removed_and_explained(engine, shell, fault, cause):
    engine.fault = fault
    assert cause in shell.run(*UP, exits=2)[1]
    assert (len(engine.created), engine.container) == (1, None)


def test_no_engine(engine, shell):
    shell.environment["DOCKER_HOST"] += "-absent"
    assert "cannot reach the Docker engine" in shell.run(*UP, exits=2)[1]
    assert "No cluster is up" in shell.run("down")[0]
