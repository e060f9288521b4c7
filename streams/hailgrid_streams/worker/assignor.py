"""Deals the partitions out among the workers.

Faust's own assignor can leave one worker two partitions short of another, and splits the topics up while
they grow one after the other.
"""

import json
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from aiokafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata


def deal(partitions: int, held: Mapping[str, Collection[int]]) -> dict[str, list[int]]:
    """Shares that differ by at most one, with as few partitions moved as that allows."""
    free = set(range(partitions))
    members = sorted(held, key=lambda member: (-len(free.intersection(held[member])), member))
    each, extra = divmod(partitions, len(members))
    quotas = {member: each + (rank < extra) for rank, member in enumerate(members)}
    shares = {}
    for member in members:
        shares[member] = sorted(free.intersection(held[member]))[: quotas[member]]
        free.difference_update(shares[member])
    unheld = sorted(free)
    for member in members:
        wanted = quotas[member] - len(shares[member])
        shares[member], unheld = sorted(shares[member] + unheld[:wanted]), unheld[wanted:]
    return shares


class EvenAssignor(AbstractPartitionAssignor):  # type: ignore[misc]
    """Partition `p` of every input topic goes to one worker."""

    name = "hailgrid"

    def __init__(self) -> None:
        self._held: list[int] = []

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, sorted(topics), json.dumps(self._held).encode())

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        topics = sorted({topic for member in members.values() for topic in member.subscription})
        partitions = min(len(cluster.partitions_for_topic(topic) or ()) for topic in topics)
        shares = deal(partitions, {name: json.loads(member.user_data) for name, member in members.items()})
        return {
            name: ConsumerProtocolMemberAssignment(0, [(topic, share) for topic in topics], b"")
            for name, share in shares.items()
        }

    def on_assignment(self, assignment: Any) -> None:
        self._held = sorted({partition.partition for partition in assignment.partitions()})
