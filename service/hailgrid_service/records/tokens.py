"""Tokens. Only their digests are stored, so the database cannot give one away."""

import hashlib
import secrets
import time
from typing import NamedTuple

import sqlalchemy as sa

from hailgrid.errors import InputError
from hailgrid.owners.protocol.admission import MAX_ID_LENGTH, valid_id
from hailgrid_service.records.database import Sql
from hailgrid_service.records.tables import tokens

REVOKED_WITHIN_S = 1.0
"""Every copy of the service that can reach the database has dropped a token this long after it was revoked."""
MAX_NAME_LENGTH = 300


class Party(NamedTuple):
    """Whose a token is, and what it may do."""

    name: str
    role: str
    driver_id: str | None


def digest_of(token: str) -> str:
    """A token is random and long, so a plain hash cannot be reversed by guessing."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def create_token(sql: Sql, party: Party, *, beside: bool = False) -> str:
    """A new token. `beside` lets a party have another, so that it can change to the new one with no gap."""
    if not 0 < len(party.name.strip()) <= MAX_NAME_LENGTH:
        raise InputError(f"a token's name must have 1 to {MAX_NAME_LENGTH} characters")
    if (party.role == "driver") != (party.driver_id is not None):
        raise InputError("--driver ID goes with --role driver, and with no other role")
    if party.driver_id is not None and not valid_id(party.driver_id):
        raise InputError(f"--driver must have 1 to {MAX_ID_LENGTH} characters")
    if not beside and sql.scalar(sa.select(tokens.c.digest).where(_in_force(party.name)).limit(1)):
        raise InputError(
            f"{party.name!r} has a token; revoke it, choose another name, or add one with --beside"
        )
    token = f"hg_{secrets.token_urlsafe(32)}"
    sql.execute(tokens.insert().values(digest=digest_of(token), created_at=time.time(), **party._asdict()))
    return token


def revoke_tokens(sql: Sql, name: str, *, keep_newest: bool = False) -> int:
    """Revoke a party's tokens, and say how many there were."""
    newest_first = sa.select(tokens.c.digest).where(_in_force(name)).order_by(tokens.c.created_at.desc())
    digests = sql.scalars(newest_first).all()[keep_newest:]
    sql.execute(tokens.update().where(tokens.c.digest.in_(digests)).values(revoked_at=time.time()))
    return len(digests)


def party_of(sql: Sql, digest: str) -> Party | None:
    """Who has the token with this digest, unless it is unknown or revoked."""
    query = sa.select(tokens.c.name, tokens.c.role, tokens.c.driver_id)
    row = sql.execute(query.where(tokens.c.digest == digest, tokens.c.revoked_at.is_(None))).first()
    return Party(*row) if row else None


def revoked_digests(sql: Sql, known: int) -> list[str] | None:
    """Those of all revoked tokens, or None if there are still just `known` of them."""
    is_revoked = tokens.c.revoked_at.is_not(None)
    if sql.scalar(sa.select(sa.func.count()).where(is_revoked)) == known:
        return None
    return list(sql.scalars(sa.select(tokens.c.digest).where(is_revoked)))


def list_tokens(sql: Sql) -> list[dict[str, object]]:
    """All that is known of each token but its digest, the oldest first."""
    columns = [column for column in tokens.c if column is not tokens.c.digest]
    return [dict(row) for row in sql.execute(sa.select(*columns).order_by(tokens.c.created_at)).mappings()]


def _in_force(name: str) -> sa.ColumnElement[bool]:
    return sa.and_(tokens.c.name == name, tokens.c.revoked_at.is_(None))
