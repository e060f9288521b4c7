"""The long form of the fault suite, with brokers of its own: `python -m tests.support.faults --rounds 3`."""

import math
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import click

from hailgrid.settings import Settings
from hailgrid_streams.worker.warm_up import warm_up
from tests.support.faults import ANSWER_S, run_faults
from tests.support.faults.kinds import OF_BROKERS, OF_WORKERS
from tests.support.three_brokers import ThreeBrokers

POLICIES = (
    "lookahead",
    "pool-pbm",
    "hitch",
    "batch",
    "pool-insertion",
    "multi-req",
    "lookahead --reassign",
    "pool-pbm --reassign",
)


@click.command()
@click.option("--seed", default=0, help="Of the first round; each later one adds 1. It chooses the policy.")
@click.option("--rounds", default=len(POLICIES), help="Each has every fault, under the next policy.")
@click.option("--only", multiple=True, type=click.Choice([*OF_WORKERS, *OF_BROKERS]), help="May be repeated.")
@click.option("--times", default=2, help="How often a round has each fault of a worker, or each one named.")
@click.option(
    "--minutes", default=math.inf, help="After this long, begin no more faults, and check what was done."
)
@click.option("--cities", default=1, type=click.IntRange(1, 2), help="With 2, cars pass between two regions.")
def main(seed, rounds, only, times, minutes, cities):
    """Run the long form. Exit 1, and keep the round's logs, on any breach or late answer."""
    waits, breaches, late = [], 0, 0
    deadline = time.monotonic() + 60 * minutes
    for number in range(seed, seed + rounds):
        if time.monotonic() > deadline:
            break
        policy, logs = POLICIES[number % len(POLICIES)], Path(tempfile.mkdtemp(prefix="hailgrid-faults-"))
        click.echo(f"Seed {number}, policy {policy}, logs in {logs}")
        policy, _, reassign = policy.partition(" ")
        # Any compiling is done before there are brokers to idle.
        warm_up(Settings(policy=policy, reassign=bool(reassign)))
        with ThreeBrokers(logs) as brokers:
            names = only * times or [*OF_WORKERS] * times + [*OF_BROKERS]
            outcome = run_faults(
                brokers,
                "faults",
                logs,
                number,
                names,
                policy,
                _say,
                deadline,
                reassign=bool(reassign),
                cities=cities,
            )
        for line in (
            f"records: {dict(outcome.records)}, moves: {outcome.moves}",
            *outcome.breaches,
            f"late: {outcome.late}",
        ):
            _say(line)
        waits += (wait_s for _, wait_s in outcome.waits)
        breaches, late = breaches + len(outcome.breaches), late + len(outcome.late)
        if not outcome.breaches and not outcome.late:
            shutil.rmtree(logs)
    click.echo(f"{len(waits)} faults, {breaches} breaches, {late} answers later than {ANSWER_S:g} s.")
    if waits:
        click.echo(
            f"Every zone answered within {statistics.median(waits):.1f} s at the median, {max(waits):.1f} s at worst."
        )
    sys.exit(1 if breaches or late else 0)


def _say(line):
    click.echo(f"  {time.strftime('%H:%M:%S')} {line}")


if __name__ == "__main__":
    main()
