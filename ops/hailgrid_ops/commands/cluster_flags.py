"""The flags that the local cluster's commands share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from hailgrid_ops.flags import flag, flags_of
from hailgrid_streams.connection import Connection

MAX_WORKERS = 64
DEFAULT_PARTITIONS = 4

directory_flag = flag(
    "--dir",
    "directory",
    type=click.Path(file_okay=False, path_type=Path),
    default=".hailgrid",
    metavar="DIR",
    help="Where the local cluster keeps its data and logs.",
)

workers_flag = flag(
    "--workers", type=click.IntRange(1, MAX_WORKERS), default=2, metavar="N", help="Worker processes."
)


def cluster_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the `connection` to the local cluster under --dir, or with --broker to any."""

    @functools.wraps(command)
    def choose(directory: Path, connection: Connection, **values: Any) -> None:
        command(connection=chosen_connection(directory, connection), **values)

    return directory_flag(flags_of(Connection, "connection")(choose))


def chosen_connection(directory: Path, connection: Connection) -> Connection:
    """That of the running command's --broker, or else of the local cluster under its --dir."""
    from hailgrid_ops.cluster import connection_of

    source, typed = click.get_current_context().get_parameter_source, ParameterSource.COMMANDLINE
    broker = source("connection_broker")
    local = broker is ParameterSource.DEFAULT or (source("directory") is typed and broker is not typed)
    return connection_of(directory) if local else connection


def say(step: str) -> None:
    """Tell the user what is taking time."""
    click.echo(step, err=True)
