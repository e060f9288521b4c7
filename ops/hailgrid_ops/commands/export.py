"""`hailgrid export`: write a period's records as files."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from hailgrid_ops.commands.database_flags import database_flags
from hailgrid_ops.flags import config_flag, flag
from hailgrid_ops.runs import tell

if TYPE_CHECKING:
    from hailgrid_service.records.database import Database


@click.command("export")
@flag("--from", "start", required=True, metavar="T", help="A date, an ISO 8601 time, or Unix seconds.")
@flag("--to", "end", required=True, metavar="T", help="The first moment that is left out.")
@flag("--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="Write the files here.")
@flag(
    "--timezone",
    metavar="ZONE",
    help="Zone of times that have no offset, and of those written; UTC if not given.",
)
@flag(
    "--roads",
    type=click.Path(exists=True),
    metavar="PATH",
    help="The cluster's roads, if they lie elsewhere here.",
)
@database_flags(create=False)
@config_flag
def command(
    start: str, end: str, out: Path, timezone: str | None, roads: str | None, database: "Database"
) -> None:
    """Write a period's trips, earnings and report, and the files with which `simulate` plays it again."""
    from hailgrid_ops.export.folder import export
    from hailgrid_ops.export.span import Span
    from hailgrid_service.records.period import read_period

    span = Span.parse(start, end, timezone)
    with read_period(database, span.start, span.end) as period:
        tally, earnings, notes, again = export(period, span, out, time.time(), roads)
    tell(notes)
    drivers = earnings.drivers.values()
    lines = {
        "Period": span,
        "Orders": f"{len(tally.rows):,}, of which {sum(each.trips for each in drivers):,} completed",
        "Wait": f"mean {tally.waits_s.mean():.1f} s" if len(tally.carried) else None,
        "Drivers": f"{len(drivers):,}, for {sum(each.hours for each in drivers):,.1f} hours",
        "Takings": f"{sum(each.takings for each in drivers):,.2f}",
        "Files": out,
    }
    click.echo("\n".join(f"{title:<13}{text}" for title, text in lines.items() if text))
    if again:
        click.echo(f"\nTo play it again, perhaps with --add-cars N or --policy NAME:\n{again}")
