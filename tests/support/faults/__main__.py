"""The long form of the fault suite, with brokers of its own: `python -m tests.support.faults --faults 100`."""

import itertools
import math
import random
import shutil
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import click
from kafka.errors import KafkaError

from hailgrid.errors import HailgridError
from hailgrid.settings import Settings
from hailgrid_ops.processes import unwinding_on_signals
from hailgrid_streams.connection import Connection
from hailgrid_streams.worker.warm_up import warm_up
from tests.support.faults import run_faults
from tests.support.faults.kinds import ALL, OF_BROKERS, OF_LINKS, OF_WORKERS, SLOW_OF_WORKERS
from tests.support.faults.report import summary_lines
from tests.support.namespaces import Loopback, Namespaces
from tests.support.three_brokers import ThreeBrokers
from tests.support.topics import administer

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
@click.option(
    "--faults", "count", type=click.IntRange(1), help="How many in all. By default, each once a round."
)
@click.option(
    "--minutes", default=math.inf, help="After this long, begin no more faults, and check what was done."
)
@click.option("--rounds", default=len(POLICIES), help="They share the faults. Each has the next policy.")
@click.option("--seed", default=0, help="Of the first round; each later one adds 1. It chooses the policy.")
@click.option("--only", multiple=True, type=click.Choice(list(ALL)), help="May be repeated.")
@click.option("--times", default=2, help="How often a quick fault of a worker comes for each other one.")
@click.option("--cities", default=1, type=click.IntRange(1, 2), help="With 2, cars pass between two regions.")
@click.option(
    "--namespaces", is_flag=True, help="A network namespace for each broker and worker. Needs root."
)
@click.option("--delay-ms", default=30.0, help="With --namespaces: from one host to another, each way.")
def main(count, minutes, rounds, seed, only, times, cities, namespaces, delay_ms):
    """Run the long form. Exit 1, and keep the logs, on any breach or late answer."""
    if not namespaces and OF_LINKS.keys() & set(only):
        raise click.UsageError("one-way cuts need --namespaces")
    deck = list(only) or [*OF_WORKERS] * times + [*SLOW_OF_WORKERS, *OF_BROKERS] + [*OF_LINKS] * namespaces
    count, deadline = count or rounds * len(deck), time.monotonic() + 60 * minutes
    names, share, done = _dealt(deck, random.Random(seed)), math.ceil(count / rounds), []
    with unwinding_on_signals(), ExitStack() as stack, suppress(KeyboardInterrupt, SystemExit):
        try:
            network = stack.enter_context(Namespaces(delay_ms)) if namespaces else Loopback()
        except HailgridError as error:
            raise click.ClickException(str(error)) from None
        logs, cluster = Path(tempfile.mkdtemp(prefix="hailgrid-faults-")), stack.enter_context(ExitStack())
        brokers = None
        for number in itertools.count(seed):
            left = count - sum(len(outcome.trials) for *_, outcome in done)
            if left <= 0 or time.monotonic() > deadline:
                break
            title = POLICIES[number % len(POLICIES)]
            click.echo(f"Seed {number}, policy {title}, logs in {logs / str(number)}")
            policy, _, reassign = title.partition(" ")
            warm_up(Settings(policy=policy, reassign=bool(reassign)))
            brokers = brokers or cluster.enter_context(
                ThreeBrokers(logs / f"brokers-{number}", network=network)
            )
            outcome = run_faults(
                brokers,
                f"round{number}",
                logs / str(number),
                number,
                list(itertools.islice(names, min(share, left))),
                policy,
                _say,
                deadline,
                reassign=bool(reassign),
                cities=cities,
            )
            done.append((number, title, outcome))
            _say(f"records: {dict(outcome.records)}, moves: {outcome.moves}")
            if outcome.stuck or not _emptied(
                brokers
            ):  # They may be in any state, so the next round gets new ones.
                cluster.close()
                brokers = None
    click.echo("\n".join(summary_lines(done)))
    if any(outcome.breaches or outcome.late for *_, outcome in done):
        sys.exit(f"The logs are in {logs}")
    shutil.rmtree(logs)


def _dealt(deck, chance):
    """Every fault comes before any comes again, however short the rounds are."""
    while True:
        yield from chance.sample(deck, len(deck))


def _emptied(brokers):
    """Delete a round's topics, which would slow every later election and restart. Says whether that worked."""
    with suppress(KafkaError), administer(Connection(brokers.address)) as admin:
        admin.delete_topics([topic for topic in admin.list_topics() if topic.startswith("round")])
        return True
    return False


def _say(line):
    click.echo(f"  {time.strftime('%H:%M:%S')} {line}")


if __name__ == "__main__":
    main()
