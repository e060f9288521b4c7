"""`hailgrid order`: list the orders, look one up, or override the dispatcher, by the order's id alone."""

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, get_args

import click

from hailgrid.model import TripState
from hailgrid.model.outcomes import OPEN_STATES
from hailgrid_ops.flags import config_flag, flag, flags_of, json_flag
from hailgrid_streams.connection import Connection

if TYPE_CHECKING:
    from hailgrid_streams.board import Board
    from hailgrid_streams.desk.actions import Action


def checked_id(context: click.Context, _: click.Parameter, key: str | None) -> str | None:
    """A Click callback that refuses what cannot be an order's or a driver's id."""
    from hailgrid.owners.protocol.admission import MAX_ID_LENGTH, valid_id

    if key is not None and not (valid_id(key) and key == key.encode(errors="replace").decode()):
        raise click.BadParameter(f"an id is text of 1 to {MAX_ID_LENGTH} characters", context)
    return key


def desk_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """The flags that every command of the desk takes."""
    return json_flag(flags_of(Connection, "connection")(config_flag(command)))


def desk_command(name: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """The ID argument, passed as `name`, and `desk_flags`."""
    argument = click.argument(name, metavar="ID", callback=checked_id)
    return lambda command: argument(desk_flags(command))


def whole_board(connection: Connection, kind: str, since: float = math.inf) -> "Board":
    """Read the board for a list, and warn if it may be incomplete."""
    from hailgrid_streams.board import BoardReader, read_board

    reader = BoardReader(connection)
    if gap := reader.gap(kind):
        click.echo(f"Warning: {gap}", err=True)
    return read_board(reader, kind, since=since)


def state_filter(*states: str, help: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`--state`, which may be repeated."""
    return click.option("--state", "states", multiple=True, type=click.Choice(states), help=help)


_hours_flag = flag(
    "--hours",
    type=click.IntRange(1, 8760),
    default=24,
    help="How far back to search for an order that has ended.",
)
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
    """List or look up the live fleet's orders, or decide on one. A decision that is not carried out exits 1."""


@command.command("list")
@state_filter("open", "ended", *get_args(TripState), help="Only these; `open` if not given. May be repeated.")
@click.option("--driver", metavar="ID", callback=checked_id, help="Only this driver's.")
@click.option("--overdue", is_flag=True, help="Only those whose pickup is overdue.")
@click.option("--at-risk", is_flag=True, help="Only the bookings that no car at work can meet in time.")
@_hours_flag
@desk_flags
def list_orders(
    states: tuple[str, ...],
    driver: str | None,
    overdue: bool,
    at_risk: bool,
    hours: int,
    as_json: bool,
    connection: Connection,
) -> None:
    """Print a line for each open order, the one wanted soonest first."""
    from hailgrid_ops.desk_text import echo, fields_of, order_table

    wanted = set(states or ["open"])
    only_open = wanted <= {"open", *OPEN_STATES}
    since = math.inf if only_open else time.time() - 3600.0 * hours
    trips = [
        trip
        for trip in whole_board(connection, "trips", since).trips.values()
        if wanted & {trip.state, "open" if trip.is_open else "ended"}
        and (trip.is_open or trip.time >= since)
        and driver in (None, trip.driver_id)
        and (not overdue or (trip.overdue and trip.state == "assigned"))
        and (trip.at_risk or not at_risk)
    ]
    trips.sort(key=lambda trip: (trip.pickup_after or trip.ordered_at or trip.time, trip.order_id))
    echo({"items": [fields_of(trip) for trip in trips]} if as_json else order_table(trips))


@command.command()
@desk_command("order_id")
@_hours_flag
def show(order_id: str, hours: int, as_json: bool, connection: Connection) -> None:
    """Print an order's state, driver, times and history."""
    from hailgrid_ops.desk_text import echo, order_fields, order_lines
    from hailgrid_streams.desk.actions import find_order

    _, history = find_order(connection, order_id, 3600.0 * hours)
    echo(order_fields(history) if as_json else order_lines(history))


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
    from hailgrid_streams.desk.actions import decide
    from hailgrid_streams.desk.requests import Refused

    try:
        history = decide(connection, order_id, action, **terms)
    except Refused as refusal:
        if as_json:
            echo({"order_id": order_id, "refused": refusal.cause, "detail": str(refusal)})
        else:
            click.echo(f"Not done ({refusal.cause}): {refusal}", err=True)
        raise SystemExit(1) from None
    echo(order_fields(history) if as_json else order_lines(history))
