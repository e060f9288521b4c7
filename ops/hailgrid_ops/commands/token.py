"""`hailgrid token`: create, list and revoke the service's tokens."""

import json
import time
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import click

from hailgrid.errors import InputError
from hailgrid_ops.commands.database_flags import database_flags
from hailgrid_ops.flags import config_flag, json_flag
from hailgrid_service.options import ROLES

if TYPE_CHECKING:
    from hailgrid_service.records.database import Database


@click.group("token")
def command() -> None:
    """Create, list and revoke the tokens that the service asks for."""


@command.command("create")
@click.argument("name")
@click.option("--role", required=True, type=click.Choice(ROLES), help="What it may do.")
@click.option("--driver", "driver_id", metavar="ID", help="Whose it is, for the role `driver`.")
@click.option(
    "--beside", is_flag=True, help="Add it to the tokens that NAME has, as when changing to a new one."
)
@database_flags(create=True)
@config_flag
def create(name: str, role: str, driver_id: str | None, beside: bool, database: "Database") -> None:
    """Print a new token, which cannot be shown again. A booker sees the orders that were placed under its NAME."""
    from hailgrid_service.records.tokens import Party, create_token

    with database.writing() as sql:
        token = create_token(sql, Party(name, role, driver_id), beside=beside)
    click.echo(token)


@command.command("list")
@json_flag
@database_flags(create=False)
@config_flag
def list_(as_json: bool, database: "Database") -> None:
    """Show each token's name and role."""
    from hailgrid_service.records.tokens import list_tokens

    with database.reading() as sql:
        tokens = list_tokens(sql)
    click.echo(json.dumps({"tokens": tokens}) if as_json else "\n".join(map(_line, tokens)) or "No tokens")


@command.command("revoke")
@click.argument("name")
@click.option("--keep-newest", is_flag=True, help="Revoke all of NAME's tokens but the newest.")
@database_flags(create=False)
@config_flag
def revoke(name: str, keep_newest: bool, database: "Database") -> None:
    """Revoke NAME's tokens, and return once no copy of the service takes them."""
    from hailgrid_service.records.tokens import REVOKED_WITHIN_S, revoke_tokens

    with database.writing() as sql:
        if not (count := revoke_tokens(sql, name, keep_newest=keep_newest)):
            raise InputError(f"{name!r} has no token to revoke; see `hailgrid token list`")
    time.sleep(REVOKED_WITHIN_S)
    click.echo(f"Revoked {count} token{'s' * (count > 1)}")


def _line(token: dict[str, Any]) -> str:
    role = token["role"] if token["driver_id"] is None else f"driver {_shown(token['driver_id'])}"
    revoked = f"  revoked {_day(token['revoked_at'])}" if token["revoked_at"] else ""
    return f"{_shown(token['name']):<24}  {role:<16}  created {_day(token['created_at'])}{revoked}"


def _shown(text: str) -> str:
    return text if text.isprintable() else repr(text)


def _day(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M} UTC"
