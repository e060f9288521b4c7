"""The local cluster's workers: starting one, asking how it is, and waiting until all have settled."""

import http.client
import json
import time
from collections.abc import Sequence
from pathlib import Path

import msgspec

from hailgrid.errors import HailgridError
from hailgrid_ops import processes
from hailgrid_ops.cluster.state import WorkerEntry, worker_log
from hailgrid_ops.ports import LOOPBACK, free_port
from hailgrid_streams.connection import Connection

SESSION_TIMEOUT_S = 4
SETTLE_TIMEOUT_S = 180.0
STOP_GRACE_S = 15.0


class Health(msgspec.Struct):
    """The part of a worker's /status that is used here."""

    ready: bool = False
    partitions: list[int] = []
    lag: list[int] = []
    events: int = 0


def start_worker(directory: Path, number: int, connection: Connection, *, detach: bool) -> WorkerEntry:
    """Start a worker, which takes its grid and settings from the cluster. The previous log is kept beside its own."""
    port, log = free_port(), worker_log(directory, number)
    if log.exists():
        log.replace(log.with_suffix(".previous.log"))
    arguments = [
        "worker",
        f"--broker={connection.broker}",
        f"--prefix={connection.prefix}",
        f"--web-port={port}",
        f"--session-timeout={SESSION_TIMEOUT_S}",
    ]
    return WorkerEntry(number, processes.spawn_hailgrid(arguments, log, detach=detach), port)


def health_of(worker: WorkerEntry) -> Health:
    """A worker that does not answer is not ready, and has no partitions."""
    client = http.client.HTTPConnection(LOOPBACK, worker.web_port, timeout=3)
    try:
        client.request("GET", "/status")
        return msgspec.json.decode(client.getresponse().read(), type=Health)
    except (OSError, http.client.HTTPException, ValueError):
        return Health()
    finally:
        client.close()


def settled(healths: Sequence[Health], zones: int) -> bool:
    """Whether every worker is ready, and every zone has one owner, with the partitions spread evenly."""
    owned = [partition for health in healths for partition in health.partitions]
    counts = [len(health.partitions) for health in healths]
    return (
        all(health.ready for health in healths)
        and len(owned) == len(set(owned))
        and set(owned) >= set(range(zones))
        and max(counts) - min(counts) <= 1
    )


def wait_until_settled(directory: Path, workers: Sequence[WorkerEntry], zones: int) -> None:
    """Raises, with the end of its log, as soon as a worker stops."""
    deadline = time.monotonic() + SETTLE_TIMEOUT_S
    while workers:
        check_running(directory, workers)
        healths = [health_of(worker) for worker in workers]
        if settled(healths, zones):
            return
        if time.monotonic() > deadline:
            late = next(
                (w for w, health in zip(workers, healths, strict=True) if not health.ready), workers[0]
            )
            raise _failure(directory, late, f"did not take its partitions in {SETTLE_TIMEOUT_S:g} s")
        time.sleep(0.1)


def check_running(directory: Path, workers: Sequence[WorkerEntry]) -> None:
    for worker in workers:
        if not worker.process.running:
            raise _failure(directory, worker, "stopped")


def _failure(directory: Path, worker: WorkerEntry, what: str) -> HailgridError:
    return HailgridError(f"worker {worker.number} {what}. {end_of_log(worker.log(directory))}")


def end_of_log(log: Path) -> str:
    """A process's last words, for an error message."""
    lines = processes.read_log(log, max(processes.log_size(log) - 20_000, 0)).splitlines()[-6:]
    said = "\n".join(f"  {_plain(line)[-400:]}" for line in lines) or "  (nothing)"
    return f"The end of {log}:\n{said}"


def _plain(line: str) -> str:
    try:
        return " ".join(str(value) for name, value in json.loads(line).items() if name != "time")
    except (ValueError, AttributeError):
        return line
