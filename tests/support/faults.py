"""The fault suite: a live fleet runs on a real broker while things break, and then its records are checked.

The long form, with a broker of its own: `python -m tests.support.faults --seed 1 --rounds 3`.
"""

import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import psutil

from hailgrid.errors import HailgridError
from hailgrid.model import Assigned
from hailgrid.policies import load_policy
from hailgrid_ops.bench.kafka_workers import Workers, wait_until
from hailgrid_ops.broker import Broker
from hailgrid_streams.admin import ensure_cluster, read_cluster, wait_for_workers
from hailgrid_streams.connection import Connection
from hailgrid_streams.repartition import repartition
from tests.support.crashing import STEPS
from tests.support.live_fleet import SETTINGS, LiveFleet, breaches, city_grid

CHECKOUT = Path(__file__).resolve().parents[2]


class Faults:
    """Each fault returns once the cluster has recovered from it."""

    def __init__(self, broker, workers, fleet, chance):
        self.broker, self.workers, self.fleet, self.chance = broker, workers, fleet, chance

    def by_name(self):
        return {
            **{f"kill_{step}": partial(self.kill_at, step) for step in STEPS},
            "freeze": self.freeze,
            "broker_crash": partial(self.restart_broker, self.broker.kill),
            "broker_restart": partial(self.restart_broker, self.broker.stop),
            "join_and_leave": self.join_and_leave,
            "stop_all": partial(self.stop_all, 30),
            "kill_all": partial(self.stop_all, 0),
            "kill_during_takeover": self.kill_during_takeover,
            "repartition": self.repartition,
            "repartition_killed": self.repartition_killed,
        }

    def recovered(self):
        self.workers.settle(2)
        moment = time.time()
        wait_until(lambda: self.fleet.served_since(moment) >= 3, "assignments to flow again")

    def _arm(self, step):
        zones = set(range(read_cluster(self.workers.connection).grid.zones))
        victim = self.chance.choice([w for w in self.workers.alive if zones & set(w.status()["partitions"])])
        (self.workers.directory / str(victim.process.pid)).write_text(step)
        return victim

    def kill_at(self, step):
        victim = self._arm(step)
        wait_until(lambda: not victim.process.running, f"the crash {step}")
        self.workers.stop(victim, grace_s=0)

    def freeze(self):
        """It sleeps with a transaction open, and wakes to commit it after another has taken its partitions."""
        victim = self._arm("freeze")
        wait_until(lambda: victim.process.find().status() == psutil.STATUS_STOPPED, "the freeze")
        self.workers.alive.remove(victim)
        moment = time.time()
        wait_until(lambda: self.fleet.served_since(moment) >= 10, "the other worker to take over")
        wait_until(lambda: self._held() == self._partitions, "the other worker to hold everything")
        victim.signal(signal.SIGCONT)
        self.workers.alive.append(victim)
        wait_until(
            lambda: victim.status()["ready"] and victim.metric("hailgrid_rebalances_total") > 1, "its return"
        )

    def restart_broker(self, stop):
        stop()
        wait_until(lambda: all(w.get("/readyz")[0] == 503 for w in self.workers.alive), "workers to say so")
        self.broker.start()

    def join_and_leave(self):
        self.workers.settle(3)
        self.workers.stop(self.chance.choice(self.workers.alive))

    def stop_all(self, grace_s):
        self.workers.stop(*self.workers.alive, grace_s=grace_s)

    def kill_during_takeover(self):
        newcomer = self.workers.start()
        wait_until(lambda: newcomer.logged("assigned"), "its assignment")
        time.sleep(self.chance.uniform(0, 0.1))
        self.workers.stop(newcomer, grace_s=0)

    def repartition(self):
        zones = self.chance.choice(
            [n for n in (2, 3, 5, 6) if n != read_cluster(self.workers.connection).grid.zones]
        )
        done = repartition(self.workers.connection, zones)
        assert done.cluster.grid.zones == zones and done.drivers == len(self.fleet.drivers)
        assert wait_for_workers(self.workers.connection, done.cluster, 120)

    def repartition_killed(self):
        """It dies with the new state written but not committed. The old epoch stands, and resumes by itself."""
        connection = self.workers.connection
        before = read_cluster(connection)
        where = [f"--broker={connection.broker}", f"--prefix={connection.prefix}", "--pause-limit=4"]
        command = [sys.executable, "-m", "tests.support.crashing", "repartition", "3", *where]
        crash = {"CRASH_AT": "all_sent", "CRASH_DIRECTORY": str(self.workers.directory)}
        ended = subprocess.run(command, cwd=CHECKOUT, env=os.environ | crash, capture_output=True, text=True)
        # On a slow host the workers may have resumed first, and fenced it.
        assert ended.returncode in (-signal.SIGKILL, 2), ended.stderr
        wait_until(lambda: read_cluster(connection) == before, "the pause to end")

    def _held(self):
        return sum(len(worker.status()["partitions"]) for worker in self.workers.alive)

    def run(self, name):
        self._partitions = self._held()
        self.by_name()[name]()
        self.recovered()


