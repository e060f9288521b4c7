"""`hailgrid worker`: run one worker."""

import os
import sys
from functools import partial
from pathlib import Path

import click

from hailgrid.errors import HailgridError
from hailgrid.settings import Settings
from hailgrid_ops.commands.topics import replication_flag
from hailgrid_ops.flags import config_flag, flag, flags_of
from hailgrid_ops.given import given_settings
from hailgrid_ops.needs import warn_of_idle_flags
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_streams.connection import Connection
from hailgrid_streams.worker.options import WorkerOptions


@click.command("worker")
@flags_of(Connection, "connection")
@flags_of(WorkerOptions, "worker")
@flag(
    "--partitions", type=click.IntRange(1, 1024), metavar="P", help="Zones of a new cluster; 4 if not given."
)
@flag(
    "--city", type=click.Path(path_type=Path), metavar="TRACE", help="Balance a new cluster's zones on this."
)
@replication_flag
@flags_of(Settings, "settings")
@flags_of(TraceOptions, "options")
@config_flag
def command(
    connection: Connection,
    worker: WorkerOptions,
    partitions: int | None,
    city: Path | None,
    replicas: int | None,
    settings: Settings,
    options: TraceOptions,
) -> None:
    """Run one worker until SIGTERM or Ctrl-C.

    The first creates the topics, and records the grid and the dispatch settings. Later ones adopt those.
    """
    from hailgrid_streams.admin import join_cluster, read_cluster
    from hailgrid_streams.wire.formats import Cluster
    from hailgrid_streams.worker.main import run_worker

    connection.client_arguments()  # A missing password or certificate is reported before anything starts.
    given, city_grid = given_settings(settings), None
    if city is not None:
        from hailgrid_ops.runs import load_workload

        workload = load_workload(city, options, FleetOptions(), settings, is_final=False)
        # Only a new cluster takes its regions from the trace. A city may have been added since, which that lacks.
        is_new = not (settings.cities and read_cluster(connection, worker.connect_timeout_s))
        city_grid = partial(workload.grid, settings=settings if is_new else None)
    context = click.get_current_context()

    def join() -> Cluster:
        cluster = join_cluster(connection, partitions, city_grid, given, worker.connect_timeout_s, replicas)
        with context.scope(cleanup=False):  # This may be another thread.
            warn_of_idle_flags([cluster.settings])
        return cluster

    try:
        status = run_worker(connection, worker, join)
    except HailgridError as error:
        click.echo(f"Error: {error}", err=True)
        status = 2
    sys.stderr.flush()
    os._exit(status)
