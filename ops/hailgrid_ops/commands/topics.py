"""`hailgrid topics`: print the topics and access rules that a cluster needs, or check one against them."""

import sys

import click

from hailgrid_ops.commands.cluster_flags import DEFAULT_PARTITIONS
from hailgrid_ops.flags import config_flag, flag, flags_of
from hailgrid_streams.connection import Connection

replication_flag = flag(
    "--replication-factor",
    "replicas",
    type=click.IntRange(1, 99),
    metavar="N",
    help="Replicas of each new topic. If not given, 3, or one on each broker if there are fewer.",
)


@click.command("topics")
@flag(
    "--check",
    is_flag=True,
    help="Check the cluster at --broker, and exit 1 if it is unfit. It changes nothing.",
)
@flag(
    "--role",
    type=click.Choice(["worker", "producer", "consumer", "service", "viewer"]),
    help="Print only this role's rules. With --check, what this user is to be; a worker if not given.",
)
@flag(
    "--format",
    "shape",
    type=click.Choice(["table", "script", "json"]),
    default="table",
    show_default=True,
    help="How to print them. The script calls Kafka's own tools.",
)
@flag(
    "--partitions",
    type=click.IntRange(1, 1024),
    default=DEFAULT_PARTITIONS,
    show_default=True,
    metavar="P",
    help="Zones of a new cluster.",
)
@replication_flag
@flags_of(Connection, "connection")
@config_flag
def command(
    check: bool, role: str | None, shape: str, partitions: int, replicas: int | None, connection: Connection
) -> None:
    """Print the topics, settings and access rules that a cluster needs. Only --check connects to Kafka."""
    from hailgrid_streams.topics import printing
    from hailgrid_streams.topics.access import access_rules
    from hailgrid_streams.topics.layout import DEFAULT_REPLICAS, plan_topics

    if check:
        sys.exit(0 if _is_fit(connection, role or "worker", partitions, replicas) else 1)
    plans = plan_topics(connection, partitions, partitions, replicas or DEFAULT_REPLICAS)
    rules = [rule for rule in access_rules(connection) if role in (None, rule.role)]
    if shape == "script":
        click.echo(printing.as_script(plans, rules, ",".join(connection.servers)))
    else:
        click.echo((printing.as_json if shape == "json" else printing.as_table)(plans, rules))


def _is_fit(connection: Connection, role: str, partitions: int, replicas: int | None) -> bool:
    from hailgrid_streams.founding import check_cluster
    from hailgrid_streams.topics.findings import lines_of

    findings = [
        finding._replace(fatal=finding.fatal or finding.unsafe)
        for finding in check_cluster(connection, role, partitions, replicas)
    ]
    errors, warnings = lines_of(findings, fatal=True), lines_of(findings, fatal=False)
    for line in [*(f"error: {line}" for line in errors), *(f"warning: {line}" for line in warnings)]:
        click.echo(line)
    click.echo(f"The topics {connection.prefix}.* are {'not ' * bool(errors)}ready for a {role}.")
    return not errors
