"""Asking Kafka about a cluster's topics and group, and changing the topics. Every call blocks."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any, NamedTuple

from kafka import errors
from kafka.admin import ConfigResource

from hailgrid_streams.connection import Connection
from hailgrid_streams.topics.access import AccessDenied
from hailgrid_streams.topics.admin_client import PATIENCE_S, AdminClient, AdminSession, Again
from hailgrid_streams.topics.layout import Plan
from hailgrid_streams.transactions import naming_broker

_OPERATIONS = {"Read": "READ", "Write": "WRITE", "DescribeConfigs": "DESCRIBE_CONFIGS"}
"""Each by its name in the access rules, and in kafka-python."""
_CHANGE_MS = int(PATIENCE_S * 1000)
"""How long the controller may work on a change."""

_SPREAD_S = 2.0
"""How long to wait for a broker to show a setting that the controller has taken."""


class TopicView(NamedTuple):
    """A topic as this user sees it. With no partitions it is missing, or if `hidden` Kafka will not say."""

    partitions: int
    replicas: int
    """Of the partition that has fewest."""
    forbidden: frozenset[str]
    """The operations that this user is known to lack."""
    hidden: bool = False
    identity: str = ""
    """Kafka's id for it, which changes if it is deleted and made again. Empty if the broker does not tell."""

    @property
    def missing(self) -> bool:
        return not self.partitions and not self.hidden


class Refusal(NamedTuple):
    """Why Kafka would not change a topic: kafka-python's class for the error, and Kafka's own words."""

    kind: type[Exception]
    said: str


