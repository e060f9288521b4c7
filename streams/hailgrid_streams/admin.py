"""Setting a cluster up, and asking how it stands. Every function blocks, and may be called again."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields, replace
from typing import Any

import msgspec
from aiokafka import TopicPartition

from hailgrid.errors import InputError
from hailgrid.grid import Grid, GridSpec
from hailgrid.grid.choice import fits, grid_for, least_zones
from hailgrid.policies import check_policy
from hailgrid.settings import Settings
from hailgrid.shared_files import with_digests
from hailgrid_streams.blocking import run_blocking
from hailgrid_streams.connection import Connection
from hailgrid_streams.control import amend, read_cluster, require_cluster
from hailgrid_streams.founding import found_cluster
from hailgrid_streams.json_logs import log
from hailgrid_streams.reconfigure import as_shown, overridden, without_superseded
from hailgrid_streams.repartition import repartition
from hailgrid_streams.topics import topic_admin
from hailgrid_streams.transactions import naming_broker, open_reader
from hailgrid_streams.wire.formats import Cluster, WorkerStatus, read_status
from hailgrid_streams.worker.warm_up import warm_up

__all__ = ["ensure_cluster", "overridden", "read_cluster", "require_cluster", "worker_statuses"]

DEFAULT_PARTITIONS = 4


def ensure_cluster(
    connection: Connection, grid: Grid | None, settings: Settings, *, replication_factor: int | None = None
) -> Cluster:
    """Create the topics, and record the grid and the settings. With no `grid`, a recorded one stays.

    Others that were recorded before are replaced, with all state carried over, unless workers are running:
    that raises `InputError`, as do a policy that cannot be loaded and topics that would break the guarantee.
    New topics get `replication_factor` replicas, or up to three. Roads and a traffic file are recorded with the
    digests that they have now on this machine. If the settings name cities that are not the grid's regions, only
    its number of zones counts. Returns the record as it now stands.
    """
    check_policy(settings)
    spec, warn = _first_grid(grid, settings), logging.getLogger("hailgrid").warning
    cluster = found_cluster(connection, spec, settings, read_cluster(connection), replication_factor, warn)
    new_grid = Grid(spec) if grid and not spec.agrees_with(cluster.grid) else None
    if new_grid:
        _refuse_if_running(connection, f"another grid, of {cluster.grid.zones} zones", "repartition")
    recorded = cluster.settings.digests
    settings = with_digests(replace(settings, digests=recorded), recorded)
    return _with_every_digest(connection, _with_settings(connection, cluster, settings, new_grid))


def join_cluster(
    connection: Connection,
    partitions: int | None,
    city: Callable[[int], Grid] | None,
    given: Mapping[str, Any],
    wait_s: float,
    replicas: int | None = None,
) -> Cluster:
    """What a worker does first: set the cluster up if nobody has, and check its own flags against the record.

    `city` gives a balanced grid of so many zones. The grid that the cluster began with stays acceptable,
    so that workers restart after a `repartition`. So do the settings that `hailgrid set` has replaced.
    It never changes the digest of a file: a worker whose file has another is refused when it loads that.
    """
    recorded = read_cluster(connection, wait_s)
    settings = recorded.settings if recorded else overridden(Settings(), given)
    grid = (city or Grid.unbalanced)(
        partitions or (recorded.first_grid.zones if recorded else default_zones(settings))
    )
    first = recorded.first_grid if recorded else _first_grid(grid, settings)
    cluster = found_cluster(connection, first, settings, recorded, replicas, _log_warning)
    accepted = (cluster.grid, cluster.first_grid)
    other_city = city and not any(map(grid.spec.agrees_with, accepted))
    if other_city or partitions not in (None, *(spec.zones for spec in accepted)):
        raise InputError(
            f"this cluster has another grid, of {cluster.grid.zones} zones, and all workers must share one. "
            "Leave out --partitions and --city to adopt it, or change it with `hailgrid repartition`"
        )
    given, stale = without_superseded(cluster, given)
    if stale:
        log(
            logging.WARNING,
            "flags_superseded",
            settings=stale,
            detail="`hailgrid set` has changed these since",
        )
    cluster = _with_settings(connection, cluster, overridden(cluster.settings, given))
    return _with_every_digest(connection, cluster)


def worker_statuses(
    connection: Connection, listen_s: float = 1.5, enough: Callable[[list[WorkerStatus]], bool] | None = None
) -> list[WorkerStatus]:
    """The latest status of each worker at `connection` that speaks within `listen_s`. They speak every second.

    It returns sooner if `enough` is true of those heard. Raises `HailgridError` if Kafka cannot be reached.
    """

    async def listen() -> list[WorkerStatus]:
        latest: dict[str, WorkerStatus] = {}
        status = TopicPartition(connection.topics.status, 0)
        async with open_reader(connection, {status: None}, wait_ms=100) as consumer:
            deadline = time.monotonic() + listen_s
            while time.monotonic() < deadline and not (enough and enough(list(latest.values()))):
                for record in (await consumer.getmany(timeout_ms=50)).get(status, ()):
                    if isinstance(message := read_status(record.value), WorkerStatus):
                        latest[message.worker] = message
        return [latest[worker] for worker in sorted(latest)]

    with naming_broker(connection):
        return run_blocking(listen())


def wait_for_workers(connection: Connection, cluster: Cluster, wait_s: float = 30.0) -> bool:
    """Whether, within `wait_s`, every zone of this epoch runs. With nobody in the group it does not wait."""

    def running(statuses: list[WorkerStatus]) -> bool:
        ready = [status for status in statuses if status.ready and status.epoch >= cluster.epoch]
        return {index for status in ready for index in status.partitions} >= set(range(cluster.grid.zones))

    with topic_admin(connection) as admin:
        members = admin.workers()
    return bool(members) and running(worker_statuses(connection, wait_s, running))


def default_zones(settings: Settings) -> int:
    """Those of a new cluster for which no number is given."""
    return max(DEFAULT_PARTITIONS, least_zones(settings))


def _first_grid(grid: Grid | None, settings: Settings) -> GridSpec:
    if grid and fits(grid.spec, settings):
        return grid.spec
    return grid_for(settings, grid.zones if grid else default_zones(settings)).spec


def _log_warning(line: str) -> None:
    log(logging.WARNING, "topic_warning", detail=line)


def _with_settings(
    connection: Connection, cluster: Cluster, settings: Settings, grid: Grid | None = None
) -> Cluster:
    """Change to these settings, and to any new grid with them. Cities that are not the regions need one too."""
    if settings == cluster.settings:
        return repartition(connection, grid.zones, grid=grid).cluster if grid else cluster
    _refuse_other_settings(connection, cluster, settings)
    if not fits(cluster.grid, settings):
        return repartition(connection, (grid or cluster.grid).zones, grid=grid, settings=settings).cluster

    def change(latest: Cluster | None) -> Cluster:
        latest = latest or cluster
        changed = msgspec.structs.replace(latest, epoch=latest.epoch + 1, settings=settings)
        return latest if latest.settings == settings else changed

    with naming_broker(connection):
        cluster = run_blocking(amend(connection, change))
    return repartition(connection, grid.zones, grid=grid).cluster if grid else cluster


def _refuse_other_settings(connection: Connection, cluster: Cluster, settings: Settings) -> None:
    shown = asdict(cluster.settings) | as_shown(cluster.settings)
    differences = [
        f"{spec.metadata.get('flag', '--set').split()[0]} {shown[spec.name]}"
        for spec in fields(Settings)
        if getattr(cluster.settings, spec.name) != getattr(settings, spec.name) and spec.name != "digests"
    ] or [f"--{name} {path} as {shown[f'{name}.digest']}" for name, path in settings.files.items()]
    _refuse_if_running(connection, f"other settings ({', '.join(differences)})", "set")


def _with_every_digest(connection: Connection, cluster: Cluster) -> Cluster:
    """Give each file that has no digest this machine's, unless another was quicker. No worker stops for that."""
    settings = with_digests(cluster.settings)
    if settings == cluster.settings:
        return cluster
    warm_up(settings)  # Otherwise a damaged file's digest would shut out every sound one.

    def change(latest: Cluster | None) -> Cluster:
        latest = latest or cluster
        digests = settings.digests | latest.settings.digests
        return msgspec.structs.replace(latest, settings=replace(latest.settings, digests=digests))

    with naming_broker(connection):
        return run_blocking(amend(connection, change))


def _refuse_if_running(connection: Connection, difference: str, command: str) -> None:
    with topic_admin(connection) as admin:
        members = admin.workers()
    # A killed worker stays a member until its session ends, but no longer speaks.
    if members and worker_statuses(connection, 2.5, bool):
        raise InputError(
            f"workers are running with {difference}; use the same, or change that with `hailgrid {command}`"
        )
