"""Making sure that a cluster has topics fit for the guarantee, and its first record."""

import time
from collections.abc import Callable

from aiokafka import TopicPartition

from hailgrid.grid import GridSpec
from hailgrid.settings import Settings
from hailgrid_streams.blocking import run_blocking
from hailgrid_streams.connection import Connection
from hailgrid_streams.control import amend, read_cluster
from hailgrid_streams.topics import TopicAdmin, check_role, check_topics, ensure_topics, topic_admin
from hailgrid_streams.topics.findings import Finding, lines_of, refuse_fatal
from hailgrid_streams.topics.retention import raise_retention
from hailgrid_streams.topics.timestamps import mend_timestamps
from hailgrid_streams.transactions import open_reader
from hailgrid_streams.wire.formats import Cluster

_METADATA_LAG_S = 0.5
_START_AFRESH = (
    "Start afresh with another --prefix, or after deleting all the cluster's topics; see docs/run/kafka.md"
)


def found_cluster(
    connection: Connection,
    grid: GridSpec,
    settings: Settings,
    recorded: Cluster | None,
    replicas: int | None,
    warn: Callable[[str], None],
) -> Cluster:
    """Create and check the topics, and write the first record unless there is one.

    Args:
        connection: To the cluster.
        grid: For the first record, as are `settings`. Of several that start at once, the first to write decides.
        recorded: The record that the caller has just read.
        replicas: Of new topics. None is up to three.
        warn: Is given a line for each thing that is amiss, but does not break the guarantee.

    Raises:
        InputError: If the topics cannot be created, or would break the guarantee. It names each, and the remedy.
    """
    topics = connection.topics
    with topic_admin(connection) as admin:
        refuse_fatal(_check_memory(admin, recorded))
        zones, outputs = (recorded.grid.zones, recorded.output_partitions) if recorded else (grid.zones, None)
        warnings = ensure_topics(admin, zones, outputs, replicas)
        for line in lines_of([*raise_retention(admin), *mend_timestamps(admin)], fatal=False):
            warn(line)
        findings = check_topics(admin, zones, outputs, replicas)
        if any(finding.passing for finding in findings if finding.fatal):
            time.sleep(_METADATA_LAG_S)
            findings = check_topics(admin, zones, outputs, replicas)
        not_created = {warning.name for warning in warnings}
        warnings += (each for each in findings if not (each.passing and each.name in not_created))
        for line in lines_of(warnings, fatal=False):
            warn(line)
        refuse_fatal(findings)
        if recorded:
            return recorded
        sizes = admin.sizes()
        first = Cluster(1, grid, settings, grid, min(sizes[topics.assignments], sizes[topics.advice]))
        return run_blocking(amend(connection, lambda latest: latest or first))


def check_cluster(connection: Connection, role: str, zones: int, replicas: int | None) -> list[Finding]:
    """What is wrong with a cluster for a user in one of the roles of `access_rules`. Nothing is changed.

    `zones` counts only while the cluster has no record. `replicas` is as for `found_cluster`.
    """
    with topic_admin(connection) as admin:
        if role != "worker":
            return check_role(admin, role)
        if "Read" in admin.describe()[connection.topics.control].forbidden:
            return check_topics(admin, zones, None, replicas)
        recorded = read_cluster(connection)
        zones, outputs = (recorded.grid.zones, recorded.output_partitions) if recorded else (zones, None)
        return _check_memory(admin, recorded) + check_topics(admin, zones, outputs, replicas)


def _check_memory(admin: TopicAdmin, recorded: Cluster | None) -> list[Finding]:
    """Whether only one of the record and the changelog is left. To go on would answer old orders again."""
    connection, topics = admin.connection, admin.connection.topics
    changelog = admin.describe([topics.changelog])[topics.changelog]
    if recorded and changelog.missing:
        problem = "has been deleted, and with it what the cluster knew of its orders"
        return [Finding(topics.changelog, problem, _START_AFRESH, True)]

    async def written() -> bool:
        partitions = [TopicPartition(topics.changelog, index) for index in range(changelog.partitions)]
        async with open_reader(connection, {}, wait_ms=5, committed=False) as consumer:
            return any((await consumer.end_offsets(partitions)).values())

    # The record is read again, since another worker may have founded the cluster and begun meanwhile.
    if not recorded and changelog.partitions and run_blocking(written()) and not read_cluster(connection):
        problem = (
            f"has lost the cluster's record, without which the state in {topics.changelog} cannot be used"
        )
        return [Finding(topics.control, problem, _START_AFRESH, True)]
    return []
