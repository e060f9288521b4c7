"""`hailgrid driver`: list the drivers, or look one up."""

from typing import get_args

import click

from hailgrid.errors import InputError
from hailgrid.model import DriverState
from hailgrid_ops.commands.order import desk_command, desk_flags, state_filter, whole_board
from hailgrid_streams.connection import Connection


@click.group("driver")
def command() -> None:
    """List or look up the live fleet's drivers."""


@command.command("list")
@state_filter(*get_args(DriverState), help="Only these. May be repeated.")
@click.option("--tag", "tags", multiple=True, metavar="TAG", help="Only cars with this tag. May be repeated.")
@click.option("--takes-orders", is_flag=True, help="Only those who may be given another order.")
@desk_flags
def list_drivers(
    states: tuple[str, ...], tags: tuple[str, ...], takes_orders: bool, as_json: bool, connection: Connection
) -> None:
    """Print a line for each driver that the dispatcher knows."""
    from hailgrid_ops.desk_text import driver_table, echo, fields_of

    known = (driver.latest() for _, driver in sorted(whole_board(connection, "fleet").drivers.items()))
    drivers = [
        driver
        for driver in known
        if (driver.state in states or not states)
        and set(tags) <= set(driver.tags)
        and (driver.takes_orders or not takes_orders)
    ]
    echo({"items": [fields_of(driver) for driver in drivers]} if as_json else driver_table(drivers))


@command.command()
@desk_command("driver_id")
def show(driver_id: str, as_json: bool, connection: Connection) -> None:
    """Print a driver's state, latest position and plan."""
    from hailgrid_ops.desk_text import driver_lines, echo, fields_of
    from hailgrid_streams.board import BoardReader, read_board

    reader = BoardReader(connection)
    driver = read_board(reader, "fleet", driver_id).drivers.get(driver_id)
    if driver is None:
        cause = reader.gap("fleet") or "it has not come online, or left long ago"
        raise InputError(f"no driver {driver_id!r} is known: {cause}")
    echo(fields_of(driver.latest()) if as_json else driver_lines(driver.latest()))
