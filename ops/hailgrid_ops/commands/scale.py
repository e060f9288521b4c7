"""`hailgrid scale`: change the number of workers."""

from pathlib import Path

import click

from hailgrid_ops.commands.cluster_flags import MAX_WORKERS, directory_flag, say
from hailgrid_ops.flags import config_flag


@click.command("scale")
@click.argument("count", metavar="N", type=click.IntRange(0, MAX_WORKERS))
@directory_flag
@config_flag
def command(count: int, directory: Path) -> None:
    """Run N workers in the local cluster, replacing any that have died. Returns when the zones are spread."""
    from hailgrid_ops.cluster import LocalCluster
    from hailgrid_ops.cluster.status import status_lines, status_of
    from hailgrid_ops.processes import unwinding_on_signals

    cluster = LocalCluster(directory, say=say)
    with unwinding_on_signals():
        cluster.scale(count)
    status = status_of(cluster)
    click.echo("\n".join(status_lines(status)))
    if any(worker["ready"] and not worker["partitions"] for worker in status["workers"]):
        say("There are more workers than partitions; `hailgrid repartition` makes more")
