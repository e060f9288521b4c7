"""`cluster.json`: what was started, so that a later command can find it."""

from pathlib import Path
from typing import Literal

import msgspec

from hailgrid.errors import InputError
from hailgrid_ops.ports import LOOPBACK
from hailgrid_ops.processes import Process
from hailgrid_streams.connection import Connection

VERSION = 1
STATE_FILE = "cluster.json"

Runtime = Literal["java", "docker"]


class WorkerEntry(msgspec.Struct, frozen=True):
    """One worker, as `cluster.json` lists it."""

    number: int
    process: Process
    web_port: int

    @property
    def url(self) -> str:
        return f"http://{LOOPBACK}:{self.web_port}"

    def log(self, directory: Path) -> Path:
        return worker_log(directory, self.number)


class ServiceEntry(msgspec.Struct, frozen=True):
    """The HTTP service, as `cluster.json` lists it."""

    process: Process
    port: int

    @property
    def url(self) -> str:
        return f"http://{LOOPBACK}:{self.port}"


class State(msgspec.Struct, kw_only=True):
    """`cluster.json`. The broker is a process or a container, as `runtime` says; neither while it is down."""

    v: int = VERSION
    runtime: Runtime
    port: int
    prefix: str
    broker: Process | None = None
    container: str | None = None
    workers: list[WorkerEntry] = []
    service: ServiceEntry | None = None

    @property
    def connection(self) -> Connection:
        return Connection(f"{LOOPBACK}:{self.port}", self.prefix)


class _ClusterVersion(msgspec.Struct):
    v: int


def worker_log(directory: Path, number: int) -> Path:
    return directory / f"worker-{number}.log"


def read_state(directory: Path) -> State | None:
    """None if no cluster was ever started here."""
    path = directory / STATE_FILE
    try:
        content = path.read_bytes()
        version = msgspec.json.decode(content, type=_ClusterVersion).v
        if version == VERSION:
            return msgspec.json.decode(content, type=State)
    except FileNotFoundError:
        return None
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). End the cluster's processes, and delete it") from None
    raise InputError(f"{path} has format version {version}; this Hailgrid reads version {VERSION}")


def write_state(directory: Path, state: State) -> None:
    partial = directory / f"{STATE_FILE}.partial"
    partial.write_bytes(msgspec.json.format(msgspec.json.encode(state)) + b"\n")
    partial.replace(directory / STATE_FILE)
