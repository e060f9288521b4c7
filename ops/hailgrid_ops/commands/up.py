"""`hailgrid up`: start a local cluster that stays up."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from hailgrid.settings import Settings
from hailgrid_ops.commands.cluster_flags import DEFAULT_PARTITIONS, directory_flag, say, workers_flag
from hailgrid_ops.commands.database_flags import database_flag, require_service_extra
from hailgrid_ops.flags import config_flag, flag, flags_of
from hailgrid_ops.needs import warn_of_idle_flags
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_service.options import ServiceOptions
from hailgrid_streams.connection import Connection

if TYPE_CHECKING:
    from hailgrid_ops.cluster.state import Runtime


@click.command("up")
@workers_flag
@flag(
    "--partitions",
    type=click.IntRange(1, 1024),
    metavar="P",
    help=f"Zones: as many as before, or {DEFAULT_PARTITIONS} in a new cluster.",
)
@flag(
    "--port",
    type=click.IntRange(0, 65535),
    default=9092,
    metavar="N",
    help="Kafka's port, on loopback; 0 takes a free one.",
)
@flag("--city", type=click.Path(path_type=Path), metavar="TRACE", help="Balance the zones on this trace.")
@flag(
    "--runtime",
    type=click.Choice(["java", "docker"]),
    default="java",
    help="Run Kafka as a process, or in a container.",
)
@flag("--serve", is_flag=True, help="Start the HTTP service too, on loopback.")
@flag(
    "--service-port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help=f"Its port: {ServiceOptions.port} if that is free, or else any.",
)
@flags_of(ServiceOptions, "service", only=tuple(set(ServiceOptions.__annotations__) - {"host", "port"}))
@database_flag
@directory_flag
@flags_of(Connection, "connection", only=("prefix",))
@flags_of(Settings, "settings")
@flags_of(TraceOptions, "options")
@config_flag
def command(
    workers: int,
    partitions: int | None,
    port: int,
    city: Path | None,
    runtime: "Runtime",
    serve: bool,
    service_port: int | None,
    service: ServiceOptions,
    database: str | None,
    directory: Path,
    connection: Connection,
    settings: Settings,
    options: TraceOptions,
) -> None:
    """Start Kafka and workers on this machine, and return when they are ready. `hailgrid down` stops them."""
    from hailgrid.grid import Grid, GridSpec
    from hailgrid.policies import check_policy
    from hailgrid_ops.cluster import LocalCluster
    from hailgrid_ops.cluster.service import local_service
    from hailgrid_ops.cluster.status import status_lines, status_of
    from hailgrid_ops.processes import unwinding_on_signals
    from hailgrid_ops.runs import load_workload
    from hailgrid_streams.admin import default_zones

    check_policy(settings)
    warn_of_idle_flags([settings])
    if serve:
        require_service_extra()
    served = local_service(service, service_port, database) if serve else None
    settings = with_built_roads(settings)
    workload = None if city is None else load_workload(city, options, FleetOptions(), settings)

    def choose_grid(stored: GridSpec | None) -> Grid | None:
        zones = partitions or (stored.zones if stored else default_zones(settings))
        if workload is not None:
            return workload.grid(zones, settings)
        return None if stored and stored.zones == zones else Grid.unbalanced(zones)

    cluster = LocalCluster(directory, say=say)
    with unwinding_on_signals():
        cluster.up(
            settings, choose_grid, workers, port=port, prefix=connection.prefix, runtime=runtime, serve=served
        )
    click.echo("\n".join(status_lines(status_of(cluster))))
