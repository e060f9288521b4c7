"""`hailgrid repartition`: change or rebalance the zones."""

import click

from hailgrid_ops.commands.cluster_flags import cluster_flags
from hailgrid_ops.flags import config_flag, flag
from hailgrid_streams.connection import Connection


@click.command("repartition")
@click.argument("partitions", metavar="P", type=click.IntRange(1, 1024))
@flag(
    "--pause-limit",
    "pause_limit_s",
    type=click.IntRange(1, 600),
    default=20,
    metavar="S",
    help="If this command has not finished by then, the workers resume on the old grid.",
)
@cluster_flags
@config_flag
def command(partitions: int, pause_limit_s: int, connection: Connection) -> None:
    """Switch to P zones, balanced on recent demand. Open orders and drivers are carried over.

    It acts on the local cluster under --dir, or with --broker on any. If interrupted, run it again.
    """
    from hailgrid_ops.processes import unwinding_on_signals
    from hailgrid_streams.admin import wait_for_workers
    from hailgrid_streams.repartition import repartition

    with unwinding_on_signals():
        done = repartition(connection, partitions, pause_limit_s=pause_limit_s)
    basis = (
        f"balanced on {done.balanced_on:,} recent orders"
        if done.balanced_on
        else "with too few orders to go by"
    )
    regions = f" in {count} regions" if (count := len(done.cluster.grid.regions)) else ""
    click.echo(f"{partitions} zone{'s' * (partitions > 1)}{regions}, {basis}.")
    click.echo(
        f"Carried over {done.open_orders:,} open orders and {done.drivers:,} drivers in {done.paused_s:.1f} s."
    )
    if not wait_for_workers(connection, done.cluster):
        click.echo("No workers are running all of the new zones yet.", err=True)
