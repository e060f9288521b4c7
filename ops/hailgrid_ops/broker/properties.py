"""The settings of a Kafka cluster of one node, however it is run."""

from collections.abc import Mapping

_MB = 1 << 20

SINGLE_NODE: Mapping[str, object] = {
    "node.id": 1,
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 2,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 2,
    "share.coordinator.state.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    "share.coordinator.state.topic.num.partitions": 1,
    "num.network.threads": 2,
    "num.io.threads": 3,
    "background.threads": 2,
    "group.coordinator.threads": 1,
    # After a crash, the node waits out its own old session before it serves again.
    "broker.session.timeout.ms": 4000,
    "broker.heartbeat.interval.ms": 500,
    # A dead worker is noticed in seconds, and a new group starts at once.
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 2000,
    # Only closed segments are compacted, so small ones keep the changelog, and recovery, short.
    "log.segment.bytes": 4 * _MB,
    "log.index.size.max.bytes": _MB // 8,
    "offsets.topic.segment.bytes": 4 * _MB,
    "transaction.state.log.segment.bytes": 4 * _MB,
    "log.cleaner.backoff.ms": 2000,
    "log.cleaner.min.cleanable.ratio": 0.3,
    "log.cleaner.dedupe.buffer.size": 16 * _MB,
    "log.segment.delete.delay.ms": 5000,
    "log.retention.check.interval.ms": 30_000,
}


def as_file(properties: Mapping[str, object]) -> bytes:
    """Java's properties format, which is not UTF-8 and gives the backslash a meaning."""

    def escaped(value: object) -> str:
        units = memoryview(str(value).encode("utf-16")).cast("H")[1:]
        return "".join(chr(unit) if 32 <= unit < 127 and unit != 92 else f"\\u{unit:04x}" for unit in units)

    return "".join(f"{name}={escaped(value)}\n" for name, value in properties.items()).encode("ascii")
