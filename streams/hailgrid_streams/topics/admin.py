"""Asking Kafka about a cluster's topics and group, and changing the topics. Every call blocks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment
from aiokafka.protocol.admin import (
    CreatePartitionsRequest,
    CreateTopicsRequest,
    DescribeConfigsRequest,
    DescribeGroupsRequest,
)
from aiokafka.protocol.coordination import FindCoordinatorRequest
from kafka.admin import ConfigResource, KafkaAdminClient

from hailgrid_streams.connection import Connection
from hailgrid_streams.failover import BROKER_ERRORS
from hailgrid_streams.reach import check_reachable
from hailgrid_streams.topics.access import AccessDenied
from hailgrid_streams.topics.layout import Plan
from hailgrid_streams.topics.requests import Again, MetadataWithRights, ask, patiently
from hailgrid_streams.transactions import naming_broker

_OPERATION_BITS = {"Read": 3, "Write": 4, "Create": 5, "Alter": 7, "DescribeConfigs": 10}
_TOPIC_RESOURCE, _BROKER_RESOURCE = 2, 4
_PASSING = (
    errors.RequestTimedOutError,
    errors.NotControllerError,
    errors.GroupLoadInProgressError,
    errors.GroupCoordinatorNotAvailableError,
    errors.NotCoordinatorForGroupError,
)


class TopicView(NamedTuple):
    """A topic as this user sees it. With no partitions it is missing, or if `hidden` Kafka will not say."""

    partitions: int
    replicas: int
    """Of the partition that has fewest."""
    forbidden: frozenset[str]
    """The operations that this user is known to lack."""
    hidden: bool = False

    @property
    def missing(self) -> bool:
        return not self.partitions and not self.hidden


class Refusal(NamedTuple):
    """Why Kafka would not change a topic: the class of its error, and its own words."""

    kind: type[Exception]
    said: str


class TopicAdmin:
    """One cluster's topics and group, as the brokers see them. Get one from `topic_admin`."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def describe(self, names: Sequence[str] = ()) -> dict[str, TopicView]:
        """These topics, or all of the cluster's."""
        return {
            topic["topic"]: _found(topic)
            for topic in self._metadata(names or self.connection.topics)["topics"]
        }

    def sizes(self) -> dict[str, int]:
        """The partition count of each topic that exists, and that this user may see."""
        return {name: found.partitions for name, found in self.describe().items() if found.partitions}

    def brokers(self) -> int:
        """How many are serving."""
        return len(self._metadata(())["brokers"])

    def broker_settings(self, names: Sequence[str]) -> dict[str, str]:
        """Their values on one of the brokers. Empty if this user may not see them, or that broker is slow to tell."""
        broker = self._metadata(())["brokers"][0]
        request = DescribeConfigsRequest([(_BROKER_RESOURCE, str(broker["node_id"]), list(names))])
        with suppress(*BROKER_ERRORS):
            [shown] = ask(self.connection, request, 1.0, [_address(broker)])["resources"]
            return _values(shown)
        return {}

    def settings(self, names: Sequence[str]) -> dict[str, dict[str, str]]:
        """The settings in force on topics that exist. One whose settings Kafka will not show is left out."""
        request = DescribeConfigsRequest([(_TOPIC_RESOURCE, name, None) for name in names])

        def attempt(wait_s: float) -> dict[str, dict[str, str]]:
            shown = {}
            for topic in ask(self.connection, request, wait_s)["resources"]:
                if _error_of(topic) is errors.UnknownTopicOrPartitionError:
                    raise Again(f"{topic['resource_name']} has not reached every broker")
                if values := _values(topic):
                    shown[topic["resource_name"]] = values
            return shown

        return patiently(attempt)

    def create(self, plans: Sequence[Plan], *, trial: bool = False) -> dict[str, Refusal]:
        """Create topics, or in a `trial` only ask. Gives the refusals; a topic that exists already is none."""
        topics: list[Any] = [
            (plan.name, plan.partitions, plan.replicas, [], [*plan.settings.items()]) for plan in plans
        ]
        return self._change(CreateTopicsRequest(topics, 30_000, trial), errors.TopicAlreadyExistsError)

    def grow(self, names: Sequence[str], partitions: int) -> dict[str, Refusal]:
        """Add partitions up to this count. Gives the refusals; a topic that is as large already is none."""
        request = CreatePartitionsRequest([(name, (partitions, None)) for name in names], 30_000, False)
        return self._change(request, errors.InvalidPartitionsError)

    def change_setting(self, names: Sequence[str], setting: str, value: object) -> list[str]:
        """Set one setting of these topics, and leave their others. Gives the topics on which Kafka allowed it."""
        resources = [ConfigResource("TOPIC", name, {setting: str(value)}) for name in names]
        with KafkaAdminClient(**self.connection.client_arguments()) as client:
            answers = client.alter_configs(resources, raise_on_unknown=False)["topic"]
        return [name for name in names if answers[name] == "OK"]

    def may_use(self, name: str, *, transactional: bool = False) -> bool:
        """Whether this user has any right to a group, or to a transactional id."""
        request = FindCoordinatorRequest(name, int(transactional))
        code = patiently(lambda wait_s: ask(self.connection, request, wait_s))["error_code"]
        refusals = (errors.GroupAuthorizationFailedError, errors.TransactionalIdAuthorizationFailed)
        return errors.for_code(code) not in refusals

    def workers(self) -> int:
        """How many members the group has."""
        return len(self._members())

    def partitions_dealt(self) -> int | None:
        """How many partitions the members hold, or None during a rebalance."""
        shares = [member["member_assignment"] for member in self._members()]
        if not all(shares):
            return None
        held = [
            each for share in shares for each in ConsumerProtocolMemberAssignment.decode(share).partitions()
        ]
        return sum(partition.topic == self.connection.topics.orders for partition in held)

    def _metadata(self, names: Sequence[str]) -> dict[str, Any]:
        def attempt(wait_s: float) -> dict[str, Any]:
            answer = ask(self.connection, MetadataWithRights(names), wait_s)
            if not answer["brokers"]:
                raise Again("no broker is serving yet")
            return answer

        return patiently(attempt)

    def _change(self, request: Any, done_already: type[Exception]) -> dict[str, Refusal]:
        def attempt(wait_s: float) -> dict[str, Refusal]:
            cluster = ask(self.connection, MetadataWithRights(()), wait_s)
            controller = [_address(b) for b in cluster["brokers"] if b["node_id"] == cluster["controller_id"]]
            return {
                topic["topic"]: Refusal(kind, topic["error_message"] or kind.__name__)
                for topic in ask(self.connection, request, wait_s, controller)["topic_errors"]
                if (kind := _error_of(topic)) not in (errors.NoError, done_already)
            }

        return patiently(attempt)

    def _members(self) -> list[dict[str, Any]]:
        connection = self.connection

        def attempt(wait_s: float) -> list[dict[str, Any]]:
            coordinator = ask(connection, FindCoordinatorRequest(connection.group, 0), wait_s)
            if _error_of(coordinator) is errors.GroupAuthorizationFailedError:
                raise AccessDenied(connection, "use", f"the group {connection.group}")
            request = DescribeGroupsRequest([connection.group])
            [group] = ask(connection, request, wait_s, [_address(coordinator)])["groups"]
            return list(group["members"]) if _error_of(group) is errors.NoError else []

        return patiently(attempt)


