"""`hailgrid serve`: run one copy of the HTTP service."""

from contextlib import closing
from pathlib import Path

import click

from hailgrid_ops.commands.cluster_flags import chosen_connection, directory_flag
from hailgrid_ops.commands.database_flags import database_flag, open_database
from hailgrid_ops.flags import config_flag, flags_of
from hailgrid_service.options import ServiceOptions
from hailgrid_streams.connection import Connection


@click.command("serve")
@flags_of(ServiceOptions, "options")
@database_flag
@directory_flag
@flags_of(Connection, "connection")
@config_flag
def command(options: ServiceOptions, database: str | None, directory: Path, connection: Connection) -> None:
    """Serve the HTTP API and keep the records, until SIGTERM or Ctrl-C.

    It serves the local cluster under --dir, or with --broker any. Several copies may share one database.
    """
    connection = chosen_connection(directory, connection)
    connection.client_arguments()  # A missing password or certificate is reported before anything starts.
    with closing(open_database(database, directory, create=True)) as records:
        from hailgrid_service.main import serve

        serve(connection, records, options, lambda url: click.echo(f"Serving at {url}"))
