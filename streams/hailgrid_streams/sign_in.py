"""Signing in to a broker with the credentials as they are now, and telling when that is refused."""

import logging
import math
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka.conn import AIOKafkaConnection
from aiokafka.errors import KafkaError, SaslAuthenticationFailed, UnsupportedSaslMechanismError
from aiokafka.protocol.admin import SaslAuthenticateRequest

from hailgrid.errors import HailgridError, InputError
from hailgrid_streams.connection import Connection, who

_SESSION_SHARE = 0.8
"""A connection is replaced once this much of its session has passed."""
_REMEMBERED_S = 10.0

_logger = logging.getLogger("hailgrid.sign_in")
_logger.addHandler(logging.NullHandler())
_failures: dict[Connection, dict[str, tuple[float, str]]] = {}
"""When and why the last sign-in failed, at each server where it did."""


class SignInFailed(ConnectionError):
    """A client was not let in. It is `lasting` if trying again cannot help until the credentials change."""

    def __init__(self, cause: str, *, lasting: bool = True) -> None:
        super().__init__(cause)
        self.lasting = lasting


class BrokerConnection(AIOKafkaConnection):  # type: ignore[misc]
    """aiokafka's connection to one broker, which also knows when the broker will end its session (KIP-368).

    aiokafka never signs in again, so the broker would hang up on whatever request came next, even a commit.
    """

    renew_at = math.inf
    """When to replace it, by the monotonic clock."""

    @property
    def fresh(self) -> bool:
        """Whether it is open, and not due to be replaced."""
        return bool(self.connected()) and time.monotonic() < self.renew_at

    def retire(self) -> None:
        """Close once nobody waits for an answer on it."""
        if all(answer.done() for *_, answer in self._requests):
            self.close()
        else:
            self._loop.call_later(0.1, self.retire)

    def send(self, request: Any, expect_response: bool = True) -> Any:
        answer = super().send(request, expect_response)
        return self._read_sign_in(answer) if isinstance(request, SaslAuthenticateRequest) else answer

    async def _read_sign_in(self, coming: Any) -> Any:
        sent_at = time.monotonic()
        answer = await coming
        if self._sasl_mechanism == "OAUTHBEARER" and answer.sasl_auth_bytes:
            # So a token is refused (RFC 7628, section 3.2.2), and aiokafka would take it for a welcome.
            raise SaslAuthenticationFailed(answer.sasl_auth_bytes[:200].decode(errors="replace"))
        if session_ms := getattr(answer, "session_lifetime_ms", 0):
            self.renew_at = sent_at + _SESSION_SHARE * session_ms / 1000
        return answer


@asynccontextmanager
async def signing_in(connection: Connection, server: str) -> AsyncIterator[dict[str, Any]]:
    """Give the current client arguments to a block that connects to `server`.

    Raises:
        SignInFailed: If the credentials cannot be had, or are refused. That is logged, and kept for `sign_in_failure`.
    """
    tokens = None
    try:
        arguments = connection.client_arguments()
        if tokens := arguments.get("sasl_oauth_token_provider"):
            await tokens.token()  # A slow issuer should not use up the broker's time to answer.
        yield arguments
    except (HailgridError, KafkaError, OSError) as error:
        if (failure := _as_failure(error, connection, server)) is None:
            raise
        if tokens and isinstance(error, SaslAuthenticationFailed):
            tokens.source.on_refused()
        _failures.setdefault(connection, {})[server] = time.monotonic(), str(failure)
        _logger.error("sign_in_failed", extra={"fields": {"cause": str(failure)}})
        raise failure from None
    if _failures.get(connection, {}).pop(server, None):
        _logger.info("signed_in", extra={"fields": {"broker": server}})


def sign_in_failure(connection: Connection) -> str | None:
    """Why a client of this process was not let in within the last seconds, unless that broker has let one in since."""
    failed_at, cause = max(list(_failures.get(connection, {}).values()), default=(-math.inf, None))
    return cause if time.monotonic() < failed_at + _REMEMBERED_S else None


def _as_failure(error: Exception, connection: Connection, server: str) -> SignInFailed | None:
    """None for an error that is not about credentials, such as a broker's being away."""
    if isinstance(error, HailgridError):
        return SignInFailed(str(error), lasting=isinstance(error, InputError))
    if isinstance(error, SaslAuthenticationFailed):
        return SignInFailed(f"Kafka at {server} refused {who(connection)}: {error}")
    if isinstance(error, UnsupportedSaslMechanismError):
        return SignInFailed(f"Kafka at {server} does not take --sasl-mechanism {connection.sasl_mechanism}")
    if isinstance(error, ssl.SSLCertVerificationError):
        return SignInFailed(f"Kafka at {server} is not trusted: {error.verify_message}; see --tls-ca")
    # Under TLS 1.3 a client hears that its certificate is refused only when its first request fails.
    for alert in (error, error.__cause__):
        if isinstance(alert, ssl.SSLError) and "ALERT" in (alert.reason or ""):
            return SignInFailed(
                f"Kafka at {server} refused this client's TLS: {alert.reason}; see --tls-cert"
            )
    return None
