"""The service's Prometheus metrics. docs/reference/metrics.md lists them."""

import time

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)


class ServiceMetrics:
    """Those of one copy."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"hailgrid_service_{name}", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"hailgrid_service_{name}", meaning, labels, registry=registry)

        self.requests = counter("requests", "Requests answered.", "route", "status")
        self.answer_seconds = Histogram(
            "hailgrid_service_answer_seconds",
            "The time until an answer began.",
            ["route"],
            buckets=_SECONDS,
            registry=registry,
        )
        self.recorded = counter("records", "Records read from the topics and found in the database.")
        self.dropped = counter(
            "dropped",
            "Records and fixes that were not used: a tracker's `invalid_fix`, `bad_time` or `dated_in_future`; "
            "a record that was `deleted_by_kafka` unread; an `unreadable_record`, `unreadable_state` or "
            "`unstorable_record`.",
            "reason",
        )
        self.deliveries = counter(
            "webhook_deliveries", "Attempts to deliver a trip: `delivered`, `failed` or `given_up`.", "result"
        )
        self.streams = gauge("streams", "Open streams of events.")
        self.reachable = gauge(
            "reachable", "1 if this copy can reach `kafka`, the `database` or the `workers`, or 0.", "part"
        )
        self._recorded_to = time.time()
        lag = gauge("recording_lag_seconds", "How far the database is behind the topics.")
        lag.set_function(lambda: max(time.time() - self._recorded_to, 0.0))

    def note_recorded_to(self, written_at: float | None, problem: str | None) -> None:
        """The recorder has stored a batch from this time. With none it has caught up, unless Kafka has a problem."""
        if written_at is not None or problem is None:
            self._recorded_to = written_at or time.time()
