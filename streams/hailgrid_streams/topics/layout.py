"""The topics that a cluster needs, with their sizes and settings."""

from typing import NamedTuple

from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import MAX_INTERNAL_BYTES
from hailgrid_streams.wire.events import MAX_RECORD_BYTES

DEFAULT_REPLICAS = 3

STATE = ("changelog", "control", "claims")
"""Topics whose last record of each key must be kept for ever."""
LINKED = ("changelog", "internal", "drivers", "orders")
"""Topics of one size, with a partition for each zone."""
OUTPUTS = ("assignments", "advice", "trips", "fleet")
"""Topics that keep the size they began with, so that one key's records stay on one partition."""
REPORTS = ("status", "progress")
"""Topics that only repeat what workers know, so a lost record does no harm."""
OPTIONAL = ("trips", "fleet")
"""Topics without which workers still dispatch."""
COMPACTED = (*STATE, "fleet")

KEEP_DELETIONS_MS = 86_400_000
"""The `delete.retention.ms` of a compacted topic. It is also the longest that a broker may stay away."""

BROKER_STAMPS = ("message.timestamp.type", "LogAppendTime")
"""Of the status topic, so that the answer to each status tells a worker the broker's time."""

_MINUTE_MS = 60_000
_BRIEF = {"retention.ms": 10 * _MINUTE_MS, "segment.ms": 10 * _MINUTE_MS, "segment.bytes": 16 << 20}
_PUBLIC_INPUT = {"max.message.bytes": MAX_RECORD_BYTES + 4096}
_SOON_COMPACTED = {"segment.bytes": 4 << 20, "segment.ms": 10 * _MINUTE_MS, "min.cleanable.dirty.ratio": 0.2}
"""Only closed segments are compacted, and whoever starts reads all that is left: so they are small."""
_TUNING: dict[str, dict[str, float | str]] = {
    "orders": {**_PUBLIC_INPUT},
    "drivers": {**_PUBLIC_INPUT},
    "status": {**_BRIEF, **dict([BROKER_STAMPS])},
    "progress": {**_BRIEF},
    "internal": {"max.message.bytes": MAX_INTERNAL_BYTES},
    "claims": {"segment.ms": 60 * _MINUTE_MS},
    "changelog": {**_SOON_COMPACTED, "max.message.bytes": 4 << 20},
    "fleet": {**_SOON_COMPACTED},
}


class Plan(NamedTuple):
    """A topic as it should be created. `kind` is its field in `Topics`, such as `dead_letters`."""

    kind: str
    name: str
    partitions: int
    replicas: int
    settings: dict[str, str]

    @property
    def optional(self) -> bool:
        """Whether workers dispatch without it."""
        return self.kind in OPTIONAL


def plan_topics(connection: Connection, partitions: int, outputs: int, replicas: int) -> list[Plan]:
    """Every topic of a cluster.

    Args:
        connection: Gives the prefix.
        partitions: Of the input topics and the changelog.
        outputs: Partitions of the topics in `OUTPUTS`.
        replicas: Copies of each partition.
    """
    plans = []
    for kind, name in connection.topics._asdict().items():
        settings = {
            "cleanup.policy": "compact" if kind in COMPACTED else "delete",
            "min.insync.replicas": 2 if replicas >= 3 else 1,
            "unclean.leader.election.enable": "false",
            **({"delete.retention.ms": KEEP_DELETIONS_MS} if kind in COMPACTED else {}),
            **_TUNING.get(kind, {}),
        }
        size = partitions if kind in LINKED else outputs if kind in OUTPUTS else 1
        plans.append(Plan(kind, name, size, replicas, {key: str(value) for key, value in settings.items()}))
    return plans
