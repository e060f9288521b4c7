"""The access rules that each kind of user needs, in the words of Kafka's ACLs."""

from typing import Literal, NamedTuple

from hailgrid.errors import InputError
from hailgrid_streams.connection import Connection, who


class Rule(NamedTuple):
    """Operations that a role is allowed on one name, or if `prefixed` on every name that starts so."""

    role: str
    resource: Literal["topic", "group", "transactional-id"]
    name: str
    prefixed: bool
    operations: tuple[str, ...]
    optional: str | None = None
    """What the rule adds, if the role can work without it."""

    def covers(self, name: str) -> bool:
        """Whether the rule applies to the resource of this name."""
        return name.startswith(self.name) if self.prefixed else name == self.name


def access_rules(connection: Connection) -> list[Rule]:
    """The rules of every role. Commands that change a cluster, such as `repartition`, need a worker's."""
    topics, ours = connection.topics, f"{connection.prefix}."
    outputs = (topics.assignments, topics.advice, topics.trips, topics.fleet, topics.dead_letters)
    return [
        Rule("worker", "topic", ours, True, ("Read", "Write", "DescribeConfigs")),
        Rule("worker", "group", connection.group, False, ("Read",)),
        Rule("worker", "transactional-id", ours, True, ("Write",)),
        Rule("worker", "topic", ours, True, ("Create", "Alter"), "to create the topics and add partitions"),
        Rule("worker", "topic", ours, True, ("AlterConfigs",), "to mend the settings of older topics"),
        *(Rule("producer", "topic", name, False, ("Write",)) for name in (topics.orders, topics.drivers)),
        Rule(
            "producer", "topic", topics.control, False, ("Read",), "for Client to send straight to the zone"
        ),
        *(Rule("consumer", "topic", name, False, ("Read",)) for name in outputs),
        Rule("service", "topic", ours, True, ("Read",)),
        *(Rule("service", "topic", name, False, ("Write",)) for name in (topics.orders, topics.drivers)),
        Rule("viewer", "topic", ours, True, ("Read",)),
    ]


class AccessDenied(InputError):
    """The access rules do not allow an operation."""

    def __init__(self, connection: Connection, verb: str, name: str) -> None:
        super().__init__(
            f"{who(connection)} may not {verb} {name}; `hailgrid topics` prints the access rules"
        )
