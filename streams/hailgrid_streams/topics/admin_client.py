"""kafka-python's admin client, set up to wait long on no one broker.

As it comes, it asks a broker at random, and waits tens of seconds if that one has hung. Here it asks the broker that
answered first. After a short silence it is replaced by a client that chooses again.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from kafka import KafkaAdminClient, errors
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.protocol.metadata import FindCoordinatorRequest

from hailgrid.errors import HailgridError
from hailgrid_streams.connection import Connection
from hailgrid_streams.reach import first_reachable

PATIENCE_S = 30.0

_FIRST_WAIT_S = 2.0
_SILENCE = (errors.KafkaTimeoutError, errors.RequestTimedOutError)
_LASTING = (errors.AuthorizationError, errors.IncompatibleBrokerVersion)

_Result = TypeVar("_Result")


class Again(Exception):
    """Kafka's answer will change by itself, as during an election. The text says what it is now."""


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    def least_loaded_node(self) -> int | str:
        """Always the bootstrap server, so that no answer is older than the one before it."""
        [first] = self.cluster.bootstrap_brokers()
        same = (each for each in self.cluster.brokers() if (each.host, each.port) == (first.host, first.port))
        node: int | str = next(same, first).node_id
        return node

    def get_connection(self, node_id: int | str, *arguments: Any, **options: Any) -> Any:
        """Limit the time that opening may take. kafka-python sets no limit on a TLS handshake."""
        opening = super().get_connection(node_id, *arguments, **options)

        def give_up() -> None:
            if opening.initializing:
                opening.close(errors.KafkaTimeoutError(f"broker {node_id} does not answer"))

        if opening.initializing:
            self._net.call_later(self.config["request_timeout_ms"] / 1000, give_up)
        return opening


class AdminClient(KafkaAdminClient):  # type: ignore[misc]
    """Asks `server` whatever any broker can answer, and waits `wait_s` for each answer."""

    def __init__(self, connection: Connection, server: str, wait_s: float) -> None:
        arguments = connection.client_arguments() | {"bootstrap_servers": [server], "client_id": "hailgrid"}
        loop, wait_ms = NetworkSelector(client_id="hailgrid"), int(wait_s * 1000)
        try:
            super().__init__(
                **arguments,
                request_timeout_ms=wait_ms,
                bootstrap_timeout_ms=wait_ms,
                kafka_client=lambda **config: KafkaNetClient(loop, _Connections(loop, **config)),
            )
        except BaseException:
            with suppress(RuntimeError):  # Ctrl-C may have come before its thread could be joined.
                loop.close()  # That thread would stay.
            raise

    def close(self) -> None:
        """Stop the client's thread first. kafka-python would close the sockets while that still uses them."""
        self._net.stop()
        super().close()

    @property
    def kafka_version(self) -> tuple[int, ...]:
        """The release of Apache Kafka that the broker's range of requests matches, such as (3, 9)."""
        return tuple(self._manager.broker_version)

    @property
    def broker_ids(self) -> list[int]:
        """Those that were serving when the client was made. The one that it asks comes first."""
        asked = self._manager.least_loaded_node()
        return sorted(
            (each.node_id for each in self._manager.cluster.brokers()), key=lambda node: node != asked
        )

    def coordinator_error(self, name: str, *, transactional: bool) -> type[Exception]:
        """The outcome of looking up a group's coordinator, or a transactional id's. That broker is not asked."""
        request = FindCoordinatorRequest(key=name, key_type=int(transactional), max_version=3)
        kind: type[Exception] = errors.for_code(self._manager.run(self._manager.send, request).error_code)
        return kind


class AdminSession:
    """One `AdminClient` at a time, for as long as its broker answers. Close it after use.

    Making one waits up to `wait_s` for a broker that is still starting, and raises as `first_reachable` does.
    """

    def __init__(self, connection: Connection, wait_s: float) -> None:
        self._connection, self._server = connection, first_reachable(connection, wait_s)
        self._client: AdminClient | None = None
        self._wait_s = _FIRST_WAIT_S

    def ask(self, question: Callable[[AdminClient], _Result]) -> _Result:
        """Put a question that is safe to repeat, and again while it fails in a way that may pass.

        Raises:
            HailgridError: With the last cause, if that lasts or `PATIENCE_S` is over.
        """
        deadline, rest_s = time.monotonic() + PATIENCE_S, 0.02
        while True:
            try:
                self._client = self._client or AdminClient(self._connection, self._server, self._wait_s)
                return question(self._client)
            except (Again, errors.KafkaError, OSError) as error:
                self.close()
                if isinstance(error, _LASTING) or time.monotonic() > deadline:
                    raise HailgridError(f"Kafka at {self._connection.broker}: {error}") from error
                if isinstance(error, _SILENCE):
                    self._wait_s *= 1.5  # The link may be slow, and not the broker hung.
            time.sleep(rest_s := min(2 * rest_s, 0.5))
            self._server = first_reachable(self._connection, deadline - time.monotonic())

    def close(self) -> None:
        """End the connections. A later question opens new ones."""
        client, self._client = self._client, None
        if client:
            client.close()
