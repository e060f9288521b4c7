"""`hailgrid tail`: print a topic of outputs as JSON lines."""

import math
import os
import sys
from itertools import islice

import click

from hailgrid_ops.flags import config_flag, flag, flags_of
from hailgrid_streams.connection import Connection


@click.command("tail")
@flag("--from-start", is_flag=True, help="Begin with the oldest record that the topic still holds.")
@flag(
    "--topic",
    type=click.Choice(["assignments", "trips", "fleet", "advice", "dead-letters"]),
    default="assignments",
    help="What to print.",
)
@flag("--limit", type=click.IntRange(min=1), metavar="N", help="Stop after this many records.")
@flag("--idle", type=click.FloatRange(min=0.5), metavar="S", help="Stop when none has come for this long.")
@flags_of(Connection, "connection")
@config_flag
def command(
    from_start: bool, topic: str, limit: int | None, idle: float | None, connection: Connection
) -> None:
    """Print each committed record as a line of JSON, until Ctrl-C."""
    import msgspec

    from hailgrid_streams.client import Client

    with Client(connection) as client:
        read = client.drivers if topic == "fleet" else getattr(client, topic.replace("-", "_"))
        records = read(from_start=from_start, idle_s=idle or math.inf)
        try:
            for record in islice(records, limit):
                fields = msgspec.to_builtins(record, builtin_types=[bytes])
                if "value" in fields:
                    fields["value"] = fields["value"].decode(errors="backslashreplace")
                click.echo(msgspec.json.encode(fields))
        except BrokenPipeError:  # As under `head`. Python would try to flush again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
