"""aiokafka's connections to the brokers, changed so that nothing waits long on one of them.

As it comes, it asks one broker at random, connects to one at a time, and waits 40 s for each. It also keeps the
credentials that it began with. This file overrides private methods, as `client_fixes` does.
"""

import asyncio
import logging
import random
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from aiokafka import AIOKafkaClient, TopicPartition
from aiokafka.client import ConnectionGroup
from aiokafka.cluster import ClusterMetadata
from aiokafka.errors import (
    KafkaConnectionError,
    KafkaError,
    NodeNotReadyError,
    NotLeaderForPartitionError,
    OffsetOutOfRangeError,
    RequestTimedOutError,
    for_code,
)
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.group import JoinGroupRequest, SyncGroupRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest

from hailgrid_streams.connection import Connection
from hailgrid_streams.sign_in import BrokerConnection, SignInFailed, signing_in

BROKER_ERRORS = (KafkaError, OSError)
"""What a client raises when the broker is away, slow, or has fenced it. Time-outs are among them."""

ASK_NEXT_S = 0.25
"""A question that any broker can answer goes to one more after this long."""
CONNECT_TIMEOUT_S = 5.0
REQUEST_TIMEOUT_S = 10.0
"""Then the request is sent again on a new connection. Joining the group may take longer."""

_SLOW_S = 1.5
_RECHECK_S = 0.25
_RENEW_AGAIN_S = 1.0
_QUESTIONS = 2
"""A connection group beside aiokafka's two, so that a question never queues behind a fetch or a write."""

_logger = logging.getLogger("aiokafka")

_Target = TypeVar("_Target")
_Answer = TypeVar("_Answer")


async def first_answer(
    ask: Callable[[_Target], Awaitable[_Answer]], targets: Iterable[_Target], *, in_order: bool = False
) -> _Answer:
    """Ask one target, at random or `in_order`, and another whenever those asked are slow or fail.

    If all fail, an error of theirs is raised.
    """
    waiting, asked = list(targets), set[asyncio.Future[_Answer]]()
    if not in_order:
        random.shuffle(waiting)
    error: BaseException = NodeNotReadyError("no broker is known")
    try:
        while waiting or asked:
            if waiting:
                asked.add(asyncio.ensure_future(ask(waiting.pop(0))))
            done, asked = await asyncio.wait(
                asked, timeout=ASK_NEXT_S if waiting else None, return_when=asyncio.FIRST_COMPLETED
            )
            if answers := [each.result() for each in done if not each.exception()]:
                return answers[0]
            for each in done:
                if not isinstance(error := each.exception() or error, BROKER_ERRORS):
                    raise error
        raise error
    finally:
        for each in asked:
            each.cancel()
            each.add_done_callback(lambda late: late.cancelled() or late.exception())


async def ask_server(
    server: str, arguments: dict[str, Any], request: Any, wait_s: float = CONNECT_TIMEOUT_S
) -> Any:
    """The answer to one request, over a connection of its own. `arguments` are a `Connection`'s client arguments."""
    async with asyncio.timeout(wait_s):
        opened = await _connect(server, arguments, client_id="hailgrid")
        try:
            return await opened.send(request)
        finally:
            opened.close()


async def _connect(server: str, arguments: dict[str, Any], **settings: Any) -> BrokerConnection:
    host, _, port = server.rpartition(":")
    security = {name: value for name, value in arguments.items() if name != "bootstrap_servers"}
    opened = BrokerConnection(host.strip("[]"), int(port), **security, **settings)
    await opened.connect()
    return opened


