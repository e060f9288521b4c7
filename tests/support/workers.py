"""Real worker processes on loopback, for tests and benchmarks."""

import json
import os
import sys
import time
import urllib.error
import urllib.request
from dataclasses import dataclass
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from hailgrid_ops import processes
from hailgrid_ops.ports import free_port

CHECKOUT = Path(__file__).resolve().parents[2]
PATIENCE_S = 120.0
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_until(condition, what, patience_s=PATIENCE_S):
    """The condition's first true value."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {patience_s:g} s for {what}"
        time.sleep(0.05)
    return value


@dataclass
class Worker:
    process: processes.Process
    port: int
    log: Path

    def get(self, path):
        """The status and the body, or 0 if nothing answers."""
        try:
            with _DIRECT.open(f"http://127.0.0.1:{self.port}{path}", timeout=5) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def status(self):
        code, body = self.get("/status")
        return json.loads(body) if code == 200 else {"ready": False, "partitions": []}

    def metric(self, name, **labels):
        """The sum of the samples with this name and these labels."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def logged(self, event):
        lines = [json.loads(line) for line in self.log.read_text().splitlines() if line.startswith("{")]
        return [line for line in lines if line["event"] == event]

    def signal(self, number):
        os.kill(self.process.pid, number)


class Workers:
    """Use it in a `with`, which kills whatever is left."""

    def __init__(self, connection, directory, *flags, session_s=3, module="hailgrid_ops", environment=None):
        self.connection, self.directory = connection, Path(directory)
        self.all, self.alive = [], []
        self._flags = [f"--session-timeout={session_s}", *map(str, flags)]
        self._module = module
        path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(CHECKOUT)]))
        self._environment = {**os.environ, "PYTHONPATH": path, **(environment or {})}

    def __enter__(self):
        self.directory.mkdir(parents=True, exist_ok=True)
        return self

    def __exit__(self, *error):
        processes.stop([worker.process for worker in self.all], grace_s=0)

    def start(self, *flags):
        port, log = free_port(), self.directory / f"worker-{len(self.all)}.log"
        where = [
            f"--broker={self.connection.broker}",
            f"--prefix={self.connection.prefix}",
            f"--web-port={port}",
        ]
        command = [sys.executable, "-m", self._module, "worker", *where, *self._flags, *flags]
        worker = Worker(processes.spawn(command, log, environment=self._environment), port, log)
        self.all.append(worker)
        self.alive.append(worker)
        return worker

    def stop(self, *workers, grace_s=30):
        """By SIGTERM, or with no grace by SIGKILL."""
        processes.stop([worker.process for worker in workers], grace_s)
        self.alive = [worker for worker in self.alive if worker not in workers]

    def settle(self, count=0):
        """Start workers until there are `count`, and wait until they share all the partitions evenly."""
        while len(self.alive) < count:
            self.start()
        wait_until(self._settled, "the workers to settle")
        return self

    def _settled(self):
        for worker in self.alive:
            assert worker.process.running, f"a worker stopped:\n{worker.log.read_text()[-3000:]}"
        statuses = [worker.status() for worker in self.alive]
        shares = [status["partitions"] for status in statuses]
        held = sorted(partition for share in shares for partition in share)
        return (
            all(status["ready"] for status in statuses)
            and held == list(range(max(len(held), 1)))
            and max(map(len, shares)) - min(map(len, shares)) <= 1
        )
