"""Creating and growing a cluster's topics."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka import KafkaAdminClient
from kafka.errors import (
    GroupIdNotFoundError,
    InvalidPartitionsError,
    KafkaError,
    TopicAlreadyExistsError,
)

from hailgrid.errors import HailgridError
from hailgrid_streams.connection import Connection
from hailgrid_streams.reach import check_reachable
from hailgrid_streams.transactions import MAX_INTERNAL_BYTES
from hailgrid_streams.wire.events import MAX_RECORD_BYTES

_MINUTE_MS = 60_000
_APPEAR_S = 30.0

_BRIEF = {"retention.ms": 10 * _MINUTE_MS, "segment.ms": 10 * _MINUTE_MS, "segment.bytes": 16 << 20}
_PUBLIC_INPUT = {"max.message.bytes": MAX_RECORD_BYTES + 4096}
_CONFIGS: dict[str, dict[str, object]] = {
    "orders": {**_PUBLIC_INPUT},
    "drivers": {**_PUBLIC_INPUT},
    "status": {**_BRIEF},
    "progress": {**_BRIEF},
    "internal": {"max.message.bytes": MAX_INTERNAL_BYTES},
    "claims": {"cleanup.policy": "compact", "segment.ms": 60 * _MINUTE_MS},
    "control": {"cleanup.policy": "compact"},
    # Only closed segments are compacted, and a restore reads all that is left: so they are small.
    "changelog": {
        "cleanup.policy": "compact",
        "segment.bytes": 4 << 20,
        "max.message.bytes": 4 << 20,
        "segment.ms": 10 * _MINUTE_MS,
        "min.cleanable.dirty.ratio": 0.2,
        "delete.retention.ms": 2 * _MINUTE_MS,
    },
}
_SINGLE = ("dead_letters", "status", "control", "claims", "progress")


class TopicAdmin:
    """One cluster's topics and group, as the broker sees them."""

    def __init__(self, connection: Connection, client: KafkaAdminClient) -> None:
        self._connection, self._client = connection, client

    def sizes(self) -> dict[str, int]:
        """The partition count of each topic that exists."""
        names = list(set(self._connection.topics) & set(self._client.list_topics()))
        described = self._client.describe_topics(names) if names else []
        return {topic["name"]: len(topic["partitions"]) for topic in described if topic["partitions"]}

    def ensure(self, partitions: int) -> dict[str, int]:
        """Create what is missing, and give the input topics and the changelog one size, at least this."""
        topics = self._connection.topics
        linked = (topics.changelog, *topics.inputs)
        deadline = time.monotonic() + _APPEAR_S
        while time.monotonic() < deadline:
            sizes = self.sizes()
            partitions = max(partitions, *(sizes.get(name, 0) for name in linked))
            missing = {
                name: {
                    "num_partitions": 1 if role in _SINGLE else partitions,
                    "configs": {key: str(value) for key, value in _CONFIGS.get(role, {}).items()},
                }
                for role, name in topics._asdict().items()
                if name not in sizes
            }
            short = [name for name in linked if sizes.get(name, partitions) < partitions]
            if not missing and not short:
                return sizes
            try:
                if missing:
                    self._client.create_topics(missing)
                if short:
                    self._client.create_partitions(dict.fromkeys(short, partitions))
            except (TopicAlreadyExistsError, InvalidPartitionsError):
                pass  # Another worker is doing the same, or the metadata lags.
            time.sleep(0.05)
        raise HailgridError(
            f"Kafka at {self._connection.broker} did not create the topics in {_APPEAR_S:g} s"
        )

    def workers(self) -> int:
        """How many members the group has."""
        return len(self._members())

    def partitions_dealt(self) -> int | None:
        """How many partitions the members hold, or None during a rebalance."""
        shares = [member["member_assignment"] for member in self._members()]
        if not all(isinstance(share, dict) for share in shares):
            return None
        orders = self._connection.topics.orders
        held = [
            topic for share in shares for topic in share["assigned_partitions"] if topic["topic"] == orders
        ]
        return sum(len(topic["partitions"]) for topic in held)

    def _members(self) -> list[dict[str, Any]]:
        try:
            groups = self._client.describe_groups([self._connection.group])
        except GroupIdNotFoundError:
            return []
        return [member for group in groups.values() for member in group["members"]]


@contextmanager
def topic_admin(connection: Connection, wait_s: float = 0.0) -> Iterator[TopicAdmin]:
    """Connect, waiting up to `wait_s` for a broker that is still starting."""
    check_reachable(connection, wait_s)
    try:
        client = KafkaAdminClient(**connection.client_arguments(), client_id="hailgrid-admin")
        with closing(client):
            yield TopicAdmin(connection, client)
    except KafkaError as error:
        raise HailgridError(f"Kafka at {connection.broker}: {error}") from error