@contextmanager
def topic_admin(connection: Connection, wait_s: float = 0.0) -> Iterator[TopicAdmin]:
    """Connect, waiting up to `wait_s` for a broker that is still starting.

    Raises:
        HailgridError: If Kafka cannot be reached, now or within the block.
    """
    check_reachable(connection, wait_s)
    with naming_broker(connection):
        yield TopicAdmin(connection)


def _found(topic: dict[str, Any]) -> TopicView:
    if errors.for_code(topic["error_code"]) is errors.TopicAuthorizationFailedError:
        return TopicView(0, 0, frozenset(_OPERATION_BITS), hidden=True)
    allowed = topic.get("operations", 0)  # Not above zero if the broker does not tell.
    forbidden = {name for name, bit in _OPERATION_BITS.items() if allowed > 0 and not allowed >> bit & 1}
    replicas = [len(partition["replicas"]) for partition in topic["partitions"]]
    return TopicView(len(replicas), min(replicas, default=0), frozenset(forbidden))


def _values(resource: dict[str, Any]) -> dict[str, str]:
    entries = resource["config_entries"]
    return {
        each["config_names"]: each["config_value"] for each in entries if each["config_value"] is not None
    }


def _error_of(answer: dict[str, Any]) -> type[Exception]:
    """Raises `Again` for an error that passes."""
    kind: type[Exception] = errors.for_code(answer["error_code"])
    if kind in _PASSING:
        raise Again(kind.__name__)
    return kind


def _address(broker: dict[str, Any]) -> str:
    return f"{broker['host']}:{broker['port']}"
