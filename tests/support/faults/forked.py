"""Workers that start at once, because they are forked from a process that has loaded everything."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from hailgrid_ops.bench.kafka_workers import Worker, Workers
from hailgrid_ops.ports import free_port
from tests.support import fake_clock
from tests.support.namespaces import Host

SESSION_S = 2.0
MOST_WORKERS = 3

CHECKOUT = Path(__file__).resolve().parents[3]


class Forked:
    """Stands in for `processes.Process`."""

    mark = ""

    def __init__(self, pid):
        self.pid, self._process = pid, None
        with suppress(psutil.NoSuchProcess):
            self._process = psutil.Process(pid)

    def find(self):
        return self._process if self._process and self._process.is_running() else None

    @property
    def running(self):
        return self.find() is not None


@dataclass
class HostedWorker(Worker):
    host: Host

    def get(self, path):
        """It is asked on its own host, so no delay or cut is in the way."""
        with self.host.entered():
            return super().get(path)


class ForkedWorkers(Workers):
    """They can be made to crash; see `crashing`. One at a time, `relayed`, reaches Kafka through the relay."""

    def __init__(self, connection, brokers, directory, policy):
        super().__init__(connection, directory, environment=fake_clock.environment())
        self.relayed, self._relay_address, self._policy = None, brokers.relay.address, policy
        self._hosts = [brokers.network.host(f"worker-{number}") for number in range(MOST_WORKERS)]

    def __enter__(self):
        super().__enter__()
        self._parent = subprocess.Popen(
            [sys.executable, "-m", "tests.support.faults.crashing", self._policy],
            cwd=CHECKOUT,
            env={**self._environment, "CRASH_DIRECTORY": str(self.directory), "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        return self

    def __exit__(self, *error):
        super().__exit__(*error)
        self._parent.communicate()
        fake_clock.clean_up_after(self._parent.pid)

    def start(self):
        relayed, port = self.relayed not in self.alive, free_port()
        log = self.directory / f"worker-{len(self._started)}.log"
        flags = [f"--session-timeout={SESSION_S}", f"--web-port={port}"]
        host = min(self._hosts, key=[worker.host for worker in self.alive].count)
        process = self.command(["worker", *flags], log, relayed=relayed, namespace=host.namespace)
        worker = HostedWorker(process, port, log, host)
        self._started.append(worker)
        self.alive.append(worker)
        self.relayed = worker if relayed else self.relayed
        return worker

    def command(self, arguments, log, *, relayed=False, crash_at=None, namespace=None):
        """Start any `hailgrid` command on this cluster."""
        broker = self._relay_address if relayed else self.connection.broker
        arguments = [*arguments, f"--broker={broker}", f"--prefix={self.connection.prefix}"]
        log.touch()
        print(
            json.dumps([arguments, os.fspath(log), crash_at, namespace]), file=self._parent.stdin, flush=True
        )
        return Forked(int(self._parent.stdout.readline()))

    def arm(self, worker, step):
        (self.directory / str(worker.process.pid)).write_text(step)

    def set_clock(self, worker, ahead_s):
        fake_clock.set_clock(self.directory, worker.process.pid, ahead_s)
