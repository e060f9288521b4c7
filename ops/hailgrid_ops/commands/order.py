"""`hailgrid order`: look an order up, or override the dispatcher, by the order's id alone."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from hailgrid_ops.flags import config_flag, flag, flags_of, json_flag
from hailgrid_streams.connection import Connection

if TYPE_CHECKING:
    from hailgrid_streams.desk.actions import Action


def checked_id(context: click.Context, _: click.Parameter, key: str | None) -> str | None:
    """A Click callback that refuses what cannot be an order's or a driver's id."""
    from hailgrid.owners.protocol.admission import MAX_ID_LENGTH, valid_id

    if key is not None and not (valid_id(key) and key == key.encode(errors="replace").decode()):
        raise click.BadParameter(f"an id is text of 1 to {MAX_ID_LENGTH} characters", context)
    return key


def desk_command(name: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """The ID argument, passed as `name`, and the flags that every command of the desk takes."""
    argument = click.argument(name, metavar="ID", callback=checked_id)
    return lambda command: argument(json_flag(flags_of(Connection, "connection")(config_flag(command))))


_timeout_flag = flag(
    "--timeout",
    "timeout_s",
    type=click.IntRange(1, 3600),
    default=15,
    metavar="S",
    help="How long to wait for the answer.",
)


@click.group("order")
def command() -> None:
    """Look up an order of the live fleet, or decide on it. A decision that is not carried out exits 1."""


@command.command()
@desk_command("order_id")
@flag(
    "--hours",
    type=click.IntRange(1, 8760),
    default=24,
    help="How far back to search for an order that has ended.",
)
def show(order_id: str, hours: int, as_json: bool, connection: Connection) -> None:
    """Print an order's state, driver, times and history."""
    from hailgrid_ops.desk_text import echo, order_fields, order_lines
    from hailgrid_streams.desk.actions import find_order

    _, view = find_order(connection, order_id, 3600.0 * hours)
    echo(order_fields(view) if as_json else order_lines(view))


@command.command()
@desk_command("order_id")
@click.argument("named", metavar="[DRIVER]", required=False, callback=checked_id)
@click.option("--driver", metavar="ID", callback=checked_id, help="The same as DRIVER.")
@_timeout_flag
def assign(named: str | None, driver: str | None, **given: Any) -> None:
    """Give an order to DRIVER, even one beyond --max-pickup."""
    if (named is None) == (driver is None):
        raise click.UsageError("name one driver, as in: hailgrid order assign ID DRIVER")
    _decide("assign", driver_id=named or driver, **given)


@command.command()
@desk_command("order_id")
@_timeout_flag
def unassign(**given: Any) -> None:
    """Take an order from its driver, to be matched again."""
    _decide("unassign", **given)


@command.command()
@desk_command("order_id")
@flag(
    "--reason",
    type=click.Choice(["operator", "no_show", "cancelled_by_rider"]),
    default="operator",
    help="For the record.",
)
@_timeout_flag
def cancel(**given: Any) -> None:
    """Call off an order whose rider is not on board."""
    _decide("cancel", **given)


@command.command()
@desk_command("order_id")
@_timeout_flag
def finish(**given: Any) -> None:
    """Close a trip that broke down, and free its driver."""
    _decide("finish", **given)


def _decide(action: "Action", order_id: str, as_json: bool, connection: Connection, **terms: Any) -> None:
    from hailgrid_ops.desk_text import echo, order_fields, order_lines
    from hailgrid_streams.desk.actions import Refused, decide

    try:
        view = decide(connection, order_id, action, **terms)
    except Refused as refusal:
        if as_json:
            echo({"order_id": order_id, "refused": refusal.cause, "detail": str(refusal)})
        else:
            click.echo(f"Not done ({refusal.cause}): {refusal}", err=True)
        raise SystemExit(1) from None
    echo(order_fields(view) if as_json else order_lines(view))