class TopicAdmin:
    """One cluster's topics and group, as the brokers see them. Get one from `topic_admin`."""

    def __init__(self, connection: Connection, session: AdminSession) -> None:
        self.connection, self._ask = connection, session.ask

    def describe(self, names: Sequence[str] = ()) -> dict[str, TopicView]:
        """These topics, or all of the cluster's."""
        wanted = list(names or self.connection.topics)
        views = {
            each["name"]: _view(each) for each in self._ask(lambda client: client.describe_topics(wanted))
        }
        return {name: views[name] for name in wanted}

    def sizes(self) -> dict[str, int]:
        """The partition count of each topic that exists, and that this user may see."""
        return {name: found.partitions for name, found in self.describe().items() if found.partitions}

    def brokers(self) -> int:
        """How many are serving."""
        return len(self._ask(lambda client: client.broker_ids))

    def kafka_version(self) -> tuple[int, ...]:
        """Of one of the brokers, such as (3, 9)."""
        return self._ask(lambda client: client.kafka_version)

    def broker_settings(self, names: Sequence[str]) -> dict[str, str]:
        """Their values on one of the brokers. Empty if this user may not see them, or that broker is slow to tell."""

        def question(client: AdminClient) -> dict[str, str]:
            broker = ConfigResource("BROKER", str(client.broker_ids[0]), list(names))
            with suppress(errors.KafkaError):
                return _values(client.describe_configs([broker], config_filter="all")["broker"][broker.name])
            return {}

        return self._ask(question)

    def settings(self, names: Sequence[str]) -> dict[str, dict[str, str]]:
        """The settings in force on topics that exist. One whose settings Kafka will not show is left out."""
        topics = [ConfigResource("TOPIC", name) for name in names]
        shown = self._ask(lambda client: client.describe_configs(topics, config_filter="all"))
        return {name: _values(entries) for name, entries in shown.get("topic", {}).items() if entries}

    def create(self, plans: Sequence[Plan], *, trial: bool = False) -> dict[str, Refusal]:
        """Create topics, or in a `trial` only ask. Gives the refusals; a topic that exists already is none."""
        topics = {
            plan.name: {
                "num_partitions": plan.partitions,
                "replication_factor": plan.replicas,
                "configs": plan.settings,
            }
            for plan in plans
        }
        return self._change(
            lambda client: client.create_topics(topics, _CHANGE_MS, trial, raise_errors=False)["topics"],
            errors.TopicAlreadyExistsError,
        )

    def grow(self, names: Sequence[str], partitions: int) -> dict[str, Refusal]:
        """Add partitions up to this count. Gives the refusals; a topic that is as large already is none."""
        sizes = dict.fromkeys(names, partitions)
        return self._change(
            lambda client: client.create_partitions(sizes, _CHANGE_MS, raise_errors=False).to_dict()[
                "results"
            ],
            errors.InvalidPartitionsError,
        )

    def change_setting(self, names: Sequence[str], setting: str, value: object) -> list[str]:
        """Set one setting of these topics, and leave their others. Gives the topics on which Kafka allowed it."""
        topics = [ConfigResource("TOPIC", name, {setting: str(value)}) for name in names]
        answers = self._ask(lambda client: client.alter_configs(topics, raise_on_unknown=False))["topic"]
        changed, deadline = [name for name in names if answers[name] == "OK"], time.monotonic() + _SPREAD_S
        while changed and time.monotonic() < deadline:
            if all(shown.get(setting) == str(value) for shown in self.settings(changed).values()):
                break
            time.sleep(0.05)
        return changed

    def may_use(self, name: str, *, transactional: bool = False) -> bool:
        """Whether this user has any right to a group, or to a transactional id."""
        error = self._ask(lambda client: client.coordinator_error(name, transactional=transactional))
        return not issubclass(error, errors.AuthorizationError)

    def workers(self) -> int:
        """How many members the group has."""
        return len(self._members())

    def partitions_dealt(self) -> int | None:
        """How many partitions the members hold, or None during a rebalance."""
        shares = [member["member_assignment"] for member in self._members()]
        if not all(shares):
            return None
        held = (each for share in shares for each in share["assigned_partitions"])
        return sum(len(each["partitions"]) for each in held if each["topic"] == self.connection.topics.orders)

    def _change(
        self, request: Callable[[AdminClient], list[dict[str, Any]]], done_already: type[Exception]
    ) -> dict[str, Refusal]:
        def question(client: AdminClient) -> dict[str, Refusal]:
            try:
                answers = request(client)
            except RuntimeError as error:  # So kafka-python says that the controller keeps moving.
                raise Again(str(error)) from error
            refusals = {}
            for topic in answers:
                kind = errors.for_code(topic["error_code"])
                if kind is errors.RequestTimedOutError:
                    raise kind(topic["name"])
                if kind not in (errors.NoError, done_already):
                    refusals[topic["name"]] = Refusal(kind, topic["error_message"] or kind.__name__)
            return refusals

        return self._ask(question)

    def _members(self) -> list[dict[str, Any]]:
        name = self.connection.group

        def question(client: AdminClient) -> list[dict[str, Any]]:
            try:
                group = client.describe_groups([name])[name]
            except errors.GroupAuthorizationFailedError:
                raise AccessDenied(self.connection, "use", f"the group {name}") from None
            if group["error"] and errors.GroupIdNotFoundError.__name__ not in group["error"]:
                raise Again(group["error"])
            return list(group["members"])

        return self._ask(question)


@contextmanager
def topic_admin(connection: Connection, wait_s: float = 0.0) -> Iterator[TopicAdmin]:
    """Connect, waiting up to `wait_s` for a broker that is still starting.

    Raises:
        HailgridError: If Kafka cannot be reached, now or within the block.
    """
    with closing(AdminSession(connection, wait_s)) as session, naming_broker(connection):
        yield TopicAdmin(connection, session)


def _view(topic: dict[str, Any]) -> TopicView:
    if errors.for_code(topic["error_code"]) is errors.TopicAuthorizationFailedError:
        return TopicView(0, 0, frozenset(_OPERATIONS), hidden=True)
    allowed = topic.get("authorized_operations")  # Empty if the broker does not tell.
    forbidden = {ours for ours, theirs in _OPERATIONS.items() if allowed and theirs not in allowed}
    replicas = [len(partition["replica_nodes"]) for partition in topic["partitions"]]
    return TopicView(
        len(replicas),
        min(replicas, default=0),
        frozenset(forbidden),
        identity=str(topic.get("topic_id") or ""),
    )


def _values(entries: dict[str, Any]) -> dict[str, str]:
    return {name: entry["value"] for name, entry in entries.items() if entry["value"] is not None}
