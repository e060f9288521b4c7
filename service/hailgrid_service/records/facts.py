"""The single values that all copies of the service share."""

import secrets
from typing import Literal

import sqlalchemy as sa

from hailgrid_service.records.database import Sql
from hailgrid_service.records.tables import facts

Fact = Literal["quote_key", "prefix", "cluster_id", "events_dropped_to", "events_aged_to", "spells_aged_to"]


def read_fact(sql: Sql, name: Fact) -> str | None:
    """Its value, if it has one."""
    value: str | None = sql.scalar(sa.select(facts.c.value).where(facts.c.name == name))
    return value


def write_fact(sql: Sql, name: Fact, value: str) -> None:
    """Set or replace a value."""
    if not sql.execute(facts.update().where(facts.c.name == name).values(value=value)).rowcount:
        sql.execute(facts.insert().values(name=name, value=value))


def quote_key(sql: Sql) -> bytes:
    """The secret with which quotes are signed. The first copy to ask makes it."""
    if (key := read_fact(sql, "quote_key")) is None:
        write_fact(sql, "quote_key", key := secrets.token_hex(32))
    return key.encode()