def run_faults(broker, prefix, directory, seed, names=None, policy="multi-req", say=lambda line: None):
    """Go through the faults, all of them if none are named. Gives the breaches, and the records by kind."""
    connection, chance = Connection(broker.address, prefix), random.Random(seed)
    ensure_cluster(connection, city_grid(4), replace(SETTINGS, policy=policy))
    crashing = {
        "module": "tests.support.crashing",
        "environment": {"CRASH_DIRECTORY": str(directory), "PYTHONPATH": str(CHECKOUT)},
    }
    with Workers(connection, directory, session_s=2, **crashing) as workers:
        workers.settle(2)
        with LiveFleet(connection, seed) as fleet:
            faults = Faults(broker, workers, fleet, chance)
            faults.recovered()
            names = list(names or faults.by_name())
            chance.shuffle(names)
            for name in names:
                began = time.monotonic()
                faults.run(name)
                say(f"  {name}: recovered in {time.monotonic() - began:.1f} s")
            busy = getattr(load_policy(policy), "busy_drivers", False)
            found = _wind_down(fleet, rounds=5 if busy else 1)
            found += breaches(
                fleet.orders, fleet.cancelled, fleet.dropped_at, fleet.records, busy_drivers=busy
            )
            return found, Counter(record.__struct_config__.tag for record in fleet.records)


def _wind_down(fleet, rounds):
    """Let everything end. Then every car must be known and free: each gets a plan of last orders only.

    A policy that gives orders to busy cars may need a few rounds to reach them all.
    """
    fleet.unruly = fleet.ordering = False
    last_orders, missing = set(), set(fleet.drivers)
    try:
        wait_until(fleet.at_rest, "every order's outcome")
        while missing and len(last_orders) < rounds * len(fleet.drivers):
            last_orders.update(fleet.roll_call())
            wait_until(fleet.at_rest, "the last orders' outcomes")
            missing -= {
                record.driver_id
                for record in fleet.records
                if isinstance(record, Assigned) and all(stop.order_id in last_orders for stop in record.plan)
            }
    except HailgridError as error:
        return [str(error)]
    return [f"driver {driver} was lost, or never freed" for driver in sorted(missing)]


@click.command()
@click.option("--seed", default=1, help="Of the first round; each later one adds 1.")
@click.option(
    "--rounds", default=3, help="Each goes through every fault, in another order, under the next policy."
)
@click.option("--only", multiple=True, help="Name a fault. May be repeated.")
def main(seed, rounds, only):
    """Run the long form, and exit 1 on any breach. The logs stay if it fails."""
    with tempfile.TemporaryDirectory(prefix="hailgrid-broker-") as data, Broker(Path(data)) as broker:
        for number in range(seed, seed + rounds):
            policy = ("batch", "lookahead", "multi-req")[number % 3]
            logs = Path(tempfile.mkdtemp(prefix="hailgrid-faults-"))
            click.echo(f"Seed {number}, policy {policy}, logs in {logs}")
            found, kinds = run_faults(broker, f"faults{number}", logs, number, only, policy, click.echo)
            click.echo("\n".join([f"  records: {dict(kinds)}", *found, f"  {len(found)} breaches"]))
            if found:
                sys.exit(1)
            shutil.rmtree(logs)


if __name__ == "__main__":
    main()
