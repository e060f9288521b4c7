"""`hailgrid watch`: show a cluster on a live map."""

import sys

import click

from hailgrid.settings import Settings
from hailgrid_map.files import Basemap
from hailgrid_ops.flags import config_flag, flag, flags_of
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_streams.connection import Connection


@click.command("watch")
@flag(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="The map's port; 0 takes a free one.",
)
@flag("--host", default="127.0.0.1", metavar="HOST", help="Address to listen on. There is no login.")
@flag("--roads", metavar="PATH", help="Streets to draw, if the workers' network is not on this machine.")
@flag("--headless", is_flag=True, help="Do not open a browser.")
@flags_of(Basemap, "basemap")
@flags_of(Connection, "connection")
@config_flag
def command(
    port: int, host: str, roads: str | None, headless: bool, basemap: Basemap, connection: Connection
) -> None:
    """Serve a live map of a cluster until Ctrl-C. It only reads the topics."""
    from hailgrid_map.server import watch
    from hailgrid_ops.browser import open_in_browser
    from hailgrid_ops.processes import unwinding_on_signals

    def announce(url: str) -> None:
        click.echo(f"Live map at {url}")
        if sys.stdout.isatty() and not headless:
            open_in_browser(url)

    built = with_built_roads(Settings(roads=roads)).roads
    with unwinding_on_signals():
        watch(connection, host=host, port=port, roads=built, basemap=basemap, on_ready=announce)
