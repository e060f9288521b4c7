"""Restoring from a changelog that Kafka's cleaner has been through."""

from contextlib import contextmanager

from hailgrid_ops.bench.kafka_workers import wait_until
from tests.support.faults.forked import SESSION_S
from tests.support.topics import change_settings, emptied_markers, settings_of

EAGER_CLEANING = {"segment.ms": "500", "min.cleanable.dirty.ratio": "0.0"}
PASSES = 3
"""The cleaner drops an aborted record, then dates its marker, and then drops that if its retention is over."""


def restore_compacted(faults):
    """All restore from a changelog in which the cleaner has emptied a killed worker's last transaction."""
    changelog = faults.connection.topics.changelog

    def markers():
        return {
            marker for node in faults.brokers.brokers.values() for marker in emptied_markers(node, changelog)
        }

    faults.kill_at("all_sent")
    before = markers()
    with _cleaning(faults.connection, {"delete.retention.ms": "0"}):
        wait_until(lambda: markers() - before, "the changelog to be compacted")
    faults.stop_all(grace_s=30)


def stay_away(faults):
    """A broker dies with a worker's transaction open, and misses its abort. The others compact, and it leads again.

    Deletions are kept for as long as the topic says. Only the cleaner is hurried.
    """
    brokers, changelog, victim = faults.brokers, faults.connection.topics.changelog, faults.busy_worker()
    partition = min(victim.status()["partitions"])
    node = brokers.preferred_leader(changelog, partition)
    with _cleaning(faults.connection, {}):
        faults.stop_mid_commit(victim)
        brokers.kill(node)
        faults.workers.stop(victim, grace_s=0)
        brokers.wait_for_election(node)
        faults.await_every_zone(SESSION_S)
        brokers.wait_for_cleaning(changelog, partition, PASSES)
        brokers.heal()
    wait_until(lambda: brokers.leader(changelog, partition) == node, "the broker to lead again")
    faults.stop_all(grace_s=30)


@contextmanager
def _cleaning(connection, settings):
    changelog, settings = connection.topics.changelog, EAGER_CLEANING | settings
    usual = settings_of(connection, changelog)
    change_settings(connection, changelog, settings)
    yield
    change_settings(connection, changelog, {name: usual[name] for name in settings})
