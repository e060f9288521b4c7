"""Who is calling, and whether they ask too much."""

import time
from dataclasses import dataclass, field

from hailgrid_service.live.hub import Listener
from hailgrid_service.problems import Problem
from hailgrid_service.records.database import Database
from hailgrid_service.records.tokens import Party, digest_of, party_of, revoked_digests

BURST_S = 2.0
"""A token may ask at once for what its rate allows in this long."""


@dataclass(slots=True)
class Caller:
    """A token that this copy has seen."""

    party: Party
    allowance: float
    """How many requests it could make at `counted_at`."""
    counted_at: float
    streams: set[Listener] = field(default_factory=set)
    is_revoked: bool = False


class Doorkeeper:
    """Remembers the tokens that it has seen, so that they go on working while the database is away."""

    def __init__(self, database: Database, requests_per_s: float) -> None:
        self._database, self._rate = database, requests_per_s
        self._burst = max(requests_per_s * BURST_S, 1.0)
        self._callers: dict[str, Caller] = {}
        self._revoked: set[str] = set()

    async def admit(self, token: str | None) -> Caller:
        """Count a request. Raises a `Problem` if the token is not in force, or has asked too much."""
        if not token:
            raise Problem(401, "no_token", "send a token, as `Authorization: Bearer TOKEN`")
        digest, now = digest_of(token), time.monotonic()
        if digest not in self._callers and (party := await self._database.read(party_of, digest)):
            self._callers.setdefault(digest, Caller(party, self._burst, now))
        if (caller := self._callers.get(digest)) is None or digest in self._revoked:
            raise Problem(401, "bad_token", "this token is unknown, or has been revoked")
        caller.allowance = min(caller.allowance + max(now - caller.counted_at, 0) * self._rate, self._burst)
        caller.counted_at = now
        if caller.allowance < 1:
            raise Problem(429, "too_many_requests", f"a token may make {self._rate:g} requests a second")
        caller.allowance -= 1
        return caller

    async def drop_revoked(self) -> None:
        """Forget the tokens that have been revoked, and end their streams."""
        digests = await self._database.read(revoked_digests, len(self._revoked))
        if digests is not None:
            self._revoked = set(digests)
            for digest in self._revoked & self._callers.keys():
                caller = self._callers.pop(digest)
                caller.is_revoked = True
                for listener in caller.streams:
                    listener.close()
