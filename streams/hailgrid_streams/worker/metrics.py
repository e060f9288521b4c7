"""What /metrics shows. Whatever a partition decides is counted once it has been committed."""

from collections import Counter as Counts
from collections.abc import Collection, Iterable
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from hailgrid_streams.worker.quarantine import Kind

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 5, 10, 30)


class Metrics:
    """One worker's registry."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, namespace="hailgrid", registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(name, meaning, labels, namespace="hailgrid", registry=registry)

        def seconds(name: str, meaning: str) -> Histogram:
            return Histogram(f"hailgrid_{name}_seconds", meaning, buckets=_SECONDS, registry=registry)

        self.events = 0
        self.lag = gauge("lag_records", "Input offsets that a partition has yet to read.", "partition")
        self.partitions = gauge("partitions", "Partitions restored and running.")
        self._running = gauge(
            "partition_running", "1 if this worker runs the partition and is ready, or 0.", "partition"
        )
        self.open_orders = gauge("open_orders", "Orders that wait for a driver.")
        self.drivers = gauge("drivers", "Drivers that the fleet shards know.")
        self.fallbacks = gauge(
            "fallback_zones", "Zones that match by nearest, as their policy has raised an error."
        )
        self.catching_up = gauge(
            "catching_up_partitions", "Partitions that decide nothing until old input is read."
        )
        self.clock_skew = gauge(
            "clock_skew_seconds",
            "How far this machine's clock is ahead of the broker's, or NaN if that is not known.",
        )
        self.clock_jumps = counter("clock_jumps", "Times that the worker's own clock had to be set.")
        self.rebalances = counter("rebalances", "Times that the group gave this worker its partitions.")
        self.failed_commits = counter("failed_commits", "Partitions thrown away after an error of Kafka.")
        self.latency = seconds(
            "latency",
            "From the event or timer that allowed an assignment to its commit. Lockstep replays are left out.",
        )
        self.batch = seconds("batch", "The time to decode and decide on one fetch.")
        self.commit = seconds("commit", "The time of one transaction.")
        self.restore = seconds("restore", "The time to take a partition over.")
        self._moves = counter("moves", "Orders that --reassign moved to another driver.")
        self._outcomes = counter("outcomes", "Records of the assignments topic.", "status", "reason")
        self._by_kind = {
            "refused": counter("refused_proposals", "Proposals that a fleet shard refused.", "reason"),
            "ignored": counter("ignored_events", "Well-formed events that changed nothing.", "reason"),
            "dead": counter("dead_letters", "Records of the dead-letter topic.", "cause"),
            "rescued": counter(
                "rescues", "Orders moved from a driver who was stalled, late or silent.", "reason"
            ),
            "fault": counter("faults", "Errors raised in deciding, by what was set aside.", "set_aside"),
            "inferred": counter(
                "inferred_stops",
                "Stops concluded without the driver's report: a `pickup`, a `dropoff`, or a `via` that was skipped.",
                "stop",
            ),
        }
        self._plain = {
            "events": counter("events", "Events read from the public topics."),
            "proposals": counter("proposals", "Proposals that zones made."),
            "messages": counter("messages", "Messages sent to other partitions."),
            "overdue": counter("overdue_pickups", "Pickups not made well after the time that was promised."),
            "at_risk": counter("bookings_at_risk", "Bookings that no car at work was found able to meet."),
            "disputed": counter("disputed_pickups", "Pickups reported by a second driver."),
            "unwritten_trips": counter(
                "unwritten_trips", "Trips that came while their topic could not be written."
            ),
            "unwritten_fleet": counter(
                "unwritten_fleet", "Fleet records that came while their topic could not be written."
            ),
            "withheld_dropped": counter(
                "withheld_dropped", "Unwritten records that there was no room to keep."
            ),
        }
        for kind, labels in (
            ("rescued", ("driver_stalled", "driver_late", "driver_silent")),
            ("inferred", ("pickup", "dropoff")),
            ("fault", get_args(Kind)),
        ):
            for label in labels:  # Prometheus sees no increase in a series that is born at 1.
                self._by_kind[kind].labels(label)

    def show_running(self, running: Collection[int], partitions: Iterable[int]) -> None:
        """Give every partition a series, so that one which no worker runs is seen as such, and is not just absent."""
        self._running.clear()
        for partition in partitions:
            self._running.labels(partition).set(partition in running)

    def count(self, counts: Counts[tuple[str, str]], latencies_s: Iterable[float]) -> None:
        """Add one transaction. Its counts are keyed by kind, or by `outcome` and a status, and by reason."""
        self.events += counts["events", "read"]
        self._moves.inc(counts["outcome released", "reassigned"])
        for (kind, reason), count in counts.items():
            if kind in self._plain:
                self._plain[kind].inc(count)
            elif kind in self._by_kind:
                self._by_kind[kind].labels(reason).inc(count)
            elif kind.startswith("outcome "):
                self._outcomes.labels(kind.removeprefix("outcome "), reason).inc(count)
        for latency_s in latencies_s:
            self.latency.observe(latency_s)