class FailoverClient(AIOKafkaClient):  # type: ignore[misc]
    """A client that asks around, and gives up on a broker as soon as the others have dropped it.

    It signs in with the credentials of the moment, and replaces a connection before its session ends.
    """

    _connection: Connection
    _connecting: defaultdict[tuple[int, int], asyncio.Lock]
    _sync_task: asyncio.Task[None] | None

    @classmethod
    def replace(cls, client: Any, connection: Connection) -> None:
        """Turn the client of a consumer or producer, which has yet to start, into one of these."""
        client.__class__, client._connection, client._connecting = cls, connection, defaultdict(asyncio.Lock)

    async def bootstrap(self) -> None:
        self.cluster.update_metadata(await self._ask_bootstrap_servers([]))
        self._sync_task = self._sync_task or asyncio.create_task(self._md_synchronizer())

    async def coordinator_lookup(self, coordinator_type: int, coordinator_key: str) -> int:
        answer = await self._ask(FindCoordinatorRequest(coordinator_key, coordinator_type), self._nodes())
        if answer.error_code:
            raise for_code(answer.error_code)()
        return int(answer.coordinator_id)

    async def send(self, node_id: int, request: Any, *, group: int = ConnectionGroup.DEFAULT) -> Any:
        joining = isinstance(request, JoinGroupRequest | SyncGroupRequest)
        try:
            async with self._watching(node_id, None if joining else REQUEST_TIMEOUT_S):
                answer = await super().send(node_id, request, group=group)
        except TimeoutError:
            if opened := self._conns.get((node_id, group)):
                opened.close()
            raise RequestTimedOutError(f"broker {node_id} does not answer") from None
        if isinstance(request, FetchRequest | OffsetRequest):
            # A leader that has been replaced without knowing it would make the log seem shorter than it is.
            ended = [
                TopicPartition(topic, index)
                for topic, partitions in answer.topics
                for index, code, *_ in partitions
                if code == (OffsetOutOfRangeError.errno if isinstance(request, FetchRequest) else 0)
            ]
            if ended:
                await self._confirm_leader(node_id, ended)
        return answer

    async def _confirm_leader(self, node_id: int, partitions: list[TopicPartition]) -> None:
        if others := self._nodes() - {node_id}:
            seen = ClusterMetadata()
            seen.update_metadata(
                await self._ask(MetadataRequest(list({tp.topic for tp in partitions}), False), others)
            )
            if any(seen.leader_for_partition(tp) != node_id for tp in partitions):
                self.force_metadata_update()
                raise NotLeaderForPartitionError(partitions)

    async def _metadata_update(self, cluster_metadata: ClusterMetadata, topics: Iterable[str] | None) -> bool:
        names = list(topics or ())
        try:
            try:
                answer = await self._ask(MetadataRequest(names, False), self._nodes())
            except NodeNotReadyError:  # They may all have moved.
                answer = await self._ask_bootstrap_servers(names)
        except KafkaConnectionError:
            await asyncio.sleep(_RECHECK_S)
            return False
        cluster_metadata.update_metadata(answer)
        return bool(answer.brokers)

    async def _get_conn(
        self, node_id: int, *, group: int = ConnectionGroup.DEFAULT, no_hint: bool = False
    ) -> Any:
        key = node_id, group
        if (old := self._conns.get(key)) and old.fresh:
            return old
        try:
            async with self._watching(node_id, CONNECT_TIMEOUT_S), self._connecting[key]:
                if not ((old := self._conns.get(key)) and old.fresh):
                    self._conns[key] = await self._open(node_id)
                    if old:
                        old.retire()
                return self._conns[key]
        except BROKER_ERRORS as error:
            if not isinstance(error, SignInFailed):
                _logger.error("Cannot connect to broker %s: %r", node_id, error)
            self.force_metadata_update()
        if (old := self._conns.get(key)) and old.connected():  # It serves for what is left of its session.
            old.renew_at = max(old.renew_at, time.monotonic() + _RENEW_AGAIN_S)
            return old
        return None

    async def _open(self, node_id: int) -> BrokerConnection:
        if (broker := self.cluster.broker_metadata(node_id)) is None:
            raise NodeNotReadyError("the cluster does not list it")
        server = f"{broker.host}:{broker.port}"
        async with signing_in(self._connection, server) as arguments:
            return await _connect(
                server,
                arguments,
                client_id=self._client_id,
                request_timeout_ms=self._request_timeout_ms,
                max_idle_ms=self._connections_max_idle_ms,
                on_close=self._on_connection_closed,
            )

    def _nodes(self) -> set[int]:
        return {broker.nodeId for broker in self.cluster.brokers()}

    async def _ask(self, request: Any, nodes: Iterable[int]) -> Any:
        try:
            return await first_answer(lambda node: self.send(node, request, group=_QUESTIONS), nodes)
        except BROKER_ERRORS as error:
            raise NodeNotReadyError(f"no broker answers: {error!r}") from error

    async def _ask_bootstrap_servers(self, topics: list[str]) -> Any:
        async def ask(server: str) -> Any:
            async with signing_in(self._connection, server) as arguments:
                return await ask_server(server, arguments, MetadataRequest(topics, False))

        try:
            return await first_answer(ask, self._connection.servers)
        except BROKER_ERRORS as error:
            raise KafkaConnectionError(f"no bootstrap server answers: {error!r}") from error

    @asynccontextmanager
    async def _watching(self, node_id: int, limit_s: float | None) -> AsyncIterator[None]:
        """Raise `TimeoutError` after `limit_s`, or sooner if the block is slow and the cluster drops the broker."""
        async with asyncio.timeout(limit_s) as timeout:
            timers: list[asyncio.TimerHandle] = []
            timers.append(
                asyncio.get_running_loop().call_later(_SLOW_S, self._check, node_id, timeout, timers)
            )
            try:
                yield
            finally:
                timers[-1].cancel()

    def _check(self, node_id: int, timeout: asyncio.Timeout, timers: list[asyncio.TimerHandle]) -> None:
        """No closure, which would refer to itself, and so keep every answer until the garbage collector runs."""
        loop = asyncio.get_running_loop()
        if node_id in self._nodes():
            self.force_metadata_update()
            timers.append(loop.call_later(_RECHECK_S, self._check, node_id, timeout, timers))
        elif not timeout.expired():
            timeout.reschedule(loop.time())
