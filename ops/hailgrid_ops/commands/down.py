"""`hailgrid down`: stop the local cluster."""

from pathlib import Path

import click

from hailgrid_ops.commands.cluster_flags import directory_flag, say
from hailgrid_ops.flags import config_flag


@click.command("down")
@directory_flag
@config_flag
def command(directory: Path) -> None:
    """Stop the local cluster. Its topics are kept for the next `hailgrid up`."""
    from hailgrid_ops.cluster import LocalCluster

    cluster = LocalCluster(directory, say=say)
    if cluster.down():
        click.echo(f"Stopped the cluster in {cluster.directory}; its topics are kept")
    else:
        click.echo(f"No cluster is up in {cluster.directory}")
