"""A New York evening on three brokers and two workers, with faults: `python -m tests.support.faults.evening`."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

from benchmarks import NEW_YORK_DAY, existing
from hailgrid_ops.bench.kafka_workers import Workers, wait_until
from hailgrid_streams.connection import Connection
from tests.support.three_brokers import ThreeBrokers

HANG_AFTER, KILL_AFTER = 5000, 12_000
"""Records of the assignments topic. The hour has about 27,000 orders."""

HAILGRID = [sys.executable, "-m", "hailgrid_ops"]


@click.command()
@click.option("--out", default="runs/evening-with-faults", help="The run's folder.")
@click.option(
    "--step", default=1.0, help="Seconds in each step of the replay. Longer ones need fewer transactions."
)
def main(out, step):
    """The group's coordinator hangs for good, and then a worker is killed. Exit as `audit` does."""
    hour = [existing(NEW_YORK_DAY), "--from=19:00", "--to=20:00", "--patience=30:300", f"--out={out}"]
    with (
        tempfile.TemporaryDirectory(prefix="hailgrid-evening-") as folder,
        ThreeBrokers(Path(folder)) as brokers,
    ):
        connection = Connection(brokers.address)
        with Workers(connection, Path(out + "-logs"), session_s=10) as workers:
            workers.settle(2)
            replay = subprocess.Popen(
                [*HAILGRID, "replay", *hour, f"--step={step}", f"--broker={brokers.address}"]
            )

            def passed(count):
                if replay.poll() is not None:
                    sys.exit("The replay ended before its faults.")
                time.sleep(1)
                return workers.total("hailgrid_outcomes_total") > count

            try:
                wait_until(lambda: passed(HANG_AFTER), "the replay to get going", 1800)
                node, began = brokers.coordinator(connection.group), time.time()
                brokers.hang(node)
                click.echo(
                    f"Hung broker {node}; Kafka replaced it in {brokers.wait_for_election(node) - began:.1f} s"
                )
                wait_until(lambda: passed(KILL_AFTER), "the replay to go on", 1800)
                workers.stop(workers.alive[0], grace_s=0)
                click.echo("Killed a worker")
                if replay.wait():
                    sys.exit("The replay failed.")
            finally:
                replay.kill()
    sys.exit(subprocess.run([*HAILGRID, "audit", out]).returncode)


if __name__ == "__main__":
    main()
